/* SPDX-License-Identifier: Apache-2.0 */

/* Finding out whether TCP must cross a pathway as UDP.  See network.h and
 * firewall.h. */

#include <config.h>

#include "svrd/peers/diagnosis.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "tests/unit/dual-stack.h"
#include "tests/unit/firewall.h"
#include "tests/unit/harness.h"
#include "tests/unit/traffic.h"
#include "uuid.h"

#define MINUTES (60 * SECONDS)

static void
prepare(unsigned int firewall)
{
    network_prepare();
    east.n_pathways = west.n_pathways = 1;
    links[MPLS].firewall = firewall;
}

static bool
says(const struct node *node, const char *part)
{
    const char *reason = svr_diagnose_tcp(node_pathway(node, MPLS));

    return reason && strstr(reason, part);
}

static bool
is_clear(const struct node *node)
{
    return !says(node, "");
}

/* Of the first session. */
static uint8_t
wire_proto(void)
{
    return east.router->sessions.slots[0]->sides[SVR_SERVER].tuple.proto;
}

static uint64_t
n_moves(void)
{
    return node_count(&east, SVR_COUNT_sessions_moved);
}

TEST(the_first_connection_through_a_strict_firewall_goes_as_udp)
{
    static const struct {
        unsigned int firewall;
        const char *reason;
    } cases[] = {{FIREWALL_SYN_DATA, "SYNs with data"},
                 {FIREWALL_OVERRUN, "after the SYN"},
                 {FIREWALL_OVERLAP, "after the SYN"}};

    /* Before the verdict, and after. */
    for (size_t i = 0; i < 4 * ARRAY_SIZE(cases); i++) {
        variant_prepare(i & 2);
        links[MPLS].firewall = cases[i / 4].firewall;
        network_launch();
        CHECK(node_is_up(&east, MPLS) && says(&east, "not yet"));
        network_advance(i % 2 * SECONDS);
        open_tcp();
        network_advance(SECONDS);
        CHECK(says(&east, cases[i / 4].reason)
              && says(&west, cases[i / 4].reason));
        CHECK(wire_proto() == IPPROTO_UDP && !n_moves());
        network_stop();
    }
}

TEST(a_clear_pathway_costs_a_few_packets_in_ten_minutes_and_leaves_no_state)
{
    prepare(FIREWALL_INBOUND);
    west.pathway.tcp_as_udp = true;
    east.pathway.bfd_msec = west.pathway.bfd_msec = 10 * SECONDS;
    network_launch();
    CHECK(is_clear(&east) && says(&west, "configured"));
    CHECK(east.n_to_wan == 5 && west.n_to_wan == 3);
    CHECK(!firewall_connections() && !node_sessions(&west));
    network_advance(7 * MINUTES);
    CHECK_EQ(east.n_to_wan, 5);
    network_advance(3 * MINUTES);
    CHECK_EQ(east.n_to_wan, 10);
    network_stop();
}

TEST(each_direction_has_a_verdict_of_its_own)
{
    prepare(FIREWALL_INBOUND);
    network_launch_and_peer();
    open_tcp();
    network_advance(5 * SECONDS);
    CHECK(is_clear(&east) && says(&west, "SYNs"));
    CHECK(wire_proto() == IPPROTO_TCP && !n_moves());
    network_stop();
}

TEST(one_stuck_session_moves_all_to_udp_until_the_firewall_goes)
{
    for (int i = 0; i < 2; i++) {
        const struct frame idle = {request(IPPROTO_TCP, 2),
                                   .tcp_flags = TCP_ACK};
        struct stream s;
        struct stream back;

        prepare(0);
        network_launch_and_peer();
        open_tcp();
        CHECK(arrives(&east, idle) && arrives(&west, idle));
        stream_start(&s, i ? &east : &west, IPPROTO_TCP, 1);
        links[MPLS].blocks_tcp = true;
        WITHIN_BY(5 * SECONDS, n_moves() == 2, streams_run(STREAM_MSEC));
        streams_run(SECONDS);
        CHECK(stream_flows(&s) && says(&east, "SYNs"));

        const uint32_t n_lost = s.n_sent - s.n_received;

        stream_start(&back, s.from->peer, IPPROTO_TCP, 1);
        links[MPLS].blocks_tcp = false;
        streams_run(10 * SECONDS);
        CHECK(is_clear(&east) && is_clear(&west));
        CHECK(wire_proto() == IPPROTO_TCP && n_moves() == 4);
        CHECK_EQ(s.n_sent - s.n_received, n_lost);
        streams_stop();
        network_stop();
    }
}

