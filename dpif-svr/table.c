/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/table.h"

#include "dpif-svr/checksum.h"
#include "dpif-svr/tag.h"
#include "entropy.h"
#include "hash.h"
#include "proto/metadata.h"
#include "proto/payload.h"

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

/* These two take a key or a next hop, or NULL. */
static void *
shared_ref(void *object)
{
    struct svr_shared *shared = object;

    if (shared) {
        shared->n_refs++;
    }
    return object;
}

static void
shared_unref(void *object)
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
        shared_unref(shared);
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
    struct svr_link link = {spec->dst_mac, !eth_addr_is_zero(spec->dst_mac)};
    uint64_t word;

    if (!next_hop) {
        next_hop =
            shared_create(&table->next_hops, spec->id, sizeof *next_hop);
        next_hop->src_mac = spec->src_mac;
    }
    memcpy(&word, &link, sizeof word);
    atomic_store_relaxed(&next_hop->mtu, spec->mtu);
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

const struct svr_pathway_keys *
svr_table_pathway(const struct svr_table *table, const struct in6_addr *local,
                  const struct in6_addr *remote)
{
    const struct svr_pathway_keys *pathway;

    CMAP_FOR_EACH_WITH_HASH (pathway, node, pathway_hash(table, local, remote),
                             &table->pathways) {
        if (ipv6_addr_equals(&pathway->spec.local, local)
            && ipv6_addr_equals(&pathway->spec.remote, remote)) {
            return pathway;
        }
    }
    return NULL;
}

static void
pathway_remove(struct svr_table *table, const struct svr_pathway_keys *old)
{
    struct svr_pathway_keys *pathway =
        CONST_CAST(struct svr_pathway_keys *, old);

    if (pathway) {
        cmap_remove(&table->pathways, &pathway->node,
                    pathway_hash(table, &old->spec.local, &old->spec.remote));
        for (size_t i = 0; i < pathway->spec.n_keys; i++) {
            shared_unref(pathway->keys[i]);
        }
        ovsrcu_postpone(free, pathway);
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
        if (!svr_table_key(table, spec->keys[i].key_id)) {
            return false;
        }
    }

    const struct svr_pathway_keys *old =
        svr_table_pathway(table, &spec->local, &spec->remote);
    struct svr_pathway_keys *pathway = xzalloc(sizeof *pathway);

    pathway->spec = *spec;
    for (size_t i = 0; i < spec->n_keys; i++) {
        pathway->keys[i] =
            shared_ref(svr_table_key(table, spec->keys[i].key_id));
    }
    /* In this order, so that readers always find one of the two. */
    cmap_insert(&table->pathways, &pathway->node,
                pathway_hash(table, &spec->local, &spec->remote));
    pathway_remove(table, old);
    return true;
}

void
svr_table_del_pathway(struct svr_table *table,
                      const struct svr_msg_pathway *spec)
{
    pathway_remove(table,
                   svr_table_pathway(table, &spec->local, &spec->remote));
}

/* Flows. */

static bool
side_is_valid(const struct svr_table *table, const struct svr_msg_side *side)
{
    if (!svr_table_next_hop(table, side->next_hop_id)
        || !svr_addr_is_ipv4(&side->tuple.src)
        || !svr_addr_is_ipv4(&side->tuple.dst)) {
        return false;
    }

    bool signs = side->rx_key_id || side->tx_key_id || side->sign_all;
    if (side->tuple.zone != SVR_ZONE_WAN) {
        return !signs && !side->cipher && !side->metadata_len;
    }
    return side->cipher < SVR_N_CIPHERS
           && side->metadata_len <= SVR_METADATA_MAX
           && !svr_proto_is_icmp(side->tuple.proto)
           && (!signs
               || (svr_table_key(table, side->rx_key_id)
                   && svr_table_key(table, side->tx_key_id)));
}

/* ICMP echo crosses a pathway inside UDP; all else keeps its protocol. */
static uint8_t
carrier_proto(const struct svr_tuple *tuple)
{
    return svr_proto_is_icmp(tuple->proto) ? IPPROTO_UDP : tuple->proto;
}

static uint64_t
sum_addresses(const struct svr_tuple *t)
{
    return svr_sum_words(&t->src, sizeof t->src)
           + svr_sum_words(&t->dst, sizeof t->dst);
}

static uint64_t
sum_endpoints(const struct svr_tuple *t)
{
    return sum_addresses(t) + svr_sum_be16(t->src_port)
           + svr_sum_be16(t->dst_port);
}

