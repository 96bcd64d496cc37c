/* SPDX-License-Identifier: Apache-2.0 */

/* Reading and editing the headers of one packet, for the engine.  With
 * detour.c and split.c, this is all of the packet path that knows the layout
 * of IP. */

#ifndef SVR_DPIF_PACKET_H
#define SVR_DPIF_PACKET_H 1

#include "dp-packet.h"
#include "dpif-svr/checksum.h"
#include "dpif-svr/counters.h"
#include "dpif-svr/table.h"
#include "dpif-svr/tag.h"
#include "proto/icmp.h"
#include "proto/signature.h"

struct svr_packet {
    struct svr_tuple tuple; /* As it arrived. */
    struct dp_packet *buffer;
    struct svr_flow *flow;
    uint8_t *l4;
    uint16_t payload_len; /* All that follows the L4 header. */
    uint16_t origin;
    uint8_t ip_header_len; /* Which tells the family. */
    uint8_t header_len;    /* Of L4.  0 for ICMP, which is carried whole. */
    uint8_t tcp_flags;
    uint8_t signature_len; /* Once verified and no longer in 'payload_len'. */
};

bool svr_packet_grow(struct svr_packet *, size_t room);
void svr_packet_prepend(struct svr_packet *, const void *, size_t);
void svr_packet_strip(struct svr_packet *, size_t);
void svr_packet_wrap_echo(struct svr_packet *);
enum svr_counter svr_packet_unwrap_echo(struct svr_packet *);
void svr_packet_set_echo(struct svr_packet *, uint8_t proto, ovs_be16 id);
void svr_packet_tcp_to_udp(struct svr_packet *);
bool svr_packet_udp_to_tcp(struct svr_packet *);
void svr_packet_clamp_mss(struct svr_packet *, size_t l4_room);
void svr_packet_change_family(struct svr_packet *, uint16_t id);
void svr_packet_mark_congested(struct svr_packet *);
void svr_packet_init(struct svr_packet *, const struct svr_tuple *,
                     const void *payload, size_t, size_t tailroom);
void svr_packet_set_segment(struct svr_packet *, const struct svr_segment *);

static inline bool
svr_packet_is_ipv4(const struct svr_packet *p)
{
    return p->ip_header_len == IP_HEADER_LEN;
}

static inline struct ip_header *
svr_packet_ip(const struct svr_packet *p)
{
    return ALIGNED_CAST(struct ip_header *, p->l4 - IP_HEADER_LEN);
}

static inline struct ovs_16aligned_ip6_hdr *
svr_packet_ip6(const struct svr_packet *p)
{
    return ALIGNED_CAST(struct ovs_16aligned_ip6_hdr *,
                        p->l4 - IPV6_HEADER_LEN);
}

static inline size_t
svr_packet_l4_ofs(const struct svr_packet *p)
{
    return ETH_HEADER_LEN + p->ip_header_len;
}

