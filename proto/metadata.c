/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "proto/metadata.h"

#include "openvswitch/ofpbuf.h"
#include "proto/payload.h"

#define VERSION_1 1
#define HEADER_LEN_BITS 12

struct fixed_header {
    uint8_t cookie[SVR_COOKIE_LEN];
    ovs_be16 version_and_header_len;
    ovs_be16 payload_len;
};
BUILD_ASSERT_DECL(sizeof(struct fixed_header) == SVR_METADATA_HEADER_LEN);

/* Reads the clear part of the block at the start of 'data'.  Returns false if
 * there is none, its version is unknown, or its lengths do not fit 'len'. */
bool
svr_metadata_peek(const uint8_t *data, size_t len,
                  struct svr_metadata_header *header)
{
    struct fixed_header fixed;

    if (len < sizeof fixed || !svr_has_cookie(data, len)) {
        return false;
    }
    memcpy(&fixed, data, sizeof fixed);

    uint16_t word = ntohs(fixed.version_and_header_len);
    *header = (struct svr_metadata_header){
        .header_len = word & ((1U << HEADER_LEN_BITS) - 1),
        .payload_len = ntohs(fixed.payload_len),
    };
    if (word >> HEADER_LEN_BITS != VERSION_1
        || header->header_len < sizeof fixed
        || header->payload_len > SVR_TLVS_MAX
        || header->header_len + header->payload_len > len) {
        return false;
    }

    struct ofpbuf tlvs = ofpbuf_const_initializer(
        data + sizeof fixed, header->header_len - sizeof fixed);
    while (tlvs.size) {
        struct ofpbuf value;
        uint16_t type;
        ovs_be32 id;

        if (!svr_tlv_pull(&tlvs, &type, &value)) {
            return false;
        }
        if (type == SVR_TLV_SECURITY_ID) {
            if (value.size != sizeof id || header->has_security_id) {
                return false;
            }
            memcpy(&id, value.data, sizeof id);
            header->security_id = ntohl(id);
            header->has_security_id = true;
        }
    }
    return true;
}

static void
set_payload_len(uint8_t *block, size_t len)
{
    const ovs_be16 word = htons(len);

    memcpy(block + offsetof(struct fixed_header, payload_len), &word,
           sizeof word);
}

/* Each of these decrypts, in place, the 'n' octets that follow 'header_len' in
 * 'block', and returns the length of the TLVs there, or 0. */

static size_t
open_draft(struct svr_crypto *crypto, const struct svr_cipher_key *key,
           uint8_t *block, const struct svr_metadata_header *header, size_t n)
{
    struct svr_cipher_job job = {key, block + header->header_len,
                                 n - SVR_CBC_IV_LEN, false};

    crypto->class->cipher(crypto, SVR_DECRYPT, &job, 1);
    return is_all_zeros(job.data + header->payload_len,
                        job.len - header->payload_len)
               ? header->payload_len
               : 0;
}

static size_t
open_ssr(struct svr_crypto *crypto, const struct svr_cipher_key *key,
         uint8_t *block, const struct svr_metadata_header *header, size_t n)
{
    struct svr_cipher_job job = {key, block + header->header_len, n, false};

    if (!svr_cipher_is_gcm(key->cipher)) {
        svr_payload_decrypt(crypto, &job, 1);
    } else if (n > SVR_GCM_TRAILER_LEN) {
        job.len -= SVR_GCM_TRAILER_LEN;
        set_payload_len(block, job.len);
        crypto->class->gcm(crypto, SVR_DECRYPT, &job, block,
                           header->header_len);
    }
    return job.ok ? job.len : 0;
}

/* Decrypts in place the payload TLVs of a whole 'block' that has some.
 * Returns their length, or 0.  GCM also changes the Payload Length to that. */
size_t
svr_metadata_decrypt(struct svr_crypto *crypto, enum svr_dialect dialect,
                     const struct svr_cipher_key *key, uint8_t *block,
                     const struct svr_metadata_header *header)
{
    return (dialect == SVR_DIALECT_SSR ? open_ssr : open_draft)(
        crypto, key, block, header,
        svr_metadata_sealed_len(dialect, true, header->payload_len));
}

