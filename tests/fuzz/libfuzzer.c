/* SPDX-License-Identifier: Apache-2.0 */

/* Gives libFuzzer the target that $SVR_FUZZ_TARGET names. */

#include <config.h>

#include <stdlib.h>

#include "compiler.h"
#include "tests/fuzz/chance.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/mutate.h"

size_t LLVMFuzzerMutate(uint8_t *, size_t size, size_t max);
int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *, size_t);
size_t LLVMFuzzerCustomMutator(uint8_t *, size_t size, size_t max,
                               unsigned int seed);
size_t LLVMFuzzerCustomCrossOver(const uint8_t *, size_t, const uint8_t *other,
                                 size_t other_size, uint8_t *out, size_t max,
                                 unsigned int seed);

static const struct fuzz_target *target;

size_t
mutate_octets(uint8_t *data, size_t size, size_t max)
{
    return LLVMFuzzerMutate(data, size, max);
}

int
LLVMFuzzerInitialize(int *argc OVS_UNUSED, char ***argv OVS_UNUSED)
{
    target = fuzz_init(getenv("SVR_FUZZ_TARGET"));
    return 0;
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    target->run(data, size);
    return 0;
}

size_t
LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max,
                        unsigned int seed)
{
    dice_seed(seed);
    return target->mutate(data, size, max);
}

/* It is asked for as often as a mutation, and 0 asks for one instead. */
size_t
LLVMFuzzerCustomCrossOver(const uint8_t *data, size_t size,
                          const uint8_t *other, size_t other_size,
                          uint8_t *out, size_t max, unsigned int seed)
{
    dice_seed(seed);
    if (!target->splice || size > max || dice(6)) {
        return 0;
    }
    memcpy(out, data, size);
    return target->splice(out, size, max, other, other_size);
}
