/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/schema/fleet.h"

#include "dirs.h"
#include "stream-ssl.h"
#include "svrd/schema/pki-file.h"
#include "svrd/schema/schema.h"
#include "util.h"

const char *
svr_default_pki_dir(void)
{
    static char *dir;

    if (!dir) {
        dir = xasprintf("%s/openvswitch/svr-pki", ovs_sysconfdir());
    }
    return dir;
}

/* Returns the common name of the first certificate in 'path'. */
static char *
read_name(const char *path, const char *advice, char **name)
{
    STACK_OF(X509) * chain;
    char *problem = svr_pki_read_certificates(path, &chain);
    char *error =
        problem ? xasprintf("%s %s; %s", path, problem, advice) : NULL;

    if (name) {
        *name = error ? NULL : svr_pki_common_name(sk_X509_value(chain, 0));
    }
    sk_X509_pop_free(chain, X509_free);
    free(problem);
    return error;
}

char *
svr_fleet_use_credentials(const char *pki_dir, char **router_id)
{
    char *key = xasprintf("%s/%s", pki_dir, SVR_ROUTER_KEY);
    char *cert = xasprintf("%s/%s", pki_dir, SVR_ROUTER_CERT);
    char *ca = xasprintf("%s/%s", pki_dir, SVR_DB_CA_CERT);
    char *error =
        read_name(cert, "copy here what \"ovs-svrctl enrol\" made", router_id);
    struct uuid id;

    if (!error && !(*router_id && svr_is_lower_case_uuid(*router_id, &id))) {
        error = xasprintf("the common name in %s is not a UUID in lower "
                          "case; use \"ovs-svrctl enrol\"",
                          cert);
    }
    if (!error) {
        error = read_name(ca,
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
    free(ca);
    free(cert);
    free(key);
    return error;
}
