/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/multicast/streams.h"

#include "dpif-svr/client.h"
#include "dpif-svr/table.h"
#include "proto/keying.h"
#include "svrd/multicast/joins.h"
#include "svrd/multicast/outlet.h"
#include "svrd/policy/policy.h"
#include "svrd/router.h"
#include "uuid.h"

#define QUIET_MSEC 1000
#define MAX_UPDATES 256 /* In one run. */

/* Finding. */

static uint32_t
hash_flow(const struct svr_router *router, const struct svr_tuple *context)
{
    return svr_tuple_hash(context, router->sessions.hash_secret);
}

struct svr_stream *
svr_stream_by_id(const struct svr_router *router, uint64_t id)
{
    struct svr_stream *stream;

    HMAP_FOR_EACH_WITH_HASH (stream, node, id, &router->multicast.streams) {
        if (stream->id == id) {
            return stream;
        }
    }
    return NULL;
}

struct svr_stream *
svr_stream_by_flow(const struct svr_router *router,
                   const struct svr_stream_params *params)
{
    struct svr_stream *stream;

    HMAP_FOR_EACH_WITH_HASH (stream, flow_node,
                             hash_flow(router, &params->context),
                             &router->multicast.streams_by_flow) {
        if (svr_tuple_equals(&stream->context, &params->context)
            && !strcmp(stream->service, params->service->name)) {
            return stream;
        }
    }
    return NULL;
}

struct svr_stream *
svr_stream_by_uuid(const struct svr_router *router,
                   const struct svr_stream_class *class,
                   const struct uuid *uuid)
{
    struct svr_stream *stream;

    HMAP_FOR_EACH_WITH_HASH (stream, uuid_node,
                             svr_sessions_hash_uuid(&router->sessions, uuid),
                             &router->multicast.streams_by_uuid) {
        if (stream->class == class && uuid_equals(&stream->uuid, uuid)) {
            return stream;
        }
    }
    return NULL;
}

/* Beginning and ending. */

enum svr_counter
svr_stream_decide(const struct svr_router *router,
                  struct svr_stream_params *params)
{
    const struct svr_tuple *context = &params->context;

    if (context->proto != IPPROTO_UDP) {
        return SVR_DROP_unsupported;
    }
    if (!svr_group_is_routable(&context->dst)
        || !svr_addr_is_unicast(&context->src)) {
        return SVR_DROP_bad_address;
    }

    const enum svr_counter verdict = svr_policy_decide(
        router->policy, params->tenant, context, &params->service);
    return !verdict && sset_is_empty(&params->service->receivers)
               ? SVR_DROP_no_service
               : verdict;
}

static enum svr_counter
get_source(struct svr_multicast *m, const struct svr_tuple *context,
           struct svr_source **sourcep)
{
    const struct svr_interest key = {.source = context->src,
                                     .group = context->dst};
    const struct svr_interest *found = svr_interests_find(&m->sources, &key);

    if (found) {
        *sourcep = CONTAINER_OF(found, struct svr_source, up);
        return SVR_OK;
    }

    const enum svr_counter verdict =
        svr_interests_check(&m->sources, &key.group, &m->config);
    if (!verdict) {
        *sourcep = xmalloc(sizeof **sourcep);
        (*sourcep)->up = key;
        ovs_list_init(&(*sourcep)->streams);
        svr_interests_add(&m->sources, &(*sourcep)->up);
    }
    return verdict;
}

static void
index_uuid(struct svr_router *router, struct svr_stream *stream,
           const struct uuid *uuid)
{
    stream->uuid = *uuid;
    stream->changed = true;
    hmap_insert(&router->multicast.streams_by_uuid, &stream->uuid_node,
                svr_sessions_hash_uuid(&router->sessions, uuid));
}

void
svr_stream_set_uuid(struct svr_router *router, struct svr_stream *stream,
                    const struct uuid *uuid)
{
    hmap_remove(&router->multicast.streams_by_uuid, &stream->uuid_node);
    index_uuid(router, stream, uuid);
}

