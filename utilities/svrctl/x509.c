/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/svrctl/x509.h"

#include <openssl/err.h>
#include <openssl/x509v3.h>

#include "svrd/schema/pki-file.h"
#include "util.h"

/* Everything is valid from yesterday, for routers whose clocks are slow. */
#define BACKDATE_DAYS 1

/* The most that is positive in RFC 5280's 20 octets. */
#define SERIAL_BITS 159

static void
must(bool ok)
{
    if (!ok) {
        const char *reason = ERR_reason_error_string(ERR_peek_last_error());

        ovs_fatal(0, "OpenSSL failed (%s)",
                  reason ? reason : "no reason given");
    }
}

EVP_PKEY *
svrctl_key_generate(void)
{
    EVP_PKEY *key = EVP_PKEY_Q_keygen(NULL, NULL, "EC", SN_X9_62_prime256v1);

    must(key != NULL);
    return key;
}

bool
svrctl_key_is_p256(const EVP_PKEY *key)
{
    char group[sizeof SN_X9_62_prime256v1];

    return EVP_PKEY_get_group_name(key, group, sizeof group, NULL)
           && !strcmp(group, SN_X9_62_prime256v1);
}

static void
add_to_subject(X509 *cert, int nid, const char *text)
{
    must(X509_NAME_add_entry_by_NID(X509_get_subject_name(cert), nid,
                                    MBSTRING_UTF8,
                                    (const unsigned char *) text, -1, -1, 0));
}

/* Returns a certificate that lacks its names, extensions and signature. */
static X509 *
start_cert(EVP_PKEY *key, int days)
{
    X509 *cert = X509_new();
    BIGNUM *serial = BN_new();

    must(
        cert && serial && X509_set_version(cert, X509_VERSION_3)
        && BN_rand(serial, SERIAL_BITS, BN_RAND_TOP_ONE, BN_RAND_BOTTOM_ANY)
        && BN_to_ASN1_INTEGER(serial, X509_get_serialNumber(cert))
        && X509_time_adj_ex(X509_getm_notBefore(cert), -BACKDATE_DAYS, 0, NULL)
        && X509_time_adj_ex(X509_getm_notAfter(cert), days, 0, NULL)
        && X509_set_pubkey(cert, key));
    BN_free(serial);
    return cert;
}

/* 'value' is as in x509v3_config(5). */
static void
add_extension(X509 *cert, X509 *issuer, int nid, const char *value)
{
    X509V3_CTX ctx;

    X509V3_set_ctx(&ctx, issuer, cert, NULL, NULL, 0);

    X509_EXTENSION *extension = X509V3_EXT_nconf_nid(NULL, &ctx, nid, value);
    must(extension && X509_add_ext(cert, extension, -1));
    X509_EXTENSION_free(extension);
}

static void
finish_cert(X509 *cert, const struct svrctl_ca *ca, const char *constraints,
            const char *usage)
{
    must(X509_set_issuer_name(cert, X509_get_subject_name(ca->cert)));
    add_extension(cert, ca->cert, NID_basic_constraints, constraints);
    add_extension(cert, ca->cert, NID_key_usage, usage);
    add_extension(cert, ca->cert, NID_subject_key_identifier, "hash");
    if (cert != ca->cert) {
        add_extension(cert, ca->cert, NID_authority_key_identifier,
                      "keyid,issuer");
    }
    must(X509_sign(cert, ca->key, EVP_sha256()) > 0);
}

/* Gives the list its next number.  It lasts as long as the authority, because
 * nothing reissues it on a schedule. */
