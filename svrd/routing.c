/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/routing.h"

#include "dpif-svr/table.h"
#include "svrd/admission.h"
#include "svrd/fib.h"
#include "svrd/pathway.h"
#include "svrd/peer.h"
#include "svrd/router.h"
#include "svrd/topology.h"

#define CACHE_SIZE 4096

/* The peers that the kernel's route to 'dst' leads to. */
struct prefix_route {
    struct in6_addr dst;
    uint32_t config_epoch; /* Kernel routes change this. */
    uint64_t status_seqno; /* Remote Waypoints change this. */
    bool learned;
    struct svr_route *routes;
    size_t n;
};

struct svr_routing {
    struct prefix_route cache[CACHE_SIZE];
};

struct svr_routing *
svr_routing_create(void)
{
    return xzalloc(sizeof(struct svr_routing));
}

static void
prefix_route_clear(struct prefix_route *route)
{
    while (route->n) {
        free(route->routes[--route->n].peer);
    }
    free(route->routes);
    route->routes = NULL;
}

void
svr_routing_destroy(struct svr_routing *routing)
{
    for (size_t i = 0; i < CACHE_SIZE; i++) {
        prefix_route_clear(&routing->cache[i]);
    }
    free(routing);
}

/* Returns NULL if there is none, or if peers behind one NAT share it. */
static const struct svr_peer *
peer_at(const struct svr_router *router, const struct svr_fib_hop *hop)
{
    const struct svr_pathway *pathway;
    const struct svr_peer *peer = NULL;

    HMAP_FOR_EACH (pathway, bfd_node, &router->discriminators) {
        if (pathway->peer && pathway->ifindex == hop->ifindex
            && (ipv6_addr_equals(&pathway->home, &hop->via)
                || ipv6_addr_equals(&pathway->remote, &hop->via))) {
            if (peer && peer != pathway->peer) {
                return NULL;
            }
            peer = pathway->peer;
        }
    }
    return peer;
}

static void
prefix_route_load(const struct svr_router *router, const struct in6_addr *dst,
                  struct prefix_route *route)
{
    struct svr_fib_entry entry;

    svr_fib_lookup(router->kernel, dst, &entry);
    prefix_route_clear(route);
    route->dst = *dst;
    route->config_epoch = router->config_epoch;
    route->status_seqno = router->status_seqno;
    route->learned = entry.learned;
    for (size_t i = 0; i < entry.n_hops; i++) {
        const struct svr_peer *peer = peer_at(router, &entry.hops[i]);
        const struct svr_routes so_far = {route->routes, route->n};

        if (peer && !svr_routes_include(&so_far, peer)) {
            route->routes = xrealloc(route->routes,
                                     (route->n + 1) * sizeof *route->routes);
            route->routes[route->n++] =
                (struct svr_route){.peer = xstrdup(peer->name)};
        }
    }
}

static const struct prefix_route *
find_prefix_route(struct svr_router *router, const struct in6_addr *dst)
{
    const struct svr_tuple key = {.dst = *dst};
    uint32_t hash = svr_tuple_hash(&key, router->sessions.hash_secret);
    struct prefix_route *route = &router->routing->cache[hash % CACHE_SIZE];

    if (!ipv6_addr_equals(&route->dst, dst)
        || route->config_epoch != router->config_epoch
        || route->status_seqno != router->status_seqno) {
        prefix_route_load(router, dst, route);
    }
    return route;
}

/* A tenant's own network is not the kernel's to give away, and a static route
 * to a Waypoint may only be the host's way to the WAN. */
static bool
gateway_comes_first(struct svr_router *router, const char *tenant,
                    const struct svr_tuple *context,
                    const struct prefix_route *route)
{
    const struct svr_interface *gateway = svr_topology_interface(
        router->topology, svr_admission_gateway(router, tenant, context));

    return gateway
           && (gateway->gateway == SVR_GATEWAY_PRIVATE || !route->learned);
}

struct svr_routes
svr_routing_find(struct svr_router *router, const struct svr_service *service,
                 const char *tenant, const struct svr_tuple *context)
{
    if (service->n_routes || service->egress
        || svr_tuple_is_ethernet(context)) {
        return (struct svr_routes){service->routes, service->n_routes};
    }

    const struct prefix_route *route =
        find_prefix_route(router, &context->dst);
    return route->n && !gateway_comes_first(router, tenant, context, route)
               ? (struct svr_routes){route->routes, route->n}
               : (struct svr_routes){NULL, 0};
}

bool
svr_routes_include(const struct svr_routes *routes,
                   const struct svr_peer *peer)
{
    for (size_t i = 0; i < routes->n; i++) {
        if (nullable_string_is_equal(routes->routes[i].peer, peer->name)) {
            return true;
        }
    }
    return false;
}
