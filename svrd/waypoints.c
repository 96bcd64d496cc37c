/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/waypoints.h"

#include "hash.h"
#include "openvswitch/vlog.h"
#include "svrd/bfd-tx.h"
#include "svrd/peer.h"
#include "svrd/router.h"
#include "svrd/selection.h"
#include "svrd/topology.h"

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

/* Finds the internal port with the local Waypoint, and that address. */
const struct svr_interface *
svr_waypoints_find_local(const struct svr_router *router,
                         const struct svr_pathway_config *config,
                         struct in6_addr *local)
{
    const struct svr_kernel_address *addresses;
    size_t n = svr_kernel_addresses(router->kernel, &addresses);

    *local = config->local;
    for (const struct svr_kernel_address *a = addresses; a < addresses + n;
         a++) {
        if (config->local_port[0] ? !svr_addr_is_ipv4(&a->addr)
                                  : !ipv6_addr_equals(&a->addr, local)) {
            continue;
        }

        const struct svr_interface *interface =
            svr_topology_find_ifindex(router->topology, a->ifindex);
        if (interface
            && (!config->local_port[0]
                || !strcmp(interface->name, config->local_port))) {
            *local = a->addr;
            return interface;
        }
    }
    return NULL;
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

    pathway->hop = interface && ipv6_addr_is_set(&pathway->remote)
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
        char text[INET6_ADDRSTRLEN];

        ipv6_string_mapped(text, &wire->src);
        VLOG_INFO_RL(&rl, "%s/%s: the peer is at %s:%d", pathway->peer->name,
                     pathway->name, text, ntohs(wire->src_port));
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

ovs_be32
svr_waypoints_steered_source(const struct svr_pathway *pathway)
{
    return pathway->peer->config.bfd == SVR_BFD_SVR
               ? 0
               : in6_addr_get_mapped_ipv4(&pathway->remote);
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
