/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/unit/network.h"

#include <sys/socket.h>

#include "dpif-svr/client.h"
#include "dpif-svr/engine.h"
#include "dpif-svr/server.h"
#include "dpif-svr/tag.h"
#include "ovs-rcu.h"
#include "proto/crypto.h"
#include "proto/metadata.h"
#include "svrd/kernel.h"
#include "svrd/peer.h"
#include "svrd/policy.h"
#include "svrd/topology.h"
#include "tests/unit/harness.h"

/* More than any exchange that moves no packet takes. */
#define QUIET_ROUNDS 4

struct node east;
struct node west;
static struct node *const nodes[] = {&east, &west};
static int64_t now_msec = 1000000;

/* The model kernel.  Interface numbers are the OpenFlow ports, 10.0.0.0/8 is
 * on the gateway's link, and all else on the Waypoint's. */

struct svr_kernel {
    const struct node *node;
    struct svr_kernel_address waypoint;
};

unsigned int
svr_kernel_run(struct svr_kernel *kernel OVS_UNUSED,
               svr_neighbour_cb *cb OVS_UNUSED, void *aux OVS_UNUSED)
{
    return 0;
}

void
svr_kernel_wait(struct svr_kernel *kernel OVS_UNUSED)
{
}

size_t
svr_kernel_addresses(const struct svr_kernel *kernel,
                     const struct svr_kernel_address **addresses)
{
    *addresses = &kernel->waypoint;
    return 1;
}

bool
svr_kernel_route(const struct svr_kernel *kernel OVS_UNUSED,
                 const struct in6_addr *dst,
                 const struct in6_addr *src OVS_UNUSED, int ifindex,
                 struct svr_kernel_route *route)
{
    const struct svr_prefix lan = prefix("10.0.0.0/8");

    *route = (struct svr_kernel_route){
        svr_prefix_contains(&lan, dst) ? GATEWAY : WAYPOINT, *dst, 1500};
    return !ifindex || ifindex == route->ifindex;
}

void
svr_kernel_get_neighbour(struct svr_kernel *kernel,
                         struct svr_kernel_neighbour *neighbour)
{
    neighbour->mac = eth_addr_zero;
    neighbour->mac.ea[0] =
        neighbour->ifindex == GATEWAY && kernel->node->arp_fails ? 0 : 2;
}

void
svr_kernel_solicit(struct svr_kernel *kernel OVS_UNUSED,
                   const struct svr_kernel_neighbour *neighbour OVS_UNUSED)
{
}

/* The routers. */

static struct svr_time
node_now(const struct node *node)
{
    return (struct svr_time){now_msec, now_msec / 1000 + node->clock_skew};
}

static void
add_topology(struct svr_topology *topology)
{
    const struct svr_prefix all = prefix("0.0.0.0/0");

    for (uint16_t ofport = GATEWAY; ofport <= WAYPOINT; ofport++) {
        struct svr_interface *interface =
            svr_topology_add_interface(topology, "internal");

        interface->ifindex = interface->ofport = ofport;
        interface->mac = INTERFACE_MAC(ofport);
        if (ofport == GATEWAY) {
            interface->gateway = SVR_GATEWAY_SHARED;
            svr_interface_add_prefix(interface, &all);
        }
    }
    svr_topology_add_port(topology, LAN_PORT)->tenant = xstrdup("staff");
    svr_topology_add_port(topology, LAN_PORT + 1)->tenant = xstrdup("staff");
    svr_topology_add_port(topology, LAN_PORT + 2)->tenant = xstrdup("a.staff");
}

static void
add_service(const struct node *node, const char *text, bool permitted,
            const struct node *home)
{
    const struct svr_prefix p = prefix(text);
    struct svr_service *service =
        svr_policy_add_service(node->router->policy, home->name, "p", &p, 1);

    service->protection = node->protection;
    if (permitted) {
        sset_add(&service->permit, "staff");
    }
    if (node != home) {
        svr_service_add_route(service, home->name, 0);
    }
}

static struct svr_static_keys
keys_of(const struct node *node)
{
    struct svr_static_keys keys = {.n = 1, .keys[0].security_id = 5};

    memset(keys.keys[0].metadata, node->name[0], SVR_KEY_LEN);
    memset(keys.keys[0].hmac, node->name[1], SVR_KEY_LEN);
    return keys;
}

void
node_configure(struct node *node)
{
    const struct svr_static_keys local = keys_of(node);
    const struct svr_static_keys remote = keys_of(node->peer);
    const struct svr_pathway_config pathway = {
        addr(node->waypoint), addr(node->peer->waypoint), node->ports, 0, 0};
    struct svr_router *router = node->router;

    svr_policy_destroy(router->policy);
    router->policy = svr_policy_create();
    svr_policy_add_tenant(router->policy, "staff", NULL, NULL, 0);
    svr_policy_add_tenant(router->policy, "a.staff", NULL, NULL, 0);
    add_service(node, "10.0.1.0/24", node->permits_servers, &east);
    add_service(node, "10.0.2.0/24", node->permits_clients, &west);

    svr_peers_begin(router);
    CHECK(svr_pathway_set(
        router,
        svr_peer_set(router, node->peer->name, &node->suite, &local, &remote),
        "wan", &pathway));
    svr_peers_end(router);
    svr_router_reconfigured(router);
}

static void
connect_channel(struct node *node)
{
    int fds[2];

    CHECK(!socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK, 0, fds));
    svr_server_attach(node->server, fds[0]);
    svr_client_attach(node->router->datapath, fds[1]);
}

static void
start_datapath(struct node *node)
{
    node->server =
        svr_server_create(svr_crypto_find("auto"), PORT_MAC, node->output);
}

