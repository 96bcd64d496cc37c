/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/icmp.h"

#include "dpif-svr/client.h"
#include "dpif-svr/tag.h"
#include "proto/fragment.h"
#include "proto/icmp.h"
#include "proto/payload.h"
#include "svrd/admission.h"
#include "svrd/arrival.h"
#include "svrd/control.h"
#include "svrd/handshake.h"
#include "svrd/pathway.h"
#include "svrd/peer.h"
#include "svrd/router.h"
#include "svrd/selection.h"
#include "random.h"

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
    m.side = side;
    m.payload = message;
    m.payload_len = svr_icmp_encode(error, message);
    svr_control_send(router, &m);
    return true;
}

/* 'error' is about a packet that came from 'side'. */
static enum svr_counter
send_back(struct svr_router *router, const struct svr_side *side,
          struct svr_icmp_error *error)
{
    const struct svr_tuple tuple = own_tuple(side);

    if (!svr_side_session(side)->installed
        || !svr_icmp_readdress(error, &tuple)) {
        return SVR_DROP_bad_icmp;
    }
    if (!svr_budget_spend(&router->icmp_errors, router->now.msec)) {
        return SVR_DROP_icmp_rate_limit;
    }
    if (!side->pathway) {
        send_to_lan(router, side, error);
    } else if (!send_to_peer(router, side, error)) {
        return SVR_DROP_no_pathway;
    }
    router->counts.n[SVR_COUNT_icmp_sent]++;
    return SVR_OK;
}

/* Our own errors, and those from a LAN. */

/* Returns our address on the session's LAN, nearest to 'side', or none. */
static struct in6_addr
own_address(const struct svr_router *router, const struct svr_side *side,
            const struct in6_addr *like)
{
    const struct svr_side *lan =
        side->pathway ? svr_side_opposite(side) : side;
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

static void
set_udp_length(struct svr_icmp_error *error)
{
    if (error->tuple.proto == IPPROTO_UDP) {
        error->quote[4] = error->l4_len >> 8;
        error->quote[5] = error->l4_len & 0xff;
    }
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
        .info = too_big ? svr_ip_header_len(&tuple.src) + info->max_l4_len : 0,
        .tuple = tuple,
        .ttl = info->ttl,
        .l4_len = info->l4_len,
        .quote_len = MIN(upcall->frame_len - l4_ofs, sizeof error.quote),
    };

    if (too_big && !svr_addr_is_ipv4(&tuple.src)) {
        error.info = MAX(error.info, SVR_IPV6_MIN_MTU);
    }
    memcpy(error.quote, upcall->frame + l4_ofs, error.quote_len);
    set_udp_length(&error);
    send_back(router, side, &error);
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
               : send_back(router, svr_side_opposite(side), &error);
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

/* Decrypts in place, and returns the new length, or 0. */
static size_t
decrypt(struct svr_router *router, const struct svr_side *side,
        const uint8_t *octets, uint32_t generation, uint8_t *data, size_t len)
{
    struct svr_cipher_key *key = svr_cipher_key_create(
        router->crypto, svr_side_session(side)->protection.cipher, SVR_DECRYPT,
        octets);
    struct svr_cipher_job job = {key, data, len, false};

    if (svr_peer_has(side->pathway->peer, SVR_EXT_KEY_GENERATION)) {
        key->generation_mask = SVR_GENERATION_MASK;
        key->generation = generation & SVR_GENERATION_MASK;
    }
    if (len && svr_payload_is_for(key, data, len)) {
        svr_payload_decrypt(router->crypto, &job, 1);
    }
    svr_cipher_key_destroy(key);
    return job.ok ? job.len : 0;
}

static size_t
decrypt_received(struct svr_router *router, const struct svr_side *side,
                 uint8_t *data, size_t len)
{
    const struct svr_payload_keys *keys = &side->payload->keys;
    size_t n = keys->has_rx ? decrypt(router, side, keys->rx,
                                      keys->rx_generation, data, len)
                            : 0;

    return n || !keys->has_former_rx
               ? n
               : decrypt(router, side, keys->former_rx,
                         keys->rx_generation - 1, data, len);
}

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
    memcpy(message, a->upcall->frame + info->payload_ofs + a->metadata_len,
           len);
    if (side->payload) {
        len = decrypt_received(router, side, message, len);
    }
    if (!svr_icmp_parse(&context->src, message, len, &error)
        || error.tuple.proto != context->proto) {
        return SVR_DROP_bad_icmp;
    }

    /* It can be about this session only, whatever it quotes. */
    const struct svr_tuple theirs = own_tuple(side);

    error.tuple = svr_tuple_reverse(&theirs);
    error.source = svr_attrs_has(&a->attrs, SVR_ATTR_HIDDEN_ICMP_SOURCE)
                       ? a->attrs.hidden_icmp_source
                       : a->attrs.icmp_source;
    return send_back(router, sender, &error);
}

/* From the underlay. */

/* Returns where the session's own octets begin in 'body', or SIZE_MAX if the
 * packet was not the session's own. */
