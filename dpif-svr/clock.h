/* SPDX-License-Identifier: Apache-2.0 */

/* The time, as an argument, so that tests can choose it. */

#ifndef SVR_DPIF_CLOCK_H
#define SVR_DPIF_CLOCK_H 1

#include <stdint.h>
#include <time.h>

struct svr_time {
    int64_t msec;   /* Monotonic. */
    uint64_t epoch; /* Wall-clock seconds, for signatures. */
};

static inline struct svr_time
svr_time_by(clockid_t clock)
{
    struct timespec ts;

    clock_gettime(clock, &ts);
    return (struct svr_time){ts.tv_sec * INT64_C(1000) + ts.tv_nsec / 1000000,
                             time(NULL)};
}

/* Coarse, to be cheap enough for every batch. */
static inline struct svr_time
svr_time_now(void)
{
    return svr_time_by(CLOCK_MONOTONIC_COARSE);
}

#endif /* dpif-svr/clock.h */
