/* SPDX-License-Identifier: Apache-2.0 */

/* The payload keys of one direction of a session, as its metadata gave them.
 */

#ifndef SVR_DECODE_PAYLOAD_KEYS_H
#define SVR_DECODE_PAYLOAD_KEYS_H 1

#include "proto/crypto.h"
#include "proto/tlv.h"
#include "utilities/decode/outcome.h"

struct svr_decoder;
struct svr_packet;

struct svr_learned_key {
    bool exists;
    struct svr_payload_key secret; /* Its length is 0 if nothing tells it. */
    bool is_named;                 /* Payloads say which generation. */
    uint32_t generation;
    struct svr_cipher_key *schedule; /* NULL until it is used. */
};

/* All zeros is a direction in clear. */
struct svr_learned_keys {
    bool is_encrypted;
    enum svr_cipher cipher; /* None, until a payload has shown which. */
    struct svr_learned_key keys[SVR_GENERATION_MASK + 1];
};

/* 'generation' is NULL if payloads do not name it. */
void svr_learned_keys_add(struct svr_learned_keys *,
                          const struct svr_payload_key *,
                          const uint32_t *generation);
void svr_learned_keys_clear(struct svr_learned_keys *);

/* Decrypts a payload that is not empty, in place.  CBC is tried only on a
 * packet that 'is_verified', since it takes noise for data now and then. */
enum svr_outcome svr_learned_keys_decrypt(struct svr_learned_keys *,
                                          const struct svr_decoder *,
                                          struct svr_packet *,
                                          bool is_verified);

#endif /* utilities/decode/payload-keys.h */
