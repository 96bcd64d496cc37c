/* SPDX-License-Identifier: Apache-2.0 */

/* Choosing, measuring and leaving pathways, NATs, and lost state.  See
 * network.h. */

#include <config.h>

#include <math.h>

#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "tests/unit/harness.h"
#include "tests/unit/traffic.h"

#define DETECTION_MSEC 900
#define NAT "203.0.113.100"

static uint64_t
n_moves(void)
{
    return node_count(&east, SVR_COUNT_sessions_moved);
}

/* Sessions 1 to 4 are busy TCP, one way each way, and idle. */
static void
start_mix(struct stream s[4])
{
    open_tcp();
    for (uint16_t port = 2; port <= 4; port++) {
        open_udp(port);
    }
    stream_start(&s[0], &east, IPPROTO_TCP, 1);
    stream_start(&s[1], &west, IPPROTO_TCP, 1);
    stream_start(&s[2], &east, IPPROTO_UDP, 2);
    stream_start(&s[3], &west, IPPROTO_UDP, 3);
}

static void
end_mix(const struct stream s[4], int64_t max_gap)
{
    for (size_t i = 0; i < 4; i++) {
        CHECK(stream_flows(&s[i]));
        CHECK_EQ(MAX(s[i].longest_gap, max_gap), max_gap);
    }
    streams_stop();
    CHECK(udp(&west, 4) && udp(&east, 4));
    CHECK_EQ(node_sessions(&east), 4);
}

/* BFD runs out on one pathway before the other, at about these times. */
TEST(a_restart_of_svrd_moves_nothing_however_long_it_takes)
{
    network_prepare();
    network_launch_and_peer();
    open_udp(1);
    for (int msec = 550; msec < 1000; msec += 5) {
        west.paused = true;
        network_advance(msec);
        west.paused = false;
        node_restart_svrd(&west);
        network_advance(3 * SECONDS);
        CHECK(udp(&east, 1) && udp(&west, 1));
        CHECK_EQ(n_moves(), 0);
    }
    network_stop();
}

TEST(all_kinds_of_session_leave_a_dead_pathway_and_return_if_configured)
{
    for (int back = 0; back < 2; back++) {
        struct stream s[4];

        network_prepare();
        east.limits.move_back = back;
        network_launch_and_peer();
        start_mix(s);
        links[MPLS].down = true;
        streams_run(2 * SECONDS);
        CHECK(sessions_on(INET) == 4 && node_says(&east, MPLS, "timed out"));

        const uint32_t n_lost = s[1].n_sent - s[1].n_received;

        links[MPLS] = (struct link){.delay = 50};
        links[INET].delay = 100;
        streams_run(9 * SECONDS);
        CHECK(node_is_up(&east, MPLS) && sessions_on(INET) == 4);
        streams_run(4 * SECONDS);
        CHECK_EQ(sessions_on(MPLS), back ? 4 : 0);
        links[MPLS].delay = links[INET].delay = 0;
        streams_run(6 * SECONDS);
        CHECK_EQ(s[1].n_sent - s[1].n_received, n_lost);
        for (size_t shard = 0; shard < SVR_N_SHARDS; shard++) {
            CHECK(hmap_is_empty(&east.router->sessions.aliases[shard]));
            CHECK(hmap_is_empty(&west.router->sessions.aliases[shard]));
        }
        end_mix(s, DETECTION_MSEC + 2 * STREAM_MSEC);
        open_udp(5);
        CHECK_EQ(sessions_on(MPLS), back ? 5 : 1);
        network_stop();
    }
}

TEST(sessions_in_use_move_before_idle_ones)
{
    struct stream up;
    struct stream down;

    network_prepare();
    network_launch_and_peer();
    for (uint16_t port = 1; port <= 3000; port++) {
        open_udp(port);
        dp_packet_delete(east.to_lan[--east.n_to_lan]);
        while (west.n_to_lan) {
            dp_packet_delete(west.to_lan[--west.n_to_lan]);
        }
    }
    stream_start(&up, &east, IPPROTO_UDP, 3000);
    stream_start(&down, &west, IPPROTO_UDP, 2999);
    links[INET].delay = 40;
    links[MPLS].down = true;
    streams_run(1300);
    CHECK(n_moves() < 2000 && stream_flows(&up) && stream_flows(&down));
    streams_run(2 * SECONDS);
    CHECK(sessions_on(INET) == 3000 && n_moves() == 3000);
    network_stop();
}

