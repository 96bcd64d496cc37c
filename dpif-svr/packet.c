/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/packet.h"

#define TCP_OPTION_END 0
#define TCP_OPTION_NOP 1
#define TCP_OPTION_MSS 2
#define TCP_OPTION_MSS_LEN 4
#define MIN_MSS 64
#define CONTROL_TTL 64

/* For svr_packet_reserve().  DPDK and AF_XDP buffers cannot grow, but have
 * room for any MTU that OVS gives their ports. */
bool
svr_packet_grow(struct svr_packet *p, size_t room)
{
    struct dp_packet *b = p->buffer;
    const size_t l4_ofs = svr_packet_l4_ofs(p);

    if (b->source != DPBUF_MALLOC
        || dp_packet_headroom(b) + l4_ofs + room > UINT16_MAX) {
        return false;
    }
    dp_packet_resize(b, dp_packet_headroom(b),
                     l4_ofs + room - dp_packet_size(b));
    p->l4 = (uint8_t *) dp_packet_data(b) + l4_ofs;
    return true;
}

/* Inserts 'n' octets before the payload, in room already reserved. */
void
svr_packet_prepend(struct svr_packet *p, const void *data, size_t n)
{
    uint8_t *payload = svr_packet_payload(p);

    memmove(payload + n, payload, p->payload_len);
    memcpy(payload, data, n);
    p->payload_len += n;
}

/* Removes the first 'n' octets of the payload. */
void
svr_packet_strip(struct svr_packet *p, size_t n)
{
    uint8_t *payload = svr_packet_payload(p);

    p->payload_len -= n;
    memmove(payload, payload + n, p->payload_len);
}

/* Gives an echo the type that it has in 'proto', and 'id'. */
void
svr_packet_set_echo(struct svr_packet *p, uint8_t proto, ovs_be16 id)
{
    struct icmp_header *icmp = ALIGNED_CAST(struct icmp_header *, p->l4);

    icmp->icmp_type = svr_icmp_echo_type(
        proto, p->flow->in.echo_reply || p->flow->out.echo_reply);
    icmp->icmp_fields.echo.id = id;
}

/* Makes an echo the payload of a UDP header, yet to be filled in.  It crosses
 * as the client has it, but for an IPv6 checksum, which nobody checks. */
void
svr_packet_wrap_echo(struct svr_packet *p)
{
    struct icmp_header *icmp = ALIGNED_CAST(struct icmp_header *, p->l4);
    const struct svr_flow *flow = p->flow;

    if (p->tuple.proto != flow->echo_proto
        || p->tuple.src_port != flow->echo_id) {
        svr_packet_set_echo(p, flow->echo_proto, flow->echo_id);
        icmp->icmp_csum = 0;
        icmp->icmp_csum = svr_sum_finish(svr_sum(icmp, p->payload_len));
    }
    memmove(p->l4 + UDP_HEADER_LEN, p->l4, p->payload_len);
    p->header_len = UDP_HEADER_LEN;
}

/* Undoes svr_packet_wrap_echo(), provided that the message is the session's
 * echo: the session is no licence for other ICMP. */
enum svr_counter
svr_packet_unwrap_echo(struct svr_packet *p)
{
    const struct icmp_header *icmp = (const void *) svr_packet_payload(p);
    const struct svr_flow *flow = p->flow;

    if (p->payload_len < ICMP_HEADER_LEN
        || icmp->icmp_type
               != svr_icmp_echo_type(flow->echo_proto, flow->out.echo_reply)
        || icmp->icmp_fields.echo.id != flow->echo_id) {
        return SVR_DROP_bad_payload;
    }
    memmove(p->l4, icmp, p->payload_len);
    p->header_len = 0;
    return flow->echo_proto == IPPROTO_ICMP
                   && svr_sum_finish(svr_sum(p->l4, p->payload_len))
               ? SVR_DROP_bad_checksum
               : SVR_OK;
}

#define TCP_SEQ_OFS offsetof(struct tcp_header, tcp_seq)
#define TCP_SAVED_SEQ_OFS offsetof(struct tcp_header, tcp_csum)

/* Makes the first 8 octets of a TCP header a UDP header, and the rest payload.
 * The sequence number takes the place of the checksum and urgent pointer. */
void
svr_packet_tcp_to_udp(struct svr_packet *p)
{
    memcpy(p->l4 + TCP_SAVED_SEQ_OFS, p->l4 + TCP_SEQ_OFS, sizeof(ovs_be32));
    p->payload_len += p->header_len - UDP_HEADER_LEN;
    p->header_len = UDP_HEADER_LEN;
}

/* Undoes svr_packet_tcp_to_udp(), if the packet is long enough. */
bool
svr_packet_udp_to_tcp(struct svr_packet *p)
{
    struct tcp_header *tcp = ALIGNED_CAST(struct tcp_header *, p->l4);
    size_t len = svr_packet_l4_len(p);
    size_t header_len =
        len < TCP_HEADER_LEN ? 0 : TCP_OFFSET(tcp->tcp_ctl) * 4;

    if (header_len < TCP_HEADER_LEN || header_len > len) {
        return false;
    }
    memcpy(p->l4 + TCP_SEQ_OFS, p->l4 + TCP_SAVED_SEQ_OFS, sizeof(ovs_be32));
    tcp->tcp_urg = 0;
    tcp->tcp_ctl &= ~htons(TCP_URG);
    p->tcp_flags = TCP_FLAGS(tcp->tcp_ctl);
    p->header_len = header_len;
    p->payload_len = len - header_len;
    return true;
}

