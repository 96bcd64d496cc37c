/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/peers/certificate.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <time.h>

#include "openvswitch/dynamic-string.h"
#include "util.h"
#include "uuid.h"

#define SECURITY_LEVEL 2 /* 112 bits, which rules out SHA-1. */

static X509 *
leaf(const struct svr_certificate *c)
{
    return sk_X509_value(c->chain, 0);
}

EVP_PKEY *
svr_certificate_key(const struct svr_certificate *c)
{
    return X509_get0_pubkey(leaf(c));
}

static int64_t
epoch_of(const ASN1_TIME *time, int64_t otherwise)
{
    struct tm tm;

    return ASN1_TIME_to_tm(time, &tm) ? timegm(&tm) : otherwise;
}

/* Takes the dates of the first 'n' certificates of 'chain'. */
static void
take_dates(struct svr_certificate *c, const STACK_OF(X509) * chain, int n)
{
    c->not_before = INT64_MIN;
    c->not_after = INT64_MAX;
    for (int i = 0; i < n; i++) {
        const X509 *x509 = sk_X509_value(chain, i);
        int64_t from = epoch_of(X509_get0_notBefore(x509), INT32_MAX);
        int64_t until = epoch_of(X509_get0_notAfter(x509), 0);

        c->not_before = MAX(c->not_before, from);
        c->not_after = MIN(c->not_after, until);
    }
}

static bool
read_router_id(struct svr_certificate *c)
{
    const X509_NAME *subject = X509_get_subject_name(leaf(c));
    int i = X509_NAME_get_index_by_NID(subject, NID_commonName, -1);
    unsigned char *name = NULL;

    if (i < 0 || X509_NAME_get_index_by_NID(subject, NID_commonName, i) >= 0) {
        return false;
    }

    bool ok = ASN1_STRING_to_UTF8(&name, X509_NAME_ENTRY_get_data(
                                             X509_NAME_get_entry(subject, i)))
                  == UUID_LEN
              && uuid_from_string(&c->router_id, (const char *) name);
    OPENSSL_free(name);
    return ok && !uuid_is_zero(&c->router_id);
}

static const char *
read_chain(struct svr_certificate *c)
{
    BIO *bio = BIO_new_mem_buf(c->pem, c->pem_len);
    X509 *x509;

    c->chain = sk_X509_new_null();
    while (bio
           && (x509 = PEM_read_bio_X509(bio, NULL, svr_no_passphrase, NULL))) {
        sk_X509_push(c->chain, x509);
    }
    BIO_free(bio);

    return sk_X509_num(c->chain) < 1              ? "is not X.509 in PEM"
           : !svr_is_p256(svr_certificate_key(c)) ? "does not have a P-256 key"
           : !read_router_id(c) ? "does not have a UUID as its common name"
                                : NULL;
}

char *
svr_certificate_parse(const uint8_t *pem, size_t len,
                      struct svr_certificate **cp)
{
    *cp = NULL;
    if (!len || len > SVR_CHAIN_MAX) {
        return xasprintf("is empty, or with its chain longer than %d octets",
                         SVR_CHAIN_MAX);
    }

    struct svr_certificate *c = xzalloc(sizeof *c);

    c->pem = xmemdup(pem, len);
    c->pem_len = len;
    svr_digest(pem, len, c->digest);

    const char *error = read_chain(c);
    ERR_clear_error();
    if (error) {
        svr_certificate_destroy(c);
        return xstrdup(error);
    }
    take_dates(c, c->chain, 1);
    *cp = c;
    return NULL;
}

void
svr_certificate_destroy(struct svr_certificate *c)
{
    if (c) {
        sk_X509_pop_free(c->chain, X509_free);
        free(c->pem);
        free(c);
    }
}

/* An authority need not have a revocation list. */
static int
excuse(int ok, X509_STORE_CTX *ctx)
{
    return ok || X509_STORE_CTX_get_error(ctx) == X509_V_ERR_UNABLE_TO_GET_CRL;
}

char *
svr_certificate_verify(struct svr_certificate *c, X509_STORE *trusted)
{
    X509_STORE_CTX *ctx = X509_STORE_CTX_new();
    int error = X509_V_OK;

    ovs_assert(ctx && X509_STORE_CTX_init(ctx, trusted, leaf(c), c->chain));
    X509_STORE_CTX_set_verify_cb(ctx, excuse);
    X509_STORE_CTX_set_flags(
        ctx, X509_V_FLAG_NO_CHECK_TIME | X509_V_FLAG_PARTIAL_CHAIN
                 | X509_V_FLAG_CRL_CHECK | X509_V_FLAG_CRL_CHECK_ALL);
    X509_VERIFY_PARAM_set_auth_level(X509_STORE_CTX_get0_param(ctx),
                                     SECURITY_LEVEL);

    bool ok = X509_verify_cert(ctx) == 1;
    if (ok) {
        const STACK_OF(X509) *chain = X509_STORE_CTX_get0_chain(ctx);

        take_dates(c, chain, sk_X509_num(chain));
    } else {
        error = X509_STORE_CTX_get_error(ctx);
    }
    X509_STORE_CTX_free(ctx);
    ERR_clear_error();

    c->revoked = error == X509_V_ERR_CERT_REVOKED;
    return ok ? NULL
           : c->revoked
               ? xstrdup("is revoked")
               : xasprintf("does not lead to a trusted authority (%s)",
                           X509_verify_cert_error_string(error));
}

static void
put_date(struct ds *s, int64_t epoch)
{
    ds_put_strftime_msec(s, "%Y-%m-%d %H:%M:%S UTC", epoch * 1000, true);
}

char *
svr_certificate_check_dates(const struct svr_certificate *c, int64_t epoch)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    if (epoch > c->not_after) {
        ds_put_cstr(&s, "expired at ");
        put_date(&s, c->not_after);
    } else if (epoch < c->not_before) {
        ds_put_cstr(&s, "is not valid before ");
        put_date(&s, c->not_before);
        ds_put_cstr(&s, ", or this router's clock is slow");
    }
    return s.string ? ds_steal_cstr(&s) : NULL;
}
