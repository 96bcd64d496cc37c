/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "offload/recipe.h"

#include <rte_errno.h>

#include "openvswitch/dynamic-string.h"

struct item {
    union svr_draft_item *spec;
    union svr_draft_item *mask;
};

static struct item
add_item(struct svr_draft *draft, enum rte_flow_item_type type)
{
    size_t i = draft->n_items++;

    ovs_assert(draft->n_items < SVR_DRAFT_ITEMS);
    draft->items[i] = (struct rte_flow_item){
        .type = type, .spec = &draft->specs[i], .mask = &draft->masks[i]};
    return (struct item){&draft->specs[i], &draft->masks[i]};
}

static void
add_bare_action(struct svr_draft *draft, enum rte_flow_action_type type)
{
    draft->actions[draft->n_actions++].type = type;
    ovs_assert(draft->n_actions < SVR_DRAFT_ACTIONS);
}

static union svr_draft_action *
add_action(struct svr_draft *draft, enum rte_flow_action_type type)
{
    size_t i = draft->n_actions;

    add_bare_action(draft, type);
    draft->actions[i].conf = &draft->confs[i];
    return &draft->confs[i];
}

static void
match_source(struct svr_draft *draft, enum svr_port_form form, uint16_t in)
{
    if (form == SVR_PORT_REPRESENTED) {
        struct item it = add_item(draft, RTE_FLOW_ITEM_TYPE_REPRESENTED_PORT);

        it.spec->ethdev.port_id = in;
        it.mask->ethdev.port_id = UINT16_MAX;
    } else if (form == SVR_PORT_ID) {
        struct item it = add_item(draft, RTE_FLOW_ITEM_TYPE_PORT_ID);

        it.spec->port_id.id = in;
        it.mask->port_id.id = UINT32_MAX;
    }
}

static void
match_ethernet(struct svr_draft *draft, unsigned int checks,
               const struct svr_rewrite *rw)
{
    const ovs_be16 type =
        htons(svr_addr_is_ipv4(&rw->in.src) ? ETH_TYPE_IP : ETH_TYPE_IPV6);
    struct item it = add_item(draft, RTE_FLOW_ITEM_TYPE_ETH);

    memcpy(&it.spec->eth.hdr.dst_addr, &rw->in_mac, ETH_ADDR_LEN);
    memset(&it.mask->eth.hdr.dst_addr, 0xff, ETH_ADDR_LEN);
    it.spec->eth.hdr.ether_type = rw->in_vlan ? htons(ETH_TYPE_VLAN) : type;
    it.mask->eth.hdr.ether_type = OVS_BE16_MAX;
    it.spec->eth.has_vlan = rw->in_vlan != 0;
    it.mask->eth.has_vlan = rw->in_vlan || checks & SVR_CHECK_UNTAGGED;

    if (rw->in_vlan) {
        it = add_item(draft, RTE_FLOW_ITEM_TYPE_VLAN);
        it.spec->vlan.hdr.vlan_tci = htons(rw->in_vlan);
        it.mask->vlan.hdr.vlan_tci = htons(VLAN_VID_MASK);
        it.spec->vlan.hdr.eth_proto = type;
        it.mask->vlan.hdr.eth_proto = OVS_BE16_MAX;
    }
}

static void
match_ipv4(struct svr_draft *draft, unsigned int checks,
           const struct svr_rewrite *rw)
{
    struct item it = add_item(draft, RTE_FLOW_ITEM_TYPE_IPV4);
    struct rte_ipv4_hdr *spec = &it.spec->ipv4.hdr;
    struct rte_ipv4_hdr *mask = &it.mask->ipv4.hdr;

    spec->src_addr = in6_addr_get_mapped_ipv4(&rw->in.src);
    spec->dst_addr = in6_addr_get_mapped_ipv4(&rw->in.dst);
    mask->src_addr = mask->dst_addr = OVS_BE32_MAX;
    spec->next_proto_id = rw->in.proto;
    mask->next_proto_id = UINT8_MAX;
    if (checks & SVR_CHECK_TTL) {
        spec->time_to_live = rw->ttl;
        mask->time_to_live = UINT8_MAX;
    }
    if (checks & SVR_CHECK_FRAGMENT) {
        mask->fragment_offset = htons(IP_MORE_FRAGMENTS | IP_FRAG_OFF_MASK);
    }
}

