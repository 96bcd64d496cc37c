/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/checksum.h"

#include "compiler.h"

/* Defines NAME, which sums 'n' octets, a multiple of WIDTH, in vectors of that
 * width.  Each lane adds the two halves of its 64 bits, so none overflows. */
#define DEFINE_VECTOR_SUM(NAME, WIDTH, ATTRIBUTES)                   \
    ATTRIBUTES static uint64_t NAME(const uint8_t *data, size_t n)   \
    {                                                                \
        typedef uint64_t vector __attribute__((vector_size(WIDTH))); \
        uint64_t lanes[(WIDTH) / sizeof(uint64_t)];                  \
        vector low = {0};                                            \
        vector high = {0};                                           \
        uint64_t sum = 0;                                            \
                                                                     \
        for (size_t i = 0; i < n; i += (WIDTH)) {                    \
            vector v;                                                \
                                                                     \
            memcpy(&v, data + i, sizeof v);                          \
            low += v & UINT32_MAX;                                   \
            high += v >> 32;                                         \
        }                                                            \
        low += high;                                                 \
        memcpy(lanes, &low, sizeof low);                             \
        for (size_t i = 0; i < sizeof lanes / sizeof *lanes; i++) {  \
            sum += lanes[i];                                         \
        }                                                            \
        return sum;                                                  \
    }

#define VECTOR_MAX 64

DEFINE_VECTOR_SUM(sum_portable, 16, )
static uint64_t (*sum_vectors)(const uint8_t *, size_t) = sum_portable;

#if defined(__x86_64__) && !defined(__CHECKER__)
DEFINE_VECTOR_SUM(sum_avx2, 32, __attribute__((target("avx2"))))
DEFINE_VECTOR_SUM(sum_avx512, 64, __attribute__((target("avx512f"))))

OVS_CONSTRUCTOR(choose_vectors)
{
    __builtin_cpu_init();
    /* CPUs with AVX-512 but not VBMI2 lower their clock for it. */
    if (__builtin_cpu_supports("avx512vbmi2")) {
        sum_vectors = sum_avx512;
    } else if (__builtin_cpu_supports("avx2")) {
        sum_vectors = sum_avx2;
    }
}
#endif

uint64_t
svr_sum(const void *data_, size_t n)
{
    const uint8_t *data = data_;
    size_t i = n - n % VECTOR_MAX;
    uint64_t sum = i ? sum_vectors(data, i) : 0;

    for (; i + 8 <= n; i += 8) {
        sum += svr_sum_words(data + i, 8);
    }
    if (n & 4) {
        sum += svr_sum_words(data + i, 4);
        i += 4;
    }
    if (n & 2) {
        uint16_t word;

        memcpy(&word, data + i, sizeof word);
        sum += word;
        i += 2;
    }
    if (n & 1) {
        uint16_t word = 0;

        memcpy(&word, data + i, 1);
        sum += word;
    }
    return sum;
}
