/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/sim/secrets.h"

#include "bitmap.h"
#include "proto/crypto.h"
#include "proto/keying.h"
#include "tests/sim/chance.h"
#include "tests/sim/outcome.h"
#include "tests/sim/wrap.h"
#include "tests/unit/harness.h"

/* A secret payload's words are those that this maps below 2**12.  Another word
 * is one by chance once in 2**52. */
#define SCRAMBLER UINT64_C(0xd1342543de82ef95)
#define PAYLOAD_WORDS 4096

#define FILTER_BITS 16

static uint64_t unscrambler;

static struct secret {
    uint64_t word;
    const char *what;
} secrets[8192];
static size_t n_secrets;
static unsigned long filter[BITMAP_N_LONGS(1 << FILTER_BITS)];

static size_t
filter_bit(uint64_t word)
{
    return word * SCRAMBLER >> (64 - FILTER_BITS);
}

static void
add_secret(const void *data, size_t len, const char *what)
{
    uint64_t word;

    for (size_t i = 0; i + sizeof word <= len; i += sizeof word) {
        memcpy(&word, (const uint8_t *) data + i, sizeof word);
        CHECK(n_secrets < ARRAY_SIZE(secrets));
        secrets[n_secrets++] = (struct secret){word, what};
        bitmap_set1(filter, filter_bit(word));
    }
}

DECLARE_WRAPPER(svr_random_key);
void
WRAPPER(svr_random_key)(uint8_t key[SVR_KEY_LEN])
{
    REAL(svr_random_key)(key);
    add_secret(key, SVR_KEY_LEN, "a payload, metadata or HMAC key");
}

DECLARE_WRAPPER(svr_derive_peer_key);
void
WRAPPER(svr_derive_peer_key)(const uint8_t *secret, size_t secret_len,
                             const struct svr_party *initiator,
                             const struct svr_party *responder,
                             uint8_t peer_key[SVR_KEY_LEN])
{
    REAL(svr_derive_peer_key)
    (secret, secret_len, initiator, responder, peer_key);
    add_secret(peer_key, SVR_KEY_LEN, "a Peer Key");
}

/* Ciphertext would often have one IPv4 address by chance, so those count in
 * pairs, as in a header or a context. */
static void
add_addresses(const struct in6_addr *src, const struct in6_addr *dst)
{
    if (svr_addr_is_ipv4(src)) {
        const ovs_be32 pair[2] = {in6_addr_get_mapped_ipv4(src),
                                  in6_addr_get_mapped_ipv4(dst)};

        add_secret(pair, sizeof pair, "LAN addresses");
    } else {
        add_secret(src, sizeof *src, "a LAN address");
    }
}

static bool
hides_metadata(void)
{
    for (size_t i = 0; i < N_ROUTERS; i++) {
        if (!plan.suites[i].metadata_cipher) {
            return false;
        }
    }
    return true;
}

void
secrets_init(void)
{
    /* The end of its TLV's header makes a word of it. */
    static const char tenant[] = "\x07\x00\x05" TENANT;

    /* Newton's method doubles the right bits of the inverse each time. */
    unscrambler = SCRAMBLER;
    while (unscrambler * SCRAMBLER != 1) {
        unscrambler *= 2 - unscrambler * SCRAMBLER;
    }
    if (hides_metadata()) {
        add_secret(tenant, sizeof tenant, "the tenant");
        add_secret(SERVICE_PREFIX, strlen(SERVICE_PREFIX), "a service");
        for (size_t i = 0; i < plan.n_flows; i++) {
            const struct svr_tuple *t = &plan.flows[i].tuple;

            add_addresses(&t->src, &t->dst);
            add_addresses(&t->dst, &t->src);
        }
    }
}

void
secrets_fill(uint8_t *payload, size_t len, bool is_secret)
{
    for (size_t i = 0; i < len; i += sizeof(uint64_t)) {
        const uint64_t n = draw(FOR_HOSTS);
        const uint64_t word =
            is_secret ? (1 + n % (PAYLOAD_WORDS - 1)) * unscrambler : n;

        memcpy(payload + i, &word, MIN(sizeof word, len - i));
    }
}

static const char *
recognise(uint64_t word)
{
    if (word * SCRAMBLER - 1 < PAYLOAD_WORDS - 1) {
        return "a protected payload";
    }
    if (bitmap_is_set(filter, filter_bit(word))) {
        for (size_t i = 0; i < n_secrets; i++) {
            if (secrets[i].word == word) {
                return secrets[i].what;
            }
        }
    }
    return NULL;
}

/* This sees every octet of a run, so the sanitizers are spared it. */
__attribute__((no_sanitize("address", "undefined"))) static size_t
skip_harmless(const uint8_t *data, size_t i, size_t len)
{
    for (uint64_t word; i + sizeof word <= len; i++) {
        memcpy(&word, data + i, sizeof word);
        word *= SCRAMBLER;

        const size_t bit = word >> (64 - FILTER_BITS);

        if (word - 1 < PAYLOAD_WORDS - 1
            || filter[bit / BITMAP_ULONG_BITS] >> bit % BITMAP_ULONG_BITS
                   & 1) {
            return i;
        }
    }
    return len;
}

void
secrets_check(const struct node *sender, const uint8_t *data, size_t len)
{
    for (size_t i = 0; (i = skip_harmless(data, i, len)) < len; i++) {
        uint64_t word;

        memcpy(&word, data + i, sizeof word);

        const char *what = recognise(word);
        if (what) {
            violated(VERDICT_SECRECY,
                     "%s sends %s in clear, at octet %" PRIuSIZE
                     " of %" PRIuSIZE,
                     sender->name, what, i, len);
        }
    }
}
