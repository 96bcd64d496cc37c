/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/decode/input.h"

#include <errno.h>
#include <pcap/pcap.h>
#include <pcap/sll.h>

#define ETH_TYPE_QINQ 0x9100 /* From before 802.1ad. */
#define IP_MAX (UINT16_MAX - ETH_HEADER_LEN)

struct link {
    int type;
    size_t header_len; /* 0 if there is only IP. */
    size_t eth_type_ofs;
};

static const struct link links[] = {
    {DLT_EN10MB, ETH_HEADER_LEN, offsetof(struct eth_header, eth_type)},
    {DLT_LINUX_SLL, SLL_HDR_LEN, offsetof(struct sll_header, sll_protocol)},
    {DLT_LINUX_SLL2, SLL2_HDR_LEN,
     offsetof(struct sll2_header, sll2_protocol)},
    {DLT_RAW, 0, 0},
    {DLT_IPV4, 0, 0},
    {DLT_IPV6, 0, 0},
};

struct svr_input {
    pcap_t *pcap;
    const struct link *link;
    bool failed;

    /* The IP packet, behind an Ethernet header without tags. */
    OVS_ALIGNED_VAR(8) uint8_t copy[UINT16_MAX + SVR_BOUND_TAILROOM];
};

struct svr_input *
svr_input_open(const char *path)
{
    FILE *file = strcmp(path, "-") ? fopen(path, "rb") : stdin;
    char error[PCAP_ERRBUF_SIZE];

    if (!file) {
        ovs_fatal(errno, "%s", path);
    }

    pcap_t *pcap = pcap_fopen_offline_with_tstamp_precision(
        file, PCAP_TSTAMP_PRECISION_NANO, error);
    if (!pcap) {
        ovs_fatal(0, "%s: cannot read it as pcap or pcapng (%s)", path, error);
    }

    for (size_t i = 0; i < ARRAY_SIZE(links); i++) {
        if (links[i].type == pcap_datalink(pcap)) {
            struct svr_input *input = xzalloc(sizeof *input);

            input->pcap = pcap;
            input->link = &links[i];
            return input;
        }
    }
    ovs_fatal(
        0, "%s: its link type is %s, not Ethernet, Linux cooked or raw IP",
        path, pcap_datalink_val_to_description_or_dlt(pcap_datalink(pcap)));
}

void
svr_input_close(struct svr_input *input)
{
    pcap_close(input->pcap);
    free(input);
}

int
svr_input_link_type(const struct svr_input *input)
{
    return input->link->type;
}

const char *
svr_input_error(const struct svr_input *input)
{
    return input->failed ? pcap_geterr(input->pcap) : NULL;
}

static ovs_be16
be16_at(const struct svr_frame *frame, size_t ofs)
{
    ovs_be16 x = 0;

    if (ofs + sizeof x <= frame->captured_len) {
        memcpy(&x, frame->data + ofs, sizeof x);
    }
    return x;
}

/* Returns the Ethertype of what is at '*ofs', past any VLAN tags. */
static ovs_be16
skip_link(const struct link *link, const struct svr_frame *frame, size_t *ofs)
{
    ovs_be16 type = be16_at(frame, link->eth_type_ofs);

    *ofs = link->header_len;
    if (!link->header_len) {
        const int version = ntohs(type) >> 12;

        return htons(version == 4   ? ETH_TYPE_IP
                     : version == 6 ? ETH_TYPE_IPV6
                                    : 0);
    }
    while (eth_type_vlan(type) || type == htons(ETH_TYPE_QINQ)) {
        type = be16_at(frame,
                       *ofs + offsetof(struct vlan_header, vlan_next_type));
        *ofs += VLAN_HEADER_LEN;
    }
    return type;
}

/* Routers send neither IP options nor extension headers, nor take them. */
static bool
parse_ip(struct svr_packet *p, size_t size, size_t *l4_len)
{
    if (!svr_packet_is_ipv4(p)) {
        return !svr_packet_parse_ipv6(p, size, l4_len);
    }

    /* A capture may be from before a NIC has filled it in. */
    svr_packet_ip(p)->ip_csum = 0;
    svr_packet_compute_ip_checksum(p);
    return !svr_packet_parse_ipv4(p, size, l4_len);
}

static void
parse(struct svr_input *input, struct svr_frame *frame)
{
    size_t ofs;
    const ovs_be16 type = skip_link(input->link, frame, &ofs);

    if ((type != htons(ETH_TYPE_IP) && type != htons(ETH_TYPE_IPV6))
        || ofs >= frame->captured_len) {
        return;
    }

    const size_t size =
        MIN(MAX(frame->len, frame->captured_len) - ofs, IP_MAX);
    const size_t n = MIN(frame->captured_len - ofs, size);
    uint8_t *l3 = input->copy + ETH_HEADER_LEN;
    struct svr_packet p = {
        .ip_header_len =
            type == htons(ETH_TYPE_IP) ? IP_HEADER_LEN : IPV6_HEADER_LEN,
    };
    size_t l4_len = 0;

    memcpy(l3, frame->data + ofs, n);
    memset(l3 + n, 0, size - n);
    p.l4 = l3 + p.ip_header_len;
    if (!parse_ip(&p, size, &l4_len)
        || (p.tuple.proto != IPPROTO_TCP && p.tuple.proto != IPPROTO_UDP)) {
        return;
    }

    frame->n_missing = MAX(p.ip_header_len + l4_len, n) - n;
    if (!svr_packet_parse_l4(&p, l4_len)
        && frame->n_missing <= p.payload_len) {
        frame->packet = p;
        frame->l4_ofs = ofs + p.ip_header_len;
    }
}

bool
svr_input_read(struct svr_input *input, struct svr_frame *frame)
{
    struct pcap_pkthdr *header;
    const u_char *data;
    const int result = pcap_next_ex(input->pcap, &header, &data);

    if (result != 1) {
        input->failed = result != PCAP_ERROR_BREAK;
        return false;
    }
    *frame = (struct svr_frame){
        /* A pcap file has 32 bits of seconds; "usec" is nanoseconds. */
        .time = {(uint32_t) header->ts.tv_sec, header->ts.tv_usec},
        .data = data,
        .captured_len = header->caplen,
        .len = header->len,
    };
    parse(input, frame);
    return true;
}
