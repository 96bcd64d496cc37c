/* SPDX-License-Identifier: Apache-2.0 */

/* The crypto class on intel-ipsec-mb, which runs the serial algorithms, HMAC
 * and CBC encryption, on many packets side by side. */

#include <config.h>

#include <intel-ipsec-mb.h>

#include "bitmap.h"
#include "proto/crypto.h"

#define AES_SCHEDULE_LEN 240

/* The wide manager costs the same for one message as for 16.  Below this many,
 * the SHA instructions are quicker. */
#define MIN_WIDE_HMAC_JOBS 8

/* A wide GCM key takes six times as long to make, which is worth it for this
 * many octets. */
#define MIN_WIDE_GCM_OCTETS 1024

/* Lanes that finish together waste the least, so long messages start first. */
static const size_t length_classes[] = {1024, 256, 0};

/* From a key's schedule to the next cache line. */
#define GCM_OFS (CACHE_LINE_SIZE - sizeof(struct svr_cipher_key))

struct mb_crypto {
    struct svr_crypto up;
    IMB_MGR *wide;   /* The widest vectors that the CPU has. */
    IMB_MGR *narrow; /* SSE and the SHA instructions, or else 'wide'. */
    IMB_JOB jobs[SVR_CRYPTO_BATCH];

    /* For compact keys, during a batch. */
    OVS_ALIGNED_VAR(16)
    uint8_t schedules[1 + SVR_CRYPTO_BATCH][AES_SCHEDULE_LEN];
    struct gcm_key_data gcm;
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

    struct mb_crypto *crypto = xzalloc_cacheline(sizeof *crypto);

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
    free_cacheline(crypto);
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

/* Which jobs of a batch go in one burst, by their lengths. */
struct burst {
    uint32_t by_length[ARRAY_SIZE(length_classes)];
};

static inline void
burst_add(struct burst *burst, size_t i, size_t len)
{
    burst->by_length[0] |= (uint32_t) (len >= length_classes[0]) << i;
    burst->by_length[1] |= (uint32_t) (len >= length_classes[1]) << i;
    burst->by_length[2] |= UINT32_C(1) << i;
}

#define BURST_FOR_EACH(I, BURST)                \
    for (uint32_t class__ = 0, done__ = 0;      \
         class__ < ARRAY_SIZE(length_classes);  \
         done__ = (BURST).by_length[class__++]) \
        ULLONG_FOR_EACH_1 (I, (BURST).by_length[class__] & ~done__)

/* Runs those of 'jobs' that use 'algorithm', and returns their number. */
static size_t
hmac_burst(struct mb_crypto *crypto, IMB_HASH_ALG algorithm,
           struct svr_hmac_job *jobs, size_t n)
{
    const bool sha1 = algorithm == IMB_AUTH_HMAC_SHA_1;
    struct burst burst = {{0}};
    uint32_t count = 0;
    size_t i;

    for (i = 0; i < n; i++) {
        if ((jobs[i].key->hmac == SVR_HMAC_SHA1) == sha1) {
            burst_add(&burst, i, jobs[i].len);
        }
    }
    BURST_FOR_EACH (i, burst) {
        struct svr_hmac_job *job = &jobs[i];
        IMB_JOB *mb = &crypto->jobs[count++];

        mb->src = job->data;
        mb->msg_len_to_hash_in_bytes = job->len;
        mb->auth_tag_output = job->digest;
        mb->auth_tag_output_len_in_bytes = svr_hmac_len(job->key->hmac);
        mb->u.HMAC._hashed_auth_key_xor_ipad = job->key->inner;
        mb->u.HMAC._hashed_auth_key_xor_opad = job->key->outer;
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
    return svr_cipher_is_gcm(cipher) ? GCM_OFS + sizeof(struct gcm_key_data)
                                     : AES_SCHEDULE_LEN;
}

/* The library makes the schedules of both directions. */
static void
expand_cbc(const IMB_MGR *manager, enum svr_cipher cipher,
           enum svr_key_use use, const uint8_t *key, void *schedule,
           void *unused)
{
    (cipher == SVR_CIPHER_AES_128_CBC
         ? manager->keyexp_128
         : manager->keyexp_256)(key, use == SVR_ENCRYPT ? schedule : unused,
                                use == SVR_DECRYPT ? schedule : unused);
}

static void
expand_gcm(const IMB_MGR *manager, enum svr_cipher cipher, const uint8_t *key,
           void *schedule)
{
    (cipher == SVR_CIPHER_AES_128_GCM ? manager->gcm128_pre
                                      : manager->gcm256_pre)(key, schedule);
}

static void
mb_cipher_key_init(struct svr_crypto *crypto_, struct svr_cipher_key *out,
                   enum svr_key_use use, const uint8_t *key)
{
    struct mb_crypto *crypto = mb_cast(crypto_);

