/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "svrd/observe/checkup.h"

#include "dpif-svr/client.h"
#include "ovsdb-idl-provider.h"
#include "svrd/config/problems.h"
#include "svrd/config/status.h"
#include "svrd/observe/reply.h"
#include "svrd/peers/diagnosis.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/selection.h"
#include "svrd/policy/names.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"
#include "svrd/schema/findings.h"
#include "svrd/svr-idl.h"
#include "timeval.h"

#define DAY (24 * INT64_C(3600))
#define EXPIRY_WARNING (30 * DAY)

/* A peer's clock is known only to the second. */
#define SKEW_WARNING_SECONDS 2

static void
check_connections(const struct svr_report *report, struct json *list)
{
    const char *datapath = svr_client_error(report->router->datapath);

    if (!report->has_database) {
        svr_finding_add(
            list, report->contents ? SVR_WARNING : SVR_ERROR, "database",
            report->database ? report->database : "",
            "%s; check that its ovsdb-server runs and can be reached",
            report->contents ? "no change of configuration can arrive"
            : report->database
                ? "svrd has no configuration"
                : "svrd has not heard from the Open_vSwitch database");
    }

    /* Otherwise the reason is among the problems. */
    if (report->router->topology->bridge
        && (datapath || report->openflow_error)) {
        svr_finding_add(list, SVR_ERROR, "datapath",
                        report->router->topology->bridge,
                        "%s; check that ovs-vswitchd runs, and that svrd may "
                        "open its sockets",
                        datapath ? datapath : report->openflow_error);
    }
}

/* Returns the row's table and name, for the caller to free. */
static char *
describe_row(const struct ovsdb_idl *idl, const char *key)
{
    struct uuid uuid;

    for (size_t i = 0;
         idl && uuid_from_string(&uuid, key) && i < SVRREC_N_TABLES; i++) {
        const struct ovsdb_idl_table_class *table = &svrrec_table_classes[i];
        const struct ovsdb_idl_row *row =
            ovsdb_idl_get_row_for_uuid(idl, table, &uuid);

        for (size_t j = 0; row && j < table->n_columns; j++) {
            if (!strcmp(table->columns[j].name, "name")) {
                return xasprintf(
                    "%s %s", table->name,
                    json_string(
                        ovsdb_idl_read(row, &table->columns[j])->keys[0].s));
            }
        }
        if (row) {
            return xasprintf("%s %s", table->name, key);
        }
    }
    return xstrdup(key);
}

static void
check_problems(const struct svr_report *report, const struct smap *problems,
               struct json *list)
{
    const struct smap_node **nodes = smap_sort(problems);

    for (size_t i = 0; i < smap_count(problems); i++) {
        char *subject = describe_row(report->contents, nodes[i]->key);

        svr_finding_add(list, SVR_ERROR, "configuration",
                        strcmp(subject, "error") ? subject
                                                 : report->router->name,
                        "%s", nodes[i]->value);
        free(subject);
    }
    free(nodes);
}

static void
check_names(const struct svr_router *router, struct json *list)
{
    const struct shash_node *node;

    SHASH_FOR_EACH (node, svr_names_all(router->names)) {
        const struct svr_name *name = node->data;

        if (svr_name_trouble(name) && !name->is_new) {
            svr_finding_add(list, name->n_addresses ? SVR_WARNING : SVR_ERROR,
                            "dns", node->name,
                            "%s; check the name, and /etc/resolv.conf",
                            svr_name_trouble(name));
        }
    }
}

/* Ports. */

static bool
has_address(const struct svr_router *router, int ifindex)
{
    const struct svr_kernel_address *own;
    const size_t n = svr_kernel_addresses(router->kernel, &own);

    for (size_t i = 0; i < n; i++) {
        if (own[i].ifindex == ifindex && svr_addr_is_unicast(&own[i].addr)) {
            return true;
        }
    }
    return false;
}

static bool
has_waypoint(const struct svr_router *router, uint16_t ofport)
{
    const struct svr_pathway *pathway;

    HMAP_FOR_EACH (pathway, node, &router->pathways) {
        if (pathway->ofport == ofport) {
            return true;
        }
    }
    return false;
}

/* SVR sizes packets by the internal port, and OVS drops what the real one
 * cannot take. */
