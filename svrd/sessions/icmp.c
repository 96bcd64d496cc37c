/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/sessions/icmp.h"

#include "dpif-svr/client.h"
#include "dpif-svr/tag.h"
#include "proto/icmp.h"
#include "proto/payload.h"
#include "random.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/policy/admission.h"
#include "svrd/router.h"
#include "svrd/sessions/arrival.h"
#include "svrd/sessions/control.h"
#include "svrd/sessions/handshake.h"
#include "svrd/sessions/side-cipher.h"

/* Across a pathway, so that with its metadata an error fits any MTU. */
#define PEER_QUOTE_MAX 128

#define FREE_PORT_TRIES 4

/* The tuple of packets from 'side', as its host sends them. */
static struct svr_tuple
own_tuple(const struct svr_side *side)
{
    const struct svr_tuple *context = &svr_side_session(side)->context;

    return !side->pathway            ? side->tuple
           : side->end == SVR_CLIENT ? *context
                                     : svr_tuple_reverse(context);
}

/* Sending. */

static void
send_to_lan(struct svr_router *router, const struct svr_side *side,
            const struct svr_icmp_error *error)
{
    uint8_t message[SVR_ICMP_MAX];
    struct svr_msg_control msg;

    memset(&msg, 0, sizeof msg);
    msg.tuple.src = error->source;
    msg.tuple.dst = error->tuple.src;
    msg.tuple.proto = svr_icmp_proto(&error->source);
    msg.tuple.zone = side->tuple.zone;
    msg.next_hop_id = side->hop->installed.id;
    msg.payload_len = svr_icmp_encode(error, message);
    svr_client_send_with(router->datapath, SVR_MSG_CONTROL, &msg, sizeof msg,
                         message, msg.payload_len);
}

/* Leased ports carry no metadata, but the UUID names the session on any. */
static bool
begin_for_peer(struct svr_router *router, const struct svr_side *side,
               struct svr_control_message *m)
{
    const struct svr_pathway *pathway = side->pathway;

    if (!side->lease) {
        return svr_handshake_begin_report(router, side, m);
    }
    for (int i = 0; i < FREE_PORT_TRIES; i++) {
        const struct svr_port_pair ports =
            svr_port_pool_any(pathway->ports, random_uint32());
        const struct svr_tuple tuple =
            svr_pathway_tuple(pathway, ports, IPPROTO_UDP);

        if (svr_pathway_may_use_new_ports(pathway)
            && !svr_leases_cover(router, pathway, ports)) {
            return svr_control_begin_reply(router, pathway, &tuple,
                                           &svr_side_session(side)->uuid,
                                           SVR_CONTROL_DISABLE_METADATA, m);
        }
    }
    return false;
}

static struct in6_addr
no_address(const struct in6_addr *like)
{
    return svr_addr_is_ipv4(like) ? in6_addr_mapped_ipv4(0) : in6addr_any;
}

/* Puts the message where it is encrypted, if the session is.  A middle router
 * and an adaptive session may have no payload key, which only a peer of our
 * own kind can do without. */
static bool
attach_message(struct svr_router *router, const struct svr_side *side,
               uint8_t *message, size_t len, struct svr_control_message *m)
{
    const struct svr_session *session = svr_side_session(side);
    struct svr_hidden_icmp *hidden = &m->attrs.hidden_icmp;

    m->side = side;
    m->payload = message;
    if (!side->payload
        || (!session->transit && !session->protection.adaptive)) {
        m->payload_len = len;
    } else if (side->pathway->peer->extensions) {
        m->attrs.present |= SVR_ATTR_BIT(HIDDEN_ICMP);
        hidden->len = MIN(len, sizeof hidden->message);
        memcpy(hidden->message, message, hidden->len);
    } else if (side->payload->keys.tx_is_clear) {
        return false;
    } else {
        m->payload_len = session->transit
                             ? svr_side_encrypt(router, side, message, len)
                             : len;
    }
    return true;
}

/* A LAN's addresses must not show on the WAN.  The peer knows the tuple
 * anyway, and one of our own kind takes the source from an encrypted TLV. */
static bool
send_to_peer(struct svr_router *router, const struct svr_side *side,
             struct svr_icmp_error *error)
{
    const struct svr_peer *peer = side->pathway->peer;
    uint8_t message[SVR_ICMP_MAX];
    struct svr_control_message m;

