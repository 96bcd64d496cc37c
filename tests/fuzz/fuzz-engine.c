/* SPDX-License-Identifier: Apache-2.0 */

/* Packets from LANs, peers and circuits, through the engine and on into svrd.
 */

#include <config.h>

#include "tests/fuzz/mutate.h"
#include "tests/fuzz/player.h"
#include "tests/fuzz/scenes.h"

#define NONE SVR_CIPHER_NONE
#define CBC_128 SVR_CIPHER_AES_128_CBC
#define CBC_256 SVR_CIPHER_AES_256_CBC
#define GCM_128 SVR_CIPHER_AES_128_GCM
#define GCM_256 SVR_CIPHER_AES_256_GCM
#define SHA1 SVR_HMAC_SHA1
#define SHA256 SVR_HMAC_SHA256
#define SHORT SVR_HMAC_SHA256_128

/* clang-format off */
static const struct setting settings[] = {
    {SVR_DIALECT_DRAFT_08, CBC_256, SHORT,  SVR_SCOPE_ALL,      CBC_256,
     .features = WITH_EXTENSIONS},
    {SVR_DIALECT_DRAFT_08, CBC_256, SHA1,   SVR_SCOPE_METADATA, GCM_256,
     .features = WITH_EXTENSIONS | WITH_IPV6_PATHWAY},
    {SVR_DIALECT_DRAFT_08, CBC_128, SHA256, SVR_SCOPE_ALL,      GCM_128,
     .features = WITH_TCP_AS_UDP | WITH_OPENSSL},
    {SVR_DIALECT_DRAFT_08, CBC_256, SHORT,  SVR_SCOPE_METADATA, NONE,
     .features = WITH_TWO_PATHWAYS},
    {SVR_DIALECT_DRAFT_08, NONE,    SHORT,  SVR_SCOPE_NONE,     NONE,
     .features = WITH_LOW_LIMITS},
    {SVR_DIALECT_DRAFT_05, CBC_256, SHA256, SVR_SCOPE_ALL,      CBC_128,
     .features = WITH_TIMELESS_SIGNATURES},
    {SVR_DIALECT_DRAFT_00, CBC_256, SHA1,   SVR_SCOPE_ALL,      CBC_256},
    {SVR_DIALECT_SSR,      GCM_256, SHORT,  SVR_SCOPE_ALL,      GCM_256},
    {SVR_DIALECT_SSR,      CBC_128, SHORT,  SVR_SCOPE_ALL,      CBC_128,
     .features = WITH_OPENSSL},
};
/* clang-format on */

static void
record_sessions(seed_cb *emit)
{
    static const uint8_t protos[] = {IPPROTO_TCP, IPPROTO_UDP, IPPROTO_ICMP};

    for (size_t i = 0; i < ARRAY_SIZE(settings); i++) {
        for (size_t j = 0; j < 2 * ARRAY_SIZE(protos); j++) {
            record_start(settings[i]);

            const struct talk talk = talk_from(j % 2 ? &west : &east,
                                               protos[j / 2], (i + j / 2) % 2);

            scene_open(&talk);
            scene_chat(&talk);
            if (talk.tuple.proto == IPPROTO_TCP) {
                scene_close(&talk);
            } else {
                scene_errors(&talk);
            }
            record_finish(emit);
        }
    }
}

/* Each gives rise to control messages. */
static void
record_upsets(seed_cb *emit)
{
    for (size_t i = 0; i < 8; i++) {
        record_start(settings[i / 4]);

        const struct talk talk =
            talk_from(i % 2 ? &west : &east, IPPROTO_UDP, false);
        struct node *upset = i / 2 % 2 ? &west : &east;

        scene_open(&talk);
        record_event(upset, EVENT_REKEY);
        record_wait(3 * SECONDS);
        scene_chat(&talk);
        record_event(upset,
                     i / 4 ? EVENT_RESTART_DATAPATH : EVENT_RESTART_SVRD);
        scene_chat(&talk);
        for (int j = 0; j < 7; j++) {
            CHECK(talk_ask(&talk, (struct frame){TEXT("unanswered")}));
            record_wait(SECONDS);
        }
        record_event(upset, EVENT_CHANGE_PERMITS);
        CHECK(!talk_ask(&talk, (struct frame){TEXT("denied")}));
        record_finish(emit);
    }
}

