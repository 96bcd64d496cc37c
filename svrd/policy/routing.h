/* SPDX-License-Identifier: Apache-2.0 */

/* Which peers a session may go to: those that its service's routes name, or
 * else those that announce its destination, or else those whose Waypoints are
 * the kernel's next hops for it. */

#ifndef SVR_ROUTING_H
#define SVR_ROUTING_H 1

#include "svrd/policy/policy.h"

struct svr_peer;
struct svr_router;

struct svr_routes {
    const struct svr_route *routes;
    size_t n; /* 0 if the session is for a LAN of this router. */
    bool is_announced;
};

struct svr_routing *svr_routing_create(void);
void svr_routing_destroy(struct svr_routing *);

/* Prefixes that a mesh knows of.  'peer' is NULL for this router's own.  Call
 * svr_router_reconfigured() afterward. */
void svr_routing_forget(struct svr_routing *);
void svr_routing_announce(struct svr_routing *, const struct svr_prefix *,
                          const char *peer, uint16_t cost);

/* The result is good until the next call. */
struct svr_routes svr_routing_find(struct svr_router *,
                                   const struct svr_service *,
                                   const char *tenant,
                                   const struct svr_tuple *context);
bool svr_routes_include(const struct svr_routes *, const struct svr_peer *);

#endif /* svrd/policy/routing.h */
