/* SPDX-License-Identifier: Apache-2.0 */

/* A packet goes through the steps that its receiver took:
 *
 *     join -> open metadata -> verify -> learn -> decrypt -> rebuild
 *
 * Unlike a router, we have no configuration to say what is signed.  A packet
 * that does not verify may be unsigned, or we may lack its key or its sender's
 * time.  Such a packet is "in doubt", and is left out unless it shows by
 * itself that it ends in no signature. */

#include <config.h>
#include "utilities/decode/restore.h"

#include <pcap/dlt.h>

#include "proto/bfd.h"
#include "proto/fragment.h"
#include "proto/group.h"
#include "utilities/decode/block.h"
#include "utilities/decode/decoder.h"
#include "utilities/decode/input.h"
#include "utilities/decode/legs.h"
#include "utilities/decode/original.h"
#include "utilities/decode/output.h"
#include "utilities/decode/pieces.h"
#include "utilities/decode/signer.h"

#define PORT_REST_SECONDS 60 /* Between two sessions. */

struct svr_restore {
    const struct svr_decoder *decoder;
    struct svr_output *output;
    struct svr_joiner *joiner;
    struct hmap signers;
    struct svr_legs legs;
    bool has_forgotten;
    struct svr_tally tally;
    struct svr_original original;
};

enum proof {
    IN_DOUBT,
    VERIFIED,
    UNSIGNED,
    FORGED,
};

struct arrival {
    struct svr_packet packet;
    int64_t seconds;
    struct svr_way way;
    const struct svr_attrs *attrs; /* NULL without metadata. */
    struct svr_signer *signer;
    enum proof proof;
    bool is_always_signed; /* Even with hmac=metadata. */
    bool has_bad_checksum;
};

struct svr_restore *
svr_restore_create(const struct svr_decoder *d, const char *path)
{
    struct svr_restore *r = xzalloc(sizeof *r);

    r->decoder = d;
    r->output = svr_output_open(path, DLT_EN10MB);
    r->joiner = svr_joiner_create();
    hmap_init(&r->signers);
    svr_legs_init(&r->legs);
    return r;
}

struct svr_tally
svr_restore_finish(struct svr_restore *r)
{
    const uint64_t n_lost = svr_joiner_finish(r->joiner);
    struct svr_tally tally = r->tally;

    tally.n[SVR_OUTCOME_PIECE] -= n_lost;
    tally.n[SVR_OUTCOME_LOST_PIECE] = n_lost;
    svr_output_close(r->output);
    svr_legs_destroy(&r->legs);
    svr_signers_destroy(&r->signers);
    free(r);
    return tally;
}

static bool
has(const struct arrival *a, enum svr_attr attr)
{
    return a->attrs && svr_attrs_has(a->attrs, attr);
}

/* Verifying. */

static enum proof
without_signature(const struct svr_signer *signer)
{
    return signer->signing == SVR_SIGNING_PROVEN ? FORGED
           : signer->signing == SVR_SIGNING_NONE ? UNSIGNED
                                                 : IN_DOUBT;
}

static enum proof
verify_by_id(struct svr_restore *r, struct arrival *a, uint32_t security_id)
{
    const struct svr_signed s = {r->decoder, &a->packet, a->seconds, NULL};

    svr_signer_assign(&a->signer,
                      svr_signer_get(&r->signers, r->decoder, &a->packet.tuple,
                                     security_id));
    return svr_signer_discover(a->signer, &s) ? VERIFIED
                                              : without_signature(a->signer);
}

static enum proof
verify_by_leg(const struct svr_restore *r, struct arrival *a)
{
    struct svr_leg *leg = a->way.leg;
    struct svr_signer *former = leg->former_signers[a->way.sender];
    const struct svr_signed s = {r->decoder, &a->packet, a->seconds,
                                 &leg->session->uuid};
    bool ok;

    svr_signer_assign(&a->signer, leg->signers[a->way.sender]);
    ok = svr_signer_verify(a->signer, &s);
    if (!ok && svr_signer_verify(former, &s)) {
        svr_signer_assign(&a->signer, former);
        ok = true;
    }
    if (ok) {
        leg->signs_all |= !a->is_always_signed;
        return VERIFIED;
    }
    if (a->is_always_signed || leg->signs_all) {
        return without_signature(a->signer);
    }

    /* We have the key and the time, so it is either unsigned or damaged. */
    leg->spares_data |=
        a->signer->signing == SVR_SIGNING_PROVEN && !a->has_bad_checksum;
    return leg->spares_data ? UNSIGNED : without_signature(a->signer);
}

static bool
way_is_known(const struct arrival *a)
{
    return a->way.leg && a->way.leg->signers[a->way.sender];
}

