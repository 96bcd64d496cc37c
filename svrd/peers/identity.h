/* SPDX-License-Identifier: Apache-2.0 */

/* What a router proves itself with, and whom it trusts, read from files. */

#ifndef SVR_IDENTITY_H
#define SVR_IDENTITY_H 1

#include "svrd/peers/certificate.h"

struct svr_identity_files {
    const char *private_key; /* Either may be NULL. */
    const char *certificate;
    char *const *ca_certs;
    size_t n_ca_certs;
    char *const *crls;
    size_t n_crls;
};

struct svr_identity {
    EVP_PKEY *key; /* These two are both NULL, or a pair. */
    struct svr_certificate *certificate;
    uint8_t
        secret[SVR_KEY_LEN]; /* Lasts as long as 'key'; nobody else has it. */

    X509_STORE *trusted;
    STACK_OF(X509_CRL) * crls;
    char *error; /* The first that the last load met, or NULL. */
};

void svr_identity_init(struct svr_identity *);
void svr_identity_destroy(struct svr_identity *);

/* Whatever goes wrong, no peer becomes more trusted than it was. */
void svr_identity_load(struct svr_identity *,
                       const struct svr_identity_files *);

/* Returns NULL, or a message to free, if the certificate is out of date or
 * revoked. */
char *svr_identity_lapse(const struct svr_identity *, int64_t epoch);

#endif /* svrd/peers/identity.h */
