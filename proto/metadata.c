/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "proto/metadata.h"

#include "openvswitch/ofpbuf.h"
#include "proto/crypto.h"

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

size_t
svr_metadata_decode(struct svr_crypto *crypto,
                    const struct svr_cipher_key *key, const uint8_t *data,
                    size_t len, struct svr_attrs *attrs)
{
    struct svr_metadata_header header;

    svr_attrs_init(attrs);
    if (!svr_metadata_peek(data, len, &header)) {
        return 0;
    }

    uint8_t plain[SVR_TLVS_MAX + SVR_CBC_IV_LEN];
    size_t n = svr_metadata_sealed_len(key != NULL, header.payload_len);
    bool ok = true;

    if (header.header_len + n > len) {
        return 0;
    }
    memcpy(plain, data + header.header_len, n);
    if (key && n) {
        struct svr_cipher_job job = {key, plain, n - SVR_CBC_IV_LEN, false};

        crypto->class->cipher(crypto, SVR_DECRYPT, &job, 1);
        ok = is_all_zeros(plain + header.payload_len,
                          job.len - header.payload_len);
    }
    ok = ok
         && svr_tlvs_parse(SVR_TLV_HEADER, data + SVR_METADATA_HEADER_LEN,
                           header.header_len - SVR_METADATA_HEADER_LEN, attrs)
         && svr_tlvs_parse(SVR_TLV_PAYLOAD, plain, header.payload_len, attrs);
    svr_wipe(plain, n);
    return ok ? header.header_len + n : 0;
}

size_t
svr_metadata_encode(struct svr_crypto *crypto,
                    const struct svr_cipher_key *key,
                    const struct svr_attrs *attrs,
                    uint8_t block[SVR_METADATA_MAX])
{
    /* No attribute takes much more room on the wire than in memory. */
    uint64_t stack[2 * sizeof *attrs / sizeof(uint64_t)];
    struct ofpbuf b;

    ofpbuf_use_stack(&b, stack, sizeof stack);

    struct fixed_header *fixed = ofpbuf_put_uninit(&b, sizeof *fixed);
    svr_tlvs_put(SVR_TLV_HEADER, attrs, &b);

    size_t header_len = b.size;
    svr_tlvs_put(SVR_TLV_PAYLOAD, attrs, &b);

    size_t payload_len = b.size - header_len;
    size_t len =
        header_len + svr_metadata_sealed_len(key != NULL, payload_len);

    if (payload_len > SVR_TLVS_MAX) {
        len = 0;
    } else {
        ovs_assert(len <= SVR_METADATA_MAX);
        memcpy(fixed->cookie, SVR_COOKIE, SVR_COOKIE_LEN);
        fixed->version_and_header_len =
            htons(VERSION_1 << HEADER_LEN_BITS | header_len);
        fixed->payload_len = htons(payload_len);
        ofpbuf_put_zeros(&b, len - b.size);
        memcpy(block, b.data, len);
    }
    if (len && key && payload_len) {
        struct svr_cipher_job job = {key, block + header_len,
                                     len - header_len - SVR_CBC_IV_LEN, false};

        svr_crypto_next_iv(crypto, job.data + job.len);
        crypto->class->cipher(crypto, SVR_ENCRYPT, &job, 1);
    }
    svr_wipe(b.data, b.size);
    return len;
}
