/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/policy/routing.h"

#include "dpif-svr/table.h"
#include "svrd/host/fib.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/policy/admission.h"
#include "svrd/policy/prefix-map.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"

#define CACHE_SIZE 4096

/* The peers that lead to 'dst'. */
struct prefix_route {
    struct in6_addr dst;
    uint32_t config_epoch; /* Kernel routes change this. */
    uint64_t status_seqno; /* Remote Waypoints change this. */
    bool is_announced;
    bool beats_shared_gateway;
    struct svr_route *routes;
    size_t n;
};

struct announcement {
    struct announcement *next;
    struct svr_route route;
};

struct svr_routing {
    struct prefix_route cache[CACHE_SIZE];
    struct svr_prefix_map announced; /* Of struct svr_route. */
    struct announcement *announcements;
};

struct svr_routing *
svr_routing_create(void)
{
    struct svr_routing *routing = xzalloc(sizeof *routing);

    svr_prefix_map_init(&routing->announced);
    return routing;
}

void
svr_routing_forget(struct svr_routing *routing)
{
    while (routing->announcements) {
        struct announcement *first = routing->announcements;

        routing->announcements = first->next;
        free(first->route.peer);
        free(first);
    }
    svr_prefix_map_destroy(&routing->announced);
    svr_prefix_map_init(&routing->announced);
}

void
svr_routing_announce(struct svr_routing *routing,
                     const struct svr_prefix *prefix, const char *peer,
                     uint16_t cost)
{
    struct announcement *a = xmalloc(sizeof *a);

    *a = (struct announcement){routing->announcements,
                               {.peer = nullable_xstrdup(peer), .cost = cost}};
    routing->announcements = a;
    svr_prefix_map_add(&routing->announced, prefix, &a->route);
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
    svr_routing_forget(routing);
    svr_prefix_map_destroy(&routing->announced);
    free(routing);
}

/* Returns NULL if there is none, or if peers behind one NAT share it. */
static const struct svr_peer *
peer_at(const struct svr_router *router, const struct svr_fib_hop *hop)
{
    const struct svr_pathway *pathway;
    const struct svr_peer *peer = NULL;

    HMAP_FOR_EACH (pathway, bfd_node, &router->discriminators) {
        if (pathway->ifindex == hop->ifindex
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
prefix_route_add(struct prefix_route *route, const char *peer, uint16_t cost)
{
    for (size_t i = 0; i < route->n; i++) {
        if (!strcmp(route->routes[i].peer, peer)) {
            route->routes[i].cost = MIN(route->routes[i].cost, cost);
            return;
        }
    }
    route->routes =
        xrealloc(route->routes, (route->n + 1) * sizeof *route->routes);
    route->routes[route->n++] =
        (struct svr_route){.peer = xstrdup(peer), .cost = cost};
}

/* Adds none if the longest prefix is also this router's. */
static void
add_announced(const struct svr_routing *routing, struct prefix_route *route)
{
    const struct svr_prefix_bucket *bucket =
        svr_prefix_map_next(&routing->announced, &route->dst, NULL);

    for (size_t i = 0; bucket && i < bucket->n; i++) {
        const struct svr_route *announced = bucket->values[i];

        if (!announced->peer) {
            prefix_route_clear(route);
            return;
        }
        prefix_route_add(route, announced->peer, announced->cost);
    }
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
    add_announced(router->routing, route);
    route->is_announced = route->n > 0;

    /* A static route to a Waypoint may only be the host's way to the WAN, and
     * a hub that announces everything does not mean our own links. */
    route->beats_shared_gateway =
        route->is_announced ? entry.n_hops > 0 : entry.learned;
    for (size_t i = 0; !route->is_announced && i < entry.n_hops; i++) {
        const struct svr_peer *peer = peer_at(router, &entry.hops[i]);

        if (peer) {
            prefix_route_add(route, peer->name, 0);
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

/* A tenant's own network is no one else's to give away. */
static bool
gateway_comes_first(struct svr_router *router, const char *tenant,
                    const struct svr_tuple *context,
                    const struct prefix_route *route)
{
    const struct svr_interface *gateway = svr_topology_interface(
        router->topology, svr_admission_gateway(router, tenant, context));

    return gateway
           && (gateway->gateway == SVR_GATEWAY_PRIVATE
               || !route->beats_shared_gateway);
}

struct svr_routes
svr_routing_find(struct svr_router *router, const struct svr_service *service,
                 const char *tenant, const struct svr_tuple *context)
{
    if (service->n_routes || service->egress
        || svr_tuple_is_ethernet(context)) {
        return (struct svr_routes){service->routes, service->n_routes, false};
    }

    const struct prefix_route *route =
        find_prefix_route(router, &context->dst);
    return route->n && !gateway_comes_first(router, tenant, context, route)
               ? (struct svr_routes){route->routes, route->n,
                                     route->is_announced}
               : (struct svr_routes){.n = 0};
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
