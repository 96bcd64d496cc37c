/* SPDX-License-Identifier: Apache-2.0 */

/* Joins, streams and their keys, with a copy for each router. */

#include <config.h>

#include "proto/metadata.h"
#include "svrd/multicast/streams.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "tests/unit/groups.h"
#include "tests/unit/harness.h"

static void
start(void)
{
    groups_prepare();
    groups_launch();
}

static size_t
n_joins(const struct node *node)
{
    return hmap_count(&node->router->multicast.joins.by_group);
}

static void
check_none_lost(struct feed *feed, const struct node *node)
{
    CHECK_EQ(feed_at(feed, node)->n, feed->n_sent);
}

TEST(multicast_reaches_each_receiver_once_from_its_first_packet)
{
    static const struct {
        const char *source, *group;
        bool specific;
        enum svr_cipher cipher;
    } cases[] = {
        {SOURCE, GROUP, false, SVR_CIPHER_AES_256_CBC},
        {SOURCE, "232.1.1.1", true, SVR_CIPHER_NONE},
        {"fd00:2::1", "ff05::1234", false, SVR_CIPHER_AES_256_GCM},
        {"fd00:2::1", "ff35::8000:1", true, SVR_CIPHER_AES_256_CBC},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        const char *source = cases[i].specific ? cases[i].source : NULL;

        groups_prepare();
        for (size_t j = 0; j < n_nodes; j++) {
            nodes[j]->protection.cipher = cases[i].cipher;
        }
        groups_launch();
        host_join(&east, cases[i].group, source);
        host_join(&west, cases[i].group, source);

        struct feed *feed = feed_start(cases[i].source, cases[i].group, 5000);

        feeds_run(SECONDS);
        check_none_lost(feed, &east);
        check_none_lost(feed, &west);
        CHECK(!feed_at(feed, &south)->n && !feed_at(feed, &north)->n);

        const size_t with_metadata = north.n_with_metadata;

        CHECK_EQ(feed_copies(feed), 2);
        CHECK_EQ(north.n_with_metadata, with_metadata);

        /* Too big for the pathway, once it is signed. */
        feed->len = strchr(cases[i].group, ':') ? 1452 : 1472;
        CHECK_EQ(feed_copies(feed), 4);
        check_none_lost(feed, &east);
        groups_stop();
    }
}

TEST(multicast_keeps_sources_and_ports_apart)
{
    start();
    host_join(&east, GROUP, NULL);
    host_join(&west, GROUP, "10.0.2.2");

    struct feed *first = feed_start(SOURCE, GROUP, 5000);
    struct feed *other_port = feed_start(SOURCE, GROUP, 5001);
    struct feed *other_source = feed_start("10.0.2.2", GROUP, 5000);
    struct feed *other_router = feed_start("10.0.2.3", GROUP, 5000);

    other_router->from = &south;
    feeds_run(SECONDS);
    check_none_lost(first, &east);
    check_none_lost(other_port, &east);
    check_none_lost(other_source, &east);
    check_none_lost(other_router, &east);
    check_none_lost(other_source, &west);
    CHECK_EQ(node_streams(&east), 4);
    CHECK_EQ(node_streams(&west), 1);
    groups_stop();
}

static struct dp_packet *copy_for_east;

static bool
keep_copy_for_east(const struct node *from, const struct dp_packet *packet)
{
    const struct in6_addr waypoint = addr(east.waypoints[MPLS]);
    const struct frame f = frame_read(packet);

    if (from == &north && ipv6_addr_equals(&f.tuple.dst, &waypoint)) {
        dp_packet_delete(copy_for_east);
        copy_for_east = dp_packet_clone(packet);
    }
    return true;
}

