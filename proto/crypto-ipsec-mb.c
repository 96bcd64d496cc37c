/* SPDX-License-Identifier: Apache-2.0 */

/* The crypto class on intel-ipsec-mb, which runs the serial algorithms, HMAC
 * and CBC encryption, on many packets side by side. */

#include <config.h>

#include <intel-ipsec-mb.h>

#include "proto/crypto.h"

#define AES_SCHEDULE_LEN 240

/* The wide manager costs the same for one message as for 16.  Below this many,
 * the SHA instructions are quicker. */
#define MIN_WIDE_HMAC_JOBS 8

struct mb_crypto {
    struct svr_crypto up;
    IMB_MGR *wide;   /* The widest vectors that the CPU has. */
    IMB_MGR *narrow; /* SSE and the SHA instructions, or else 'wide'. */
    IMB_JOB jobs[SVR_CRYPTO_BATCH];
};

static struct mb_crypto *
mb_cast(struct svr_crypto *crypto)
{
    return CONTAINER_OF(crypto, struct mb_crypto, up);
}

static IMB_MGR *
alloc_manager(void)
{
    IMB_MGR *manager = alloc_mb_mgr(0);

    if (!manager) {
        out_of_memory();
    }
    return manager;
}

static struct svr_crypto *
mb_alloc(void)
{
    uint64_t features = imb_get_feature_flags();

    if ((features & IMB_CPUFLAGS_SSE) != IMB_CPUFLAGS_SSE) {
        return NULL;
    }

    struct mb_crypto *crypto = xzalloc(sizeof *crypto);

    crypto->wide = crypto->narrow = alloc_manager();
    init_mb_mgr_auto(crypto->wide, NULL);
    if (features & IMB_FEATURE_SHANI) {
        crypto->narrow = alloc_manager();
        init_mb_mgr_sse(crypto->narrow);
    }
    return &crypto->up;
}

static void
mb_dealloc(struct svr_crypto *crypto_)
{
    struct mb_crypto *crypto = mb_cast(crypto_);

    if (crypto->narrow != crypto->wide) {
        free_mb_mgr(crypto->narrow);
    }
    free_mb_mgr(crypto->wide);
    free(crypto);
}

static void
mb_hmac_key_init(struct svr_crypto *crypto, struct svr_hmac_key *key,
                 const uint8_t inner_block[64], const uint8_t outer_block[64])
{
    IMB_MGR *manager = mb_cast(crypto)->wide;

    if (key->hmac == SVR_HMAC_SHA1) {
        IMB_SHA1_ONE_BLOCK(manager, inner_block, key->inner);
        IMB_SHA1_ONE_BLOCK(manager, outer_block, key->outer);
    } else {
        IMB_SHA256_ONE_BLOCK(manager, inner_block, key->inner);
        IMB_SHA256_ONE_BLOCK(manager, outer_block, key->outer);
    }
}

/* Runs those of 'jobs' that use 'algorithm', and returns their number. */
static size_t
hmac_burst(struct mb_crypto *crypto, IMB_HASH_ALG algorithm,
           struct svr_hmac_job *jobs, size_t n)
{
    bool sha1 = algorithm == IMB_AUTH_HMAC_SHA_1;
    uint32_t count = 0;

    for (struct svr_hmac_job *job = jobs; job < jobs + n; job++) {
        if ((job->key->hmac == SVR_HMAC_SHA1) == sha1) {
            IMB_JOB *mb = &crypto->jobs[count++];

            mb->src = job->data;
            mb->msg_len_to_hash_in_bytes = job->len;
            mb->auth_tag_output = job->digest;
            mb->auth_tag_output_len_in_bytes = svr_hmac_len(job->key->hmac);
            mb->u.HMAC._hashed_auth_key_xor_ipad = job->key->inner;
            mb->u.HMAC._hashed_auth_key_xor_opad = job->key->outer;
        }
    }
    if (count) {
        IMB_MGR *manager =
            count < MIN_WIDE_HMAC_JOBS ? crypto->narrow : crypto->wide;
        uint32_t done = IMB_SUBMIT_HASH_BURST_NOCHECK(manager, crypto->jobs,
                                                      count, algorithm);

        ovs_assert(done == count);
    }
    return count;
}

static void
mb_hmac(struct svr_crypto *crypto, struct svr_hmac_job *jobs, size_t n)
{
    if (hmac_burst(mb_cast(crypto), IMB_AUTH_HMAC_SHA_256, jobs, n) < n) {
        hmac_burst(mb_cast(crypto), IMB_AUTH_HMAC_SHA_1, jobs, n);
    }
}

static size_t
mb_schedule_size(enum svr_cipher cipher)
{
    return svr_cipher_is_gcm(cipher) ? sizeof(struct gcm_key_data)
                                     : AES_SCHEDULE_LEN;
}

