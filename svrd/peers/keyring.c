/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/peers/keyring.h"

#include "openvswitch/vlog.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/selection.h"
#include "svrd/router.h"

VLOG_DEFINE_THIS_MODULE(svr_keyring);

/* How long a key still opens sessions after the peer has had the next. */
#define RETIRE_MSEC 10000

struct svr_key *
svr_keyring_find(const struct svr_keyring *ring, uint32_t security_id)
{
    for (size_t i = 0; i < ring->n; i++) {
        if (ring->keys[i]->secret.security_id == security_id) {
            return ring->keys[i];
        }
    }
    return NULL;
}

struct svr_key *
svr_keyring_newest(const struct svr_keyring *ring)
{
    return ring->n ? ring->keys[ring->n - 1] : NULL;
}

/* Dismisses all but the 'keep' newest keys. */
static void
keyring_trim(struct svr_router *router, struct svr_keyring *ring, size_t keep,
             enum svr_key_state state)
{
    while (ring->n > keep) {
        svr_key_dismiss(router, ring->keys[0], state);
        memmove(ring->keys, ring->keys + 1, --ring->n * sizeof *ring->keys);
    }
}

static void
keyring_add(struct svr_router *router, struct svr_keyring *ring,
            struct svr_key *key)
{
    keyring_trim(router, ring, SVR_KEYS_MAX - 1, SVR_KEY_RETIRED);
    ring->keys[ring->n++] = key;
}

bool
svr_keys_are_ready(const struct svr_peer *peer)
{
    return peer->keys.tx.n && peer->keys.rx.n && peer->keys.delivered;
}

/* Returns NULL if the peer has given us no key. */
struct svr_key *
svr_keys_for_sending(const struct svr_router *router,
                     const struct svr_peer *peer)
{
    const struct svr_keyring *ring = &peer->keys.tx;
    struct svr_key *newest = svr_keyring_newest(ring);

    return ring->n > 1 && svr_peer_uses_certificates(peer)
                   && router->now.msec - newest->created < SVR_KEY_GUARD_MSEC
               ? ring->keys[ring->n - 2]
               : newest;
}

bool
svr_key_is_withdrawn(const struct svr_peer *peer, const struct svr_key *key)
{
    return key->state == SVR_KEY_WITHDRAWN || key->era < peer->keys.first_era;
}

/* Tells the datapath which keys let the peer's metadata in. */
static void
publish(struct svr_router *router, struct svr_peer *peer)
{
    struct svr_pathway *pathway;

    LIST_FOR_EACH (pathway, peer_node, &peer->pathways) {
        svr_pathway_install(router, pathway);
    }
}

/* The peer's sessions end with its keys. */
void
svr_keys_withdraw(struct svr_router *router, struct svr_peer *peer)
{
    struct svr_peer_keys *keys = &peer->keys;

    keyring_trim(router, &keys->rx, 0, SVR_KEY_WITHDRAWN);
    keyring_trim(router, &keys->tx, 0, SVR_KEY_WITHDRAWN);
    keys->first_era = ++keys->era;
    keys->delivered = false;
    publish(router, peer);
    svr_selection_regrade(router, peer);
    svr_router_reconfigured(router);
}

static void
keyring_set(struct svr_router *router, struct svr_peer *peer,
            enum svr_key_use use, const struct svr_static_keys *secrets)
{
    struct svr_keyring *ring =
        use == SVR_DECRYPT ? &peer->keys.rx : &peer->keys.tx;
    struct svr_keyring old = *ring;

    ring->n = secrets->n;
    for (size_t i = 0; i < ring->n; i++) {
        const struct svr_key_secret *secret = &secrets->keys[i];
        struct svr_key *key = svr_keyring_find(&old, secret->security_id);

        if (!key || memcmp(&key->secret, secret, sizeof *secret) != 0) {
            key = svr_key_create(router, peer, use, secret, router->now.msec);
            if (use == SVR_DECRYPT) {
                svr_key_log(key);
            }
        }
        ring->keys[i] = key;
    }
    for (size_t i = 0; i < old.n; i++) {
        struct svr_key *key = old.keys[i];

        if (svr_keyring_find(ring, key->secret.security_id) != key) {
            svr_key_dismiss(router, key, SVR_KEY_WITHDRAWN);
        }
    }
}

