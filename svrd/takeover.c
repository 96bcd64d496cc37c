/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/takeover.h"

#include "dpif-svr/client.h"
#include "dpif-svr/tag.h"
#include "openvswitch/ofpbuf.h"
#include "proto/tlv.h"
#include "svrd/admission.h"
#include "svrd/legacy.h"
#include "svrd/nat.h"
#include "svrd/pathway.h"
#include "svrd/peer.h"
#include "svrd/router.h"
#include "svrd/topology.h"
#include "svrd/waypoints.h"

/* A memo has what the datapath cannot tell by itself:
 *
 *   - this structure,
 *   - for each peer side, a struct side_memo, the names of the peer and the
 *     pathway, and any payload keys,
 *   - the tenant, service and policy, as strings.
 *
 * Its layout is part of SVR_CHANNEL_VERSION. */
struct memo {
    struct uuid uuid;
    struct svr_tuple context;
    uint8_t cipher;
    uint8_t scope;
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
};

BUILD_ASSERT_DECL(sizeof(struct memo)
                      + 2
                            * (sizeof(struct side_memo)
                               + sizeof(struct svr_side_keys)
                               + 2 * (SVR_CONFIG_NAME_MAX + 1))
                      + 3 * (SVR_NAME_MAX + 1)
                  <= SVR_MEMO_MAX);

static void
put_name(struct ofpbuf *b, const char *name)
{
    ofpbuf_put(b, name, strlen(name) + 1);
}

size_t
svr_takeover_write_memo(const struct svr_session *session,
                        uint8_t out[SVR_MEMO_MAX])
{
    const struct memo memo = {
        .uuid = session->uuid,
        .context = session->context,
        .cipher = session->protection.cipher,
        .scope = session->protection.scope,
        .has_ticket = session->has_ticket,
        .n_moves = session->n_moves,
        .ticket = session->ticket,
        .mapping = session->mapping,
    };
    struct ofpbuf b;

    ofpbuf_use_stack(&b, out, SVR_MEMO_MAX);
    ofpbuf_put(&b, &memo, sizeof memo);
    for (size_t i = 0; i < 2; i++) {
        const struct svr_side *side = &session->sides[i];

        if (side->pathway) {
            const struct side_memo ids = {side->rx_key->secret.security_id,
                                          side->tx_key->secret.security_id,
                                          side->ports,
                                          svr_lease_memo(side->lease)};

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
    return b.size;
}

/* What a side needs, found under the current configuration. */
struct found_side {
    struct svr_pathway *pathway;
    struct svr_key *rx_key;
    struct svr_key *tx_key;
    struct svr_port_pair ports;
    struct svr_lease_memo lease;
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
    struct side_memo ids;

    memset(found, 0, sizeof *found);
    if (tuple->zone != SVR_ZONE_WAN) {
        return svr_topology_interface(router->topology, tuple->zone) != NULL;
    }

    if (!pull(b, &ids, sizeof ids)
        || !(found->pathway = pull_pathway(router, tuple, b))) {
        return false;
    }

    const struct svr_peer *peer = found->pathway->peer;
    found->rx_key = svr_legacy_find_key(peer, SVR_DECRYPT, ids.rx_security_id);
    found->tx_key = svr_legacy_find_key(peer, SVR_ENCRYPT, ids.tx_security_id);
    found->ports = ids.ports;
    found->lease = ids.lease;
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
                      found->ports);
    svr_key_replace(router, &side->rx_key, found->rx_key);
    svr_key_replace(router, &side->tx_key, found->tx_key);
    if (svr_waypoints_find(router, &side->tuple, NULL) != side->pathway) {
        side->binding--;
    }
    if (found->payload) {
        memcpy(side->payload, found->payload, sizeof *side->payload);
    }
    side->sending = legacy->handshaking;
    side->confirmed = !legacy->handshaking;
    svr_lease_restore(router, side, &found->lease);
}

static bool
adopt(struct svr_router *router, const struct svr_msg_legacy *legacy,
      struct ofpbuf *b)
{
    struct found_side found[2];
    struct memo memo;

    if (!pull(b, &memo, sizeof memo)
        || !find_side(router, &legacy->sides[0].tuple, memo.cipher, b,
                      &found[0])
        || !find_side(router, &legacy->sides[1].tuple, memo.cipher, b,
                      &found[1])) {
        return false;
    }

    struct svr_session_params params = {
        .id = legacy->id,
        .uuid = memo.uuid,
        .context = memo.context,
        .protection = {memo.cipher, memo.scope},
        .mapping = memo.mapping,
    };
    params.tenant = pull_name(b);
    params.service = pull_name(b);
    params.policy = pull_name(b);

    const struct found_side *far =
        &found[found[SVR_SERVER].pathway ? SVR_SERVER : SVR_CLIENT];
    if (!params.tenant || !params.service || !params.policy
        || (far->ports.src
            && !svr_port_pool_claim(far->pathway->ports, far->ports))) {
        return false;
    }

    struct svr_session *session = svr_session_create(router, &params);
    session->has_ticket = memo.has_ticket;
    session->ticket = memo.ticket;
    session->n_moves = memo.n_moves;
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
    struct ofpbuf b = ofpbuf_const_initializer(memo, memo_len);

    if (adopt(router, legacy, &b)) {
        router->counts.n[SVR_COUNT_sessions_adopted]++;
    } else {
        svr_client_send(router->datapath, SVR_MSG_SESSION_DEL, &legacy->id,
                        sizeof legacy->id);
        router->counts.n[SVR_COUNT_sessions_revoked]++;
    }
}