/* The caller goes on to fill in the rest, and to update it. */
enum svr_counter
svr_stream_create(struct svr_router *router,
                  const struct svr_stream_params *params,
                  struct svr_stream **streamp)
{
    struct svr_multicast *m = &router->multicast;
    struct svr_source *source = NULL;
    const enum svr_counter verdict =
        hmap_count(&m->streams) >= m->config.streams
            ? SVR_DROP_stream_limit
            : get_source(m, &params->context, &source);

    if (verdict) {
        return verdict;
    }

    struct svr_stream *stream = *streamp = xzalloc(params->class->size);

    /* At random, since the datapath may still have an earlier svrd's. */
    svr_random(&stream->id, sizeof stream->id);
    stream->id |= SVR_FAN_BIT;
    stream->class = params->class;
    stream->context = params->context;
    stream->tenant = xstrdup(params->tenant);
    stream->service = xstrdup(params->service->name);
    stream->policy = xstrdup(params->service->policy_name);
    stream->cipher = params->service->protection.cipher;
    stream->source = source;
    stream->outlets_are_stale = true;
    stream->config_epoch = router->config_epoch;
    ovs_list_push_back(&source->streams, &stream->source_node);
    hmap_insert(&m->streams, &stream->node, stream->id);
    hmap_insert(&m->streams_by_flow, &stream->flow_node,
                hash_flow(router, &stream->context));
    index_uuid(router, stream, &params->uuid);
    router->counts.n[SVR_COUNT_streams_opened]++;
    return SVR_OK;
}

void
svr_stream_destroy(struct svr_router *router, struct svr_stream *stream)
{
    struct svr_multicast *m = &router->multicast;

    svr_client_send(router->datapath, SVR_MSG_FAN_DEL, &stream->id,
                    sizeof stream->id);
    stream->class->destruct(router, stream);
    if (stream->is_contested) {
        svr_joins_repeat(router, &stream->context.dst);
    }
    svr_outlets_clear(router, stream);
    hmap_remove(&m->streams, &stream->node);
    hmap_remove(&m->streams_by_flow, &stream->flow_node);
    hmap_remove(&m->streams_by_uuid, &stream->uuid_node);
    ovs_list_remove(&stream->source_node);
    if (ovs_list_is_empty(&stream->source->streams)) {
        svr_interests_remove(&m->sources, &stream->source->up);
        free(stream->source);
    }
    free(stream->tenant);
    free(stream->service);
    free(stream->policy);
    svr_wipe(stream, stream->class->size);
    free(stream);
}

void
svr_streams_clear(struct svr_router *router)
{
    struct svr_stream *stream;

    HMAP_FOR_EACH_SAFE (stream, node, &router->multicast.streams) {
        svr_stream_destroy(router, stream);
    }
}

/* The datapath. */

uint32_t
svr_stream_lend_key(struct svr_router *router, struct svr_stream *stream,
                    enum svr_hmac hmac, const uint8_t key[SVR_KEY_LEN])
{
    const uint32_t id = svr_client_next_id(router->datapath);
    struct svr_msg_key msg;

    memset(&msg, 0, sizeof msg);
    msg.id = id;
    msg.hmac = hmac;
    msg.time_based = true;
    memcpy(msg.key, key, sizeof msg.key);
    svr_client_send(router->datapath, SVR_MSG_KEY_PUT, &msg, sizeof msg);
    svr_wipe(&msg, sizeof msg);

    stream->lent_keys =
        xrealloc(stream->lent_keys, (stream->n_lent_keys + 1) * sizeof id);
    stream->lent_keys[stream->n_lent_keys++] = id;
    return id;
}

static void
take_back_keys(struct svr_router *router, struct svr_stream *stream)
{
    while (stream->n_lent_keys) {
        svr_client_send(router->datapath, SVR_MSG_KEY_DEL,
                        &stream->lent_keys[--stream->n_lent_keys],
                        sizeof *stream->lent_keys);
    }
    free(stream->lent_keys);
    stream->lent_keys = NULL;
}

static void
install(struct svr_router *router, struct svr_stream *stream)
{
    struct svr_msg_fan msg;

    memset(&msg, 0, sizeof msg);
    msg.id = stream->id;
    msg.uuid = stream->uuid;
    msg.cipher = stream->cipher;
    msg.payload = stream->keys;
    svr_outlets_describe(router, stream);
    stream->class->describe(router, stream, &msg);
    svr_client_send(router->datapath, SVR_MSG_FAN_PUT, &msg, sizeof msg);
    svr_wipe(&msg, sizeof msg);
    stream->changed = false;
    stream->datapath_epoch = router->datapath_epoch;
}

