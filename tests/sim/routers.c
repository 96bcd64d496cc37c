/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/sim/routers.h"

#include <sys/socket.h>

#include "dpif-svr/server.h"
#include "openvswitch/poll-loop.h"
#include "ovs-rcu.h"
#include "tests/sim/outcome.h"
#include "tests/sim/trace.h"
#include "tests/sim/underlay.h"
#include "tests/sim/wrap.h"
#include "tests/unit/harness.h"

#define NEVER INT64_MAX
#define EPOCH 1700000000 /* Leaves room for steps back. */
#define RUNS_AT_ONCE_MAX 1000

struct process {
    int64_t due;
    int64_t last_run;
    int n_runs; /* At 'last_run'. */
};

static struct machine {
    struct process svrd;
    struct process datapath;
    bool svrd_is_stalled;
} machines[N_ROUTERS];

/* Whose code is running, for the wrappers. */
static struct machine *machine;
static struct process *process;

static struct postponed {
    void (*function)(void *);
    void *aux;
} postponed[1024];
static size_t n_postponed;

static void
wake(struct process *p, int64_t delay)
{
    p->due = MIN(p->due, network_now() + MIN(MAX(delay, 0), INT32_MAX));
}

void
routers_wake_svrd(int router)
{
    wake(&machines[router].svrd, plan.svrd_lag);
}

/* The model of poll().  A descriptor wakes its reader when it is written. */

DECLARE_WRAPPER(poll_timer_wait_at);
void
WRAPPER(poll_timer_wait_at)(long long int msec, const char *where OVS_UNUSED)
{
    wake(process, msec);
}

DECLARE_WRAPPER(poll_immediate_wake_at);
void
WRAPPER(poll_immediate_wake_at)(const char *where OVS_UNUSED)
{
    wake(process, 0);
}

DECLARE_WRAPPER(poll_fd_wait_at);
void
WRAPPER(poll_fd_wait_at)(int fd OVS_UNUSED, short int events OVS_UNUSED,
                         const char *where OVS_UNUSED)
{
}

DECLARE_WRAPPER(send);
ssize_t
WRAPPER(send)(int fd, const void *data, size_t len, int flags)
{
    wake(&machine->datapath, 0);
    if (process != &machine->svrd) {
        wake(&machine->svrd, plan.svrd_lag);
    }
    return REAL(send)(fd, data, len, flags);
}

DECLARE_WRAPPER(svr_bell_arm);
void
WRAPPER(svr_bell_arm)(struct svr_bell *bell OVS_UNUSED)
{
}

DECLARE_WRAPPER(svr_bell_ring);
void
WRAPPER(svr_bell_ring)(struct svr_bell *bell OVS_UNUSED)
{
    wake(&machine->datapath, 0);
}

/* OVS would run these on a thread, at a time that no seed decides. */
DECLARE_WRAPPER(ovsrcu_postpone__);
void
WRAPPER(ovsrcu_postpone__)(void (*function)(void *), void *aux)
{
    CHECK(n_postponed < ARRAY_SIZE(postponed));
    postponed[n_postponed++] = (struct postponed){function, aux};
}

static void
enter(int router, struct process *p)
{
    machine = &machines[router];
    process = p;
    trace_enter(nodes[router]);
}

static void
leave(int router)
{
    trace_leave(nodes[router]);
    for (size_t i = 0; i < n_postponed; i++) {
        postponed[i].function(postponed[i].aux);
    }
    n_postponed = 0;
}

/* Running. */

void
routers_receive(int router, struct dp_packet *packet)
{
    if (nodes[router]->server) {
        enter(router, NULL);
        node_process(nodes[router], packet);
        leave(router);
    } else {
        dp_packet_delete(packet);
    }
}

static void
begin_run(int router, struct process *p)
{
    p->n_runs = p->last_run == network_now() ? p->n_runs + 1 : 1;
    if (p->n_runs > RUNS_AT_ONCE_MAX) {
        violated(VERDICT_RESUMPTION, "%s never sleeps", nodes[router]->name);
    }
    p->last_run = network_now();
    enter(router, p);
}

