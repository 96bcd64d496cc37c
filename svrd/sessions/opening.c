/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/sessions/opening.h"

#include "dpif-svr/tag.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/policy/admission.h"
#include "svrd/policy/egress.h"
#include "svrd/policy/names.h"
#include "svrd/policy/nat.h"
#include "svrd/policy/policy.h"
#include "svrd/policy/routing.h"
#include "svrd/router.h"
#include "svrd/sessions/adaptive.h"
#include "svrd/sessions/arrival.h"
#include "svrd/sessions/control.h"
#include "svrd/sessions/dialect.h"
#include "svrd/sessions/from-peer.h"
#include "svrd/sessions/handshake.h"
#include "svrd/sessions/move.h"
#include "svrd/sessions/recovery.h"
#include "svrd/sessions/rekey.h"
#include "svrd/sessions/ticket.h"
#include "svrd/sessions/transit.h"

#define REQUIRED_ATTRS                                                        \
    (SVR_ATTR_BIT(SECURITY_ID) | SVR_ATTR_BIT(TENANT) | SVR_ATTR_BIT(SERVICE) \
     | SVR_ATTR_BIT(UUID) | SVR_ATTR_BIT(SOURCE_ROUTER)                       \
     | SVR_ATTR_BIT(POLICY) | SVR_ATTR_BIT(PATHWAY))

/* For this long, two opposite sessions for one flow may have just crossed. */
#define GLARE_MSEC 2000

static bool
restores(const struct svr_arrival *a)
{
    return svr_arrival_has(a, SVR_ATTR_REVERSE)
           && svr_arrival_has(a, SVR_ATTR_TICKET);
}

static struct svr_tuple
data_tuple(const struct svr_arrival *a)
{
    struct svr_tuple tuple = *a->wire;

    tuple.proto = svr_arrival_data_proto(a, a->attrs.forward.proto);
    return tuple;
}

static struct svr_source_nat
source_nat(const struct svr_arrival *a)
{
    return svr_arrival_has(a, SVR_ATTR_SOURCE_NAT)
               ? a->attrs.source_nat
               : (struct svr_source_nat){.addr = 0};
}

/* An ingress that has lost a circuit's session opens another by itself. */
static enum svr_counter
check_ethernet_context(const struct svr_arrival *a)
{
    const struct svr_tuple only = svr_ethernet_tuple(0);

    if (!svr_tuple_equals(&a->attrs.forward, &only)
        || a->wire->proto != IPPROTO_UDP
        || svr_arrival_has(a, SVR_ATTR_SOURCE_NAT)
        || svr_arrival_has(a, SVR_ATTR_TCP_AS_UDP)) {
        return SVR_DROP_bad_metadata;
    }
    return restores(a) ? SVR_DROP_no_session : SVR_OK;
}

static enum svr_counter
check_context(const struct svr_router *router, const struct svr_arrival *a)
{
    const struct svr_tuple *context = &a->attrs.forward;
    const struct svr_source_nat nat = source_nat(a);
    const struct svr_tuple offered =
        restores(a) ? *context : svr_nat_apply(context, &nat);

    if (svr_tuple_is_ethernet(context)) {
        return check_ethernet_context(a);
    }
    if ((svr_arrival_has(a, SVR_ATTR_SOURCE_NAT)
         && !svr_addr_is_ipv4(&context->src))
        || (context->proto != IPPROTO_TCP && context->proto != IPPROTO_UDP
            && context->proto != svr_icmp_proto(&context->src))) {
        return SVR_DROP_unsupported;
    }
    if ((svr_arrival_carries_data(a) && data_tuple(a).proto != a->wire->proto)
        || (svr_arrival_has(a, SVR_ATTR_TCP_AS_UDP)
            && context->proto != IPPROTO_TCP)
        || (svr_proto_is_icmp(context->proto)
            && context->src_port != context->dst_port)) {
        return SVR_DROP_bad_metadata;
    }
    return svr_admission_tuple_is_sane(router, &offered)
                   && (nat.addr || !svr_arrival_has(a, SVR_ATTR_SOURCE_NAT))
               ? SVR_OK
               : SVR_DROP_bad_address;
}

