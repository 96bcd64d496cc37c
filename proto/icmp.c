/* SPDX-License-Identifier: Apache-2.0 */

/* The families translate as in RFC 7915. */

#include <config.h>
#include "proto/icmp.h"

#include "csum.h"

#define QUOTE_MIN 8
#define FAMILY_GAP (IPV6_HEADER_LEN - IP_HEADER_LEN)

enum {
    V4_HOST_UNREACHABLE = 1,
    V4_NO_PROTOCOL = 2,
    V4_NO_PORT = 3,
    V4_TOO_BIG = 4,
    V4_NET_PROHIBITED = 9,
    V4_HOST_PROHIBITED = 10,
    V4_FILTERED = 13,

    V6_NO_ROUTE = 0,
    V6_PROHIBITED = 1,
    V6_NO_PORT = 4,
};

/* By kind, for IPv4 and then IPv6. */
static const uint8_t types[][2] = {
    [SVR_ICMP_UNREACHABLE] = {ICMP4_DST_UNREACH, 1},
    [SVR_ICMP_NO_PORT] = {ICMP4_DST_UNREACH, 1},
    [SVR_ICMP_TOO_BIG] = {ICMP4_DST_UNREACH, 2},
    [SVR_ICMP_TIME_EXCEEDED] = {ICMP4_TIME_EXCEEDED, 3},
    [SVR_ICMP_BAD_PARAMETER] = {ICMP4_PARAM_PROB, 4},
};

struct error_header {
    uint8_t type;
    uint8_t code;
    ovs_be16 checksum;
    ovs_be32 info;
};

static bool
is_ipv6(const struct svr_icmp_error *e)
{
    return !svr_addr_is_ipv4(&e->tuple.src);
}

static enum svr_icmp_kind
kind_of(bool ipv6, const struct error_header *h)
{
    enum svr_icmp_kind kind = SVR_ICMP_UNREACHABLE;

    while (types[kind][ipv6] != h->type) {
        kind++;
    }
    return kind != SVR_ICMP_UNREACHABLE                  ? kind
           : h->code == (ipv6 ? V6_NO_PORT : V4_NO_PORT) ? SVR_ICMP_NO_PORT
           : !ipv6 && h->code == V4_TOO_BIG              ? SVR_ICMP_TOO_BIG
                                                         : kind;
}

/* These two return the length of the quoted IP header, or 0.  A fragment is of
 * use only if it is the first. */

static size_t
parse_ipv4(const uint8_t *data, size_t len, struct svr_icmp_error *e)
{
    struct ip_header ip;

    if (len < sizeof ip) {
        return 0;
    }
    memcpy(&ip, data, sizeof ip);
    e->tuple.src = in6_addr_mapped_ipv4(get_16aligned_be32(&ip.ip_src));
    e->tuple.dst = in6_addr_mapped_ipv4(get_16aligned_be32(&ip.ip_dst));
    e->tuple.proto = ip.ip_proto;
    e->ttl = ip.ip_ttl;
    e->l4_len = MAX(ntohs(ip.ip_tot_len), sizeof ip) - sizeof ip;
    return ip.ip_ihl_ver == IP_IHL_VER(5, IP_VERSION)
                   && !(ip.ip_frag_off & htons(IP_FRAG_OFF_MASK))
               ? sizeof ip
               : 0;
}

static size_t
parse_ipv6(const uint8_t *data, size_t len, struct svr_icmp_error *e)
{
    struct ovs_16aligned_ip6_frag fragment;
    struct ovs_16aligned_ip6_hdr ip;

    if (len < sizeof ip + sizeof fragment || data[0] >> 4 != 6) {
        return 0;
    }
    memcpy(&ip, data, sizeof ip);
    memcpy(&e->tuple.src, &ip.ip6_src, sizeof e->tuple.src);
    memcpy(&e->tuple.dst, &ip.ip6_dst, sizeof e->tuple.dst);
    e->tuple.proto = ip.ip6_nxt;
    e->ttl = ip.ip6_hlim;
    e->l4_len = ntohs(ip.ip6_plen);
    if (svr_addr_is_ipv4(&e->tuple.src) || svr_addr_is_ipv4(&e->tuple.dst)) {
        return 0;
    }
    if (ip.ip6_nxt != IPPROTO_FRAGMENT) {
        return sizeof ip;
    }
    memcpy(&fragment, data + sizeof ip, sizeof fragment);
    e->tuple.proto = fragment.ip6f_nxt;
    e->l4_len -= MIN(e->l4_len, sizeof fragment);
    return ntohs(fragment.ip6f_offlg) >> 3 ? 0 : sizeof ip + sizeof fragment;
}

