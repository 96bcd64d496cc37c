/* SPDX-License-Identifier: Apache-2.0 */

/* Egress actions, source NAT, prefix routes and services by domain name,
 * between the routers of network.h. */

#include <config.h>

#include "openvswitch/dynamic-string.h"
#include "svec.h"
#include "svrd/policy/names.h"
#include "svrd/policy/nat.h"
#include "tests/unit/harness.h"
#include "tests/unit/lookups.h"
#include "tests/unit/traffic.h"

#define CLIENT "10.0.1.1"
#define VIP "10.9.0.1"
#define POOL "10.0.2.1 10.0.2.2 10.0.2.3"
#define N_FLOWS 24

/* Service "app", which east routes to west. */
static struct app {
    const char *domain; /* In place of its prefixes. */
    bool denies;
    bool unrouted; /* So it is east's to deliver. */
    const char *source_nat;
    bool has_egress;
    struct svr_egress egress;
} app;

static void
add_app(struct node *node)
{
    const struct svr_prefix p[] = {prefix("10.9.0.0/24"),
                                   prefix("fd00:9::/64")};
    struct svr_service *service = svr_policy_add_service(
        node->router->policy, "app", "p", p, app.domain ? 0 : ARRAY_SIZE(p));

    service->protection = node->protection;
    sset_add(app.denies ? &service->deny : &service->permit, "staff");
    if (app.domain) {
        sset_add(&service->domains, app.domain);
    }
    if (node == &east && app.source_nat) {
        service->source_nat = prefix(app.source_nat);
    }
    if (node == &east && !app.unrouted) {
        svr_service_add_route(service, "west", 0);
    } else if (app.has_egress) {
        service->egress = xmemdup(&app.egress, sizeof app.egress);
    }
}

static void
set_pool(const char *addresses)
{
    struct svec words = SVEC_EMPTY_INITIALIZER;

    svec_parse_words(&words, addresses);
    app.has_egress = true;
    app.egress.action = SVR_EGRESS_NAT;
    app.egress.n_pool = words.n;
    for (size_t i = 0; i < words.n; i++) {
        app.egress.pool[i] = addr(words.names[i]);
    }
    svec_destroy(&words);
}

static void
set_host(const char *host)
{
    app.has_egress = true;
    app.egress.action = SVR_EGRESS_DNS;
    ovs_strlcpy(app.egress.host, host, sizeof app.egress.host);
}

static void
reconfigure(void)
{
    node_configure(&east);
    node_configure(&west);
    network_settle();
}

static void
start(void)
{
    network_prepare();
    east.add_policy = west.add_policy = add_app;
    network_launch();
    network_await_peering();
}

struct nat_flow {
    struct svr_tuple sent; /* By the client. */
    struct svr_tuple seen; /* By the server. */
    uint16_t origin;
};

/* Returns false if nothing comes out at 'to', and otherwise stores its tuple.
 */
static bool
pass(struct node *from, struct node *to, struct frame f, struct svr_tuple *out)
{
    const size_t before = to->n_to_lan;

    f.payload = "payload";
    f.payload_len = strlen("payload");
    f.tcp_flags = f.tcp_flags ? f.tcp_flags : TCP_ACK;
    node_from_lan(from, f);
    if (to->n_to_lan == before) {
        return false;
    }

    struct dp_packet *packet = to->to_lan[--to->n_to_lan];

    CHECK(frame_payload_is(packet, f.payload, f.payload_len));
    *out = frame_read(packet).tuple;
    out->zone = 0;
    dp_packet_delete(packet);
    return true;
}

static struct node *egress_node = &west;

static bool
reply_arrives(const struct nat_flow *flow, uint8_t tcp_flags)
{
    const struct svr_tuple want = svr_tuple_reverse(&flow->sent);
    struct svr_tuple got;

    return pass(egress_node, &east,
                (struct frame){svr_tuple_reverse(&flow->seen),
                               .tcp_flags = tcp_flags},
                &got)
           && svr_tuple_equals(&got, &want);
}

/* Both ways, and with the tuples that it began with. */
static bool
works(const struct nat_flow *flow)
{
    struct svr_tuple got;

    return pass(&east, egress_node, (struct frame){flow->sent, flow->origin},
                &got)
           && svr_tuple_equals(&got, &flow->seen) && reply_arrives(flow, 0);
}

