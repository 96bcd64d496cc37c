/* SPDX-License-Identifier: Apache-2.0 */

/* Keys, certificates and revocation lists in files.  They are read as PEM or
 * DER, and written as PEM in one step, since svrd may read at any moment. */

#ifndef SVRCTL_PEM_H
#define SVRCTL_PEM_H 1

#include <stdbool.h>

#include "svrd/schema/pki-file.h"

char *svrctl_path(const char *dir, const char *name);
bool svrctl_file_exists(const char *path);
char *svrctl_make_dirs(const char *dir) OVS_WARN_UNUSED_RESULT;

char *svrctl_read_key(const char *path, EVP_PKEY **) OVS_WARN_UNUSED_RESULT;
char *svrctl_read_cert(const char *path, X509 **) OVS_WARN_UNUSED_RESULT;
char *svrctl_read_crl(const char *path, X509_CRL **) OVS_WARN_UNUSED_RESULT;

/* A key never replaces a file.  The others do. */
char *svrctl_write_key(const char *path, const EVP_PKEY *)
    OVS_WARN_UNUSED_RESULT;
char *svrctl_write_cert(const char *path, const X509 *) OVS_WARN_UNUSED_RESULT;
char *svrctl_write_certs(const char *path, const X509 *, const X509 *)
    OVS_WARN_UNUSED_RESULT;
char *svrctl_write_crl(const char *path, const X509_CRL *)
    OVS_WARN_UNUSED_RESULT;

#endif /* utilities/svrctl/pem.h */
