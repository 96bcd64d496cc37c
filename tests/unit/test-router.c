/* SPDX-License-Identifier: Apache-2.0 */

/* The life of sessions between two routers.  See network.h. */

#include <config.h>

#include "svrd/peers/port-pool.h"
#include "tests/unit/harness.h"
#include "tests/unit/traffic.h"

static bool
large(struct node *from)
{
    static const uint8_t payload[1400] = {1};

    return arrives(from,
                   (struct frame){request(IPPROTO_UDP, 1), .payload = payload,
                                  .payload_len = sizeof payload});
}

/* The ingress forgets after 'seconds', and the egress a little later. */
static void
check_expiry(int64_t seconds)
{
    network_advance(seconds * SECONDS - 100);
    CHECK(node_sessions(&east) && node_sessions(&west));
    network_advance(1200);
    CHECK(!node_sessions(&east) && node_sessions(&west));
    network_advance(3 * SECONDS);
    CHECK(!node_sessions(&west));
}

TEST(tcp_needs_metadata_once_each_way_and_then_no_svrd)
{
    network_start();
    open_tcp();
    for (int i = 0; i < 5; i++) {
        CHECK(tcp(&west, TCP_ACK) && tcp(&east, TCP_ACK));
    }
    CHECK_EQ(east.n_with_metadata, 1);
    CHECK_EQ(west.n_with_metadata, 1);
    CHECK_EQ(node_count(&east, SVR_COUNT_upcalls), 2);
    CHECK_EQ(node_count(&west, SVR_COUNT_upcalls), 1);
    check_expiry(1900);
    network_stop();
}

TEST(each_state_has_its_timeout)
{
    network_start();
    CHECK(tcp(&east, TCP_SYN));
    check_expiry(10);

    open_tcp();
    CHECK(tcp(&east, TCP_FIN | TCP_ACK));
    network_advance(100 * SECONDS);
    CHECK(tcp(&west, TCP_FIN | TCP_ACK) && tcp(&east, TCP_ACK));
    check_expiry(10);

    open_tcp();
    CHECK(tcp(&west, TCP_RST));
    check_expiry(10);

    CHECK(udp(&east, 1));
    network_advance(170 * SECONDS);
    CHECK(udp(&west, 1));
    check_expiry(180);

    CHECK(arrives(&east, (struct frame){.tuple = request(IPPROTO_ICMP, 7)}));
    CHECK(arrives(&west, (struct frame){.tuple = request(IPPROTO_ICMP, 7)}));
    check_expiry(10);
    network_stop();
}

TEST(a_reset_that_its_sender_belies_does_not_close)
{
    network_start();
    open_tcp();
    CHECK(tcp(&east, TCP_RST) && tcp(&east, TCP_ACK));
    network_advance(60 * SECONDS);
    CHECK(tcp(&west, TCP_ACK));
    network_stop();
}

TEST(a_syn_after_close_opens_a_new_session)
{
    network_start();
    open_tcp();
    CHECK(tcp(&west, TCP_RST));
    CHECK(!tcp(&west, TCP_SYN));
    CHECK_EQ(node_count(&west, SVR_DROP_denied), 1);
    open_tcp();
    CHECK_EQ(node_count(&east, SVR_COUNT_sessions_opened), 2);
    CHECK(node_sessions(&east) == 1 && node_sessions(&west) == 1);
    network_stop();
}

TEST(metadata_repeats_until_it_gets_through)
{
    network_start();
    east.wan_loses = true;
    CHECK(!udp(&east, 1));
    east.wan_loses = false;
    west.wan_loses = true;
    for (int i = 0; i < 20; i++) {
        CHECK(udp(&east, 1) && !udp(&west, 1));
    }
    CHECK_EQ(east.n_with_metadata, 21);
    west.wan_loses = false;
    CHECK(udp(&west, 1) && udp(&east, 1) && udp(&west, 1));
    CHECK_EQ(east.n_with_metadata, 21);
    CHECK_EQ(node_count(&west, SVR_COUNT_sessions_opened), 1);
    network_stop();
}

