/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/pass.h"

/* Counts packet 'i' and frees it. */
void
svr_pass_finish(struct svr_pass *pass, size_t i, enum svr_counter counter)
{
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

/* Hands a packet to svrd, as it arrived and with its checksums checked. */
void
svr_pass_upcall(struct svr_pass *pass, size_t i, enum svr_upcall_reason reason)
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
    msg.payload_ofs = SVR_L4_OFS + p->header_len;
    msg.payload_len = p->payload_len;
    msg.signature_len = p->signature_len;
    msg.tcp_flags = p->tcp_flags;
    msg.reason = reason;

    bool queued = svr_msg_ring_push(&pass->worker->upcalls, SVR_MSG_UPCALL,
                                    &msg, sizeof msg, svr_packet_eth(p),
                                    msg.payload_ofs + msg.payload_len
                                        + msg.signature_len);
    pass->upcalled = true;
    svr_pass_finish(pass, i,
                    queued ? SVR_COUNT_upcalls : SVR_DROP_upcall_queue_full);
}
