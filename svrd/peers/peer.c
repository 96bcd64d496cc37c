/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/peers/peer.h"

#include "dpif-svr/client.h"
#include "random.h"
#include "svrd/peers/legacy.h"
#include "svrd/peers/pathway.h"
#include "svrd/policy/policy.h"
#include "svrd/router.h"

/* However many pathways there are, well within what the peer will check. */
#define OFFERS_PER_SECOND 5

static void
peer_delete(struct svr_router *router, struct svr_peer *peer)
{
    struct svr_pathway *pathway;

    LIST_FOR_EACH_SAFE (pathway, peer_node, &peer->pathways) {
        svr_pathway_delete(router, pathway);
    }
    svr_peer_cut_off(router, peer);
    svr_legacy_release(router, peer);
    svr_credentials_destroy(&peer->credentials);
    ovs_list_remove(&peer->regrade_node);
    shash_find_and_delete(&router->peers, peer->name);
    sset_destroy(&peer->tenants);
    free(peer->name);
    svr_wipe(peer, sizeof *peer);
    free(peer);
}

static bool
configs_agree(const struct svr_peer_config *a, const struct svr_peer_config *b)
{
    return svr_suite_equals(&a->suite, &b->suite) && a->bfd == b->bfd
           && uuid_equals(&a->router_id, &b->router_id)
           && a->extensions == b->extensions;
}

/* Keeps the peer called 'name' as it is, if it exists and suits 'config'. */
struct svr_peer *
svr_peer_keep(struct svr_router *router, const char *name,
              const struct svr_peer_config *config)
{
    struct svr_peer *peer = shash_find_data(&router->peers, name);

    if (peer
        && (!configs_agree(&peer->config, config)
            || (peer->keys.rx.n && config->required & ~peer->extensions))) {
        peer_delete(router, peer);
        return NULL;
    }
    if (peer) {
        peer->config = *config;
        peer->wanted = true;
    }
    return peer;
}

/* Without certificates, svr_keys_set_static() must follow. */
struct svr_peer *
svr_peer_set(struct svr_router *router, const char *name,
             const struct svr_peer_config *config)
{
    struct svr_peer *peer = svr_peer_keep(router, name, config);

    if (!peer) {
        peer = xzalloc(sizeof *peer);
        peer->name = xstrdup(name);
        peer->config = *config;
        peer->extensions =
            svr_peer_uses_certificates(peer) ? 0 : config->extensions;
        peer->may_have_leases = config->extensions & SVR_EXT_OFFLOAD_LEASE;

        /* Unique even if the clock stands still. */
        peer->own_timestamp = router->now.epoch * 1000 + random_range(1000);
        peer->note_id = svr_client_next_id(router->datapath);
        peer->offers = svr_budget(OFFERS_PER_SECOND, OFFERS_PER_SECOND);
        peer->wanted = true;
        sset_init(&peer->tenants);
        ovs_list_init(&peer->pathways);
        ovs_list_init(&peer->regrade_node);
        svr_credentials_init(&peer->credentials);
        shash_add(&router->peers, name, peer);
    }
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
        if (!pathway->wanted && !svr_pathway_drain(router, pathway)) {
            svr_pathway_delete(router, pathway);
        }
    }
    SHASH_FOR_EACH_SAFE (node, &router->peers) {
        struct svr_peer *peer = node->data;

        if (!peer->wanted) {
            peer_delete(router, peer);
        }
    }
    router->next_tick = 0;
}

void
svr_peers_reinstall(struct svr_router *router)
{
    struct svr_pathway *pathway;
    const struct shash_node *node;
    const struct svr_key *key;

    SHASH_FOR_EACH (node, &router->peers) {
        svr_legacy_note_peer(router, node->data);
    }
    LIST_FOR_EACH (key, node, &router->keys) {
        svr_key_install(router, key);
    }
    HMAP_FOR_EACH (pathway, node, &router->pathways) {
        svr_pathway_install(router, pathway);
    }
}

/* Once a second. */
void
svr_peers_run(struct svr_router *router)
{
    const struct shash_node *node;

    SHASH_FOR_EACH (node, &router->peers) {
        struct svr_peer *peer = node->data;

        if (svr_peer_uses_certificates(peer)) {
            svr_credentials_run(router, peer);
            svr_keys_run(router, peer);
        }
        if (router->now.msec
                - MAX(svr_exchange_keyed_at(&peer->exchange),
                      peer->draft.keyed_at)
            >= router->rekey.peer_msec) {
            svr_peer_rekey(router, peer, SVR_REKEY_PEER);
        }
    }
}

