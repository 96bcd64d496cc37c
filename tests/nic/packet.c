/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "tests/nic/packet.h"

#define MACS_LEN (2 * RTE_ETHER_ADDR_LEN)

static const struct place {
    enum rte_flow_field_id field;
    enum nic_layer layer;
    uint8_t offset; /* In octets, from the start of its header. */
    uint8_t width;
} places[] = {
    {RTE_FLOW_FIELD_MAC_DST, 0, 0, 48},
    {RTE_FLOW_FIELD_MAC_SRC, 0, 6, 48},
    {RTE_FLOW_FIELD_VLAN_ID, NIC_VLAN, 14, 12},
    {RTE_FLOW_FIELD_IPV4_TTL, NIC_IPV4, 8, 8},
    {RTE_FLOW_FIELD_IPV4_SRC, NIC_IPV4, 12, 32},
    {RTE_FLOW_FIELD_IPV4_DST, NIC_IPV4, 16, 32},
    {RTE_FLOW_FIELD_IPV6_HOPLIMIT, NIC_IPV6, 7, 8},
    {RTE_FLOW_FIELD_IPV6_SRC, NIC_IPV6, 8, 128},
    {RTE_FLOW_FIELD_IPV6_DST, NIC_IPV6, 24, 128},
    {RTE_FLOW_FIELD_TCP_PORT_SRC, NIC_TCP, 0, 16},
    {RTE_FLOW_FIELD_TCP_PORT_DST, NIC_TCP, 2, 16},
    {RTE_FLOW_FIELD_UDP_PORT_SRC, NIC_UDP, 0, 16},
    {RTE_FLOW_FIELD_UDP_PORT_DST, NIC_UDP, 2, 16},
};

static const struct place *
find_place(enum rte_flow_field_id field)
{
    for (size_t i = 0; i < RTE_DIM(places); i++) {
        if (places[i].field == field) {
            return &places[i];
        }
    }
    return NULL;
}

unsigned int
nic_field_width(enum rte_flow_field_id field)
{
    const struct place *place = find_place(field);

    return place ? place->width : 0;
}

static void
store(uint8_t *bytes, size_t size, uint64_t value)
{
    for (; size; value >>= 8) {
        bytes[--size] = value;
    }
}

static bool
take(const struct nic_packet *packet, size_t offset, void *to, size_t size)
{
    if (offset + size > packet->mbuf->data_len) {
        return false;
    }
    memcpy(to, rte_pktmbuf_mtod_offset(packet->mbuf, void *, offset), size);
    return true;
}

/* A first fragment has ports, and so matches a rule that does not exclude
 * it. */
static void
parse_l4(struct nic_packet *packet, size_t l4, uint8_t protocol)
{
    struct nic_key *key = &packet->key;

    if (protocol == IPPROTO_TCP
        && take(packet, l4, &key->tcp, sizeof key->tcp)) {
        key->layers |= NIC_TCP;
    } else if (protocol == IPPROTO_UDP
               && take(packet, l4, &key->udp, sizeof key->udp)) {
        key->layers |= NIC_UDP;
    } else if (protocol == IPPROTO_ICMP
               && take(packet, l4, &key->icmp, sizeof key->icmp)) {
        key->layers |= NIC_ICMP;
    } else {
        return;
    }
    packet->l4 = l4;
}

/* It knows no other extension header. */
static void
parse_ipv6(struct nic_packet *packet)
{
    struct nic_key *key = &packet->key;
    size_t l4 = packet->l3 + sizeof key->ip6;
    struct rte_ipv6_fragment_ext fragment;

    if (key->ip6.proto == IPPROTO_FRAGMENT
        && take(packet, l4, &fragment, sizeof fragment)) {
        key->layers |= NIC_IPV6_FRAGMENT;
        key->ip6.proto = fragment.next_header;
        l4 += sizeof fragment;
        if (ntohs(fragment.frag_data) & RTE_IPV6_EHDR_FO_MASK) {
            return;
        }
    }
    parse_l4(packet, l4, key->ip6.proto);
}

void
nic_packet_parse(struct nic_packet *packet, struct rte_mbuf *mbuf,
                 uint16_t port)
{
    struct nic_key *key = &packet->key;
    size_t at = MACS_LEN;

    memset(packet, 0, sizeof *packet);
    packet->mbuf = mbuf;
    key->port = port;
    take(packet, 0, &key->dst, sizeof key->dst);
    take(packet, sizeof key->dst, &key->src, sizeof key->src);

    while (take(packet, at, &key->type, sizeof key->type)
           && (key->type == RTE_BE16(RTE_ETHER_TYPE_VLAN)
               || key->type == RTE_BE16(RTE_ETHER_TYPE_QINQ))) {
        if (key->layers & NIC_VLAN) {
            key->layers |= NIC_MORE_VLANS;
        } else if (take(packet, at + 2, &key->tci, sizeof key->tci)) {
            key->layers |= NIC_VLAN;
            key->tpid = key->type;
        }
        at += RTE_VLAN_HLEN;
    }

    at += sizeof key->type;
    if (key->type == RTE_BE16(RTE_ETHER_TYPE_IPV4)
        && take(packet, at, &key->ip, sizeof key->ip)) {
        key->layers |= NIC_IPV4;
        packet->l3 = at;
        if (!(key->ip.fragment_offset & RTE_BE16(RTE_IPV4_HDR_OFFSET_MASK))) {
            parse_l4(packet, at + rte_ipv4_hdr_len(&key->ip),
                     key->ip.next_proto_id);
        }
    } else if (key->type == RTE_BE16(RTE_ETHER_TYPE_IPV6)
               && take(packet, at, &key->ip6, sizeof key->ip6)) {
        key->layers |= NIC_IPV6;
        packet->l3 = at;
        parse_ipv6(packet);
    }
}

