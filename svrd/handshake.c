/* SPDX-License-Identifier: Apache-2.0 */

/* Each peer side of a session starts out 'sending': the datapath puts our
 * metadata, forward or reverse, in every packet toward that peer.
 *
 *            ingress                                egress
 *               |------- data + forward ------------->|  opens the session
 *        stops  |<------ data + reverse --------------|
 *               |------- data ----------------------->|  stops
 *
 * An end that gets no data back would never stop.  So an end that keeps
 * getting metadata "answers" it: it sends a control message that says "disable
 * metadata" and carries its own, payload key included.
 *
 * A packet that has no room for metadata waits while its end "announces": it
 * sends the metadata in a keep-alive, which is answered at once.
 *
 * A side is 'confirmed' once the peer is known to have had our metadata.
 *
 * A peer that then falls silent while we send gets a health check.  If it has
 * lost the session, an egress asks for metadata again, and an ingress has us
 * delete ours, so that the client's next packet starts afresh. */

#include <config.h>
#include "svrd/handshake.h"

#include "dpif-svr/client.h"
#include "openvswitch/dynamic-string.h"
#include "svrd/key.h"
#include "svrd/peer.h"
#include "svrd/router.h"

/* More than a request and its retries need, fewer than the draft's 20. */
#define REPEATS_BEFORE_ANSWER 8

#define HEALTH_CHECK_REQUEST 1

static void
begin_attrs(struct svr_attrs *attrs, const struct svr_key *key,
            const struct uuid *uuid)
{
    svr_attrs_init(attrs);
    attrs->present = SVR_ATTR_BIT(SECURITY_ID);
    attrs->security_id = key->secret.security_id;
    if (uuid) {
        attrs->present |= SVR_ATTR_BIT(UUID);
        attrs->uuid = *uuid;
    }
}

static void
describe_session(const struct svr_router *router, const struct svr_side *side,
                 struct svr_attrs *attrs)
{
    const struct svr_session *session = svr_side_session(side);

    begin_attrs(attrs, side->tx_key, &session->uuid);
    attrs->present |= SVR_ATTR_BIT(PATHWAY);
    ipv6_string_mapped(attrs->pathway, &side->pathway->config.local);

    if (side->end == SVR_SERVER) {
        attrs->present |= SVR_ATTR_BIT(FORWARD) | SVR_ATTR_BIT(TENANT)
                          | SVR_ATTR_BIT(SERVICE) | SVR_ATTR_BIT(POLICY)
                          | SVR_ATTR_BIT(SOURCE_ROUTER);
        attrs->forward = session->context;
        ovs_strlcpy(attrs->tenant, session->tenant, sizeof attrs->tenant);
        ovs_strlcpy(attrs->service, session->service, sizeof attrs->service);
        ovs_strlcpy(attrs->policy, session->policy, sizeof attrs->policy);
        ovs_strlcpy(attrs->source_router, router->name,
                    sizeof attrs->source_router);
    } else {
        attrs->present |= SVR_ATTR_BIT(REVERSE);
        attrs->reverse = svr_tuple_reverse(&svr_side_opposite(side)->tuple);
    }
    if (side->payload) {
        attrs->present |= SVR_ATTR_BIT(ENCRYPTED) | SVR_ATTR_BIT(PAYLOAD_KEY);
        attrs->payload_key.len =
            svr_cipher_key_len(session->protection.cipher);
        memcpy(attrs->payload_key.octets, side->payload->tx, SVR_KEY_LEN);
    }
}

static size_t
seal(struct svr_router *router, const struct svr_key *key,
     struct svr_attrs *attrs, uint8_t block[SVR_METADATA_MAX])
{
    size_t len =
        svr_metadata_encode(router->crypto, key->metadata, attrs, block);

    ovs_assert(len);
    svr_wipe(&attrs->payload_key, sizeof attrs->payload_key);
    return len;
}

size_t
svr_handshake_encode(struct svr_router *router, const struct svr_side *side,
                     uint8_t block[SVR_METADATA_MAX])
{
    struct svr_attrs attrs;

    describe_session(router, side, &attrs);
    return seal(router, side->tx_key, &attrs, block);
}

static void
send_control(struct svr_router *router, const struct svr_hop *hop,
             const struct svr_key *key, const struct svr_tuple *received,
             enum svr_control reason, struct svr_attrs *attrs)
{
    const struct svr_msg_control msg = {svr_tuple_reverse(received),
                                        hop->installed.id, key->datapath_id};
    uint8_t block[SVR_METADATA_MAX];

    attrs->present |= SVR_ATTR_BIT(CONTROL);
    attrs->control = reason;
    svr_client_send_with(router->datapath, SVR_MSG_CONTROL, &msg, sizeof msg,
                         block, seal(router, key, attrs, block));
    router->counts.n[SVR_COUNT_control_sent]++;
}

void
svr_control_send(struct svr_router *router, const struct svr_pathway *pathway,
                 const struct svr_tuple *received, enum svr_control reason,
                 const struct uuid *uuid)
{
    if (pathway->peer && pathway->hop) {
        const struct svr_key *key = svr_keyring_newest(&pathway->peer->tx);
        struct svr_attrs attrs;

        begin_attrs(&attrs, key, uuid);
        send_control(router, pathway->hop, key, received, reason, &attrs);
    }
}

static void
send_metadata(struct svr_router *router, const struct svr_side *side,
              enum svr_control reason)
{
    struct svr_attrs attrs;

    describe_session(router, side, &attrs);
    send_control(router, side->hop, side->tx_key, &side->tuple, reason,
                 &attrs);
}

