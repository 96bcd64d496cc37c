/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/peers/waypoints.h"

#include "hash.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/vlog.h"
#include "svrd/peers/bfd-tx.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/selection.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"

VLOG_DEFINE_THIS_MODULE(svr_waypoints);

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(120, 120);

/* After this, an address where the peer was may well be someone else's. */
#define FORGET_MSEC 600000

static uint32_t
hash_waypoints(const struct in6_addr *local, const struct in6_addr *remote)
{
    return hash_bytes(remote, sizeof *remote,
                      hash_bytes(local, sizeof *local, 0));
}

struct svr_pathway *
svr_waypoints_find(const struct svr_router *router,
                   const struct svr_tuple *received,
                   const struct svr_pathway *after)
{
    struct hmap_node *node =
        after ? hmap_next_with_hash(&after->node)
              : hmap_first_with_hash(
                  &router->pathways,
                  hash_waypoints(&received->dst, &received->src));

    for (; node; node = hmap_next_with_hash(node)) {
        struct svr_pathway *pathway =
            CONTAINER_OF(node, struct svr_pathway, node);

        if (ipv6_addr_equals(&pathway->local, &received->dst)
            && ipv6_addr_equals(&pathway->remote, &received->src)) {
            return pathway;
        }
    }
    return NULL;
}

void
svr_waypoints_index(struct svr_router *router, struct svr_pathway *pathway)
{
    hmap_insert(&router->pathways, &pathway->node,
                hash_waypoints(&pathway->local, &pathway->remote));
}

static bool
is_unique_local(const struct in6_addr *addr)
{
    return (addr->s6_addr[0] & 0xfe) == 0xfc;
}

/* Rates an address of a port as the Waypoint toward 'remote', which need not
 * be set.  Returns 0 if it will not do. */
static int
rate_address(const struct svr_kernel_address *a, const struct in6_addr *remote)
{
    const bool ipv4 = svr_addr_is_ipv4(&a->addr);

    if (a->tentative || !svr_addr_is_unicast(&a->addr)
        || (ipv6_addr_is_set(remote) && ipv4 != svr_addr_is_ipv4(remote))) {
        return 0;
    }
    return ipv4
               ? 5
               : 1 + 2 * (is_unique_local(&a->addr) == is_unique_local(remote))
                     + !a->fleeting;
}

static const struct svr_interface *
choose_local(const struct svr_router *router,
             const struct svr_pathway_config *config,
             const struct in6_addr *remote, struct in6_addr *local)
{
    const struct svr_kernel_address *addresses;
    size_t n = svr_kernel_addresses(router->kernel, &addresses);
    const struct svr_interface *best = NULL;
    int best_rating = 0;

    *local = config->local;
    for (const struct svr_kernel_address *a = addresses; a < addresses + n;
         a++) {
        int rating =
            config->local_port[0]
                ? rate_address(a, remote)
                : !a->tentative && ipv6_addr_equals(&a->addr, &config->local);
        const struct svr_interface *interface =
            rating > best_rating
                ? svr_topology_find_ifindex(router->topology, a->ifindex)
                : NULL;

        if (interface
            && (!config->local_port[0]
                || !strcmp(interface->name, config->local_port))) {
            *local = a->addr;
            best = interface;
            best_rating = rating;
        }
    }
    return best;
}

/* Finds the internal port with the local Waypoint, and that address.  'old' is
 * the pathway that 'config' is for, or NULL if that is new. */
const struct svr_interface *
svr_waypoints_find_local(const struct svr_router *router,
                         const struct svr_pathway_config *config,
                         const struct svr_pathway *old, struct in6_addr *local)
{
    const bool resolved =
        old && config->remote_host[0]
        && !strcmp(config->remote_host, old->config.remote_host);

    return choose_local(router, config,
                        resolved ? &old->home : &config->remote, local);
}

bool
svr_waypoints_suit(const struct svr_router *router,
                   const struct svr_pathway_config *config,
                   const struct in6_addr *remote)
{
    struct in6_addr local;

    return config->local_port[0]
               ? choose_local(router, config, remote, &local) != NULL
               : svr_addr_is_ipv4(&config->local) == svr_addr_is_ipv4(remote);
}

bool
svr_waypoints_are_taken(const struct svr_router *router,
                        const struct in6_addr *local,
                        const struct in6_addr *home)
{
    const struct svr_tuple tuple = {.src = *home, .dst = *local};
    const struct svr_pathway *other = NULL;

    while (ipv6_addr_is_set(home) && ipv6_addr_is_set(local)
           && (other = svr_waypoints_find(router, &tuple, other))) {
        if (other->wanted && ipv6_addr_equals(&other->config.remote, home)) {
            return true;
        }
    }
    return false;
}

