/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include <openssl/hmac.h>

#include "csum.h"
#include "dpif-svr/checksum.h"
#include "proto/payload.h"
#include "proto/signature.h"
#include "random.h"
#include "tests/unit/harness.h"
#include "tests/unit/rig.h"

#define N SVR_CRYPTO_BATCH
#define ROOM 1600

/* Batches of every size, mixing algorithms, against OpenSSL's own HMAC. */
TEST(hmac_batches_match_the_reference)
{
    static uint8_t data[N][ROOM];
    uint8_t secret[SVR_KEY_LEN];

    random_bytes(data, sizeof data);
    random_bytes(secret, sizeof secret);
    for (const struct svr_crypto_class *const *c = crypto_classes(); *c; c++) {
        struct svr_crypto *crypto = svr_crypto_create(*c);
        struct svr_hmac_key keys[SVR_N_HMACS];
        struct svr_hmac_job jobs[N];

        for (int i = 0; i < SVR_N_HMACS; i++) {
            svr_hmac_key_init(crypto, &keys[i], i, false, secret);
        }
        for (size_t round = 0; round < (size_t) 8 * N; round++) {
            size_t n = 1 + round % N;

            for (size_t i = 0; i < n; i++) {
                jobs[i].key = &keys[random_range(SVR_N_HMACS)];
                jobs[i].data = data[i];
                jobs[i].len = 8 + random_range(round % 2 ? 130 : 1500);
            }
            (*c)->hmac(crypto, jobs, n);
            for (size_t i = 0; i < n; i++) {
                enum svr_hmac hmac = jobs[i].key->hmac;
                uint8_t expected[EVP_MAX_MD_SIZE];

                HMAC(hmac == SVR_HMAC_SHA1 ? EVP_sha1() : EVP_sha256(), secret,
                     sizeof secret, data[i], jobs[i].len, expected, NULL);
                CHECK(!memcmp(jobs[i].digest, expected, svr_hmac_len(hmac)));
            }
        }
        svr_crypto_destroy(crypto);
    }
}

struct codec {
    struct svr_crypto *crypto;
    struct svr_cipher_key *keys[2][SVR_N_CIPHERS];
};

static void
codec_init(struct codec *codec, const struct svr_crypto_class *class)
{
    static const uint8_t secret[SVR_KEY_LEN] =
        "0123456789abcdefghijklmnopqrstu";

    codec->crypto = svr_crypto_create(class);
    for (int use = SVR_ENCRYPT; use <= SVR_DECRYPT; use++) {
        for (int cipher = 0; cipher < SVR_N_CIPHERS; cipher++) {
            codec->keys[use][cipher] =
                svr_cipher_key_create(codec->crypto, cipher, use, secret);
        }
    }
}

static void
codec_destroy(struct codec *codec)
{
    for (int cipher = 0; cipher < SVR_N_CIPHERS; cipher++) {
        svr_cipher_key_destroy(codec->keys[SVR_ENCRYPT][cipher]);
        svr_cipher_key_destroy(codec->keys[SVR_DECRYPT][cipher]);
    }
    svr_crypto_destroy(codec->crypto);
}

static void
check_exchange(struct codec *from, struct codec *to, size_t n)
{
    static uint8_t plain[N][ROOM];
    static uint8_t data[N][ROOM];
    struct svr_cipher_job jobs[N];
    size_t lens[N];

    for (size_t i = 0; i < n; i++) {
        lens[i] = 1 + random_range(i % 2 ? 50 : 1500);
        random_bytes(plain[i], lens[i]);
        memcpy(data[i], plain[i], lens[i]);
        jobs[i] = (struct svr_cipher_job){
            from->keys[SVR_ENCRYPT][1 + random_range(SVR_N_CIPHERS - 1)],
            data[i], lens[i], false};
    }
    svr_payload_encrypt(from->crypto, jobs, n);
    for (size_t i = 0; i < n; i++) {
        enum svr_cipher cipher = jobs[i].key->cipher;

        CHECK_EQ(jobs[i].len, svr_payload_encrypted_len(cipher, lens[i]));
        CHECK(jobs[i].len <= lens[i] + svr_payload_max_overhead(cipher));
        CHECK(lens[i] < 8 || memcmp(data[i], plain[i], lens[i]));
        jobs[i].key = to->keys[SVR_DECRYPT][cipher];
    }

    /* One spoilt payload must not disturb its neighbours. */
    size_t spoilt = random_uint32() % n;
    jobs[spoilt].len--;
    svr_payload_decrypt(to->crypto, jobs, n);
    for (size_t i = 0; i < n; i++) {
        CHECK_EQ(jobs[i].ok, i != spoilt);
        CHECK(i == spoilt
              || (jobs[i].len == lens[i]
                  && !memcmp(data[i], plain[i], lens[i])));
    }
}

