/* SPDX-License-Identifier: Apache-2.0 */

/* What a multicast address says about itself. */

#ifndef SVR_PROTO_GROUP_H
#define SVR_PROTO_GROUP_H 1

#include "proto/tuple.h"

#define SVR_IPV6_SCOPE_LINK 2

static inline bool
svr_addr_is_group(const struct in6_addr *addr)
{
    return svr_addr_is_ipv4(addr) ? addr->s6_addr[12] >> 4 == 0xe
                                  : addr->s6_addr[0] == 0xff;
}

/* Whether it is a group that may leave its link. */
static inline bool
svr_group_is_routable(const struct in6_addr *addr)
{
    return svr_addr_is_group(addr)
           && (svr_addr_is_ipv4(addr)
                   ? !ip_is_local_multicast(in6_addr_get_mapped_ipv4(addr))
                   : (addr->s6_addr[1] & 0xf) > SVR_IPV6_SCOPE_LINK);
}

/* 232.0.0.0/8 and ff3x::/32, which can be joined only with a source. */
static inline bool
svr_group_is_source_specific(const struct in6_addr *group)
{
    const uint8_t *octets = group->s6_addr;

    return svr_addr_is_ipv4(group)
               ? octets[12] == 232
               : octets[1] >> 4 == 3 && !octets[2] && !octets[3];
}

/* The all-zero address of the group's family, which stands for any source. */
static inline struct in6_addr
svr_any_source(const struct in6_addr *group)
{
    return svr_addr_is_ipv4(group) ? in6_addr_mapped_ipv4(0) : in6addr_any;
}

static inline bool
svr_source_is_any(const struct in6_addr *source)
{
    const struct in6_addr any = svr_any_source(source);

    return ipv6_addr_equals(source, &any);
}

static inline struct eth_addr
svr_group_mac(const struct in6_addr *group)
{
    const uint8_t *low = &group->s6_addr[12];

    return svr_addr_is_ipv4(group)
               ? (struct eth_addr){{{1, 0, 0x5e, low[1] & 0x7f, low[2],
                                     low[3]}}}
               : (struct eth_addr){
                   {{0x33, 0x33, low[0], low[1], low[2], low[3]}}};
}

#endif /* proto/group.h */
