/* SPDX-License-Identifier: Apache-2.0 */

/* All that is random in a run, as a function of its seed. */

#ifndef SVR_SIM_CHANCE_H
#define SVR_SIM_CHANCE_H 1

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Streams are apart, so that a change to the routers alters no plan. */
enum stream {
    FOR_PLAN,
    FOR_HOSTS,
    FOR_UNDERLAY,
    FOR_ROUTERS, /* OpenSSL, UUIDs, hash bases and OVS's own generator. */
    N_STREAMS
};

void chance_seed(uint64_t seed);
uint64_t draw(enum stream);
int draw_between(enum stream, int min, int max);
bool draw_percent(enum stream, int percent);

uint64_t mix(uint64_t);
uint64_t mix_octets(uint64_t basis, const void *, size_t);

#endif /* tests/sim/chance.h */
