/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/peers/identity.h"

#include <openssl/core_names.h>
#include <openssl/err.h>
#include <openssl/pem.h>

#include "proto/crypto.h"
#include "svrd/schema/pki-file.h"
#include "svrd/schema/schema.h"

void
svr_identity_init(struct svr_identity *identity)
{
    *identity = (struct svr_identity){.trusted = X509_STORE_new()};
}

static void
forget_pair(struct svr_identity *identity)
{
    EVP_PKEY_free(identity->key);
    svr_certificate_destroy(identity->certificate);
    identity->key = NULL;
    identity->certificate = NULL;
    svr_wipe(identity->secret, sizeof identity->secret);
}

void
svr_identity_destroy(struct svr_identity *identity)
{
    forget_pair(identity);
    X509_STORE_free(identity->trusted);
    sk_X509_CRL_pop_free(identity->crls, X509_CRL_free);
    free(identity->error);
}

/* Takes 'problem', and returns false unless it is NULL. */
static bool
check_file(struct svr_identity *identity, const char *kind, const char *path,
           char *problem)
{
    const bool ok = !problem;

    if (!ok && !identity->error) {
        identity->error = svr_bad_value(kind, path, problem);
    }
    free(problem);
    return ok;
}

/* Returns NULL after an error. */
static STACK_OF(X509)
    * read_certificates(struct svr_identity *identity, const char *kind,
                        const char *path)
{
    STACK_OF(X509) * all;

    check_file(identity, kind, path, svr_pki_read_certificates(path, &all));
    return all;
}

/* Writes the chain out anew, so that nothing else in the file can travel. */
static struct svr_certificate *
read_own_certificate(struct svr_identity *identity, const char *path)
{
    STACK_OF(X509) *chain = read_certificates(identity, "certificate", path);
    struct svr_certificate *certificate = NULL;
    BIO *pem = BIO_new(BIO_s_mem());
    char *data = NULL;

    for (int i = 0; i < sk_X509_num(chain); i++) {
        PEM_write_bio_X509(pem, sk_X509_value(chain, i));
    }

    size_t len = BIO_get_mem_data(pem, &data);
    check_file(identity, "certificate", path,
               svr_certificate_parse((uint8_t *) data, len, &certificate));
    BIO_free(pem);
    sk_X509_pop_free(chain, X509_free);
    return certificate;
}

static bool
derive_secret(const EVP_PKEY *key, uint8_t secret[SVR_KEY_LEN])
{
    static const char label[] = "ovs-svr secret";
    uint8_t scalar[SVR_KEY_LEN];
    BIGNUM *n = NULL;
    bool ok = EVP_PKEY_get_bn_param(key, OSSL_PKEY_PARAM_PRIV_KEY, &n)
              && BN_bn2binpad(n, scalar, sizeof scalar) > 0;

    if (ok) {
        svr_mac(scalar, label, strlen(label), secret);
    }
    svr_wipe(scalar, sizeof scalar);
    BN_clear_free(n);
    return ok;
}

/* A renewal replaces two files, so a pair that does not match may be a passing
 * state.  The earlier pair then stays. */
static void
load_pair(struct svr_identity *identity,
          const struct svr_identity_files *files)
{
    if (!files->private_key || !files->certificate) {
        if (files->private_key || files->certificate) {
            identity->error =
                xstrdup("set both private_key and certificate, or neither");
        }
        forget_pair(identity);
        return;
    }

    struct svr_certificate *certificate =
        read_own_certificate(identity, files->certificate);
    uint8_t secret[SVR_KEY_LEN];
    EVP_PKEY *key;

    check_file(identity, "private key", files->private_key,
               svr_pki_read_key(files->private_key, &key));
    if (key && certificate
        && EVP_PKEY_eq(key, svr_certificate_key(certificate)) == 1
        && derive_secret(key, secret)) {
        forget_pair(identity);
        identity->key = key;
        identity->certificate = certificate;
        memcpy(identity->secret, secret, sizeof secret);
        svr_wipe(secret, sizeof secret);
    } else {
        check_file(identity, "private key", files->private_key,
                   xstrdup("is not the certificate's"));
        EVP_PKEY_free(key);
        svr_certificate_destroy(certificate);
    }
}

static bool
read_crls(struct svr_identity *identity, const char *path,
          STACK_OF(X509_CRL) * crls)
{
    STACK_OF(X509_CRL) * more;
    const bool ok = check_file(identity, "revocation list", path,
                               svr_pki_read_crls(path, &more));

    while (sk_X509_CRL_num(more) > 0) {
        sk_X509_CRL_push(crls, sk_X509_CRL_shift(more));
    }
    sk_X509_CRL_free(more);
    return ok;
}

/* While a list cannot be read, the earlier ones stay.  Returns false if there
 * were none, since then anyone might have been revoked. */
static bool
load_crls(struct svr_identity *identity,
          const struct svr_identity_files *files)
{
    STACK_OF(X509_CRL) *crls = sk_X509_CRL_new_null();
    bool ok = true;

    for (size_t i = 0; ok && i < files->n_crls; i++) {
        ok = read_crls(identity, files->crls[i], crls);
    }
    if (ok) {
        STACK_OF(X509_CRL) *earlier = identity->crls;

        identity->crls = crls;
        crls = earlier;
    }
    sk_X509_CRL_pop_free(crls, X509_CRL_free);
    return identity->crls != NULL;
}

static void
load_trust(struct svr_identity *identity,
           const struct svr_identity_files *files)
{
    X509_STORE_free(identity->trusted);
    identity->trusted = X509_STORE_new();
    if (!load_crls(identity, files)) {
        return;
    }
    for (int i = 0; i < sk_X509_CRL_num(identity->crls); i++) {
        X509_STORE_add_crl(identity->trusted,
                           sk_X509_CRL_value(identity->crls, i));
    }
    for (size_t i = 0; i < files->n_ca_certs; i++) {
        STACK_OF(X509) *all =
            read_certificates(identity, "CA certificate", files->ca_certs[i]);

        for (int j = 0; j < sk_X509_num(all); j++) {
            X509_STORE_add_cert(identity->trusted, sk_X509_value(all, j));
        }
        sk_X509_pop_free(all, X509_free);
    }
}

void
svr_identity_load(struct svr_identity *identity,
                  const struct svr_identity_files *files)
{
    free(identity->error);
    identity->error = NULL;
    load_pair(identity, files);
    load_trust(identity, files);
    ERR_clear_error();

    /* Peers may trust an authority that we do not, so only 'revoked' counts.
     */
    if (identity->certificate) {
        free(svr_certificate_verify(identity->certificate, identity->trusted));
    }
}

char *
svr_identity_lapse(const struct svr_identity *identity, int64_t epoch)
{
    const struct svr_certificate *own = identity->certificate;
    char *cause = !own           ? NULL
                  : own->revoked ? xstrdup("is revoked")
                                 : svr_certificate_check_dates(own, epoch);
    char *lapse =
        cause ? xasprintf("this router's certificate %s", cause) : NULL;

    free(cause);
    return lapse;
}
