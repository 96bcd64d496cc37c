/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/fuzz/stage.h"

#include <sys/socket.h>

#include "bitmap.h"
#include "dpif-svr/channel.h"
#include "dpif-svr/client.h"
#include "dpif-svr/engine.h"
#include "dpif-svr/server.h"
#include "dpif-svr/worker.h"
#include "ofproto-svr/steering.h"
#include "ovs-rcu.h"
#include "svrd/peers/peer.h"
#include "svrd/policy/routing.h"
#include "svrd/policy/topology.h"
#include "svrd/sessions/icmp.h"
#include "tests/fuzz/chance.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/watch.h"

#define MAX_ROUNDS 1000
#define CIRCUIT_MTU 9000

struct stage stage;

static struct node templates[ARRAY_SIZE(nodes)];
static const struct node *running;
static bool svrd_is_absent;
static const struct svr_datagram *inbox;
static int datapath_fd;
static int svrd_fd;

static bool
has(enum feature feature)
{
    return stage.setting.features & feature;
}

/* Configuration. */

static struct svr_service *
add_service(const struct node *node, const char *name,
            const struct svr_prefix prefixes[], size_t n,
            const struct node *home)
{
    struct svr_service *service =
        svr_policy_add_service(node->router->policy, name, "p", prefixes, n);

    service->protection = node->protection;
    sset_add(&service->permit, "staff");
    if (home && node != home) {
        svr_service_add_route(service, home->name, 0);
    }
    return service;
}

/* East translates the sources of one, and the destinations of the other. */
static void
add_nat(const struct node *node)
{
    const struct svr_prefix far = prefix("10.9.2.0/24");
    const struct svr_prefix near[] = {prefix("10.9.1.0/24"),
                                      prefix("fd00:9::/64")};
    struct svr_service *out = add_service(node, "far", &far, 1, &west);
    struct svr_service *in = add_service(node, "near", near, 2, &east);

    if (node == &east) {
        out->source_nat = prefix("10.0.1.200/32");
        in->egress = xmalloc(sizeof *in->egress);
        *in->egress = (struct svr_egress){
            SVR_EGRESS_NAT, {addr("10.0.1.7"), addr("10.0.1.8")}, 2,
            .port = 8080,   .source4 = prefix("10.0.1.201/32"),
        };
    }
}

static void
add_circuit(const struct node *node, uint16_t ofport, const char *name,
            const struct node *home)
{
    const struct svr_transport ethernet = {SVR_PROTO_ETHERNET,
                                           {0, UINT16_MAX}};
    struct svr_topology *topology = node->router->topology;

    svr_service_add_transport(add_service(node, name, NULL, 0, home),
                              &ethernet);
    if (!svr_topology_port(topology, ofport)) {
        struct svr_port *port = svr_topology_add_port(topology, ofport);

        port->name = xstrdup(name);
        port->tenant = xstrdup("staff");
        port->mtu = CIRCUIT_MTU;
        port->untagged_vlan = -1;
        port->takes_tags = true;
        port->trunks = bitmap_allocate(SVR_CIRCUIT_VLAN + 1);
        bitmap_set1(port->trunks, SVR_CIRCUIT_VLAN);
    }
    CHECK(!svr_circuit_set(node->router, svr_topology_port(topology, ofport),
                           name));
}

static void
add_multicast(const struct node *node)
{
    const struct svr_prefix groups[] = {
        prefix("239.0.0.0/8"), prefix("232.0.0.0/8"), prefix("ff05::/16"),
        prefix("ff35::/16")};
    const struct svr_port *wan =
        svr_topology_port(node->router->topology, WAN_PORT);
    struct svr_service *tv =
        add_service(node, "tv", groups, ARRAY_SIZE(groups), NULL);

    svr_policy_add_groups(node->router->policy, groups, ARRAY_SIZE(groups));
    sset_add(&tv->receivers, "staff");
    CONST_CAST(struct svr_port *, wan)->untagged_vlan = WAN_PORT;
}