TEST(moves_complete_under_heavy_loss_and_reordering)
{
    struct stream s[4];

    network_prepare();
    east.limits.move_back = true;
    east.pathway.hold_down_msec = west.pathway.hold_down_msec = 0;
    network_launch_and_peer();
    start_mix(s);
    for (int i = 0; i < 12; i++) {
        links[MPLS] = links[INET] =
            (struct link){.data_loss = 30, .jitter = 200};
        links[MPLS].down = i % 2;
        streams_run(1000 + 300 * i);
    }
    links[MPLS] = links[INET] = (struct link){.down = false};
    streams_run(10 * SECONDS);
    CHECK(sessions_on(MPLS) == 4 && n_moves() > 20);
    end_mix(s, 10 * SECONDS);
    network_stop();
}

TEST(a_flapping_pathway_is_held_down)
{
    struct stream s[4];

    network_prepare();
    east.limits.move_back = true;
    network_launch_and_peer();
    start_mix(s);
    for (int i = 0; i < 15; i++) {
        links[MPLS].down = !(i % 2);
        streams_run(2 * SECONDS);
    }
    CHECK_EQ(n_moves(), 4);
    end_mix(s, DETECTION_MSEC + 2 * STREAM_MSEC);
    network_stop();
}

TEST(an_absent_svrd_costs_no_packet_and_no_move)
{
    for (int i = 0; i < 8; i++) {
        struct node *node = i % 2 ? &east : &west;
        struct stream s[4];

        network_prepare();
        network_launch_and_peer();
        start_mix(s);
        network_advance(1);
        node->paused = true;
        streams_run(i < 2 ? 30 * SECONDS : 2 * SECONDS + 70 * i);
        node->paused = false;
        if (i < 6) {
            node_restart_svrd(node);
        }
        streams_run(5 * SECONDS);
        CHECK_EQ(sessions_on(MPLS), 4);
        end_mix(s, i < 6 ? STREAM_MSEC : 2 * STREAM_MSEC);
        network_stop();
    }
}

TEST(equal_pathways_share_the_load)
{
    network_prepare();
    east.equal_costs = true;
    network_launch_and_peer();
    for (uint16_t port = 1; port <= 10; port++) {
        open_udp(port);
    }
    CHECK(sessions_on(MPLS) == 5 && sessions_on(INET) == 5);
    network_stop();
}

TEST(a_missed_limit_moves_a_session_from_either_end)
{
    const struct link faults[] = {
        {.delay = 80}, {.jitter = 100}, {.data_loss = 20}};

    for (size_t i = 0; i < 2 * ARRAY_SIZE(faults); i++) {
        struct node *node = i % 2 ? &east : &west;
        struct stream s;

        network_prepare();
        node->limits.max = (struct svr_figures){i < 2 ? 50 : SVR_NO_LIMIT,
                                                i < 4 ? 15 : SVR_NO_LIMIT, 5};
        east.limits.move_back = true;
        network_launch_and_peer();
        open_udp(1);
        stream_start(&s, node, IPPROTO_UDP, 1);
        s.extra = 3;
        streams_run(4 * SECONDS);
        CHECK(node_pathway(node, MPLS)->quality.is_inline && !n_moves());

        links[MPLS] = faults[i / 2];
        WITHIN_BY(15 * SECONDS, n_moves(), streams_run(STREAM_MSEC));
        streams_run(3 * SECONDS);
        CHECK(sessions_on(INET) == 1 && n_moves() == 1);
        streams_stop();
        network_stop();
    }
}

