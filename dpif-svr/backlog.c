/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "dpif-svr/backlog.h"

#include "dpif-svr/table.h"
#include "dpif-svr/tag.h"
#include "dpif-svr/worker.h"
#include "heap.h"
#include "openvswitch/list.h"

/* Senders choose their addresses, so a source has only this many queues. */
#define N_LANES 32

struct upcall {
    struct ovs_list node;
    struct svr_msg msg; /* Its body follows. */
};

struct lane {
    struct ovs_list upcalls;
    size_t n_bytes;
};

struct source {
    struct hmap_node node;
    struct ovs_list turn_node;
    struct heap_node size_node; /* Its priority is the sum of its lanes. */
    struct svr_tuple key;

    struct lane lanes[N_LANES];
    size_t turn; /* A lane that is not empty. */
};

struct svr_backlog {
    struct svr_worker *worker;
    struct hmap sources;
    struct ovs_list turns;
    struct heap sizes;
    size_t n_bytes;
};

static size_t
upcall_size(const struct svr_msg *msg)
{
    return sizeof(struct upcall) + msg->len;
}

static uint32_t
hash_key(const struct svr_backlog *backlog, const struct svr_tuple *key)
{
    return svr_tuple_hash(key, backlog->worker->table->hash_secret);
}

static struct source *
source_get(struct svr_backlog *backlog, const struct svr_msg_upcall *info)
{
    struct svr_tuple key = {.zone = info->tuple.zone};
    struct source *source;

    if (key.zone == SVR_ZONE_WAN) {
        key.src = info->tuple.src;
    } else {
        key.src_port = htons(info->origin);
    }

    const uint32_t hash = hash_key(backlog, &key);
    HMAP_FOR_EACH_WITH_HASH (source, node, hash, &backlog->sources) {
        if (svr_tuple_equals(&source->key, &key)) {
            return source;
        }
    }

    source = xzalloc(sizeof *source);
    source->key = key;
    for (size_t i = 0; i < N_LANES; i++) {
        ovs_list_init(&source->lanes[i].upcalls);
    }
    hmap_insert(&backlog->sources, &source->node, hash);
    ovs_list_push_back(&backlog->turns, &source->turn_node);
    heap_insert(&backlog->sizes, &source->size_node, 0);
    backlog->n_bytes += sizeof *source;
    return source;
}

/* A peer's tenants are encrypted, but its new sessions can be told from those
 * that are being answered or moved. */
static size_t
choose_lane(const struct svr_backlog *backlog,
            const struct svr_msg_upcall *info)
{
    const struct svr_tuple host = {.src = info->tuple.src};

    return info->tuple.zone == SVR_ZONE_WAN
               ? info->session_id != 0
               : hash_key(backlog, &host) % N_LANES;
}

static void
resize(struct svr_backlog *backlog, struct source *source, struct lane *lane,
       ssize_t change)
{
    lane->n_bytes += change;
    backlog->n_bytes += change;
    heap_change(&backlog->sizes, &source->size_node,
                source->size_node.priority + change);
    while (source->size_node.priority
           && !source->lanes[source->turn].n_bytes) {
        source->turn = (source->turn + 1) % N_LANES;
    }
}

/* Frees 'source' too, if that leaves it empty. */
static void
remove_upcall(struct svr_backlog *backlog, struct source *source,
              struct lane *lane, struct ovs_list *node)
{
    struct upcall *upcall = CONTAINER_OF(node, struct upcall, node);

    ovs_list_remove(node);
    resize(backlog, source, lane, -(ssize_t) upcall_size(&upcall->msg));
    free(upcall);
    if (!source->size_node.priority) {
        hmap_remove(&backlog->sources, &source->node);
        ovs_list_remove(&source->turn_node);
        heap_remove(&backlog->sizes, &source->size_node);
        backlog->n_bytes -= sizeof *source;
        free(source);
    }
}

static void
drop_from_longest(struct svr_backlog *backlog)
{
    struct source *source =
        CONTAINER_OF(heap_max(&backlog->sizes), struct source, size_node);
    struct lane *longest = source->lanes;

    for (size_t i = 1; i < N_LANES; i++) {
        if (source->lanes[i].n_bytes > longest->n_bytes) {
            longest = &source->lanes[i];
        }
    }
    remove_upcall(backlog, source, longest, ovs_list_back(&longest->upcalls));
    svr_worker_count(backlog->worker, SVR_DROP_upcall_queue_full, 1);
}

void
svr_backlog_push(struct svr_backlog *backlog, const struct svr_msg *msg)
{
    const struct svr_msg_upcall *info = svr_msg_body(msg);
    struct source *source = source_get(backlog, info);
    struct lane *lane = &source->lanes[choose_lane(backlog, info)];
    struct upcall *upcall = xmalloc(upcall_size(msg));

    upcall->msg = *msg;
    memcpy(upcall + 1, info, msg->len);
    ovs_list_push_back(&lane->upcalls, &upcall->node);
    resize(backlog, source, lane, upcall_size(msg));
    while (backlog->n_bytes > SVR_BACKLOG_BYTES) {
        drop_from_longest(backlog);
    }
}

bool
svr_backlog_is_empty(const struct svr_backlog *backlog)
{
    return ovs_list_is_empty(&backlog->turns);
}

static struct source *
next_source(const struct svr_backlog *backlog)
{
    return CONTAINER_OF(ovs_list_front(&backlog->turns), struct source,
                        turn_node);
}

const struct svr_msg *
svr_backlog_front(const struct svr_backlog *backlog)
{
    if (svr_backlog_is_empty(backlog)) {
        return NULL;
    }

    const struct source *source = next_source(backlog);
    const struct upcall *upcall =
        CONTAINER_OF(ovs_list_front(&source->lanes[source->turn].upcalls),
                     struct upcall, node);

    return &upcall->msg;
}

void
svr_backlog_pop(struct svr_backlog *backlog)
{
    struct source *source = next_source(backlog);
    struct lane *lane = &source->lanes[source->turn];

    source->turn = (source->turn + 1) % N_LANES;
    ovs_list_remove(&source->turn_node);
    ovs_list_push_back(&backlog->turns, &source->turn_node);
    remove_upcall(backlog, source, lane, ovs_list_front(&lane->upcalls));
}

struct svr_backlog *
svr_backlog_create(struct svr_worker *worker)
{
    struct svr_backlog *backlog = xzalloc(sizeof *backlog);

    backlog->worker = worker;
    hmap_init(&backlog->sources);
    ovs_list_init(&backlog->turns);
    heap_init(&backlog->sizes);
    return backlog;
}

void
svr_backlog_destroy(struct svr_backlog *backlog)
{
    while (!svr_backlog_is_empty(backlog)) {
        svr_backlog_pop(backlog);
    }
    hmap_destroy(&backlog->sources);
    heap_destroy(&backlog->sizes);
    free(backlog);
}
