/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/multicast/first-hop.h"

#include "svrd/multicast/branch.h"
#include "svrd/multicast/joins.h"
#include "svrd/multicast/native.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/policy/admission.h"
#include "svrd/policy/policy.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"
#include "svrd/sessions/arrival.h"
#include "svrd/sessions/control.h"
#include "uuid.h"

/* A stream that nobody wants is kept only to spare svrd its packets. */
#define UNWANTED_MSEC 10000

/* The egress set. */

static struct svr_branch *
find_branch(const struct svr_sent_stream *sent,
            const struct svr_contact *contact)
{
    struct svr_branch *branch;

    LIST_FOR_EACH (branch, node, &sent->branches) {
        if (branch->contact == contact) {
            return branch;
        }
    }
    return NULL;
}

static void
prune(struct svr_router *router, struct svr_sent_stream *sent,
      struct svr_branch *branch)
{
    svr_branch_close(router, sent, branch);
    sent->set_has_changed |= !branch->is_pruned;
    sent->must_rekey |= branch->has_had_key;
    branch->has_had_key = false;
    branch->is_pruned = true;
    svr_multicast_schedule(router, &sent->up.due, router->now.msec);
}

static void
branch_remove(struct svr_router *router, struct svr_sent_stream *sent,
              struct svr_branch *branch)
{
    svr_branch_send_end(router, sent, branch);
    prune(router, sent, branch);
    ovs_list_remove(&branch->node);
    free(branch);
}

static bool
is_admitted(const struct svr_router *router, const struct svr_stream *stream,
            const struct svr_service *service, const struct svr_join *join)
{
    const char *name = join->contact->name;

    return svr_interest_covers(&join->up, &stream->context.src)
           && svr_service_has_receiver(service, join->up.tenant)
           && svr_service_has_peer(service, name)
           && svr_multicast_suits(shash_find_data(&router->peers, name),
                                  stream->cipher);
}

static void
update_egress_set(struct svr_router *router, struct svr_sent_stream *sent,
                  const struct svr_service *service)
{
    const struct svr_interest *interest;
    struct svr_branch *branch;

    LIST_FOR_EACH (branch, node, &sent->branches) {
        branch->is_wanted = false;
    }
    SVR_INTERESTS_FOR_EACH (interest, &router->multicast.joins,
                            &sent->up.context.dst) {
        const struct svr_join *join =
            CONTAINER_OF(interest, struct svr_join, up);

        if (is_admitted(router, &sent->up, service, join)) {
            branch = find_branch(sent, join->contact);
            if (!branch) {
                branch = xzalloc(sizeof *branch);
                branch->contact = join->contact;
                ovs_list_push_back(&sent->branches, &branch->node);
                sent->set_has_changed = true;
            }
            branch->is_wanted = true;
        }
    }
    LIST_FOR_EACH_SAFE (branch, node, &sent->branches) {
        if (!branch->is_wanted) {
            branch_remove(router, sent, branch);
        }
    }
}

/* Any join may come from a router that has lost the streams. */
void
svr_first_hop_note_join(struct svr_router *router, const struct svr_join *join)
{
    const struct svr_interest *source;
    struct svr_stream *stream;

    svr_streams_wake_group(router, &join->up.group);
    SVR_INTERESTS_FOR_EACH (source, &router->multicast.sources,
                            &join->up.group) {
        SVR_SOURCE_FOR_EACH (stream, source) {
            struct svr_sent_stream *sent = svr_sent_stream_cast(stream);
            struct svr_branch *branch =
                sent && svr_interest_covers(&join->up, &source->source)
                    ? find_branch(sent, join->contact)
                    : NULL;

            if (branch) {
                sent->set_has_changed |= branch->is_pruned;
                branch->is_pruned = false;
                svr_branch_note_news(router, sent, branch, false);
            }
        }
    }
}

void
svr_first_hop_forget(struct svr_router *router,
                     const struct svr_contact *contact)
{
    struct svr_stream *stream;

    HMAP_FOR_EACH (stream, node, &router->multicast.streams) {
        struct svr_sent_stream *sent = svr_sent_stream_cast(stream);
        struct svr_branch *branch = sent ? find_branch(sent, contact) : NULL;

        if (branch) {
            branch_remove(router, sent, branch);
        }
    }
}

/* Keys. */

static bool
key_is_due(const struct svr_router *router, const struct svr_sent_stream *sent)
{
    const struct svr_branch *branch;

    LIST_FOR_EACH (branch, node, &sent->branches) {
        if (branch->pathway
            && branch->pathway->peer->payload_keys_stale_at
                   > sent->rekeyed_at[0]) {
            return true;
        }
    }
    return sent->must_rekey
           || router->now.msec - sent->rekeyed_at[0]
                  >= router->rekey.payload_msec;
}

/* The new key is used at once, so that a router that has left can read nothing
 * more.  If its two bits of generation were in use too lately, a new UUID
 * keeps a packet of that time from being decrypted to noise. */
