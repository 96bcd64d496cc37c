/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "proto/keying.h"

#include <openssl/core_names.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <openssl/kdf.h>
#include <openssl/rand.h>

#include "byte-order.h"
#include "openvswitch/ofpbuf.h"
#include "util.h"

#define CURVE "prime256v1"

/* For what no input can make fail. */
static void
must(bool ok)
{
    if (!ok) {
        ovs_abort(0, "OpenSSL failed (%s)",
                  ERR_error_string(ERR_get_error(), NULL));
    }
}

void
svr_uuid_to_octets(const struct uuid *uuid, uint8_t out[SVR_UUID_OCTETS])
{
    for (size_t i = 0; i < ARRAY_SIZE(uuid->parts); i++) {
        ovs_be32 part = htonl(uuid->parts[i]);

        memcpy(&out[i * sizeof part], &part, sizeof part);
    }
}

struct uuid
svr_uuid_from_octets(const uint8_t octets[SVR_UUID_OCTETS])
{
    struct uuid uuid;

    for (size_t i = 0; i < ARRAY_SIZE(uuid.parts); i++) {
        ovs_be32 part;

        memcpy(&part, &octets[i * sizeof part], sizeof part);
        uuid.parts[i] = ntohl(part);
    }
    return uuid;
}

void
svr_key_to_hex(const uint8_t key[SVR_KEY_LEN], char hex[SVR_KEY_HEX_SIZE])
{
    for (size_t i = 0; i < SVR_KEY_LEN; i++) {
        snprintf(&hex[2 * i], 3, "%02x", key[i]);
    }
}

bool
svr_key_from_hex(const char *hex, uint8_t key[SVR_KEY_LEN])
{
    size_t n = 0;
    bool ok = OPENSSL_hexstr2buf_ex(key, SVR_KEY_LEN, &n, hex, '\0');

    /* An SSL connection would take an error left here for its own. */
    ERR_clear_error();
    return ok && n == SVR_KEY_LEN;
}

int
svr_no_passphrase(char *buffer OVS_UNUSED, int size OVS_UNUSED,
                  int writing OVS_UNUSED, void *aux OVS_UNUSED)
{
    return -1;
}

void
svr_random(void *out, size_t n)
{
    must(RAND_bytes(out, n) == 1);
}

void
svr_digest(const void *data, size_t len, uint8_t digest[SVR_DIGEST_LEN])
{
    must(EVP_Digest(data, len, digest, NULL, EVP_sha256(), NULL));
}

void
svr_mac(const uint8_t key[SVR_KEY_LEN], const void *data, size_t len,
        uint8_t mac[SVR_DIGEST_LEN])
{
    must(HMAC(EVP_sha256(), key, SVR_KEY_LEN, data, len, mac, NULL) != NULL);
}

bool
svr_is_p256(const EVP_PKEY *key)
{
    char name[32];

    return key && EVP_PKEY_is_a(key, "EC")
           && EVP_PKEY_get_group_name(key, name, sizeof name, NULL)
           && !strcmp(name, CURVE);
}

EVP_PKEY *
svr_share_create(uint8_t point[SVR_SHARE_LEN])
{
    EVP_PKEY *key = EVP_PKEY_Q_keygen(NULL, NULL, "EC", CURVE);
    size_t len = 0;

    must(key
         && EVP_PKEY_get_octet_string_param(key, OSSL_PKEY_PARAM_PUB_KEY,
                                            point, SVR_SHARE_LEN, &len)
         && len == SVR_SHARE_LEN);
    return key;
}

EVP_PKEY *
svr_share_parse(const uint8_t *point, size_t len)
{
    char curve[] = CURVE;
    OSSL_PARAM params[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_PKEY_PARAM_GROUP_NAME, curve, 0),
        OSSL_PARAM_construct_octet_string(OSSL_PKEY_PARAM_PUB_KEY,
                                          CONST_CAST(uint8_t *, point), len),
        OSSL_PARAM_construct_end(),
    };
    EVP_PKEY_CTX *ctx = EVP_PKEY_CTX_new_from_name(NULL, "EC", NULL);
    EVP_PKEY *key = NULL;

    must(ctx && EVP_PKEY_fromdata_init(ctx) == 1);
    if (len == SVR_SHARE_LEN) {
        EVP_PKEY_fromdata(ctx, &key, EVP_PKEY_PUBLIC_KEY, params);
    }
    EVP_PKEY_CTX_free(ctx);
    ERR_clear_error();
    return key;
}

