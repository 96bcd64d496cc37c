/* SPDX-License-Identifier: Apache-2.0 */

/* ICMP errors of either family, taken apart so that they can be said again
 * about another form of the same packet. */

#ifndef SVR_PROTO_ICMP_H
#define SVR_PROTO_ICMP_H 1

#include <sys/types.h>

#include <netinet/in.h>
#include <netinet/ip6.h>

#include "proto/tuple.h"

#define SVR_IPV4_MIN_MTU 576
#define SVR_IPV6_MIN_MTU 1280
#define SVR_ICMP_MAX (SVR_IPV6_MIN_MTU - IPV6_HEADER_LEN)

enum svr_icmp_kind {
    SVR_ICMP_UNREACHABLE,
    SVR_ICMP_NO_PORT, /* Nothing listens there. */
    SVR_ICMP_TOO_BIG,
    SVR_ICMP_TIME_EXCEEDED,
    SVR_ICMP_BAD_PARAMETER,
};

/* Its family is that of 'tuple'. */
struct svr_icmp_error {
    struct in6_addr source;
    enum svr_icmp_kind kind;
    uint8_t code;
    uint32_t info; /* The MTU, or the pointer to a parameter. */

    /* The packet that it is about. */
    struct svr_tuple tuple;
    uint8_t ttl;
    size_t l4_len;
    size_t quote_len;            /* At least 8. */
    uint8_t quote[SVR_ICMP_MAX]; /* From the L4 header on. */
};

static inline bool
svr_icmp_is_error(uint8_t proto, uint8_t type)
{
    return proto == IPPROTO_ICMP
               ? type == ICMP4_DST_UNREACH || type == ICMP4_TIME_EXCEEDED
                     || type == ICMP4_PARAM_PROB
               : type >= 1 && type <= 4;
}

static inline uint8_t
svr_icmp_echo_type(uint8_t proto, bool reply)
{
    return proto == IPPROTO_ICMP
               ? (reply ? ICMP4_ECHO_REPLY : ICMP4_ECHO_REQUEST)
               : 128 + reply;
}

static inline size_t
svr_min_mtu(const struct in6_addr *addr)
{
    return svr_addr_is_ipv4(addr) ? SVR_IPV4_MIN_MTU : SVR_IPV6_MIN_MTU;
}

static inline void
svr_icmp_set_udp_length(struct svr_icmp_error *error)
{
    if (error->tuple.proto == IPPROTO_UDP) {
        error->quote[4] = error->l4_len >> 8;
        error->quote[5] = error->l4_len & 0xff;
    }
}

/* Takes a message in the family of 'source', and ignores its checksum.  Fails
 * unless it is an error about TCP, UDP or an echo. */
bool svr_icmp_parse(const struct in6_addr *source, const uint8_t *, size_t,
                    struct svr_icmp_error *);

/* Makes it an error about a packet with 'tuple'.  Fails if the other family
 * has no word for it. */
bool svr_icmp_readdress(struct svr_icmp_error *, const struct svr_tuple *);

/* Returns the length of the message, for the quoted packet's sender. */
size_t svr_icmp_encode(const struct svr_icmp_error *, uint8_t[SVR_ICMP_MAX]);

#endif /* proto/icmp.h */
