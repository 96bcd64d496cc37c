/* SPDX-License-Identifier: Apache-2.0 */

/* The channel between svrd and the datapath.  The script stands in for one
 * end, and packets then meet whatever state its messages have made. */

#include <config.h>

#include "dpif-svr/messages.h"
#include "tests/fuzz/mutate.h"
#include "tests/fuzz/player.h"
#include "tests/fuzz/scenes.h"

static void
start(struct setting setting, enum stand_in stand_in)
{
    setting.stand_in = stand_in;
    record_start(setting);
}

static void
record_traffic(seed_cb *emit, enum stand_in stand_in)
{
    static const uint8_t protos[] = {IPPROTO_TCP, IPPROTO_UDP, IPPROTO_ICMP};
    const struct setting settings[] = {
        usual_setting(WITH_EXTENSIONS | WITH_NORTH),
        setting_with(SVR_CIPHER_NONE, SVR_SCOPE_METADATA,
                     WITH_NORTH | WITH_OFFLOAD),
        setting_with(SVR_CIPHER_AES_256_GCM, SVR_SCOPE_METADATA,
                     WITH_NORTH | WITH_IPV6_PATHWAY | WITH_TCP_AS_UDP),
    };

    for (size_t i = 0; i < 9; i++) {
        start(settings[i / 3], stand_in);

        const struct talk talk =
            talk_from(nodes[i % 3], protos[(i + i / 3) % 3], i % 2);

        scene_open(&talk);
        scene_chat(&talk);
        if (talk.tuple.proto == IPPROTO_UDP) {
            scene_large_datagrams(&talk);
            scene_errors(&talk);
        }
        record_event(&west, EVENT_REKEY);
        record_wait(2 * SECONDS);
        record_finish(emit);
    }
}

static void
record_circuits_and_streams(seed_cb *emit, enum stand_in stand_in)
{
    start(usual_setting(WITH_CIRCUITS), stand_in);
    scene_circuits();
    record_finish(emit);

    for (int i = 0; i < 2; i++) {
        const struct broadcast b = {nodes[i], nodes[!i], "10.0.7.1",
                                    "239.1.1.1"};

        start(usual_setting(WITH_MULTICAST), stand_in);
        scene_join(&b);
        scene_feed(&b, 5);
        record_finish(emit);
    }
}

static void
record_message(enum svr_msg_type type, const void *body, size_t len)
{
    record_step(&east, (struct step_header){STEP_MESSAGE, type}, body, len);
}

/* What takes a command, a restart or minutes of traffic to be sent. */
static void
record_rare_messages(seed_cb *emit, enum stand_in stand_in)
{
    start(setting_with(SVR_CIPHER_NONE, SVR_SCOPE_METADATA, WITH_OFFLOAD),
          stand_in);

    const struct talk talk = talk_from(&east, IPPROTO_UDP, false);

    scene_open(&talk);

    const uint64_t id = node_session(&east)->id;

    if (stand_in == FOR_SVRD) {
        record_message(SVR_MSG_STATS_REQUEST, (uint64_t[]){1, id}, 16);
        record_message(SVR_MSG_CREDIT, &(struct svr_msg_credit){id, 1, 100},
                       sizeof(struct svr_msg_credit));
        record_message(SVR_MSG_FENCE, &(struct svr_msg_fence){1, id},
                       sizeof(struct svr_msg_fence));
        record_message(SVR_MSG_NOTE_PUT, "\1\0\0\0a note", 10);
        record_message(SVR_MSG_SESSION_DEL, &(uint64_t){id + 1}, sizeof id);
    } else {
        for (int kind = 0; kind <= SVR_REPORT_HELLO; kind++) {
            record_message(SVR_MSG_REPORT,
                           &(struct svr_msg_report){id, 2, SVR_SERVER, kind},
                           sizeof(struct svr_msg_report));
        }
        record_message(SVR_MSG_FENCE_REPLY, &(struct svr_msg_fence){1, id},
                       sizeof(struct svr_msg_fence));
        record_message(SVR_MSG_ALARM,
                       &(struct svr_msg_alarm){talk.tuple, SVR_DROP_denied},
                       sizeof(struct svr_msg_alarm));
    }
    scene_chat(&talk);
    record_message(stand_in == FOR_SVRD ? SVR_MSG_TAKE_OVER : SVR_MSG_EXPIRED,
                   &id, sizeof id);
    record_finish(emit);
}

static void
make_seeds(seed_cb *emit)
{
    for (enum stand_in s = FOR_SVRD; s <= FOR_DATAPATH; s++) {
        record_traffic(emit, s);
        record_circuits_and_streams(emit, s);
        record_rare_messages(emit, s);
    }
}

static size_t
mutate(uint8_t *data, size_t size, size_t max)
{
    static const struct focus focus = {1 << STEP_MESSAGE, STEP_STRETCHED};

    return mutate_script(&focus, data, size, max);
}

const struct fuzz_target fuzz_channel = {
    "channel", make_seeds, play_script, mutate, splice_scripts, 800};
