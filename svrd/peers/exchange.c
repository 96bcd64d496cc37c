/* SPDX-License-Identifier: Apache-2.0 */

/* An end derives a key from the first signed offer that echoes its own open
 * nonce, which no replayed offer can.  Either end may begin, or both.
 *
 *        |------ OFFERED    a ------------>|
 *        |<----- OFFERED    b, echo a -----|
 *   next |------ DERIVED    a, echo b ---->| active
 * active |<----- CONFIRMED  b, echo a -----|
 *
 * The end that began repeats its last message with each periodic BFD packet.
 * The keys in use stay so until the last step, whatever arrives meanwhile. */

#include <config.h>
#include "svrd/peers/exchange.h"

#include <openssl/evp.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofpbuf.h"
#include "svrd/peers/bfd-tx.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/router.h"

#define OFFER_MAX 512
#define WRAPPING_MAX 280 /* What a packet has besides an offer or a part. */
#define SIGNATURE_LABEL "ovs-svr offer"

/* A peer that is silent for this long may have lost its key, and our address
 * with it. */
#define SILENCE_MSEC 3000

static void
set_agreement(struct svr_agreement **slot, struct svr_agreement *new)
{
    if (*slot) {
        svr_wipe(*slot, sizeof **slot);
        free(*slot);
    }
    *slot = new;
}

void
svr_exchange_forget(struct svr_exchange *x)
{
    set_agreement(&x->next, NULL);
    set_agreement(&x->active, NULL);
    set_agreement(&x->former, NULL);
    EVP_PKEY_free(x->ephemeral);
    memset(x, 0, sizeof *x);
}

void
svr_exchange_renew(struct svr_exchange *x)
{
    x->renewing = x->active != NULL;
}

int64_t
svr_exchange_keyed_at(const struct svr_exchange *x)
{
    return x->next ? x->next->created : x->active ? x->active->created : 0;
}

static const struct svr_offer *
open_offer(struct svr_exchange *x)
{
    if (!x->ephemeral) {
        x->ephemeral = svr_share_create(x->offer.share);
        svr_random(x->offer.nonce, sizeof x->offer.nonce);
        svr_random(&x->offer.salt, sizeof x->offer.salt);
    }
    return &x->offer;
}

/* NULL with static keys. */
static const struct svr_certificate *
own_certificate(const struct svr_router *router, const struct svr_peer *peer)
{
    return svr_peer_uses_certificates(peer) ? router->identity.certificate
                                            : NULL;
}

static struct uuid
own_id(const struct svr_router *router, const struct svr_peer *peer)
{
    const struct svr_certificate *own = own_certificate(router, peer);

    return own ? own->router_id : UUID_ZERO;
}

/* Signatures. */

/* What is signed: a label, then the packed offer. */
struct text {
    struct ofpbuf b;
    uint8_t digest[SVR_DIGEST_LEN];
    uint8_t stub[sizeof SIGNATURE_LABEL + OFFER_MAX];
};

static void
text_init(struct text *text, ProtobufCBinaryData offer)
{
    ofpbuf_use_stack(&text->b, text->stub, sizeof text->stub);
    ofpbuf_put(&text->b, SIGNATURE_LABEL, sizeof SIGNATURE_LABEL);
    ofpbuf_put(&text->b, offer.data, offer.len);
    svr_digest(text->b.data, text->b.size, text->digest);
}

static ProtobufCBinaryData
sign(struct svr_router *router, struct svr_peer *peer,
     ProtobufCBinaryData offer)
{
    struct svr_signed_offer *sent = &peer->exchange.sent;
    struct text text;

    text_init(&text, offer);
    if (!svr_peer_uses_certificates(peer)) {
        svr_mac(svr_keyring_newest(&peer->keys.tx)->secret.hmac, text.b.data,
                text.b.size, sent->signature);
        sent->len = SVR_DIGEST_LEN;
    } else if (memcmp(sent->digest, text.digest, sizeof text.digest) != 0) {
        sent->len = svr_ecdsa_sign(router->identity.key, text.b.data,
                                   text.b.size, sent->signature);
        memcpy(sent->digest, text.digest, sizeof text.digest);
    }
    return svr_pb_bytes(sent->signature, sent->len);
}