TEST(figures_and_mtu_are_measured_in_each_direction)
{
    const struct svr_figures *figures;
    struct stream s;

    network_prepare();
    links[MPLS] = (struct link){.delay = 40, .mtu = {1400, 1281}};
    east.n_pathways = west.n_pathways = 1;
    network_launch_and_peer();
    network_advance(8 * SECONDS);
    figures = &node_pathway(&east, MPLS)->quality.figures;
    CHECK(fabs(figures->latency - 40) < 1 && figures->jitter < 1
          && !figures->loss);
    CHECK_EQ(node_pathway(&east, MPLS)->hop->installed.mtu, 1400);
    CHECK_EQ(node_pathway(&west, MPLS)->hop->installed.mtu, 1281);

    stream_start(&s, &east, IPPROTO_UDP, 1);
    s.extra = 20;
    streams_run(5 * SECONDS);
    CHECK(node_pathway(&east, MPLS)->quality.is_inline && !figures->loss);
    links[MPLS].data_loss = 10;
    streams_run(10 * SECONDS);
    CHECK(fabs(figures->loss - 10) < 3);
    streams_stop();
    network_stop();
}

TEST(sessions_leave_a_pathway_whose_data_ports_are_blocked)
{
    for (int i = 0; i < 4; i++) {
        struct node *node = i % 2 ? &east : &west;
        struct stream s;

        network_prepare();
        links[MPLS].nat = i < 2 ? NULL : NAT;
        network_launch_and_peer();
        open_udp(1);
        open_udp(2);
        stream_start(&s, node, IPPROTO_UDP, 1);
        links[MPLS].blocks_data = true;
        streams_run(12 * SECONDS);
        CHECK(stream_flows(&s) && sessions_on(INET) == 2);
        CHECK(node_says(&east, MPLS, "data ports")
              && node_says(&west, MPLS, "data ports"));
        links[MPLS].blocks_data = false;
        network_await_peering();
        streams_stop();
        network_stop();
    }
}

TEST(a_session_that_a_middlebox_forgot_takes_new_ports)
{
    for (int i = 0; i < 4; i++) {
        struct stream s;

        network_prepare();
        network_launch_and_peer();
        open_tcp();
        stream_start(&s, i % 2 ? &east : &west, IPPROTO_TCP, 1);
        links[MPLS].blocks_tcp = i < 2;
        links[MPLS].blocks_port =
            i < 2 ? 0 : ntohs(frame_read(east.last_to_wan).tuple.src_port);
        streams_run(8 * SECONDS);
        CHECK(stream_flows(&s) && sessions_on(MPLS) == 1
              && node_is_up(&east, MPLS));
        CHECK_EQ(node_count(&west, SVR_COUNT_sessions_opened), 1);
        streams_stop();
        network_stop();
    }
}

TEST(a_syn_that_a_firewall_drops_gets_through_as_udp)
{
    network_prepare();
    network_launch_and_peer();
    links[MPLS].blocks_tcp = true;
    for (int i = 0; !tcp(&east, TCP_SYN); i++) {
        CHECK(i < 4);
        network_advance(SECONDS);
    }
    open_tcp();
    network_stop();
}

/* Opens a session from the server's side to 'port' of the client. */
static bool
opens_inward(uint16_t port)
{
    return udp(&west, port) && udp(&east, port) && udp(&west, port);
}

TEST(sessions_open_and_move_both_ways_through_a_nat)
{
    for (int link = MPLS; link <= INET; link++) {
        network_prepare();
        east.permits_servers = west.permits_servers = west.knows_no_address =
            true;
        links[link].nat = link == MPLS ? NAT : "198.51.100.100";
        network_launch_and_peer();
        CHECK(node_pathway(&east, link)->local_nat
              && node_pathway(&west, link)->remote_nat);
        CHECK(!node_pathway(&east, link)->remote_nat
              && !node_pathway(&east, !link)->local_nat);
        open_tcp();
        CHECK(opens_inward(2));

        links[MPLS].down = true;
        network_advance(2 * SECONDS);
        CHECK_EQ(sessions_on(INET), 2);
        CHECK(tcp(&west, TCP_ACK) && tcp(&east, TCP_ACK) && opens_inward(2));
        CHECK_EQ(frame_read(west.last_to_wan).tuple.proto, IPPROTO_UDP);
        network_stop();
    }
}

TEST(both_directions_resume_when_a_nat_appears_or_forgets)
{
    struct stream s[4];

    network_prepare();
    east.n_pathways = west.n_pathways = 1;
    network_launch_and_peer();
    start_mix(s);
    for (int i = 0; i < 4; i++) {
        links[MPLS].nat = i % 3 ? NAT : "203.0.113.101";
        wan_forget_nat();
        streams_run(i == 1 ? SECONDS : 7 * SECONDS);
    }
    end_mix(s, DETECTION_MSEC);
    network_stop();
}

