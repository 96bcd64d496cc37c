/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/sessions/errand.h"

#include "dpif-svr/client.h"
#include "openvswitch/poll-loop.h"
#include "svrd/policy/admission.h"
#include "svrd/router.h"
#include "svrd/sessions/move.h"
#include "svrd/sessions/recovery.h"
#include "svrd/sessions/rekey.h"

#define RETRY_MSEC 250
#define SECONDS(N) ((N) *1000 / RETRY_MSEC)

#define MAX_AWAITED 256
#define MAX_URGENT 4096 /* Their answers fit in the queue of upcalls. */
#define MAX_RETRIES 512 /* In one run. */

/* Neither function may destroy the session. */
struct task_class {
    uint8_t max_tries;
    bool needs_ports; /* Sends metadata on those that the side is using. */

    /* 'n' counts from 1.  Returns false to give up. */
    bool (*try)(struct svr_router *, struct svr_side *, unsigned int n);
    void (*give_up)(struct svr_router *, struct svr_side *);
};

/* clang-format off */
static const struct task_class classes[SVR_N_TASKS] = {
    [SVR_TASK_MOVE] =     {SECONDS(5), false, svr_move_try, svr_move_give_up},
    [SVR_TASK_REQUEST] =  {SECONDS(5), false, svr_move_try_request, NULL},
    [SVR_TASK_LINGER] =   {SECONDS(5), false, NULL, svr_move_stop_lingering},
    [SVR_TASK_PINHOLE] =  {SECONDS(3), true, svr_move_try_pinhole, NULL},
    [SVR_TASK_CHECK] =    {SECONDS(2), true, svr_recovery_try_check,
                           svr_recovery_give_up_check},
    [SVR_TASK_ANNOUNCE] = {SECONDS(5), true, svr_recovery_try_announce, NULL},
    [SVR_TASK_RESTORE] =  {SECONDS(5), true, svr_recovery_try_restore, NULL},
    [SVR_TASK_REKEY] =    {SECONDS(5), true, svr_rekey_try, NULL},
};
/* clang-format on */

void
svr_errands_init(struct svr_errands *errands)
{
    ovs_list_init(&errands->queue);
    errands->n_awaited = 0;
}

bool
svr_errands_are_busy(const struct svr_errands *errands)
{
    return errands->n_awaited >= MAX_AWAITED;
}

/* Even for a session that is in use. */
bool
svr_errands_are_swamped(const struct svr_errands *errands)
{
    return errands->n_awaited >= MAX_URGENT;
}

static void
set_tries(struct svr_router *router, struct svr_errand *errand,
          enum svr_task task, uint8_t n)
{
    if (classes[task].try) {
        router->errands.n_awaited += n == 1;
        router->errands.n_awaited -= errand->n_tries[task] == 1;
    }
    errand->n_tries[task] = n;
}

static void
enqueue(struct svr_router *router, struct svr_errand *errand)
{
    errand->due = router->now.msec + RETRY_MSEC;
    ovs_list_push_back(&router->errands.queue, &errand->node);
}

struct svr_errand *
svr_errand_get(struct svr_router *router, struct svr_side *side)
{
    if (!side->errand) {
        side->errand = xzalloc(sizeof *side->errand);
        side->errand->side = side;
        enqueue(router, side->errand);
    }
    return side->errand;
}

void
svr_errand_destroy(struct svr_router *router, struct svr_side *side)
{
    if (side->errand) {
        for (enum svr_task task = 0; task < SVR_N_TASKS; task++) {
            set_tries(router, side->errand, task, 0);
        }
        ovs_list_remove(&side->errand->node);
        free(side->errand);
        side->errand = NULL;
    }
}

bool
svr_task_is_running(const struct svr_side *side, enum svr_task task)
{
    return side->errand && side->errand->n_tries[task];
}

bool
svr_side_needs_ports(const struct svr_side *side)
{
    for (enum svr_task task = 0; task < SVR_N_TASKS; task++) {
        if (classes[task].needs_ports && svr_task_is_running(side, task)) {
            return true;
        }
    }
    return false;
}

bool
svr_task_stop(struct svr_router *router, struct svr_side *side,
              enum svr_task task)
{
    bool was_running = svr_task_is_running(side, task);

    if (was_running) {
        set_tries(router, side->errand, task, 0);
    }
    return was_running;
}

static void
try_task(struct svr_router *router, struct svr_side *side, enum svr_task task,
         unsigned int n)
{
    const struct task_class *class = &classes[task];

    /* It waits for the lease to end, as a first try that is late. */
    if (class->needs_ports && side->lease) {
        set_tries(router, side->errand, task, 2);
        svr_lease_end(router, side->lease);
        return;
    }

    set_tries(router, side->errand, task, n);
    if (n > class->max_tries || (class->try && !class->try(router, side, n))) {
        set_tries(router, side->errand, task, 0);
        if (class->give_up) {
            class->give_up(router, side);
        }
    }
}

void
svr_task_start(struct svr_router *router, struct svr_side *side,
               enum svr_task task)
{
    svr_errand_get(router, side);
    try_task(router, side, task, 1);
}

static void
retry(struct svr_router *router, struct svr_errand *errand)
{
    bool any = false;

    for (enum svr_task task = 0; task < SVR_N_TASKS; task++) {
        if (errand->n_tries[task]) {
            try_task(router, errand->side, task, errand->n_tries[task] + 1);
            any = true;
        }
    }
    if (!any) {
        svr_errand_destroy(router, errand->side);
    }
}

/* Returns NULL if there is none, or the datapath has enough to do. */
static struct svr_errand *
next_errand(const struct svr_router *router)
{
    const struct ovs_list *queue = &router->errands.queue;

    return ovs_list_is_empty(queue)
                   || svr_client_is_congested(router->datapath)
               ? NULL
               : CONTAINER_OF(ovs_list_front(queue), struct svr_errand, node);
}

void
svr_errands_run(struct svr_router *router)
{
    struct svr_errand *errand;

    for (int i = 0; i < MAX_RETRIES && (errand = next_errand(router))
                    && errand->due <= router->now.msec;
         i++) {
        ovs_list_remove(&errand->node);
        enqueue(router, errand);
        if (svr_admission_refresh(router, svr_side_session(errand->side))) {
            retry(router, errand);
        }
    }
}

void
svr_errands_wait(const struct svr_router *router)
{
    const struct svr_errand *errand = next_errand(router);

    if (errand) {
        poll_timer_wait(errand->due - router->now.msec);
    }
}
