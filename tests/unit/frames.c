/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/unit/frames.h"

#include <sys/types.h>
#include <netinet/in.h>
#include <netinet/ip6.h>

#include "csum.h"
#include "dpif-svr/tag.h"
#include "tests/unit/harness.h"

static bool
is_ipv6(const struct dp_packet *packet)
{
    const struct eth_header *eth = dp_packet_data(packet);

    return eth->eth_type == htons(ETH_TYPE_IPV6);
}

static struct ip_header *
ip_of(const struct dp_packet *packet)
{
    return dp_packet_at_assert(packet, ETH_HEADER_LEN, IP_HEADER_LEN);
}

static struct ovs_16aligned_ip6_hdr *
ip6_of(const struct dp_packet *packet)
{
    return dp_packet_at_assert(packet, ETH_HEADER_LEN, IPV6_HEADER_LEN);
}

static uint8_t *
l4_of(const struct dp_packet *packet)
{
    return is_ipv6(packet) ? (uint8_t *) (ip6_of(packet) + 1)
                           : (uint8_t *) (ip_of(packet) + 1);
}

static size_t
l4_len(const struct dp_packet *packet)
{
    return is_ipv6(packet) ? ntohs(ip6_of(packet)->ip6_plen)
                           : ntohs(ip_of(packet)->ip_tot_len) - IP_HEADER_LEN;
}

static uint8_t
proto_of(const struct dp_packet *packet)
{
    return is_ipv6(packet) ? ip6_of(packet)->ip6_nxt : ip_of(packet)->ip_proto;
}

static ovs_be16
l4_checksum(const struct dp_packet *packet)
{
    uint32_t pseudo = is_ipv6(packet)
                          ? packet_csum_pseudoheader6(ip6_of(packet))
                      : proto_of(packet) == IPPROTO_ICMP
                          ? 0
                          : packet_csum_pseudoheader(ip_of(packet));

    return csum_finish(csum_continue(pseudo, l4_of(packet), l4_len(packet)));
}

bool
frame_is_fragment(const struct dp_packet *packet)
{
    return is_ipv6(packet) ? proto_of(packet) == IPPROTO_FRAGMENT
                           : IP_IS_FRAGMENT(ip_of(packet)->ip_frag_off) != 0;
}

bool
frame_has_more_fragments(const struct dp_packet *packet)
{
    return is_ipv6(packet)
               ? frame_is_fragment(packet) && l4_of(packet)[3] & 1
               : ip_of(packet)->ip_frag_off & htons(IP_MORE_FRAGMENTS);
}

bool
frame_checksums_ok(const struct dp_packet *packet)
{
    return (is_ipv6(packet) || !csum(ip_of(packet), IP_HEADER_LEN))
           && (frame_is_fragment(packet) || !l4_checksum(packet));
}

/* Of the IP header, for the frame's present length. */
static void
fix_ip_header(struct dp_packet *packet)
{
    const size_t len = dp_packet_size(packet) - ETH_HEADER_LEN;

    if (is_ipv6(packet)) {
        ip6_of(packet)->ip6_plen = htons(len - IPV6_HEADER_LEN);
    } else {
        ip_of(packet)->ip_tot_len = htons(len);
        ip_of(packet)->ip_csum = 0;
        ip_of(packet)->ip_csum = csum(ip_of(packet), IP_HEADER_LEN);
    }
}

void
frame_fix_checksums(struct dp_packet *packet)
{
    const uint8_t proto = proto_of(packet);
    size_t offset =
        proto == IPPROTO_TCP   ? offsetof(struct tcp_header, tcp_csum)
        : proto == IPPROTO_UDP ? offsetof(struct udp_header, udp_csum)
                               : offsetof(struct icmp_header, icmp_csum);
    ovs_be16 *field = (void *) (l4_of(packet) + offset);

    if (!is_ipv6(packet)) {
        ip_of(packet)->ip_csum = 0;
        ip_of(packet)->ip_csum = csum(ip_of(packet), IP_HEADER_LEN);
    }
    *field = 0;
    *field = l4_checksum(packet);
    if (!*field && proto == IPPROTO_UDP) {
        *field = OVS_BE16_MAX;
    }
}

