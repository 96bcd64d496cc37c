/* SPDX-License-Identifier: Apache-2.0 */

/* Promotion and the offload lease.  See network.h and rules.h.  A stream fails
 * the test at any wrong octet, and so at any metadata that it is given. */

#include <config.h>

#include "random.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/policy/topology.h"
#include "svrd/tier/tier.h"
#include "tests/unit/harness.h"
#include "tests/unit/traffic.h"

#define BUSY_PPS 40 /* A stream has 50. */

static void
prepare(void)
{
    network_prepare();
    for (struct node *node = &east; node;
         node = node == &east ? &west : NULL) {
        node->peering.suite.scope = SVR_SCOPE_METADATA;
        node->peering.required &= ~SVR_EXT_OFFLOAD_LEASE;
        node->protection.cipher = SVR_CIPHER_NONE;
        node->offload = SVR_OFFLOAD_OPENFLOW;
        node->offload_limits.busy_pps = BUSY_PPS;
    }
}

static void
set_mode(struct node *node, enum svr_offload_mode mode)
{
    node->offload = mode;
    node_configure(node);
}

/* Returns how long CONDITION took to come true, with the streams running. */
#define STREAMING_UNTIL(MSEC, CONDITION) \
    WITHIN_BY(MSEC, CONDITION, streams_run(STREAM_MSEC))

static bool
rules_are(size_t at_east, size_t at_west)
{
    return rules_count(&east.rules) == at_east
           && rules_count(&west.rules) == at_west;
}

static size_t
n_leases(const struct node *node)
{
    return hmap_count(&node->router->leases.by_ports);
}

static const struct svr_session *
session_from(const struct node *node, uint16_t port)
{
    const struct svr_sessions *sessions = &node->router->sessions;

    for (size_t i = 0; i < sessions->n_slots; i++) {
        if (sessions->slots[i]
            && sessions->slots[i]->context.src_port == htons(port)) {
            return sessions->slots[i];
        }
    }
    test_fail(__FILE__, __LINE__, "no session from port %d", port);
}

static const char *
hindrance(const struct node *node, uint16_t port)
{
    return svr_hindrance_info[svr_tier_explain(node->router,
                                               session_from(node, port))]
        .name;
}

/* TCP both ways, from port 1. */
static void
start_tcp(struct stream s[2], int cookie_period)
{
    open_tcp();
    stream_start(&s[0], &east, IPPROTO_TCP, 1);
    stream_start(&s[1], &west, IPPROTO_TCP, 1);
    s[0].cookie_period = s[1].cookie_period = cookie_period;
}

static void
promote_tcp(struct stream s[2], int cookie_period)
{
    start_tcp(s, cookie_period);
    STREAMING_UNTIL(3 * SECONDS, rules_are(2, 2));
}

static void
check_nothing_lost(const struct stream s[], size_t n)
{
    streams_run(STREAM_MSEC);
    for (size_t i = 0; i < n; i++) {
        CHECK_EQ(s[i].n_received, s[i].n_sent);
    }
}

static void
stop(void)
{
    streams_stop();
    network_stop();
}

TEST(a_busy_session_is_promoted_soon_and_demoted_when_idle)
{
    struct stream s[2];

    prepare();
    network_launch_and_peer();
    open_udp(2);
    start_tcp(s, 3);
    STREAMING_UNTIL(1500, rules_are(2, 2));
    CHECK_STR(hindrance(&east, 1), "no_hw_offload");
    CHECK_STR(hindrance(&east, 2), "not_busy");

    const uint64_t by_engine = node_count(&east, SVR_COUNT_to_peer);

    streams_run(30 * SECONDS);
    CHECK_EQ(node_count(&east, SVR_COUNT_to_peer), by_engine);
    CHECK_EQ(node_count(&east, SVR_COUNT_sessions_promoted), 1);
    check_nothing_lost(s, 2);

    WITHIN(8 * SECONDS, rules_are(0, 0));
    CHECK_EQ(node_count(&east, SVR_COUNT_rule_packets), east.rules.n_hits);
    WITHIN(15 * SECONDS, !n_leases(&east) && !n_leases(&west));
    CHECK(!session_from(&east, 1)->tracked
          && !session_from(&west, 1)->tracked);

    const uint64_t n_escaped = node_count(&east, SVR_COUNT_false_positives);

    streams_run(3 * STREAM_MSEC);
    CHECK_EQ(node_count(&east, SVR_COUNT_false_positives), n_escaped + 1);
    check_nothing_lost(s, 2);
    stop();
}

