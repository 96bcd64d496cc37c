/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/from-datapath.h"

#include "dpif-svr/client.h"
#include "dpif-svr/tag.h"
#include "svrd/multicast/streams.h"
#include "svrd/peers/bfd-tx.h"
#include "svrd/peers/legacy.h"
#include "svrd/peers/pathway.h"
#include "svrd/policy/admission.h"
#include "svrd/router.h"
#include "svrd/sessions/control.h"
#include "svrd/sessions/from-lan.h"
#include "svrd/sessions/from-peer.h"
#include "svrd/sessions/handshake.h"
#include "svrd/sessions/icmp.h"
#include "svrd/sessions/move.h"
#include "svrd/sessions/recovery.h"
#include "svrd/sessions/takeover.h"
#include "svrd/tier/tier.h"

#define MAX_MESSAGES 1024 /* In one run, so that no other work starves. */

static enum svr_counter
make_way_for_fragments(struct svr_router *router,
                       const struct svr_upcall *upcall)
{
    const struct svr_side *lan =
        svr_admission_find(router, &upcall->info->tuple);

    if (!lan) {
        return SVR_DROP_no_session;
    }
    svr_lease_suspend(router, svr_side_opposite(lan));
    return svr_hold_cookie(router, svr_side_opposite(lan), upcall);
}

/* Whether the headers and the payload that it speaks of are in its frame. */
static bool
is_whole(const struct svr_upcall *upcall)
{
    const struct svr_msg_upcall *info = upcall->info;
    const size_t l4_ofs = ETH_HEADER_LEN + svr_ip_header_len(&info->tuple.src);
    const bool is_tcp = info->tuple.proto == IPPROTO_TCP || info->tcp_flags;

    return info->payload_ofs + info->payload_len <= upcall->frame_len
           && (info->reason == SVR_UPCALL_MEMBERSHIP
               || (info->payload_ofs >= l4_ofs
                   && info->payload_ofs <= l4_ofs + SVR_TCP_HEADER_MAX
                   && l4_ofs + (is_tcp ? TCP_HEADER_LEN : UDP_HEADER_LEN)
                          <= upcall->frame_len));
}

/* Otherwise a LAN could be taken for a peer, or a peer for a LAN. */
static bool
tuple_suits_reason(const struct svr_msg_upcall *info)
{
    const struct svr_tuple *t = &info->tuple;

    return svr_addr_is_ipv4(&t->src) == svr_addr_is_ipv4(&t->dst)
           && (t->zone == SVR_ZONE_WAN ? info->reason >= SVR_UPCALL_METADATA
                                       : info->reason != SVR_UPCALL_METADATA);
}

static void
handle_upcall(struct svr_router *router, const struct svr_msg *msg)
{
    const struct svr_msg_upcall *info = svr_msg_body(msg);
    const struct svr_upcall upcall = {info, (const uint8_t *) (info + 1),
                                      msg->len - sizeof *info};
    enum svr_counter verdict;

    if (!is_whole(&upcall) || !tuple_suits_reason(info)) {
        verdict = SVR_DROP_malformed;
    } else if (info->reason == SVR_UPCALL_ANSWER) {
        verdict = svr_ping_take_answer(router, &upcall);
    } else if (svr_upcall_is_multicast(info)) {
        verdict = svr_multicast_take_upcall(router, &upcall);
    } else if (info->reason == SVR_UPCALL_METADATA) {
        verdict = svr_from_peer(router, &upcall);
    } else if (info->reason >= SVR_UPCALL_ICMP_ERROR) {
        verdict = svr_icmp_from_datapath(router, &upcall);
    } else if (info->reason == SVR_UPCALL_FRAGMENTS) {
        verdict = make_way_for_fragments(router, &upcall);
    } else {
        verdict = svr_from_lan(router, &upcall);
    }
    if (verdict) {
        svr_router_drop(router, verdict, &info->tuple, 1);
    }
}

static void
send_keep_alive(struct svr_router *router, const struct svr_side *side)
{
    svr_control_reply(router, side->pathway, &side->tuple,
                      &svr_side_session(side)->uuid, SVR_CONTROL_KEEP_ALIVE);
}