TEST(each_class_decrypts_what_each_class_encrypts)
{
    for (const struct svr_crypto_class *const *a = crypto_classes(); *a; a++) {
        for (const struct svr_crypto_class *const *b = crypto_classes(); *b;
             b++) {
            struct codec from;
            struct codec to;

            codec_init(&from, *a);
            codec_init(&to, *b);
            for (size_t round = 0; round < (size_t) 4 * N; round++) {
                check_exchange(&from, &to, 1 + round % N);
            }
            codec_destroy(&from);
            codec_destroy(&to);
        }
    }
}

TEST(altered_ciphertext_and_bad_padding_are_refused)
{
    for (const struct svr_crypto_class *const *c = crypto_classes(); *c; c++) {
        const enum svr_cipher ciphers[] = {SVR_CIPHER_AES_128_GCM,
                                           SVR_CIPHER_AES_256_CBC};
        struct codec codec;

        codec_init(&codec, *c);
        for (size_t k = 0; k < ARRAY_SIZE(ciphers); k++) {
            /* In CBC, the IV's octets from the sixth on become padding. */
            size_t len = svr_payload_encrypted_len(ciphers[k], 5);
            size_t first = svr_cipher_is_cbc(ciphers[k]) ? 16 + 5 : 0;

            for (size_t i = first; i < len; i++) {
                uint8_t data[64] = "hello";
                struct svr_cipher_job job = {
                    codec.keys[SVR_ENCRYPT][ciphers[k]], data, 5, false};

                svr_payload_encrypt(codec.crypto, &job, 1);
                data[i] ^= 0x40;
                job.key = codec.keys[SVR_DECRYPT][ciphers[k]];
                svr_payload_decrypt(codec.crypto, &job, 1);
                CHECK(!job.ok);
            }
        }
        codec_destroy(&codec);
    }
}

static int
compare_nonces(const void *a, const void *b)
{
    return memcmp(a, b, SVR_GCM_NONCE_LEN);
}

TEST(nonces_differ_between_threads_and_across_the_counter_wrap)
{
    struct svr_crypto *a = svr_crypto_create(&svr_crypto_openssl);
    struct svr_crypto *b = svr_crypto_create(&svr_crypto_openssl);
    uint8_t nonces[300][SVR_GCM_NONCE_LEN];

    for (size_t i = 0; i < ARRAY_SIZE(nonces); i++) {
        if (i == 100) {
            a->nonce_counter = UINT32_MAX - 39;
        }
        svr_crypto_next_nonce(i % 2 ? a : b, nonces[i]);
    }
    qsort(nonces, ARRAY_SIZE(nonces), sizeof *nonces, compare_nonces);
    for (size_t i = 1; i < ARRAY_SIZE(nonces); i++) {
        CHECK(compare_nonces(nonces[i - 1], nonces[i]));
    }
    svr_crypto_destroy(a);
    svr_crypto_destroy(b);
}

/* Signs a TCP packet with 12 octets of options, flips the octet at 'flip' if
 * that is not negative, and verifies it 'delay' seconds later. */
static bool
verifies(struct svr_crypto *crypto, struct svr_hmac_key *key, int flip,
         int delay)
{
    uint8_t packet[32 + 10 + SVR_SIGNATURE_MAX];
    uint8_t sent[sizeof packet];
    struct svr_signature_job job = {key, NULL, packet, 32, 10, false};

    counting_octets(packet, sizeof packet, 1);
    memcpy(sent, packet, sizeof packet);
    svr_signature_sign(crypto, &job, 1, 1000);
    CHECK(!memcmp(sent, packet, 32 + 10));
    if (flip >= 0) {
        packet[flip] ^= 1;
    }
    memcpy(sent, packet, sizeof packet);
    svr_signature_verify(crypto, &job, 1, 1000 + delay);
    CHECK(!memcmp(sent, packet, sizeof packet));
    return job.ok;
}

