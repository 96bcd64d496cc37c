/* SPDX-License-Identifier: Apache-2.0 */

#ifndef SVR_TRACE_H
#define SVR_TRACE_H 1

/* What would become of a flow's first packet, and why.  The decisions come
 * from the functions that real packets go through, and nothing is opened. */

#include "svrd/observe/question.h"

struct ds;

struct svr_trace {
    struct json *steps; /* Objects with a step, a result and a reason. */
    char *reason;       /* Of the step that ended it early, or NULL. */
    bool is_pending;    /* Asking again in a moment may tell more. */
};

void svr_trace_make(struct svr_router *, const struct svr_question *,
                    struct svr_trace *);
void svr_trace_destroy(struct svr_trace *);

/* Says how to go on tracing at 'peer'. */
void svr_trace_put_hint(const struct svr_router *, const struct svr_peer *peer,
                        const struct svr_tuple *, const char *tenant,
                        struct ds *);

#endif /* svrd/observe/trace.h */