/* Removes the signature and the first 'metadata_len' octets. */
static enum svr_outcome
strip(struct arrival *a, size_t metadata_len)
{
    const size_t signature_len =
        a->proof == VERIFIED ? svr_signer_len(a->signer) : 0;

    if (a->proof == FORGED) {
        return SVR_OUTCOME_BAD_SIGNATURE;
    }
    if (metadata_len + signature_len > a->packet.payload_len) {
        return SVR_OUTCOME_MALFORMED;
    }
    a->packet.payload_len -= signature_len;
    svr_packet_strip(&a->packet, metadata_len);
    return SVR_OUTCOME_NONE;
}

/* For a packet that has turned out to have no signature. */
static void
settle_doubt(struct arrival *a)
{
    if (a->proof != IN_DOUBT) {
        return;
    }
    a->proof = UNSIGNED;
    if (a->is_always_signed) {
        a->signer->signing = SVR_SIGNING_NONE;
    } else {
        a->way.leg->spares_data = true;
    }
}

/* Restoring. */

static bool
carries_nothing(const struct arrival *a)
{
    return has(a, SVR_ATTR_CONTROL)
           || (has(a, SVR_ATTR_PATH_METRICS) && a->attrs->path_metrics.drop);
}

static bool
is_whole_echo(const struct arrival *a)
{
    const struct svr_packet *p = &a->packet;

    return a->way.leg->session->context.proto == IPPROTO_ICMP
           && !svr_sum_finish(svr_sum(svr_packet_payload(p), p->payload_len));
}

static enum svr_outcome
decrypt(const struct svr_restore *r, struct arrival *a)
{
    struct svr_learned_keys *keys = &a->way.leg->session->keys[a->way.sender];
    struct svr_packet *p = &a->packet;
    enum svr_outcome outcome = SVR_OUTCOME_NONE;

    if (p->payload_len && keys->is_encrypted) {
        outcome = svr_learned_keys_decrypt(keys, r->decoder, p,
                                           a->proof == VERIFIED);
        if (!outcome) {
            settle_doubt(a);
        }
    } else if (a->proof == IN_DOUBT
               && (p->payload_len < SVR_SIGNATURE_MIN || is_whole_echo(a))) {
        settle_doubt(a);
    }
    return a->proof == IN_DOUBT ? SVR_OUTCOME_UNVERIFIED : outcome;
}

/* For a packet that has been stripped. */
static enum svr_outcome
rebuild(struct svr_restore *r, struct arrival *a)
{
    const struct svr_tuple *context = &a->way.leg->session->context;
    const struct svr_tuple tuple = a->way.sender == SVR_FROM_CLIENT
                                       ? *context
                                       : svr_tuple_reverse(context);
    const bool is_error = has(a, SVR_ATTR_ICMP_SOURCE);
    struct svr_packet *p = &a->packet;

    if (!is_error && tuple.proto == IPPROTO_TCP
        && p->tuple.proto == IPPROTO_UDP && !svr_packet_udp_to_tcp(p)) {
        return SVR_OUTCOME_MALFORMED;
    }

    const enum svr_outcome outcome = decrypt(r, a);

    return outcome ? outcome
           : is_error
               ? svr_original_from_error(&r->original, p, &tuple, a->attrs)
               : svr_original_from_data(&r->original, p, &tuple);
}

static enum svr_outcome
take_data(struct svr_restore *r, struct arrival *a, size_t escape_len)
{
    if (!way_is_known(a)) {
        return SVR_OUTCOME_NO_SESSION;
    }
    svr_legs_touch(&r->legs, a->way.leg, a->seconds);
    a->proof = verify_by_leg(r, a);

    const enum svr_outcome outcome = strip(a, escape_len);
    return outcome ? outcome : rebuild(r, a);
}

static void
learn(struct svr_restore *r, struct arrival *a, const struct svr_block *b)
{
    a->way = svr_legs_learn(&r->legs, r->decoder->dialect, &a->packet.tuple, b,
                            a->signer);
    if (!a->way.leg) {
        return;
    }
    svr_legs_touch(&r->legs, a->way.leg, a->seconds);
    if (has(a, SVR_ATTR_NATIVE) && svr_addr_is_group(&b->attrs.native.group)
        && !svr_addr_is_group(&a->packet.tuple.dst)) {
        svr_legs_add_native(&r->legs, a->way.leg->session, &b->attrs.native,
                            svr_signer_get_native(&r->signers, r->decoder,
                                                  a->signer,
                                                  &b->attrs.native));
    }
}

static bool
has_rested(const struct arrival *a)
{
    return a->seconds - a->way.leg->last_seen >= PORT_REST_SECONDS;
}

/* Anyone can send metadata in clear under an unknown Security ID.  It must not
 * take over the ports of a session that is signed. */
static enum svr_outcome
screen(const struct arrival *a)
{
    if (a->proof == VERIFIED || a->proof == FORGED) {
        return SVR_OUTCOME_NONE;
    }
    if (a->has_bad_checksum) {
        return SVR_OUTCOME_DAMAGED;
    }
    return way_is_known(a) && !has_rested(a)
                   && a->way.leg->signers[a->way.sender]->signing
                          == SVR_SIGNING_PROVEN
               ? SVR_OUTCOME_UNVERIFIED
               : SVR_OUTCOME_NONE;
}

