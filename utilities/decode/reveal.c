/* SPDX-License-Identifier: Apache-2.0 */

/* No length changes.  The payload TLVs are followed by zeros, and the block
 * ends with a note for utilities/wireshark/svr.lua, where the IV or tag was.
 */

#include <config.h>
#include "utilities/decode/reveal.h"

#include "openvswitch/ofpbuf.h"
#include "utilities/decode/block.h"
#include "utilities/decode/decoder.h"
#include "utilities/decode/input.h"
#include "utilities/decode/output.h"
#include "utilities/decode/signer.h"

#define NOTE_MARK "(svr-decode)"
#define SIGNATURE_UNKNOWN 0xff

struct note {
    uint8_t mark[sizeof NOTE_MARK - 1];
    uint8_t dialect;
    uint8_t signature_len;
    ovs_be16 tlvs_len;
};
BUILD_ASSERT_DECL(sizeof(struct note) == SVR_CBC_IV_LEN);

struct svr_reveal {
    const struct svr_decoder *decoder;
    struct svr_output *output;
    struct hmap signers;
    struct svr_tally tally;
};

struct svr_reveal *
svr_reveal_create(const struct svr_decoder *d, const char *path, int link_type)
{
    struct svr_reveal *r = xzalloc(sizeof *r);

    r->decoder = d;
    r->output = svr_output_open(path, link_type);
    hmap_init(&r->signers);
    return r;
}

struct svr_tally
svr_reveal_finish(struct svr_reveal *r)
{
    const struct svr_tally tally = r->tally;

    svr_output_close(r->output);
    svr_signers_destroy(&r->signers);
    free(r);
    return tally;
}

/* Damage to CBC can leave TLVs that parse, so the signature has a say. */
static enum svr_outcome
measure_signature(struct svr_reveal *r, const struct svr_frame *frame,
                  const struct svr_block *b, uint8_t *len)
{
    const struct svr_packet *p = &frame->packet;
    const struct svr_signed s = {r->decoder, p, frame->time.tv_sec, NULL};
    struct svr_signer *signer = svr_signer_get(
        &r->signers, r->decoder, &p->tuple, b->header.security_id);

    *len = SIGNATURE_UNKNOWN;
    if (frame->n_missing || svr_attrs_has(&b->attrs, SVR_ATTR_FRAGMENT)) {
        return SVR_OUTCOME_NONE;
    }
    if (svr_signer_discover(signer, &s)) {
        *len = svr_signer_len(signer);
    } else if (signer->signing == SVR_SIGNING_PROVEN) {
        return SVR_OUTCOME_BAD_SIGNATURE;
    } else if (!svr_packet_checksum_ok(p)) {
        return SVR_OUTCOME_DAMAGED;
    } else if (signer->signing == SVR_SIGNING_NONE
               || p->payload_len - b->len < SVR_SIGNATURE_MIN) {
        signer->signing = SVR_SIGNING_NONE;
        *len = 0;
    }
    return SVR_OUTCOME_NONE;
}

/* Returns how many octets at the end of a TLV are a key.  Any dialect counts,
 * in case the user named the wrong one. */
static size_t
secret_len(const uint8_t *tlv, size_t value_len)
{
    struct svr_attrs attrs;
    size_t n = 0;

    for (enum svr_dialect i = 0; i < SVR_N_DIALECTS && !n; i++) {
        svr_attrs_init(&attrs);
        svr_tlvs_parse(i, SVR_TLV_PAYLOAD, tlv, SVR_TLV_HEADER_LEN + value_len,
                       &attrs);
        n = svr_attrs_has(&attrs, SVR_ATTR_PAYLOAD_KEY) ? value_len
            : svr_attrs_has(&attrs, SVR_ATTR_NATIVE)    ? SVR_KEY_LEN
                                                        : 0;
    }
    svr_wipe(&attrs, sizeof attrs);
    return n;
}

/* So that the file can be shown to someone who is not to read payloads. */
static void
blank_keys(struct svr_octets *tlvs)
{
    struct ofpbuf rest = ofpbuf_const_initializer(tlvs->data, tlvs->len);
    struct ofpbuf value;
    uint16_t type;

    while (svr_tlv_pull(&rest, &type, &value)) {
        uint8_t *data = value.data;
        const size_t n = secret_len(data - SVR_TLV_HEADER_LEN, value.size);

        memset(data + value.size - n, 0, n);
    }
}

/* A wrong checksum stays wrong, and an absent one absent. */
static void
adjust_checksum(const struct svr_packet *p, uint8_t *l4, uint16_t delta)
{
    const ovs_be16 *field = svr_packet_checksum_field(p);
    const bool is_udp = p->tuple.proto == IPPROTO_UDP;
    ovs_be16 sum = svr_sum_adjust(*field, delta);

    if (is_udp) {
        sum = !*field ? 0 : sum ? sum : OVS_BE16_MAX;
    }
    memcpy(l4 + ((const uint8_t *) field - p->l4), &sum, sizeof sum);
}

static void
write_revealed(struct svr_reveal *r, const struct svr_frame *frame,
               struct svr_block *b, uint8_t signature_len)
{
    const struct svr_packet *p = &frame->packet;
    uint8_t *data = xmemdup(frame->data, frame->captured_len);
    uint8_t *block = data + frame->l4_ofs + p->header_len;
    uint8_t *tlvs = block + b->header.header_len;
    const uint64_t old_sum = svr_sum(block, b->len);
    const struct note note = {NOTE_MARK, r->decoder->dialect, signature_len,
                              htons(b->tlvs.len)};
    struct svr_frame revealed = *frame;

    blank_keys(&b->tlvs);
    memset(tlvs, 0, b->len - b->header.header_len);
    memcpy(tlvs, b->tlvs.data, b->tlvs.len);
    memcpy(block + b->len - sizeof note, &note, sizeof note);
    adjust_checksum(p, data + frame->l4_ofs,
                    svr_sum_delta(old_sum, svr_sum(block, b->len)));

    revealed.data = data;
    svr_output_write(r->output, &revealed);
    free(data);
}

/* Writes the frame only if it returns "opened". */
static enum svr_outcome
reveal(struct svr_reveal *r, const struct svr_frame *frame,
       struct svr_block *b)
{
    uint8_t signature_len = SIGNATURE_UNKNOWN;
    enum svr_outcome outcome =
        svr_block_open(r->decoder, svr_packet_payload(&frame->packet),
                       svr_frame_payload_len(frame), frame->n_missing, b);

    if (!outcome) {
        outcome = b->key ? measure_signature(r, frame, b, &signature_len)
                         : SVR_OUTCOME_CLEAR;
    }
    if (outcome) {
        return outcome;
    }
    write_revealed(r, frame, b, signature_len);
    return SVR_OUTCOME_OPENED;
}

void
svr_reveal_take(struct svr_reveal *r, const struct svr_frame *frame)
{
    enum svr_outcome outcome = SVR_OUTCOME_OTHER;

    if (svr_frame_has_cookie(frame)) {
        struct svr_block block;

        outcome = reveal(r, frame, &block);
        svr_block_wipe(&block);
    }
    if (outcome != SVR_OUTCOME_OPENED) {
        svr_output_write(r->output, frame);
    }
    r->tally.n[outcome]++;
}
