/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/sim/pki-cache.h"

#include <openssl/pem.h>

#include "proto/keying.h"
#include "svrd/schema/pki-file.h"
#include "tests/sim/plan.h"
#include "tests/sim/wrap.h"
#include "tests/unit/harness.h"
#include "tests/unit/pki.h"

/* The routers', and then their authority's. */
static struct holder {
    const char *key_path;
    const char *certificate_path;
    EVP_PKEY *key;
    STACK_OF(X509) * chain;
    unsigned char *der;
    int der_len;
} holders[N_ROUTERS + 1];
static size_t n_holders;

DECLARE_WRAPPER(svr_pki_read_key);
char *
WRAPPER(svr_pki_read_key)(const char *path, EVP_PKEY **key)
{
    for (const struct holder *h = holders; h < &holders[n_holders]; h++) {
        if (!strcmp(path, h->key_path)) {
            EVP_PKEY_up_ref(*key = h->key);
            return NULL;
        }
    }
    return REAL(svr_pki_read_key)(path, key);
}

DECLARE_WRAPPER(svr_pki_read_certificates);
char *
WRAPPER(svr_pki_read_certificates)(const char *path, STACK_OF(X509) * *chain)
{
    for (const struct holder *h = holders; h < &holders[n_holders]; h++) {
        if (!strcmp(path, h->certificate_path)) {
            *chain = X509_chain_up_ref(h->chain);
            return NULL;
        }
    }
    return REAL(svr_pki_read_certificates)(path, chain);
}

static X509 *
decode(const unsigned char *der, long len)
{
    for (const struct holder *h = holders; h < &holders[n_holders]; h++) {
        if (len == h->der_len && !memcmp(der, h->der, len)) {
            X509 *x509 = sk_X509_value(h->chain, 0);

            X509_up_ref(x509);
            return x509;
        }
    }
    return d2i_X509(NULL, &der, len);
}

DECLARE_WRAPPER(PEM_read_bio_X509);
X509 *
WRAPPER(PEM_read_bio_X509)(BIO *bio, X509 **out, pem_password_cb *cb,
                           void *aux)
{
    unsigned char *der;
    X509 *x509 = NULL;
    long len;

    CHECK(!out);
    if (PEM_bytes_read_bio(&der, &len, NULL, PEM_STRING_X509, bio, cb, aux)) {
        x509 = decode(der, len);
        OPENSSL_free(der);
    }
    return x509;
}

/* OpenSSL also loads each algorithm when it is first used. */
static void
load_algorithms(EVP_PKEY *key)
{
    uint8_t signature[SVR_ECDSA_MAX];
    uint8_t point[SVR_SHARE_LEN];
    uint8_t secret[SVR_KEY_LEN];
    EVP_PKEY *share = svr_share_create(point);
    const size_t len = svr_ecdsa_sign(key, point, sizeof point, signature);

    CHECK(svr_ecdsa_verify(key, point, sizeof point, signature, len));
    CHECK(svr_ecdh(key, share, secret));
    svr_mac(secret, point, sizeof point, signature);
    EVP_PKEY_free(share);
}

void
pki_cache_fill(void)
{
    for (; n_holders < ARRAY_SIZE(holders); n_holders++) {
        const char *name = n_holders < N_ROUTERS ? nodes[n_holders]->name
                                                 : nodes[0]->authority;
        struct holder *h = &holders[n_holders];

        h->key_path = pki_path(name, "key");
        h->certificate_path = pki_path(name, "crt");
        CHECK(!svr_pki_read_key(h->key_path, &h->key));
        CHECK(!svr_pki_read_certificates(h->certificate_path, &h->chain));
        h->der_len = i2d_X509(sk_X509_value(h->chain, 0), &h->der);
        load_algorithms(h->key);
    }
}
