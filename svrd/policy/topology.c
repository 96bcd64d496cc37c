/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/policy/topology.h"

#include "bitmap.h"

struct svr_topology *
svr_topology_create(void)
{
    return xzalloc(sizeof(struct svr_topology));
}

void
svr_topology_destroy(struct svr_topology *topology)
{
    for (size_t i = 0; i < topology->n_interfaces; i++) {
        free(topology->interfaces[i].name);
        free(topology->interfaces[i].tenant);
        free(topology->interfaces[i].prefixes);
    }
    for (size_t i = 0; i < topology->n_ports; i++) {
        free(topology->ports[i].name);
        free(topology->ports[i].tenant);
        free(topology->ports[i].trunks);
    }
    free(topology->interfaces);
    free(topology->ports);
    free(topology->svr_name);
    free(topology->bridge);
    free(topology);
}

/* The result is valid until the next interface is added. */
struct svr_interface *
svr_topology_add_interface(struct svr_topology *topology, const char *name)
{
    size_t n = topology->n_interfaces++;

    topology->interfaces =
        xrealloc(topology->interfaces, (n + 1) * sizeof *topology->interfaces);
    topology->interfaces[n] = (struct svr_interface){.name = xstrdup(name)};
    return &topology->interfaces[n];
}

/* Returns the index of the first port whose number is at least 'ofport'. */
static size_t
port_position(const struct svr_topology *topology, uint16_t ofport)
{
    size_t low = 0;
    size_t high = topology->n_ports;

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (topology->ports[middle].ofport < ofport) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

/* The result is valid until the next port is added. */
struct svr_port *
svr_topology_add_port(struct svr_topology *topology, uint16_t ofport)
{
    size_t i = port_position(topology, ofport);
    size_t n = topology->n_ports++;
    struct svr_port *ports =
        xrealloc(topology->ports, (n + 1) * sizeof *ports);

    memmove(&ports[i + 1], &ports[i], (n - i) * sizeof *ports);
    ports[i] = (struct svr_port){.ofport = ofport, .origin = ofport};
    topology->ports = ports;
    return &ports[i];
}

const struct svr_port *
svr_topology_port(const struct svr_topology *topology, uint16_t ofport)
{
    size_t i = port_position(topology, ofport);

    return i < topology->n_ports && topology->ports[i].ofport == ofport
               ? &topology->ports[i]
               : NULL;
}

const struct svr_interface *
svr_topology_interface(const struct svr_topology *topology, uint16_t ofport)
{
    for (size_t i = 0; i < topology->n_interfaces; i++) {
        if (topology->interfaces[i].ofport == ofport) {
            return &topology->interfaces[i];
        }
    }
    return NULL;
}

const struct svr_interface *
svr_topology_find_ifindex(const struct svr_topology *topology, int ifindex)
{
    for (size_t i = 0; ifindex && i < topology->n_interfaces; i++) {
        if (topology->interfaces[i].ifindex == ifindex) {
            return &topology->interfaces[i];
        }
    }
    return NULL;
}

bool
svr_port_takes_tag(const struct svr_port *port, uint16_t vlan)
{
    return vlan && port->takes_tags
           && (!port->trunks || bitmap_is_set(port->trunks, vlan));
}

/* Whether 'port' leads to hosts of the gateway's VLAN.  An internal port
 * without a tenant is the router's own. */
bool
svr_port_is_behind(const struct svr_topology *topology,
                   const struct svr_port *port,
                   const struct svr_interface *gateway)
{
    const struct svr_interface *own =
        svr_topology_interface(topology, port->ofport);

    return (!own || (own->tenant && !own->gateway))
           && (port->untagged_vlan == gateway->vlan
               || svr_port_takes_tag(port, gateway->vlan));
}

/* Multicast is not addressed to a gateway, so one must stand for its VLAN. */
bool
svr_interface_has_groups(const struct svr_topology *topology,
                         const struct svr_interface *interface)
{
    for (size_t i = 0; i < topology->n_interfaces; i++) {
        const struct svr_interface *other = &topology->interfaces[i];

        if (other->gateway && other->vlan == interface->vlan
            && other->ofport < interface->ofport) {
            return false;
        }
    }
    return interface->gateway != SVR_GATEWAY_NONE;
}

void
svr_interface_add_prefix(struct svr_interface *interface,
                         const struct svr_prefix *prefix)
{
    interface->prefixes = xrealloc(
        interface->prefixes, (interface->n_prefixes + 1) * sizeof *prefix);
    interface->prefixes[interface->n_prefixes++] = *prefix;
}

/* Returns true if packets for 'dst' that reach a gateway go to the engine. */
bool
svr_interface_steers(const struct svr_interface *interface,
                     const struct in6_addr *dst)
{
    for (size_t i = 0; i < interface->n_prefixes; i++) {
        if (svr_prefix_contains(&interface->prefixes[i], dst)) {
            return true;
        }
    }
    return false;
}

const struct svr_port *
svr_topology_find_port(const struct svr_topology *topology, const char *name)
{
    for (size_t i = 0; i < topology->n_ports; i++) {
        if (!strcmp(topology->ports[i].name, name)) {
            return &topology->ports[i];
        }
    }
    return NULL;
}