static void
record_transit(seed_cb *emit)
{
    for (size_t i = 0; i < ARRAY_SIZE(settings); i++) {
        struct setting setting = settings[i];

        /* A key that is one hop's alone cannot go on. */
        if (setting.dialect == SVR_DIALECT_DRAFT_00) {
            setting.cipher = NONE;
        }
        setting.features |= WITH_NORTH;
        record_start(setting);

        const struct talk talk =
            talk_from(&north, i % 2 ? IPPROTO_UDP : IPPROTO_TCP, i % 3 == 1);

        scene_open(&talk);
        scene_chat(&talk);
        if (i % 2) {
            scene_errors(&talk);
        }
        record_event(&north, EVENT_REKEY);
        record_wait(3 * SECONDS);
        scene_chat(&talk);
        record_finish(emit);
    }
}

static void
record_translation(seed_cb *emit)
{
    for (int i = 0; i < 3; i++) {
        record_start(usual_setting(WITH_NAT));

        struct talk talk = talk_from(i ? &west : &east, IPPROTO_UDP, i == 2);

        talk.tuple.dst = addr(!i       ? "10.9.2.1"
                              : i == 1 ? "10.9.1.1"
                                       : "fd00:9::1");
        CHECK(talk_ask(&talk, (struct frame){TEXT("to be translated")}));
        talk.tuple = frame_read(record_traces(talk.server)->last_to_lan).tuple;
        CHECK(talk_answer(&talk, (struct frame){TEXT("and back")}));
        record_finish(emit);
    }
}

/* The beginnings of the protocols of proto/recognise.h. */
static void
record_adaptive(seed_cb *emit)
{
    static const char quic[1200] = "\xc3\0\0\0\1\x08its CID.\0\0\x44\x9e";
    static const struct {
        uint8_t proto;
        uint16_t port;
        struct frame frame;
    } openings[] = {
        {IPPROTO_TCP, 22, {TEXT("SSH-2.0-OpenSSH_9.2\r\n")}},
        {IPPROTO_TCP,
         443,
         {TEXT("\x16\3\1\0\x33\1\0\0\x2f\3\3"
               "thirty-two octets, all at random"
               "\0\0\2\x13\1\1\0\0\4\0\x17\0\0")}},
        {IPPROTO_UDP,
         443,
         {TEXT("\x16\xfe\xfd\0\0\0\0\0\0\0\0\0\x36\1\0\0\x2a\0\0\0\0\0\0\0\x2a"
               "\xfe\xfdthirty-two octets, all at random"
               "\0\0\0\2\xc0\x2b\1\0")}},
        {IPPROTO_UDP,
         4500,
         {TEXT("\0\0\0\0its SPI.\0\0\0\0\0\0\0\0\x21\x20\x22\x08\0\0\0\0"
               "\0\0\0\x24\0\0\0\x08none")}},
        {IPPROTO_UDP, 443, {.payload = quic, .payload_len = sizeof quic}},
    };

    for (size_t i = 0; i < 2 * ARRAY_SIZE(openings); i++) {
        record_start(usual_setting(WITH_ADAPTIVE | WITH_EXTENSIONS));

        struct talk talk =
            talk_from(i % 2 ? &west : &east, openings[i / 2].proto, false);
        struct frame f = openings[i / 2].frame;

        talk.tuple.dst_port = htons(openings[i / 2].port);
        if (talk.tuple.proto == IPPROTO_TCP) {
            scene_open(&talk);
        }
        f.tcp_flags = TCP_ACK;
        CHECK(talk_ask(&talk, f) && talk_answer(&talk, f));
        scene_chat(&talk);
        record_finish(emit);
    }
}

static void
record_circuits_and_streams(seed_cb *emit)
{
    for (size_t i = 0; i < 4; i++) {
        const struct broadcast broadcast = {
            i % 2 ? &west : &east, i % 2 ? &east : &west,
            i / 2 ? "fd00:7::1" : "10.0.7.1", i / 2 ? "ff05::7" : "239.1.1.1"};
        struct setting setting = settings[i];

        setting.features |= WITH_CIRCUITS;
        record_start(setting);
        scene_circuits();
        record_finish(emit);

        setting.features = settings[i].features | WITH_MULTICAST;
        record_start(setting);
        scene_join(&broadcast);
        scene_feed(&broadcast, 3);
        record_finish(emit);
    }
}

static void
make_seeds(seed_cb *emit)
{
    record_sessions(emit);
    record_upsets(emit);
    record_transit(emit);
    record_translation(emit);
    record_adaptive(emit);
    record_circuits_and_streams(emit);
}

static size_t
mutate(uint8_t *data, size_t size, size_t max)
{
    static const struct focus focus = {1 << STEP_LAN | 1 << STEP_WAN
                                           | 1 << STEP_CIRCUIT
                                           | 1 << STEP_UNDERLAY_ICMP,
                                       STEP_STRETCHED | STEP_BATCHED};

    return mutate_script(&focus, data, size, max);
}

const struct fuzz_target fuzz_engine = {"engine", make_seeds,     play_script,
                                        mutate,   splice_scripts, 1000};
