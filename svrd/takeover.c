/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/takeover.h"

#include "dpif-svr/client.h"
#include "dpif-svr/tag.h"
#include "openvswitch/ofpbuf.h"
#include "proto/tlv.h"
#include "svrd/admission.h"
#include "svrd/key.h"
#include "svrd/peer.h"
#include "svrd/port-pool.h"
#include "svrd/router.h"
#include "svrd/topology.h"

/* A memo has what the datapath cannot tell by itself:
 *
 *   - this structure,
 *   - for each peer side, a struct side_memo and then any payload keys,
 *   - the tenant, service and policy, as strings.
 *
 * Its layout is part of SVR_CHANNEL_VERSION. */
struct memo {
    struct uuid uuid;
    struct svr_tuple context;
    uint8_t cipher;
    uint8_t scope;
};

struct side_memo {
    uint32_t rx_security_id;
    uint32_t tx_security_id;
};

BUILD_ASSERT_DECL(
    sizeof(struct memo)
        + 2 * (sizeof(struct side_memo) + sizeof(struct svr_payload_keys))
        + 3 * (SVR_NAME_MAX + 1)
    <= SVR_MEMO_MAX);

size_t
svr_takeover_write_memo(const struct svr_session *session,
                        uint8_t out[SVR_MEMO_MAX])
{
    const char *const names[] = {session->tenant, session->service,
                                 session->policy};
    const struct memo memo = {session->uuid, session->context,
                              session->protection.cipher,
                              session->protection.scope};
    struct ofpbuf b;

    ofpbuf_use_stack(&b, out, SVR_MEMO_MAX);
    ofpbuf_put(&b, &memo, sizeof memo);
    for (size_t i = 0; i < 2; i++) {
        const struct svr_side *side = &session->sides[i];

        if (side->pathway) {
            const struct side_memo ids = {side->rx_key->secret.security_id,
                                          side->tx_key->secret.security_id};

            ofpbuf_put(&b, &ids, sizeof ids);
        }
        if (side->payload) {
            ofpbuf_put(&b, side->payload, sizeof *side->payload);
        }
    }
    for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
        ofpbuf_put(&b, names[i], strlen(names[i]) + 1);
    }
    return b.size;
}

/* What a side needs, found under the current configuration. */
struct found_side {
    struct svr_pathway *pathway;
    struct svr_key *rx_key;
    struct svr_key *tx_key;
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

static bool
find_side(const struct svr_router *router, const struct svr_tuple *tuple,
          enum svr_cipher cipher, struct ofpbuf *b, struct found_side *found)
{
    struct side_memo ids;

    memset(found, 0, sizeof *found);
    if (tuple->zone != SVR_ZONE_WAN) {
        return svr_topology_interface(router->topology, tuple->zone) != NULL;
    }

    found->pathway = svr_pathway_find(router, &tuple->dst, &tuple->src);
    if (!found->pathway || !found->pathway->hop
        || !pull(b, &ids, sizeof ids)) {
        return false;
    }

    const struct svr_peer *peer = found->pathway->peer;
    found->rx_key = svr_keyring_find(&peer->rx, ids.rx_security_id);
    found->tx_key = svr_keyring_find(&peer->tx, ids.tx_security_id);
    if (cipher) {
        found->payload = ofpbuf_try_pull(b, sizeof(struct svr_payload_keys));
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

    svr_side_set_peer(router, side, &legacy->tuple, found->pathway);
    svr_key_replace(&side->rx_key, found->rx_key);
    svr_key_replace(&side->tx_key, found->tx_key);
    if (found->payload) {
        memcpy(side->payload, found->payload, sizeof *side->payload);
    }
    side->sending = legacy->handshaking;
    side->confirmed = !legacy->handshaking;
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
    };
    params.tenant = pull_name(b);
    params.service = pull_name(b);
    params.policy = pull_name(b);

    struct svr_pathway *onward = found[SVR_SERVER].pathway;
    if (!params.tenant || !params.service || !params.policy
        || (onward
            && !svr_port_pool_claim(
                onward->ports,
                svr_port_pair_of(&legacy->sides[SVR_SERVER].tuple)))) {
        return false;
    }

    struct svr_session *session = svr_session_create(router, &params);
    for (size_t i = 0; i < 2; i++) {
        restore_side(router, &session->sides[i], &legacy->sides[i], &found[i]);
    }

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