static bool
has_static_signature(const struct svr_peer *peer, const struct text *text,
                     ProtobufCBinaryData signature)
{
    for (size_t i = 0; signature.len == SVR_DIGEST_LEN && i < peer->keys.rx.n;
         i++) {
        uint8_t mac[SVR_DIGEST_LEN];

        svr_mac(peer->keys.rx.keys[i]->secret.hmac, text->b.data, text->b.size,
                mac);
        if (svr_tags_equal(mac, signature.data, sizeof mac)) {
            return true;
        }
    }
    return false;
}

static enum svr_counter
verify(struct svr_router *router, struct svr_peer *peer,
       const struct svr_certificate *certificate, const Pb__Bfd__Hello *hello)
{
    struct svr_signed_offer *received = &peer->exchange.received;
    struct text text;

    text_init(&text, hello->offer);
    if (!svr_credentials_may_check(router, peer)) {
        return SVR_DROP_bfd_rate_limit;
    }
    if (!certificate && !has_static_signature(peer, &text, hello->signature)) {
        svr_credentials_refuse(router, peer, "the peer's static keys differ");
        return SVR_DROP_bfd_bad_exchange;
    }
    if (certificate
        && memcmp(received->digest, text.digest, sizeof text.digest) != 0
        && !svr_ecdsa_verify(svr_certificate_key(certificate), text.b.data,
                             text.b.size, hello->signature.data,
                             hello->signature.len)) {
        return SVR_DROP_bfd_bad_exchange;
    }
    memcpy(received->digest, text.digest, sizeof text.digest);
    return SVR_OK;
}

/* Sending. */

static void
send_certificate(struct svr_router *router, struct svr_pathway *pathway,
                 const struct svr_tuple *out,
                 const struct svr_certificate *own)
{
    Pb__Bfd__CertificatePart part = PB__BFD__CERTIFICATE_PART__INIT;

    part.digest = svr_pb_bytes(own->digest, sizeof own->digest);
    part.length = own->pem_len;
    for (; part.offset < part.length; part.offset += part.data.len) {
        Pb__Bfd__Metadata metadata = PB__BFD__METADATA__INIT;

        part.data = svr_pb_bytes(
            own->pem + part.offset,
            MIN(SVR_CERTIFICATE_PART_LEN, part.length - part.offset));
        metadata.certificate_part = &part;
        svr_bfd_send_unsealed(router, pathway, out, &metadata);
    }
}

void
svr_exchange_note_octets(struct svr_pathway *pathway,
                         const struct svr_tuple *in, size_t n)
{
    const struct svr_tuple out = svr_tuple_reverse(in);
    struct svr_credit *credit = &pathway->credit;

    if (!svr_tuple_equals(&credit->out, &out)) {
        *credit = (struct svr_credit){out, 0};
    }
    credit->octets = MIN(credit->octets + n, 2 * (size_t) SVR_CHAIN_MAX);
}

/* 'own' is NULL if it is not to be sent. */
static bool
can_afford(struct svr_pathway *pathway, const struct svr_tuple *out,
           const struct svr_certificate *own, size_t offer_len)
{
    const size_t pem_len = own ? own->pem_len : 0;
    const size_t cost =
        offer_len + SVR_ECDSA_MAX + pem_len
        + WRAPPING_MAX * (1 + DIV_ROUND_UP(pem_len, SVR_CERTIFICATE_PART_LEN));
    struct svr_credit *credit = &pathway->credit;

    if (ipv6_addr_equals(&out->dst, &pathway->remote)
        || ipv6_addr_equals(&out->dst, &pathway->home)) {
        return true;
    }
    if (!svr_tuple_equals(&credit->out, out) || credit->octets < cost) {
        return false;
    }
    credit->octets -= cost;
    return true;
}

