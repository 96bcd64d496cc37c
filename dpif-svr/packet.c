/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/packet.h"

#include "proto/signature.h"

#define TCP_OPTION_END 0
#define TCP_OPTION_NOP 1
#define TCP_OPTION_MSS 2
#define TCP_OPTION_MSS_LEN 4
#define MIN_MSS 64
#define CONTROL_TTL 64

/* The sum of the L4 header and payload, with any pseudo-header. */
static uint64_t
sum_l4(const struct svr_packet *p)
{
    const struct ip_header *ip = svr_packet_ip(p);
    size_t len = svr_packet_l4_len(p);
    uint64_t sum = svr_sum(p->l4, len);

    if (p->header_len) {
        sum += svr_sum_words(&ip->ip_src, 2 * sizeof ip->ip_src)
               + svr_sum_be16(htons(ip->ip_proto)) + svr_sum_be16(htons(len));
    }
    return sum;
}

/* Checks the L4 checksum of a packet that is still as it arrived.  A NIC's
 * verdict is no substitute: it stays set when OVS strips a tunnel header. */
bool
svr_packet_checksum_ok(const struct svr_packet *p)
{
    return (p->header_len == UDP_HEADER_LEN && !svr_packet_ports(p)->udp_csum)
           || !svr_sum_finish(sum_l4(p));
}

/* Makes room for 'l4_len' octets from the L4 header on, if that can be done.
 * DPDK and AF_XDP buffers cannot grow, but have room for any MTU that OVS
 * gives their ports.  A bound signature's scratch space is included. */
bool
svr_packet_reserve(struct svr_packet *p, size_t l4_len)
{
    struct dp_packet *b = p->buffer;

    l4_len += SVR_BOUND_TAILROOM;
    if (OVS_LIKELY(p->l4 + l4_len <= (uint8_t *) dp_packet_end(b))) {
        return true;
    }
    if (b->source != DPBUF_MALLOC
        || dp_packet_headroom(b) + SVR_L4_OFS + l4_len > UINT16_MAX) {
        return false;
    }
    dp_packet_resize(b, dp_packet_headroom(b),
                     SVR_L4_OFS + l4_len - dp_packet_size(b));
    p->l4 = (uint8_t *) dp_packet_data(b) + SVR_L4_OFS;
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

/* Makes an ICMP message the payload of a UDP header, yet to be filled in. */
void
svr_packet_wrap_echo(struct svr_packet *p)
{
    memmove(p->l4 + UDP_HEADER_LEN, p->l4, p->payload_len);
    p->header_len = UDP_HEADER_LEN;
}

/* Undoes svr_packet_wrap_echo(), provided that the message is an echo of
 * 'tuple': the session is no licence for other ICMP. */
enum svr_counter
svr_packet_unwrap_echo(struct svr_packet *p, const struct svr_tuple *tuple)
{
    const struct icmp_header *icmp = (const void *) svr_packet_payload(p);
    uint8_t type = tuple->echo_reply ? ICMP4_ECHO_REPLY : ICMP4_ECHO_REQUEST;

    if (p->payload_len < ICMP_HEADER_LEN || icmp->icmp_type != type
        || icmp->icmp_fields.echo.id != tuple->src_port) {
        return SVR_DROP_bad_payload;
    }
    memmove(p->l4, icmp, p->payload_len);
    p->header_len = 0;
    return svr_packet_checksum_ok(p) ? SVR_OK : SVR_DROP_bad_checksum;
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

/* Lowers the MSS option of a TCP packet to what fits in 'mtu'. */
void
svr_packet_clamp_mss(struct svr_packet *p, size_t mtu)
{
    size_t headers = svr_ip_len(TCP_HEADER_LEN);
    uint16_t limit = MAX(mtu, headers + MIN_MSS) - headers;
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

/* Allocates a UDP packet, with room for a signature, as if it had arrived. */
void
svr_packet_init_udp(struct svr_packet *p, const void *payload, size_t len)
{
    size_t headers = SVR_L4_OFS + UDP_HEADER_LEN;
    struct dp_packet *b = dp_packet_new(headers + len + SVR_SIGNATURE_MAX);

    *p = (struct svr_packet){
        .buffer = b,
        .l4 = (uint8_t *) dp_packet_put_zeros(b, headers) + SVR_L4_OFS,
        .header_len = UDP_HEADER_LEN,
        .payload_len = len,
    };
    dp_packet_put(b, payload, len);
    svr_packet_eth(p)->eth_type = htons(ETH_TYPE_IP);
    svr_packet_ip(p)->ip_ihl_ver = IP_IHL_VER(5, IP_VERSION);
    svr_packet_ip(p)->ip_ttl = CONTROL_TTL + 1;
}

/* Returns NULL for ICMP, whose checksum stays as it is. */
static ovs_be16 *
l4_checksum_field(const struct svr_packet *p)
{
    return p->header_len == UDP_HEADER_LEN ? &svr_packet_ports(p)->udp_csum
           : p->header_len
               ? &ALIGNED_CAST(struct tcp_header *, p->l4)->tcp_csum
               : NULL;
}

/* Sets the protocol and the lengths, and clears the checksums. */
void
svr_packet_finish_headers(struct svr_packet *p, uint8_t proto)
{
    struct ip_header *ip = svr_packet_ip(p);
    size_t ip_len = svr_ip_len(svr_packet_l4_len(p));
    ovs_be16 *l4_checksum = l4_checksum_field(p);

    dp_packet_set_size(p->buffer, ETH_HEADER_LEN + ip_len);
    ip->ip_tot_len = htons(ip_len);
    ip->ip_proto = proto;
    ip->ip_csum = 0;
    svr_packet_set_l4_len(p, 0);
    if (l4_checksum) {
        *l4_checksum = 0;
    }
}

void
svr_packet_compute_checksums(struct svr_packet *p)
{
    struct ip_header *ip = svr_packet_ip(p);
    ovs_be16 *l4_checksum = l4_checksum_field(p);

    if (l4_checksum) {
        ovs_be16 sum = svr_sum_finish(sum_l4(p));

        *l4_checksum =
            sum || p->header_len != UDP_HEADER_LEN ? sum : OVS_BE16_MAX;
    }
    ip->ip_csum = svr_sum_finish(svr_sum_words(ip, IP_HEADER_LEN));
}
