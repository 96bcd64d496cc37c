/* SPDX-License-Identifier: Apache-2.0 */

/* Broadcom NetXtreme with TruFlow and the default application's templates:
 * drivers/net/bnxt/tf_ulp/. */

#include <config.h>

#include "tests/nic/profile.h"

/* The fields in ulp_class_match_list[], and those that the parser leaves out
 * of the look-up.  Neither the TTL nor TCP's flags is among them. */
static const struct nic_key matchable = {NIC_BASIC_FIELDS, .tci = 0xffff};

static int
admit_match(struct nic_rule *rule, const struct rte_flow_item items[],
            struct rte_flow_error *error)
{
    struct nic_key *mask = &rule->mask;

    /* bnxt_ulp_rte_parser_hdr_parse() stops at the types after HIGIG2. */
    if (nic_pattern_has(items, RTE_FLOW_ITEM_TYPE_REPRESENTED_PORT)) {
        return nic_refuse(error, EINVAL, "bnxt lacks this item");
    }

    /* ulp_rte_eth_hdr_handler(). */
    if (rte_is_multicast_ether_addr(&rule->value.dst)
        || rte_is_multicast_ether_addr(&rule->value.src)) {
        return nic_refuse(error, EINVAL, "bnxt matches only unicast");
    }

    /* ulp_matcher_pattern_match(). */
    if (!nic_key_is_within(mask, &matchable)) {
        return nic_refuse(error, EINVAL, "bnxt has no template for the match");
    }

    /* ulp_rte_{vlan,ipv4}_hdr_handler() say ULP_PRSR_ACT_MASK_IGNORE of these,
     * and never read "last". */
    mask->tci &= RTE_BE16(0x0fff);
    mask->ip.type_of_service = 0;
    mask->ip.fragment_offset = 0;
    for (size_t i = 0; i < rule->n_ranges; i++) {
        rule->ranges[i].high = rule->ranges[i].low;
    }
    return 0;
}

/* ulp_act_match_list[].  There is no rewriting of MACs, and none of addresses
 * together with tags. */
static bool
has_template(uint64_t actions, bool is_ingress)
{
    const uint64_t push =
        NIC_ACTION(OF_PUSH_VLAN) | NIC_ACTION(OF_SET_VLAN_VID);

    actions &= ~(NIC_OUTPUTS | NIC_ACTION(COUNT));
    if (actions == NIC_ACTION(DROP)) {
        return true;
    }

    actions &= ~NIC_ACTION(DEC_TTL);
    switch (actions) {
    case 0:
    case NIC_ACTION(SET_IPV4_SRC):
    case NIC_ACTION(SET_IPV4_SRC) | NIC_ACTION(SET_TP_SRC):
    case NIC_ACTION(SET_IPV4_DST):
    case NIC_ACTION(SET_IPV4_DST) | NIC_ACTION(SET_TP_DST):
    case NIC_ACTION(SET_IPV4_DST) | NIC_SET_PORTS:
    case NIC_SET_IPS | NIC_SET_PORTS:
        return true;
    default:
        return is_ingress ? actions == NIC_ACTION(OF_POP_VLAN)
                          : (actions & ~NIC_ACTION(OF_SET_VLAN_PCP)) == push;
    }
}

static int
admit(struct nic_rule *rule, const struct rte_flow_item items[],
      struct rte_flow_error *error)
{
    /* bnxt_ulp_rte_parser_direction_compute(). */
    bool is_ingress =
        rule->attr.ingress && nic_port_is_uplink(rule->value.port);

    if (admit_match(rule, items, error)) {
        return -rte_errno;
    }

    /* ulp_matcher_action_match(). */
    return has_template(nic_action_set(rule), is_ingress)
               ? 0
               : nic_refuse(error, EINVAL,
                            "bnxt has no template for the actions");
}

/* Stopping a port flushes its rules, in bnxt_ulp_port_deinit(). */
const struct nic_profile nic_bnxt = {
    .name = "bnxt",
    .driver = "net_bnxt",
    .admit = admit,
};
