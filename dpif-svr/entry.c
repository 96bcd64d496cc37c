/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/entry.h"

#include "dpif-svr/arena.h"
#include "dpif-svr/checksum.h"
#include "dpif-svr/fan.h"
#include "dpif-svr/tag.h"
#include "proto/metadata.h"
#include "proto/payload.h"

/* Expanded payload keys are up to 20 times the size of compact ones, so only a
 * table with few enough sessions makes them. */
#define EXPANDED_KEYS_MAX ((size_t) 32 << 20)

/* OVS's RCU wakes a thread for every few callbacks, so blocks share one. */
struct svr_retired {
    size_t n;
    void *blocks[511];
};

static void
retired_free(struct svr_retired *retired)
{
    while (retired->n) {
        svr_arena_free(retired->blocks[--retired->n]);
    }
    free(retired);
}

void
svr_table_collect(struct svr_table *table)
{
    if (table->retired) {
        ovsrcu_postpone(retired_free, table->retired);
        table->retired = NULL;
    }
}

static void
retire(struct svr_table *table, void *block)
{
    if (!table->retired) {
        table->retired = xmalloc(sizeof *table->retired);
        table->retired->n = 0;
    }
    table->retired->blocks[table->retired->n++] = block;
    if (table->retired->n == ARRAY_SIZE(table->retired->blocks)) {
        svr_table_collect(table);
    }
}

/* Flows. */

static bool
has_cipher(const struct svr_msg_side *side)
{
    return side->cipher
           && !(side->payload.rx_is_clear && side->payload.tx_is_clear);
}