static void
set_addresses(struct dp_packet *packet, const struct svr_tuple *t)
{
    if (is_ipv6(packet)) {
        memcpy(&ip6_of(packet)->ip6_src, &t->src, sizeof t->src);
        memcpy(&ip6_of(packet)->ip6_dst, &t->dst, sizeof t->dst);
    } else {
        put_16aligned_be32(&ip_of(packet)->ip_src,
                           in6_addr_get_mapped_ipv4(&t->src));
        put_16aligned_be32(&ip_of(packet)->ip_dst,
                           in6_addr_get_mapped_ipv4(&t->dst));
    }
}

void
frame_steer(struct dp_packet *packet, uint16_t zone, uint16_t origin)
{
    struct eth_header *eth = dp_packet_data(packet);

    eth->eth_src = PORT_MAC;
    eth->eth_dst = zone == SVR_ZONE_WAN
                       ? svr_tag(SVR_TAG_WAN, WAYPOINT, WAN_PORT)
                       : svr_tag(SVR_TAG_LAN, zone, origin);
}

static void
put_l4_header(struct dp_packet *packet, const struct frame *f)
{
    const struct svr_tuple *t = &f->tuple;

    if (t->proto == IPPROTO_TCP) {
        struct tcp_header *tcp = dp_packet_put_zeros(packet, sizeof *tcp);

        tcp->tcp_src = t->src_port;
        tcp->tcp_dst = t->dst_port;
        put_16aligned_be32(&tcp->tcp_seq, htonl(1000 + f->stream_ofs
                                                - !!(f->tcp_flags & TCP_SYN)));
        tcp->tcp_ctl = TCP_CTL(f->tcp_flags, 5 + f->options_len / 4);
        tcp->tcp_winsz = htons(64240);
        if (f->options_len) {
            dp_packet_put(packet, f->options, f->options_len);
        }
    } else if (t->proto == IPPROTO_UDP) {
        const struct udp_header udp = {t->src_port, t->dst_port,
                                       htons(sizeof udp + f->payload_len), 0};

        dp_packet_put(packet, &udp, sizeof udp);
    } else {
        struct icmp_header *icmp = dp_packet_put_zeros(packet, sizeof *icmp);

        icmp->icmp_type = f->icmp_type                 ? f->icmp_type
                          : t->proto == IPPROTO_ICMPV6 ? 128 + t->echo_reply
                          : t->echo_reply              ? ICMP4_ECHO_REPLY
                                                       : ICMP4_ECHO_REQUEST;
        icmp->icmp_code = f->icmp_code;
        icmp->icmp_fields.echo.id = t->src_port;
        icmp->icmp_fields.echo.seq = htons(f->icmp_word);
    }
}

/* The buffer has no room to spare, so that overruns show under ASan. */
struct dp_packet *
frame_build(const struct frame *f)
{
    struct dp_packet *draft = dp_packet_new_with_headroom(128, 2);
    const bool ipv6 = !svr_addr_is_ipv4(&f->tuple.src);
    struct eth_header *eth = dp_packet_put_zeros(
        draft, ETH_HEADER_LEN + (ipv6 ? IPV6_HEADER_LEN : IP_HEADER_LEN));

    eth->eth_type = htons(ipv6 ? ETH_TYPE_IPV6 : ETH_TYPE_IP);
    put_l4_header(draft, f);
    if (f->payload_len) {
        dp_packet_put(draft, f->payload, f->payload_len);
    }
    if (ipv6) {
        struct ovs_16aligned_ip6_hdr *ip = ip6_of(draft);

        put_16aligned_be32(&ip->ip6_flow, htonl(6 << 28 | f->tos << 20));
        ip->ip6_hlim = f->ttl ? f->ttl : 64;
        ip->ip6_nxt = f->tuple.proto;
    } else {
        struct ip_header *ip = ip_of(draft);

        ip->ip_ihl_ver = IP_IHL_VER(5, IP_VERSION);
        ip->ip_tos = f->tos;
        ip->ip_frag_off = htons(f->may_fragment ? 0 : IP_DONT_FRAGMENT);
        ip->ip_ttl = f->ttl ? f->ttl : 64;
        ip->ip_proto = f->tuple.proto;
    }
    set_addresses(draft, &f->tuple);
    fix_ip_header(draft);
    frame_fix_checksums(draft);
    frame_steer(draft, f->tuple.zone, f->origin ? f->origin : LAN_PORT);

    struct dp_packet *packet = dp_packet_clone_with_headroom(draft, 2);
    dp_packet_delete(draft);
    return packet;
}

