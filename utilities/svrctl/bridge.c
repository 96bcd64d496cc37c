/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/svrctl/bridge.h"

#include <pwd.h>

#include "svrd/schema/fleet.h"
#include "svrd/schema/schema.h"
#include "util.h"
#include "utilities/svrctl/ovs.h"
#include "vswitch-idl.h"

#define PORT_NAME "svr0"
#define SERVICE_USER "ovs-svr" /* That the packages run svrd as. */

typedef bool interface_test(const struct ovsrec_interface *, const char *);

static bool
has_name(const struct ovsrec_interface *row, const char *name)
{
    return !strcmp(row->name, name);
}

static bool
has_type(const struct ovsrec_interface *row, const char *type)
{
    return !strcmp(row->type, type);
}

static bool
is_polled(const struct ovsrec_interface *row, const char *unused OVS_UNUSED)
{
    return has_type(row, "afxdp") || !strncmp(row->type, "dpdk", 4);
}

static bool
is_svr_port(const struct ovsrec_interface *row, const char *unused OVS_UNUSED)
{
    return has_type(row, "svr") || has_type(row, "svr-nonpmd")
           || smap_get_bool(&row->external_ids, "svr-port", false);
}

static const struct ovsrec_interface *
find_interface(const struct ovsrec_bridge *bridge, interface_test *test,
               const char *aux)
{
    for (size_t i = 0; i < bridge->n_ports; i++) {
        const struct ovsrec_port *port = bridge->ports[i];

        for (size_t j = 0; j < port->n_interfaces; j++) {
            if (test(port->interfaces[j], aux)) {
                return port->interfaces[j];
            }
        }
    }
    return NULL;
}

static char *
get_bridge(const char *name, const struct ovsrec_bridge **bridge)
{
    const struct ovsdb_idl *idl;
    char *error = svrctl_ovs_read(&idl);

    *bridge = error ? NULL : ovsrec_bridge_first(idl);
    while (*bridge && strcmp((*bridge)->name, name) != 0) {
        *bridge = ovsrec_bridge_next(*bridge);
    }
    return error || *bridge ? error
                            : svr_bad_value("bridge", name,
                                            "does not exist; see \"ovs-vsctl "
                                            "list-br\"");
}

static char *
check_port(const struct ovsrec_bridge *bridge, const char *name, bool internal)
{
    const struct ovsrec_interface *row =
        find_interface(bridge, has_name, name);

    return !row ? svr_bad_value("port", name,
                                "is not on the bridge; see \"ovs-vsctl show\"")
           : internal && !has_type(row, "internal")
               ? svr_bad_value("port", name,
                               "is not internal; give the port of "
                               "type=internal that has the host's address")
               : NULL;
}

char *
svrctl_bridge_check_waypoint(const char *name, const char *local)
{
    const struct ovsrec_bridge *bridge;
    char *error = get_bridge(name, &bridge);
    struct in6_addr addr;

    return !bridge || svr_addr_parse(local, &addr)
               ? error
               : check_port(bridge, local, true);
}

static char *
check_other_bridges(const struct ovsrec_bridge *bridge)
{
    const struct ovsrec_bridge *other;

    OVSREC_BRIDGE_FOR_EACH (other, bridge->header_.table->idl) {
        if (other != bridge && find_interface(other, is_svr_port, NULL)) {
            return svr_bad_value("bridge", other->name,
                                 "has an svr port, and svrd serves only one; "
                                 "delete that port first");
        }
        if (find_interface(other, has_name, PORT_NAME)) {
            return xstrdup("another port is called " PORT_NAME "; add the svr "
                           "port with ovs-vsctl, as the guide shows");
        }
    }
    return NULL;
}

static bool
has_own_engine(const struct ovsrec_open_vswitch *ovs,
               const struct ovsrec_bridge *bridge)
{
    for (size_t i = 0; i < ovs->n_iface_types; i++) {
        if (!strcmp(ovs->iface_types[i], "svr")) {
            return !strcmp(bridge->datapath_type, "netdev");
        }
    }
    return false;
}

