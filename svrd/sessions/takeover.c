/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/sessions/takeover.h"

#include "dpif-svr/client.h"
#include "dpif-svr/tag.h"
#include "openvswitch/ofpbuf.h"
#include "proto/tlv.h"
#include "svrd/peers/legacy.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/waypoints.h"
#include "svrd/policy/admission.h"
#include "svrd/policy/nat.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"
#include "svrd/sessions/transit.h"

/* A memo has what the datapath cannot tell by itself:
 *
 *   - this structure,
 *   - for each peer side, a struct side_memo, the names of the peer and the
 *     pathway, and any payload keys,
 *   - the tenant, service, policy and source router, as strings,
 *   - in transit, a struct transit_memo and the unknown TLVs.
 *
 * Much of that is zeros, so each run of them is stored as one and its length.
 * The layout is part of SVR_CHANNEL_VERSION. */
struct memo {
    struct uuid uuid;
    struct svr_tuple context;
    struct svr_protection protection;
    bool has_ticket;
    uint16_t n_moves;
    struct svr_ticket ticket;
    struct svr_mapping mapping;
};

struct side_memo {
    uint32_t rx_security_id;
    uint32_t tx_security_id;
    struct svr_port_pair ports;
    struct svr_lease_memo lease;
    uint8_t scope;
    bool insists;
};

struct transit_memo {
    struct svr_tuple reverse;
    bool has_reverse;
    uint16_t n_unknown[2];
};

/* Packing makes lone zeros longer. */
#define UNPACKED_MAX (SVR_MEMO_MAX * 2 / 3 - 1)
BUILD_ASSERT_DECL(sizeof(struct memo)
                      + 2
                            * (sizeof(struct side_memo)
                               + sizeof(struct svr_side_keys)
                               + 2 * (SVR_CONFIG_NAME_MAX + 1))
                      + 4 * (SVR_NAME_MAX + 1) + sizeof(struct transit_memo)
                      + 2 * SVR_TRANSIT_TLVS_MAX
                  <= UNPACKED_MAX);

/* Returns the length. */
static size_t
pack(const uint8_t *in, size_t n, uint8_t *out)
{
    size_t len = 0;

    for (size_t i = 0; i < n;) {
        const size_t start = i;

        out[len++] = in[i++];
        if (!in[start]) {
            while (i < n && !in[i] && i - start < UINT8_MAX) {
                i++;
            }
            out[len++] = i - start;
        }
    }
    return len;
}

static void
unpack(const uint8_t *in, size_t n, struct ofpbuf *out)
{
    for (size_t i = 0; i < n && ofpbuf_tailroom(out) >= UINT8_MAX; i++) {
        if (in[i]) {
            ofpbuf_put(out, &in[i], 1);
        } else if (++i < n) {
            ofpbuf_put_zeros(out, in[i]);
        }
    }
}

static void
put_name(struct ofpbuf *b, const char *name)
{
    ofpbuf_put(b, name, strlen(name) + 1);
}

static void
put_transit(struct ofpbuf *b, const struct svr_transit *transit)
{
    const struct transit_memo memo = {
        transit->reverse,
        transit->has_reverse,
        {transit->n_unknown[0], transit->n_unknown[1]}};

    ofpbuf_put(b, &memo, sizeof memo);
    for (size_t i = 0; i < 2; i++) {
        if (transit->unknown[i]) {
            ofpbuf_put(b, transit->unknown[i], transit->n_unknown[i]);
        }
    }
}

