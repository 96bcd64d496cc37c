/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "proto/membership.h"

#include <netinet/ip6.h>

#include "csum.h"
#include "proto/group.h"

#define OLDER_IGMP_LEN 8
#define OLDER_MLD_LEN 24
#define REPORT_HEADER_LEN 8
#define RECORD_HEADER_LEN 4
#define QUERY_TAIL_LEN 4 /* Flags, the interval and a count of sources. */
#define TOS_CS6 0xc0

static size_t
addr_len(const struct in6_addr *like)
{
    return svr_addr_is_ipv4(like) ? sizeof(ovs_be32) : sizeof *like;
}

static struct in6_addr
read_addr(const struct in6_addr *like, const void *octets)
{
    struct in6_addr addr = svr_any_source(like);

    memcpy(&addr.s6_addr[sizeof addr - addr_len(like)], octets,
           addr_len(like));
    return addr;
}

static size_t
read_u16(const uint8_t *octets)
{
    return octets[0] << 8 | octets[1];
}

/* These two leave in 'b' the IGMP or ICMPv6 message, if its checksum is right
 * and it cannot have crossed a router. */

static bool
open_ipv4(struct ofpbuf *b, struct in6_addr *sender)
{
    const struct ip_header *ip = ofpbuf_at(b, 0, sizeof *ip);
    const size_t header_len = ip ? IP_IHL(ip->ip_ihl_ver) * 4 : 0;

    if (header_len < IP_HEADER_LEN || IP_VER(ip->ip_ihl_ver) != IP_VERSION
        || ntohs(ip->ip_tot_len) < header_len + OLDER_IGMP_LEN
        || ntohs(ip->ip_tot_len) > b->size || csum(ip, header_len)
        || ip->ip_proto != IPPROTO_IGMP || ip->ip_ttl != 1
        || IP_IS_FRAGMENT(ip->ip_frag_off)) {
        return false;
    }
    in6_addr_set_mapped_ipv4(sender, get_16aligned_be32(&ip->ip_src));
    b->size = ntohs(ip->ip_tot_len);
    ofpbuf_pull(b, header_len);
    return !csum(b->data, b->size);
}

static bool
open_ipv6(struct ofpbuf *b, struct in6_addr *sender)
{
    const struct ovs_16aligned_ip6_hdr *ip = ofpbuf_try_pull(b, sizeof *ip);
    const uint8_t *options = ofpbuf_at(b, 0, 2);

    if (!ip || !options || ip->ip6_vfc >> 4 != 6 || ip->ip6_hlim != 1
        || ntohs(ip->ip6_plen) > b->size || ip->ip6_nxt != IPPROTO_HOPOPTS
        || options[0] != IPPROTO_ICMPV6) {
        return false;
    }
    memcpy(sender, &ip->ip6_src, sizeof *sender);
    b->size = ntohs(ip->ip6_plen);
    return (in6_is_lla(sender) || !ipv6_addr_is_set(sender))
           && ofpbuf_try_pull(b, (options[1] + (size_t) 1) * 8)
           && b->size >= REPORT_HEADER_LEN
           && !packet_csum_upperlayer6(ip, b->data, IPPROTO_ICMPV6, b->size);
}

static bool
pull_record(struct svr_membership_message *m, struct svr_record *record)
{
    const size_t len = addr_len(&m->sender);
    const uint8_t *header =
        m->older_type ? NULL : ofpbuf_try_pull(&m->records, RECORD_HEADER_LEN);
    const uint8_t *group = ofpbuf_try_pull(&m->records, len);

    if (!group || (!header && !m->older_type)) {
        return false;
    }
    *record = (struct svr_record){
        .type = header ? header[0] : m->older_type,
        .group = read_addr(&m->sender, group),
        .n_sources = header ? read_u16(header + 2) : 0,
        .sources = m->records.data,
    };
    return svr_addr_is_group(&record->group) && addr_len(&record->group) == len
           && ofpbuf_try_pull(&m->records, record->n_sources * len
                                               + (header ? header[1] * 4 : 0));
}

