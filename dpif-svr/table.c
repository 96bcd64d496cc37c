/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/table.h"

#include "dpif-svr/checksum.h"
#include "dpif-svr/fan.h"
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
void *
svr_shared_ref(void *object)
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
            shared_unref(pathway->keys[i]);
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

/* Flows. */

static bool
has_cipher(const struct svr_msg_side *side)
{
    return side->cipher
           && !(side->payload.rx_is_clear && side->payload.tx_is_clear);
}

static bool
side_is_valid(const struct svr_table *table, const struct svr_msg_side *side)
{
    if (!svr_table_next_hop(table, side->next_hop_id)
        || svr_addr_is_ipv4(&side->tuple.src)
               != svr_addr_is_ipv4(&side->tuple.dst)) {
        return false;
    }

    bool signs = side->rx_key_id || side->tx_key_id || side->sign_all;
    if (side->tuple.zone != SVR_ZONE_WAN) {
        return !signs && !side->cipher && !side->metadata_len
               && !side->cookies;
    }
    if (side->cookies
        && (side->cookies > SVR_COOKIES_RAW || side->sign_all
            || has_cipher(side) || side->metadata_len)) {
        return false;
    }
    return side->cipher < SVR_N_CIPHERS && side->dialect < SVR_N_DIALECTS
           && side->metadata_len <= SVR_METADATA_MAX
           && !svr_proto_is_icmp(side->tuple.proto)
           && (!signs
               || (svr_table_key(table, side->rx_key_id)
                   && svr_table_key(table, side->tx_key_id)));
}