/* By difference (RFC 1624), so that a wrong checksum stays wrong. */
static void
adjust_checksum(uint8_t *checksum, uint32_t old, uint32_t new)
{
    uint64_t sum = (uint16_t) ~nic_load(checksum, 2);

    sum += (uint64_t) (uint32_t) ~old + new;
    while (sum >> 16) {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    store(checksum, 2, ~sum);
}

static void
adjust_checksums(struct nic_packet *packet, const struct place *place,
                 uint32_t old, uint32_t new)
{
    uint8_t *data = rte_pktmbuf_mtod(packet->mbuf, uint8_t *);
    uint8_t *ip =
        data + packet->l3 + offsetof(struct rte_ipv4_hdr, hdr_checksum);
    uint8_t *tcp = data + packet->l4 + offsetof(struct rte_tcp_hdr, cksum);
    uint8_t *udp =
        data + packet->l4 + offsetof(struct rte_udp_hdr, dgram_cksum);

    if (place->field == RTE_FLOW_FIELD_IPV6_HOPLIMIT) {
        return;
    }
    if (place->field == RTE_FLOW_FIELD_IPV4_TTL) {
        adjust_checksum(ip, old << 8, new << 8);
        return;
    }
    if (place->layer == NIC_IPV4) {
        adjust_checksum(ip, old, new);
    }
    if (packet->key.layers & NIC_TCP) {
        adjust_checksum(tcp, old, new);
    } else if (packet->key.layers & NIC_UDP && nic_load(udp, 2)) {
        adjust_checksum(udp, old, new);
        if (!nic_load(udp, 2)) {
            store(udp, 2, 0xffff);
        }
    }
}

static void
set_address(struct nic_packet *packet, const struct place *place, uint8_t *at,
            const uint8_t *address, bool update_checksums)
{
    for (size_t i = 0; update_checksums && i < place->width / 8; i += 4) {
        adjust_checksums(packet, place, nic_load(at + i, 4),
                         nic_load(address + i, 4));
    }
    memcpy(at, address, place->width / 8);
}

/* SET_TTL and DEC_TTL suit either family, whereas MODIFY_FIELD names one. */
static enum rte_flow_field_id
field_of(const struct nic_packet *packet, const struct nic_action *action)
{
    return action->field == RTE_FLOW_FIELD_IPV4_TTL
                   && action->type != RTE_FLOW_ACTION_TYPE_MODIFY_FIELD
                   && packet->key.layers & NIC_IPV6
               ? RTE_FLOW_FIELD_IPV6_HOPLIMIT
               : action->field;
}

void
nic_packet_modify(struct nic_packet *packet, const struct nic_action *action,
                  bool update_checksums)
{
    const struct place *place = find_place(field_of(packet, action));
    uint8_t *at =
        rte_pktmbuf_mtod_offset(packet->mbuf, uint8_t *, place->offset);
    size_t size = (place->width + 7) / 8;
    unsigned int layers = place->layer;

    /* These suit either protocol, whereas MODIFY_FIELD names one. */
    if (action->type == RTE_FLOW_ACTION_TYPE_SET_TP_SRC
        || action->type == RTE_FLOW_ACTION_TYPE_SET_TP_DST) {
        layers |= NIC_UDP;
    }
    if (layers && !(layers & packet->key.layers)) {
        return;
    }
    at += layers & (NIC_TCP | NIC_UDP)     ? packet->l4
          : layers & (NIC_IPV4 | NIC_IPV6) ? packet->l3
                                           : 0;
    if (place->width > 64) {
        set_address(packet, place, at, action->address, update_checksums);
        return;
    }

    uint64_t mask = ((UINT64_C(1) << action->width) - 1) << action->offset;
    uint64_t operand = action->value << action->offset;

    /* Nothing stops a TTL from reaching 0, or from wrapping. */
    uint64_t old = nic_load(at, size);
    uint64_t new = action->operation == RTE_FLOW_MODIFY_ADD   ? old + operand
                   : action->operation == RTE_FLOW_MODIFY_SUB ? old - operand
                                                              : operand;
    new = (old & ~mask) | (new &mask);
    store(at, size, new);
    if (update_checksums && layers & ~NIC_VLAN) {
        adjust_checksums(packet, place, old, new);
    }
}

void
nic_packet_pop_vlan(struct nic_packet *packet)
{
    if (packet->key.layers & NIC_VLAN) {
        char *data = rte_pktmbuf_adj(packet->mbuf, RTE_VLAN_HLEN);

        memmove(data, data - RTE_VLAN_HLEN, MACS_LEN);
        nic_packet_parse(packet, packet->mbuf, packet->key.port);
    }
}

void
nic_packet_push_vlan(struct nic_packet *packet, uint16_t tpid)
{
    char *data = rte_pktmbuf_prepend(packet->mbuf, RTE_VLAN_HLEN);

    /* As in OpenFlow, the new tag starts as a copy of the outermost. */
    if (data) {
        memmove(data, data + RTE_VLAN_HLEN, MACS_LEN);
        store((uint8_t *) data + MACS_LEN, 2, tpid);
        memcpy(data + MACS_LEN + 2, &packet->key.tci, sizeof packet->key.tci);
        nic_packet_parse(packet, packet->mbuf, packet->key.port);
    }
}
