/* SPDX-License-Identifier: Apache-2.0 */

/* Reads keys, certificates and revocation lists, in PEM or DER.
 *
 * Each function returns NULL, or for the caller to free the rest of a sentence
 * that begins with the file's name.  It then stores NULL. */

#ifndef SVR_PKI_FILE_H
#define SVR_PKI_FILE_H 1

#include <openssl/x509.h>

#include "compiler.h"

/* The files of an authority's directory, and of a router's. */
#define SVR_CA_KEY "ca.key"
#define SVR_CA_CERT "ca.crt"
#define SVR_CA_CRL "ca.crl"
#define SVR_ROUTER_KEY "router.key"
#define SVR_ROUTER_CERT "router.crt"
#define SVR_DB_CA_CERT "db-ca.crt"

/* Those of a fleet's database server, and the folder of its authority. */
#define SVR_DB_KEY "db.key"
#define SVR_DB_CERT "db.crt"
#define SVR_DB_TRUST "db-trust.crt"
#define SVR_DB_CA_DIR "db"
#define SVR_DB_COMMON_NAME "svr-database" /* The schema has it too. */

char *svr_pki_read_key(const char *path, EVP_PKEY **) OVS_WARN_UNUSED_RESULT;

/* Any that is not an authority's comes first. */
char *svr_pki_read_certificates(const char *path, STACK_OF(X509) **)
    OVS_WARN_UNUSED_RESULT;
char *svr_pki_read_crls(const char *path, STACK_OF(X509_CRL) **)
    OVS_WARN_UNUSED_RESULT;

/* Returns the common name, for the caller to free, or NULL if there is none.
 */
char *svr_pki_common_name(const X509 *);

#endif /* svrd/schema/pki-file.h */
