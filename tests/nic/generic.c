/* SPDX-License-Identifier: Apache-2.0 */

/* A card that does all that the model can, less what a test takes away. */

#include <config.h>

#include "tests/nic/profile.h"

static const struct {
    enum nic_feature feature;
    enum rte_flow_item_type item;
    uint64_t actions;
} needs[] = {
    {NIC_FEATURE_DEC_TTL, 0, NIC_ACTION(DEC_TTL)},
    {NIC_FEATURE_SET_TTL, 0, NIC_ACTION(SET_TTL)},
    {NIC_FEATURE_SET_FIELDS, 0,
     NIC_SET_MACS | NIC_SET_IPS | NIC_SET_IPV6S | NIC_SET_PORTS},
    {NIC_FEATURE_MODIFY_FIELD, 0, NIC_ACTION(MODIFY_FIELD)},
    {NIC_FEATURE_PORT_ID, RTE_FLOW_ITEM_TYPE_PORT_ID, NIC_ACTION(PORT_ID)},
    {NIC_FEATURE_REPRESENTED_PORT, RTE_FLOW_ITEM_TYPE_REPRESENTED_PORT,
     NIC_ACTION(REPRESENTED_PORT)},
    {NIC_FEATURE_COUNT, 0, NIC_ACTION(COUNT)},
    {NIC_FEATURE_AGE, 0, NIC_ACTION(AGE)},
    {NIC_FEATURE_VLAN, RTE_FLOW_ITEM_TYPE_VLAN, NIC_VLAN_ACTIONS},
    {NIC_FEATURE_IPV6, RTE_FLOW_ITEM_TYPE_IPV6, NIC_SET_IPV6S},
};

static int
admit(struct nic_rule *rule, const struct rte_flow_item items[],
      struct rte_flow_error *error)
{
    uint64_t actions = nic_action_set(rule);

    for (size_t i = 0; i < RTE_DIM(needs); i++) {
        if (!nic_has(needs[i].feature)
            && (actions & needs[i].actions
                || (needs[i].item && nic_pattern_has(items, needs[i].item)))) {
            return nic_refuse(error, ENOTSUP, "a feature is switched off");
        }
    }
    if (actions & NIC_OUTPUTS && !rule->attr.transfer) {
        return nic_refuse(error, ENOTSUP, "output needs a transfer rule");
    }

    /* This is all that rte_flow.h promises. */
    if (rule->attr.transfer && !nic_has(NIC_FEATURE_OWN_RULES)) {
        if (!nic_port_is_uplink(rule->owner)) {
            return nic_refuse(error, ENOTSUP, "not the transfer proxy");
        }
        if (!nic_pattern_has(items, RTE_FLOW_ITEM_TYPE_PORT_ID)
            && !nic_pattern_has(items, RTE_FLOW_ITEM_TYPE_REPRESENTED_PORT)) {
            rule->mask.port = 0;
        }
    }
    return 0;
}

const struct nic_profile nic_generic = {
    .name = "generic",
    .driver = "net_model",
    .admit = admit,
    .has_proxy = true,
};
