/* SPDX-License-Identifier: Apache-2.0 */

/* Payload encryption.  An empty payload stays empty; otherwise:
 *
 *     CBC:  | payload, zeros, pad length (1 to 16) | IV |
 *     GCM:  | payload | nonce | tag |
 *
 * The key's dialect decides how the pad length is written.
 */

#ifndef SVR_PROTO_PAYLOAD_H
#define SVR_PROTO_PAYLOAD_H 1

#include "proto/crypto.h"

static inline size_t
svr_payload_encrypted_len(enum svr_cipher cipher, size_t len)
{
    if (!len || cipher == SVR_CIPHER_NONE) {
        return len;
    }
    return svr_cipher_is_gcm(cipher)
               ? len + SVR_GCM_TRAILER_LEN
               : ROUND_UP(len + 1, SVR_AES_BLOCK_LEN) + SVR_CBC_IV_LEN;
}

/* The longest payload that encrypts to no more than 'room' octets. */
static inline size_t
svr_payload_max_plain_len(enum svr_cipher cipher, size_t room)
{
    const size_t added =
        svr_cipher_is_gcm(cipher) ? SVR_GCM_TRAILER_LEN : SVR_CBC_IV_LEN + 1;

    room =
        svr_cipher_is_gcm(cipher) ? room : ROUND_DOWN(room, SVR_AES_BLOCK_LEN);
    return MAX(room, added) - added;
}

/* The most that encryption adds to any payload. */
static inline size_t
svr_payload_max_overhead(enum svr_cipher cipher)
{
    return svr_payload_encrypted_len(cipher, SVR_AES_BLOCK_LEN)
           - SVR_AES_BLOCK_LEN;
}

/* Returns false if an encrypted payload names a generation other than that of
 * 'key'. */
static inline bool
svr_payload_is_for(const struct svr_cipher_key *key, const uint8_t *data,
                   size_t len)
{
    size_t back = svr_cipher_is_gcm(key->cipher) ? SVR_GCM_TAG_LEN + 1 : 1;

    return len < back
           || (data[len - back] & key->generation_mask) == key->generation;
}

/* Like svr_cipher_key_create(), with a dialect's padding. */
struct svr_cipher_key *
svr_payload_key_create(struct svr_crypto *, enum svr_dialect, enum svr_cipher,
                       enum svr_key_use, const uint8_t *key);

/* Both work in place on payloads that are not empty, and update 'len'.  To
 * encrypt, 'data' needs room for svr_payload_encrypted_len() octets. */
void svr_payload_encrypt(struct svr_crypto *, struct svr_cipher_job *,
                         size_t n);
void svr_payload_decrypt(struct svr_crypto *, struct svr_cipher_job *,
                         size_t n);

#endif /* proto/payload.h */
