/* SPDX-License-Identifier: Apache-2.0 */

/* Reads and changes packets as a card's switch does. */

#ifndef NIC_PACKET_H
#define NIC_PACKET_H 1

#include "tests/nic/rule.h"

struct nic_packet {
    struct rte_mbuf *mbuf;
    struct nic_key key;

    /* Offsets, or 0 if there is no such header. */
    uint16_t l3;
    uint16_t l4;
};

void nic_packet_parse(struct nic_packet *, struct rte_mbuf *, uint16_t port);

/* Each leaves alone a packet that lacks the header. */
void nic_packet_modify(struct nic_packet *, const struct nic_action *,
                       bool update_checksums);
void nic_packet_pop_vlan(struct nic_packet *);
void nic_packet_push_vlan(struct nic_packet *, uint16_t tpid);

/* In bits, or 0 if the model cannot change the field. */
unsigned int nic_field_width(enum rte_flow_field_id);

#endif /* tests/nic/packet.h */
