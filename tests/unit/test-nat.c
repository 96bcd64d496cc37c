/* SPDX-License-Identifier: Apache-2.0 */

/* Destination and source NAT.  See app.h. */

#include <config.h>

#include "svrd/policy/nat.h"
#include "tests/unit/app.h"
#include "tests/unit/harness.h"

/* Destination NAT. */

TEST(nat_pool_shares_flows_and_each_keeps_its_server)
{
    struct nat_flow flows[N_FLOWS];

    app_set_pool(POOL);
    app.egress.port = 8080;
    app_start();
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

    app_set_pool(POOL);
    app_start();
    open_flows(flows, 1000);

    app_set_pool("10.0.2.4 10.0.2.2 10.0.2.1");
    app_reconfigure();
    CHECK_EQ(n_revoked(), count_on(flows, "10.0.2.3"));
    CHECK_EQ(node_sessions(&east), N_FLOWS - n_revoked());
    for (size_t i = 0; i < N_FLOWS; i++) {
        CHECK(flow_works(&flows[i])
              != is_addr(&flows[i].seen.dst, "10.0.2.3"));
    }

    app.egress.port = 81;
    app_reconfigure();
    CHECK(!node_sessions(&east) && !node_sessions(&west));

    open_flows(flows, 2000);
    app.has_egress = false;
    app_reconfigure();
    CHECK(!node_sessions(&east) && !node_sessions(&west));
    network_stop();
}

TEST(nat_flow_that_a_forgetful_ingress_opens_again_keeps_its_server)
{
    struct nat_flow flows[N_FLOWS];

    /* Without BFD, west does not learn of the reboot. */
    app_set_pool("10.0.2.9");
    network_start();
    east.add_policy = west.add_policy = app_add_policy;
    app_reconfigure();
    open_flows(flows, 1000);
    app_set_pool("10.0.2.9 " POOL);
    app_reconfigure();
    node_reboot(&east);
    CHECK(flows_work(flows, N_FLOWS));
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
    app_set_pool("192.0.2.1 fd00:2::1 10.0.2.254");
    app_start();
    check_refused(VIP, &west, SVR_DROP_no_server);

    app_set_pool("192.0.2.1 fd00:2::1 10.0.2.254 10.0.2.1");
    app_reconfigure();
    open_flows(flows, 1000);
    CHECK_EQ(count_on(flows, "10.0.2.1"), N_FLOWS);
    network_stop();
}

TEST(nat_keeps_apart_flows_that_differ_only_in_what_it_replaces)
{
    app_set_pool("10.0.2.1");
    app_start();

    const struct nat_flow flows[] = {
        open_flow(IPPROTO_UDP, CLIENT, 7, VIP),
        open_flow(IPPROTO_UDP, CLIENT, 7, "10.9.0.2"),
        open_flow(IPPROTO_ICMP, CLIENT, 7, VIP),
        open_flow(IPPROTO_ICMP, CLIENT, 7, "10.9.0.2"),
    };

    /* This one is not translated, so it cannot give way. */
    send_to("10.0.2.1", 7);
    CHECK_EQ(node_count(&west, SVR_DROP_tuple_conflict), 1);
    CHECK(flows_work(flows, ARRAY_SIZE(flows)));
    network_stop();
}

TEST(nat_works_between_two_lans_of_one_router)
{
    app_set_pool("10.0.3.1");
    app.egress.port = 8080;
    app.source_nat = "192.0.2.1/32";
    app.unrouted = true;
    egress_node = &east;
    app_start();

    const struct nat_flow flows[] = {
        open_flow(IPPROTO_TCP, CLIENT, 7, VIP),
        open_flow(IPPROTO_TCP, "10.0.1.2", 7, VIP),
    };
    check_seen(&flows[0], "tcp 192.0.2.1:7 > 10.0.3.1:8080");
    node_restart_svrd(&east);
    CHECK(flows_work(flows, 2));
    CHECK_EQ(n_revoked() + node_count(&west, SVR_COUNT_sessions_opened), 0);

    app.source_nat = NULL;
    app_reconfigure();
    CHECK_EQ(n_revoked(), 2);
    network_stop();
}

