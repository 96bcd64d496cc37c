/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/admit.h"

#include "crc32c.h"
#include "dpif-svr/pass.h"
#include "dpif-svr/split.h"
#include "proto/payload.h"

/* Sizes. */

static size_t
signature_len(const struct svr_flow *flow, bool has_cookie)
{
    return flow->sign_all || (flow->sign && has_cookie)
               ? svr_hmac_len(flow->sign->hmac.hmac)
               : 0;
}

static size_t
escape_len(const struct svr_packet *p)
{
    return !p->flow->encrypt && needs_escape(p) ? SVR_METADATA_HEADER_LEN : 0;
}

static size_t
out_header_len(const struct svr_packet *p)
{
    return p->header_len || !to_peer(p) ? p->header_len : UDP_HEADER_LEN;
}

/* The length that a packet will leave with, from its L4 header on. */
static inline size_t
final_l4_len(const struct svr_packet *p, size_t metadata_len, bool split)
{
    const struct svr_flow *flow = p->flow;
    size_t len = p->payload_len;

    if (flow->encrypt) {
        len = svr_payload_encrypted_len(flow->encrypt->cipher, len);
    }
    if (!metadata_len) {
        metadata_len = escape_len(p);
    }
    return out_header_len(p) + metadata_len + len
           + signature_len(flow, metadata_len || split);
}

/* The longest that 'p' could have been, to leave without metadata in 'mtu'. */
static size_t
max_l4_len(const struct svr_packet *p, size_t mtu)
{
    const struct svr_flow *flow = p->flow;
    const size_t taken = flow->ip_header_len + out_header_len(p)
                         + escape_len(p) + signature_len(flow, escape_len(p));
    const size_t room = MAX(mtu, taken) - taken;

    return p->header_len
           + (flow->encrypt
                  ? svr_payload_max_plain_len(flow->encrypt->cipher, room)
                  : room);
}

/* The most from the L4 header on that 'flow' can always carry. */
static size_t
l4_room(const struct svr_flow *flow)
{
    const size_t taken = flow->ip_header_len + flow->overhead;
    uint16_t mtu;

    atomic_read_relaxed(&flow->next_hop->clamp_mtu, &mtu);
    return MAX(mtu, taken) - taken;
}

/* A host of IPv6 sends 1280 octets whatever it is told.  On a pathway of IPv6,
 * whether an IPv4 host set DF is not known. */
static bool
may_fragment(const struct svr_packet *p)
{
    const struct svr_flow *flow = p->flow;

    if (flow->echo_proto == SVR_PROTO_ETHERNET) {
        return to_peer(p);
    }
    if (in_transit(p) && !flow->to_ipv4_host) {
        return IPV6_HEADER_LEN + svr_packet_l4_len(p)
               <= SVR_IPV6_MIN_MTU + UDP_HEADER_LEN + flow->overhead;
    }
    if (svr_packet_is_ipv4(p)) {
        return !(svr_packet_ip(p)->ip_frag_off & htons(IP_DONT_FRAGMENT));
    }
    return from_peer(p) ? flow->to_ipv4_host && !flow->entry->is_tcp
                        : svr_packet_ip_len(p) <= SVR_IPV6_MIN_MTU;
}

/* Decides on a packet that came in fragments or is over 'mtu', and returns
 * false if it goes no further.  A host may have had a reason for the size of
 * its fragments, so they are no larger on any later leg. */
static bool
admit_large(struct svr_pass *pass, size_t i, size_t len, size_t mtu)
{
    const struct svr_packet *p = &pass->packets[i];
    const struct svr_flow *flow = p->flow;
    const size_t largest = svr_pass_whole(pass, i).largest;

    if (largest) {
        mtu = MIN(mtu, MAX(largest, svr_min_mtu(&flow->out.src)));
    }
    if (flow->ip_header_len + len <= mtu && !(largest && to_peer(p))) {
        return true;
    }

    /* A middle router cannot have its packets wait, so it cuts them. */
    const bool by_metadata =
        !largest && svr_flow_is_handshaking(p->flow)
        && flow->ip_header_len + final_l4_len(p, 0, false) <= mtu;
    if (by_metadata && !from_peer(p)) {
        svr_pass_upcall(pass, i, SVR_UPCALL_OVERSIZE);
        return false;
    }
    if (mtu < SVR_SPLIT_MTU_MIN
        || !(largest || by_metadata || may_fragment(p))) {
        svr_pass_refuse(pass, i, SVR_UPCALL_TOO_BIG, max_l4_len(p, mtu));
        return false;
    }
    pass->split |= BIT(i);
    pass->mtus[i] = mtu;
    return true;
}

