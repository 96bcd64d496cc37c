/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/sessions/circuit.h"

#include "bitmap.h"
#include "dpif-svr/circuit.h"
#include "dpif-svr/client.h"
#include "dpif-svr/tag.h"
#include "hash.h"
#include "ofproto-svr/steering.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "svrd/peers/pathway.h"
#include "svrd/policy/admission.h"
#include "svrd/policy/policy.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"
#include "svrd/sessions/from-lan.h"
#include "svrd/sessions/hop.h"

VLOG_DEFINE_THIS_MODULE(svr_circuit);

void
svr_circuits_init(struct svr_circuits *circuits)
{
    hmap_init(&circuits->by_port);
    circuits->next_hello = 0;
}

static void
circuit_destroy(struct svr_circuits *circuits, struct svr_circuit *circuit)
{
    hmap_remove(&circuits->by_port, &circuit->node);
    free(circuit->service);
    free(circuit);
}

void
svr_circuits_destroy(struct svr_circuits *circuits)
{
    struct svr_circuit *circuit;

    HMAP_FOR_EACH_SAFE (circuit, node, &circuits->by_port) {
        circuit_destroy(circuits, circuit);
    }
    hmap_destroy(&circuits->by_port);
}

struct svr_circuit *
svr_circuit_find(const struct svr_router *router, uint16_t ofport)
{
    struct svr_circuit *circuit;

    HMAP_FOR_EACH_WITH_HASH (circuit, node, hash_int(ofport, 0),
                             &router->circuits.by_port) {
        if (circuit->ofport == ofport) {
            return circuit;
        }
    }
    return NULL;
}

/* Configuration. */

static bool
serves_host(const struct svr_router *router, const struct svr_port *port)
{
    const struct svr_interface *interface =
        svr_topology_interface(router->topology, port->ofport);
    const struct svr_pathway *pathway;

    if (!interface) {
        return false;
    }
    HMAP_FOR_EACH (pathway, node, &router->pathways) {
        if (pathway->ofport == port->ofport) {
            return true;
        }
    }
    return interface->gateway != SVR_GATEWAY_NONE;
}

/* Rules do not outlast ovs-vswitchd, but VLANs do. */
static char *
check_isolation(const struct svr_topology *topology,
                const struct svr_port *port)
{
    if (port->untagged_vlan >= 0 || !port->trunks
        || bitmap_scan(port->trunks, true, 0, SVR_CIRCUIT_VLAN + 1)
               != SVR_CIRCUIT_VLAN) {
        return xasprintf("the bridge would switch the frames of %s whenever "
                         "it lacks svrd's rules; run \"ovs-vsctl set Port %s "
                         "vlan_mode=trunk trunks=%d\"",
                         port->name, port->name, SVR_CIRCUIT_VLAN);
    }
    for (size_t i = 0; i < topology->n_ports; i++) {
        if (topology->ports[i].untagged_vlan == SVR_CIRCUIT_VLAN) {
            return xasprintf("%s is in VLAN %d, which keeps circuits apart "
                             "from other ports; give it another tag",
                             topology->ports[i].name, SVR_CIRCUIT_VLAN);
        }
    }
    return NULL;
}

static char *
check_port(const struct svr_router *router, const struct svr_port *port,
           const struct svr_service *service)
{
    if (port->bonded) {
        return xasprintf("%s is in a bond; use a port of one interface",
                         port->name);
    }
    if (port->tenant ? !svr_policy_has_tenant(router->policy, port->tenant)
                     : service->n_routes > 0) {
        return xasprintf("%s needs a tenant that exists; run \"ovs-vsctl set "
                         "Interface %s external_ids:svr-tenant=TENANT\"",
                         port->name, port->name);
    }
    return check_isolation(router->topology, port);
}

void
svr_circuits_begin(struct svr_router *router)
{
    struct svr_circuit *circuit;

    HMAP_FOR_EACH (circuit, node, &router->circuits.by_port) {
        circuit->stale = true;
    }
}

