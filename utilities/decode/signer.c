/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/decode/signer.h"

#include "dpif-svr/packet.h"
#include "hash.h"
#include "proto/tlv.h"
#include "utilities/decode/decoder.h"
#include "utilities/decode/key-log.h"

/* One verification accepts this many seconds around a time. */
#define WINDOW_SECONDS 6

#define NEAR_WINDOWS 1 /* Each way, for drift. */
#define FAR_WINDOWS (3600 / WINDOW_SECONDS + 1)

/* Without signatures every search fails, so there are only a few. */
#define MAX_FAILED_SEARCHES 3

#define MAX_CACHED 16384

static void
unref(struct svr_signer *signer)
{
    if (signer && !--signer->n_refs) {
        svr_wipe(signer, sizeof *signer);
        free(signer);
    }
}

void
svr_signer_assign(struct svr_signer **place, struct svr_signer *signer)
{
    if (signer) {
        signer->n_refs++;
    }
    unref(*place);
    *place = signer;
}

static void
flush(struct hmap *signers)
{
    struct svr_signer *signer;

    HMAP_FOR_EACH_POP (signer, node, signers) {
        unref(signer);
    }
}

static struct svr_signer *
find_or_add(struct hmap *signers, const struct svr_decoder *d,
            const struct svr_tuple *wire, uint32_t security_id)
{
    const uint32_t hash =
        hash_bytes(&wire->src, sizeof wire->src,
                   hash_bytes(&wire->dst, sizeof wire->dst, security_id));
    struct svr_signer *signer;

    HMAP_FOR_EACH_WITH_HASH (signer, node, hash, signers) {
        if (signer->security_id == security_id
            && ipv6_addr_equals(&signer->src, &wire->src)
            && ipv6_addr_equals(&signer->dst, &wire->dst)) {
            return signer;
        }
    }
    signer = xzalloc(sizeof *signer);
    signer->n_refs = 1;
    signer->src = wire->src;
    signer->dst = wire->dst;
    signer->security_id = security_id;
    signer->signing = d->is_unsigned ? SVR_SIGNING_NONE : SVR_SIGNING_UNKNOWN;
    hmap_insert(signers, &signer->node, hash);
    return signer;
}

struct svr_signer *
svr_signer_get(struct hmap *signers, const struct svr_decoder *d,
               const struct svr_tuple *wire, uint32_t security_id)
{
    if (hmap_count(signers) >= MAX_CACHED) {
        flush(signers);
    }
    return find_or_add(signers, d, wire, security_id);
}

/* A native copy has ports in place of a Security ID. */
struct svr_signer *
svr_signer_get_native(struct hmap *signers, const struct svr_decoder *d,
                      const struct svr_signer *announcer,
                      const struct svr_native *native)
{
    const struct svr_tuple wire = {.src = announcer->src,
                                   .dst = native->group};
    struct svr_signer *signer = find_or_add(
        signers, d, &wire,
        (uint32_t) ntohs(native->src_port) << 16 | ntohs(native->dst_port));

    if (announcer->signing == SVR_SIGNING_PROVEN) {
        signer->signing = SVR_SIGNING_PROVEN;
        signer->clock_offset = announcer->clock_offset;
        svr_hmac_key_init(d->crypto, &signer->key, announcer->key.hmac,
                          announcer->key.time_based, native->key);
    }
    return signer;
}

void
svr_signers_destroy(struct hmap *signers)
{
    flush(signers);
    hmap_destroy(signers);
}

static bool
verifies_at(struct svr_hmac_key *key, const struct svr_signed *s,
            int32_t offset)
{
    const struct svr_packet *p = s->packet;
    const uint64_t seconds = (uint64_t) s->seconds + offset;
    struct svr_signature_job job = {
        .key = key,
        .bound_to = s->uuid,
        .l4 = p->l4,
        .header_len = p->header_len,
        .body_len = p->payload_len - svr_hmac_len(key->hmac),
    };

    svr_signature_verify(s->decoder->crypto, &job, 1, seconds);
    if (!job.ok && s->uuid) {
        job.bound_to = NULL;
        svr_signature_verify(s->decoder->crypto, &job, 1, seconds);
    }
    return job.ok;
}

/* Tries '*offset', then 'n_windows' to either side, and updates it. */
static bool
verifies_within(struct svr_hmac_key *key, const struct svr_signed *s,
                int n_windows, int32_t *offset)
{
    if (s->packet->payload_len < svr_hmac_len(key->hmac)) {
        return false;
    }
    for (int i = 0; i <= (key->time_based ? 2 * n_windows : 0); i++) {
        const int32_t guess =
            *offset + (i % 2 ? -i - 1 : i) / 2 * WINDOW_SECONDS;

        if (verifies_at(key, s, guess)) {
            *offset = guess;
            return true;
        }
    }
    return false;
}

bool
svr_signer_verify(struct svr_signer *signer, const struct svr_signed *s)
{
    return signer && signer->signing == SVR_SIGNING_PROVEN
           && verifies_within(&signer->key, s, NEAR_WINDOWS,
                              &signer->clock_offset);
}

static bool
try_key(struct svr_signer *signer, const struct svr_signed *s,
        const uint8_t octets[SVR_KEY_LEN], int n_windows)
{
    struct svr_hmac_key key;
    bool ok = false;

    for (int i = 2 * SVR_N_HMACS - 1; i >= 0 && !ok; i--) {
        svr_hmac_key_init(s->decoder->crypto, &key, i / 2, i % 2, octets);
        ok = verifies_within(&key, s, n_windows, &signer->clock_offset);
    }
    if (ok) {
        signer->key = key;
        signer->signing = SVR_SIGNING_PROVEN;
    }
    svr_wipe(&key, sizeof key);
    return ok;
}

static bool
try_logged_keys(struct svr_signer *signer, const struct svr_signed *s,
                int n_windows)
{
    const struct svr_logged_key *key = svr_key_log_first(
        s->decoder->log, SVR_LOGGED_HMAC, signer->security_id);

    while (key && !try_key(signer, s, key->octets, n_windows)) {
        key = svr_key_log_next(key);
    }
    return key != NULL;
}

bool
svr_signer_discover(struct svr_signer *signer, const struct svr_signed *s)
{
    if (svr_signer_verify(signer, s)
        || try_logged_keys(signer, s, NEAR_WINDOWS)) {
        return true;
    }
    if (signer->n_failed_searches == MAX_FAILED_SEARCHES) {
        return false;
    }

    const bool ok = try_logged_keys(signer, s, FAR_WINDOWS);

    signer->n_failed_searches += !ok;
    return ok;
}
