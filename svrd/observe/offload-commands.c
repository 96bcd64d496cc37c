/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/observe/offload-commands.h"

#include "offload/cards.h"
#include "svrd/observe/reply.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"

/* What becomes of an OpenFlow rule for packets from 'port'. */
static const char *
openflow_outcome(const struct svr_topology *topology,
                 const struct svr_port *port, const struct svr_abilities *card)
{
    if (port->bonded) {
        return "no";
    }
    if (!topology->hw_offload) {
        return "software";
    }
    if (card) {
        return card->takes_ovs_rules ? "hardware" : "software";
    }
    return topology->stock || port->is_dpdk ? "unknown" : "software";
}

static struct json *
port_to_json(const struct svr_router *router, const struct svr_port *port)
{
    const struct svr_abilities *card =
        svr_cards_abilities(router->offload.cards, port->ofport);
    bool direct = card && card->takes_direct_rules && !port->bonded;
    struct json *json = json_object_create();

    json_object_put_string(json, "port", port->name);
    json_object_put_string(json, "mode",
                           svr_offload_mode_names[router->offload.mode]);
    json_object_put_string(json, "driver", card ? card->driver : "");
    json_object_put_string(json, "openflow",
                           openflow_outcome(router->topology, port, card));
    json_object_put(json, "rte_flow", json_boolean_create(direct));
    json_object_put(json, "vlans",
                    json_boolean_create(direct && card->takes_vlans));
    svr_json_put_integer(
        json, "rules",
        svr_promoter_count_rules_from(router->promoter, port->ofport));
    json_object_put_string(json, "detail",
                           port->bonded     ? "a member of a bond"
                           : card           ? card->detail
                           : !port->is_dpdk ? "not a DPDK port"
                           : router->topology->stock
                               ? "rte_flow needs ovs-svr's ovs-vswitchd"
                               : "not probed yet");
    return json;
}

static void
offload_command(struct unixctl_conn *conn, int argc OVS_UNUSED,
                const char *argv[] OVS_UNUSED, void *router_)
{
    const struct svr_router *router = router_;
    const struct svr_topology *topology = router->topology;
    struct json *list = json_array_create_empty();

    for (size_t i = 0; i < topology->n_ports; i++) {
        const struct svr_port *port = &topology->ports[i];

        if (!svr_topology_interface(topology, port->ofport)) {
            json_array_add(list, port_to_json(router, port));
        }
    }

    svr_reply_json(conn, list);
}

void
svr_offload_commands_init(struct svr_router *router)
{
    unixctl_command_register("svr/offload", "", 0, 0, offload_command, router);
}
