/* SPDX-License-Identifier: Apache-2.0 */

/* A peer that stays silent while we send gets a health check.  Then:
 *
 *   It has the session.   Nothing is wrong, unless TCP is stuck.  Then a
 *                         firewall may have forgotten it, and it moves to UDP.
 *   An egress has not.    It asks for metadata, and the ingress announces it.
 *   An ingress has not.   It says to delete the session.  An egress with a
 *                         ticket (see ticket.h) restores it there instead.
 *   There is no answer.   A middlebox has forgotten it, and it takes new
 *                         ports.  A probe tells if the pathway is blocked. */

#include <config.h>
#include "svrd/sessions/recovery.h"

#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/selection.h"
#include "svrd/policy/admission.h"
#include "svrd/policy/nat.h"
#include "svrd/router.h"
#include "svrd/sessions/control.h"
#include "svrd/sessions/dialect.h"
#include "svrd/sessions/handshake.h"
#include "svrd/sessions/move.h"
#include "svrd/sessions/transit.h"

#define CHECKS_BEFORE_PROBE 3
#define RESTORES_MAX 2

static bool
expects_answers(const struct svr_side *side)
{
    return side->pathway->bfd.state == SVR_BFD_UP
           && svr_peer_dialect(side->pathway->peer)->has_health_check
           && !svr_selection_clocks_differ(side->pathway->peer);
}

static void
send_check(struct svr_router *router, const struct svr_side *side)
{
    struct svr_control_message m;

    if (svr_control_begin(router, side, SVR_CONTROL_KEEP_ALIVE, &m)) {
        svr_control_add_health_check(&m);
        svr_control_send(router, &m);
    }
}

/* For want of a health check.  An egress that has lost the session gets it
 * back, and any other merely answers. */
static void
repeat_metadata(struct svr_router *router, struct svr_side *side)
{
    if (svr_side_is_ingress(side) && !side->sending) {
        side->sending = true;
        svr_session_update(router, svr_side_session(side));
        svr_handshake_announce(router, side);
    }
}

/* Without BFD, no answer may only mean that the peer's svrd is away.  UDP is
 * often one-way, which is no reason to end its lease. */
void
svr_recovery_note_silence(struct svr_router *router, struct svr_side *side,
                          uint32_t n_seconds)
{
    if (!svr_peer_dialect(side->pathway->peer)->has_health_check) {
        repeat_metadata(router, side);
    } else if (!side->pathway->peer->config.bfd) {
        if (!side->sending) {
            send_check(router, side);
        }
    } else if (expects_answers(side)
               && !(side->tuple.proto == IPPROTO_UDP
                    && svr_lease_inquire(router, side))) {
        if (svr_side_session(side)->context.proto == IPPROTO_TCP) {
            svr_pathway_recheck_mtu(router, side->pathway);
        }
        if (side->tuple.proto == IPPROTO_TCP) {
            svr_tcp_probe_suspect(router, side->pathway);
        }
        svr_errand_get(router, side)->tcp_stuck =
            side->tuple.proto == IPPROTO_TCP
            && n_seconds >= SVR_TCP_SILENT_SWEEPS;
        if (!svr_task_is_running(side, SVR_TASK_CHECK)) {
            svr_task_start(router, side, SVR_TASK_CHECK);
        }
    }
}

void
svr_recovery_ask(struct svr_router *router, struct svr_side *side)
{
    if (svr_peer_dialect(side->pathway->peer)->has_health_check
        && !svr_task_is_running(side, SVR_TASK_CHECK)
        && !svr_recovery_is_running(side)) {
        svr_task_start(router, side, SVR_TASK_CHECK);
    }
}

bool
svr_recovery_try_check(struct svr_router *router, struct svr_side *side,
                       unsigned int n)
{
    if (n == CHECKS_BEFORE_PROBE) {
        svr_probe_suspect(router, side->pathway);
    }
    send_check(router, side);
    return expects_answers(side);
}

void
svr_recovery_give_up_check(struct svr_router *router, struct svr_side *side)
{
    if (expects_answers(side)) {
        svr_move_anew(router, side, false);
    }
}

void
svr_recovery_excuse_silence(struct svr_side *side)
{
    if (side->errand) {
        side->errand->tcp_stuck = false;
    }
}

bool
svr_recovery_is_due(const struct svr_side *side)
{
    return side->tx_key->era != side->pathway->peer->keys.era;
}

static bool
can_restore(const struct svr_side *side)
{
    return !svr_side_is_ingress(side) && svr_side_session(side)->has_ticket
           && !svr_transit_is_mute(side);
}

