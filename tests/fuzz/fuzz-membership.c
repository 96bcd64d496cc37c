/* SPDX-License-Identifier: Apache-2.0 */

/* IGMP and MLD, through the querier, and what routers tell each other of
 * joins and streams. */

#include <config.h>

#include "proto/group.h"
#include "proto/membership.h"
#include "tests/fuzz/mutate.h"
#include "tests/fuzz/player.h"
#include "tests/fuzz/scenes.h"
#include "tests/unit/groups.h"

static const struct broadcast broadcasts[] = {
    {&west, &east, "10.0.2.1", "239.1.1.1"},
    {&west, &east, "fd00:2::1", "ff35::7", true},
    {&east, &west, "10.0.1.1", "232.1.1.1", true},
    {&east, &west, "fd00:1::1", "ff05::7"},
};

static void
record_streams(seed_cb *emit)
{
    for (size_t i = 0; i < 2 * ARRAY_SIZE(broadcasts); i++) {
        const struct broadcast *b = &broadcasts[i / 2];

        record_start(i % 2
                         ? setting_with(SVR_CIPHER_AES_256_GCM, SVR_SCOPE_ALL,
                                        WITH_MULTICAST | WITH_LOW_LIMITS)
                         : usual_setting(WITH_MULTICAST | WITH_EXTENSIONS));
        scene_join(b);
        scene_feed(b, 2);
        if (i % 2) {
            record_event(&west, EVENT_RESTART_SVRD);
            scene_join(b);
        } else {
            record_event(b->from, EVENT_REKEY);
        }
        scene_feed(b, 6);
        scene_leave(b);
        record_wait(3 * SECONDS);
        record_finish(emit);
    }
}

/* It takes two receivers for a source's router to use the underlay's group. */
static void
record_native_copies(seed_cb *emit)
{
    for (int i = 0; i < 2; i++) {
        struct broadcast b = broadcasts[2];

        record_start(usual_setting(WITH_MULTICAST | WITH_NORTH
                                   | WITH_UNDERLAY_GROUP
                                   | (i ? WITH_IPV6_PATHWAY : 0)));
        scene_join(&b);
        b.to = &north;
        scene_join(&b);
        scene_feed(&b, 10);
        CHECK(node_count(&east, SVR_COUNT_native_copies));
        scene_leave(&b);
        record_wait(3 * SECONDS);
        record_finish(emit);
    }
}

/* IGMPv1 and v2 and MLDv1 have the group where later versions count records.
 */
static void
record_older_report(const char *group, uint8_t type)
{
    struct dp_packet *packet = report_build(SVR_TO_EXCLUDE, group, NULL);
    const bool ipv4 = !strchr(group, ':');
    const size_t n_extra = ipv4 ? 8 : 4;
    uint8_t *message =
        dp_packet_at_assert(packet, ipv4 ? IGMP_OFS : MLD_OFS, 0);

    message[0] = type;
    memmove(message + 12 - n_extra, message + 12, ipv4 ? 4 : 16);
    dp_packet_set_size(packet, dp_packet_size(packet) - n_extra);
    report_fix_checksums(packet);
    record_packet(&east, packet);
}

static void
record_query(const char *sender, const struct broadcast *b)
{
    const struct svr_query query = {.sender = addr(sender),
                                    .group = addr(b->group),
                                    .source = addr(b->source),
                                    .response_msec = 1000,
                                    .interval_seconds = 125};
    struct ofpbuf frame;

    ofpbuf_init(&frame, SVR_QUERY_MAX);
    svr_query_put(&query, &frame);
    ofpbuf_pull(&frame, ETH_HEADER_LEN);
    record_step(&east, (struct step_header){STEP_MEMBERSHIP}, frame.data,
                frame.size);
    ofpbuf_uninit(&frame);
}

static void
record_hosts(seed_cb *emit)
{
    for (int i = 0; i < 4; i++) {
        const struct broadcast *b = &broadcasts[i % 2];
        const char *group = i % 2 ? "ff05::8" : "239.1.1.2";

        record_start(
            usual_setting(WITH_MULTICAST | (i / 2 ? WITH_LOW_LIMITS : 0)));
        record_query(i % 2 ? "fe80::1" : "10.0.1.2", b);
        record_older_report(group, i % 2 ? MLD_REPORT
                                         : IGMPV2_HOST_MEMBERSHIP_REPORT);
        for (int type = SVR_IS_INCLUDE; type <= SVR_BLOCK_SOURCES; type++) {
            record_packet(&east, report_build(type, b->group, b->source));
        }
        record_older_report(group, i % 2 ? MLD_DONE : IGMP_HOST_LEAVE_MESSAGE);
        CHECK_EQ(node_count(&east, SVR_COUNT_memberships), 9);
        record_wait(3 * SECONDS);
        record_finish(emit);
    }
}

static void
make_seeds(seed_cb *emit)
{
    record_streams(emit);
    record_native_copies(emit);
    record_hosts(emit);
}

static size_t
mutate(uint8_t *data, size_t size, size_t max)
{
    static const struct focus focus = {1 << STEP_MEMBERSHIP | 1 << STEP_WAN};

    return mutate_script(&focus, data, size, max);
}

const struct fuzz_target fuzz_membership = {
    "membership", make_seeds, play_script, mutate, splice_scripts, 600};