static void
check_port_mtus(const struct svr_topology *topology,
                const struct svr_interface *interface, struct json *list)
{
    const struct svr_port *own =
        svr_topology_port(topology, interface->ofport);

    for (size_t i = 0; own && i < topology->n_ports; i++) {
        const struct svr_port *port = &topology->ports[i];

        if (port->mtu && port->mtu < own->mtu
            && svr_port_is_behind(topology, port, interface)) {
            svr_finding_add(list, SVR_ERROR, "mtu", interface->name,
                            "its MTU is %d but that of %s is %d, so larger "
                            "packets are lost; run \"ovs-vsctl set Interface "
                            "%s mtu_request=%d\"",
                            own->mtu, port->name, port->mtu, interface->name,
                            port->mtu);
        }
    }
}

static void
check_interfaces(const struct svr_router *router, struct json *list)
{
    const struct svr_topology *topology = router->topology;

    for (size_t i = 0; i < topology->n_interfaces; i++) {
        const struct svr_interface *interface = &topology->interfaces[i];

        if (interface->gateway && !has_address(router, interface->ifindex)) {
            svr_finding_add(list, SVR_ERROR, "gateway", interface->name,
                            "it has no address; run \"ip address add "
                            "ADDRESS/LENGTH dev %s\", and set it up",
                            interface->name);
        }
        if (interface->gateway || has_waypoint(router, interface->ofport)) {
            check_port_mtus(topology, interface, list);
        }
    }
}

/* Certificates. */

/* One that is meant to be renewed often is not always near its end. */
static void
check_expiry(const struct svr_router *router, const char *subject,
             const struct svr_certificate *c, const char *lapse,
             struct json *list)
{
    static const char fix[] = "renew it with \"ovs-svrctl enrol\", and check "
                              "the authority's own";

    if (lapse) {
        svr_finding_add(list, SVR_ERROR, "certificate", subject, "%s; %s",
                        lapse, fix);
    } else if (c
               && c->not_after - router->now.epoch < MIN(
                      EXPIRY_WARNING, (c->not_after - c->not_before) / 3)) {
        char *date =
            xastrftime_msec("%Y-%m-%d %H:%M UTC", c->not_after * 1000, true);

        svr_finding_add(list, SVR_WARNING, "certificate", subject,
                        "its certificate expires on %s; %s", date, fix);
        free(date);
    }
}

/* Peers. */

static void
check_clock(const struct svr_peer *peer, struct json *list)
{
    const bool fails = svr_selection_clocks_differ(peer);

    if (llabs(peer->clock_skew) >= SKEW_WARNING_SECONDS) {
        svr_finding_add(list, fails ? SVR_ERROR : SVR_WARNING, "clock",
                        peer->name,
                        "its clock is %lld seconds %s this one%s; run NTP on "
                        "both, as with \"timedatectl set-ntp true\"",
                        llabs(peer->clock_skew),
                        peer->clock_skew > 0 ? "ahead of" : "behind",
                        fails ? ", so signatures fail" : "");
    }
}

static int
expected_mtu(const struct svr_router *router,
             const struct svr_pathway *pathway)
{
    const struct svr_port *port =
        svr_topology_port(router->topology, pathway->ofport);

    return MIN(port ? port->mtu : 0, pathway->hop->key.max_mtu);
}

static void
check_pathway(const struct svr_router *router,
              const struct svr_pathway *pathway, enum svr_severity if_down,
              struct json *list)
{
    char *subject = xasprintf("%s/%s", pathway->peer->name, pathway->name);
    char *reason = svr_diagnose_pathway(router, pathway);

    if (reason && strstr(reason, "; ")) {
        svr_finding_add(list, if_down, "pathway", subject, "%s", reason);
    } else if (reason && !svr_selection_clocks_differ(pathway->peer)) {
        svr_finding_add(list, if_down, "pathway", subject,
                        "%s; run this check on the peer too, and let UDP port "
                        "%d and ports %d-%d through",
                        reason, pathway->config.bfd_port,
                        pathway->config.ports.min, pathway->config.ports.max);
    } else if (!reason
               && pathway->hop->installed.mtu
                      < expected_mtu(router, pathway)) {
        svr_finding_add(list, SVR_WARNING, "mtu", subject,
                        "the path carries %d octets, not the %d of its link; "
                        "raise the underlay's MTU, or accept it with the "
                        "pathway's mtu=%d",
                        pathway->hop->installed.mtu,
                        expected_mtu(router, pathway),
                        pathway->hop->installed.mtu);
    }
    free(subject);
    free(reason);
}

