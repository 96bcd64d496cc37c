/* SPDX-License-Identifier: Apache-2.0 */

/* A salt that asks looks the same as one that answers, so an end could not
 * tell whether both had begun at once.  Hence only the lower UUID sends one
 * unasked. The higher asks for a new Peer Key by sending its certificate
 * again. */

#include <config.h>
#include "svrd/peers/draft-exchange.h"

#include "svrd/peers/peer.h"
#include "svrd/router.h"

#define REPEAT_MSEC 900
#define GUARD_MSEC 2000 /* For both ends to have derived a new Peer Key. */

void
svr_draft_forget(struct svr_draft_exchange *d)
{
    svr_wipe(d, sizeof *d);
}

void
svr_draft_renew(struct svr_draft_exchange *d)
{
    d->renewing = d->keyed_at != 0;
}

static bool
is_lower(const struct svr_router *router, const struct svr_peer *peer)
{
    return uuid_compare_3way(&router->identity.certificate->router_id,
                             &peer->config.router_id)
           < 0;
}

static bool
in_guard_time(const struct svr_draft_exchange *d, int64_t now)
{
    return d->rekeyed && now - d->keyed_at < GUARD_MSEC;
}

static void
describe_certificate(struct svr_router *router, struct svr_peer *peer,
                     Pb__Bfd__NodeInfo *info)
{
    const struct svr_certificate *own = router->identity.certificate;
    struct svr_draft_exchange *d = &peer->draft;
    int64_t now = router->now.msec;

    /* Packets without it, in between, acknowledge the peer's. */
    if (!svr_credentials_latest(&peer->credentials)
        || ((d->owes_certificate || d->renewing || !d->keyed_at)
            && now - d->certificate_sent >= REPEAT_MSEC)) {
        SVR_PB_SET(info, public_key, svr_pb_bytes(own->pem, own->pem_len));
        d->certificate_sent = now;
        d->owes_certificate = false;
    }
}

static void
describe_salt(struct svr_router *router, struct svr_peer *peer,
              Pb__Bfd__NodeInfo *info)
{
    struct svr_draft_exchange *d = &peer->draft;

    if (!d->initiating && (d->renewing || !d->keyed_at)
        && svr_credentials_latest(&peer->credentials)
        && is_lower(router, peer)) {
        d->initiating = true;
        svr_random(&d->next_salt, sizeof d->next_salt);
    }
    if (d->initiating || d->owes_salt) {
        SVR_PB_SET(info, salt, d->initiating ? d->next_salt : d->salt);
        d->owes_salt = false;
    }
}

void
svr_draft_describe(struct svr_router *router, struct svr_peer *peer,
                   Pb__Bfd__Metadata *metadata, struct svr_draft_message *out)
{
    struct svr_draft_exchange *d = &peer->draft;
    int64_t now = router->now.msec;

    describe_certificate(router, peer, metadata->node_info);
    describe_salt(router, peer, metadata->node_info);

    /* Nothing acknowledges a key, so it is repeated for ever. */
    if (d->keyed_at && !d->initiating && !in_guard_time(d, now)
        && now - d->keys_sent >= REPEAT_MSEC) {
        d->keys_sent = now;
        pb__bfd__node_info__init(&out->keys_info);
        out->keys_info.id = metadata->node_info->id;
        out->keys_info.create_timestamp = peer->own_timestamp;
        SVR_PB_SET(&out->keys_info, salt, d->salt);
        metadata->encrypted = svr_keys_wrap(peer, d->peer_key, &out->keys);
        metadata->encrypted->node_info = &out->keys_info;
        svr_keys_note_ack(router, peer, true);
    }
}

static enum svr_counter
derive(struct svr_router *router, struct svr_peer *peer, uint32_t peer_salt)
{
    const struct svr_certificate *certificate =
        svr_credentials_latest(&peer->credentials);
    struct svr_draft_exchange *d = &peer->draft;
    uint8_t secret[SVR_KEY_LEN];

    if (!svr_credentials_may_check(router, peer)) {
        return SVR_DROP_bfd_rate_limit;
    }
    if (!svr_ecdh(router->identity.key, svr_certificate_key(certificate),
                  secret)) {
        return SVR_DROP_bfd_bad_exchange;
    }

    d->initiator = d->initiating;
    d->peer_salt = peer_salt;
    d->salt = d->next_salt;
    if (!d->initiator) {
        svr_random(&d->salt, sizeof d->salt);
    }

    const struct svr_party own = {router->identity.certificate->router_id,
                                  d->salt};
    const struct svr_party other = {peer->config.router_id, peer_salt};

    svr_derive_peer_key(secret, sizeof secret, d->initiator ? &own : &other,
                        d->initiator ? &other : &own, d->peer_key);
    svr_wipe(secret, sizeof secret);
    d->rekeyed = d->keyed_at != 0;
    d->keyed_at = router->now.msec;
    d->keys_sent = 0;
    d->initiating = d->renewing = false;
    svr_exchange_forget(&peer->exchange);
    svr_credentials_prove(peer, certificate);
    svr_peer_note_peer_key(router, peer, 0);
    return SVR_OK;
}