    if (!begin_for_peer(router, side, &m)) {
        return false;
    }
    m.attrs.present &= ~SVR_ATTR_BIT(CONTROL);
    m.attrs.present |= SVR_ATTR_BIT(ICMP_SOURCE);
    m.attrs.icmp_source = m.attrs.hidden_icmp_source = error->source;
    if (peer->extensions) {
        m.attrs.present |= SVR_ATTR_BIT(HIDDEN_ICMP_SOURCE);
        m.attrs.icmp_source = no_address(&error->source);
    }
    if (!side->payload && peer->config.suite.metadata_cipher) {
        error->tuple.src = error->tuple.dst = no_address(&error->source);
        error->tuple.src_port = error->tuple.dst_port = 0;
        error->source = error->tuple.src;
    }
    error->quote_len = MIN(error->quote_len, PEER_QUOTE_MAX);
    if (!attach_message(router, side, message, svr_icmp_encode(error, message),
                        &m)) {
        svr_wipe(&m.attrs.payload_key, sizeof m.attrs.payload_key);
        return false;
    }
    svr_control_send(router, &m);
    return true;
}

enum svr_counter
svr_icmp_send_back(struct svr_router *router, const struct svr_side *side,
                   struct svr_icmp_error *error)
{
    const struct svr_session *session = svr_side_session(side);
    struct svr_account *tenant = session->payers.accounts[SVR_TENANT];
    const struct svr_tuple tuple = own_tuple(side);

    if (!session->installed || svr_tuple_is_ethernet(&tuple)
        || !svr_icmp_readdress(error, &tuple)) {
        return SVR_DROP_bad_icmp;
    }
    if (side->pathway
        && !svr_peer_dialect(side->pathway->peer)->has_icmp_errors) {
        return SVR_DROP_dialect_no_icmp;
    }
    if (!svr_budget_spend(&tenant->icmp_errors, router->now.msec)) {
        return SVR_DROP_icmp_rate_limit;
    }
    if (!side->pathway && side->origin == SVR_ORIGIN_SVRD) {
        svr_ping_take_error(router, side, error);
    } else if (!side->pathway) {
        send_to_lan(router, side, error);
    } else if (!send_to_peer(router, side, error)) {
        return SVR_DROP_no_pathway;
    }
    router->counts.n[SVR_COUNT_icmp_sent]++;
    return SVR_OK;
}

/* Our own errors, and those from a LAN. */

/* Returns our address on the session's LAN nearest to 'side', or in transit on
 * the side's own interface, or none. */
static struct in6_addr
own_address(const struct svr_router *router, const struct svr_side *side,
            const struct in6_addr *like)
{
    const struct svr_side *lan =
        side->pathway && !svr_side_session(side)->transit
            ? svr_side_opposite(side)
            : side;
    const struct svr_kernel_address *own;
    size_t n = svr_kernel_addresses(router->kernel, &own);

    for (size_t i = 0; i < n; i++) {
        if (own[i].ifindex == lan->hop->key.ifindex
            && svr_addr_is_ipv4(&own[i].addr) == svr_addr_is_ipv4(like)
            && svr_addr_is_unicast(&own[i].addr)) {
            return own[i].addr;
        }
    }
    return in6addr_any;
}

/* A packet in transit is still as the hop carries it.  Quotes it as its host
 * sent it, and returns the longest that that could have been. */
static size_t
quote_transit(struct svr_router *router, const struct svr_side *side,
              const struct svr_upcall *upcall, size_t l4_ofs,
              struct svr_icmp_error *error)
{
    const struct svr_msg_upcall *info = upcall->info;
    const struct svr_session *session = svr_side_session(side);
    const size_t carried_header_len = info->payload_ofs - l4_ofs;
    const size_t header_len =
        svr_proto_is_icmp(session->context.proto) ? 0 : carried_header_len;
    uint8_t *payload =
        xmemdup(upcall->frame + info->payload_ofs, info->payload_len);
    size_t room =
        MAX(info->max_l4_len, carried_header_len) - carried_header_len;

    error->l4_len =
        header_len
        + svr_side_decrypt_received(router, side, payload, info->payload_len);
    error->quote_len = MIN(error->l4_len, sizeof error->quote);
    memcpy(error->quote + header_len, payload, error->quote_len - header_len);
    svr_wipe(payload, info->payload_len);
    free(payload);

    if (side->payload && side->payload->keys.has_rx) {
        room = svr_payload_max_plain_len(session->protection.cipher, room);
    }
    return header_len + room;
}