TEST(one_way_flows_shed_their_metadata_in_either_direction)
{
    network_start();
    for (int i = 0; i < 50; i++) {
        CHECK(udp(&east, 1));
    }
    CHECK_EQ(east.n_with_metadata, 8);
    CHECK(udp(&west, 1));

    west.n_with_metadata = 0;
    CHECK(udp(&east, 2));
    for (int i = 0; i < 50; i++) {
        CHECK(udp(&west, 2));
    }
    CHECK_EQ(west.n_with_metadata, 8);
    network_stop();
}

TEST(a_packet_with_no_room_for_metadata_waits_for_the_handshake)
{
    network_start();
    CHECK(large(&east) && large(&west));
    CHECK(large(&east) && large(&west));
    network_advance(200 * SECONDS);

    west.wan_loses = true;
    CHECK(!large(&east));
    network_advance(1 * SECONDS);
    west.wan_loses = false;
    network_advance(1 * SECONDS);
    CHECK_EQ(west.n_to_lan, 3);
    network_advance(200 * SECONDS);

    east.wan_loses = true;
    CHECK(!large(&east));
    network_advance(4 * SECONDS);
    CHECK_EQ(node_count(&east, SVR_DROP_handshake_timeout), 1);
    network_stop();
}

TEST(first_packets_wait_for_arp_in_order_and_within_limits)
{
    network_start();
    west.arp_fails = true;
    for (uint16_t i = 0; i < 520; i++) {
        CHECK(!arrives(&east,
                       (struct frame){request(IPPROTO_UDP, 1), .payload = &i,
                                      .payload_len = sizeof i}));
    }
    CHECK_EQ(node_count(&west, SVR_DROP_hold_queue_full), 8);
    west.arp_fails = false;
    network_advance(1100);
    CHECK_EQ(west.n_to_lan, 512);
    for (uint16_t i = 0; i < 512; i++) {
        CHECK(frame_payload_is(west.to_lan[i], &i, sizeof i));
    }
    network_stop();
}

TEST(a_silent_next_hop_frees_what_waited)
{
    network_start();
    west.arp_fails = true;
    CHECK(!udp(&east, 1) && !udp(&east, 1));
    network_advance(4 * SECONDS);
    CHECK_EQ(node_count(&west, SVR_DROP_no_next_hop), 2);
    CHECK(!node_sessions(&west) && !west.router->holds.n_bytes);
    west.arp_fails = false;
    open_udp(1);
    network_stop();
}

TEST(a_used_port_pair_rests_for_the_guard_time)
{
    network_start();
    east.pathway.ports = (struct svr_port_range){8000, 8001};
    node_configure(&east);
    CHECK(tcp(&east, TCP_SYN));
    CHECK(!udp(&east, 1));
    network_advance(10 * SECONDS + SVR_PORT_GUARD_MSEC - SECONDS);
    CHECK(!node_sessions(&east) && !udp(&east, 1));
    CHECK_EQ(node_count(&east, SVR_DROP_no_ports), 2);
    network_advance(2 * SECONDS);
    open_udp(1);
    network_stop();
}

TEST(the_egress_applies_its_own_policy)
{
    network_start();
    west.permits_clients = false;
    node_configure(&west);
    CHECK(!udp(&east, 1));
    CHECK_EQ(node_count(&west, SVR_DROP_denied), 1);

    west.permits_clients = true;
    node_configure(&west);
    east.protection.cipher = SVR_CIPHER_NONE;
    node_configure(&east);
    CHECK(!udp(&east, 2));
    CHECK_EQ(node_count(&west, SVR_DROP_policy_mismatch), 1);
    CHECK(!node_sessions(&west) && !west.n_to_wan);
    network_stop();
}