static bool
parse_ports(struct svr_icmp_error *e)
{
    struct svr_tuple *t = &e->tuple;

    if (t->proto == IPPROTO_TCP || t->proto == IPPROTO_UDP) {
        memcpy(&t->src_port, &e->quote[0], sizeof t->src_port);
        memcpy(&t->dst_port, &e->quote[2], sizeof t->dst_port);
        return true;
    }
    memcpy(&t->src_port, &e->quote[4], sizeof t->src_port);
    t->dst_port = t->src_port;
    t->echo_reply = e->quote[0] == svr_icmp_echo_type(t->proto, true);
    return t->proto == svr_icmp_proto(&t->src)
           && e->quote[0] == svr_icmp_echo_type(t->proto, t->echo_reply);
}

bool
svr_icmp_parse(const struct in6_addr *source, const uint8_t *data, size_t len,
               struct svr_icmp_error *e)
{
    const bool ipv6 = !svr_addr_is_ipv4(source);
    struct error_header h;

    if (len < sizeof h
        || !svr_icmp_is_error(svr_icmp_proto(source), data[0])) {
        return false;
    }
    memcpy(&h, data, sizeof h);
    data += sizeof h;
    len -= sizeof h;

    memset(e, 0, offsetof(struct svr_icmp_error, quote));
    e->source = *source;
    e->kind = kind_of(ipv6, &h);
    e->code = h.code;

    /* The rest may give the length before extensions, which are left out. */
    if (e->kind == SVR_ICMP_TOO_BIG) {
        e->info =
            ipv6 ? MIN(ntohl(h.info), UINT16_MAX) : ntohl(h.info) & 0xffff;
    } else if (e->kind == SVR_ICMP_BAD_PARAMETER) {
        e->info = ipv6 ? ntohl(h.info) : ntohl(h.info) & 0xff000000;
    }

    size_t header_len = (ipv6 ? parse_ipv6 : parse_ipv4)(data, len, e);
    e->quote_len = MIN(MIN(len - header_len, e->l4_len), sizeof e->quote);
    if (!header_len || e->quote_len < QUOTE_MIN) {
        return false;
    }
    memcpy(e->quote, data + header_len, e->quote_len);
    return parse_ports(e);
}

static bool
change_family(struct svr_icmp_error *e)
{
    const bool to_ipv6 = !is_ipv6(e);

    switch (e->kind) {
    case SVR_ICMP_TOO_BIG:
        e->info = to_ipv6 ? MAX(e->info + FAMILY_GAP, SVR_IPV6_MIN_MTU)
                          : MAX(e->info, SVR_IPV4_MIN_MTU) - FAMILY_GAP;
        return true;
    case SVR_ICMP_UNREACHABLE:
        if (!to_ipv6) {
            e->code = e->code == V6_PROHIBITED || e->code > V6_NO_PORT
                          ? V4_HOST_PROHIBITED
                          : V4_HOST_UNREACHABLE;
            return true;
        }
        if (e->code == V4_NO_PROTOCOL) {
            return false;
        }
        e->code = e->code == V4_NET_PROHIBITED || e->code == V4_HOST_PROHIBITED
                          || e->code >= V4_FILTERED
                      ? V6_PROHIBITED
                      : V6_NO_ROUTE;
        return true;
    case SVR_ICMP_NO_PORT:
    case SVR_ICMP_TIME_EXCEEDED:
        return true;
    case SVR_ICMP_BAD_PARAMETER:
        break;
    }
    return false;
}

/* An IPv4 router appears under the prefix of RFC 6052, and any other source
 * that cannot be named as the dummy address of RFC 7600. */
