/* SPDX-License-Identifier: Apache-2.0 */

/* Tells whether a pathway that passes BFD also passes the ports of sessions.
 * A probe is a health check for a session that does not exist, which any peer
 * answers.  None is sent until a real session has had no answer. */

#ifndef SVR_PROBE_H
#define SVR_PROBE_H 1

#include <stdbool.h>
#include <stdint.h>

#include "openvswitch/uuid.h"

struct svr_pathway;
struct svr_router;

struct svr_probe {
    bool blocked;
    int64_t next; /* INT64_MAX unless probing. */

    /* Private. */
    struct uuid uuid;
    uint32_t n_sent;
    int64_t answered_at;
};

void svr_probe_reset(struct svr_probe *);
void svr_probe_suspect(struct svr_router *, struct svr_pathway *);
void svr_probe_run(struct svr_router *, struct svr_pathway *);

/* Returns true if metadata with 'uuid' is the answer to a probe. */
bool svr_probe_receive(struct svr_router *, struct svr_pathway *,
                       const struct uuid *uuid);

#endif /* svrd/peers/probe.h */
