/* SPDX-License-Identifier: Apache-2.0 */

/* Multi-buffer hashing wants each message in one piece, so the signed form is
 * staged in the packet around the body, and the packet is repaired after. */

#include <config.h>
#include "proto/signature.h"

#include "byte-order.h"
#include "packets.h"
#include "uuid.h"

#define TIME_STEP_SECONDS 2
#define N_ACCEPTED_STEPS 3

struct displaced {
    uint8_t header[TCP_HEADER_LEN];
    uint8_t signature[SVR_SIGNATURE_MAX];
};

static uint8_t *
body_of(const struct svr_signature_job *job)
{
    return job->l4 + job->header_len;
}

static uint8_t *
signature_of(const struct svr_signature_job *job)
{
    return body_of(job) + job->body_len;
}

static bool
is_udp(const struct svr_signature_job *job)
{
    return job->header_len == UDP_HEADER_LEN;
}

/* The fixed-size copy, which is all that the default needs, is inlined. */
static void
copy_signature(uint8_t *dst, const uint8_t *src, enum svr_hmac hmac)
{
    const size_t min = svr_hmac_len(SVR_HMAC_SHA256_128);

    memcpy(dst, src, min);
    if (hmac != SVR_HMAC_SHA256_128) {
        memcpy(dst + min, src + min, svr_hmac_len(hmac) - min);
    }
}

static inline void
stage_header(const struct svr_signature_job *job, size_t len,
             size_t checksum_ofs, struct displaced *saved)
{
    uint8_t *start = body_of(job) - len;
    uint8_t header[TCP_HEADER_LEN];

    memcpy(header, job->l4, len);
    memcpy(saved->header, start, len);
    memcpy(start, header, len);
    memset(start, 0, 2 * sizeof(ovs_be16));
    memset(start + checksum_ofs, 0, sizeof(ovs_be16));
}

static void
stage(const struct svr_signature_job *job, struct displaced *saved)
{
    if (is_udp(job)) {
        stage_header(job, UDP_HEADER_LEN,
                     offsetof(struct udp_header, udp_csum), saved);
    } else {
        stage_header(job, TCP_HEADER_LEN,
                     offsetof(struct tcp_header, tcp_csum), saved);
    }
}

static void
unstage(const struct svr_signature_job *job, const struct displaced *saved)
{
    if (is_udp(job)) {
        memcpy(body_of(job) - UDP_HEADER_LEN, saved->header, UDP_HEADER_LEN);
    } else {
        memcpy(body_of(job) - TCP_HEADER_LEN, saved->header, TCP_HEADER_LEN);
    }
}

/* Writes what follows the body into a staged packet and fills in 'hmac'. */
static void
prepare_hmac(const struct svr_signature_job *job, uint64_t step,
             struct svr_hmac_job *hmac)
{
    uint8_t *end = signature_of(job);

    if (job->bound_to) {
        for (size_t i = 0; i < ARRAY_SIZE(job->bound_to->parts); i++) {
            ovs_be32 part = htonl(job->bound_to->parts[i]);

            memcpy(end, &part, sizeof part);
            end += sizeof part;
        }
    }
    if (job->key->time_based) {
        ovs_be64 time = htonll(step);

        memcpy(end, &time, sizeof time);
        end += sizeof time;
    }
    hmac->key = job->key;
    hmac->data =
        body_of(job) - (is_udp(job) ? UDP_HEADER_LEN : TCP_HEADER_LEN);
    hmac->len = end - hmac->data;
}

void
svr_signature_sign(struct svr_crypto *crypto, struct svr_signature_job *jobs,
                   size_t n, uint64_t epoch_seconds)
{
    struct svr_hmac_job hmacs[SVR_CRYPTO_BATCH];
    struct displaced saved[SVR_CRYPTO_BATCH];

    for (size_t i = 0; i < n; i++) {
        stage(&jobs[i], &saved[i]);
        prepare_hmac(&jobs[i], epoch_seconds / TIME_STEP_SECONDS, &hmacs[i]);
    }
    crypto->class->hmac(crypto, hmacs, n);
    for (size_t i = 0; i < n; i++) {
        copy_signature(signature_of(&jobs[i]), hmacs[i].digest,
                       jobs[i].key->hmac);
        unstage(&jobs[i], &saved[i]);
    }
}

/* Returns the acceptable time step to try first: the one that last worked, so
 * that a peer whose clock is a little off costs no second hash. */
static uint64_t
likeliest_step(struct svr_hmac_key *key, uint64_t now)
{
    uint64_t step;

    atomic_read_relaxed(&key->last_step, &step);
    return step + 1 >= now && step <= now + 1 ? step : now;
}

void
svr_signature_verify(struct svr_crypto *crypto, struct svr_signature_job *jobs,
                     size_t n, uint64_t epoch_seconds)
{
    const uint64_t now = epoch_seconds / TIME_STEP_SECONDS;
    struct svr_hmac_job hmacs[SVR_CRYPTO_BATCH];
    struct displaced saved[SVR_CRYPTO_BATCH];
    uint64_t steps[SVR_CRYPTO_BATCH];
    uint8_t pending[SVR_CRYPTO_BATCH];
    size_t n_pending = n;

    for (size_t i = 0; i < n; i++) {
        copy_signature(saved[i].signature, signature_of(&jobs[i]),
                       jobs[i].key->hmac);
        stage(&jobs[i], &saved[i]);
        steps[i] = likeliest_step(jobs[i].key, now);
        pending[i] = i;
    }

    for (int round = 0; n_pending && round < N_ACCEPTED_STEPS; round++) {
        size_t n_hashed = n_pending;

        for (size_t j = 0; j < n_hashed; j++) {
            prepare_hmac(&jobs[pending[j]], steps[pending[j]], &hmacs[j]);
        }
        crypto->class->hmac(crypto, hmacs, n_hashed);

        n_pending = 0;
        for (size_t j = 0; j < n_hashed; j++) {
            size_t i = pending[j];
            struct svr_hmac_key *key = jobs[i].key;

            jobs[i].ok = svr_tags_equal(hmacs[j].digest, saved[i].signature,
                                        svr_hmac_len(key->hmac));
            if (jobs[i].ok && round) {
                atomic_store_relaxed(&key->last_step, steps[i]);
            } else if (!jobs[i].ok && key->time_based) {
                steps[i] = steps[i] > now ? now - 1 : steps[i] + 1;
                pending[n_pending++] = i;
            }
        }
    }

    for (size_t i = 0; i < n; i++) {
        copy_signature(signature_of(&jobs[i]), saved[i].signature,
                       jobs[i].key->hmac);
        unstage(&jobs[i], &saved[i]);
    }
}