bool
svr_membership_next(struct svr_membership_message *m,
                    struct svr_record *record)
{
    if (!m->n_records || !pull_record(m, record)) {
        return false;
    }
    m->n_records--;
    return true;
}

struct in6_addr
svr_record_source(const struct svr_record *record, size_t i)
{
    return read_addr(&record->group,
                     record->sources + i * addr_len(&record->group));
}

static bool
query_is_whole(const struct ofpbuf *b, const struct in6_addr *sender)
{
    const size_t older =
        svr_addr_is_ipv4(sender) ? OLDER_IGMP_LEN : OLDER_MLD_LEN;
    const uint8_t *tail = ofpbuf_at(b, older, QUERY_TAIL_LEN);

    return b->size == older
           || (tail
               && older + QUERY_TAIL_LEN
                          + read_u16(tail + 2) * addr_len(sender)
                      <= b->size);
}

bool
svr_membership_parse(const uint8_t *frame, size_t len,
                     struct svr_membership_message *m)
{
    struct ofpbuf b = ofpbuf_const_initializer(frame, len);
    const struct eth_header *eth = ofpbuf_try_pull(&b, sizeof *eth);
    const bool ipv4 = eth && eth->eth_type == htons(ETH_TYPE_IP);

    memset(m, 0, sizeof *m);
    if (ipv4 ? !open_ipv4(&b, &m->sender)
             : !eth || eth->eth_type != htons(ETH_TYPE_IPV6)
                   || !open_ipv6(&b, &m->sender)) {
        return false;
    }

    const uint8_t *header = b.data;
    const uint8_t type = header[0];

    if (type == (ipv4 ? IGMP_HOST_MEMBERSHIP_QUERY : MLD_QUERY)) {
        m->is_query = true;
        return query_is_whole(&b, &m->sender);
    }
    if (type == (ipv4 ? IGMP_HOST_LEAVE_MESSAGE : MLD_DONE)) {
        m->older_type = SVR_TO_INCLUDE;
    } else if (ipv4 ? type == IGMP_HOST_MEMBERSHIP_REPORT
                          || type == IGMPV2_HOST_MEMBERSHIP_REPORT
                    : type == MLD_REPORT) {
        m->older_type = SVR_TO_EXCLUDE;
    } else if (type != (ipv4 ? IGMPV3_HOST_MEMBERSHIP_REPORT : MLD2_REPORT)) {
        return true; /* Another protocol's, such as PIM's or mtrace's. */
    }
    m->n_records = m->older_type ? 1 : read_u16(header + 6);
    ofpbuf_pull(&b, m->older_type && ipv4 ? 4 : REPORT_HEADER_LEN);
    m->records = b;

    struct svr_membership_message rest = *m;
    struct svr_record record;

    while (svr_membership_next(&rest, &record)) {
    }
    return !rest.n_records;
}

/* Queries. */

static void
put_addr(struct ofpbuf *b, const struct in6_addr *like,
         const struct in6_addr *addr)
{
    ofpbuf_put(b, &addr->s6_addr[sizeof *addr - addr_len(like)],
               addr_len(like));
}

/* From 128 on, it is a number with 3 bits of exponent and 4 of mantissa. */
static uint8_t
interval_code(unsigned int seconds)
{
    const int exponent = seconds < 128 ? -1 : log_2_floor(seconds) - 7;

    return exponent < 0 ? seconds
           : exponent > 7
               ? UINT8_MAX
               : 0x80 | exponent << 4 | (seconds >> (exponent + 3) & 0xf);
}

