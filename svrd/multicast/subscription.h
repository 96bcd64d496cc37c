/* SPDX-License-Identifier: Apache-2.0 */

/* The host's memberships in groups of the underlay, each for one peer's
 * Waypoint.  The kernel speaks IGMP or MLD for them. */

#ifndef SVR_SUBSCRIPTION_H
#define SVR_SUBSCRIPTION_H 1

#include "proto/tuple.h"

struct svr_router;
struct svr_subscription;

/* Returns NULL if the kernel refuses. */
struct svr_subscription *svr_subscription_get(struct svr_router *, int ifindex,
                                              const struct in6_addr *source,
                                              const struct in6_addr *group);
void svr_subscription_unref(struct svr_router *, struct svr_subscription *);

#endif /* svrd/multicast/subscription.h */
