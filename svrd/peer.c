/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/peer.h"

#include "dpif-svr/client.h"
#include "hash.h"
#include "svrd/key.h"
#include "svrd/port-pool.h"
#include "svrd/router.h"
#include "svrd/topology.h"

BUILD_ASSERT_DECL(SVR_KEYS_MAX <= SVR_PATHWAY_KEYS_MAX);

struct svr_key *
svr_keyring_find(const struct svr_keyring *ring, uint32_t security_id)
{
    for (size_t i = 0; i < ring->n; i++) {
        if (ring->keys[i]->secret.security_id == security_id) {
            return ring->keys[i];
        }
    }
    return NULL;
}

struct svr_key *
svr_keyring_newest(const struct svr_keyring *ring)
{
    return ring->keys[ring->n - 1];
}

static void
keyring_set(struct svr_router *router, struct svr_keyring *ring,
            const struct svr_suite *suite, enum svr_key_use use,
            const struct svr_static_keys *secrets)
{
    struct svr_keyring old = *ring;

    ring->n = secrets->n;
    for (size_t i = 0; i < ring->n; i++) {
        const struct svr_static_key *secret = &secrets->keys[i];
        struct svr_key *key = svr_keyring_find(&old, secret->security_id);

        ring->keys[i] = key && !memcmp(&key->secret, secret, sizeof *secret)
                            ? key
                            : svr_key_create(router, suite, use, secret);
    }
    for (size_t i = 0; i < old.n; i++) {
        struct svr_key *key = old.keys[i];

        if (svr_keyring_find(ring, key->secret.security_id) != key) {
            svr_key_withdraw(router, key);
        }
    }
}

static uint32_t
hash_waypoints(const struct in6_addr *local, const struct in6_addr *remote)
{
    return hash_bytes(remote, sizeof *remote,
                      hash_bytes(local, sizeof *local, 0));
}

