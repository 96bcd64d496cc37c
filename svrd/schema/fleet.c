/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/schema/fleet.h"

#include "dirs.h"
#include "stream-ssl.h"
#include "svrd/schema/pki-file.h"
#include "svrd/schema/schema.h"
#include "util.h"

#define ADVICE "copy here what \"ovs-svrctl enrol\" made"

const char *
svr_default_pki_dir(void)
{
    static char *dir;

    if (!dir) {
        dir = xasprintf("%s/openvswitch/svr-pki", ovs_sysconfdir());
    }
    return dir;
}

static char *
read_first(const char *path, const char *advice, X509 **first)
{
    STACK_OF(X509) * chain;
    char *problem = svr_pki_read_certificates(path, &chain);
    char *error =
        problem ? xasprintf("%s %s; %s", path, problem, advice) : NULL;

    if (first) {
        *first = error ? NULL : sk_X509_shift(chain);
    }
    sk_X509_pop_free(chain, X509_free);
    free(problem);
    return error;
}

/* OVS tries a key just once for each time that its file is written. */
static char *
check_key(const char *path, const X509 *certificate)
{
    EVP_PKEY *key = NULL;
    char *problem = svr_pki_read_key(path, &key);
    char *error =
        problem || EVP_PKEY_eq(key, X509_get0_pubkey(certificate)) != 1
            ? xasprintf("%s %s; " ADVICE, path,
                        problem ? problem : "is not the certificate's key")
            : NULL;

    EVP_PKEY_free(key);
    free(problem);
    return error;
}

char *
svr_fleet_use_credentials(const char *pki_dir, char **router_id)
{
    char *key = xasprintf("%s/%s", pki_dir, SVR_ROUTER_KEY);
    char *cert = xasprintf("%s/%s", pki_dir, SVR_ROUTER_CERT);
    char *ca = xasprintf("%s/%s", pki_dir, SVR_DB_CA_CERT);
    X509 *own;
    char *error = read_first(cert, ADVICE, &own);
    struct uuid id;

    *router_id = own ? svr_pki_common_name(own) : NULL;
    if (!error && !(*router_id && svr_is_lower_case_uuid(*router_id, &id))) {
        error = xasprintf("the common name in %s is not a UUID in lower "
                          "case; use \"ovs-svrctl enrol\"",
                          cert);
    }
    if (!error) {
        error = check_key(key, own);
    }
    if (!error) {
        error = read_first(ca,
                           "run \"ovs-svrctl enrol\" again after "
                           "\"ovs-svrctl enrol-db\"",
                           NULL);
    }
    if (error) {
        free(*router_id);
        *router_id = NULL;
    } else {
        /* Each reads its file only if that has changed. */
        stream_ssl_set_certificate_file(cert);
        stream_ssl_set_private_key_file(key);
        stream_ssl_set_ca_cert_file(ca, false);
    }
    X509_free(own);
    free(ca);
    free(cert);
    free(key);
    return error;
}
