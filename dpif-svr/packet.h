/* SPDX-License-Identifier: Apache-2.0 */

/* Reading and editing the headers of one packet, for the engine.  This is the
 * only part of the packet path that knows the layout of IP. */

#ifndef SVR_DPIF_PACKET_H
#define SVR_DPIF_PACKET_H 1

#include "dp-packet.h"
#include "dpif-svr/checksum.h"
#include "dpif-svr/counters.h"
#include "dpif-svr/table.h"
#include "dpif-svr/tag.h"

struct svr_packet {
    struct svr_tuple tuple; /* As it arrived. */
    struct dp_packet *buffer;
    struct svr_flow *flow;
    uint8_t *l4;
    uint16_t header_len;  /* Of L4.  0 for ICMP, which is carried whole. */
    uint16_t payload_len; /* All that follows the L4 header. */
    uint16_t origin;
    uint8_t tcp_flags;
    uint8_t signature_len; /* Once verified and no longer in 'payload_len'. */
};

#define SVR_L4_OFS (ETH_HEADER_LEN + IP_HEADER_LEN)

bool svr_packet_checksum_ok(const struct svr_packet *);
bool svr_packet_reserve(struct svr_packet *, size_t l4_len);
void svr_packet_prepend(struct svr_packet *, const void *, size_t);
void svr_packet_strip(struct svr_packet *, size_t);
void svr_packet_wrap_echo(struct svr_packet *);
enum svr_counter svr_packet_unwrap_echo(struct svr_packet *,
                                        const struct svr_tuple *);
void svr_packet_tcp_to_udp(struct svr_packet *);
bool svr_packet_udp_to_tcp(struct svr_packet *);
void svr_packet_clamp_mss(struct svr_packet *, size_t mtu);
void svr_packet_init_udp(struct svr_packet *, const void *payload, size_t);
void svr_packet_finish_headers(struct svr_packet *, uint8_t proto);
void svr_packet_compute_checksums(struct svr_packet *);

static inline struct ip_header *
svr_packet_ip(const struct svr_packet *p)
{
    return ALIGNED_CAST(struct ip_header *, p->l4 - IP_HEADER_LEN);
}

static inline struct eth_header *
svr_packet_eth(const struct svr_packet *p)
{
    return ALIGNED_CAST(struct eth_header *, p->l4 - SVR_L4_OFS);
}

static inline uint8_t *
svr_packet_payload(const struct svr_packet *p)
{
    return p->l4 + p->header_len;
}

static inline size_t
svr_packet_l4_len(const struct svr_packet *p)
{
    return p->header_len + p->payload_len;
}

static inline size_t
svr_ip_len(size_t l4_len)
{
    return IP_HEADER_LEN + l4_len;
}

static inline bool
svr_packet_ttl_expires(const struct svr_packet *p)
{
    return svr_packet_ip(p)->ip_ttl <= 1;
}

/* Ports come first in both TCP and UDP. */
static inline struct udp_header *
svr_packet_ports(const struct svr_packet *p)
{
    return ALIGNED_CAST(struct udp_header *, p->l4);
}

/* In place: building the address elsewhere and copying it stalls the CPU. */
static inline void
svr_addr_from_ip(struct in6_addr *addr, const ovs_16aligned_be32 *ip)
{
    static const uint8_t mapped[SVR_IPV4_MAPPED_BITS / 8] = {[10] = 0xff,
                                                             0xff};

    memcpy(addr->s6_addr, mapped, sizeof mapped);
    memcpy(addr->s6_addr + sizeof mapped, ip, sizeof *ip);
}

static inline enum svr_counter
svr_packet_parse_l4(struct svr_packet *p, size_t len)
{
    struct svr_tuple *t = &p->tuple;
    const void *l4 = p->l4;

    p->tcp_flags = 0;
    t->echo_reply = false;
    if (t->proto == IPPROTO_TCP) {
        const struct tcp_header *tcp = l4;

        if (OVS_UNLIKELY(len < TCP_HEADER_LEN)) {
            return SVR_DROP_malformed;
        }
        p->header_len = TCP_OFFSET(tcp->tcp_ctl) * 4;
        p->tcp_flags = TCP_FLAGS(tcp->tcp_ctl);
        if (OVS_UNLIKELY(p->header_len < TCP_HEADER_LEN
                         || p->header_len > len)) {
            return SVR_DROP_malformed;
        }
        t->src_port = tcp->tcp_src;
        t->dst_port = tcp->tcp_dst;
    } else if (t->proto == IPPROTO_UDP) {
        const struct udp_header *udp = l4;

        if (OVS_UNLIKELY(len < UDP_HEADER_LEN || ntohs(udp->udp_len) != len)) {
            return SVR_DROP_malformed;
        }
        p->header_len = UDP_HEADER_LEN;
        t->src_port = udp->udp_src;
        t->dst_port = udp->udp_dst;
    } else if (t->proto == IPPROTO_ICMP) {
        const struct icmp_header *icmp = l4;

        if (len < ICMP_HEADER_LEN) {
            return SVR_DROP_malformed;
        }
        t->echo_reply = icmp->icmp_type == ICMP4_ECHO_REPLY;
        if (!t->echo_reply && icmp->icmp_type != ICMP4_ECHO_REQUEST) {
            return SVR_DROP_unsupported;
        }
        p->header_len = 0;
        t->src_port = t->dst_port = icmp->icmp_fields.echo.id;
    } else {
        return SVR_DROP_unsupported;
    }
    p->payload_len = len - p->header_len;
    return SVR_OK;
}

