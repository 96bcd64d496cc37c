/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/config/bridge-db.h"

#include <limits.h>
#include <net/if.h>
#include <unistd.h>

#include "openflow/openflow.h"
#include "sset.h"
#include "svrd/config/problems.h"
#include "svrd/host/guard.h"
#include "svrd/host/kernel.h"
#include "svrd/policy/policy.h"
#include "svrd/policy/topology.h"
#include "vlan-bitmap.h"
#include "vswitch-idl.h"

struct reader {
    const struct svr_kernel *kernel;
    const struct svr_policy *policy;
    struct svr_problems *problems;
    struct svr_topology *topology;
    bool ipv6;
};

struct ovsdb_idl *
svr_bridge_db_open(const char *remote)
{
    const struct ovsdb_idl_column *const columns[] = {
        &ovsrec_open_vswitch_col_external_ids,
        &ovsrec_open_vswitch_col_other_config,
        &ovsrec_bridge_col_name,
        &ovsrec_bridge_col_datapath_type,
        &ovsrec_bridge_col_ports,
        &ovsrec_bridge_col_protocols,
        &ovsrec_port_col_interfaces,
        &ovsrec_port_col_tag,
        &ovsrec_port_col_trunks,
        &ovsrec_port_col_vlan_mode,
        &ovsrec_port_col_external_ids,
        &ovsrec_interface_col_name,
        &ovsrec_interface_col_type,
        &ovsrec_interface_col_ofport,
        &ovsrec_interface_col_mac_in_use,
        &ovsrec_interface_col_mtu,
        &ovsrec_interface_col_mtu_request,
        &ovsrec_interface_col_error,
        &ovsrec_interface_col_external_ids,
    };
    struct ovsdb_idl *idl =
        ovsdb_idl_create(remote, &ovsrec_idl_class, false, true);

    for (size_t i = 0; i < ARRAY_SIZE(columns); i++) {
        ovsdb_idl_add_column(idl, columns[i]);
    }
    return idl;
}

const struct smap *
svr_bridge_db_settings(const struct ovsdb_idl *idl)
{
    static const struct smap none = SMAP_INITIALIZER(&none);
    const struct ovsrec_open_vswitch *ovs = ovsrec_open_vswitch_first(idl);

    return ovs ? &ovs->external_ids : &none;
}

char *
svr_bridge_db_router_name(const struct ovsdb_idl *idl)
{
    const char *name = smap_get(svr_bridge_db_settings(idl), "svr-router");
    char hostname[HOST_NAME_MAX + 1] = "";

    if (!name) {
        gethostname(hostname, sizeof hostname - 1);
    }
    return xstrdup(name ? name : hostname);
}

static void
complain(const struct reader *r, const struct ovsrec_interface *row,
         char *error)
{
    if (error) {
        char *key = xasprintf("interface:%s", row->name);

        svr_problems_add(r->problems, key, error);
        free(key);
    }
}

/* Returns 0 unless OVS has the interface working. */
static uint16_t
get_ofport(const struct ovsrec_interface *row)
{
    return row->n_ofport && *row->ofport > 0 && *row->ofport <= UINT16_MAX
               ? *row->ofport
               : 0;
}

static bool
get_mac(const struct ovsrec_interface *row, struct eth_addr *mac)
{
    return row->mac_in_use && eth_addr_from_string(row->mac_in_use, mac);
}

static bool
has_own_engine(const struct ovsrec_interface *row)
{
    return !strcmp(row->type, "svr") || !strcmp(row->type, "svr-nonpmd");
}

static bool
is_svr_port(const struct ovsrec_interface *row)
{
    return has_own_engine(row)
           || smap_get_bool(&row->external_ids, "svr-port", false);
}