TEST(either_end_is_promoted_without_the_other)
{
    for (int i = 0; i < 2; i++) {
        struct stream s[2];

        prepare();
        (i ? &east : &west)->offload = SVR_OFFLOAD_OFF;
        network_launch_and_peer();
        start_tcp(s, 1);
        STREAMING_UNTIL(3 * SECONDS, rules_are(i ? 0 : 2, i ? 2 : 0));
        streams_run(20 * SECONDS);
        CHECK_EQ(node_count(&east, SVR_COUNT_leases_held), 1);
        CHECK_STR(hindrance(i ? &east : &west, 1), "off");
        check_nothing_lost(s, 2);
        stop();
    }
}

TEST(some_sessions_are_never_promoted)
{
    static const char *const reasons[] = {
        "no_lease", "protected", "protected",     "nat",
        "protocol", "mtu",       "open_metadata", "no_gain"};

    for (size_t i = 0; i < ARRAY_SIZE(reasons); i++) {
        struct stream s[2];

        prepare();
        if (i == 0) {
            west.peering.extensions &= ~SVR_EXT_OFFLOAD_LEASE;
        } else if (i == 1) {
            east.peering.suite.scope = SVR_SCOPE_ALL;
        } else if (i == 2) {
            east.protection.cipher = SVR_CIPHER_AES_256_GCM;
        } else if (i == 3) {
            links[MPLS].nat = "203.0.113.100";
        } else if (i == 4) {
            east.pathway.tcp_as_udp = true;
        } else if (i == 5) {
            east.pathway.mtu = 1499;
        } else if (i == 6) {
            east.peering.suite.scope = SVR_SCOPE_NONE;
            east.peering.suite.metadata_cipher = SVR_CIPHER_NONE;
        } else {
            east.offload = SVR_OFFLOAD_AUTO;
        }
        west.peering.suite = east.peering.suite;
        west.protection = east.protection;
        west.offload = SVR_OFFLOAD_OFF;
        network_launch_and_peer();
        start_tcp(s, 2);
        streams_run(4 * SECONDS);
        CHECK_STR(hindrance(&east, 1), reasons[i]);
        CHECK(!east.rules.n_puts && !n_leases(&east) && !n_leases(&west));
        check_nothing_lost(s, 2);
        stop();
    }
}

TEST(a_lease_waits_for_metadata_that_is_still_on_its_way)
{
    struct stream s[2];

    prepare();
    network_launch_and_peer();
    start_tcp(s, 0);

    /* An escaped payload is overtaken by a second's traffic. */
    east.wan_holds = true;
    s[0].cookie_period = 1;
    streams_run(STREAM_MSEC);
    CHECK_EQ(east.n_in_flight, 1);

    struct dp_packet *late = east.in_flight[--east.n_in_flight];

    east.wan_holds = false;
    s[0].cookie_period = 0;
    streams_run(1500);
    CHECK(n_leases(&west) == 1 && rules_are(0, 0));
    node_from_wan(&west, late);
    STREAMING_UNTIL(500, rules_are(2, 2));
    check_nothing_lost(s, 2);
    stop();
}

/* Of two packets that east sends with the cookie, the first comes twice and
 * the second late. */
