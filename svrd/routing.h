/* SPDX-License-Identifier: Apache-2.0 */

/* Which peers a session may go to: those that its service's routes name, or
 * else those whose Waypoints are the kernel's next hops for its destination.
 */

#ifndef SVR_ROUTING_H
#define SVR_ROUTING_H 1

#include "svrd/policy.h"

struct svr_peer;
struct svr_router;

struct svr_routes {
    const struct svr_route *routes;
    size_t n; /* 0 if the session is for a LAN of this router. */
};

struct svr_routing *svr_routing_create(void);
void svr_routing_destroy(struct svr_routing *);

/* The result is good until the next call. */
struct svr_routes svr_routing_find(struct svr_router *,
                                   const struct svr_service *,
                                   const char *tenant,
                                   const struct svr_tuple *context);
bool svr_routes_include(const struct svr_routes *, const struct svr_peer *);

#endif /* svrd/routing.h */
