/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/multicast/last-hop.h"

#include "proto/group.h"
#include "svrd/multicast/joins.h"
#include "svrd/multicast/native.h"
#include "svrd/multicast/subscription.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/policy/policy.h"
#include "svrd/router.h"
#include "svrd/sessions/arrival.h"
#include "svrd/sessions/control.h"
#include "svrd/sessions/handshake.h"
#include "svrd/sessions/opening.h"
#include "uuid.h"

#define LINGER_MSEC 2000

#define REQUIRED_ATTRS                                                   \
    (SVR_ATTR_BIT(TENANT) | SVR_ATTR_BIT(SERVICE) | SVR_ATTR_BIT(POLICY) \
     | SVR_ATTR_BIT(SOURCE_ROUTER) | SVR_ATTR_BIT(PATHWAY)               \
     | SVR_ATTR_BIT(GROUP) | SVR_ATTR_BIT(EGRESS_LIST))

/* Returns NULL if its pathway has been deleted. */
static struct svr_peer *
peer_of(const struct svr_received_stream *received)
{
    return received->inlets[SVR_INLET_OWN].pathway->peer;
}

/* Inlets. */

static void
inlet_close(struct svr_router *router, struct svr_received_stream *received,
            struct svr_inlet_state *inlet)
{
    if (inlet->pathway) {
        svr_pathway_unref(router, inlet->pathway);
        svr_key_unref(router, inlet->key);
        svr_subscription_unref(router, inlet->subscription);
        svr_wipe(inlet, sizeof *inlet);
        received->up.changed = true;
    }
}

/* Makes 'inlet' the former one, which comes next. */
static void
inlet_retire(struct svr_router *router, struct svr_received_stream *received,
             struct svr_inlet_state *inlet)
{
    if (inlet->pathway) {
        inlet_close(router, received, &inlet[1]);
        inlet[1] = *inlet;
        inlet[1].closes_at = router->now.msec + LINGER_MSEC;
        svr_wipe(inlet, sizeof *inlet);
    }
}

static void
inlet_open(struct svr_router *router, struct svr_received_stream *received,
           struct svr_inlet_state *inlet, struct svr_pathway *pathway,
           const struct svr_tuple *tuple)
{
    inlet_retire(router, received, inlet);
    inlet->pathway = svr_pathway_ref(pathway);
    inlet->tuple = *tuple;
    inlet->closes_at = INT64_MAX;
    received->up.changed = true;
}

static bool
inlet_is(const struct svr_inlet_state *inlet,
         const struct svr_pathway *pathway, const struct svr_tuple *tuple)
{
    return inlet->pathway == pathway && svr_tuple_equals(&inlet->tuple, tuple);
}

static bool
inlet_has_lapsed(const struct svr_router *router,
                 const struct svr_inlet_state *inlet)
{
    const struct svr_peer *peer = inlet->pathway->peer;

    return !peer || router->now.msec >= inlet->closes_at
           || (inlet->key && svr_key_is_withdrawn(peer, inlet->key));
}

/* Answers. */

static void
send_no_receivers(struct svr_router *router, const struct svr_pathway *pathway,
                  const struct svr_tuple *wire, const struct uuid *uuid,
                  const struct svr_tuple *context)
{
    struct svr_control_message m;

    if (svr_control_begin_reply(router, pathway, wire, uuid,
                                SVR_CONTROL_NO_RECEIVERS, &m)) {
        svr_stream_describe_group(context, &m.attrs);
        svr_multicast_send(router, &m, svr_multicast_next_serial(router));
    }
}

static void
withdraw(struct svr_router *router, const struct svr_received_stream *received)
{
    const struct svr_inlet_state *own = &received->inlets[SVR_INLET_OWN];

    send_no_receivers(router, own->pathway, &own->tuple, &received->up.uuid,
                      &received->up.context);
}

static int64_t
native_lost_at(const struct svr_received_stream *received)
{
    return received->inlets[SVR_INLET_NATIVE].pathway
               ? received->native_at + SVR_NATIVE_LOST_MSEC
               : INT64_MAX;
}

/* With nothing new to say, it only keeps a NAT of ours open. */
static int64_t
answer_is_due(const struct svr_received_stream *received)
{
    const struct svr_pathway *pathway =
        received->inlets[SVR_INLET_OWN].pathway;
    const int64_t again = received->answered_at + SVR_SLOW_RETRY_MSEC;
    const int64_t lost_at = native_lost_at(received);

    if (received->owes_answer) {
        return 0;
    }
    if (!received->up.n_outlets) {
        return again;
    }
    return MIN(received->answered_at < lost_at ? lost_at : again,
               pathway->local_nat
                   ? received->answered_at
                         + pathway->config.keepalive_seconds * INT64_C(1000)
                   : INT64_MAX);
}

