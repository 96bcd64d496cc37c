/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/sim/chance.h"

/* Only RAND_METHOD replaces the generator without a provider of our own. */
#define OPENSSL_SUPPRESS_DEPRECATED 1
#include <openssl/rand.h>

#include "entropy.h"
#include "random.h"
#include "tests/sim/wrap.h"
#include "tests/unit/harness.h"
#include "uuid.h"

#define GOLDEN_RATIO UINT64_C(0x9e3779b97f4a7c15)

static uint64_t states[N_STREAMS];

/* A bijection in which each bit of the input changes half of the output. */
uint64_t
mix(uint64_t x)
{
    x = (x ^ x >> 32) * GOLDEN_RATIO;
    x = (x ^ x >> 29) * GOLDEN_RATIO;
    return x ^ x >> 32;
}

uint64_t
mix_octets(uint64_t basis, const void *data, size_t len)
{
    const uint8_t *octets = data;
    uint64_t hash = basis + len;
    uint64_t word;

    for (; len >= sizeof word; octets += sizeof word, len -= sizeof word) {
        memcpy(&word, octets, sizeof word);
        hash = (hash ^ hash >> 29 ^ word) * GOLDEN_RATIO;
    }
    word = 0;
    nullable_memcpy(&word, octets, len);
    return mix(mix(hash) ^ word);
}

uint64_t
draw(enum stream stream)
{
    return mix(states[stream] += GOLDEN_RATIO);
}

int
draw_between(enum stream stream, int min, int max)
{
    return min + (int) (draw(stream) % (max - min + 1));
}

bool
draw_percent(enum stream stream, int percent)
{
    return draw_between(stream, 0, 99) < percent;
}

static void
draw_octets(void *out, size_t n)
{
    for (size_t i = 0; i < n; i += sizeof(uint64_t)) {
        const uint64_t word = draw(FOR_ROUTERS);

        memcpy((uint8_t *) out + i, &word, MIN(sizeof word, n - i));
    }
}

static int
draw_for_openssl(unsigned char *out, int n)
{
    draw_octets(out, n);
    return 1;
}

DECLARE_WRAPPER(get_entropy_or_die);
void
WRAPPER(get_entropy_or_die)(void *out, size_t n)
{
    draw_octets(out, n);
}

DECLARE_WRAPPER(uuid_generate);
void
WRAPPER(uuid_generate)(struct uuid *uuid)
{
    draw_octets(uuid, sizeof *uuid);
    uuid_set_bits_v4(uuid);
}

void
chance_seed(uint64_t seed)
{
    static const RAND_METHOD method = {.bytes = draw_for_openssl};

    for (size_t i = 0; i < N_STREAMS; i++) {
        states[i] = mix(mix(seed + 1) + i);
    }
    CHECK(RAND_set_rand_method(&method));
    random_set_seed((uint32_t) draw(FOR_ROUTERS) | 1);
}
