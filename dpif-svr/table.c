/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/table.h"

#include "dpif-svr/entry.h"
#include "dpif-svr/fan.h"
#include "dpif-svr/tag.h"
#include "entropy.h"
#include "hash.h"

/* Keys and next hops. */

static struct svr_shared *
shared_find(const struct hmap *map, uint32_t id)
{
    struct svr_shared *shared;

    HMAP_FOR_EACH_WITH_HASH (shared, node, hash_int(id, 0), map) {
        if (shared->id == id) {
            return shared;
        }
    }
    return NULL;
}

static void *
shared_create(struct hmap *map, uint32_t id, size_t size)
{
    struct svr_shared *shared = xzalloc(size);

    shared->id = id;
    shared->n_refs = 1;
    shared->size = size;
    hmap_insert(map, &shared->node, hash_int(id, 0));
    return shared;
}

static void
shared_free(struct svr_shared *shared)
{
    svr_wipe(shared, shared->size);
    free(shared);
}

void *
svr_shared_ref(void *object)
{
    struct svr_shared *shared = object;

    if (shared) {
        shared->n_refs++;
    }
    return object;
}

void
svr_shared_unref(void *object)
{
    struct svr_shared *shared = object;

    if (shared && !--shared->n_refs) {
        ovsrcu_postpone(shared_free, shared);
    }
}

static void
shared_delete(struct hmap *map, struct svr_shared *shared)
{
    if (shared) {
        hmap_remove(map, &shared->node);
        svr_shared_unref(shared);
    }
}

struct svr_signing_key *
svr_table_key(const struct svr_table *table, uint32_t id)
{
    return ALIGNED_CAST(struct svr_signing_key *,
                        shared_find(&table->keys, id));
}

struct svr_next_hop *
svr_table_next_hop(const struct svr_table *table, uint32_t id)
{
    return ALIGNED_CAST(struct svr_next_hop *,
                        shared_find(&table->next_hops, id));
}

bool
svr_table_put_key(struct svr_table *table, const struct svr_msg_key *spec)
{
    if (!spec->id || spec->hmac >= SVR_N_HMACS
        || svr_table_key(table, spec->id)) {
        return false;
    }

    struct svr_signing_key *key =
        shared_create(&table->keys, spec->id, sizeof *key);
    key->security_id = spec->security_id;
    svr_hmac_key_init(table->crypto, &key->hmac, spec->hmac, spec->time_based,
                      spec->key);
    return true;
}

void
svr_table_del_key(struct svr_table *table, uint32_t id)
{
    shared_delete(&table->keys, shared_find(&table->keys, id));
}

void
svr_table_put_next_hop(struct svr_table *table,
                       const struct svr_msg_next_hop *spec)
{
    struct svr_next_hop *next_hop = svr_table_next_hop(table, spec->id);
    struct svr_link link = {spec->dst_mac,
                            eth_addr_is_zero(spec->dst_mac) ? SVR_LINK_DOWN
                            : svr_tag_is(spec->dst_mac, SVR_TAG_SVRD)
                                ? SVR_LINK_SVRD
                            : spec->watch.stranded ? SVR_LINK_STRANDING
                                                   : SVR_LINK_UP};
    uint64_t word;

    if (!next_hop) {
        next_hop =
            shared_create(&table->next_hops, spec->id, sizeof *next_hop);
        next_hop->src_mac = spec->src_mac;
    }
    next_hop->watch = spec->watch;
    memcpy(&word, &link, sizeof word);
    atomic_store_relaxed(&next_hop->mtu, spec->mtu);
    atomic_store_relaxed(&next_hop->clamp_mtu,
                         spec->clamp_mtu ? MIN(spec->clamp_mtu, spec->mtu)
                                         : spec->mtu);
    atomic_store_relaxed(&next_hop->link, word);
}

void
svr_table_del_next_hop(struct svr_table *table, uint32_t id)
{
    shared_delete(&table->next_hops, shared_find(&table->next_hops, id));
}

/* Pathways. */

static uint32_t
pathway_hash(const struct svr_table *table, const struct in6_addr *local,
             const struct in6_addr *remote)
{
    const struct svr_tuple tuple = {.src = *remote, .dst = *local};

    return svr_tuple_hash(&tuple, table->hash_secret);
}

/* Finds the key, if any, that must have signed metadata with 'tuple'. */
enum svr_counter
svr_table_pathway_key(const struct svr_table *table,
                      const struct svr_tuple *tuple,
                      const uint32_t *security_id,
                      struct svr_signing_key **key)
{
    enum svr_counter verdict = SVR_DROP_unknown_pathway;
    const struct svr_pathway_keys *pathway;

