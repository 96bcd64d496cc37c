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
#include "svrd/host/kernel.h"
#include "svrd/peers/diagnosis.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/policy/policy.h"
#include "svrd/policy/topology.h"
#include "tests/unit/harness.h"
#include "tests/unit/pki.h"

/* More than any exchange that moves no packet takes. */
#define QUIET_ROUNDS 4

struct node east;
struct node west;
struct node north;
struct node south;
struct node *const nodes[4] = {&east, &west, &north, &south};
size_t n_nodes;
static const char *const link_names[N_LINKS] = {"mpls", "inet"};
static int64_t now_msec = 1000000;

/* The model kernel.  Interface numbers are the OpenFlow ports, 10.0.0.0/8 and
 * fd00::/16 are on the gateway's link, and all else on the Waypoint's. */

struct svr_kernel {
    const struct node *node;
    struct svr_kernel_address addresses[N_LINKS + 2];
};

const struct node *
kernel_node(const struct svr_kernel *kernel)
{
    return kernel->node;
}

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
    *addresses = kernel->addresses;
    return ARRAY_SIZE(kernel->addresses);
}

bool
svr_kernel_route(const struct svr_kernel *kernel, const struct in6_addr *dst,
                 const struct in6_addr *src OVS_UNUSED, int ifindex,
                 struct svr_kernel_route *route)
{
    const struct svr_prefix lan =
        prefix(svr_addr_is_ipv4(dst) ? "10.0.0.0/8" : "fd00::/16");
    const bool on_lan = svr_prefix_contains(&lan, dst);