void
svr_handshake_announce(struct svr_router *router, const struct svr_side *side)
{
    send_metadata(router, side, SVR_CONTROL_KEEP_ALIVE);
}

void
svr_handshake_check_health(struct svr_router *router,
                           const struct svr_side *side)
{
    struct svr_attrs attrs;

    begin_attrs(&attrs, side->tx_key, &svr_side_session(side)->uuid);
    attrs.present |= SVR_ATTR_BIT(HEALTH_CHECK);
    attrs.health_check = HEALTH_CHECK_REQUEST;
    send_control(router, side->hop, side->tx_key, &side->tuple,
                 SVR_CONTROL_KEEP_ALIVE, &attrs);
}

/* An answer invites packets without metadata, which only an installed session
 * can take. */
void
svr_handshake_send_answers(struct svr_router *router,
                           struct svr_session *session)
{
    for (size_t i = 0; session->installed && i < 2; i++) {
        struct svr_side *side = &session->sides[i];

        if (side->owes_answer) {
            side->owes_answer = false;
            side->n_repeats = 0;
            send_metadata(router, side, SVR_CONTROL_DISABLE_METADATA);
        }
    }
}

static bool
has_context(const struct svr_side *side, const struct svr_attrs *attrs)
{
    return svr_attrs_has(attrs, side->end == SVR_CLIENT ? SVR_ATTR_FORWARD
                                                        : SVR_ATTR_REVERSE);
}

/* Returns true if 'attrs' encrypts payloads exactly if we expect it to. */
bool
svr_handshake_keys_fit(const struct svr_protection *protection,
                       const struct svr_attrs *attrs)
{
    bool has_key = svr_attrs_has(attrs, SVR_ATTR_PAYLOAD_KEY);

    return protection->cipher
               ? has_key
                     && attrs->payload_key.len
                            == svr_cipher_key_len(protection->cipher)
               : !has_key && !svr_attrs_has(attrs, SVR_ATTR_ENCRYPTED);
}

/* Takes the keys that the peer will use from now on: the payload key in
 * 'attrs', and for signatures the one that its Security ID named. */
void
svr_handshake_take_keys(struct svr_side *side, const struct svr_attrs *attrs,
                        struct svr_key *named, bool *changed)
{
    struct svr_payload_keys *payload = side->payload;

    if (named && named != side->rx_key && has_context(side, attrs)) {
        svr_key_replace(&side->rx_key, named);
        *changed = true;
    }
    if (payload && svr_attrs_has(attrs, SVR_ATTR_PAYLOAD_KEY)
        && !(payload->has_rx
             && svr_tags_equal(payload->rx, attrs->payload_key.octets,
                               SVR_KEY_LEN))) {
        memcpy(payload->rx, attrs->payload_key.octets, SVR_KEY_LEN);
        payload->has_rx = true;
        *changed = true;
    }
}

static bool
has_control(const struct svr_attrs *attrs, enum svr_control reason)
{
    return svr_attrs_has(attrs, SVR_ATTR_CONTROL) && attrs->control == reason;
}

static bool
acknowledges(const struct svr_side *side, const struct svr_attrs *attrs)
{
    return has_control(attrs, SVR_CONTROL_DISABLE_METADATA)
           || (side->end == SVR_SERVER
               && (svr_attrs_has(attrs, SVR_ATTR_REVERSE)
                   || svr_attrs_has(attrs, SVR_ATTR_DISABLE_FORWARD)));
}

static bool
needs_answer(struct svr_side *side, const struct svr_attrs *attrs)
{
    if (!has_context(side, attrs)) {
        return false;
    }
    return svr_attrs_has(attrs, SVR_ATTR_CONTROL)
               ? attrs->control != SVR_CONTROL_DISABLE_METADATA
                     && attrs->control != SVR_CONTROL_SESSION_EXISTS
               : ++side->n_repeats >= REPEATS_BEFORE_ANSWER;
}

/* Acts on metadata from 'side', which the key 'named' (or NULL) protected. */
enum svr_counter
svr_handshake_receive(struct svr_router *router, struct svr_side *side,
                      const struct svr_attrs *attrs, struct svr_key *named)
{
    struct svr_session *session = svr_side_session(side);
    bool was_sending = side->sending;
    bool changed = false;

    if ((has_context(side, attrs)
         || svr_attrs_has(attrs, SVR_ATTR_PAYLOAD_KEY))
        && !svr_handshake_keys_fit(&session->protection, attrs)) {
        return SVR_DROP_policy_mismatch;
    }
    svr_handshake_take_keys(side, attrs, named, &changed);

    if (acknowledges(side, attrs)) {
        side->sending = false;
        side->confirmed = true;
    } else if (has_control(attrs, SVR_CONTROL_ENABLE_METADATA)) {
        side->sending = changed = true;
    }
    if (changed || side->sending != was_sending) {
        svr_session_update(router, session);
    }
    if (!side->sending) {
        svr_hold_release(router, session);
    }

    side->owes_answer |= needs_answer(side, attrs);
    svr_handshake_send_answers(router, session);
    if (svr_attrs_has(attrs, SVR_ATTR_HEALTH_CHECK) && session->installed) {
        /* With our metadata, in case the silence comes of a stale key. */
        send_metadata(router, side, SVR_CONTROL_SESSION_EXISTS);
    }
    return SVR_OK;
}

/* The datapath saw packets without metadata, and has stopped sending ours. */
void
svr_handshake_note_done(struct svr_router *router, struct svr_session *session)
{
    for (size_t i = 0; i < 2; i++) {
        session->sides[i].confirmed |= session->sides[i].sending;
        session->sides[i].sending = false;
    }
    svr_hold_release(router, session);
}
