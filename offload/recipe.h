/* SPDX-License-Identifier: Apache-2.0 */

/* rte_flow has several ways to say each part of a rewrite, and a driver knows
 * only some.  A recipe picks one for each, and turns rewrites into rules. */

#ifndef SVR_OFFLOAD_RECIPE_H
#define SVR_OFFLOAD_RECIPE_H 1

#include <rte_flow.h>

#include "ofproto-svr/backend.h"

enum svr_port_form {
    SVR_PORT_IMPLIED, /* By the port that the rule is created on. */
    SVR_PORT_REPRESENTED,
    SVR_PORT_ID,
};

enum svr_part {
    SVR_PART_MACS,
    SVR_PART_TUPLE, /* bnxt sets both addresses only along with the ports. */
    SVR_PART_TTL,
    SVR_N_PARTS
};

enum svr_edit_form {
    SVR_EDIT_NONE,
    SVR_EDIT_DEC, /* Only for the TTL. */
    SVR_EDIT_SET,
    SVR_EDIT_MODIFY_FIELD,
};

/* What a rule matches besides the destination MAC, a VLAN and the tuple. */
enum svr_check {
    SVR_CHECK_UNTAGGED = 1 << 0,
    SVR_CHECK_TTL = 1 << 1,
    SVR_CHECK_FRAGMENT = 1 << 2,
    SVR_CHECK_TCP_FLAGS = 1 << 3,
    SVR_CHECK_ALL = (1 << 4) - 1,
};

/* Only probing leaves out a check or an edit. */
struct svr_recipe {
    uint16_t via; /* The ethdev to create rules on. */
    bool ingress; /* The attribute, in place of "transfer". */
    enum svr_port_form source;
    enum svr_port_form output;
    unsigned int checks; /* enum svr_check. */
    enum svr_edit_form edits[SVR_N_PARTS];
    bool retags_in_place; /* Otherwise it pops and pushes. */
    bool count;
    bool age;
};

#define SVR_DRAFT_ITEMS 6
#define SVR_DRAFT_ACTIONS 16

/* The arguments of rte_flow_create().  It points into itself. */
struct svr_draft {
    struct rte_flow_attr attr;
    struct rte_flow_item items[SVR_DRAFT_ITEMS];
    struct rte_flow_action actions[SVR_DRAFT_ACTIONS];
    size_t n_items;
    size_t n_actions;

    union svr_draft_item {
        struct rte_flow_item_ethdev ethdev;
        struct rte_flow_item_port_id port_id;
        struct rte_flow_item_eth eth;
        struct rte_flow_item_vlan vlan;
        struct rte_flow_item_ipv4 ipv4;
        struct rte_flow_item_ipv6 ipv6;
        struct rte_flow_item_tcp tcp;
        struct rte_flow_item_udp udp;
    } specs[SVR_DRAFT_ITEMS], masks[SVR_DRAFT_ITEMS];

    union svr_draft_action {
        struct rte_flow_action_count count;
        struct rte_flow_action_age age;
        struct rte_flow_action_set_mac mac;
        struct rte_flow_action_set_ipv4 ipv4;
        struct rte_flow_action_set_ipv6 ipv6;
        struct rte_flow_action_set_ttl ttl;
        struct rte_flow_action_set_tp tp;
        struct rte_flow_action_modify_field modify;
        struct rte_flow_action_of_push_vlan push;
        struct rte_flow_action_of_set_vlan_pcp pcp;
        struct rte_flow_action_of_set_vlan_vid vid;
        struct rte_flow_action_ethdev ethdev;
        struct rte_flow_action_port_id port_id;
    } confs[SVR_DRAFT_ACTIONS];
};

/* For a rewrite from ethdev 'in' to ethdev 'out'. */
void svr_recipe_draft(const struct svr_recipe *, const struct svr_rewrite *,
                      uint16_t in, uint16_t out, struct svr_draft *);
void svr_recipe_format(const struct svr_recipe *, struct ds *);

/* Why the rte_flow call that just filled in 'error' failed. */
const char *svr_flow_strerror(const struct rte_flow_error *error);

#endif /* offload/recipe.h */
