/* SPDX-License-Identifier: Apache-2.0 */

/* NVIDIA ConnectX and BlueField in switchdev mode, with the default
 * dv_flow_en=1: drivers/net/mlx5/mlx5_flow_dv.c and mlx5_flow.c. */

#include <config.h>

#include "tests/nic/profile.h"

#define FATES \
    (NIC_OUTPUTS | NIC_ACTION(DROP) | NIC_ACTION(QUEUE) | NIC_ACTION(RSS))
#define FRAGMENT_BITS (RTE_IPV4_HDR_MF_FLAG | RTE_IPV4_HDR_OFFSET_MASK)

/* The masks in flow_dv_validate() and its flow_dv_validate_item_*(). */
static const struct nic_key matchable = {
    NIC_BASIC_FIELDS, NIC_IPV6_FIELDS,         .ip6.vtc_flow = UINT32_MAX,
    .tci = 0xffff,    .ip.time_to_live = 0xff, .tcp.tcp_flags = 0xff,
};

static int
admit_match(struct nic_rule *rule, struct rte_flow_error *error)
{
    const struct nic_key *value = &rule->value;
    struct nic_key *mask = &rule->mask;
    uint8_t protocol = value->ip.next_proto_id & mask->ip.next_proto_id;

    if (!nic_key_is_within(mask, &matchable)) {
        return nic_refuse(error, ENOTSUP, "mlx5 cannot match these bits");
    }

    /* mlx5_flow_validate_item_tcp() and mlx5_flow_validate_item_udp(). */
    if (mask->ip.next_proto_id
        && ((value->layers & NIC_TCP && protocol != IPPROTO_TCP)
            || (value->layers & NIC_UDP && protocol != IPPROTO_UDP))) {
        return nic_refuse(error, EINVAL, "the IP protocol contradicts L4");
    }

    /* flow_dv_validate_item_ipv4() knows "no fragment" and "any fragment".
     * mlx5_flow_item_acceptable() refuses ranges in the other headers. */
    if (value->ip.fragment_offset & mask->ip.fragment_offset) {
        return nic_refuse(error, ENOTSUP, "mlx5 cannot tell fragments apart");
    }
    for (size_t i = 0; i < rule->n_ranges; i++) {
        const struct nic_range *range = &rule->ranges[i];

        if (range->offset != offsetof(struct nic_key, ip.fragment_offset)
            || range->low != 1 || range->high != FRAGMENT_BITS) {
            return nic_refuse(error, ENOTSUP, "mlx5 has no such range");
        }
    }

    /* flow_dv_translate_item_ipv4() reduces the field to one bit. */
    if (mask->ip.fragment_offset) {
        mask->ip.fragment_offset = RTE_BE16(FRAGMENT_BITS);
        rule->value.ip.fragment_offset = 0;
    }
    return 0;
}

/* flow_dv_validate_action_{pop_vlan,push_vlan,set_vlan_vid,set_vlan_pcp}(). */
static bool
is_valid_vlan_action(const struct nic_rule *rule,
                     const struct nic_action *action, uint64_t before)
{
    bool is_pushed = before & NIC_ACTION(OF_PUSH_VLAN);
    bool is_tagged = rule->value.layers & NIC_VLAN;

    if (before & NIC_OUTPUTS) {
        return false;
    }
    switch ((int) action->type) {
    case RTE_FLOW_ACTION_TYPE_OF_POP_VLAN:
        return is_tagged && !is_pushed && !(before & NIC_ACTION(OF_POP_VLAN));
    case RTE_FLOW_ACTION_TYPE_OF_PUSH_VLAN:
        return action->value == RTE_ETHER_TYPE_VLAN
               || action->value == RTE_ETHER_TYPE_QINQ;
    case RTE_FLOW_ACTION_TYPE_OF_SET_VLAN_VID:
        return action->value <= 0xffe && (is_pushed || is_tagged)
               && !(before & NIC_ACTION(OF_SET_VLAN_VID));
    default:
        return action->value <= 7 && is_pushed
               && !(before & NIC_ACTION(OF_SET_VLAN_PCP));
    }
}

