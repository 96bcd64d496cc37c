/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/fuzz/protect.h"

#include "dpif-svr/table.h"
#include "proto/fragment.h"
#include "proto/payload.h"
#include "proto/signature.h"
#include "svrd/peers/key.h"
#include "tests/fuzz/datagram.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/stage.h"
#include "tests/fuzz/watch.h"

#define PAYLOAD_LEN_OFS (SVR_METADATA_HEADER_LEN - sizeof(ovs_be16))

static uint8_t *
at(const struct ofpbuf *b, size_t offset)
{
    return ofpbuf_at_assert(b, offset, 0);
}

static bool
peek(const struct ofpbuf *b, size_t offset, struct svr_metadata_header *header)
{
    return svr_metadata_peek(at(b, offset), b->size - offset, header);
}

/* Metadata.  svr_metadata_encode() would make only what is well formed. */

static void
set_payload_len(uint8_t *block, size_t len)
{
    block[PAYLOAD_LEN_OFS] = len >> 8;
    block[PAYLOAD_LEN_OFS + 1] = len;
}

size_t
metadata_encrypt(struct ofpbuf *b, size_t offset, enum svr_dialect dialect,
                 enum svr_cipher cipher, const uint8_t *octets)
{
    struct svr_crypto *crypto = stage.crypto;
    struct svr_metadata_header h;

    CHECK(peek(b, offset, &h));
    if (!cipher || !h.payload_len) {
        return h.header_len + h.payload_len;
    }

    const bool is_ssr = dialect == SVR_DIALECT_SSR;
    const size_t len =
        is_ssr ? svr_payload_encrypted_len(cipher, h.payload_len)
               : svr_metadata_sealed_len(dialect, true, h.payload_len);

    buffer_splice(b, offset + h.header_len + h.payload_len, 0, NULL,
                  len - h.payload_len);

    struct svr_cipher_key *key =
        svr_payload_key_create(crypto, dialect, cipher, SVR_ENCRYPT, octets);
    uint8_t *block = at(b, offset);
    struct svr_cipher_job job = {key, block + h.header_len, h.payload_len};

    if (!is_ssr) {
        job.len = len - SVR_CBC_IV_LEN;
        crypto->class->cipher(crypto, SVR_ENCRYPT, &job, 1);
    } else if (svr_cipher_is_gcm(cipher)) {
        crypto->class->gcm(crypto, SVR_ENCRYPT, &job, block, h.header_len);
    } else {
        svr_payload_encrypt(crypto, &job, 1);
    }
    set_payload_len(block, is_ssr ? len : h.payload_len);
    svr_cipher_key_destroy(key);
    return h.header_len + len;
}

size_t
metadata_decrypt(struct ofpbuf *b, size_t offset, enum svr_dialect dialect,
                 enum svr_cipher cipher, const uint8_t *octets)
{
    struct svr_metadata_header h;

    CHECK(peek(b, offset, &h));
    if (!cipher || !h.payload_len) {
        return h.header_len + h.payload_len;
    }

    struct svr_cipher_key *key = svr_payload_key_create(
        stage.crypto, dialect, cipher, SVR_DECRYPT, octets);
    const size_t sealed =
        svr_metadata_sealed_len(dialect, true, h.payload_len);
    const size_t len =
        svr_metadata_decrypt(stage.crypto, dialect, key, at(b, offset), &h);

    svr_cipher_key_destroy(key);
    set_payload_len(at(b, offset), len);
    buffer_splice(b, offset + h.header_len + len, sealed - len, NULL, 0);
    return len ? h.header_len + len : 0;
}

/* Finding the keys. */

struct parcel {
    struct ofpbuf *b;
    struct layout layout;
    struct svr_flow *flow; /* Or NULL. */
    bool has_metadata;
    struct svr_metadata_header header;
    const struct svr_key *metadata_key; /* Or NULL. */
};

