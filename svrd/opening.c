/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/opening.h"

#include "dpif-svr/tag.h"
#include "svrd/admission.h"
#include "svrd/arrival.h"
#include "svrd/control.h"
#include "svrd/egress.h"
#include "svrd/from-peer.h"
#include "svrd/handshake.h"
#include "svrd/names.h"
#include "svrd/nat.h"
#include "svrd/pathway.h"
#include "svrd/peer.h"
#include "svrd/policy.h"
#include "svrd/recovery.h"
#include "svrd/router.h"
#include "svrd/routing.h"
#include "svrd/ticket.h"

#define REQUIRED_ATTRS                                                        \
    (SVR_ATTR_BIT(SECURITY_ID) | SVR_ATTR_BIT(TENANT) | SVR_ATTR_BIT(SERVICE) \
     | SVR_ATTR_BIT(UUID) | SVR_ATTR_BIT(SOURCE_ROUTER)                       \
     | SVR_ATTR_BIT(POLICY) | SVR_ATTR_BIT(PATHWAY))

/* For this long, two opposite sessions for one flow may have just crossed. */
#define GLARE_MSEC 2000

static bool
has(const struct svr_arrival *a, enum svr_attr attr)
{
    return svr_attrs_has(&a->attrs, attr);
}

static bool
restores(const struct svr_arrival *a)
{
    return has(a, SVR_ATTR_REVERSE) && has(a, SVR_ATTR_TICKET);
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
    return has(a, SVR_ATTR_SOURCE_NAT) ? a->attrs.source_nat
                                       : (struct svr_source_nat){.addr = 0};
}

static enum svr_counter
check_context(const struct svr_router *router, const struct svr_arrival *a)
{
    const struct svr_tuple *context = &a->attrs.forward;
    const struct svr_source_nat nat = source_nat(a);
    const struct svr_tuple offered =
        restores(a) ? *context : svr_nat_apply(context, &nat);

    if ((has(a, SVR_ATTR_SOURCE_NAT) && !svr_addr_is_ipv4(&context->src))
        || (context->proto != IPPROTO_TCP && context->proto != IPPROTO_UDP
            && context->proto != svr_icmp_proto(&context->src))) {
        return SVR_DROP_unsupported;
    }
    if ((svr_arrival_carries_data(a) && data_tuple(a).proto != a->wire->proto)
        || (has(a, SVR_ATTR_TCP_AS_UDP) && context->proto != IPPROTO_TCP)
        || (svr_proto_is_icmp(context->proto)
            && context->src_port != context->dst_port)) {
        return SVR_DROP_bad_metadata;
    }
    return svr_admission_tuple_is_sane(router, &offered)
                   && (nat.addr || !has(a, SVR_ATTR_SOURCE_NAT))
               ? SVR_OK
               : SVR_DROP_bad_address;
}

/* This router's DNS may differ from the peer's.  That is of no account if it
 * chooses the server itself, or if a ticket is to show that it let the session
 * in before. */
static bool
may_go_by_name(const struct svr_service *service, const struct svr_arrival *a)
{
    return service && !sset_is_empty(&service->domains)
           && (restores(a)
               || svr_service_egress(service)->action != SVR_EGRESS_FORWARD);
}

static enum svr_counter
find_service(const struct svr_router *router, const struct svr_arrival *a,
             struct svr_session_params *params,
             const struct svr_service **service)
{
    const struct svr_service *named =
        svr_policy_service(router->policy, params->service);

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
        params->mapping.domain = SVR_ANY_NAME;
        verdict = svr_policy_decide_assuming(router->policy, params->tenant,
                                             &params->context, named, service);
    }
    return verdict;
}

/* The peer's word counts for the tenant.  All else is decided afresh, and must
 * come out as the peer has it. */
static enum svr_counter
check_policy(struct svr_router *router, const struct svr_arrival *a,
             const struct svr_service *service,
             struct svr_session_params *params)
{
    const struct svr_peer *peer = a->pathway->peer;
    const struct svr_attrs *attrs = &a->attrs;