size_t
svr_takeover_write_memo(const struct svr_session *session,
                        uint8_t out[SVR_MEMO_MAX])
{
    const struct memo memo = {
        .uuid = session->uuid,
        .context = session->context,
        .protection = session->protection,
        .has_ticket = session->has_ticket,
        .n_moves = session->n_moves,
        .ticket = session->ticket,
        .mapping = session->mapping,
    };
    uint8_t unpacked[UNPACKED_MAX];
    struct ofpbuf b;

    ofpbuf_use_stack(&b, unpacked, sizeof unpacked);
    ofpbuf_put(&b, &memo, sizeof memo);
    for (size_t i = 0; i < 2; i++) {
        const struct svr_side *side = &session->sides[i];

        if (side->pathway) {
            const struct side_memo ids = {side->rx_key->secret.security_id,
                                          side->tx_key->secret.security_id,
                                          side->ports,
                                          svr_lease_memo(side->lease),
                                          side->scope,
                                          side->insists};

            ofpbuf_put(&b, &ids, sizeof ids);
            put_name(&b, side->pathway->peer->name);
            put_name(&b, side->pathway->name);
        }
        if (side->payload) {
            ofpbuf_put(&b, side->payload, sizeof *side->payload);
        }
    }
    put_name(&b, session->tenant);
    put_name(&b, session->service);
    put_name(&b, session->policy);
    put_name(&b, session->source_router);
    if (session->transit) {
        put_transit(&b, session->transit);
    }

    const size_t len = pack(unpacked, b.size, out);

    svr_wipe(unpacked, b.size);
    return len;
}

/* What a side needs, found under the current configuration. */
struct found_side {
    struct svr_pathway *pathway;
    struct svr_key *rx_key;
    struct svr_key *tx_key;
    struct side_memo memo;
    const void *payload;
};

static bool
pull(struct ofpbuf *b, void *out, size_t n)
{
    const void *p = ofpbuf_try_pull(b, n);

    if (p) {
        memcpy(out, p, n);
    }
    return p != NULL;
}

static const char *
pull_name(struct ofpbuf *b)
{
    return ofpbuf_try_pull(b, strnlen(b->data, b->size) + 1);
}

static struct svr_pathway *
pull_pathway(struct svr_router *router, const struct svr_tuple *tuple,
             struct ofpbuf *b)
{
    const char *peer_name = pull_name(b);
    const char *name = pull_name(b);
    const struct svr_peer *peer =
        peer_name && name ? shash_find_data(&router->peers, peer_name) : NULL;
    struct svr_pathway *pathway = peer && svr_keys_are_ready(peer)
                                      ? svr_pathway_by_name(peer, name)
                                      : NULL;

    /* Until BFD says otherwise, the peer is where its sessions have it. */
    if (pathway && peer->config.bfd == SVR_BFD_SVR && !pathway->n_sides) {
        svr_waypoints_set_remote(router, pathway, &tuple->src);
    }
    return pathway && pathway->hop ? pathway : NULL;
}

static bool
find_side(struct svr_router *router, const struct svr_tuple *tuple,
          enum svr_cipher cipher, struct ofpbuf *b, struct found_side *found)
{
    struct side_memo *memo = &found->memo;

    memset(found, 0, sizeof *found);
    if (tuple->zone != SVR_ZONE_WAN) {
        return svr_tuple_is_ethernet(tuple)
               || svr_topology_interface(router->topology, tuple->zone);
    }

    if (!pull(b, memo, sizeof *memo)
        || !(found->pathway = pull_pathway(router, tuple, b))) {
        return false;
    }

    const struct svr_peer *peer = found->pathway->peer;
    found->rx_key =
        svr_legacy_find_key(peer, SVR_DECRYPT, memo->rx_security_id);
    found->tx_key =
        svr_legacy_find_key(peer, SVR_ENCRYPT, memo->tx_security_id);
    if (cipher) {
        found->payload = ofpbuf_try_pull(b, sizeof(struct svr_side_keys));
    }
    return found->rx_key && found->tx_key && (!cipher || found->payload);
}

static void
restore_side(struct svr_router *router, struct svr_side *side,
             const struct svr_legacy_side *legacy,
             const struct found_side *found)
{
    if (!found->pathway) {
        svr_side_set_lan(router, side, &legacy->tuple, legacy->origin);
        return;
    }

    svr_side_set_peer(router, side, &legacy->tuple, found->pathway,
                      found->memo.ports);
    svr_key_replace(router, &side->rx_key, found->rx_key);
    svr_key_replace(router, &side->tx_key, found->tx_key);
    if (svr_waypoints_find(router, &side->tuple, NULL) != side->pathway) {
        side->binding--;
    }
    if (found->payload) {
        memcpy(side->payload, found->payload, sizeof *side->payload);
    }
    side->scope = found->memo.scope;
    side->insists = found->memo.insists;
    side->sending = legacy->handshaking || svr_transit_is_mute(side);
    side->confirmed = !side->sending;
    svr_lease_restore(router, side, &found->memo.lease);
}

