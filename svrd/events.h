/* SPDX-License-Identifier: Apache-2.0 */

#ifndef SVR_EVENTS_H
#define SVR_EVENTS_H 1

/* The security log.  Each kind of event has a rate and a memory of its own, so
 * that a flood of one hides no other. */

#include "dpif-svr/counters.h"
#include "proto/tuple.h"

struct svr_peer;
struct svr_router;

/* Besides the alarming drops.  Those with true are warnings. */
/* clang-format off */
#define SVR_EVENTS(X)                                                         \
    X(peer_authenticated, false)                                              \
    X(peer_restarted, false)                                                  \
    X(peer_refused, true)                                                     \
    X(peer_certificate_lapsed, true)                                          \
    X(own_certificate_loaded, false)                                          \
    X(own_certificate_lapsed, true)                                           \
    X(rekey_requested, false)                                                 \
    X(sessions_deleted, false)                                                \
    X(ping_requested, false)

enum svr_event_kind {
#define SVR_EVENT(NAME, WARNS) SVR_EVENT_##NAME,
    SVR_EVENTS(SVR_EVENT)
#undef SVR_EVENT
    SVR_N_EVENT_KINDS
};
/* clang-format on */

#define SVR_EVENTS_KEPT 32 /* Of each kind. */

struct svr_event {
    uint64_t serial;
    int64_t epoch;
    const char *name;
    char *subject; /* A peer or a 5-tuple.  May be empty. */
    char *text;
};

struct svr_events {
    struct svr_event_history *kinds;
    uint64_t serial;
};

void svr_events_init(struct svr_events *);
void svr_events_destroy(struct svr_events *);

/* The peer may be NULL. */
void svr_event(struct svr_router *, enum svr_event_kind,
               const struct svr_peer *, const char *format, ...)
    OVS_PRINTF_FORMAT(4, 5);
void svr_event_drop(struct svr_router *, enum svr_counter,
                    const struct svr_tuple *);

/* Returns those that are kept, oldest first, in an array to free. */
const struct svr_event **svr_events_list(const struct svr_events *, size_t *n);

#endif /* svrd/events.h */
