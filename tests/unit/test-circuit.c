/* SPDX-License-Identifier: Apache-2.0 */

/* An Ethernet circuit from east, which has the route, to west. */

#include <config.h>

#include "bitmap.h"
#include "csum.h"
#include "dpif-svr/circuit.h"
#include "dpif-svr/tag.h"
#include "ofproto-svr/steering.h"
#include "proto/metadata.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/policy/topology.h"
#include "svrd/tier/tier.h"
#include "tests/unit/dual-stack.h"
#include "tests/unit/harness.h"
#include "tests/unit/traffic.h"

#define PORT 30 /* And the next. */
#define PORT_MTU 9000
#define FRAME_MAX (PORT_MTU + ETH_HEADER_LEN + 2 * VLAN_HEADER_LEN)
#define EXPERIMENTAL 0x88b5

static const char *const services[] = {"link", "other"};

/* Each takes effect with node_configure(). */
static struct end {
    const char *permit;
    const char *tenant;
    uint16_t ports[ARRAY_SIZE(services)];
    bool has_route;

    /* The last frame that a port has got. */
    uint8_t frame[FRAME_MAX];
    size_t len;
    uint16_t port;
    size_t n_frames;
} ends[2];

static struct end *
end_of(const struct node *node)
{
    return &ends[node == &west];
}

static struct svr_port *
put_port(struct svr_topology *topology, uint16_t ofport, const char *tenant)
{
    struct svr_port *port =
        CONST_CAST(struct svr_port *, svr_topology_port(topology, ofport));

    if (!port) {
        port = svr_topology_add_port(topology, ofport);
        port->name = xasprintf("p%d", ofport);
        port->mtu = PORT_MTU;
        port->untagged_vlan = -1;
        port->takes_tags = true;
        port->trunks = bitmap_allocate(SVR_CIRCUIT_VLAN + 1);
        bitmap_set1(port->trunks, SVR_CIRCUIT_VLAN);
    }
    free(port->tenant);
    port->tenant = nullable_xstrdup(tenant);
    return port;
}

static void
add_circuits(struct node *node)
{
    const struct svr_transport ethernet = {SVR_PROTO_ETHERNET,
                                           {0, UINT16_MAX}};
    const struct svr_prefix everything = prefix("0.0.0.0/0");
    struct svr_router *router = node->router;
    static const struct end middle = {.permit = "staff"};
    const bool is_end = node == &east || node == &west;
    const struct end *end = is_end ? end_of(node) : &middle;

    /* It covers the addresses in the context, and must have no say. */
    sset_add(
        &svr_policy_add_service(router->policy, "all", "p", &everything, 1)
             ->permit,
        "staff");

    router->topology->svr_secret = PORT_MAC;
    svr_circuits_begin(router);
    for (size_t i = 0; i < ARRAY_SIZE(services); i++) {
        struct svr_service *service =
            svr_policy_add_service(router->policy, services[i], "p", NULL, 0);

        svr_service_add_transport(service, &ethernet);
        service->protection = node->protection;
        sset_add(&service->permit, end->permit);
        if (end->has_route) {
            svr_service_add_route(service, node->peer->name, 0);
            if (n_nodes > 2) {
                svr_service_add_route(service, south.name, 1);
            }
        } else if (!is_end) {
            svr_service_add_route(service, west.name, 0);
        }
        if (end->ports[i]) {
            CHECK(!svr_circuit_set(
                router, put_port(router->topology, end->ports[i], end->tenant),
                services[i]));
        }
    }
    svr_circuits_end(router);
}

