/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/fan.h"

#include "dpif-svr/channel.h"
#include "dpif-svr/entry.h"
#include "dpif-svr/tag.h"
#include "hash.h"

#define ORPHAN_MSEC 3000
#define STATS_AT_ONCE 256

/* What lasts from one version of a fan to the next. */
struct stream {
    struct svr_entry entry;
    struct hmap_node node;
    struct svr_fan *fan;
    int64_t dies_at;
};

static struct stream *
find_stream(const struct svr_table *table, uint64_t id)
{
    struct stream *stream;

    HMAP_FOR_EACH_WITH_HASH (stream, node, hash_uint64(id), &table->fans) {
        if (stream->entry.id == id) {
            return stream;
        }
    }
    return NULL;
}

static void
unlist(struct svr_table *table, struct svr_fan *fan, size_t i)
{
    if (fan->is_listed[i]) {
        fan->is_listed[i] = false;
        cmap_remove(&table->flows, &fan->flows[i].node,
                    svr_tuple_hash(&fan->flows[i].in, table->hash_secret));
    }
}

void
svr_fans_yield(struct svr_table *table, const struct svr_tuple *tuple)
{
    const struct svr_flow *flow = svr_table_flow(table, tuple);

    if (flow && flow->is_inlet) {
        unlist(table, svr_fan_of(flow), -flow->to_partner);
    }
}

static void
fan_free(struct svr_fan *fan)
{
    svr_wipe(fan, fan->size);
    free_cacheline(fan);
}

static void
fan_remove(struct svr_table *table, struct svr_fan *fan)
{
    for (size_t i = 0; i < fan->n_inlets; i++) {
        unlist(table, fan, i);
    }
    for (size_t i = 0; i < fan->n_inlets + fan->n_copies; i++) {
        svr_flow_unref_shared(&fan->flows[i]);
    }
    ovsrcu_postpone(fan_free, fan);
}

static void
stream_remove(struct svr_table *table, struct stream *stream)
{
    if (stream) {
        fan_remove(table, stream->fan);
        hmap_remove(&table->fans, &stream->node);
        ovsrcu_postpone(free_cacheline, stream);
    }
}

/* Whatever crosses a pathway is signed. */
static bool
way_is_valid(const struct svr_table *table, const struct svr_tuple *tuple,
             uint32_t key_id)
{
    return tuple->proto == IPPROTO_UDP
           && svr_addr_is_ipv4(&tuple->src) == svr_addr_is_ipv4(&tuple->dst)
           && (tuple->zone == SVR_ZONE_WAN
                   ? svr_table_key(table, key_id) != NULL
                   : !key_id);
}

bool
svr_fans_add_copy(struct svr_table *table, const struct svr_msg *msg)
{
    if (table->n_next_copies >= SVR_COPIES_MAX) {
        return false;
    }
    table->next_copies[table->n_next_copies++] =
        xmemdup(msg, sizeof *msg + msg->len);
    return true;
}

static void
forget_next_copies(struct svr_table *table)
{
    while (table->n_next_copies) {
        free(table->next_copies[--table->n_next_copies]);
    }
}

static size_t
metadata_len(const struct svr_msg *copy)
{
    return copy->len - sizeof(struct svr_msg_copy);
}

static bool
fan_is_valid(const struct svr_table *table, const struct svr_msg_fan *spec)
{
    bool valid = spec->id && spec->cipher < SVR_N_CIPHERS && spec->n_inlets
                 && spec->n_inlets <= SVR_INLETS_MAX;
    bool seen_peer = false;

    for (size_t i = 0; valid && i < spec->n_inlets; i++) {
        const struct svr_msg_inlet *inlet = &spec->inlets[i];

        valid = way_is_valid(table, &inlet->tuple, inlet->key_id)
                && inlet->tuple.zone == spec->inlets[0].tuple.zone;
    }
    for (size_t i = 0; valid && i < table->n_next_copies; i++) {
        const struct svr_msg *msg = table->next_copies[i];
        const struct svr_msg_copy *copy = svr_msg_body(msg);
        const bool to_peer = copy->tuple.zone == SVR_ZONE_WAN;

        valid = way_is_valid(table, &copy->tuple, copy->key_id)
                && svr_table_next_hop(table, copy->next_hop_id)
                && (to_peer ? svr_metadata_len_is_valid(metadata_len(msg))
                                  && spec->inlets[0].tuple.zone != SVR_ZONE_WAN
                            : !metadata_len(msg) && !seen_peer);
        seen_peer |= to_peer;
    }
    return valid;
}

static void
init_copy(struct svr_table *table, const struct svr_msg *msg,
          struct svr_flow *flow, uint8_t *metadata)
{
    const struct svr_msg_copy *copy = svr_msg_body(msg);

    flow->out = copy->tuple;
    flow->ip_header_len = svr_ip_header_len(&flow->out.src);
    flow->next_hop =
        svr_shared_ref(svr_table_next_hop(table, copy->next_hop_id));
    flow->sign = svr_shared_ref(svr_table_key(table, copy->key_id));
    flow->sign_all = flow->sign != NULL;
    flow->sign_bound = copy->bound;
    flow->metadata_len = metadata_len(msg);
    flow->metadata_ofs = metadata - (uint8_t *) flow;
    memcpy(metadata, copy + 1, flow->metadata_len);
}

static struct svr_fan *
fan_create(struct svr_table *table, const struct svr_msg_fan *spec,
           struct svr_entry *entry)
{
    const size_t n = spec->n_inlets + table->n_next_copies;
    struct svr_msg_side side = {.cipher = spec->cipher,
                                .payload = spec->payload};
    size_t size = sizeof(struct svr_fan) + n * sizeof(struct svr_flow)
                  + svr_side_keys_size(table, &side, false);