static void
match_ipv6(struct svr_draft *draft, unsigned int checks,
           const struct svr_rewrite *rw)
{
    struct item it = add_item(draft, RTE_FLOW_ITEM_TYPE_IPV6);
    struct rte_ipv6_hdr *spec = &it.spec->ipv6.hdr;
    struct rte_ipv6_hdr *mask = &it.mask->ipv6.hdr;

    memcpy(&spec->src_addr, &rw->in.src, sizeof spec->src_addr);
    memcpy(&spec->dst_addr, &rw->in.dst, sizeof spec->dst_addr);
    memset(&mask->src_addr, 0xff, sizeof mask->src_addr);
    memset(&mask->dst_addr, 0xff, sizeof mask->dst_addr);
    spec->proto = rw->in.proto;
    mask->proto = UINT8_MAX;
    if (checks & SVR_CHECK_TTL) {
        spec->hop_limits = rw->ttl;
        mask->hop_limits = UINT8_MAX;
    }
    it.mask->ipv6.has_frag_ext = (checks & SVR_CHECK_FRAGMENT) != 0;
}

static void
match_transport(struct svr_draft *draft, unsigned int checks,
                const struct svr_tuple *tuple)
{
    if (tuple->proto == IPPROTO_TCP) {
        struct item it = add_item(draft, RTE_FLOW_ITEM_TYPE_TCP);

        it.spec->tcp.hdr.src_port = tuple->src_port;
        it.spec->tcp.hdr.dst_port = tuple->dst_port;
        it.mask->tcp.hdr.src_port = it.mask->tcp.hdr.dst_port = OVS_BE16_MAX;
        if (checks & SVR_CHECK_TCP_FLAGS) {
            it.mask->tcp.hdr.tcp_flags = TCP_SYN | TCP_FIN | TCP_RST;
        }
    } else {
        struct item it = add_item(draft, RTE_FLOW_ITEM_TYPE_UDP);

        it.spec->udp.hdr.src_port = tuple->src_port;
        it.spec->udp.hdr.dst_port = tuple->dst_port;
        it.mask->udp.hdr.src_port = it.mask->udp.hdr.dst_port = OVS_BE16_MAX;
    }
}

/* 'value' is as on the wire, which is also all that a SET_* action holds. */
static void
edit(struct svr_draft *draft, enum svr_edit_form form,
     enum rte_flow_action_type set, enum rte_flow_field_id field,
     const void *value, size_t size)
{
    if (form == SVR_EDIT_DEC) {
        add_bare_action(draft, RTE_FLOW_ACTION_TYPE_DEC_TTL);
    } else if (form == SVR_EDIT_SET) {
        memcpy(add_action(draft, set), value, size);
    } else if (form == SVR_EDIT_MODIFY_FIELD) {
        struct rte_flow_action_modify_field *modify =
            &add_action(draft, RTE_FLOW_ACTION_TYPE_MODIFY_FIELD)->modify;

        modify->operation = RTE_FLOW_MODIFY_SET;
        modify->dst.field = field;
        modify->src.field = RTE_FLOW_FIELD_VALUE;
        memcpy(modify->src.value, value, size);
        modify->width = size * CHAR_BIT;
    }
}

static void
edit_addresses(struct svr_draft *draft, enum svr_edit_form form,
               const struct svr_tuple *tuple)
{
    if (svr_addr_is_ipv4(&tuple->src)) {
        const ovs_be32 src = in6_addr_get_mapped_ipv4(&tuple->src);
        const ovs_be32 dst = in6_addr_get_mapped_ipv4(&tuple->dst);

        edit(draft, form, RTE_FLOW_ACTION_TYPE_SET_IPV4_SRC,
             RTE_FLOW_FIELD_IPV4_SRC, &src, sizeof src);
        edit(draft, form, RTE_FLOW_ACTION_TYPE_SET_IPV4_DST,
             RTE_FLOW_FIELD_IPV4_DST, &dst, sizeof dst);
    } else {
        edit(draft, form, RTE_FLOW_ACTION_TYPE_SET_IPV6_SRC,
             RTE_FLOW_FIELD_IPV6_SRC, &tuple->src, sizeof tuple->src);
        edit(draft, form, RTE_FLOW_ACTION_TYPE_SET_IPV6_DST,
             RTE_FLOW_FIELD_IPV6_DST, &tuple->dst, sizeof tuple->dst);
    }
}

/* Each source is next to its destination, because nfp writes the second of a
 * pair into whatever action came just before it. */
