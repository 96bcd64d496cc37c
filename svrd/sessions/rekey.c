/* SPDX-License-Identifier: Apache-2.0 */

/* With the key-generation extension, each payload names its key.  A sender
 * announces its next key in a control message and goes on with the old until
 * the peer acknowledges.  The peer keeps both, so no packet is lost to loss or
 * reordering.
 *
 * Without the extension a late packet would decrypt to noise, so we take a
 * peer's new key but never change ours.
 *
 * A middle router sends each side the keys that come from the other, and
 * acknowledges one only when the far end has. */

#include <config.h>
#include "svrd/sessions/rekey.h"

#include "dpif-svr/arena.h"
#include "random.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/selection.h"
#include "svrd/router.h"
#include "svrd/sessions/control.h"
#include "svrd/sessions/handshake.h"

/* Said to have been received, with its low bits, of a key that is no longer
 * held.  No key has such a generation. */
#define DISCARDED_GENERATION (SVR_GENERATION_MASK + 1)

/* In transit, only if the payloads' sender does. */
static bool
names_generations(const struct svr_side *side, const struct svr_peer *peer)
{
    return svr_peer_has(peer, SVR_EXT_KEY_GENERATION)
           && (!svr_side_session(side)->transit
               || side->payload->keys.tx_is_named);
}

bool
svr_rekey_is_named(const struct svr_side *side)
{
    return names_generations(side, side->pathway->peer);
}

/* The first generation is random, so that a peer which has forgotten the
 * session is not taken for one that repeats an old key.  0 stands for none. */
struct svr_side_keys *
svr_rekey_create(int64_t now, bool in_transit)
{
    struct svr_side_keys *payload = svr_arena_alloc(sizeof *payload);

    payload->keys.tx_is_clear = in_transit;
    while (!in_transit
           && payload->keys.tx_generation <= DISCARDED_GENERATION) {
        svr_random_key(payload->keys.tx);
        payload->keys.tx_generation = random_uint32() & ~SVR_GENERATION_MASK;
    }
    payload->tx_since = now;
    return payload;
}

/* A middle router's datapath gets no keys, but still drops a payload that the
 * far end could take for one under another key. */
void
svr_rekey_for_datapath(const struct svr_side *side,
                       struct svr_payload_keys *out)
{
    const struct svr_payload_keys *keys = &side->payload->keys;

    if (svr_side_session(side)->transit) {
        out->rx_is_clear = keys->has_rx || keys->rx_is_clear;
        out->tx_is_clear = true;
    } else {
        *out = *keys;
        out->tx_is_named = svr_rekey_is_named(side);
    }
}

static uint32_t
generation_received(const struct svr_side *side)
{
    const struct svr_payload_keys *keys = &side->payload->keys;

    if (!keys->has_rx) {
        return keys->rx_generation
                   ? DISCARDED_GENERATION
                         | (keys->rx_generation & SVR_GENERATION_MASK)
                   : 0;
    }
    return svr_side_session(side)->transit
               ? svr_side_opposite(side)->payload->keys.tx_generation
               : keys->rx_generation;
}

static void
add_generations(const struct svr_side *side, uint32_t sent,
                struct svr_attrs *attrs)
{
    attrs->present |= SVR_ATTR_BIT(GENERATIONS);
    attrs->generations =
        (struct svr_generations){sent, generation_received(side)};
}

static void
add_key(const struct svr_side *side, const uint8_t key[SVR_KEY_LEN],
        struct svr_attrs *attrs)
{
    attrs->present |= SVR_ATTR_BIT(ENCRYPTED) | SVR_ATTR_BIT(PAYLOAD_KEY);
    attrs->payload_key.len =
        svr_cipher_key_len(svr_side_session(side)->protection.cipher);
    memcpy(attrs->payload_key.octets, key, SVR_KEY_LEN);
}

void
svr_rekey_describe(const struct svr_side *side, const struct svr_peer *peer,
                   struct svr_attrs *attrs)
{
    if (side->payload) {
        const struct svr_payload_keys *keys = &side->payload->keys;

        if (!keys->tx_is_clear) {
            add_key(side, keys->tx, attrs);
        }
        if (names_generations(side, peer)) {
            add_generations(side, keys->tx_is_clear ? 0 : keys->tx_generation,
                            attrs);
        }
    }
}