static void
read_ip_header(const struct dp_packet *packet, struct frame *f)
{
    if (is_ipv6(packet)) {
        const struct ovs_16aligned_ip6_hdr *ip = ip6_of(packet);

        memcpy(&f->tuple.src, &ip->ip6_src, sizeof f->tuple.src);
        memcpy(&f->tuple.dst, &ip->ip6_dst, sizeof f->tuple.dst);
        f->ttl = ip->ip6_hlim;
        f->tos = ntohl(get_16aligned_be32(&ip->ip6_flow)) >> 20;
    } else {
        const struct ip_header *ip = ip_of(packet);

        f->tuple.src = in6_addr_mapped_ipv4(get_16aligned_be32(&ip->ip_src));
        f->tuple.dst = in6_addr_mapped_ipv4(get_16aligned_be32(&ip->ip_dst));
        f->ttl = ip->ip_ttl;
        f->tos = ip->ip_tos;
    }
    f->tuple.proto = proto_of(packet);
}

struct frame
frame_read(const struct dp_packet *packet)
{
    const struct eth_header *eth = dp_packet_data(packet);
    const struct tcp_header *tcp = (const void *) l4_of(packet);
    const struct udp_header *udp = (const void *) l4_of(packet);
    const struct icmp_header *icmp = (const void *) l4_of(packet);
    struct frame f = {.tuple.zone = eth->eth_src.ea[5]};
    size_t header_len = UDP_HEADER_LEN;

    read_ip_header(packet, &f);
    if (frame_is_fragment(packet)) {
        return f;
    }
    f.tuple.src_port = udp->udp_src;
    f.tuple.dst_port = udp->udp_dst;
    if (f.tuple.proto == IPPROTO_TCP) {
        header_len = TCP_OFFSET(tcp->tcp_ctl) * (size_t) 4;
        f.tcp_flags = TCP_FLAGS(tcp->tcp_ctl);
        f.options = tcp + 1;
        f.options_len = header_len - sizeof *tcp;
    } else if (svr_proto_is_icmp(f.tuple.proto)) {
        f.tuple.src_port = f.tuple.dst_port = icmp->icmp_fields.echo.id;
        f.tuple.echo_reply =
            icmp->icmp_type == (is_ipv6(packet) ? 129 : ICMP4_ECHO_REPLY);
        f.icmp_type = icmp->icmp_type;
        f.icmp_code = icmp->icmp_code;
        f.icmp_word = ntohs(icmp->icmp_fields.echo.seq);
    }
    f.payload = l4_of(packet) + header_len;
    f.payload_len = l4_len(packet) - header_len;
    return f;
}

/* Returns the frame's headers, 'extra' and 'len' octets at 'offset' of its L4.
 */
static struct dp_packet *
remake(const struct dp_packet *whole, const void *extra, size_t extra_len,
       size_t offset, size_t len)
{
    const uint8_t *start = dp_packet_data(whole);
    struct dp_packet *packet =
        dp_packet_clone_data_with_headroom(start, l4_of(whole) - start, 2);

    if (extra_len) {
        dp_packet_put(packet, extra, extra_len);
    }
    dp_packet_put(packet, l4_of(whole) + offset, len);
    return packet;
}