/* 'echo' may be NULL. */
static void
send_offer(struct svr_router *router, struct svr_pathway *pathway,
           const struct svr_tuple *out, const struct svr_offer *offer,
           const uint8_t *echo, Pb__Bfd__Offer__Stage stage)
{
    struct svr_peer *peer = pathway->peer;
    const struct svr_certificate *own = own_certificate(router, peer);
    const struct svr_certificate *known =
        svr_credentials_latest(&peer->credentials);
    const struct uuid router_id = own_id(router, peer);
    Pb__Bfd__Offer pb = PB__BFD__OFFER__INIT;
    uint8_t ids[2][SVR_UUID_OCTETS];

    svr_uuid_to_octets(&router_id, ids[0]);
    svr_uuid_to_octets(&peer->config.router_id, ids[1]);
    pb.router_id = svr_pb_bytes(ids[0], SVR_UUID_OCTETS);
    pb.peer_id = svr_pb_bytes(ids[1], SVR_UUID_OCTETS);
    pb.nonce = svr_pb_bytes(offer->nonce, SVR_NONCE_LEN);
    pb.share = svr_pb_bytes(offer->share, SVR_SHARE_LEN);
    pb.salt = offer->salt;
    pb.extensions = peer->config.extensions;
    pb.create_timestamp = peer->own_timestamp;
    pb.stage = stage;
    if (echo) {
        SVR_PB_SET(&pb, echo, svr_pb_bytes(echo, SVR_NONCE_LEN));
    }
    if (known) {
        SVR_PB_SET(&pb, known_certificate,
                   svr_pb_bytes(known->digest, SVR_DIGEST_LEN));
    }
    if (own) {
        SVR_PB_SET(&pb, certificate,
                   svr_pb_bytes(own->digest, SVR_DIGEST_LEN));
    }

    const bool is_unknown =
        own
        && memcmp(peer->exchange.peer_knows, own->digest, SVR_DIGEST_LEN) != 0;
    if (!can_afford(pathway, out, is_unknown ? own : NULL,
                    pb__bfd__offer__get_packed_size(&pb))) {
        return;
    }
    if (is_unknown) {
        send_certificate(router, pathway, out, own);
    }

    Pb__Bfd__Metadata metadata = PB__BFD__METADATA__INIT;
    Pb__Bfd__Hello hello = PB__BFD__HELLO__INIT;
    uint8_t packed[OFFER_MAX];

    hello.offer = svr_pb_bytes(packed, pb__bfd__offer__pack(&pb, packed));
    hello.signature = sign(router, peer, hello.offer);
    metadata.hello = &hello;
    svr_bfd_send_unsealed(router, pathway, out, &metadata);
}

static void
send_agreement(struct svr_router *router, struct svr_pathway *pathway,
               const struct svr_tuple *out, const struct svr_agreement *a)
{
    send_offer(router, pathway, out, &a->offer, a->peer_nonce,
               a == pathway->peer->exchange.next
                   ? PB__BFD__OFFER__STAGE__DERIVED
                   : PB__BFD__OFFER__STAGE__CONFIRMED);
}

void
svr_exchange_transmit(struct svr_router *router, struct svr_pathway *pathway,
                      const struct svr_tuple *out)
{
    struct svr_peer *peer = pathway->peer;
    struct svr_exchange *x = &peer->exchange;
    bool out_of_touch =
        !peer->n_up
        && (!x->active || router->now.msec - x->last_sealed >= SILENCE_MSEC);

    bool owes =
        x->next || out_of_touch || x->renewing || !svr_peer_has_peer_key(peer);

    if (!owes || !(peer->config.extensions & SVR_EXT_AUTHENTICATED_BFD)
        || !svr_budget_spend(&peer->offers, router->now.msec)) {
        return;
    }
    if (out_of_touch) {
        memset(x->peer_knows, 0, sizeof x->peer_knows);
    }
    if (x->next) {
        send_agreement(router, pathway, out, x->next);
    } else {
        send_offer(router, pathway, out, open_offer(x), NULL,
                   PB__BFD__OFFER__STAGE__OFFERED);
    }
}

/* Agreeing. */

static void
derive_seal_key(struct svr_router *router, const struct svr_agreement *a,
                const uint8_t *sender, const uint8_t *receiver,
                struct svr_hmac_key *out)
{
    uint8_t text[4 + 2 * SVR_NONCE_LEN] = "seal";
    uint8_t key[SVR_KEY_LEN];

    memcpy(text + 4, sender, SVR_NONCE_LEN);
    memcpy(text + 4 + SVR_NONCE_LEN, receiver, SVR_NONCE_LEN);
    svr_mac(a->peer_key, text, sizeof text, key);
    svr_hmac_key_init(router->crypto, out, SVR_HMAC_SHA256, false, key);
    svr_wipe(key, sizeof key);
}