bool
svr_rekey_can_go_to(const struct svr_side *side, const struct svr_peer *peer)
{
    return !side->payload || !side->payload->keys.tx_is_clear
           || svr_peer_has(peer, SVR_EXT_KEY_GENERATION);
}

static enum svr_key_change
take_key(struct svr_payload_keys *keys, const uint8_t key[SVR_KEY_LEN],
         const struct svr_generations *generations)
{
    const uint32_t generation = generations ? generations->sent : 0;
    const bool is_named = generations != NULL;
    const bool is_same =
        keys->has_rx && svr_tags_equal(keys->rx, key, SVR_KEY_LEN);
    const bool in_series = keys->has_rx && is_named && keys->rx_is_named;

    if (in_series ? generation == keys->rx_generation
                        || svr_serial_follows(keys->rx_generation, generation)
                  : is_same && is_named == keys->rx_is_named) {
        return SVR_KEYS_SAME;
    }
    keys->has_former_rx = in_series && generation == keys->rx_generation + 1;
    memcpy(keys->former_rx, keys->rx, SVR_KEY_LEN);
    memcpy(keys->rx, key, SVR_KEY_LEN);
    keys->rx_generation = generation;
    keys->rx_is_named = is_named;
    keys->rx_is_clear = false;
    keys->has_rx = true;
    return is_same || keys->has_former_rx ? SVR_KEYS_ADVANCED
                                          : SVR_KEYS_REPLACED;
}

static void
switch_to_next(struct svr_router *router, struct svr_side *side)
{
    struct svr_side_keys *payload = side->payload;

    memcpy(payload->keys.tx, payload->next_tx, SVR_KEY_LEN);
    payload->keys.tx_generation++;
    payload->has_next_tx = false;
    payload->tx_since = router->now.msec;
    payload->n_rekeys++;
    router->counts.n[SVR_COUNT_payload_keys]++;
    svr_task_stop(router, side, SVR_TASK_REKEY);
}

static const struct svr_generations *
generations_in(const struct svr_side *side, const struct svr_attrs *attrs)
{
    return side->payload && svr_attrs_has(attrs, SVR_ATTR_GENERATIONS)
                   && svr_peer_has(side->pathway->peer, SVR_EXT_KEY_GENERATION)
               ? &attrs->generations
               : NULL;
}

/* Payloads under the session's last two keys may still be on their way, and
 * CBC would decrypt them to noise if they seemed to name ours. */
void
svr_rekey_succeed(struct svr_side *side, const struct svr_attrs *attrs)
{
    const struct svr_generations *generations = generations_in(side, attrs);

    if (!generations || !generations->received) {
        return;
    }
    if (svr_side_session(side)->transit) {
        svr_side_opposite(side)->payload->keys.rx_generation =
            generations->received;
    } else {
        side->payload->keys.tx_generation +=
            (generations->received + 2) & SVR_GENERATION_MASK;
    }
}

enum svr_key_change
svr_rekey_receive(struct svr_router *router, struct svr_side *side,
                  const struct svr_attrs *attrs)
{
    const struct svr_generations *generations = generations_in(side, attrs);
    struct svr_side_keys *payload = side->payload;
    enum svr_key_change change = SVR_KEYS_SAME;

    if (!payload) {
        return change;
    }
    if (svr_attrs_has(attrs, SVR_ATTR_PAYLOAD_KEY)) {
        change =
            take_key(&payload->keys, attrs->payload_key.octets, generations);
    } else if (svr_handshake_has_context(side, attrs) && !payload->keys.has_rx
               && !payload->keys.rx_is_clear) {
        payload->keys.rx_is_clear = true;
        payload->keys.rx_is_named = generations != NULL;
        change = SVR_KEYS_ADVANCED;
    }
    if (payload->has_next_tx && generations
        && generations->received == payload->keys.tx_generation + 1) {
        switch_to_next(router, side);
        change = MAX(change, SVR_KEYS_ADVANCED);
    }
    return change;
}

bool
svr_rekey_is_shown(const struct svr_side *side, const struct svr_attrs *attrs)
{
    const struct svr_generations *generations = generations_in(side, attrs);

    return generations && generations->received
           && !side->payload->keys.tx_is_clear
           && generations->received - side->payload->keys.tx_generation <= 1;
}

