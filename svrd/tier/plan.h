/* SPDX-License-Identifier: Apache-2.0 */

/* The rules that would do a session's work, and where they would go. */

#ifndef SVR_PLAN_H
#define SVR_PLAN_H 1

#include "offload/promoter.h"

struct svr_router;
struct svr_session;

struct svr_plan {
    enum svr_tier tier;
    struct svr_rewrite rewrites[2]; /* As svr_promotion_set() takes them. */
};

/* The session has a promotion, and needs only a rewrite.  Fails only if
 * neither direction can have a rule. */
enum svr_hindrance svr_plan_make(const struct svr_router *,
                                 const struct svr_session *,
                                 struct svr_plan *);

/* Whether a rule is of use only if a NIC takes it. */
bool svr_plan_needs_hardware(const struct svr_router *);

#endif /* svrd/tier/plan.h */
