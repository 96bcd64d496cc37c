/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/sessions/from-peer.h"

#include "dpif-svr/tag.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/waypoints.h"
#include "svrd/policy/admission.h"
#include "svrd/router.h"
#include "svrd/sessions/arrival.h"
#include "svrd/sessions/control.h"
#include "svrd/sessions/dialect.h"
#include "svrd/sessions/handshake.h"
#include "svrd/sessions/icmp.h"
#include "svrd/sessions/move.h"
#include "svrd/sessions/opening.h"
#include "svrd/sessions/recovery.h"
#include "svrd/sessions/rekey.h"
#include "svrd/sessions/transit.h"

static const struct uuid *
uuid_of(const struct svr_arrival *a)
{
    return svr_arrival_has(a, SVR_ATTR_UUID) ? &a->attrs.uuid : NULL;
}

static bool
is_on_alias(const struct svr_side *side, const struct svr_arrival *a)
{
    return side->alias && svr_same_ports(&side->alias->tuple, a->wire);
}

/* Finds the pathway and the key as the datapath did: a session's own first. */
static void
find_key(struct svr_router *router, const struct svr_metadata_header *header,
         struct svr_arrival *a)
{
    const struct svr_side *side = svr_admission_find(router, a->wire);
    struct svr_pathway *pathway = NULL;

    a->pathway = NULL;
    a->key = NULL;
    if (side) {
        bool on_alias = is_on_alias(side, a);
        struct svr_key *own = on_alias ? side->alias->rx_key : side->rx_key;

        a->pathway = on_alias ? side->alias->pathway : side->pathway;
        if (!a->pathway->peer) {
            a->pathway = NULL;
        } else if (header->has_security_id
                   && own->secret.security_id == header->security_id) {
            a->key = own;
            return;
        }
    }
    while (!a->key
           && (pathway = svr_waypoints_find(router, a->wire, pathway))) {
        if (pathway->drains_until && pathway != a->pathway) {
            continue;
        }
        a->key = header->has_security_id ? svr_keyring_find(
                     &pathway->peer->keys.rx, header->security_id)
                                         : NULL;
        if (a->key || !a->pathway) {
            a->pathway = pathway;
        }
    }
}

static enum svr_counter
decode(struct svr_router *router, struct svr_arrival *a)
{
    const struct svr_msg_upcall *info = a->upcall->info;
    const uint8_t *data = a->upcall->frame + info->payload_ofs;
    struct svr_metadata_header header;

    if (!svr_metadata_peek(data, info->payload_len, &header)) {
        return SVR_DROP_bad_metadata;
    }
    find_key(router, &header, a);
    if (!a->pathway) {
        return SVR_DROP_unknown_pathway;
    }

    /* The peer's settings may have changed while the packet was queued. */
    const struct svr_peer *peer = a->pathway->peer;
    const struct svr_suite *suite = &peer->config.suite;
    if (suite->scope && !info->signature_len) {
        return SVR_DROP_bad_signature;
    }
    if (!peer->keys.tx.n || !peer->keys.rx.n
        || (!a->key
            && ((suite->metadata_cipher && header.payload_len)
                || (suite->scope && header.has_security_id)))) {
        return SVR_DROP_unknown_key;
    }

    a->metadata_len = svr_metadata_decode(router->crypto, suite->dialect,
                                          a->key ? a->key->metadata : NULL,
                                          data, info->payload_len, &a->attrs);
    return !a->metadata_len ? SVR_DROP_bad_metadata
           : svr_arrival_has(a, SVR_ATTR_FRAGMENT)
               ? SVR_DROP_unsupported_tlv
               : svr_dialect_receive(router, a);
}

/* Tells the peer that we have no such session, if it would go on otherwise.
 * These replies draw none in turn, so two routers cannot play ping-pong. */
