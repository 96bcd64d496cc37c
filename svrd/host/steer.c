/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/host/steer.h"

#include "dpif-svr/tag.h"
#include "ofproto-svr/no-flood.h"
#include "ofproto-svr/rules.h"
#include "ofproto-svr/steering.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/waypoints.h"
#include "svrd/policy/policy.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"

struct svr_steer {
    struct svr_reconciler *current;
    struct svr_reconciler *former; /* Having its rules removed. */
    struct svr_no_flood *no_flood;

    /* The port that 'no_flood' is for. */
    uint16_t svr_ofport;
    struct eth_addr svr_mac;
};

struct svr_steer *
svr_steer_create(void)
{
    return xzalloc(sizeof(struct svr_steer));
}

void
svr_steer_destroy(struct svr_steer *steer)
{
    svr_reconciler_destroy(steer->current);
    svr_reconciler_destroy(steer->former);
    svr_no_flood_destroy(steer->no_flood);
    free(steer);
}

/* Admits what reaches 'interface' from the other ports in its VLAN. */
static void
admit_ports(const struct svr_steering *s, const struct svr_topology *topology,
            const struct svr_interface *interface,
            const struct svr_inlet *inlet, enum svr_tag_kind kind)
{
    for (size_t i = 0; i < topology->n_ports; i++) {
        const struct svr_port *port = &topology->ports[i];
        bool lan = kind != SVR_TAG_WAN;
        struct eth_addr tag = svr_tag(kind, interface->ofport, port->origin);

        /* A tenant's port is never a way in from a peer. */
        if (port->ofport == interface->ofport || (!lan && port->tenant)) {
            continue;
        }
        if (port->untagged_vlan == inlet->vlan) {
            svr_steering_admit(s, inlet, port->ofport, false, tag);
        }
        if (svr_port_takes_tag(port, inlet->vlan)) {
            svr_steering_admit(s, inlet, port->ofport, true, tag);
        }
    }
    svr_steering_refuse_others(s, inlet);
    svr_steering_release(s, interface->ofport, interface->mac);
}

static struct svr_inlet
make_inlet(const struct svr_interface *interface, enum svr_tag_kind marker)
{
    return (struct svr_inlet){interface->mac,
                              svr_tag(marker, interface->ofport, 0),
                              interface->vlan};
}

static void
steer_gateway(const struct svr_steering *s, const struct svr_router *router,
              const struct svr_interface *gateway)
{
    const struct svr_inlet inlet = make_inlet(gateway, SVR_TAG_LAN_UNCHECKED);
    const struct svr_kernel_address *addresses;
    size_t n_addresses = svr_kernel_addresses(router->kernel, &addresses);
    struct in6_addr *own = xmalloc(n_addresses * sizeof *own);
    size_t n_own = 0;

    for (size_t i = 0; i < n_addresses; i++) {
        if (svr_addr_is_unicast(&addresses[i].addr)) {
            own[n_own++] = addresses[i].addr;
        }
    }
    for (size_t i = 0; i < gateway->n_prefixes; i++) {
        svr_steering_select_prefix(s, &inlet, &gateway->prefixes[i], own,
                                   n_own);
    }
    free(own);
    admit_ports(s, router->topology, gateway, &inlet, SVR_TAG_LAN);
}

/* For when the gateway's VLAN has tenants that may not receive a stream. */
static void
release_to_port(const struct svr_steering *s,
                const struct svr_topology *topology,
                const struct svr_interface *gateway,
                const struct svr_port *port)
{
    uint16_t *members = xmalloc(topology->n_ports * sizeof *members);
    const bool tagged =
        port->untagged_vlan != gateway->vlan || port->tags_native;
    size_t n = 0;

    for (size_t i = 0; i < topology->n_ports; i++) {
        if (topology->ports[i].origin == port->origin) {
            members[n++] = topology->ports[i].ofport;
        }
    }
    svr_steering_release_to(
        s, svr_tag(SVR_TAG_PORT, gateway->ofport, port->origin), gateway->mac,
        tagged ? gateway->vlan : 0, members, n);
    free(members);
}

/* All gateways share the markers, since only the VLAN tells them apart. */
static void
steer_groups(const struct svr_steering *s, const struct svr_router *router,
             const struct svr_interface *gateway)
{
    const struct svr_topology *topology = router->topology;
    const struct svr_inlet data = {
        .marker = svr_tag(SVR_TAG_LAN_UNCHECKED, 0, 0), .vlan = gateway->vlan};
    const struct svr_inlet membership = {
        .marker = svr_tag(SVR_TAG_MEMBERSHIP_UNCHECKED, 0, 0),
        .vlan = gateway->vlan};
    const struct svr_prefix *groups;
    const size_t n = svr_policy_groups(router->policy, &groups);

    if (!n) {
        return;
    }
    for (size_t i = 0; i < n; i++) {
        svr_steering_copy_groups(s, &groups[i], data.marker,
                                 membership.marker);
    }
    admit_ports(s, topology, gateway, &data, SVR_TAG_LAN);
    admit_ports(s, topology, gateway, &membership, SVR_TAG_MEMBERSHIP);
    for (size_t i = 0; i < topology->n_ports; i++) {
        const struct svr_port *port = &topology->ports[i];

        if (port->ofport == port->origin
            && svr_port_is_behind(topology, port, gateway)) {
            release_to_port(s, topology, gateway, port);
        }
    }
}