static size_t
skip_metadata(const struct svr_side *side, const uint8_t *body, size_t len)
{
    struct svr_metadata_header header;
    struct svr_attrs attrs;

    if (!svr_has_cookie(body, len) || svr_lease_is_held(side->lease)) {
        return 0;
    }
    svr_attrs_init(&attrs);
    if (!svr_metadata_peek(body, len, &header)
        || !svr_tlvs_parse(SVR_TLV_HEADER, body + SVR_METADATA_HEADER_LEN,
                           header.header_len - SVR_METADATA_HEADER_LEN, &attrs)
        || attrs.present & ~SVR_ATTR_BIT(SECURITY_ID)) {
        return SIZE_MAX;
    }
    return header.header_len
           + svr_metadata_sealed_len(
               side->pathway->peer->config.suite.metadata_cipher,
               header.payload_len);
}

/* Takes 'len' octets of a UDP payload that we sent toward 'side', and leaves
 * as much as can be told of what the session's host sent.  Returns that
 * length. */
static size_t
unprotect(struct svr_router *router, const struct svr_side *side,
          uint8_t *data, size_t len, bool complete, bool has_cookie)
{
    const struct svr_session *session = svr_side_session(side);
    const enum svr_scope scope = session->protection.scope;
    const size_t signature =
        scope == SVR_SCOPE_ALL || (scope && has_cookie)
            ? svr_hmac_len(side->pathway->peer->config.suite.hmac)
            : 0;

    len -= complete ? MIN(len, signature) : 0;
    return !side->payload ? len
           : complete     ? decrypt(router, side, side->payload->keys.tx,
                                    side->payload->keys.tx_generation, data, len)
                          : 0;
}

/* Turns the quote of a packet that we sent toward 'side' into one of the
 * packet that it was made from.  Fails if that leaves too little to know it
 * by. */
static bool
unwrap_quote(struct svr_router *router, const struct svr_side *side,
             struct svr_icmp_error *error)
{
    const uint8_t proto = svr_side_session(side)->context.proto;
    const bool complete = error->quote_len == error->l4_len;
    uint8_t *body = error->quote + UDP_HEADER_LEN;
    size_t len = error->quote_len - UDP_HEADER_LEN;

    error->quote_len = UDP_HEADER_LEN;
    if (error->tuple.proto == IPPROTO_TCP) {
        return true;
    }

    const size_t skip = skip_metadata(side, body, len);
    if (skip > len) {
        return false;
    }
    len -= skip;
    if (proto == IPPROTO_TCP) {
        /* The sequence number, from where the checksum would be. */
        const size_t offset =
            offsetof(struct tcp_header, tcp_csum) - UDP_HEADER_LEN;

        if (len < offset + sizeof(ovs_be32)) {
            return false;
        }
        memcpy(&error->quote[4], body + skip + offset, sizeof(ovs_be32));
        return true;
    }

    const size_t header_len = proto == IPPROTO_UDP ? UDP_HEADER_LEN : 0;

    len = unprotect(router, side, body + skip, len, complete, skip);
    memmove(error->quote + header_len, body + skip, len);
    error->quote_len = header_len + len;
    error->l4_len = complete ? error->quote_len : error->l4_len;
    error->tuple.proto = proto;
    set_udp_length(error);
    return error->quote_len >= UDP_HEADER_LEN;
}

/* What the session may add to a payload. */
static size_t
max_overhead(const struct svr_side *side)
{
    const struct svr_session *session = svr_side_session(side);

    return svr_payload_max_overhead(session->protection.cipher)
           + (session->protection.scope == SVR_SCOPE_ALL
                  ? svr_hmac_len(side->pathway->peer->config.suite.hmac)
                  : 0)
           + (svr_proto_is_icmp(session->context.proto) ? UDP_HEADER_LEN : 0);
}

static bool
has_other_way(const struct svr_router *router, const struct svr_side *side)
{
    const struct svr_pathway *other;

    LIST_FOR_EACH (other, peer_node, &side->pathway->peer->pathways) {
        if (other != side->pathway
            && svr_selection_grade(router, other, NULL) < SVR_GRADE_DOWN) {
            return true;
        }
    }
    return false;
}

/* Anyone on the path could send these, so none gets through that would end a
 * connection which a move could save. */
void
svr_icmp_from_underlay(struct svr_router *router,
                       const struct in6_addr *source, const uint8_t *message,
                       size_t len)
{
    struct svr_icmp_error error;

    if (!svr_icmp_parse(source, message, len, &error)) {
        return;
    }

    const struct svr_tuple replies = svr_tuple_reverse(&error.tuple);
    const struct svr_side *side = svr_admission_find(router, &replies);
    if (!side || !svr_tuple_equals(&side->tuple, &replies)) {
        return;
    }
    router->counts.n[SVR_COUNT_icmp_received]++;

    bool relays = error.kind == SVR_ICMP_TIME_EXCEEDED;
    if (error.kind == SVR_ICMP_TOO_BIG) {
        error.info = MAX(error.info, svr_min_mtu(source));
        svr_pathway_suspect_mtu(router, side->pathway, error.info);
        error.info -= max_overhead(side);
        relays = true;
    } else if (error.kind == SVR_ICMP_UNREACHABLE) {
        relays = !has_other_way(router, side);
    }
    if (relays && unwrap_quote(router, side, &error)) {
        send_back(router, svr_side_opposite(side), &error);
    }
}
