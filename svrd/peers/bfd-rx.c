/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/peers/bfd-rx.h"

#include "svrd/host/sockets.h"
#include "svrd/peers/bfd-tx.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/selection.h"
#include "svrd/peers/waypoints.h"
#include "svrd/router.h"
#include "svrd/sessions/move.h"

#define MAX_PACKETS 2048 /* In one run. */

/* After this, a peer that may go without seals is believed again. */
#define UNSEAL_MSEC 3000

struct arrival {
    const struct svr_datagram *datagram;
    struct svr_bfd_control control;
    const Pb__Bfd__Metadata *metadata; /* NULL if malformed. */
    struct svr_pathway *pathway;
    const struct svr_agreement *agreement; /* NULL unless it is sealed. */
    bool newest;
};

/* Finding the pathway. */

/* Returns false if 'field' is no text that fits. */
static bool
get_text(ProtobufCBinaryData field, char text[SVR_CONFIG_NAME_MAX + 1])
{
    if (!field.len || field.len > SVR_CONFIG_NAME_MAX) {
        return false;
    }
    memcpy(text, field.data, field.len);
    text[field.len] = '\0';
    return true;
}

/* Returns the peer that the packet claims to be from, or NULL. */
static struct svr_peer *
claimed_peer(const struct svr_router *router, const Pb__Bfd__SessionData *data)
{
    char text[SVR_CONFIG_NAME_MAX + 1];
    const struct shash_node *node;
    struct uuid id;

    if (get_text(data->router_id, text) && uuid_from_string(&id, text)
        && !uuid_is_zero(&id)) {
        SHASH_FOR_EACH (node, &router->peers) {
            struct svr_peer *peer = node->data;

            if (uuid_equals(&peer->config.router_id, &id)) {
                return peer;
            }
        }
    }
    return get_text(data->router_name, text)
               ? shash_find_data(&router->peers, text)
               : NULL;
}

static bool
arrived_at(const struct svr_pathway *pathway, const struct svr_datagram *d)
{
    return pathway->peer->config.bfd && !pathway->drains_until
           && svr_addr_is_unicast(&d->tuple.src)
           && pathway->ifindex == d->ifindex
           && ipv6_addr_equals(&pathway->local, &d->tuple.dst)
           && htons(pathway->config.bfd_port) == d->tuple.dst_port;
}

/* Chooses among the pathways of a peer that is at a new address. */
static struct svr_pathway *
best_match(const struct svr_peer *peer, const struct svr_datagram *d,
           const Pb__Bfd__SessionData *data)
{
    struct svr_pathway *best = NULL;
    struct svr_pathway *pathway;
    struct svr_tuple original;
    int best_score = 0;

    bool has_original = svr_pb_tuple_read(data->original, &original);
    LIST_FOR_EACH (pathway, peer_node, &peer->pathways) {
        const struct in6_addr *home = &pathway->home;
        int score = ipv6_addr_equals(home, &d->tuple.src)                   ? 5
                    : has_original && ipv6_addr_equals(home, &original.src) ? 4
                    : svr_pb_equals(data->pathway_name, pathway->name,
                                    strlen(pathway->name))
                        ? 3
                    : ipv6_addr_equals(&pathway->remote, &d->tuple.src)
                        ? 2
                        : pathway->bfd.state != SVR_BFD_UP;

        if (score > best_score && arrived_at(pathway, d)) {
            best = pathway;
            best_score = score;
        }
    }
    return best;
}

static struct svr_pathway *
find_pathway(const struct svr_router *router, const struct arrival *a)
{
    const Pb__Bfd__SessionData *data =
        a->metadata ? a->metadata->session_data : NULL;
    const struct svr_datagram *d = a->datagram;
    struct svr_pathway *pathway =
        svr_pathway_by_discriminator(router, a->control.your_discriminator);

    if (pathway) {
        return arrived_at(pathway, d) ? pathway : NULL;
    }

    const struct svr_peer *peer = data ? claimed_peer(router, data) : NULL;

    while ((pathway = svr_waypoints_find(router, &d->tuple, pathway))) {
        if (arrived_at(pathway, d)
            && (!peer
                || (peer == pathway->peer
                    && ipv6_addr_equals(&pathway->home, &d->tuple.src)))) {
            return pathway;
        }
    }
    return peer ? best_match(peer, d, data) : NULL;
}