struct svr_pathway *
svr_pathway_find(const struct svr_router *router, const struct in6_addr *local,
                 const struct in6_addr *remote)
{
    struct svr_pathway *pathway;

    HMAP_FOR_EACH_WITH_HASH (pathway, node, hash_waypoints(local, remote),
                             &router->pathways) {
        if (ipv6_addr_equals(&pathway->config.local, local)
            && ipv6_addr_equals(&pathway->config.remote, remote)) {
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

static void
send_pathway(struct svr_router *router, const struct svr_pathway *pathway,
             enum svr_msg_type type)
{
    const struct svr_peer *peer = pathway->peer;
    struct svr_msg_pathway msg = {
        .local = pathway->config.local,
        .remote = pathway->config.remote,
        .n_keys = peer->suite.scope ? peer->rx.n : 0,
    };

    for (size_t i = 0; i < msg.n_keys; i++) {
        msg.keys[i].security_id = peer->rx.keys[i]->secret.security_id;
        msg.keys[i].key_id = peer->rx.keys[i]->datapath_id;
    }
    svr_client_send(router->datapath, type, &msg, sizeof msg);
}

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
pathway_delete(struct svr_router *router, struct svr_pathway *pathway)
{
    send_pathway(router, pathway, SVR_MSG_PATHWAY_DEL);
    hmap_remove(&router->pathways, &pathway->node);
    ovs_list_remove(&pathway->peer_node);
    pathway->peer = NULL;
    svr_pathway_unref(router, pathway);
}

static const struct svr_interface *
find_waypoint(const struct svr_router *router, const struct in6_addr *addr)
{
    const struct svr_kernel_address *addresses;
    size_t n = svr_kernel_addresses(router->kernel, &addresses);
    const struct svr_interface *interface = NULL;

    for (size_t i = 0; !interface && i < n; i++) {
        if (ipv6_addr_equals(&addresses[i].addr, addr)) {
            interface = svr_topology_find_ifindex(router->topology,
                                                  addresses[i].ifindex);
        }
    }
    return interface;
}

/* Returns NULL if another pathway already joins the same Waypoints. */
struct svr_pathway *
svr_pathway_set(struct svr_router *router, struct svr_peer *peer,
                const char *name, const struct svr_pathway_config *config)
{
    struct svr_pathway *pathway =
        svr_pathway_find(router, &config->local, &config->remote);

    if (pathway && pathway->wanted) {
        return NULL;
    }
    if (pathway
        && (pathway->peer != peer
            || pathway->config.ports.min != config->ports.min
            || pathway->config.ports.max != config->ports.max)) {
        pathway_delete(router, pathway);
        pathway = NULL;
    }
    if (!pathway) {
        pathway = xzalloc(sizeof *pathway);
        pathway->peer = peer;
        pathway->ports = svr_port_pool_create(config->ports);
        pathway->n_refs = 1;
        hmap_insert(&router->pathways, &pathway->node,
                    hash_waypoints(&config->local, &config->remote));
        ovs_list_push_back(&peer->pathways, &pathway->peer_node);
    }
    free(pathway->name);
    pathway->name = xstrdup(name);
    pathway->config = *config;
    pathway->wanted = true;

    const struct svr_interface *interface =
        find_waypoint(router, &config->local);
    struct svr_hop *old = pathway->hop;

    pathway->hop =
        interface ? svr_hop_get(router->hops, interface, &config->remote,
                                &config->local, config->mtu, router->now.msec)
                  : NULL;
    svr_hop_unref(router->hops, old);
    send_pathway(router, pathway, SVR_MSG_PATHWAY_PUT);
    return pathway;
}

static void
peer_delete(struct svr_router *router, struct svr_peer *peer)
{
    static const struct svr_static_keys none;
    struct svr_pathway *pathway;

    LIST_FOR_EACH_SAFE (pathway, peer_node, &peer->pathways) {
        pathway_delete(router, pathway);
    }
    keyring_set(router, &peer->rx, &peer->suite, SVR_DECRYPT, &none);
    keyring_set(router, &peer->tx, &peer->suite, SVR_ENCRYPT, &none);
    shash_find_and_delete(&router->peers, peer->name);
    free(peer->name);
    free(peer);
}

/* Keeps the peer called 'name' as it is, if it exists and has 'suite'. */
struct svr_peer *
svr_peer_keep(struct svr_router *router, const char *name,
              const struct svr_suite *suite)
{
    struct svr_peer *peer = shash_find_data(&router->peers, name);

    if (peer
        && (peer->suite.metadata_cipher != suite->metadata_cipher
            || peer->suite.hmac != suite->hmac
            || peer->suite.scope != suite->scope
            || peer->suite.time_based != suite->time_based)) {
        peer_delete(router, peer);
        return NULL;
    }
    if (peer) {
        peer->wanted = true;
    }
    return peer;
}

/* 'local' and 'remote' each have at least one key. */
struct svr_peer *
svr_peer_set(struct svr_router *router, const char *name,
             const struct svr_suite *suite,
             const struct svr_static_keys *local,
             const struct svr_static_keys *remote)
{
    struct svr_peer *peer = svr_peer_keep(router, name, suite);

    if (!peer) {
        peer = xzalloc(sizeof *peer);
        peer->name = xstrdup(name);
        peer->suite = *suite;
        peer->wanted = true;
        ovs_list_init(&peer->pathways);
        shash_add(&router->peers, name, peer);
    }
    keyring_set(router, &peer->rx, suite, SVR_DECRYPT, local);
    keyring_set(router, &peer->tx, suite, SVR_ENCRYPT, remote);
    return peer;
}

void
svr_peers_begin(struct svr_router *router)
{
    struct svr_pathway *pathway;
    struct shash_node *node;

    SHASH_FOR_EACH (node, &router->peers) {
        ((struct svr_peer *) node->data)->wanted = false;
    }
    HMAP_FOR_EACH (pathway, node, &router->pathways) {
        pathway->wanted = false;
    }
}

void
svr_peers_end(struct svr_router *router)
{
    struct svr_pathway *pathway;
    struct shash_node *node;

    HMAP_FOR_EACH_SAFE (pathway, node, &router->pathways) {
        if (!pathway->wanted) {
            pathway_delete(router, pathway);
        }
    }
    SHASH_FOR_EACH_SAFE (node, &router->peers) {
        struct svr_peer *peer = node->data;

        if (!peer->wanted) {
            peer_delete(router, peer);
        }
    }
}

void
svr_peers_reinstall(struct svr_router *router)
{
    const struct svr_pathway *pathway;
    const struct shash_node *node;

    SHASH_FOR_EACH (node, &router->peers) {
        const struct svr_peer *peer = node->data;

        for (size_t i = 0; i < peer->rx.n; i++) {
            svr_key_install(router, peer->rx.keys[i]);
        }
        for (size_t i = 0; i < peer->tx.n; i++) {
            svr_key_install(router, peer->tx.keys[i]);
        }
    }
    HMAP_FOR_EACH (pathway, node, &router->pathways) {
        send_pathway(router, pathway, SVR_MSG_PATHWAY_PUT);
    }
}

void
svr_peers_expire_ports(struct svr_router *router)
{
    struct svr_pathway *pathway;

    HMAP_FOR_EACH (pathway, node, &router->pathways) {
        svr_port_pool_expire(pathway->ports, router->now.msec);
    }
}