    CMAP_FOR_EACH_WITH_HASH (pathway, node,
                             pathway_hash(table, &tuple->dst, &tuple->src),
                             &table->pathways) {
        if (!ipv6_addr_equals(&pathway->spec.local, &tuple->dst)
            || !ipv6_addr_equals(&pathway->spec.remote, &tuple->src)) {
            continue;
        }
        for (size_t i = 0; security_id && i < pathway->spec.n_keys; i++) {
            if (pathway->keys[i]->security_id == *security_id) {
                *key = pathway->keys[i];
                return SVR_OK;
            }
        }
        if (verdict) {
            verdict = pathway->spec.n_keys ? SVR_DROP_unknown_key : SVR_OK;
        }
    }
    return verdict;
}

static void
pathway_remove(struct svr_table *table, struct svr_shared *shared)
{
    if (shared) {
        struct svr_pathway_keys *pathway =
            CONTAINER_OF(shared, struct svr_pathway_keys, shared);
        const struct svr_msg_pathway *spec = &pathway->spec;

        cmap_remove(&table->pathways, &pathway->node,
                    pathway_hash(table, &spec->local, &spec->remote));
        for (size_t i = 0; i < spec->n_keys; i++) {
            svr_shared_unref(pathway->keys[i]);
        }
        shared_delete(&table->pathway_ids, shared);
    }
}

bool
svr_table_put_pathway(struct svr_table *table,
                      const struct svr_msg_pathway *spec)
{
    if (spec->n_keys > SVR_PATHWAY_KEYS_MAX) {
        return false;
    }
    for (size_t i = 0; i < spec->n_keys; i++) {
        if (!svr_table_key(table, spec->key_ids[i])) {
            return false;
        }
    }

    struct svr_shared *old = shared_find(&table->pathway_ids, spec->id);
    struct svr_pathway_keys *pathway =
        shared_create(&table->pathway_ids, spec->id, sizeof *pathway);

    pathway->spec = *spec;
    for (size_t i = 0; i < spec->n_keys; i++) {
        pathway->keys[i] =
            svr_shared_ref(svr_table_key(table, spec->key_ids[i]));
    }
    /* In this order, so that readers always find one of the two. */
    cmap_insert(&table->pathways, &pathway->node,
                pathway_hash(table, &spec->local, &spec->remote));
    pathway_remove(table, old);
    return true;
}

void
svr_table_del_pathway(struct svr_table *table, uint32_t id)
{
    pathway_remove(table, shared_find(&table->pathway_ids, id));
}

/* Lookups. */

struct svr_flow *
svr_table_flow(const struct svr_table *table, const struct svr_tuple *tuple)
{
    struct svr_flow *flow;

    CMAP_FOR_EACH_WITH_HASH (
        flow, node, svr_tuple_hash(tuple, table->hash_secret), &table->flows) {
        if (svr_tuple_equals(&flow->in, tuple)) {
            return flow;
        }
    }
    return NULL;
}

/* Control messages are UDP even if their session is TCP.  Returns the flow of
 * that session for a 'tuple' that has none of its own, or NULL. */
struct svr_flow *
svr_table_controlled_flow(const struct svr_table *table,
                          const struct svr_tuple *tuple)
{
    struct svr_tuple tcp = *tuple;

    tcp.proto = IPPROTO_TCP;
    return tuple->zone == SVR_ZONE_WAN && tuple->proto == IPPROTO_UDP
               ? svr_table_flow(table, &tcp)
               : NULL;
}

/* Tables. */

struct svr_table *
svr_table_create(const struct svr_crypto_class *class,
                 struct eth_addr port_mac)
{
    struct svr_table *table = xzalloc(sizeof *table);

    cmap_init(&table->flows);
    cmap_init(&table->pathways);
    get_entropy_or_die(table->hash_secret, sizeof table->hash_secret);
    table->port_mac = port_mac;
    table->crypto = svr_crypto_create(class);
    hmap_init(&table->fans);
    hmap_init(&table->keys);
    hmap_init(&table->next_hops);
    hmap_init(&table->pathway_ids);
    return table;
}

/* Frees every ID of a key or next hop.  Sessions keep those that they use. */
void
svr_table_keep_only_sessions(struct svr_table *table)
{
    struct svr_shared *shared;

    HMAP_FOR_EACH_SAFE (shared, node, &table->pathway_ids) {
        pathway_remove(table, shared);
    }
    HMAP_FOR_EACH_POP (shared, node, &table->keys) {
        svr_shared_unref(shared);
    }
    HMAP_FOR_EACH_POP (shared, node, &table->next_hops) {
        svr_shared_unref(shared);
    }
}

void
svr_table_flush(struct svr_table *table)
{
    svr_table_del_sessions(table);
    svr_fans_flush(table);
    svr_table_keep_only_sessions(table);
}

/* No reader may be left. */
void
svr_table_destroy(struct svr_table *table)
{
    svr_table_flush(table);
    cmap_destroy(&table->flows);
    cmap_destroy(&table->pathways);
    free(table->entries);
    hmap_destroy(&table->fans);
    hmap_destroy(&table->keys);
    hmap_destroy(&table->next_hops);
    hmap_destroy(&table->pathway_ids);
    svr_crypto_destroy(table->crypto);
    free(table);
}