static uint16_t
flow_overhead(const struct svr_flow *flow)
{
    if (flow->out.zone == SVR_ZONE_WAN && flow->in.zone != SVR_ZONE_WAN) {
        size_t signature =
            flow->sign ? svr_hmac_len(flow->sign->hmac.hmac) : 0;

        /* Ciphertext begins with the cookie too rarely to plan for. */
        return flow->encrypt ? svr_payload_max_overhead(flow->encrypt->cipher)
                                   + (flow->sign_all ? signature : 0)
                             : SVR_METADATA_HEADER_LEN + signature;
    }
    return 0;
}

static void
flow_init(struct svr_table *table, struct svr_flow *flow,
          const struct svr_msg_side *from, const struct svr_msg_side *to,
          const uint8_t *metadata)
{
    flow->in = from->tuple;
    flow->origin = from->origin;
    flow->verify = shared_ref(svr_table_key(table, from->rx_key_id));
    flow->verify_all = from->sign_all;
    flow->lacks_key = from->cipher && !from->has_rx_payload_key;
    if (!flow->lacks_key) {
        flow->decrypt = svr_cipher_key_create(
            table->crypto, from->cipher, SVR_DECRYPT, from->rx_payload_key);
    }
    atomic_init(&flow->awaits_ack, from->metadata_len && !flow->lacks_key);

    flow->out = svr_tuple_reverse(&to->tuple);
    flow->next_hop = shared_ref(svr_table_next_hop(table, to->next_hop_id));
    flow->encrypt = svr_cipher_key_create(table->crypto, to->cipher,
                                          SVR_ENCRYPT, to->tx_payload_key);
    flow->sign = shared_ref(svr_table_key(table, to->tx_key_id));
    flow->sign_all = to->sign_all;
    flow->metadata_len = to->metadata_len;
    flow->metadata =
        to->metadata_len ? xmemdup(metadata, to->metadata_len) : NULL;
    atomic_init(&flow->handshake,
                to->metadata_len ? SVR_HANDSHAKE_UNSENT : SVR_HANDSHAKE_DONE);

    flow->rebuilds = from->sign_all || to->sign_all || from->cipher
                     || to->cipher || svr_proto_is_icmp(flow->in.proto)
                     || svr_proto_is_icmp(flow->out.proto);
    flow->overhead = flow_overhead(flow);
    flow->ip_delta =
        svr_sum_delta(sum_addresses(&flow->in), sum_addresses(&flow->out));
    flow->l4_delta =
        svr_sum_delta(sum_endpoints(&flow->in), sum_endpoints(&flow->out));
}

static void
flows_free(struct svr_flow *flows)
{
    for (size_t i = 0; i < 2; i++) {
        svr_cipher_key_destroy(flows[i].decrypt);
        svr_cipher_key_destroy(flows[i].encrypt);
        free(flows[i].metadata);
    }
    free_cacheline(flows);
}

static void
flows_remove(struct svr_table *table, struct svr_flow *flows)
{
    for (struct svr_flow *flow = flows; flow < flows + 2; flow++) {
        cmap_remove(&table->flows, &flow->node,
                    svr_tuple_hash(&flow->in, table->hash_secret));
        shared_unref(flow->verify);
        shared_unref(flow->sign);
        shared_unref(flow->next_hop);
    }
    ovsrcu_postpone(flows_free, flows);
}

static struct svr_flow *
flow_find(const struct svr_table *table, const struct svr_tuple *tuple)
{
    struct svr_flow *flow;

    CMAP_FOR_EACH_WITH_HASH_PROTECTED (
        flow, node, svr_tuple_hash(tuple, table->hash_secret), &table->flows) {
        if (svr_tuple_equals(&flow->in, tuple)) {
            return flow;
        }
    }
    return NULL;
}

/* Sessions. */

struct svr_entry *
svr_table_entry(const struct svr_table *table, uint64_t id)
{
    struct svr_entry *entry;

    HMAP_FOR_EACH_WITH_HASH (entry, node, hash_uint64(id), &table->entries) {
        if (entry->id == id) {
            return entry;
        }
    }
    return NULL;
}

static struct svr_entry *
entry_create(struct svr_table *table, const struct svr_msg_session *spec,
             int64_t now)
{
    struct svr_entry *entry = xzalloc_cacheline(sizeof *entry);

    entry->id = spec->id;
    entry->is_tcp = spec->sides[0].tuple.proto == IPPROTO_TCP;
    for (size_t i = 0; i < 2; i++) {
        atomic_init(&entry->activity[i].used, now);
        atomic_init(&entry->activity[i].tcp_flags,
                    spec->was_open ? TCP_ACK : 0);
    }
    hmap_insert(&table->entries, &entry->node, hash_uint64(entry->id));
    ovs_list_push_back(&table->sweep_order, &entry->sweep_node);
    return entry;
}