/* This router's DNS may differ from the peer's.  That is of no account if it
 * chooses the server itself, if it leaves that to another, or if a ticket is
 * to show that it let the session in before. */
static bool
may_go_by_name(const struct svr_service *service, const struct svr_arrival *a)
{
    return service && !sset_is_empty(&service->domains)
           && (restores(a) || service->n_routes
               || svr_service_egress(service)->action != SVR_EGRESS_FORWARD);
}

static enum svr_counter
find_service(const struct svr_router *router, const struct svr_arrival *a,
             struct svr_session_params *params,
             const struct svr_service **service)
{
    const struct svr_service *named =
        svr_policy_service(router->policy, params->service);

    if (svr_tuple_is_ethernet(&params->context)) {
        return svr_policy_decide_assuming(router->policy, params->tenant,
                                          &params->context, named, service);
    }
    if (svr_policy_is_undecided(router->policy, params->tenant,
                                &params->context)) {
        return SVR_WAIT;
    }

    enum svr_counter verdict = svr_policy_decide(
        router->policy, params->tenant, &params->context, service);
    if (!verdict && *service == named) {
        params->mapping.domain =
            svr_names_domain_of(router->names, named, &params->context.dst);
    } else if (may_go_by_name(named, a)) {
        /* Only the ingress can end it when its domain is taken away. */
        params->mapping.domain =
            restores(a) ? svr_service_domains_id(named) : SVR_ANY_NAME;
        verdict = svr_policy_decide_assuming(router->policy, params->tenant,
                                             &params->context, named, service);
    }
    return verdict;
}

/* All but the tenant is decided afresh, and must come out as the peer has
 * it. */
static enum svr_counter
check_policy(const struct svr_arrival *a, const struct svr_service *service)
{
    const struct svr_attrs *attrs = &a->attrs;
    struct svr_protection protection;

    return strcmp(service->name, attrs->service) != 0
                   || strcmp(service->policy_name, attrs->policy) != 0
                   || svr_protection_resolve(&a->pathway->peer->config.suite,
                                             &service->protection, &protection)
                   || !svr_handshake_keys_fit(&protection, attrs)
               ? SVR_DROP_policy_mismatch
               : SVR_OK;
}

/* Where the session is to be on its other side. */
struct far_side {
    struct svr_tuple tuple;
    uint16_t origin;
    struct svr_pathway *pathway; /* NULL for this router's LAN. */
};

/* Two ingresses can have the same addresses behind them, and one middle router
 * before them.  Another peer's word counts only once the first is gone, or
 * has said that it no longer has the session, which this asks it. */
static bool
has_same_ingress(struct svr_router *router, struct svr_session *session,
                 const struct svr_arrival *a)
{
    struct svr_side *client = &session->sides[SVR_CLIENT];
    const struct svr_peer *peer = client->pathway->peer;

    if (strcmp(session->source_router, a->attrs.source_router) != 0) {
        return false;
    }
    if (peer == a->pathway->peer || peer->is_lost
        || svr_recovery_is_running(client)) {
        return true;
    }
    svr_recovery_ask(router, client);
    return false;
}

/* An ingress that has lost its state opens its flows again.  Such a flow keeps
 * the server and the source that it has, which a new choice might not give it.
 * Ends the flow's earlier session in any case. */
static bool
inherit_server(struct svr_router *router, const struct svr_arrival *a,
               struct svr_session_params *params, struct far_side *far)
{
    struct svr_session *old = svr_nat_find_flow(router, params);

    if (!old || !has_same_ingress(router, old, a)) {
        return false;
    }