    for (size_t i = 0; i < table->n_next_copies; i++) {
        size += metadata_len(table->next_copies[i]);
    }

    struct svr_fan *fan = xzalloc_cacheline(size);
    struct svr_key_space space = {(uint8_t *) &fan->flows[n], false};

    fan->size = size;
    fan->n_inlets = spec->n_inlets;
    fan->n_copies = table->n_next_copies;
    fan->copies = &fan->flows[fan->n_inlets];
    (spec->inlets[0].tuple.zone == SVR_ZONE_WAN
         ? svr_flow_init_decryption
         : svr_flow_init_encryption)(table, fan->flows, &side, &space);
    svr_wipe(&side, sizeof side);
    for (size_t i = 0; i < n; i++) {
        fan->flows[i].entry = entry;
        fan->flows[i].activity = &entry->activity[0];
        fan->flows[i].uuid = spec->uuid;
        fan->flows[i].rebuilds = true;
    }
    for (size_t i = 0; i < fan->n_inlets; i++) {
        const struct svr_msg_inlet *inlet = &spec->inlets[i];
        struct svr_flow *flow = &fan->flows[i];

        flow->is_inlet = flow->converts = true;
        flow->to_partner = (int8_t) -i;
        flow->in = inlet->tuple;
        flow->origin = inlet->origin;
        flow->verify = svr_shared_ref(svr_table_key(table, inlet->key_id));
        flow->verify_all = flow->verify != NULL;
        flow->verify_bound = inlet->bound;
        svr_flow_share_payload_keys(flow, fan->flows);
    }
    for (size_t i = 0; i < fan->n_copies; i++) {
        init_copy(table, table->next_copies[i], &fan->copies[i], space.next);
        space.next += fan->copies[i].metadata_len;
        fan->n_clear += fan->copies[i].out.zone != SVR_ZONE_WAN;
    }
    return fan;
}

/* A session keeps its tuple.  A fan loses it only once readers can find the
 * new flow. */
static void
list_inlet(struct svr_table *table, struct svr_fan *fan, size_t i)
{
    struct svr_flow *flow = &fan->flows[i];
    const struct svr_flow *old = svr_table_flow(table, &flow->in);

    if (!old || (old->is_inlet && svr_fan_of(old) != fan)) {
        fan->is_listed[i] = true;
        cmap_insert(&table->flows, &flow->node,
                    svr_tuple_hash(&flow->in, table->hash_secret));
        if (old) {
            unlist(table, svr_fan_of(old), -old->to_partner);
        }
    }
}

/* Takes the copies that have been added since the last time. */
bool
svr_fans_put(struct svr_table *table, const struct svr_msg_fan *spec,
             int64_t now)
{
    const bool valid = fan_is_valid(table, spec);

    if (valid) {
        struct stream *stream = find_stream(table, spec->id);

        if (!stream) {
            stream = xzalloc_cacheline(sizeof *stream);
            stream->entry.id = spec->id;
            atomic_init(&stream->entry.activity[0].used, now);
            hmap_insert(&table->fans, &stream->node, hash_uint64(spec->id));
        }

        struct svr_fan *fan = fan_create(table, spec, &stream->entry);

        for (size_t i = 0; i < fan->n_inlets; i++) {
            list_inlet(table, fan, i);
        }
        if (stream->fan) {
            fan_remove(table, stream->fan);
        }
        stream->fan = fan;
        stream->dies_at = INT64_MAX;
    }
    forget_next_copies(table);
    return valid;
}

void
svr_fans_del(struct svr_table *table, uint64_t id)
{
    stream_remove(table, find_stream(table, id));
}

void
svr_fans_flush(struct svr_table *table)
{
    struct stream *stream;

    HMAP_FOR_EACH_SAFE (stream, node, &table->fans) {
        stream_remove(table, stream);
    }
    forget_next_copies(table);
}

void
svr_fans_orphan(struct svr_table *table, int64_t now)
{
    struct stream *stream;

    HMAP_FOR_EACH (stream, node, &table->fans) {
        stream->dies_at = MIN(stream->dies_at, now + ORPHAN_MSEC);
    }
    forget_next_copies(table);
}

static struct svr_fan_stats
stream_stats(struct stream *stream, int64_t now)
{
    struct svr_entry *entry = &stream->entry;
    struct svr_fan_stats stats = {
        .id = entry->id,
        .packets = svr_entry_packets(entry, 0),
        .idle_msec = MAX(0, now - svr_entry_last_packet(entry, 0)),
    };

    atomic_read_relaxed(&entry->activity[0].bytes, &stats.bytes);
    return stats;
}

void
svr_fans_sweep(struct svr_table *table, int64_t now,
               struct svr_channel *channel)
{
    struct svr_fan_stats stats[STATS_AT_ONCE];
    size_t n_left = hmap_count(&table->fans);
    struct stream *stream;
    size_t n = 0;

    HMAP_FOR_EACH_SAFE (stream, node, &table->fans) {
        stats[n++] = stream_stats(stream, now);
        if (now >= stream->dies_at) {
            stream_remove(table, stream);
        }
        if (!--n_left || n == ARRAY_SIZE(stats)) {
            if (channel) {
                svr_channel_send(channel, SVR_MSG_FAN_STATS, stats,
                                 n * sizeof *stats, NULL, 0);
            }
            n = 0;
        }
    }
}