TEST(multicast_key_changes_on_a_leave_and_the_rest_lose_nothing)
{
    uint8_t key[SVR_KEY_LEN];

    start();

    struct feed *feed = feed_to_all();

    memcpy(key, node_stream(&west)->keys.rx, sizeof key);
    CHECK(!memcmp(key, node_stream(&north)->keys.tx, sizeof key));
    host_leave(&west, GROUP, NULL);
    FEED_WITHIN(3 * SECONDS, !feed_reaches(feed, &west));
    CHECK(memcmp(key, node_stream(&north)->keys.tx, sizeof key) != 0);
    feeds_run(3 * SECONDS);
    CHECK_EQ(feed_copies(feed), 2);
    CHECK_EQ(node_streams(&west), 0);

    /* The generation on the wire has two bits. */
    for (int i = 0; i < 6; i++) {
        host_join(&west, GROUP, NULL);
        FEED_WITHIN(100, feed_reaches(feed, &west));
        host_vanish(&west);
        tv_receiver = "a.staff";
        node_configure(&west);
        tv_receiver = "staff";
        feeds_run(100);
        node_configure(&west);
    }
    CHECK_EQ(node_stream(&north)->n_rekeys, 7);
    check_none_lost(feed, &east);
    check_none_lost(feed, &south);
    groups_stop();
}

TEST(multicast_copy_is_of_no_use_to_another_router)
{
    start();

    struct feed *feed = feed_to_all();

    data_filter = keep_copy_for_east;
    feed_copies(feed);

    struct svr_tuple t = frame_read(copy_for_east).tuple;

    t.dst = addr(west.waypoints[MPLS]);
    frame_readdress(copy_for_east, &t);
    node_from_wan(&west, copy_for_east);
    CHECK_EQ(node_count(&west, SVR_DROP_bad_signature), 1);
    groups_stop();
}

TEST(multicast_repairs_a_lost_join_and_lost_first_packets)
{
    start();

    struct feed *feed = feed_start(SOURCE, GROUP, 5000);

    feeds_run(SECONDS);
    CHECK(node_count(&north, SVR_DROP_no_receivers));
    east.wan_loses = true;
    host_join(&east, GROUP, NULL);
    feeds_run(500);
    CHECK(!feed_at(feed, &east)->n);
    east.wan_loses = false;
    FEED_WITHIN(300, feed_reaches(feed, &east));

    struct feed *second = feed_start(SOURCE, GROUP, 5001);

    north.wan_loses = true;
    feeds_run(500);
    north.wan_loses = false;
    feeds_run(FEED_MSEC);
    CHECK(feed_reaches(second, &east));
    groups_stop();
}

TEST(multicast_survives_loss_and_reordering)
{
    start();
    links[MPLS] = (struct link){.data_loss = 20, .delay = 5, .jitter = 60};

    struct feed *feed = feed_start(SOURCE, GROUP, 5000);

    host_join(&east, GROUP, NULL);
    for (int i = 0; i < 8; i++) {
        const uint32_t before = feed_at(feed, &west)->n;

        host_join(&west, GROUP, NULL);
        FEED_WITHIN(3 * SECONDS, feed_at(feed, &west)->n > before);
        host_leave(&west, GROUP, NULL);
        FEED_WITHIN(8 * SECONDS, !node_streams(&west));
    }
    CHECK(feed_at(feed, &east)->longest_gap < SECONDS);
    groups_stop();
}

TEST(multicast_outlasts_a_restart_of_either_router)
{
    void (*const restarts[])(struct node *) = {
        node_restart_svrd, node_restart_datapath, node_reboot};

    start();

    struct feed *feed = feed_to_all();

    for (size_t i = 0; i < 2 * ARRAY_SIZE(restarts); i++) {
        feed_at(feed, &east)->longest_gap = 0;
        restarts[i / 2](i % 2 ? &north : &east);
        feeds_run(8 * SECONDS);
        CHECK(feed_reaches_all(feed));
        CHECK(feed_at(feed, &east)->longest_gap
              <= (restarts[i / 2] == node_reboot ? 3 * SECONDS : FEED_MSEC));
    }
    groups_stop();
}

TEST(multicast_moves_off_a_pathway_that_fails)
{
    groups_prepare();
    for (size_t i = 0; i < n_nodes; i++) {
        nodes[i]->n_pathways = N_LINKS;
    }
    groups_launch();

    struct feed *feed = feed_to_all();

    links[MPLS].down = true;
    feeds_run(2 * SECONDS);
    CHECK(feed_reaches_all(feed));
    CHECK(feed_at(feed, &east)->longest_gap < 1100);

    links[INET].down = true;
    feeds_run(5 * SECONDS);
    links[MPLS].down = false;
    FEED_WITHIN(4 * SECONDS, feed_reaches_all(feed));
    groups_stop();
}