static void
handle_report(struct svr_router *router, struct svr_side *side,
              const struct svr_msg_report *report)
{
    switch ((enum svr_report_kind) report->kind) {
    case SVR_REPORT_SILENCE:
        svr_recovery_note_silence(router, side, report->count);
        break;
    case SVR_REPORT_IDLE:
        send_keep_alive(router, side);
        break;
    case SVR_REPORT_BUSY:
        svr_markers_busy(router, side);
        break;
    case SVR_REPORT_STRANDED:
        /* Otherwise it waits for its pathway's review. */
        if (!svr_errands_are_swamped(&router->errands)) {
            svr_move_review(router, side, true);
        }
        break;
    case SVR_REPORT_TALLY:
        svr_markers_tally(side, report->count);
        break;
    case SVR_REPORT_HELLO:
        svr_circuit_take_hello(router, svr_side_opposite(side));
        break;
    case SVR_REPORT_ESTABLISHED:
        svr_accounts_note_established(svr_side_session(side));
        break;
    }
}

static void
handle_session_event(struct svr_router *router, const struct svr_msg *msg)
{
    const uint64_t *id = svr_msg_body(msg);
    struct svr_session *session = svr_session_by_id(router, *id);

    if (!session) {
        return;
    }
    if (msg->type == SVR_MSG_EXPIRED) {
        svr_session_destroy(router, session);
    } else if (!svr_admission_refresh(router, session)) {
        return;
    } else if (msg->type == SVR_MSG_LOAD) {
        svr_tier_take_load(router, session, svr_msg_body(msg));
    } else {
        const struct svr_msg_report *report = svr_msg_body(msg);
        struct svr_side *side = &session->sides[report->side != 0];

        if (msg->type == SVR_MSG_HANDSHAKE_DONE) {
            svr_handshake_note_done(router, side);
        } else if (side->pathway || report->kind == SVR_REPORT_ESTABLISHED) {
            handle_report(router, side, report);
        }
    }
}

static void
handle_legacy(struct svr_router *router, const struct svr_msg *msg)
{
    const struct svr_msg_legacy *legacy = svr_msg_body(msg);

    svr_takeover_adopt(router, legacy, (const uint8_t *) (legacy + 1),
                       msg->len - sizeof *legacy);
}

static void
end_takeover(struct svr_router *router)
{
    struct svr_pathway *pathway;
    const struct shash_node *node;

    svr_sessions_find_free_slots(&router->sessions);
    router->taking_over = false;
    SHASH_FOR_EACH (node, &router->peers) {
        svr_legacy_release(router, node->data);
    }
    HMAP_FOR_EACH (pathway, node, &router->pathways) {
        svr_bfd_send_soon(router, pathway);
    }
}

static void
handle_stats(struct svr_router *router, const struct svr_msg *msg)
{
    const struct svr_msg_stats *reply = svr_msg_body(msg);
    const struct svr_session_stats *stats = (const void *) (reply + 1);

    if (router->stats_cb) {
        router->stats_cb(router->stats_aux, reply, stats,
                         (msg->len - sizeof *reply) / sizeof *stats);
    }
}

static void
handle_alarm(struct svr_router *router, const struct svr_msg_alarm *alarm)
{
    if (alarm->counter >= SVR_FIRST_COUNTER
        && alarm->counter < SVR_N_COUNTERS) {
        svr_event_drop(router, alarm->counter, &alarm->tuple);
    }
}

static void
handle_message(struct svr_router *router, const struct svr_msg *msg)
{
    switch (msg->type) {
    case SVR_MSG_UPCALL:
        handle_upcall(router, msg);
        break;
    case SVR_MSG_EXPIRED:
    case SVR_MSG_HANDSHAKE_DONE:
    case SVR_MSG_REPORT:
    case SVR_MSG_LOAD:
        handle_session_event(router, msg);
        break;
    case SVR_MSG_FENCE_REPLY:
        svr_leases_take_fence(router, svr_msg_body(msg));
        break;
    case SVR_MSG_LEGACY:
        handle_legacy(router, msg);
        break;
    case SVR_MSG_NOTE:
        svr_legacy_read(router, svr_msg_body(msg), msg->len);
        break;
    case SVR_MSG_LEGACY_END:
        end_takeover(router);
        break;
    case SVR_MSG_STATS_REPLY:
        handle_stats(router, msg);
        break;
    case SVR_MSG_ALARM:
        handle_alarm(router, svr_msg_body(msg));
        break;
    case SVR_MSG_FAN_STATS:
        svr_streams_take_stats(router, svr_msg_body(msg),
                               msg->len / sizeof(struct svr_fan_stats));
        break;
    default:
        break;
    }
}

void
svr_from_datapath(struct svr_router *router)
{
    const struct svr_msg *msg;

    for (int i = 0;
         i < MAX_MESSAGES && (msg = svr_client_recv(router->datapath)); i++) {
        handle_message(router, msg);
    }
}