/* Does what the rule that releases a frame would. */
static void
deliver(struct node *node, const struct dp_packet *packet)
{
    const struct eth_header *eth = dp_packet_data(packet);
    const uint8_t *nsh = (const uint8_t *) (eth + 1);
    struct end *end = end_of(node);

    CHECK(eth->eth_type == htons(ETH_TYPE_NSH));
    CHECK(svr_tag_is(eth->eth_src, SVR_TAG_CIRCUIT));
    CHECK((nsh[1] & 0x3f) * 4 == SVR_CIRCUIT_NSH_LEN && nsh[3] == 3);
    end->port = svr_tag_interface(eth->eth_src);
    end->len = dp_packet_size(packet) - SVR_CIRCUIT_FRAME_OFS;
    CHECK(end->len <= sizeof end->frame);
    memcpy(end->frame, nsh + SVR_CIRCUIT_NSH_LEN, end->len);
    end->n_frames++;
}

static struct dp_packet *
steer(uint16_t port, const void *frame, size_t len)
{
    const struct eth_header eth = {svr_circuit_tag(port), PORT_MAC,
                                   htons(ETH_TYPE_NSH)};
    struct dp_packet *packet =
        dp_packet_new_with_headroom(SVR_CIRCUIT_FRAME_OFS + len, 2);

    dp_packet_put(packet, &eth, sizeof eth);
    dp_packet_put(packet, some_octets(), SVR_CIRCUIT_NSH_LEN);
    dp_packet_put(packet, frame, len);
    return packet;
}

/* Returns the port that gets the frame, or 0.  It must be unchanged. */
static uint16_t
send_frame(struct node *from, uint16_t port, const void *frame, size_t len)
{
    struct end *far = &ends[from == &east];

    ends[0].n_frames = ends[1].n_frames = 0;
    node_process(from, steer(port, frame, len));
    network_settle();
    CHECK(!end_of(from)->n_frames && far->n_frames <= 1);
    CHECK(!far->n_frames
          || (far->len == len && !memcmp(far->frame, frame, len)));
    return far->n_frames ? far->port : 0;
}

static bool
crosses(struct node *from, size_t len)
{
    return send_frame(from, PORT, some_octets(), len) == PORT;
}

/* From west first, which cannot open the session. */
static bool
works(void)
{
    return crosses(&west, 60) && crosses(&west, 1518) && crosses(&east, 60)
           && crosses(&east, 1518);
}

static bool
is_cut(void)
{
    return !crosses(&west, 60) && !crosses(&east, 60);
}

static bool
says(const struct node *node, const char *part)
{
    char *reason = svr_circuit_diagnose(node->router,
                                        svr_circuit_find(node->router, PORT));
    const bool found = reason && strstr(reason, part);

    free(reason);
    return found;
}

static bool
is_up(void)
{
    return !says(&east, "") && !says(&west, "");
}

static struct svr_session *
session_at(const struct node *node)
{
    const struct svr_tuple tuple = svr_ethernet_tuple(PORT);
    const struct svr_side *side = svr_side_by_tuple(node->router, &tuple);

    CHECK(side);
    return svr_side_session(side);
}

/* For a network that is prepared.  Returns with the handshake over. */
static void
launch(void)
{
    ends[0] = (struct end){"staff", "staff", {PORT}, true};
    ends[1] = (struct end){"staff", NULL, {PORT}, false};
    for (size_t i = 0; i < n_nodes; i++) {
        nodes[i]->add_policy = add_circuits;
    }
    east.deliver = west.deliver = deliver;
    network_launch();
    WITHIN(10 * SECONDS, is_up());
    network_advance(2 * SECONDS);
}

static void
start(void)
{
    network_prepare();
    launch();
}

static void
configure(struct node *node)
{
    node_configure(node);
    network_advance(SVR_HELLO_MSEC + 100);
}