/* A tenant that does not exist is kept, so that its port gets no other. */
static char *
read_tenant(const struct reader *r, const struct ovsrec_port *port,
            const struct ovsrec_interface *row)
{
    const char *name = smap_get(&row->external_ids, "svr-tenant");

    if (!name) {
        name = smap_get(&port->external_ids, "svr-tenant");
    }
    if (name && !svr_policy_has_tenant(r->policy, name)) {
        complain(r, row,
                 xasprintf("svr-tenant \"%s\" does not exist; correct it or "
                           "run \"ovs-svrctl add-tenant\"",
                           name));
    }
    return nullable_xstrdup(name);
}

/* Steers everything if a prefix is wrong, because that is what cannot leak. */
static char *
read_prefixes(const struct ovsrec_interface *row, bool ipv6,
              struct svr_interface *interface)
{
    const char *text = smap_get(&row->external_ids, "svr-prefixes");
    struct svr_prefix prefix;
    char *error = NULL;
    struct sset items;
    const char *item;

    sset_from_delimited_string(&items, text ? text : "", ", ");
    SSET_FOR_EACH (item, &items) {
        error = svr_parse_prefix(item, &prefix);
        if (error) {
            break;
        }
        svr_interface_add_prefix(interface, &prefix);
    }
    sset_destroy(&items);
    if (error || !interface->n_prefixes) {
        interface->n_prefixes = 0;
        prefix =
            (struct svr_prefix){in6_addr_mapped_ipv4(0), SVR_IPV4_MAPPED_BITS};
        svr_interface_add_prefix(interface, &prefix);
        if (ipv6 || (text && strchr(text, ':'))) {
            prefix = (struct svr_prefix){in6addr_any, 0};
            svr_interface_add_prefix(interface, &prefix);
        }
    }
    return error;
}

static void
read_gateway(const struct reader *r, const struct ovsrec_interface *row,
             const char *kind, struct svr_interface *interface)
{
    /* The stricter kind, if in doubt. */
    bool shared = !strcasecmp(kind, "shared");

    interface->gateway = shared ? SVR_GATEWAY_SHARED : SVR_GATEWAY_PRIVATE;
    if (!shared && strcasecmp(kind, "private") != 0) {
        complain(r, row,
                 xasprintf("svr-gateway \"%s\" is not valid; set it to shared "
                           "or private",
                           kind));
    } else if (!shared && !interface->tenant) {
        complain(r, row,
                 xstrdup("a private gateway needs an owner; set "
                         "external_ids:svr-tenant"));
    }
    complain(r, row, read_prefixes(row, r->ipv6, interface));
}

static void
read_internal(const struct reader *r, const struct ovsrec_interface *row,
              const struct svr_port *port)
{
    const char *kind = smap_get(&row->external_ids, "svr-gateway");
    struct eth_addr mac;

    if (!get_mac(row, &mac)) {
        return;
    }
    for (size_t i = 0; i < r->topology->n_interfaces; i++) {
        const struct svr_interface *other = &r->topology->interfaces[i];

        if (eth_addr_equals(other->mac, mac)) {
            complain(r, row,
                     xasprintf("has the same MAC as %s, so SVR cannot use "
                               "it; give it another",
                               other->name));
            return;
        }
    }

    struct svr_interface *interface =
        svr_topology_add_interface(r->topology, row->name);

    interface->ofport = port->ofport;
    interface->ifindex = svr_kernel_ifindex(r->kernel, row->name);
    interface->mac = mac;
    interface->vlan = MAX(port->untagged_vlan, 0);
    interface->tenant = nullable_xstrdup(port->tenant);
    if (kind) {
        read_gateway(r, row, kind, interface);
    }
}

/* As the NORMAL action has it: see vlan_mode in ovs-vswitchd.conf.db(5). */
static void
read_vlans(const struct ovsrec_port *row, struct svr_port *port)
{
    const char *mode = row->vlan_mode ? row->vlan_mode
                       : row->n_tag   ? "access"
                                      : "trunk";
    bool trunk = !strcmp(mode, "trunk");

    port->tags_native = !strcmp(mode, "native-tagged");
    port->takes_tags =
        trunk || port->tags_native || !strcmp(mode, "native-untagged");
    port->untagged_vlan = !trunk && row->n_tag ? (int) *row->tag : 0;
    if (port->takes_tags && row->n_trunks) {
        port->trunks = vlan_bitmap_from_array(row->trunks, row->n_trunks);
    }
    if (port->trunks && !trunk) {
        bitmap_set1(port->trunks, port->untagged_vlan);
    } else if (port->trunks && !bitmap_is_set(port->trunks, 0)) {
        port->untagged_vlan = -1;
    }
}

