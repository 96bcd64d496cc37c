/* SPDX-License-Identifier: Apache-2.0 */

/* The addresses are those of tests/bench/traffic.py. */

#include <config.h>

#include "csum.h"
#include "tests/bench/world/world.h"

#define FIRST_CLIENT 0x0a010000
#define FIRST_SERVER 0x0a020000
#define FIRST_PORT 1024

const uint8_t world_payload[PAYLOAD_LEN] = "one of a great number.";

struct svr_tuple
world_context(size_t i)
{
    return (struct svr_tuple){
        .src = in6_addr_mapped_ipv4(htonl(FIRST_CLIENT + i % N_CLIENTS)),
        .dst = in6_addr_mapped_ipv4(htonl(FIRST_SERVER + i % N_SERVERS)),
        .src_port = htons(FIRST_PORT + i / N_CLIENTS),
        .dst_port = htons(9),
        .proto = IPPROTO_UDP,
    };
}

size_t
world_index(const struct svr_tuple *context)
{
    return (ntohs(context->src_port) - FIRST_PORT) * (size_t) N_CLIENTS
           + (ntohl(in6_addr_get_mapped_ipv4(&context->src)) - FIRST_CLIENT);
}

static struct ip_header *
ip_of(const uint8_t *frame)
{
    return ALIGNED_CAST(struct ip_header *, frame + ETH_HEADER_LEN);
}

static struct udp_header *
udp_of(const uint8_t *frame)
{
    return (struct udp_header *) (ip_of(frame) + 1);
}

struct svr_tuple
frame_tuple(const uint8_t *frame)
{
    const struct ip_header *ip = ip_of(frame);

    return (struct svr_tuple){
        .src = in6_addr_mapped_ipv4(get_16aligned_be32(&ip->ip_src)),
        .dst = in6_addr_mapped_ipv4(get_16aligned_be32(&ip->ip_dst)),
        .src_port = udp_of(frame)->udp_src,
        .dst_port = udp_of(frame)->udp_dst,
        .proto = ip->ip_proto,
    };
}

uint8_t *
frame_payload(struct frame *frame)
{
    return &frame->data[HEADERS_LEN];
}

void
frame_begin(struct frame *frame, const struct svr_tuple *t, size_t payload_len)
{
    struct ip_header *ip = ip_of(frame->data);

    frame->len = HEADERS_LEN + payload_len;
    *ip = (struct ip_header){.ip_ihl_ver = IP_IHL_VER(5, IP_VERSION),
                             .ip_tot_len = htons(frame->len - ETH_HEADER_LEN),
                             .ip_ttl = UINT8_MAX,
                             .ip_proto = IPPROTO_UDP};
    put_16aligned_be32(&ip->ip_src, in6_addr_get_mapped_ipv4(&t->src));
    put_16aligned_be32(&ip->ip_dst, in6_addr_get_mapped_ipv4(&t->dst));
    *udp_of(frame->data) = (struct udp_header){
        t->src_port, t->dst_port, htons(UDP_HEADER_LEN + payload_len), 0};
}

void
frame_finish(struct frame *frame, enum side side)
{
    const struct eth_header eth = {{{{2, 0, 0, 0, 0, side == LAN ? 2 : 3}}},
                                   {{{2, 0, 0, 0, 0, side == LAN ? 1 : 4}}},
                                   htons(ETH_TYPE_IP)};
    struct udp_header *udp = udp_of(frame->data);
    struct ip_header *ip = ip_of(frame->data);

    memcpy(frame->data, &eth, sizeof eth);
    ip->ip_csum = csum(ip, sizeof *ip);
    udp->udp_csum = csum_finish(
        csum_continue(packet_csum_pseudoheader(ip), udp, ntohs(udp->udp_len)));
}

void
host_frame(const struct world *world, size_t i, struct frame *frame)
{
    const struct svr_tuple context = world_context(i);
    const struct svr_tuple t =
        world->is_ingress ? context : svr_tuple_reverse(&context);

    frame_begin(frame, &t, PAYLOAD_LEN);
    memcpy(frame_payload(frame), world_payload, PAYLOAD_LEN);
    frame_finish(frame, LAN);
}
