/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "proto/crypto.h"

#include <openssl/rand.h>

#include "byte-order.h"
#include "ovs-thread.h"

#define HMAC_BLOCK_LEN 64

/* Leaves the low 2 bits of a nonce free to name a key generation. */
#define NONCE_STEP 4

/* Fastest first. */
static const struct svr_crypto_class *const classes[] = {
#ifdef HAVE_IPSEC_MB
    &svr_crypto_ipsec_mb,
#endif
    &svr_crypto_openssl,
};

/* Returns the class called 'name', or the fastest for "auto", provided that it
 * runs on this CPU.  Otherwise returns NULL. */
const struct svr_crypto_class *
svr_crypto_find(const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(classes); i++) {
        if (!strcmp(name, "auto") || !strcmp(name, classes[i]->name)) {
            struct svr_crypto *probe = classes[i]->alloc();

            if (probe) {
                classes[i]->dealloc(probe);
                return classes[i];
            }
        }
    }
    return NULL;
}

static void
check_drbg(int retval)
{
    if (retval != 1) {
        ovs_abort(0, "OpenSSL's random number generator failed");
    }
}

/* Prefixes count up, so no two in a process are equal.  They start at random,
 * for the sake of keys that outlive the process. */
static uint64_t
next_nonce_prefix(void)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;
    static atomic_uint64_t next;
    uint64_t prefix;

    if (ovsthread_once_start(&once)) {
        check_drbg(RAND_bytes((uint8_t *) &prefix, sizeof prefix));
        atomic_init(&next, prefix);
        ovsthread_once_done(&once);
    }
    atomic_add_relaxed(&next, 1, &prefix);
    return prefix;
}

struct svr_crypto *
svr_crypto_create(const struct svr_crypto_class *class)
{
    struct svr_crypto *crypto = class->alloc();

    ovs_assert(crypto);
    crypto->class = class;
    crypto->nonce_prefix = next_nonce_prefix();
    crypto->nonce_counter = 0;
    crypto->n_ivs = 0;
    return crypto;
}

void
svr_crypto_destroy(struct svr_crypto *crypto)
{
    if (crypto) {
        crypto->class->dealloc(crypto);
    }
}

void
svr_random_key(uint8_t key[SVR_KEY_LEN])
{
    check_drbg(RAND_priv_bytes(key, SVR_KEY_LEN));
}

void
svr_crypto_next_iv(struct svr_crypto *crypto, uint8_t iv[SVR_CBC_IV_LEN])
{
    if (OVS_UNLIKELY(!crypto->n_ivs)) {
        check_drbg(RAND_bytes((uint8_t *) crypto->ivs, sizeof crypto->ivs));
        crypto->n_ivs = ARRAY_SIZE(crypto->ivs);
    }
    memcpy(iv, crypto->ivs[--crypto->n_ivs], SVR_CBC_IV_LEN);
}

void
svr_crypto_next_nonce(struct svr_crypto *crypto,
                      uint8_t nonce[SVR_GCM_NONCE_LEN])
{
    ovs_be64 prefix = htonll(crypto->nonce_prefix);
    ovs_be32 counter = htonl(crypto->nonce_counter);

    memcpy(nonce, &prefix, sizeof prefix);
    memcpy(nonce + sizeof prefix, &counter, sizeof counter);

    crypto->nonce_counter += NONCE_STEP;
    if (OVS_UNLIKELY(crypto->nonce_counter < NONCE_STEP)) {
        crypto->nonce_prefix = next_nonce_prefix();
    }
}

void
svr_hmac_key_init(struct svr_crypto *crypto, struct svr_hmac_key *out,
                  enum svr_hmac hmac, bool time_based,
                  const uint8_t key[SVR_KEY_LEN])
{
    uint8_t blocks[2][HMAC_BLOCK_LEN];

    /* RFC 2104's ipad and opad. */
    for (size_t i = 0; i < HMAC_BLOCK_LEN; i++) {
        uint8_t octet = i < SVR_KEY_LEN ? key[i] : 0;

        blocks[0][i] = octet ^ 0x36;
        blocks[1][i] = octet ^ 0x5c;
    }
    out->hmac = hmac;
    out->time_based = time_based;
    atomic_init(&out->last_step, 0);
    crypto->class->hmac_key_init(crypto, out, blocks[0], blocks[1]);
    svr_wipe(blocks, sizeof blocks);
}

size_t
svr_cipher_key_size(const struct svr_crypto *crypto, enum svr_cipher cipher,
                    bool compact)
{
    const size_t header = sizeof(struct svr_cipher_key);

    return compact ? header + SVR_KEY_LEN
                   : ROUND_UP(header + crypto->class->schedule_size(cipher),
                              CACHE_LINE_SIZE);
}

void
svr_cipher_key_init(struct svr_crypto *crypto, struct svr_cipher_key *out,
                    enum svr_cipher cipher, enum svr_key_use use, bool compact,
                    const uint8_t *key)
{
    out->cipher = cipher;
    out->size = svr_cipher_key_size(crypto, cipher, compact);
    out->is_compact = compact;
    out->generation_mask = out->generation = 0;
    out->padding = SVR_PADDING_LENGTH;
    if (compact) {
        memcpy(out->schedule, key, svr_cipher_key_len(cipher));
    } else {
        crypto->class->cipher_key_init(crypto, out, use, key);
    }
}

/* Returns NULL for SVR_CIPHER_NONE. */
struct svr_cipher_key *
svr_cipher_key_create(struct svr_crypto *crypto, enum svr_cipher cipher,
                      enum svr_key_use use, const uint8_t *key)
{
    if (cipher == SVR_CIPHER_NONE) {
        return NULL;
    }

    struct svr_cipher_key *out =
        xmalloc_cacheline(svr_cipher_key_size(crypto, cipher, false));

    svr_cipher_key_init(crypto, out, cipher, use, false, key);
    return out;
}

void
svr_cipher_key_destroy(struct svr_cipher_key *key)
{
    if (key) {
        svr_wipe(key, key->size);
        free_cacheline(key);
    }
}

void
svr_wipe(void *p, size_t n)
{
    explicit_bzero(p, n);
}
