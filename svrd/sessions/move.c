/* SPDX-License-Identifier: Apache-2.0 */

/* A move is made before anything is broken, so it loses no packet that the old
 * pathway would have carried, and does no harm if the peer's svrd is away.
 *
 *          ingress                                        egress
 *     listens on |- - - - pinhole request, over BFD - - ->| if it is behind
 *     both       |<- - - - - - keep-alive - - - - - - - - | a NAT
 *                |------ flow moved, on the new ports --->| sends on new,
 *  sends on new  |<----- its own metadata ----------------| listens on both
 *
 * Each end closes the old ports 5 seconds later.  The ports that a session
 * does not send on are its side's "alias".
 *
 * Only the ingress moves a session, so two moves cannot cross.  An egress that
 * wants one asks over BFD.  A middle router is the egress of one hop and the
 * ingress of the next.
 *
 * If no pathway of the peer works, the session moves to another peer that its
 * service is routed to, which opens it as it would a new one. */

#include <config.h>
#include "svrd/sessions/move.h"

#include "random.h"
#include "svrd/peers/bfd-tx.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/selection.h"
#include "svrd/policy/admission.h"
#include "svrd/policy/policy.h"
#include "svrd/policy/routing.h"
#include "svrd/router.h"
#include "svrd/sessions/control.h"
#include "svrd/sessions/dialect.h"
#include "svrd/sessions/handshake.h"
#include "svrd/sessions/recovery.h"
#include "svrd/sessions/rekey.h"
#include "svrd/sessions/transit.h"

/* An egress first gives the ingress this long to see the same trouble. */
#define EGRESS_PATIENCE_MSEC 1000

/* A session that left for a limit of its egress does not move back for this
 * long. */
#define PIN_SECONDS 60

static const struct svr_limits *
limits_of(const struct svr_router *router, const struct svr_side *side)
{
    const struct svr_service *service =
        svr_policy_service(router->policy, svr_side_session(side)->service);

    return service ? &service->limits : NULL;
}

static struct svr_pathway *
better_pathway(const struct svr_router *router, const struct svr_side *side)
{
    return svr_selection_better(router, side->pathway, limits_of(router, side),
                                svr_side_is_ingress(side)
                                    && router->now.msec / 1000
                                           >= side->pinned_until);
}

static struct svr_pathway *
pathway_to_other_peer(struct svr_router *router, const struct svr_side *side)
{
    const struct svr_session *session = svr_side_session(side);
    const struct svr_pathway *back = session->sides[SVR_CLIENT].pathway;
    const struct svr_service *service =
        svr_policy_service(router->policy, session->service);

    if (!service || !svr_side_is_ingress(side)) {
        return NULL;
    }

    const struct svr_routes routes =
        svr_routing_find(router, service, session->tenant, &session->context);
    struct svr_pathway *pathway =
        svr_admission_pathway(router, service, &routes, side->pathway->peer,
                              back ? back->peer : NULL);

    if (!pathway
        && svr_dialect_bars_route(router, service, &routes,
                                  side->pathway->peer)) {
        svr_router_drop(router, SVR_DROP_dialect_mismatch, &session->context,
                        1);
    }
    return pathway && pathway->peer->is_reached
                   && svr_rekey_can_go_to(side, pathway->peer)
               ? pathway
               : NULL;
}

static struct svr_pathway *
find_target(struct svr_router *router, const struct svr_side *side)
{
    struct svr_pathway *elsewhere = side->pathway->peer->is_lost
                                        ? pathway_to_other_peer(router, side)
                                        : NULL;

    return elsewhere ? elsewhere : better_pathway(router, side);
}

static bool
works(const struct svr_router *router, const struct svr_pathway *pathway)
{
    return svr_selection_grade(router, pathway, NULL) < SVR_GRADE_DOWN;
}

/* Pinholes. */

/* Returns true if the ports are also worth trying as they are.  A NAT that
 * forwards all ports needs no pinhole, and one from there could not get past a
 * NAT of ours. */
static bool
ask_for_pinhole(struct svr_router *router, const struct svr_side *side,
                struct svr_pathway *pathway, struct svr_port_pair ports,
                unsigned int n)
{
    const struct svr_session_request request = {
        .uuid = svr_side_session(side)->uuid,
        .ports = ports,
        .repeated = n > 2};

    svr_bfd_send_request(router, pathway, &request);
    return pathway->local_nat || n > 1;
}

void
svr_move_open_pinhole(struct svr_router *router, struct svr_side *side)
{
    if (svr_pathway_needs_pinhole(side->pathway)) {
        side->awaits_pinhole = true;
        svr_task_start(router, side, SVR_TASK_PINHOLE);
    }
}

