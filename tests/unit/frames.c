/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/unit/frames.h"

#include "csum.h"
#include "dpif-svr/tag.h"

static struct ip_header *
ip_of(const struct dp_packet *packet)
{
    return dp_packet_at_assert(packet, ETH_HEADER_LEN, IP_HEADER_LEN);
}

static size_t
l4_len(const struct ip_header *ip)
{
    return ntohs(ip->ip_tot_len) - IP_HEADER_LEN;
}

static ovs_be16
l4_checksum(const struct ip_header *ip)
{
    uint32_t pseudo =
        ip->ip_proto == IPPROTO_ICMP ? 0 : packet_csum_pseudoheader(ip);

    return csum_finish(csum_continue(pseudo, ip + 1, l4_len(ip)));
}

bool
frame_checksums_ok(const struct dp_packet *packet)
{
    const struct ip_header *ip = ip_of(packet);

    return !csum(ip, sizeof *ip) && !l4_checksum(ip);
}

void
frame_fix_checksums(struct dp_packet *packet)
{
    struct ip_header *ip = ip_of(packet);
    size_t offset = ip->ip_proto == IPPROTO_TCP
                        ? offsetof(struct tcp_header, tcp_csum)
                    : ip->ip_proto == IPPROTO_UDP
                        ? offsetof(struct udp_header, udp_csum)
                        : offsetof(struct icmp_header, icmp_csum);
    ovs_be16 *field = (void *) ((uint8_t *) (ip + 1) + offset);

    ip->ip_csum = 0;
    ip->ip_csum = csum(ip, sizeof *ip);
    *field = 0;
    *field = l4_checksum(ip);
    if (!*field && ip->ip_proto == IPPROTO_UDP) {
        *field = OVS_BE16_MAX;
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
        put_16aligned_be32(&tcp->tcp_seq, htonl(1000));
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

        icmp->icmp_type =
            t->echo_reply ? ICMP4_ECHO_REPLY : ICMP4_ECHO_REQUEST;
        icmp->icmp_fields.echo.id = t->src_port;
    }
}

/* The buffer has no room to spare, so that overruns show under ASan. */
struct dp_packet *
frame_build(const struct frame *f)
{
    struct dp_packet *draft = dp_packet_new_with_headroom(128, 2);
    struct eth_header *eth =
        dp_packet_put_zeros(draft, ETH_HEADER_LEN + IP_HEADER_LEN);

    eth->eth_type = htons(ETH_TYPE_IP);
    put_l4_header(draft, f);
    if (f->payload_len) {
        dp_packet_put(draft, f->payload, f->payload_len);
    }

    struct ip_header *ip = ip_of(draft);
    ip->ip_ihl_ver = IP_IHL_VER(5, IP_VERSION);
    ip->ip_tot_len = htons(dp_packet_size(draft) - ETH_HEADER_LEN);
    ip->ip_ttl = f->ttl ? f->ttl : 64;
    ip->ip_proto = f->tuple.proto;
    put_16aligned_be32(&ip->ip_src, in6_addr_get_mapped_ipv4(&f->tuple.src));
    put_16aligned_be32(&ip->ip_dst, in6_addr_get_mapped_ipv4(&f->tuple.dst));
    frame_fix_checksums(draft);
    frame_steer(draft, f->tuple.zone, f->origin ? f->origin : LAN_PORT);

    struct dp_packet *packet = dp_packet_clone_with_headroom(draft, 2);
    dp_packet_delete(draft);
    return packet;
}

struct frame
frame_read(const struct dp_packet *packet)
{
    const struct eth_header *eth = dp_packet_data(packet);
    const struct ip_header *ip = ip_of(packet);
    const struct tcp_header *tcp = (const void *) (ip + 1);
    const struct udp_header *udp = (const void *) (ip + 1);
    const struct icmp_header *icmp = (const void *) (ip + 1);
    size_t header_len = UDP_HEADER_LEN;
    struct frame f = {
        .tuple.src = in6_addr_mapped_ipv4(get_16aligned_be32(&ip->ip_src)),
        .tuple.dst = in6_addr_mapped_ipv4(get_16aligned_be32(&ip->ip_dst)),
        .tuple.src_port = udp->udp_src,
        .tuple.dst_port = udp->udp_dst,
        .tuple.proto = ip->ip_proto,
        .tuple.zone = eth->eth_src.ea[5],
        .ttl = ip->ip_ttl,
    };

    if (ip->ip_proto == IPPROTO_TCP) {
        header_len = TCP_OFFSET(tcp->tcp_ctl) * (size_t) 4;
        f.tcp_flags = TCP_FLAGS(tcp->tcp_ctl);
        f.options = tcp + 1;
        f.options_len = header_len - sizeof *tcp;
    } else if (ip->ip_proto == IPPROTO_ICMP) {
        f.tuple.src_port = f.tuple.dst_port = icmp->icmp_fields.echo.id;
        f.tuple.echo_reply = icmp->icmp_type == ICMP4_ECHO_REPLY;
    }
    f.payload = (const uint8_t *) (ip + 1) + header_len;
    f.payload_len = l4_len(ip) - header_len;
    return f;
}

bool
frame_payload_is(const struct dp_packet *packet, const void *data, size_t len)
{
    struct frame f = frame_read(packet);

    return f.payload_len == len && (!len || !memcmp(f.payload, data, len));
}

/* As a NAT would, for TCP or UDP. */
void
frame_readdress(struct dp_packet *packet, const struct svr_tuple *t)
{
    struct ip_header *ip = ip_of(packet);
    struct udp_header *ports = (void *) (ip + 1);

    put_16aligned_be32(&ip->ip_src, in6_addr_get_mapped_ipv4(&t->src));
    put_16aligned_be32(&ip->ip_dst, in6_addr_get_mapped_ipv4(&t->dst));
    ports->udp_src = t->src_port;
    ports->udp_dst = t->dst_port;
    frame_fix_checksums(packet);
}
