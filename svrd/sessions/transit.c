/* SPDX-License-Identifier: Apache-2.0 */

/* A middle router has a handshake with each of its two peers.  It checks and
 * signs packets hop by hop, and passes payloads and their keys on untouched.
 *
 *     ingress               middle                egress
 *        |----- forward ----->|----- forward ------->|
 *        |                    |       "mute"         |
 *        |<---- reverse ------|<---- reverse --------|
 *
 * It is mute toward the client until it has the egress's metadata.  So an
 * answer, and with it a move, shows that the whole way works.
 *
 * If a key changes later, other than by a rekey, that is "news" for the other
 * side: every packet there carries it until the peer shows that it has it. */

#include <config.h>
#include "svrd/sessions/transit.h"

#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/router.h"
#include "svrd/sessions/control.h"
#include "svrd/sessions/handshake.h"
#include "svrd/sessions/rekey.h"

struct svr_transit *
svr_transit_create(void)
{
    return xzalloc(sizeof(struct svr_transit));
}

void
svr_transit_destroy(struct svr_transit *transit)
{
    if (transit) {
        free(transit->unknown[SVR_CLIENT]);
        free(transit->unknown[SVR_SERVER]);
        free(transit);
    }
}

bool
svr_transit_is_mute(const struct svr_side *side)
{
    const struct svr_transit *transit = svr_side_session(side)->transit;

    return transit && side->end == SVR_CLIENT && !transit->has_reverse;
}

/* An answer need not repeat them, so none is no change. */
static bool
take_unknown(struct svr_transit *transit, enum svr_end from,
             const struct svr_octets *tlvs)
{
    if (!tlvs->len || tlvs->len > SVR_TRANSIT_TLVS_MAX
        || (tlvs->len == transit->n_unknown[from]
            && !memcmp(tlvs->data, transit->unknown[from], tlvs->len))) {
        return false;
    }
    free(transit->unknown[from]);
    transit->unknown[from] = xmemdup(tlvs->data, tlvs->len);
    transit->n_unknown[from] = tlvs->len;
    return true;
}

bool
svr_transit_receive(struct svr_router *router, struct svr_side *side,
                    const struct svr_attrs *attrs)
{
    struct svr_transit *transit = svr_side_session(side)->transit;
    struct svr_side *other = svr_side_opposite(side);
    const bool has_context = svr_handshake_has_context(side, attrs);
    const bool was_mute = svr_transit_is_mute(other);
    bool is_news = svr_rekey_relay(router, side, has_context);

    if (!has_context) {
        is_news &= !was_mute;
    } else if (side->end == SVR_SERVER) {
        is_news |= take_unknown(transit, side->end, &attrs->unknown);
        is_news |= !svr_tuple_equals(&transit->reverse, &attrs->reverse);
        transit->reverse = attrs->reverse;
        transit->has_reverse = true;
    } else {
        is_news |= take_unknown(transit, side->end, &attrs->unknown);
        if (!transit->has_reverse && svr_attrs_has(attrs, SVR_ATTR_CONTROL)) {
            transit->prompt = attrs->control;
        }
    }

    /* A peer that has yet to hear from us keeps asking by itself. */
    if (is_news && !was_mute) {
        svr_handshake_insist(other);
    }
    return is_news;
}

void
svr_transit_describe(const struct svr_side *side, struct svr_attrs *attrs)
{
    const struct svr_transit *transit = svr_side_session(side)->transit;
    const enum svr_end from = !side->end;

    attrs->unknown.len = transit->n_unknown[from];
    nullable_memcpy(attrs->unknown.data, transit->unknown[from],
                    attrs->unknown.len);
}

/* The ingress repeats what goes unanswered, so this needs no timer. */
void
svr_transit_pass_on(struct svr_router *router, struct svr_session *session)
{
    const struct svr_side *server = &session->sides[SVR_SERVER];
    const enum svr_control prompt = session->transit->prompt;

    session->transit->prompt = 0;
    if (prompt == SVR_CONTROL_FLOW_MOVED) {
        svr_handshake_announce_move(router, server, NULL);
    } else if (prompt) {
        svr_handshake_announce(router, server);
    }
}

void
svr_transit_report_no_way_on(struct svr_router *router,
                             const struct svr_session *session)
{
    const struct svr_side *client = &session->sides[SVR_CLIENT];

    if (session->transit && client->pathway->peer->extensions) {
        svr_control_reply(router, client->pathway, &client->tuple,
                          &session->uuid, SVR_CONTROL_NO_WAY_ON);
    }
}

/* Returns true if it had reason to. */
bool
svr_transit_report_dead_end(struct svr_router *router,
                            const struct svr_session *session)
{
    const struct svr_side *server = &session->sides[SVR_SERVER];

    if (!session->transit
        || !session->sides[SVR_CLIENT].pathway->peer->extensions
        || svr_task_is_running(server, SVR_TASK_MOVE)
        || !server->pathway->peer->is_lost) {
        return false;
    }
    svr_transit_report_no_way_on(router, session);
    return true;
}

/* While we are cut off from the client's side, the session may have gone to
 * another router, from which an announcement of ours would take it back.  A
 * health check tells, afterward. */
bool
svr_transit_review(struct svr_router *router, struct svr_side *side)
{
    struct svr_session *session = svr_side_session(side);
    struct svr_side *client = &session->sides[SVR_CLIENT];
    struct svr_transit *transit = session->transit;

    if (!transit) {
        return false;
    }
    if (client->pathway->peer->is_lost) {
        transit->was_cut_off = true;
        return side != client;
    }
    if (transit->was_cut_off) {
        transit->was_cut_off = false;
        svr_task_start(router, client, SVR_TASK_CHECK);
    }
    return side != client && svr_task_is_running(client, SVR_TASK_CHECK);
}
