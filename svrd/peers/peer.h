/* SPDX-License-Identifier: Apache-2.0 */

/* Peers.
 *
 * To reconfigure, call svr_peers_begin(), then svr_peer_set() and
 * svr_pathway_set() for all that should exist, then svr_peers_end().  What has
 * not changed is left undisturbed.  Do it again when a pathway has drained. */

#ifndef SVR_PEER_H
#define SVR_PEER_H 1

#include "sset.h"
#include "svrd/peers/credentials.h"
#include "svrd/peers/draft-exchange.h"
#include "svrd/peers/exchange.h"
#include "svrd/peers/keyring.h"
#include "svrd/schema/schema.h"
#include "uuid.h"

enum svr_rekey_kind {
    SVR_REKEY_PEER = 1 << 0,
    SVR_REKEY_METADATA = 1 << 1,
    SVR_REKEY_PAYLOAD = 1 << 2,
};

struct svr_peer {
    char *name;
    struct svr_peer_config config;
    struct sset tenants;  /* That it may claim, or none for any. */
    uint32_t extensions;  /* Those in use. */
    bool may_have_leases; /* That we do not know of. */
    bool has_leased;      /* Ever, as far as we know. */
    struct svr_peer_keys keys;
    int64_t payload_keys_stale_at; /* Those made by then are to be replaced. */

    struct ovs_list pathways;
    size_t n_up;        /* By BFD. */
    int64_t settled_at; /* Until then, pathways are still coming up. */
    int64_t lost_at;    /* See selection.c. */
    bool is_lost;       /* Its sessions look for another peer. */
    bool is_reached;    /* Sessions of other peers may come. */

    /* How the keys are agreed.  At most one of the two exchanges has a key. */
    struct svr_credentials credentials;
    struct svr_exchange exchange;
    struct svr_draft_exchange draft;

    /* These change when an end forgets the other. */
    uint64_t own_timestamp;
    uint64_t timestamp; /* The peer's, or 0. */
    uint32_t node_id;

    int64_t clock_skew; /* Seconds by which the peer is ahead. */
    uint32_t n_restarts;
    uint32_t n_peer_keys;

    /* Private. */
    struct ovs_list regrade_node;
    struct svr_budget offers;
    uint32_t note_id;
    struct svr_retired_key *retired_keys;
    bool wanted;
};

void svr_peers_begin(struct svr_router *);
struct svr_peer *svr_peer_set(struct svr_router *, const char *name,
                              const struct svr_peer_config *);
struct svr_peer *svr_peer_keep(struct svr_router *, const char *name,
                               const struct svr_peer_config *);
void svr_peers_end(struct svr_router *);
void svr_peers_reinstall(struct svr_router *);
void svr_peers_run(struct svr_router *);

bool svr_peer_may_claim(const struct svr_peer *, const char *tenant);
void svr_peer_note_start(struct svr_router *, struct svr_peer *,
                         uint32_t node_id, uint64_t timestamp);
void svr_peer_note_peer_key(struct svr_router *, struct svr_peer *,
                            uint32_t extensions);
bool svr_peer_rekey(struct svr_router *, struct svr_peer *,
                    unsigned int kinds);
void svr_peer_cut_off(struct svr_router *, struct svr_peer *);

static inline bool
svr_peer_uses_certificates(const struct svr_peer *peer)
{
    return !uuid_is_zero(&peer->config.router_id);
}

static inline bool
svr_peer_has_peer_key(const struct svr_peer *peer)
{
    return peer->exchange.active || peer->draft.keyed_at;
}

static inline const struct svr_dialect_info *
svr_peer_dialect(const struct svr_peer *peer)
{
    return &svr_dialects[peer->config.suite.dialect];
}

static inline bool
svr_peer_has(const struct svr_peer *peer, enum svr_extension extension)
{
    return peer->extensions & extension;
}

#endif /* svrd/peers/peer.h */