static struct nat_flow
open_from(uint16_t origin, struct svr_tuple sent)
{
    struct nat_flow flow = {.sent = sent, .origin = origin};

    CHECK(pass(&east, egress_node,
               (struct frame){sent, origin, .tcp_flags = TCP_SYN},
               &flow.seen));
    CHECK(reply_arrives(&flow, TCP_SYN | TCP_ACK));
    CHECK(works(&flow));
    return flow;
}

static struct nat_flow
open_flow(uint8_t proto, const char *client, uint16_t port, const char *server)
{
    return open_from(0, tuple(proto, client, port, server,
                              svr_proto_is_icmp(proto) ? port : 80));
}

static void
open_flows(struct nat_flow flows[N_FLOWS], uint16_t first_port)
{
    for (size_t i = 0; i < N_FLOWS; i++) {
        flows[i] = open_flow(i % 2 ? IPPROTO_TCP : IPPROTO_UDP, CLIENT,
                             first_port + i, VIP);
    }
}

static bool
all_work(const struct nat_flow flows[], size_t n)
{
    bool all = true;

    for (size_t i = 0; i < n; i++) {
        all &= works(&flows[i]);
    }
    return all;
}

static bool
is_addr(const struct in6_addr *have, const char *text)
{
    const struct in6_addr want = addr(text);

    return ipv6_addr_equals(have, &want);
}

static size_t
count_on(const struct nat_flow flows[N_FLOWS], const char *server)
{
    size_t n = 0;

    for (size_t i = 0; i < N_FLOWS; i++) {
        n += is_addr(&flows[i].seen.dst, server);
    }
    return n;
}

static void
check_seen(const struct nat_flow *flow, const char *text)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    svr_tuple_format(&flow->seen, &s);
    if (strcmp(ds_cstr(&s), text) != 0) {
        test_fail(__FILE__, __LINE__, "saw %s, not %s", ds_cstr(&s), text);
    }
    ds_destroy(&s);
}

static void
send_to(const char *server, uint16_t port)
{
    node_from_lan(&east,
                  (struct frame){tuple(IPPROTO_UDP, CLIENT, port, server, 80),
                                 TEXT("first")});
}

static void
check_refused(const char *server, const struct node *node,
              enum svr_counter reason)
{
    static uint16_t port = 9000;
    const uint64_t before = node_count(node, reason);
    const size_t n_delivered = east.n_to_lan + west.n_to_lan;

    send_to(server, port++);
    CHECK_EQ(node_count(node, reason), before + 1);
    CHECK_EQ(east.n_to_lan + west.n_to_lan, n_delivered);
}

static uint64_t
n_revoked(void)
{
    return node_count(&east, SVR_COUNT_sessions_revoked)
           + node_count(&west, SVR_COUNT_sessions_revoked);
}

/* Everything that can happen to a session leaves its tuples as they are. */
static void
check_survival(const struct nat_flow flows[], size_t n)
{
    struct node *const routers[] = {&east, &west};

    reconfigure();
    for (size_t i = 0; i < ARRAY_SIZE(routers); i++) {
        node_restart_svrd(routers[i]);
        CHECK(all_work(flows, n));
        network_await_peering();
        node_restart_datapath(routers[i]);
        CHECK(all_work(flows, n));
    }
    CHECK_EQ(n_revoked(), 0);

    for (size_t i = 0; i < ARRAY_SIZE(routers); i++) {
        node_reboot(routers[i]);
        network_await_peering();
        CHECK_EQ(node_sessions(routers[i]), n);
        CHECK(all_work(flows, n));
    }

    links[MPLS].down = true;
    WITHIN(5 * SECONDS, node_count(&east, SVR_COUNT_sessions_moved) >= n);
    network_advance(SECONDS);
    CHECK(all_work(flows, n));
    CHECK_EQ(sessions_on(INET), n);
}

/* Destination NAT. */

TEST(nat_pool_shares_flows_and_each_keeps_its_server)
{
    struct nat_flow flows[N_FLOWS];

    set_pool(POOL);
    app.egress.port = 8080;
    start();
    open_flows(flows, 1000);
    CHECK(count_on(flows, "10.0.2.1") >= 3 && count_on(flows, "10.0.2.2") >= 3
          && count_on(flows, "10.0.2.3") >= 3);
    for (size_t i = 0; i < N_FLOWS; i++) {
        CHECK(is_addr(&flows[i].seen.src, CLIENT));
        CHECK_EQ(ntohs(flows[i].seen.src_port), 1000 + i);
        CHECK_EQ(ntohs(flows[i].seen.dst_port), 8080);
    }
    check_survival(flows, N_FLOWS);
    network_stop();
}