TEST(circuit_carries_frames_of_every_size)
{
    for (int i = 0; i < N_VARIANTS; i += 2) {
        variant_prepare(i);
        launch();
        for (size_t len = ETH_HEADER_LEN; len <= FRAME_MAX;
             len += len < 50 || (len >= 1380 && len < 1530) ? 1 : 133) {
            CHECK(crosses(len % 2 ? &east : &west, len));
        }
        CHECK(crosses(&east, FRAME_MAX) && crosses(&west, FRAME_MAX));
        CHECK(node_count(&east, SVR_COUNT_fragmented));

        /* No ICMP can say so. */
        CHECK(!crosses(&east, FRAME_MAX + 1));
        CHECK_EQ(node_count(&west, SVR_DROP_too_big), 1);
        CHECK(!node_count(&west, SVR_COUNT_icmp_sent));
        CHECK_EQ(node_count(&east, SVR_COUNT_sessions_opened), 1);
        network_stop();
    }
}

TEST(circuit_puts_the_frame_alone_after_the_udp_header)
{
    static const char frame[60] = SVR_FALSE_POSITIVE;

    variant_prepare(N_VARIANTS - 4);
    launch();
    CHECK(crosses(&east, sizeof frame));
    CHECK(frame_read(east.last_to_wan).tuple.proto == IPPROTO_UDP);
    CHECK(frame_payload_is(east.last_to_wan, some_octets(), sizeof frame));

    /* Addresses that spell the cookie. */
    CHECK(send_frame(&east, PORT, frame, sizeof frame));
    CHECK_EQ(node_count(&east, SVR_COUNT_false_positives), 1);

    CHECK(!crosses(&east, ETH_HEADER_LEN - 1));
    CHECK_EQ(node_count(&west, SVR_DROP_bad_payload), 1);
    CHECK_EQ(svr_tier_explain(east.router, session_at(&east)),
             SVR_HINDRANCE_ethernet);
    network_stop();
}

TEST(circuit_opens_with_a_frame_of_any_size_if_that_comes_first)
{
    start();
    for (size_t len = 1100; len <= 1600; len += 50) {
        svr_session_destroy(east.router, session_at(&east));
        network_settle();
        CHECK(crosses(&east, len) && crosses(&west, len));
    }
    network_stop();
}

TEST(circuit_takes_only_what_its_rule_steered)
{
    start();

    struct dp_packet *packet = steer(PORT, some_octets(), 60);
    ((struct eth_header *) dp_packet_data(packet))->eth_src.ea[5] ^= 1;
    node_process(&east, packet);
    node_process(&east, steer(SVR_ZONE_WAN, some_octets(), 60));
    network_settle();
    CHECK_EQ(node_count(&east, SVR_DROP_not_steered), 2);
    CHECK(!ends[1].n_frames);

    CHECK(!send_frame(&east, LAN_PORT, some_octets(), 60));
    CHECK_EQ(node_count(&east, SVR_DROP_no_session), 1);
    network_stop();
}

TEST(circuit_takes_a_marked_frame_from_the_kernel_datapath)
{
    const uint32_t mark = svr_circuit_mark(PORT_MAC, PORT);
    struct dp_packet *tagged = dp_packet_clone_data(some_octets(), 60);

    eth_push_vlan(tagged, htons(ETH_TYPE_VLAN_8021AD), htons(0xa007));
    start();
    for (uint32_t error = 0; error < 2; error++) {
        struct dp_packet *bare = dp_packet_clone_data(some_octets(), 60);

        svr_circuit_take_marked(bare, PORT_MAC, mark ^ error << 31,
                                ETH_TYPE_VLAN_8021AD, 0xa007);
        node_from_wan(&east, bare);
        CHECK_EQ(node_count(&east, SVR_DROP_not_steered), error);
    }
    CHECK(ends[1].n_frames == 1 && ends[1].len == 64);
    CHECK(!memcmp(ends[1].frame, dp_packet_data(tagged), 64));
    dp_packet_delete(tagged);
    network_stop();
}