static void
sign_crl(struct svrctl_ca *ca)
{
    ASN1_INTEGER *old =
        X509_CRL_get_ext_d2i(ca->crl, NID_crl_number, NULL, NULL);
    BIGNUM *count = old ? ASN1_INTEGER_to_BN(old, NULL) : BN_new();
    ASN1_INTEGER *number = count && BN_add_word(count, 1)
                               ? BN_to_ASN1_INTEGER(count, NULL)
                               : NULL;
    ASN1_TIME *start = X509_time_adj_ex(NULL, -BACKDATE_DAYS, 0, NULL);

    must(number && start && X509_CRL_set_version(ca->crl, X509_CRL_VERSION_2)
         && X509_CRL_add1_ext_i2d(ca->crl, NID_crl_number, number, 0,
                                  X509V3_ADD_REPLACE)
                > 0
         && X509_CRL_set1_lastUpdate(ca->crl, start)
         && X509_CRL_set1_nextUpdate(ca->crl, X509_get0_notAfter(ca->cert))
         && X509_CRL_sort(ca->crl)
         && X509_CRL_sign(ca->crl, ca->key, EVP_sha256()) > 0);
    ASN1_TIME_free(start);
    ASN1_INTEGER_free(number);
    BN_free(count);
    ASN1_INTEGER_free(old);
}

static void
generate_crl(struct svrctl_ca *ca)
{
    X509V3_CTX ctx;

    ca->crl = X509_CRL_new();
    X509V3_set_ctx(&ctx, ca->cert, NULL, NULL, ca->crl, 0);

    X509_EXTENSION *key_id = X509V3_EXT_nconf_nid(
        NULL, &ctx, NID_authority_key_identifier, "keyid");
    must(
        ca->crl && key_id && X509_CRL_add_ext(ca->crl, key_id, -1)
        && X509_CRL_set_issuer_name(ca->crl, X509_get_subject_name(ca->cert)));
    X509_EXTENSION_free(key_id);
    sign_crl(ca);
}

void
svrctl_ca_generate(struct svrctl_ca *ca, const char *name, int days)
{
    ca->key = svrctl_key_generate();
    ca->cert = start_cert(ca->key, days);
    add_to_subject(ca->cert, NID_commonName, name);
    finish_cert(ca->cert, ca, "critical,CA:TRUE",
                "critical,keyCertSign,cRLSign");
    generate_crl(ca);
}

/* OpenSSL wipes the key. */
void
svrctl_ca_destroy(struct svrctl_ca *ca)
{
    EVP_PKEY_free(ca->key);
    X509_free(ca->cert);
    X509_CRL_free(ca->crl);
}

X509 *
svrctl_ca_issue(const struct svrctl_ca *ca, EVP_PKEY *key,
                const char *common_name, int days)
{
    char *authority = svr_pki_common_name(ca->cert);
    X509 *cert = start_cert(key, days);

    if (authority) {
        add_to_subject(cert, NID_organizationName, authority);
    }
    add_to_subject(cert, NID_commonName, common_name);
    finish_cert(cert, ca, "critical,CA:FALSE",
                "critical,digitalSignature,keyAgreement");
    free(authority);
    return cert;
}

bool
svrctl_ca_has_issued(const struct svrctl_ca *ca, X509 *cert)
{
    return !X509_NAME_cmp(X509_get_issuer_name(cert),
                          X509_get_subject_name(ca->cert))
           && X509_verify(cert, ca->key) > 0;
}

void
svrctl_ca_revoke(struct svrctl_ca *ca, X509 *cert)
{
    X509_REVOKED *entry = X509_REVOKED_new();
    ASN1_TIME *now = X509_time_adj_ex(NULL, 0, 0, NULL);

    must(entry && now
         && X509_REVOKED_set_serialNumber(entry, X509_get_serialNumber(cert))
         && X509_REVOKED_set_revocationDate(entry, now)
         && X509_CRL_add0_revoked(ca->crl, entry));
    ASN1_TIME_free(now);
    sign_crl(ca);
}

bool
svrctl_ca_has_revoked(const struct svrctl_ca *ca, X509 *cert)
{
    X509_REVOKED *entry;

    return X509_CRL_get0_by_cert(ca->crl, &entry, cert) == 1;
}