static void
replace_key(struct svr_router *router, struct svr_sent_stream *sent)
{
    const size_t n = ARRAY_SIZE(sent->rekeyed_at);
    struct svr_stream *stream = &sent->up;
    struct svr_branch *branch;

    if (stream->n_rekeys >= n
        && router->now.msec - sent->rekeyed_at[n - 1] < SVR_REPLAY_MSEC) {
        const struct uuid uuid = uuid_random();

        svr_stream_set_uuid(router, stream, &uuid);
    }
    svr_random_key(stream->keys.tx);
    stream->keys.tx_generation++;
    stream->n_rekeys++;
    stream->changed = true;
    router->counts.n[SVR_COUNT_payload_keys]++;
    LIST_FOR_EACH (branch, node, &sent->branches) {
        svr_branch_note_news(router, sent, branch, true);
    }
}

/* Even without a cipher, there are the keys of native copies. */
static void
rekey(struct svr_router *router, struct svr_sent_stream *sent)
{
    svr_native_dissolve_all(router, sent);
    if (sent->up.cipher) {
        replace_key(router, sent);
    }
    memmove(&sent->rekeyed_at[1], sent->rekeyed_at,
            sizeof sent->rekeyed_at - sizeof *sent->rekeyed_at);
    sent->rekeyed_at[0] = router->now.msec;
    sent->must_rekey = false;
}

/* The class. */

static const char *
tenant_of(const struct svr_router *router, const struct svr_stream *stream,
          uint16_t origin)
{
    struct svr_tuple tuple = stream->context;

    tuple.zone = stream->gateway;
    return svr_admission_tenant(router, &tuple, origin);
}

static bool
sent_tend(struct svr_router *router, struct svr_stream *stream,
          const struct svr_service *service)
{
    struct svr_sent_stream *sent = svr_sent_stream_cast(stream);
    struct svr_branch *branch;

    if (svr_stream_has_expired(router, stream)
        || !nullable_string_is_equal(tenant_of(router, stream, sent->origin),
                                     stream->tenant)) {
        return false;
    }
    update_egress_set(router, sent, service);
    LIST_FOR_EACH (branch, node, &sent->branches) {
        if (!branch->is_pruned) {
            svr_branch_route(router, sent, branch, service);
        }
        if (sent->set_has_changed) {
            svr_branch_note_news(router, sent, branch, false);
        }
    }
    sent->set_has_changed = false;
    if (key_is_due(router, sent)) {
        rekey(router, sent);
    }
    svr_native_tend(router, sent);
    return stream->n_outlets || !ovs_list_is_empty(&sent->branches)
           || stream->stats.idle_msec < UNWANTED_MSEC;
}

static void
sent_describe(struct svr_router *router, struct svr_stream *stream,
              struct svr_msg_fan *msg)
{
    struct svr_sent_stream *sent = svr_sent_stream_cast(stream);
    const struct svr_branch *branch;

    msg->n_inlets = 1;
    msg->inlets[0].tuple = stream->context;
    msg->inlets[0].tuple.zone = stream->gateway;
    msg->inlets[0].origin = sent->origin;
    LIST_FOR_EACH (branch, node, &sent->branches) {
        svr_branch_describe(router, sent, branch);
    }
    svr_native_describe(router, sent);
}

static void
sent_speak(struct svr_router *router, struct svr_stream *stream)
{
    struct svr_sent_stream *sent = svr_sent_stream_cast(stream);
    struct svr_branch *branch;

    stream->due = INT64_MAX;
    LIST_FOR_EACH (branch, node, &sent->branches) {
        svr_branch_speak(router, sent, branch);
    }
    svr_native_speak(router, sent);
}

static void
sent_destruct(struct svr_router *router, struct svr_stream *stream)
{
    struct svr_sent_stream *sent = svr_sent_stream_cast(stream);
    struct svr_branch *branch;

    LIST_FOR_EACH_SAFE (branch, node, &sent->branches) {
        branch_remove(router, sent, branch);
    }
}

const struct svr_stream_class svr_sent_stream_class = {
    sent_tend, sent_describe, sent_speak, sent_destruct,
    sizeof(struct svr_sent_stream)};

/* Packets from the source. */

/* Another router's copy on a LAN that we share must not pass for a source. */
static enum svr_counter
admit(struct svr_router *router, const struct svr_msg_upcall *info,
      struct svr_stream_params *params)
{
    params->context = info->tuple;
    params->context.zone = 0;
    params->tenant = svr_admission_tenant(router, &info->tuple, info->origin);
    if (!params->tenant) {
        return SVR_DROP_no_tenant;
    }

    const struct svr_interface *gateway =
        svr_topology_interface(router->topology, info->tuple.zone);
    const enum svr_counter verdict = svr_stream_decide(router, params);

    return !verdict
                   && !svr_hops_route(router->hops, &info->tuple.src,
                                      gateway->ifindex)
               ? SVR_DROP_no_route
               : verdict;
}

