/* SPDX-License-Identifier: Apache-2.0 */

/* Addresses, prefixes and 5-tuples of either family.  An IPv4 address is held
 * in its IPv4-mapped form, as elsewhere in OVS. */

#ifndef SVR_PROTO_TUPLE_H
#define SVR_PROTO_TUPLE_H 1

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include "packets.h"

struct ds;

/* For ICMP echo, both ports hold the identifier. */
struct svr_tuple {
    struct in6_addr src;
    struct in6_addr dst;
    ovs_be16 src_port;
    ovs_be16 dst_port;
    uint8_t proto;
    uint8_t echo_reply; /* Tells a reply from a request in that direction. */
    uint16_t zone;      /* Keeps equal tuples apart.  Never on the wire. */
};
BUILD_ASSERT_DECL(sizeof(struct svr_tuple) == 40);

/* 'len' counts bits of the 128, so an IPv4 /24 has 120. */
struct svr_prefix {
    struct in6_addr addr;
    uint8_t len;
};
#define SVR_IPV4_MAPPED_BITS 96

static inline bool
svr_addr_is_ipv4(const struct in6_addr *addr)
{
    return IN6_IS_ADDR_V4MAPPED(addr);
}

static inline bool
svr_proto_is_icmp(uint8_t proto)
{
    return proto == IPPROTO_ICMP || proto == IPPROTO_ICMPV6;
}

/* IANA's number, for a session that carries a circuit's frames. */
#define SVR_PROTO_ETHERNET 143

/* The same for every circuit, and both ways, but for its port. */
static inline struct svr_tuple
svr_ethernet_tuple(uint16_t zone)
{
    return (struct svr_tuple){.src = in6_addr_mapped_ipv4(0),
                              .dst = in6_addr_mapped_ipv4(0),
                              .proto = SVR_PROTO_ETHERNET,
                              .zone = zone};
}

static inline bool
svr_tuple_is_ethernet(const struct svr_tuple *tuple)
{
    return tuple->proto == SVR_PROTO_ETHERNET;
}

/* The ICMP that goes with 'addr'. */
static inline uint8_t
svr_icmp_proto(const struct in6_addr *addr)
{
    return svr_addr_is_ipv4(addr) ? IPPROTO_ICMP : IPPROTO_ICMPV6;
}

static inline size_t
svr_ip_header_len(const struct in6_addr *addr)
{
    return svr_addr_is_ipv4(addr) ? IP_HEADER_LEN : IPV6_HEADER_LEN;
}

static inline bool
svr_tuple_equals(const struct svr_tuple *a, const struct svr_tuple *b)
{
    uint64_t difference = 0;

    /* memcmp() would be a call, on the packet path. */
#pragma GCC unroll 5
    for (size_t i = 0; i < sizeof *a; i += sizeof difference) {
        uint64_t x;
        uint64_t y;

        memcpy(&x, (const uint8_t *) a + i, sizeof x);
        memcpy(&y, (const uint8_t *) b + i, sizeof y);
        difference |= x ^ y;
    }
    return !difference;
}

/* A match takes a mask, so a range of ports is covered with aligned blocks.
 * Returns the size of the one that starts at 'port'. */
static inline uint32_t
svr_port_block_size(uint32_t port, uint32_t max_port)
{
    uint32_t size = rightmost_1bit(port | 0x10000);

    while (port + size - 1 > max_port) {
        size /= 2;
    }
    return size;
}

/* For IPv6.  It differs from one pair of ports to the next, and is never 0. */
static inline ovs_be32
svr_flow_label(const struct svr_tuple *tuple)
{
    uint32_t ports =
        (uint32_t) ntohs(tuple->src_port) << 16 | ntohs(tuple->dst_port);

    return htonl(MAX(ports * UINT32_C(0x9e3779b1) >> 12, 1));
}

bool svr_addr_parse(const char *, struct in6_addr *);
bool svr_addr_is_unicast(const struct in6_addr *);
void svr_addr_format(const struct in6_addr *, struct ds *);

struct svr_prefix svr_prefix_make(const struct in6_addr *, unsigned int len);
bool svr_prefix_contains(const struct svr_prefix *, const struct in6_addr *);
void svr_prefix_format(const struct svr_prefix *, struct ds *);

struct svr_tuple svr_tuple_reverse(const struct svr_tuple *);
void svr_endpoint_format(const struct in6_addr *, ovs_be16 port, struct ds *);
void svr_tuple_format(const struct svr_tuple *, struct ds *);
const char *svr_proto_name(uint8_t proto);

#endif /* proto/tuple.h */