/* Deciding what to believe. */

static enum svr_counter
check_sequence(struct arrival *a, uint64_t sequence)
{
    struct svr_replay_window *w = &a->pathway->window;

    if (w->discriminator != a->control.my_discriminator) {
        if (a->pathway->bfd.state == SVR_BFD_UP) {
            return SVR_DROP_bfd_replayed;
        }
        *w = (struct svr_replay_window){a->control.my_discriminator, 0, 0};
    }

    a->newest = sequence > w->newest;
    if (a->newest) {
        w->seen =
            sequence - w->newest < 64 ? w->seen << (sequence - w->newest) : 0;
        w->newest = sequence;
    }

    uint64_t age = w->newest - sequence;
    if (age >= 64 || w->seen >> age & 1) {
        return SVR_DROP_bfd_replayed;
    }
    w->seen |= UINT64_C(1) << age;
    return SVR_OK;
}

static enum svr_counter
check_seal(struct svr_router *router, struct arrival *a,
           const struct svr_bfd_seal *seal)
{
    const struct svr_datagram *d = a->datagram;
    struct svr_peer *peer = a->pathway->peer;

    a->agreement = svr_exchange_open(router, peer, seal, d->data, d->len);
    if (!a->agreement) {
        return SVR_DROP_bfd_unauthenticated;
    }

    enum svr_counter verdict = check_sequence(a, seal->sequence);
    if (!verdict) {
        peer->exchange.last_sealed = router->now.msec;
    }
    return verdict;
}

static enum svr_counter
check_unsealed(struct svr_router *router, struct arrival *a)
{
    const struct svr_pathway *pathway = a->pathway;
    const Pb__Bfd__NodeInfo *info = a->metadata->node_info;
    struct svr_peer *peer = pathway->peer;
    struct svr_exchange *x = &peer->exchange;

    if (peer->config.required & SVR_EXT_AUTHENTICATED_BFD) {
        if (!a->metadata->status && info
            && (info->has_public_key || !svr_peer_uses_certificates(peer))) {
            svr_credentials_refuse(router, peer,
                                   "the peer lacks required extensions "
                                   "(authenticated-bfd)");
            return SVR_DROP_missing_extension;
        }
        return SVR_DROP_bfd_unauthenticated;
    }
    if (x->active) {
        if (peer->n_up || router->now.msec - x->last_sealed < UNSEAL_MSEC) {
            return SVR_DROP_bfd_unauthenticated;
        }
        svr_exchange_forget(x);
    }

    /* Only who knows the discriminator can take a working pathway elsewhere.
     */
    a->newest = true;
    return pathway->bfd.state != SVR_BFD_UP
                   || a->control.your_discriminator
                          == pathway->bfd.discriminator
                   || ipv6_addr_equals(&pathway->remote,
                                       &a->datagram->tuple.src)
               ? SVR_OK
               : SVR_DROP_bfd_unknown_pathway;
}

/* Acting on it. */

/* One with another discriminator is for a session that we no longer have. */
static void
take_state(struct svr_router *router, const struct arrival *a)
{
    struct svr_pathway *pathway = a->pathway;
    enum svr_bfd_state old = pathway->bfd.state;

    if (!a->control.your_discriminator
        || a->control.your_discriminator == pathway->bfd.discriminator) {
        svr_bfd_session_receive(&pathway->bfd, &a->control, router->now.msec);
        svr_pathway_note_bfd(router, pathway, old);
    }
}

static void
take_node_info(struct svr_router *router, const struct arrival *a,
               const Pb__Bfd__NodeInfo *info)
{
    struct svr_peer *peer = a->pathway->peer;

    if (!a->agreement) {
        svr_peer_note_start(router, peer, info->id, info->create_timestamp);
    }

    /* The draft gives no unit, so only our own kind's word is taken. */
    if (info->has_time_value && a->agreement) {
        int64_t skew = (int64_t) (info->time_value / 1000 - router->now.epoch);

        /* Less is only the two clocks' seconds not turning together. */
        if (llabs(skew - peer->clock_skew) > 1
            || (!skew && peer->clock_skew)) {
            peer->clock_skew = skew;
            svr_selection_regrade(router, peer);
        }
    }
}