static void
add_policy(struct node *node)
{
    struct svr_router *router = node->router;

    if (has(WITH_NAT) && node != &north) {
        add_nat(node);
    }
    if (has(WITH_MULTICAST)) {
        add_multicast(node);
    }
    if (has(WITH_CIRCUITS) && node != &north) {
        router->topology->svr_secret = PORT_MAC;
        svr_circuits_begin(router);
        add_circuit(node, CIRCUIT_PORT, "out", &west);
        add_circuit(node, CIRCUIT_PORT + 1, "in", &east);
        svr_circuits_end(router);
    }
    if (has(WITH_LOW_LIMITS)) {
        struct svr_multicast_config *limits = &router->multicast.config;

        router->max_sessions = LOW_LIMIT;
        limits->groups = limits->sources = limits->streams = LOW_LIMIT;
        limits->routers = 1;
    }
}

static struct svr_peer_config
peering_with(const struct node *peer)
{
    const uint32_t without_bfd =
        SVR_EXT_BOUND_SIGNATURES | SVR_EXT_KEY_GENERATION;
    const uint32_t over_bfd =
        SVR_EXT_AUTHENTICATED_BFD | SVR_EXT_PINHOLE | SVR_EXT_OFFLOAD_LEASE;
    const struct setting *s = &stage.setting;
    struct svr_peer_config c = {
        .suite = {s->metadata_cipher, s->hmac, s->scope,
                  !has(WITH_TIMELESS_SIGNATURES), s->dialect},
        .bfd = s->keying == KEYS_STATIC             ? SVR_BFD_OFF
               : s->keying == KEYS_STATIC_PLAIN_BFD ? SVR_BFD_PLAIN
                                                    : SVR_BFD_SVR,
    };

    if (s->keying < KEYS_CERTIFICATES) {
        c.extensions = (has(WITH_EXTENSIONS) ? without_bfd : 0)
                       | (c.bfd == SVR_BFD_SVR ? over_bfd : 0);
    } else {
        CHECK(uuid_from_string(&c.router_id, peer->router_id));
        c.extensions =
            s->keying == KEYS_DRAFT_EXCHANGE ? 0 : SVR_ALL_EXTENSIONS;
    }
    if (s->keying != KEYS_CERTIFICATES_LENIENT) {
        c.required = c.extensions & ~(uint32_t) SVR_EXT_OFFLOAD_LEASE;
    }
    return c;
}

static void
prepare_node(size_t i)
{
    static const char *const ipv6_waypoints[] = {
        "2001:db8:1::1", "2001:db8:2::1", "2001:db8:3::1"};
    struct node *node = nodes[i];

    *node = templates[i];
    node->peer = node == &east ? &west : &east;
    node->more_peers[0] = node == &east && has(WITH_NORTH) ? &north : NULL;
    node->more_peers[1] = NULL;
    node->routes[0] = node == &north ? &east : NULL;
    node->routes[1] = NULL;
    node->peering = peering_with(node->peer);
    node->n_pathways = has(WITH_TWO_PATHWAYS) ? N_LINKS : 1;
    node->protection.cipher = stage.setting.cipher;
    node->protection.adaptive = has(WITH_ADAPTIVE);
    node->permits_servers = true;
    node->add_policy = add_policy;
    node->pathway.tcp_as_udp = has(WITH_TCP_AS_UDP);
    if (node->peering.bfd == SVR_BFD_PLAIN) {
        node->pathway.bfd_port = SVR_PLAIN_BFD_PORT;
    }
    if (has(WITH_IPV6_PATHWAY)) {
        node->waypoints[MPLS] = ipv6_waypoints[i];
    }
    if (has(WITH_UNDERLAY_GROUP) && !has(WITH_TWO_PATHWAYS)) {
        node->pathway.group =
            addr(has(WITH_IPV6_PATHWAY) ? "ff3e::8000:1" : "232.9.9.9");
    }
    if (has(WITH_OFFLOAD)) {
        node->offload = SVR_OFFLOAD_OPENFLOW;
        node->offload_limits.busy_pps = 1;
    }

    /* So that only stage_settle() runs its svrd. */
    node->paused = true;
}

/* The nodes' surroundings. */