/* Fills in 'p', except its flow, from a frame that a steering rule tagged. */
static inline enum svr_counter
svr_packet_parse(struct svr_packet *p, struct dp_packet *buffer,
                 const struct eth_addr port_mac)
{
    struct eth_header *eth = dp_packet_data(buffer);
    size_t size = dp_packet_size(buffer);

    p->buffer = buffer;
    if (OVS_UNLIKELY(size < ETH_HEADER_LEN
                     || !eth_addr_equals(eth->eth_src, port_mac))) {
        return SVR_DROP_not_steered;
    }
    if (OVS_UNLIKELY(size < SVR_L4_OFS)) {
        return SVR_DROP_malformed;
    }

    bool lan = svr_tag_is(eth->eth_dst, SVR_TAG_LAN);
    uint16_t zone = lan ? svr_tag_interface(eth->eth_dst) : SVR_ZONE_WAN;
    if (OVS_UNLIKELY(zone == SVR_ZONE_WAN
                     && !svr_tag_is(eth->eth_dst, SVR_TAG_WAN))) {
        return SVR_DROP_not_steered;
    }
    p->origin = svr_tag_origin(eth->eth_dst);
    p->l4 = (uint8_t *) eth + SVR_L4_OFS;
    p->signature_len = 0;

    /* Options would carry LAN addresses across the WAN in clear. */
    const struct ip_header *ip = svr_packet_ip(p);
    if (OVS_UNLIKELY(eth->eth_type != htons(ETH_TYPE_IP)
                     || ip->ip_ihl_ver != IP_IHL_VER(5, IP_VERSION))) {
        return SVR_DROP_unsupported;
    }

    size_t ip_len = ntohs(ip->ip_tot_len);
    if (OVS_UNLIKELY(ip_len < IP_HEADER_LEN
                     || ip_len > size - ETH_HEADER_LEN)) {
        return SVR_DROP_malformed;
    }
    if (OVS_UNLIKELY(svr_sum_finish(svr_sum_words(ip, IP_HEADER_LEN)))) {
        return SVR_DROP_bad_checksum;
    }
    if (OVS_UNLIKELY(IP_IS_FRAGMENT(ip->ip_frag_off))) {
        return SVR_DROP_fragment;
    }

    svr_addr_from_ip(&p->tuple.src, &ip->ip_src);
    svr_addr_from_ip(&p->tuple.dst, &ip->ip_dst);
    p->tuple.proto = ip->ip_proto;
    p->tuple.zone = zone;
    return svr_packet_parse_l4(p, ip_len - IP_HEADER_LEN);
}

/* Writes 'tuple' into the headers and decrements the TTL, but leaves lengths
 * and checksums as they were. */
static inline void
svr_packet_readdress(struct svr_packet *p, const struct svr_tuple *tuple,
                     const struct svr_next_hop *next_hop, struct svr_link link)
{
    const size_t ipv4_ofs = SVR_IPV4_MAPPED_BITS / 8;
    struct eth_header *eth = svr_packet_eth(p);
    struct ip_header *ip = svr_packet_ip(p);

    eth->eth_dst = link.mac;
    eth->eth_src = next_hop->src_mac;
    ip->ip_ttl--;
    memcpy(&ip->ip_src, &tuple->src.s6_addr[ipv4_ofs], sizeof ip->ip_src);
    memcpy(&ip->ip_dst, &tuple->dst.s6_addr[ipv4_ofs], sizeof ip->ip_dst);
    if (OVS_LIKELY(p->header_len)) {
        svr_packet_ports(p)->udp_src = tuple->src_port;
        svr_packet_ports(p)->udp_dst = tuple->dst_port;
    }
}

/* Sets the UDP length, if there is one, for 'extra' octets yet to come. */
static inline void
svr_packet_set_l4_len(struct svr_packet *p, size_t extra)
{
    if (p->header_len == UDP_HEADER_LEN) {
        svr_packet_ports(p)->udp_len = htons(svr_packet_l4_len(p) + extra);
    }
}

/* Mends the checksums after nothing but svr_packet_readdress(). */
static inline void
svr_packet_adjust_checksums(struct svr_packet *p, const struct svr_flow *flow)
{
    struct ip_header *ip = svr_packet_ip(p);

    ip->ip_csum = svr_sum_finish(
        (uint16_t) ~svr_sum_be16(ip->ip_csum) + (uint64_t) flow->ip_delta
        + svr_sum_be16(htons(0xffff - 0x0100 /* The TTL. */)));

    if (p->header_len == UDP_HEADER_LEN) {
        struct udp_header *udp = svr_packet_ports(p);

        if (udp->udp_csum) {
            ovs_be16 sum = svr_sum_adjust(udp->udp_csum, flow->l4_delta);

            udp->udp_csum = sum ? sum : OVS_BE16_MAX;
        }
    } else {
        struct tcp_header *tcp = ALIGNED_CAST(struct tcp_header *, p->l4);

        tcp->tcp_csum = svr_sum_adjust(tcp->tcp_csum, flow->l4_delta);
    }
}

/* Of what the NIC said, only the hash is still of use: it tells sessions
 * apart. Changing a bit that indexes nothing spares OVS's exact match cache
 * from comparing the packet with its former self. */
static inline void
svr_packet_reset_offloads(struct svr_packet *p)
{
    *dp_packet_ol_flags_ptr(p->buffer) &=
        ~(uint64_t) DP_PACKET_OL_SUPPORTED_MASK | DP_PACKET_OL_RSS_HASH;
    *dp_packet_rss_ptr(p->buffer) ^= UINT32_C(1) << 31;
}

#endif /* dpif-svr/packet.h */