static void
restore_transit(struct svr_transit *transit, struct ofpbuf *b)
{
    struct transit_memo memo;

    if (pull(b, &memo, sizeof memo)) {
        transit->reverse = memo.reverse;
        transit->has_reverse = memo.has_reverse;
        for (size_t i = 0; i < 2; i++) {
            const void *tlvs = ofpbuf_try_pull(b, memo.n_unknown[i]);

            if (tlvs && memo.n_unknown[i]) {
                transit->unknown[i] = xmemdup(tlvs, memo.n_unknown[i]);
                transit->n_unknown[i] = memo.n_unknown[i];
            }
        }
    }
}

static bool
claim_ports(const struct svr_router *router, const struct found_side found[2])
{
    for (size_t i = 0; i < 2; i++) {
        if (found[i].memo.ports.src
            && !svr_port_pool_claim(found[i].pathway->ports,
                                    found[i].memo.ports)) {
            if (i && found[0].memo.ports.src) {
                svr_port_pool_release(found[0].pathway->ports,
                                      found[0].memo.ports, router->now.msec);
            }
            return false;
        }
    }
    return true;
}

static bool
adopt(struct svr_router *router, const struct svr_msg_legacy *legacy,
      struct ofpbuf *b)
{
    struct found_side found[2];
    struct memo memo;

    if (!pull(b, &memo, sizeof memo)
        || !find_side(router, &legacy->sides[0].tuple, memo.protection.cipher,
                      b, &found[0])
        || !find_side(router, &legacy->sides[1].tuple, memo.protection.cipher,
                      b, &found[1])) {
        return false;
    }

    struct svr_session_params params = {
        .id = legacy->id,
        .uuid = memo.uuid,
        .context = memo.context,
        .protection = memo.protection,
        .in_transit = found[0].pathway && found[1].pathway,
        .mapping = memo.mapping,
    };
    params.tenant = pull_name(b);
    params.service = pull_name(b);
    params.policy = pull_name(b);
    params.source_router = pull_name(b);

    if (!params.tenant || !params.service || !params.policy
        || !params.source_router || !claim_ports(router, found)) {
        return false;
    }

    const struct svr_pathway *back = found[SVR_CLIENT].pathway;
    params.payers =
        svr_accounts_find(router, params.tenant, back ? back->peer : NULL);

    struct svr_session *session = svr_session_create(router, &params);
    session->has_ticket = memo.has_ticket;
    session->ticket = memo.ticket;
    session->n_moves = memo.n_moves;
    if (session->transit) {
        restore_transit(session->transit, b);
    }
    for (size_t i = 0; i < 2; i++) {
        restore_side(router, &session->sides[i], &legacy->sides[i], &found[i]);
    }
    svr_nat_add(router, session);

    /* The policy may have changed meanwhile, and the IDs of keys and next hops
     * certainly have. */
    session->installed = true;
    session->config_epoch = router->config_epoch - 1;
    session->datapath_epoch = router->datapath_epoch - 1;
    svr_admission_refresh(router, session);
    return true;
}

void
svr_takeover_adopt(struct svr_router *router,
                   const struct svr_msg_legacy *legacy, const uint8_t *memo,
                   size_t memo_len)
{
    uint8_t unpacked[UNPACKED_MAX + UINT8_MAX];
    struct ofpbuf b;

    ofpbuf_use_stack(&b, unpacked, sizeof unpacked);
    unpack(memo, memo_len, &b);

    const size_t len = b.size;
    const bool adopted = adopt(router, legacy, &b);

    svr_wipe(unpacked, len);
    if (adopted) {
        router->counts.n[SVR_COUNT_sessions_adopted]++;
    } else {
        svr_client_send(router->datapath, SVR_MSG_SESSION_DEL, &legacy->id,
                        sizeof legacy->id);
        router->counts.n[SVR_COUNT_sessions_revoked]++;
    }
}
