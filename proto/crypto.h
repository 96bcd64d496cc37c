/* SPDX-License-Identifier: Apache-2.0 */

/* HMAC and AES over batches, by intel-ipsec-mb or by OpenSSL.
 *
 * A 'struct svr_crypto' belongs to one thread at a time.  A key can be shared
 * among threads, but only among contexts of the class that made it. */

#ifndef SVR_PROTO_CRYPTO_H
#define SVR_PROTO_CRYPTO_H 1

#include "ovs-atomic.h"
#include "proto/suite.h"
#include "util.h"

#define SVR_CRYPTO_BATCH 32 /* The most jobs in one call. */

#define SVR_GENERATION_MASK 3

enum svr_key_use {
    SVR_ENCRYPT,
    SVR_DECRYPT,
};

struct svr_hmac_key {
    enum svr_hmac hmac;
    bool time_based;
    atomic_uint64_t last_step; /* The time step that last verified. */
    OVS_ALIGNED_VAR(16) uint8_t inner[112]; /* Hash states, the class's. */
    OVS_ALIGNED_VAR(16) uint8_t outer[112];
};

struct svr_cipher_key {
    enum svr_cipher cipher;
    uint16_t size; /* With this header. */

    /* It has only the key's octets, and is expanded for each use. */
    bool is_compact;

    /* For payloads, the low bits that the IV or nonce must have. */
    uint8_t generation_mask; /* 0 or SVR_GENERATION_MASK. */
    uint8_t generation;

    uint8_t padding; /* enum svr_padding. */

    OVS_ALIGNED_VAR(16) uint8_t schedule[]; /* The class's. */
};

struct svr_hmac_job {
    const struct svr_hmac_key *key;
    const uint8_t *data;
    size_t len;
    uint8_t digest[SVR_SIGNATURE_MAX];
};

/* Works in place on 'len' octets at 'data'.  The IV follows them, or the nonce
 * and then the tag. */
struct svr_cipher_job {
    const struct svr_cipher_key *key;
    uint8_t *data;
    size_t len;
    bool ok; /* Result of decryption. */
};

struct svr_crypto {
    const struct svr_crypto_class *class;

    /* A GCM nonce is a prefix that no other context has, then a counter. */
    uint64_t nonce_prefix;
    uint32_t nonce_counter;

    size_t n_ivs;
    uint8_t ivs[1024][SVR_CBC_IV_LEN]; /* Drawn from the DRBG in bulk. */
};

struct svr_crypto_class {
    const char *name;
    struct svr_crypto *(*alloc)(void); /* NULL if this CPU cannot run it. */
    void (*dealloc)(struct svr_crypto *);

    void (*hmac_key_init)(struct svr_crypto *, struct svr_hmac_key *,
                          const uint8_t inner_block[64],
                          const uint8_t outer_block[64]);
    size_t (*schedule_size)(enum svr_cipher);
    void (*cipher_key_init)(struct svr_crypto *, struct svr_cipher_key *,
                            enum svr_key_use, const uint8_t *key);

    void (*hmac)(struct svr_crypto *, struct svr_hmac_job *, size_t n);
    void (*cipher)(struct svr_crypto *, enum svr_key_use,
                   struct svr_cipher_job *, size_t n);

    /* One GCM job with associated data, which no payload has. */
    void (*gcm)(struct svr_crypto *, enum svr_key_use, struct svr_cipher_job *,
                const uint8_t *aad, size_t aad_len);
};

extern const struct svr_crypto_class svr_crypto_openssl;
#ifdef HAVE_IPSEC_MB
extern const struct svr_crypto_class svr_crypto_ipsec_mb;
#endif

const struct svr_crypto_class *svr_crypto_find(const char *name);
struct svr_crypto *svr_crypto_create(const struct svr_crypto_class *);
void svr_crypto_destroy(struct svr_crypto *);

void svr_random_key(uint8_t key[SVR_KEY_LEN]);
void svr_crypto_next_iv(struct svr_crypto *, uint8_t iv[SVR_CBC_IV_LEN]);
void svr_crypto_next_nonce(struct svr_crypto *,
                           uint8_t nonce[SVR_GCM_NONCE_LEN]);

void svr_hmac_key_init(struct svr_crypto *, struct svr_hmac_key *,
                       enum svr_hmac, bool time_based,
                       const uint8_t key[SVR_KEY_LEN]);
struct svr_cipher_key *svr_cipher_key_create(struct svr_crypto *,
                                             enum svr_cipher, enum svr_key_use,
                                             const uint8_t *key);
void svr_cipher_key_destroy(struct svr_cipher_key *);

/* For a key in the caller's memory, which starts a cache line unless the key
 * is compact.  Sizes keep to that. */
size_t svr_cipher_key_size(const struct svr_crypto *, enum svr_cipher,
                           bool compact);
void svr_cipher_key_init(struct svr_crypto *, struct svr_cipher_key *,
                         enum svr_cipher, enum svr_key_use, bool compact,
                         const uint8_t *key);

void svr_wipe(void *, size_t);

/* Compares 'n' octets, a multiple of 4, in constant time. */
static inline bool
svr_tags_equal(const uint8_t *a, const uint8_t *b, size_t n)
{
    uint32_t difference = 0;

#pragma GCC unroll 4
    for (size_t i = 0; i < n; i += sizeof difference) {
        uint32_t x;
        uint32_t y;

        memcpy(&x, a + i, sizeof x);
        memcpy(&y, b + i, sizeof y);
        difference |= x ^ y;
        /* Denies the compiler an early exit. */
        __asm__("" : "+r"(difference));
    }
    return !difference;
}

#endif /* proto/crypto.h */
