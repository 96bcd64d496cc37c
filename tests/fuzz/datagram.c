/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/fuzz/datagram.h"

#include <netinet/ip6.h>

#include "csum.h"

static void
put_be16(const struct ofpbuf *b, size_t offset, ovs_be16 value)
{
    memcpy(ofpbuf_at_assert(b, offset, sizeof value), &value, sizeof value);
}

bool
datagram_is_ipv6(const struct ofpbuf *b)
{
    return b->size && *(const uint8_t *) b->data >> 4 >= 6;
}

static bool
parse_ipv4(const struct ofpbuf *b, struct layout *l)
{
    struct ip_header ip;

    if (b->size < sizeof ip) {
        return false;
    }
    memcpy(&ip, b->data, sizeof ip);
    l->tuple.src = in6_addr_mapped_ipv4(get_16aligned_be32(&ip.ip_src));
    l->tuple.dst = in6_addr_mapped_ipv4(get_16aligned_be32(&ip.ip_dst));
    l->tuple.proto = ip.ip_proto;
    l->l4_ofs = IP_IHL(ip.ip_ihl_ver) * 4;
    return l->l4_ofs >= sizeof ip && !IP_IS_FRAGMENT(ip.ip_frag_off);
}

static bool
parse_ipv6(const struct ofpbuf *b, struct layout *l)
{
    struct ovs_16aligned_ip6_hdr ip;

    if (b->size < sizeof ip) {
        return false;
    }
    memcpy(&ip, b->data, sizeof ip);
    memcpy(&l->tuple.src, &ip.ip6_src, sizeof l->tuple.src);
    memcpy(&l->tuple.dst, &ip.ip6_dst, sizeof l->tuple.dst);
    l->tuple.proto = ip.ip6_nxt;
    l->l4_ofs = sizeof ip;
    while (l->tuple.proto == IPPROTO_HOPOPTS
           || l->tuple.proto == IPPROTO_ROUTING
           || l->tuple.proto == IPPROTO_DSTOPTS) {
        const uint8_t *extension = ofpbuf_at(b, l->l4_ofs, 2);

        if (!extension) {
            return false;
        }
        l->tuple.proto = extension[0];
        l->l4_ofs += (extension[1] + 1) * 8;
    }
    return l->tuple.proto != IPPROTO_FRAGMENT;
}

bool
datagram_parse(const struct ofpbuf *b, struct layout *l)
{
    memset(l, 0, sizeof *l);
    if (!(datagram_is_ipv6(b) ? parse_ipv6 : parse_ipv4)(b, l)
        || l->l4_ofs > b->size) {
        return false;
    }

    const uint8_t *l4 = ofpbuf_at_assert(b, l->l4_ofs, 0);
    const size_t l4_len = b->size - l->l4_ofs;
    size_t header_len = 0;

    if (l->tuple.proto == IPPROTO_UDP) {
        header_len = UDP_HEADER_LEN;
    } else if (l->tuple.proto == IPPROTO_TCP && l4_len >= TCP_HEADER_LEN) {
        header_len = (l4[offsetof(struct tcp_header, tcp_ctl)] >> 4) * 4;
        header_len = header_len < TCP_HEADER_LEN ? 0 : header_len;
    }
    if (header_len && header_len <= l4_len) {
        memcpy(&l->tuple.src_port, l4, sizeof(ovs_be16));
        memcpy(&l->tuple.dst_port, l4 + sizeof(ovs_be16), sizeof(ovs_be16));
        l->payload_ofs = l->l4_ofs + header_len;
    }
    return true;
}

void
datagram_fix_lengths(struct ofpbuf *b)
{
    struct layout l;

    if (datagram_is_ipv6(b) && b->size >= IPV6_HEADER_LEN) {
        put_be16(b, offsetof(struct ip6_hdr, ip6_plen),
                 htons(b->size - IPV6_HEADER_LEN));
    } else if (b->size >= IP_HEADER_LEN) {
        put_be16(b, offsetof(struct ip_header, ip_tot_len), htons(b->size));
    }
    if (datagram_parse(b, &l) && l.payload_ofs
        && l.tuple.proto == IPPROTO_UDP) {
        put_be16(b, l.l4_ofs + offsetof(struct udp_header, udp_len),
                 htons(b->size - l.l4_ofs));
    }
}

static void
put_checksum(const struct ofpbuf *b, size_t start, size_t end, size_t field,
             uint32_t partial)
{
    put_be16(b, start + field, 0);

    const ovs_be16 sum = csum_finish(csum_continue(
        partial, ofpbuf_at_assert(b, start, end - start), end - start));

    put_be16(b, start + field, sum || !partial ? sum : OVS_BE16_MAX);
}

static uint32_t
sum_pseudo_header(const struct ofpbuf *b, const struct layout *l)
{
    const size_t skip = datagram_is_ipv6(b) ? 0 : SVR_IPV4_MAPPED_BITS / 8;
    const size_t len = sizeof(struct in6_addr) - skip;
    uint32_t sum = csum_continue(0, &l->tuple.src.s6_addr[skip], len);

    sum = csum_continue(sum, &l->tuple.dst.s6_addr[skip], len);
    return csum_add32(sum, htonl(l->tuple.proto + b->size - l->l4_ofs));
}

bool
datagram_fix_checksums(struct ofpbuf *b)
{
    struct layout l;
    const bool is_whole = datagram_parse(b, &l);
    const uint8_t proto = l.tuple.proto;
    const size_t field =
        proto == IPPROTO_TCP   ? offsetof(struct tcp_header, tcp_csum)
        : proto == IPPROTO_UDP ? offsetof(struct udp_header, udp_csum)
                               : offsetof(struct icmp_header, icmp_csum);

    if (!datagram_is_ipv6(b) && l.l4_ofs >= IP_HEADER_LEN
        && l.l4_ofs <= b->size) {
        put_checksum(b, 0, l.l4_ofs, offsetof(struct ip_header, ip_csum), 0);
    }
    if (!is_whole || l.l4_ofs + field + sizeof(ovs_be16) > b->size) {
        return false;
    }
    put_checksum(b, l.l4_ofs, b->size, field,
                 proto == IPPROTO_ICMP || proto == IPPROTO_IGMP
                     ? 0
                     : sum_pseudo_header(b, &l));
    return true;
}
