/* SPDX-License-Identifier: Apache-2.0 */

/* What a session repeats toward a peer until it is answered.  Every timer that
 * a session has in svrd, after its first packet, is one of these. */

#ifndef SVR_ERRAND_H
#define SVR_ERRAND_H 1

#include <stdbool.h>
#include <stdint.h>

#include "openvswitch/list.h"

struct svr_router;
struct svr_side;

enum svr_task {
    SVR_TASK_MOVE,     /* Ingress: "the session is on these ports now". */
    SVR_TASK_REQUEST,  /* Egress: "please move it". */
    SVR_TASK_LINGER,   /* Sends nothing, and then closes the former ports. */
    SVR_TASK_PINHOLE,  /* Ingress: "open its first ports". */
    SVR_TASK_CHECK,    /* "Do you still have it?" */
    SVR_TASK_ANNOUNCE, /* Ingress: "here it is again". */
    SVR_TASK_RESTORE,  /* Egress: "you had this one". */
    SVR_TASK_REKEY,    /* "Here is my next payload key." */
    SVR_N_TASKS
};

struct svr_errand {
    /* What the tasks are about. */
    bool anew;      /* REQUEST: even if it stays on its pathway. */
    bool as_udp;    /* REQUEST. */
    bool tcp_stuck; /* CHECK: TCP has been retransmitting. */

    /* Private. */
    uint8_t n_tries[SVR_N_TASKS]; /* 0 unless the task is running. */
    struct ovs_list node;
    struct svr_side *side;
    int64_t due;
};

struct svr_errands {
    struct ovs_list queue; /* In order of 'due'. */
    size_t n_awaited;      /* First tries that are not yet answered or late. */
};

void svr_errands_init(struct svr_errands *);
void svr_errands_run(struct svr_router *);
void svr_errands_wait(const struct svr_router *);

/* While this is true, work that can wait should, to spare the peer's queues.
 */
bool svr_errands_are_busy(const struct svr_errands *);
bool svr_errands_are_swamped(const struct svr_errands *);

/* Returns the side's errand, which lasts while it has a task. */
struct svr_errand *svr_errand_get(struct svr_router *, struct svr_side *);
void svr_errand_destroy(struct svr_router *, struct svr_side *);

/* Makes the first try at once, even if the task was running. */
void svr_task_start(struct svr_router *, struct svr_side *, enum svr_task);
bool svr_task_is_running(const struct svr_side *, enum svr_task);

/* Whether a task is running that sends metadata on the side's ports. */
bool svr_side_needs_ports(const struct svr_side *);

/* Returns true if the task was running. */
bool svr_task_stop(struct svr_router *, struct svr_side *, enum svr_task);

#endif /* svrd/sessions/errand.h */
