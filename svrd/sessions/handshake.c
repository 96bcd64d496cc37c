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
 * A side is 'confirmed' once the peer is known to have had our metadata.  One
 * that 'insists' has something new to say to a peer that has stopped sending
 * metadata, so packets without any do not acknowledge it.
 *
 * Metadata with a context goes under the side's own key, and tells the peer
 * that packets without metadata are signed with that key too. */

#include <config.h>
#include "svrd/sessions/handshake.h"

#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/policy/nat.h"
#include "svrd/router.h"
#include "svrd/sessions/adaptive.h"
#include "svrd/sessions/control.h"
#include "svrd/sessions/dialect.h"
#include "svrd/sessions/move.h"
#include "svrd/sessions/rekey.h"
#include "svrd/sessions/ticket.h"
#include "svrd/sessions/transit.h"

/* More than a request and its retries need, fewer than the draft's 20. */
#define REPEATS_BEFORE_ANSWER 8

static void
add_forward(const struct svr_router *router, const struct svr_session *session,
            struct svr_attrs *attrs)
{
    attrs->present |= SVR_ATTR_BIT(FORWARD) | SVR_ATTR_BIT(TENANT)
                      | SVR_ATTR_BIT(SERVICE) | SVR_ATTR_BIT(POLICY)
                      | SVR_ATTR_BIT(SOURCE_ROUTER);
    attrs->forward = session->context;
    svr_nat_describe(session, attrs);
    ovs_strlcpy(attrs->tenant, session->tenant, sizeof attrs->tenant);
    ovs_strlcpy(attrs->service, session->service, sizeof attrs->service);
    ovs_strlcpy(attrs->policy, session->policy, sizeof attrs->policy);
    ovs_strlcpy(attrs->source_router,
                *session->source_router ? session->source_router
                                        : router->name,
                sizeof attrs->source_router);
}

/* For the ports of 'alias', or the side's own if that is NULL. */
static void
describe_session(struct svr_router *router, const struct svr_side *side,
                 const struct svr_alias *alias, struct svr_attrs *attrs)
{
    const struct svr_session *session = svr_side_session(side);
    const struct svr_side *other = svr_side_opposite(side);
    const struct svr_tuple *wire = alias ? &alias->tuple : &side->tuple;
    const struct svr_peer *peer =
        (alias ? alias->pathway : side->pathway)->peer;

    attrs->present |= SVR_ATTR_BIT(UUID) | SVR_ATTR_BIT(PATHWAY);
    attrs->uuid = session->uuid;
    ipv6_string_mapped(attrs->pathway, &wire->dst);
    if (session->context.proto == IPPROTO_TCP && wire->proto == IPPROTO_UDP) {
        attrs->present |= SVR_ATTR_BIT(TCP_AS_UDP);
    }

    if (svr_side_is_ingress(side)) {
        add_forward(router, session, attrs);
        if (peer->extensions) {
            svr_ticket_issue(router, peer, other->tuple.zone, other->origin,
                             attrs);
        }
    } else {
        attrs->present |= SVR_ATTR_BIT(REVERSE);
        attrs->reverse = session->transit ? session->transit->reverse
                                          : svr_tuple_reverse(&other->tuple);
    }
    if (session->transit) {
        svr_transit_describe(side, attrs);
    }
    svr_rekey_describe(side, peer, attrs);
    svr_dialect_describe(side, peer, wire, attrs);
}

size_t
svr_handshake_encode(struct svr_router *router, const struct svr_side *side,
                     uint8_t block[SVR_METADATA_MAX])
{
    struct svr_attrs attrs;

    svr_attrs_init(&attrs);
    describe_session(router, side, NULL, &attrs);
    return svr_control_seal(router, side->tx_key, &attrs, block);
}

static bool
begin_metadata(struct svr_router *router, const struct svr_side *side,
               const struct svr_alias *alias, enum svr_control reason,
               struct svr_control_message *m)
{
    const struct svr_tuple *wire = alias ? &alias->tuple : &side->tuple;

    if (svr_transit_is_mute(side)
        || !svr_control_begin_reply(router,
                                    alias ? alias->pathway : side->pathway,
                                    wire, NULL, reason, m)) {
        return false;
    }
    m->key = alias ? alias->tx_key : side->tx_key;
    describe_session(router, side, alias, &m->attrs);
    return true;
}

/* Begins a message for an ICMP error, with our metadata if the peer may need
 * that to read it. */
bool
svr_handshake_begin_report(struct svr_router *router,
                           const struct svr_side *side,
                           struct svr_control_message *m)
{
    return side->sending && !svr_transit_is_mute(side)
               ? begin_metadata(router, side, NULL,
                                SVR_CONTROL_DISABLE_METADATA, m)
               : svr_control_begin(router, side, SVR_CONTROL_DISABLE_METADATA,
                                   m);
}

static void
send_metadata(struct svr_router *router, const struct svr_side *side,
              enum svr_control reason)
{
    struct svr_control_message m;

    if (begin_metadata(router, side, NULL, reason, &m)) {
        svr_control_send(router, &m);
    }
}