TEST(keep_alives_hold_a_nat_open_for_one_way_and_idle_sessions)
{
    struct stream s[4];

    network_prepare();
    links[MPLS] = (struct link){.nat = NAT, .nat_timeout = 4 * SECONDS};
    east.pathway.keepalive_seconds = 2;
    network_launch_and_peer();
    start_mix(s);
    streams_run(20 * SECONDS);
    end_mix(s, STREAM_MSEC);
    CHECK(udp(&west, 2) && udp(&east, 3) && !n_moves());
    network_stop();
}

TEST(sessions_follow_a_new_address_of_either_waypoint)
{
    struct stream s[4];

    network_prepare();
    east.n_pathways = west.n_pathways = 1;
    network_launch_and_peer();
    start_mix(s);
    east.waypoints[MPLS] = "203.0.113.2";
    node_configure(&east);
    streams_run(2 * SECONDS);
    west.waypoints[MPLS] = "203.0.113.130";
    node_configure(&west);
    streams_run(5 * SECONDS);
    CHECK(!node_pathway(&east, MPLS)->local_nat && !n_moves());
    end_mix(s, 2 * SECONDS);
    network_stop();
}

static void
check_is_original(const struct node *node, const struct uuid *uuid)
{
    const struct svr_session *session =
        svr_session_by_uuid(node->router, uuid);

    CHECK(session && node_sessions(node) == 1);
    CHECK_STR(session->tenant, "staff");
    CHECK_STR(session->service, "west");
    CHECK_EQ(svr_side_is_ingress(svr_session_peer_side(session)),
             node == &east);
}

TEST(a_rebooted_router_gets_its_idle_sessions_back_as_they_were)
{
    for (int i = 0; i < 6; i++) {
        struct node *node = i % 2 ? &east : &west;

        network_prepare();
        links[MPLS].nat = i / 2 == 1 ? NAT : NULL;
        network_launch_and_peer();
        open_tcp();

        const struct uuid uuid = east.router->sessions.slots[0]->uuid;

        links[MPLS].down = i / 2 == 2;
        node_reboot(node);
        WITHIN(6 * SECONDS, node_sessions(node));
        network_advance(30 * SECONDS);
        check_is_original(node, &uuid);
        CHECK(arrives(&west,
                      (struct frame){request(IPPROTO_TCP, 1),
                                     .tcp_flags = TCP_ACK, TEXT("first")}));
        CHECK(arrives(&east,
                      (struct frame){request(IPPROTO_TCP, 1),
                                     .tcp_flags = TCP_ACK, TEXT("reply")}));
        network_stop();
    }
}

TEST(an_ingress_that_forgot_one_session_gets_it_back_when_the_server_sends)
{
    struct stream s;

    network_prepare();
    network_launch_and_peer();
    open_udp(1);

    const struct uuid uuid = east.router->sessions.slots[0]->uuid;

    svr_session_destroy(east.router, east.router->sessions.slots[0]);
    stream_start(&s, &west, IPPROTO_UDP, 1);
    streams_run(7 * SECONDS);
    CHECK(stream_flows(&s));
    check_is_original(&east, &uuid);
    network_stop();
}

TEST(a_peer_cannot_restore_what_was_never_opened_or_is_no_longer_allowed)
{
    for (int forged = 0; forged < 2; forged++) {
        network_prepare();
        network_launch_and_peer();
        open_udp(1);
        if (forged) {
            west.router->sessions.slots[0]->context.src_port = htons(22);
        }
        east.permits_clients = forged;
        node_reboot(&east);
        WITHIN(3 * SECONDS, !node_sessions(&west));
        CHECK_EQ(
            node_count(&east, forged ? SVR_DROP_bad_ticket : SVR_DROP_denied),
            1);
        CHECK(!node_sessions(&east));
        network_stop();
    }
}

