/* SPDX-License-Identifier: Apache-2.0 */

/* Where each session's packets go: through the engine, or through rules.  This
 * joins sessions and their leases to the promoter.  It decides afresh whenever
 * anything about a tracked session changes, and on each report of its load. */

#ifndef SVR_TIER_H
#define SVR_TIER_H 1

#include "offload/promoter.h"

struct svr_router;
struct svr_session;
struct svr_side;

void svr_tiers_init(struct svr_router *);
void svr_tiers_configure(struct svr_router *);
void svr_tiers_run(struct svr_router *);

void svr_tier_take_load(struct svr_router *, struct svr_session *,
                        const struct svr_msg_load *);

/* The caller updates the datapath. */
void svr_tier_track(struct svr_router *, struct svr_session *);

/* Says why the ports of a side that is a peer may not be leased now. */
enum svr_hindrance svr_tier_lease_hindrance(const struct svr_side *);

/* Says why the session is not in hardware. */
enum svr_hindrance svr_tier_explain(const struct svr_router *,
                                    const struct svr_session *);

#endif /* svrd/tier.h */