static bool
derive_peer_key(struct svr_router *router, struct svr_peer *peer,
                const struct svr_certificate *certificate,
                const Pb__Bfd__Offer *offer, struct svr_agreement *a)
{
    const struct svr_party own = {own_id(router, peer), a->offer.salt};
    const struct svr_party other = {peer->config.router_id, offer->salt};
    int order = certificate
                    ? uuid_compare_3way(&own.id, &other.id)
                    : memcmp(a->offer.nonce, a->peer_nonce, SVR_NONCE_LEN);
    uint8_t secret[2 * SVR_KEY_LEN];
    size_t len = 0;
    bool ok = true;

    if (certificate) {
        ok = svr_ecdh(router->identity.key, svr_certificate_key(certificate),
                      secret);
        len += SVR_KEY_LEN;
    }
    if (!certificate || a->extensions & SVR_EXT_FORWARD_SECRECY) {
        EVP_PKEY *share = svr_share_parse(offer->share.data, offer->share.len);

        ok &= svr_ecdh(peer->exchange.ephemeral, share, secret + len);
        len += SVR_KEY_LEN;
        EVP_PKEY_free(share);
    }
    if (ok) {
        svr_derive_peer_key(secret, len, order < 0 ? &own : &other,
                            order < 0 ? &other : &own, a->peer_key);
    }
    svr_wipe(secret, sizeof secret);
    return ok;
}

static uint32_t
nonce_word(const uint8_t nonce[SVR_NONCE_LEN])
{
    ovs_be32 word;

    memcpy(&word, nonce, sizeof word);
    return ntohl(word);
}

/* Closes the open offer, of which 'offer' is the other half. */
static bool
agree(struct svr_router *router, struct svr_peer *peer,
      const struct svr_certificate *certificate, const Pb__Bfd__Offer *offer)
{
    struct svr_exchange *x = &peer->exchange;
    struct svr_agreement *a = xzalloc(sizeof *a);

    a->offer = x->offer;
    memcpy(a->peer_nonce, offer->nonce.data, SVR_NONCE_LEN);
    a->extensions = peer->config.extensions & offer->extensions;
    a->created = router->now.msec;
    if (!derive_peer_key(router, peer, certificate, offer, a)) {
        set_agreement(&a, NULL);
        return false;
    }
    a->key_id = nonce_word(a->offer.nonce) ^ nonce_word(a->peer_nonce);
    derive_seal_key(router, a, a->offer.nonce, a->peer_nonce, &a->tx_seal);
    derive_seal_key(router, a, a->peer_nonce, a->offer.nonce, &a->rx_seal);

    EVP_PKEY_free(x->ephemeral);
    x->ephemeral = NULL;
    x->renewing = false;
    svr_credentials_prove(peer, certificate);
    svr_peer_note_start(router, peer, SVR_NODE_ID, offer->create_timestamp);
    set_agreement(&x->next, a);
    return true;
}

static void
confirm(struct svr_router *router, struct svr_peer *peer)
{
    struct svr_exchange *x = &peer->exchange;
    struct svr_pathway *pathway;

    set_agreement(&x->former, x->active);
    x->active = x->next;
    x->next = NULL;
    x->last_sealed = router->now.msec;
    svr_draft_forget(&peer->draft);
    svr_peer_note_peer_key(router, peer, x->active->extensions);
    LIST_FOR_EACH (pathway, peer_node, &peer->pathways) {
        if (pathway->bfd.state != SVR_BFD_UP) {
            svr_bfd_send_soon(router, pathway);
        }
    }
}

const struct svr_agreement *
svr_exchange_open(struct svr_router *router, struct svr_peer *peer,
                  const struct svr_bfd_seal *seal, const uint8_t *data,
                  size_t len)
{
    struct svr_exchange *x = &peer->exchange;
    const struct svr_agreement *held[] = {x->active, x->next, x->former};

    for (size_t i = 0; i < ARRAY_SIZE(held); i++) {
        const struct svr_agreement *a = held[i];

        if (a && a->key_id == seal->key_id
            && svr_bfd_seal_is_right(router->crypto, &a->rx_seal, data, len)) {
            if (a == x->next) {
                confirm(router, peer);
            } else if (a == x->active && x->former
                       && router->now.msec - a->created >= SILENCE_MSEC) {
                set_agreement(&x->former, NULL);
            }
            return a;
        }
    }
    return NULL;
}

/* Receiving. */

static bool
is_id(ProtobufCBinaryData field, const struct uuid *id)
{
    uint8_t octets[SVR_UUID_OCTETS];

    svr_uuid_to_octets(id, octets);
    return svr_pb_equals(field, octets, sizeof octets);
}

