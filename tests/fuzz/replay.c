/* SPDX-License-Identifier: Apache-2.0 */

/* Runs a target without libFuzzer, so with any compiler:
 *
 *     replay TARGET               Its seeds, and the same mutations each time
 *     replay TARGET --seeds DIR   Writes its seeds there
 *     replay TARGET FILE...       Those inputs */

#include <config.h>

#include <errno.h>
#include <fcntl.h>
#include <sanitizer/common_interface_defs.h>
#include <stdio.h>
#include <unistd.h>

#include "tests/fuzz/chance.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/mutate.h"

#define SEEDS_MAX 1024
#define GENERATIONS 6 /* Of mutants from one seed. */

static struct {
    uint8_t *data;
    size_t size;
} seeds[SEEDS_MAX];
static size_t n_seeds;

static uint8_t input[FUZZ_INPUT_MAX];
static size_t input_size;
static char *failure_path;

size_t
mutate_octets(uint8_t *data, size_t size, size_t max)
{
    const size_t at = dice(size + 1);
    const size_t n = 1 + dice(1U << dice(6));
    const uint32_t number = dice_number();

    switch (at == size ? 0 : dice(8)) {
    case 0:
        if (size + n > max) {
            return size;
        }
        memmove(&data[at + n], &data[at], size - at);
        memset(&data[at], (uint8_t) number, n);
        return size + n;
    case 1:
        size -= MIN(n, size - at);
        memmove(&data[at], &data[at + n], size - at);
        return size;
    case 2:
        memmove(&data[at], &data[dice(size - MIN(n, size - at) + 1)],
                MIN(n, size - at));
        return size;
    case 3:
    case 4:
        data[at] ^= 1U << dice(8);
        return size;
    default:
        data[at] = number;
        data[at - !!at] = dice(2) ? data[at - !!at] : number >> 8;
        return size;
    }
}

static void
keep_seed(const void *data, size_t size)
{
    CHECK(n_seeds < SEEDS_MAX && size <= FUZZ_INPUT_MAX);
    seeds[n_seeds].data = xmemdup(data, size);
    seeds[n_seeds++].size = size;
}

static bool
write_file(const char *path, const void *data, size_t size)
{
    const int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0666);
    const bool ok = fd >= 0 && write(fd, data, size) == size;

    return !close(fd) && ok;
}

static void
save_input(void)
{
    write_file(failure_path, input, input_size);
}

static void
run_input(const struct fuzz_target *target)
{
    uint8_t *exact = xmemdup(input, input_size);

    target->run(exact, input_size);
    free(exact);
}

static void
run_mutants(const struct fuzz_target *target)
{
    failure_path = xasprintf("crash-%s", target->name);
    __sanitizer_set_death_callback(save_input);
    for (size_t i = 0; i < n_seeds + target->n_short_runs; i++) {
        const size_t seed = i < n_seeds ? i : dice(n_seeds);

        if (i < n_seeds || !(i % GENERATIONS)) {
            input_size = seeds[seed].size;
            memcpy(input, seeds[seed].data, input_size);
        } else if (target->splice && !dice(8)) {
            input_size = target->splice(input, input_size, sizeof input,
                                        seeds[seed].data, seeds[seed].size);
        }
        if (i >= n_seeds) {
            input_size = target->mutate(input, input_size, sizeof input);
        }
        run_input(target);
    }
    printf("%s: %" PRIuSIZE " seeds and %" PRIuSIZE " mutants passed\n",
           target->name, n_seeds, target->n_short_runs);
}

static void
write_seeds(const char *dir)
{
    for (size_t i = 0; i < n_seeds; i++) {
        char *path = xasprintf("%s/seed-%" PRIuSIZE, dir, i);

        if (!write_file(path, seeds[i].data, seeds[i].size)) {
            ovs_fatal(errno, "%s: cannot write", path);
        }
        free(path);
    }
}

static void
run_file(const struct fuzz_target *target, const char *path)
{
    FILE *file = fopen(path, "re");

    if (!file) {
        ovs_fatal(errno, "%s: cannot read", path);
    }
    input_size = fread(input, 1, sizeof input, file);
    fclose(file);
    run_input(target);
}

int
main(int argc, char *argv[])
{
    const struct fuzz_target *target = fuzz_init(argv[argc > 1]);

    if (argc == 2) {
        target->make_seeds(keep_seed);
        run_mutants(target);
    } else if (argc == 4 && !strcmp(argv[2], "--seeds")) {
        target->make_seeds(keep_seed);
        write_seeds(argv[3]);
    } else {
        for (int i = 2; i < argc; i++) {
            run_file(target, argv[i]);
        }
    }
    return EXIT_SUCCESS;
}