static void
steer_waypoints(const struct svr_steering *s, const struct svr_router *router,
                const struct svr_interface *interface)
{
    const struct svr_inlet inlet =
        make_inlet(interface, SVR_TAG_WAN_UNCHECKED);
    const struct svr_pathway *pathway;
    bool any = false;

    HMAP_FOR_EACH (pathway, node, &router->pathways) {
        const struct svr_pathway_config *config = &pathway->config;

        if (pathway->ofport == interface->ofport
            && svr_waypoints_are_steered(pathway)) {
            svr_steering_select_pathway(s, &inlet, &pathway->local,
                                        svr_waypoints_steered_source(pathway),
                                        config->ports.min, config->ports.max);
            if (ipv6_addr_is_set(&config->group)
                && svr_addr_is_ipv4(&config->group)
                       == svr_addr_is_ipv4(&pathway->local)) {
                svr_steering_select_native(
                    s, &inlet, &config->group,
                    svr_waypoints_steered_source(pathway));
            }
            any = true;
        }
    }
    if (any) {
        admit_ports(s, router->topology, interface, &inlet, SVR_TAG_WAN);
    }
}

static void
stop_no_flood(struct svr_steer *steer)
{
    svr_no_flood_destroy(steer->no_flood);
    steer->no_flood = NULL;
}

/* Begins removing our rules from the bridge. */
void
svr_steer_withdraw(struct svr_steer *steer)
{
    if (steer->current) {
        svr_reconciler_destroy(steer->former);
        steer->former = steer->current;
        steer->current = NULL;
        svr_reconciler_set(steer->former, svr_rules_create());
    }
    stop_no_flood(steer);
}

static void
follow_bridge(struct svr_steer *steer, const struct svr_topology *topology)
{
    if (steer->current
        && !nullable_string_is_equal(svr_reconciler_bridge(steer->current),
                                     topology->bridge)) {
        svr_steer_withdraw(steer);
    }
    if (!topology->bridge) {
        return;
    }
    if (!steer->current) {
        steer->current = svr_reconciler_create(topology->bridge);
    }
    if (steer->former
        && !strcmp(svr_reconciler_bridge(steer->former), topology->bridge)) {
        svr_reconciler_destroy(steer->former);
        steer->former = NULL;
    }
    if (!topology->has_openflow10 || steer->svr_ofport != topology->svr_ofport
        || !eth_addr_equals(steer->svr_mac, topology->svr_mac)) {
        stop_no_flood(steer);
    }
    if (topology->has_openflow10 && !steer->no_flood) {
        steer->svr_ofport = topology->svr_ofport;
        steer->svr_mac = topology->svr_mac;
        steer->no_flood = svr_no_flood_create(
            topology->bridge, topology->svr_ofport, topology->svr_mac);
    }
}

void
svr_steer_update(struct svr_steer *steer, const struct svr_router *router,
                 uint8_t table, uint16_t priority)
{
    const struct svr_topology *topology = router->topology;

    follow_bridge(steer, topology);
    if (!steer->current) {
        return;
    }

    const struct svr_steering s = {svr_rules_create(),
                                   table,
                                   priority,
                                   topology->svr_ofport,
                                   topology->svr_secret,
                                   topology->kernel_datapath};
    for (size_t i = 0; i < topology->n_interfaces; i++) {
        const struct svr_interface *interface = &topology->interfaces[i];

        if (interface->gateway) {
            steer_gateway(&s, router, interface);
        }
        if (svr_interface_has_groups(topology, interface)) {
            steer_groups(&s, router, interface);
        }
        steer_waypoints(&s, router, interface);
    }

    const struct svr_circuit *circuit;
    HMAP_FOR_EACH (circuit, node, &router->circuits.by_port) {
        svr_steering_connect(&s, circuit->ofport, circuit->service != NULL);
    }
    svr_reconciler_set(steer->current, s.rules);
}

void
svr_steer_run(struct svr_steer *steer, int64_t now)
{
    if (steer->current) {
        svr_reconciler_run(steer->current, now);
    }
    if (steer->former) {
        svr_reconciler_run(steer->former, now);
        if (!svr_reconciler_is_busy(steer->former)) {
            svr_reconciler_destroy(steer->former);
            steer->former = NULL;
        }
    }
    if (steer->no_flood) {
        svr_no_flood_run(steer->no_flood, now);
    }
}

void
svr_steer_wait(struct svr_steer *steer, int64_t now)
{
    if (steer->current) {
        svr_reconciler_wait(steer->current, now);
    }
    if (steer->former) {
        svr_reconciler_wait(steer->former, now);
    }
    if (steer->no_flood) {
        svr_no_flood_wait(steer->no_flood);
    }
}

bool
svr_steer_is_busy(const struct svr_steer *steer)
{
    return steer->former
           || (steer->current && svr_reconciler_is_busy(steer->current));
}

const char *
svr_steer_error(const struct svr_steer *steer)
{
    return steer->current ? svr_reconciler_error(steer->current)
                          : "no svr port";
}