    *route = (struct svr_kernel_route){on_lan ? GATEWAY : WAYPOINT, *dst,
                                       on_lan ? kernel->node->lan_mtu : 1500};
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

void
svr_kernel_probe(struct svr_kernel *kernel OVS_UNUSED,
                 const struct svr_kernel_neighbour *neighbour OVS_UNUSED)
{
}

/* The routers. */

int64_t
network_now(void)
{
    return now_msec;
}

void
network_set_now(int64_t msec)
{
    CHECK(msec >= now_msec);
    now_msec = msec;
}

struct svr_time
node_now(const struct node *node)
{
    return (struct svr_time){now_msec, now_msec / 1000 + node->clock_skew};
}

static void
add_topology(struct svr_topology *topology)
{
    const struct svr_prefix all = prefix("0.0.0.0/0");
    const struct svr_prefix all6 = prefix("::/0");

    for (uint16_t ofport = GATEWAY; ofport <= WAYPOINT; ofport++) {
        struct svr_interface *interface = svr_topology_add_interface(
            topology, ofport == GATEWAY ? "lan" : "wan");

        interface->ifindex = interface->ofport = ofport;
        interface->mac = INTERFACE_MAC(ofport);
        if (ofport == GATEWAY) {
            interface->gateway = SVR_GATEWAY_SHARED;
            svr_interface_add_prefix(interface, &all);
            svr_interface_add_prefix(interface, &all6);
        }
    }
    svr_topology_add_port(topology, LAN_PORT)->tenant = xstrdup("staff");
    svr_topology_add_port(topology, LAN_PORT + 1)->tenant = xstrdup("staff");
    svr_topology_add_port(topology, LAN_PORT + 2)->tenant = xstrdup("a.staff");
    svr_topology_add_port(topology, WAN_PORT);
    for (size_t i = 0; i < topology->n_ports; i++) {
        topology->ports[i].mtu = 1500;
    }
}

static void
add_service(const struct node *node, const char *text, bool permitted,
            const struct node *home)
{
    const struct svr_prefix p[] = {
        prefix(text), prefix(home == &east ? "fd00:1::/64" : "fd00:2::/64")};
    struct svr_service *service =
        svr_policy_add_service(node->router->policy, home->name, "p", p, 2);

    service->protection = node->protection;
    svr_policy_set_limits(node->router->policy, service, &node->limits);
    if (permitted) {
        sset_add(&service->permit, "staff");
    }
    for (size_t i = 0; home == &west && i < 2 && node->routes[i]; i++) {
        svr_service_add_route(service, node->routes[i]->name, i);
    }
    if (node != home && !service->n_routes
        && !(home == &west && node->serves_west)) {
        svr_service_add_route(service, home->name, 0);
    }
}

static struct svr_static_keys
keys_of(const struct node *node, const struct svr_peer *peer)
{
    struct svr_static_keys keys = {.n = 1 + node->has_second_key};
    const char *seed =
        node->shares_keys || svr_peer_dialect(peer)->one_peer_key ? "SS"
                                                                  : node->name;

    for (size_t i = 0; i < keys.n; i++) {
        keys.keys[i].security_id = 5 + i;
        memset(keys.keys[i].metadata, seed[0] + (int) i, SVR_KEY_LEN);
        memset(keys.keys[i].hmac, seed[1] + (int) i, SVR_KEY_LEN);
    }
    return keys;
}

static void
load_identity(const struct node *node)
{
    char *const authority = pki_path(node->authority, "crt");
    char *const crl = pki_path(node->authority, "crl");
    const struct svr_identity_files files = {pki_path(node->name, "key"),
                                             pki_path(node->name, "crt"),
                                             &authority,
                                             1,
                                             &crl,
                                             1};

    node->router->fail_hard = node->fail_hard;
    svr_router_load_identity(node->router, &files);
}

static void
add_peer(const struct node *node, const struct node *other)
{
    struct svr_router *router = node->router;
    struct svr_peer_config peering = node->peering;

    if (other != node->peer && !uuid_is_zero(&peering.router_id)) {
        CHECK(uuid_from_string(&peering.router_id, other->router_id));
    }
    if (node->adjust_peering) {
        node->adjust_peering(node, other, &peering);
    }

    struct svr_peer *peer = svr_peer_set(router, other->name, &peering);
    if (!svr_peer_uses_certificates(peer)) {
        const struct svr_static_keys local = keys_of(node, peer);
        const struct svr_static_keys remote = keys_of(other, peer);

        svr_keys_set_static(router, peer, &local, &remote);
    }
    for (size_t i = 0; i < N_LINKS; i++) {
        router->kernel->addresses[i] = (struct svr_kernel_address){
            .addr = addr(node->waypoints[i]), .ifindex = WAYPOINT};
    }
    router->kernel->addresses[N_LINKS] = (struct svr_kernel_address){
        .addr = addr(node == &east ? "10.0.1.254" : "10.0.2.254"),
        .ifindex = GATEWAY};
    router->kernel->addresses[N_LINKS + 1] = (struct svr_kernel_address){
        .addr = addr(node == &east ? "fd00:1::fe" : "fd00:2::fe"),
        .ifindex = GATEWAY};
    for (size_t i = node->lacks_mpls; i < node->n_pathways; i++) {
        struct svr_pathway_config config = node->pathway;

        config.local = addr(node->waypoints[i]);
        if (!node->knows_no_address) {
            config.remote = addr(other->waypoints[i]);
        }
        config.cost = node->equal_costs ? 0 : i;
        CHECK(svr_pathway_set(router, peer, link_names[i], &config));
    }
}

static bool
uses_certificates(const struct svr_router *router)
{
    const struct shash_node *peer;

    SHASH_FOR_EACH (peer, &router->peers) {
        if (svr_peer_uses_certificates(peer->data)) {
            return true;
        }
    }
    return false;
}

void
node_configure(struct node *node)
{
    struct svr_router *router = node->router;

    svr_policy_destroy(router->policy);
    router->policy = svr_policy_create();
    svr_policy_add_tenant(router->policy, "staff", NULL, NULL, 0);
    svr_policy_add_tenant(router->policy, "a.staff", NULL, NULL, 0);
    add_service(node, "10.0.1.0/24", node->permits_servers, &east);
    add_service(node, "10.0.2.0/24", node->permits_clients, &west);
    if (node->add_policy) {
        node->add_policy(node);
    }

    svr_peers_begin(router);
    add_peer(node, node->peer);
    for (size_t i = 0; i < 2 && node->more_peers[i]; i++) {
        add_peer(node, node->more_peers[i]);
    }
    svr_peers_end(router);
    if (uses_certificates(router)) {
        load_identity(node);
    }
    router->offload.mode = node->offload;
    router->offload.limits = node->offload_limits;
    svr_router_reconfigured(router);
}

void
node_connect(struct node *node)
{
    int fds[2];

    CHECK(!socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK, 0, fds));
    svr_server_attach(node->server, fds[0]);
    svr_client_attach(node->router->datapath, fds[1]);
}

void
node_start_datapath(struct node *node)
{
    node->server =
        svr_server_create(svr_crypto_find("auto"), PORT_MAC, node->output);
}

void
node_start_svrd(struct node *node)
{
    struct svr_kernel *kernel = xzalloc(sizeof *kernel);

    kernel->node = node;
    node->router = svr_router_create(kernel, node_now(node));
    free(node->router->name);
    node->router->name = xstrdup(node->name);
    add_topology(node->router->topology);
    svr_promoter_attach(node->router->promoter, SVR_TIER_OPENFLOW,
                        rules_connect(&node->rules));
    node_configure(node);
}

void
node_stop_svrd(struct node *node)
{
    struct svr_kernel *kernel = node->router->kernel;

    svr_router_destroy(node->router);
    node->router = NULL;
    free(kernel);
}