static bool
parcel_init(struct parcel *p, struct ofpbuf *b)
{
    const struct svr_key *key;

    *p = (struct parcel){b};
    if (!datagram_parse(b, &p->layout) || !p->layout.payload_ofs) {
        return false;
    }
    p->flow = svr_table_flow(stage_table(), &p->layout.tuple);
    p->has_metadata = !(p->flow && p->flow->takes_raw)
                      && peek(b, p->layout.payload_ofs, &p->header);
    LIST_FOR_EACH (key, node, &east.router->keys) {
        if (p->has_metadata && key->use == SVR_DECRYPT
            && key->secret.security_id == p->header.security_id) {
            p->metadata_key = key;
        }
    }
    return true;
}

/* Returns false if no signature is expected. */
static bool
find_signer(const struct parcel *p, bool is_cut, struct svr_signature_job *job)
{
    const struct svr_tuple *tuple = &p->layout.tuple;
    const bool is_named =
        p->has_metadata && (p->header.has_security_id || !p->flow);
    const struct svr_flow *flow =
        p->flow || !is_named ? p->flow
                             : svr_table_controlled_flow(stage_table(), tuple);
    struct svr_signing_key *key =
        flow && (p->has_metadata || flow->verify_all || is_cut) ? flow->verify
                                                                : NULL;

    if (is_named && !(key && key->security_id == p->header.security_id)) {
        key = NULL;
        svr_table_pathway_key(stage_table(), tuple, &p->header.security_id,
                              &key);
    }
    *job = (struct svr_signature_job){
        .key = key ? &key->hmac : NULL,
        .bound_to =
            !is_named && flow && flow->verify_bound ? &flow->uuid : NULL,
        .header_len = p->layout.payload_ofs - p->layout.l4_ofs,
    };
    return key != NULL;
}

/* Takes a parcel with its metadata in clear.  Returns NULL for no key. */
static struct svr_cipher_key *
create_payload_key(const struct parcel *p, enum svr_key_use use)
{
    const struct svr_cipher_key *known = p->flow ? p->flow->decrypt : NULL;
    const enum svr_dialect dialect = stage.setting.dialect;
    struct svr_metadata_header h;
    struct svr_attrs attrs;

    svr_attrs_init(&attrs);
    if (p->has_metadata && peek(p->b, p->layout.payload_ofs, &h)) {
        svr_tlvs_parse(dialect, SVR_TLV_PAYLOAD,
                       at(p->b, p->layout.payload_ofs + h.header_len),
                       h.payload_len, &attrs);
    }

    const bool is_told = svr_attrs_has(&attrs, SVR_ATTR_PAYLOAD_KEY);
    const uint8_t *octets =
        is_told ? attrs.payload_key.octets
        : known ? watch_key_octets(known)
        : p->metadata_key && svr_attrs_has(&attrs, SVR_ATTR_ENCRYPTED)
            ? p->metadata_key->secret.metadata
            : NULL;
    struct svr_cipher_key *key =
        octets ? svr_payload_key_create(
            stage.crypto, dialect,
            known ? known->cipher : stage.setting.cipher, use, octets)
               : NULL;

    if (key && is_told && svr_attrs_has(&attrs, SVR_ATTR_GENERATIONS)) {
        key->generation_mask = SVR_GENERATION_MASK;
        key->generation = attrs.generations.sent & SVR_GENERATION_MASK;
    } else if (key && !is_told && known) {
        key->generation_mask = known->generation_mask;
        key->generation = known->generation;
    }
    return key;
}

/* TCP that travels as UDP has the rest of its header in clear. */
static size_t
find_data(const struct parcel *p)
{
    const size_t flags_ofs =
        offsetof(struct tcp_header, tcp_ctl) - UDP_HEADER_LEN;
    struct svr_metadata_header h;
    size_t offset = p->layout.payload_ofs;

    if (p->has_metadata && peek(p->b, offset, &h)) {
        offset += h.header_len + h.payload_len;
    }
    if (p->flow && p->flow->from_udp && offset + flags_ofs < p->b->size) {
        offset +=
            MAX(*at(p->b, offset + flags_ofs) >> 4, 2) * 4 - UDP_HEADER_LEN;
    }
    return MIN(offset, p->b->size);
}

/* Protecting. */

