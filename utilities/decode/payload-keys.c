/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/decode/payload-keys.h"

#include "dpif-svr/packet.h"
#include "proto/payload.h"
#include "utilities/decode/decoder.h"

#define N_KEYS (SVR_GENERATION_MASK + 1)

static void
forget(struct svr_learned_key *key)
{
    svr_cipher_key_destroy(key->schedule);
    svr_wipe(key, sizeof *key);
}

void
svr_learned_keys_clear(struct svr_learned_keys *keys)
{
    for (size_t i = 0; i < N_KEYS; i++) {
        forget(&keys->keys[i]);
    }
}

static bool
is_in_series(const struct svr_learned_key *key, const uint32_t *generation)
{
    return generation && key->is_named
           && (key->generation - *generation < N_KEYS
               || *generation - key->generation < N_KEYS);
}

void
svr_learned_keys_add(struct svr_learned_keys *keys,
                     const struct svr_payload_key *secret,
                     const uint32_t *generation)
{
    struct svr_learned_key *key =
        &keys->keys[generation ? *generation % N_KEYS : 0];

    keys->is_encrypted = true;
    if (!key->exists
        || !svr_tags_equal(key->secret.octets, secret->octets, SVR_KEY_LEN)) {
        forget(key);
    }
    for (size_t i = 0; i < N_KEYS; i++) {
        struct svr_learned_key *other = &keys->keys[i];

        if (other != key && !is_in_series(other, generation)) {
            forget(other);
        }
    }
    key->exists = true;
    key->secret = *secret;
    key->is_named = generation != NULL;
    key->generation = generation ? *generation : 0;
}

/* The low bits of the generation, if the payload is under 'cipher'. */
static size_t
named_index(enum svr_cipher cipher, const struct svr_packet *p)
{
    struct svr_cipher_key like = {.cipher = cipher,
                                  .generation_mask = SVR_GENERATION_MASK};

    while (!svr_payload_is_for(&like, svr_packet_payload(p), p->payload_len)) {
        like.generation++;
    }
    return like.generation;
}

static struct svr_learned_key *
find_key(struct svr_learned_keys *keys, enum svr_cipher cipher,
         const struct svr_packet *p)
{
    struct svr_learned_key *key = &keys->keys[0];

    if (!key->exists || key->is_named) {
        key = &keys->keys[named_index(cipher, p)];
    }

    /* A pre-shared key, which has no length, is for CBC. */
    return key->exists
                   && (key->secret.len
                           ? key->secret.len == svr_cipher_key_len(cipher)
                           : svr_cipher_is_cbc(cipher))
               ? key
               : NULL;
}

static struct svr_cipher_key *
expand(const struct svr_decoder *d, enum svr_cipher cipher,
       const struct svr_learned_key *key)
{
    return svr_payload_key_create(d->crypto, d->dialect, cipher, SVR_DECRYPT,
                                  key->secret.octets);
}

/* Returns the length that the payload would have, or SIZE_MAX. */
static size_t
try_cipher(const struct svr_decoder *d, enum svr_cipher cipher,
           const struct svr_learned_key *key, const struct svr_packet *p)
{
    struct svr_cipher_key *schedule = expand(d, cipher, key);
    struct svr_cipher_job job = {
        .key = schedule,
        .data = xmemdup(svr_packet_payload(p), p->payload_len),
        .len = p->payload_len,
    };

    svr_payload_decrypt(d->crypto, &job, 1);
    svr_wipe(job.data, p->payload_len);
    free(job.data);
    svr_cipher_key_destroy(schedule);
    return job.ok ? job.len : SIZE_MAX;
}

/* Only the routers' policy names the cipher.  GCM's tag settles it.  Between
 * two sizes of CBC key, noise seldom has more than one octet of padding. */
static enum svr_outcome
find_cipher(struct svr_learned_keys *keys, const struct svr_decoder *d,
            const struct svr_packet *p, bool is_verified)
{
    enum svr_outcome failure = SVR_OUTCOME_NO_PAYLOAD_KEY;
    size_t shortest = SIZE_MAX;

    for (enum svr_cipher cipher = SVR_N_CIPHERS - 1;
         cipher && !svr_cipher_is_gcm(keys->cipher); cipher--) {
        const struct svr_learned_key *key = find_key(keys, cipher, p);

        if (key && (is_verified || svr_cipher_is_gcm(cipher))) {
            const size_t len = try_cipher(d, cipher, key, p);

            if (len <= shortest) {
                keys->cipher = len < shortest ? cipher : SVR_CIPHER_NONE;
                shortest = len;
            }
            failure = SVR_OUTCOME_BAD_PAYLOAD;
        }
    }
    return keys->cipher ? SVR_OUTCOME_NONE : failure;
}

/* Two bits come round again, and the capture may lack the next key that has
 * them.  So a key that has served is dropped two generations on. */
static void
retire(struct svr_learned_keys *keys, const struct svr_packet *p)
{
    struct svr_learned_key *old =
        &keys->keys[(named_index(keys->cipher, p) + 2) % N_KEYS];

    if (old->is_named && old->schedule) {
        forget(old);
    }
}

enum svr_outcome
svr_learned_keys_decrypt(struct svr_learned_keys *keys,
                         const struct svr_decoder *d, struct svr_packet *p,
                         bool is_verified)
{
    const enum svr_outcome outcome =
        keys->cipher ? SVR_OUTCOME_NONE : find_cipher(keys, d, p, is_verified);

    if (outcome) {
        return outcome;
    }

    const bool is_cbc = svr_cipher_is_cbc(keys->cipher);
    if (is_cbc && !is_verified) {
        return SVR_OUTCOME_BAD_SIGNATURE;
    }
    if (is_verified) {
        retire(keys, p);
    }

    struct svr_learned_key *key = find_key(keys, keys->cipher, p);
    if (!key) {
        return SVR_OUTCOME_NO_PAYLOAD_KEY;
    }
    if (!key->schedule) {
        key->schedule = expand(d, keys->cipher, key);
    }

    struct svr_cipher_job job = {key->schedule, svr_packet_payload(p),
                                 p->payload_len, false};

    svr_payload_decrypt(d->crypto, &job, 1);
    if (job.ok) {
        p->payload_len = job.len;
        return SVR_OUTCOME_NONE;
    }

    /* Its sender has gone on to another key, and noise would follow. */
    if (is_cbc && key->is_named) {
        forget(key);
    }
    return SVR_OUTCOME_BAD_PAYLOAD;
}
