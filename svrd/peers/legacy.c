/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/peers/legacy.h"

#include "dpif-svr/client.h"
#include "svrd/peers/peer.h"
#include "svrd/router.h"

/* Its layout is part of SVR_CHANNEL_VERSION.  A peer's note comes before those
 * of its keys, and has its certificate chain after it. */
struct note {
    char peer[SVR_CONFIG_NAME_MAX + 1];
    bool is_key;

    struct svr_suite suite;
    uint32_t extensions;
    bool has_leased;

    struct svr_key_secret secret;
    enum svr_key_use use;
    enum svr_key_state state;
    int64_t created;
};

struct svr_retired_key {
    struct svr_retired_key *next;
    struct svr_key *key;
};

static void
put_note(struct svr_router *router, uint32_t id, const struct note *note,
         const uint8_t *tail, size_t tail_len)
{
    uint8_t head[sizeof id + sizeof *note];

    memcpy(head, &id, sizeof id);
    memcpy(head + sizeof id, note, sizeof *note);
    svr_client_send_with(router->datapath, SVR_MSG_NOTE_PUT, head, sizeof head,
                         tail, tail_len);
    svr_wipe(head, sizeof head);
}

void
svr_legacy_note_peer(struct svr_router *router, const struct svr_peer *peer)
{
    const struct svr_certificate *certificate = peer->credentials.current;
    struct note note;

    if (certificate) {
        memset(&note, 0, sizeof note);
        ovs_strlcpy(note.peer, peer->name, sizeof note.peer);
        note.suite = peer->config.suite;
        note.extensions = peer->extensions;
        note.has_leased = peer->has_leased;
        put_note(router, peer->note_id, &note, certificate->pem,
                 certificate->pem_len);
    }
}

void
svr_legacy_note_key(struct svr_router *router, const struct svr_key *key)
{
    struct note note;

    if (key->noted_for) {
        memset(&note, 0, sizeof note);
        ovs_strlcpy(note.peer, key->noted_for, sizeof note.peer);
        note.is_key = true;
        note.secret = key->secret;
        note.use = key->use;
        note.state = key->state;
        note.created = key->created;
        put_note(router, key->id, &note, NULL, 0);
        svr_wipe(&note, sizeof note);
    }
}

void
svr_legacy_forget(struct svr_router *router, uint32_t id)
{
    svr_client_send(router->datapath, SVR_MSG_NOTE_DEL, &id, sizeof id);
}

static void
read_peer(struct svr_router *router, struct svr_peer *peer,
          const struct note *note, const uint8_t *pem, size_t pem_len)
{
    if (svr_router_may_peer(router)
        && svr_suite_equals(&note->suite, &peer->config.suite)
        && !(note->extensions & ~peer->config.extensions)
        && !(peer->config.required & ~note->extensions)
        && svr_credentials_restore(router, peer, pem, pem_len)) {
        peer->extensions = note->extensions;
        peer->has_leased = peer->may_have_leases = note->has_leased;
        svr_legacy_note_peer(router, peer);
    }
}

static void
read_key(struct svr_router *router, struct svr_peer *peer,
         const struct note *note)
{
    if (!peer->credentials.current || note->state == SVR_KEY_WITHDRAWN) {
        return;
    }

    struct svr_key *key =
        svr_key_create(router, peer, note->use, &note->secret, note->created);
    struct svr_retired_key *retired = xmalloc(sizeof *retired);

    *retired = (struct svr_retired_key){peer->retired_keys, svr_key_ref(key)};
    peer->retired_keys = retired;
    if (note->state == SVR_KEY_CURRENT) {
        svr_keys_restore(router, peer, key);
    } else {
        svr_key_dismiss(router, key, SVR_KEY_RETIRED);
    }
}

void
svr_legacy_read(struct svr_router *router, const uint8_t *data, size_t len)
{
    struct note note;

    if (len < sizeof note) {
        return;
    }
    memcpy(&note, data, sizeof note);

    struct svr_peer *peer = shash_find_data(&router->peers, note.peer);
    if (peer && svr_peer_uses_certificates(peer)) {
        if (note.is_key) {
            read_key(router, peer, &note);
        } else {
            read_peer(router, peer, &note, data + sizeof note,
                      len - sizeof note);
        }
    }
    svr_wipe(&note, sizeof note);
}

struct svr_key *
svr_legacy_find_key(const struct svr_peer *peer, enum svr_key_use use,
                    uint32_t security_id)
{
    struct svr_key *key = svr_keyring_find(
        use == SVR_DECRYPT ? &peer->keys.rx : &peer->keys.tx, security_id);

    for (const struct svr_retired_key *r = peer->retired_keys; r && !key;
         r = r->next) {
        if (r->key->use == use && r->key->secret.security_id == security_id) {
            key = r->key;
        }
    }
    return key;
}

void
svr_legacy_release(struct svr_router *router, struct svr_peer *peer)
{
    while (peer->retired_keys) {
        struct svr_retired_key *retired = peer->retired_keys;

        peer->retired_keys = retired->next;
        svr_key_unref(router, retired->key);
        free(retired);
    }
}