TEST(a_change_of_policy_reaches_sessions_at_both_routers)
{
    network_start();
    open_udp(1);
    node_configure(&west);
    network_settle();
    CHECK(udp(&west, 1));

    west.permits_clients = false;
    node_configure(&west);
    network_settle();
    CHECK(!node_sessions(&east) && !node_sessions(&west));
    CHECK(!udp(&east, 1) && !udp(&west, 1));

    west.permits_clients = true;
    east.peering.suite.hmac = west.peering.suite.hmac = SVR_HMAC_SHA1;
    node_configure(&east);
    node_configure(&west);
    network_settle();
    open_udp(1);
    network_stop();
}

TEST(a_client_may_change_port_but_not_tenant)
{
    struct frame f = {request(IPPROTO_UDP, 1), TEXT("x")};

    network_start();
    open_udp(1);
    f.origin = LAN_PORT + 1;
    CHECK(arrives(&east, f));
    f.origin = LAN_PORT + 2;
    CHECK(!arrives(&east, f));
    CHECK_EQ(node_count(&east, SVR_DROP_wrong_tenant), 1);
    CHECK_EQ(node_count(&east, SVR_COUNT_sessions_opened), 1);
    network_stop();
}

TEST(routers_that_open_one_flow_at_once_agree_on_a_session)
{
    network_start();
    east.permits_servers = west.permits_servers = true;
    node_configure(&east);
    node_configure(&west);
    for (uint16_t port = 1; port <= 16; port++) {
        east.wan_holds = west.wan_holds = true;
        CHECK(!udp(&east, port) && !udp(&west, port));
        east.wan_holds = west.wan_holds = false;
        network_settle();
        CHECK(udp(&east, port) && udp(&west, port));
    }
    CHECK(node_sessions(&east) == 16 && node_sessions(&west) == 16);
    network_stop();
}

TEST(stale_and_reflected_packets_are_refused)
{
    network_start();
    CHECK(udp(&east, 1));

    struct dp_packet *first = dp_packet_clone(east.last_to_wan);
    struct frame reflected = frame_read(first);

    reflected.tuple = svr_tuple_reverse(&reflected.tuple);
    reflected.tuple.zone = 0;
    node_from_wan(&east, frame_build(&reflected));
    CHECK_EQ(node_count(&east, SVR_DROP_bad_signature), 1);

    network_advance(4 * SECONDS);
    node_from_wan(&west, first);
    CHECK_EQ(node_count(&west, SVR_DROP_bad_signature), 1);
    CHECK_EQ(west.n_to_lan, 1);

    east.clock_skew = 2;
    CHECK(udp(&east, 1) && udp(&west, 1));
    east.clock_skew = 4;
    CHECK(!udp(&east, 1) && !udp(&west, 1));
    network_stop();
}

TEST(sessions_are_limited)
{
    network_start();
    east.router->max_sessions = 3;
    west.router->max_sessions = 2;
    CHECK(udp(&east, 1) && udp(&east, 2) && !udp(&east, 3) && !udp(&east, 4));
    CHECK_EQ(node_count(&east, SVR_DROP_session_limit), 1);
    CHECK_EQ(node_count(&west, SVR_DROP_session_limit), 1);
    network_stop();
}

TEST(sessions_return_to_a_restarted_datapath)
{
    network_start();
    open_tcp();
    open_udp(1);
    network_advance(2 * SECONDS);
    node_restart_datapath(&east);
    node_restart_datapath(&west);
    network_advance(60 * SECONDS);
    CHECK(tcp(&west, TCP_ACK) && tcp(&east, TCP_ACK) && udp(&west, 1));
    CHECK_EQ(node_count(&east, SVR_COUNT_upcalls), 0);
    network_stop();
}

