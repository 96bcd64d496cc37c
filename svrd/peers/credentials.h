/* SPDX-License-Identifier: Apache-2.0 */

/* A peer's certificate: how it arrives, whether it is accepted, and what
 * happens when it lapses. */

#ifndef SVR_CREDENTIALS_H
#define SVR_CREDENTIALS_H 1

#include "dpif-svr/counters.h"
#include "proto/bfd.h"
#include "proto/budget.h"
#include "svrd/peers/certificate.h"

struct svr_peer;
struct svr_router;

#define SVR_CERTIFICATE_PART_LEN 256 /* Fits the least MTU. */

struct svr_credentials {
    struct svr_certificate *current; /* That the keys were agreed under. */
    struct svr_certificate
        *candidate; /* Valid, but anyone could have sent it. */
    struct svr_chain_parts *parts;

    char *refusal; /* Why the last attempt to peer failed, or NULL. */
    char *lapse;   /* What fail-soft tolerates in 'current', or NULL. */

    struct svr_budget checks;
    uint32_t identity_epoch;
};

void svr_credentials_init(struct svr_credentials *);
void svr_credentials_destroy(struct svr_credentials *);
void svr_credentials_forget(struct svr_credentials *);
void svr_credentials_run(struct svr_router *, struct svr_peer *);

/* Whether there is time for a public-key operation on unproven input. */
bool svr_credentials_may_check(struct svr_router *, struct svr_peer *);

/* These make a candidate of a certificate that is new and valid. */
enum svr_counter svr_credentials_offer(struct svr_router *, struct svr_peer *,
                                       const uint8_t *pem, size_t);
enum svr_counter svr_credentials_offer_part(struct svr_router *,
                                            struct svr_peer *,
                                            const Pb__Bfd__CertificatePart *);
bool svr_credentials_restore(struct svr_router *, struct svr_peer *,
                             const uint8_t *pem, size_t);

/* Both may return NULL. */
const struct svr_certificate *
svr_credentials_find(const struct svr_credentials *,
                     ProtobufCBinaryData digest);
const struct svr_certificate *
svr_credentials_latest(const struct svr_credentials *);

/* The peer has shown that it has the key of 'certificate'. */
void svr_credentials_prove(struct svr_peer *, const struct svr_certificate *);
void svr_credentials_accept(struct svr_credentials *);
void svr_credentials_refuse(struct svr_router *, struct svr_peer *,
                            const char *format, ...) OVS_PRINTF_FORMAT(3, 4);

#endif /* svrd/peers/credentials.h */
