/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/sim/configure.h"

#include "tests/sim/plan.h"
#include "tests/sim/routers.h"
#include "uuid.h"

/* Low, so that promotion takes few packets. */
#define BUSY_PPS 6
#define OFFLOAD_IDLE_SECONDS 2

static void
adjust_peering(const struct node *node, const struct node *other,
               struct svr_peer_config *config)
{
    config->suite =
        plan.suites[third_router(node_index(node), node_index(other))];
    if (!plan.has_certificates) {
        config->router_id = UUID_ZERO;
    }
}

static void
add_routes(struct svr_service *service, enum route route, int egress,
           int middle)
{
    if (route != ROUTE_TRANSIT) {
        svr_service_add_route(service, nodes[egress]->name,
                              route == ROUTE_TRANSIT_FIRST);
    }
    if (route != ROUTE_DIRECT) {
        svr_service_add_route(service, nodes[middle]->name,
                              route == ROUTE_DIRECT_FIRST);
    }
}

/* For sessions to the host at one end of 'flow'. */
static void
add_service(const struct node *node, const struct flow_plan *flow,
            enum end end)
{
    const struct svr_prefix host = {
        end == SERVER ? flow->tuple.dst : flow->tuple.src, 128};
    const int egress = flow->routers[end];
    const int middle = third_router(egress, flow->routers[!end]);
    struct svr_policy *policy = node->router->policy;
    char name[32];

    snprintf(name, sizeof name, SERVICE_PREFIX "%d%s",
             (int) (flow - plan.flows), end == SERVER ? "" : "-back");

    struct svr_service *service =
        svr_policy_add_service(policy, name, "p", &host, 1);

    service->protection = flow->protection;
    svr_policy_set_limits(policy, service, &node->limits);
    sset_add(&service->permit, TENANT);
    if (node != nodes[egress]) {
        add_routes(service, node == nodes[middle] ? ROUTE_DIRECT : flow->route,
                   egress, middle);
    }
}

static void
add_policy(struct node *node)
{
    struct svr_router *router = node->router;

    for (const struct flow_plan *flow = plan.flows;
         flow < &plan.flows[plan.n_flows]; flow++) {
        add_service(node, flow, SERVER);
        if (flow->server_may_open) {
            add_service(node, flow, CLIENT);
        }
    }
    if (plan.idle_seconds) {
        const uint32_t idle = plan.idle_seconds;

        router->timeouts =
            (struct svr_router_timeouts){idle, idle / 2, idle / 2, idle, idle};
    }
    if (plan.rekey_seconds) {
        const int64_t msec = plan.rekey_seconds * SECONDS;

        router->rekey = (struct svr_rekey_intervals){3 * msec, 2 * msec, msec};
    }
}

void
configure_nodes(void)
{
    static const char *const ipv6_waypoints[N_ROUTERS][N_LINKS] = {
        {"2001:db8:1::1", "2001:db8:2::1"},
        {"2001:db8:1::129", "2001:db8:2::129"},
        {"2001:db8:1::2", "2001:db8:2::2"},
    };

    for (size_t i = 0; i < N_ROUTERS; i++) {
        struct node *node = nodes[i];

        for (size_t j = 0; j < N_LINKS; j++) {
            if (plan.links[j].ipv6) {
                node->waypoints[j] = ipv6_waypoints[i][j];
            }
        }
        node->n_pathways = plan.n_links;
        node->equal_costs = plan.equal_costs;
        node->limits.move_back = plan.moves_back;
        node->pathway.tcp_as_udp = plan.tcp_as_udp;
        node->pathway.keepalive_seconds = plan.keepalive_seconds;
        if (plan.has_few_ports) {
            node->pathway.ports.max = node->pathway.ports.min + 31;
        }
        node->offload_limits.busy_pps = BUSY_PPS;
        node->offload_limits.idle_seconds = OFFLOAD_IDLE_SECONDS;
        node->rules.delay = plan.rule_delay;
        node->rules.capacity = plan.rule_capacity;
        node->adjust_peering = adjust_peering;
        node->add_policy = add_policy;
    }
}