TEST(no_session_moves_as_tcp_through_a_firewall_that_needs_its_syn)
{
    struct stream s;

    network_prepare();
    links[INET].firewall = FIREWALL_NO_SYN;
    network_launch_and_peer();
    open_tcp();
    stream_start(&s, &east, IPPROTO_TCP, 1);
    links[MPLS].down = true;
    streams_run(5 * SECONDS);
    CHECK(wire_proto() == IPPROTO_UDP && n_moves() == 1);
    CHECK(s.longest_gap < SECONDS);
    streams_stop();

    CHECK(arrives(
        &east, (struct frame){request(IPPROTO_TCP, 2), .tcp_flags = TCP_SYN}));
    CHECK_EQ(frame_read(east.last_to_wan).tuple.proto, IPPROTO_TCP);
    network_stop();
}

/* Or it would go back and forth, where a probe misses what stops it. */
TEST(a_session_that_an_egress_wants_as_udp_stays_so)
{
    prepare(0);
    network_launch_and_peer();
    open_tcp();
    west.pathway.tcp_as_udp = true;
    node_configure(&west);
    for (int i = 0; i < 5; i++) {
        network_advance(3 * SECONDS);
        node_configure(&east);
    }
    CHECK(wire_proto() == IPPROTO_UDP && n_moves() == 1);
    network_stop();
}

TEST(a_probe_that_udp_fails_too_changes_no_verdict)
{
    prepare(0);
    network_launch_and_peer();
    for (int i = 0; i < 40; i++) {
        links[MPLS].blocks_data = i % 2;
        links[MPLS].data_loss = 5;
        svr_tcp_probe_restart(&node_pathway(&east, MPLS)->tcp);
        network_advance(2 * SECONDS);
        CHECK(is_clear(&east));
    }
    CHECK(east.n_to_wan > 50);
    network_stop();
}

TEST(a_server_that_is_down_prompts_few_probes)
{
    int n_probes = 0;

    prepare(0);
    network_launch_and_peer();
    for (int i = 0; i < 50; i++) {
        const struct uuid *uuid = &node_pathway(&east, MPLS)->tcp.uuid;
        const struct uuid last = *uuid;

        CHECK(arrives(&east, (struct frame){request(IPPROTO_TCP, 1 + i / 3),
                                            .tcp_flags = TCP_SYN}));
        network_advance(SECONDS);
        n_probes += !uuid_equals(uuid, &last);
    }
    CHECK(n_probes >= 4 && n_probes <= 5 && is_clear(&east));
    network_stop();
}

TEST(a_peer_that_speaks_only_the_draft_is_not_probed)
{
    prepare(FIREWALL_NO_SYN);
    east.peering.required = 0;
    west.peering.required = west.peering.extensions = 0;
    network_launch_and_peer();
    CHECK(!east.n_to_wan && !west.n_to_wan && is_clear(&east));
    open_tcp();
    CHECK_EQ(wire_proto(), IPPROTO_TCP);
    network_stop();
}

/* The pathway has one pair of ports. */
TEST(a_probe_keeps_off_the_ports_of_sessions_and_leases)
{
    struct stream s;

    variant_prepare(4);
    east.pathway.ports = west.pathway.ports =
        (struct svr_port_range){8000, 8001};
    east.offload = west.offload = SVR_OFFLOAD_OPENFLOW;
    east.offload_limits.busy_pps = west.offload_limits.busy_pps = 40;
    network_launch_and_peer();
    open_tcp();
    for (int leased = 0; leased < 2; leased++) {
        const size_t before = east.n_with_metadata;

        svr_tcp_probe_restart(&node_pathway(&east, MPLS)->tcp);
        network_advance(SECONDS);
        CHECK(east.n_with_metadata == before && is_clear(&east));
        if (leased) {
            break;
        }

        /* The peer's rules outlive the session here. */
        stream_start(&s, &east, IPPROTO_TCP, 1);
        WITHIN_BY(3 * SECONDS, rules_count(&west.rules),
                  streams_run(STREAM_MSEC));
        svr_session_destroy(east.router, east.router->sessions.slots[0]);
    }
    streams_stop();
    network_stop();
}
