/* SPDX-License-Identifier: Apache-2.0 */

/* Makes and examines keys, certificates and revocation lists, in memory.
 *
 * With valid arguments, OpenSSL fails only for lack of memory, randomness or
 * an algorithm.  That ends the program. */

#ifndef SVRCTL_X509_H
#define SVRCTL_X509_H 1

#include <openssl/types.h>
#include <stdbool.h>

#define SVRCTL_CA_NAME_MAX 64 /* In characters, as RFC 5280 has it. */

struct svrctl_ca {
    EVP_PKEY *key;
    X509 *cert;
    X509_CRL *crl;
};

EVP_PKEY *svrctl_key_generate(void);
bool svrctl_key_is_p256(const EVP_PKEY *);

void svrctl_ca_generate(struct svrctl_ca *, const char *name, int days);
void svrctl_ca_destroy(struct svrctl_ca *);

X509 *svrctl_ca_issue(const struct svrctl_ca *, EVP_PKEY *,
                      const char *common_name, int days);
bool svrctl_ca_has_issued(const struct svrctl_ca *, X509 *);
void svrctl_ca_revoke(struct svrctl_ca *, X509 *);
bool svrctl_ca_has_revoked(const struct svrctl_ca *, X509 *);

#endif /* utilities/svrctl/x509.h */