bool
svr_rekey_is_denied(const struct svr_side *side, const struct svr_attrs *attrs)
{
    return generations_in(side, attrs) && !side->payload->keys.tx_is_clear
           && svr_rekey_is_named(side) && !svr_rekey_is_shown(side, attrs);
}

bool
svr_rekey_relay(struct svr_router *router, struct svr_side *side,
                bool has_context)
{
    if (!side->payload) {
        return false;
    }

    const struct svr_payload_keys *from = &side->payload->keys;
    struct svr_side *other = svr_side_opposite(side);
    struct svr_payload_keys *to = &other->payload->keys;
    const bool was_named = to->tx_is_named;

    to->tx_is_named = from->rx_is_named;
    if (!from->has_rx
        || (!to->tx_is_clear && svr_tags_equal(from->rx, to->tx, SVR_KEY_LEN)
            && from->rx_generation == to->tx_generation)) {
        return was_named != to->tx_is_named;
    }

    /* The sender goes on with the old key for as long as this takes. */
    if (from->has_former_rx && from->rx_generation == to->tx_generation + 1) {
        memcpy(other->payload->next_tx, from->rx, SVR_KEY_LEN);
        other->payload->has_next_tx = true;
        if (!has_context && svr_rekey_is_named(other)
            && !svr_task_is_running(other, SVR_TASK_REKEY)) {
            svr_task_start(router, other, SVR_TASK_REKEY);
        }
        return false;
    }

    memcpy(to->tx, from->rx, SVR_KEY_LEN);
    to->tx_generation = from->rx_generation;
    to->tx_is_clear = false;
    other->payload->has_next_tx = false;
    svr_task_stop(router, other, SVR_TASK_REKEY);
    return true;
}

/* For metadata without a context, once the datapath has been told of it. */
void
svr_rekey_acknowledge(struct svr_router *router, const struct svr_side *side,
                      const struct svr_attrs *attrs)
{
    struct svr_control_message m;

    if (side->payload && svr_attrs_has(attrs, SVR_ATTR_PAYLOAD_KEY)
        && svr_attrs_has(attrs, SVR_ATTR_GENERATIONS)
        && svr_control_begin(router, side, SVR_CONTROL_SESSION_EXISTS, &m)) {
        add_generations(side, side->payload->keys.tx_generation, &m.attrs);
        svr_control_send(router, &m);
    }
}

bool
svr_rekey_try(struct svr_router *router, struct svr_side *side,
              unsigned int n OVS_UNUSED)
{
    const struct svr_side_keys *payload = side->payload;
    struct svr_control_message m;

    if (svr_control_begin(router, side, SVR_CONTROL_KEEP_ALIVE, &m)) {
        add_key(side, payload->next_tx, &m.attrs);
        add_generations(side, payload->keys.tx_generation + 1, &m.attrs);
        svr_control_send(router, &m);
    }
    return true;
}

void
svr_rekey_review(struct svr_router *router, struct svr_side *side)
{
    struct svr_session *session = svr_side_session(side);
    struct svr_side_keys *payload = side->payload;

    if (!payload || session->transit || payload->keys.tx_is_clear
        || !svr_rekey_is_named(side)
        || svr_task_is_running(side, SVR_TASK_REKEY)) {
        return;
    }

    int64_t age = router->now.msec - payload->tx_since;
    if (!payload->has_next_tx && age < router->rekey.payload_msec
        && payload->tx_since > side->pathway->peer->payload_keys_stale_at) {
        return;
    }

    /* Four generations must outlast a signature, or the bits could repeat. */
    if (age < SVR_REKEY_MIN_MSEC || !session->installed) {
        svr_router_audit_soon(router);
        return;
    }
    if (svr_selection_grade(router, side->pathway, NULL) >= SVR_GRADE_DOWN) {
        return;
    }
    if (!payload->has_next_tx) {
        /* In the memo before it is sent: a generation has only one key. */
        svr_random_key(payload->next_tx);
        payload->has_next_tx = true;
        svr_session_update(router, session);
    }
    svr_task_start(router, side, SVR_TASK_REKEY);
}
