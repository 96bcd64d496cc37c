/* SPDX-License-Identifier: Apache-2.0 */

/* Which pathway suits a session, and when its sessions should look again. */

#ifndef SVR_SELECTION_H
#define SVR_SELECTION_H 1

#include <stdbool.h>
#include <stdint.h>

struct svr_limits;
struct svr_pathway;
struct svr_peer;
struct svr_router;

/* Best first. */
enum svr_grade {
    SVR_GRADE_FIT,
    SVR_GRADE_MARGINAL, /* Missed a limit lately.  Sessions stay, but none
                           come. */
    SVR_GRADE_POOR,     /* Misses a limit. */
    SVR_GRADE_HELD_DOWN,
    SVR_GRADE_BLOCKED, /* BFD passes, but sessions cannot. */
    SVR_GRADE_DOWN,    /* Still tried if there is no other. */
    SVR_GRADE_UNUSABLE,
};

/* In these, 'limits' may be NULL for none. */
enum svr_grade svr_selection_grade(const struct svr_router *,
                                   const struct svr_pathway *,
                                   const struct svr_limits *limits);
struct svr_pathway *svr_selection_best(const struct svr_router *,
                                       const struct svr_peer *,
                                       const struct svr_limits *limits);

/* Returns where a session on 'pathway' should move to, or NULL. */
struct svr_pathway *svr_selection_better(const struct svr_router *,
                                         const struct svr_pathway *,
                                         const struct svr_limits *limits,
                                         bool may_move_back);

bool svr_selection_clocks_differ(const struct svr_peer *);

/* Follows any change to the state of a peer or its pathways. */
void svr_selection_regrade(struct svr_router *, struct svr_peer *);
void svr_selection_tick(struct svr_router *);
void svr_selection_run(struct svr_router *);
bool svr_selection_has_work(const struct svr_router *);

#endif /* svrd/peers/selection.h */
