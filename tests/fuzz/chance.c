/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/fuzz/chance.h"

/* Its successor is a provider, which takes ten times the code. */
#define OPENSSL_SUPPRESS_DEPRECATED 1

#include <openssl/rand.h>

#include "entropy.h"
#include "random.h"
#include "tests/fuzz/fuzz.h"
#include "uuid.h"

static uint64_t states[ACTOR_HARNESS + 1];
static uint64_t *state = &states[ACTOR_HARNESS];
static uint64_t dice_state;

static uint64_t
draw(uint64_t *counter)
{
    const uint64_t odd = UINT64_C(0x9e3779b97f4a7c15);
    uint64_t x = *counter += odd;

    x = (x ^ x >> 32) * odd;
    x = (x ^ x >> 29) * odd;
    return x ^ x >> 32;
}

static void
fill(void *out, size_t n)
{
    uint8_t *p = out;
    uint64_t x;

    for (; n >= sizeof x; n -= sizeof x, p += sizeof x) {
        x = draw(state);
        memcpy(p, &x, sizeof x);
    }
    x = draw(state);
    memcpy(p, &x, n);
}

static int
fill_for_openssl(unsigned char *out, int n)
{
    fill(out, n);
    return 1;
}

void
chance_init(void)
{
    static const RAND_METHOD method = {.bytes = fill_for_openssl,
                                       .pseudorand = fill_for_openssl};

    CHECK(RAND_set_rand_method(&method));
    chance_restart(0);
}

void
chance_restart(uint32_t seed)
{
    uint64_t source = seed;

    for (size_t i = 0; i < ARRAY_SIZE(states); i++) {
        states[i] = draw(&source);
    }
}

void
chance_set_actor(size_t actor)
{
    state = &states[actor];
}

WRAP(random_uint32);
uint32_t
wrap_random_uint32(void)
{
    return draw(state);
}

WRAP(random_uint64);
uint64_t
wrap_random_uint64(void)
{
    return draw(state);
}

WRAP(get_entropy_or_die);
void
wrap_get_entropy_or_die(void *out, size_t n)
{
    fill(out, n);
}

WRAP(uuid_generate);
void
wrap_uuid_generate(struct uuid *uuid)
{
    fill(uuid, sizeof *uuid);
    uuid_set_bits_v4(uuid);
}

WRAP(uuid_random);
struct uuid
wrap_uuid_random(void)
{
    struct uuid uuid;

    wrap_uuid_generate(&uuid);
    return uuid;
}

void
dice_seed(uint32_t seed)
{
    dice_state = seed;
}

uint32_t
dice(uint32_t n)
{
    return draw(&dice_state) % n;
}

uint32_t
dice_number(void)
{
    switch (dice(4)) {
    case 0:
        return dice(16);
    case 1:
        return (UINT64_C(1) << dice(33)) - dice(3) + 1;
    case 2:
        return -dice(1U << dice(12));
    default:
        return draw(&dice_state) >> (32 + dice(32));
    }
}