static void
start_svrd(struct node *node)
{
    struct svr_kernel *kernel = xmalloc(sizeof *kernel);

    *kernel = (struct svr_kernel){node, {addr(node->waypoint), WAYPOINT}};
    node->router = svr_router_create(kernel, node_now(node));
    free(node->router->name);
    node->router->name = xstrdup(node->name);
    add_topology(node->router->topology);
    node_configure(node);
}

static void
stop_svrd(struct node *node)
{
    struct svr_kernel *kernel = node->router->kernel;

    svr_router_destroy(node->router);
    free(kernel);
}

void
node_restart_datapath(struct node *node)
{
    svr_server_destroy(node->server);
    start_datapath(node);
    connect_channel(node);
    network_settle();
}

void
node_restart_svrd(struct node *node)
{
    stop_svrd(node);
    svr_server_run(node->server, node_now(node));
    start_svrd(node);
    connect_channel(node);
    network_settle();
}

void
node_reboot(struct node *node)
{
    stop_svrd(node);
    start_svrd(node);
    node_restart_datapath(node);
}

static void
init_node(struct node *node, const char *name, const char *waypoint,
          struct node *peer)
{
    *node = (struct node){
        .name = name,
        .waypoint = waypoint,
        .peer = peer,
        .suite = {SVR_CIPHER_AES_256_CBC, SVR_HMAC_SHA256_128, SVR_SCOPE_ALL,
                  true},
        .protection.cipher = SVR_CIPHER_AES_256_GCM,
        .ports = {16384, 32767},
        .permits_clients = true,
        .output = xzalloc_cacheline(sizeof *node->output),
    };
}

void
network_start(void)
{
    init_node(&east, "east", "203.0.113.1", &west);
    init_node(&west, "west", "203.0.113.129", &east);
    for (size_t i = 0; i < 2; i++) {
        start_datapath(nodes[i]);
        start_svrd(nodes[i]);
        connect_channel(nodes[i]);
    }
    network_settle();
}

void
network_stop(void)
{
    for (size_t i = 0; i < 2; i++) {
        struct node *node = nodes[i];

        CHECK(!svr_client_error(node->router->datapath));
        stop_svrd(node);
        svr_server_destroy(node->server);
        free_cacheline(node->output);
        dp_packet_delete(node->last_to_wan);
        while (node->n_to_lan) {
            dp_packet_delete(node->to_lan[--node->n_to_lan]);
        }
    }
}

static void
process(struct node *node, struct dp_packet *packet)
{
    struct dp_packet_batch batch;

    dp_packet_batch_init_packet(&batch, packet);
    svr_engine_process(svr_server_worker(node->server, 0), &batch,
                       node_now(node));
    svr_packet_ring_push(node->output, &batch);
}

static void
transmit(struct node *node, struct dp_packet *packet)
{
    struct frame f = frame_read(packet);

    CHECK(frame_checksums_ok(packet));
    CHECK(dp_packet_size(packet) <= ETH_HEADER_LEN + 1500);
    if (f.tuple.zone == GATEWAY) {
        CHECK(node->n_to_lan < ARRAY_SIZE(node->to_lan));
        node->to_lan[node->n_to_lan++] = packet;
        return;
    }

    node->n_to_wan++;
    node->n_with_metadata += svr_has_cookie(f.payload, f.payload_len);
    frame_steer(packet, SVR_ZONE_WAN, 0);
    dp_packet_delete(node->last_to_wan);
    node->last_to_wan = dp_packet_clone(packet);
    if (node->wan_loses) {
        dp_packet_delete(packet);
    } else if (node->wan_holds) {
        CHECK(node->n_in_flight < ARRAY_SIZE(node->in_flight));
        node->in_flight[node->n_in_flight++] = packet;
    } else {
        process(node->peer, packet);
    }
}

/* Returns true if the node sent anything. */
static bool
run_node(struct node *node)
{
    struct dp_packet_batch batch;

    for (size_t i = 0; !node->wan_holds && i < node->n_in_flight; i++) {
        process(node->peer, node->in_flight[i]);
    }
    node->n_in_flight *= node->wan_holds;

    svr_server_run(node->server, node_now(node));
    svr_router_run(node->router, node_now(node));
    dp_packet_batch_init(&batch);
    svr_packet_ring_pop(node->output, &batch);
    for (size_t i = 0; i < batch.count; i++) {
        transmit(node, batch.packets[i]);
    }
    return batch.count;
}

void
network_settle(void)
{
    for (int quiet = 0, rounds = 0; quiet < QUIET_ROUNDS; rounds++) {
        bool busy = run_node(&east);

        busy |= run_node(&west);
        quiet = busy ? 0 : quiet + 1;
        CHECK(rounds < 1000);
    }
    ovsrcu_quiesce();
}

void
network_advance(int64_t msec)
{
    const int64_t step = msec > 20000 ? 1000 : 100;

    for (int64_t end = now_msec + msec; now_msec < end;) {
        now_msec = MIN(now_msec + step, end);
        network_settle();
    }
}

void
node_from_lan(struct node *node, struct frame f)
{
    f.tuple.zone = GATEWAY;
    process(node, frame_build(&f));
    network_settle();
}

void
node_from_wan(struct node *node, struct dp_packet *packet)
{
    process(node, packet);
    network_settle();
}

uint64_t
node_count(const struct node *node, enum svr_counter counter)
{
    struct svr_counts counts;

    svr_server_get_counts(node->server, &counts);
    return counts.n[counter] + node->router->counts.n[counter];
}

size_t
node_sessions(const struct node *node)
{
    return svr_sessions_count(&node->router->sessions);
}
