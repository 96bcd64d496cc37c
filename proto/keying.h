/* SPDX-License-Identifier: Apache-2.0 */

/* The cryptography of peering: ECDH and ECDSA on P-256, the Peer Key, and the
 * keys that travel under it. */

#ifndef SVR_PROTO_KEYING_H
#define SVR_PROTO_KEYING_H 1

#include <openssl/types.h>

#include "openvswitch/uuid.h"
#include "proto/suite.h"

#define SVR_UUID_OCTETS 16
#define SVR_DIGEST_LEN 32
#define SVR_SHARE_LEN 65
#define SVR_ECDSA_MAX 72
#define SVR_WRAPPED_KEY_LEN (SVR_KEY_LEN + SVR_CBC_IV_LEN)

struct svr_party {
    struct uuid id;
    uint32_t salt;
};

void svr_uuid_to_octets(const struct uuid *, uint8_t[SVR_UUID_OCTETS]);
struct uuid svr_uuid_from_octets(const uint8_t[SVR_UUID_OCTETS]);

/* Keys as text.  Wipe that too. */
#define SVR_KEY_HEX_SIZE (2 * SVR_KEY_LEN + 1)
void svr_key_to_hex(const uint8_t key[SVR_KEY_LEN], char[SVR_KEY_HEX_SIZE]);
bool svr_key_from_hex(const char *, uint8_t key[SVR_KEY_LEN]);

/* For OpenSSL's PEM readers, which would otherwise prompt for one. */
int svr_no_passphrase(char *, int size, int writing, void *aux);

void svr_random(void *, size_t);
void svr_digest(const void *, size_t, uint8_t digest[SVR_DIGEST_LEN]);
void svr_mac(const uint8_t key[SVR_KEY_LEN], const void *, size_t,
             uint8_t mac[SVR_DIGEST_LEN]);

bool svr_is_p256(const EVP_PKEY *);
EVP_PKEY *svr_share_create(uint8_t point[SVR_SHARE_LEN]);
EVP_PKEY *svr_share_parse(const uint8_t *point, size_t); /* NULL if invalid. */
bool svr_ecdh(EVP_PKEY *own, EVP_PKEY *peer, uint8_t secret[SVR_KEY_LEN]);

size_t svr_ecdsa_sign(EVP_PKEY *, const void *, size_t,
                      uint8_t signature[SVR_ECDSA_MAX]);
bool svr_ecdsa_verify(EVP_PKEY *, const void *, size_t,
                      const uint8_t *signature, size_t signature_len);

void svr_derive_peer_key(const uint8_t *secret, size_t secret_len,
                         const struct svr_party *initiator,
                         const struct svr_party *responder,
                         uint8_t peer_key[SVR_KEY_LEN]);
void svr_wrap_key(const uint8_t peer_key[SVR_KEY_LEN],
                  const uint8_t key[SVR_KEY_LEN],
                  uint8_t wrapped[SVR_WRAPPED_KEY_LEN]);
void svr_unwrap_key(const uint8_t peer_key[SVR_KEY_LEN],
                    const uint8_t wrapped[SVR_WRAPPED_KEY_LEN],
                    uint8_t key[SVR_KEY_LEN]);

#endif /* proto/keying.h */
