/* SPDX-License-Identifier: Apache-2.0 */

/* BFD's packets and state machine, and the measurements that ride on it. */

#include <config.h>

#include <math.h>

#include "openvswitch/ofpbuf.h"
#include "proto/keying.h"
#include "random.h"
#include "svrd/peers/bfd-session.h"
#include "svrd/peers/mtu.h"
#include "svrd/peers/quality.h"
#include "tests/unit/harness.h"

static void
start(struct svr_bfd_session *s, uint32_t discriminator, uint32_t interval)
{
    svr_bfd_session_init(s, discriminator);
    svr_bfd_session_configure(s, interval, 3);
}

/* Returns true if 'from' had a packet due.  'to' may be NULL. */
static bool
step(struct svr_bfd_session *from, struct svr_bfd_session *to, int64_t now)
{
    svr_bfd_session_expire(from, now);
    if (now < from->next_tx) {
        return false;
    }

    const struct svr_bfd_control packet = svr_bfd_session_transmit(from, now);

    CHECK(!(packet.poll && packet.final));
    CHECK(packet.state == SVR_BFD_UP || packet.min_tx_usec >= 1000000);
    if (to) {
        svr_bfd_session_receive(to, &packet, now);
    }
    return true;
}

static void
converse(struct svr_bfd_session s[2], int64_t *now, int64_t msec)
{
    for (int64_t end = *now + msec; *now < end; ++*now) {
        step(&s[0], &s[1], *now);
        step(&s[1], &s[0], *now);
    }
}

TEST(bfd_follows_the_state_table)
{
    enum {
        A = SVR_BFD_ADMIN_DOWN,
        D = SVR_BFD_DOWN,
        I = SVR_BFD_INIT,
        U = SVR_BFD_UP
    };
    static const int next[4][4] = {
        [D] = {[A] = D, [D] = I, [I] = U, [U] = D},
        [I] = {[A] = D, [D] = I, [I] = U, [U] = U},
        [U] = {[A] = D, [D] = D, [I] = U, [U] = U},
    };

    for (int state = D; state <= U; state++) {
        for (int heard = A; heard <= U; heard++) {
            const struct svr_bfd_control packet = {.state = heard,
                                                   .multiplier = 3};
            struct svr_bfd_session s;

            start(&s, 1, 300);
            s.state = state;
            svr_bfd_session_receive(&s, &packet, 0);
            CHECK_EQ(s.state, next[state][heard]);
        }
    }
}

TEST(bfd_jitters_and_detects_by_the_slower_end)
{
    struct svr_bfd_session s[2];
    int64_t now = 1;

    start(&s[0], 1, 50);
    start(&s[1], 2, 200);
    converse(s, &now, 10);
    CHECK(s[0].state == SVR_BFD_UP && s[1].state == SVR_BFD_UP);
    converse(s, &now, 1000);
    CHECK(!s[0].polling && !s[1].polling);

    int64_t least = INT64_MAX;
    int64_t most = 0;
    for (int i = 0; i < 500; i++) {
        least = MIN(least, s[0].next_tx - s[0].last_tx);
        most = MAX(most, s[0].next_tx - s[0].last_tx);
        converse(s, &now, 200);
    }
    CHECK(least >= 150 && least < 165 && most > 185 && most <= 200);

    const int64_t last = s[1].last_tx;
    while (s[0].state == SVR_BFD_UP) {
        step(&s[0], NULL, ++now);
    }
    CHECK_EQ(now - last, 600);
    CHECK(s[0].diag == SVR_BFD_EXPIRED && !s[0].remote.my_discriminator);
}

