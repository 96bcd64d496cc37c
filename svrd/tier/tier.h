/* SPDX-License-Identifier: Apache-2.0 */

/* Where each session's packets go: through the engine, or through rules.  This
 * joins sessions and their leases to the promoter.  It decides afresh whenever
 * anything about a tracked session changes, and on each report of its load. */

#ifndef SVR_TIER_H
#define SVR_TIER_H 1

#include "offload/promoter.h"

struct svr_pathway;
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

/* A session that has yet to be opened. */
struct svr_prospect {
    const struct svr_pathway *pathway; /* NULL between two LANs. */
    struct svr_protection protection;
    bool in_transit;
    bool converts; /* It is ICMP, or changes protocol or family. */
};

/* Says why it would stay in the engine, however busy. */
enum svr_hindrance svr_tier_foresee(const struct svr_router *,
                                    const struct svr_prospect *);

/* Says why the session is not in hardware. */
enum svr_hindrance svr_tier_explain(const struct svr_router *,
                                    const struct svr_session *);

#endif /* svrd/tier/tier.h */
