/* SPDX-License-Identifier: Apache-2.0 */

/* The algorithms that protect SVR packets, their names and sizes, and which
 * combinations are safe. */

#ifndef SVR_PROTO_SUITE_H
#define SVR_PROTO_SUITE_H 1

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "proto/dialect.h"

#define SVR_KEY_LEN 32 /* AES-128 takes the first half. */
#define SVR_AES_BLOCK_LEN 16
#define SVR_CBC_IV_LEN 16
#define SVR_GCM_NONCE_LEN 12
#define SVR_GCM_TAG_LEN 16
#define SVR_GCM_TRAILER_LEN (SVR_GCM_NONCE_LEN + SVR_GCM_TAG_LEN)
#define SVR_SIGNATURE_MAX 32

enum svr_cipher {
    SVR_CIPHER_NONE,
    SVR_CIPHER_AES_128_CBC,
    SVR_CIPHER_AES_256_CBC,
    SVR_CIPHER_AES_128_GCM,
    SVR_CIPHER_AES_256_GCM,
};
#define SVR_N_CIPHERS 5

enum svr_hmac {
    SVR_HMAC_SHA1,
    SVR_HMAC_SHA256,
    SVR_HMAC_SHA256_128,
};
#define SVR_N_HMACS 3

/* Which packets are signed. */
enum svr_scope {
    SVR_SCOPE_NONE,
    SVR_SCOPE_METADATA,
    SVR_SCOPE_ALL,
};
#define SVR_N_SCOPES 3

/* What two peers must know before they can read each other's metadata. */
struct svr_suite {
    enum svr_cipher metadata_cipher;
    enum svr_hmac hmac;
    enum svr_scope scope;
    bool time_based;
    enum svr_dialect dialect;
};

/* What one session gets.  In a security policy, SVR_SCOPE_NONE leaves the
 * scope to the peer's suite. */
struct svr_protection {
    enum svr_cipher cipher;
    enum svr_scope scope;
    bool adaptive; /* 'cipher' spares what proto/recognise.h recognises. */
};

const char *svr_cipher_name(enum svr_cipher);
const char *svr_hmac_name(enum svr_hmac);
const char *svr_scope_name(enum svr_scope);
bool svr_cipher_from_name(const char *, enum svr_cipher *);
bool svr_hmac_from_name(const char *, enum svr_hmac *);
bool svr_scope_from_name(const char *, enum svr_scope *);

const char *svr_protection_resolve(const struct svr_suite *,
                                   const struct svr_protection *policy,
                                   struct svr_protection *);

static inline bool
svr_suite_equals(const struct svr_suite *a, const struct svr_suite *b)
{
    return a->metadata_cipher == b->metadata_cipher && a->hmac == b->hmac
           && a->scope == b->scope && a->time_based == b->time_based
           && a->dialect == b->dialect;
}

static inline bool
svr_cipher_is_gcm(enum svr_cipher cipher)
{
    return cipher == SVR_CIPHER_AES_128_GCM
           || cipher == SVR_CIPHER_AES_256_GCM;
}

static inline bool
svr_cipher_is_cbc(enum svr_cipher cipher)
{
    return cipher == SVR_CIPHER_AES_128_CBC
           || cipher == SVR_CIPHER_AES_256_CBC;
}

static inline size_t
svr_cipher_key_len(enum svr_cipher cipher)
{
    return cipher == SVR_CIPHER_AES_128_CBC || cipher == SVR_CIPHER_AES_128_GCM
               ? 16
               : 32;
}

static inline size_t
svr_hmac_len(enum svr_hmac hmac)
{
    return hmac == SVR_HMAC_SHA256_128 ? 16 : hmac == SVR_HMAC_SHA1 ? 20 : 32;
}

#endif /* proto/suite.h */