bool
svr_move_try_pinhole(struct svr_router *router, struct svr_side *side,
                     unsigned int n)
{
    if (side->awaits_pinhole
        && ask_for_pinhole(router, side, side->pathway, side->ports, n)) {
        svr_handshake_announce(router, side);
    }
    return side->awaits_pinhole;
}

static void
open_pinhole(struct svr_router *router, const struct svr_pathway *pathway,
             const struct svr_session_request *request)
{
    const struct svr_port_range *range = &pathway->config.ports;
    const struct svr_port_pair ours = {request->ports.dst, request->ports.src};
    const struct svr_tuple tuple =
        svr_pathway_tuple(pathway, ours, IPPROTO_UDP);

    if (svr_peer_has(pathway->peer, SVR_EXT_PINHOLE) && ours.src >= range->min
        && ours.src <= range->max) {
        svr_control_reply(router, pathway, &tuple, &request->uuid,
                          SVR_CONTROL_KEEP_ALIVE);
    }
}

/* The ingress. */

static bool
take_alias(struct svr_router *router, struct svr_side *side,
           struct svr_pathway *target, bool as_udp)
{
    const struct svr_session *session = svr_side_session(side);
    struct svr_tuple tuple;

    as_udp |= !svr_tcp_probe_admits_move(target);
    if (!svr_pathway_take_ports(router, target,
                                as_udp ? IPPROTO_UDP : session->context.proto,
                                &tuple)) {
        svr_router_drop(router, SVR_DROP_no_ports, &session->context, 0);
        return false;
    }
    svr_task_stop(router, side, SVR_TASK_LINGER);
    svr_side_set_alias(router, side, &tuple, target, svr_port_pair_of(&tuple));
    svr_key_replace(router, &side->alias->tx_key,
                    svr_dialect_next_key(router, side, target->peer));
    return true;
}

static void
start_move(struct svr_router *router, struct svr_side *side,
           struct svr_pathway *target, bool as_udp)
{
    if (as_udp) {
        svr_tcp_probe_note_fallback(router, side->pathway);
    }
    if (take_alias(router, side, target, as_udp)) {
        svr_task_stop(router, side, SVR_TASK_ANNOUNCE);
        side->alias->awaits_pinhole = svr_pathway_needs_pinhole(target);
        svr_session_update(router, svr_side_session(side));
        svr_task_start(router, side, SVR_TASK_MOVE);
    }
}

/* If all of a peer's pathways have been down since, the first to fail said
 * nothing about which is better. */
static bool
has_lost_its_cause(const struct svr_router *router,
                   const struct svr_side *side)
{
    const struct svr_pathway *target = side->alias->pathway;

    return !works(router, target)
           || (target != side->pathway && target->peer == side->pathway->peer
               && router->now.msec < target->peer->settled_at);
}

bool
svr_move_try(struct svr_router *router, struct svr_side *side, unsigned int n)
{
    struct svr_alias *alias = side->alias;

    if (!alias || !alias->pathway->peer
        || (n > 1 && has_lost_its_cause(router, side))) {
        return false;
    }
    if (n == 3) {
        svr_probe_suspect(router, alias->pathway);
    }
    if (!alias->awaits_pinhole
        || ask_for_pinhole(router, side, alias->pathway, alias->ports, n)) {
        svr_handshake_announce_move(router, side, alias);
    }
    return true;
}

void
svr_move_give_up(struct svr_router *router, struct svr_side *side)
{
    if (side->alias) {
        svr_side_drop_alias(router, side);
        svr_session_update(router, svr_side_session(side));
    }
}

/* A former middle router could otherwise take the session back from the
 * egress, with a move of its own. */
static void
say_farewell(struct svr_router *router, const struct svr_side *side)
{
    if (svr_side_is_ingress(side) && svr_side_alias_is_foreign(side)) {
        svr_control_end_session(router, side->alias->pathway,
                                &side->alias->tuple,
                                &svr_side_session(side)->uuid);
    }
}

void
svr_move_stop_lingering(struct svr_router *router, struct svr_side *side)
{
    say_farewell(router, side);
    svr_move_give_up(router, side);
}

void
svr_move_leave_former_peer(struct svr_router *router, struct svr_side *side)
{
    if (svr_side_alias_is_foreign(side)
        && svr_task_stop(router, side, SVR_TASK_LINGER)) {
        say_farewell(router, side);
        svr_side_drop_alias(router, side);
    }
}

void
svr_move_rebind_alias(struct svr_router *router, struct svr_side *side,
                      const struct svr_tuple *tuple)
{
    bool was_waiting = side->alias->awaits_pinhole;

    side->alias->awaits_pinhole = false;
    if (svr_side_rebind_alias(router, side, tuple)) {
        svr_session_update(router, svr_side_session(side));
    } else if (!was_waiting) {
        return;
    }
    svr_task_start(router, side, SVR_TASK_MOVE);
}