static void
set_ticket_key(struct svr_router *router, struct svr_peer *peer,
               const uint8_t secret[SVR_KEY_LEN])
{
    uint8_t key[SVR_KEY_LEN];

    svr_mac(secret, peer->name, strlen(peer->name), key);
    svr_hmac_key_init(router->crypto, &peer->keys.ticket_key, SVR_HMAC_SHA256,
                      false, key);
    svr_wipe(key, sizeof key);
}

void
svr_keys_set_static(struct svr_router *router, struct svr_peer *peer,
                    const struct svr_static_keys *local,
                    const struct svr_static_keys *remote)
{
    keyring_set(router, peer, SVR_DECRYPT, local);
    keyring_set(router, peer, SVR_ENCRYPT, remote);
    set_ticket_key(router, peer, local->keys[0].hmac);
    peer->keys.delivered = true;
    publish(router, peer);
}

static void
rotate(struct svr_router *router, struct svr_peer *peer)
{
    struct svr_peer_keys *keys = &peer->keys;
    const struct svr_key *newest = svr_keyring_newest(&keys->rx);
    struct svr_key_secret secret;

    /* At random, to tell a restart from a rotation, and peers apart. */
    svr_random(&secret.security_id, sizeof secret.security_id);
    secret.security_id =
        newest ? newest->secret.security_id + 1 : secret.security_id / 4 + 1;
    svr_random_key(secret.metadata);
    svr_random_key(secret.hmac);

    struct svr_key *key =
        svr_key_create(router, peer, SVR_DECRYPT, &secret, router->now.msec);
    svr_wipe(&secret, sizeof secret);
    svr_key_log(key);
    keyring_add(router, &keys->rx, key);
    keys->acked_at = INT64_MAX;
    keys->rotation_due = false;
    publish(router, peer);
    router->counts.n[SVR_COUNT_metadata_keys]++;
}

/* Follows each new Peer Key. */
void
svr_keys_start(struct svr_router *router, struct svr_peer *peer)
{
    /* Whoever had our old private key may have had our keys. */
    peer->keys.rotation_due |= peer->keys.renewed;
    peer->keys.renewed = false;
    set_ticket_key(router, peer, router->identity.secret);
    if (!peer->keys.rx.n) {
        rotate(router, peer);
    }
}

/* Takes over a key of an earlier svrd's. */
void
svr_keys_restore(struct svr_router *router, struct svr_peer *peer,
                 struct svr_key *key)
{
    struct svr_peer_keys *keys = &peer->keys;

    keyring_add(router, key->use == SVR_DECRYPT ? &keys->rx : &keys->tx, key);
    set_ticket_key(router, peer, router->identity.secret);
    keys->delivered = true;
    keys->acked_at = INT64_MAX;
    keys->peer_restarted = true;
    publish(router, peer);
}

/* One rotation at a time, so that the peer always has a key that works. */
void
svr_keys_run(struct svr_router *router, struct svr_peer *peer)
{
    struct svr_peer_keys *keys = &peer->keys;
    int64_t now = router->now.msec;

    if (!keys->rx.n || keys->acked_at == INT64_MAX) {
        return;
    }
    if (keys->rx.n > 1 && now - keys->acked_at >= RETIRE_MSEC) {
        keyring_trim(router, &keys->rx, 1, SVR_KEY_RETIRED);
        publish(router, peer);
    }
    if (now - svr_keyring_newest(&keys->rx)->created
        >= (keys->rotation_due ? SVR_REKEY_MIN_MSEC
                               : router->rekey.metadata_msec)) {
        rotate(router, peer);
    }
}

