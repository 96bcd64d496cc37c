/* SPDX-License-Identifier: Apache-2.0 */

/* Turns an rte_flow pattern into a value and a mask. */

#include <config.h>

#include "tests/nic/rule.h"

/* Where a field is, in its item and in the key. */
struct field {
    enum rte_flow_item_type item;
    uint8_t in_item;
    uint8_t in_key;
    uint8_t size;
};

#define FIELD(TYPE, STRUCT, MEMBER, KEY)                     \
    {                                                        \
        RTE_FLOW_ITEM_TYPE_##TYPE,                           \
            offsetof(struct rte_flow_item_##STRUCT, MEMBER), \
            offsetof(struct nic_key, KEY),                   \
            sizeof((struct nic_key *) NULL)->KEY             \
    }
#define IPV4(MEMBER) FIELD(IPV4, ipv4, hdr.MEMBER, ip.MEMBER)
#define IPV6(MEMBER) FIELD(IPV6, ipv6, hdr.MEMBER, ip6.MEMBER)
#define TCP(MEMBER) FIELD(TCP, tcp, hdr.MEMBER, tcp.MEMBER)
#define UDP(MEMBER) FIELD(UDP, udp, hdr.MEMBER, udp.MEMBER)
#define ICMP(MEMBER) FIELD(ICMP, icmp, hdr.MEMBER, icmp.MEMBER)

static const struct field fields[] = {
    FIELD(ETH, eth, hdr.dst_addr, dst),
    FIELD(ETH, eth, hdr.src_addr, src),
    FIELD(ETH, eth, hdr.ether_type, type),
    FIELD(VLAN, vlan, hdr.vlan_tci, tci),
    FIELD(VLAN, vlan, hdr.eth_proto, type),
    IPV4(version_ihl),
    IPV4(type_of_service),
    IPV4(total_length),
    IPV4(packet_id),
    IPV4(fragment_offset),
    IPV4(time_to_live),
    IPV4(next_proto_id),
    IPV4(hdr_checksum),
    IPV4(src_addr),
    IPV4(dst_addr),
    IPV6(vtc_flow),
    IPV6(payload_len),
    IPV6(proto),
    IPV6(hop_limits),
    IPV6(src_addr),
    IPV6(dst_addr),
    TCP(src_port),
    TCP(dst_port),
    TCP(sent_seq),
    TCP(recv_ack),
    TCP(data_off),
    TCP(tcp_flags),
    TCP(rx_win),
    TCP(cksum),
    TCP(tcp_urp),
    UDP(src_port),
    UDP(dst_port),
    UDP(dgram_len),
    UDP(dgram_cksum),
    ICMP(icmp_type),
    ICMP(icmp_code),
    ICMP(icmp_cksum),
    ICMP(icmp_ident),
    ICMP(icmp_seq_nb),
};

static const struct header {
    enum rte_flow_item_type item;
    int depth;
    enum nic_layer layer;
    const void *default_mask;
} headers[] = {
    {RTE_FLOW_ITEM_TYPE_ETH, 1, 0, &rte_flow_item_eth_mask},
    {RTE_FLOW_ITEM_TYPE_VLAN, 2, NIC_VLAN, &rte_flow_item_vlan_mask},
    {RTE_FLOW_ITEM_TYPE_IPV4, 3, NIC_IPV4, &rte_flow_item_ipv4_mask},
    {RTE_FLOW_ITEM_TYPE_IPV6, 3, NIC_IPV6, &rte_flow_item_ipv6_mask},
    {RTE_FLOW_ITEM_TYPE_TCP, 4, NIC_TCP, &rte_flow_item_tcp_mask},
    {RTE_FLOW_ITEM_TYPE_UDP, 4, NIC_UDP, &rte_flow_item_udp_mask},
    {RTE_FLOW_ITEM_TYPE_ICMP, 4, NIC_ICMP, &rte_flow_item_icmp_mask},
};

static void
match_layer(struct nic_rule *rule, enum nic_layer layer, bool present)
{
    rule->mask.layers |= layer;
    rule->value.layers &= ~layer;
    rule->value.layers |= present ? layer : 0;
}

static int
parse_field(const struct field *field, const struct rte_flow_item *item,
            const uint8_t *item_mask, struct nic_rule *rule,
            struct rte_flow_error *error)
{
    const uint8_t *spec = (const uint8_t *) item->spec + field->in_item;
    const uint8_t *last = item->last;
    uint64_t mask = nic_load(item_mask + field->in_item, field->size);
    uint64_t low = nic_load(spec, field->size) & mask;
    uint64_t high =
        last ? nic_load(last + field->in_item, field->size) & mask : 0;

    if (!high || high == low) {
        memcpy((uint8_t *) &rule->value + field->in_key, spec, field->size);
        memcpy((uint8_t *) &rule->mask + field->in_key,
               item_mask + field->in_item, field->size);
    } else if (high < low || rule->n_ranges == NIC_MAX_RANGES) {
        return nic_refuse(error, EINVAL, "a bad range, or too many");
    } else {
        rule->ranges[rule->n_ranges++] =
            (struct nic_range){field->in_key, field->size, mask, low, high};
    }
    return 0;
}

static int
parse_header(const struct header *header, const struct rte_flow_item *item,
             struct nic_rule *rule, struct rte_flow_error *error)
{
    const void *mask = item->mask ? item->mask : header->default_mask;

    match_layer(rule, header->layer, true);
    if (item->type == RTE_FLOW_ITEM_TYPE_VLAN) {
        /* So the Ethernet item's type was that of the tag. */
        rule->value.tpid = rule->value.type;
        rule->mask.tpid = rule->mask.type;
        rule->mask.type = 0;
    }
    if (!item->spec) {
        return 0;
    }

    for (size_t i = 0; i < RTE_DIM(fields); i++) {
        if (fields[i].item == item->type
            && parse_field(&fields[i], item, mask, rule, error)) {
            return -rte_errno;
        }
    }

    if (item->type == RTE_FLOW_ITEM_TYPE_ETH) {
        const struct rte_flow_item_eth *spec = item->spec, *eth_mask = mask;

        if (eth_mask->has_vlan) {
            match_layer(rule, NIC_VLAN, spec->has_vlan);
        }
    } else if (item->type == RTE_FLOW_ITEM_TYPE_VLAN) {
        const struct rte_flow_item_vlan *spec = item->spec, *vlan_mask = mask;

        if (vlan_mask->has_more_vlan) {
            match_layer(rule, NIC_MORE_VLANS, spec->has_more_vlan);
        }
    } else if (item->type == RTE_FLOW_ITEM_TYPE_IPV6) {
        const struct rte_flow_item_ipv6 *spec = item->spec, *ipv6_mask = mask;

        if (ipv6_mask->has_frag_ext) {
            match_layer(rule, NIC_IPV6_FRAGMENT, spec->has_frag_ext);
        }
    }
    return 0;
}

static int
parse_port(const struct rte_flow_item *item, struct nic_rule *rule,
           struct rte_flow_error *error)
{
    if (!rule->attr.transfer || rule->mask.port || !item->spec) {
        return nic_refuse(error, EINVAL,
                          "only a transfer rule matches a port, and only one");
    }

    if (item->type == RTE_FLOW_ITEM_TYPE_PORT_ID) {
        const struct rte_flow_item_port_id *spec = item->spec;
        const struct rte_flow_item_port_id *mask = item->mask;

        rule->value.port = spec->id;
        rule->mask.port = mask ? mask->id : UINT16_MAX;
    } else {
        const struct rte_flow_item_ethdev *spec = item->spec;
        const struct rte_flow_item_ethdev *mask = item->mask;

        rule->value.port = spec->port_id;
        rule->mask.port = mask ? mask->port_id : UINT16_MAX;
    }
    return rule->mask.port == UINT16_MAX
               ? 0
               : nic_refuse(error, ENOTSUP, "a port has a partial mask");
}

static const struct header *
find_header(enum rte_flow_item_type type)
{
    for (size_t i = 0; i < RTE_DIM(headers); i++) {
        if (headers[i].item == type) {
            return &headers[i];
        }
    }
    return NULL;
}

int
nic_pattern_parse(const struct rte_flow_item items[], struct nic_rule *rule,
                  struct rte_flow_error *error)
{
    int depth = 0;

    for (const struct rte_flow_item *item = items;
         item->type != RTE_FLOW_ITEM_TYPE_END; item++) {
        const struct header *header = find_header(item->type);
        int status = 0;

        if (!item->spec && (item->mask || item->last)) {
            status = nic_refuse(error, EINVAL, "a mask or last has no spec");
        } else if (header) {
            if (header->depth <= depth || (header->depth == 4 && depth != 3)) {
                return nic_refuse(error, EINVAL, "headers are out of order");
            }
            depth = header->depth;
            status = parse_header(header, item, rule, error);
        } else if (item->type == RTE_FLOW_ITEM_TYPE_PORT_ID
                   || item->type == RTE_FLOW_ITEM_TYPE_REPRESENTED_PORT) {
            status = parse_port(item, rule, error);
        } else if (item->type != RTE_FLOW_ITEM_TYPE_VOID) {
            status = nic_refuse(error, ENOTSUP, "the model lacks this item");
        }
        if (status) {
            return status;
        }
    }
    return 0;
}

bool
nic_pattern_has(const struct rte_flow_item items[],
                enum rte_flow_item_type type)
{
    while (items->type != type && items->type != RTE_FLOW_ITEM_TYPE_END) {
        items++;
    }
    return items->type == type;
}

void
nic_key_and(struct nic_key *key, const struct nic_key *mask)
{
    for (size_t i = 0; i < sizeof *key; i++) {
        ((uint8_t *) key)[i] &= ((const uint8_t *) mask)[i];
    }
}

bool
nic_key_is_within(const struct nic_key *mask, const struct nic_key *allowed)
{
    struct nic_key both = *mask;

    nic_key_and(&both, allowed);
    return nic_key_equals(&both, mask);
}