static enum svr_outcome
take_metadata(struct svr_restore *r, struct arrival *a,
              const struct svr_block *b)
{
    a->attrs = &b->attrs;
    a->proof = !b->header.has_security_id && way_is_known(a)
                   ? verify_by_leg(r, a)
                   : verify_by_id(r, a, b->header.security_id);

    enum svr_outcome outcome = screen(a);
    if (!outcome) {
        outcome = strip(a, b->len);
    }
    if (outcome) {
        return outcome;
    }
    learn(r, a, b);
    if (carries_nothing(a)) {
        if (!a->packet.payload_len) {
            settle_doubt(a);
        }
        return SVR_OUTCOME_CONTROL;
    }
    return way_is_known(a) ? rebuild(r, a) : SVR_OUTCOME_NO_SESSION;
}

/* Metadata that we cannot read may have given rested ports to a new session,
 * whose packets must not pass for the old one's. */
static void
miss_metadata(struct svr_restore *r, const struct arrival *a)
{
    if (a->way.leg && has_rested(a)) {
        svr_legs_remove(&r->legs, a->way.leg);
    }
}

static enum svr_outcome
take_block(struct svr_restore *r, struct arrival *a)
{
    struct svr_block block;
    enum svr_outcome outcome =
        svr_block_open(r->decoder, svr_packet_payload(&a->packet),
                       a->packet.payload_len, 0, &block);

    if (outcome) {
        miss_metadata(r, a);
    } else if (svr_metadata_is_false_positive(&block.header)) {
        outcome = take_data(r, a, block.len);
    } else {
        outcome = take_metadata(r, a, &block);
    }
    a->attrs = NULL;
    svr_block_wipe(&block);
    return outcome;
}

/* Its port is a setting, so it is known by its form. */
static bool
is_bfd(const struct svr_packet *p)
{
    struct svr_bfd_control control;
    struct svr_bfd_arena arena;

    svr_bfd_arena_init(&arena);
    return p->tuple.proto == IPPROTO_UDP
           && svr_bfd_parse(svr_packet_payload(p), p->payload_len, &control)
           && svr_bfd_parse_metadata(svr_packet_payload(p), p->payload_len,
                                     &arena);
}

static enum svr_outcome
take(struct svr_restore *r, const struct svr_frame *frame, struct arrival *a)
{
    struct svr_packet *p = &a->packet;

    if (!p->l4) {
        return SVR_OUTCOME_NOT_SVR;
    }
    a->way = svr_legs_find(&r->legs, &p->tuple);
    a->is_always_signed = svr_frame_has_cookie(frame);
    if (frame->n_missing) {
        if (a->is_always_signed) {
            miss_metadata(r, a);
        }
        return SVR_OUTCOME_CUT_SHORT;
    }
    if (!a->is_always_signed && !a->way.leg) {
        return is_bfd(p) ? SVR_OUTCOME_BFD : SVR_OUTCOME_NO_SESSION;
    }

    a->has_bad_checksum = !svr_packet_checksum_ok(p);
    if (a->is_always_signed
        && svr_fragment_detect(svr_packet_payload(p), p->payload_len)) {
        const int64_t msec = a->seconds * 1000 + frame->time.tv_nsec / 1000000;
        const enum svr_outcome outcome =
            a->has_bad_checksum ? SVR_OUTCOME_DAMAGED
                                : svr_joiner_add(r->joiner, p, msec);

        if (outcome) {
            return outcome;
        }
    }
    return svr_has_cookie(svr_packet_payload(p), p->payload_len)
               ? take_block(r, a)
               : take_data(r, a, 0);
}

/* Whether a signature or a GCM tag has vouched for its payload. */
static bool
is_authentic(const struct arrival *a)
{
    return a->proof == VERIFIED
           || a->way.leg->session->keys[a->way.sender].is_encrypted;
}

void
svr_restore_take(struct svr_restore *r, const struct svr_frame *frame)
{
    struct arrival a = {.packet = frame->packet,
                        .seconds = frame->time.tv_sec};
    const enum svr_outcome outcome = take(r, frame, &a);

    r->tally.n[outcome]++;
    if (outcome == SVR_OUTCOME_RESTORED) {
        const struct svr_frame restored = {.time = frame->time,
                                           .data = r->original.frame,
                                           .captured_len = r->original.len,
                                           .len = r->original.len};

        if (a.has_bad_checksum && !is_authentic(&a)) {
            svr_original_spoil_checksum(&r->original);
        }
        svr_output_write(r->output, &restored);
    }
    svr_signer_assign(&a.signer, NULL);
    if (svr_legs_trim(&r->legs) && !r->has_forgotten) {
        r->has_forgotten = true;
        ovs_error(0, "more than %d sessions: forgetting the longest idle",
                  SVR_LEGS_MAX);
    }
}