static enum svr_counter
open_stream(struct svr_router *router, const struct svr_msg_upcall *info,
            struct svr_stream_params *params, struct svr_stream **streamp)
{
    uuid_generate(&params->uuid);

    const enum svr_counter verdict =
        svr_stream_create(router, params, streamp);
    if (!verdict) {
        struct svr_sent_stream *sent = svr_sent_stream_cast(*streamp);
        struct svr_payload_keys *keys = &sent->up.keys;

        sent->up.gateway = info->tuple.zone;
        sent->rekeyed_at[0] = router->now.msec;
        ovs_list_init(&sent->branches);
        ovs_list_init(&sent->trees);
        svr_random_key(keys->tx);
        keys->tx_generation = 1;
        keys->tx_is_named = true;
        svr_joins_note_source(router);
    }
    return verdict;
}

enum svr_counter
svr_first_hop_from_lan(struct svr_router *router,
                       const struct svr_upcall *upcall)
{
    const struct svr_msg_upcall *info = upcall->info;
    const struct svr_stream *matched =
        svr_stream_by_id(router, info->session_id);
    struct svr_stream_params params = {.class = &svr_sent_stream_class};
    enum svr_counter verdict = admit(router, info, &params);

    if (verdict) {
        return verdict;
    }

    struct svr_stream *stream = svr_stream_by_flow(router, &params);

    if (matched && strcmp(matched->tenant, params.tenant) != 0) {
        return SVR_DROP_wrong_tenant;
    }
    if (stream
        && (stream->gateway != info->tuple.zone
            || strcmp(stream->tenant, params.tenant) != 0)) {
        if (stream->gateway && !svr_stream_is_quiet(stream)) {
            return SVR_DROP_duplicate_stream;
        }
        svr_stream_destroy(router, stream);
        stream = NULL;
    }
    if (!stream && (verdict = open_stream(router, info, &params, &stream))) {
        return verdict;
    }

    struct svr_sent_stream *sent = svr_sent_stream_cast(stream);

    stream->changed |= sent->origin != info->origin;
    sent->origin = info->origin;
    stream->stats.idle_msec = 0;
    if (stream->changed && !svr_stream_update(router, stream)) {
        return SVR_DROP_no_session;
    }
    svr_upcall_resume(router, upcall, stream->id, 0);
    return SVR_OK;
}

/* Messages from the last hop. */

static struct svr_branch *
find_sender(const struct svr_router *router, const struct svr_arrival *a,
            struct svr_sent_stream **sent)
{
    *sent = svr_sent_stream_cast(
        svr_attrs_has(&a->attrs, SVR_ATTR_UUID) ? svr_stream_by_uuid(
            router, &svr_sent_stream_class, &a->attrs.uuid)
                                                : NULL);
    return *sent ? find_branch(*sent,
                               shash_find_data(&router->multicast.contacts,
                                               a->pathway->peer->name))
                 : NULL;
}

bool
svr_first_hop_take_pinhole(struct svr_router *router,
                           const struct svr_arrival *a)
{
    struct svr_sent_stream *sent;
    struct svr_branch *branch = find_sender(router, a, &sent);

    return branch && svr_branch_follow(router, sent, branch, a);
}

static bool
has_joined_since(const struct svr_router *router,
                 const struct svr_stream *stream,
                 const struct svr_branch *branch, uint64_t serial)
{
    const struct svr_interest *interest;

    SVR_INTERESTS_FOR_EACH (interest, &branch->contact->joins,
                            &stream->context.dst) {
        const struct svr_join *join =
            CONTAINER_OF(interest, struct svr_join, in_own);

        if (svr_interest_covers(interest, &stream->context.src)
            && svr_stamp_is_newer(router, &join->stamp, serial)) {
            return true;
        }
    }
    return false;
}

enum svr_counter
svr_first_hop_receive(struct svr_router *router, const struct svr_arrival *a)
{
    const uint8_t reason = a->attrs.control;
    struct svr_sent_stream *sent;
    struct svr_branch *branch = find_sender(router, a, &sent);

    /* It answers what was announced before the branch or its UUID ended. */
    if (!branch) {
        return SVR_OK;
    }

    /* Following a NAT makes news, so the serial is checked after it too. */
    if (reason == SVR_CONTROL_NO_RECEIVERS) {
        if (has_joined_since(router, &sent->up, branch, a->attrs.serial)) {
            return SVR_DROP_stale_message;
        }
        prune(router, sent, branch);
    } else if (a->attrs.serial >= branch->news_serial
               && svr_branch_follow(router, sent, branch, a)
               && a->attrs.serial >= branch->news_serial) {
        if (reason == SVR_CONTROL_NATIVE_LOST && branch->tree
            && branch->tree->carries) {
            svr_native_bar(router, sent, branch);
        } else {
            branch->hears_tree = reason == SVR_CONTROL_NATIVE_HEARD;
            svr_branch_take_answer(router, sent, branch);
        }
        svr_multicast_schedule(router, &sent->up.due, router->now.msec);
    }
    return SVR_OK;
}
