/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "proto/payload.h"

static size_t
trailer_len(enum svr_cipher cipher)
{
    return svr_cipher_is_gcm(cipher) ? SVR_GCM_TRAILER_LEN : SVR_CBC_IV_LEN;
}

static void
name_generation(uint8_t *iv_end, const struct svr_cipher_key *key)
{
    iv_end[-1] = (iv_end[-1] & ~key->generation_mask) | key->generation;
}

/* The last of 'pad' octets of padding. */
static uint8_t
last_octet(enum svr_padding padding, size_t pad)
{
    if (OVS_LIKELY(padding == SVR_PADDING_LENGTH)) {
        return pad;
    }
    return padding == SVR_PADDING_LENGTH_MINUS_1 ? pad - 1
                                                 : pad % SVR_AES_BLOCK_LEN;
}

/* The reverse.  The result is not from 1 to 16 if 'last' is invalid. */
static size_t
pad_len(enum svr_padding padding, uint8_t last)
{
    if (OVS_LIKELY(padding == SVR_PADDING_LENGTH)) {
        return last;
    }
    if (padding == SVR_PADDING_LENGTH_MINUS_1) {
        return last + 1;
    }
    return !last ? SVR_AES_BLOCK_LEN : last < SVR_AES_BLOCK_LEN ? last : 0;
}

struct svr_cipher_key *
svr_payload_key_create(struct svr_crypto *crypto, enum svr_dialect dialect,
                       enum svr_cipher cipher, enum svr_key_use use,
                       const uint8_t *octets)
{
    struct svr_cipher_key *key =
        svr_cipher_key_create(crypto, cipher, use, octets);

    if (key) {
        key->padding = svr_dialects[dialect].padding;
    }
    return key;
}

void
svr_payload_encrypt(struct svr_crypto *crypto, struct svr_cipher_job *jobs,
                    size_t n)
{
    for (struct svr_cipher_job *job = jobs; job < jobs + n; job++) {
        if (svr_cipher_is_gcm(job->key->cipher)) {
            svr_crypto_next_nonce(crypto, job->data + job->len);
            name_generation(job->data + job->len + SVR_GCM_NONCE_LEN,
                            job->key);
        } else {
            size_t pad = SVR_AES_BLOCK_LEN - job->len % SVR_AES_BLOCK_LEN;

            /* A whole block is quicker to clear; the IV covers the excess. */
            memset(job->data + job->len, 0, SVR_AES_BLOCK_LEN);
            job->len += pad;
            job->data[job->len - 1] = last_octet(job->key->padding, pad);
            svr_crypto_next_iv(crypto, job->data + job->len);
            name_generation(job->data + job->len + SVR_CBC_IV_LEN, job->key);
        }
    }
    crypto->class->cipher(crypto, SVR_ENCRYPT, jobs, n);
    for (struct svr_cipher_job *job = jobs; job < jobs + n; job++) {
        job->len += trailer_len(job->key->cipher);
    }
}

static bool
has_valid_length(const struct svr_cipher_job *job)
{
    enum svr_cipher cipher = job->key->cipher;

    return job->len > trailer_len(cipher)
           && (svr_cipher_is_gcm(cipher) || !(job->len % SVR_AES_BLOCK_LEN));
}

/* CBC is only used under a signature, so this is no padding oracle. */
static bool
strip_padding(struct svr_cipher_job *job)
{
    size_t pad = pad_len(job->key->padding, job->data[job->len - 1]);

    if (!pad || pad > SVR_AES_BLOCK_LEN) {
        return false;
    }
    job->len -= pad;

    uint8_t nonzero = 0;
    for (size_t i = 0; i < pad - 1; i++) {
        nonzero |= job->data[job->len + i];
    }

    /* Nothing says what SSR pads with. */
    return OVS_LIKELY(!nonzero)
           || job->key->padding == SVR_PADDING_LENGTH_MINUS_1;
}

void
svr_payload_decrypt(struct svr_crypto *crypto, struct svr_cipher_job *jobs,
                    size_t n)
{
    struct svr_cipher_job valid[SVR_CRYPTO_BATCH];
    size_t n_valid = 0;

    for (struct svr_cipher_job *job = jobs; job < jobs + n; job++) {
        job->ok = has_valid_length(job);
        if (job->ok) {
            job->len -= trailer_len(job->key->cipher);
            valid[n_valid++] = *job;
        }
    }
    if (!n_valid) {
        return;
    }
    crypto->class->cipher(crypto, SVR_DECRYPT, valid, n_valid);

    const struct svr_cipher_job *result = valid;
    for (struct svr_cipher_job *job = jobs; job < jobs + n; job++) {
        if (job->ok) {
            job->ok =
                result++->ok
                && (svr_cipher_is_gcm(job->key->cipher) || strip_padding(job));
        }
    }
}