void
svr_streams_take_stats(struct svr_router *router,
                       const struct svr_fan_stats stats[], size_t n)
{
    for (size_t i = 0; i < n; i++) {
        struct svr_stream *stream = svr_stream_by_id(router, stats[i].id);

        if (stream) {
            stream->stats = stats[i];
            svr_multicast_schedule(router, &stream->due, router->now.msec);
        } else {
            /* An earlier svrd's, whose receivers must be found in time. */
            svr_joins_note_source(router);
        }
    }
}

/* Keeping up to date. */

bool
svr_stream_is_quiet(const struct svr_stream *stream)
{
    return stream->stats.idle_msec >= QUIET_MSEC;
}

bool
svr_stream_has_expired(const struct svr_router *router,
                       const struct svr_stream *stream)
{
    return stream->stats.idle_msec
           >= router->multicast.config.source_active * INT64_C(1000);
}

void
svr_stream_describe_group(const struct svr_tuple *context,
                          struct svr_attrs *attrs)
{
    const bool ssm = svr_group_is_source_specific(&context->dst);

    attrs->present |= SVR_ATTR_BIT(GROUP);
    attrs->group = (struct svr_group){
        .source = ssm ? context->src : svr_any_source(&context->dst),
        .group = context->dst,
        .flags = ssm ? SVR_GROUP_SSM : 0,
        .proto = context->proto,
    };
}

/* Returns NULL if it would not be opened as it is any more. */
static const struct svr_service *
find_service(const struct svr_router *router, struct svr_stream *stream)
{
    struct svr_stream_params params = {.context = stream->context,
                                       .tenant = stream->tenant};

    if (stream->config_epoch == router->config_epoch) {
        return svr_policy_service(router->policy, stream->service);
    }
    stream->config_epoch = router->config_epoch;
    stream->outlets_are_stale = true;
    return !svr_stream_decide(router, &params)
                   && !strcmp(params.service->name, stream->service)
                   && !strcmp(params.service->policy_name, stream->policy)
                   && params.service->protection.cipher == stream->cipher
               ? params.service
               : NULL;
}

bool
svr_stream_update(struct svr_router *router, struct svr_stream *stream)
{
    const struct svr_service *service = find_service(router, stream);

    stream->due = INT64_MAX;
    if (service && stream->outlets_are_stale) {
        stream->outlets_are_stale = false;
        stream->changed |= svr_outlets_update(router, stream, service);
    }
    if (!service || (stream->is_contested && svr_stream_is_quiet(stream))
        || !stream->class->tend(router, stream, service)) {
        svr_stream_destroy(router, stream);
        return false;
    }
    if (stream->changed || stream->datapath_epoch != router->datapath_epoch) {
        install(router, stream);
    }
    stream->class->speak(router, stream);
    take_back_keys(router, stream);
    return true;
}

void
svr_streams_wake(struct svr_router *router)
{
    struct svr_stream *stream;

    HMAP_FOR_EACH (stream, node, &router->multicast.streams) {
        svr_multicast_schedule(router, &stream->due, router->now.msec);
    }
}

/* Follows a change in who wants the group. */
void
svr_streams_wake_group(struct svr_router *router, const struct in6_addr *group)
{
    const struct svr_interest *interest;
    struct svr_stream *stream;

    SVR_INTERESTS_FOR_EACH (interest, &router->multicast.sources, group) {
        SVR_SOURCE_FOR_EACH (stream, interest) {
            stream->outlets_are_stale = true;
            svr_multicast_schedule(router, &stream->due, router->now.msec);
        }
    }
}

void
svr_streams_run(struct svr_router *router)
{
    struct svr_stream *stream;
    size_t n = 0;

    HMAP_FOR_EACH_SAFE (stream, node, &router->multicast.streams) {
        if (router->now.msec < stream->due || n++ >= MAX_UPDATES
            || svr_stream_update(router, stream)) {
            svr_multicast_schedule(router, &stream->due, stream->due);
        }
    }
}