static void
answer(struct svr_router *router, struct svr_received_stream *received)
{
    const struct svr_inlet_state *own = &received->inlets[SVR_INLET_OWN];
    const bool is_lost = router->now.msec >= native_lost_at(received);
    struct svr_control_message m;

    received->hears_native &= !is_lost;
    if (!received->up.n_outlets) {
        withdraw(router, received);
    } else if (svr_control_begin_reply(
                   router, own->pathway, &own->tuple, &received->up.uuid,
                   is_lost                  ? SVR_CONTROL_NATIVE_LOST
                   : received->hears_native ? SVR_CONTROL_NATIVE_HEARD
                                            : SVR_CONTROL_DISABLE_METADATA,
                   &m)) {
        svr_multicast_send(router, &m, received->stamp.serial);
    }
    received->owes_answer = false;
    received->answered_at = router->now.msec;
}

/* The class. */

static bool
may_come_from(const struct svr_service *service, const struct svr_peer *peer)
{
    return svr_service_has_peer(service, peer->name)
           && svr_multicast_suits(peer, service->protection.cipher);
}

static bool
received_tend(struct svr_router *router, struct svr_stream *stream,
              const struct svr_service *service)
{
    struct svr_received_stream *received = svr_received_stream_cast(stream);

    if (inlet_has_lapsed(router, &received->inlets[SVR_INLET_OWN])
        || !may_come_from(service, peer_of(received))
        || !svr_peer_may_claim(peer_of(received), stream->tenant)) {
        return false;
    }
    for (size_t i = 0; i < SVR_INLETS_MAX; i++) {
        struct svr_inlet_state *inlet = &received->inlets[i];

        if (inlet->pathway && inlet_has_lapsed(router, inlet)) {
            inlet_close(router, received, inlet);
        }
    }
    return !svr_stream_has_expired(router, stream)
           && (stream->n_outlets || !svr_stream_is_quiet(stream));
}

static void
received_describe(struct svr_router *router, struct svr_stream *stream,
                  struct svr_msg_fan *msg)
{
    const struct svr_received_stream *received =
        svr_received_stream_cast(stream);

    for (size_t i = 0; i < SVR_INLETS_MAX; i++) {
        const struct svr_inlet_state *inlet = &received->inlets[i];

        if (inlet->key || inlet->subscription) {
            struct svr_msg_inlet *out = &msg->inlets[msg->n_inlets++];

            out->tuple = inlet->tuple;
            out->bound = inlet->key != NULL;
            out->key_id =
                inlet->key
                    ? svr_key_datapath_id(inlet->key)
                    : svr_stream_lend_key(router, stream,
                                          peer_of(received)->config.suite.hmac,
                                          inlet->group_key);
        }
    }
}

static void
received_speak(struct svr_router *router, struct svr_stream *stream)
{
    struct svr_received_stream *received = svr_received_stream_cast(stream);

    if (router->now.msec >= answer_is_due(received)) {
        answer(router, received);
    }
    svr_multicast_schedule(router, &stream->due, answer_is_due(received));
}

/* Unless the first hop has ended it, that must hear of it.  The joins then
 * bring it back if it is still sent, and still wanted. */
static void
received_destruct(struct svr_router *router, struct svr_stream *stream)
{
    struct svr_received_stream *received = svr_received_stream_cast(stream);

    if (!received->has_ended) {
        withdraw(router, received);
        if (stream->n_outlets) {
            svr_joins_repeat(router, &stream->context.dst);
        }
    }
    for (size_t i = 0; i < SVR_INLETS_MAX; i++) {
        inlet_close(router, received, &received->inlets[i]);
    }
}

const struct svr_stream_class svr_received_stream_class = {
    received_tend, received_describe, received_speak, received_destruct,
    sizeof(struct svr_received_stream)};

/* Announcements. */

static enum svr_counter
check(const struct svr_router *router, const struct svr_arrival *a,
      struct svr_stream_params *params)
{
    const struct svr_attrs *attrs = &a->attrs;
    const struct svr_group *group = &attrs->group;