static enum svr_counter
take_certificate(struct svr_router *router, struct svr_peer *peer,
                 ProtobufCBinaryData pem, bool *answer)
{
    struct svr_draft_exchange *d = &peer->draft;
    bool had_one = svr_credentials_latest(&peer->credentials) != NULL;
    enum svr_counter verdict =
        svr_credentials_offer(router, peer, pem.data, pem.len);

    /* Just after a key, it is only a repeat that crossed with ours. */
    if (!verdict
        && (!d->keyed_at || router->now.msec - d->keyed_at > 2 * GUARD_MSEC)) {
        d->owes_certificate = true;
        d->renewing |= d->keyed_at && is_lower(router, peer);
        if (!had_one) {
            d->certificate_sent = 0;
            *answer = true;
        }
    }
    return verdict;
}

static enum svr_counter
take_salt(struct svr_router *router, struct svr_peer *peer, uint32_t salt,
          bool *answer)
{
    struct svr_draft_exchange *d = &peer->draft;

    if (!svr_credentials_latest(&peer->credentials)) {
        return SVR_OK;
    }

    /* It may be a second answer.  If both ends answered answers, they would
     * never stop. */
    if (d->keyed_at && salt != d->peer_salt && !d->initiating
        && router->now.msec - d->keyed_at < GUARD_MSEC
        && is_lower(router, peer)) {
        d->renewing = true;
        return SVR_OK;
    }
    if (!d->keyed_at || salt != d->peer_salt) {
        enum svr_counter verdict = derive(router, peer, salt);

        if (verdict) {
            return verdict;
        }
        *answer = true;
    }
    if (!d->initiator && !d->initiating) {
        d->owes_salt = *answer = true;
    }
    return SVR_OK;
}

/* Under the wrong Peer Key, keys would decrypt to noise without a sign. */
static bool
is_under_peer_key(const struct svr_draft_exchange *d,
                  const Pb__Bfd__Encrypted *encrypted, int64_t now)
{
    const Pb__Bfd__NodeInfo *info = encrypted->node_info;

    return d->keyed_at
           && (info && info->has_salt
                   ? info->salt == d->peer_salt
                   : !d->initiating && !in_guard_time(d, now));
}

/* The peer still names a salt that we never had. */
static bool
keys_have_diverged(const struct svr_draft_exchange *d,
                   const Pb__Bfd__Encrypted *encrypted, int64_t now)
{
    const Pb__Bfd__NodeInfo *info = encrypted->node_info;

    return d->keyed_at && now - d->keyed_at > 2 * GUARD_MSEC && info
           && info->has_salt && info->salt != d->peer_salt;
}

enum svr_counter
svr_draft_receive(struct svr_router *router, struct svr_peer *peer,
                  const Pb__Bfd__Metadata *metadata, bool *answer)
{
    const Pb__Bfd__NodeInfo *info = metadata->node_info;
    const Pb__Bfd__Encrypted *encrypted = metadata->encrypted;
    enum svr_counter verdict = SVR_OK;

    if (info && info->has_public_key) {
        verdict = take_certificate(router, peer, info->public_key, answer);
    }
    if (!verdict && info && info->has_salt) {
        verdict = take_salt(router, peer, info->salt, answer);
    }
    if (encrypted
        && keys_have_diverged(&peer->draft, encrypted, router->now.msec)) {
        svr_draft_renew(&peer->draft);
    }
    if (!verdict && encrypted && encrypted->has_metadata_key
        && is_under_peer_key(&peer->draft, encrypted, router->now.msec)
        && !svr_keys_unwrap(router, peer, peer->draft.peer_key, encrypted)) {
        verdict = SVR_DROP_bfd_malformed;
    }
    return verdict;
}
