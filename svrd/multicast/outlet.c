/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/multicast/outlet.h"

#include "dpif-svr/client.h"
#include "dpif-svr/tag.h"
#include "svrd/multicast/querier.h"
#include "svrd/multicast/streams.h"
#include "svrd/policy/policy.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"
#include "svrd/sessions/hop.h"

#define OUTLETS_MAX (SVR_COPIES_MAX - SVR_MULTICAST_ROUTERS_MAX)

struct outlets {
    struct svr_hop *hops[OUTLETS_MAX];
    size_t n;
    size_t n_refused;
};

static bool
has_receiver(const struct svr_lan *lan, const struct svr_stream *stream,
             const struct svr_service *service)
{
    const struct svr_interest *member;

    SVR_INTERESTS_FOR_EACH (member, &lan->members, &stream->context.dst) {
        if (svr_interest_covers(member, &stream->context.src)
            && svr_service_has_receiver(service, member->tenant)) {
            return true;
        }
    }
    return false;
}

static void
add_outlet(struct svr_router *router, const struct svr_interface *gateway,
           struct eth_addr mac, struct outlets *outlets)
{
    const struct svr_port *port =
        svr_topology_port(router->topology, gateway->ofport);

    if (outlets->n < OUTLETS_MAX) {
        outlets->hops[outlets->n++] = svr_hop_get_direct(
            router->hops, gateway->ofport, mac,
            port && port->mtu ? port->mtu : ETH_PAYLOAD_MAX);
    } else {
        outlets->n_refused++;
    }
}

static bool
is_barred(const struct svr_router *router, const struct svr_service *service,
          const struct svr_interface *gateway, const struct svr_port *port)
{
    return !svr_policy_port_may_receive(router->policy, service,
                                        port->tenant ? port->tenant
                                                     : gateway->tenant);
}

static void
add_lan(struct svr_router *router, const struct svr_interface *gateway,
        const struct svr_service *service, struct outlets *outlets)
{
    const struct svr_topology *topology = router->topology;
    const struct svr_port *end = topology->ports + topology->n_ports;
    bool is_mixed = false;

    for (const struct svr_port *port = topology->ports; port < end; port++) {
        is_mixed |= svr_port_is_behind(topology, port, gateway)
                    && is_barred(router, service, gateway, port);
    }
    if (!is_mixed) {
        add_outlet(router, gateway, gateway->mac, outlets);
        return;
    }
    for (const struct svr_port *port = topology->ports; port < end; port++) {
        if (svr_port_is_behind(topology, port, gateway)
            && port->ofport == port->origin
            && !is_barred(router, service, gateway, port)) {
            add_outlet(router, gateway,
                       svr_tag(SVR_TAG_PORT, gateway->ofport, port->origin),
                       outlets);
        }
    }
}

bool
svr_outlets_update(struct svr_router *router, struct svr_stream *stream,
                   const struct svr_service *service)
{
    struct outlets outlets = {.n = 0};
    const struct svr_lan *lan;

    HMAP_FOR_EACH (lan, node, &router->multicast.lans) {
        if (lan->gateway != stream->gateway
            && has_receiver(lan, stream, service)) {
            add_lan(router,
                    svr_topology_interface(router->topology, lan->gateway),
                    service, &outlets);
        }
    }
    if (outlets.n_refused) {
        svr_router_drop(router, SVR_DROP_egress_limit, &stream->context,
                        outlets.n_refused);
    }

    const size_t size = outlets.n * sizeof *outlets.hops;
    const bool changed =
        outlets.n != stream->n_outlets
        || (size && memcmp(outlets.hops, stream->outlets, size) != 0);

    svr_outlets_clear(router, stream);
    stream->outlets = xmemdup(outlets.hops, size);
    stream->n_outlets = outlets.n;
    return changed;
}

void
svr_outlets_describe(struct svr_router *router,
                     const struct svr_stream *stream)
{
    struct svr_msg_copy msg;

    memset(&msg, 0, sizeof msg);
    msg.tuple = stream->context;
    for (size_t i = 0; i < stream->n_outlets; i++) {
        msg.tuple.zone = stream->outlets[i]->key.ofport;
        msg.next_hop_id = stream->outlets[i]->installed.id;
        svr_client_send(router->datapath, SVR_MSG_FAN_COPY, &msg, sizeof msg);
    }
}

void
svr_outlets_clear(struct svr_router *router, struct svr_stream *stream)
{
    while (stream->n_outlets) {
        svr_hop_unref(router->hops, stream->outlets[--stream->n_outlets]);
    }
    free(stream->outlets);
    stream->outlets = NULL;
}
