/* SPDX-License-Identifier: Apache-2.0 */

/* Sessions that follow prefix routes and DNS.  See app.h and lookups.h. */

#include <config.h>

#include "openvswitch/dynamic-string.h"
#include "svrd/policy/names.h"
#include "tests/unit/app.h"
#include "tests/unit/harness.h"
#include "tests/unit/lookups.h"
#include "tests/unit/traffic.h"

/* Prefix routes. */

TEST(prefix_route_selects_the_peer_at_its_next_hop_until_withdrawn)
{
    app.unrouted = true;
    app_start();
    node_set_route(&east, "10.9.0.0/24", west.waypoints[INET], true);

    /* The route chooses the peer, and not the pathway. */
    const struct nat_flow flow = open_flow(IPPROTO_TCP, CLIENT, 7, VIP);
    CHECK_EQ(sessions_on(MPLS), 1);
    check_survival(&flow, 1);

    node_set_route(&east, "10.9.0.0/24", west.waypoints[MPLS], true);
    CHECK(flow_works(&flow) && !n_revoked());
    node_set_route(&east, "10.9.0.0/24", NULL, true);
    CHECK(!node_sessions(&east) && !node_sessions(&west));
    network_stop();
}

TEST(prefix_route_yields_to_names_and_if_static_to_gateways)
{
    app.unrouted = true;
    egress_node = &east;
    app_start();

    node_set_route(&east, "10.0.0.0/8", "203.0.113.126", true);
    const struct nat_flow local = open_flow(IPPROTO_UDP, CLIENT, 7, VIP);
    node_set_route(&east, "10.0.0.0/8", west.waypoints[MPLS], false);
    CHECK(flow_works(&local));

    app.has_egress = true;
    app_reconfigure();
    node_set_route(&east, "10.0.0.0/8", west.waypoints[MPLS], true);
    CHECK(flow_works(&local) && !n_revoked() && !node_sessions(&west));

    app.has_egress = false;
    app_reconfigure();
    CHECK_EQ(n_revoked(), 1);
    egress_node = &west;
    CHECK(flow_works(&local));
    network_stop();
}

/* DNS at the egress. */

TEST(dns_egress_follows_the_name_and_sessions_stay)
{
    struct nat_flow flows[N_FLOWS];
    struct nat_flow later[N_FLOWS];

    app_set_host("app.example");
    node_dns(&west)->addresses =
        "10.0.2.1 10.0.2.2 127.0.0.1 224.0.0.1 fd00:2::1";
    app_start();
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
    CHECK(flows_work(flows, N_FLOWS) && !n_revoked());

    app_set_host("other.example");
    app_reconfigure();
    CHECK_EQ(n_revoked(), 2 * N_FLOWS);
    CHECK(!svr_names_find(west.router->names, "app.example"));
    network_stop();
}

TEST(dns_egress_chooses_the_same_server_after_any_loss)
{
    struct nat_flow flows[N_FLOWS];

    app_set_host("app.example");
    node_dns(&west)->addresses = POOL;
    app_start();
    open_flows(flows, 1000);
    node_dns(&west)->addresses = "10.0.2.3 10.0.2.1 10.0.2.2";
    check_survival(flows, N_FLOWS);
    network_stop();
}

TEST(dns_egress_holds_first_packets_while_the_name_is_new)
{
    app_start();
    *node_dns(&west) = (struct dns){"10.0.2.1", .silent = true};
    app_set_host("app.example");
    app_reconfigure();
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
    app_start();
    *node_dns(&west) = (struct dns){"10.0.2.1", .silent = true};
    app_set_host("app.example");
    app_reconfigure();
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
    app_set_host("app.example");
    node_dns(&west)->addresses = "10.0.2.1";
    app_start();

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
    CHECK(flow_works(&flow));

    node_dns(&west)->addresses = "fd00:2::1";
    WITHIN(6 * SECONDS, name->n_addresses);
    network_stop();
}

TEST(dns_name_keeps_only_so_many_addresses)
{
    app.domain = "app.example";
    app_start();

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
    app_start();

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
    CHECK(flows_work(flows, ARRAY_SIZE(flows)) && !n_revoked());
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
    app_start();
    check_refused("10.8.0.1", &west, SVR_DROP_no_service);

    app_set_host(app.domain);
    app_reconfigure();

    const struct nat_flow flow = open_flow(IPPROTO_UDP, CLIENT, 7, "10.8.0.1");
    check_seen(&flow, "udp 10.0.1.1:7 > 10.8.0.2:80");
    app_reconfigure();
    CHECK(flow_works(&flow) && !n_revoked());

    app.denies = true;
    node_configure(&west);
    network_settle();
    check_refused("10.8.0.1", &west, SVR_DROP_denied);
    network_stop();
}

TEST(domain_that_denies_beats_a_prefix_even_before_it_resolves)
{
    app_start();
    *node_dns(&east) = (struct dns){"10.0.2.1", .silent = true};
    app = (struct app){.domain = "app.example", .denies = true};
    app_reconfigure();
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