static void
run_datapath(int router)
{
    const struct node *node = nodes[router];

    begin_run(router, &machines[router].datapath);
    svr_server_run(node->server, node_now(node));
    if (node->router && !svr_server_is_attached(node->server)) {
        violated(VERDICT_RESUMPTION, "%s's datapath has refused its svrd",
                 node->name);
    }
    process->due = NEVER;
    svr_server_wait(node->server, node_now(node));
    leave(router);
}

static void
run_svrd(int router)
{
    const struct node *node = nodes[router];

    begin_run(router, &machines[router].svrd);
    svr_router_run(node->router, node_now(node));
    process->due = NEVER;
    svr_router_wait(node->router);
    leave(router);
}

static int64_t
datapath_due(int router)
{
    return nodes[router]->server ? machines[router].datapath.due : NEVER;
}

static int64_t
svrd_due(int router)
{
    return nodes[router]->router && !machines[router].svrd_is_stalled
               ? machines[router].svrd.due
               : NEVER;
}

bool
routers_datapath_has_timer(int router)
{
    return datapath_due(router) != NEVER;
}

int64_t
routers_next(void)
{
    int64_t next = NEVER;

    for (int i = 0; i < N_ROUTERS; i++) {
        next = MIN(next, MIN(datapath_due(i), svrd_due(i)));
    }
    return next;
}

void
routers_run(void)
{
    for (int i = 0; i < N_ROUTERS; i++) {
        if (datapath_due(i) <= network_now()) {
            run_datapath(i);
        }
        if (svrd_due(i) <= network_now()) {
            run_svrd(i);
        }
        while (svr_ring_used(&nodes[i]->output->up)) {
            node_transmit(nodes[i]);
        }
    }
}

/* Starting and stopping. */

static void
count_datapath(const struct node *node)
{
    struct svr_counts counts;

    svr_server_get_counts(node->server, &counts);
    add_counts(&outcome->counts, &counts);
}

static void
stop_processes(int router, const struct condition *condition)
{
    struct node *node = nodes[router];

    if (node->router && condition->svrd_is_down) {
        add_counts(&outcome->counts, &node->router->counts);
        node_stop_svrd(node);
        wan_close_sockets(router);
    }
    if (node->server && condition->datapath_is_down) {
        count_datapath(node);
        node_stop_datapath(node);
    }
    while (node->server && !node->router
           && svr_server_is_attached(node->server)) {
        run_datapath(router);
    }
}

static void
start_processes(int router, const struct condition *condition)
{
    struct node *node = nodes[router];

    if (!node->server && !condition->datapath_is_down) {
        node_start_datapath(node);
    }
    if (!node->router && !condition->svrd_is_down) {
        node_start_svrd(node);
    }
    if (node->server && node->router
        && !svr_server_is_attached(node->server)) {
        node_connect(node);
    }
    node->rules.unreachable = !node->server;
}

void
routers_set_condition(int router, const struct condition *condition)
{
    struct node *node = nodes[router];

    node->clock_skew = EPOCH + condition->clock_step;
    node->offload =
        condition->offload_is_off ? SVR_OFFLOAD_OFF : SVR_OFFLOAD_OPENFLOW;
    machines[router].svrd_is_stalled = condition->svrd_is_stalled;
    stop_processes(router, condition);
    enter(router, NULL);
    start_processes(router, condition);
    if (node->router && node->router->offload.mode != node->offload) {
        node->router->offload.mode = node->offload;
        svr_router_reconfigured(node->router);
    }
    wake(&machine->svrd, 0);
    wake(&machine->datapath, 0);
    leave(router);
}

void
routers_destroy(void)
{
    for (int i = 0; i < N_ROUTERS; i++) {
        add_counts(&outcome->counts, &nodes[i]->router->counts);
        count_datapath(nodes[i]);
    }
    network_stop();
    for (int i = 0; i < N_ROUTERS; i++) {
        nodes[i]->server = NULL;
        leave(i);
    }
}