void
svr_keys_note_ack(struct svr_router *router, struct svr_peer *peer,
                  bool has_newest)
{
    struct svr_peer_keys *keys = &peer->keys;

    keys->acked_at =
        has_newest ? MIN(keys->acked_at, router->now.msec) : INT64_MAX;
    if (has_newest && !keys->delivered) {
        keys->delivered = true;
        svr_selection_regrade(router, peer);
    }
}

Pb__Bfd__Encrypted *
svr_keys_wrap(const struct svr_peer *peer, const uint8_t peer_key[SVR_KEY_LEN],
              struct svr_wrapped_keys *out)
{
    const struct svr_key_secret *secret =
        &peer->keys.rx.keys[peer->keys.rx.n - 1]->secret;

    svr_wrap_key(peer_key, secret->metadata, out->metadata);
    svr_wrap_key(peer_key, secret->hmac, out->hmac);
    pb__bfd__encrypted__init(&out->pb);
    SVR_PB_SET(&out->pb, metadata_key,
               svr_pb_bytes(out->metadata, sizeof out->metadata));
    SVR_PB_SET(&out->pb, hmac_key, svr_pb_bytes(out->hmac, sizeof out->hmac));
    SVR_PB_SET(&out->pb, metadata_key_index, secret->security_id);
    return &out->pb;
}

static void
take(struct svr_router *router, struct svr_peer *peer,
     const struct svr_key_secret *secret)
{
    struct svr_peer_keys *keys = &peer->keys;
    const struct svr_key *newest = svr_keyring_newest(&keys->tx);
    uint32_t held = newest ? newest->secret.security_id : 0;
    bool restarted = keys->peer_restarted;

    keys->peer_restarted = false;
    if (newest
        && (!memcmp(&newest->secret, secret, sizeof *secret)
            || (!restarted
                && svr_serial_follows(held, secret->security_id)))) {
        return;
    }

    if (newest && svr_serial_follows(secret->security_id, held)) {
        keyring_trim(router, &keys->tx, 1, SVR_KEY_RETIRED);
    } else if (newest && secret->security_id == held
               && !memcmp(newest->secret.metadata, secret->metadata,
                          SVR_KEY_LEN)) {
        /* It signs with the Peer Key, which has changed. */
        keyring_trim(router, &keys->tx, 0, SVR_KEY_RETIRED);
    } else if (newest) {
        VLOG_INFO("%s: has lost its keys; restoring its sessions", peer->name);
        keyring_trim(router, &keys->tx, 0, SVR_KEY_RETIRED);
        keys->era++;
    }
    keyring_add(
        router, &keys->tx,
        svr_key_create(router, peer, SVR_ENCRYPT, secret, router->now.msec));
    svr_selection_regrade(router, peer);
}

/* Returns false if 'encrypted' is malformed. */
bool
svr_keys_unwrap(struct svr_router *router, struct svr_peer *peer,
                const uint8_t peer_key[SVR_KEY_LEN],
                const Pb__Bfd__Encrypted *encrypted)
{
    struct svr_key_secret secret = {.security_id =
                                        encrypted->metadata_key_index};

    if (!encrypted->has_metadata_key_index
        || encrypted->metadata_key.len != SVR_WRAPPED_KEY_LEN
        || (encrypted->has_hmac_key
            && encrypted->hmac_key.len != SVR_WRAPPED_KEY_LEN)) {
        return false;
    }
    svr_unwrap_key(peer_key, encrypted->metadata_key.data, secret.metadata);
    if (encrypted->has_hmac_key) {
        svr_unwrap_key(peer_key, encrypted->hmac_key.data, secret.hmac);
    } else {
        memcpy(secret.hmac, peer_key, SVR_KEY_LEN);
    }
    take(router, peer, &secret);
    svr_wipe(&secret, sizeof secret);
    return true;
}