static struct in6_addr
source_for(const struct svr_icmp_error *e, const struct svr_tuple *tuple)
{
    const bool ipv4 = svr_addr_is_ipv4(&tuple->dst);
    struct in6_addr source = e->source;

    if (ipv6_addr_equals(&source, &e->tuple.dst)
        || !svr_addr_is_unicast(&source)) {
        return tuple->dst;
    }
    if (ipv4 && !svr_addr_is_ipv4(&source)) {
        return in6_addr_mapped_ipv4(htonl(0xc0000008));
    }
    if (!ipv4 && svr_addr_is_ipv4(&source)) {
        memcpy(source.s6_addr, "\x00\x64\xff\x9b\0\0\0\0\0\0\0\0",
               SVR_IPV4_MAPPED_BITS / 8);
    }
    return source;
}

bool
svr_icmp_readdress(struct svr_icmp_error *e, const struct svr_tuple *tuple)
{
    if (is_ipv6(e) == svr_addr_is_ipv4(&tuple->src) && !change_family(e)) {
        return false;
    }
    e->source = source_for(e, tuple);
    e->tuple = *tuple;
    return true;
}

static size_t
put_ip_header(const struct svr_icmp_error *e, uint8_t *out)
{
    if (is_ipv6(e)) {
        struct ovs_16aligned_ip6_hdr ip = {.ip6_plen = htons(e->l4_len),
                                           .ip6_nxt = e->tuple.proto,
                                           .ip6_hlim = e->ttl};

        put_16aligned_be32(&ip.ip6_flow, htonl(6 << 28));
        memcpy(&ip.ip6_src, &e->tuple.src, sizeof ip.ip6_src);
        memcpy(&ip.ip6_dst, &e->tuple.dst, sizeof ip.ip6_dst);
        memcpy(out, &ip, sizeof ip);
        return sizeof ip;
    }

    struct ip_header ip = {
        .ip_ihl_ver = IP_IHL_VER(5, IP_VERSION),
        .ip_tot_len = htons(sizeof ip + e->l4_len),
        .ip_frag_off =
            htons(e->kind == SVR_ICMP_TOO_BIG ? IP_DONT_FRAGMENT : 0),
        .ip_ttl = e->ttl,
        .ip_proto = e->tuple.proto,
    };

    put_16aligned_be32(&ip.ip_src, in6_addr_get_mapped_ipv4(&e->tuple.src));
    put_16aligned_be32(&ip.ip_dst, in6_addr_get_mapped_ipv4(&e->tuple.dst));
    ip.ip_csum = csum(&ip, sizeof ip);
    memcpy(out, &ip, sizeof ip);
    return sizeof ip;
}

static void
put_ports(const struct svr_tuple *t, uint8_t *l4)
{
    if (svr_proto_is_icmp(t->proto)) {
        l4[0] = svr_icmp_echo_type(t->proto, t->echo_reply);
        memcpy(&l4[4], &t->src_port, sizeof t->src_port);
    } else {
        memcpy(&l4[0], &t->src_port, sizeof t->src_port);
        memcpy(&l4[2], &t->dst_port, sizeof t->dst_port);
    }
}

size_t
svr_icmp_encode(const struct svr_icmp_error *e, uint8_t out[SVR_ICMP_MAX])
{
    const bool ipv6 = is_ipv6(e);
    struct error_header h = {
        .type = types[e->kind][ipv6],
        .code = e->kind == SVR_ICMP_NO_PORT ? (ipv6 ? V6_NO_PORT : V4_NO_PORT)
                : e->kind == SVR_ICMP_TOO_BIG ? (ipv6 ? 0 : V4_TOO_BIG)
                                              : e->code,
        .info = htonl(e->info),
    };
    const size_t start = sizeof h + put_ip_header(e, out + sizeof h);
    const size_t room =
        svr_min_mtu(&e->tuple.src) - svr_ip_header_len(&e->tuple.src) - start;
    const size_t len = start + MIN(e->quote_len, room);
    uint32_t sum = 0;

    memcpy(out, &h, sizeof h);
    memcpy(out + start, e->quote, len - start);
    put_ports(&e->tuple, out + start);
    if (ipv6) {
        sum = csum_continue(sum, &e->source, sizeof e->source);
        sum = csum_continue(sum, &e->tuple.src, sizeof e->tuple.src);
        sum = csum_add16(csum_add16(sum, htons(len)), htons(IPPROTO_ICMPV6));
    }
    h.checksum = csum_finish(csum_continue(sum, out, len));
    memcpy(out, &h, sizeof h);
    return len;
}