static inline struct eth_header *
svr_packet_eth(const struct svr_packet *p)
{
    return ALIGNED_CAST(struct eth_header *, p->l4 - svr_packet_l4_ofs(p));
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
svr_packet_ip_len(const struct svr_packet *p)
{
    return p->ip_header_len + svr_packet_l4_len(p);
}

static inline uint8_t
svr_packet_ttl(const struct svr_packet *p)
{
    return svr_packet_is_ipv4(p) ? svr_packet_ip(p)->ip_ttl
                                 : svr_packet_ip6(p)->ip6_hlim;
}

/* The DSCP and ECN. */
static inline uint8_t
svr_packet_tos(const struct svr_packet *p)
{
    return svr_packet_is_ipv4(p)
               ? svr_packet_ip(p)->ip_tos
               : ntohl(get_16aligned_be32(&svr_packet_ip6(p)->ip6_flow)) >> 20;
}

/* Ports come first in both TCP and UDP. */
static inline struct udp_header *
svr_packet_ports(const struct svr_packet *p)
{
    return ALIGNED_CAST(struct udp_header *, p->l4);
}

/* Makes room for 'l4_len' octets from the L4 header on, if that can be done.
 * Scratch space for a bound signature, and a larger IP header, are included.
 */
static inline bool
svr_packet_reserve(struct svr_packet *p, size_t l4_len)
{
    const size_t room =
        l4_len + SVR_BOUND_TAILROOM + IPV6_HEADER_LEN - p->ip_header_len;

    return OVS_LIKELY(p->l4 + room <= (uint8_t *) dp_packet_end(p->buffer))
           || svr_packet_grow(p, room);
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
svr_packet_parse_icmp(struct svr_packet *p, size_t len)
{
    const struct icmp_header *icmp = (const void *) p->l4;
    struct svr_tuple *t = &p->tuple;

    if (len < ICMP_HEADER_LEN) {
        return SVR_DROP_malformed;
    }
    p->header_len = 0;
    p->payload_len = len;
    t->src_port = t->dst_port = icmp->icmp_fields.echo.id;
    t->echo_reply = icmp->icmp_type == svr_icmp_echo_type(t->proto, true);
    return icmp->icmp_type == svr_icmp_echo_type(t->proto, t->echo_reply)
               ? SVR_OK
           : svr_icmp_is_error(t->proto, icmp->icmp_type)
               ? SVR_COUNT_icmp_received
               : SVR_DROP_unsupported;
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
    } else {
        return t->proto == svr_icmp_proto(&t->src)
                   ? svr_packet_parse_icmp(p, len)
                   : SVR_DROP_unsupported;
    }
    p->payload_len = len - p->header_len;
    return SVR_OK;
}

/* These two take the length of the frame after its Ethernet header. */

static inline enum svr_counter
svr_packet_parse_ipv4(struct svr_packet *p, size_t size, size_t *l4_len)
{
    const struct ip_header *ip = svr_packet_ip(p);

    if (OVS_UNLIKELY(size < IP_HEADER_LEN)) {
        return SVR_DROP_malformed;
    }

    /* Options would carry LAN addresses across the WAN in clear. */
    if (OVS_UNLIKELY(ip->ip_ihl_ver != IP_IHL_VER(5, IP_VERSION))) {
        return SVR_DROP_unsupported;
    }

    size_t ip_len = ntohs(ip->ip_tot_len);
    if (OVS_UNLIKELY(ip_len < IP_HEADER_LEN || ip_len > size)) {
        return SVR_DROP_malformed;
    }
    if (OVS_UNLIKELY(svr_sum_finish(svr_sum_words(ip, IP_HEADER_LEN)))) {
        return SVR_DROP_bad_checksum;
    }
    svr_addr_from_ip(&p->tuple.src, &ip->ip_src);
    svr_addr_from_ip(&p->tuple.dst, &ip->ip_dst);
    p->tuple.proto = ip->ip_proto;
    *l4_len = ip_len - IP_HEADER_LEN;
    return OVS_UNLIKELY(IP_IS_FRAGMENT(ip->ip_frag_off)) ? SVR_COUNT_detours
                                                         : SVR_OK;
}

static inline bool
svr_is_extension_header(uint8_t proto)
{
    return proto == IPPROTO_HOPOPTS || proto == IPPROTO_ROUTING
           || proto == IPPROTO_FRAGMENT || proto == IPPROTO_DSTOPTS;
}

static inline enum svr_counter
svr_packet_parse_ipv6(struct svr_packet *p, size_t size, size_t *l4_len)
{
    const struct ovs_16aligned_ip6_hdr *ip = svr_packet_ip6(p);

    if (OVS_UNLIKELY(size < IPV6_HEADER_LEN || ip->ip6_vfc >> 4 != 6
                     || ntohs(ip->ip6_plen) > size - IPV6_HEADER_LEN)) {
        return SVR_DROP_malformed;
    }
    memcpy(&p->tuple.src, &ip->ip6_src, sizeof p->tuple.src);
    memcpy(&p->tuple.dst, &ip->ip6_dst, sizeof p->tuple.dst);
    p->tuple.proto = ip->ip6_nxt;
    *l4_len = ntohs(ip->ip6_plen);

    /* It would pass for IPv4 from here on. */
    if (OVS_UNLIKELY(svr_addr_is_ipv4(&p->tuple.src)
                     || svr_addr_is_ipv4(&p->tuple.dst))) {
        return SVR_DROP_bad_address;
    }
    return OVS_UNLIKELY(svr_is_extension_header(ip->ip6_nxt))
               ? SVR_COUNT_detours
               : SVR_OK;
}

/* Fills in 'p', except its flow, from a frame that a steering rule tagged.
 * Besides drops, returns SVR_COUNT_icmp_received for an ICMP error, and
 * SVR_COUNT_detours if only its IP header could be read. */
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

    bool lan = svr_tag_is(eth->eth_dst, SVR_TAG_LAN);
    uint16_t zone = lan ? svr_tag_interface(eth->eth_dst) : SVR_ZONE_WAN;
    if (OVS_UNLIKELY(zone == SVR_ZONE_WAN
                     && !svr_tag_is(eth->eth_dst, SVR_TAG_WAN))) {
        return SVR_DROP_not_steered;
    }
    p->origin = svr_tag_origin(eth->eth_dst);
    p->tuple.zone = zone;
    p->signature_len = 0;

    enum svr_counter verdict = SVR_DROP_unsupported;
    size_t l4_len = 0;

    if (OVS_LIKELY(eth->eth_type == htons(ETH_TYPE_IP))) {
        p->ip_header_len = IP_HEADER_LEN;
        p->l4 = (uint8_t *) eth + ETH_HEADER_LEN + IP_HEADER_LEN;
        verdict = svr_packet_parse_ipv4(p, size - ETH_HEADER_LEN, &l4_len);
    } else if (eth->eth_type == htons(ETH_TYPE_IPV6)) {
        p->ip_header_len = IPV6_HEADER_LEN;
        p->l4 = (uint8_t *) eth + ETH_HEADER_LEN + IPV6_HEADER_LEN;
        verdict = svr_packet_parse_ipv6(p, size - ETH_HEADER_LEN, &l4_len);
    }
    if (OVS_UNLIKELY(verdict)) {
        p->header_len = 0;
        p->payload_len = l4_len;
        return verdict;
    }
    return svr_packet_parse_l4(p, l4_len);
}