/* Returns where its checksum goes. */
static ovs_be16 *
put_message(const struct svr_query *q, struct ofpbuf *b)
{
    const bool ipv4 = svr_addr_is_ipv4(&q->sender);
    const bool has_source = !svr_source_is_any(&q->source);
    const uint8_t head[] = {ipv4 ? IGMP_HOST_MEMBERSHIP_QUERY : MLD_QUERY,
                            ipv4 ? q->response_msec / 100 : 0};
    const ovs_be16 response[] = {htons(q->response_msec), 0};
    const uint8_t tail[QUERY_TAIL_LEN] = {
        SVR_ROBUSTNESS, interval_code(q->interval_seconds), 0, has_source};

    ofpbuf_put(b, head, sizeof head);

    ovs_be16 *checksum = ofpbuf_put_zeros(b, sizeof *checksum);
    ofpbuf_put(b, response, ipv4 ? 0 : sizeof response);
    put_addr(b, &q->sender, &q->group);
    ofpbuf_put(b, tail, sizeof tail);
    if (has_source) {
        put_addr(b, &q->sender, &q->source);
    }
    return checksum;
}

static void
put_igmp(const struct svr_query *q, const struct in6_addr *dst,
         struct ofpbuf *b)
{
    static const uint8_t router_alert[] = {0x94, 4, 0, 0};
    const size_t header_len = IP_HEADER_LEN + sizeof router_alert;
    struct ip_header *ip = ofpbuf_put_zeros(b, sizeof *ip);

    ofpbuf_put(b, router_alert, sizeof router_alert);

    const size_t start = b->size;
    ovs_be16 *checksum = put_message(q, b);

    *checksum = csum(ofpbuf_at_assert(b, start, 0), b->size - start);
    ip->ip_ihl_ver = IP_IHL_VER(header_len / 4, IP_VERSION);
    ip->ip_tos = TOS_CS6;
    ip->ip_tot_len = htons(header_len + b->size - start);
    ip->ip_frag_off = htons(IP_DONT_FRAGMENT);
    ip->ip_ttl = 1;
    ip->ip_proto = IPPROTO_IGMP;
    put_16aligned_be32(&ip->ip_src, in6_addr_get_mapped_ipv4(&q->sender));
    put_16aligned_be32(&ip->ip_dst, in6_addr_get_mapped_ipv4(dst));
    ip->ip_csum = csum(ip, header_len);
}

static void
put_mld(const struct svr_query *q, const struct in6_addr *dst,
        struct ofpbuf *b)
{
    static const uint8_t router_alert[] = {
        IPPROTO_ICMPV6, 0, 5, 2, 0, 0, 1, 0};
    struct ovs_16aligned_ip6_hdr *ip = ofpbuf_put_zeros(b, sizeof *ip);

    ofpbuf_put(b, router_alert, sizeof router_alert);

    const size_t start = b->size;
    ovs_be16 *checksum = put_message(q, b);

    put_16aligned_be32(&ip->ip6_flow, htonl(6 << 28));
    ip->ip6_plen = htons(sizeof router_alert + b->size - start);
    ip->ip6_nxt = IPPROTO_HOPOPTS;
    ip->ip6_hlim = 1;
    memcpy(&ip->ip6_src, &q->sender, sizeof ip->ip6_src);
    memcpy(&ip->ip6_dst, dst, sizeof ip->ip6_dst);
    *checksum = packet_csum_upperlayer6(ip, ofpbuf_at_assert(b, start, 0),
                                        IPPROTO_ICMPV6, b->size - start);
}

/* 'frame' has room for SVR_QUERY_MAX octets. */
void
svr_query_put(const struct svr_query *q, struct ofpbuf *frame)
{
    const bool ipv4 = svr_addr_is_ipv4(&q->sender);
    const struct in6_addr dst = svr_addr_is_group(&q->group) ? q->group
                                : ipv4
                                    ? in6_addr_mapped_ipv4(htonl(0xe0000001))
                                    : in6addr_all_hosts;
    const struct eth_header eth = {svr_group_mac(&dst), q->mac,
                                   htons(ipv4 ? ETH_TYPE_IP : ETH_TYPE_IPV6)};

    ofpbuf_put(frame, &eth, sizeof eth);
    (ipv4 ? put_igmp : put_mld)(q, &dst, frame);
}
