/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/peers/bfd-tx.h"

#include "openvswitch/ofpbuf.h"
#include "svrd/host/sockets.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/selection.h"
#include "svrd/router.h"

#define MAX_TIMERS 512    /* In one run. */
#define ECHO_RX_USEC 1000 /* The draft asks for any value but 0. */

#define N_PROMPTS 12
#define PROMPT_ID (SVR_MTU_PROBE_BIT | UINT16_MAX) /* Of no size. */

/* A packet being made, with all that its metadata points to. */
struct packet {
    struct svr_tuple tuple;
    struct svr_bfd_control control;
    Pb__Bfd__Metadata metadata;
    size_t ip_len; /* To pad it to, or 0. */

    Pb__Bfd__SessionData session_data;
    struct svr_pb_tuple tuples[2];
    char router_id[UUID_LEN + 1];
    Pb__Bfd__NodeInfo node_info;
    Pb__Bfd__Status status;
    Pb__Bfd__MeasureData measure;
    Pb__Bfd__MeasureData__Request request;
    Pb__Bfd__MeasureData__Response response;
};

static bool
has_metadata(const struct svr_pathway *pathway)
{
    return pathway->peer->config.bfd == SVR_BFD_SVR;
}

static struct svr_tuple
tuple_to(const struct svr_pathway *pathway, const struct in6_addr *remote)
{
    ovs_be16 port = htons(pathway->config.bfd_port);
    bool mapped =
        pathway->remote_nat && ipv6_addr_equals(remote, &pathway->heard.src);

    return (struct svr_tuple){
        .src = pathway->local,
        .dst = *remote,
        .src_port = has_metadata(pathway) ? port : htons(SVR_EPHEMERAL_PORT),
        .dst_port = mapped ? pathway->heard.src_port : port,
        .proto = IPPROTO_UDP,
    };
}

/* The peer needs names only until it knows our discriminator. */
static void
add_names(const struct svr_router *router, const struct svr_pathway *pathway,
          struct packet *p)
{
    Pb__Bfd__SessionData *data = &p->session_data;

    if (svr_peer_uses_certificates(pathway->peer)) {
        snprintf(p->router_id, sizeof p->router_id, UUID_FMT,
                 UUID_ARGS(&router->identity.certificate->router_id));
        SVR_PB_SET(data, router_id, svr_pb_bytes(p->router_id, UUID_LEN));
    } else {
        SVR_PB_SET(data, router_name,
                   svr_pb_bytes(router->name, strlen(router->name)));
    }
    SVR_PB_SET(data, pathway_name,
               svr_pb_bytes(pathway->name, strlen(pathway->name)));
}

static void
packet_init(const struct svr_router *router, const struct svr_pathway *pathway,
            const struct svr_tuple *tuple, struct packet *p)
{
    p->tuple = *tuple;
    p->control = svr_bfd_session_describe(&pathway->bfd);
    p->ip_len = 0;
    pb__bfd__metadata__init(&p->metadata);
    pb__bfd__measure_data__init(&p->measure);
    pb__bfd__session_data__init(&p->session_data);
    p->session_data.original = svr_pb_tuple_init(&p->tuples[0], &p->tuple);
    p->session_data.received =
        svr_pb_tuple_init(&p->tuples[1], &pathway->heard);
    p->metadata.session_data = &p->session_data;
    if (pathway->bfd.state != SVR_BFD_UP) {
        add_names(router, pathway, p);
    }
}

static void
packet_send(struct svr_router *router, struct svr_pathway *pathway,
            struct packet *p, const struct svr_agreement *agreement)
{
    const Pb__Bfd__NodeInfo *info = p->metadata.node_info;
    uint64_t stub[2048 / sizeof(uint64_t)];
    struct ofpbuf b = OFPBUF_STUB_INITIALIZER(stub);

