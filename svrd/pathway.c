/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/pathway.h"

#include "dpif-svr/client.h"
#include "dpif-svr/tag.h"
#include "hash.h"
#include "openvswitch/vlog.h"
#include "svrd/bfd-tx.h"
#include "svrd/diagnosis.h"
#include "svrd/peer.h"
#include "svrd/router.h"
#include "svrd/selection.h"
#include "svrd/sockets.h"
#include "svrd/topology.h"

VLOG_DEFINE_THIS_MODULE(svr_pathway);

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(120, 120);

BUILD_ASSERT_DECL(SVR_KEYS_MAX <= SVR_PATHWAY_KEYS_MAX);

/* For the rest of a peer's pathways to come up after the first. */
#define SETTLE_MSEC 1500

#define DRAIN_MSEC 5000

/* After this, an address where the peer was may well be someone else's. */
#define FORGET_MSEC 600000

static uint32_t
hash_waypoints(const struct in6_addr *local, const struct in6_addr *remote)
{
    return hash_bytes(remote, sizeof *remote,
                      hash_bytes(local, sizeof *local, 0));
}

struct svr_pathway *
svr_pathway_find(const struct svr_router *router,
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

struct svr_pathway *
svr_pathway_by_name(const struct svr_peer *peer, const char *name)
{
    struct svr_pathway *pathway;

    LIST_FOR_EACH (pathway, peer_node, &peer->pathways) {
        if (!pathway->drains_until && !strcmp(pathway->name, name)) {
            return pathway;
        }
    }
    return NULL;
}

struct svr_pathway *
svr_pathway_by_discriminator(const struct svr_router *router, uint32_t value)
{
    struct svr_pathway *pathway;

    HMAP_FOR_EACH_WITH_HASH (pathway, bfd_node, value,
                             &router->discriminators) {
        if (pathway->bfd.discriminator == value) {
            return pathway;
        }
    }
    return NULL;
}

enum svr_hop_state
svr_pathway_state(const struct svr_pathway *pathway)
{
    return pathway->hop ? svr_hop_state(pathway->hop) : SVR_HOP_NO_ROUTE;
}

void
svr_pathway_install(struct svr_router *router,
                    const struct svr_pathway *pathway)
{
    const struct svr_peer *peer = pathway->peer;
    struct svr_msg_pathway msg = {
        .id = pathway->id,
        .local = pathway->local,
        .remote = pathway->remote,
        .n_keys = peer && peer->config.suite.scope ? peer->keys.rx.n : 0,
    };

    /* To the datapath, a pathway without keys is one that needs none. */
    if (!peer || !peer->keys.rx.n || !ipv6_addr_is_set(&pathway->remote)) {
        svr_client_send(router->datapath, SVR_MSG_PATHWAY_DEL, &msg.id,
                        sizeof msg.id);
        return;
    }
    for (size_t i = 0; i < msg.n_keys; i++) {
        msg.key_ids[i] = svr_key_datapath_id(peer->keys.rx.keys[i]);
    }
    svr_client_send(router->datapath, SVR_MSG_PATHWAY_PUT, &msg, sizeof msg);
}

/* Addresses. */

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
        hmap_insert(&router->pathways, &pathway->node,
                    hash_waypoints(local, remote));
        svr_pathway_install(router, pathway);
    }
    update_hop(router, pathway);
}

void
svr_pathway_set_remote(struct svr_router *router, struct svr_pathway *pathway,
                       const struct in6_addr *remote)
{
    if (!ipv6_addr_equals(remote, &pathway->remote)) {
        set_addresses(router, pathway, &pathway->local, remote);
    }
}