    bool goes_on = !(a->upcall->info->tcp_flags & TCP_SYN)
                   && !strcmp(old->service, params->service);
    if (goes_on) {
        far->tuple = old->sides[SVR_SERVER].tuple;
        params->mapping.source_nat = old->mapping.source_nat;
        params->mapping.host = old->mapping.host;
    }
    svr_session_destroy(router, old);
    return goes_on;
}

static enum svr_counter
find_server(struct svr_router *router, const struct svr_arrival *a,
            const struct svr_service *service,
            struct svr_session_params *params, struct far_side *far)
{
    struct svr_tuple delivered;

    far->origin = SVR_ORIGIN_ANY;
    if (svr_tuple_is_ethernet(&params->context)) {
        return svr_circuit_accept(router, service, params->tenant,
                                  &far->tuple);
    }
    if (inherit_server(router, a, params, far)) {
        return SVR_OK;
    }

    enum svr_counter verdict =
        svr_egress_choose(router, service, params, &delivered);
    if (!verdict) {
        verdict = svr_nat_make_unique(router, params, &delivered);
        far->tuple = svr_tuple_reverse(&delivered);
    }
    return verdict;
}

/* Its ports are taken last. */
static enum svr_counter
find_next_peer(struct svr_router *router, const struct svr_arrival *a,
               const struct svr_service *service,
               const struct svr_routes *routes, struct far_side *far)
{
    if (a->attrs.unknown.len > SVR_TRANSIT_TLVS_MAX) {
        return SVR_DROP_unsupported_tlv;
    }
    far->pathway =
        svr_admission_pathway(router, service, routes, a->pathway->peer, NULL);
    if (!far->pathway) {
        return svr_dialect_bars_route(router, service, routes,
                                      a->pathway->peer)
                   ? SVR_DROP_dialect_mismatch
               : routes->n == 1 && svr_routes_include(routes, a->pathway->peer)
                   ? SVR_DROP_transit
                   : SVR_DROP_no_pathway;
    }

    /* See svr_rekey_can_go_to(). */
    return !service->protection.cipher
                   || svr_arrival_has(a, SVR_ATTR_PAYLOAD_KEY)
                   || svr_peer_has(far->pathway->peer, SVR_EXT_KEY_GENERATION)
               ? SVR_OK
               : SVR_DROP_policy_mismatch;
}

static enum svr_counter
find_client(struct svr_router *router, const struct svr_arrival *a,
            const struct svr_service *service, const struct svr_routes *routes,
            struct far_side *far)
{
    far->tuple = a->attrs.forward;
    if (!svr_routes_include(routes, a->pathway->peer)) {
        return SVR_DROP_no_route;
    }
    if (!svr_ticket_redeem(router, a->pathway->peer, &a->attrs,
                           &far->tuple.zone, &far->origin)) {
        return SVR_DROP_bad_ticket;
    }

    /* We were its middle router, and get it back from the peer before us. */
    if (far->tuple.zone == SVR_ZONE_WAN) {
        return SVR_DROP_no_session;
    }
    if (svr_nat_source(service, &a->attrs.forward.src) != source_nat(a).addr) {
        return SVR_DROP_policy_mismatch;
    }
    return nullable_string_is_equal(
               svr_admission_tenant(router, &far->tuple, far->origin),
               a->attrs.tenant)
               ? SVR_OK
               : SVR_DROP_wrong_tenant;
}

static bool
is_routed_to(struct svr_router *router, const struct svr_session *session,
             const struct svr_peer *peer)
{
    const struct svr_routes routes = svr_routing_find(
        router, svr_policy_service(router->policy, session->service),
        session->tenant, &session->context);

    return svr_routes_include(&routes, peer);
}

