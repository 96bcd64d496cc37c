/* SPDX-License-Identifier: Apache-2.0 */

/* The Internet checksum, in wide words.  OVS's csum() adds 16 bits at a time,
 * which costs more than AES-GCM does.
 *
 * A sum is kept unfolded, and in the byte order of the data. */

#ifndef SVR_DPIF_CHECKSUM_H
#define SVR_DPIF_CHECKSUM_H 1

#include <stdint.h>
#include <string.h>

#include "openvswitch/types.h"

#define SVR_SUM_LONG 96 /* The least for which vectors are quicker. */

uint64_t svr_sum_long(const void *, size_t);

static inline uint64_t
svr_sum_short(const uint8_t *data, size_t n)
{
    uint64_t sum = 0;
    uint64_t wide;
    uint32_t word;
    uint16_t half = 0;

    for (; n >= sizeof wide; data += sizeof wide, n -= sizeof wide) {
        memcpy(&wide, data, sizeof wide);
        sum += (wide >> 32) + (uint32_t) wide;
    }
    if (n & sizeof word) {
        memcpy(&word, data, sizeof word);
        sum += word;
    }
    if (n & 1) {
        memcpy(&half, &data[n - 1], 1);
        sum += half;
    }
    if (n & sizeof half) {
        memcpy(&half, &data[n & sizeof word], sizeof half);
        sum += half;
    }
    return sum;
}

static inline uint64_t
svr_sum(const void *data, size_t n)
{
    return n < SVR_SUM_LONG ? svr_sum_short(data, n) : svr_sum_long(data, n);
}

/* For a short, constant 'n' that is a multiple of 4. */
static inline uint64_t
svr_sum_words(const void *data, size_t n)
{
    uint64_t sum = 0;

#pragma GCC unroll 8
    for (size_t i = 0; i < n; i += sizeof(uint32_t)) {
        uint32_t word;

        memcpy(&word, (const uint8_t *) data + i, sizeof word);
        sum += word;
    }
    return sum;
}

static inline uint64_t
svr_sum_be16(ovs_be16 x)
{
    return (OVS_FORCE uint16_t) x;
}

static inline uint16_t
svr_sum_fold(uint64_t sum)
{
    /* Adding a word to its own rotation leaves the end-around sum on top. */
    uint32_t half = (sum + (sum << 32 | sum >> 32)) >> 32;

    return (half + (half << 16 | half >> 16)) >> 16;
}

/* The value for a checksum field; 0 if 'sum' includes a right one. */
static inline ovs_be16
svr_sum_finish(uint64_t sum)
{
    return (OVS_FORCE ovs_be16)(uint16_t) ~svr_sum_fold(sum);
}

/* What svr_sum_adjust() needs when data that summed to 'old' sums to 'new'. */
static inline uint16_t
svr_sum_delta(uint64_t old, uint64_t new)
{
    return svr_sum_fold(svr_sum_be16(svr_sum_finish(old)) + new);
}

/* RFC 1624's update, which keeps a wrong checksum wrong. */
static inline ovs_be16
svr_sum_adjust(ovs_be16 checksum, uint16_t delta)
{
    return svr_sum_finish((uint16_t) ~svr_sum_be16(checksum)
                          + (uint64_t) delta);
}

#endif /* dpif-svr/checksum.h */