TEST(nat_pool_that_changes_ends_only_the_sessions_of_who_left)
{
    struct nat_flow flows[N_FLOWS];

    set_pool(POOL);
    start();
    open_flows(flows, 1000);

    set_pool("10.0.2.4 10.0.2.2 10.0.2.1");
    reconfigure();
    CHECK_EQ(n_revoked(), count_on(flows, "10.0.2.3"));
    CHECK_EQ(node_sessions(&east), N_FLOWS - n_revoked());
    for (size_t i = 0; i < N_FLOWS; i++) {
        CHECK(works(&flows[i]) != is_addr(&flows[i].seen.dst, "10.0.2.3"));
    }

    app.egress.port = 81;
    reconfigure();
    CHECK(!node_sessions(&east) && !node_sessions(&west));

    open_flows(flows, 2000);
    app.has_egress = false;
    reconfigure();
    CHECK(!node_sessions(&east) && !node_sessions(&west));
    network_stop();
}

TEST(nat_flow_that_a_forgetful_ingress_opens_again_keeps_its_server)
{
    struct nat_flow flows[N_FLOWS];

    /* Without BFD, west does not learn of the reboot. */
    set_pool("10.0.2.9");
    network_start();
    east.add_policy = west.add_policy = add_app;
    reconfigure();
    open_flows(flows, 1000);
    set_pool("10.0.2.9 " POOL);
    reconfigure();
    node_reboot(&east);
    CHECK(all_work(flows, N_FLOWS));
    CHECK_EQ(node_sessions(&west), N_FLOWS);

    /* A new connection on the same ports chooses afresh. */
    node_reboot(&east);
    open_flows(flows, 1000);
    CHECK(count_on(flows, "10.0.2.9") < N_FLOWS);
    CHECK_EQ(node_sessions(&west), N_FLOWS);
    network_stop();
}

TEST(nat_pool_skips_servers_that_cannot_be_reached)
{
    struct nat_flow flows[N_FLOWS];

    /* Beyond the gateway, of the other family, and the router itself. */
    set_pool("192.0.2.1 fd00:2::1 10.0.2.254");
    start();
    check_refused(VIP, &west, SVR_DROP_no_server);

    set_pool("192.0.2.1 fd00:2::1 10.0.2.254 10.0.2.1");
    reconfigure();
    open_flows(flows, 1000);
    CHECK_EQ(count_on(flows, "10.0.2.1"), N_FLOWS);
    network_stop();
}

TEST(nat_keeps_apart_flows_that_differ_only_in_what_it_replaces)
{
    set_pool("10.0.2.1");
    start();

    const struct nat_flow flows[] = {
        open_flow(IPPROTO_UDP, CLIENT, 7, VIP),
        open_flow(IPPROTO_UDP, CLIENT, 7, "10.9.0.2"),
        open_flow(IPPROTO_ICMP, CLIENT, 7, VIP),
        open_flow(IPPROTO_ICMP, CLIENT, 7, "10.9.0.2"),
    };

    /* This one is not translated, so it cannot give way. */
    send_to("10.0.2.1", 7);
    CHECK_EQ(node_count(&west, SVR_DROP_tuple_conflict), 1);
    CHECK(all_work(flows, ARRAY_SIZE(flows)));
    network_stop();
}

TEST(nat_works_between_two_lans_of_one_router)
{
    set_pool("10.0.3.1");
    app.egress.port = 8080;
    app.source_nat = "192.0.2.1/32";
    app.unrouted = true;
    egress_node = &east;
    start();

    const struct nat_flow flows[] = {
        open_flow(IPPROTO_TCP, CLIENT, 7, VIP),
        open_flow(IPPROTO_TCP, "10.0.1.2", 7, VIP),
    };
    check_seen(&flows[0], "tcp 192.0.2.1:7 > 10.0.3.1:8080");
    node_restart_svrd(&east);
    CHECK(all_work(flows, 2));
    CHECK_EQ(n_revoked() + node_count(&west, SVR_COUNT_sessions_opened), 0);

    app.source_nat = NULL;
    reconfigure();
    CHECK_EQ(n_revoked(), 2);
    network_stop();
}

