/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/decode/original.h"

#include "proto/tlv.h"

/* Of the host's IP header, only the traffic class and the TTL cross in every
 * case.  IPv4's identification and DF do over IPv4. */
static void
put_ip_header(struct svr_packet *p, const struct svr_packet *wire)
{
    const struct svr_tuple *t = &p->tuple;

    if (svr_packet_is_ipv4(p)) {
        struct ip_header *ip = svr_packet_ip(p);

        if (svr_packet_is_ipv4(wire)) {
            *ip = *svr_packet_ip(wire);
        }
        svr_packet_eth(p)->eth_type = htons(ETH_TYPE_IP);
        ip->ip_ihl_ver = IP_IHL_VER(5, IP_VERSION);
        ip->ip_tos = svr_packet_tos(wire);
        ip->ip_tot_len = htons(svr_packet_ip_len(p));
        ip->ip_ttl = svr_packet_ttl(wire);
        ip->ip_proto = t->proto;
        ip->ip_csum = 0;
        put_16aligned_be32(&ip->ip_src, in6_addr_get_mapped_ipv4(&t->src));
        put_16aligned_be32(&ip->ip_dst, in6_addr_get_mapped_ipv4(&t->dst));
    } else {
        struct ovs_16aligned_ip6_hdr *ip = svr_packet_ip6(p);

        svr_packet_eth(p)->eth_type = htons(ETH_TYPE_IPV6);
        put_16aligned_be32(&ip->ip6_flow,
                           htonl(6 << 28 | svr_packet_tos(wire) << 20));
        ip->ip6_plen = htons(svr_packet_l4_len(p));
        ip->ip6_nxt = t->proto;
        ip->ip6_hlim = svr_packet_ttl(wire);
        memcpy(&ip->ip6_src, &t->src, sizeof ip->ip6_src);
        memcpy(&ip->ip6_dst, &t->dst, sizeof ip->ip6_dst);
    }
}

/* 'l4' has 'len' octets, of which 'header_len' are a TCP or UDP header. */
static enum svr_outcome
build(struct svr_original *o, const struct svr_packet *wire,
      const struct svr_tuple *tuple, const uint8_t *l4, size_t header_len,
      size_t len)
{
    struct svr_packet *p = &o->packet;

    *p = (struct svr_packet){
        .tuple = *tuple,
        .ip_header_len = svr_ip_header_len(&tuple->src),
        .header_len = header_len,
        .payload_len = len - header_len,
    };
    p->l4 = o->frame + svr_packet_l4_ofs(p);
    o->len = svr_packet_l4_ofs(p) + len;

    memset(o->frame, 0, svr_packet_l4_ofs(p));
    put_ip_header(p, wire);
    memcpy(p->l4, l4, len);
    if (header_len) {
        svr_packet_ports(p)->udp_src = tuple->src_port;
        svr_packet_ports(p)->udp_dst = tuple->dst_port;
        svr_packet_set_l4_len(p, 0);
    }
    *svr_packet_checksum_field(p) = 0;
    svr_packet_compute_checksums(p);
    return SVR_OUTCOME_RESTORED;
}

static enum svr_outcome
copy_frame(struct svr_original *o, const struct svr_packet *wire)
{
    if (wire->payload_len < ETH_HEADER_LEN) {
        return wire->payload_len ? SVR_OUTCOME_MALFORMED : SVR_OUTCOME_CONTROL;
    }
    o->packet.l4 = NULL;
    o->len = wire->payload_len;
    memcpy(o->frame, svr_packet_payload(wire), o->len);
    return SVR_OUTCOME_RESTORED;
}

enum svr_outcome
svr_original_from_data(struct svr_original *o, const struct svr_packet *wire,
                       const struct svr_tuple *tuple)
{
    const uint8_t carrier =
        wire->header_len == UDP_HEADER_LEN ? IPPROTO_UDP : IPPROTO_TCP;

    if (tuple->proto == carrier) {
        return build(o, wire, tuple, wire->l4, wire->header_len,
                     svr_packet_l4_len(wire));
    }
    if (carrier == IPPROTO_UDP && svr_tuple_is_ethernet(tuple)) {
        return copy_frame(o, wire);
    }
    if (carrier == IPPROTO_UDP && tuple->proto == svr_icmp_proto(&tuple->src)
        && wire->payload_len >= ICMP_HEADER_LEN) {
        return build(o, wire, tuple, svr_packet_payload(wire), 0,
                     wire->payload_len);
    }
    return SVR_OUTCOME_MALFORMED;
}

/* As a router would, quotes the session's own tuple, which may be blank in the
 * message. */
enum svr_outcome
svr_original_from_error(struct svr_original *o, const struct svr_packet *wire,
                        const struct svr_tuple *tuple,
                        const struct svr_attrs *attrs)
{
    const bool is_hidden = svr_attrs_has(attrs, SVR_ATTR_HIDDEN_ICMP);
    const struct svr_tuple quoted = svr_tuple_reverse(tuple);
    struct svr_icmp_error error;

    if (!svr_icmp_parse(
            &tuple->src,
            is_hidden ? attrs->hidden_icmp.message : svr_packet_payload(wire),
            is_hidden ? attrs->hidden_icmp.len : wire->payload_len, &error)
        || error.tuple.proto != tuple->proto) {
        return SVR_OUTCOME_MALFORMED;
    }
    error.tuple = quoted;
    error.source = svr_attrs_has(attrs, SVR_ATTR_HIDDEN_ICMP_SOURCE)
                       ? attrs->hidden_icmp_source
                       : attrs->icmp_source;
    if (!svr_icmp_readdress(&error, &quoted)) {
        return SVR_OUTCOME_MALFORMED;
    }

    const struct svr_tuple outer = {.src = error.source,
                                    .dst = quoted.src,
                                    .proto = svr_icmp_proto(&quoted.src)};
    uint8_t message[SVR_ICMP_MAX];
    const size_t len = svr_icmp_encode(&error, message);

    return build(o, wire, &outer, message, 0, len);
}

void
svr_original_spoil_checksum(struct svr_original *o)
{
    if (o->packet.l4) {
        ovs_be16 *sum = svr_packet_checksum_field(&o->packet);

        /* Not 0, which in UDP is no checksum. */
        *sum = htons(*sum == htons(1) ? 2 : 1);
    }
}