static char *
add_svr_port(const struct ovsrec_bridge *bridge, struct svec *vsctl)
{
    const struct ovsrec_open_vswitch *ovs =
        ovsrec_open_vswitch_first(bridge->header_.table->idl);
    const bool own_engine = has_own_engine(ovs, bridge);
    char *error = ovs->n_iface_types
                      ? check_other_bridges(bridge)
                      : xstrdup("ovs-vswitchd has never run; start it first");

    /* OVS would complain of a device that svrd has yet to make. */
    if (!own_engine) {
        svec_add(vsctl, "--no-wait");
    }
    svec_add(vsctl, "add-port");
    svec_add(vsctl, bridge->name);
    svec_add(vsctl, PORT_NAME);
    if (own_engine) {
        svrctl_ovs_set(vsctl, "Interface", PORT_NAME, "type",
                       find_interface(bridge, is_polled, NULL) ? "svr"
                                                               : "svr-nonpmd");
        if (getpwnam(SERVICE_USER)) {
            svrctl_ovs_set(vsctl, "Interface", PORT_NAME, "options:user",
                           SERVICE_USER);
        }
    } else {
        svec_add(vsctl, "trunks=4095");
        svrctl_ovs_set(vsctl, "Interface", PORT_NAME, "external_ids:svr-port",
                       "true");
        if (find_interface(bridge, has_type, "afxdp")) {
            svrctl_ovs_set(vsctl, "Interface", PORT_NAME, "type", "afxdp");
        }
    }
    return error;
}

static char *
add_gateways(const struct ovsrec_bridge *bridge, char *names,
             struct svec *vsctl)
{
    while (names) {
        const char *name = strsep(&names, ",");
        char *error = check_port(bridge, name, true);

        if (error) {
            return error;
        }

        /* A private one stays so. */
        if (!smap_get(&find_interface(bridge, has_name, name)->external_ids,
                      "svr-gateway")) {
            svrctl_ovs_set(vsctl, "Interface", name,
                           "external_ids:svr-gateway", "shared");
        }
    }
    return NULL;
}

static char *
plan_setting(struct svrctl_bridge_plan *plan,
             const struct ovsrec_bridge *bridge, const char *setting)
{
    static const char tenant[] = "tenant:";
    char *key = xstrdup(setting);
    char *value = key;
    char *error = NULL;

    strsep(&value, "=");
    if (value && !strcmp(key, "name")) {
        plan->name = setting + (value - key);
        error = svr_check_name("router", value);
    } else if (value && *value && !strcmp(key, "pki")) {
        free(plan->pki_dir);
        plan->pki_dir = abs_file_name(NULL, value);
        plan->pki_is_given = true;
    } else if (value && !strcmp(key, "gateway")) {
        error = add_gateways(bridge, value, &plan->vsctl);
    } else if (value && !strncmp(key, tenant, strlen(tenant))) {
        const char *port = key + strlen(tenant);

        error = check_port(bridge, port, false);
        svec_add(&plan->tenants, value);
        svrctl_ovs_set(&plan->vsctl, "Interface", port,
                       "external_ids:svr-tenant", value);
    } else {
        svec_add(&plan->rest, setting);
    }
    free(key);
    return error;
}

char *
svrctl_bridge_plan(struct svrctl_bridge_plan *plan, const char *name,
                   char *const settings[], size_t n)
{
    const struct ovsrec_bridge *bridge;
    char *error = get_bridge(name, &bridge);

    memset(plan, 0, sizeof *plan);
    if (!bridge) {
        return error;
    }
    svec_add(&plan->vsctl, "ovs-vsctl");
    if (!find_interface(bridge, is_svr_port, NULL)) {
        error = add_svr_port(bridge, &plan->vsctl);
    }
    for (size_t i = 0; !error && i < n; i++) {
        error = plan_setting(plan, bridge, settings[i]);
    }
    if (!plan->pki_dir) {
        const char *dir = svrctl_ovs_setting(SVR_PKI_KEY);

        plan->pki_dir = xstrdup(dir ? dir : svr_default_pki_dir());
    }
    return error;
}
