/* SPDX-License-Identifier: Apache-2.0 */

/* A router's certificate chain, and the checks on it. */

#ifndef SVR_CERTIFICATE_H
#define SVR_CERTIFICATE_H 1

#include <openssl/x509.h>

#include "compiler.h"
#include "proto/keying.h"

#define SVR_CHAIN_MAX 16384 /* Octets of PEM. */

struct svr_certificate {
    STACK_OF(X509) * chain; /* The router's own comes first. */
    struct uuid router_id;

    /* The chain as it travels. */
    uint8_t *pem;
    size_t pem_len;
    uint8_t digest[SVR_DIGEST_LEN];

    /* Epoch seconds, for all the certificates up to the authority. */
    int64_t not_before;
    int64_t not_after;
    bool revoked;
};

/* Those that return 'char *' return NULL, or for the caller to free the rest
 * of a sentence that begins "the certificate". */

char *svr_certificate_parse(const uint8_t *pem, size_t,
                            struct svr_certificate **) OVS_WARN_UNUSED_RESULT;
void svr_certificate_destroy(struct svr_certificate *);
EVP_PKEY *svr_certificate_key(const struct svr_certificate *);

/* Checks all but the dates, which it narrows, and sets 'revoked'. */
char *svr_certificate_verify(struct svr_certificate *, X509_STORE *trusted)
    OVS_WARN_UNUSED_RESULT;
char *svr_certificate_check_dates(const struct svr_certificate *,
                                  int64_t epoch) OVS_WARN_UNUSED_RESULT;

#endif /* svrd/peers/certificate.h */