/* Reading the files takes longer than most inputs do. */
WRAP(svr_identity_load);
void
wrap_svr_identity_load(struct svr_identity *identity,
                       const struct svr_identity_files *files)
{
    static struct shash loaded = SHASH_INITIALIZER(&loaded);
    struct svr_identity *known = shash_find_data(&loaded, files->certificate);

    if (!known) {
        chance_set_actor(ACTOR_HARNESS);
        known = xmalloc(sizeof *known);
        svr_identity_init(known);
        real_svr_identity_load(known, files);
        CHECK(!known->error);
        shash_add(&loaded, files->certificate, known);
        chance_set_actor(0);
    }

    struct svr_certificate *own = xmemdup(known->certificate, sizeof *own);

    svr_identity_destroy(identity);
    *identity = *known;
    identity->crls = NULL;
    identity->certificate = own;
    own->pem = xmemdup(own->pem, own->pem_len);
    own->chain = X509_chain_up_ref(own->chain);
    CHECK(EVP_PKEY_up_ref(known->key) && X509_STORE_up_ref(known->trusted));
}

/* So does clearing the cache of prefix routes, of which there are none. */
WRAP(svr_routing_create);
struct svr_routing *
wrap_svr_routing_create(void)
{
    static struct svr_routing *shared;

    return shared = shared ? shared : real_svr_routing_create();
}

WRAP(svr_routing_destroy);
void
wrap_svr_routing_destroy(struct svr_routing *routing OVS_UNUSED)
{
}

WRAP(svr_sockets_recv);
bool
wrap_svr_sockets_recv(struct svr_sockets *sockets OVS_UNUSED,
                      struct svr_datagram *datagram)
{
    if (!inbox) {
        return false;
    }
    *datagram = *inbox;
    datagram->usec = stage.now.msec * 1000;
    inbox = NULL;
    return true;
}

WRAP(svr_sockets_usec);
int64_t
wrap_svr_sockets_usec(const struct svr_sockets *sockets OVS_UNUSED)
{
    return stage.now.msec * 1000;
}

static bool
take_bfd(const struct node *from, const struct svr_datagram *datagram)
{
    struct svr_bfd_control control;

    CHECK(svr_bfd_parse(datagram->data, datagram->len, &control));
    if (stage.on_bfd) {
        stage.on_bfd(from, datagram);
    }
    return false;
}

/* East's channel. */

WRAP(svr_server_attach);
void
wrap_svr_server_attach(struct svr_server *server, int fd)
{
    datapath_fd = server == east.server ? fd : datapath_fd;
    real_svr_server_attach(server, fd);
}

WRAP(svr_client_attach);
void
wrap_svr_client_attach(struct svr_client *client, int fd)
{
    svrd_fd = client == east.router->datapath ? fd : svrd_fd;
    real_svr_client_attach(client, fd);
}

WRAP(svr_channel_send);
void
wrap_svr_channel_send(struct svr_channel *channel, enum svr_msg_type type,
                      const void *body, size_t body_len, const void *tail,
                      size_t tail_len)
{
    const enum stand_in sender =
        type < SVR_MSG_UPCALL ? FOR_SVRD : FOR_DATAPATH;

    if (running != &east || stage.setting.stand_in != sender) {
        real_svr_channel_send(channel, type, body, body_len, tail, tail_len);
    } else if (stage.on_message) {
        struct ofpbuf b;

        ofpbuf_init(&b, 0);
        buffer_splice(&b, 0, 0, body, body_len);
        buffer_splice(&b, body_len, 0, tail, tail_len);
        stage.on_message(type, &b);
        ofpbuf_uninit(&b);
    }
}

static bool
channel_works(const struct node *node)
{
    return svr_server_is_attached(node->server)
           && !svr_client_error(node->router->datapath);
}

void
stage_give_messages(const void *datagram, size_t len)
{
    if (stage.setting.stand_in && channel_works(&east)) {
        send(stage.setting.stand_in == FOR_SVRD ? svrd_fd : datapath_fd,
             datagram, len, MSG_DONTWAIT | MSG_NOSIGNAL);
    }
}

/* Running. */

static void
enter(const struct node *node)
{
    running = node;
    chance_set_actor(node ? node_index(node) : ACTOR_HARNESS);
}

/* Returns true if there were any. */
static bool
send_packets(struct node *node)
{
    struct dp_packet_batch batch;

    dp_packet_batch_init(&batch);
    svr_packet_ring_pop(node->output, &batch);
    for (size_t i = 0; i < batch.count; i++) {
        if (stage.on_packet) {
            stage.on_packet(node, batch.packets[i]);
        }
        dp_packet_delete(batch.packets[i]);
    }
    return batch.count;
}

