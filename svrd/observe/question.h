/* SPDX-License-Identifier: Apache-2.0 */

#ifndef SVR_QUESTION_H
#define SVR_QUESTION_H 1

/* A flow, as an operator names it to trace or ping. */

#include "compiler.h"
#include "proto/tuple.h"

struct svr_ping_probe;
struct svr_router;

/* The pointers may be NULL, and last until the configuration changes. */
struct svr_question {
    struct svr_tuple tuple; /* Without a zone. */
    const struct svr_interface *gateway;
    const struct svr_port *port;
    const struct svr_peer *peer; /* That it comes from.  Needs a tenant. */
    const char *tenant;
    bool is_ping; /* So its source may be this host. */
};

/* Both return NULL, or else a message for the caller to free. */
char *svr_question_for_trace(const struct svr_router *, const char *words[],
                             int n, struct svr_question *)
    OVS_WARN_UNUSED_RESULT;
char *svr_question_for_ping(const struct svr_router *, const char *words[],
                            int n, struct svr_question *,
                            struct svr_ping_probe *) OVS_WARN_UNUSED_RESULT;

#endif /* svrd/observe/question.h */