TEST(nat_joins_an_ipv4_client_to_an_ipv6_server)
{
    app_set_pool("fd00:2::1");
    app.egress.source6 = prefix("64:ff9b::/96");
    app_start();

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
    app_set_pool("10.0.2.1");
    app.egress.source4 = prefix("192.0.2.1/32");
    app_start();

    const struct nat_flow flows[] = {
        open_flow(IPPROTO_TCP, "fd00:1::1", 7, "fd00:9::1"),
        open_flow(IPPROTO_TCP, "fd00:1::2", 7, "fd00:9::1"),
        open_flow(IPPROTO_ICMPV6, "fd00:1::1", 7, "fd00:9::1"),
        open_flow(IPPROTO_ICMPV6, "fd00:1::2", 7, "fd00:9::1"),
    };
    check_seen(&flows[0], "tcp 192.0.2.1:7 > 10.0.2.1:80");

    app_set_pool(POOL " fd00:2::1");
    app_reconfigure();
    CHECK(flows_work(flows, ARRAY_SIZE(flows)));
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
    app_start();
    for (size_t i = 0; i < ARRAY_SIZE(flows); i++) {
        flows[i] = open_flow(protos[i / 3], clients[i % 3], 7, VIP);
        CHECK(is_addr(&flows[i].seen.src, "203.0.113.1"));
        CHECK((ntohs(flows[i].seen.src_port) == 7) == !(i % 3));
    }
    CHECK(flows_work(flows, ARRAY_SIZE(flows)));

    /* Once the echoes are over. */
    network_advance(15 * SECONDS);
    check_survival(&flows[3], 6);

    app.source_nat = "192.0.2.1/32";
    app_reconfigure();
    CHECK(!node_sessions(&east) && !node_sessions(&west));
    network_stop();
}

TEST(source_nat_port_that_the_egress_chose_outlasts_the_egress)
{
    app.source_nat = "192.0.2.1/32";
    app_set_pool("10.0.2.1");
    app_start();

    /* Only west can see that these collide. */
    const struct nat_flow first = open_flow(IPPROTO_UDP, CLIENT, 7, VIP);
    const struct nat_flow second =
        open_flow(IPPROTO_UDP, CLIENT, 7, "10.9.0.2");

    CHECK(first.seen.src_port != second.seen.src_port);
    WITHIN_BY(200 * SECONDS, node_sessions(&west) == 1,
              (network_advance(4 * SECONDS), CHECK(flow_works(&second))));
    check_survival(&second, 1);
    network_stop();
}

TEST(source_nat_leaves_ipv6_alone_and_is_not_restored_once_changed)
{
    app.source_nat = "192.0.2.1/32";
    app_start();

    const struct nat_flow flow =
        open_flow(IPPROTO_UDP, "fd00:1::1", 7, "fd00:9::1");
    check_seen(&flow, "udp [fd00:1::1]:7 > [fd00:9::1]:80");
    open_flow(IPPROTO_UDP, CLIENT, 7, VIP);

    app.source_nat = "192.0.2.2/32";
    node_reboot(&east);
    network_await_peering();
    CHECK_EQ(node_count(&east, SVR_DROP_policy_mismatch), 1);
    CHECK(node_sessions(&east) == 1 && node_sessions(&west) == 1);
    CHECK(flow_works(&flow));
    network_stop();
}

TEST(source_nat_runs_out_of_ports_only_near_the_end)
{
    struct svr_session_params params = {
        .tenant = "staff", .service = "app", .policy = "p"};
    size_t n = 0;

    app.source_nat = "192.0.2.1/32";
    app_start();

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