static void
check_duplicate_is_not_counted(struct stream *s)
{
    east.wan_holds = true;
    streams_run(2 * STREAM_MSEC);
    s->cookie_period = 0;
    CHECK_EQ(east.n_in_flight, 2);

    struct dp_packet *first = east.in_flight[0];
    struct dp_packet *late = east.in_flight[1];

    east.n_in_flight = 0;
    east.wan_holds = false;
    node_from_wan(&west, dp_packet_clone(first));
    node_from_wan(&west, first);
    streams_run(1500);
    CHECK(n_leases(&west) == 1 && rules_are(0, 0));
    node_from_wan(&west, late);
    STREAMING_UNTIL(1500,
                    rules_count(&east.rules) && rules_count(&west.rules));
    stop();
}

TEST(a_lease_takes_no_duplicate_for_a_false_positive_that_is_late)
{
    struct stream s[2];

    prepare();
    network_launch_and_peer();
    start_tcp(s, 0);
    s[0].cookie_period = 1;
    check_duplicate_is_not_counted(&s[0]);
}

TEST(a_lease_takes_no_duplicate_for_metadata_that_is_late)
{
    struct stream s[2];

    prepare();
    network_launch_and_peer();
    stream_start(&s[0], &east, IPPROTO_UDP, 2);
    check_duplicate_is_not_counted(&s[0]);
}

TEST(flags_and_other_ttls_reach_the_engine_and_a_new_ttl_gets_a_new_rule)
{
    struct stream s[2];

    prepare();
    network_launch_and_peer();
    promote_tcp(s, 0);
    node_from_lan(&east, (struct frame){request(IPPROTO_TCP, 1), .ttl = 1});
    CHECK_EQ(node_count(&east, SVR_DROP_ttl_expired), 1);
    node_from_lan(&east, (struct frame){request(IPPROTO_TCP, 1), .ttl = 9});
    streams_run(3 * SECONDS);
    CHECK_EQ(east.rules.n_puts, 2);

    s[0].ttl = 30;
    streams_run(4 * SECONDS);
    CHECK(east.rules.n_puts == 3 && west.rules.n_puts == 3 && rules_are(2, 2));
    check_nothing_lost(s, 2);

    streams_stop();
    CHECK(tcp(&east, TCP_FIN | TCP_ACK) && tcp(&west, TCP_FIN | TCP_ACK));
    WITHIN(1200, rules_are(0, 0));
    WITHIN(20 * SECONDS, !node_sessions(&east) && !node_sessions(&west));
    CHECK(!n_leases(&east) && !n_leases(&west));
    stop();
}

TEST(one_way_udp_keeps_its_lease_and_its_session)
{
    struct stream s;

    prepare();
    network_launch_and_peer();
    east.router->timeouts.udp = west.router->timeouts.udp = 3;
    stream_start(&s, &east, IPPROTO_UDP, 2);
    STREAMING_UNTIL(3 * SECONDS, rules_are(1, 1));

    const size_t n_with_metadata = east.n_with_metadata + west.n_with_metadata;

    streams_run(30 * SECONDS);
    CHECK_EQ(east.n_with_metadata + west.n_with_metadata, n_with_metadata);
    CHECK(rules_are(1, 1) && east.rules.n_puts == 1);
    check_nothing_lost(&s, 1);

    /* Until a middlebox forgets it. */
    links[MPLS].blocks_port = session_from(&east, 2)->sides[1].ports.src;
    streams_run(SECONDS);
    STREAMING_UNTIL(25 * SECONDS, stream_flows(&s));
    STREAMING_UNTIL(15 * SECONDS, rules_are(1, 1));
    WITHIN(25 * SECONDS, !node_sessions(&east) && !node_sessions(&west));
    stop();
}