/* Fragmentation edits a block's header.  0 stands for no block. */
bool
svr_metadata_len_is_valid(size_t len)
{
    return !len || (len >= SVR_METADATA_HEADER_LEN && len <= SVR_METADATA_MAX);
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

    /* Until a lease has ended, the peer may begin to encrypt what it sends. */
    if (side->cookies
        && (side->cookies > SVR_COOKIES_RAW || side->sign_all
            || (side->cipher && !side->payload.tx_is_clear)
            || side->metadata_len)) {
        return false;
    }
    return side->cipher < SVR_N_CIPHERS && side->dialect < SVR_N_DIALECTS
           && svr_metadata_len_is_valid(side->metadata_len)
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

static bool
session_is_tcp(const struct svr_msg_session *spec)
{
    return spec->proto == IPPROTO_TCP
           || spec->sides[0].tuple.proto == IPPROTO_TCP
           || spec->sides[1].tuple.proto == IPPROTO_TCP;
}

/* The engine edits a TCP header in every packet of a TCP session. */
static bool
suits_session(const struct svr_tuple *tuple, bool is_tcp)
{
    return (tuple->zone == SVR_ZONE_WAN && tuple->proto == IPPROTO_UDP)
           || (tuple->proto == IPPROTO_TCP) == is_tcp;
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

size_t
svr_side_keys_size(const struct svr_table *table,
                   const struct svr_msg_side *side, bool compact)
{
    const struct svr_payload_keys *keys = &side->payload;

    return side->cipher
               ? (!!keys->has_rx + !!keys->has_former_rx + !keys->tx_is_clear)
                     * svr_cipher_key_size(table->crypto, side->cipher,
                                           compact)
               : 0;
}

static struct svr_cipher_key *
payload_key(struct svr_table *table, const struct svr_msg_side *side,
            enum svr_key_use use, const uint8_t *octets, uint32_t generation,
            struct svr_key_space *space)
{
    struct svr_cipher_key *key = (void *) space->next;

    if (!side->cipher) {
        return NULL;
    }
    svr_cipher_key_init(table->crypto, key, side->cipher, use, space->compact,
                        octets);
    space->next += key->size;
    key->padding = svr_dialects[side->dialect].padding;
    if (use == SVR_ENCRYPT ? side->payload.tx_is_named
                           : side->payload.rx_is_named) {
        key->generation_mask = SVR_GENERATION_MASK;
        key->generation = generation & SVR_GENERATION_MASK;
    }
    return key;
}

void
svr_flow_init_decryption(struct svr_table *table, struct svr_flow *flow,
                         const struct svr_msg_side *from,
                         struct svr_key_space *space)
{
    const struct svr_payload_keys *keys = &from->payload;

    flow->lacks_key = from->cipher && !keys->has_rx && !keys->rx_is_clear;
    if (keys->has_rx) {
        flow->decrypt = payload_key(table, from, SVR_DECRYPT, keys->rx,
                                    keys->rx_generation, space);
    }
    if (keys->has_former_rx) {
        flow->decrypt_former =
            payload_key(table, from, SVR_DECRYPT, keys->former_rx,
                        keys->rx_generation - 1, space);
    }
}

void
svr_flow_init_encryption(struct svr_table *table, struct svr_flow *flow,
                         const struct svr_msg_side *to,
                         struct svr_key_space *space)
{
    if (!to->payload.tx_is_clear) {
        flow->encrypt = payload_key(table, to, SVR_ENCRYPT, to->payload.tx,
                                    to->payload.tx_generation, space);
    }
}

void
svr_flow_share_payload_keys(struct svr_flow *flow, const struct svr_flow *like)
{
    flow->lacks_key = like->lacks_key;
    flow->decrypt = like->decrypt;
    flow->decrypt_former = like->decrypt_former;
    flow->encrypt = like->encrypt;
}

/* 'flow' has its 'entry' and its payload keys already. */
static void
flow_init(struct svr_table *table, struct svr_flow *flow,
          const struct svr_msg_side *from, const struct svr_msg_side *to)
{
    flow->in = from->tuple;
    flow->origin = from->origin;
    flow->verify = svr_shared_ref(svr_table_key(table, from->rx_key_id));
    flow->verify_all = from->sign_all;
    flow->verify_bound = from->bound;
    flow->takes_raw = from->cookies >= SVR_COOKIES_TAKEN;
    flow->is_inspected = from->inspected;
    atomic_init(&flow->awaits_ack,
                from->metadata_len && !from->needs_answer && !flow->lacks_key);

    flow->out = svr_tuple_reverse(&to->tuple);
    flow->next_hop =
        svr_shared_ref(svr_table_next_hop(table, to->next_hop_id));
    flow->sign = svr_shared_ref(svr_table_key(table, to->tx_key_id));
    flow->sign_all = to->sign_all;
    flow->sign_bound = to->bound;
    flow->cookies = to->cookies;
    flow->metadata_len = to->metadata_len;
    atomic_init(&flow->handshake,
                to->metadata_len ? SVR_HANDSHAKE_UNSENT : SVR_HANDSHAKE_DONE);

    flow->from_udp = flow->entry->is_tcp && flow->in.proto == IPPROTO_UDP;
    flow->to_udp = flow->entry->is_tcp && flow->out.proto == IPPROTO_UDP;
    flow->ip_header_len = svr_ip_header_len(&flow->out.src);
    flow->converts = flow->ip_header_len != svr_ip_header_len(&flow->in.src)
                     || flow->from_udp || flow->to_udp
                     || flow->echo_proto == SVR_PROTO_ETHERNET
                     || svr_proto_is_icmp(flow->in.proto)
                     || svr_proto_is_icmp(flow->out.proto);
    flow->rebuilds = flow->converts || from->sign_all || to->sign_all
                     || has_cipher(from) || has_cipher(to) || from->inspected;
    flow->overhead = flow_overhead(flow, to);
    flow->ip_delta =
        svr_sum_delta(sum_addresses(&flow->in), sum_addresses(&flow->out));
    flow->l4_delta =
        svr_sum_delta(sum_endpoints(&flow->in), sum_endpoints(&flow->out));
}

void
svr_flow_unref_shared(struct svr_flow *flow)
{
    svr_shared_unref(flow->verify);
    svr_shared_unref(flow->sign);
    svr_shared_unref(flow->next_hop);
}

static void
flows_remove(struct svr_table *table, const struct svr_entry *entry)
{
    for (size_t i = 0; i < entry->n_flows; i++) {
        struct svr_flow *flow = &entry->flows[i];

        cmap_remove(&table->flows, &flow->node,
                    svr_tuple_hash(&flow->in, table->hash_secret));
        svr_flow_unref_shared(flow);
    }
    retire(table, entry->flows);
}

/* Sessions. */

static struct svr_entry *
entry_in_slot(const struct svr_table *table, uint64_t id)
{
    const size_t slot = id & SVR_SLOT_MASK;

    return slot < table->n_slots ? table->entries[slot] : NULL;
}

struct svr_entry *
svr_table_entry(const struct svr_table *table, uint64_t id)
{
    struct svr_entry *entry = entry_in_slot(table, id);

    return entry && entry->id == id ? entry : NULL;
}

static void
entry_remove(struct svr_table *table, struct svr_entry *entry)
{
    if (entry) {
        flows_remove(table, entry);
        table->entries[entry->id & SVR_SLOT_MASK] = NULL;
        table->n_entries--;
        while (table->n_slots && !table->entries[table->n_slots - 1]) {
            table->n_slots--;
        }
        retire(table, entry);
    }
}

static struct svr_entry *
entry_create(struct svr_table *table, const struct svr_msg_session *spec,
             int64_t now)
{
    struct svr_entry *entry = svr_arena_alloc(sizeof *entry);
    const size_t slot = spec->id & SVR_SLOT_MASK;

    entry->id = spec->id;
    entry->metered_since = now;
    atomic_init(&entry->cookies.last, now);
    entry->is_tcp = session_is_tcp(spec);
    for (size_t i = 0; i < 2; i++) {
        atomic_init(&entry->activity[i].used, now);
        atomic_init(&entry->activity[i].tcp_flags,
                    spec->was_open ? TCP_ACK : 0);
    }
    entry_remove(table, entry_in_slot(table, spec->id));
    while (table->n_slots <= slot) {
        if (table->n_slots == table->allocated_slots) {
            table->entries =
                x2nrealloc(table->entries, &table->allocated_slots,
                           sizeof(struct svr_entry *));
        }
        table->entries[table->n_slots++] = NULL;
    }
    table->entries[slot] = entry;
    table->n_entries++;
    return entry;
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
    const struct svr_entry *entry = svr_table_entry(table, spec->id);
    const bool is_tcp = session_is_tcp(spec);

    for (size_t i = 0; i < sources->n; i++) {
        const struct svr_tuple *tuple = &sources->specs[i]->tuple;
        const struct svr_flow *taken =
            entry && i < entry->n_flows
                    && svr_tuple_equals(&entry->flows[i].in, tuple)
                ? NULL
                : svr_table_flow(table, tuple);

        if (!side_is_valid(table, sources->specs[i])
            || (taken && !taken->is_inlet && taken->entry->id != spec->id)
            || !suits_session(tuple, is_tcp)
            || !protocols_fit(tuple, &spec->sides[!sources->sides[i]].tuple)) {
            return false;
        }
        for (size_t j = 0; j < i; j++) {
            if (svr_tuple_equals(tuple, &sources->specs[j]->tuple)) {
                return false;
            }
        }
    }
    return spec->id && (!entry || entry->is_tcp == is_tcp);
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
            entry->sightings[i].n_sent = svr_entry_packets(entry, !i)
                                         + entry->activity[!i].rule_packets;
        }
    }
}