void
node_stop_datapath(struct node *node)
{
    svr_server_destroy(node->server);
    node->server = NULL;
    rules_clear(&node->rules);
}

void
node_restart_datapath(struct node *node)
{
    node_stop_datapath(node);
    node_start_datapath(node);
    node_connect(node);
    network_settle();
}

void
node_restart_svrd(struct node *node)
{
    node_stop_svrd(node);
    svr_server_run(node->server, node_now(node));
    node_start_svrd(node);
    node_connect(node);
    network_settle();
}

void
node_reboot(struct node *node)
{
    node_stop_svrd(node);
    node_start_svrd(node);
    node_restart_datapath(node);
}

static void
init_node(size_t i, struct node *peer)
{
    static const char *const facts[][4] = {
        {"east", "00000000-0000-4000-8000-00000000000e", "203.0.113.1",
         "198.51.100.1"},
        {"west", "00000000-0000-4000-8000-00000000000f", "203.0.113.129",
         "198.51.100.129"},
        {"north", "00000000-0000-4000-8000-00000000000a", "203.0.113.2",
         "198.51.100.2"},
        {"south", "00000000-0000-4000-8000-00000000001a", "203.0.113.3",
         "198.51.100.3"},
    };
    struct node *node = nodes[i];

    n_nodes = i + 1;
    *node = (struct node){
        .name = facts[i][0],
        .router_id = facts[i][1],
        .waypoints = {facts[i][2], facts[i][3]},
        .peer = peer,
        .peering.suite = {SVR_CIPHER_AES_256_CBC, SVR_HMAC_SHA256_128,
                          SVR_SCOPE_ALL, true},
        .n_pathways = 1,
        .pathway = svr_default_pathway,
        .protection.cipher = SVR_CIPHER_AES_256_GCM,
        .limits = svr_no_limits,
        .offload_limits = {SVR_DEFAULT_OFFLOAD_RULES, SVR_DEFAULT_OFFLOAD_RATE,
                           SVR_DEFAULT_OFFLOAD_BUSY, SVR_DEFAULT_OFFLOAD_IDLE},
        .lan_mtu = 1500,
        .authority = "ca",
        .permits_clients = true,
        .output = xzalloc_cacheline(sizeof *node->output),
    };
    node->pathway.ports = (struct svr_port_range){16384, 32767};
}

void
network_launch(void)
{
    for (size_t i = 0; i < n_nodes; i++) {
        node_start_datapath(nodes[i]);
        node_start_svrd(nodes[i]);
        node_connect(nodes[i]);
    }
    network_settle();
}

void
network_start(void)
{
    init_node(0, &west);
    init_node(1, &east);
    network_launch();
}

static void
enrol_nodes(void)
{
    pki_issue((struct pki_request){.name = "ca"});
    pki_write_crl("ca", NULL);
    for (size_t i = 0; i < n_nodes; i++) {
        struct node *node = nodes[i];

        pki_issue((struct pki_request){node->name, "ca", node->router_id});
        CHECK(
            uuid_from_string(&node->peering.router_id, node->peer->router_id));
        node->peering.bfd = SVR_BFD_SVR;
        node->peering.extensions = node->peering.required = SVR_ALL_EXTENSIONS;
        node->protection.cipher = SVR_CIPHER_AES_256_CBC;
    }
}

void
network_prepare(void)
{
    init_node(0, &west);
    init_node(1, &east);
    enrol_nodes();
    east.n_pathways = west.n_pathways = N_LINKS;
}

void
network_prepare_diamond(void)
{
    for (size_t i = 0; i < ARRAY_SIZE(nodes); i++) {
        init_node(i, i < 2 ? &north : &east);
    }
    enrol_nodes();
    east.more_peers[0] = west.more_peers[0] = north.more_peers[1] = &south;
    north.more_peers[0] = south.more_peers[0] = &west;
    south.more_peers[1] = &north;
    east.routes[0] = &north;
    east.routes[1] = &south;
}

void
network_prepare_triangle(void)
{
    for (size_t i = 0; i < 3; i++) {
        init_node(i, nodes[(i + 1) % 3]);
        nodes[i]->more_peers[0] = nodes[(i + 2) % 3];
        nodes[i]->n_pathways = N_LINKS;
    }
    enrol_nodes();
}

static bool
all_are_up(void)
{
    for (size_t i = 0; i < n_nodes; i++) {
        const struct svr_router *router = nodes[i]->router;
        const struct svr_pathway *pathway;

        HMAP_FOR_EACH (pathway, bfd_node, &router->discriminators) {
            char *reason = svr_diagnose_pathway(router, pathway);

            if (reason) {
                free(reason);
                return false;
            }
        }
    }
    return true;
}

/* And for sessions to be free to move. */
void
network_await_peering(void)
{
    WITHIN(10 * SECONDS, all_are_up());
    network_advance(2 * SECONDS);
}