void
svr_handshake_announce(struct svr_router *router, const struct svr_side *side)
{
    send_metadata(router, side, SVR_CONTROL_KEEP_ALIVE);
}

/* The most that is left: only the datapath knows how long it has idled. */
static void
add_remaining_time(const struct svr_router *router,
                   const struct svr_side *side, struct svr_attrs *attrs)
{
    const struct svr_session *session = svr_side_session(side);
    const struct svr_timeouts timeouts = svr_session_timeouts(router, session);

    attrs->present |= SVR_ATTR_BIT(REMAINING_TIME);
    attrs->remaining_time = side->confirmed || session->was_open
                                    || session->context.proto != IPPROTO_TCP
                                ? timeouts.idle
                                : timeouts.opening;
}

void
svr_handshake_announce_move(struct svr_router *router,
                            const struct svr_side *side,
                            const struct svr_alias *alias)
{
    struct svr_control_message m;

    if (begin_metadata(router, side, alias, SVR_CONTROL_FLOW_MOVED, &m)) {
        add_remaining_time(router, side, &m.attrs);
        svr_control_send(router, &m);
    }
}

/* An egress's own metadata, with the ingress's as well. */
void
svr_handshake_announce_restore(struct svr_router *router,
                               const struct svr_side *side)
{
    const struct svr_session *session = svr_side_session(side);
    struct svr_control_message m;

    if (begin_metadata(router, side, NULL, SVR_CONTROL_KEEP_ALIVE, &m)) {
        add_forward(router, session, &m.attrs);
        add_remaining_time(router, side, &m.attrs);
        m.attrs.present |= SVR_ATTR_BIT(TICKET);
        m.attrs.ticket = session->ticket;
        svr_control_send(router, &m);
    }
}

/* An answer invites packets without metadata, which only an installed session
 * can take. */
void
svr_handshake_send_answers(struct svr_router *router,
                           struct svr_session *session)
{
    if (!session->installed) {
        return;
    }
    if (session->transit) {
        svr_transit_pass_on(router, session);
    }
    for (size_t i = 0; i < 2; i++) {
        struct svr_side *side = &session->sides[i];

        if (side->owes_answer && !svr_transit_is_mute(side)) {
            side->owes_answer = false;
            side->n_repeats = 0;
            send_metadata(router, side, SVR_CONTROL_DISABLE_METADATA);
        }
    }
}

bool
svr_handshake_has_context(const struct svr_side *side,
                          const struct svr_attrs *attrs)
{
    return svr_attrs_has(attrs, side->end == SVR_CLIENT ? SVR_ATTR_FORWARD
                                                        : SVR_ATTR_REVERSE);
}

/* Whether the sender had the session before it sent this. */
bool
svr_handshake_is_of_old_session(const struct svr_attrs *attrs)
{
    return svr_attrs_has(attrs, SVR_ATTR_REMAINING_TIME)
           || svr_attrs_have_control(attrs, SVR_CONTROL_DISABLE_METADATA)
           || svr_attrs_have_control(attrs, SVR_CONTROL_SESSION_EXISTS);
}

/* Returns true if 'attrs' encrypts payloads as the policy has it. */
bool
svr_handshake_keys_fit(const struct svr_protection *protection,
                       const struct svr_attrs *attrs)
{
    bool has_key = svr_attrs_has(attrs, SVR_ATTR_PAYLOAD_KEY);

    return protection->cipher && (has_key || !protection->adaptive)
               ? has_key
                     && attrs->payload_key.len
                            == svr_cipher_key_len(protection->cipher)
               : !has_key && !svr_attrs_has(attrs, SVR_ATTR_ENCRYPTED);
}

/* Of a session that is new only here, the peer may hold an earlier key of
 * ours, and be sending no metadata already. */
static bool
may_have_rival_key(const struct svr_side *side, const struct svr_attrs *attrs)
{
    const struct svr_session *session = svr_side_session(side);

    return !session->installed && !svr_side_is_ingress(side) && side->payload
           && (session->transit || !side->payload->keys.tx_is_clear)
           && svr_peer_has(side->pathway->peer, SVR_EXT_KEY_GENERATION)
           && svr_handshake_is_of_old_session(attrs);
}

/* Returns true if the datapath must be told. */
bool
svr_handshake_take_payload_key(struct svr_router *router,
                               struct svr_side *side,
                               const struct svr_attrs *attrs)
{
    const enum svr_key_change change = svr_rekey_receive(router, side, attrs);
    bool changed = change != SVR_KEYS_SAME;

    if (change == SVR_KEYS_REPLACED) {
        svr_move_leave_former_peer(router, side);

        /* One of our own kind may be insisting. */
        side->owes_answer |=
            side->confirmed && side->pathway->peer->extensions;
    }

    /* Recognising needs the start of a session, which a move may not be. */
    if (change == SVR_KEYS_REPLACED
        || svr_attrs_has(attrs, SVR_ATTR_REMAINING_TIME)) {
        changed |= svr_adaptive_encrypt(side);
    }
    if (may_have_rival_key(side, attrs)) {
        svr_handshake_insist(side);
    }
    if (svr_side_session(side)->transit) {
        changed |= svr_transit_receive(router, side, attrs);
    }
    return changed;
}