    if (strcmp(service->name, attrs->service) != 0
        || strcmp(service->policy_name, attrs->policy) != 0
        || svr_protection_resolve(&peer->config.suite, &service->protection,
                                  &params->protection)
        || !svr_handshake_keys_fit(&params->protection, attrs)
        || (restores(a)
            && svr_nat_source(service, &attrs->forward.src)
                   != params->mapping.source_nat.addr)) {
        return SVR_DROP_policy_mismatch;
    }

    const struct svr_routes routes =
        svr_routing_find(router, service, attrs->tenant, &attrs->forward);
    if (restores(a)) {
        return svr_routes_include(&routes, peer) ? SVR_OK : SVR_DROP_no_route;
    }
    return routes.n ? SVR_DROP_transit : SVR_OK;
}

/* Where the session is to be on this router's LAN. */
struct lan_side {
    struct svr_tuple tuple;
    uint16_t origin;
};

/* An ingress that has lost its state opens its flows again.  Such a flow keeps
 * the server and the source that it has, which a new choice might not give it.
 * Ends the flow's earlier session in any case. */
static bool
inherit_server(struct svr_router *router, const struct svr_arrival *a,
               struct svr_session_params *params, struct lan_side *lan)
{
    struct svr_session *old =
        svr_nat_find_flow(router, a->pathway->peer, params);

    if (!old) {
        return false;
    }

    bool goes_on = !(a->upcall->info->tcp_flags & TCP_SYN)
                   && !strcmp(old->service, params->service);
    if (goes_on) {
        lan->tuple = old->sides[SVR_SERVER].tuple;
        params->mapping.source_nat = old->mapping.source_nat;
        params->mapping.host = old->mapping.host;
    }
    svr_session_destroy(router, old);
    return goes_on;
}

static enum svr_counter
find_server(struct svr_router *router, const struct svr_arrival *a,
            const struct svr_service *service,
            struct svr_session_params *params, struct lan_side *lan)
{
    struct svr_tuple delivered;

    lan->origin = SVR_ORIGIN_ANY;
    if (inherit_server(router, a, params, lan)) {
        return SVR_OK;
    }

    enum svr_counter verdict =
        svr_egress_choose(router, service, params, &delivered);
    if (!verdict) {
        verdict = svr_nat_make_unique(router, params, &delivered);
        lan->tuple = svr_tuple_reverse(&delivered);
    }
    return verdict;
}

static enum svr_counter
find_client(struct svr_router *router, const struct svr_arrival *a,
            struct lan_side *lan)
{
    lan->tuple = a->attrs.forward;
    if (!svr_ticket_redeem(router, a->pathway->peer, &a->attrs,
                           &lan->tuple.zone, &lan->origin)) {
        return SVR_DROP_bad_ticket;
    }
    return nullable_string_is_equal(
               svr_admission_tenant(router, &lan->tuple, lan->origin),
               a->attrs.tenant)
               ? SVR_OK
               : SVR_DROP_wrong_tenant;
}

/* Decides whether a new session may take the LAN tuple of 'old'. */
static bool
may_replace(const struct svr_router *router, const struct svr_side *old,
            const struct svr_arrival *a)
{
    const struct svr_session *session = svr_side_session(old);
    const struct svr_side *far = svr_side_opposite(old);

    if (!far->pathway || far->pathway->peer != a->pathway->peer
        || (svr_nat_translates(session)
            && !svr_tuple_equals(&session->context, &a->attrs.forward))) {
        return false;
    }
    if ((old->end == SVR_SERVER) != restores(a)) {
        /* The same flow the same way round, of which the ingress knows best.
         */
        return !restores(a) && !strcmp(session->tenant, a->attrs.tenant);
    }

    /* Each router opened the flow from its own end.  One that was there before
     * a loss of state keeps its direction.  If they did so at once, both keep
     * the session with the lower UUID. */
    if (has(a, SVR_ATTR_REMAINING_TIME)) {
        return true;
    }
    if (svr_recovery_is_due(far) || svr_recovery_is_running(far)) {
        return false;
    }
    return far->confirmed || router->now.msec - session->created > GLARE_MSEC
           || uuid_compare_3way(&a->attrs.uuid, &session->uuid) < 0;
}

