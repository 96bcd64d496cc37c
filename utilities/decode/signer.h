/* SPDX-License-Identifier: Apache-2.0 */

/* How one router signs what it sends to another under one Security ID.
 * Neither a packet nor the key log says how long a signature is, or whether
 * there is one, so keys, algorithms and times are tried until one verifies. */

#ifndef SVR_DECODE_SIGNER_H
#define SVR_DECODE_SIGNER_H 1

#include "openvswitch/hmap.h"
#include "proto/crypto.h"
#include "proto/tuple.h"

struct svr_decoder;
struct svr_native;
struct svr_packet;
struct uuid;

#define SVR_SIGNATURE_MIN 16

enum svr_signing {
    SVR_SIGNING_UNKNOWN,
    SVR_SIGNING_NONE,
    SVR_SIGNING_PROVEN, /* For good: a forgery must not undo it. */
};

struct svr_signer {
    struct hmap_node node;
    size_t n_refs;
    struct in6_addr src;
    struct in6_addr dst;
    uint32_t security_id;

    enum svr_signing signing;
    struct svr_hmac_key key; /* If proven. */
    int32_t clock_offset;    /* The sender's seconds, less the capture's. */
    uint8_t n_failed_searches;
};

/* A packet that is to be verified. */
struct svr_signed {
    const struct svr_decoder *decoder;
    const struct svr_packet *packet;
    int64_t seconds;         /* When it was captured. */
    const struct uuid *uuid; /* What it may be bound to, or NULL. */
};

/* The map is a cache.  What these return lasts until the next call of the
 * first, or while svr_signer_assign() has it stored. */
struct svr_signer *svr_signer_get(struct hmap *, const struct svr_decoder *,
                                  const struct svr_tuple *wire,
                                  uint32_t security_id);
struct svr_signer *svr_signer_get_native(struct hmap *,
                                         const struct svr_decoder *,
                                         const struct svr_signer *announcer,
                                         const struct svr_native *);
void svr_signers_destroy(struct hmap *);

/* Either the old or the new signer may be NULL. */
void svr_signer_assign(struct svr_signer **, struct svr_signer *);

/* The first needs the signer to be proven.  The second, for a packet with its
 * Security ID, may prove it. */
bool svr_signer_verify(struct svr_signer *, const struct svr_signed *);
bool svr_signer_discover(struct svr_signer *, const struct svr_signed *);

static inline size_t
svr_signer_len(const struct svr_signer *signer)
{
    return svr_hmac_len(signer->key.hmac);
}

#endif /* utilities/decode/signer.h */