/* Writes the flow's tuple into headers of the same family and decrements the
 * TTL, but leaves lengths and checksums as they were. */
static inline void
svr_packet_readdress(struct svr_packet *p, struct svr_link link)
{
    const size_t ipv4_ofs = SVR_IPV4_MAPPED_BITS / 8;
    const struct svr_tuple *tuple = &p->flow->out;
    struct eth_header *eth = svr_packet_eth(p);

    eth->eth_dst = link.mac;
    eth->eth_src = p->flow->next_hop->src_mac;
    if (OVS_LIKELY(svr_packet_is_ipv4(p))) {
        struct ip_header *ip = svr_packet_ip(p);

        ip->ip_ttl--;
        memcpy(&ip->ip_src, &tuple->src.s6_addr[ipv4_ofs], sizeof ip->ip_src);
        memcpy(&ip->ip_dst, &tuple->dst.s6_addr[ipv4_ofs], sizeof ip->ip_dst);
    } else {
        struct ovs_16aligned_ip6_hdr *ip = svr_packet_ip6(p);
        ovs_be32 word = get_16aligned_be32(&ip->ip6_flow);

        put_16aligned_be32(&ip->ip6_flow, (word & ~htonl(IPV6_LABEL_MASK))
                                              | svr_flow_label(tuple));
        ip->ip6_hlim--;
        memcpy(&ip->ip6_src, &tuple->src, sizeof ip->ip6_src);
        memcpy(&ip->ip6_dst, &tuple->dst, sizeof ip->ip6_dst);
    }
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
    if (OVS_LIKELY(svr_packet_is_ipv4(p))) {
        struct ip_header *ip = svr_packet_ip(p);

        ip->ip_csum = svr_sum_finish(
            (uint16_t) ~svr_sum_be16(ip->ip_csum) + (uint64_t) flow->ip_delta
            + svr_sum_be16(htons(0xffff - 0x0100 /* The TTL. */)));
    }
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

/* The sum of the L4 header and payload, with any pseudo-header. */
static inline uint64_t
svr_packet_sum_l4(const struct svr_packet *p)
{
    size_t len = svr_packet_l4_len(p);
    uint64_t sum = svr_sum(p->l4, len);

    if (!svr_packet_is_ipv4(p)) {
        const struct ovs_16aligned_ip6_hdr *ip = svr_packet_ip6(p);

        sum += svr_sum_words(&ip->ip6_src, 2 * sizeof ip->ip6_src)
               + svr_sum_be16(htons(ip->ip6_nxt)) + svr_sum_be16(htons(len));
    } else if (p->header_len) {
        const struct ip_header *ip = svr_packet_ip(p);

        sum += svr_sum_words(&ip->ip_src, 2 * sizeof ip->ip_src)
               + svr_sum_be16(htons(ip->ip_proto)) + svr_sum_be16(htons(len));
    }
    return sum;
}

/* Checks the L4 checksum of a packet that is still as it arrived.  A NIC's
 * verdict is no substitute: it stays set when OVS strips a tunnel header. */
static inline bool
svr_packet_checksum_ok(const struct svr_packet *p)
{
    return p->header_len == UDP_HEADER_LEN && !svr_packet_ports(p)->udp_csum
               ? svr_packet_is_ipv4(p)
               : !svr_sum_finish(svr_packet_sum_l4(p));
}

static inline ovs_be16 *
svr_packet_checksum_field(const struct svr_packet *p)
{
    return p->header_len == UDP_HEADER_LEN ? &svr_packet_ports(p)->udp_csum
           : p->header_len
               ? &ALIGNED_CAST(struct tcp_header *, p->l4)->tcp_csum
               : &ALIGNED_CAST(struct icmp_header *, p->l4)->icmp_csum;
}

/* Sets the protocol and the lengths, and clears the checksum. */
static inline void
svr_packet_finish_ip_header(struct svr_packet *p, uint8_t proto)
{
    dp_packet_set_size(p->buffer, ETH_HEADER_LEN + svr_packet_ip_len(p));
    if (OVS_LIKELY(svr_packet_is_ipv4(p))) {
        struct ip_header *ip = svr_packet_ip(p);

        ip->ip_tot_len = htons(svr_packet_ip_len(p));
        ip->ip_proto = proto;
        ip->ip_csum = 0;
    } else {
        svr_packet_ip6(p)->ip6_plen = htons(svr_packet_l4_len(p));
        svr_packet_ip6(p)->ip6_nxt = proto;
    }
}

static inline void
svr_packet_compute_ip_checksum(struct svr_packet *p)
{
    if (OVS_LIKELY(svr_packet_is_ipv4(p))) {
        struct ip_header *ip = svr_packet_ip(p);

        ip->ip_csum = svr_sum_finish(svr_sum_words(ip, IP_HEADER_LEN));
    }
}

/* These two do the same for the L4 header as well. */

static inline void
svr_packet_finish_headers(struct svr_packet *p, uint8_t proto)
{
    svr_packet_finish_ip_header(p, proto);
    svr_packet_set_l4_len(p, 0);
    *svr_packet_checksum_field(p) = 0;
}

static inline void
svr_packet_compute_checksums(struct svr_packet *p)
{
    ovs_be16 sum = svr_sum_finish(svr_packet_sum_l4(p));

    *svr_packet_checksum_field(p) =
        sum || p->header_len != UDP_HEADER_LEN ? sum : OVS_BE16_MAX;
    svr_packet_compute_ip_checksum(p);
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