TEST(circuits_are_told_apart_by_their_services)
{
    start();
    ends[0].ports[1] = ends[1].ports[1] = PORT + 1;
    configure(&west);
    configure(&east);
    CHECK(works());
    CHECK_EQ(send_frame(&west, PORT + 1, some_octets(), 60), PORT + 1);

    /* Not a frame goes to the port that its service had before. */
    ends[1].ports[0] = PORT + 1;
    ends[1].ports[1] = PORT;
    node_configure(&west);
    network_settle();
    CHECK_EQ(send_frame(&east, PORT, some_octets(), 60), PORT + 1);
    configure(&west);
    CHECK_EQ(send_frame(&west, PORT, some_octets(), 60), PORT + 1);
    network_stop();
}

/* Makes a change that must cut the circuit, then undoes it. */
#define CHECK_CUTS(NODE, MEMBER, VALUE, DROP)           \
    do {                                                \
        const __auto_type was = end_of(NODE)->MEMBER;   \
        const uint64_t before = node_count(NODE, DROP); \
                                                        \
        end_of(NODE)->MEMBER = (VALUE);                 \
        configure(NODE);                                \
        CHECK(is_cut() && says(&east, ""));             \
        CHECK(node_count(NODE, DROP) > before);         \
        end_of(NODE)->MEMBER = was;                     \
        configure(NODE);                                \
        WITHIN(3 * SECONDS, is_up());                   \
        CHECK(works());                                 \
    } while (0)

TEST(circuit_follows_the_policy_at_both_ends)
{
    start();
    CHECK_CUTS(&east, permit, "a.staff", SVR_DROP_denied);
    CHECK_CUTS(&west, permit, "a.staff", SVR_DROP_denied);
    CHECK_CUTS(&west, tenant, "a.staff", SVR_DROP_wrong_tenant);
    CHECK_CUTS(&west, ports[0], 0, SVR_DROP_no_circuit);
    CHECK_CUTS(&east, has_route, false, SVR_DROP_no_session);

    west.protection.cipher = SVR_CIPHER_NONE;
    configure(&west);
    CHECK(is_cut() && node_count(&west, SVR_DROP_policy_mismatch));
    CHECK(says(&east, "does not answer") && says(&west, "no hello"));
    network_stop();
}

TEST(circuit_with_a_route_at_both_ends_stays_down)
{
    start();
    ends[1].has_route = true;
    ends[1].tenant = "staff";
    configure(&west);
    network_advance(10 * SECONDS);
    CHECK(is_cut() && says(&east, "no route") && says(&west, "no route"));
    network_stop();
}

TEST(circuit_stays_open_while_idle)
{
    start();
    east.router->timeouts.udp = west.router->timeouts.udp = 5;
    ends[0].ports[1] = ends[1].ports[1] = PORT + 1;
    configure(&west);
    configure(&east);
    network_advance(20 * SECONDS);
    CHECK(is_up() && works());
    CHECK_EQ(send_frame(&west, PORT + 1, some_octets(), 60), PORT + 1);
    CHECK(!node_count(&east, SVR_COUNT_sessions_expired));
    network_stop();
}

TEST(circuit_moves_to_a_pathway_of_the_other_family_and_rekeys)
{
    network_prepare();
    east.waypoints[MPLS] = "2001:db8:1::1";
    west.waypoints[MPLS] = "2001:db8:2::1";
    launch();

    const struct uuid uuid = session_at(&east)->uuid;
    const size_t n_data = links[MPLS].n_data;

    CHECK(works() && links[MPLS].n_data > n_data);
    links[MPLS].down = true;
    WITHIN(2 * SECONDS, works());

    east.router->rekey = west.router->rekey =
        (struct svr_rekey_intervals){2000, 2000, 2000};
    for (int i = 0; i < 100; i++) {
        network_advance(100);
        CHECK(works() && is_up());
    }
    CHECK(node_count(&east, SVR_COUNT_payload_keys) > 1);
    CHECK(node_count(&west, SVR_COUNT_payload_keys) > 1);
    CHECK(uuid_equals(&uuid, &session_at(&west)->uuid));
    network_stop();
}