static void
check_peer(const struct svr_router *router, const struct svr_peer *peer,
           struct json *list)
{
    char *reason = svr_diagnose_peer(router, peer);
    const struct svr_pathway *pathway;

    check_clock(peer, list);
    check_expiry(router, peer->name, peer->credentials.current,
                 peer->credentials.lapse, list);
    if (ovs_list_is_empty(&peer->pathways)) {
        svr_finding_add(list, SVR_ERROR, "pathway", peer->name,
                        "it has no pathway; run \"ovs-svrctl add-pathway\"");
    }
    LIST_FOR_EACH (pathway, peer_node, &peer->pathways) {
        if (!pathway->drains_until) {
            check_pathway(router, pathway, reason ? SVR_ERROR : SVR_WARNING,
                          list);
        }
    }
    free(reason);
}

static void
check_counts(const struct svr_router *router, const struct svr_counts *counts,
             struct json *list)
{
    const size_t n = svr_sessions_count(&router->sessions);

    if (!counts) {
        svr_finding_add(list, SVR_ERROR, "datapath", router->name,
                        "ovs-vswitchd does not answer; see its log");
    } else if (counts->n[SVR_DROP_bad_checksum]) {
        svr_finding_add(list, SVR_WARNING, "checksum", router->name,
                        "%" PRIu64
                        " packets have had wrong checksums; if that "
                        "grows, turn off transmit checksum offload in the VMs "
                        "and containers, with \"ethtool -K DEVICE tx off\"",
                        counts->n[SVR_DROP_bad_checksum]);
    }
    if (n >= router->max_sessions - router->max_sessions / 10) {
        svr_finding_add(list,
                        n >= router->max_sessions ? SVR_ERROR : SVR_WARNING,
                        "sessions", router->name,
                        "it has %" PRIuSIZE " of at most %" PRIuSIZE
                        " sessions; raise max-sessions",
                        n, router->max_sessions);
    }
}

/* For ovs-svrctl. */

/* The kernel's datapath copes with offloads. */
static struct json *
list_ports(const struct svr_topology *topology)
{
    struct json *list = json_array_create_empty();

    for (size_t i = 0; !topology->kernel_datapath && i < topology->n_ports;
         i++) {
        const struct svr_port *port = &topology->ports[i];

        if (!port->is_dpdk
            && !svr_topology_interface(topology, port->ofport)) {
            json_array_add(list, json_string_create(port->name));
        }
    }
    return list;
}

/* A hub has many pathways, but few that differ in this. */
static struct json *
list_ranges(const struct svr_router *router)
{
    struct json *list = json_array_create_empty();
    struct sset seen = SSET_INITIALIZER(&seen);
    const struct svr_pathway *pathway;

    HMAP_FOR_EACH (pathway, node, &router->pathways) {
        const struct svr_port_range *ports = &pathway->config.ports;
        char local[INET6_ADDRSTRLEN];

        ipv6_string_mapped(local, &pathway->local);

        char *key = xasprintf("%s %d %d", local, ports->min, ports->max);
        if (pathway->ofport && sset_add(&seen, key)) {
            struct json *json = json_object_create();

            json_object_put_string(json, "local", local);
            svr_json_put_integer(json, "min", ports->min);
            svr_json_put_integer(json, "max", ports->max);
            json_array_add(list, json);
        }
        free(key);
    }
    sset_destroy(&seen);
    return list;
}

struct json *
svr_checkup(const struct svr_report *report, const struct svr_counts *counts)
{
    const struct svr_router *router = report->router;
    const struct shash_node **peers = shash_sort(&router->peers);
    struct json *list = json_array_create_empty();
    struct json *json = json_object_create();

    check_connections(report, list);
    check_problems(report, &report->problems->router, list);
    check_problems(report, &report->problems->rows, list);
    check_names(router, list);
    check_interfaces(router, list);
    check_expiry(router, router->name, router->identity.certificate,
                 router->lapse, list);
    for (size_t i = 0; i < shash_count(&router->peers); i++) {
        check_peer(router, peers[i]->data, list);
    }
    check_counts(router, counts, list);
    free(peers);

    json_object_put(json, "findings", list);
    json_object_put(json, "ports", list_ports(router->topology));
    json_object_put(json, "ranges", list_ranges(router));
    return json;
}
