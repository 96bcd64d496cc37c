/* SPDX-License-Identifier: Apache-2.0 */

/* IGMP and MLD. */

#include <config.h>

#include "dpif-svr/tag.h"
#include "proto/group.h"
#include "proto/membership.h"
#include "tests/unit/groups.h"
#include "tests/unit/harness.h"

static const char *const ends[][2] = {{GROUP, SOURCE},
                                      {"ff05::1", "fd00:2::1"}};

/* On a copy of its own, so that ASan sees any overrun. */
static size_t
count_records(const struct dp_packet *packet, size_t len)
{
    uint8_t *frame = xmemdup(dp_packet_data(packet), len);
    struct svr_membership_message message;
    struct svr_record record;
    size_t n = 0;

    if (svr_membership_parse(frame, len, &message)) {
        while (svr_membership_next(&message, &record)) {
            for (size_t i = 0; i < record.n_sources; i++) {
                svr_record_source(&record, i);
            }
            n++;
        }
    }
    free(frame);
    return n;
}

TEST(membership_refuses_what_is_cut_short_or_damaged)
{
    for (size_t i = 0; i < ARRAY_SIZE(ends); i++) {
        struct dp_packet *packet =
            report_build(SVR_ALLOW_SOURCES, ends[i][0], ends[i][1]);
        const size_t len = dp_packet_size(packet);
        const size_t message_len = i ? 44 : 20;
        uint8_t *message = (uint8_t *) dp_packet_tail(packet) - message_len;

        CHECK_EQ(count_records(packet, len), 1);
        for (size_t cut = 0; cut < len; cut++) {
            CHECK_EQ(count_records(packet, cut), 0);
        }
        for (size_t at = 0; at < message_len; at++) {
            message[at] ^= 0x10;
            CHECK_EQ(count_records(packet, len), 0);
            message[at] ^= 0x10;
        }

        /* The counts of records, of auxiliary words and of sources. */
        for (size_t at = 7; at <= 11; at += 2) {
            message[at]++;
            report_fix_checksums(packet);
            CHECK_EQ(count_records(packet, len), 0);
            message[at]--;
        }
        dp_packet_delete(packet);
    }
}

TEST(membership_that_is_malformed_or_impossible_is_counted)
{
    groups_prepare();
    groups_launch();

    struct dp_packet *damaged = report_build(SVR_TO_EXCLUDE, GROUP, NULL);

    ((uint8_t *) dp_packet_tail(damaged))[-1]++;
    node_from_wan(&east, damaged);
    CHECK_EQ(node_count(&east, SVR_DROP_bad_membership), 1);

    node_from_wan(&east, report_build(SVR_TO_EXCLUDE, "232.1.1.1", NULL));
    node_from_wan(&east, report_build(SVR_IS_INCLUDE, GROUP, "239.9.9.9"));
    CHECK_EQ(node_count(&east, SVR_DROP_bad_address), 2);
    node_from_wan(&east, report_build(SVR_TO_EXCLUDE, "225.1.1.1", NULL));
    CHECK_EQ(node_count(&east, SVR_DROP_no_service), 1);
    node_from_wan(&east, report_build(SVR_TO_EXCLUDE, "224.0.0.251", NULL));
    CHECK(hmap_is_empty(&north.router->multicast.joins.by_group));
    groups_stop();
}

TEST(membership_lasts_while_another_host_answers)
{
    groups_prepare();
    groups_launch();

    struct feed *feed = feed_to_all();
    const size_t n_queries = host_queries(&east);

    node_from_wan(&east, report_build(SVR_TO_INCLUDE, GROUP, NULL));
    feeds_run(4 * SECONDS);
    CHECK_EQ(host_queries(&east), n_queries + 1);
    CHECK_EQ(feed_at(feed, &east)->n, feed->n_sent);
    groups_stop();
}

static void
hear_query(struct node *node, const char *sender)
{
    const struct in6_addr from = addr(sender);
    const struct svr_query query = {
        PORT_MAC, from, svr_any_source(&from), svr_any_source(&from), 1000, 4};
    const struct eth_addr tag = svr_tag(SVR_TAG_MEMBERSHIP, GATEWAY, LAN_PORT);
    struct ofpbuf frame;

    ofpbuf_init(&frame, SVR_QUERY_MAX);
    svr_query_put(&query, &frame);
    memcpy(frame.data, &tag, sizeof tag);
    node_from_wan(
        node, dp_packet_clone_data_with_headroom(frame.data, frame.size, 2));
    ofpbuf_uninit(&frame);
}

TEST(membership_querier_yields_to_a_lower_address)
{
    groups_prepare();
    groups_launch();
    east.router->multicast.config.query = 4;
    node_configure(&east);

    size_t before = host_queries(&east);

    hear_query(&east, "10.0.1.255");
    network_advance(8 * SECONDS + 100);
    CHECK_EQ(host_queries(&east) - before, 4);

    before = host_queries(&east);
    hear_query(&east, "10.0.1.2");
    hear_query(&east, "fe80::1");
    network_advance(8 * SECONDS);
    CHECK_EQ(host_queries(&east), before);
    network_advance(4 * SECONDS);
    CHECK_EQ(host_queries(&east), before + 2);
    groups_stop();
}
