/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/worker.h"

#include "random.h"

#define ERRORS_PER_SECOND 1000
#define ERRORS_BURST 200
#define MEMBERSHIPS_PER_SECOND 10000
#define MEMBERSHIPS_BURST 5000

struct svr_worker *
svr_worker_create(const struct svr_table *table, struct svr_bell *bell)
{
    struct svr_worker *worker = xmalloc_cacheline(sizeof *worker);

    /* The rings' pages stay untouched until they are needed. */
    memset(worker, 0, offsetof(struct svr_worker, upcalls.data));
    memset(&worker->detours.up, 0, sizeof worker->detours.up);
    for (size_t i = 0; i < SVR_N_SOURCES; i++) {
        worker->errors[i] = svr_budget(ERRORS_PER_SECOND, ERRORS_BURST);
        worker->memberships[i] =
            svr_budget(MEMBERSHIPS_PER_SECOND, MEMBERSHIPS_BURST);
    }
    worker->ip_id = random_uint16();
    worker->table = table;
    worker->crypto = svr_crypto_create(table->crypto->class);
    worker->bell = bell;
    return worker;
}

void
svr_worker_destroy(struct svr_worker *worker)
{
    svr_buffers_destroy(&worker->buffers);
    svr_crypto_destroy(worker->crypto);
    free_cacheline(worker);
}

/* May be called from any thread. */
void
svr_worker_add_counts(struct svr_worker *worker, struct svr_counts *total)
{
    for (size_t i = 0; i < SVR_N_COUNTERS; i++) {
        uint64_t n;

        atomic_read_relaxed(&worker->counts[i], &n);
        total->n[i] += n;
    }
}
