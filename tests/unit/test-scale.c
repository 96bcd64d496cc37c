/* SPDX-License-Identifier: Apache-2.0 */

/* What only a large number of sessions brings into use. */

#include <config.h>

#include "dpif-svr/arena.h"
#include "proto/payload.h"
#include "random.h"
#include "svrd/peers/port-pool.h"
#include "tests/unit/harness.h"
#include "tests/unit/rig.h"

#define N_KEYS 5
#define ROOM 1600

static size_t
length_of(size_t i)
{
    static const size_t lengths[] = {22, 1358, 1, 552, 300, 1100, 16};

    return lengths[i % ARRAY_SIZE(lengths)];
}

/* In runs of several lengths. */
static size_t
key_of(size_t i)
{
    return i < 10 ? i % N_KEYS : i / 5 % N_KEYS;
}

static void
transform(struct svr_crypto *crypto, enum svr_cipher cipher,
          enum svr_key_use use, bool compact, struct svr_cipher_job jobs[])
{
    struct svr_cipher_key *keys[N_KEYS];
    uint8_t octets[SVR_KEY_LEN];

    for (size_t i = 0; i < N_KEYS; i++) {
        counting_octets(octets, sizeof octets, i);
        keys[i] =
            xmalloc_cacheline(svr_cipher_key_size(crypto, cipher, compact));
        svr_cipher_key_init(crypto, keys[i], cipher, use, compact, octets);
    }
    for (size_t i = 0; i < SVR_CRYPTO_BATCH; i++) {
        jobs[i].key = keys[key_of(i)];
    }
    (use == SVR_ENCRYPT ? svr_payload_encrypt
                        : svr_payload_decrypt)(crypto, jobs, SVR_CRYPTO_BATCH);
    for (size_t i = 0; i < N_KEYS; i++) {
        svr_cipher_key_destroy(keys[i]);
    }
}

static void
check_round_trip(struct svr_crypto *sender, struct svr_crypto *receiver,
                 enum svr_cipher cipher, bool sender_is_compact)
{
    static uint8_t data[SVR_CRYPTO_BATCH][ROOM];
    struct svr_cipher_job jobs[SVR_CRYPTO_BATCH];
    uint8_t expected[ROOM];

    for (size_t i = 0; i < SVR_CRYPTO_BATCH; i++) {
        counting_octets(data[i], ROOM, i);
        jobs[i] = (struct svr_cipher_job){NULL, data[i], length_of(i)};
    }
    transform(sender, cipher, SVR_ENCRYPT, sender_is_compact, jobs);
    transform(receiver, cipher, SVR_DECRYPT, !sender_is_compact, jobs);
    for (size_t i = 0; i < SVR_CRYPTO_BATCH; i++) {
        counting_octets(expected, ROOM, i);
        CHECK(jobs[i].ok && jobs[i].len == length_of(i));
        CHECK(!memcmp(data[i], expected, jobs[i].len));
    }
}

TEST(compact_keys_agree_with_expanded_ones_in_any_batch)
{
    struct svr_crypto *reference = svr_crypto_create(&svr_crypto_openssl);

    for (const struct svr_crypto_class *const *class = crypto_classes();
         *class; class ++) {
        struct svr_crypto *crypto = svr_crypto_create(*class);

        for (int i = 2; i < 2 * SVR_N_CIPHERS; i++) {
            check_round_trip(crypto, reference, i / 2, i % 2);
            check_round_trip(reference, crypto, i / 2, i % 2);
        }
        svr_crypto_destroy(crypto);
    }
    svr_crypto_destroy(reference);
}

