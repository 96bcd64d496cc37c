/* SPDX-License-Identifier: Apache-2.0 */

/* The portable crypto class. */

#include <config.h>

/* OpenSSL 3's EVP digests allocate for every message; SHA*_CTX does not. */
#define OPENSSL_SUPPRESS_DEPRECATED 1

#include <openssl/evp.h>
#include <openssl/sha.h>

#include "proto/crypto.h"

struct openssl_crypto {
    struct svr_crypto up;
    EVP_CIPHER_CTX *contexts[SVR_N_CIPHERS];
};

BUILD_ASSERT_DECL(sizeof(SHA256_CTX)
                  <= MEMBER_SIZEOF(struct svr_hmac_key, inner));
BUILD_ASSERT_DECL(sizeof(SHA_CTX) <= sizeof(SHA256_CTX));

static struct openssl_crypto *
openssl_cast(struct svr_crypto *crypto)
{
    return CONTAINER_OF(crypto, struct openssl_crypto, up);
}

/* Carrying on after a failure could send a payload in clear. */
static void
check(int retval)
{
    if (OVS_UNLIKELY(retval != 1)) {
        ovs_abort(0, "an OpenSSL cipher operation failed");
    }
}

static struct svr_crypto *
openssl_alloc(void)
{
    const EVP_CIPHER *const ciphers[SVR_N_CIPHERS] = {
        [SVR_CIPHER_AES_128_CBC] = EVP_aes_128_cbc(),
        [SVR_CIPHER_AES_256_CBC] = EVP_aes_256_cbc(),
        [SVR_CIPHER_AES_128_GCM] = EVP_aes_128_gcm(),
        [SVR_CIPHER_AES_256_GCM] = EVP_aes_256_gcm(),
    };
    struct openssl_crypto *crypto = xzalloc(sizeof *crypto);

    for (size_t i = SVR_CIPHER_NONE + 1; i < SVR_N_CIPHERS; i++) {
        EVP_CIPHER_CTX *ctx = crypto->contexts[i] = EVP_CIPHER_CTX_new();

        check(ctx && EVP_CipherInit_ex(ctx, ciphers[i], NULL, NULL, NULL, 1));
        check(EVP_CIPHER_CTX_set_padding(ctx, 0));
    }
    return &crypto->up;
}

static void
openssl_dealloc(struct svr_crypto *crypto_)
{
    struct openssl_crypto *crypto = openssl_cast(crypto_);

    for (size_t i = 0; i < SVR_N_CIPHERS; i++) {
        EVP_CIPHER_CTX_free(crypto->contexts[i]);
    }
    free(crypto);
}

static void
absorb_block(enum svr_hmac hmac, const uint8_t block[64], void *state)
{
    if (hmac == SVR_HMAC_SHA1) {
        SHA1_Init(state);
        SHA1_Update(state, block, SHA_CBLOCK);
    } else {
        SHA256_Init(state);
        SHA256_Update(state, block, SHA256_CBLOCK);
    }
}

static void
openssl_hmac_key_init(struct svr_crypto *crypto OVS_UNUSED,
                      struct svr_hmac_key *key, const uint8_t inner_block[64],
                      const uint8_t outer_block[64])
{
    absorb_block(key->hmac, inner_block, key->inner);
    absorb_block(key->hmac, outer_block, key->outer);
}

/* Hashes 'data' onto a copy of 'state', and returns the digest's length. */
static size_t
finish_hash(enum svr_hmac hmac, const uint8_t *state, const uint8_t *data,
            size_t len, uint8_t *digest)
{
    if (hmac == SVR_HMAC_SHA1) {
        SHA_CTX ctx;

        memcpy(&ctx, state, sizeof ctx);
        SHA1_Update(&ctx, data, len);
        SHA1_Final(digest, &ctx);
        return SHA_DIGEST_LENGTH;
    }

    SHA256_CTX ctx;

    memcpy(&ctx, state, sizeof ctx);
    SHA256_Update(&ctx, data, len);
    SHA256_Final(digest, &ctx);
    return SHA256_DIGEST_LENGTH;
}

static void
openssl_hmac(struct svr_crypto *crypto OVS_UNUSED, struct svr_hmac_job *jobs,
             size_t n)
{
    for (struct svr_hmac_job *job = jobs; job < jobs + n; job++) {
        const struct svr_hmac_key *key = job->key;
        size_t len = finish_hash(key->hmac, key->inner, job->data, job->len,
                                 job->digest);

        finish_hash(key->hmac, key->outer, job->digest, len, job->digest);
    }
}

/* OpenSSL keeps schedules to itself, so ours is just the key. */
static void
openssl_cipher_key_init(struct svr_crypto *crypto OVS_UNUSED,
                        struct svr_cipher_key *out,
                        enum svr_key_use use OVS_UNUSED, const uint8_t *key)
{
    memcpy(out->schedule, key, svr_cipher_key_len(out->cipher));
}

/* 'loaded' is true if the job before had the same key. */
static inline void ALWAYS_INLINE
cipher_one(struct svr_crypto *crypto, enum svr_key_use use,
           struct svr_cipher_job *job, bool loaded, const uint8_t *aad,
           size_t aad_len)
{
    enum svr_cipher cipher = job->key->cipher;
    EVP_CIPHER_CTX *ctx = openssl_cast(crypto)->contexts[cipher];
    uint8_t *iv = job->data + job->len;
    int len;

    check(EVP_CipherInit_ex(ctx, NULL, NULL,
                            loaded ? NULL : job->key->schedule, iv,
                            use == SVR_ENCRYPT));
    if (aad_len) {
        check(EVP_CipherUpdate(ctx, NULL, &len, aad, (int) aad_len));
    }
    check(EVP_CipherUpdate(ctx, job->data, &len, job->data, (int) job->len));

    job->ok = true;
    if (svr_cipher_is_gcm(cipher)) {
        uint8_t *tag = iv + SVR_GCM_NONCE_LEN;

        if (use == SVR_ENCRYPT) {
            check(EVP_CipherFinal_ex(ctx, iv, &len));
            check(EVP_CIPHER_CTX_ctrl(ctx, EVP_CTRL_AEAD_GET_TAG,
                                      SVR_GCM_TAG_LEN, tag));
        } else {
            check(EVP_CIPHER_CTX_ctrl(ctx, EVP_CTRL_AEAD_SET_TAG,
                                      SVR_GCM_TAG_LEN, tag));
            job->ok = EVP_CipherFinal_ex(ctx, iv, &len) == 1;
        }
    }
}

static void
openssl_cipher(struct svr_crypto *crypto, enum svr_key_use use,
               struct svr_cipher_job *jobs, size_t n)
{
    for (struct svr_cipher_job *job = jobs; job < jobs + n; job++) {
        cipher_one(crypto, use, job, job > jobs && job->key == job[-1].key,
                   NULL, 0);
    }
}

static void
openssl_gcm(struct svr_crypto *crypto, enum svr_key_use use,
            struct svr_cipher_job *job, const uint8_t *aad, size_t aad_len)
{
    cipher_one(crypto, use, job, false, aad, aad_len);
}

const struct svr_crypto_class svr_crypto_openssl = {
    .name = "openssl",
    .alloc = openssl_alloc,
    .dealloc = openssl_dealloc,
    .hmac_key_init = openssl_hmac_key_init,
    .schedule_size = svr_cipher_key_len,
    .cipher_key_init = openssl_cipher_key_init,
    .hmac = openssl_hmac,
    .cipher = openssl_cipher,
    .gcm = openssl_gcm,
};
