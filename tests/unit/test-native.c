/* SPDX-License-Identifier: Apache-2.0 */

/* Multicast on an underlay that has it too. */

#include <config.h>

#include "proto/group.h"
#include "svrd/multicast/last-hop.h"
#include "tests/unit/groups.h"
#include "tests/unit/harness.h"

static struct feed *
start(size_t n_copies)
{
    groups_prepare();
    for (size_t i = 0; i < n_nodes; i++) {
        nodes[i]->pathway.group = addr("232.9.9.9");
    }
    south.misses_groups = n_copies > 1;
    groups_launch();

    struct feed *feed = feed_to_all();

    FEED_WITHIN(4 * SECONDS, feed_copies(feed) == n_copies);
    return feed;
}

static void
check_none_lost(struct feed *feed)
{
    CHECK_EQ(feed_at(feed, &east)->n, feed->n_sent);
    CHECK_EQ(feed_at(feed, &south)->n, feed->n_sent);
}

TEST(native_copy_serves_all_and_a_leave_changes_its_key)
{
    struct feed *feed = start(1);
    const struct svr_received_stream *received =
        svr_received_stream_cast(node_stream(&east));
    const struct svr_inlet_state *inlet = &received->inlets[SVR_INLET_NATIVE];
    uint8_t key[SVR_KEY_LEN];

    feeds_run(5 * SECONDS);
    CHECK_EQ(feed_copies(feed), 1);
    CHECK(node_count(&north, SVR_COUNT_native_copies));
    memcpy(key, inlet->group_key, sizeof key);

    host_leave(&west, GROUP, NULL);
    FEED_WITHIN(3 * SECONDS, !feed_reaches(feed, &west));
    FEED_WITHIN(SECONDS, feed_copies(feed) == 1);
    CHECK(inlet->pathway && memcmp(key, inlet->group_key, sizeof key) != 0);

    host_join(&west, GROUP, NULL);
    FEED_WITHIN(100, feed_reaches(feed, &west));
    FEED_WITHIN(SECONDS, feed_copies(feed) == 1);
    CHECK(feed_reaches_all(feed));
    check_none_lost(feed);
    groups_stop();
}

TEST(native_copy_and_a_routers_own_go_together)
{
    struct feed *feed = start(2);

    feeds_run(40 * SECONDS);
    CHECK_EQ(feed_copies(feed), 2);
    south.misses_groups = false;
    FEED_WITHIN(40 * SECONDS, feed_copies(feed) == 1);
    check_none_lost(feed);
    groups_stop();
}

TEST(native_copy_that_stops_arriving_is_replaced)
{
    struct feed *feed = start(1);

    west.misses_groups = true;
    feeds_run(FEED_MSEC);
    FEED_WITHIN(1500, feed_reaches(feed, &west));
    FEED_WITHIN(SECONDS, feed_copies(feed) == 2);
    check_none_lost(feed);
    groups_stop();
}

TEST(native_copy_outlasts_a_restart_of_either_svrd)
{
    struct feed *feed = start(1);

    for (size_t i = 0; i < 2; i++) {
        node_restart_svrd(i ? &north : &east);
        feeds_run(8 * SECONDS);
        CHECK(feed_reaches_all(feed));
        CHECK(feed_at(feed, &east)->longest_gap < 2 * SECONDS);
        CHECK_EQ(feed_at(feed, &south)->n, feed->n_sent);
        FEED_WITHIN(40 * SECONDS, feed_copies(feed) == 1);
    }
    groups_stop();
}

TEST(native_copy_that_is_altered_is_refused)
{
    struct feed *feed = start(1);

    feed_copies(feed);

    struct dp_packet *packet = dp_packet_clone(north.last_to_wan);
    const struct frame f = frame_read(packet);

    CHECK(svr_addr_is_group(&f.tuple.dst));
    CONST_CAST(uint8_t *, (const uint8_t *) f.payload)[20] ^= 1;
    frame_fix_checksums(packet);
    node_from_wan(&east, packet);
    CHECK_EQ(node_count(&east, SVR_DROP_bad_signature), 1);
    groups_stop();
}