    p->control.min_echo_rx_usec = has_metadata(pathway) ? ECHO_RX_USEC : 0;
    svr_bfd_put(&b, &p->control, has_metadata(pathway) ? &p->metadata : NULL);
    if (p->ip_len) {
        svr_bfd_pad(&b, p->ip_len - svr_ip_header_len(&p->tuple.src)
                            - UDP_HEADER_LEN
                            - (agreement ? SVR_BFD_SEAL_LEN : 0));
    }
    if (agreement) {
        svr_bfd_put_seal(
            &b, router->crypto, &agreement->tx_seal,
            &(struct svr_bfd_seal){agreement->key_id, ++pathway->sequence});
    }

    const struct svr_datagram datagram = {
        .tuple = p->tuple,
        .ifindex = pathway->ifindex,
        .fragments = info && info->has_public_key,
        .data = b.data,
        .len = b.size,
    };
    svr_sockets_send(router->sockets, &datagram);
    router->counts.n[SVR_COUNT_bfd_sent]++;
    ofpbuf_uninit(&b);
}

/* Sends what the peer is to act on, if it can be sent as the peer needs it. */
static void
packet_send_trusted(struct svr_router *router, struct svr_pathway *pathway,
                    struct packet *p)
{
    const struct svr_peer *peer = pathway->peer;

    if (peer->exchange.active
        || !(peer->config.required & SVR_EXT_AUTHENTICATED_BFD)) {
        packet_send(router, pathway, p, peer->exchange.active);
    }
}

void
svr_bfd_send_unsealed(struct svr_router *router, struct svr_pathway *pathway,
                      const struct svr_tuple *tuple,
                      Pb__Bfd__Metadata *metadata)
{
    struct packet p;

    packet_init(router, pathway, tuple, &p);
    add_names(router, pathway, &p);
    p.metadata = *metadata;
    p.metadata.session_data = &p.session_data;
    packet_send(router, pathway, &p, NULL);
}

/* A packet for a next hop that is not there would hold on to socket memory. */
static bool
can_send(const struct svr_router *router, const struct svr_pathway *pathway)
{
    return !pathway->drains_until
           && svr_router_may_use_bfd(router, pathway->peer)
           && svr_pathway_state(pathway) >= SVR_HOP_RESOLVING;
}

/* Starts a packet that is not one of the periodic ones. */
static bool
begin_extra(const struct svr_router *router, const struct svr_pathway *pathway,
            struct packet *p)
{
    const struct svr_tuple tuple = tuple_to(pathway, &pathway->remote);

    if (!can_send(router, pathway)) {
        return false;
    }
    packet_init(router, pathway, &tuple, p);
    return true;
}

static void
add_request(struct packet *p, uint32_t id)
{
    pb__bfd__measure_data__request__init(&p->request);
    p->request.id = id;
    p->measure.request = &p->request;
    p->metadata.measure = &p->measure;
}

static void
add_response(struct svr_router *router, const struct svr_owed_response *owed,
             struct packet *p)
{
    pb__bfd__measure_data__response__init(&p->response);
    p->response.request_id = owed->id;
    p->response.response_id = router->counts.n[SVR_COUNT_bfd_sent];
    SVR_PB_SET(&p->response, held_usec,
               svr_sockets_usec(router->sockets) - owed->arrived);
    p->measure.response = &p->response;
    p->metadata.measure = &p->measure;
}

static bool
measures(const struct svr_pathway *pathway)
{
    return has_metadata(pathway) && pathway->bfd.state == SVR_BFD_UP
           && pathway->bfd.remote.min_echo_rx_usec;
}

static void
add_measurement(struct svr_router *router, struct svr_pathway *pathway,
                struct packet *p)
{
    add_request(p, svr_quality_request(&pathway->quality,
                                       svr_sockets_usec(router->sockets)));
}

/* Returns true if a measurement is due, and sets the time for the next. */
static bool
take_measure_turn(const struct svr_router *router, struct svr_pathway *pathway)
{
    int64_t now = router->now.msec;

    if (!measures(pathway) || now < pathway->next_measure) {
        return false;
    }
    pathway->next_measure =
        MAX(pathway->next_measure + pathway->config.measure_msec, now + 1);
    return true;
}

