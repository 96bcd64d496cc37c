/* SPDX-License-Identifier: Apache-2.0 */

/* Vectors are summed in 64-bit lanes, each of which adds the two halves of
 * what it loads, so that none can overflow. */

#include <config.h>
#include "dpif-svr/checksum.h"

#include <stdbool.h>

#include "compiler.h"

static uint64_t
sum_portable(const uint8_t *data, size_t n)
{
    typedef uint64_t vector __attribute__((vector_size(16)));
    uint64_t lanes[2] = {0, 0};
    vector low = {0};
    vector high = {0};
    size_t i = 0;

    for (; i + sizeof low <= n; i += sizeof low) {
        vector v;

        memcpy(&v, data + i, sizeof v);
        low += v & UINT32_MAX;
        high += v >> 32;
    }
    low += high;
    memcpy(lanes, &low, sizeof low);

    uint64_t sum = lanes[0] + lanes[1];
    for (; i + 2 <= n; i += 2) {
        uint16_t word;

        memcpy(&word, data + i, sizeof word);
        sum += word;
    }
    if (i < n) {
        uint16_t word = 0;

        memcpy(&word, data + i, 1);
        sum += word;
    }
    return sum;
}

#if defined(__x86_64__) && !defined(__CHECKER__)
#include <immintrin.h>

#define WIDTH 64
#define AVX512 __attribute__((target("avx512bw")))

static bool use_avx512;

OVS_CONSTRUCTOR(check_cpu)
{
    /* CPUs with AVX-512 but not VBMI2 lower their clock for it. */
    __builtin_cpu_init();
    use_avx512 = __builtin_cpu_supports("avx512vbmi2");
}

AVX512 static inline __m512i
add_halves(__m512i sum, __m512i v)
{
    const __m512i low = _mm512_and_si512(v, _mm512_set1_epi64(UINT32_MAX));

    return _mm512_add_epi64(sum,
                            _mm512_add_epi64(low, _mm512_srli_epi64(v, 32)));
}

/* Loads whole cache lines, masking off what is not ours at either end.  'data'
 * is even, and 'n' is at least WIDTH. */
AVX512 static uint64_t
sum_avx512(const uint8_t *data, size_t n)
{
    const size_t skip = (uintptr_t) data % WIDTH;
    const uint8_t *line = data - skip;
    const uint8_t *end = data + n;
    __m512i sum =
        add_halves(_mm512_setzero_si512(),
                   _mm512_maskz_loadu_epi8(UINT64_MAX << skip, line));

    for (line += WIDTH; end - line >= WIDTH; line += WIDTH) {
        sum = add_halves(sum, _mm512_load_si512(line));
    }
    sum = add_halves(
        sum, _mm512_maskz_loadu_epi8((UINT64_C(1) << (end - line)) - 1, line));
    return _mm512_reduce_add_epi64(sum);
}
#endif

uint64_t
svr_sum(const void *data, size_t n)
{
#ifdef AVX512
    if (use_avx512 && n >= WIDTH && !((uintptr_t) data % 2)) {
        return sum_avx512(data, n);
    }
#endif
    return sum_portable(data, n);
}