/* Takes the keys that the peer will use from now on: the payload key in
 * 'attrs', and for signatures the one that its Security ID named.  Returns
 * true if the datapath must be told. */
bool
svr_handshake_take_keys(struct svr_router *router, struct svr_side *side,
                        const struct svr_attrs *attrs, struct svr_key *named)
{
    struct svr_session *session = svr_side_session(side);
    bool changed = svr_handshake_take_payload_key(router, side, attrs);

    if (named && named != side->rx_key
        && svr_handshake_has_context(side, attrs)) {
        svr_key_replace(router, &side->rx_key, named);
        changed = true;
    }
    changed |= svr_dialect_follow_keys(router, side);
    if (svr_attrs_has(attrs, SVR_ATTR_TICKET) && !svr_side_is_ingress(side)) {
        session->ticket = attrs->ticket;
        session->has_ticket = true;
    }
    return changed;
}

static bool
acknowledges(const struct svr_side *side, const struct svr_attrs *attrs)
{
    /* An answer to a mute router is for a session that it had before. */
    if (svr_transit_is_mute(side)
        || (side->insists && svr_rekey_is_denied(side, attrs))) {
        return false;
    }
    return svr_attrs_have_control(attrs, SVR_CONTROL_DISABLE_METADATA)
           || (side->insists && side->confirmed
               && svr_rekey_is_shown(side, attrs))
           || (svr_side_is_ingress(side)
               && (svr_attrs_has(attrs, SVR_ATTR_REVERSE)
                   || svr_attrs_has(attrs, SVR_ATTR_DISABLE_FORWARD)));
}

static bool
needs_answer(struct svr_side *side, const struct svr_attrs *attrs)
{
    return svr_attrs_has(attrs, SVR_ATTR_CONTROL)
               ? attrs->control != SVR_CONTROL_DISABLE_METADATA
                     && attrs->control != SVR_CONTROL_SESSION_EXISTS
               : ++side->n_repeats >= REPEATS_BEFORE_ANSWER;
}

/* With our metadata, in case the silence comes of a stale key. */
static void
answer_health_check(struct svr_router *router, const struct svr_side *side)
{
    const struct svr_session *session = svr_side_session(side);

    if (side->end == SVR_CLIENT
        && svr_transit_report_dead_end(router, session)) {
        return;
    }
    if (svr_transit_is_mute(side)) {
        svr_control_reply(router, side->pathway, &side->tuple, &session->uuid,
                          SVR_CONTROL_SESSION_EXISTS);
    } else {
        send_metadata(router, side, SVR_CONTROL_SESSION_EXISTS);
    }
}

/* A peer keeps an old key only for sessions that it knows to use it.  If it
 * announces one again, it may be unable to read our answer. */
static bool
renew_unread_key(struct svr_router *router, struct svr_side *side,
                 const struct svr_attrs *attrs)
{
    const struct svr_peer *peer = side->pathway->peer;
    struct svr_key *key = svr_keys_for_sending(router, peer);

    if (!svr_attrs_have_control(attrs, SVR_CONTROL_FLOW_MOVED)
        || key == side->tx_key || key->era != side->tx_key->era || side->lease
        || !svr_peer_uses_certificates(peer)
        || !svr_peer_has(peer, SVR_EXT_KEY_GENERATION)) {
        return false;
    }
    svr_key_replace(router, &side->tx_key, key);
    svr_handshake_insist(side);
    return true;
}

/* Acts on metadata from 'side', which the key 'named' (or NULL) protected.
 * 'changed' is true if the datapath has yet to be told of something else. */
void
svr_handshake_receive(struct svr_router *router, struct svr_side *side,
                      const struct svr_attrs *attrs, struct svr_key *named,
                      bool changed)
{
    struct svr_session *session = svr_side_session(side);

    /* The first announcement of a move comes as a change. */
    changed = changed || renew_unread_key(router, side, attrs);
    changed |= svr_handshake_take_keys(router, side, attrs, named);
    changed |= svr_nat_receive(router, session, attrs);
    if (acknowledges(side, attrs)) {
        changed |= side->sending;
        side->sending = side->insists = false;
        side->confirmed = true;
    }
    if (changed) {
        svr_session_update(router, session);
    }
    if (!side->sending) {
        svr_hold_release(router, session);
    }

    if (svr_handshake_has_context(side, attrs)) {
        side->owes_answer |= needs_answer(side, attrs);
        svr_handshake_send_answers(router, session);
    } else {
        svr_rekey_acknowledge(router, side, attrs);
    }
    if (svr_attrs_has(attrs, SVR_ATTR_HEALTH_CHECK) && session->installed) {
        answer_health_check(router, side);
    }
}

/* The datapath saw packets without metadata, and has stopped sending ours. */
void
svr_handshake_note_done(struct svr_router *router, struct svr_side *side)
{
    if (!side->insists) {
        side->confirmed |= side->sending;
        side->sending = false;
        svr_hold_release(router, svr_side_session(side));
    }
}

void
svr_handshake_insist(struct svr_side *side)
{
    side->sending = side->insists = true;
}