static enum svr_counter
report(struct svr_router *router, const struct svr_upcall *upcall)
{
    const struct svr_msg_upcall *info = upcall->info;
    const struct svr_side *side = svr_admission_find(router, &info->tuple);
    const size_t l4_ofs = ETH_HEADER_LEN + svr_ip_header_len(&info->tuple.src);

    /* The engine has counted the packet. */
    if (!side || upcall->frame_len < l4_ofs + UDP_HEADER_LEN) {
        return SVR_OK;
    }

    const bool too_big = info->reason == SVR_UPCALL_TOO_BIG;
    const struct svr_tuple tuple = own_tuple(side);
    struct svr_icmp_error error = {
        .source = own_address(router, side, &tuple.src),
        .kind = too_big ? SVR_ICMP_TOO_BIG : SVR_ICMP_TIME_EXCEEDED,
        .tuple = tuple,
        .ttl = info->ttl,
        .l4_len = info->l4_len,
        .quote_len = MIN(upcall->frame_len - l4_ofs, sizeof error.quote),
    };
    size_t max_l4_len = info->max_l4_len;

    memcpy(error.quote, upcall->frame + l4_ofs, error.quote_len);
    if (svr_side_session(side)->transit) {
        max_l4_len = quote_transit(router, side, upcall, l4_ofs, &error);
    }
    if (too_big) {
        error.info = MAX(svr_ip_header_len(&tuple.src) + max_l4_len,
                         svr_addr_is_ipv4(&tuple.src) ? 0 : SVR_IPV6_MIN_MTU);
    }
    if (error.quote_len >= UDP_HEADER_LEN) {
        svr_icmp_set_udp_length(&error);
        svr_icmp_send_back(router, side, &error);
    }
    return SVR_OK;
}

static enum svr_counter
relay_from_lan(struct svr_router *router, const struct svr_upcall *upcall)
{
    const struct svr_msg_upcall *info = upcall->info;
    struct svr_icmp_error error;

    if (!svr_icmp_parse(&info->tuple.src, upcall->frame + info->payload_ofs,
                        info->payload_len, &error)
        || !ipv6_addr_equals(&error.tuple.src, &info->tuple.dst)) {
        return SVR_DROP_bad_icmp;
    }

    struct svr_tuple replies = svr_tuple_reverse(&error.tuple);

    replies.zone = info->tuple.zone;

    const struct svr_side *side = svr_admission_find(router, &replies);
    return !side ? SVR_DROP_no_session
           : side->origin != SVR_ORIGIN_ANY && side->origin != info->origin
               ? SVR_DROP_wrong_tenant
               : svr_icmp_send_back(router, svr_side_opposite(side), &error);
}

enum svr_counter
svr_icmp_from_datapath(struct svr_router *router,
                       const struct svr_upcall *upcall)
{
    return upcall->info->reason == SVR_UPCALL_ICMP_ERROR
               ? relay_from_lan(router, upcall)
               : report(router, upcall);
}

/* From a peer. */

enum svr_counter
svr_icmp_from_peer(struct svr_router *router, const struct svr_arrival *a,
                   const struct svr_side *side)
{
    const struct svr_msg_upcall *info = a->upcall->info;
    const struct svr_side *sender = svr_side_opposite(side);
    const struct svr_tuple *context = &svr_side_session(side)->context;
    size_t len = info->payload_len - a->metadata_len;
    uint8_t message[2 * SVR_ICMP_MAX];
    struct svr_icmp_error error;

    if (len > sizeof message) {
        return SVR_DROP_bad_icmp;
    }
    if (svr_arrival_has(a, SVR_ATTR_HIDDEN_ICMP)) {
        len = a->attrs.hidden_icmp.len;
        memcpy(message, a->attrs.hidden_icmp.message, len);
    } else {
        memcpy(message, a->upcall->frame + info->payload_ofs + a->metadata_len,
               len);
        len = svr_side_decrypt_received(router, side, message, len);
    }
    if (!svr_icmp_parse(&context->src, message, len, &error)
        || error.tuple.proto != context->proto) {
        return SVR_DROP_bad_icmp;
    }

    /* It can be about this session only, whatever it quotes. */
    const struct svr_tuple theirs = own_tuple(side);

    error.tuple = svr_tuple_reverse(&theirs);
    error.source = svr_arrival_has(a, SVR_ATTR_HIDDEN_ICMP_SOURCE)
                       ? a->attrs.hidden_icmp_source
                       : a->attrs.icmp_source;
    return svr_icmp_send_back(router, sender, &error);
}
