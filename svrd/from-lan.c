/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/from-lan.h"

#include "dpif-svr/tag.h"
#include "svrd/admission.h"
#include "svrd/move.h"
#include "svrd/pathway.h"
#include "svrd/policy.h"
#include "svrd/router.h"
#include "uuid.h"

/* Where the first packet of a session is to go. */
struct way_out {
    struct svr_pathway *pathway; /* NULL for a LAN of this router. */
    struct svr_tuple replies;    /* As they will arrive from there. */
};

static enum svr_counter
find_way_out(struct svr_router *router, const struct svr_service *service,
             struct svr_session_params *params, struct way_out *way)
{
    if (service->n_routes) {
        way->pathway =
            svr_admission_pathway(router, service, &params->protection);
        return !way->pathway ? SVR_DROP_no_pathway
               : svr_pathway_take_ports(router, way->pathway,
                                        params->context.proto, &way->replies)
                   ? SVR_OK
                   : SVR_DROP_no_ports;
    }

    uint16_t gateway =
        svr_admission_gateway(router, params->tenant, &params->context);
    if (!gateway || !svr_admission_may_stay_local(router, service, gateway)) {
        return SVR_DROP_no_route;
    }
    way->pathway = NULL;
    way->replies = svr_tuple_reverse(&params->context);
    way->replies.zone = gateway;
    return svr_admission_find(router, &way->replies) ? SVR_DROP_tuple_conflict
                                                     : SVR_OK;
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
    if (!svr_admission_tuple_is_sane(router, tuple)) {
        return SVR_DROP_bad_address;
    }
    params->context = *tuple;
    params->tenant = svr_admission_tenant(router, tuple, info->origin);
    if (!params->tenant) {
        return SVR_DROP_no_tenant;
    }

    enum svr_counter verdict =
        svr_policy_decide(router->policy, params->tenant, tuple, service);
    if (!verdict
        && svr_sessions_count(&router->sessions) >= router->max_sessions) {
        return SVR_DROP_session_limit;
    }
    return verdict;
}

static enum svr_counter
open_session(struct svr_router *router, const struct svr_upcall *upcall)
{
    const struct svr_msg_upcall *info = upcall->info;
    struct svr_session_params params = {.tenant = NULL};
    const struct svr_service *service = NULL;
    struct way_out way;

    enum svr_counter verdict = admit(router, info, &params, &service);
    if (!verdict) {
        verdict = find_way_out(router, service, &params, &way);
    }
    if (verdict) {
        return verdict;
    }

    uuid_generate(&params.uuid);
    params.service = service->name;
    params.policy = service->policy_name;

    struct svr_session *session = svr_session_create(router, &params);
    struct svr_side *server = &session->sides[SVR_SERVER];

    svr_side_set_lan(router, &session->sides[SVR_CLIENT], &info->tuple,
                     info->origin);
    if (way.pathway) {
        svr_side_set_peer(router, server, &way.replies, way.pathway,
                          svr_port_pair_of(&way.replies));
        svr_move_open_pinhole(router, server);
    } else {
        svr_side_set_lan(router, server, &way.replies, SVR_ORIGIN_ANY);
    }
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
    if (!nullable_string_is_equal(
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
    return info->reason == SVR_UPCALL_OVERSIZE
               ? svr_hold_oversize(router, svr_side_opposite(side), upcall)
           : info->reason == SVR_UPCALL_COOKIE
               ? svr_hold_cookie(router, svr_side_opposite(side), upcall)
               : svr_hold_forward(router, session, upcall, 0);
}
