/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "proto/pem.h"

#include <openssl/err.h>
#include <openssl/pem.h>

#include "openvswitch/ofpbuf.h"
#include "proto/crypto.h"

#define BEGIN "-----BEGIN SVR PAYLOAD KEY-----\n"
#define END "\n-----END SVR PAYLOAD KEY-----\n"

bool
svr_pem_key_parse(const void *text, size_t len, struct svr_payload_key *key)
{
    BIO *bio = BIO_new_mem_buf(text, (int) len);
    uint8_t *octets = NULL;
    char *headers = NULL;
    char *label = NULL;
    long n = 0;

    /* With PEM_FLAG_SECURE, OpenSSL wipes its own copies. */
    bool ok =
        bio
        && PEM_read_bio_ex(bio, &label, &headers, &octets, &n, PEM_FLAG_SECURE)
        && !headers[0] && (n == 16 || n == SVR_KEY_LEN);

    memset(key, 0, sizeof *key);
    if (ok) {
        key->len = n;
        memcpy(key->octets, octets, n);
    }
    OPENSSL_secure_clear_free(octets, n);
    OPENSSL_secure_free(headers);
    OPENSSL_secure_free(label);
    BIO_free(bio);
    ERR_clear_error();
    return ok;
}

void
svr_pem_key_put(const struct svr_payload_key *key, struct ofpbuf *b)
{
    uint8_t base64[4 * DIV_ROUND_UP(SVR_KEY_LEN, 3) + 1];
    int n = EVP_EncodeBlock(base64, key->octets, (int) key->len);

    ofpbuf_put(b, BEGIN, strlen(BEGIN));
    ofpbuf_put(b, base64, n);
    ofpbuf_put(b, END, strlen(END));
    svr_wipe(base64, sizeof base64);
}
