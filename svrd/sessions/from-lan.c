/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/sessions/from-lan.h"

#include "dpif-svr/tag.h"
#include "svrd/peers/pathway.h"
#include "svrd/policy/admission.h"
#include "svrd/policy/egress.h"
#include "svrd/policy/names.h"
#include "svrd/policy/nat.h"
#include "svrd/policy/policy.h"
#include "svrd/policy/routing.h"
#include "svrd/router.h"
#include "svrd/sessions/adaptive.h"
#include "svrd/sessions/move.h"
#include "uuid.h"

/* Where the first packet of a session is to go. */
struct way_out {
    struct svr_pathway *pathway; /* NULL for a LAN of this router. */
    struct svr_tuple replies;    /* As they will arrive from there. */
};

static enum svr_counter
find_way_to_peer(struct svr_router *router, const struct svr_service *service,
                 const struct svr_routes *routes,
                 struct svr_session_params *params, struct way_out *way)
{
    params->protection = service->protection;
    way->pathway = svr_admission_pathway(router, service, routes, NULL, NULL);
    if (!way->pathway) {
        return SVR_DROP_no_pathway;
    }

    enum svr_counter verdict = svr_nat_choose(router, service, params);
    if (!verdict
        && !svr_pathway_take_ports(router, way->pathway, params->context.proto,
                                   &way->replies)) {
        return SVR_DROP_no_ports;
    }
    return verdict;
}

static enum svr_counter
find_way_to_lan(struct svr_router *router, const struct svr_service *service,
                struct svr_session_params *params, struct way_out *way)
{
    struct svr_tuple delivered;

    params->mapping.source_nat.addr =
        svr_nat_source(service, &params->context.src);

    enum svr_counter verdict =
        svr_egress_choose(router, service, params, &delivered);
    if (!verdict) {
        verdict = svr_admission_may_stay_local(router, service, delivered.zone)
                      ? svr_nat_make_unique(router, params, &delivered)
                      : SVR_DROP_no_route;
    }
    if (verdict) {
        return verdict;
    }
    way->pathway = NULL;
    way->replies = svr_tuple_reverse(&delivered);
    return svr_admission_find(router, &way->replies)
                   || svr_tuple_equals(&way->replies, &params->context)
               ? SVR_DROP_tuple_conflict
               : SVR_OK;
}

static enum svr_counter
find_way_out(struct svr_router *router, const struct svr_service *service,
             struct svr_session_params *params, struct way_out *way)
{
    const struct svr_routes routes =
        svr_routing_find(router, service, params->tenant, &params->context);

    return routes.n ? find_way_to_peer(router, service, &routes, params, way)
                    : find_way_to_lan(router, service, params, way);
}

static enum svr_counter
admit(struct svr_router *router, const struct svr_msg_upcall *info,
      struct svr_session_params *params, const struct svr_service **service)
{
    const struct svr_tuple *tuple = &info->tuple;

    /* Other segments do open a session: they may have outlived their own. */
    if (tuple->echo_reply || info->tcp_flags & TCP_RST) {
        return SVR_DROP_no_session;
    }

    /* A ping comes from this host, and has checked its own addresses. */
    if (info->origin != SVR_ORIGIN_SVRD
        && !svr_admission_tuple_is_sane(router, tuple)) {
        return SVR_DROP_bad_address;
    }
    params->context = *tuple;
    params->tenant = svr_admission_tenant(router, tuple, info->origin);
    if (!params->tenant) {
        return SVR_DROP_no_tenant;
    }
    if (svr_policy_is_undecided(router->policy, params->tenant, tuple)) {
        return SVR_WAIT;
    }

    return svr_policy_decide(router->policy, params->tenant, tuple, service);
}

static enum svr_counter
open_session(struct svr_router *router, const struct svr_upcall *upcall)
{
    const struct svr_msg_upcall *info = upcall->info;
    struct svr_session_params params = {.source_router = ""};
    const struct svr_service *service = NULL;
    struct way_out way;

    enum svr_counter verdict =
        svr_tuple_is_ethernet(&info->tuple)
            ? svr_circuit_admit(router, info->tuple.zone, &params, &service)
            : admit(router, info, &params, &service);
    if (!verdict) {
        params.payers = svr_accounts_find(router, params.tenant, NULL);
        params.is_half_open = info->tuple.proto == IPPROTO_TCP;
        verdict =
            svr_accounts_admit(router, &params.payers, params.is_half_open);
    }
    if (!verdict) {
        verdict = find_way_out(router, service, &params, &way);
    }
    if (verdict) {
        return verdict == SVR_WAIT
                   ? svr_waiting_add(router, upcall, svr_from_lan)
                   : verdict;
    }

    uuid_generate(&params.uuid);
    params.service = service->name;
    params.policy = service->policy_name;
    params.mapping.domain =
        svr_names_domain_of(router->names, service, &info->tuple.dst);

    struct svr_session *session = svr_session_create(router, &params);
    struct svr_side *server = &session->sides[SVR_SERVER];

    session->began_with_syn = svr_upcall_is_syn(upcall);
    svr_side_set_lan(router, &session->sides[SVR_CLIENT], &info->tuple,
                     info->origin);
    if (way.pathway) {
        svr_side_set_peer(router, server, &way.replies, way.pathway,
                          svr_port_pair_of(&way.replies));
        if (info->tuple.proto != IPPROTO_TCP || info->tcp_flags & TCP_SYN) {
            svr_adaptive_begin(server);
            svr_adaptive_inspect(&session->sides[SVR_CLIENT], upcall);
        }
        svr_move_open_pinhole(router, server);
    } else {
        svr_side_set_lan(router, server, &way.replies, SVR_ORIGIN_ANY);
    }
    svr_nat_add(router, session);
    verdict = svr_hold_start(router, session);
    return verdict ? verdict : svr_hold_forward(router, session, upcall, 0);
}

/* A client may turn up on another port, but not as another tenant. */
static bool
follow_client(struct svr_router *router, struct svr_side *side,
              uint16_t origin)
{
    struct svr_session *session = svr_side_session(side);

    if (side->origin == SVR_ORIGIN_ANY || side->origin == origin) {
        return true;
    }
    if (side->origin == SVR_ORIGIN_SVRD || origin == SVR_ORIGIN_SVRD
        || !nullable_string_is_equal(
            svr_admission_tenant(router, &side->tuple, origin),
            session->tenant)) {
        return false;
    }
    side->origin = origin;
    svr_session_update(router, session);
    return true;
}

enum svr_counter
svr_from_lan(struct svr_router *router, const struct svr_upcall *upcall)
{
    const struct svr_msg_upcall *info = upcall->info;
    struct svr_side *side = svr_admission_find(router, &info->tuple);

    if (!side) {
        return open_session(router, upcall);
    }

    struct svr_session *session = svr_side_session(side);

    if (info->reason == SVR_UPCALL_REOPEN && info->session_id == session->id) {
        svr_session_destroy(router, session);
        return open_session(router, upcall);
    }
    if (!follow_client(router, side, info->origin)) {
        return SVR_DROP_wrong_tenant;
    }
    if (svr_adaptive_inspect(side, upcall)) {
        svr_session_update(router, session);
    }
    return info->reason == SVR_UPCALL_OVERSIZE
               ? svr_hold_oversize(router, svr_side_opposite(side), upcall)
           : info->reason == SVR_UPCALL_COOKIE
               ? svr_hold_cookie(router, svr_side_opposite(side), upcall)
               : svr_hold_forward(router, session, upcall, 0);
}
