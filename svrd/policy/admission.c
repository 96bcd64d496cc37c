/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/policy/admission.h"

#include "dpif-svr/tag.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/selection.h"
#include "svrd/policy/egress.h"
#include "svrd/policy/names.h"
#include "svrd/policy/nat.h"
#include "svrd/policy/policy.h"
#include "svrd/policy/routing.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"
#include "svrd/sessions/control.h"
#include "svrd/sessions/dialect.h"

/* For this long, a peer that has no way on is the last choice. */
#define DEAD_END_MSEC 30000

/* Both ends must be single hosts, and neither this one. */
bool
svr_admission_tuple_is_sane(const struct svr_router *router,
                            const struct svr_tuple *tuple)
{
    const struct svr_kernel_address *own;
    size_t n = svr_kernel_addresses(router->kernel, &own);

    for (size_t i = 0; i < n; i++) {
        if (ipv6_addr_equals(&own[i].addr, &tuple->src)
            || ipv6_addr_equals(&own[i].addr, &tuple->dst)) {
            return false;
        }
    }
    return svr_addr_is_unicast(&tuple->src) && svr_addr_is_unicast(&tuple->dst)
           && !ipv6_addr_equals(&tuple->src, &tuple->dst);
}

/* Returns the tenant of a LAN packet that came in on 'origin', or NULL. */
const char *
svr_admission_tenant(const struct svr_router *router,
                     const struct svr_tuple *tuple, uint16_t origin)
{
    const struct svr_interface *gateway =
        svr_topology_interface(router->topology, tuple->zone);
    const struct svr_port *port = svr_topology_port(router->topology, origin);

    if (!gateway || !gateway->gateway) {
        return NULL;
    }
    if (!port) {
        return origin == SVR_ORIGIN_SVRD ? svr_ping_tenant(router, tuple)
                                         : NULL;
    }
    return svr_policy_find_tenant(
        router->policy, port->tenant ? port->tenant : gateway->tenant,
        &tuple->src);
}

/* Lower is better. */
static uint64_t
pathway_rank(const struct svr_router *router,
             const struct svr_service *service, const struct svr_route *route,
             const struct svr_pathway *pathway)
{
    uint64_t grade = svr_selection_grade(router, pathway, &service->limits);

    if (router->now.msec < route->dead_end_until) {
        grade = MAX(grade, SVR_GRADE_BLOCKED);
    }
    return grade << 58 | (uint64_t) route->cost << 42
           | (uint64_t) pathway->config.cost << 26 | pathway->n_sides;
}

/* Chooses the pathway for a session of 'service'.  Returns NULL if none of
 * 'routes' has one, other than to the two peers, which may be NULL.  Payloads
 * are to stay as they are toward 'except'. */
struct svr_pathway *
svr_admission_pathway(const struct svr_router *router,
                      const struct svr_service *service,
                      const struct svr_routes *routes,
                      const struct svr_peer *except,
                      const struct svr_peer *and_except)
{
    struct svr_pathway *best = NULL;
    uint64_t best_rank = UINT64_MAX;

    for (size_t i = 0; i < routes->n; i++) {
        const struct svr_route *route = &routes->routes[i];
        const struct svr_peer *peer =
            route->peer ? shash_find_data(&router->peers, route->peer) : NULL;
        struct svr_protection protection;
        struct svr_pathway *pathway =
            peer && peer != except && peer != and_except
                    && (!except
                        || svr_dialect_joins(except, peer,
                                             service->protection.cipher))
                    && !svr_protection_resolve(
                        &peer->config.suite, &service->protection, &protection)
                ? svr_selection_best(router, peer, &service->limits)
                : NULL;
        uint64_t rank = pathway ? pathway_rank(router, service, route, pathway)
                                : UINT64_MAX;

        if (rank < best_rank) {
            best = pathway;
            best_rank = rank;
        }
    }
    return best;
}

/* Each new session would otherwise lose its first packet at the peer of
 * 'side', before it went to another. */