static enum svr_counter
disown(struct svr_router *router, const struct svr_arrival *a)
{
    /* An ingress gives itself the even port. */
    bool was_ingress = svr_arrival_has(a, SVR_ATTR_REVERSE)
                       || !(ntohs(a->wire->dst_port) % 2);

    if (svr_arrival_has(a, SVR_ATTR_HEALTH_CHECK)
        || (svr_arrival_has(a, SVR_ATTR_REVERSE)
            && svr_arrival_carries_data(a))) {
        svr_control_reply(router, a->pathway, a->wire, uuid_of(a),
                          was_ingress ? SVR_CONTROL_DELETE_SESSION
                                      : SVR_CONTROL_ENABLE_METADATA);
    }
    return SVR_DROP_no_session;
}

/* Known sessions on unknown ports.  Each function leaves the side on the ports
 * of 'a' if it returns SVR_OK. */

static enum svr_counter
follow(struct svr_router *router, const struct svr_arrival *a,
       struct svr_side *side, uint8_t proto)
{
    struct svr_tuple tuple = *a->wire;

    tuple.proto = proto;
    if (!a->pathway->hop) {
        return SVR_DROP_no_route;
    }
    if (!svr_opening_claim_ports(router, a)) {
        return SVR_DROP_tuple_conflict;
    }
    svr_move_follow(router, side, &tuple, a->pathway);
    return SVR_OK;
}

/* A first packet in the middle of the handshake has gone round a loop. */
static enum svr_counter
take_move(struct svr_router *router, const struct svr_arrival *a,
          struct svr_side *side)
{
    const struct svr_session *session = svr_side_session(side);
    uint8_t proto = svr_arrival_data_proto(a, session->context.proto);

    if ((!side->confirmed && !svr_side_has_port(side, a->pathway, a->wire)
         && !svr_attrs_have_control(&a->attrs, SVR_CONTROL_FLOW_MOVED))
        || (!svr_side_is_ingress(side)
            && !svr_tuple_equals(&session->context, &a->attrs.forward))) {
        return SVR_DROP_loop;
    }
    if (svr_arrival_carries_data(a) && proto != a->wire->proto) {
        return SVR_DROP_bad_metadata;
    }

    enum svr_counter verdict = follow(router, a, side, proto);

    /* The egress may have gone over to another middle router meanwhile. */
    if (!verdict && session->transit && !svr_side_is_ingress(side)) {
        session->transit->prompt = SVR_CONTROL_FLOW_MOVED;
    }

    /* Such a peer waits for our metadata in the session's own packets. */
    if (!verdict && svr_arrival_carries_data(a)
        && !svr_side_is_ingress(side)) {
        side->sending = true;
    }
    return verdict;
}

static enum svr_counter
relocate(struct svr_router *router, const struct svr_arrival *a,
         struct svr_side *side)
{
    bool has_port = svr_side_has_port(side, a->pathway, a->wire);
    bool is_answer =
        svr_attrs_have_control(&a->attrs, SVR_CONTROL_DISABLE_METADATA);

    if (svr_handshake_has_context(side, &a->attrs)
        && (has_port || !is_answer)) {
        return take_move(router, a, side);
    }
    if (has_port && side->tuple.proto == IPPROTO_UDP) {
        return follow(router, a, side, IPPROTO_UDP);
    }

    /* We have asked for a move, of a peer that has lost the session. */
    if (svr_task_is_running(side, SVR_TASK_REQUEST)
        && svr_attrs_have_control(&a->attrs, SVR_CONTROL_DELETE_SESSION)) {
        return follow(router, a, side,
                      svr_pathway_needs_udp(a->pathway) ? IPPROTO_UDP
                                                        : side->tuple.proto);
    }

    /* The two ends disagree on where the session is. */
    if (!svr_side_is_ingress(side)) {
        return disown(router, a);
    }
    if (svr_side_session(side)->installed
        && (is_answer || svr_arrival_has(a, SVR_ATTR_HEALTH_CHECK))) {
        svr_move_anew(router, side, false);
    }
    return SVR_DROP_no_session;
}

/* Whether 'a' is on the ports that 'side' is moving to, as a NAT may have
 * changed them. */
static bool
is_on_next_ports(const struct svr_side *side, const struct svr_arrival *a)
{
    return svr_task_is_running(side, SVR_TASK_MOVE)
           && side->alias->pathway == a->pathway
           && side->alias->tuple.dst_port == a->wire->dst_port;
}

/* Acting on metadata. */