/* Lowers the MSS option of a TCP packet to what fits in 'l4_room'. */
void
svr_packet_clamp_mss(struct svr_packet *p, size_t l4_room)
{
    uint16_t limit = MAX(l4_room, TCP_HEADER_LEN + MIN_MSS) - TCP_HEADER_LEN;
    uint8_t *option = p->l4 + TCP_HEADER_LEN;
    const uint8_t *end = svr_packet_payload(p);

    while (option < end && *option != TCP_OPTION_END) {
        if (*option == TCP_OPTION_NOP) {
            option++;
            continue;
        }
        if (end - option < 2 || option[1] < 2 || option[1] > end - option) {
            return;
        }
        if (*option == TCP_OPTION_MSS && option[1] == TCP_OPTION_MSS_LEN
            && (option[2] << 8 | option[3]) > limit) {
            option[2] = limit >> 8;
            option[3] = limit & 0xff;
        }
        option += option[1];
    }
}

/* Gives 'p' an IP header of 'ip_header_len', without addresses or lengths. */
static void
put_ip_header(struct svr_packet *p, uint8_t tos, uint8_t ttl)
{
    memset(p->l4 - p->ip_header_len, 0, p->ip_header_len);
    if (svr_packet_is_ipv4(p)) {
        svr_packet_eth(p)->eth_type = htons(ETH_TYPE_IP);
        svr_packet_ip(p)->ip_ihl_ver = IP_IHL_VER(5, IP_VERSION);
        svr_packet_ip(p)->ip_tos = tos;
        svr_packet_ip(p)->ip_ttl = ttl;
    } else {
        svr_packet_eth(p)->eth_type = htons(ETH_TYPE_IPV6);
        put_16aligned_be32(&svr_packet_ip6(p)->ip6_flow,
                           htonl(6 << 28 | tos << 20));
        svr_packet_ip6(p)->ip6_hlim = ttl;
    }
}

/* Keeps the traffic class and the TTL, in room already reserved.  IPv6 does
 * not say whether a packet may be fragmented, so only what is not TCP may, and
 * that only on its last leg, where 'id' is its identification. */
void
svr_packet_change_family(struct svr_packet *p, uint16_t id)
{
    const bool to_ipv4 = !svr_packet_is_ipv4(p);
    const uint8_t ttl = svr_packet_ttl(p);
    const uint8_t tos = svr_packet_tos(p);
    uint8_t *l3 = p->l4 - p->ip_header_len;

    p->ip_header_len = to_ipv4 ? IP_HEADER_LEN : IPV6_HEADER_LEN;
    p->l4 = memmove(l3 + p->ip_header_len, p->l4, svr_packet_l4_len(p));
    put_ip_header(p, tos, ttl);
    if (to_ipv4) {
        const struct svr_tuple *out = &p->flow->out;

        svr_packet_ip(p)->ip_id = htons(id);
        if (out->zone == SVR_ZONE_WAN || out->proto == IPPROTO_TCP) {
            svr_packet_ip(p)->ip_frag_off = htons(IP_DONT_FRAGMENT);
        }
    }
}

/* Leaves the checksum as it was. */
void
svr_packet_mark_congested(struct svr_packet *p)
{
    if (svr_packet_is_ipv4(p)) {
        svr_packet_ip(p)->ip_tos |= IP_ECN_CE;
    } else {
        ovs_16aligned_be32 *word = &svr_packet_ip6(p)->ip6_flow;

        put_16aligned_be32(word,
                           get_16aligned_be32(word) | htonl(IP_ECN_CE << 20));
    }
}

/* Allocates a packet as if it had arrived, to be sent with 'tuple'. */
void
svr_packet_init(struct svr_packet *p, const struct svr_tuple *tuple,
                const void *payload, size_t len, size_t tailroom)
{
    *p = (struct svr_packet){
        .ip_header_len = svr_ip_header_len(&tuple->src),
        .header_len = tuple->proto == IPPROTO_UDP   ? UDP_HEADER_LEN
                      : tuple->proto == IPPROTO_TCP ? TCP_HEADER_LEN
                                                    : 0,
        .payload_len = len,
    };

    const size_t headers = svr_packet_l4_ofs(p) + p->header_len;

    p->buffer = dp_packet_new(headers + len + tailroom);
    p->l4 = (uint8_t *) dp_packet_put_zeros(p->buffer, headers)
            + svr_packet_l4_ofs(p);
    dp_packet_put(p->buffer, payload, len);
    put_ip_header(p, 0, CONTROL_TTL + 1);
}

void
svr_packet_set_segment(struct svr_packet *p, const struct svr_segment *segment)
{
    struct tcp_header *tcp = ALIGNED_CAST(struct tcp_header *, p->l4);

    put_16aligned_be32(&tcp->tcp_seq, segment->seq);
    put_16aligned_be32(&tcp->tcp_ack, segment->ack);
    tcp->tcp_ctl = TCP_CTL(segment->flags, TCP_HEADER_LEN / 4);
    tcp->tcp_winsz = segment->window;
}