/* Leases. */

#define WEIGHED_OCTETS 256

uint32_t
svr_false_positive_weight(const struct svr_packet *p)
{
    const struct tcp_header *tcp = (const void *) p->l4;
    const ovs_be32 crc =
        crc32c(svr_packet_payload(p), MIN(p->payload_len, WEIGHED_OCTETS));

    return ntohl(crc)
           + (p->tuple.proto == IPPROTO_TCP
                  ? ntohl(get_16aligned_be32(&tcp->tcp_seq))
                  : 0);
}

/* Logs a packet that will leave with the cookie.  Returns false if it has to
 * wait for a lease instead.
 *
 * The flow may have been replaced since the lookup.  Counting first and
 * looking at the entry second means that the writer, which does the opposite,
 * either stops the packet or counts it. */
static bool
log_cookie(const struct svr_packet *p, bool is_false_positive, int64_t now)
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

    const uint32_t weight =
        is_false_positive ? svr_false_positive_weight(p) : 1;
    atomic_add(&log->sent, weight, &before);
    atomic_read(&log->leased, &leased);
    if (leased) {
        atomic_sub(&log->sent, weight, &before);
    }
    return !leased;
}

/* Returns false if the packet has gone to svrd, to wait for a lease. */
static bool
admit_cookie(struct svr_pass *pass, size_t i, bool announce)
{
    const struct svr_packet *p = &pass->packets[i];
    const struct svr_flow *flow = p->flow;
    const bool pieces = to_peer(p) && pass->split & BIT(i);

    if (pieces) {
        atomic_store_relaxed(&flow->entry->cookies.last_fragments,
                             pass->now.msec);
    } else if (!(flow->takes_raw || to_peer(p))
               || !(announce || begins_with_cookie(p))) {
        return true;
    }
    if ((pieces && flow->cookies)
        || !log_cookie(p, !announce && !pieces, pass->now.msec)) {
        svr_pass_upcall(pass, i,
                        pieces ? SVR_UPCALL_FRAGMENTS : SVR_UPCALL_COOKIE);
        return false;
    }
    return true;
}

/* Every packet. */

/* Checks that a rebuilt packet will fit, and may leave now.  A session that
 * encrypts or signs every packet never begins a lease, but an undecided one
 * may. */
static void
admit_rebuilt(struct svr_pass *pass, size_t i, size_t mtu)
{
    struct svr_packet *p = &pass->packets[i];
    struct svr_flow *flow = p->flow;
    const bool announce = svr_flow_is_handshaking(flow);
    const size_t metadata_len = announce ? flow->metadata_len : 0;
    size_t len = final_l4_len(p, metadata_len, false);

    if (OVS_UNLIKELY(flow->ip_header_len + len > mtu
                     || pass->whole & BIT(i))) {
        if (!admit_large(pass, i, len, mtu)) {
            return;
        }
        len = final_l4_len(p, metadata_len, pass->split & BIT(i));
    }
    if (OVS_UNLIKELY(!svr_packet_reserve(p, len))) {
        svr_pass_finish(pass, i, SVR_DROP_no_room);
    } else if (((flow->encrypt || flow->sign_all) && !flow->cookies)
               || admit_cookie(pass, i, announce)) {
        pass->announce |= (uint32_t) announce << i;
        if (OVS_UNLIKELY(p->tcp_flags & TCP_SYN)) {
            svr_packet_clamp_mss(
                p, MIN(l4_room(flow), l4_room(svr_flow_reverse(flow))));
        }
    }
}

/* For one that would have needed only a rewrite. */
static void
admit_oversize(struct svr_pass *pass, size_t i, size_t mtu)
{
    pass->rebuild |= BIT(i);
    if (svr_packet_checksum_ok(&pass->packets[i])) {
        admit_rebuilt(pass, i, mtu);
    } else {
        svr_pass_finish(pass, i, SVR_DROP_bad_checksum);
    }
}

static struct svr_msg_report
report_on_way_out(const struct svr_flow *flow, enum svr_report_kind kind)
{
    return (struct svr_msg_report){
        .id = flow->entry->id,
        .side = flow->activity == &flow->entry->activity[0],
        .kind = kind,
    };
}

/* A packet without metadata shows that the peer has had ours, provided that we
 * have sent it: some peers give up on one-way flows by themselves. */
