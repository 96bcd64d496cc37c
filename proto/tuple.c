/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "proto/tuple.h"

#include <arpa/inet.h>

#include "openvswitch/dynamic-string.h"

bool
svr_addr_parse(const char *s, struct in6_addr *addr)
{
    ovs_be32 ip;

    if (ip_parse(s, &ip)) {
        in6_addr_set_mapped_ipv4(addr, ip);
        return true;
    }
    return ipv6_parse(s, addr);
}

/* Returns true if 'addr' can name one host beyond this one. */
bool
svr_addr_is_unicast(const struct in6_addr *addr)
{
    if (svr_addr_is_ipv4(addr)) {
        uint8_t first = addr->s6_addr[12];

        return first != 0 && first != 127 && first < 224;
    }

    /* Neither :: nor ::1, and not confined to a link. */
    return !is_all_zeros(addr, sizeof *addr - 1)
           && !ipv6_addr_is_multicast(addr)
           && !(addr->s6_addr[0] == 0xfe && (addr->s6_addr[1] & 0xc0) == 0x80);
}

void
svr_addr_format(const struct in6_addr *addr, struct ds *s)
{
    ipv6_format_mapped(addr, s);
}

struct svr_prefix
svr_prefix_make(const struct in6_addr *addr, unsigned int len)
{
    struct in6_addr mask = ipv6_create_mask((int) len);

    return (struct svr_prefix){ipv6_addr_bitand(addr, &mask), len};
}

bool
svr_prefix_contains(const struct svr_prefix *prefix,
                    const struct in6_addr *addr)
{
    struct svr_prefix masked = svr_prefix_make(addr, prefix->len);

    /* ::/0 covers the mapped range, but does not mean IPv4. */
    return svr_addr_is_ipv4(addr) == svr_addr_is_ipv4(&prefix->addr)
           && ipv6_addr_equals(&masked.addr, &prefix->addr);
}

void
svr_prefix_format(const struct svr_prefix *prefix, struct ds *s)
{
    int skip = svr_addr_is_ipv4(&prefix->addr) ? SVR_IPV4_MAPPED_BITS : 0;

    svr_addr_format(&prefix->addr, s);
    ds_put_format(s, "/%d", prefix->len - skip);
}

/* Returns the tuple of an answer to a packet with tuple 't'. */
struct svr_tuple
svr_tuple_reverse(const struct svr_tuple *t)
{
    return (struct svr_tuple){
        .src = t->dst,
        .dst = t->src,
        .src_port = t->dst_port,
        .dst_port = t->src_port,
        .proto = t->proto,
        .echo_reply = svr_proto_is_icmp(t->proto) && !t->echo_reply,
        .zone = t->zone,
    };
}

void
svr_endpoint_format(const struct in6_addr *addr, ovs_be16 port, struct ds *s)
{
    if (svr_addr_is_ipv4(addr)) {
        svr_addr_format(addr, s);
    } else {
        ipv6_format_addr_bracket(addr, s, true);
    }
    ds_put_format(s, ":%" PRIu16, ntohs(port));
}

void
svr_tuple_format(const struct svr_tuple *t, struct ds *s)
{
    ds_put_format(s, "%s ", svr_proto_name(t->proto));
    svr_endpoint_format(&t->src, t->src_port, s);
    ds_put_cstr(s, " > ");
    svr_endpoint_format(&t->dst, t->dst_port, s);
}

const char *
svr_proto_name(uint8_t proto)
{
    return proto == IPPROTO_TCP          ? "tcp"
           : proto == IPPROTO_UDP        ? "udp"
           : svr_proto_is_icmp(proto)    ? "icmp"
           : proto == SVR_PROTO_ETHERNET ? "ethernet"
                                         : "other";
}