static void
take_status(struct svr_router *router, const struct arrival *a,
            const Pb__Bfd__Status *status)
{
    struct svr_pathway *pathway = a->pathway;
    struct svr_peer *peer = pathway->peer;

    if (svr_peer_uses_certificates(peer)) {
        svr_keys_note_ack(router, peer,
                          status->has_key_index
                              && status->key_index
                                     == svr_keyring_newest(&peer->keys.rx)
                                            ->secret.security_id);
    }
    pathway->ports_are_clear = !status->leases_in_doubt;
    pathway->tcp.peer_answers = status->answers_tcp_probes;
    svr_bfd_schedule(router, pathway);
    if (pathway->peer_is_blocked != (bool) status->data_blocked) {
        pathway->peer_is_blocked = status->data_blocked;
        svr_pathway_note_blockage(router, pathway, status->data_blocked);
    }
}

static void
take_measure(struct svr_router *router, const struct arrival *a,
             const Pb__Bfd__MeasureData *measure)
{
    const Pb__Bfd__MeasureData__Response *response = measure->response;
    const struct svr_datagram *d = a->datagram;
    struct svr_pathway *pathway = a->pathway;

    if (measure->request && !(measure->mtu_discovery && d->fragments)) {
        svr_bfd_send_response(router, pathway, measure, d->usec);
    }
    if (response && response->request_id & SVR_MTU_PROBE_BIT) {
        svr_mtu_answered(&pathway->mtu_search, response->request_id & 0xffff);
        pathway->mtu_suspect_until = 0; /* The search will tell. */
    } else if (response) {
        svr_quality_response(&pathway->quality, response->request_id, d->usec,
                             response->held_usec);
    }
}

static enum svr_counter
take_requests(struct svr_router *router, const struct arrival *a)
{
    for (size_t i = 0; i < a->metadata->n_requests; i++) {
        const Pb__Bfd__SessionRequest *pb = a->metadata->requests[i];

        if (pb->uuid.len != SVR_UUID_OCTETS || pb->source_port > UINT16_MAX
            || pb->destination_port > UINT16_MAX) {
            return SVR_DROP_bfd_malformed;
        }

        const struct svr_session_request request = {
            .uuid = svr_uuid_from_octets(pb->uuid.data),
            .ports = {pb->source_port, pb->destination_port},
            .as_udp = pb->as_udp,
            .repeated = pb->repeated,
            .missed_limit = pb->missed_limit,
        };
        svr_move_receive_request(router, a->pathway, &request);
    }
    return SVR_OK;
}

static enum svr_counter
take_leases(struct svr_router *router, const struct arrival *a)
{
    for (size_t i = 0; i < a->metadata->n_leases; i++) {
        struct svr_lease_message message;

        if (!svr_lease_parse(a->metadata->leases[i], &message)) {
            return SVR_DROP_bfd_malformed;
        }
        if (a->pathway->bfd.state == SVR_BFD_UP) {
            svr_leases_receive(router, a->pathway, &message);
        }
    }
    return SVR_OK;
}

static enum svr_counter
take_keys(struct svr_router *router, const struct arrival *a)
{
    const Pb__Bfd__Encrypted *encrypted = a->metadata->encrypted;
    struct svr_peer *peer = a->pathway->peer;
    const struct svr_key *before = svr_keyring_newest(&peer->keys.tx);
    enum svr_counter verdict = SVR_OK;
    bool answer = false;

    if (!a->agreement) {
        verdict = svr_draft_receive(router, peer, a->metadata, &answer);
    } else if (encrypted) {
        if (!svr_keys_unwrap(router, peer, a->agreement->peer_key,
                             encrypted)) {
            verdict = SVR_DROP_bfd_malformed;
        }
        answer = svr_keyring_newest(&peer->keys.tx) != before;
    }
    if (answer) {
        svr_bfd_send_soon(router, a->pathway);
    }
    return verdict;
}