void
network_launch_and_peer(void)
{
    network_launch();
    network_await_peering();
}

void
network_stop(void)
{
    for (size_t i = 0; i < n_nodes; i++) {
        struct node *node = nodes[i];

        CHECK(!svr_client_error(node->router->datapath));
        node_stop_svrd(node);
        svr_server_destroy(node->server);
        free_cacheline(node->output);
        dp_packet_delete(node->last_to_wan);
        while (node->n_to_lan) {
            dp_packet_delete(node->to_lan[--node->n_to_lan]);
        }
    }
    wan_reset();
}

void
node_process(struct node *node, struct dp_packet *packet)
{
    struct dp_packet_batch batch;

    dp_packet_batch_init_packet(&batch, packet);
    if (!rules_apply(&node->rules, packet)) {
        svr_engine_process(svr_server_worker(node->server, 0), &batch,
                           node_now(node));
    }
    svr_packet_ring_push(node->output, &batch);
}

static void
transmit(struct node *node, struct dp_packet *packet)
{
    const struct eth_header *eth = dp_packet_data(packet);

    if (svr_tag_is(eth->eth_src, SVR_TAG_CIRCUIT)
        || svr_tag_is(eth->eth_src, SVR_TAG_PORT) || frame_is_query(packet)) {
        node->deliver(node, packet);
        dp_packet_delete(packet);
        return;
    }

    struct frame f = frame_read(packet);

    CHECK(frame_checksums_ok(packet));
    CHECK(dp_packet_size(packet)
          <= ETH_HEADER_LEN
                 + (f.tuple.zone == GATEWAY ? node->lan_mtu : 1500));
    if (f.tuple.zone == GATEWAY && node->deliver) {
        node->deliver(node, packet);
        dp_packet_delete(packet);
        return;
    }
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
        wan_send(node, packet);
    }
}

bool
node_transmit(struct node *node)
{
    struct dp_packet_batch batch;

    dp_packet_batch_init(&batch);
    svr_packet_ring_pop(node->output, &batch);
    for (size_t i = 0; i < batch.count; i++) {
        transmit(node, batch.packets[i]);
    }
    return batch.count;
}

/* Returns true if the node sent anything. */
static bool
run_node(struct node *node)
{
    for (size_t i = 0; !node->wan_holds && i < node->n_in_flight; i++) {
        wan_send(node, node->in_flight[i]);
    }
    node->n_in_flight *= node->wan_holds;

    svr_server_run(node->server, node_now(node));
    if (!node->paused) {
        svr_router_run(node->router, node_now(node));
    }

    const bool sent = node_transmit(node);

    return wan_deliver() || sent;
}

void
network_settle(void)
{
    for (int quiet = 0, rounds = 0; quiet < QUIET_ROUNDS; rounds++) {
        bool busy = false;

        for (size_t i = 0; i < n_nodes; i++) {
            busy |= run_node(nodes[i]);
        }
        quiet = busy ? 0 : quiet + 1;
        CHECK(rounds < 1000);
    }
    ovsrcu_quiesce();
}

void
network_advance(int64_t msec)
{
    const int64_t step = east.peering.bfd ? 20 : msec > 20000 ? 1000 : 100;

    for (int64_t end = now_msec + msec; now_msec < end;) {
        now_msec = MIN(now_msec + step, end);
        network_settle();
    }
}

void
node_from_lan(struct node *node, struct frame f)
{
    f.tuple.zone = GATEWAY;
    node_process(node, frame_build(&f));
    network_settle();
}

void
node_from_wan(struct node *node, struct dp_packet *packet)
{
    node_process(node, packet);
    network_settle();
}

size_t
node_index(const struct node *node)
{
    size_t i = 0;

    while (nodes[i] != node) {
        i++;
    }
    return i;
}

struct svr_peer *
node_peer(const struct node *node)
{
    return shash_find_data(&node->router->peers, node->peer->name);
}

struct svr_pathway *
node_pathway(const struct node *node, int link)
{
    CHECK(link >= 0 && link < N_LINKS);
    return svr_pathway_by_name(node_peer(node), link_names[link]);
}

bool
node_says(const struct node *node, int link, const char *part)
{
    char *reason =
        svr_diagnose_pathway(node->router, node_pathway(node, link));
    bool says = reason && strstr(reason, part);

    free(reason);
    return says;
}

bool
node_is_up(const struct node *node, int link)
{
    return !node_says(node, link, "");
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

struct svr_session *
node_session(const struct node *node)
{
    struct svr_session **slot = node->router->sessions.slots;

    CHECK_EQ(node_sessions(node), 1);
    while (!*slot) {
        slot++;
    }
    return *slot;
}