static void
add_status(const struct svr_pathway *pathway, struct packet *p)
{
    const struct svr_key *newest = svr_keyring_newest(&pathway->peer->keys.tx);

    pb__bfd__status__init(&p->status);
    p->metadata.status = &p->status;
    if (newest) {
        SVR_PB_SET(&p->status, key_index, newest->secret.security_id);
    }
    if (pathway->probe.blocked) {
        SVR_PB_SET(&p->status, data_blocked, true);
    }
    SVR_PB_SET(&p->status, answers_tcp_probes, true);
    if (pathway->n_doubts) {
        SVR_PB_SET(&p->status, leases_in_doubt, true);
    }
}

static void
add_state(const struct svr_router *router, const struct svr_pathway *pathway,
          struct packet *p)
{
    const struct svr_peer *peer = pathway->peer;

    pb__bfd__node_info__init(&p->node_info);
    p->node_info.id = SVR_NODE_ID;
    p->node_info.create_timestamp = peer->own_timestamp;
    SVR_PB_SET(&p->node_info, time_value, router->now.epoch * 1000);
    p->metadata.node_info = &p->node_info;
    if (peer->config.extensions & SVR_EXT_AUTHENTICATED_BFD) {
        add_status(pathway, p);
    }
}

static void
send_periodic(struct svr_router *router, struct svr_pathway *pathway,
              const struct in6_addr *remote,
              const struct svr_bfd_control *control)
{
    const struct svr_tuple tuple = tuple_to(pathway, remote);
    struct svr_peer *peer = pathway->peer;
    const struct svr_agreement *agreement = peer->exchange.active;
    struct svr_draft_message keying;
    struct packet p;

    svr_exchange_transmit(router, pathway, &tuple);
    packet_init(router, pathway, &tuple, &p);
    p.control = *control;
    add_state(router, pathway, &p);
    if (svr_peer_uses_certificates(peer)) {
        if (agreement && peer->keys.acked_at == INT64_MAX) {
            p.metadata.encrypted =
                svr_keys_wrap(peer, agreement->peer_key, &keying.keys);
        } else if (!agreement
                   && !(peer->config.required & SVR_EXT_AUTHENTICATED_BFD)) {
            svr_draft_describe(router, peer, &p.metadata, &keying);
        }
    }
    if (take_measure_turn(router, pathway)) {
        add_measurement(router, pathway, &p);
    }
    if (pathway->owed.arrived) {
        add_response(router, &pathway->owed, &p);
        pathway->owed.arrived = 0;
    }
    packet_send_trusted(router, pathway, &p);
}

static void
run_session(struct svr_router *router, struct svr_pathway *pathway)
{
    const struct svr_bfd_control control =
        svr_bfd_session_transmit(&pathway->bfd, router->now.msec);

    if (can_send(router, pathway)) {
        send_periodic(router, pathway, &pathway->remote, &control);
    }

    /* The peer may have gone back to where it should be. */
    if (pathway->bfd.state != SVR_BFD_UP && pathway->ifindex
        && ipv6_addr_is_set(&pathway->home)
        && !ipv6_addr_equals(&pathway->home, &pathway->remote)
        && svr_router_may_use_bfd(router, pathway->peer)) {
        send_periodic(router, pathway, &pathway->home, &control);
    }
}

static void
run_mtu_search(struct svr_router *router, struct svr_pathway *pathway)
{
    struct svr_mtu_search *search = &pathway->mtu_search;
    uint16_t sizes[SVR_MTU_PROBES_MAX];
    size_t n = svr_mtu_round(
        search,
        svr_addr_is_ipv4(&pathway->local) ? SVR_MTU_MIN : SVR_MTU_MIN_IPV6,
        svr_hop_ceiling(pathway->hop), router->now.msec,
        (uint32_t) (2 * pathway->quality.figures.latency), sizes);
    struct packet p;

    if (!n && search->mtu != pathway->hop->installed.mtu) {
        svr_selection_regrade(router, pathway->peer);
    }
    svr_hop_set_path_mtu(
        router->hops, pathway->hop,
        search->mtu < svr_hop_ceiling(pathway->hop) ? search->mtu : 0);
    for (size_t i = 0; i < n && begin_extra(router, pathway, &p); i++) {
        add_request(&p, SVR_MTU_PROBE_BIT | sizes[i]);
        SVR_PB_SET(&p.measure, mtu_discovery, true);
        p.ip_len = sizes[i];
        packet_send_trusted(router, pathway, &p);
    }
}