/* A packet that was overtaken has nothing new to say of the peer's state. */
static enum svr_counter
take_trusted(struct svr_router *router, const struct arrival *a)
{
    const Pb__Bfd__Metadata *metadata = a->metadata;
    enum svr_counter verdict = SVR_OK;

    if (a->newest) {
        if (metadata->node_info) {
            take_node_info(router, a, metadata->node_info);
        }
        svr_waypoints_learn(router, a->pathway, &a->datagram->tuple,
                            metadata->session_data);
        take_state(router, a);
        if (a->agreement && metadata->status) {
            take_status(router, a, metadata->status);
        }
    }
    if (metadata->measure) {
        take_measure(router, a, metadata->measure);
    }
    if (svr_peer_uses_certificates(a->pathway->peer)) {
        verdict = take_keys(router, a);
    }
    if (!verdict && a->agreement) {
        verdict = take_leases(router, a);
    }
    return verdict || !a->agreement ? verdict : take_requests(router, a);
}

static enum svr_counter
take_svr(struct svr_router *router, struct arrival *a)
{
    const Pb__Bfd__Metadata *metadata = a->metadata;
    const struct svr_datagram *d = a->datagram;
    struct svr_peer *peer = a->pathway->peer;
    bool signs = peer->config.extensions & SVR_EXT_AUTHENTICATED_BFD;
    struct svr_bfd_seal seal;

    if (metadata->hello || metadata->certificate_part) {
        svr_exchange_note_octets(a->pathway, &d->tuple, d->len);
    }
    if (metadata->hello) {
        return signs ? svr_exchange_receive(router, a->pathway, &d->tuple,
                                            metadata->hello)
                     : SVR_OK;
    }
    if (metadata->certificate_part) {
        return signs && svr_peer_uses_certificates(peer)
                   ? svr_credentials_offer_part(router, peer,
                                                metadata->certificate_part)
                   : SVR_OK;
    }

    bool sealed =
        metadata->has_seal && svr_bfd_find_seal(d->data, d->len, &seal);
    if (!sealed && signs && metadata->status && !peer->exchange.active) {
        /* It can do better, and is about to. */
        return SVR_OK;
    }

    enum svr_counter verdict =
        sealed ? check_seal(router, a, &seal) : check_unsealed(router, a);
    return verdict ? verdict : take_trusted(router, a);
}

/* On the port for a single hop, RFC 5881 has the TTL prove that it was one. */
static enum svr_counter
take_plain(struct svr_router *router, const struct arrival *a)
{
    const struct svr_datagram *d = a->datagram;

    if (!ipv6_addr_equals(&d->tuple.src, &a->pathway->remote)
        || (d->tuple.dst_port == htons(SVR_PLAIN_BFD_PORT)
            && d->ttl != SVR_BFD_TTL)) {
        return SVR_DROP_bfd_unknown_pathway;
    }
    take_state(router, a);
    return SVR_OK;
}

static enum svr_counter
take_datagram(struct svr_router *router, const struct svr_datagram *d)
{
    struct arrival a = {.datagram = d};

    if (!svr_bfd_parse(d->data, d->len, &a.control)) {
        return SVR_DROP_bfd_malformed;
    }
    svr_bfd_arena_init(&router->arena);
    a.metadata = svr_bfd_parse_metadata(d->data, d->len, &router->arena);
    a.pathway = find_pathway(router, &a);
    if (!a.pathway) {
        return a.metadata ? SVR_DROP_bfd_unknown_pathway
                          : SVR_DROP_bfd_malformed;
    }
    if (!svr_router_may_use_bfd(router, a.pathway->peer)) {
        return SVR_DROP_bfd_not_ready;
    }
    return a.pathway->peer->config.bfd == SVR_BFD_PLAIN
               ? take_plain(router, &a)
           : a.metadata ? take_svr(router, &a)
                        : SVR_DROP_bfd_malformed;
}

bool
svr_bfd_receive(struct svr_router *router)
{
    struct svr_datagram datagram;
    size_t n = 0;

    for (; n < MAX_PACKETS && svr_sockets_recv(router->sockets, &datagram);
         n++) {
        enum svr_counter verdict = take_datagram(router, &datagram);

        if (verdict) {
            svr_router_drop(router, verdict, &datagram.tuple, 1);
        } else {
            router->counts.n[SVR_COUNT_bfd_received]++;
        }
    }
    return n && n < MAX_PACKETS;
}
