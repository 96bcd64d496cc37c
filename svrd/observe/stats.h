/* SPDX-License-Identifier: Apache-2.0 */

#ifndef SVR_STATS_H
#define SVR_STATS_H 1

/* Questions to the datapath about counters and sessions. */

#include "dpif-svr/messages.h"

struct svr_router;
struct svr_session;

#define SVR_NO_DATAPATH_ANSWER "ovs-vswitchd does not answer"

/* For a session that the datapath does not have, 'stats' is all zeros. */
struct svr_reading {
    const struct svr_session *session;
    struct svr_session_stats stats;
};

struct svr_readings {
    struct svr_counts counts; /* Of svrd and the datapath together. */

    /* In the order asked for, without those that have ended since. */
    const struct svr_reading *sessions;
    size_t n;
};

/* Is given NULL if the datapath is connected but does not answer. */
typedef void svr_readings_cb(void *aux, const struct svr_readings *);

void svr_stats_init(struct svr_router *);
void svr_stats_destroy(void);
void svr_stats_run(struct svr_router *);

/* Calls back exactly once, and never before it returns. */
void svr_stats_ask(struct svr_router *, const uint64_t ids[], size_t n,
                   svr_readings_cb *, void *aux);

#endif /* svrd/observe/stats.h */
