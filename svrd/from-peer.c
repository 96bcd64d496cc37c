/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/from-peer.h"

#include "dpif-svr/tag.h"
#include "svrd/admission.h"
#include "svrd/handshake.h"
#include "svrd/key.h"
#include "svrd/peer.h"
#include "svrd/policy.h"
#include "svrd/router.h"
#include "uuid.h"

#define REQUIRED_ATTRS                                                        \
    (SVR_ATTR_BIT(SECURITY_ID) | SVR_ATTR_BIT(TENANT) | SVR_ATTR_BIT(SERVICE) \
     | SVR_ATTR_BIT(UUID) | SVR_ATTR_BIT(SOURCE_ROUTER)                       \
     | SVR_ATTR_BIT(POLICY) | SVR_ATTR_BIT(PATHWAY))

/* These change what the payload is, so ignoring them would corrupt it. */
#define UNSUPPORTED_ATTRS                               \
    (SVR_ATTR_BIT(FRAGMENT) | SVR_ATTR_BIT(ICMP_SOURCE) \
     | SVR_ATTR_BIT(TCP_AS_UDP))

/* For this long, two opposite sessions for one flow may have just crossed. */
#define GLARE_MSEC 2000

struct arrival {
    const struct svr_upcall *upcall;
    const struct svr_tuple *wire;
    struct svr_pathway *pathway;
    struct svr_key *key; /* NULL if there is no Security ID. */
    size_t metadata_len;
    struct svr_attrs attrs;
};

static bool
has(const struct arrival *a, enum svr_attr attr)
{
    return svr_attrs_has(&a->attrs, attr);
}

static bool
carries_data(const struct arrival *a)
{
    return !has(a, SVR_ATTR_CONTROL)
           && !(has(a, SVR_ATTR_PATH_METRICS) && a->attrs.path_metrics.drop);
}

static enum svr_counter
decode(struct svr_router *router, struct arrival *a)
{
    const struct svr_msg_upcall *info = a->upcall->info;
    const uint8_t *data = a->upcall->frame + info->payload_ofs;
    struct svr_metadata_header header;

    a->pathway = svr_pathway_find(router, &a->wire->dst, &a->wire->src);
    if (!a->pathway) {
        return SVR_DROP_unknown_pathway;
    }

    /* The peer's settings may have changed while the packet was queued. */
    const struct svr_peer *peer = a->pathway->peer;
    if (peer->suite.scope && !info->signature_len) {
        return SVR_DROP_bad_signature;
    }
    if (!svr_metadata_peek(data, info->payload_len, &header)) {
        return SVR_DROP_bad_metadata;
    }
    a->key = header.has_security_id
                 ? svr_keyring_find(&peer->rx, header.security_id)
                 : NULL;
    if (!a->key && peer->suite.metadata_cipher && header.payload_len) {
        return SVR_DROP_unknown_key;
    }

    a->metadata_len =
        svr_metadata_decode(router->crypto, a->key ? a->key->metadata : NULL,
                            data, info->payload_len, &a->attrs);
    return !a->metadata_len                       ? SVR_DROP_bad_metadata
           : a->attrs.present & UNSUPPORTED_ATTRS ? SVR_DROP_unsupported_tlv
                                                  : SVR_OK;
}

/* The tuple on which the session's data arrives, even if this is a control
 * message. */
static struct svr_tuple
data_tuple(const struct arrival *a)
{
    struct svr_tuple tuple = *a->wire;

    tuple.proto =
        a->attrs.forward.proto == IPPROTO_TCP ? IPPROTO_TCP : IPPROTO_UDP;
    return tuple;
}

/* The tuple with which the session's packets will reach the server. */
static struct svr_tuple
delivered_tuple(const struct arrival *a)
{
    struct svr_tuple tuple = a->attrs.forward;

    if (has(a, SVR_ATTR_SOURCE_NAT)) {
        in6_addr_set_mapped_ipv4(&tuple.src, a->attrs.source_nat.addr);
        if (a->attrs.source_nat.port && !svr_proto_is_icmp(tuple.proto)) {
            tuple.src_port = a->attrs.source_nat.port;
        }
    }
    return tuple;
}

