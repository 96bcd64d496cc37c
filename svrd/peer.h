/* SPDX-License-Identifier: Apache-2.0 */

/* Peers and their pathways.
 *
 * To reconfigure, call svr_peers_begin(), then svr_peer_set() and
 * svr_pathway_set() for all that should exist, then svr_peers_end().  What has
 * not changed is left undisturbed. */

#ifndef SVR_PEER_H
#define SVR_PEER_H 1

#include "openvswitch/hmap.h"
#include "openvswitch/list.h"
#include "svrd/hop.h"
#include "svrd/key-file.h"
#include "svrd/schema.h"

struct svr_router;

/* In order of Security ID. */
struct svr_keyring {
    struct svr_key *keys[SVR_KEYS_MAX];
    size_t n;
};

struct svr_peer {
    char *name;
    struct svr_suite suite;
    struct svr_keyring rx; /* Ours.  The peer may use any of them. */
    struct svr_keyring tx; /* The peer's.  New sessions use the last. */
    struct ovs_list pathways;
    bool wanted;
};

struct svr_pathway {
    struct svr_peer *peer; /* NULL once deleted, while sessions remain. */
    char *name;
    struct svr_pathway_config config;
    struct svr_hop *hop; /* NULL unless an interface has the local Waypoint. */
    struct svr_port_pool *ports;

    /* Private. */
    struct hmap_node node;
    struct ovs_list peer_node;
    bool wanted;
    uint32_t n_refs;
};

void svr_peers_begin(struct svr_router *);
struct svr_peer *svr_peer_set(struct svr_router *, const char *name,
                              const struct svr_suite *,
                              const struct svr_static_keys *local,
                              const struct svr_static_keys *remote);
struct svr_peer *svr_peer_keep(struct svr_router *, const char *name,
                               const struct svr_suite *);
struct svr_pathway *svr_pathway_set(struct svr_router *, struct svr_peer *,
                                    const char *name,
                                    const struct svr_pathway_config *);
void svr_peers_end(struct svr_router *);
void svr_peers_reinstall(struct svr_router *);
void svr_peers_expire_ports(struct svr_router *);

struct svr_key *svr_keyring_find(const struct svr_keyring *,
                                 uint32_t security_id);
struct svr_key *svr_keyring_newest(const struct svr_keyring *);

struct svr_pathway *svr_pathway_find(const struct svr_router *,
                                     const struct in6_addr *local,
                                     const struct in6_addr *remote);
struct svr_pathway *svr_pathway_ref(struct svr_pathway *);
void svr_pathway_unref(struct svr_router *, struct svr_pathway *);
enum svr_hop_state svr_pathway_state(const struct svr_pathway *);

#endif /* svrd/peer.h */