TEST(circuit_crosses_a_nat_at_either_end_that_forgets)
{
    for (int i = 0; i < 2; i++) {
        network_prepare();
        east.n_pathways = west.n_pathways = 1;
        links[MPLS].nat = "203.0.113.100";
        west.knows_no_address = true;
        launch();
        if (i) {
            ends[0].has_route = false;
            ends[1].has_route = true;
            ends[1].tenant = "staff";
            configure(&east);
            configure(&west);
        }
        CHECK(is_up() && works());
        wan_forget_nat();
        WITHIN(10 * SECONDS, crosses(&west, 60));
        WITHIN(10 * SECONDS, works());
        network_stop();
    }
}

TEST(circuit_outlasts_restarts)
{
    start();

    const struct uuid uuid = session_at(&east)->uuid;

    for (int i = 0; i < 2; i++) {
        struct node *node = i ? &west : &east;

        node_restart_svrd(node);
        CHECK(works());
        WITHIN(5 * SECONDS, is_up());
        node_restart_datapath(node);
        CHECK(works());
        network_advance(3 * SECONDS);
        CHECK(is_up() && uuid_equals(&uuid, &session_at(node)->uuid));
    }
    network_stop();
}

/* With only the egress's host speaking, with and without BFD. */
TEST(circuit_comes_back_after_either_router_loses_everything)
{
    for (int i = 0; i < 4; i++) {
        network_prepare();
        if (i / 2) {
            east.peering = west.peering =
                (struct svr_peer_config){.suite = east.peering.suite};
        }
        launch();
        node_reboot(i % 2 ? &west : &east);
        WITHIN_BY(10 * SECONDS, crosses(&west, 60), network_advance(100));
        WITHIN(3 * SECONDS, is_up());
        CHECK(works());
        CHECK(node_sessions(&east) == 1 && node_sessions(&west) == 1);
        network_stop();
    }
}

TEST(circuits_cross_a_middle_router_and_outlive_it)
{
    network_prepare_diamond();
    links[MPLS].mtu[0] = links[MPLS].mtu[1] = 1300;
    launch();
    network_advance(20 * SECONDS);
    ends[0].ports[1] = ends[1].ports[1] = PORT + 1;
    configure(&west);
    configure(&east);
    CHECK(node_sessions(&north) == 2 && !node_sessions(&south));
    CHECK_EQ(send_frame(&west, PORT + 1, some_octets(), 60), PORT + 1);
    for (size_t len = 1150; len <= 1520; len += 3) {
        CHECK(crosses(&east, len) && crosses(&west, len));
    }
    CHECK(!node_count(&north, SVR_COUNT_decrypted));

    /* It has to find the MTU again. */
    node_restart_svrd(&north);
    CHECK(crosses(&west, 60) && crosses(&east, 60));
    WITHIN_BY(20 * SECONDS, works(), network_advance(100));
    links[MPLS].mtu[0] = links[MPLS].mtu[1] = 0;
    node_reboot(&north);
    WITHIN_BY(10 * SECONDS, works(), network_advance(100));

    const struct uuid uuid = session_at(&east)->uuid;

    north.cut_off_from[0] = &east;
    north.cut_off_from[1] = &west;
    WITHIN_BY(5 * SECONDS, works(), network_advance(100));
    network_advance(10 * SECONDS);
    CHECK(is_up() && works() && node_sessions(&south) == 2);
    CHECK(uuid_equals(&uuid, &session_at(&west)->uuid));
    network_stop();
}