/* A working pathway stays where BFD has found the peer. */
void
svr_pathway_set_home(struct svr_router *router, struct svr_pathway *pathway,
                     const struct in6_addr *home)
{
    if (ipv6_addr_equals(home, &pathway->home)) {
        return;
    }
    pathway->home = *home;
    if (pathway->peer->config.bfd != SVR_BFD_SVR
        || pathway->bfd.state != SVR_BFD_UP) {
        pathway->remote_nat = false;
        svr_pathway_set_remote(router, pathway, home);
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
svr_pathway_learn(struct svr_router *router, struct svr_pathway *pathway,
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
    svr_pathway_set_remote(router, pathway, &wire->src);
    if (data && svr_pb_tuple_read(data->original, &told)) {
        pathway->remote_nat = !same_source(&told, wire);
    }
    if (data && svr_pb_tuple_read(data->received, &told)) {
        learn_own_address(router, pathway, &told);
    }
}

ovs_be32
svr_pathway_steered_source(const struct svr_pathway *pathway)
{
    return pathway->peer->config.bfd == SVR_BFD_SVR
               ? 0
               : in6_addr_get_mapped_ipv4(&pathway->remote);
}

bool
svr_pathway_is_steered(const struct svr_pathway *pathway)
{
    return pathway->ofport
           && (pathway->hop || pathway->peer->config.bfd == SVR_BFD_SVR);
}

/* Ports. */

struct svr_tuple
svr_pathway_tuple(const struct svr_pathway *pathway, struct svr_port_pair pair,
                  uint8_t proto)
{
    return (struct svr_tuple){
        .src = pathway->remote,
        .dst = pathway->local,
        .src_port = htons(pair.dst),
        .dst_port = htons(pair.src),
        .proto = proto == IPPROTO_TCP && !svr_pathway_needs_udp(pathway)
                     ? IPPROTO_TCP
                     : IPPROTO_UDP,
        .zone = SVR_ZONE_WAN,
    };
}

bool
svr_pathway_take_ports(struct svr_router *router, struct svr_pathway *pathway,
                       uint8_t proto, struct svr_tuple *received)
{
    struct svr_port_pair pair;

    while (svr_port_pool_take(pathway->ports, router->now.msec, &pair)) {
        *received = svr_pathway_tuple(pathway, pair, proto);
        if (!svr_side_by_tuple(router, received)) {
            return true;
        }

        /* A NAT, or a peer that ignores parity, is using the pair. */
        svr_port_pool_release(pathway->ports, pair, router->now.msec);
    }
    return false;
}

/* State. */

static void
note_up(struct svr_router *router, struct svr_pathway *pathway)
{
    int64_t now = router->now.msec;

    VLOG_INFO_RL(&rl, "%s/%s: BFD is up", pathway->peer->name, pathway->name);
    if (!pathway->peer->n_up++) {
        pathway->peer->settled_at = now + SETTLE_MSEC;
    }
    if (pathway->failed) {
        pathway->held_until = now + pathway->config.hold_down_msec;
    }
    pathway->next_measure = now;
    svr_mtu_restart(&pathway->mtu_search, now);
}

static void
note_down(struct svr_pathway *pathway)
{
    struct svr_peer *peer = pathway->peer;
    struct svr_pathway *other;

    VLOG_INFO_RL(&rl, "%s/%s: BFD is down (%s)", peer->name, pathway->name,
                 svr_diagnose_bfd(pathway));
    svr_quality_reset(&pathway->quality);
    svr_probe_reset(&pathway->probe);
    pathway->peer_is_blocked = false;
    pathway->failed = true;

    /* If all are down, the fault is more likely the peer's than theirs. */
    if (!--peer->n_up) {
        LIST_FOR_EACH (other, peer_node, &peer->pathways) {
            other->failed = false;
            other->held_until = 0;
        }
    }
}

/* Follows anything that may have changed the state of BFD from 'old'. */
void
svr_pathway_note_bfd(struct svr_router *router, struct svr_pathway *pathway,
                     enum svr_bfd_state old)
{
    if (pathway->bfd.state != old) {
        if (pathway->bfd.state == SVR_BFD_UP) {
            note_up(router, pathway);
        } else if (old == SVR_BFD_UP) {
            note_down(pathway);
        }
        svr_selection_regrade(router, pathway->peer);
    }
    svr_bfd_schedule(router, pathway);
}

void
svr_pathway_reset_bfd(struct svr_router *router, struct svr_pathway *pathway)
{
    enum svr_bfd_state old = pathway->bfd.state;

    svr_bfd_session_reset(&pathway->bfd, SVR_BFD_RESET);
    svr_pathway_note_bfd(router, pathway, old);
}

void
svr_pathway_note_blockage(struct svr_router *router,
                          struct svr_pathway *pathway, bool blocked)
{
    VLOG_INFO_RL(&rl, "%s/%s: the ports of sessions are %s",
                 pathway->peer->name, pathway->name,
                 blocked ? "blocked" : "open again");
    if (!blocked) {
        pathway->held_until =
            router->now.msec + pathway->config.hold_down_msec;
    }
    svr_selection_regrade(router, pathway->peer);
}

/* Configuration. */

struct svr_pathway *
svr_pathway_ref(struct svr_pathway *pathway)
{
    pathway->n_refs++;
    return pathway;
}

void
svr_pathway_unref(struct svr_router *router, struct svr_pathway *pathway)
{
    if (pathway && !--pathway->n_refs) {
        svr_hop_unref(router->hops, pathway->hop);
        svr_port_pool_destroy(pathway->ports);
        free(pathway->name);
        free(pathway);
    }
}

static void
start_draining(struct svr_router *router, struct svr_pathway *pathway)
{
    if (!pathway->drains_until) {
        svr_bfd_send_farewell(router, pathway);
        pathway->drains_until = router->now.msec + DRAIN_MSEC;
        svr_pathway_reset_bfd(router, pathway);
        svr_selection_regrade(router, pathway->peer);
    }
}

bool
svr_pathway_has_drained(const struct svr_router *router,
                        const struct svr_pathway *pathway)
{
    return pathway->drains_until
           && (!pathway->n_sides || router->now.msec >= pathway->drains_until);
}

/* For a pathway that is no longer wanted.  Returns true if it should stay for
 * now, so that its sessions can move to one that is. */
bool
svr_pathway_drain(struct svr_router *router, struct svr_pathway *pathway)
{
    const struct svr_pathway *other;

    start_draining(router, pathway);
    if (!svr_pathway_has_drained(router, pathway)) {
        LIST_FOR_EACH (other, peer_node, &pathway->peer->pathways) {
            if (other->wanted) {
                return true;
            }
        }
    }
    return false;
}

void
svr_pathway_delete(struct svr_router *router, struct svr_pathway *pathway)
{
    start_draining(router, pathway);
    hmap_remove(&router->pathways, &pathway->node);
    hmap_remove(&router->discriminators, &pathway->bfd_node);
    heap_remove(&router->timers, &pathway->timer);
    ovs_list_remove(&pathway->peer_node);
    ovs_list_remove(&pathway->review.node);
    pathway->peer = NULL;
    svr_pathway_install(router, pathway);
    svr_pathway_unref(router, pathway);
}

static struct svr_pathway *
pathway_create(struct svr_router *router, struct svr_peer *peer,
               const char *name, const struct svr_pathway_config *config)
{
    struct svr_pathway *pathway = xzalloc(sizeof *pathway);
    uint32_t discriminator = 0;

    while (!discriminator
           || svr_pathway_by_discriminator(router, discriminator)) {
        svr_random(&discriminator, sizeof discriminator);
    }
    svr_bfd_session_init(&pathway->bfd, discriminator);
    svr_probe_reset(&pathway->probe);
    pathway->peer = peer;
    pathway->name = xstrdup(name);
    pathway->ports = svr_port_pool_create(config->ports);
    pathway->id = svr_client_next_id(router->datapath);
    pathway->n_refs = 1;
    ovs_list_init(&pathway->sides);
    ovs_list_init(&pathway->review.node);
    ovs_list_push_back(&peer->pathways, &pathway->peer_node);
    hmap_insert(&router->pathways, &pathway->node,
                hash_waypoints(&pathway->local, &pathway->remote));
    hmap_insert(&router->discriminators, &pathway->bfd_node, discriminator);
    heap_insert(&router->timers, &pathway->timer, 0);
    return pathway;
}

/* Finds the internal port with the local Waypoint, and that address. */
static const struct svr_interface *
find_waypoint(const struct svr_router *router,
              const struct svr_pathway_config *config, struct in6_addr *local)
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

static bool
is_taken(const struct svr_router *router, const struct in6_addr *local,
         const struct in6_addr *home)
{
    const struct svr_tuple tuple = {.src = *home, .dst = *local};
    const struct svr_pathway *other = NULL;

    while (ipv6_addr_is_set(home) && ipv6_addr_is_set(local)
           && (other = svr_pathway_find(router, &tuple, other))) {
        if (other->wanted && ipv6_addr_equals(&other->config.remote, home)) {
            return true;
        }
    }
    return false;
}

struct svr_pathway *
svr_pathway_set(struct svr_router *router, struct svr_peer *peer,
                const char *name, const struct svr_pathway_config *config)
{
    struct svr_pathway *pathway = svr_pathway_by_name(peer, name);
    struct in6_addr local;
    const struct svr_interface *interface =
        find_waypoint(router, config, &local);

    if (is_taken(router, &local, &config->remote)) {
        return NULL;
    }
    if (pathway
        && (pathway->config.ports.min != config->ports.min
            || pathway->config.ports.max != config->ports.max)) {
        start_draining(router, pathway);
        pathway = NULL;
    }
    if (!pathway) {
        pathway = pathway_create(router, peer, name, config);
    }

    if (!ipv6_addr_equals(&pathway->config.remote, &config->remote)
        || strcmp(pathway->config.remote_host, config->remote_host) != 0) {
        svr_pathway_reset_bfd(router, pathway);
        svr_pathway_set_home(router, pathway, &config->remote);
    }
    pathway->config = *config;
    pathway->wanted = true;
    pathway->ofport = interface ? interface->ofport : 0;
    pathway->ifindex = interface ? interface->ifindex : 0;
    pathway->held_until =
        MIN(pathway->held_until, router->now.msec + config->hold_down_msec);
    pathway->next_measure =
        MIN(pathway->next_measure, router->now.msec + config->measure_msec);
    pathway->review.unfinished = true;
    svr_bfd_session_configure(&pathway->bfd, config->bfd_msec,
                              config->bfd_multiplier);
    set_addresses(router, pathway, &local, &pathway->remote);
    svr_bfd_schedule(router, pathway);
    return pathway;
}

static int
open_sockets(struct svr_router *router, const struct svr_pathway *pathway)
{
    enum svr_bfd_mode mode = pathway->peer->config.bfd;
    int error =
        mode ? svr_sockets_use(router->sockets, pathway->config.bfd_port) : 0;

    return error || mode != SVR_BFD_PLAIN
               ? error
               : svr_sockets_use(router->sockets, SVR_EPHEMERAL_PORT);
}

/* Once a second. */
void
svr_pathways_run(struct svr_router *router)
{
    int64_t usec = svr_sockets_usec(router->sockets);
    struct svr_pathway *pathway;

    /* By discriminator, because a new address moves it in the other map. */
    HMAP_FOR_EACH (pathway, bfd_node, &router->discriminators) {
        if (!pathway->n_sides
            && router->now.msec - pathway->heard_at >= FORGET_MSEC) {
            svr_pathway_set_remote(router, pathway, &pathway->home);
        }
        pathway->socket_error = open_sockets(router, pathway);
        svr_port_pool_expire(pathway->ports, router->now.msec);
        svr_quality_update(&pathway->quality, usec,
                           pathway->config.hold_down_msec * INT64_C(1000));
    }
    svr_sockets_prune(router->sockets);
}