void
svr_admission_note_dead_end(const struct svr_router *router,
                            const struct svr_side *side)
{
    const struct svr_service *service =
        svr_policy_service(router->policy, svr_side_session(side)->service);

    for (size_t i = 0; service && i < service->n_routes; i++) {
        struct svr_route *route = &service->routes[i];

        if (nullable_string_is_equal(route->peer, side->pathway->peer->name)) {
            route->dead_end_until = router->now.msec + DEAD_END_MSEC;
        }
    }
}

/* Replies must be steered too, or they would leave unprotected. */
static bool
gateway_serves(const struct svr_interface *gateway, const char *tenant,
               const struct svr_tuple *tuple)
{
    return gateway && gateway->gateway
           && (gateway->gateway == SVR_GATEWAY_SHARED
               || (gateway->tenant
                   && svr_tenant_is_within(tenant, gateway->tenant)))
           && svr_interface_steers(gateway, &tuple->src);
}

/* Chooses the gateway by which a session of 'tenant' reaches its server: the
 * tenant's own if that has a route, otherwise the kernel's choice, otherwise
 * any shared one with a route.  Returns 0 if there is none. */
uint16_t
svr_admission_gateway(struct svr_router *router, const char *tenant,
                      const struct svr_tuple *tuple)
{
    const struct svr_topology *topology = router->topology;
    int preferred = svr_hops_route(router->hops, &tuple->dst, 0);
    size_t best_rank = 0;
    uint16_t best = 0;

    for (size_t i = 0; i < topology->n_interfaces; i++) {
        const struct svr_interface *gateway = &topology->interfaces[i];

        if (!gateway->ifindex || !gateway_serves(gateway, tenant, tuple)) {
            continue;
        }

        size_t rank = gateway->gateway == SVR_GATEWAY_PRIVATE
                          ? 2 + strlen(gateway->tenant)
                          : 1 + (gateway->ifindex == preferred);
        if (rank > best_rank
            && (gateway->ifindex == preferred
                || svr_hops_route(router->hops, &tuple->dst,
                                  gateway->ifindex))) {
            best = gateway->ofport;
            best_rank = rank;
        }
    }
    return best;
}

/* A gateway that also has a Waypoint leads to the WAN.  A service with a
 * security policy must not leave by it in clear for want of a route. */
bool
svr_admission_may_stay_local(const struct svr_router *router,
                             const struct svr_service *service,
                             uint16_t gateway)
{
    const struct svr_pathway *pathway;

    if (service->protection.cipher || service->protection.scope) {
        HMAP_FOR_EACH (pathway, node, &router->pathways) {
            if (pathway->ofport == gateway) {
                return false;
            }
        }
    }
    return true;
}

static bool
peer_side_is_valid(const struct svr_side *side,
                   const struct svr_service *service,
                   const struct svr_routes *routes)
{
    const struct svr_protection *have = &svr_side_session(side)->protection;
    const struct svr_peer *peer = side->pathway->peer;
    struct svr_protection want;

    return peer && !svr_key_is_withdrawn(peer, side->rx_key)
           && !svr_key_is_withdrawn(peer, side->tx_key)
           && !svr_protection_resolve(&peer->config.suite,
                                      &service->protection, &want)
           && want.cipher == have->cipher && want.adaptive == have->adaptive
           && want.scope == side->scope
           && (side->end == SVR_CLIENT
                   ? svr_peer_may_claim(peer, svr_side_session(side)->tenant)
                   : svr_routes_include(routes, peer));
}

static bool
lan_side_is_valid(struct svr_router *router, const struct svr_side *side,
                  const struct svr_service *service,
                  const struct svr_routes *routes)
{
    const struct svr_session *session = svr_side_session(side);
    uint16_t zone = side->tuple.zone;

    if (svr_tuple_is_ethernet(&side->tuple)) {
        return svr_circuit_side_is_valid(router, side, service);
    }
    if (side->end == SVR_CLIENT) {
        return nullable_string_is_equal(
                   svr_admission_tenant(router, &side->tuple, side->origin),
                   session->tenant)
               && svr_nat_source(service, &side->tuple.src)
                      == session->mapping.source_nat.addr;
    }

    /* With no route at all, the session waits for one to come back. */
    const struct svr_tuple tuple = svr_tuple_reverse(&side->tuple);
    uint16_t best = svr_admission_gateway(router, session->tenant, &tuple);

    return !routes->n && svr_egress_is_valid(service, session)
           && (!best || best == zone)
           && gateway_serves(svr_topology_interface(router->topology, zone),
                             session->tenant, &tuple)
           && (session->sides[SVR_CLIENT].pathway
               || svr_admission_may_stay_local(router, service, zone));
}

