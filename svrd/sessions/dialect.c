/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/sessions/dialect.h"

#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/selection.h"
#include "svrd/policy/policy.h"
#include "svrd/policy/routing.h"
#include "svrd/router.h"
#include "svrd/sessions/arrival.h"

/* Receiving. */

static void
imply_key(struct svr_attrs *attrs, enum svr_cipher cipher,
          const uint8_t key[SVR_KEY_LEN])
{
    attrs->present |= SVR_ATTR_BIT(ENCRYPTED) | SVR_ATTR_BIT(PAYLOAD_KEY);
    attrs->payload_key.len = svr_cipher_key_len(cipher);
    memset(attrs->payload_key.octets, 0, SVR_KEY_LEN);
    memcpy(attrs->payload_key.octets, key, attrs->payload_key.len);
}

static void
imply_name(struct svr_attrs *attrs, enum svr_attr attr,
           char name[SVR_NAME_MAX + 1], const char *normal)
{
    if (!svr_attrs_has(attrs, attr)) {
        attrs->present |= UINT32_C(1) << attr;
        ovs_strlcpy(name, normal, SVR_NAME_MAX + 1);
    }
}

/* Its TLV 15 names a policy for metadata, not the service's. */
static void
complete_draft_00(struct svr_arrival *a, const struct svr_service *service)
{
    struct svr_attrs *attrs = &a->attrs;

    attrs->present &= ~SVR_ATTR_BIT(POLICY);
    imply_name(attrs, SVR_ATTR_POLICY, attrs->policy,
               service ? service->policy_name : SVR_NO_POLICY);
    imply_name(attrs, SVR_ATTR_SOURCE_ROUTER, attrs->source_router,
               a->pathway->peer->name);
    imply_name(attrs, SVR_ATTR_PATHWAY, attrs->pathway, a->pathway->name);
    if (svr_arrival_carries_data(a) && attrs->forward.proto == IPPROTO_TCP
        && a->wire->proto == IPPROTO_UDP) {
        attrs->present |= SVR_ATTR_BIT(TCP_AS_UDP);
    }
}

/* TLV 11 speaks for both directions, so nothing is adaptive. */
static enum svr_counter
receive_forward(const struct svr_router *router, struct svr_arrival *a)
{
    const struct svr_peer *peer = a->pathway->peer;
    const struct svr_service *service =
        svr_arrival_has(a, SVR_ATTR_SERVICE)
            ? svr_policy_service(router->policy, a->attrs.service)
            : NULL;

    if (peer->config.suite.dialect == SVR_DIALECT_DRAFT_00) {
        complete_draft_00(a, service);
    }
    if (!service || !service->protection.cipher) {
        return SVR_OK;
    }

    /* One that sends a key speaks a later draft.  Its payloads would decrypt
     * to noise, some of which has valid padding. */
    if (svr_peer_dialect(peer)->keying == SVR_KEYING_PRE_SHARED && a->key
        && svr_arrival_has(a, SVR_ATTR_ENCRYPTED)
        && !svr_attrs_skipped(&a->attrs, SVR_ATTR_PAYLOAD_KEY)) {
        imply_key(&a->attrs, service->protection.cipher,
                  a->key->secret.metadata);
    }
    return svr_arrival_has(a, SVR_ATTR_PAYLOAD_KEY) ? SVR_OK
                                                    : SVR_DROP_policy_mismatch;
}

/* Returns the side toward the server, if that is where 'a' is from. */
static const struct svr_side *
find_server_side(const struct svr_router *router, const struct svr_arrival *a)
{
    const struct svr_side *on_ports = svr_side_by_tuple(router, a->wire);
    const struct svr_session *session =
        svr_arrival_has(a, SVR_ATTR_UUID)
            ? svr_session_by_uuid(router, &a->attrs.uuid)
        : on_ports ? svr_side_session(on_ports)
                   : NULL;
    const struct svr_side *side = session ? &session->sides[SVR_SERVER] : NULL;
    const struct svr_peer *peer = a->pathway->peer;

    return side && side->pathway
                   && (side->pathway->peer == peer
                       || (side->alias && side->alias->pathway->peer == peer))
               ? side
               : NULL;
}

/* An egress has no payload key to choose, and so need not send one. */
static enum svr_counter
receive_from_egress(const struct svr_side *side, struct svr_arrival *a)
{
    const enum svr_cipher cipher = svr_side_session(side)->protection.cipher;
    const uint8_t *key = side->payload->keys.tx;

    if (svr_peer_dialect(a->pathway->peer)->keying == SVR_KEYING_PRE_SHARED) {
        key = a->key ? a->key->secret.metadata : NULL;
    } else if (svr_arrival_has(a, SVR_ATTR_PAYLOAD_KEY)
               && (a->attrs.payload_key.len != svr_cipher_key_len(cipher)
                   || !svr_tags_equal(a->attrs.payload_key.octets, key,
                                      a->attrs.payload_key.len))) {
        return SVR_DROP_policy_mismatch;
    }
    if (key && svr_arrival_has(a, SVR_ATTR_REVERSE)) {
        imply_key(&a->attrs, cipher, key);
    }
    return SVR_OK;
}

enum svr_counter
svr_dialect_receive(struct svr_router *router, struct svr_arrival *a)
{
    const struct svr_peer *peer = a->pathway->peer;

    if (peer->config.suite.dialect == SVR_DIALECT_DRAFT_08) {
        return SVR_OK;
    }
    if (svr_arrival_has(a, SVR_ATTR_SOURCE_ROUTER)
        && !strcmp(a->attrs.source_router, router->name)) {
        return SVR_DROP_reflected;
    }
    if (svr_peer_dialect(peer)->keying == SVR_KEYING_EACH_SENDER) {
        return SVR_OK;
    }
    if (svr_arrival_has(a, SVR_ATTR_FORWARD)) {
        return receive_forward(router, a);
    }

    const struct svr_side *side = find_server_side(router, a);
    return side && side->payload ? receive_from_egress(side, a) : SVR_OK;
}

