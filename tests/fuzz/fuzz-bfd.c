/* SPDX-License-Identifier: Apache-2.0 */

/* BFD, through svrd's receive path: its states, metadata, certificates, key
 * exchanges, requests and leases. */

#include <config.h>

#include <openssl/x509.h>

#include "svrd/peers/peer.h"
#include "tests/fuzz/mutate.h"
#include "tests/fuzz/player.h"
#include "tests/fuzz/scenes.h"

#define UNTIL(MSEC, CONDITION, STEP)                                          \
    for (const int64_t end = stage.now.msec + (MSEC); !(CONDITION); (STEP)) { \
        CHECK(stage.now.msec < end);                                          \
    }

static void
start(struct setting setting, enum keying keying)
{
    setting.keying = keying;
    record_start(setting);
    UNTIL(5 * SECONDS, node_is_up(&east, MPLS) && node_is_up(&west, MPLS),
          record_wait(100));
}

static void
record_peering(seed_cb *emit)
{
    for (enum keying k = KEYS_STATIC_PLAIN_BFD; k < N_KEYINGS; k++) {
        start(usual_setting(0), k);
        record_finish(emit);

        start(usual_setting(k % 2 ? WITH_IPV6_PATHWAY : 0), k);

        const struct talk talk =
            talk_from(k % 2 ? &west : &east, IPPROTO_UDP, false);

        record_wait(SECONDS);
        scene_open(&talk);
        record_event(k % 2 ? &east : &west, EVENT_REKEY);
        record_wait(3 * SECONDS);
        scene_chat(&talk);
        record_finish(emit);

        start(usual_setting(0), k);
        record_event(&west, EVENT_RESTART_SVRD);
        record_wait(1500);
        record_finish(emit);
    }
}

static void
record_certificate(seed_cb *emit)
{
    struct setting setting = usual_setting(0);
    uint8_t *der = NULL;

    setting.keying = KEYS_CERTIFICATES;
    record_start(setting);

    const int len = i2d_X509(
        sk_X509_value(west.router->identity.certificate->chain, 0), &der);

    record_step(&east, (struct step_header){STEP_CERTIFICATE}, der, len);
    CHECK(node_peer(&east)->credentials.candidate);
    OPENSSL_free(der);
    record_finish(emit);
}

static void
keep_busy(const struct talk *talk)
{
    const struct frame f = {.tcp_flags = TCP_ACK, TEXT("busy")};

    talk_ask(talk, f);
    talk_answer(talk, f);
    record_wait(300);
}

static void
record_moves(seed_cb *emit)
{
    for (int i = 0; i < 2; i++) {
        start(usual_setting(WITH_TWO_PATHWAYS | WITH_EXTENSIONS),
              KEYS_STATIC_SVR_BFD);

        const struct talk talk =
            talk_from(i ? &west : &east, i ? IPPROTO_UDP : IPPROTO_TCP, false);

        record_wait(2 * SECONDS);
        scene_open(&talk);
        record_set_link(MPLS, true);
        UNTIL(5 * SECONDS, node_count(&east, SVR_COUNT_sessions_moved),
              keep_busy(&talk));
        scene_chat(&talk);
        record_finish(emit);
    }
}

static void
record_leases(seed_cb *emit)
{
    for (int i = 0; i < 2; i++) {
        start(setting_with(SVR_CIPHER_NONE, SVR_SCOPE_METADATA, WITH_OFFLOAD),
              KEYS_STATIC_SVR_BFD);

        const struct talk talk =
            talk_from(i ? &west : &east, IPPROTO_UDP, false);

        scene_open(&talk);
        UNTIL(10 * SECONDS, node_count(&east, SVR_COUNT_leases_held),
              keep_busy(&talk));
        scene_chat(&talk);
        record_event(talk.client, EVENT_CHANGE_PERMITS);
        UNTIL(10 * SECONDS, node_count(&east, SVR_COUNT_leases_ended),
              record_wait(300));
        record_finish(emit);
    }
}

static void
make_seeds(seed_cb *emit)
{
    record_peering(emit);
    record_certificate(emit);
    record_moves(emit);
    record_leases(emit);
}

static size_t
mutate(uint8_t *data, size_t size, size_t max)
{
    static const struct focus focus = {1 << STEP_BFD | 1 << STEP_CERTIFICATE,
                                       STEP_NUMBERED};

    return mutate_script(&focus, data, size, max);
}

const struct fuzz_target fuzz_bfd = {"bfd",  make_seeds,     play_script,
                                     mutate, splice_scripts, 300};