static size_t
keys_size(const struct svr_table *table, const struct svr_msg_session *spec,
          bool compact)
{
    return svr_side_keys_size(table, &spec->sides[0], compact)
           + svr_side_keys_size(table, &spec->sides[1], compact);
}

static void
entry_set_flows(struct svr_table *table, struct svr_entry *entry,
                const struct svr_msg_session *spec,
                const struct sources *sources, const uint8_t *tail,
                size_t tail_len)
{
    const bool compact =
        table->n_entries * keys_size(table, spec, false) > EXPANDED_KEYS_MAX;
    const size_t n = sources->n;
    const size_t tail_ofs =
        n * sizeof(struct svr_flow) + keys_size(table, spec, compact);
    struct svr_flow *flows = svr_arena_alloc(tail_ofs + tail_len);
    struct svr_key_space space = {(uint8_t *) &flows[n], compact};

    memcpy((uint8_t *) flows + tail_ofs, tail, tail_len);
    for (size_t i = 0; i < n; i++) {
        size_t side = sources->sides[i];

        flows[i].entry = entry;
        flows[i].uuid = spec->uuid;
        flows[i].echo_proto = spec->proto;
        flows[i].echo_id = spec->echo_id;
        flows[i].activity = &entry->activity[side];
        flows[i].to_partner = (int8_t) (!side - i);
        flows[i].metadata_ofs = tail_ofs - i * sizeof *flows
                                + (side ? 0 : spec->sides[0].metadata_len);
        if (i == side) {
            svr_flow_init_decryption(table, &flows[i], &spec->sides[i],
                                     &space);
            svr_flow_init_encryption(table, &flows[i], &spec->sides[!i],
                                     &space);
        } else {
            svr_flow_share_payload_keys(&flows[i], &flows[side]);
        }
        flow_init(table, &flows[i], sources->specs[i], &spec->sides[!side]);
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
        flows_remove(table, entry);
    }
    entry->flows = flows;
    entry->n_flows = n;
    entry->memo_ofs =
        tail_ofs + spec->sides[0].metadata_len + spec->sides[1].metadata_len;
    entry->memo_len = tail_ofs + tail_len - entry->memo_ofs;
}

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
        entry_set_flows(table, entry, spec, &sources, tail, tail_len);
    }
    svr_wipe(sources.aliases, sizeof sources.aliases);
    return valid;
}

void
svr_table_del_session(struct svr_table *table, uint64_t id)
{
    entry_remove(table, svr_table_entry(table, id));
}

void
svr_table_del_sessions(struct svr_table *table)
{
    while (table->n_slots) {
        entry_remove(table, table->entries[table->n_slots - 1]);
    }
    svr_table_collect(table);
}