static void
flush_requests(struct svr_router *router, struct svr_pathway *pathway)
{
    Pb__Bfd__SessionRequest requests[SVR_REQUESTS_MAX];
    Pb__Bfd__SessionRequest *pointers[SVR_REQUESTS_MAX];
    uint8_t uuids[SVR_REQUESTS_MAX][SVR_UUID_OCTETS];
    struct packet p;

    for (size_t i = 0; i < pathway->n_requests; i++) {
        const struct svr_session_request *r = &pathway->requests[i];
        Pb__Bfd__SessionRequest *pb = pointers[i] = &requests[i];

        pb__bfd__session_request__init(pb);
        svr_uuid_to_octets(&r->uuid, uuids[i]);
        pb->uuid = svr_pb_bytes(uuids[i], SVR_UUID_OCTETS);
        pb->has_as_udp = pb->as_udp = r->as_udp;
        pb->has_repeated = pb->repeated = r->repeated;
        pb->has_missed_limit = pb->missed_limit = r->missed_limit;
        if (r->ports.src) {
            SVR_PB_SET(pb, source_port, r->ports.src);
            SVR_PB_SET(pb, destination_port, r->ports.dst);
        }
    }
    if (pathway->n_requests && begin_extra(router, pathway, &p)) {
        p.metadata.requests = pointers;
        p.metadata.n_requests = pathway->n_requests;
        packet_send_trusted(router, pathway, &p);
    }
    pathway->n_requests = 0;
}

void
svr_bfd_send_request(struct svr_router *router, struct svr_pathway *pathway,
                     const struct svr_session_request *request)
{
    if (pathway->n_requests == SVR_REQUESTS_MAX) {
        flush_requests(router, pathway);
    }
    pathway->requests[pathway->n_requests++] = *request;
    svr_bfd_schedule(router, pathway);
}

void
svr_bfd_send_leases(struct svr_router *router, struct svr_pathway *pathway,
                    Pb__Bfd__Lease *leases[], size_t n)
{
    struct packet p;

    if (pathway->peer->exchange.active && begin_extra(router, pathway, &p)) {
        p.metadata.leases = leases;
        p.metadata.n_leases = n;
        packet_send_trusted(router, pathway, &p);
    }
}

/* A peer that seals knows to take off how long a request was held, so the
 * response can ride on the next periodic packet.  That spares a hub a fifth of
 * its packets. */
void
svr_bfd_send_response(struct svr_router *router, struct svr_pathway *pathway,
                      const Pb__Bfd__MeasureData *request, int64_t arrived)
{
    const struct svr_owed_response owed = {request->request->id, arrived};
    struct packet p;

    if (pathway->peer->exchange.active && !request->mtu_discovery
        && !pathway->owed.arrived && pathway->quality.measured
        && pathway->bfd.next_tx - router->now.msec <= SVR_RESPONSE_HOLD_MSEC) {
        pathway->owed = owed;
    } else if (begin_extra(router, pathway, &p)) {
        add_response(router, &owed, &p);
        p.measure.has_mtu_discovery = p.measure.mtu_discovery =
            request->mtu_discovery;
        packet_send_trusted(router, pathway, &p);
    }
}

/* Spares the peer the detection time when a pathway is deleted. */
void
svr_bfd_send_farewell(struct svr_router *router, struct svr_pathway *pathway)
{
    struct packet p;

    if (pathway->bfd.state == SVR_BFD_UP && begin_extra(router, pathway, &p)) {
        p.control.state = SVR_BFD_ADMIN_DOWN;
        p.control.diag = SVR_BFD_ADMINISTRATIVE;
        packet_send_trusted(router, pathway, &p);
    }
}

/* Timers. */

static bool
searches_mtu(const struct svr_pathway *pathway)
{
    return measures(pathway) && pathway->hop;
}

