/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/circuit.h"

#include "csum.h"
#include "dpif-svr/pass.h"
#include "dpif-svr/reassembly.h"
#include "openvswitch/nsh.h"

#define TTL 64
#define MAX_VLANS 2 /* Between a frame's addresses and its IP header. */
#define TYPE_OFS offsetof(struct eth_header, eth_type)

/* The IP packet, if any, in a frame.  Both families have their version and
 * their traffic class in the first two octets. */
struct inner {
    ovs_be16 *word; /* NULL if there is none. */
    bool is_ipv4;
};

#define IPV6_CLASS_SHIFT 4

static struct inner
find_inner(uint8_t *frame, size_t len)
{
    size_t ofs = TYPE_OFS;

    for (int i = 0; i <= MAX_VLANS; i++, ofs += VLAN_HEADER_LEN) {
        if (ofs + sizeof(ovs_be16) + IP_HEADER_LEN > len) {
            break;
        }

        ovs_be16 *type = ALIGNED_CAST(ovs_be16 *, frame + ofs);
        const int version = ntohs(type[1]) >> 12;

        if (*type == htons(ETH_TYPE_IP)     ? version == 4
            : *type == htons(ETH_TYPE_IPV6) ? version == 6
                                            : false) {
            return (struct inner){type + 1, version == 4};
        }
        if (!eth_type_vlan(*type)) {
            break;
        }
    }
    return (struct inner){NULL, false};
}

static uint8_t
inner_tos(struct inner inner)
{
    return !inner.word     ? 0
           : inner.is_ipv4 ? ntohs(*inner.word)
                           : ntohs(*inner.word) >> IPV6_CLASS_SHIFT;
}

static void
inner_set_ecn(struct inner inner, uint8_t ecn)
{
    const int shift = inner.is_ipv4 ? 0 : IPV6_CLASS_SHIFT;
    const ovs_be16 old = *inner.word;

    *inner.word = (old & ~htons(IP_ECN_MASK << shift)) | htons(ecn << shift);
    if (inner.is_ipv4) {
        struct ip_header *ip = ALIGNED_CAST(struct ip_header *, inner.word);

        ip->ip_csum = recalc_csum16(ip->ip_csum, old, *inner.word);
    }
}

enum svr_counter
svr_circuit_wrap(struct svr_packet *p, struct svr_worker *worker)
{
    struct dp_packet *buffer = p->buffer;
    struct eth_header *eth = dp_packet_data(buffer);

    if (dp_packet_size(buffer) < SVR_CIRCUIT_FRAME_OFS
        || !svr_tag_is(eth->eth_dst, SVR_TAG_CIRCUIT)
        || svr_tag_interface(eth->eth_dst) == SVR_ZONE_WAN
        || !eth_addr_equals(eth->eth_src, worker->table->port_mac)) {
        return SVR_DROP_not_steered;
    }

    const size_t len = dp_packet_size(buffer) - SVR_CIRCUIT_FRAME_OFS;
    if (len > SVR_DATAGRAM_MAX) {
        return SVR_DROP_too_big;
    }

    *p = (struct svr_packet){
        .tuple = svr_ethernet_tuple(svr_tag_interface(eth->eth_dst)),
        .buffer = buffer,
        .l4 = (uint8_t *) eth + ETH_HEADER_LEN + IP_HEADER_LEN,
        .payload_len = len,
        .origin = svr_tag_origin(eth->eth_dst),
        .ip_header_len = IP_HEADER_LEN,
        .header_len = UDP_HEADER_LEN,
    };

    /* A UDP checksum of zero is none, so the frame is not summed twice. */
    eth->eth_type = htons(ETH_TYPE_IP);
    memset(svr_packet_ports(p), 0, UDP_HEADER_LEN);
    *svr_packet_ip(p) = (struct ip_header){
        .ip_ihl_ver = IP_IHL_VER(5, IP_VERSION),
        .ip_tos = inner_tos(find_inner(svr_packet_payload(p), len)),
        .ip_id = htons(worker->ip_id++),
        .ip_frag_off = htons(IP_DONT_FRAGMENT),
        .ip_ttl = TTL + 1,
    };
    return SVR_OK;
}