/* Checks an offer that the peer is known to have made. */
static enum svr_counter
check_terms(struct svr_router *router, struct svr_peer *peer,
            const Pb__Bfd__Offer *offer)
{
    const struct uuid router_id = own_id(router, peer);
    uint32_t lacking = peer->config.required & ~offer->extensions;

    if (!is_id(offer->router_id, &peer->config.router_id)
        || !is_id(offer->peer_id, &router_id)) {
        svr_credentials_refuse(router, peer,
                               "the peer expects another router ID than this "
                               "router's, which is " UUID_FMT,
                               UUID_ARGS(&router_id));
        return SVR_DROP_bfd_bad_exchange;
    }
    if (lacking) {
        struct ds s = DS_EMPTY_INITIALIZER;

        svr_extensions_format(lacking, &s);
        svr_credentials_refuse(router, peer,
                               "the peer lacks required extensions (%s)",
                               ds_cstr(&s));
        ds_destroy(&s);
        return SVR_DROP_missing_extension;
    }
    return SVR_OK;
}

static bool
is_half_of(const struct svr_agreement *a, const Pb__Bfd__Offer *offer)
{
    return a && svr_pb_equals(offer->nonce, a->peer_nonce, SVR_NONCE_LEN);
}

static enum svr_counter
answer(struct svr_router *router, struct svr_pathway *pathway,
       const struct svr_tuple *out, const struct svr_certificate *certificate,
       const Pb__Bfd__Offer *offer)
{
    struct svr_peer *peer = pathway->peer;
    struct svr_exchange *x = &peer->exchange;

    if (x->ephemeral && !is_half_of(x->next, offer)
        && !is_half_of(x->active, offer)
        && svr_pb_equals(offer->echo, x->offer.nonce, SVR_NONCE_LEN)) {
        if (!agree(router, peer, certificate, offer)) {
            return SVR_DROP_bfd_bad_exchange;
        }

        /* That was no replay, so its answer need not wait. */
        pathway->credit.octets += OFFER_MAX + WRAPPING_MAX;
    }

    const struct svr_agreement *a = is_half_of(x->next, offer)     ? x->next
                                    : is_half_of(x->active, offer) ? x->active
                                                                   : NULL;
    bool derived = offer->stage != PB__BFD__OFFER__STAGE__OFFERED;

    /* The peer has closed its offer with another one than ours. */
    if (a && derived
        && !svr_pb_equals(offer->echo, a->offer.nonce, SVR_NONCE_LEN)) {
        a = NULL;
    }
    if (!a) {
        send_offer(router, pathway, out, open_offer(x), offer->nonce.data,
                   PB__BFD__OFFER__STAGE__OFFERED);
        return SVR_OK;
    }
    if (a == x->next && derived) {
        confirm(router, peer);
    }
    if (offer->stage != PB__BFD__OFFER__STAGE__CONFIRMED) {
        send_agreement(router, pathway, out, a);
    }
    return SVR_OK;
}

enum svr_counter
svr_exchange_receive(struct svr_router *router, struct svr_pathway *pathway,
                     const struct svr_tuple *in, const Pb__Bfd__Hello *hello)
{
    struct svr_peer *peer = pathway->peer;
    struct svr_exchange *x = &peer->exchange;
    const Pb__Bfd__Offer *offer =
        hello->offer.len <= OFFER_MAX ? pb__bfd__offer__unpack(
            &router->arena.allocator, hello->offer.len, hello->offer.data)
                                      : NULL;

    if (!offer || offer->nonce.len != SVR_NONCE_LEN) {
        return SVR_DROP_bfd_malformed;
    }

    const struct svr_certificate *certificate =
        svr_credentials_find(&peer->credentials, offer->certificate);
    if (svr_peer_uses_certificates(peer) && !certificate) {
        return SVR_DROP_bfd_bad_exchange;
    }

    enum svr_counter verdict = verify(router, peer, certificate, hello);
    if (!verdict) {
        verdict = check_terms(router, peer, offer);
    }
    if (verdict) {
        return verdict;
    }

    const struct svr_tuple out = svr_tuple_reverse(in);

    x->last_offered = router->now.msec;
    memset(x->peer_knows, 0, sizeof x->peer_knows);
    if (offer->known_certificate.len == sizeof x->peer_knows) {
        memcpy(x->peer_knows, offer->known_certificate.data,
               sizeof x->peer_knows);
    }
    return answer(router, pathway, &out, certificate, offer);
}