static void
edit_headers(struct svr_draft *draft, const enum svr_edit_form forms[],
             const struct svr_rewrite *rw)
{
    const bool ipv4 = svr_addr_is_ipv4(&rw->out.src);
    const bool tcp = rw->in.proto == IPPROTO_TCP;
    const uint8_t ttl = rw->ttl - 1;

    edit(draft, forms[SVR_PART_MACS], RTE_FLOW_ACTION_TYPE_SET_MAC_SRC,
         RTE_FLOW_FIELD_MAC_SRC, &rw->src_mac, sizeof rw->src_mac);
    edit(draft, forms[SVR_PART_MACS], RTE_FLOW_ACTION_TYPE_SET_MAC_DST,
         RTE_FLOW_FIELD_MAC_DST, &rw->dst_mac, sizeof rw->dst_mac);
    edit_addresses(draft, forms[SVR_PART_TUPLE], &rw->out);
    edit(draft, forms[SVR_PART_TTL], RTE_FLOW_ACTION_TYPE_SET_TTL,
         ipv4 ? RTE_FLOW_FIELD_IPV4_TTL : RTE_FLOW_FIELD_IPV6_HOPLIMIT, &ttl,
         sizeof ttl);
    edit(draft, forms[SVR_PART_TUPLE], RTE_FLOW_ACTION_TYPE_SET_TP_SRC,
         tcp ? RTE_FLOW_FIELD_TCP_PORT_SRC : RTE_FLOW_FIELD_UDP_PORT_SRC,
         &rw->out.src_port, sizeof rw->out.src_port);
    edit(draft, forms[SVR_PART_TUPLE], RTE_FLOW_ACTION_TYPE_SET_TP_DST,
         tcp ? RTE_FLOW_FIELD_TCP_PORT_DST : RTE_FLOW_FIELD_UDP_PORT_DST,
         &rw->out.dst_port, sizeof rw->out.dst_port);
}

static void
edit_vlan(struct svr_draft *draft, bool retags_in_place, uint16_t from,
          uint16_t to)
{
    const bool in_place = from && to && retags_in_place;

    if (from == to) {
        return;
    }
    if (from && !in_place) {
        add_bare_action(draft, RTE_FLOW_ACTION_TYPE_OF_POP_VLAN);
    }
    if (to && !in_place) {
        /* nfp takes a push only with the priority and the ID, in that order.
         */
        add_action(draft, RTE_FLOW_ACTION_TYPE_OF_PUSH_VLAN)->push.ethertype =
            htons(ETH_TYPE_VLAN);
        add_action(draft, RTE_FLOW_ACTION_TYPE_OF_SET_VLAN_PCP);
    }
    if (to) {
        add_action(draft, RTE_FLOW_ACTION_TYPE_OF_SET_VLAN_VID)->vid.vlan_vid =
            htons(to);
    }
}

void
svr_recipe_draft(const struct svr_recipe *recipe, const struct svr_rewrite *rw,
                 uint16_t in, uint16_t out, struct svr_draft *draft)
{
    /* This also ends both lists. */
    memset(draft, 0, sizeof *draft);
    draft->attr.ingress = recipe->ingress;
    draft->attr.transfer = !recipe->ingress;

    match_source(draft, recipe->source, in);
    match_ethernet(draft, recipe->checks, rw);
    if (svr_addr_is_ipv4(&rw->in.src)) {
        match_ipv4(draft, recipe->checks, rw);
    } else {
        match_ipv6(draft, recipe->checks, rw);
    }
    match_transport(draft, recipe->checks, &rw->in);

    if (recipe->count) {
        add_action(draft, RTE_FLOW_ACTION_TYPE_COUNT);
    }
    if (recipe->age) {
        add_action(draft, RTE_FLOW_ACTION_TYPE_AGE)->age.timeout =
            rw->idle_seconds;
    }
    edit_headers(draft, recipe->edits, rw);
    edit_vlan(draft, recipe->retags_in_place, rw->in_vlan, rw->out_vlan);

    /* mlx5 takes no VLAN action after this. */
    if (recipe->output == SVR_PORT_REPRESENTED) {
        add_action(draft, RTE_FLOW_ACTION_TYPE_REPRESENTED_PORT)
            ->ethdev.port_id = out;
    } else {
        add_action(draft, RTE_FLOW_ACTION_TYPE_PORT_ID)->port_id.id = out;
    }
}

void
svr_recipe_format(const struct svr_recipe *recipe, struct ds *s)
{
    bool modifies = false;

    for (size_t i = 0; i < SVR_N_PARTS; i++) {
        modifies |= recipe->edits[i] == SVR_EDIT_MODIFY_FIELD;
    }
    ds_put_format(
        s, "%s%s%s%s%s%s%s", recipe->ingress ? "ingress," : "",
        modifies ? "MODIFY_FIELD," : "",
        recipe->edits[SVR_PART_TTL] == SVR_EDIT_DEC ? "DEC_TTL," : "",
        recipe->edits[SVR_PART_TTL] == SVR_EDIT_SET ? "SET_TTL," : "",
        recipe->output == SVR_PORT_ID ? "PORT_ID" : "REPRESENTED_PORT",
        recipe->count ? ",COUNT" : "", recipe->age ? ",AGE" : "");
}

const char *
svr_flow_strerror(const struct rte_flow_error *error)
{
    return error->message ? error->message : rte_strerror(rte_errno);
}
