/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/unit/pki.h"

#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <sys/stat.h>
#include <unistd.h>

#include "sset.h"
#include "tests/unit/harness.h"

#define FAR_AHEAD 2000000000

static char directory[] = "/tmp/test-svr.XXXXXX";
static struct sset paths = SSET_INITIALIZER(&paths);

static void
clean_up(void)
{
    const char *path;

    SSET_FOR_EACH (path, &paths) {
        unlink(path);
    }
    rmdir(directory);
    sset_destroy(&paths);
}

char *
pki_path(const char *name, const char *suffix)
{
    if (sset_is_empty(&paths)) {
        CHECK(mkdtemp(directory));
        umask(077);
        atexit(clean_up);
    }

    char *path = xasprintf("%s/%s.%s", directory, name, suffix);
    sset_add(&paths, path);

    struct sset_node *node = sset_find(&paths, path);
    free(path);
    return node->name;
}

static BIO *
open_file(const char *name, const char *suffix, const char *mode)
{
    return BIO_new_file(pki_path(name, suffix), mode);
}

static EVP_PKEY *
get_key(const char *name, const char *curve)
{
    BIO *in = open_file(name, "key", "r");
    EVP_PKEY *key =
        in ? PEM_read_bio_PrivateKey(in, NULL, NULL, NULL)
           : EVP_PKEY_Q_keygen(NULL, NULL, "EC", curve ? curve : "P-256");
    BIO *out = in ? NULL : open_file(name, "key", "w");

    CHECK(in || PEM_write_bio_PrivateKey(out, key, NULL, NULL, 0, NULL, NULL));
    BIO_free(in);
    BIO_free(out);
    return key;
}

static X509 *
get_certificate(const char *name)
{
    BIO *in = open_file(name, "crt", "r");
    X509 *x509 = PEM_read_bio_X509(in, NULL, NULL, NULL);

    BIO_free(in);
    return x509;
}

static void
add_extension(X509 *x509, int nid, const char *value)
{
    X509_EXTENSION *extension = X509V3_EXT_conf_nid(NULL, NULL, nid, value);

    CHECK(X509_add_ext(x509, extension, -1));
    X509_EXTENSION_free(extension);
}

void
pki_issue(struct pki_request r)
{
    static long serial;
    EVP_PKEY *key = get_key(r.name, r.curve);
    EVP_PKEY *signer = get_key(r.issuer ? r.issuer : r.name, NULL);
    X509 *issuer = r.issuer ? get_certificate(r.issuer) : NULL;
    X509 *x509 = X509_new();

    X509_set_version(x509, X509_VERSION_3);
    ASN1_INTEGER_set(X509_get_serialNumber(x509), ++serial);
    ASN1_TIME_set(X509_getm_notBefore(x509), r.from);
    ASN1_TIME_set(X509_getm_notAfter(x509), r.until ? r.until : FAR_AHEAD);
    X509_NAME_add_entry_by_txt(
        X509_get_subject_name(x509), "CN", MBSTRING_ASC,
        (const uint8_t *) (r.common_name ? r.common_name : r.name), -1, -1, 0);
    X509_set_issuer_name(x509, X509_get_subject_name(issuer ? issuer : x509));
    X509_set_pubkey(x509, key);
    add_extension(x509, NID_basic_constraints,
                  r.common_name ? "CA:FALSE" : "CA:TRUE");
    if (r.padding) {
        char *comment = memset(xzalloc(r.padding + 1), 'x', r.padding);

        add_extension(x509, NID_netscape_comment, comment);
        free(comment);
    }
    CHECK(X509_sign(x509, signer, EVP_sha256()));

    BIO *out = open_file(r.name, "crt", "w");
    PEM_write_bio_X509(out, x509);
    if (issuer && X509_self_signed(issuer, 0) != 1) {
        PEM_write_bio_X509(out, issuer);
    }
    BIO_free(out);
    X509_free(x509);
    X509_free(issuer);
    EVP_PKEY_free(signer);
    EVP_PKEY_free(key);
}

void
pki_write_crl(const char *issuer_name, const char *revoked_name)
{
    EVP_PKEY *key = get_key(issuer_name, NULL);
    X509 *issuer = get_certificate(issuer_name);
    ASN1_TIME *time = ASN1_TIME_set(NULL, 1);
    X509_CRL *crl = X509_CRL_new();

    /* Long out of date, which must not matter. */
    X509_CRL_set_issuer_name(crl, X509_get_subject_name(issuer));
    X509_CRL_set1_lastUpdate(crl, time);
    X509_CRL_set1_nextUpdate(crl, time);
    if (revoked_name) {
        X509 *x509 = get_certificate(revoked_name);
        X509_REVOKED *revoked = X509_REVOKED_new();

        X509_REVOKED_set_serialNumber(revoked, X509_get_serialNumber(x509));
        X509_REVOKED_set_revocationDate(revoked, time);
        X509_CRL_add0_revoked(crl, revoked);
        X509_free(x509);
    }
    CHECK(X509_CRL_sign(crl, key, EVP_sha256()));

    BIO *out = open_file(issuer_name, "crl", "w");
    PEM_write_bio_X509_CRL(out, crl);
    BIO_free(out);
    X509_CRL_free(crl);
    ASN1_TIME_free(time);
    X509_free(issuer);
    EVP_PKEY_free(key);
}
