/* SPDX-License-Identifier: Apache-2.0 */

/* Joins and leaves between routers, both ours and the peers'.  Each is sent
 * until it is answered, and a join again at every refresh.  A message without
 * a group is a greeting, which asks for all of the peer's joins if its UUID is
 * new. */

#ifndef SVR_JOINS_H
#define SVR_JOINS_H 1

#include "svrd/multicast/multicast.h"

/* A message that awaits an answer, or the next refresh. */
struct svr_request {
    uint64_t first_serial; /* 0 once it is answered. */
    uint8_t n_tries;
    int64_t due;
};

/* One of ours. */
struct svr_signal {
    struct svr_interest up;
    struct svr_request request;
    bool is_join;
    bool is_taken;
};

/* One of a peer's. */
struct svr_join {
    struct svr_interest up;     /* In the router's 'joins'. */
    struct svr_interest in_own; /* The same, in the contact's. */
    struct svr_contact *contact;
    struct svr_stamp stamp;
    int64_t expires;
};

/* What multicast knows of a peer. */
struct svr_contact {
    const char *name;
    struct svr_interests signals;
    struct svr_interests joins;

    /* Private. */
    struct uuid own_uuid;
    struct uuid uuid;
    uint64_t own_timestamp; /* These two are the peer's, when last seen. */
    uint32_t n_restarts;
    struct svr_request greeting;
    bool has_greeted;
    bool has_refused;
    struct svr_stamp last_leave;

    struct svr_pathway *heard_on; /* The way back through its NAT. */
    struct svr_tuple heard;
    uint32_t port_seed;

    uint32_t n_unanswered;
    int64_t last_sent;
    int64_t due;
};

void svr_joins_configure(struct svr_router *);
void svr_joins_clear(struct svr_router *);
void svr_joins_wake(struct svr_router *);
void svr_joins_run(struct svr_router *);
enum svr_counter svr_joins_receive(struct svr_router *,
                                   const struct svr_arrival *);

/* Follows a change in whether any gateway has 'interest'. */
void svr_joins_review(struct svr_router *, const struct svr_interest *);

/* Sends our joins for 'group' again. */
void svr_joins_repeat(struct svr_router *, const struct in6_addr *group);

/* From now on, the peers' joins are needed. */
void svr_joins_note_source(struct svr_router *);

#endif /* svrd/multicast/joins.h */