static void
update_hop(struct svr_router *router, struct svr_pathway *pathway)
{
    const struct svr_interface *interface =
        svr_topology_interface(router->topology, pathway->ofport);
    struct svr_hop *old = pathway->hop;

    /* For a moment, one end may have changed its family before the other. */
    pathway->hop = interface && ipv6_addr_is_set(&pathway->remote)
                           && svr_addr_is_ipv4(&pathway->local)
                                  == svr_addr_is_ipv4(&pathway->remote)
                       ? svr_hop_get(router->hops, interface, &pathway->remote,
                                     &pathway->local, pathway->config.mtu,
                                     router->now.msec)
                       : NULL;
    if (pathway->hop != old) {
        pathway->binding++;
        pathway->mtu_search = (struct svr_mtu_search){.mtu = 0};
        svr_selection_regrade(router, pathway->peer);
        svr_bfd_send_soon(router, pathway);
    }
    svr_hop_unref(router->hops, old);
}

static void
set_addresses(struct svr_router *router, struct svr_pathway *pathway,
              const struct in6_addr *local, const struct in6_addr *remote)
{
    bool local_changed = !ipv6_addr_equals(local, &pathway->local);
    bool remote_changed = !ipv6_addr_equals(remote, &pathway->remote);

    if (local_changed && ipv6_addr_is_set(&pathway->local)) {
        pathway->former_local = pathway->local;
    }
    if (local_changed || remote_changed) {
        pathway->local = *local;
        pathway->remote = *remote;
        hmap_remove(&router->pathways, &pathway->node);
        svr_waypoints_index(router, pathway);
        svr_pathway_install(router, pathway);
    }
    update_hop(router, pathway);
}

void
svr_waypoints_set_local(struct svr_router *router, struct svr_pathway *pathway,
                        const struct in6_addr *local)
{
    set_addresses(router, pathway, local, &pathway->remote);
}

void
svr_waypoints_set_remote(struct svr_router *router,
                         struct svr_pathway *pathway,
                         const struct in6_addr *remote)
{
    if (!ipv6_addr_equals(remote, &pathway->remote)) {
        set_addresses(router, pathway, &pathway->local, remote);
    }
}

/* A working pathway stays where BFD has found the peer. */
void
svr_waypoints_set_home(struct svr_router *router, struct svr_pathway *pathway,
                       const struct in6_addr *home)
{
    if (ipv6_addr_equals(home, &pathway->home)) {
        return;
    }
    pathway->home = *home;
    if (pathway->peer->config.bfd != SVR_BFD_SVR
        || pathway->bfd.state != SVR_BFD_UP) {
        pathway->remote_nat = false;
        svr_waypoints_set_remote(router, pathway, home);
    }
}

static bool
same_source(const struct svr_tuple *a, const struct svr_tuple *b)
{
    return ipv6_addr_equals(&a->src, &b->src) && a->src_port == b->src_port;
}

/* Takes what the peer says of how our packets reach it. */
static void
learn_own_address(struct svr_router *router, struct svr_pathway *pathway,
                  const struct svr_tuple *heard_as)
{
    bool is_ours = ipv6_addr_equals(&heard_as->src, &pathway->local);

    /* It has yet to hear of our new address. */
    if (!is_ours && ipv6_addr_equals(&heard_as->src, &pathway->former_local)) {
        return;
    }
    if (!same_source(heard_as, &pathway->heard_as)) {
        pathway->binding += ipv6_addr_is_set(&pathway->heard_as.src);
        pathway->heard_as = *heard_as;
        svr_selection_regrade(router, pathway->peer);
    }
    pathway->local_nat =
        !is_ours || heard_as->src_port != htons(pathway->config.bfd_port);
}

/* Takes the peer's newest BFD packet, whose 'data' may be NULL. */
void
svr_waypoints_learn(struct svr_router *router, struct svr_pathway *pathway,
                    const struct svr_tuple *wire,
                    const Pb__Bfd__SessionData *data)
{
    struct svr_tuple told;

    if (!same_source(wire, &pathway->heard)) {
        struct ds text = DS_EMPTY_INITIALIZER;

        svr_endpoint_format(&wire->src, wire->src_port, &text);
        VLOG_INFO_RL(&rl, "%s/%s: the peer is at %s", pathway->peer->name,
                     pathway->name, ds_cstr(&text));
        ds_destroy(&text);
        svr_selection_regrade(router, pathway->peer);
        svr_bfd_send_soon(router, pathway);
    }
    pathway->heard = *wire;
    pathway->heard_at = router->now.msec;
    svr_waypoints_set_remote(router, pathway, &wire->src);
    if (data && svr_pb_tuple_read(data->original, &told)) {
        pathway->remote_nat = !same_source(&told, wire);
    }
    if (data && svr_pb_tuple_read(data->received, &told)) {
        learn_own_address(router, pathway, &told);
    }
}

const struct in6_addr *
svr_waypoints_steered_source(const struct svr_pathway *pathway)
{
    return pathway->peer->config.bfd == SVR_BFD_SVR ? NULL : &pathway->remote;
}

bool
svr_waypoints_are_steered(const struct svr_pathway *pathway)
{
    return pathway->ofport
           && (pathway->hop || pathway->peer->config.bfd == SVR_BFD_SVR);
}

void
svr_waypoints_age(struct svr_router *router, struct svr_pathway *pathway)
{
    if (!pathway->n_sides
        && router->now.msec - pathway->heard_at >= FORGET_MSEC) {
        svr_waypoints_set_remote(router, pathway, &pathway->home);
    }
}