static enum svr_counter
forward(struct svr_router *router, const struct svr_arrival *a,
        const struct svr_side *side)
{
    if (svr_arrival_has(a, SVR_ATTR_ICMP_SOURCE)) {
        return svr_icmp_from_peer(router, a, side);
    }
    return svr_arrival_carries_data(a) ? svr_hold_forward(
               router, svr_side_session(side), a->upcall, a->metadata_len)
                                       : SVR_OK;
}

/* 'changed' is true if the datapath has yet to hear of a move. */
static enum svr_counter
take(struct svr_router *router, const struct svr_arrival *a,
     struct svr_side *side, bool changed)
{
    struct svr_session *session = svr_side_session(side);

    if (!svr_recovery_receive(router, side, &a->attrs)) {
        svr_admission_notify(router, svr_side_opposite(side));
        svr_session_destroy(router, session);
        return SVR_OK;
    }
    svr_handshake_receive(router, side, &a->attrs, a->key, changed);
    if (side->awaits_pinhole) {
        side->awaits_pinhole = false;
        svr_task_stop(router, side, SVR_TASK_PINHOLE);
        svr_hold_try(router, session);
    }
    if (svr_arrival_has(a, SVR_ATTR_PATH_METRICS)) {
        svr_markers_receive(router, side, &a->attrs.path_metrics,
                            a->upcall->info->n_received);
    }
    return forward(router, a, side);
}

static enum svr_counter
take_on_next_ports(struct svr_router *router, const struct svr_arrival *a,
                   struct svr_side *side)
{
    struct svr_tuple tuple = *a->wire;

    tuple.proto = side->alias->tuple.proto;
    if (!is_on_alias(side, a) && svr_side_by_tuple(router, &tuple)) {
        return SVR_DROP_tuple_conflict;
    }
    if (!svr_handshake_has_context(side, &a->attrs)) {
        svr_move_rebind_alias(router, side, &tuple);
        return SVR_OK;
    }
    svr_side_rebind_alias(router, side, &tuple);
    svr_move_complete(router, side);
    return take(router, a, side, true);
}

/* It was on its way during the move, and only its data still matters. */
static enum svr_counter
take_on_former_ports(struct svr_router *router, const struct svr_arrival *a,
                     struct svr_side *side)
{
    if (svr_arrival_carries_data(a)
        && svr_handshake_take_payload_key(router, side, &a->attrs)) {
        svr_session_update(router, svr_side_session(side));
    }
    return forward(router, a, side);
}

/* What has been encrypted never goes back to clear. */
static bool
keys_fit(const struct svr_side *side, const struct svr_arrival *a)
{
    const struct svr_session *session = svr_side_session(side);
    const bool had_key =
        side->payload
        && (session->transit
                ? !svr_side_opposite(side)->payload->keys.tx_is_clear
                : side->payload->keys.has_rx);

    if (!svr_arrival_has(a, SVR_ATTR_PAYLOAD_KEY)) {
        if (!svr_handshake_has_context(side, &a->attrs)) {
            return true;
        }
        if (had_key) {
            return false;
        }
    }
    return svr_handshake_keys_fit(&session->protection, &a->attrs);
}

static enum svr_counter
take_for_side(struct svr_router *router, const struct svr_arrival *a,
              struct svr_side *side)
{
    struct svr_session *session = svr_side_session(side);

    svr_lease_note_metadata(session, a->upcall);
    if (!keys_fit(side, a)) {
        return SVR_DROP_policy_mismatch;
    }
    if (session->transit && a->attrs.unknown.len > SVR_TRANSIT_TLVS_MAX) {
        return SVR_DROP_unsupported_tlv;
    }
    if (svr_same_ports(&side->tuple, a->wire)) {
        /* For want of an answer, the ingress still uses the former ports. */
        if (svr_attrs_have_control(&a->attrs, SVR_CONTROL_FLOW_MOVED)
            && svr_task_is_running(side, SVR_TASK_LINGER)) {
            svr_task_start(router, side, SVR_TASK_LINGER);
        }
        return take(router, a, side, false);
    }
    if (svr_arrival_has(a, SVR_ATTR_ICMP_SOURCE)) {
        return forward(router, a, side);
    }
    if (is_on_next_ports(side, a)) {
        return take_on_next_ports(router, a, side);
    }
    if (is_on_alias(side, a)) {
        return take_on_former_ports(router, a, side);
    }