TEST(a_large_table_has_compact_keys_and_they_work)
{
    const struct svr_protection gcm = {SVR_CIPHER_AES_256_GCM, SVR_SCOPE_ALL};
    const struct svr_crypto_class *class = svr_crypto_find("auto");
    struct svr_tuple lan = tuple(IPPROTO_UDP, "10.0.1.1", 0, "10.0.2.1", 9);
    struct svr_tuple wan =
        tuple(IPPROTO_UDP, "203.0.113.2", 0, "203.0.113.1", 20000);
    struct rig near;
    struct rig far;
    uint64_t id = 0;

    if (class == &svr_crypto_openssl) {
        test_skip("OpenSSL's keys are small already");
    }
    rig_init(&near, class, SVR_HMAC_SHA256_128);
    rig_init(&far, class, SVR_HMAC_SHA256_128);
    do {
        CHECK(++id < UINT16_MAX);
        lan.src_port = wan.src_port = htons(id);
        rig_put(&near, id, lan_side(lan), peer_side(wan, gcm), NULL);
    } while (!svr_table_entry(near.table, id)->flows->encrypt->is_compact);
    CHECK(id > 10000);
    rig_put(&far, 1, peer_side(svr_tuple_reverse(&wan), gcm),
            lan_side(svr_tuple_reverse(&lan)), NULL);

    lan.zone = GATEWAY;

    struct dp_packet *packet =
        rig_process(&near, frame_build(&(struct frame){lan, TEXT("hello")}));

    frame_steer(packet, 0, 0);
    packet = rig_process(&far, packet);
    CHECK(packet && frame_payload_is(packet, "hello", 5));
    dp_packet_delete(packet);
    rig_destroy(&near);
    rig_destroy(&far);
}

TEST(arena_blocks_are_apart_aligned_and_zero)
{
    static uint8_t *blocks[4096];
    static size_t sizes[ARRAY_SIZE(blocks)];

    for (size_t n = 0; n < 5 * ARRAY_SIZE(blocks); n++) {
        const size_t i = random_range(ARRAY_SIZE(blocks));

        CHECK(!blocks[i] || is_all_byte(blocks[i], sizes[i], i | 1));
        svr_arena_free(blocks[i]);
        sizes[i] = 1 + random_range(n % 64 ? 1500 : SVR_ARENA_MAX);
        blocks[i] = svr_arena_alloc(sizes[i]);
        CHECK(!((uintptr_t) blocks[i] % CACHE_LINE_SIZE));
        CHECK(is_all_zeros(blocks[i], sizes[i]));
        memset(blocks[i], (uint8_t) (i | 1), sizes[i]);
    }
    for (size_t i = 0; i < ARRAY_SIZE(blocks); i++) {
        svr_arena_free(blocks[i]);
    }
}

/* Across the wrap of the 32 bits of time that it keeps. */
TEST(port_pool_never_reuses_a_pair_early_as_it_grows_and_shrinks)
{
    enum {
        N_PORTS = 512,
        N_HELD = 8192,
        STEP_MSEC = 5
    };
    static int64_t free_at[N_PORTS][N_PORTS];
    static struct svr_port_pair held[N_HELD];
    struct svr_port_pool *pool =
        svr_port_pool_create((struct svr_port_range){1024, 1023 + N_PORTS});
    int64_t now = UINT32_MAX - 3 * SVR_PORT_GUARD_MSEC;

    for (size_t n = 0; n < 20 * (size_t) N_HELD; n++, now += STEP_MSEC) {
        struct svr_port_pair *pair = &held[random_range(N_HELD)];

        if (pair->src) {
            svr_port_pool_release(pool, *pair, now);
            CHECK(!svr_port_pool_claim(pool, *pair));
            free_at[pair->src - 1024][pair->dst - 1024] =
                now + SVR_PORT_GUARD_MSEC;
        }
        CHECK(svr_port_pool_take(pool, now, pair));
        CHECK(free_at[pair->src - 1024][pair->dst - 1024] <= now);
        free_at[pair->src - 1024][pair->dst - 1024] = INT64_MAX;
    }
    for (size_t i = 1; i < N_HELD; i++) {
        svr_port_pool_release(pool, held[i], now);
    }
    for (int i = 0; i < 20; i++) {
        svr_port_pool_expire(pool, now + SVR_PORT_GUARD_MSEC);
    }
    for (size_t i = 0; i < N_HELD; i++) {
        CHECK_EQ(svr_port_pool_claim(pool, held[i]), i > 0);
    }
    svr_port_pool_destroy(pool);
}