TEST(bfd_changes_its_timers_without_a_flap_even_if_polls_are_lost)
{
    static const uint32_t intervals[] = {5000, 20, 1000, 50};
    struct svr_bfd_session s[2];
    int64_t now = 1;

    start(&s[0], 1, 50);
    start(&s[1], 2, 20);
    converse(s, &now, 100);
    for (size_t i = 0; i < ARRAY_SIZE(intervals); i++) {
        svr_bfd_session_configure(&s[0], intervals[i], 3);
        CHECK(step(&s[0], NULL, now));
        for (int j = 0; j < 20000; j++) {
            converse(s, &now, 1);
            CHECK(s[0].state == SVR_BFD_UP && s[1].state == SVR_BFD_UP);
        }
        CHECK_EQ(svr_bfd_session_tx_interval(&s[1]), intervals[i]);
    }
}

TEST(bfd_packets_that_the_rfc_discards_are_refused)
{
    static const struct {
        size_t offset;
        uint8_t value;
    } faults[] = {{0, 0x40}, {1, 0xc1}, {1, 0xc4}, {2, 0},
                  {3, 23},   {3, 25},   {7, 0},    {11, 0}};
    const struct svr_bfd_control good = {.state = SVR_BFD_UP,
                                         .multiplier = 3,
                                         .my_discriminator = 1,
                                         .your_discriminator = 2};
    struct svr_bfd_control got;
    struct ofpbuf b;

    ofpbuf_init(&b, 0);
    svr_bfd_put(&b, &good, NULL);
    CHECK(svr_bfd_parse(b.data, b.size, &got) && got.your_discriminator == 2);
    CHECK(!svr_bfd_parse(b.data, b.size - 1, &got));
    for (size_t i = 0; i < ARRAY_SIZE(faults); i++) {
        uint8_t bad[SVR_BFD_LEN];

        memcpy(bad, b.data, sizeof bad);
        bad[faults[i].offset] = faults[i].value;
        CHECK(!svr_bfd_parse(bad, sizeof bad, &got));
    }
    ofpbuf_uninit(&b);
}

TEST(bfd_padding_is_exact_and_the_seal_covers_every_octet)
{
    static const uint8_t secret[SVR_KEY_LEN] = {1};
    struct svr_crypto *crypto = svr_crypto_create(svr_crypto_find("auto"));
    const struct svr_bfd_control control = {SVR_BFD_DOWN, .multiplier = 3,
                                            .my_discriminator = 1};
    static struct svr_bfd_arena arena;
    struct svr_hmac_key key;

    svr_hmac_key_init(crypto, &key, SVR_HMAC_SHA256, false, secret);
    for (size_t len = 100; len <= SVR_BFD_PADDED_MAX;
         len += len < 300 ? 1 : 3925) {
        struct svr_bfd_seal seal = {7, 9};
        struct ofpbuf b;

        ofpbuf_init(&b, 0);
        svr_bfd_put(&b, &control, NULL);
        svr_bfd_pad(&b, len - SVR_BFD_SEAL_LEN);
        svr_bfd_put_seal(&b, crypto, &key, &seal);
        CHECK_EQ(b.size, len);

        uint8_t *data = b.data;
        svr_bfd_arena_init(&arena);
        CHECK(svr_bfd_parse_metadata(data, len, &arena)->has_seal);
        CHECK(!svr_bfd_parse_metadata(data, len - 1, &arena));
        CHECK(svr_bfd_find_seal(data, len, &seal) && seal.sequence == 9);
        for (size_t i = 0; i < len; i += len == 100 ? 1 : len) {
            CHECK(svr_bfd_seal_is_right(crypto, &key, data, len));
            data[i] ^= 1;
            CHECK(!svr_bfd_seal_is_right(crypto, &key, data, len));
            data[i] ^= 1;
        }
        ofpbuf_uninit(&b);
    }
    svr_crypto_destroy(crypto);
}

