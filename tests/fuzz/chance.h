/* SPDX-License-Identifier: Apache-2.0 */

/* Stands in for every source of random numbers, OpenSSL's too.  A router then
 * has the same keys, ports and UUIDs in each run, so a recording that names
 * them stays valid, and a failure can be repeated. */

#ifndef SVR_FUZZ_CHANCE_H
#define SVR_FUZZ_CHANCE_H 1

#include <stddef.h>
#include <stdint.h>

/* Each actor draws from a sequence of its own.  The nodes of network.h come
 * first, by their index. */
#define ACTOR_HARNESS 4

void chance_init(void);
void chance_restart(uint32_t seed);
void chance_set_actor(size_t);

/* For the mutators, apart from all of those. */
void dice_seed(uint32_t);
uint32_t dice(uint32_t n);  /* Less than 'n', which is not 0. */
uint32_t dice_number(void); /* Often one at which code tends to go wrong. */

#endif /* tests/fuzz/chance.h */