struct dp_packet *
frame_add_extension(struct dp_packet *old, uint8_t type, const char header[8])
{
    struct dp_packet *packet = remake(old, header, 8, 0, l4_len(old));

    l4_of(packet)[0] = proto_of(old);
    ip6_of(packet)->ip6_nxt = type;
    fix_ip_header(packet);
    dp_packet_delete(old);
    return packet;
}

struct dp_packet *
frame_fragment(const struct dp_packet *whole, uint16_t id, size_t offset,
               size_t max_len)
{
    const size_t len = MIN(max_len, l4_len(whole) - offset);
    const bool more = offset + len < l4_len(whole);
    const uint8_t header[8] = {
        proto_of(whole), 0,        offset >> 8, (offset & 0xff) | more, 0, 0,
        id >> 8,         id & 0xff};
    struct dp_packet *packet =
        remake(whole, header, is_ipv6(whole) ? sizeof header : 0, offset, len);

    if (is_ipv6(whole)) {
        ip6_of(packet)->ip6_nxt = IPPROTO_FRAGMENT;
    } else {
        ip_of(packet)->ip_id = htons(id);
        ip_of(packet)->ip_frag_off =
            htons(offset / 8 | (more ? IP_MORE_FRAGMENTS : 0));
    }
    fix_ip_header(packet);
    return packet;
}

struct dp_packet *
frame_join(struct dp_packet *const fragments[], size_t n)
{
    struct dp_packet *packet = remake(fragments[0], NULL, 0, 0, 0);
    const bool ipv6 = is_ipv6(packet);
    size_t offset = 0;

    for (size_t i = 0; i < n; i++) {
        const uint8_t *l4 = l4_of(fragments[i]);
        const size_t skip = ipv6 ? 8 : 0;
        const uint16_t word = ntohs(ip_of(fragments[i])->ip_frag_off);

        CHECK(frame_is_fragment(fragments[i]));
        CHECK_EQ(ipv6 ? (l4[2] << 8 | l4[3]) & ~7 : (word & 0x1fff) * 8,
                 offset);
        CHECK_EQ(ipv6 ? l4[3] & 1 : (word & IP_MORE_FRAGMENTS) != 0,
                 i < n - 1);
        CHECK(ipv6 ? !memcmp(l4 + 4, l4_of(fragments[0]) + 4, 4)
                   : ip_of(fragments[i])->ip_id == ip_of(packet)->ip_id);
        dp_packet_put(packet, l4 + skip, l4_len(fragments[i]) - skip);
        offset += l4_len(fragments[i]) - skip;
    }
    if (ipv6) {
        ip6_of(packet)->ip6_nxt = l4_of(fragments[0])[0];
    } else {
        ip_of(packet)->ip_frag_off = 0;
    }
    fix_ip_header(packet);
    return packet;
}

bool
frame_payload_is(const struct dp_packet *packet, const void *data, size_t len)
{
    struct frame f = frame_read(packet);

    return f.payload_len == len && (!len || !memcmp(f.payload, data, len));
}

bool
frame_is_query(const struct dp_packet *packet)
{
    return proto_of(packet)
           == (is_ipv6(packet) ? IPPROTO_HOPOPTS : IPPROTO_IGMP);
}

/* The caller sees to the checksum. */
void
frame_set_ttl(struct dp_packet *packet, uint8_t ttl)
{
    *(is_ipv6(packet) ? &ip6_of(packet)->ip6_hlim : &ip_of(packet)->ip_ttl) =
        ttl;
}

/* As a NAT would, for TCP or UDP. */
void
frame_readdress(struct dp_packet *packet, const struct svr_tuple *t)
{
    struct udp_header *ports = (void *) l4_of(packet);

    set_addresses(packet, t);
    ports->udp_src = t->src_port;
    ports->udp_dst = t->dst_port;
    frame_fix_checksums(packet);
}