    if ((attrs->present & REQUIRED_ATTRS) != REQUIRED_ATTRS) {
        return SVR_DROP_missing_tlv;
    }
    if (!strcmp(attrs->source_router, router->name)) {
        return SVR_DROP_reflected;
    }
    if (!ipv6_addr_equals(&group->group, &attrs->forward.dst)
        || group->proto != attrs->forward.proto
        || (group->flags & SVR_GROUP_SSM
                ? !ipv6_addr_equals(&group->source, &attrs->forward.src)
                : !svr_source_is_any(&group->source))) {
        return SVR_DROP_bad_metadata;
    }
    if (!svr_peer_may_claim(a->pathway->peer, attrs->tenant)) {
        return SVR_DROP_forbidden_tenant;
    }
    params->context = attrs->forward;
    params->tenant = attrs->tenant;
    params->uuid = attrs->uuid;

    const enum svr_counter verdict = svr_stream_decide(router, params);
    if (verdict) {
        return verdict;
    }

    const struct svr_service *service = params->service;
    const struct svr_protection protection = {service->protection.cipher,
                                              SVR_SCOPE_ALL, false};

    return strcmp(service->name, attrs->service) != 0
                   || strcmp(service->policy_name, attrs->policy) != 0
                   || !svr_handshake_keys_fit(&protection, attrs)
                   || (protection.cipher
                       && !svr_attrs_has(attrs, SVR_ATTR_GENERATIONS))
                   || !may_come_from(service, a->pathway->peer)
               ? SVR_DROP_policy_mismatch
               : SVR_OK;
}

static void
take_payload_key(struct svr_stream *stream, const struct svr_attrs *attrs)
{
    struct svr_payload_keys *keys = &stream->keys;

    if (stream->cipher
        && (!keys->has_rx || keys->rx_generation != attrs->generations.sent)) {
        stream->n_rekeys += keys->has_rx;
        stream->changed = true;
        keys->has_former_rx =
            keys->has_rx && keys->rx_generation + 1 == attrs->generations.sent;
        memcpy(keys->former_rx, keys->rx, SVR_KEY_LEN);
        memcpy(keys->rx, attrs->payload_key.octets, SVR_KEY_LEN);
        keys->rx_generation = attrs->generations.sent;
        keys->has_rx = keys->rx_is_named = true;
    }
}

/* An offer of a group that the pathway does not have is never heard. */
static void
take_offer(struct svr_router *router, struct svr_received_stream *received,
           const struct svr_arrival *a)
{
    struct svr_inlet_state *inlet = &received->inlets[SVR_INLET_NATIVE];
    const struct svr_native *offer = &a->attrs.native;
    struct svr_tuple tuple = *a->wire;

    if (!svr_attrs_has(&a->attrs, SVR_ATTR_NATIVE)) {
        inlet_retire(router, received, inlet);
        received->hears_native = false;
        return;
    }
    tuple.dst = offer->group;
    tuple.src_port = offer->src_port;
    tuple.dst_port = offer->dst_port;
    if (!inlet_is(inlet, a->pathway, &tuple)) {
        inlet_open(router, received, inlet, a->pathway, &tuple);
        memcpy(inlet->group_key, offer->key, SVR_KEY_LEN);
        if (svr_addr_is_group(&tuple.dst)
            && svr_addr_is_ipv4(&tuple.dst) == svr_addr_is_ipv4(&tuple.src)
            && ipv6_addr_equals(&tuple.dst, &a->pathway->config.group)) {
            inlet->subscription = svr_subscription_get(
                router, a->pathway->ifindex, &tuple.src, &tuple.dst);
        }
        received->native_at = router->now.msec;
        received->hears_native = false;
    }
}

static void
take_announcement(struct svr_router *router,
                  struct svr_received_stream *received,
                  const struct svr_arrival *a)
{
    struct svr_inlet_state *own = &received->inlets[SVR_INLET_OWN];
    struct svr_stream *stream = &received->up;

    if (!uuid_equals(&stream->uuid, &a->attrs.uuid)) {
        svr_stream_set_uuid(router, stream, &a->attrs.uuid);
        svr_wipe(&stream->keys, sizeof stream->keys);
        for (size_t i = 0; i < SVR_INLETS_MAX; i++) {
            inlet_close(router, received, &received->inlets[i]);
        }
    }
    if (!inlet_is(own, a->pathway, a->wire)) {
        inlet_open(router, received, own, a->pathway, a->wire);
    }
    if (own->key != a->key) {
        svr_key_replace(router, &own->key, a->key);
        stream->changed = true;
    }
    take_payload_key(stream, &a->attrs);
    take_offer(router, received, a);
    received->stamp = (struct svr_stamp){a->attrs.serial, router->now.msec};
}

