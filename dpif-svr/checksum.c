/* SPDX-License-Identifier: Apache-2.0 */

/* Vectors are summed in 64-bit lanes, each of which adds the two halves of
 * what it loads, so that none can overflow. */

#include <config.h>
#include "dpif-svr/checksum.h"

#include <stdbool.h>
#include <stddef.h>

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

    return lanes[0] + lanes[1] + svr_sum_short(data + i, n - i);
}

#if defined(__x86_64__) && !defined(__CHECKER__)
#include <immintrin.h>

#define WIDTH ((ptrdiff_t) 64)
#define AVX512 __attribute__((target("avx512bw")))

static bool use_avx512;

OVS_CONSTRUCTOR(check_cpu)
{
    /* CPUs with AVX-512 but not VBMI2 lower their clock for it. */
    __builtin_cpu_init();
    use_avx512 = __builtin_cpu_supports("avx512vbmi2");
}

/* The low halves are what is left of the lanes' sums, which may wrap, without
 * the high halves. */
struct lanes {
    __m512i whole;
    __m512i high;
};

AVX512 static inline struct lanes
add(struct lanes sum, __m512i v)
{
    return (struct lanes){
        _mm512_add_epi64(sum.whole, v),
        _mm512_add_epi64(sum.high, _mm512_srli_epi64(v, 32))};
}

AVX512 static inline __m512i
load_first(const uint8_t *data, size_t n)
{
    return _mm512_maskz_loadu_epi8((UINT64_C(1) << n) - 1, data);
}

/* Loads whole cache lines, masking off what is not ours at either end.  'data'
 * is even, and 'n' is at least SVR_SUM_LONG. */
AVX512 static uint64_t
sum_avx512(const uint8_t *data, size_t n)
{
    const size_t skip = (uintptr_t) data % WIDTH;
    const uint8_t *line = data - skip;
    const uint8_t *end = data + n;
    const struct lanes zero = {_mm512_setzero_si512(), _mm512_setzero_si512()};
    struct lanes a =
        add(zero, _mm512_maskz_loadu_epi8(UINT64_MAX << skip, line));
    struct lanes b = zero;

    for (line += WIDTH; end - line >= 2 * WIDTH; line += 2 * WIDTH) {
        a = add(a, _mm512_load_si512(line));
        b = add(b, _mm512_load_si512(line + WIDTH));
    }
    if (end - line >= WIDTH) {
        a = add(a, _mm512_load_si512(line));
        line += WIDTH;
    }
    b = add(b, load_first(line, end - line));

    const __m512i high = _mm512_add_epi64(a.high, b.high);
    const __m512i low = _mm512_sub_epi64(_mm512_add_epi64(a.whole, b.whole),
                                         _mm512_slli_epi64(high, 32));

    return _mm512_reduce_add_epi64(_mm512_add_epi64(low, high));
}
#endif

uint64_t
svr_sum_long(const void *data, size_t n)
{
#ifdef AVX512
    if (use_avx512 && !((uintptr_t) data % 2)) {
        return sum_avx512(data, n);
    }
#endif
    return sum_portable(data, n);
}