TEST(a_new_svrd_takes_its_sessions_back)
{
    network_start();
    east.pathway.ports = (struct svr_port_range){8000, 8003};
    node_configure(&east);
    open_tcp();
    open_udp(1);
    CHECK(udp(&east, 2));
    for (int i = 0; i < 2; i++) {
        node_restart_svrd(&east);
        node_restart_svrd(&west);
        CHECK_EQ(node_count(&east, SVR_COUNT_sessions_adopted), 3);
        CHECK_EQ(node_count(&west, SVR_COUNT_sessions_adopted), 3);
    }

    /* They have their state, their ports and, for a new datapath, their keys.
     */
    network_advance(60 * SECONDS);
    CHECK(tcp(&west, TCP_ACK) && udp(&west, 1) && udp(&west, 2));
    CHECK(udp(&east, 3) && !udp(&east, 4));
    CHECK_EQ(node_count(&east, SVR_DROP_no_ports), 1);
    node_restart_datapath(&east);
    CHECK(udp(&west, 1) && udp(&east, 1) && udp(&east, 2));
    CHECK_EQ(node_count(&west, SVR_COUNT_sessions_opened), 1);
    network_stop();
}

TEST(a_new_svrd_ends_the_sessions_that_it_would_not_allow)
{
    network_start();
    open_udp(1);
    west.permits_clients = false;
    node_restart_svrd(&west);
    CHECK(!node_sessions(&west) && !udp(&west, 1));

    west.permits_clients = true;
    node_configure(&west);
    open_udp(2);
    east.pathway.ports = (struct svr_port_range){8000, 8003};
    node_restart_svrd(&east);
    CHECK(!node_sessions(&east) && !udp(&west, 2));
    open_udp(2);
    network_stop();
}

TEST(only_a_silent_peer_gets_health_checks)
{
    network_start();
    open_udp(1);
    for (int i = 0; i < 30; i++) {
        CHECK(udp(&east, 1) && udp(&west, 1));
        network_advance(i < 20 ? SECONDS : 20 * SECONDS);
    }
    CHECK_EQ(node_count(&east, SVR_COUNT_control_sent), 0);

    CHECK(udp(&west, 1));
    for (int i = 0; i < 22; i++) {
        CHECK(udp(&east, 1));
        network_advance(SECONDS);
    }
    CHECK_EQ(node_count(&east, SVR_COUNT_control_sent), 4);
    CHECK_EQ(node_count(&east, SVR_COUNT_control_received), 4);
    check_expiry(179);
    network_stop();
}

TEST(an_egress_that_lost_its_state_gets_it_back)
{
    network_start();
    open_tcp();
    network_advance(SECONDS);
    node_reboot(&west);
    for (int i = 0; i < SVR_TCP_SILENT_SWEEPS; i++) {
        CHECK(!tcp(&east, TCP_ACK));
        network_advance(SECONDS);
    }
    CHECK(arrives(&east, (struct frame){request(IPPROTO_TCP, 1),
                                        .tcp_flags = TCP_ACK, TEXT("up")}));
    CHECK(arrives(&west, (struct frame){request(IPPROTO_TCP, 1),
                                        .tcp_flags = TCP_ACK, TEXT("down")}));
    CHECK_EQ(node_count(&east, SVR_COUNT_sessions_opened), 1);
    network_stop();
}

/* The new egress session has a new key, and the packet that says so is lost.
 */
TEST(a_health_check_mends_a_stale_payload_key)
{
    network_start();
    CHECK(udp(&east, 1));

    struct dp_packet *duplicate = dp_packet_clone(east.last_to_wan);

    CHECK(udp(&west, 1));
    node_reboot(&west);
    node_from_wan(&west, duplicate);
    west.wan_loses = true;
    CHECK(!udp(&west, 1));
    west.wan_loses = false;
    for (int i = 0; i <= 5; i++) {
        CHECK(udp(&east, 1) && !udp(&west, 1));
        network_advance(SECONDS);
    }
    CHECK(udp(&west, 1));
    network_stop();
}

TEST(an_ingress_that_lost_its_state_starts_over_with_its_client)
{
    network_start();
    open_tcp();
    open_udp(1);
    node_reboot(&east);
    CHECK(tcp(&east, TCP_ACK) && tcp(&west, TCP_ACK));
    CHECK_EQ(node_sessions(&west), 2);
    for (int i = 0; i <= 5; i++) {
        CHECK(!udp(&west, 1));
        network_advance(SECONDS);
    }
    CHECK_EQ(node_sessions(&west), 1);
    open_udp(1);
    network_stop();
}