TEST(signatures_cover_what_middleboxes_leave_alone_and_go_stale)
{
    static const uint8_t secret[SVR_KEY_LEN] = {7};
    struct svr_crypto *crypto = svr_crypto_create(svr_crypto_find("auto"));
    struct svr_hmac_key key;

    for (int hmac = 0; hmac < SVR_N_HMACS; hmac++) {
        svr_hmac_key_init(crypto, &key, hmac, true, secret);
        for (int i = 0; i < 32 + 10 + (int) svr_hmac_len(hmac); i++) {
            bool is_port = i < 4;
            bool is_checksum = i == 16 || i == 17;
            bool is_option = i >= 20 && i < 32;

            CHECK_EQ(verifies(crypto, &key, i, 0),
                     is_port || is_checksum || is_option);
        }
        for (int i = 0; i < 200; i++) {
            int delay = random_range(17) - 8;

            CHECK_EQ(verifies(crypto, &key, -1, delay),
                     delay >= -2 && delay <= 3);
        }
        svr_hmac_key_init(crypto, &key, hmac, false, secret);
        CHECK(verifies(crypto, &key, -1, 100000));
    }
    svr_crypto_destroy(crypto);
}

TEST(unsafe_protection_is_refused)
{
    const struct svr_suite strong = {SVR_CIPHER_AES_256_CBC, 0, SVR_SCOPE_ALL,
                                     true};
    const struct svr_suite unsigned_ = {SVR_CIPHER_AES_256_CBC, 0, 0, true};
    const struct svr_suite clear = {SVR_CIPHER_NONE, 0, SVR_SCOPE_ALL, true};
    const struct svr_protection cbc = {SVR_CIPHER_AES_128_CBC, 0};
    const struct svr_protection gcm = {SVR_CIPHER_AES_256_GCM, 0};
    const struct svr_protection signs = {SVR_CIPHER_NONE, SVR_SCOPE_METADATA};
    const struct svr_protection lax = {cbc.cipher, SVR_SCOPE_METADATA};
    struct svr_protection out;

    CHECK(!svr_protection_resolve(&strong, &cbc, &out));
    CHECK_EQ(out.scope, SVR_SCOPE_ALL);
    CHECK(!svr_protection_resolve(&strong, &signs, &out));
    CHECK_EQ(out.scope, SVR_SCOPE_METADATA);
    CHECK(!svr_protection_resolve(&unsigned_, &gcm, &out));
    CHECK(svr_protection_resolve(&unsigned_, &cbc, &out));
    CHECK(svr_protection_resolve(&unsigned_, &signs, &out));
    CHECK(svr_protection_resolve(&strong, &lax, &out));
    CHECK(svr_protection_resolve(&clear, &gcm, &out));
}

TEST(an_adaptive_policy_needs_a_cipher)
{
    const struct svr_suite suite = {SVR_CIPHER_AES_256_CBC, 0, SVR_SCOPE_ALL};
    struct svr_protection policy = {.adaptive = true};
    struct svr_protection out;

    CHECK(svr_protection_resolve(&suite, &policy, &out));
    policy.cipher = SVR_CIPHER_AES_256_GCM;
    CHECK(!svr_protection_resolve(&suite, &policy, &out) && out.adaptive);
}

TEST(wide_checksum_matches_ovs)
{
    static uint8_t data[UINT16_MAX + 2];

    random_bytes(data, sizeof data);
    for (size_t len = 0; len < 300; len++) {
        for (size_t start = 0; start < 66; start++) {
            uint8_t *aligned = xmemdup(data + start, len);

            CHECK_EQ(svr_sum_finish(svr_sum(data + start, len)),
                     csum(aligned, len));
            free(aligned);
        }
    }
    memset(data, 0xff, sizeof data);
    CHECK_EQ(svr_sum_finish(svr_sum(data, UINT16_MAX)),
             csum(data, UINT16_MAX));
}
