/* SPDX-License-Identifier: Apache-2.0 */

/* An rte_flow rule, in the form in which the model keeps it. */

#ifndef NIC_RULE_H
#define NIC_RULE_H 1

#include <rte_errno.h>
#include <rte_flow.h>
#include <stdbool.h>

#include "openvswitch/list.h"

enum nic_layer {
    NIC_VLAN = 1 << 0,
    NIC_MORE_VLANS = 1 << 1,
    NIC_IPV4 = 1 << 2,
    NIC_TCP = 1 << 3,
    NIC_UDP = 1 << 4,
    NIC_ICMP = 1 << 5,
    NIC_IPV6 = 1 << 6,
    NIC_IPV6_FRAGMENT = 1 << 7,
};

/* What a rule can see of a packet.  It has no padding, to be hashed whole. */
struct nic_key {
    uint32_t group;
    uint16_t port;
    uint16_t layers;
    struct rte_ether_addr dst;
    struct rte_ether_addr src;
    rte_be16_t tpid;
    rte_be16_t tci;
    rte_be16_t type; /* After any tags. */
    uint16_t zero;
    struct rte_ipv4_hdr ip;
    struct rte_ipv6_hdr ip6;
    union {
        struct rte_tcp_hdr tcp;
        struct rte_udp_hdr udp;
        struct rte_icmp_hdr icmp;
    };
};

/* A field of the key that is compared with "spec" and "last". */
struct nic_range {
    uint8_t offset;
    uint8_t size;
    uint64_t mask;
    uint64_t low;
    uint64_t high;
};

struct nic_action {
    enum rte_flow_action_type type;

    /* A value, port, mark, TPID or timeout. */
    uint64_t value;
    uint8_t address[16]; /* In its place, for IPv6. */

    /* Every action that changes a field is held as a MODIFY_FIELD.  For other
     * actions, 'width' is 0. */
    enum rte_flow_field_id field;
    enum rte_flow_modify_op operation;
    uint8_t offset;
    uint8_t width;
};

#define NIC_MAX_RANGES 4
#define NIC_MAX_ACTIONS 24

struct nic_actions {
    size_t n;
    struct nic_action list[NIC_MAX_ACTIONS];
};

struct nic_rule {
    uint64_t id;    /* Its handle, which no other rule ever has. */
    uint16_t owner; /* The port that it was created on. */
    struct rte_flow_attr attr;

    struct nic_key value;
    struct nic_key mask;
    struct nic_range ranges[NIC_MAX_RANGES];
    size_t n_ranges;
    struct nic_actions actions;

    uint64_t packets;
    uint64_t bytes;
    uint64_t reset_packets; /* As of the last query that reset them. */
    uint64_t reset_bytes;
    int64_t last_hit; /* In ms. */
    bool aged;
    bool is_orphan; /* It still works, but its handle is dead. */

    /* For table.c. */
    struct ovs_list all_node;
    struct ovs_list id_node;
    struct ovs_list key_node;
    struct nic_shape *shape;
};

/* These return 0, or what nic_refuse() does. */
int nic_pattern_parse(const struct rte_flow_item[], struct nic_rule *,
                      struct rte_flow_error *);
int nic_actions_parse(const struct rte_flow_action[], struct nic_rule *,
                      struct rte_flow_error *);

static inline int
nic_refuse(struct rte_flow_error *error, int code, const char *message)
{
    return rte_flow_error_set(error, code, RTE_FLOW_ERROR_TYPE_UNSPECIFIED,
                              NULL, message);
}

bool nic_pattern_has(const struct rte_flow_item[], enum rte_flow_item_type);
bool nic_key_is_within(const struct nic_key *mask,
                       const struct nic_key *allowed);
void nic_key_and(struct nic_key *, const struct nic_key *mask);

static inline bool
nic_key_equals(const struct nic_key *a, const struct nic_key *b)
{
    return !memcmp((const void *) a, (const void *) b, sizeof *a);
}

/* The first of that type, or NULL. */
const struct nic_action *nic_action_find(const struct nic_rule *,
                                         enum rte_flow_action_type);

static inline bool
nic_action_is_output(const struct nic_action *action)
{
    return action->type == RTE_FLOW_ACTION_TYPE_PORT_ID
           || action->type == RTE_FLOW_ACTION_TYPE_REPRESENTED_PORT;
}

/* Reads a big-endian number. */
static inline uint64_t
nic_load(const void *bytes, size_t size)
{
    uint64_t value = 0;

    for (size_t i = 0; i < size; i++) {
        value = value << 8 | ((const uint8_t *) bytes)[i];
    }
    return value;
}

#endif /* tests/nic/rule.h */
