/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/admit.h"

#include "dpif-svr/pass.h"
#include "proto/payload.h"

/* The length that a packet will leave with, from its L4 header on. */
static size_t
final_l4_len(const struct svr_packet *p, size_t metadata_len)
{
    const struct svr_flow *flow = p->flow;
    size_t len = p->payload_len;

    if (flow->encrypt) {
        len = svr_payload_encrypted_len(flow->encrypt->cipher, len);
    } else if (!metadata_len && needs_escape(p)) {
        metadata_len = SVR_METADATA_HEADER_LEN;
    }
    if (flow->sign_all || (flow->sign && metadata_len)) {
        len += svr_hmac_len(flow->sign->hmac.hmac);
    }
    return (p->header_len || !to_peer(p) ? p->header_len : UDP_HEADER_LEN)
           + metadata_len + len;
}

/* The largest packet from the LAN that 'flow' can always carry. */
static size_t
inner_mtu(const struct svr_flow *flow)
{
    uint16_t mtu;

    atomic_read_relaxed(&flow->next_hop->clamp_mtu, &mtu);
    return MAX(mtu, flow->overhead) - flow->overhead;
}

/* Logs a packet that will leave with the cookie.  Returns false if it has to
 * wait for a lease instead.
 *
 * The flow may have been replaced since the lookup.  Counting first and
 * looking at the entry second means that the writer, which does the opposite,
 * either stops the packet or counts it. */
static bool
log_cookie(const struct svr_packet *p, int64_t now)
{
    struct svr_cookie_log *log = &p->flow->entry->cookies;
    uint32_t before;
    bool leased;

    if (svr_cookies_wait(p->flow->cookies)) {
        return false;
    }
    atomic_store_relaxed(&log->last, now);
    if (from_peer(p) || p->flow->cookies == SVR_COOKIES_RAW) {
        return true;
    }
    atomic_add(&log->n_sent, 1, &before);
    atomic_read(&log->leased, &leased);
    if (leased) {
        atomic_sub(&log->n_sent, 1, &before);
    }
    return !leased;
}

/* Only a session that needs no more than a rewrite is ever leased. */
static bool
matters_to_lease(const struct svr_packet *p, bool announce)
{
    const struct svr_flow *flow = p->flow;

    return !flow->rebuilds && (flow->takes_raw || to_peer(p))
           && (announce || begins_with_cookie(p));
}

/* Checks that a rebuilt packet will fit, and may leave now. */
static void
admit_rebuilt(struct svr_pass *pass, size_t i, size_t mtu)
{
    struct svr_packet *p = &pass->packets[i];
    struct svr_flow *flow = p->flow;
    bool announce = svr_flow_is_handshaking(flow);
    size_t len = final_l4_len(p, announce ? flow->metadata_len : 0);

    if (OVS_UNLIKELY(svr_ip_len(len) > mtu)) {
        if (announce && !from_peer(p)
            && svr_ip_len(final_l4_len(p, 0)) <= mtu) {
            svr_pass_upcall(pass, i, SVR_UPCALL_OVERSIZE);
        } else {
            svr_pass_finish(pass, i, SVR_DROP_too_big);
        }
    } else if (OVS_UNLIKELY(!svr_packet_reserve(p, len))) {
        svr_pass_finish(pass, i, SVR_DROP_no_room);
    } else if (OVS_UNLIKELY(matters_to_lease(p, announce))
               && !log_cookie(p, pass->now.msec)) {
        svr_pass_upcall(pass, i, SVR_UPCALL_COOKIE);
    } else {
        pass->announce |= (uint32_t) announce << i;
        if (OVS_UNLIKELY(p->tcp_flags & TCP_SYN)) {
            svr_packet_clamp_mss(
                p, MIN(inner_mtu(flow), inner_mtu(flow->reverse)));
        }
    }
}

/* A packet without metadata shows that the peer has had ours, provided that we
 * have sent it: some peers give up on one-way flows by themselves. */
static void
take_acknowledgement(struct svr_pass *pass, struct svr_flow *flow)
{
    const uint64_t id = flow->entry->id;
    uint8_t handshake;

    atomic_read_relaxed(&flow->reverse->handshake, &handshake);
    if (handshake == SVR_HANDSHAKE_SENT
        && svr_pass_tell(pass, SVR_MSG_HANDSHAKE_DONE, &id, sizeof id)) {
        atomic_store_relaxed(&flow->reverse->handshake, SVR_HANDSHAKE_DONE);
        atomic_store_relaxed(&flow->awaits_ack, false);
    }
}

/* Lets svrd move first the sessions that are in use. */
static void
report_stranded(struct svr_pass *pass, struct svr_flow *flow)
{
    const struct svr_msg_report msg = {
        .id = flow->entry->id,
        .side = flow->activity == &flow->entry->activity[0],
        .kind = SVR_REPORT_STRANDED,
    };
    bool reported;

    atomic_read_relaxed(&flow->stranded, &reported);
    if (!reported && svr_pass_tell(pass, SVR_MSG_REPORT, &msg, sizeof msg)) {
        atomic_store_relaxed(&flow->stranded, true);
    }
}

static void
note_activity(const struct svr_packet *p, int64_t now)
{
    struct svr_activity *activity = p->flow->activity;
    uint8_t seen;

    svr_unlocked_add(&activity->packets, 1);
    svr_unlocked_add(&activity->bytes, svr_ip_len(svr_packet_l4_len(p)));
    atomic_store_relaxed(&activity->used, now);
    atomic_store_relaxed(&activity->way_in,
                         (uint32_t) p->origin << 8 | svr_packet_ip(p)->ip_ttl);

    /* A reset is forgotten if its sender carries on: it may be spoofed. */
    atomic_read_relaxed(&activity->tcp_flags, &seen);
    atomic_store_relaxed(&activity->tcp_flags,
                         (seen & ~TCP_RST)
                             | (p->tcp_flags & (TCP_ACK | TCP_FIN | TCP_RST)));
}

void
svr_admit(struct svr_pass *pass)
{
    struct svr_packet *p;
    size_t i;

    FOR_EACH_PACKET (p, i, pass, ALL) {
        struct svr_flow *flow = p->flow;
        size_t mtu = svr_next_hop_mtu(flow->next_hop);
        bool awaits_ack;

        atomic_read_relaxed(&flow->awaits_ack, &awaits_ack);
        if (OVS_UNLIKELY(awaits_ack) && !(pass->metadata & BIT(i))) {
            take_acknowledgement(pass, flow);
        }

        pass->links[i] = svr_next_hop_link(flow->next_hop);
        if (OVS_UNLIKELY(pass->links[i].state == SVR_LINK_STRANDING)) {
            report_stranded(pass, flow);
        }
        if (OVS_UNLIKELY(svr_packet_ttl_expires(p))) {
            svr_pass_finish(pass, i, SVR_DROP_ttl_expired);
        } else if (OVS_UNLIKELY(pass->links[i].state == SVR_LINK_DOWN)) {
            svr_pass_finish(pass, i, SVR_DROP_no_next_hop);
        } else if (pass->rebuild & BIT(i)) {
            admit_rebuilt(pass, i, mtu);
        } else if (OVS_UNLIKELY(svr_ip_len(svr_packet_l4_len(p)) > mtu)) {
            svr_pass_finish(pass, i, SVR_DROP_too_big);
        }
        if (OVS_LIKELY(pass->live & BIT(i))) {
            note_activity(p, pass->now.msec);
        }
    }
}