static void
circuit_put(struct svr_circuits *circuits, struct svr_circuit *old,
            uint16_t ofport, const char *service)
{
    if (old && nullable_string_is_equal(old->service, service)) {
        old->stale = false;
        return;
    }
    if (old) {
        circuit_destroy(circuits, old);
    }

    struct svr_circuit *circuit = xzalloc(sizeof *circuit);

    circuit->ofport = ofport;
    circuit->service = nullable_xstrdup(service);
    hmap_insert(&circuits->by_port, &circuit->node, hash_int(ofport, 0));
}

char *
svr_circuit_set(struct svr_router *router, const struct svr_port *port,
                const char *name)
{
    struct svr_service *service =
        name ? svr_policy_service(router->policy, name) : NULL;

    /* Dropping its frames would take the router off the network. */
    if (serves_host(router, port)) {
        return xasprintf("%s is a gateway or has a Waypoint; give the circuit "
                         "a port of its own",
                         port->name);
    }

    char *error = service ? check_port(router, port, service) : NULL;
    const bool works = service && !error;

    circuit_put(&router->circuits, svr_circuit_find(router, port->ofport),
                port->ofport, works ? name : NULL);
    if (works) {
        service->circuit_port = port->ofport;
    }
    return error;
}

void
svr_circuits_end(struct svr_router *router)
{
    struct svr_circuit *circuit;

    HMAP_FOR_EACH_SAFE (circuit, node, &router->circuits.by_port) {
        if (circuit->stale) {
            circuit_destroy(&router->circuits, circuit);
        } else if (!circuit->up) {
            router->circuits.next_hello = 0;
        }
    }
}

/* Sessions. */

static const struct svr_service *
service_of(const struct svr_router *router, const struct svr_circuit *circuit)
{
    return circuit && circuit->service
               ? svr_policy_service(router->policy, circuit->service)
               : NULL;
}

static bool
is_ingress(const struct svr_service *service)
{
    return service && service->n_routes;
}

enum svr_counter
svr_circuit_admit(const struct svr_router *router, uint16_t ofport,
                  struct svr_session_params *params,
                  const struct svr_service **servicep)
{
    const struct svr_service *service =
        service_of(router, svr_circuit_find(router, ofport));

    if (!is_ingress(service)) {
        return SVR_DROP_no_session;
    }
    params->context = svr_ethernet_tuple(ofport);
    params->tenant = svr_topology_port(router->topology, ofport)->tenant;
    return svr_policy_decide_assuming(router->policy, params->tenant,
                                      &params->context, service, servicep);
}

/* An egress's port that has a tenant is as a private gateway. */
static bool
port_serves(const struct svr_router *router, const struct svr_service *service,
            const char *tenant)
{
    const char *owner =
        svr_topology_port(router->topology, service->circuit_port)->tenant;

    return is_ingress(service) ? !strcmp(tenant, owner)
                               : !owner || svr_tenant_is_within(tenant, owner);
}

static bool
is_silent(const struct svr_router *router, int64_t heard)
{
    return router->now.msec - heard >= SVR_HELLO_TIMEOUT_MSEC;
}

enum svr_counter
svr_circuit_accept(struct svr_router *router,
                   const struct svr_service *service, const char *tenant,
                   struct svr_tuple *lan)
{
    const struct svr_circuit *circuit =
        svr_circuit_find(router, service->circuit_port);

    if (!circuit || is_ingress(service)) {
        return SVR_DROP_no_circuit;
    }
    if (!port_serves(router, service, tenant)) {
        return SVR_DROP_wrong_tenant;
    }
    *lan = svr_ethernet_tuple(circuit->ofport);

    /* This end's frames would keep a dead session, and the port, for ever. */
    const struct svr_side *old = svr_admission_find(router, lan);
    if (old
        && is_silent(router,
                     MAX(circuit->heard, svr_side_session(old)->created))) {
        svr_session_destroy(router, svr_side_session(old));
    }
    return SVR_OK;
}

bool
svr_circuit_side_is_valid(const struct svr_router *router,
                          const struct svr_side *side,
                          const struct svr_service *service)
{
    return service->circuit_port == side->tuple.zone
           && is_ingress(service) == (side->end == SVR_CLIENT)
           && port_serves(router, service, svr_side_session(side)->tenant);
}