    enum svr_counter verdict = relocate(router, a, side);
    return verdict ? verdict : take(router, a, side, true);
}

static bool
ends_session(const struct svr_arrival *a)
{
    return svr_attrs_have_control(&a->attrs, SVR_CONTROL_DELETE_SESSION)
           || svr_attrs_have_control(&a->attrs, SVR_CONTROL_REFUSED);
}

/* Returns the side that the sender of 'a' is on, or is moving to or from. */
static struct svr_side *
side_of_sender(struct svr_session *session, const struct svr_arrival *a)
{
    for (size_t i = 0; i < 2; i++) {
        struct svr_side *side = &session->sides[i];

        if (side->alias && side->alias->pathway->peer == a->pathway->peer
            && (is_on_alias(side, a) || is_on_next_ports(side, a))) {
            return side;
        }
    }
    for (size_t i = 0; i < 2; i++) {
        struct svr_side *side = &session->sides[i];

        if (side->pathway && side->pathway->peer == a->pathway->peer) {
            return side;
        }
    }
    return NULL;
}

/* Forward metadata for a known session, from other than its client's side. */
static enum svr_counter
take_from_stranger(struct svr_router *router, const struct svr_arrival *a,
                   struct svr_session *session)
{
    struct svr_side *client = &session->sides[SVR_CLIENT];
    enum svr_counter verdict = svr_opening_check_newcomer(router, a, session);

    if (!verdict) {
        verdict = keys_fit(client, a) ? take_move(router, a, client)
                                      : SVR_DROP_policy_mismatch;
    }
    return verdict ? verdict : take(router, a, client, true);
}

static enum svr_counter
handle(struct svr_router *router, const struct svr_arrival *a)
{
    const struct uuid *uuid = uuid_of(a);
    const struct svr_side *on_ports =
        uuid ? NULL : svr_side_by_tuple(router, a->wire);
    enum svr_counter verdict;

    if (svr_arrival_has(a, SVR_ATTR_CONTROL)) {
        router->counts.n[SVR_COUNT_control_received]++;
    }
    if (svr_multicast_take_arrival(router, a, &verdict)) {
        return verdict;
    }
    if (uuid
        && (svr_probe_receive(router, a->pathway, uuid)
            || svr_tcp_probe_receive(router, a))) {
        return SVR_OK;
    }

    struct svr_session *session =
        svr_admission_refresh(router, uuid ? svr_session_by_uuid(router, uuid)
                                      : on_ports ? svr_side_session(on_ports)
                                                 : NULL);
    struct svr_side *side = session ? side_of_sender(session, a) : NULL;

    if (side
        && (!svr_side_is_ingress(side) || !svr_arrival_has(a, SVR_ATTR_FORWARD)
            || svr_arrival_has(a, SVR_ATTR_REVERSE))) {
        return take_for_side(router, a, side);
    }

    if (!svr_arrival_has(a, SVR_ATTR_FORWARD) || ends_session(a)
        || svr_arrival_has(a, SVR_ATTR_ICMP_SOURCE)) {
        return disown(router, a);
    }
    if (session && uuid) {
        return take_from_stranger(router, a, session);
    }

    verdict = svr_opening_accept(router, a, &side);
    if (verdict || !side) {
        return verdict;
    }
    svr_lease_note_metadata(svr_side_session(side), a->upcall);
    svr_transit_report_dead_end(router, svr_side_session(side));
    return take(router, a, side, false);
}

enum svr_counter
svr_from_peer(struct svr_router *router, const struct svr_upcall *upcall)
{
    struct svr_arrival a;

    a.upcall = upcall;
    a.wire = &upcall->info->tuple;

    enum svr_counter verdict = decode(router, &a);
    if (!verdict) {
        /* Its session may end, and with it the last use of a retired key. */
        if (a.key) {
            svr_key_ref(a.key);
        }
        verdict = handle(router, &a);
        svr_key_unref(router, a.key);
    }
    svr_attrs_wipe_keys(&a.attrs);
    return verdict;
}