/* Returns what is wrong with an action that follows those in 'before'. */
static const char *
check_action(const struct nic_rule *rule, const struct nic_action *action,
             uint64_t before)
{
    uint64_t bit = nic_action_bit(action);

    /* flow_dv_validate_action_port_id(). */
    if (bit & NIC_OUTPUTS && !rule->attr.transfer) {
        return "output needs a transfer rule";
    }
    if (bit & FATES && before & FATES) {
        return "mlx5 takes one fate";
    }

    /* flow_dv_validate_action_modify_{ipv4,ipv6,ttl,tp}(). */
    if ((bit & NIC_SET_IPS && !(rule->value.layers & NIC_IPV4))
        || (bit & NIC_SET_IPV6S && !(rule->value.layers & NIC_IPV6))
        || (bit & (NIC_ACTION(SET_TTL) | NIC_ACTION(DEC_TTL))
            && !(rule->value.layers & (NIC_IPV4 | NIC_IPV6)))
        || (bit & NIC_SET_PORTS
            && !(rule->value.layers & (NIC_TCP | NIC_UDP)))) {
        return "the pattern lacks the header to change";
    }

    /* flow_dv_validate_action_modify_field(). */
    if (bit & NIC_ACTION(MODIFY_FIELD)
        && action->operation == RTE_FLOW_MODIFY_SUB) {
        return "mlx5 cannot subtract";
    }

    /* flow_dv_validate_action_count() and flow_dv_validate_action_age(). */
    if (bit & before & (NIC_ACTION(COUNT) | NIC_ACTION(AGE))
        || (bit & NIC_ACTION(AGE) && !action->value)) {
        return "COUNT or AGE is repeated, or has no timeout";
    }

    if (bit & NIC_VLAN_ACTIONS
        && !is_valid_vlan_action(rule, action, before)) {
        return "mlx5 does not take this VLAN action here";
    }
    return NULL;
}

static int
admit(struct nic_rule *rule, const struct rte_flow_item items[] __rte_unused,
      struct rte_flow_error *error)
{
    const struct rte_flow_attr *attr = &rule->attr;
    uint64_t seen = 0;

    /* mlx5_flow_create() and flow_dv_validate_attributes(). */
    if (!nic.ports[rule->owner].started) {
        return nic_refuse(error, ENODEV, "the port is stopped");
    }
    if (attr->ingress + attr->transfer != 1) {
        return nic_refuse(error, EINVAL, "mlx5 takes ingress or transfer");
    }
    if (admit_match(rule, error)) {
        return -rte_errno;
    }

    for (size_t i = 0; i < rule->actions.n; i++) {
        const char *problem = check_action(rule, &rule->actions.list[i], seen);

        if (problem) {
            return nic_refuse(error, EINVAL, problem);
        }
        seen |= nic_action_bit(&rule->actions.list[i]);
    }

    /* The end of flow_dv_validate(). */
    if (!(seen & FATES)) {
        return nic_refuse(error, EINVAL, "the rule has no fate");
    }
    if (seen & NIC_ACTION(DROP)
        && seen
               & ~(NIC_ACTION(DROP) | NIC_ACTION(COUNT) | NIC_ACTION(AGE)
                   | NIC_ACTION(VOID))) {
        return nic_refuse(error, EINVAL, "DROP stands alone");
    }
    if (seen
        & (attr->transfer
               ? NIC_ACTION(QUEUE) | NIC_ACTION(RSS) | NIC_ACTION(MARK)
               : NIC_ACTION(OF_PUSH_VLAN))) {
        return nic_refuse(error, ENOTSUP, "an action is in the wrong domain");
    }
    return 0;
}

/* flow_dv_validate(): a ConnectX-5 pushes tags only on what a representor
 * sent, and pops them only from what came from the wire. */
static int
admit_cx5(struct nic_rule *rule, const struct rte_flow_item items[],
          struct rte_flow_error *error)
{
    uint64_t impossible = nic_port_is_uplink(rule->value.port)
                              ? NIC_ACTION(OF_PUSH_VLAN)
                              : NIC_ACTION(OF_POP_VLAN);

    if (rule->attr.transfer && nic_action_set(rule) & impossible) {
        return nic_refuse(error, ENOTSUP,
                          "no such VLAN action in this direction");
    }
    return admit(rule, items, error);
}

/* See mlx5_flow_pick_transfer_proxy().  mlx5_dev_stop() flushes the rules. */
const struct nic_profile nic_mlx5 = {
    .name = "mlx5",
    .driver = "mlx5_pci",
    .admit = admit,
    .has_proxy = true,
};

const struct nic_profile nic_mlx5_cx5 = {
    .name = "mlx5-cx5",
    .driver = "mlx5_pci",
    .admit = admit_cx5,
    .has_proxy = true,
};