/* Measurements ride on periodic packets if those are frequent enough. */
static bool
measures_alone(const struct svr_pathway *pathway)
{
    return measures(pathway)
           && pathway->config.measure_msec
                  < svr_bfd_session_tx_interval(&pathway->bfd);
}

/* A flooded link loses many packets without being dead.  So in the second half
 * of the detection time, the peer is asked for more. */
static int64_t
next_prompt(const struct svr_pathway *pathway)
{
    const struct svr_bfd_session *bfd = &pathway->bfd;

    return measures(pathway) && bfd->remote.multiplier >= 3
               ? MAX(bfd->deadline - bfd->detection_msec / 2,
                     pathway->last_prompt
                         + DIV_ROUND_UP(bfd->detection_msec / 2, N_PROMPTS))
               : INT64_MAX;
}

/* As a probe of the MTU, it is answered at once and measures nothing. */
static void
send_prompt(struct svr_router *router, struct svr_pathway *pathway)
{
    struct packet p;

    pathway->last_prompt = router->now.msec;
    if (begin_extra(router, pathway, &p)) {
        add_request(&p, PROMPT_ID);
        SVR_PB_SET(&p.measure, mtu_discovery, true);
        packet_send_trusted(router, pathway, &p);
    }
}

void
svr_bfd_schedule(struct svr_router *router, struct svr_pathway *pathway)
{
    int64_t when = MIN(pathway->bfd.next_tx, pathway->bfd.deadline);

    when = MIN(when, next_prompt(pathway));
    when = MIN(when, pathway->probe.next);
    when = MIN(when, svr_tcp_probe_next(pathway));
    if (measures_alone(pathway)) {
        when = MIN(when, pathway->next_measure);
    }
    if (searches_mtu(pathway)) {
        when = MIN(when, pathway->mtu_search.next_round);
    }
    when = !pathway->peer->config.bfd || pathway->drains_until ? INT64_MAX
           : pathway->n_requests                               ? 0
                                                               : when;
    if (pathway->timer.priority != INT64_MAX - when) {
        heap_change(&router->timers, &pathway->timer, INT64_MAX - when);
    }
}

void
svr_bfd_send_soon(struct svr_router *router, struct svr_pathway *pathway)
{
    pathway->bfd.next_tx = 0;
    svr_bfd_schedule(router, pathway);
}

static void
run_timer(struct svr_router *router, struct svr_pathway *pathway)
{
    enum svr_bfd_state old = pathway->bfd.state;
    int64_t now = router->now.msec;
    struct packet p;

    svr_bfd_session_expire(&pathway->bfd, now);
    svr_pathway_note_bfd(router, pathway, old);
    if (now >= pathway->probe.next) {
        svr_probe_run(router, pathway);
    }
    if (now >= svr_tcp_probe_next(pathway)) {
        svr_tcp_probe_run(router, pathway);
    }
    if (now >= pathway->bfd.next_tx) {
        run_session(router, pathway);
    }
    if (now >= next_prompt(pathway)) {
        send_prompt(router, pathway);
    }
    if (measures_alone(pathway) && take_measure_turn(router, pathway)
        && begin_extra(router, pathway, &p)) {
        add_measurement(router, pathway, &p);
        packet_send_trusted(router, pathway, &p);
    }
    if (searches_mtu(pathway) && now >= pathway->mtu_search.next_round) {
        run_mtu_search(router, pathway);
    }
    flush_requests(router, pathway);
    svr_bfd_schedule(router, pathway);
}

int64_t
svr_bfd_next_timer(const struct svr_router *router)
{
    return heap_is_empty(&router->timers)
               ? INT64_MAX
               : INT64_MAX - (int64_t) heap_max(&router->timers)->priority;
}

void
svr_bfd_run_timers(struct svr_router *router)
{
    for (int i = 0;
         i < MAX_TIMERS && svr_bfd_next_timer(router) <= router->now.msec;
         i++) {
        run_timer(router, CONTAINER_OF(heap_max(&router->timers),
                                       struct svr_pathway, timer));
    }
}