/* Memos hold keys. */
static void
entry_set_memo(struct svr_entry *entry, const uint8_t *memo, size_t len)
{
    if (entry->memo) {
        svr_wipe(entry->memo, entry->memo_len);
        free(entry->memo);
    }
    entry->memo = len ? xmemdup(memo, len) : NULL;
    entry->memo_len = len;
}

static void
entry_remove(struct svr_table *table, struct svr_entry *entry)
{
    if (entry) {
        entry_set_memo(entry, NULL, 0);
        flows_remove(table, entry->flows);
        hmap_remove(&table->entries, &entry->node);
        ovs_list_remove(&entry->sweep_node);
        ovsrcu_postpone(free_cacheline, entry);
    }
}

static bool
session_is_valid(const struct svr_table *table,
                 const struct svr_msg_session *spec)
{
    const struct svr_msg_side *sides = spec->sides;

    for (size_t i = 0; i < 2; i++) {
        const struct svr_flow *taken = flow_find(table, &sides[i].tuple);

        if (!side_is_valid(table, &sides[i])
            || (taken && taken->entry->id != spec->id)) {
            return false;
        }
    }
    return spec->id && !svr_tuple_equals(&sides[0].tuple, &sides[1].tuple)
           && carrier_proto(&sides[0].tuple) == carrier_proto(&sides[1].tuple);
}

/* 'tail' is what follows 'spec' in its message. */
bool
svr_table_put_session(struct svr_table *table,
                      const struct svr_msg_session *spec, const uint8_t *tail,
                      size_t tail_len, int64_t now)
{
    const struct svr_msg_side *sides = spec->sides;
    size_t memo_ofs = sides[0].metadata_len + sides[1].metadata_len;

    if (memo_ofs > tail_len || tail_len - memo_ofs > SVR_MEMO_MAX
        || !session_is_valid(table, spec)) {
        return false;
    }

    struct svr_flow *flows = xzalloc_cacheline(2 * sizeof *flows);
    struct svr_entry *entry = svr_table_entry(table, spec->id);

    if (!entry) {
        entry = entry_create(table, spec, now);
    }
    entry->timeouts = spec->timeouts;
    entry_set_memo(entry, tail + memo_ofs, tail_len - memo_ofs);

    for (size_t i = 0; i < 2; i++) {
        flow_init(table, &flows[i], &sides[i], &sides[!i],
                  i ? tail : tail + sides[0].metadata_len);
        flows[i].entry = entry;
        flows[i].activity = &entry->activity[i];
        flows[i].reverse = &flows[!i];
    }

    /* In this order, so that readers always find the old or the new. */
    for (size_t i = 0; i < 2; i++) {
        cmap_insert(&table->flows, &flows[i].node,
                    svr_tuple_hash(&flows[i].in, table->hash_secret));
    }
    if (entry->flows) {
        flows_remove(table, entry->flows);
    }
    entry->flows = flows;
    return true;
}

void
svr_table_del_session(struct svr_table *table, uint64_t id)
{
    entry_remove(table, svr_table_entry(table, id));
}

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
    hmap_init(&table->entries);
    hmap_init(&table->keys);
    hmap_init(&table->next_hops);
    ovs_list_init(&table->sweep_order);
    return table;
}

/* Frees every ID of a key or next hop.  Sessions keep those that they use. */
void
svr_table_keep_only_sessions(struct svr_table *table)
{
    const struct svr_pathway_keys *pathway;
    struct svr_shared *shared;

    CMAP_FOR_EACH (pathway, node, &table->pathways) {
        pathway_remove(table, pathway);
    }
    HMAP_FOR_EACH_POP (shared, node, &table->keys) {
        shared_unref(shared);
    }
    HMAP_FOR_EACH_POP (shared, node, &table->next_hops) {
        shared_unref(shared);
    }
}

void
svr_table_flush(struct svr_table *table)
{
    struct svr_entry *entry;

    HMAP_FOR_EACH_SAFE (entry, node, &table->entries) {
        entry_remove(table, entry);
    }
    svr_table_keep_only_sessions(table);
}

/* No reader may be left. */
void
svr_table_destroy(struct svr_table *table)
{
    svr_table_flush(table);
    cmap_destroy(&table->flows);
    cmap_destroy(&table->pathways);
    hmap_destroy(&table->entries);
    hmap_destroy(&table->keys);
    hmap_destroy(&table->next_hops);
    svr_crypto_destroy(table->crypto);
    free(table);
}
