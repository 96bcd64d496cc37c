/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/pass.h"

#define QUOTE_MAX 256 /* Of the payload, for an ICMP error. */

#define ALARM_MSEC 1000

static void
raise_alarm(struct svr_pass *pass, size_t i, enum svr_counter counter)
{
    struct svr_msg_alarm msg;

    pass->worker->next_alarm[counter] = pass->now.msec + ALARM_MSEC;
    msg.tuple = pass->packets[i].tuple;
    msg.counter = counter;
    svr_pass_tell(pass, SVR_MSG_ALARM, &msg, sizeof msg);
}

/* Counts packet 'i' and frees it. */
void
svr_pass_finish(struct svr_pass *pass, size_t i, enum svr_counter counter)
{
    if (svr_counter_is_alarming(counter)
        && pass->now.msec >= pass->worker->next_alarm[counter]) {
        raise_alarm(pass, i, counter);
    }
    svr_worker_count(pass->worker, counter, 1);
    dp_packet_delete(pass->packets[i].buffer);
    pass->live &= ~BIT(i);
}

/* Queues a message for svrd, if there is room. */
bool
svr_pass_tell(struct svr_pass *pass, enum svr_msg_type type, const void *body,
              size_t len)
{
    pass->upcalled = true;
    return svr_msg_ring_push(&pass->worker->upcalls, type, body, len, "", 0);
}

static bool
push_upcall(struct svr_pass *pass, size_t i, enum svr_upcall_reason reason,
            size_t payload_len, size_t max_l4_len)
{
    const struct svr_packet *p = &pass->packets[i];
    struct svr_flow *flow =
        p->flow ? p->flow
                : svr_table_controlled_flow(pass->worker->table, &p->tuple);
    struct svr_msg_upcall msg;

    memset(&msg, 0, sizeof msg);
    if (flow) {
        uint64_t n_received;

        atomic_read_relaxed(&flow->activity->packets, &n_received);
        msg.session_id = flow->entry->id;
        msg.n_received = n_received;
    }
    msg.tuple = p->tuple;
    msg.origin = p->origin;
    msg.payload_ofs = svr_packet_l4_ofs(p) + p->header_len;
    msg.payload_len = payload_len;
    msg.signature_len = reason == SVR_UPCALL_METADATA ? p->signature_len : 0;
    msg.tcp_flags = p->tcp_flags;
    msg.reason = reason;
    msg.whole = svr_pass_whole(pass, i);
    msg.l4_len = svr_packet_l4_len(p);
    msg.max_l4_len = max_l4_len;
    msg.ttl = svr_packet_ttl(p);

    pass->upcalled = true;
    return svr_msg_ring_push(&pass->worker->upcalls, SVR_MSG_UPCALL, &msg,
                             sizeof msg, svr_packet_eth(p),
                             msg.payload_ofs + msg.payload_len
                                 + msg.signature_len);
}

/* Hands a packet to svrd, as it arrived and with its checksums checked. */
void
svr_pass_upcall(struct svr_pass *pass, size_t i, enum svr_upcall_reason reason)
{
    svr_pass_finish(
        pass, i,
        push_upcall(pass, i, reason, pass->packets[i].payload_len, 0)
            ? SVR_COUNT_upcalls
            : SVR_DROP_upcall_queue_full);
}

/* Whether the source of packet 'i' may cause svrd another ICMP message. */
bool
svr_pass_may_report(struct svr_pass *pass, size_t i)
{
    const struct svr_packet *p = &pass->packets[i];
    const size_t source =
        svr_table_source(pass->worker->table, &p->tuple, p->origin);

    return svr_budget_spend(&pass->worker->errors[source], pass->now.msec);
}

/* Drops a packet that is too big or has expired, and has svrd tell its sender,
 * unless that happens too often. */
void
svr_pass_refuse(struct svr_pass *pass, size_t i, enum svr_upcall_reason reason,
                size_t max_l4_len)
{
    const struct svr_packet *p = &pass->packets[i];

    if (svr_pass_may_report(pass, i)) {
        push_upcall(pass, i, reason,
                    in_transit(p) ? p->payload_len
                                  : MIN(p->payload_len, QUOTE_MAX),
                    max_l4_len);
    }
    svr_pass_finish(pass, i,
                    reason == SVR_UPCALL_TOO_BIG ? SVR_DROP_too_big
                                                 : SVR_DROP_ttl_expired);
}

void
svr_pass_detour(struct svr_pass *pass, size_t i, enum svr_detour_kind kind)
{
    const struct svr_packet *p = &pass->packets[i];
    struct svr_msg_detour msg = {.kind = kind};

    if (kind == SVR_DETOUR_SPLIT) {
        const struct svr_signing_key *key = p->flow->sign;

        msg.to_peer = to_peer(p);
        msg.has_metadata = pass->announce & BIT(i);
        msg.is_signed = key != NULL;
        msg.security_id = key ? key->security_id : 0;
        msg.mtu = pass->mtus[i];
        msg.ip_header_len = p->ip_header_len;
        msg.header_len = p->header_len;
        msg.whole = svr_pass_whole(pass, i);
    }

    bool queued = svr_msg_ring_push(&pass->worker->detours, SVR_MSG_DETOUR,
                                    &msg, sizeof msg, svr_packet_eth(p),
                                    ETH_HEADER_LEN + svr_packet_ip_len(p));
    pass->upcalled = true;
    svr_pass_finish(pass, i,
                    !queued                    ? SVR_DROP_detour_queue_full
                    : kind != SVR_DETOUR_SPLIT ? SVR_COUNT_detours
                    : msg.to_peer              ? SVR_COUNT_to_peer
                                               : SVR_COUNT_to_lan);
}

/* Hands IGMP or MLD to svrd, which alone can read it. */
void
svr_pass_membership(struct svr_pass *pass, size_t i)
{
    const struct dp_packet *buffer = pass->packets[i].buffer;
    const struct eth_header *eth = dp_packet_data(buffer);
    struct svr_msg_upcall msg;

    memset(&msg, 0, sizeof msg);
    msg.tuple.zone = svr_tag_interface(eth->eth_dst);
    msg.origin = svr_tag_origin(eth->eth_dst);
    msg.reason = SVR_UPCALL_MEMBERSHIP;

    const size_t source =
        svr_table_source(pass->worker->table, &msg.tuple, msg.origin);
    if (!svr_budget_spend(&pass->worker->memberships[source],
                          pass->now.msec)) {
        svr_pass_finish(pass, i, SVR_DROP_membership_rate_limit);
        return;
    }

    const bool queued = svr_msg_ring_push(
        &pass->worker->upcalls, SVR_MSG_UPCALL, &msg, sizeof msg, eth,
        MIN(dp_packet_size(buffer), UINT16_MAX));
    pass->upcalled = true;
    svr_pass_finish(pass, i,
                    queued ? SVR_COUNT_upcalls : SVR_DROP_upcall_queue_full);
}