static enum svr_counter
check_context(const struct svr_router *router, const struct arrival *a)
{
    const struct svr_tuple *context = &a->attrs.forward;
    const struct svr_tuple delivered = delivered_tuple(a);

    if (!svr_addr_is_ipv4(&context->src)
        || (context->proto != IPPROTO_TCP && context->proto != IPPROTO_UDP
            && context->proto != IPPROTO_ICMP)) {
        return SVR_DROP_unsupported;
    }
    if ((carries_data(a) && data_tuple(a).proto != a->wire->proto)
        || (context->proto == IPPROTO_ICMP
            && context->src_port != context->dst_port)) {
        return SVR_DROP_bad_metadata;
    }
    return svr_admission_tuple_is_sane(router, &delivered)
               ? SVR_OK
               : SVR_DROP_bad_address;
}

/* The peer's word counts for the tenant.  All else is decided afresh, and must
 * come out as the peer has it. */
static enum svr_counter
check_policy(const struct svr_router *router, const struct arrival *a,
             struct svr_session_params *params)
{
    const struct svr_attrs *attrs = &a->attrs;
    const struct svr_service *service = NULL;
    enum svr_counter verdict = svr_policy_decide(router->policy, attrs->tenant,
                                                 &attrs->forward, &service);

    if (verdict) {
        return verdict;
    }
    if (strcmp(service->name, attrs->service) != 0
        || strcmp(service->policy_name, attrs->policy) != 0
        || svr_protection_resolve(&a->pathway->peer->suite,
                                  &service->protection, &params->protection)
        || !svr_handshake_keys_fit(&params->protection, attrs)) {
        return SVR_DROP_policy_mismatch;
    }
    return service->n_routes ? SVR_DROP_transit : SVR_OK;
}

static bool
is_with_peer(const struct svr_side *side, const struct arrival *a)
{
    return side->pathway && side->pathway->peer == a->pathway->peer;
}

/* Decides whether a new session may take the LAN tuple of 'old'. */
static bool
may_replace(const struct svr_router *router, const struct svr_side *old,
            const struct arrival *a)
{
    const struct svr_session *session = svr_side_session(old);
    const struct svr_side *far = svr_side_opposite(old);

    if (!is_with_peer(far, a)) {
        return false;
    }
    if (old->end == SVR_SERVER) {
        /* The ingress started over with the same flow. */
        return !strcmp(session->tenant, a->attrs.tenant);
    }

    /* Each router opened the flow from its own end.  If they did so at once,
     * both keep the session with the lower UUID. */
    return far->confirmed || router->now.msec - session->created > GLARE_MSEC
           || uuid_compare_3way(&a->attrs.uuid, &session->uuid) < 0;
}

/* Frees the ports that 'a' came in on, if the peer has reused them. */
static bool
claim_ports(struct svr_router *router, const struct arrival *a)
{
    struct svr_side *old = svr_admission_find(router, a->wire);

    if (old && old->end == SVR_CLIENT) {
        svr_session_destroy(router, svr_side_session(old));
        return true;
    }
    return !old;
}

static enum svr_counter
claim_tuples(struct svr_router *router, const struct arrival *a,
             const struct svr_tuple *replies)
{
    struct svr_side *old = svr_admission_find(router, replies);

    if (old && !may_replace(router, old, a)) {
        return SVR_DROP_tuple_conflict;
    }
    if (old) {
        svr_session_destroy(router, svr_side_session(old));
    }
    if (!claim_ports(router, a)) {
        return SVR_DROP_tuple_conflict;
    }
    return svr_sessions_count(&router->sessions) < router->max_sessions
               ? SVR_OK
               : SVR_DROP_session_limit;
}

static enum svr_counter
open_session(struct svr_router *router, const struct arrival *a,
             struct svr_side **sidep)
{
    if ((a->attrs.present & REQUIRED_ATTRS) != REQUIRED_ATTRS) {
        return SVR_DROP_missing_tlv;
    }

    struct svr_session_params params = {
        .uuid = a->attrs.uuid,
        .context = a->attrs.forward,
        .tenant = a->attrs.tenant,
        .service = a->attrs.service,
        .policy = a->attrs.policy,
    };
    enum svr_counter verdict = check_context(router, a);
    if (!verdict) {
        verdict = check_policy(router, a, &params);
    }
    if (verdict) {
        return verdict;
    }

    const struct svr_tuple delivered = delivered_tuple(a);
    struct svr_tuple replies = svr_tuple_reverse(&delivered);

    replies.zone = svr_admission_gateway(router, params.tenant, &delivered);
    verdict = replies.zone && a->pathway->hop
                  ? claim_tuples(router, a, &replies)
                  : SVR_DROP_no_route;
    if (verdict) {
        return verdict;
    }

