/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "proto/suite.h"

#include <string.h>

static const char *const cipher_names[SVR_N_CIPHERS] = {
    [SVR_CIPHER_NONE] = "none",
    [SVR_CIPHER_AES_128_CBC] = "aes-128-cbc",
    [SVR_CIPHER_AES_256_CBC] = "aes-256-cbc",
    [SVR_CIPHER_AES_128_GCM] = "aes-128-gcm",
    [SVR_CIPHER_AES_256_GCM] = "aes-256-gcm",
};

static const char *const hmac_names[SVR_N_HMACS] = {
    [SVR_HMAC_SHA1] = "sha1",
    [SVR_HMAC_SHA256] = "sha256",
    [SVR_HMAC_SHA256_128] = "sha256-128",
};

static const char *const scope_names[SVR_N_SCOPES] = {
    [SVR_SCOPE_NONE] = "none",
    [SVR_SCOPE_METADATA] = "metadata",
    [SVR_SCOPE_ALL] = "all",
};

static bool
find_name(const char *const names[], unsigned int n, const char *name,
          unsigned int *index)
{
    for (unsigned int i = 0; i < n; i++) {
        if (!strcmp(names[i], name)) {
            *index = i;
            return true;
        }
    }
    return false;
}

const char *
svr_cipher_name(enum svr_cipher cipher)
{
    return cipher_names[cipher];
}

const char *
svr_hmac_name(enum svr_hmac hmac)
{
    return hmac_names[hmac];
}

const char *
svr_scope_name(enum svr_scope scope)
{
    return scope_names[scope];
}

bool
svr_cipher_from_name(const char *name, enum svr_cipher *cipher)
{
    return find_name(cipher_names, SVR_N_CIPHERS, name, cipher);
}

bool
svr_hmac_from_name(const char *name, enum svr_hmac *hmac)
{
    return find_name(hmac_names, SVR_N_HMACS, name, hmac);
}

bool
svr_scope_from_name(const char *name, enum svr_scope *scope)
{
    return find_name(scope_names, SVR_N_SCOPES, name, scope);
}

/* Stores in 'out' what a session under 'policy' gets toward a peer with
 * 'suite'.  Returns NULL, or the reason why the two must not be combined. */
const char *
svr_protection_resolve(const struct svr_suite *suite,
                       const struct svr_protection *policy,
                       struct svr_protection *out)
{
    out->cipher = policy->cipher;
    out->scope = policy->scope ? policy->scope : suite->scope;
    out->adaptive = policy->adaptive;

    if (policy->adaptive && !policy->cipher) {
        return "adaptive encryption needs a cipher for the sessions that it "
               "does not recognise; set cipher=aes-256-gcm";
    }
    if (policy->scope && !suite->scope) {
        return "the policy asks for signatures, but the peer has hmac=none; "
               "set the peer's hmac to all or metadata";
    }
    if (out->cipher && !suite->metadata_cipher) {
        return "clear metadata would expose the payload key; "
               "set the peer's metadata_cipher to aes-256-cbc";
    }
    if (svr_cipher_is_cbc(out->cipher) && out->scope != SVR_SCOPE_ALL) {
        return "CBC detects no tampering unless every packet is signed; "
               "set hmac=all or use a GCM cipher";
    }
    if (svr_cipher_is_gcm(out->cipher)
        && svr_dialects[suite->dialect].keying != SVR_KEYING_EACH_SENDER) {
        return "the peer's dialect has no GCM, and nothing in it keeps two "
               "routers from using one nonce under one key; use a CBC cipher";
    }
    return NULL;
}
