/* SPDX-License-Identifier: Apache-2.0 */

/* The first round tries the ceiling alone, which usually ends the search. Each
 * later one tries the best size so far, and that plus each power of two.  Loss
 * can delay the result, but only a run of it in just the larger sizes could
 * lower it. */

#include <config.h>
#include "svrd/peers/mtu.h"

#include "proto/bfd.h"
#include "random.h"

#define ROUND_MSEC 100
#define REPEAT_MSEC 60000
#define STALLS_TO_END 6
#define MAX_ROUNDS 40

/* The ceiling, the last result, the best size, and the powers of two. */
BUILD_ASSERT_DECL(SVR_BFD_PADDED_MAX <= 1 << (SVR_MTU_PROBES_MAX - 3));

void
svr_mtu_restart(struct svr_mtu_search *s, int64_t now)
{
    *s = (struct svr_mtu_search){.mtu = s->mtu, .next_round = now};
}

void
svr_mtu_answered(struct svr_mtu_search *s, uint16_t size)
{
    if (s->n_rounds && size <= s->ceiling) {
        s->answered = true;
        s->grew |= size > s->good;
        s->good = MAX(s->good, size);
    }
}

/* Returns true if that ends the search. */
static bool
end_round(struct svr_mtu_search *s, uint16_t ceiling)
{
    s->n_stalls = s->grew ? 0 : s->n_stalls + s->answered;
    s->answered = s->grew = false;
    if (s->good == s->ceiling) {
        s->mtu = ceiling;
    } else if (s->n_stalls >= STALLS_TO_END) {
        s->mtu = s->good;
    } else {
        /* The peer may not answer such requests at all. */
        return s->n_rounds >= (s->good ? MAX_ROUNDS : STALLS_TO_END);
    }
    return true;
}

size_t
svr_mtu_round(struct svr_mtu_search *s, uint16_t least, uint16_t ceiling,
              int64_t now, uint32_t round_trip_msec,
              uint16_t sizes[SVR_MTU_PROBES_MAX])
{
    size_t n = 0;

    if (!s->n_rounds) {
        s->ceiling = MIN(ceiling, SVR_BFD_PADDED_MAX);
    } else if (end_round(s, ceiling)) {
        svr_mtu_restart(s, now + REPEAT_MSEC + random_range(REPEAT_MSEC / 4));
        return 0;
    }

    sizes[n++] = s->ceiling;
    if (s->n_rounds++) {
        uint32_t base = MAX(s->good, least);

        if (s->mtu > base && s->mtu < s->ceiling) {
            sizes[n++] = s->mtu;
        }
        for (uint32_t step = 0; base + step < s->ceiling;
             step = MAX(2 * step, 1)) {
            sizes[n++] = base + step;
        }
    }
    s->next_round = now + ROUND_MSEC + 2 * round_trip_msec;
    return n;
}
