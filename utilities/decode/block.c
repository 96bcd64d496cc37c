/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/decode/block.h"

#include "proto/fragment.h"
#include "proto/payload.h"
#include "utilities/decode/decoder.h"
#include "utilities/decode/key-log.h"

#define PAYLOAD_ATTRS (~(SVR_ATTR_BIT(FORWARD) - 1))

static bool
parse_header(enum svr_dialect dialect, const uint8_t *data,
             struct svr_block *b)
{
    svr_attrs_init(&b->attrs);
    return svr_tlvs_parse(
        dialect, SVR_TLV_HEADER, data + SVR_METADATA_HEADER_LEN,
        b->header.header_len - SVR_METADATA_HEADER_LEN, &b->attrs);
}

/* Noise parses as one unknown TLV now and then, so what may be noise must have
 * a known one. */
static bool
parse_payload(enum svr_dialect dialect, const uint8_t *tlvs, size_t len,
              struct svr_block *b)
{
    const bool may_be_noise = len && b->header.has_security_id;

    b->attrs.present &= ~PAYLOAD_ATTRS;
    b->attrs.unknown.len = 0;
    b->tlvs.len = len;
    memcpy(b->tlvs.data, tlvs, len);
    return svr_tlvs_parse(dialect, SVR_TLV_PAYLOAD, tlvs, len, &b->attrs)
           && (!may_be_noise || b->attrs.present & PAYLOAD_ATTRS);
}

static bool
decrypts(const struct svr_decoder *d, const uint8_t *data, struct svr_block *b)
{
    struct svr_cipher_key *key = svr_payload_key_create(
        d->crypto, d->dialect, b->cipher, SVR_DECRYPT, b->key->octets);
    struct svr_metadata_header header = b->header;
    uint8_t *copy = xmemdup(data, b->len);
    uint8_t *start = copy;

    /* It was encrypted before it was cut, which matters to GCM. */
    if (svr_attrs_has(&b->attrs, SVR_ATTR_FRAGMENT)) {
        struct svr_fragment fragment;

        start = svr_fragment_open(copy, b->len, &fragment);
        header.header_len -= start - copy;
    }

    const size_t len =
        svr_metadata_decrypt(d->crypto, d->dialect, key, start, &header);
    const bool ok =
        len && parse_payload(d->dialect, start + header.header_len, len, b);

    svr_wipe(copy, b->len);
    free(copy);
    svr_cipher_key_destroy(key);
    return ok;
}

/* The log does not say which cipher a key is for, so each is tried. */
static bool
try_key(const struct svr_decoder *d, const uint8_t *data, struct svr_block *b)
{
    for (b->cipher = SVR_N_CIPHERS - 1; b->cipher; b->cipher--) {
        if ((!svr_cipher_is_gcm(b->cipher) || d->dialect == SVR_DIALECT_SSR)
            && decrypts(d, data, b)) {
            return true;
        }
    }
    return false;
}

enum svr_outcome
svr_block_open(const struct svr_decoder *d, const uint8_t *data, size_t len,
               size_t n_missing, struct svr_block *b)
{
    const enum svr_outcome unreadable =
        n_missing ? SVR_OUTCOME_CUT_SHORT : SVR_OUTCOME_MALFORMED;
    const struct svr_metadata_header *h = &b->header;

    b->cipher = SVR_CIPHER_NONE;
    b->key = NULL;
    if (!svr_metadata_peek(data, len, &b->header)
        || !parse_header(d->dialect, data, b)) {
        return unreadable;
    }

    b->len = h->header_len + h->payload_len;
    if (parse_payload(d->dialect, data + h->header_len, h->payload_len, b)) {
        return SVR_OUTCOME_NONE;
    }

    b->len = h->header_len
             + svr_metadata_sealed_len(d->dialect, true, h->payload_len);
    if (!h->has_security_id
        || (svr_attrs_has(&b->attrs, SVR_ATTR_FRAGMENT)
            && b->attrs.fragment.offset)) {
        return SVR_OUTCOME_MALFORMED;
    }
    if (b->len > len) {
        return n_missing ? SVR_OUTCOME_CUT_SHORT : SVR_OUTCOME_WRONG_KEY;
    }

    b->key = svr_key_log_first(d->log, SVR_LOGGED_METADATA, h->security_id);
    if (!b->key) {
        return SVR_OUTCOME_NO_KEY;
    }
    while (b->key && !try_key(d, data, b)) {
        b->key = svr_key_log_next(b->key);
    }
    return b->key ? SVR_OUTCOME_NONE : SVR_OUTCOME_WRONG_KEY;
}

/* In the wrong dialect, a key is among the unknown TLVs. */
void
svr_block_wipe(struct svr_block *b)
{
    svr_wipe(b, sizeof *b);
}