static void
encrypt_payload(const struct parcel *p)
{
    const size_t offset = find_data(p);
    const size_t len = p->b->size - offset;
    struct svr_cipher_key *key =
        len ? create_payload_key(p, SVR_ENCRYPT) : NULL;

    if (key) {
        ofpbuf_put_zeros(p->b,
                         svr_payload_encrypted_len(key->cipher, len) - len);

        struct svr_cipher_job job = {key, at(p->b, offset), len};

        svr_payload_encrypt(stage.crypto, &job, 1);
        svr_cipher_key_destroy(key);
    }
}

static bool
sign(const struct parcel *p, unsigned int flags)
{
    struct svr_signature_job job;

    if (!find_signer(p, flags & STEP_CUT, &job)) {
        return false;
    }
    job.body_len = p->b->size - p->layout.payload_ofs;
    ofpbuf_put_zeros(p->b, svr_hmac_len(job.key->hmac));
    ofpbuf_prealloc_tailroom(p->b, SVR_BOUND_TAILROOM);
    if (!(flags & AS_IS_LENGTHS)) {
        datagram_fix_lengths(p->b);
    }
    job.l4 = at(p->b, p->layout.l4_ofs);
    svr_signature_sign(stage.crypto, &job, 1, stage.now.epoch);
    *at(p->b, p->b->size - 1) ^= (flags & STEP_FORGED) != 0;
    return true;
}

bool
protect_packet(struct ofpbuf *b, unsigned int flags)
{
    struct parcel p;

    if (!parcel_init(&p, b)) {
        return false;
    }
    if (!(flags & AS_IS_PAYLOAD)) {
        encrypt_payload(&p);
    }
    if (!(flags & AS_IS_METADATA) && p.metadata_key) {
        metadata_encrypt(b, p.layout.payload_ofs, stage.setting.dialect,
                         stage.setting.metadata_cipher,
                         p.metadata_key->secret.metadata);
    }
    return !(flags & AS_IS_SIGNATURE) && sign(&p, flags);
}

/* Undoing that.  Each returns false if the packet is not as expected. */

static bool
remove_signature(const struct parcel *p)
{
    struct svr_signature_job job;

    if (!find_signer(p, false, &job)) {
        return true;
    }

    const size_t len = svr_hmac_len(job.key->hmac);

    if (p->b->size < p->layout.payload_ofs + len) {
        return false;
    }
    ofpbuf_prealloc_tailroom(p->b, SVR_BOUND_TAILROOM);
    job.l4 = at(p->b, p->layout.l4_ofs);
    job.body_len = p->b->size - len - p->layout.payload_ofs;
    svr_signature_verify(stage.crypto, &job, 1, stage.now.epoch);
    p->b->size -= job.ok ? len : 0;
    return job.ok;
}

static bool
decrypt_payload(const struct parcel *p)
{
    const size_t offset = find_data(p);
    const size_t len = p->b->size - offset;
    struct svr_cipher_key *key =
        len ? create_payload_key(p, SVR_DECRYPT) : NULL;
    struct svr_cipher_job job = {key, NULL, len, true};

    if (key) {
        job.data = xmemdup(at(p->b, offset), len);
        svr_payload_decrypt(stage.crypto, &job, 1);
        if (job.ok) {
            buffer_splice(p->b, offset, len, job.data, job.len);
        }
        free(job.data);
        svr_cipher_key_destroy(key);
    }
    return job.ok;
}

unsigned int
unprotect_packet(struct ofpbuf *b)
{
    struct parcel p;

    if (!parcel_init(&p, b)
        || (svr_has_cookie(at(b, p.layout.payload_ofs),
                           b->size - p.layout.payload_ofs)
            && svr_fragment_detect(at(b, p.layout.payload_ofs),
                                   b->size - p.layout.payload_ofs))
        || !remove_signature(&p)) {
        return AS_IS_PAYLOAD | AS_IS_METADATA | AS_IS_SIGNATURE;
    }
    if (p.metadata_key) {
        CHECK(metadata_decrypt(b, p.layout.payload_ofs, stage.setting.dialect,
                               stage.setting.metadata_cipher,
                               p.metadata_key->secret.metadata));
    }
    return decrypt_payload(&p) ? 0 : AS_IS_PAYLOAD;
}