/* A session outlives its address's place in DNS, but not its domain's in the
 * service.  A circuit's has nothing but its service's name. */
static const struct svr_service *
service_by_name(const struct svr_router *router,
                const struct svr_session *session)
{
    if (svr_tuple_is_ethernet(&session->context)) {
        return svr_policy_service(router->policy, session->service);
    }

    const struct svr_service *service =
        session->mapping.domain
            ? svr_policy_service(router->policy, session->service)
            : NULL;

    return service && svr_service_has_domain(service, session->mapping.domain)
               ? service
               : NULL;
}

static bool
session_is_valid(struct svr_router *router, struct svr_session *session)
{
    const struct svr_service *service = NULL;

    if (svr_policy_decide_assuming(router->policy, session->tenant,
                                   &session->context,
                                   service_by_name(router, session), &service)
        || strcmp(service->name, session->service) != 0
        || strcmp(service->policy_name, session->policy) != 0) {
        return false;
    }

    const struct svr_routes routes =
        svr_routing_find(router, service, session->tenant, &session->context);
    bool valid = true;

    for (size_t i = 0; valid && i < 2; i++) {
        const struct svr_side *side = &session->sides[i];

        valid = side->pathway
                    ? peer_side_is_valid(side, service, &routes)
                    : lan_side_is_valid(router, side, service, &routes);
    }
    if (valid && svr_session_peer_side(session)) {
        session->protection.scope = service->protection.scope;
    }
    return valid;
}

void
svr_admission_notify(struct svr_router *router, const struct svr_side *side)
{
    if (side->lease) {
        svr_lease_refuse_session(side->lease);
    } else if (side->pathway) {
        svr_control_end_session(router, side->pathway, &side->tuple,
                                &svr_side_session(side)->uuid);
    }
}

/* Peers are told, so that if the flow is still permitted in some other way,
 * its client's next packet opens a new session. */
void
svr_admission_end(struct svr_router *router, struct svr_session *session)
{
    svr_admission_notify(router, &session->sides[SVR_CLIENT]);
    svr_admission_notify(router, &session->sides[SVR_SERVER]);
    svr_session_destroy(router, session);
}

/* Returns true if the datapath must be told. */
static bool
refresh_side(struct svr_router *router, struct svr_side *side)
{
    bool changed = svr_side_update_hop(router, side);

    /* Only the side's own peer has been checked. */
    if (svr_side_alias_is_foreign(side)) {
        const struct svr_peer *peer = side->alias->pathway->peer;

        if (!peer || svr_key_is_withdrawn(peer, side->alias->rx_key)) {
            svr_side_drop_alias(router, side);
            changed = true;
        }
    }
    return changed;
}

struct svr_session *
svr_admission_refresh(struct svr_router *router, struct svr_session *session)
{
    if (!session) {
        return NULL;
    }

    bool resend = session->datapath_epoch != router->datapath_epoch;

    if (session->config_epoch != router->config_epoch) {
        if (!session_is_valid(router, session)) {
            svr_admission_end(router, session);
            router->counts.n[SVR_COUNT_sessions_revoked]++;
            return NULL;
        }
        session->config_epoch = router->config_epoch;
        resend |= refresh_side(router, &session->sides[SVR_CLIENT]);
        resend |= refresh_side(router, &session->sides[SVR_SERVER]);
    }
    if (resend) {
        svr_session_update(router, session);
    }
    return session;
}

/* Returns the side of an up-to-date session that 'tuple' comes from. */
struct svr_side *
svr_admission_find(struct svr_router *router, const struct svr_tuple *tuple)
{
    struct svr_side *side = svr_side_by_tuple(router, tuple);

    return side && svr_admission_refresh(router, svr_side_session(side))
               ? side
               : NULL;
}