/* A move announces the session too, and must not be undone on old ports. */
void
svr_recovery_start(struct svr_router *router, struct svr_side *side,
                   bool moving)
{
    struct svr_session *session = svr_side_session(side);
    struct svr_key *key =
        svr_dialect_next_key(router, side, side->pathway->peer);
    bool restores = can_restore(side);

    svr_recovery_excuse_silence(side);
    if (restores) {
        svr_move_unasked(router, side);
    } else {
        side->sending = true;
        side->insists |= session->transit && svr_side_is_ingress(side);
    }
    svr_key_replace(router, &side->tx_key, key);

    /* The peer will draw a new key, which the old would decrypt to noise. */
    if (side->payload) {
        struct svr_payload_keys *keys = &side->payload->keys;

        keys->has_rx = keys->has_former_rx = keys->rx_is_clear = false;
    }
    svr_session_update(router, session);

    if (restores) {
        svr_task_start(router, side, SVR_TASK_RESTORE);
    } else if (svr_side_is_ingress(side) && side->confirmed && !moving) {
        svr_task_start(router, side, SVR_TASK_ANNOUNCE);
    }
}

bool
svr_recovery_try_announce(struct svr_router *router, struct svr_side *side,
                          unsigned int n OVS_UNUSED)
{
    svr_handshake_announce_move(router, side, NULL);
    return true;
}

bool
svr_recovery_try_restore(struct svr_router *router, struct svr_side *side,
                         unsigned int n OVS_UNUSED)
{
    svr_handshake_announce_restore(router, side);
    return true;
}

bool
svr_recovery_is_running(const struct svr_side *side)
{
    return svr_task_is_running(side, SVR_TASK_ANNOUNCE)
           || svr_task_is_running(side, SVR_TASK_RESTORE);
}

/* That a middle router has the session does not show that the ingress has. */
static void
pass_on_check(struct svr_router *router, const struct svr_side *side,
              const struct svr_attrs *attrs)
{
    if (svr_side_session(side)->transit && svr_side_is_ingress(side)
        && svr_attrs_has(attrs, SVR_ATTR_HEALTH_CHECK)) {
        svr_recovery_ask(router, svr_side_opposite(side));
    }
}

/* A middle router takes a session back only from the router before it, which
 * may have lost it too.  Our LAN's packets would then go into it for ever,
 * instead of opening another.  Only a translation is worth waiting for. */
static bool
is_past_restoring(const struct svr_side *side)
{
    const struct svr_session *session = svr_side_session(side);

    return side->n_restores >= RESTORES_MAX && !svr_recovery_is_running(side)
           && !session->transit && !svr_nat_translates(session);
}

/* The peer has no such session on these ports. */
static void
start_for_peer(struct svr_router *router, struct svr_side *side)
{
    const bool moving = svr_task_is_running(side, SVR_TASK_MOVE);

    side->n_restores += side->n_restores < RESTORES_MAX && can_restore(side);
    svr_recovery_start(router, side, moving);

    /* It may have it on others, and take our first packets for a loop. */
    if (svr_side_is_ingress(side) && !side->confirmed && !moving
        && side->pathway->peer->extensions) {
        svr_handshake_announce_move(router, side, NULL);
    }
}

bool
svr_recovery_receive(struct svr_router *router, struct svr_side *side,
                     const struct svr_attrs *attrs)
{
    bool deletes = svr_attrs_have_control(attrs, SVR_CONTROL_DELETE_SESSION);

    /* The peer's own check may have crossed ours, and is no answer to it. */
    bool was_stuck = !svr_attrs_have_control(attrs, SVR_CONTROL_KEEP_ALIVE)
                     && svr_task_stop(router, side, SVR_TASK_CHECK)
                     && side->errand->tcp_stuck;

    if (svr_attrs_have_control(attrs, SVR_CONTROL_REFUSED)
        || (deletes && (!can_restore(side) || is_past_restoring(side)))) {
        return false;
    }
    if (svr_attrs_have_control(attrs, SVR_CONTROL_NO_WAY_ON)
        && svr_side_is_ingress(side)) {
        svr_admission_note_dead_end(router, side);
        if (!svr_move_elsewhere(router, side)) {
            svr_transit_report_no_way_on(router, svr_side_session(side));
        }
    }

    pass_on_check(router, side, attrs);
    if (svr_handshake_has_context(side, attrs)) {
        side->n_restores = 0;
    }

    /* A move can slip past its pathway's review, or bring back an old key. */
    if (svr_recovery_is_due(side)) {
        side->pathway->review.unfinished = true;
        svr_selection_regrade(router, side->pathway->peer);
    }

    if (deletes
        || svr_attrs_have_control(attrs, SVR_CONTROL_ENABLE_METADATA)) {
        if (!svr_recovery_is_running(side)) {
            start_for_peer(router, side);
        }
    } else if (svr_handshake_has_context(side, attrs)
               && svr_recovery_is_running(side)) {
        svr_task_stop(router, side, SVR_TASK_ANNOUNCE);
        svr_task_stop(router, side, SVR_TASK_RESTORE);
        router->counts.n[SVR_COUNT_sessions_recovered]++;
    }

    /* A server that is slow to accept is no sign of a firewall. */
    if (was_stuck
        && svr_peer_has(side->pathway->peer, SVR_EXT_AUTHENTICATED_BFD)
        && svr_attrs_have_control(attrs, side->confirmed
                                             ? SVR_CONTROL_SESSION_EXISTS
                                             : SVR_CONTROL_ENABLE_METADATA)) {
        svr_recovery_excuse_silence(side);
        svr_move_anew(router, side, true);
    }
    return true;
}
