/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/tier/plan.h"

#include "offload/cards.h"
#include "offload/inquiry.h"
#include "svrd/peers/pathway.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"

/* In our own ovs-vswitchd the engine is the faster, beyond a few sessions. */
bool
svr_plan_needs_hardware(const struct svr_router *router)
{
    return router->offload.mode == SVR_OFFLOAD_AUTO
           && !router->topology->stock;
}

static const struct svr_interface *
interface_of(const struct svr_router *router, const struct svr_side *side)
{
    return svr_topology_interface(router->topology, side->hop->key.ofport);
}

/* Returns false unless steering admits 'port' to the interface. */
static bool
find_vlan(const struct svr_port *port, const struct svr_interface *interface,
          uint16_t *vlan)
{
    bool untagged = port->untagged_vlan == interface->vlan;
    bool tagged = svr_port_takes_tag(port, interface->vlan);

    *vlan = tagged && (!untagged || port->tags_native) ? interface->vlan : 0;
    return (untagged || tagged) && port->ofport != interface->ofport;
}

/* A rule takes only what the engine would, and cannot see a length. */
static enum svr_hindrance
plan_match(const struct svr_router *router, const struct svr_side *from,
           struct svr_way_in way, struct svr_rewrite *rewrite)
{
    const struct svr_interface *interface = interface_of(router, from);
    const struct svr_port *port =
        svr_topology_port(router->topology, way.origin);

    if (way.ttl < 2 || !port
        || !interface || !find_vlan(port, interface, &rewrite->in_vlan)
        || (from->pathway ? port->tenant != NULL
                          : from->origin && from->origin != way.origin)) {
        return SVR_HINDRANCE_not_busy;
    }
    if (port->bonded) {
        return SVR_HINDRANCE_bond;
    }
    if (!port->mtu
        || port->mtu > svr_side_opposite(from)->hop->installed.mtu) {
        return SVR_HINDRANCE_mtu;
    }
    rewrite->in = from->tuple;
    rewrite->in.zone = 0;
    rewrite->in_mac = interface->mac;
    rewrite->in_port = port->ofport;
    rewrite->ttl = way.ttl;
    return SVR_UNHINDERED;
}

static enum svr_hindrance
plan_actions(const struct svr_router *router, const struct svr_side *to,
             struct svr_rewrite *rewrite)
{
    const struct svr_hop *hop = to->hop;

    rewrite->out = svr_tuple_reverse(&to->tuple);
    rewrite->out.zone = 0;
    rewrite->src_mac = hop->installed.src_mac;
    rewrite->dst_mac = hop->installed.dst_mac;
    rewrite->interface = hop->key.ofport;
    rewrite->idle_seconds = MIN(
        svr_session_timeouts(router, svr_side_session(to)).idle, UINT16_MAX);
    return eth_addr_is_zero(rewrite->dst_mac) || !interface_of(router, to)
               ? SVR_HINDRANCE_no_next_hop
               : SVR_UNHINDERED;
}

static const struct svr_abilities *
abilities_of(const struct svr_router *router, uint16_t ofport)
{
    return router->offload.cards
               ? svr_cards_abilities(router->offload.cards, ofport)
               : NULL;
}

/* The bridge learns nothing from a frame that is steered to us. */
static uint16_t
learned_port(const struct svr_router *router, const struct svr_side *to)
{
    const uint16_t ofport = svr_inquiry_port(router->offload.inquiry,
                                             interface_of(router, to)->vlan,
                                             to->hop->installed.dst_mac);

    if (!ofport) {
        svr_hop_probe(router->hops, to->hop, router->now.msec);
    }
    return ofport;
}

/* Does what NORMAL would, but for floods and bonds. */
static enum svr_hindrance
plan_output(const struct svr_router *router, const struct svr_side *to,
            struct svr_rewrite *rewrite)
{
    const struct svr_abilities *in = abilities_of(router, rewrite->in_port);
    const struct svr_interface *interface = interface_of(router, to);

    if (!in || !in->takes_direct_rules
        || (!in->takes_ipv6 && !svr_addr_is_ipv4(&rewrite->in.src))) {
        return SVR_HINDRANCE_port;
    }

    const struct svr_port *port =
        svr_topology_port(router->topology, learned_port(router, to));
    if (!port || !find_vlan(port, interface, &rewrite->out_vlan)) {
        return SVR_HINDRANCE_no_egress;
    }
    rewrite->out_port = port->ofport;
    return port->bonded ? SVR_HINDRANCE_bond
           : !abilities_of(router, port->ofport)
                   || (!in->takes_vlans
                       && (rewrite->in_vlan || rewrite->out_vlan))
               ? SVR_HINDRANCE_port
               : SVR_UNHINDERED;
}

static enum svr_hindrance
plan_direction(const struct svr_router *router, const struct svr_side *from,
               struct svr_rewrite *rewrite)
{
    const struct svr_promotion *promotion = svr_side_session(from)->promotion;
    const struct svr_side *to = svr_side_opposite(from);
    enum svr_hindrance hindrance = plan_actions(router, to, rewrite);

    if (!hindrance) {
        hindrance =
            plan_match(router, from, promotion->ways_in[from->end], rewrite);
    }
    if (hindrance) {
        return hindrance;
    }
    if (router->offload.mode == SVR_OFFLOAD_RTE_FLOW) {
        return plan_output(router, to, rewrite);
    }

    /* No NIC would take a flow that floods. */
    if (router->topology->hw_offload && router->offload.inquiry) {
        learned_port(router, to);
    }

    const struct svr_abilities *in = abilities_of(router, rewrite->in_port);
    return !svr_plan_needs_hardware(router) ? SVR_UNHINDERED
           : !router->topology->hw_offload  ? SVR_HINDRANCE_no_gain
           : !in || !in->takes_ovs_rules    ? SVR_HINDRANCE_port
                                            : SVR_UNHINDERED;
}

enum svr_hindrance
svr_plan_make(const struct svr_router *router,
              const struct svr_session *session, struct svr_plan *plan)
{
    enum svr_hindrance hindrances[2];

    /* Rewrites are compared as memory. */
    memset(plan, 0, sizeof *plan);
    plan->tier = router->offload.mode == SVR_OFFLOAD_RTE_FLOW
                     ? SVR_TIER_RTE_FLOW
                     : SVR_TIER_OPENFLOW;
    if (svr_addr_is_ipv4(&session->sides[SVR_CLIENT].tuple.src)
        != svr_addr_is_ipv4(&session->sides[SVR_SERVER].tuple.src)) {
        return SVR_HINDRANCE_protocol;
    }
    for (size_t i = 0; i < 2; i++) {
        hindrances[i] =
            plan_direction(router, &session->sides[i], &plan->rewrites[i]);
        if (hindrances[i] == SVR_HINDRANCE_no_next_hop) {
            return hindrances[i];
        }
        if (hindrances[i]) {
            plan->rewrites[i].ttl = 0;
        }
    }

    /* A rule for the acknowledgements alone is not worth a lease. */
    enum svr_hindrance hindrance = hindrances[session->promotion->busier_side];
    return hindrance ? hindrance
           : svr_promoter_is_ready(router->promoter, plan->tier)
               ? SVR_UNHINDERED
               : SVR_HINDRANCE_disconnected;
}
