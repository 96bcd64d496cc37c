/* SPDX-License-Identifier: Apache-2.0 */

/* With the key-generation extension, each payload names its key.  A sender
 * announces its next key in a control message and goes on with the old until
 * the peer acknowledges.  The peer keeps both, so no packet is lost to loss or
 * reordering.
 *
 * Without the extension a late packet would decrypt to noise, so we take a
 * peer's new key but never change ours. */

#include <config.h>
#include "svrd/rekey.h"

#include "random.h"
#include "svrd/control.h"
#include "svrd/pathway.h"
#include "svrd/peer.h"
#include "svrd/router.h"
#include "svrd/selection.h"

static bool
names_generations(const struct svr_side *side)
{
    return svr_peer_has(side->pathway->peer, SVR_EXT_KEY_GENERATION);
}

/* The first generation is random, so that a peer which has forgotten the
 * session is not taken for one that repeats an old key. */
struct svr_side_keys *
svr_rekey_create(int64_t now)
{
    struct svr_side_keys *payload = xzalloc(sizeof *payload);

    svr_random_key(payload->keys.tx);
    payload->keys.tx_generation = random_uint32() & ~SVR_GENERATION_MASK;
    payload->tx_since = now;
    return payload;
}

static void
add_generations(const struct svr_side *side, uint32_t sent,
                struct svr_attrs *attrs)
{
    const struct svr_payload_keys *keys = &side->payload->keys;

    attrs->present |= SVR_ATTR_BIT(GENERATIONS);
    attrs->generations =
        (struct svr_generations){sent, keys->has_rx ? keys->rx_generation : 0};
}

static void
add_key(const struct svr_side *side, const uint8_t key[SVR_KEY_LEN],
        uint32_t generation, struct svr_attrs *attrs)
{
    attrs->present |= SVR_ATTR_BIT(ENCRYPTED) | SVR_ATTR_BIT(PAYLOAD_KEY);
    attrs->payload_key.len =
        svr_cipher_key_len(svr_side_session(side)->protection.cipher);
    memcpy(attrs->payload_key.octets, key, SVR_KEY_LEN);
    if (names_generations(side)) {
        add_generations(side, generation, attrs);
    }
}

void
svr_rekey_describe(const struct svr_side *side, struct svr_attrs *attrs)
{
    if (side->payload) {
        const struct svr_payload_keys *keys = &side->payload->keys;

        add_key(side, keys->tx, keys->tx_generation, attrs);
    }
}

static bool
take_key(struct svr_payload_keys *keys, const uint8_t key[SVR_KEY_LEN],
         const struct svr_generations *generations)
{
    uint32_t generation = generations ? generations->sent : 0;

    if (keys->has_rx
        && (generations
                ? generation == keys->rx_generation
                      || svr_serial_follows(keys->rx_generation, generation)
                : svr_tags_equal(keys->rx, key, SVR_KEY_LEN))) {
        return false;
    }
    keys->has_former_rx =
        keys->has_rx && generations && generation == keys->rx_generation + 1;
    memcpy(keys->former_rx, keys->rx, SVR_KEY_LEN);
    memcpy(keys->rx, key, SVR_KEY_LEN);
    keys->rx_generation = generation;
    keys->has_rx = true;
    return true;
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

bool
svr_rekey_receive(struct svr_router *router, struct svr_side *side,
                  const struct svr_attrs *attrs)
{
    const struct svr_generations *generations =
        names_generations(side) && svr_attrs_has(attrs, SVR_ATTR_GENERATIONS)
            ? &attrs->generations
            : NULL;
    struct svr_side_keys *payload = side->payload;
    bool changed = false;

    if (payload && svr_attrs_has(attrs, SVR_ATTR_PAYLOAD_KEY)) {
        changed =
            take_key(&payload->keys, attrs->payload_key.octets, generations);
    }
    if (payload && payload->has_next_tx && generations
        && generations->received == payload->keys.tx_generation + 1) {
        switch_to_next(router, side);
        changed = true;
    }
    return changed;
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
        add_key(side, payload->next_tx, payload->keys.tx_generation + 1,
                &m.attrs);
        svr_control_send(router, &m);
    }
    return true;
}

void
svr_rekey_review(struct svr_router *router, struct svr_side *side)
{
    struct svr_session *session = svr_side_session(side);
    struct svr_side_keys *payload = side->payload;

    if (!payload || !names_generations(side)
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