/* South has a port too, and the same tenant. */
TEST(circuit_goes_to_a_second_ingress_only_once_the_first_is_silent)
{
    network_prepare_diamond();
    launch();
    network_await_peering();
    south.add_policy = NULL;
    node_configure(&south);

    struct svr_service *service =
        svr_policy_add_service(south.router->policy, "link", "p", NULL, 0);

    svr_service_add_transport(
        service, &(struct svr_transport){SVR_PROTO_ETHERNET, {0, UINT16_MAX}});
    svr_service_add_route(service, west.name, 0);
    sset_add(&service->permit, "staff");
    service->protection = south.protection;
    CHECK(!svr_circuit_set(south.router,
                           put_port(south.router->topology, PORT, "staff"),
                           "link"));

    network_advance(10 * SECONDS);
    CHECK(is_up() && works() && says(&south, "does not answer"));
    CHECK(node_count(&west, SVR_DROP_tuple_conflict));

    east.cut_off_from[0] = &north;
    east.cut_off_from[1] = &south;
    CHECK(WITHIN(10 * SECONDS, !says(&south, "")) >= 3 * SECONDS);
    network_stop();
}

TEST(circuit_is_encrypted_whatever_its_frames_look_like)
{
    /* The start of a DTLS ClientHello, or two MAC addresses. */
    static const uint8_t frame[100] = {22, 0xfe, 0xfd,      [12] = 87, 1,   0,
                                       0,  75,   [24] = 75, 0xfe,      0xfd};

    network_prepare();
    east.protection.adaptive = west.protection.adaptive = true;
    launch();
    CHECK(send_frame(&east, PORT, frame, sizeof frame));
    CHECK(send_frame(&west, PORT, frame, sizeof frame));
    CHECK_EQ(node_count(&east, SVR_COUNT_encrypted), 1);
    CHECK_EQ(node_count(&west, SVR_COUNT_encrypted), 1);
    network_stop();
}

static bool
refuses(const struct svr_port *port, const char *part)
{
    char *error = svr_circuit_set(east.router, port, services[0]);
    const bool found = error && strstr(error, part);
    const struct svr_circuit *circuit =
        svr_circuit_find(east.router, port->ofport);

    free(error);
    return found && (!circuit || !circuit->service);
}

TEST(circuit_needs_a_port_that_the_bridge_cannot_switch)
{
    start();

    struct svr_topology *topology = east.router->topology;
    struct svr_port *port = put_port(topology, GATEWAY, "staff");

    CHECK(refuses(port, "gateway") && !svr_circuit_find(east.router, GATEWAY));
    CHECK(refuses(put_port(topology, WAYPOINT, "staff"), "Waypoint"));
    CHECK(refuses(put_port(topology, PORT + 1, NULL), "svr-tenant"));
    CHECK(refuses(put_port(topology, PORT + 1, "nobody"), "svr-tenant"));

    port = put_port(topology, PORT + 1, "staff");
    bitmap_set1(port->trunks, 7);
    CHECK(refuses(port, "trunks=4095"));
    bitmap_set0(port->trunks, 7);
    port->untagged_vlan = SVR_CIRCUIT_VLAN;
    CHECK(refuses(port, "trunks=4095"));
    CHECK(refuses(svr_topology_port(topology, PORT), "p31 is in VLAN 4095"));
    port->bonded = true;
    CHECK(refuses(port, "bond"));
    network_stop();
}

/* DSCP and ECN. */

/* Returns a frame with 'n_tags' VLAN tags, for the caller to delete. */
static struct dp_packet *
ip_frame(bool ipv6, int n_tags, uint8_t tos, size_t len)
{
    const struct variant v = {.ipv6 = ipv6};
    struct dp_packet *frame = frame_build(&(struct frame){
        variant_tuple(&v, IPPROTO_UDP, 7), .payload = some_octets(),
        .payload_len = len, .tos = tos});

    for (int i = 0; i < n_tags; i++) {
        eth_push_vlan(frame, htons(i ? ETH_TYPE_VLAN_8021AD : ETH_TYPE_VLAN),
                      htons(7));
    }
    return frame;
}