/* Ends 'stream' if 'a' is from another way in, unless that is to be refused.
 */
static enum svr_counter
settle_rivalry(struct svr_router *router, const struct svr_arrival *a,
               struct svr_stream **stream)
{
    struct svr_received_stream *received = svr_received_stream_cast(*stream);
    const struct svr_peer *peer = received ? peer_of(received) : NULL;

    if (peer == a->pathway->peer) {
        if (!strcmp((*stream)->tenant, a->attrs.tenant)) {
            return SVR_OK;
        }
        received->has_ended = true;
    } else if ((!received || peer) && !svr_stream_is_quiet(*stream)) {
        (*stream)->is_contested = true;
        return SVR_DROP_duplicate_stream;
    }
    (*stream)->is_contested = false;
    svr_stream_destroy(router, *stream);
    *stream = NULL;
    return SVR_OK;
}

static enum svr_counter
find_stream(struct svr_router *router, const struct svr_arrival *a,
            struct svr_stream **stream)
{
    struct svr_stream_params params = {.class = &svr_received_stream_class};
    enum svr_counter verdict = check(router, a, &params);

    *stream = verdict ? NULL : svr_stream_by_flow(router, &params);
    if (*stream && (*stream)->config_epoch != router->config_epoch
        && !svr_stream_update(router, *stream)) {
        *stream = NULL;
    }
    if (*stream) {
        verdict = settle_rivalry(router, a, stream);
    }
    if (!verdict && !svr_opening_claim_ports(router, a)) {
        verdict = SVR_DROP_tuple_conflict;
    }
    return verdict || *stream ? verdict
                              : svr_stream_create(router, &params, stream);
}

enum svr_counter
svr_last_hop_receive(struct svr_router *router, const struct svr_arrival *a)
{
    struct svr_stream *stream;
    const enum svr_counter verdict = find_stream(router, a, &stream);

    if (verdict) {
        if (verdict != SVR_DROP_missing_tlv) {
            send_no_receivers(router, a->pathway, a->wire, &a->attrs.uuid,
                              &a->attrs.forward);
        }
        return verdict;
    }

    struct svr_received_stream *received = svr_received_stream_cast(stream);
    const bool has_data = svr_arrival_carries_data(a);
    const bool is_news =
        !received->inlets[SVR_INLET_OWN].pathway
        || (received->stamp.serial != a->attrs.serial
            && !svr_stamp_is_newer(router, &received->stamp, a->attrs.serial));

    if (is_news) {
        take_announcement(router, received, a);
    } else if (!uuid_equals(&stream->uuid, &a->attrs.uuid)) {
        return SVR_DROP_stale_message;
    }
    if (has_data) {
        stream->stats.idle_msec = 0;
    }
    received->owes_answer |= is_news || !has_data;
    if (received->owes_answer && !svr_stream_update(router, stream)) {
        return has_data ? SVR_DROP_no_receivers : SVR_OK;
    }
    if (has_data) {
        svr_upcall_resume(router, a->upcall, stream->id, a->metadata_len);
    }
    return SVR_OK;
}

enum svr_counter
svr_last_hop_take_end(struct svr_router *router, const struct svr_arrival *a)
{
    struct svr_received_stream *received =
        svr_received_stream_cast(svr_stream_by_uuid(
            router, &svr_received_stream_class, &a->attrs.uuid));

    if (received && peer_of(received) == a->pathway->peer) {
        if (svr_stamp_is_newer(router, &received->stamp, a->attrs.serial)) {
            return SVR_DROP_stale_message;
        }
        received->has_ended = true;
        svr_stream_destroy(router, &received->up);
    }
    return SVR_OK;
}

/* The datapath has checked it against the inlet's key. */
enum svr_counter
svr_last_hop_take_hello(struct svr_router *router,
                        const struct svr_upcall *upcall)
{
    struct svr_received_stream *received = svr_received_stream_cast(
        svr_stream_by_id(router, upcall->info->session_id));

    router->counts.n[SVR_COUNT_control_received]++;
    if (received
        && svr_tuple_equals(&received->inlets[SVR_INLET_NATIVE].tuple,
                            &upcall->info->tuple)) {
        received->native_at = router->now.msec;
        if (!received->hears_native) {
            received->hears_native = received->owes_answer = true;
            svr_multicast_schedule(router, &received->up.due,
                                   router->now.msec);
        }
    }
    return SVR_OK;
}