/* ICMP echo crosses a pathway inside UDP, and TCP may. */
static bool
protocols_fit(const struct svr_tuple *a, const struct svr_tuple *b)
{
    return a->proto == b->proto
           || (svr_proto_is_icmp(a->proto) && svr_proto_is_icmp(b->proto))
           || (a->zone == SVR_ZONE_WAN && a->proto == IPPROTO_UDP)
           || (b->zone == SVR_ZONE_WAN && b->proto == IPPROTO_UDP);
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
flow_overhead(const struct svr_flow *flow, const struct svr_msg_side *to)
{
    const size_t signature =
        flow->sign ? svr_hmac_len(flow->sign->hmac.hmac) : 0;
    const size_t encrypted = svr_payload_max_overhead(to->cipher)
                             + (flow->sign_all ? signature : 0);

    /* Ciphertext begins with the cookie too rarely to plan for. */
    return flow->out.zone != SVR_ZONE_WAN ? 0
           : flow->encrypt
               ? encrypted
               : MAX(encrypted, SVR_METADATA_HEADER_LEN + signature);
}

static struct svr_cipher_key *
payload_key(struct svr_table *table, const struct svr_msg_side *side,
            enum svr_key_use use, const uint8_t *octets, uint32_t generation)
{
    struct svr_cipher_key *key = svr_payload_key_create(
        table->crypto, side->dialect, side->cipher, use, octets);

    if (key
        && (use == SVR_ENCRYPT ? side->payload.tx_is_named
                               : side->payload.rx_is_named)) {
        key->generation_mask = SVR_GENERATION_MASK;
        key->generation = generation & SVR_GENERATION_MASK;
    }
    return key;
}

void
svr_flow_init_decryption(struct svr_table *table, struct svr_flow *flow,
                         const struct svr_msg_side *from)
{
    flow->lacks_key =
        from->cipher && !from->payload.has_rx && !from->payload.rx_is_clear;
    if (from->payload.has_rx) {
        flow->decrypt = payload_key(table, from, SVR_DECRYPT, from->payload.rx,
                                    from->payload.rx_generation);
    }
    if (from->payload.has_former_rx) {
        flow->decrypt_former =
            payload_key(table, from, SVR_DECRYPT, from->payload.former_rx,
                        from->payload.rx_generation - 1);
    }
}

void
svr_flow_init_encryption(struct svr_table *table, struct svr_flow *flow,
                         const struct svr_msg_side *to)
{
    if (!to->payload.tx_is_clear) {
        flow->encrypt = payload_key(table, to, SVR_ENCRYPT, to->payload.tx,
                                    to->payload.tx_generation);
    }
}

/* 'flow' has its 'entry' already. */
static void
flow_init(struct svr_table *table, struct svr_flow *flow,
          const struct svr_msg_side *from, const struct svr_msg_side *to,
          const uint8_t *metadata)
{
    flow->in = from->tuple;
    flow->origin = from->origin;
    flow->verify = svr_shared_ref(svr_table_key(table, from->rx_key_id));
    flow->verify_all = from->sign_all;
    flow->verify_bound = from->bound;
    flow->takes_raw = from->cookies >= SVR_COOKIES_TAKEN;
    flow->is_inspected = from->inspected;
    svr_flow_init_decryption(table, flow, from);
    atomic_init(&flow->awaits_ack,
                from->metadata_len && !from->needs_answer && !flow->lacks_key);

    flow->out = svr_tuple_reverse(&to->tuple);
    flow->next_hop =
        svr_shared_ref(svr_table_next_hop(table, to->next_hop_id));
    svr_flow_init_encryption(table, flow, to);
    flow->sign = svr_shared_ref(svr_table_key(table, to->tx_key_id));
    flow->sign_all = to->sign_all;
    flow->sign_bound = to->bound;
    flow->cookies = to->cookies;
    flow->metadata_len = to->metadata_len;
    flow->metadata =
        to->metadata_len ? xmemdup(metadata, to->metadata_len) : NULL;
    atomic_init(&flow->handshake,
                to->metadata_len ? SVR_HANDSHAKE_UNSENT : SVR_HANDSHAKE_DONE);

    flow->from_udp = flow->entry->is_tcp && flow->in.proto == IPPROTO_UDP;
    flow->to_udp = flow->entry->is_tcp && flow->out.proto == IPPROTO_UDP;
    flow->ip_header_len = svr_ip_header_len(&flow->out.src);
    flow->rebuilds = flow->ip_header_len != svr_ip_header_len(&flow->in.src)
                     || flow->from_udp || flow->to_udp || from->sign_all
                     || to->sign_all || has_cipher(from) || has_cipher(to)
                     || from->inspected
                     || flow->echo_proto == SVR_PROTO_ETHERNET
                     || svr_proto_is_icmp(flow->in.proto)
                     || svr_proto_is_icmp(flow->out.proto);
    flow->overhead = flow_overhead(flow, to);
    flow->ip_delta =
        svr_sum_delta(sum_addresses(&flow->in), sum_addresses(&flow->out));
    flow->l4_delta =
        svr_sum_delta(sum_endpoints(&flow->in), sum_endpoints(&flow->out));
}

static void
flows_free(struct svr_flow *flows)
{
    struct svr_flow *flow = flows;

    do {
        svr_cipher_key_destroy(flow->decrypt);
        svr_cipher_key_destroy(flow->decrypt_former);
        svr_cipher_key_destroy(flow->encrypt);
        free(flow->metadata);
    } while (!flow++->is_last);
    free_cacheline(flows);
}

void
svr_flow_unref_shared(struct svr_flow *flow)
{
    shared_unref(flow->verify);
    shared_unref(flow->sign);
    shared_unref(flow->next_hop);
}

static void
flows_remove(struct svr_table *table, struct svr_flow *flows)
{
    struct svr_flow *flow = flows;

    do {
        cmap_remove(&table->flows, &flow->node,
                    svr_tuple_hash(&flow->in, table->hash_secret));
        svr_flow_unref_shared(flow);
    } while (!flow++->is_last);
    ovsrcu_postpone(flows_free, flows);
}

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
    entry->meter.since = now;
    atomic_init(&entry->cookies.last, now);
    entry->is_tcp = spec->proto == IPPROTO_TCP
                    || spec->sides[0].tuple.proto == IPPROTO_TCP
                    || spec->sides[1].tuple.proto == IPPROTO_TCP;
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

/* What each flow of a session comes from: its sides, and then their aliases.
 */
struct sources {
    const struct svr_msg_side *specs[4];
    uint8_t sides[4];
    size_t n;
    struct svr_msg_side aliases[2];
};

static void
list_sources(const struct svr_msg_session *spec, struct sources *sources)
{
    sources->n = 2;
    for (size_t i = 0; i < 2; i++) {
        const struct svr_msg_alias *given = &spec->aliases[i];
        struct svr_msg_side *alias = &sources->aliases[i];

        sources->specs[i] = &spec->sides[i];
        sources->sides[i] = i;
        if (given->tuple.proto) {
            *alias = spec->sides[i];
            alias->tuple = given->tuple;
            alias->rx_key_id = given->rx_key_id;
            alias->sign_all = given->sign_all;
            alias->bound = given->bound;
            alias->cookies = given->cookies;

            /* Packets there acknowledge nothing, and none are sent there. */
            alias->metadata_len = 0;
            alias->tx_key_id = given->rx_key_id;
            sources->specs[sources->n] = alias;
            sources->sides[sources->n++] = i;
        }
    }
}

static bool
session_is_valid(const struct svr_table *table,
                 const struct svr_msg_session *spec,
                 const struct sources *sources)
{
    for (size_t i = 0; i < sources->n; i++) {
        const struct svr_tuple *tuple = &sources->specs[i]->tuple;
        const struct svr_flow *taken = svr_table_flow(table, tuple);

        if (!side_is_valid(table, sources->specs[i])
            || (taken && !taken->fan && taken->entry->id != spec->id)
            || !protocols_fit(tuple, &spec->sides[!sources->sides[i]].tuple)) {
            return false;
        }
        for (size_t j = 0; j < i; j++) {
            if (svr_tuple_equals(tuple, &sources->specs[j]->tuple)) {
                return false;
            }
        }
    }
    return spec->id != 0;
}

/* What went unanswered before a move or a recovery says nothing about after.
 */
static void
forget_silence(struct svr_entry *entry, struct svr_flow flows[])
{
    for (size_t i = 0; i < 2; i++) {
        struct svr_flow *old = &entry->flows[!i];

        if (!svr_tuple_equals(&old->out, &flows[!i].out)
            || svr_flow_is_handshaking(&flows[!i])
                   > svr_flow_is_handshaking(old)) {
            entry->sightings[i].n_silent_sweeps = 0;
            entry->sightings[i].n_sent =
                svr_entry_packets(entry, !i) + entry->meter.rule_packets[!i];
        }
    }
}

static void
entry_set_flows(struct svr_table *table, struct svr_entry *entry,
                const struct svr_msg_session *spec,
                const struct sources *sources, const uint8_t *metadata)
{
    const size_t n = sources->n;
    struct svr_flow *flows = xzalloc_cacheline(n * sizeof *flows);

    for (size_t i = 0; i < n; i++) {
        size_t side = sources->sides[i];

        flows[i].entry = entry;
        flows[i].uuid = spec->uuid;
        flows[i].echo_proto = spec->proto;
        flows[i].echo_id = spec->echo_id;
        flows[i].activity = &entry->activity[side];
        flows[i].reverse = &flows[!side];
        flows[i].is_last = i == n - 1;
        flow_init(table, &flows[i], sources->specs[i], &spec->sides[!side],
                  side ? metadata : metadata + spec->sides[0].metadata_len);
        flows[i].to_ipv4_host = flows[i].out.zone == SVR_ZONE_WAN
                                    ? spec->is_ipv4
                                    : svr_addr_is_ipv4(&flows[i].out.dst);
    }

    /* In this order, so that readers always find the old or the new. */
    for (size_t i = 0; i < n; i++) {
        if (!hmap_is_empty(&table->fans)) {
            svr_fans_yield(table, &flows[i].in);
        }
        cmap_insert(&table->flows, &flows[i].node,
                    svr_tuple_hash(&flows[i].in, table->hash_secret));
    }
    if (entry->flows) {
        forget_silence(entry, flows);
        flows_remove(table, entry->flows);
    }
    entry->flows = flows;
}

/* 'tail' is what follows 'spec' in its message. */
bool
svr_table_put_session(struct svr_table *table,
                      const struct svr_msg_session *spec, const uint8_t *tail,
                      size_t tail_len, int64_t now)
{
    size_t memo_ofs =
        spec->sides[0].metadata_len + spec->sides[1].metadata_len;
    struct sources sources;

    list_sources(spec, &sources);

    bool valid = memo_ofs <= tail_len && tail_len - memo_ofs <= SVR_MEMO_MAX
                 && session_is_valid(table, spec, &sources);

    if (valid) {
        struct svr_entry *entry = svr_table_entry(table, spec->id);

        if (!entry) {
            entry = entry_create(table, spec, now);
        }
        entry->timeouts = spec->timeouts;
        entry->tracked = spec->tracked;
        atomic_store(&entry->cookies.leased,
                     spec->sides[0].cookies || spec->sides[1].cookies);
        entry_set_memo(entry, tail + memo_ofs, tail_len - memo_ofs);
        entry_set_flows(table, entry, spec, &sources, tail);
    }
    svr_wipe(sources.aliases, sizeof sources.aliases);
    return valid;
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
    hmap_init(&table->fans);
    hmap_init(&table->keys);
    hmap_init(&table->next_hops);
    hmap_init(&table->pathway_ids);
    ovs_list_init(&table->sweep_order);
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
    hmap_destroy(&table->entries);
    hmap_destroy(&table->fans);
    hmap_destroy(&table->keys);
    hmap_destroy(&table->next_hops);
    hmap_destroy(&table->pathway_ids);
    svr_crypto_destroy(table->crypto);
    free(table);
}