/* Sending. */

void
svr_dialect_describe(const struct svr_side *side, const struct svr_peer *peer,
                     const struct svr_tuple *wire, struct svr_attrs *attrs)
{
    const struct svr_session *session = svr_side_session(side);

    if (peer->config.suite.dialect != SVR_DIALECT_DRAFT_00) {
        return;
    }
    attrs->present |= SVR_ATTR_BIT(SENDER);
    attrs->sender = wire->dst;
    if (!svr_side_is_ingress(side)) {
        imply_name(attrs, SVR_ATTR_TENANT, attrs->tenant, session->tenant);
        imply_name(attrs, SVR_ATTR_DESTINATION_ROUTER,
                   attrs->destination_router, peer->name);
    }

    /* Only a control message is UDP whatever its session's packets are. */
    if (!svr_attrs_has(attrs, SVR_ATTR_CONTROL)) {
        attrs->present &= ~SVR_ATTR_BIT(TCP_AS_UDP);
        if (svr_side_is_ingress(side) && session->began_with_syn
            && !side->confirmed) {
            attrs->present |= SVR_ATTR_BIT(SYN);
        }
    }
}

/* Under a shared key, our own metadata would pass for the peer's.  That which
 * a middle router forwards names the ingress, and would come back as a loop.
 */
void
svr_dialect_name_sender(const struct svr_router *router,
                        const struct svr_key *key, struct svr_attrs *attrs)
{
    if (key->suite.dialect != SVR_DIALECT_DRAFT_08) {
        imply_name(attrs, SVR_ATTR_SOURCE_ROUTER, attrs->source_router,
                   router->name);
    }
}

/* Keys. */

/* An ingress knows the key for replies at once, and so needs no reverse
 * metadata to read them. */
void
svr_dialect_begin_keys(struct svr_side *side)
{
    const enum svr_payload_keying keying =
        svr_peer_dialect(side->pathway->peer)->keying;
    const struct svr_session *session = svr_side_session(side);

    if (!side->payload || session->transit
        || keying == SVR_KEYING_EACH_SENDER) {
        return;
    }

    struct svr_payload_keys *keys = &side->payload->keys;
    const size_t len = svr_cipher_key_len(session->protection.cipher);
    const uint8_t *rx = keys->tx;

    if (keying == SVR_KEYING_PRE_SHARED) {
        memcpy(keys->tx, side->tx_key->secret.metadata, len);
        rx = side->rx_key->secret.metadata;
    }
    if (svr_side_is_ingress(side)) {
        memcpy(keys->rx, rx, len);
        keys->has_rx = true;
    }
}

/* In draft-05 an egress sends under the ingress's keys, and shows in reverse
 * metadata when it has changed to a new one. */
bool
svr_dialect_follow_keys(struct svr_router *router, struct svr_side *side)
{
    const struct svr_peer *peer = side->pathway->peer;
    bool changed = false;

    if (svr_side_is_ingress(side)) {
        return false;
    }

    struct svr_key *twin =
        svr_peer_dialect(peer)->one_peer_key ? svr_keyring_find(
            &peer->keys.tx, side->rx_key->secret.security_id)
                                             : NULL;
    if (twin && twin != side->tx_key) {
        svr_key_replace(router, &side->tx_key, twin);
        changed = true;
    }

    struct svr_payload_keys *keys =
        side->payload ? &side->payload->keys : NULL;
    if (svr_peer_dialect(peer)->keying == SVR_KEYING_INGRESS && keys
        && keys->has_rx && !svr_side_session(side)->transit
        && !svr_tags_equal(keys->tx, keys->rx, SVR_KEY_LEN)) {
        memcpy(keys->tx, keys->rx, SVR_KEY_LEN);
        changed = true;
    }
    side->sending |= changed;
    return changed;
}

/* Where the Security ID decides more than who signed, a change would leave the
 * packets in flight under a key that nothing names. */
struct svr_key *
svr_dialect_next_key(const struct svr_router *router,
                     const struct svr_side *side, const struct svr_peer *peer)
{
    const struct svr_dialect_info *dialect = svr_peer_dialect(peer);

    return peer == side->pathway->peer
                   && (dialect->one_peer_key
                       || dialect->keying == SVR_KEYING_PRE_SHARED)
               ? side->tx_key
               : svr_keys_for_sending(router, peer);
}

/* Joining peers. */

bool
svr_dialect_joins(const struct svr_peer *a, const struct svr_peer *b,
                  enum svr_cipher cipher)
{
    return !cipher
           || svr_dialects_join(a->config.suite.dialect,
                                b->config.suite.dialect,
                                svr_cipher_is_cbc(cipher));
}

bool
svr_dialect_bars_route(const struct svr_router *router,
                       const struct svr_service *service,
                       const struct svr_routes *routes,
                       const struct svr_peer *peer)
{
    for (size_t i = 0; i < routes->n; i++) {
        const char *name = routes->routes[i].peer;
        const struct svr_peer *other =
            name ? shash_find_data(&router->peers, name) : NULL;

        if (other && other != peer
            && svr_selection_best(router, other, &service->limits)
            && !svr_dialect_joins(peer, other, service->protection.cipher)) {
            return true;
        }
    }
    return false;
}