struct svr_hop *
svr_circuit_hop(struct svr_router *router, const struct svr_side *side)
{
    const uint16_t ofport = side->tuple.zone;
    const struct svr_port *port = svr_topology_port(router->topology, ofport);
    const int mtu = port && port->mtu ? port->mtu : UINT16_MAX;

    return svr_hop_get_direct(router->hops, ofport, svr_circuit_tag(ofport),
                              MIN(mtu + SVR_CIRCUIT_OVERHEAD, UINT16_MAX));
}

/* Hellos. */

/* As if the port had sent a frame of no octets. */
static void
send_hello(struct svr_router *router, struct svr_circuit *circuit)
{
    const struct {
        struct eth_header eth;
        uint8_t nsh[SVR_CIRCUIT_NSH_LEN];
    } frame = {.eth = {.eth_dst = svr_circuit_tag(circuit->ofport),
                       .eth_src = router->topology->svr_secret}};
    const struct svr_msg_upcall info = {
        .tuple = svr_ethernet_tuple(circuit->ofport),
        .origin = circuit->ofport,
        .payload_ofs = sizeof frame,
        .reason = SVR_UPCALL_MISS,
    };
    const struct svr_upcall upcall = {&info, (const uint8_t *) &frame,
                                      sizeof frame};
    const enum svr_counter verdict = svr_from_lan(router, &upcall);

    router->status_seqno += verdict != circuit->verdict;
    circuit->verdict = verdict;
}

static void
set_state(struct svr_router *router, struct svr_circuit *circuit, bool up)
{
    if (circuit->up != up) {
        VLOG_INFO("circuit %s is %s", circuit->service, up ? "up" : "down");
        circuit->up = up;
        router->status_seqno++;
    }
}

void
svr_circuit_take_hello(struct svr_router *router, const struct svr_side *side)
{
    struct svr_circuit *circuit = svr_circuit_find(router, side->tuple.zone);

    if (circuit) {
        circuit->heard = router->now.msec;
        set_state(router, circuit, true);
        if (side->end == SVR_SERVER) {
            send_hello(router, circuit);
        }
    }
}

static bool
has_session(const struct svr_router *router, const struct svr_circuit *circuit)
{
    const struct svr_tuple tuple = svr_ethernet_tuple(circuit->ofport);

    return svr_side_by_tuple(router, &tuple) != NULL;
}

/* A hello must not open a session while an earlier svrd's may yet turn up. */
static bool
can_run(const struct svr_router *router)
{
    return !hmap_is_empty(&router->circuits.by_port) && !router->taking_over;
}

void
svr_circuits_run(struct svr_router *router)
{
    struct svr_circuit *circuit;

    if (!can_run(router) || router->now.msec < router->circuits.next_hello) {
        return;
    }
    router->circuits.next_hello = router->now.msec + SVR_HELLO_MSEC;

    HMAP_FOR_EACH (circuit, node, &router->circuits.by_port) {
        if (is_silent(router, circuit->heard)
            || !has_session(router, circuit)) {
            set_state(router, circuit, false);
        }
        if (is_ingress(service_of(router, circuit))
            && !svr_client_error(router->datapath)) {
            send_hello(router, circuit);
        }
    }
}

void
svr_circuits_wait(const struct svr_router *router)
{
    if (can_run(router)) {
        poll_timer_wait(router->circuits.next_hello - router->now.msec);
    }
}

char *
svr_circuit_diagnose(const struct svr_router *router,
                     const struct svr_circuit *circuit)
{
    if (circuit->up && has_session(router, circuit)) {
        return NULL;
    }
    if (!is_ingress(service_of(router, circuit))) {
        return xstrdup("no hello is let in from the far end, which needs a "
                       "circuit, a route and the same policy; see "
                       "\"ovs-svrctl counters\"");
    }
    return xstrdup(circuit->verdict
                       ? svr_counter_info[circuit->verdict].description
                       : "the far end does not answer hellos; it needs a "
                         "circuit, the same policy, and no route for the "
                         "service");
}