/* One round of NIST SP 800-56C's one-step KDF is a single hash. */
TEST(the_peer_key_is_the_concat_kdf)
{
    const struct svr_party a = {{{0x01020304, 0, 0, 5}}, 0xa1a2a3a4};
    const struct svr_party b = {{{0, 6, 0, 0}}, 7};
    uint8_t want[SVR_DIGEST_LEN];
    uint8_t got[SVR_KEY_LEN];
    struct ofpbuf text;

    ofpbuf_init(&text, 0);
    ofpbuf_put_hex(&text,
                   "00000001 5a5a 45434448 01020304 00000000 00000000 00000005"
                   "00000000 00000006 00000000 00000000 a1a2a3a4 00000007",
                   NULL);
    svr_digest(text.data, text.size, want);
    svr_derive_peer_key((const uint8_t *) "ZZ", 2, &a, &b, got);
    CHECK(!memcmp(got, want, sizeof want));
    ofpbuf_uninit(&text);
}

TEST(a_share_that_is_off_the_curve_yields_no_secret)
{
    uint8_t point[SVR_SHARE_LEN] = {4, 1, 2, 3};

    CHECK(!svr_share_parse(point, sizeof point));
    CHECK(!svr_share_parse((const uint8_t *) "", 1));
}

static uint16_t
search(struct svr_mtu_search *s, uint16_t ceiling, uint16_t mtu, int loss)
{
    uint16_t sizes[SVR_MTU_PROBES_MAX];
    size_t n;

    while ((
        n = svr_mtu_round(s, SVR_MTU_MIN, ceiling, s->next_round, 0, sizes))) {
        for (size_t i = 0; i < n; i++) {
            if (sizes[i] <= mtu && random_range(100) >= loss) {
                svr_mtu_answered(s, sizes[i]);
            }
        }
    }
    return s->mtu;
}

TEST(the_mtu_search_is_exact_under_loss_and_follows_a_change)
{
    struct svr_mtu_search s = {.mtu = 0};

    CHECK_EQ(search(&s, 1500, 0, 0), 0);
    for (uint16_t mtu = SVR_MTU_MIN; mtu <= 1500; mtu++) {
        CHECK_EQ(search(&s, 1500, mtu, 10), mtu);
    }
    CHECK_EQ(search(&s, 9000, 8191, 10), 8191);
    CHECK_EQ(search(&s, UINT16_MAX, 1280, 10), 1280);
    CHECK_EQ(search(&s, UINT16_MAX, UINT16_MAX, 10), UINT16_MAX);
}

TEST(the_mtu_search_tries_nothing_below_its_floor)
{
    struct svr_mtu_search s = {.mtu = 0};
    uint16_t sizes[SVR_MTU_PROBES_MAX];
    uint16_t least = UINT16_MAX;
    size_t n;

    while ((n = svr_mtu_round(&s, SVR_MTU_MIN_IPV6, 1500, s.next_round, 0,
                              sizes))) {
        for (size_t i = 0; i < n; i++) {
            least = MIN(least, sizes[i]);
        }
    }
    CHECK_EQ(least, SVR_MTU_MIN_IPV6);
}

TEST(figures_are_as_the_draft_defines_them)
{
    struct svr_quality q = {.measured = false};
    int64_t now = 0;

    for (int i = 0; i < 50; i++, now += 1000000) {
        uint32_t id = svr_quality_request(&q, now);

        if (i % 10 != 1) {
            svr_quality_response(&q, id, now + (i % 2 ? 47000 : 43000), 5000);
            svr_quality_response(&q, id, now + 900000, 0);
        }
        svr_quality_response(&q, id + 1, now, 0);
    }
    svr_quality_update(&q, now, 1);
    CHECK(fabs(q.figures.latency - 20) + fabs(q.figures.jitter - 2) < 1e-6);
    CHECK(q.figures.loss == 10);

    /* One that is still on its way is not lost. */
    svr_quality_request(&q, now);
    svr_quality_update(&q, now + 1, 1);
    CHECK(q.figures.loss < 10.3);

    CHECK(fabs(svr_figures_mos(&(struct svr_figures){0, 0, 0}) - 4.4) < 0.01);
    CHECK(fabs(svr_figures_mos(&q.figures) - 3.43) < 0.05);
    CHECK(svr_figures_mos(&(struct svr_figures){900, 0, 50}) == 1);
}