static void
read_port(const struct reader *r, const struct ovsrec_port *row)
{
    uint16_t origin = 0;

    for (size_t i = 0; i < row->n_interfaces; i++) {
        const struct ovsrec_interface *member = row->interfaces[i];
        uint16_t ofport = get_ofport(member);

        if (!ofport || is_svr_port(member)) {
            continue;
        }

        struct svr_port *port = svr_topology_add_port(r->topology, ofport);

        origin = origin ? origin : ofport;
        port->origin = origin;
        port->bonded = row->n_interfaces > 1;
        port->is_dpdk = !strcmp(member->type, "dpdk");
        port->mtu = member->n_mtu ? MIN(*member->mtu, UINT16_MAX) : 0;
        port->name = xstrdup(member->name);
        port->tenant = read_tenant(r, row, member);
        read_vlans(row, port);
        if (!strcmp(member->type, "internal")) {
            read_internal(r, member, port);
        } else if (smap_get(&member->external_ids, "svr-gateway")) {
            complain(r, member,
                     xstrdup("only an internal port can be a gateway; move "
                             "svr-gateway to the port with the address"));
        }
    }
}

/* Only OVS can write to its tap, and the kernel datapath never does.  An
 * internal port of that datapath is given frames unsegmented, of which a
 * packet socket cannot describe every kind. */
static char *
check_stock_type(const struct ovsrec_bridge *bridge,
                 const struct ovsrec_interface *row)
{
    const char *type = row->type;

    if (!*type || !strcmp(type, "system") || !strcmp(type, "afxdp")
        || !strcmp(type, "afxdp-nonpmd")
        || (!strcmp(type, "tap")
            && !strcmp(bridge->datapath_type, "netdev"))) {
        return NULL;
    }
    return xasprintf("%s has svr-port, which type=%s does not suit on this "
                     "bridge; set type=system",
                     row->name, type);
}

static char *
find_svr_port(const struct ovsdb_idl *idl, const char *wanted,
              const struct ovsrec_bridge **bridgep,
              const struct ovsrec_interface **svrp)
{
    const struct ovsrec_bridge *bridge;
    size_t n = 0;

    OVSREC_BRIDGE_FOR_EACH (bridge, idl) {
        for (size_t i = 0; i < bridge->n_ports; i++) {
            const struct ovsrec_port *port = bridge->ports[i];

            if ((!wanted || !strcmp(wanted, bridge->name))
                && port->n_interfaces && is_svr_port(port->interfaces[0])) {
                *bridgep = bridge;
                *svrp = port->interfaces[0];
                n++;
            }
        }
    }
    if (n > 1) {
        return xstrdup("there are several svr ports; keep one on a bridge, "
                       "and name that bridge in the router's bridge column");
    }
    if (!n) {
        return xasprintf("no svr port; run \"ovs-vsctl add-port %s svr0 -- "
                         "set Interface svr0 type=svr\", or for a stock OVS "
                         "set external_ids:svr-port=true instead of the type",
                         wanted ? wanted : "BRIDGE");
    }
    return has_own_engine(*svrp) ? NULL : check_stock_type(*bridgep, *svrp);
}

/* Enough for whatever any other port can bring or take. */
static int
choose_mtu(const struct ovsrec_bridge *bridge,
           const struct ovsrec_interface *svr)
{
    int64_t mtu = ETH_PAYLOAD_MAX;

    for (size_t i = 0; i < bridge->n_ports; i++) {
        for (size_t j = 0; j < bridge->ports[i]->n_interfaces; j++) {
            const struct ovsrec_interface *row =
                bridge->ports[i]->interfaces[j];

            if (row != svr && row->n_mtu) {
                mtu = MAX(mtu, *row->mtu);
            }
        }
    }
    return (int) MIN(svr->n_mtu_request ? *svr->mtu_request : mtu, UINT16_MAX);
}

