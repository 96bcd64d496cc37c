/* SPDX-License-Identifier: Apache-2.0 */

/* ICMP errors about the packets that we sent on a pathway. */

#include <config.h>
#include "svrd/sessions/icmp.h"

#include "proto/icmp.h"
#include "proto/metadata.h"
#include "proto/payload.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/selection.h"
#include "svrd/policy/admission.h"
#include "svrd/router.h"
#include "svrd/sessions/side-cipher.h"

/* Returns false unless 'body' starts with a metadata header. */
static bool
peek(const struct svr_side *side, const uint8_t *body, size_t len,
     struct svr_metadata_header *header, struct svr_attrs *attrs)
{
    svr_attrs_init(attrs);
    return svr_metadata_peek(body, len, header)
           && svr_tlvs_parse(side->pathway->peer->config.suite.dialect,
                             SVR_TLV_HEADER, body + SVR_METADATA_HEADER_LEN,
                             header->header_len - SVR_METADATA_HEADER_LEN,
                             attrs);
}

static bool
is_first_fragment(const struct svr_side *side, const uint8_t *body, size_t len)
{
    struct svr_metadata_header header;
    struct svr_attrs attrs;

    return peek(side, body, len, &header, &attrs)
           && svr_attrs_has(&attrs, SVR_ATTR_FRAGMENT)
           && !attrs.fragment.offset;
}

/* Returns where the session's own octets begin in 'body', or SIZE_MAX if the
 * packet was not the session's own. */
static size_t
skip_metadata(const struct svr_side *side, const uint8_t *body, size_t len)
{
    const struct svr_suite *suite = &side->pathway->peer->config.suite;
    struct svr_metadata_header header;
    struct svr_attrs attrs;

    if (!svr_has_cookie(body, len) || svr_lease_is_held(side->lease)) {
        return 0;
    }
    if (!peek(side, body, len, &header, &attrs)
        || attrs.present
               & ~(SVR_ATTR_BIT(SECURITY_ID) | SVR_ATTR_BIT(SENDER))) {
        return SIZE_MAX;
    }
    return header.header_len
           + svr_metadata_sealed_len(suite->dialect, suite->metadata_cipher,
                                     header.payload_len);
}

/* Takes 'len' octets of a UDP payload that we sent toward 'side', and leaves
 * as much as can be told of what the session's host sent.  Returns that
 * length. */
static size_t
unprotect(struct svr_router *router, const struct svr_side *side,
          uint8_t *data, size_t len, bool complete, bool has_cookie)
{
    const enum svr_scope scope = side->scope;
    const size_t signature =
        scope == SVR_SCOPE_ALL || (scope && has_cookie)
            ? svr_hmac_len(side->pathway->peer->config.suite.hmac)
            : 0;

    len -= complete ? MIN(len, signature) : 0;
    return !side->payload || side->payload->keys.tx_is_clear ? len
           : complete ? svr_side_decrypt_sent(router, side, data, len)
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

    /* The ports are enough for a trace, whose probes may have been cut. */
    if (proto == IPPROTO_UDP && error->kind == SVR_ICMP_TIME_EXCEEDED
        && is_first_fragment(side, body, len)) {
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
    svr_icmp_set_udp_length(error);
    return error->quote_len >= UDP_HEADER_LEN;
}

/* What the session may add to a payload. */
static size_t
max_overhead(const struct svr_side *side)
{
    const struct svr_session *session = svr_side_session(side);

    return svr_payload_max_overhead(session->protection.cipher)
           + (side->scope == SVR_SCOPE_ALL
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
        svr_icmp_send_back(router, svr_side_opposite(side), &error);
    }
}
