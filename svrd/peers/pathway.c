/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/peers/pathway.h"

#include "dpif-svr/client.h"
#include "dpif-svr/tag.h"
#include "openvswitch/vlog.h"
#include "svrd/host/sockets.h"
#include "svrd/peers/bfd-tx.h"
#include "svrd/peers/diagnosis.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/selection.h"
#include "svrd/peers/waypoints.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"

VLOG_DEFINE_THIS_MODULE(svr_pathway);

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(120, 120);

BUILD_ASSERT_DECL(SVR_KEYS_MAX <= SVR_PATHWAY_KEYS_MAX);

/* For the rest of a peer's pathways to come up after the first. */
#define SETTLE_MSEC 1500

#define DRAIN_MSEC 5000
#define RECHECK_MTU_MSEC 5000
#define SUSPECT_MTU_MSEC 600000 /* As RFC 1191 has it. */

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
                         && svr_tcp_probe_admits(pathway)
                     ? IPPROTO_TCP
                     : IPPROTO_UDP,
        .zone = SVR_ZONE_WAN,
    };
}

bool
svr_pathway_needs_pinhole(const struct svr_pathway *pathway)
{
    return pathway->remote_nat && svr_peer_has(pathway->peer, SVR_EXT_PINHOLE);
}

/* Metadata on leased ports would reach an application as data. */
bool
svr_pathway_may_use_new_ports(const struct svr_pathway *pathway)
{
    return pathway->ports_are_clear || !pathway->peer->may_have_leases;
}

bool
svr_pathway_take_ports(struct svr_router *router, struct svr_pathway *pathway,
                       uint8_t proto, struct svr_tuple *received)
{
    struct svr_port_pair pair;

    while (svr_pathway_may_use_new_ports(pathway)
           && svr_port_pool_take(pathway->ports, router->now.msec, &pair)) {
        *received = svr_pathway_tuple(pathway, pair, proto);
        if (!svr_side_by_tuple(router, received)
            && !svr_leases_cover(router, pathway, pair)) {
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
    svr_tcp_probe_restart(&pathway->tcp);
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
        if (pathway->bfd.state == SVR_BFD_UP || old == SVR_BFD_UP) {
            svr_leases_note_bfd(router, pathway);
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

/* Searches again, in case large packets have begun to vanish. */
void
svr_pathway_recheck_mtu(struct svr_router *router, struct svr_pathway *pathway)
{
    if (!pathway->mtu_search.n_rounds
        && router->now.msec >= pathway->next_mtu_recheck) {
        pathway->next_mtu_recheck = router->now.msec + RECHECK_MTU_MSEC;
        svr_mtu_restart(&pathway->mtu_search, router->now.msec);
        svr_bfd_schedule(router, pathway);
    }
}

/* Believes an ICMP error until a search says otherwise, or for a while. */
void
svr_pathway_suspect_mtu(struct svr_router *router, struct svr_pathway *pathway,
                        uint16_t mtu)
{
    if (pathway->hop && mtu < pathway->hop->installed.mtu) {
        VLOG_INFO_RL(&rl, "%s/%s: ICMP gives an MTU of %d",
                     pathway->peer->name, pathway->name, mtu);
        svr_hop_set_path_mtu(router->hops, pathway->hop, mtu);
        pathway->mtu_search.mtu = mtu;
        pathway->mtu_suspect_until = router->now.msec + SUSPECT_MTU_MSEC;
        svr_mtu_restart(&pathway->mtu_search, router->now.msec);
        svr_bfd_schedule(router, pathway);
        svr_selection_regrade(router, pathway->peer);
    }
}

static void
age_mtu(struct svr_router *router, struct svr_pathway *pathway)
{
    if (pathway->mtu_suspect_until && pathway->hop
        && router->now.msec >= pathway->mtu_suspect_until) {
        pathway->mtu_suspect_until = 0;
        pathway->mtu_search.mtu = 0;
        svr_hop_set_path_mtu(router->hops, pathway->hop, 0);
    }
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
    ovs_list_init(&pathway->leases);
    ovs_list_init(&pathway->review.node);
    ovs_list_push_back(&peer->pathways, &pathway->peer_node);
    svr_waypoints_index(router, pathway);
    hmap_insert(&router->discriminators, &pathway->bfd_node, discriminator);
    heap_insert(&router->timers, &pathway->timer, 0);
    return pathway;
}

struct svr_pathway *
svr_pathway_set(struct svr_router *router, struct svr_peer *peer,
                const char *name, const struct svr_pathway_config *config)
{
    struct svr_pathway *pathway = svr_pathway_by_name(peer, name);
    struct in6_addr local;
    const struct svr_interface *interface =
        svr_waypoints_find_local(router, config, pathway, &local);

    if (svr_waypoints_are_taken(router, &local, &config->remote)) {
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
        svr_waypoints_set_home(router, pathway, &config->remote);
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
    svr_waypoints_set_local(router, pathway, &local);
    svr_bfd_schedule(router, pathway);
    return pathway;
}

static int
open_sockets(struct svr_router *router, const struct svr_pathway *pathway)
{
    enum svr_bfd_mode mode = pathway->peer->config.bfd;
    int error =
        mode ? svr_sockets_use(router->sockets, &pathway->local,
                               pathway->ifindex, pathway->config.bfd_port)
             : 0;

    return error || mode != SVR_BFD_PLAIN
               ? error
               : svr_sockets_use(router->sockets, &pathway->local,
                                 pathway->ifindex, SVR_EPHEMERAL_PORT);
}

/* Once a second. */
void
svr_pathways_run(struct svr_router *router)
{
    int64_t usec = svr_sockets_usec(router->sockets);
    struct svr_pathway *pathway;

    /* By discriminator, because a new address moves it in the other map. */
    HMAP_FOR_EACH (pathway, bfd_node, &router->discriminators) {
        svr_waypoints_age(router, pathway);
        age_mtu(router, pathway);
        pathway->socket_error = open_sockets(router, pathway);
        svr_port_pool_expire(pathway->ports, router->now.msec);
        svr_quality_update(&pathway->quality, usec,
                           pathway->config.hold_down_msec * INT64_C(1000));
    }
    svr_sockets_prune(router->sockets);
}
