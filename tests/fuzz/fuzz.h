/* SPDX-License-Identifier: Apache-2.0 */

/* The fuzz targets, for either driver: libfuzzer.c or replay.c.
 *
 * Most inputs are scripts (script.h) of what one router receives.  recorder.h
 * makes them from real routers' traffic, with its protection removed, and
 * player.h protects each packet again as it delivers it.  Each input gets a
 * new router, whose random numbers are always the same (chance.h). */

#ifndef SVR_FUZZ_FUZZ_H
#define SVR_FUZZ_FUZZ_H 1

#include <stddef.h>
#include <stdint.h>

#include "tests/unit/harness.h"

#define FUZZ_INPUT_MAX 32768

typedef void seed_cb(const void *, size_t);

struct fuzz_target {
    const char *name;
    void (*make_seeds)(seed_cb *);
    void (*run)(const uint8_t *, size_t);

    /* Both work in place on up to 'max' octets, and return the new size.
     * Without 'splice', inputs are not mixed. */
    size_t (*mutate)(uint8_t *, size_t size, size_t max);
    size_t (*splice)(uint8_t *, size_t size, size_t max, const uint8_t *other,
                     size_t other_size);

    size_t n_short_runs; /* About two seconds' worth. */
};

extern const struct fuzz_target fuzz_bfd;
extern const struct fuzz_target fuzz_channel;
extern const struct fuzz_target fuzz_config;
extern const struct fuzz_target fuzz_engine;
extern const struct fuzz_target fuzz_membership;
extern const struct fuzz_target fuzz_metadata;
extern const struct fuzz_target fuzz_reassembly;

/* Prepares the process.  Exits unless there is a target with that name. */
const struct fuzz_target *fuzz_init(const char *name);

/* Has the linker send other files' calls of NAME to wrap_NAME(), which can
 * call real_NAME().  automake.mk must list NAME. */
#define WRAP(NAME)                                         \
    __typeof__(NAME) real_##NAME __asm__("__real_" #NAME); \
    __typeof__(NAME) wrap_##NAME __asm__("__wrap_" #NAME)

#endif /* tests/fuzz/fuzz.h */