TEST(nat_joins_an_ipv4_client_to_an_ipv6_server)
{
    set_pool("fd00:2::1");
    app.egress.source6 = prefix("64:ff9b::/96");
    start();

    const struct nat_flow echo = open_flow(IPPROTO_ICMP, CLIENT, 7, VIP);
    check_seen(&echo, "icmp [64:ff9b::a00:101]:7 > [fd00:2::1]:7");
    CHECK_EQ(echo.seen.proto, IPPROTO_ICMPV6);
    network_advance(15 * SECONDS);

    const struct nat_flow flows[] = {
        open_flow(IPPROTO_TCP, CLIENT, 7, VIP),
        open_flow(IPPROTO_UDP, CLIENT, 7, VIP),
    };
    check_seen(&flows[0], "tcp [64:ff9b::a00:101]:7 > [fd00:2::1]:80");
    check_survival(flows, ARRAY_SIZE(flows));
    network_stop();
}

TEST(nat_joins_ipv6_clients_to_an_ipv4_server_unless_it_has_their_family)
{
    set_pool("10.0.2.1");
    app.egress.source4 = prefix("192.0.2.1/32");
    start();

    const struct nat_flow flows[] = {
        open_flow(IPPROTO_TCP, "fd00:1::1", 7, "fd00:9::1"),
        open_flow(IPPROTO_TCP, "fd00:1::2", 7, "fd00:9::1"),
        open_flow(IPPROTO_ICMPV6, "fd00:1::1", 7, "fd00:9::1"),
        open_flow(IPPROTO_ICMPV6, "fd00:1::2", 7, "fd00:9::1"),
    };
    check_seen(&flows[0], "tcp 192.0.2.1:7 > 10.0.2.1:80");

    set_pool(POOL " fd00:2::1");
    reconfigure();
    CHECK(all_work(flows, ARRAY_SIZE(flows)));
    for (uint16_t port = 1000; port < 1010; port++) {
        const struct nat_flow flow =
            open_flow(IPPROTO_UDP, "fd00:1::1", port, "fd00:9::1");

        CHECK(is_addr(&flow.seen.src, "fd00:1::1")
              && is_addr(&flow.seen.dst, "fd00:2::1"));
    }
    network_stop();
}

/* Source NAT. */

