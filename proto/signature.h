/* SPDX-License-Identifier: Apache-2.0 */

/* Packet signatures:
 *
 *     HMAC(key, header || body || [session UUID] || [epoch seconds / 2])
 *
 * 'header' is the UDP header, or the TCP header without options, with ports
 * and checksum zero.  'body' is all that follows the L4 header. */

#ifndef SVR_PROTO_SIGNATURE_H
#define SVR_PROTO_SIGNATURE_H 1

#include "proto/crypto.h"

struct uuid;

/* Scratch space that must exist after a bound signature. */
#define SVR_BOUND_TAILROOM 8

struct svr_signature_job {
    struct svr_hmac_key *key;
    const struct uuid *bound_to; /* NULL unless the signature is bound. */
    uint8_t *l4;                 /* A UDP length here counts the signature. */
    uint16_t header_len;         /* With TCP options. */
    uint16_t body_len;           /* Without the signature, which follows. */
    bool ok;                     /* Result of verification. */
};

void svr_signature_sign(struct svr_crypto *, struct svr_signature_job *,
                        size_t n, uint64_t epoch_seconds);
void svr_signature_verify(struct svr_crypto *, struct svr_signature_job *,
                          size_t n, uint64_t epoch_seconds);

#endif /* proto/signature.h */