    struct svr_session *session = svr_session_create(router, &params);
    const struct svr_tuple wire = data_tuple(a);
    bool changed;

    *sidep = &session->sides[SVR_CLIENT];
    svr_side_set_peer(router, *sidep, &wire, a->pathway);
    svr_side_set_lan(router, &session->sides[SVR_SERVER], &replies,
                     SVR_ORIGIN_ANY);
    svr_handshake_take_keys(*sidep, &a->attrs, a->key, &changed);
    return svr_hold_start(router, session);
}

/* A first packet with a known UUID on other ports moves the session if the
 * handshake is over.  Otherwise it has gone round a loop. */
static enum svr_counter
move_session(struct svr_router *router, const struct arrival *a,
             struct svr_session *session)
{
    struct svr_side *side = &session->sides[SVR_CLIENT];
    const struct svr_tuple wire = data_tuple(a);

    if (!is_with_peer(side, a) || !side->confirmed
        || !svr_tuple_equals(&session->context, &a->attrs.forward)) {
        return SVR_DROP_loop;
    }
    if (!a->pathway->hop) {
        return SVR_DROP_no_route;
    }
    if (!claim_ports(router, a)) {
        return SVR_DROP_tuple_conflict;
    }
    svr_side_set_peer(router, side, &wire, a->pathway);
    svr_session_update(router, session);
    return SVR_OK;
}

/* Tells the peer that we have no such session, if it would go on otherwise.
 * These replies draw none in turn, so two routers cannot play ping-pong. */
static void
disown(struct svr_router *router, const struct arrival *a)
{
    /* An ingress gives itself the even port. */
    bool was_ingress =
        has(a, SVR_ATTR_REVERSE) || !(ntohs(a->wire->dst_port) % 2);

    if (has(a, SVR_ATTR_HEALTH_CHECK)
        || (has(a, SVR_ATTR_REVERSE) && carries_data(a))) {
        svr_control_send(router, a->pathway, a->wire,
                         was_ingress ? SVR_CONTROL_DELETE_SESSION
                                     : SVR_CONTROL_ENABLE_METADATA,
                         has(a, SVR_ATTR_UUID) ? &a->attrs.uuid : NULL);
    }
}

/* Finds the side that 'a' comes from, opening its session if need be. */
static enum svr_counter
find_side(struct svr_router *router, const struct arrival *a,
          struct svr_side **sidep)
{
    const struct uuid *uuid = has(a, SVR_ATTR_UUID) ? &a->attrs.uuid : NULL;
    struct svr_side *side = svr_admission_find(router, a->wire);

    if (side && (!uuid || uuid_equals(uuid, &svr_side_session(side)->uuid))) {
        *sidep = side;
        return SVR_OK;
    }

    if (!has(a, SVR_ATTR_FORWARD)
        || (has(a, SVR_ATTR_CONTROL)
            && a->attrs.control == SVR_CONTROL_DELETE_SESSION)) {
        disown(router, a);
        return SVR_DROP_no_session;
    }

    struct svr_session *session = svr_admission_refresh(
        router, uuid ? svr_session_by_uuid(router, uuid) : NULL);
    if (!session) {
        return open_session(router, a, sidep);
    }
    *sidep = &session->sides[SVR_CLIENT];
    return move_session(router, a, session);
}

static enum svr_counter
handle(struct svr_router *router, const struct arrival *a)
{
    struct svr_side *side = NULL;
    enum svr_counter verdict = find_side(router, a, &side);

    if (verdict) {
        return verdict;
    }

    struct svr_session *session = svr_side_session(side);

    if (has(a, SVR_ATTR_CONTROL)) {
        router->counts.n[SVR_COUNT_control_received]++;
        if (a->attrs.control == SVR_CONTROL_DELETE_SESSION) {
            svr_session_destroy(router, session);
            return SVR_OK;
        }
    }
    verdict = svr_handshake_receive(router, side, &a->attrs, a->key);
    return verdict || !carries_data(a)
               ? verdict
               : svr_hold_forward(router, session, a->upcall, a->metadata_len);
}

enum svr_counter
svr_from_peer(struct svr_router *router, const struct svr_upcall *upcall)
{
    struct arrival a;

    a.upcall = upcall;
    a.wire = &upcall->info->tuple;

    enum svr_counter verdict = decode(router, &a);
    if (!verdict) {
        verdict = handle(router, &a);
    }
    svr_wipe(&a.attrs.payload_key, sizeof a.attrs.payload_key);
    return verdict;
}