TEST(the_busiest_sessions_share_the_budget_at_the_given_rate)
{
    struct stream s[6];

    prepare();
    east.offload_limits.rules = 8;
    east.offload_limits.rules_per_second = 1;
    west.offload = SVR_OFFLOAD_OFF;
    network_launch_and_peer();
    for (int i = 0; i < 6; i++) {
        open_udp(2 + i);
    }
    for (int i = 0; i < 6; i++) {
        stream_start(&s[i], &east, IPPROTO_UDP, 2 + i);
    }
    CHECK(STREAMING_UNTIL(12 * SECONDS, rules_are(8, 0)) >= 6 * SECONDS);
    streams_run(10 * SECONDS);
    CHECK_EQ(east.rules.n_puts, 8);

    int left_out = 0;

    while (strcmp(hindrance(&east, 2 + left_out), "budget") != 0) {
        left_out++;
    }
    s[left_out].extra = 3;
    STREAMING_UNTIL(5 * SECONDS,
                    !strcmp(hindrance(&east, 2 + left_out), "no_hw_offload"));
    CHECK(rules_count(&east.rules) <= 8);

    east.offload_limits.rules = 2;
    node_configure(&east);
    streams_run(3 * SECONDS);
    CHECK(rules_are(2, 0));
    CHECK_STR(hindrance(&east, 2 + left_out), "no_hw_offload");
    check_nothing_lost(s, 6);
    stop();
}

TEST(a_full_table_loses_nothing_and_is_tried_less_and_less)
{
    struct stream s[2];

    prepare();
    east.rules.capacity = 1;
    network_launch_and_peer();
    start_tcp(s, 2);
    streams_run(40 * SECONDS);
    CHECK_STR(hindrance(&east, 1), "refused");
    CHECK(rules_are(0, 2) && east.rules.n_puts <= 12);
    east.rules.capacity = 0;
    STREAMING_UNTIL(70 * SECONDS, rules_are(2, 2));
    check_nothing_lost(s, 2);
    stop();
}

TEST(a_promoted_session_moves_and_is_promoted_again)
{
    struct stream s[2];

    prepare();
    network_launch_and_peer();
    promote_tcp(s, 2);
    links[MPLS].down = true;
    streams_run(2 * SECONDS);
    CHECK(sessions_on(INET) == 1 && stream_flows(&s[0])
          && stream_flows(&s[1]));
    CHECK(MAX(s[0].longest_gap, s[1].longest_gap) <= 1000);
    STREAMING_UNTIL(10 * SECONDS, rules_are(2, 2));

    /* The old ports stay out of use until both ends have let go. */
    CHECK(n_leases(&east) == 2 && n_leases(&west) == 2);
    links[MPLS].down = false;
    STREAMING_UNTIL(5 * SECONDS, n_leases(&east) + n_leases(&west) == 2);
    STREAMING_UNTIL(SECONDS, node_pathway(&east, MPLS)->ports_are_clear);
    stop();
}

TEST(rules_go_with_the_permission_or_the_next_hop)
{
    struct stream s[2];

    prepare();
    network_launch_and_peer();
    promote_tcp(s, 0);
    west.arp_fails = true;
    STREAMING_UNTIL(17 * SECONDS, !rules_count(&west.rules));
    west.arp_fails = false;
    STREAMING_UNTIL(15 * SECONDS, rules_are(2, 2));

    const size_t n_with_metadata = west.n_with_metadata;

    west.permits_clients = false;
    node_configure(&west);
    network_advance(40);
    CHECK(rules_are(0, 0) && !node_sessions(&east) && !node_sessions(&west));
    CHECK_EQ(west.n_with_metadata, n_with_metadata);
    WITHIN(4 * SECONDS, !n_leases(&east) && !n_leases(&west));
    stop();
}

TEST(no_packet_is_lost_when_svrd_restarts_under_a_lease)
{
    struct stream s[2];

    prepare();
    east.n_pathways = west.n_pathways = 1;
    network_launch_and_peer();
    promote_tcp(s, 1);
    for (int i = 0; i < 4; i++) {
        node_restart_svrd(i % 2 ? &east : &west);
        CHECK(!rules_count(i % 2 ? &east.rules : &west.rules));
        streams_run(4 * SECONDS);
        CHECK(rules_are(2, 2));
    }
    CHECK(n_leases(&east) == 1 && !node_count(&east, SVR_COUNT_leases_ended));
    check_nothing_lost(s, 2);
    streams_stop();
    open_udp(2);
    stop();
}