/* A middle router goes on moving a session that its ingress has replaced. */
static bool
may_be_newer(struct svr_router *router, struct svr_side *client,
             const struct svr_arrival *a)
{
    const struct svr_peer *peer = client->pathway->peer;

    if (!svr_handshake_is_of_old_session(&a->attrs) || !peer->extensions
        || peer->is_lost || svr_recovery_is_running(client)) {
        return false;
    }
    svr_recovery_ask(router, client);
    return true;
}

/* Decides whether a new session may take the LAN tuple of 'old'. */
static bool
may_replace(struct svr_router *router, const struct svr_side *old,
            const struct svr_arrival *a)
{
    struct svr_session *session = svr_side_session(old);
    struct svr_side *far = svr_side_opposite(old);

    if (!far->pathway
        || (svr_nat_translates(session)
            && !svr_tuple_equals(&session->context, &a->attrs.forward))) {
        return false;
    }

    /* The same flow the same way round, of which the ingress knows best. */
    if ((old->end == SVR_SERVER) != restores(a)) {
        return !restores(a) && !strcmp(session->tenant, a->attrs.tenant)
               && has_same_ingress(router, session, a)
               && !may_be_newer(router, far, a);
    }
    if (far->pathway->peer != a->pathway->peer
        && (restores(a) || !is_routed_to(router, session, a->pathway->peer))) {
        return false;
    }

    /* Each router opened the flow from its own end.  One that was there before
     * a loss of state keeps its direction.  If they did so at once, both keep
     * the session with the lower UUID. */
    if (svr_arrival_has(a, SVR_ATTR_REMAINING_TIME)) {
        if (!session->was_announced
            || uuid_compare_3way(&a->attrs.uuid, &session->uuid) < 0) {
            return true;
        }

        /* So was ours, and the two ends could go on exchanging them. */
        svr_recovery_ask(router, far);
        return false;
    }
    if (svr_recovery_is_due(far) || svr_recovery_is_running(far)) {
        return false;
    }
    return (far->confirmed && !session->was_announced)
           || router->now.msec - session->created > GLARE_MSEC
           || uuid_compare_3way(&a->attrs.uuid, &session->uuid) < 0;
}

bool
svr_opening_claim_ports(struct svr_router *router, const struct svr_arrival *a)
{
    struct svr_side *old = svr_admission_find(router, a->wire);

    if (!old) {
        return true;
    }

    const bool is_own = svr_same_ports(&old->tuple, a->wire);
    if ((is_own ? old->pathway : old->alias->pathway)->peer != a->pathway->peer
        || svr_side_is_ingress(old) || restores(a)) {
        return false;
    }
    if (is_own) {
        svr_admission_notify(router, svr_side_opposite(old));
        svr_session_destroy(router, svr_side_session(old));
    } else {
        svr_side_drop_alias(router, old);
        svr_session_update(router, svr_side_session(old));
    }
    return true;
}

/* Such a session is being given back to a router that has lost it. */
static bool
was_open(const struct svr_router *router, const struct svr_arrival *a)
{
    return svr_arrival_has(a, SVR_ATTR_REMAINING_TIME)
           && a->attrs.remaining_time > router->timeouts.tcp / 2;
}

static enum svr_counter
check_limits(struct svr_router *router, const struct svr_arrival *a,
             struct svr_session_params *params)
{
    params->payers = svr_accounts_find(router, a->attrs.tenant,
                                       restores(a) ? NULL : a->pathway->peer);
    params->is_half_open =
        a->attrs.forward.proto == IPPROTO_TCP && !was_open(router, a);
    return svr_accounts_admit(router, &params->payers, params->is_half_open);
}

static enum svr_counter
claim_tuples(struct svr_router *router, const struct svr_arrival *a,
             struct svr_session_params *params, struct far_side *far)
{
    struct svr_side *old =
        far->pathway ? NULL : svr_admission_find(router, &far->tuple);

    if (old && !may_replace(router, old, a)) {
        return SVR_DROP_tuple_conflict;
    }
    if (old) {
        svr_session_destroy(router, svr_side_session(old));
    }
    if (!svr_opening_claim_ports(router, a)) {
        return SVR_DROP_tuple_conflict;
    }

