/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/policy/egress.h"

#include "jhash.h"
#include "svrd/policy/admission.h"
#include "svrd/policy/names.h"
#include "svrd/policy/nat.h"
#include "svrd/policy/policy.h"
#include "svrd/router.h"
#include "svrd/sessions/waiting.h"

/* Makes 'tuple' one for 'server'.  Fails if that is of the other family, in
 * which 'egress' has no source. */
static bool
translate(const struct svr_egress *egress, const struct in6_addr *server,
          struct svr_tuple *tuple)
{
    const struct svr_prefix *source =
        svr_addr_is_ipv4(server) ? &egress->source4 : &egress->source6;

    tuple->dst = *server;
    if (source->len) {
        tuple->src = svr_nat_address(source, &tuple->src);
    }
    if (svr_proto_is_icmp(tuple->proto)) {
        tuple->proto = svr_icmp_proto(server);
    } else if (egress->port) {
        tuple->dst_port = htons(egress->port);
    }
    return svr_addr_is_ipv4(&tuple->src) == svr_addr_is_ipv4(server);
}

static enum svr_counter
try_server(struct svr_router *router, const struct svr_egress *egress,
           const struct svr_session_params *params,
           const struct in6_addr *server, struct svr_tuple *delivered)
{
    struct svr_tuple tuple =
        svr_nat_apply(&params->context, &params->mapping.source_nat);

    if (!translate(egress, server, &tuple)) {
        return SVR_DROP_no_server;
    }
    if (!svr_admission_tuple_is_sane(router, &tuple)) {
        return SVR_DROP_bad_address;
    }
    tuple.zone = svr_admission_gateway(router, params->tenant, &tuple);
    if (!tuple.zone) {
        return SVR_DROP_no_route;
    }
    *delivered = tuple;
    return SVR_OK;
}

/* Rendezvous hashing: the order of the servers does not matter, and one that
 * comes or goes changes the choice for its own share of flows only.  Those of
 * the client's family come first.  Never 0. */
static uint64_t
weigh(const struct svr_tuple *context, const struct in6_addr *server)
{
    uint32_t flow = jhash_bytes(context, offsetof(struct svr_tuple, zone), 0);
    uint64_t tier =
        1 + (svr_addr_is_ipv4(server) == svr_addr_is_ipv4(&context->src));

    return tier << 32 | jhash_bytes(server, sizeof *server, flow);
}

static enum svr_counter
choose_from(struct svr_router *router, const struct svr_egress *egress,
            const struct svr_session_params *params,
            const struct in6_addr servers[], size_t n,
            struct svr_tuple *delivered)
{
    uint64_t best = 0;

    for (size_t i = 0; i < n; i++) {
        uint64_t weight = weigh(&params->context, &servers[i]);

        if (weight > best
            && !try_server(router, egress, params, &servers[i], delivered)) {
            best = weight;
        }
    }
    return best ? SVR_OK : SVR_DROP_no_server;
}

static enum svr_counter
choose_by_name(struct svr_router *router, const struct svr_egress *egress,
               struct svr_session_params *params, struct svr_tuple *delivered)
{
    const struct svr_name *name = svr_names_find(router->names, egress->host);

    if (!name || name->is_new) {
        return SVR_WAIT;
    }
    params->mapping.host = svr_name_id(egress->host);
    return name->n_addresses
               ? choose_from(router, egress, params, name->addresses,
                             name->n_addresses, delivered)
               : SVR_DROP_unresolved;
}

enum svr_counter
svr_egress_choose(struct svr_router *router, const struct svr_service *service,
                  struct svr_session_params *params,
                  struct svr_tuple *delivered)
{
    const struct svr_egress *egress = svr_service_egress(service);

    switch (egress->action) {
    case SVR_EGRESS_FORWARD:
        return try_server(router, egress, params, &params->context.dst,
                          delivered);
    case SVR_EGRESS_NAT:
        return choose_from(router, egress, params, egress->pool,
                           egress->n_pool, delivered);
    case SVR_EGRESS_DNS:
        return choose_by_name(router, egress, params, delivered);
    }
    OVS_NOT_REACHED();
}

/* A server stays good when its name moves on, as it would for a client. */
static bool
has_server(const struct svr_egress *egress, const struct svr_session *session,
           const struct in6_addr *server)
{
    if (egress->action == SVR_EGRESS_DNS) {
        return session->mapping.host == svr_name_id(egress->host);
    }
    for (size_t i = 0; i < egress->n_pool; i++) {
        if (ipv6_addr_equals(&egress->pool[i], server)) {
            return true;
        }
    }
    return egress->action == SVR_EGRESS_FORWARD
           && ipv6_addr_equals(&session->context.dst, server);
}

bool
svr_egress_is_valid(const struct svr_service *service,
                    const struct svr_session *session)
{
    const struct svr_egress *egress = svr_service_egress(service);
    const struct svr_tuple have = svr_nat_result(session);
    struct svr_tuple want =
        svr_nat_apply(&session->context, &session->mapping.source_nat);

    return has_server(egress, session, &have.dst)
           && translate(egress, &have.dst, &want)
           && ipv6_addr_equals(&want.src, &have.src)
           && (svr_proto_is_icmp(have.proto)
               || want.dst_port == have.dst_port);
}
