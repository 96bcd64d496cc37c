/* SPDX-License-Identifier: Apache-2.0 */

/* usage: crypto-alone CIPHER sign|nosign encrypt|decrypt SECONDS LENGTH...
 *
 * Prints how many packets a second the crypto library alone can do, in full
 * batches that stay in the cache, with no IVs to draw and nothing to frame.
 * The payloads have each of the lengths in turn. */

#include <config.h>

#include <stdio.h>

#include "packets.h"
#include "proto/payload.h"
#include "timeval.h"

#define N SVR_CRYPTO_BATCH
#define ROOM 2048
#define TIME_LEN 8

int
main(int argc, char *argv[])
{
    static const uint8_t secret[SVR_KEY_LEN] = {1};
    static uint8_t data[N][ROOM + CACHE_LINE_SIZE];
    enum svr_cipher cipher;
    double seconds;

    if (argc < 6 || argc > 5 + N || !svr_cipher_from_name(argv[1], &cipher)
        || !str_to_double(argv[4], &seconds)) {
        ovs_fatal(0, "bad arguments; see the top of crypto-alone.c");
    }

    const struct svr_crypto_class *class = svr_crypto_find("auto");
    struct svr_crypto *crypto = svr_crypto_create(class);
    bool sign = !strcmp(argv[2], "sign");
    enum svr_key_use use =
        !strcmp(argv[3], "encrypt") ? SVR_ENCRYPT : SVR_DECRYPT;
    struct svr_cipher_key *key =
        svr_cipher_key_create(crypto, cipher, use, secret);
    const size_t n_lengths = argc - 5;
    static struct svr_cipher_job ciphers[N][N];
    static struct svr_hmac_job hmacs[N][N];
    struct svr_hmac_key hmac_key;

    /* As many batches as lengths have each length equally often. */
    svr_hmac_key_init(crypto, &hmac_key, SVR_HMAC_SHA256_128, true, secret);
    for (size_t i = 0; i < n_lengths * N; i++) {
        const size_t len =
            MIN(strtoul(argv[5 + i % n_lengths], NULL, 10), ROOM - 64);
        const size_t wire_len = svr_payload_encrypted_len(cipher, len);

        ciphers[i / N][i % N] = (struct svr_cipher_job){
            key, data[i % N],
            svr_cipher_is_cbc(cipher) ? wire_len - SVR_CBC_IV_LEN : len,
            false};
        hmacs[i / N][i % N] = (struct svr_hmac_job){
            &hmac_key, data[i % N], UDP_HEADER_LEN + wire_len + TIME_LEN, {0}};
    }

    long long int start = time_usec();
    double elapsed = 0;
    double packets = 0;

    while (elapsed < seconds) {
        for (size_t i = 0; i < 100 * n_lengths; i++) {
            if (key) {
                class->cipher(crypto, use, ciphers[i % n_lengths], N);
            }
            if (sign) {
                class->hmac(crypto, hmacs[i % n_lengths], N);
            }
            packets += N;
        }
        elapsed = (double) (time_usec() - start) / 1e6;
    }
    printf("%.0f\n", packets / elapsed);
    svr_cipher_key_destroy(key);
    svr_crypto_destroy(crypto);
    return 0;
}