bool
svr_peer_may_claim(const struct svr_peer *peer, const char *tenant)
{
    const char *allowed;

    SSET_FOR_EACH (allowed, &peer->tenants) {
        if (svr_tenant_is_within(tenant, allowed)) {
            return true;
        }
    }
    return sset_is_empty(&peer->tenants);
}

static void
forget_bfd(struct svr_router *router, struct svr_peer *peer)
{
    struct svr_pathway *pathway;

    svr_exchange_forget(&peer->exchange);
    svr_draft_forget(&peer->draft);
    LIST_FOR_EACH (pathway, peer_node, &peer->pathways) {
        svr_pathway_reset_bfd(router, pathway);
    }
}

/* Takes the peer's word for when it began to know us.  Its keys stay, because
 * its datapath may have outlived its svrd. */
void
svr_peer_note_start(struct svr_router *router, struct svr_peer *peer,
                    uint32_t node_id, uint64_t timestamp)
{
    struct svr_pathway *pathway;

    if (peer->timestamp
        && (peer->timestamp != timestamp || peer->node_id != node_id)) {
        svr_event(router, SVR_EVENT_peer_restarted, peer, "has restarted");
        peer->n_restarts++;
        peer->keys.peer_restarted = true;
        forget_bfd(router, peer);

        /* Static keys cannot tell whether its sessions are gone too. */
        LIST_FOR_EACH (pathway, peer_node, &peer->pathways) {
            pathway->binding += !svr_peer_uses_certificates(peer);
        }
    }
    peer->timestamp = timestamp;
    peer->node_id = node_id;
}

/* Follows each exchange, which agreed on 'extensions'. */
void
svr_peer_note_peer_key(struct svr_router *router, struct svr_peer *peer,
                       uint32_t extensions)
{
    svr_event(
        router, SVR_EVENT_peer_authenticated, peer, "authenticated by %s",
        svr_peer_uses_certificates(peer) ? "its certificate" : "the key file");
    peer->n_peer_keys++;
    router->counts.n[SVR_COUNT_peer_keys]++;
    router->status_seqno++;
    svr_credentials_accept(&peer->credentials);
    peer->may_have_leases = extensions & SVR_EXT_OFFLOAD_LEASE;
    if (!svr_peer_uses_certificates(peer)) {
        peer->extensions = peer->config.extensions
                           & (extensions | ~(uint32_t) SVR_EXT_OFFLOAD_LEASE);
    } else {
        /* Sessions cannot change how they are signed. */
        if (peer->keys.rx.n && peer->extensions != extensions) {
            svr_keys_withdraw(router, peer);
        }
        peer->extensions = extensions;
        svr_legacy_note_peer(router, peer);
        svr_keys_start(router, peer);
    }
}

/* Has keys of the SVR_REKEY_* 'kinds' replaced as soon as they can be. Returns
 * false if there are none that can. */
bool
svr_peer_rekey(struct svr_router *router, struct svr_peer *peer,
               unsigned int kinds)
{
    bool has_peer_key = svr_peer_has_peer_key(peer);
    bool any = false;

    if (kinds & SVR_REKEY_PEER && has_peer_key) {
        svr_exchange_renew(&peer->exchange);
        svr_draft_renew(&peer->draft);
        any = true;
    }
    if (kinds & SVR_REKEY_METADATA && has_peer_key
        && svr_peer_uses_certificates(peer)) {
        peer->keys.rotation_due = any = true;
    }
    if (kinds & SVR_REKEY_PAYLOAD
        && svr_peer_has(peer, SVR_EXT_KEY_GENERATION)) {
        peer->payload_keys_stale_at = router->now.msec;
        svr_router_audit_soon(router);
        any = true;
    }
    return any;
}

/* Ends the peering and its sessions.  It may start again from nothing. */
void
svr_peer_cut_off(struct svr_router *router, struct svr_peer *peer)
{
    forget_bfd(router, peer);
    svr_keys_withdraw(router, peer);
    svr_credentials_forget(&peer->credentials);
    svr_legacy_forget(router, peer->note_id);
    peer->extensions = 0;
    peer->own_timestamp++;
    peer->timestamp = 0;
}