    if (svr_cipher_is_gcm(out->cipher)) {
        expand_gcm(crypto->wide, out->cipher, key, &out->schedule[GCM_OFS]);
    } else {
        expand_cbc(crypto->wide, out->cipher, use, key, out->schedule,
                   crypto->schedules[0]);
        svr_wipe(crypto->schedules[0], AES_SCHEDULE_LEN);
    }
}

static void
cbc_burst(struct mb_crypto *crypto, enum svr_cipher cipher,
          enum svr_key_use use, struct svr_cipher_job *jobs, size_t n)
{
    const struct svr_cipher_key *expanded = NULL;
    struct burst burst = {{0}};
    size_t n_expanded = 0;
    uint32_t count = 0;
    size_t i;

    for (i = 0; i < n; i++) {
        if (jobs[i].key->cipher == cipher) {
            burst_add(&burst, i, jobs[i].len);
        }
    }
    BURST_FOR_EACH (i, burst) {
        struct svr_cipher_job *job = &jobs[i];
        const struct svr_cipher_key *key = job->key;
        IMB_JOB *mb = &crypto->jobs[count++];

        if (key->is_compact && key != expanded) {
            expanded = key;
            expand_cbc(crypto->wide, cipher, use, key->schedule,
                       crypto->schedules[++n_expanded], crypto->schedules[0]);
        }
        mb->enc_keys = mb->dec_keys =
            key->is_compact ? crypto->schedules[n_expanded] : key->schedule;
        mb->src = mb->dst = job->data;
        mb->msg_len_to_cipher_in_bytes = job->len;
        mb->iv = job->data + job->len;
        mb->iv_len_in_bytes = SVR_CBC_IV_LEN;
        job->ok = true;
    }

    uint32_t done = IMB_SUBMIT_CIPHER_BURST_NOCHECK(
        crypto->wide, crypto->jobs, count, IMB_CIPHER_CBC,
        use == SVR_ENCRYPT ? IMB_DIR_ENCRYPT : IMB_DIR_DECRYPT,
        svr_cipher_key_len(cipher));
    ovs_assert(done == count);
    if (n_expanded) {
        svr_wipe(crypto->schedules, (1 + n_expanded) * AES_SCHEDULE_LEN);
    }
}

static inline void ALWAYS_INLINE
gcm_one(const IMB_MGR *manager, const void *key, enum svr_key_use use,
        struct svr_cipher_job *job, const uint8_t *aad, size_t aad_len)
{
    bool aes128 = job->key->cipher == SVR_CIPHER_AES_128_GCM;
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
mb_gcm(struct svr_crypto *crypto, enum svr_key_use use,
       struct svr_cipher_job *job, const uint8_t *aad, size_t aad_len)
{
    ovs_assert(!job->key->is_compact);
    gcm_one(mb_cast(crypto)->wide, &job->key->schedule[GCM_OFS], use, job, aad,
            aad_len);
}

/* Runs the first of 'jobs', which has a compact key, and those after it with
 * the same.  Returns their number. */
static size_t
gcm_run(struct mb_crypto *crypto, enum svr_key_use use,
        struct svr_cipher_job *jobs, size_t n)
{
    const struct svr_cipher_key *key = jobs->key;
    size_t n_octets = 0;
    size_t count = 0;

    while (count < n && jobs[count].key == key) {
        n_octets += jobs[count++].len;
    }

    const IMB_MGR *manager =
        n_octets < MIN_WIDE_GCM_OCTETS ? crypto->narrow : crypto->wide;

    expand_gcm(manager, key->cipher, key->schedule, &crypto->gcm);
    for (size_t i = 0; i < count; i++) {
        gcm_one(manager, &crypto->gcm, use, &jobs[i], NULL, 0);
    }
    return count;
}

static void
mb_cipher(struct svr_crypto *crypto_, enum svr_key_use use,
          struct svr_cipher_job *jobs, size_t n)
{
    struct mb_crypto *crypto = mb_cast(crypto_);
    unsigned int cbc_ciphers = 0;
    bool has_expanded = false;

    for (size_t i = 0; i < n;) {
        const struct svr_cipher_key *key = jobs[i].key;

        if (!svr_cipher_is_gcm(key->cipher)) {
            cbc_ciphers |= 1U << key->cipher;
            i++;
        } else if (key->is_compact) {
            i += gcm_run(crypto, use, &jobs[i], n - i);
            has_expanded = true;
        } else {
            gcm_one(crypto->wide, &key->schedule[GCM_OFS], use, &jobs[i++],
                    NULL, 0);
        }
    }
    if (has_expanded) {
        svr_wipe(&crypto->gcm, sizeof crypto->gcm);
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
