/* SPDX-License-Identifier: Apache-2.0 */

/* The SVR metadata block, which follows the L4 header:
 *
 *   | cookie | version, lengths | header TLVs | payload TLVs | zeros | IV |
 *   |<-------------- clear ------------------>|<--- encrypted ------>|
 *
 * Without a metadata cipher or without payload TLVs, there are no zeros and no
 * IV.
 *
 * Payload Length counts the TLVs alone, except in SSR's framing.  There they
 * are encrypted like a payload (see payload.h), and it counts the result. */

#ifndef SVR_PROTO_METADATA_H
#define SVR_PROTO_METADATA_H 1

#include "proto/tlv.h"

struct svr_cipher_key;
struct svr_crypto;

#define SVR_COOKIE "\x4c\x48\xdb\xc6\xdd\xf6\x67\x0c"
#define SVR_COOKIE_LEN 8
#define SVR_METADATA_HEADER_LEN 12

/* Goes before data that itself begins with the cookie. */
#define SVR_FALSE_POSITIVE SVR_COOKIE "\x10\x0c\x00\x00"

/* Room for any block that we encode. */
#define SVR_METADATA_MAX (SVR_TLVS_MAX + 128)

/* What can be read from a block without its key. */
struct svr_metadata_header {
    uint16_t header_len;
    uint16_t payload_len;
    bool has_security_id;
    uint32_t security_id;
};

static inline bool
svr_has_cookie(const uint8_t *data, size_t len)
{
    return len >= SVR_COOKIE_LEN && !memcmp(data, SVR_COOKIE, SVR_COOKIE_LEN);
}

static inline bool
svr_metadata_is_false_positive(const struct svr_metadata_header *header)
{
    return header->header_len == SVR_METADATA_HEADER_LEN
           && !header->payload_len;
}

/* The octets that follow the header, given its Payload Length. */
static inline size_t
svr_metadata_sealed_len(enum svr_dialect dialect, bool encrypted,
                        size_t payload_len)
{
    return encrypted && payload_len && dialect != SVR_DIALECT_SSR
               ? ROUND_UP(payload_len, SVR_AES_BLOCK_LEN) + SVR_CBC_IV_LEN
               : payload_len;
}

bool svr_metadata_peek(const uint8_t *, size_t, struct svr_metadata_header *);
size_t svr_metadata_decrypt(struct svr_crypto *, enum svr_dialect,
                            const struct svr_cipher_key *, uint8_t *block,
                            const struct svr_metadata_header *);

/* 'key' is NULL for clear metadata.  Both return the length of the block, or 0
 * if it is malformed or too long.  SSR's framing, which alone has GCM, needs a
 * key from svr_payload_key_create(). */
size_t svr_metadata_decode(struct svr_crypto *, enum svr_dialect,
                           const struct svr_cipher_key *key, const uint8_t *,
                           size_t, struct svr_attrs *);
size_t svr_metadata_encode(struct svr_crypto *, enum svr_dialect,
                           const struct svr_cipher_key *key,
                           const struct svr_attrs *,
                           uint8_t block[SVR_METADATA_MAX]);

#endif /* proto/metadata.h */