/* Both ends.  The caller updates the datapath. */

static void
switch_to_alias(struct svr_router *router, struct svr_side *side)
{
    svr_side_swap_alias(router, side);
    svr_recovery_excuse_silence(side);
    svr_task_stop(router, side, SVR_TASK_MOVE);
    svr_task_stop(router, side, SVR_TASK_REQUEST);
    svr_task_start(router, side, SVR_TASK_LINGER);
}

void
svr_move_complete(struct svr_router *router, struct svr_side *side)
{
    switch_to_alias(router, side);
    if (svr_side_alias_is_foreign(side)) {
        svr_task_stop(router, side, SVR_TASK_CHECK);

        /* Our key may have changed since the move was announced. */
        if (svr_side_is_ingress(side)) {
            svr_handshake_insist(side);
        } else {
            svr_side_session(side)->has_ticket = false;
        }
    }
    svr_side_session(side)->n_moves++;
    router->counts.n[SVR_COUNT_sessions_moved]++;
}

void
svr_move_follow(struct svr_router *router, struct svr_side *side,
                const struct svr_tuple *tuple, struct svr_pathway *pathway)
{
    const struct svr_port_pair none = {0, 0};

    if (!svr_side_has_port(side, pathway, tuple)) {
        svr_side_set_alias(router, side, tuple, pathway, none);
        svr_move_complete(router, side);
    } else if (side->awaits_pinhole
               || svr_task_is_running(side, SVR_TASK_MOVE)) {
        svr_side_rebind(router, side, tuple);
    } else {
        /* Only a NAT has moved it, so the ports are still the side's. */
        struct svr_port_pair ports = side->ports;

        side->ports = none;
        svr_side_set_alias(router, side, tuple, pathway, ports);
        switch_to_alias(router, side);
    }
}

void
svr_move_unasked(struct svr_router *router, struct svr_side *side)
{
    struct svr_pathway *target = better_pathway(router, side);

    if (target && !target->remote_nat
        && take_alias(router, side, target,
                      side->tuple.proto == IPPROTO_UDP)) {
        svr_move_complete(router, side);
    }
}

/* The egress. */

bool
svr_move_try_request(struct svr_router *router, struct svr_side *side,
                     unsigned int n)
{
    struct svr_pathway *target = better_pathway(router, side);
    const struct svr_session_request request = {
        .uuid = svr_side_session(side)->uuid,
        .as_udp = side->errand->as_udp,
        .repeated = n > 2,
        .missed_limit =
            svr_selection_grade(router, side->pathway, limits_of(router, side))
            == SVR_GRADE_POOR,
    };

    if (!target && side->errand->anew && works(router, side->pathway)) {
        target = side->pathway;
    }
    if (target) {
        svr_bfd_send_request(router, target, &request);
    }
    return target != NULL;
}

static void
start_request(struct svr_router *router, struct svr_side *side, bool anew,
              bool as_udp)
{
    if (svr_peer_has(side->pathway->peer, SVR_EXT_AUTHENTICATED_BFD)) {
        struct svr_errand *errand = svr_errand_get(router, side);

        errand->anew = anew;
        errand->as_udp = as_udp;
        svr_task_start(router, side, SVR_TASK_REQUEST);
    }
}

/* It is refused if it would only make us move the session again. */
static void
grant_request(struct svr_router *router, struct svr_side *side,
              struct svr_pathway *target,
              const struct svr_session_request *request)
{
    const struct svr_limits *limits = limits_of(router, side);
    enum svr_grade grade = svr_selection_grade(router, target, limits);
    bool just_done =
        target == side->pathway && svr_task_is_running(side, SVR_TASK_LINGER);

    if (!just_done && !svr_task_is_running(side, SVR_TASK_MOVE)
        && grade < SVR_GRADE_DOWN
        && grade <= MAX(svr_selection_grade(router, side->pathway, limits),
                        SVR_GRADE_MARGINAL)) {
        if (request->missed_limit) {
            side->pinned_until = router->now.msec / 1000 + PIN_SECONDS;
        }
        start_move(router, side, target, request->as_udp);
    }
}

/* The asker's health checks may be lost at a NAT that has forgotten the
 * session too.  This opens other ports, on which it can restore it. */
static void
disown_request(struct svr_router *router, const struct svr_pathway *pathway,
               const struct svr_session_request *request)
{
    const struct svr_tuple tuple = svr_pathway_tuple(
        pathway, svr_port_pool_any(pathway->ports, random_uint32()),
        IPPROTO_UDP);

    if (svr_pathway_may_use_new_ports(pathway)
        && !svr_side_by_tuple(router, &tuple)) {
        svr_control_reply(router, pathway, &tuple, &request->uuid,
                          SVR_CONTROL_DELETE_SESSION);
    }
}