/* Gives the last packet that east has in flight an ECN code. */
static void
mark_last(uint8_t ecn)
{
    struct dp_packet *packet = east.in_flight[east.n_in_flight - 1];
    const struct frame f = frame_read(packet);
    uint8_t *octet = dp_packet_at(packet, ETH_HEADER_LEN + 1, 1);
    const int shift = svr_addr_is_ipv4(&f.tuple.src) ? 0 : 4;

    *octet = (*octet & ~(IP_ECN_MASK << shift)) | ecn << shift;
    frame_fix_checksums(packet);
    east.wan_holds = false;
    network_settle();
}

/* Sends a frame with 'ecn', which the WAN changes to 'mark'. */
static void
check_marking(bool ipv6, int n_tags, size_t len, uint8_t ecn, uint8_t mark)
{
    static const int rfc6040[4][4] = {
        {0, 0, 0, -1}, {1, 1, 1, 3}, {2, 1, 2, 3}, {3, 3, 3, 3}};
    const uint8_t dscp = 0xb8;
    const int result = rfc6040[ecn][mark];
    struct dp_packet *sent = ip_frame(ipv6, n_tags, dscp | ecn, len);
    struct dp_packet *wanted =
        ip_frame(ipv6, n_tags, dscp | (result & 3), len);
    const uint64_t n_dropped = node_count(&west, SVR_DROP_congested);

    east.wan_holds = true;
    send_frame(&east, PORT, dp_packet_data(sent), dp_packet_size(sent));
    for (size_t i = 0; i < east.n_in_flight; i++) {
        CHECK_EQ(frame_read(east.in_flight[i]).tos, dscp | ecn);
    }
    mark_last(mark);
    CHECK_EQ(ends[1].n_frames, result >= 0);
    CHECK(result < 0 ? node_count(&west, SVR_DROP_congested) > n_dropped
                     : !memcmp(ends[1].frame, dp_packet_data(wanted),
                               dp_packet_size(wanted)));
    dp_packet_delete(sent);
    dp_packet_delete(wanted);
}

TEST(circuit_shows_dscp_and_ecn_to_the_wan_and_takes_its_marks)
{
    for (int variant = 0; variant < 4; variant++) {
        const struct variant v = variant_prepare(variant);

        launch();
        for (uint8_t ecn = 0; ecn < 4; ecn++) {
            for (uint8_t mark = 0; mark < 4; mark++) {
                check_marking(v.ipv6, (ecn + mark) % 3, 100, ecn, mark);
            }
            check_marking(v.ipv6, 0, 3000, ecn, IP_ECN_CE);
        }

        /* It only looks like IP. */
        struct dp_packet *frame = ip_frame(v.ipv6, 0, 0xb9, 100);
        struct eth_header *eth = dp_packet_data(frame);

        eth->eth_type = htons(EXPERIMENTAL);
        CHECK(send_frame(&east, PORT, eth, dp_packet_size(frame)));
        CHECK_EQ(frame_read(east.last_to_wan).tos, 0);
        dp_packet_delete(frame);
        network_stop();
    }
}

TEST(a_congestion_mark_on_any_fragment_is_the_datagrams)
{
    for (int variant = 0; variant < 4; variant++) {
        const struct variant v = variant_launch(variant);
        struct frame f = {variant_tuple(&v, IPPROTO_UDP, 7),
                          .payload = some_octets(), .payload_len = 2000};

        /* On the LAN, and then on the WAN. */
        for (int on_wan = 0; on_wan < 2; on_wan++) {
            east.wan_holds = on_wan;
            for (size_t i = 0; i < 2; i++) {
                f.tos = 0xb8 | (i && !on_wan ? IP_ECN_CE : IP_ECN_ECT_0);

                struct dp_packet *whole = frame_build(&f);
                node_process(&east,
                             frame_fragment(whole, on_wan, i * 1280, 1280));
                dp_packet_delete(whole);
            }
            network_settle();
            if (on_wan) {
                mark_last(IP_ECN_CE);
            }

            const struct dp_packet *got = lan_take(&west);
            CHECK(got && frame_read(got).tos == (0xb8 | IP_ECN_CE));
        }
        network_stop();
    }
}