    const enum svr_counter verdict = check_limits(router, a, params);
    if (verdict) {
        return verdict;
    }
    return !far->pathway
                   || svr_pathway_take_ports(router, far->pathway,
                                             a->attrs.forward.proto,
                                             &far->tuple)
               ? SVR_OK
               : SVR_DROP_no_ports;
}

static enum svr_counter
check_tlvs(const struct svr_router *router, const struct svr_arrival *a)
{
    if ((a->attrs.present & REQUIRED_ATTRS) != REQUIRED_ATTRS) {
        return SVR_DROP_missing_tlv;
    }
    if (a->key && a->key->state != SVR_KEY_CURRENT) {
        return SVR_DROP_unknown_key;
    }

    /* A ticket has to prove the tenant of a session that began here. */
    return restores(a) || svr_peer_may_claim(a->pathway->peer, a->attrs.tenant)
               ? check_context(router, a)
               : SVR_DROP_forbidden_tenant;
}

static enum svr_counter
find_far_side(struct svr_router *router, const struct svr_arrival *a,
              const struct svr_service *service,
              struct svr_session_params *params, struct far_side *far)
{
    const struct svr_routes routes =
        svr_routing_find(router, service, params->tenant, &params->context);

    return restores(a) ? find_client(router, a, service, &routes, far)
           : routes.n  ? find_next_peer(router, a, service, &routes, far)
                       : find_server(router, a, service, params, far);
}

static enum svr_counter
admit(struct svr_router *router, const struct svr_arrival *a,
      struct svr_session_params *params, struct far_side *far)
{
    const struct svr_service *service = NULL;
    enum svr_counter verdict = check_tlvs(router, a);

    if (!verdict) {
        verdict = find_service(router, a, params, &service);
    }
    if (!verdict) {
        params->protection = service->protection;
        verdict = check_policy(a, service);
    }
    if (!verdict) {
        verdict = find_far_side(router, a, service, params, far);
    }
    if (!verdict) {
        verdict = a->pathway->hop ? claim_tuples(router, a, params, far)
                                  : SVR_DROP_no_route;
    }
    return verdict;
}

/* Had it come through this router, it would find it mute or moving. */
static bool
may_have_looped(const struct svr_session *session, const struct svr_arrival *a)
{
    const struct svr_side *client = &session->sides[SVR_CLIENT];
    const struct svr_side *server = &session->sides[SVR_SERVER];

    return !client->pathway || svr_transit_is_mute(client)
           || svr_task_is_running(server, SVR_TASK_MOVE)
           || (server->pathway && server->pathway->peer == a->pathway->peer);
}

enum svr_counter
svr_opening_check_newcomer(struct svr_router *router,
                           const struct svr_arrival *a,
                           const struct svr_session *session)
{
    /* It is a middle router that the session has left. */
    if (restores(a)) {
        svr_control_end_session(router, a->pathway, a->wire, &session->uuid);
        return SVR_DROP_no_session;
    }
    if (may_have_looped(session, a)) {
        return SVR_DROP_loop;
    }
    if (!svr_dialect_joins(session->sides[SVR_CLIENT].pathway->peer,
                           a->pathway->peer, session->protection.cipher)) {
        return SVR_DROP_dialect_mismatch;
    }

    const enum svr_counter verdict = check_tlvs(router, a);
    return verdict ? verdict
           : strcmp(session->tenant, a->attrs.tenant) != 0
               ? SVR_DROP_wrong_tenant
               : check_policy(
                   a, svr_policy_service(router->policy, session->service));
}