void
svr_move_receive_request(struct svr_router *router,
                         struct svr_pathway *pathway,
                         const struct svr_session_request *request)
{
    if (request->repeated) {
        svr_probe_suspect(router, pathway);
    }
    if (request->ports.src) {
        open_pinhole(router, pathway, request);
        return;
    }

    struct svr_session *session = svr_admission_refresh(
        router, svr_session_by_uuid(router, &request->uuid));
    struct svr_side *side = session ? &session->sides[SVR_SERVER] : NULL;

    if (side && side->pathway && side->pathway->peer == pathway->peer) {
        if (session->installed) {
            grant_request(router, side, pathway, request);
        }
    } else if (!side || !side->alias) {
        disown_request(router, pathway, request);
    }
}

/* Deciding. */

static bool
is_moving(const struct svr_side *side)
{
    return svr_task_is_running(side, SVR_TASK_MOVE)
           || svr_task_is_running(side, SVR_TASK_REQUEST);
}

void
svr_move_anew(struct svr_router *router, struct svr_side *side, bool as_udp)
{
    if (is_moving(side)) {
        return;
    }
    if (!svr_side_is_ingress(side)) {
        start_request(router, side, true, as_udp);
        return;
    }

    struct svr_pathway *target = find_target(router, side);
    if (target
        || (side->pathway->hop && svr_keys_are_ready(side->pathway->peer))) {
        start_move(router, side, target ? target : side->pathway, as_udp);
    }
}

bool
svr_move_elsewhere(struct svr_router *router, struct svr_side *side)
{
    struct svr_pathway *target = pathway_to_other_peer(router, side);

    if (target && svr_side_session(side)->installed
        && !(svr_task_is_running(side, SVR_TASK_MOVE)
             && svr_side_alias_is_foreign(side))) {
        start_move(router, side, target, false);
    }
    return target != NULL;
}

/* Keeps the ports, so both ends can do it by themselves.  A health check then
 * shows any NAT, and the peer, what the ports have become. */
static void
follow_addresses(struct svr_router *router, struct svr_side *side)
{
    const struct svr_pathway *pathway = side->pathway;
    struct svr_tuple tuple = side->tuple;

    tuple.src = pathway->remote;
    tuple.dst = pathway->local;
    side->binding = pathway->binding;

    const struct svr_side *holder = svr_side_by_tuple(router, &tuple);
    if (!holder) {
        svr_side_rebind(router, side, &tuple);
    }
    if (svr_side_update_hop(router, side) || !holder) {
        svr_session_update(router, svr_side_session(side));
    }
    if (pathway->peer->config.bfd) {
        svr_task_start(router, side, SVR_TASK_CHECK);
    }
}

/* A move is left to finish, unless it leads somewhere worse. */
static bool
is_moving_well(const struct svr_router *router, const struct svr_side *side,
               const struct svr_pathway *target)
{
    const struct svr_limits *limits = limits_of(router, side);

    return is_moving(side)
           && (!target || !svr_task_is_running(side, SVR_TASK_MOVE)
               || !side->alias
               || svr_selection_grade(router, side->alias->pathway, limits)
                      <= svr_selection_grade(router, target, limits));
}

bool
svr_move_review(struct svr_router *router, struct svr_side *side, bool in_use)
{
    const struct svr_pathway *pathway = side->pathway;
    struct svr_pathway *target = find_target(router, side);
    bool usable = works(router, pathway);
    bool needs_udp = usable && side->tuple.proto == IPPROTO_TCP
                     && svr_pathway_needs_udp(pathway);
    bool leaves =
        target || needs_udp || (usable && svr_tcp_probe_wants_move(side));

    if (!svr_side_session(side)->installed || svr_transit_review(router, side)
        || is_moving_well(router, side, target)) {
        return true;
    }
    if (!target && svr_side_is_ingress(side)) {
        svr_transit_report_dead_end(router, svr_side_session(side));
    }
    if (svr_recovery_is_due(side) && (usable || target)) {
        svr_recovery_start(router, side, leaves);
    } else if (side->binding != pathway->binding && usable && !leaves) {
        follow_addresses(router, side);
    }

    if (leaves && svr_side_is_ingress(side)) {
        start_move(router, side, target ? target : side->pathway, false);
    } else if (leaves && !svr_recovery_is_running(side)
               && (in_use
                   || router->now.msec - pathway->review.since
                          >= EGRESS_PATIENCE_MSEC)) {
        start_request(router, side, needs_udp, needs_udp);
    }
    return leaves;
}