TEST(source_nat_keeps_the_low_bits_of_the_address)
{
    static const char *const cases[][3] = {
        {"192.0.2.0/24", "10.0.1.77", "192.0.2.77"},
        {"192.0.2.64/30", "10.0.1.7", "192.0.2.67"},
        {"192.0.2.0/24", "fd00::1:2", "192.0.2.2"},
        {"fd00:64::/64", "10.0.1.1", "fd00:64::a00:101"},
        {"fd00:64::/48", "fd00:1:2:3::4", "fd00:64:0:3::4"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        const struct svr_prefix pool = prefix(cases[i][0]);
        const struct in6_addr client = addr(cases[i][1]);
        const struct in6_addr got = svr_nat_address(&pool, &client);

        CHECK(is_addr(&got, cases[i][2]));
    }
}

TEST(source_nat_gives_clients_with_one_port_each_their_own)
{
    static const uint8_t protos[] = {IPPROTO_ICMP, IPPROTO_TCP, IPPROTO_UDP};
    static const char *const clients[] = {CLIENT, "10.0.1.2", "10.0.1.3"};
    struct nat_flow flows[9];

    /* The draft's example uses the Waypoint. */
    app.source_nat = "203.0.113.1/32";
    start();
    for (size_t i = 0; i < ARRAY_SIZE(flows); i++) {
        flows[i] = open_flow(protos[i / 3], clients[i % 3], 7, VIP);
        CHECK(is_addr(&flows[i].seen.src, "203.0.113.1"));
        CHECK((ntohs(flows[i].seen.src_port) == 7) == !(i % 3));
    }
    CHECK(all_work(flows, ARRAY_SIZE(flows)));

    /* Once the echoes are over. */
    network_advance(15 * SECONDS);
    check_survival(&flows[3], 6);

    app.source_nat = "192.0.2.1/32";
    reconfigure();
    CHECK(!node_sessions(&east) && !node_sessions(&west));
    network_stop();
}

TEST(source_nat_port_that_the_egress_chose_outlasts_the_egress)
{
    app.source_nat = "192.0.2.1/32";
    set_pool("10.0.2.1");
    start();

    /* Only west can see that these collide. */
    const struct nat_flow first = open_flow(IPPROTO_UDP, CLIENT, 7, VIP);
    const struct nat_flow second =
        open_flow(IPPROTO_UDP, CLIENT, 7, "10.9.0.2");

    CHECK(first.seen.src_port != second.seen.src_port);
    WITHIN_BY(200 * SECONDS, node_sessions(&west) == 1,
              (network_advance(4 * SECONDS), CHECK(works(&second))));
    check_survival(&second, 1);
    network_stop();
}

TEST(source_nat_leaves_ipv6_alone_and_is_not_restored_once_changed)
{
    app.source_nat = "192.0.2.1/32";
    start();

    const struct nat_flow flow =
        open_flow(IPPROTO_UDP, "fd00:1::1", 7, "fd00:9::1");
    check_seen(&flow, "udp [fd00:1::1]:7 > [fd00:9::1]:80");
    open_flow(IPPROTO_UDP, CLIENT, 7, VIP);

    app.source_nat = "192.0.2.2/32";
    node_reboot(&east);
    network_await_peering();
    CHECK_EQ(node_count(&east, SVR_DROP_policy_mismatch), 1);
    CHECK(node_sessions(&east) == 1 && node_sessions(&west) == 1);
    CHECK(works(&flow));
    network_stop();
}

TEST(source_nat_runs_out_of_ports_only_near_the_end)
{
    struct svr_session_params params = {
        .tenant = "staff", .service = "app", .policy = "p"};
    size_t n = 0;

    app.source_nat = "192.0.2.1/32";
    start();

    struct svr_router *router = east.router;
    const struct svr_service *service =
        svr_policy_service(router->policy, "app");
    struct svr_session *sessions = xcalloc(UINT16_MAX, sizeof *sessions);

    params.context = tuple(IPPROTO_UDP, CLIENT, 7, VIP, 80);
    while (!svr_nat_choose(router, service, &params)) {
        sessions[n].context = params.context;
        sessions[n].mapping = params.mapping;
        sessions[n].sides[SVR_SERVER].pathway = node_pathway(&east, MPLS);
        svr_nat_add(router, &sessions[n++]);
        in6_addr_set_mapped_ipv4(&params.context.src, htonl(0x0a100000 + n));
    }
    CHECK(n > 55000);
    CHECK_EQ(svr_nat_choose(router, service, &params), SVR_DROP_no_nat_port);
    while (n) {
        svr_nat_remove(router, &sessions[--n]);
    }
    CHECK_EQ(svr_nat_choose(router, service, &params), SVR_OK);
    free(sessions);
    network_stop();
}

/* Prefix routes. */

TEST(prefix_route_selects_the_peer_at_its_next_hop_until_withdrawn)
{
    app.unrouted = true;
    start();
    node_set_route(&east, "10.9.0.0/24", west.waypoints[INET], true);

    /* The route chooses the peer, and not the pathway. */
    const struct nat_flow flow = open_flow(IPPROTO_TCP, CLIENT, 7, VIP);
    CHECK_EQ(sessions_on(MPLS), 1);
    check_survival(&flow, 1);

    node_set_route(&east, "10.9.0.0/24", west.waypoints[MPLS], true);
    CHECK(works(&flow) && !n_revoked());
    node_set_route(&east, "10.9.0.0/24", NULL, true);
    CHECK(!node_sessions(&east) && !node_sessions(&west));
    network_stop();
}

TEST(prefix_route_yields_to_names_and_if_static_to_gateways)
{
    app.unrouted = true;
    egress_node = &east;
    start();

    node_set_route(&east, "10.0.0.0/8", "203.0.113.126", true);
    const struct nat_flow local = open_flow(IPPROTO_UDP, CLIENT, 7, VIP);
    node_set_route(&east, "10.0.0.0/8", west.waypoints[MPLS], false);
    CHECK(works(&local));

    app.has_egress = true;
    reconfigure();
    node_set_route(&east, "10.0.0.0/8", west.waypoints[MPLS], true);
    CHECK(works(&local) && !n_revoked() && !node_sessions(&west));

    app.has_egress = false;
    reconfigure();
    CHECK_EQ(n_revoked(), 1);
    egress_node = &west;
    CHECK(works(&local));
    network_stop();
}

/* DNS at the egress. */

TEST(dns_egress_follows_the_name_and_sessions_stay)
{
    struct nat_flow flows[N_FLOWS];
    struct nat_flow later[N_FLOWS];

    set_host("app.example");
    node_dns(&west)->addresses =
        "10.0.2.1 10.0.2.2 127.0.0.1 224.0.0.1 fd00:2::1";
    start();
    open_flows(flows, 1000);
    CHECK(count_on(flows, "10.0.2.1") && count_on(flows, "10.0.2.2"));
    CHECK_EQ(count_on(flows, "10.0.2.1") + count_on(flows, "10.0.2.2"),
             N_FLOWS);
    CHECK_EQ(node_dns(&west)->n_queries, 2);

    node_dns(&west)->addresses = "10.0.2.3";
    network_advance(DNS_TTL * SECONDS);
    open_flows(later, 2000);
    CHECK_EQ(count_on(later, "10.0.2.3"), N_FLOWS);
    node_restart_svrd(&west);
    CHECK(all_work(flows, N_FLOWS) && !n_revoked());

    set_host("other.example");
    reconfigure();
    CHECK_EQ(n_revoked(), 2 * N_FLOWS);
    CHECK(!svr_names_find(west.router->names, "app.example"));
    network_stop();
}

TEST(dns_egress_chooses_the_same_server_after_any_loss)
{
    struct nat_flow flows[N_FLOWS];

    set_host("app.example");
    node_dns(&west)->addresses = POOL;
    start();
    open_flows(flows, 1000);
    node_dns(&west)->addresses = "10.0.2.3 10.0.2.1 10.0.2.2";
    check_survival(flows, N_FLOWS);
    network_stop();
}

TEST(dns_egress_holds_first_packets_while_the_name_is_new)
{
    start();
    *node_dns(&west) = (struct dns){"10.0.2.1", .silent = true};
    set_host("app.example");
    reconfigure();
    for (int i = 0; i < 3; i++) {
        send_to(VIP, 7);
    }
    CHECK(udp(&east, 1));
    network_advance(SVR_NAME_WAIT_MSEC / 4);
    CHECK_EQ(west.n_to_lan, 1);

    node_dns(&west)->silent = false;
    network_settle();
    CHECK_EQ(west.n_to_lan, 4);
    CHECK_EQ(node_count(&west, SVR_COUNT_name_waits), 3);
    CHECK_EQ(node_sessions(&west), 2);
    network_stop();
}

TEST(dns_egress_holds_only_so_much_for_so_long)
{
    start();
    *node_dns(&west) = (struct dns){"10.0.2.1", .silent = true};
    set_host("app.example");
    reconfigure();
    for (int i = 0; i < SVR_WAITING_MAX_PACKETS + 5; i++) {
        send_to(VIP, 7);
    }
    CHECK_EQ(node_count(&west, SVR_DROP_name_queue_full), 5);
    network_advance(SVR_NAME_WAIT_MSEC);
    CHECK(node_count(&west, SVR_DROP_unresolved) >= SVR_WAITING_MAX_PACKETS);
    CHECK(!west.router->waiting.n_bytes && !west.n_to_lan);
    check_refused(VIP, &west, SVR_DROP_unresolved);
    CHECK_EQ(node_dns(&west)->n_queries, 2);
    network_stop();
}

TEST(dns_addresses_outlast_a_failure_but_not_a_denial)
{
    set_host("app.example");
    node_dns(&west)->addresses = "10.0.2.1";
    start();

    const struct svr_name *name =
        svr_names_find(west.router->names, "app.example");
    CHECK(!svr_name_trouble(name));
    *node_dns(&west) = (struct dns){.fails = true};
    network_advance(2 * SECONDS * DNS_TTL);
    CHECK_STR(svr_name_trouble(name), "failed");
    const struct nat_flow flow = open_flow(IPPROTO_UDP, CLIENT, 7, VIP);

    node_dns(&west)->fails = false;
    WITHIN(3 * SECONDS, !name->n_addresses);
    check_refused(VIP, &west, SVR_DROP_unresolved);
    CHECK(works(&flow));

    node_dns(&west)->addresses = "fd00:2::1";
    WITHIN(6 * SECONDS, name->n_addresses);
    network_stop();
}

TEST(dns_name_keeps_only_so_many_addresses)
{
    app.domain = "app.example";
    start();

    const struct svr_name *name =
        svr_names_find(east.router->names, app.domain);
    struct ds s = DS_EMPTY_INITIALIZER;

    for (int round = 0; round < 8; round++) {
        ds_clear(&s);
        for (int i = 100; i; i--) {
            ds_put_format(&s, "10.8.%d.%d fd00:8::%d:%d ", round, i, round, i);
        }
        node_dns(&east)->addresses = ds_cstr(&s);
        network_advance(DNS_TTL * SECONDS);
        CHECK_EQ(name->n_addresses, 2 * SVR_NAME_ADDRESSES_MAX);
    }
    CHECK(is_addr(&name->addresses[0], "10.8.7.1"));
    CHECK_EQ(name->n_former, SVR_NAME_FORMER_MAX);
    network_stop();
    ds_destroy(&s);
}

/* Services by domain name. */

static void
set_dns(const char *addresses)
{
    node_dns(&east)->addresses = node_dns(&west)->addresses = addresses;
}

TEST(domain_covers_its_addresses_and_their_sessions_outlive_them)
{
    app.domain = "app.example";
    set_dns("10.8.0.1 10.8.0.2 fd00:8::1");
    start();

    const struct nat_flow flows[] = {
        open_flow(IPPROTO_TCP, CLIENT, 7, "10.8.0.1"),
        open_flow(IPPROTO_TCP, CLIENT, 7, "10.8.0.2"),
        open_flow(IPPROTO_TCP, "fd00:1::1", 7, "fd00:8::1"),
    };
    check_refused("10.8.0.3", &east, SVR_DROP_no_service);
    check_survival(flows, ARRAY_SIZE(flows));

    /* Clients may still have the old answer for a while. */
    set_dns("10.8.0.3");
    network_advance(2 * SECONDS * DNS_TTL);
    open_flow(IPPROTO_UDP, CLIENT, 7, "10.8.0.1");
    open_flow(IPPROTO_UDP, CLIENT, 7, "10.8.0.3");
    network_advance(SVR_NAME_LINGER_MSEC + SECONDS);
    check_refused("10.8.0.1", &east, SVR_DROP_no_service);

    node_restart_svrd(&east);
    node_restart_svrd(&west);
    CHECK(all_work(flows, ARRAY_SIZE(flows)) && !n_revoked());
    node_reboot(&east);
    WITHIN(10 * SECONDS, node_sessions(&east) == 5);

    /* East needs no help from west to end those that it was given back. */
    app.domain = "other.example";
    set_dns(NULL);
    node_configure(&east);
    network_settle();
    CHECK(!node_sessions(&east) && !node_sessions(&west));
    network_stop();
}

TEST(domain_is_checked_by_the_egress_unless_that_chooses_the_server)
{
    app.domain = "app.example";
    node_dns(&east)->addresses = "10.8.0.1";
    node_dns(&west)->addresses = "10.8.0.2";
    start();
    check_refused("10.8.0.1", &west, SVR_DROP_no_service);

    set_host(app.domain);
    reconfigure();

    const struct nat_flow flow = open_flow(IPPROTO_UDP, CLIENT, 7, "10.8.0.1");
    check_seen(&flow, "udp 10.0.1.1:7 > 10.8.0.2:80");
    reconfigure();
    CHECK(works(&flow) && !n_revoked());

    app.denies = true;
    node_configure(&west);
    network_settle();
    check_refused("10.8.0.1", &west, SVR_DROP_denied);
    network_stop();
}

TEST(domain_that_denies_beats_a_prefix_even_before_it_resolves)
{
    start();
    *node_dns(&east) = (struct dns){"10.0.2.1", .silent = true};
    app = (struct app){.domain = "app.example", .denies = true};
    reconfigure();
    east.n_to_wan = 0;
    send_to("10.0.2.1", 7);
    send_to("10.0.2.2", 7);
    CHECK_EQ(east.n_to_wan, 0);

    node_dns(&east)->silent = false;
    network_settle();
    CHECK_EQ(node_count(&east, SVR_DROP_denied), 1);
    CHECK_EQ(west.n_to_lan, 1);

    node_dns(&east)->addresses = "10.0.2.2";
    WITHIN((DNS_TTL + 1) * SECONDS, !node_sessions(&east));
    CHECK_EQ(n_revoked(), 1);
    network_stop();
}
