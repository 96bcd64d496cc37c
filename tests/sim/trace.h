/* SPDX-License-Identifier: Apache-2.0 */

/* A run's story, on stderr among the routers' own logs. */

#ifndef SVR_SIM_TRACE_H
#define SVR_SIM_TRACE_H 1

#include "tests/unit/network.h"

/* Each function does nothing until this has been called. */
void trace_enable(void);

void trace(const struct node *, const char *format, ...)
    OVS_PRINTF_FORMAT(2, 3);
void trace_packet(const struct node *, const char *verb,
                  const struct dp_packet *);

/* Around a step of the node, which shows its metadata, logs and drops. */
void trace_enter(const struct node *);
void trace_leave(const struct node *);

void trace_sessions(void);

#endif /* tests/sim/trace.h */
