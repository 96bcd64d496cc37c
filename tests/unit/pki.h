/* SPDX-License-Identifier: Apache-2.0 */

/* Certificates for tests, as files in a directory that goes with the test. */

#ifndef SVR_TESTS_PKI_H
#define SVR_TESTS_PKI_H 1

#include <stddef.h>
#include <stdint.h>

struct pki_request {
    const char *name;   /* Makes NAME.crt, and NAME.key unless that exists. */
    const char *issuer; /* NULL for a root. */
    const char *common_name; /* NULL for an authority. */
    int64_t from;            /* Epoch seconds. */
    int64_t until;           /* 0 for far ahead. */
    const char *curve;       /* NULL for P-256. */
    size_t padding;
};

void pki_issue(struct pki_request);

/* Writes ISSUER.crl.  'revoked' may be NULL. */
void pki_write_crl(const char *issuer, const char *revoked);

/* The result lasts until the test ends. */
char *pki_path(const char *name, const char *suffix);

#endif /* tests/unit/pki.h */