size_t
svr_metadata_decode(struct svr_crypto *crypto, enum svr_dialect dialect,
                    const struct svr_cipher_key *key, const uint8_t *data,
                    size_t len, struct svr_attrs *attrs)
{
    struct svr_metadata_header header;

    svr_attrs_init(attrs);
    if (!svr_metadata_peek(data, len, &header)) {
        return 0;
    }

    uint8_t block[(1U << HEADER_LEN_BITS) + SVR_TLVS_MAX + SVR_CBC_IV_LEN];
    uint8_t *tlvs = block + header.header_len;
    size_t tlvs_len = header.payload_len;
    size_t n = svr_metadata_sealed_len(dialect, key != NULL, tlvs_len);

    if (header.header_len + n > len) {
        return 0;
    }
    memcpy(block, data, header.header_len + n);
    if (key && n) {
        tlvs_len = svr_metadata_decrypt(crypto, dialect, key, block, &header);
    }

    bool ok =
        (tlvs_len || !n)
        && svr_tlvs_parse(dialect, SVR_TLV_HEADER,
                          data + SVR_METADATA_HEADER_LEN,
                          header.header_len - SVR_METADATA_HEADER_LEN, attrs)
        && svr_tlvs_parse(dialect, SVR_TLV_PAYLOAD, tlvs, tlvs_len, attrs);
    svr_wipe(tlvs, n);
    return ok ? header.header_len + n : 0;
}

/* Each of these encrypts, in place, the 'n' octets of TLVs that follow
 * 'header_len' in 'block', whose Payload Length is 'n' so far. */

static void
seal_draft(struct svr_crypto *crypto, const struct svr_cipher_key *key,
           uint8_t *block, size_t header_len, size_t n)
{
    struct svr_cipher_job job = {key, block + header_len,
                                 ROUND_UP(n, SVR_AES_BLOCK_LEN), false};

    memset(job.data + n, 0, job.len - n);
    svr_crypto_next_iv(crypto, job.data + job.len);
    crypto->class->cipher(crypto, SVR_ENCRYPT, &job, 1);
}

static void
seal_ssr(struct svr_crypto *crypto, const struct svr_cipher_key *key,
         uint8_t *block, size_t header_len, size_t n)
{
    struct svr_cipher_job job = {key, block + header_len, n, false};

    if (svr_cipher_is_gcm(key->cipher)) {
        svr_crypto_next_nonce(crypto, job.data + n);
        crypto->class->gcm(crypto, SVR_ENCRYPT, &job, block, header_len);
    } else {
        svr_payload_encrypt(crypto, &job, 1);
    }
    set_payload_len(block, svr_payload_encrypted_len(key->cipher, n));
}

size_t
svr_metadata_encode(struct svr_crypto *crypto, enum svr_dialect dialect,
                    const struct svr_cipher_key *key,
                    const struct svr_attrs *attrs,
                    uint8_t block[SVR_METADATA_MAX])
{
    /* No attribute takes much more room on the wire than in memory. */
    uint64_t stack[2 * sizeof *attrs / sizeof(uint64_t)];
    const bool ssr = dialect == SVR_DIALECT_SSR;
    struct ofpbuf b;

    ofpbuf_use_stack(&b, stack, sizeof stack);

    struct fixed_header *fixed = ofpbuf_put_uninit(&b, sizeof *fixed);
    svr_tlvs_put(dialect, SVR_TLV_HEADER, attrs, &b);

    size_t header_len = b.size;
    svr_tlvs_put(dialect, SVR_TLV_PAYLOAD, attrs, &b);

    size_t n = b.size - header_len;
    size_t payload_len =
        ssr && key ? svr_payload_encrypted_len(key->cipher, n) : n;
    size_t len = header_len
                 + svr_metadata_sealed_len(dialect, key != NULL, payload_len);

    if (payload_len > SVR_TLVS_MAX) {
        len = 0;
    } else {
        ovs_assert(len <= SVR_METADATA_MAX);
        memcpy(fixed->cookie, SVR_COOKIE, SVR_COOKIE_LEN);
        fixed->version_and_header_len =
            htons(VERSION_1 << HEADER_LEN_BITS | header_len);
        fixed->payload_len = htons(n);
        memcpy(block, b.data, b.size);
    }
    if (len && key && n) {
        (ssr ? seal_ssr : seal_draft)(crypto, key, block, header_len, n);
    }
    svr_wipe(b.data, b.size);
    return len;
}