/* Whether the peer, which is repeating an old session, should end it. */
static bool
is_final(const struct svr_arrival *a, enum svr_counter verdict)
{
    bool by_policy = verdict == SVR_DROP_denied
                     || verdict == SVR_DROP_no_service
                     || verdict == SVR_DROP_forbidden_tenant
                     || verdict == SVR_DROP_policy_mismatch;
    bool may_pass = verdict == SVR_DROP_no_session
                    || verdict == SVR_DROP_setup_rate_limit
                    || verdict == SVR_DROP_half_open_limit;

    return svr_arrival_has(a, SVR_ATTR_UUID)
           && svr_arrival_has(a, SVR_ATTR_TICKET)
           && ((restores(a) && !may_pass)
               || (by_policy
                   && svr_attrs_have_control(&a->attrs,
                                             SVR_CONTROL_FLOW_MOVED)));
}

static void
refuse(struct svr_router *router, const struct svr_arrival *a,
       enum svr_counter verdict)
{
    if (is_final(a, verdict)) {
        svr_control_reply(router, a->pathway, a->wire, &a->attrs.uuid,
                          SVR_CONTROL_REFUSED);
    } else if ((verdict == SVR_DROP_no_pathway || verdict == SVR_DROP_transit
                || verdict == SVR_DROP_dialect_mismatch)
               && a->pathway->peer->extensions) {
        svr_control_reply(router, a->pathway, a->wire, &a->attrs.uuid,
                          SVR_CONTROL_NO_WAY_ON);
    }
}

static void
set_far_side(struct svr_router *router, struct svr_side *side,
             const struct far_side *far)
{
    if (far->pathway) {
        svr_side_set_peer(router, side, &far->tuple, far->pathway,
                          svr_port_pair_of(&far->tuple));
        svr_move_open_pinhole(router, side);
    } else {
        svr_side_set_lan(router, side, &far->tuple, far->origin);
    }
}

enum svr_counter
svr_opening_accept(struct svr_router *router, const struct svr_arrival *a,
                   struct svr_side **sidep)
{
    struct svr_session_params params = {
        .uuid = a->attrs.uuid,
        .context = a->attrs.forward,
        .tenant = a->attrs.tenant,
        .service = a->attrs.service,
        .policy = a->attrs.policy,
        .source_router = restores(a) ? "" : a->attrs.source_router,
        .mapping.source_nat = source_nat(a),
    };
    struct far_side far = {.pathway = NULL};
    enum svr_counter verdict = admit(router, a, &params, &far);

    if (verdict == SVR_WAIT) {
        *sidep = NULL;
        return svr_waiting_add(router, a->upcall, svr_from_peer);
    }
    if (verdict) {
        refuse(router, a, verdict);
        return verdict;
    }
    params.in_transit = far.pathway != NULL;

    struct svr_session *session = svr_session_create(router, &params);
    struct svr_side *side =
        &session->sides[restores(a) ? SVR_SERVER : SVR_CLIENT];
    const struct svr_tuple wire = data_tuple(a);
    struct svr_port_pair ports = svr_port_pair_of(&wire);

    if (!restores(a) || !svr_port_pool_claim(a->pathway->ports, ports)) {
        ports = (struct svr_port_pair){0, 0};
    }
    session->was_open = was_open(router, a);
    session->was_announced = svr_arrival_has(a, SVR_ATTR_REMAINING_TIME);
    session->began_with_syn =
        svr_upcall_is_syn(a->upcall) || svr_arrival_has(a, SVR_ATTR_SYN);
    svr_side_set_peer(router, side, &wire, a->pathway, ports);
    set_far_side(router, svr_side_opposite(side), &far);
    svr_nat_add(router, session);

    /* Without generations, some hop on the way has a peer that lacks them. */
    if (!session->transit && svr_arrival_has(a, SVR_ATTR_GENERATIONS)) {
        svr_adaptive_begin(side);
    }
    svr_rekey_succeed(side, &a->attrs);
    svr_handshake_take_keys(router, side, &a->attrs, a->key);
    *sidep = side;
    return svr_hold_start(router, session);
}