/* With one pair of ports, the rebooted router must reuse the leased one. */
TEST(a_router_that_forgot_a_lease_takes_no_ports_until_the_rules_are_gone)
{
    struct stream s[2];

    prepare();
    east.n_pathways = west.n_pathways = 1;
    east.pathway.ports = west.pathway.ports =
        (struct svr_port_range){16384, 16385};
    network_launch_and_peer();
    promote_tcp(s, 0);
    streams_stop();

    west.rules.unreachable = true;
    node_reboot(&east);
    for (int i = 0; i < 200; i++) {
        CHECK(!arrives(&east, (struct frame){request(IPPROTO_TCP, 7),
                                             .tcp_flags = TCP_SYN}));
        CHECK(!tcp(&east, TCP_ACK));
        network_advance(40);
    }
    CHECK(node_is_up(&east, MPLS) && rules_are(0, 2));
    CHECK(node_count(&east, SVR_DROP_no_ports));

    west.rules.unreachable = false;
    WITHIN(5 * SECONDS, tcp(&east, TCP_ACK));
    CHECK(rules_are(0, 0));
    stop();
}

static void
disturb(void)
{
    struct node *node = random_range(2) ? &east : &west;
    struct link *link = &links[random_range(N_LINKS)];
    int dice = random_range(20);

    if (dice < 10) {
        set_mode(node, node->offload ? SVR_OFFLOAD_OFF : SVR_OFFLOAD_OPENFLOW);
    } else if (dice < 12) {
        node->paused = false;
        node_restart_svrd(node);
    } else if (dice == 12 && !node->paused) {
        node_restart_datapath(node);
    } else if (dice == 13) {
        node->paused = false;
        node_reboot(node);
    } else if (dice == 14) {
        node->rules.delay = random_range(400);
    } else if (dice == 15) {
        link->down = true;
    } else if (dice == 16) {
        node->paused = true;
    } else {
        links[MPLS].down = links[INET].down = false;
        east.paused = west.paused = false;
    }
}

/* TCP that seemed stuck has gone over to UDP, and gets no rules. */
static bool
has_settled(const struct stream s[4])
{
    for (size_t i = 0; i < 4; i++) {
        if (!stream_flows(&s[i])) {
            return false;
        }
    }

    const size_t n = strcmp(hindrance(&east, 1), "protocol") != 0 ? 2 : 1;
    return rules_are(2 * n, 2 * n) && n_leases(&east) == n
           && n_leases(&west) == n;
}

TEST(no_octet_is_wrong_whatever_happens_to_leases)
{
    const char *first = getenv("SEED");
    const uint32_t seed = first ? strtoul(first, NULL, 10) : 1;

    for (uint32_t round = seed; round < seed + 4; round++) {
        uint64_t n_held = 0;
        struct stream s[4];

        random_set_seed(round);
        prepare();
        east.peering.suite.scope = west.peering.suite.scope =
            round % 2 ? SVR_SCOPE_NONE : SVR_SCOPE_METADATA;
        east.offload_limits.idle_seconds = 1;
        network_launch_and_peer();
        open_udp(2);
        start_tcp(s, 0);
        stream_start(&s[2], &east, IPPROTO_UDP, 2);
        stream_start(&s[3], &west, IPPROTO_UDP, 2);
        for (int i = 0; i < N_LINKS; i++) {
            links[i] = (struct link){.loss = 5, .delay = 10, .jitter = 60};
        }
        for (int i = 0; i < 40; i++) {
            const uint64_t before = node_count(&west, SVR_COUNT_leases_held);

            /* Without cookies for a while, an unwanted lease ends. */
            s[random_range(4)].cookie_period = random_range(4) ? 0 : 1;
            streams_run(random_range(4 * SECONDS));
            n_held += node_count(&west, SVR_COUNT_leases_held) - before;
            disturb();
        }

        links[MPLS] = links[INET] = (struct link){.down = false};
        east.paused = west.paused = false;
        set_mode(&east, SVR_OFFLOAD_OPENFLOW);
        set_mode(&west, SVR_OFFLOAD_OPENFLOW);
        STREAMING_UNTIL(60 * SECONDS, has_settled(s));
        CHECK(n_held >= 2);
        stop();
    }
}