static void
take_acknowledgement(struct svr_pass *pass, struct svr_flow *flow)
{
    struct svr_flow *reverse = svr_flow_reverse(flow);
    const struct svr_msg_report msg = report_on_way_out(reverse, 0);
    uint8_t handshake;

    atomic_read_relaxed(&reverse->handshake, &handshake);
    if (handshake == SVR_HANDSHAKE_SENT
        && svr_pass_tell(pass, SVR_MSG_HANDSHAKE_DONE, &msg, sizeof msg)) {
        atomic_store_relaxed(&reverse->handshake, SVR_HANDSHAKE_DONE);
        atomic_store_relaxed(&flow->awaits_ack, false);
    }
}

/* Lets svrd move first the sessions that are in use. */
static void
report_stranded(struct svr_pass *pass, struct svr_flow *flow)
{
    const struct svr_msg_report msg =
        report_on_way_out(flow, SVR_REPORT_STRANDED);
    bool reported;

    atomic_read_relaxed(&flow->stranded, &reported);
    if (!reported && svr_pass_tell(pass, SVR_MSG_REPORT, &msg, sizeof msg)) {
        atomic_store_relaxed(&flow->stranded, true);
    }
}

/* Returns false if there may yet be something to report. */
static bool
report_established(struct svr_pass *pass, const struct svr_packet *p)
{
    struct svr_entry *entry = p->flow->entry;
    const struct svr_msg_report msg = {.id = entry->id,
                                       .kind = SVR_REPORT_ESTABLISHED};
    uint8_t from_server;

    if (!entry->is_tcp || p->flow->activity != &entry->activity[0]) {
        return true;
    }
    atomic_read_relaxed(&entry->activity[1].tcp_flags, &from_server);
    return (from_server & (TCP_ACK | TCP_RST)) == TCP_ACK
           && (p->tcp_flags & (TCP_ACK | TCP_RST)) == TCP_ACK
           && svr_pass_tell(pass, SVR_MSG_REPORT, &msg, sizeof msg);
}

static void
note_activity(struct svr_pass *pass, const struct svr_packet *p)
{
    struct svr_activity *activity = p->flow->activity;
    uint8_t seen;

    svr_unlocked_add(&activity->packets, 1);
    svr_unlocked_add(
        &activity->bytes,
        svr_packet_l4_len(p)
            + (from_peer(p) ? p->flow->ip_header_len : p->ip_header_len));
    atomic_store_relaxed(&activity->used, pass->now.msec);
    atomic_store_relaxed(&activity->way_in,
                         (uint32_t) p->origin << 8 | svr_packet_ttl(p));

    atomic_read_relaxed(&activity->tcp_flags, &seen);
    if (OVS_UNLIKELY(!(seen & SVR_FLAGS_REPORTED))
        && report_established(pass, p)) {
        seen |= SVR_FLAGS_REPORTED;
    }

    /* A reset is forgotten if its sender carries on: it may be spoofed. */
    atomic_store_relaxed(&activity->tcp_flags,
                         (seen & ~TCP_RST)
                             | (p->tcp_flags & (TCP_ACK | TCP_FIN | TCP_RST)));
}

static void
admit_without_link(struct svr_pass *pass, size_t i)
{
    if (pass->links[i].state == SVR_LINK_DOWN) {
        svr_pass_finish(pass, i, SVR_DROP_no_next_hop);
    } else if (svr_pass_may_report(pass, i)) {
        note_activity(pass, &pass->packets[i]);
        svr_pass_upcall(pass, i, SVR_UPCALL_ANSWER);
    } else {
        svr_pass_finish(pass, i, SVR_DROP_upcall_queue_full);
    }
}

void
svr_admit(struct svr_pass *pass)
{
    struct svr_packet *p;
    size_t i;

    FOR_EACH_PACKET (p, i, pass, ~pass->fanned) {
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
        if (OVS_UNLIKELY(svr_packet_ttl(p) <= 1)) {
            svr_pass_refuse(pass, i, SVR_UPCALL_TTL_EXPIRED, 0);
        } else if (OVS_UNLIKELY(pass->links[i].state < SVR_LINK_UP)) {
            admit_without_link(pass, i);
        } else if (pass->rebuild & BIT(i)) {
            admit_rebuilt(pass, i, mtu);
        } else if (OVS_UNLIKELY(svr_packet_ip_len(p) > mtu)) {
            admit_oversize(pass, i, mtu);
        }
        if (OVS_LIKELY(pass->live & BIT(i))) {
            note_activity(pass, p);
        }
    }
}