/* Gives the frame the marks that its datagram got on the way (RFC 6040). */
static enum svr_counter
take_ecn(const struct svr_packet *p)
{
    const uint8_t outer = svr_packet_tos(p) & IP_ECN_MASK;

    if (outer == IP_ECN_CE || outer == IP_ECN_ECT_1) {
        const struct inner inner =
            find_inner(svr_packet_payload(p), p->payload_len);
        const uint8_t ecn = inner_tos(inner) & IP_ECN_MASK;

        if (ecn == IP_ECN_NOT_ECT) {
            return outer == IP_ECN_CE ? SVR_DROP_congested : SVR_OK;
        }
        if (ecn != IP_ECN_CE && ecn != outer) {
            inner_set_ecn(inner, outer);
        }
    }
    return SVR_OK;
}

static void
put_nsh(const struct svr_packet *p)
{
    struct nsh_hdr *nsh = ALIGNED_CAST(struct nsh_hdr *, svr_packet_ip(p));

    svr_packet_eth(p)->eth_type = htons(ETH_TYPE_NSH);
    memset(nsh, 0, SVR_CIRCUIT_NSH_LEN);
    nsh_set_flags_ttl_len(nsh, 0, 1, SVR_CIRCUIT_NSH_LEN);
    nsh->md_type = NSH_M_TYPE2;
    nsh->next_proto = NSH_P_ETHERNET;
    dp_packet_set_size(p->buffer, SVR_CIRCUIT_FRAME_OFS + p->payload_len);
}

static void
report_hello(struct svr_pass *pass, const struct svr_flow *flow)
{
    const struct svr_msg_report msg = {
        .id = flow->entry->id,
        .side = flow->activity == &flow->entry->activity[1],
        .kind = SVR_REPORT_HELLO,
    };

    svr_pass_tell(pass, SVR_MSG_REPORT, &msg, sizeof msg);
}

void
svr_circuit_unwrap(struct svr_pass *pass, size_t i)
{
    const struct svr_packet *p = &pass->packets[i];
    enum svr_counter verdict;

    if (!p->payload_len) {
        report_hello(pass, p->flow);
        verdict = SVR_COUNT_hellos;
    } else if (p->payload_len < ETH_HEADER_LEN) {
        verdict = SVR_DROP_bad_payload;
    } else if (pass->split & BIT(i)) {
        verdict = SVR_DROP_too_big;
    } else {
        verdict = take_ecn(p);
    }

    if (verdict) {
        svr_pass_finish(pass, i, verdict);
    } else {
        put_nsh(p);
        pass->rebuild &= ~BIT(i); /* It has no checksums left. */
    }
}

void
svr_circuit_take_marked(struct dp_packet *buffer, struct eth_addr secret,
                        uint32_t mark, uint16_t tpid, uint16_t tci)
{
    const uint16_t port = mark & UINT16_MAX;
    const size_t size = dp_packet_size(buffer);

    if (mark != svr_circuit_mark(secret, port) || size < ETH_HEADER_LEN) {
        return;
    }

    const struct eth_header outer = {svr_circuit_tag(port), secret,
                                     htons(ETH_TYPE_NSH)};
    const ovs_be16 tag[] = {htons(tpid), htons(tci)};
    uint8_t *end =
        dp_packet_put_uninit(buffer, SVR_CIRCUIT_FRAME_OFS + sizeof tag);
    uint8_t *start = end - size;
    uint8_t *frame = start + SVR_CIRCUIT_FRAME_OFS;

    memmove(frame + TYPE_OFS + sizeof tag, start + TYPE_OFS, size - TYPE_OFS);
    memcpy(frame + TYPE_OFS, tag, sizeof tag);
    memcpy(frame, start, TYPE_OFS);
    memcpy(start, &outer, sizeof outer);
}
