/* SPDX-License-Identifier: Apache-2.0 */

/* Netronome and Corigine cards with the flower firmware:
 * drivers/net/nfp/nfp_flow.c. */

#include <config.h>

#include "tests/nic/profile.h"
#include "tests/nic/table.h"

/* nfp_flow_key_layers_calculate_actions(). */
#define ACTIONS                                                         \
    (NIC_ACTION(DROP) | NIC_ACTION(COUNT) | NIC_ACTION(PORT_ID)         \
     | NIC_ACTION(SET_TTL) | NIC_SET_MACS | NIC_SET_IPS | NIC_SET_PORTS \
     | NIC_SET_IPV6S | NIC_VLAN_ACTIONS)

/* The 'mask_support' members of nfp_flow_item_proc_list[]. */
static const struct nic_key matchable = {
    NIC_BASIC_FIELDS,
    NIC_IPV6_FIELDS,
    .ip6.vtc_flow = RTE_BE32(0x0ff00000),
    .tci = RTE_BE16(0xefff),
    .ip.time_to_live = 0xff,
    .tcp.tcp_flags = 0xff,
};

static int
admit_match(struct nic_rule *rule, const struct rte_flow_item items[],
            struct rte_flow_error *error)
{
    struct nic_key *mask = &rule->mask;

    /* nfp_flow_compile_item_proc() follows a graph that has none of these. */
    if (nic_pattern_has(items, RTE_FLOW_ITEM_TYPE_VOID)
        || nic_pattern_has(items, RTE_FLOW_ITEM_TYPE_PORT_ID)
        || nic_pattern_has(items, RTE_FLOW_ITEM_TYPE_REPRESENTED_PORT)
        || nic_pattern_has(items, RTE_FLOW_ITEM_TYPE_ICMP)
        || items->type == RTE_FLOW_ITEM_TYPE_VLAN) {
        return nic_refuse(error, ENOTSUP, "nfp lacks this item");
    }

    /* nfp_flow_item_check(). */
    if (!nic_key_is_within(mask, &matchable) || rule->n_ranges) {
        return nic_refuse(error, ENOTSUP, "nfp cannot match these bits");
    }

    /* nfp_flow_merge_{eth,vlan,ipv4,ipv6,tcp}() pass less than that on to the
     * firmware.  In particular, they drop the match on fragments. */
    mask->type = mask->tpid = 0;
    mask->ip.fragment_offset = 0;
    mask->tcp.tcp_flags &= RTE_TCP_FIN_FLAG | RTE_TCP_SYN_FLAG
                           | RTE_TCP_RST_FLAG | RTE_TCP_PSH_FLAG
                           | RTE_TCP_URG_FLAG;
    mask->layers &= NIC_IPV4 | NIC_IPV6;
    if (nic_pattern_has(items, RTE_FLOW_ITEM_TYPE_VLAN)) {
        mask->layers |= NIC_VLAN;
    }
    return 0;
}

/* nfp_flow_action_set_{mac,ip,tp}() write the second of a pair into the
 * firmware action before it, whatever that is. */
static void
check_pair(const struct nic_actions *actions, uint64_t pair)
{
    bool seen = false, is_last = false;

    for (size_t i = 0; i < actions->n; i++) {
        uint64_t bit = nic_action_bit(&actions->list[i]);

        if (bit & pair && seen && !is_last) {
            nic_violation("nfp", "a pair of SET actions is split");
        }
        if (!(bit & (NIC_ACTION(VOID) | NIC_ACTION(COUNT)))) {
            is_last = bit & pair;
            seen |= is_last;
        }
    }
}

static int
admit_actions(const struct nic_rule *rule, struct rte_flow_error *error)
{
    const struct nic_actions *actions = &rule->actions;

    if (!actions->n || nic_action_set(rule) & ~ACTIONS) {
        return nic_refuse(error, ENOTSUP, "nfp lacks this action");
    }

    /* nfp_flow_action_push_vlan() takes PUSH, PCP and VID in that order, and
     * nfp_flow_compile_action() knows the last two nowhere else. */
    for (size_t i = 0; i < actions->n; i++) {
        const struct nic_action *action = &actions->list[i];

        if (action->type == RTE_FLOW_ACTION_TYPE_OF_PUSH_VLAN
            && i + 2 < actions->n
            && action[1].type == RTE_FLOW_ACTION_TYPE_OF_SET_VLAN_PCP
            && action[2].type == RTE_FLOW_ACTION_TYPE_OF_SET_VLAN_VID) {
            i += 2;
        } else if (nic_action_bit(action) & NIC_VLAN_ACTIONS
                   & ~NIC_ACTION(OF_POP_VLAN)) {
            return nic_refuse(error, ENOTSUP, "nfp takes PUSH, PCP, VID");
        }
    }

    check_pair(actions, NIC_SET_MACS);
    check_pair(actions, NIC_SET_IPS);
    check_pair(actions, NIC_SET_PORTS);
    return 0;
}

static int
admit(struct nic_rule *rule, const struct rte_flow_item items[],
      struct rte_flow_error *error)
{
    /* nfp_flow_setup() needs "ingress", and ignores these three. */
    if (!rule->attr.ingress) {
        return nic_refuse(error, ENOTSUP, "nfp needs the ingress attribute");
    }
    rule->value.group = 0;
    rule->attr.priority = 0;
    rule->attr.transfer = 1;

    if (admit_match(rule, items, error) || admit_actions(rule, error)) {
        return -rte_errno;
    }

    /* nfp_flow_process(), also when it only validates. */
    return nic_table_has_twin(rule)
               ? nic_refuse(error, ENOTSUP, "the rule exists already")
               : 0;
}

/* See nfp_flower_repr_dev_stop(), nfp_flow_stats_get() and nfp_flow_destroy().
 */
const struct nic_profile nic_nfp = {
    .name = "nfp",
    .driver = "net_nfp_pf",
    .admit = admit,
    .survives_stop = true,
    .always_counts = true,
    .always_frees = true,
};