struct svr_stock_port
svr_bridge_db_stock_port(const struct ovsdb_idl *idl, const char *wanted)
{
    const struct ovsrec_interface *svr = NULL;
    const struct ovsrec_bridge *bridge = NULL;
    char *error = find_svr_port(idl, wanted, &bridge, &svr);
    struct svr_stock_port port = {.name = NULL};

    if (!error && svr && !has_own_engine(svr)) {
        port = (struct svr_stock_port){svr->name, !strcmp(svr->type, "tap"),
                                       choose_mtu(bridge, svr)};
    }
    free(error);
    return port;
}

static char *
explain_port_error(const struct ovsrec_interface *svr)
{
    return !svr->error ? NULL
           : has_own_engine(svr)
               ? xasprintf("%s; the svr port needs ovs-svr's ovs-vswitchd and "
                           "a bridge with datapath_type=netdev; otherwise, "
                           "clear its type and set external_ids:svr-port=true",
                           svr->error)
               : xstrdup(svr->error);
}

struct svr_topology *
svr_bridge_db_read(const struct ovsdb_idl *idl, const char *wanted,
                   const struct svr_stock *stock,
                   const struct svr_kernel *kernel,
                   const struct svr_policy *policy, bool ipv6,
                   struct svr_problems *problems)
{
    struct svr_topology *topology = svr_topology_create();
    const struct reader r = {kernel, policy, problems, topology, ipv6};
    const struct eth_addr *secret = svr_stock_secret(stock);
    const struct ovsrec_interface *svr = NULL;
    const struct ovsrec_bridge *bridge = NULL;

    if (svr_problems_add(problems, "bridge",
                         find_svr_port(idl, wanted, &bridge, &svr))
        || !svr || (!has_own_engine(svr) && !secret)
        || svr_problems_add(problems, "bridge", explain_port_error(svr))
        || !get_ofport(svr) || !get_mac(svr, &topology->svr_mac)) {
        return topology;
    }

    topology->stock = secret != NULL;
    topology->kernel_datapath = strcmp(bridge->datapath_type, "netdev") != 0;
    topology->svr_secret = secret ? *secret : topology->svr_mac;
    topology->bridge = xstrdup(bridge->name);
    topology->svr_name = xstrdup(svr->name);
    topology->svr_ofport = get_ofport(svr);
    topology->hw_offload = smap_get_bool(
        &ovsrec_open_vswitch_first(idl)->other_config, "hw-offload", false);
    topology->has_openflow10 = !bridge->n_protocols;
    for (size_t i = 0; i < bridge->n_protocols; i++) {
        topology->has_openflow10 |=
            !strcmp(bridge->protocols[i], "OpenFlow10");
    }
    for (size_t i = 0; i < bridge->n_ports; i++) {
        read_port(&r, bridge->ports[i]);
    }
    return topology;
}

/* Guards every gateway in the database, whatever state its bridge is in. */
int
svr_bridge_db_set_guards(const struct ovsdb_idl *idl, bool ipv6)
{
    const struct ovsrec_interface *row;
    struct svr_guard *guards = NULL;
    size_t n = 0;

    OVSREC_INTERFACE_FOR_EACH (row, idl) {
        struct svr_interface gateway = {.name = NULL};

        if (!smap_get(&row->external_ids, "svr-gateway")
            || strlen(row->name) >= IFNAMSIZ) {
            continue;
        }
        free(read_prefixes(row, ipv6, &gateway));
        guards = xrealloc(guards, (n + gateway.n_prefixes) * sizeof *guards);
        for (size_t i = 0; i < gateway.n_prefixes; i++) {
            guards[n++] = (struct svr_guard){row->name, gateway.prefixes[i]};
        }
        free(gateway.prefixes);
    }

    int error = svr_guards_set(guards, n);
    free(guards);
    return error;
}
