/* SPDX-License-Identifier: Apache-2.0 */

/* A pathway's latency, jitter and loss. */

#ifndef SVR_QUALITY_H
#define SVR_QUALITY_H 1

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define SVR_QUALITY_PROBES 50
#define SVR_QUALITY_ROUND_TRIPS 8

#define SVR_RESPONSE_HOLD_MSEC 300 /* The longest that one may be put off. */

struct svr_figures {
    double latency; /* Milliseconds, one way. */
    double jitter;  /* Milliseconds. */
    double loss;    /* Percent. */
};

/* All zeros is the state before any measurement.  Times are microseconds. */
struct svr_quality {
    struct svr_figures figures;
    bool measured;
    bool is_inline; /* Sessions' own packets have a part in the figures. */

    /* The worst of each figure, in this period and in the one before. */
    struct svr_figures worst[2];
    int64_t period_end;

    /* Private. */
    struct svr_quality_probe {
        int64_t sent;
        bool answered;
    } probes[SVR_QUALITY_PROBES];
    uint32_t n_probes;
    uint32_t first_id;
    uint32_t round_trips[SVR_QUALITY_ROUND_TRIPS];
    size_t n_round_trips;
    double inline_sent;
    double inline_lost;
    int64_t inline_until;
};

void svr_quality_reset(struct svr_quality *);

/* Returns the ID, below 2**31, for a request that is sent 'now'. */
uint32_t svr_quality_request(struct svr_quality *, int64_t now);
void svr_quality_response(struct svr_quality *, uint32_t id, int64_t arrived,
                          uint32_t held);

void svr_quality_add_round_trip(struct svr_quality *, int64_t usec);
void svr_quality_add_block(struct svr_quality *, uint32_t n_sent,
                           int32_t n_lost, int64_t now);
void svr_quality_update(struct svr_quality *, int64_t now, int64_t period);

double svr_figures_mos(const struct svr_figures *);

#endif /* svrd/peers/quality.h */