bool
svr_opening_claim_ports(struct svr_router *router, const struct svr_arrival *a)
{
    struct svr_side *old = svr_admission_find(router, a->wire);

    if (!old) {
        return true;
    }
    if (old->pathway->peer != a->pathway->peer || svr_side_is_ingress(old)
        || restores(a)) {
        return false;
    }
    if (svr_same_ports(&old->tuple, a->wire)) {
        svr_session_destroy(router, svr_side_session(old));
    } else {
        svr_side_drop_alias(router, old);
        svr_session_update(router, svr_side_session(old));
    }
    return true;
}

static enum svr_counter
claim_tuples(struct svr_router *router, const struct svr_arrival *a,
             const struct svr_tuple *lan)
{
    struct svr_side *old = svr_admission_find(router, lan);

    if (old && !may_replace(router, old, a)) {
        return SVR_DROP_tuple_conflict;
    }
    if (old) {
        svr_session_destroy(router, svr_side_session(old));
    }
    if (!svr_opening_claim_ports(router, a)) {
        return SVR_DROP_tuple_conflict;
    }
    return svr_sessions_count(&router->sessions) < router->max_sessions
               ? SVR_OK
               : SVR_DROP_session_limit;
}

static enum svr_counter
admit(struct svr_router *router, const struct svr_arrival *a,
      struct svr_session_params *params, struct lan_side *lan)
{
    if ((a->attrs.present & REQUIRED_ATTRS) != REQUIRED_ATTRS) {
        return SVR_DROP_missing_tlv;
    }
    if (a->key && a->key->state != SVR_KEY_CURRENT) {
        return SVR_DROP_unknown_key;
    }

    const struct svr_service *service = NULL;
    enum svr_counter verdict = check_context(router, a);

    if (!verdict) {
        verdict = find_service(router, a, params, &service);
    }
    if (!verdict) {
        verdict = check_policy(router, a, service, params);
    }
    if (!verdict) {
        verdict = restores(a) ? find_client(router, a, lan)
                              : find_server(router, a, service, params, lan);
    }
    if (!verdict) {
        verdict = a->pathway->hop ? claim_tuples(router, a, &lan->tuple)
                                  : SVR_DROP_no_route;
    }
    return verdict;
}

/* Whether the peer, which is repeating an old session, should end it. */
static bool
is_final(const struct svr_arrival *a, enum svr_counter verdict)
{
    bool by_policy = verdict == SVR_DROP_denied
                     || verdict == SVR_DROP_no_service
                     || verdict == SVR_DROP_policy_mismatch;

    return has(a, SVR_ATTR_UUID) && has(a, SVR_ATTR_TICKET)
           && (restores(a)
               || (by_policy
                   && svr_attrs_have_control(&a->attrs,
                                             SVR_CONTROL_FLOW_MOVED)));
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
        .mapping.source_nat = source_nat(a),
    };
    struct lan_side lan = {.origin = 0};
    enum svr_counter verdict = admit(router, a, &params, &lan);

    if (verdict == SVR_WAIT) {
        *sidep = NULL;
        return svr_waiting_add(router, a->upcall, svr_from_peer);
    }
    if (verdict) {
        if (is_final(a, verdict)) {
            svr_control_reply(router, a->pathway, a->wire, &a->attrs.uuid,
                              SVR_CONTROL_REFUSED);
        }
        return verdict;
    }

    struct svr_session *session = svr_session_create(router, &params);
    struct svr_side *side =
        &session->sides[restores(a) ? SVR_SERVER : SVR_CLIENT];
    const struct svr_tuple wire = data_tuple(a);
    struct svr_port_pair ports = svr_port_pair_of(&wire);

    if (!restores(a) || !svr_port_pool_claim(a->pathway->ports, ports)) {
        ports = (struct svr_port_pair){0, 0};
    }
    session->was_open = has(a, SVR_ATTR_REMAINING_TIME)
                        && a->attrs.remaining_time > router->timeouts.tcp / 2;
    svr_side_set_peer(router, side, &wire, a->pathway, ports);
    svr_side_set_lan(router, svr_side_opposite(side), &lan.tuple, lan.origin);
    svr_nat_add(router, session);
    svr_handshake_take_keys(router, side, &a->attrs, a->key);
    *sidep = side;
    return svr_hold_start(router, session);
}