/* What svrd sends in one round shows in the next. */
void
stage_settle(struct node *node)
{
    bool busy = true;

    enter(node);
    for (int round = 0; busy; round++) {
        const uint64_t before = watch_activity();

        CHECK(round < MAX_ROUNDS);
        svr_server_run(node->server, stage.now);
        if (!svrd_is_absent) {
            svr_router_run(node->router, stage.now);
        }
        busy = !round || watch_activity() != before;
        while (send_packets(node)) {
        }
    }
    ovsrcu_quiesce();
    enter(NULL);

    /* No packet may make either end send what the other refuses. */
    CHECK(stage.setting.stand_in || channel_works(node));
}

void
stage_process(struct node *node, struct dp_packet_batch *batch)
{
    enter(node);
    svr_engine_process(svr_server_worker(node->server, 0), batch, stage.now);
    svr_packet_ring_push(node->output, batch);
    enter(NULL);
}

void
stage_give_bfd(struct node *node, const struct svr_datagram *datagram)
{
    inbox = datagram;
    stage_settle(node);
    inbox = NULL;
}

void
stage_give_icmp(const struct in6_addr *source, const uint8_t *data, size_t len)
{
    enter(&east);
    svr_icmp_from_underlay(east.router, source, data, len);
    enter(NULL);
}

void
stage_advance(int64_t msec)
{
    stage.now.msec += msec;
    stage.now.epoch = stage.now.msec / 1000;
}

void
stage_enact(struct node *node, enum event event)
{
    const size_t n_launched = n_nodes;

    /* network.c's clock stands still, and it must run no other node. */
    node->clock_skew = (stage.now.msec - network_now()) / 1000;
    n_nodes = 0;
    enter(node);
    switch (event) {
    case EVENT_CHANGE_PERMITS:
        node->permits_clients = node->permits_servers = !node->permits_clients;
        node_configure(node);
        break;
    case EVENT_RECONFIGURE:
        node_configure(node);
        break;
    case EVENT_REKEY:
        svr_peer_rekey(node->router, node_peer(node),
                       SVR_REKEY_PEER | SVR_REKEY_METADATA
                           | SVR_REKEY_PAYLOAD);
        break;
    case EVENT_RESTART_SVRD:
        node_restart_svrd(node);
        break;
    case EVENT_RESTART_DATAPATH:
        node_restart_datapath(node);
        break;
    }
    enter(NULL);
    n_nodes = n_launched;
}

const struct svr_table *
stage_table(void)
{
    return svr_server_worker(east.server, 0)->table;
}

void
stage_init(void)
{
    network_prepare_diamond();
    for (size_t i = 0; i < ARRAY_SIZE(nodes); i++) {
        free_cacheline(nodes[i]->output);
        nodes[i]->output = NULL;
        templates[i] = *nodes[i];
    }
}

void
stage_open(const struct setting *setting, bool with_peers)
{
    stage.setting = *setting;
    stage.now = (struct svr_time){network_now(), network_now() / 1000};
    stage.crypto = watch_use_crypto(has(WITH_OPENSSL));
    for (size_t i = 0; nodes[i] != &south; i++) {
        prepare_node(i);
    }
    n_nodes = !with_peers ? 1 : has(WITH_NORTH) ? 3 : 2;
    for (size_t i = 0; i < n_nodes; i++) {
        nodes[i]->output = xzalloc_cacheline(sizeof *nodes[i]->output);
    }
    bfd_filter = take_bfd;

    /* East comes first, so it draws the same numbers with or without peers. */
    chance_restart(1);
    chance_set_actor(0);
    network_launch();
    chance_restart(2);
    for (size_t i = 0; i < n_nodes; i++) {
        stage_settle(nodes[i]);
    }
    svrd_is_absent = !with_peers && setting->stand_in == FOR_SVRD;
}

void
stage_close(void)
{
    stage.on_packet = NULL;
    stage.on_bfd = NULL;
    stage.on_message = NULL;
    svrd_is_absent = false;

    /* network_stop() wants a channel, which a stand-in may have broken. */
    if (svr_client_error(east.router->datapath)) {
        stage.setting.stand_in = FOR_NOBODY;
        node_reboot(&east);
        stage_settle(&east);
    }
    network_stop();
    watch_release();
    ovsrcu_quiesce();
}