TEST(tcp_is_clamped_to_fit_every_pathway_of_the_peer)
{
    static const uint8_t mss[] = {2, 4, 1460 >> 8, 1460 & 0xff};
    const int overhead = 48;

    network_prepare();
    links[INET].mtu[1] = 1300;
    network_launch_and_peer();
    CHECK(arrives(&east,
                  (struct frame){request(IPPROTO_TCP, 1), .tcp_flags = TCP_SYN,
                                 .options = mss, .options_len = sizeof mss}));
    CHECK_EQ(sessions_on(MPLS), 1);

    const uint8_t *option = frame_read(west.to_lan[0]).options;
    CHECK_EQ(option[2] << 8 | option[3], 1300 - 40 - overhead);
    network_stop();
}

TEST(sessions_lose_nothing_when_their_pathway_is_deleted_or_gets_new_ports)
{
    for (int i = 0; i < 4; i++) {
        struct node *node = i % 2 ? &east : &west;
        struct stream s[4];

        network_prepare();
        east.n_pathways = west.n_pathways = i < 2 ? N_LINKS : 1;
        network_launch_and_peer();
        start_mix(s);
        if (i < 2) {
            node->lacks_mpls = true;
        } else {
            east.pathway.ports = west.pathway.ports =
                (struct svr_port_range){8000, 9000};
            node_configure(node->peer);
        }
        node_configure(node);
        streams_run(4 * SECONDS);
        node_configure(&east);
        node_configure(&west);
        CHECK_EQ(hmap_count(&node->router->pathways), 1);
        streams_run(6 * SECONDS);
        CHECK_EQ(n_moves(), 4);
        end_mix(s, STREAM_MSEC);
        network_stop();
    }
}

TEST(an_egress_that_will_not_have_a_session_back_says_so)
{
    network_prepare();
    network_launch_and_peer();
    open_tcp();
    west.permits_clients = false;
    node_reboot(&west);
    WITHIN(3 * SECONDS, !node_sessions(&east));
    CHECK_EQ(node_count(&west, SVR_DROP_denied), 1);
    network_stop();
}

TEST(stuck_tcp_moves_to_udp_when_the_two_health_checks_cross)
{
    struct stream up;
    struct stream down;

    network_prepare();
    network_launch_and_peer();
    open_tcp();
    stream_start(&up, &east, IPPROTO_TCP, 1);
    stream_start(&down, &west, IPPROTO_TCP, 1);
    links[MPLS] = (struct link){.blocks_tcp = true, .delay = 60};
    streams_run(4 * SECONDS);
    CHECK(stream_flows(&up) && stream_flows(&down) && n_moves() == 1);
    network_stop();
}

TEST(a_router_gets_a_session_back_through_a_nat_that_forgot_it_too)
{
    struct stream s;

    network_prepare();
    east.n_pathways = west.n_pathways = 1;
    links[MPLS].nat = NAT;
    network_launch_and_peer();
    open_udp(1);

    const struct uuid uuid = node_session(&east)->uuid;

    wan_forget_nat();
    node_reboot(&east);
    stream_start(&s, &west, IPPROTO_UDP, 1);
    WITHIN_BY(10 * SECONDS, s.n_received, streams_run(STREAM_MSEC));
    check_is_original(&east, &uuid);
    streams_stop();
    network_stop();
}

/* Each end takes the other's for the older, and then has its own restored. */
TEST(two_ends_do_not_go_on_exchanging_opposite_sessions)
{
    struct stream s[2];

    network_prepare();
    east.n_pathways = west.n_pathways = 1;
    east.permits_servers = west.permits_servers = true;
    links[MPLS].delay = 2 * STREAM_MSEC;
    network_launch_and_peer();
    stream_start(&s[0], &east, IPPROTO_UDP, 1);
    stream_start(&s[1], &west, IPPROTO_UDP, 1);
    links[MPLS].blocks_data = true;
    streams_run(2500);
    links[MPLS].blocks_data = false;
    streams_run(15 * SECONDS);

    s[0].longest_gap = s[1].longest_gap = 0;
    streams_run(12 * SECONDS);
    for (size_t i = 0; i < 2; i++) {
        CHECK(stream_flows(&s[i]) && s[i].longest_gap <= 2 * STREAM_MSEC);
    }
    CHECK(uuid_equals(&node_session(&east)->uuid, &node_session(&west)->uuid));
    streams_stop();
    network_stop();
}