TEST(multicast_crosses_a_nat_in_either_direction)
{
    groups_prepare();
    links[MPLS] = (struct link){.nat = "203.0.113.77", .nat_timeout = 30000};
    groups_launch();
    host_join(&east, GROUP, NULL);

    struct feed *inward = feed_start(SOURCE, GROUP, 5000);

    FEED_WITHIN(SECONDS, feed_reaches(inward, &east));
    feeds_run(70 * SECONDS);
    CHECK(feed_at(inward, &east)->longest_gap <= FEED_MSEC);

    struct feed *outward = feed_start("10.0.1.1", "239.2.2.2", 5000);

    outward->from = &east;
    host_join(&north, "239.2.2.2", NULL);
    FEED_WITHIN(SECONDS, feed_reaches(outward, &north));
    groups_stop();
}

TEST(multicast_state_is_soft)
{
    start();
    for (size_t i = 0; i < n_nodes; i++) {
        struct svr_multicast_config *c = &nodes[i]->router->multicast.config;

        *c = (struct svr_multicast_config){
            c->groups, c->sources, c->routers, c->streams, 2, 7, 4};
        node_configure(nodes[i]);
    }

    struct feed *feed = feed_to_all();
    const size_t with_metadata = north.n_with_metadata;

    /* Refreshes keep it, and each repeats the metadata. */
    feeds_run(20 * SECONDS);
    check_none_lost(feed, &east);
    CHECK(north.n_with_metadata >= with_metadata + 30);

    /* A host that has gone silently, and a router that cannot say so. */
    host_vanish(&west);
    CHECK(FEED_WITHIN(13 * SECONDS, !feed_reaches(feed, &west)) > 6 * SECONDS);
    south.wan_loses = true;
    CHECK(FEED_WITHIN(7 * SECONDS, n_joins(&north) == 1) > 3 * SECONDS);
    CHECK_EQ(feed_copies(feed), 1);

    feed->paused = true;
    CHECK(FEED_WITHIN(9 * SECONDS, !node_streams(&north)) >= 7 * SECONDS);
    CHECK_EQ(node_streams(&east), 0);
    feed->paused = false;
    feeds_run(FEED_MSEC);
    CHECK(feed_reaches(feed, &east));
    groups_stop();
}

static bool
lose_leaves(const struct node *from, const struct dp_packet *packet)
{
    static ovs_be16 stream_port;
    const struct svr_tuple t = frame_read(packet).tuple;

    if (from == &north && !stream_port) {
        stream_port = t.src_port;
    }
    return from != &west || t.dst_port == stream_port;
}

TEST(multicast_no_receivers_prunes_when_the_leave_is_lost)
{
    start();

    struct feed *feed = feed_to_all();

    data_filter = lose_leaves;
    feed_copies(feed);
    host_leave(&west, GROUP, NULL);
    feeds_run(3 * SECONDS);
    CHECK_EQ(n_joins(&north), 3);
    CHECK_EQ(feed_copies(feed), 2);
    CHECK_EQ(node_stream(&north)->n_rekeys, 1);

    data_filter = NULL;
    host_join(&west, GROUP, NULL);
    FEED_WITHIN(SECONDS, feed_reaches(feed, &west));
    groups_stop();
}

TEST(multicast_policy_holds_at_either_router)
{
    start();

    struct feed *feed = feed_to_all();

    for (size_t i = 0; i < 2; i++) {
        struct node *judge = i ? &north : &east;

        tv_receiver = "a.staff";
        node_configure(judge);
        feeds_run(FEED_MSEC);
        CHECK(!feed_reaches(feed, &east));
        feeds_run(SECONDS);
        CHECK(node_count(judge, SVR_DROP_denied));
        tv_receiver = "staff";
        node_configure(judge);
        FEED_WITHIN(SECONDS, feed_reaches_all(feed));
    }

    tv_route = "west";
    node_configure(&north);
    feeds_run(SECONDS);
    CHECK(feed_reaches(feed, &west));
    CHECK_EQ(feed_copies(feed), 1);

    tv_route = NULL;
    tv_denied = "staff";
    node_configure(&north);
    feeds_run(FEED_MSEC);
    CHECK(!node_streams(&north) && !node_streams(&west));
    groups_stop();
}