static void
mb_cipher_key_init(struct svr_crypto *crypto, struct svr_cipher_key *out,
                   enum svr_key_use use, const uint8_t *key)
{
    OVS_ALIGNED_VAR(16) uint8_t unused[AES_SCHEDULE_LEN];
    IMB_MGR *manager = mb_cast(crypto)->wide;
    void *schedule = out->schedule;
    void *enc = use == SVR_ENCRYPT ? schedule : unused;
    void *dec = use == SVR_DECRYPT ? schedule : unused;

    switch (out->cipher) {
    case SVR_CIPHER_AES_128_CBC:
        IMB_AES_KEYEXP_128(manager, key, enc, dec);
        break;
    case SVR_CIPHER_AES_256_CBC:
        IMB_AES_KEYEXP_256(manager, key, enc, dec);
        break;
    case SVR_CIPHER_AES_128_GCM:
        IMB_AES128_GCM_PRE(manager, key, schedule);
        break;
    case SVR_CIPHER_AES_256_GCM:
        IMB_AES256_GCM_PRE(manager, key, schedule);
        break;
    case SVR_CIPHER_NONE:
    default:
        OVS_NOT_REACHED();
    }
    svr_wipe(unused, sizeof unused);
}

static void
cbc_burst(struct mb_crypto *crypto, enum svr_cipher cipher,
          enum svr_key_use use, struct svr_cipher_job *jobs, size_t n)
{
    uint32_t count = 0;

    for (struct svr_cipher_job *job = jobs; job < jobs + n; job++) {
        if (job->key->cipher == cipher) {
            IMB_JOB *mb = &crypto->jobs[count++];

            mb->enc_keys = mb->dec_keys = job->key->schedule;
            mb->src = mb->dst = job->data;
            mb->msg_len_to_cipher_in_bytes = job->len;
            mb->iv = job->data + job->len;
            mb->iv_len_in_bytes = SVR_CBC_IV_LEN;
            job->ok = true;
        }
    }

    uint32_t done = IMB_SUBMIT_CIPHER_BURST_NOCHECK(
        crypto->wide, crypto->jobs, count, IMB_CIPHER_CBC,
        use == SVR_ENCRYPT ? IMB_DIR_ENCRYPT : IMB_DIR_DECRYPT,
        svr_cipher_key_len(cipher));
    ovs_assert(done == count);
}

static inline void ALWAYS_INLINE
mb_gcm(struct svr_crypto *crypto, enum svr_key_use use,
       struct svr_cipher_job *job, const uint8_t *aad, size_t aad_len)
{
    const IMB_MGR *manager = mb_cast(crypto)->wide;
    bool aes128 = job->key->cipher == SVR_CIPHER_AES_128_GCM;
    const void *key = job->key->schedule;
    uint8_t *nonce = job->data + job->len;
    uint8_t *tag = nonce + SVR_GCM_NONCE_LEN;
    struct gcm_context_data context;

    if (use == SVR_ENCRYPT) {
        (aes128 ? manager->gcm128_enc : manager->gcm256_enc)(
            key, &context, job->data, job->data, job->len, nonce, aad, aad_len,
            tag, SVR_GCM_TAG_LEN);
        job->ok = true;
    } else {
        uint8_t expected[SVR_GCM_TAG_LEN];

        (aes128 ? manager->gcm128_dec : manager->gcm256_dec)(
            key, &context, job->data, job->data, job->len, nonce, aad, aad_len,
            expected, sizeof expected);
        job->ok = svr_tags_equal(tag, expected, sizeof expected);
    }
}

static void
mb_cipher(struct svr_crypto *crypto_, enum svr_key_use use,
          struct svr_cipher_job *jobs, size_t n)
{
    struct mb_crypto *crypto = mb_cast(crypto_);
    unsigned int cbc_ciphers = 0;

    for (struct svr_cipher_job *job = jobs; job < jobs + n; job++) {
        if (svr_cipher_is_gcm(job->key->cipher)) {
            mb_gcm(crypto_, use, job, NULL, 0);
        } else {
            cbc_ciphers |= 1U << job->key->cipher;
        }
    }
    for (; cbc_ciphers; cbc_ciphers = zero_rightmost_1bit(cbc_ciphers)) {
        cbc_burst(crypto, raw_ctz(cbc_ciphers), use, jobs, n);
    }
}

const struct svr_crypto_class svr_crypto_ipsec_mb = {
    .name = "ipsec-mb",
    .alloc = mb_alloc,
    .dealloc = mb_dealloc,
    .hmac_key_init = mb_hmac_key_init,
    .schedule_size = mb_schedule_size,
    .cipher_key_init = mb_cipher_key_init,
    .hmac = mb_hmac,
    .cipher = mb_cipher,
    .gcm = mb_gcm,
};