/* Fails unless 'peer' is a point of the curve. */
bool
svr_ecdh(EVP_PKEY *own, EVP_PKEY *peer, uint8_t secret[SVR_KEY_LEN])
{
    EVP_PKEY_CTX *ctx = EVP_PKEY_CTX_new(own, NULL);
    size_t len = SVR_KEY_LEN;
    bool ok = ctx && peer && EVP_PKEY_derive_init(ctx) == 1
              && EVP_PKEY_derive_set_peer(ctx, peer) == 1
              && EVP_PKEY_derive(ctx, secret, &len) == 1 && len == SVR_KEY_LEN;

    EVP_PKEY_CTX_free(ctx);
    ERR_clear_error();
    return ok;
}

size_t
svr_ecdsa_sign(EVP_PKEY *key, const void *data, size_t len,
               uint8_t signature[SVR_ECDSA_MAX])
{
    EVP_MD_CTX *ctx = EVP_MD_CTX_new();
    size_t n = SVR_ECDSA_MAX;

    must(ctx && EVP_DigestSignInit(ctx, NULL, EVP_sha256(), NULL, key) == 1
         && EVP_DigestSign(ctx, signature, &n, data, len) == 1);
    EVP_MD_CTX_free(ctx);
    return n;
}

bool
svr_ecdsa_verify(EVP_PKEY *key, const void *data, size_t len,
                 const uint8_t *signature, size_t signature_len)
{
    EVP_MD_CTX *ctx = EVP_MD_CTX_new();
    bool ok =
        ctx && signature_len
        && EVP_DigestVerifyInit(ctx, NULL, EVP_sha256(), NULL, key) == 1
        && EVP_DigestVerify(ctx, signature, signature_len, data, len) == 1;

    EVP_MD_CTX_free(ctx);
    ERR_clear_error();
    return ok;
}

void
svr_derive_peer_key(const uint8_t *secret, size_t secret_len,
                    const struct svr_party *initiator,
                    const struct svr_party *responder,
                    uint8_t peer_key[SVR_KEY_LEN])
{
    const ovs_be32 salts[] = {htonl(initiator->salt), htonl(responder->salt)};
    uint8_t stub[4 + 2 * SVR_UUID_OCTETS + sizeof salts];
    char digest[] = "SHA256";
    struct ofpbuf info;

    ofpbuf_use_stack(&info, stub, sizeof stub);
    ofpbuf_put(&info, "ECDH", 4);
    svr_uuid_to_octets(&initiator->id,
                       ofpbuf_put_uninit(&info, SVR_UUID_OCTETS));
    svr_uuid_to_octets(&responder->id,
                       ofpbuf_put_uninit(&info, SVR_UUID_OCTETS));
    ofpbuf_put(&info, salts, sizeof salts);

    const OSSL_PARAM params[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_KDF_PARAM_DIGEST, digest, 0),
        OSSL_PARAM_construct_octet_string(
            OSSL_KDF_PARAM_KEY, CONST_CAST(uint8_t *, secret), secret_len),
        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_INFO, info.data,
                                          info.size),
        OSSL_PARAM_construct_end(),
    };
    EVP_KDF *kdf = EVP_KDF_fetch(NULL, "SSKDF", NULL);
    EVP_KDF_CTX *ctx = EVP_KDF_CTX_new(kdf);

    must(ctx && EVP_KDF_derive(ctx, peer_key, SVR_KEY_LEN, params) == 1);
    EVP_KDF_CTX_free(ctx);
    EVP_KDF_free(kdf);
}

static void
cipher_key(const uint8_t peer_key[SVR_KEY_LEN], const uint8_t *iv,
           const uint8_t *in, uint8_t *out, bool encrypt)
{
    EVP_CIPHER_CTX *ctx = EVP_CIPHER_CTX_new();
    int len = 0;

    must(ctx
         && EVP_CipherInit_ex(ctx, EVP_aes_256_cbc(), NULL, peer_key, iv,
                              encrypt)
         && EVP_CIPHER_CTX_set_padding(ctx, 0)
         && EVP_CipherUpdate(ctx, out, &len, in, SVR_KEY_LEN)
         && len == SVR_KEY_LEN);
    EVP_CIPHER_CTX_free(ctx);
}

void
svr_wrap_key(const uint8_t peer_key[SVR_KEY_LEN],
             const uint8_t key[SVR_KEY_LEN],
             uint8_t wrapped[SVR_WRAPPED_KEY_LEN])
{
    svr_random(wrapped + SVR_KEY_LEN, SVR_CBC_IV_LEN);
    cipher_key(peer_key, wrapped + SVR_KEY_LEN, key, wrapped, true);
}

void
svr_unwrap_key(const uint8_t peer_key[SVR_KEY_LEN],
               const uint8_t wrapped[SVR_WRAPPED_KEY_LEN],
               uint8_t key[SVR_KEY_LEN])
{
    cipher_key(peer_key, wrapped + SVR_KEY_LEN, wrapped, key, false);
}