TEST(multicast_peer_may_join_and_send_only_as_its_tenants)
{
    start();

    struct feed *feed = feed_to_all();

    for (size_t i = 0; i < 2; i++) {
        struct node *judge = i ? &north : &east;
        struct svr_peer *peer =
            shash_find_data(&judge->router->peers, i ? "east" : "north");

        sset_add(&peer->tenants, "a.staff");
        node_configure(judge);
        feeds_run(FEED_MSEC);
        CHECK(!feed_reaches(feed, &east) && feed_reaches(feed, &west));
        FEED_WITHIN(70 * SECONDS,
                    node_count(judge, SVR_DROP_forbidden_tenant));
        CHECK(!feed_reaches(feed, &east));
        sset_add(&peer->tenants, "staff");
        node_configure(judge);

        /* A stream that was refused waits for the join's refresh. */
        FEED_WITHIN((i ? 1 : 61) * SECONDS, feed_reaches_all(feed));
    }
    groups_stop();
}

TEST(multicast_spares_the_port_of_a_tenant_that_is_denied)
{
    start();

    struct feed *feed = feed_to_all();

    CHECK_EQ(feed_at(feed, &east)->port, 0);
    tv_denied = "a.staff";
    node_configure(&east);
    feeds_run(100);
    CHECK_EQ(node_stream(&east)->n_outlets, 2);
    CHECK(feed_at(feed, &east)->port
          && feed_at(feed, &east)->port < LAN_PORT + 2);
    check_none_lost(feed, &east);
    groups_stop();
}

TEST(multicast_takes_one_way_in_for_a_source_that_two_routers_see)
{
    start();
    host_join(&east, GROUP, NULL);

    struct feed *feed = feed_start(SOURCE, GROUP, 5000);

    for (int i = 0; i < 100; i++) {
        feed->from = &north;
        feeds_run(FEED_MSEC);
        feed->from = &south;
        feed->n_sent--;
        feed_copies(feed);
    }
    check_none_lost(feed, &east);
    CHECK(node_count(&east, SVR_DROP_duplicate_stream));
    feeds_run(FEED_MSEC);
    FEED_WITHIN(3 * SECONDS, feed_reaches(feed, &east));
    groups_stop();
}

TEST(multicast_limits_hold_and_are_counted)
{
    start();
    east.router->multicast.config.groups = 2;
    east.router->multicast.config.sources = 2;
    host_join(&east, GROUP, NULL);
    host_join(&east, "239.1.1.2", "10.0.2.1");
    host_join(&east, "239.1.1.2", "10.0.2.2");
    host_join(&east, "239.1.1.2", "10.0.2.3");
    host_join(&east, "239.1.1.3", NULL);
    CHECK_EQ(node_count(&east, SVR_DROP_source_limit), 1);
    CHECK_EQ(node_count(&east, SVR_DROP_group_limit), 1);
    CHECK_EQ(n_joins(&north), 3);

    north.router->multicast.config.routers = 2;
    north.router->multicast.config.streams = 1;
    host_join(&west, GROUP, NULL);
    host_join(&south, GROUP, NULL);
    CHECK_EQ(node_count(&north, SVR_DROP_egress_limit), 1);

    struct feed *feed = feed_start(SOURCE, GROUP, 5000);
    struct feed *second = feed_start(SOURCE, GROUP, 5001);

    feeds_run(100);
    CHECK(feed_reaches(feed, &west) && !feed_at(feed, &south)->n);
    CHECK_EQ(node_count(&north, SVR_DROP_stream_limit), second->n_sent);

    /* The router that was refused gets the place that falls free. */
    host_leave(&west, GROUP, NULL);
    FEED_WITHIN(3 * SECONDS, feed_reaches(feed, &south));
    groups_stop();
}
