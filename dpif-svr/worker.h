/* SPDX-License-Identifier: Apache-2.0 */

/* What each thread that runs the engine has to itself. */

#ifndef SVR_DPIF_WORKER_H
#define SVR_DPIF_WORKER_H 1

#include "dpif-svr/buffers.h"
#include "dpif-svr/counters.h"
#include "dpif-svr/ring.h"
#include "dpif-svr/table.h"
#include "proto/budget.h"

struct svr_worker {
    const struct svr_table *table;
    struct svr_crypto *crypto;
    struct svr_bell *bell; /* To announce either ring. */
    atomic_uint64_t counts[SVR_N_COUNTERS];
    struct svr_budget errors[SVR_N_SOURCES]; /* Upcalls for ICMP and pings. */
    struct svr_budget memberships[SVR_N_SOURCES];
    uint16_t ip_id;
    int64_t next_alarm[SVR_N_COUNTERS];

    /* For multicast's copies.  The worker must be its only producer. */
    struct svr_packet_ring *output;
    struct svr_buffers buffers;

    struct svr_msg_ring upcalls;
    struct svr_msg_ring detours;
};

struct svr_worker *svr_worker_create(const struct svr_table *,
                                     struct svr_bell *);
void svr_worker_destroy(struct svr_worker *);
void svr_worker_add_counts(struct svr_worker *, struct svr_counts *total);

/* Adds without a locked instruction.  Two threads at once can lose a count. */
static inline void
svr_unlocked_add(atomic_uint64_t *counter, uint64_t n)
{
    uint64_t old;

    atomic_read_relaxed(counter, &old);
    atomic_store_relaxed(counter, old + n);
}

static inline void
svr_worker_count(struct svr_worker *worker, enum svr_counter counter,
                 uint64_t n)
{
    svr_unlocked_add(&worker->counts[counter], n);
}

#endif /* dpif-svr/worker.h */
