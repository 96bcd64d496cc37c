/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/sessions/session.h"

#include "dpif-svr/arena.h"
#include "dpif-svr/client.h"
#include "dpif-svr/table.h"
#include "dpif-svr/tag.h"
#include "entropy.h"
#include "proto/metadata.h"
#include "svrd/peers/key.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/policy/nat.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"
#include "svrd/sessions/dialect.h"
#include "svrd/sessions/handshake.h"
#include "svrd/sessions/rekey.h"
#include "svrd/sessions/takeover.h"
#include "svrd/sessions/transit.h"
#include "uuid.h"

/* An egress outwaits its ingress.  If the egress forgot first, the ingress
 * could go on sending to it without metadata. */
#define EGRESS_GRACE_SECONDS 3

/* By the bits that an hmap uses last. */
static size_t
shard_of(uint32_t hash)
{
    return hash / (UINT32_MAX / SVR_N_SHARDS + 1);
}

/* Sparse, since each node on the way of a search is a cache miss. */
static void
shards_insert(struct hmap shards[], struct hmap_node *node, uint32_t hash)
{
    struct hmap *shard = &shards[shard_of(hash)];

    if (hmap_count(shard) > shard->mask) {
        hmap_reserve(shard, 3 * hmap_count(shard));
    }
    hmap_insert_fast(shard, node, hash);
}

static void
shards_remove(struct hmap shards[], struct hmap_node *node)
{
    hmap_remove(&shards[shard_of(node->hash)], node);
}

static const char *
name_ref(struct svr_sessions *sessions, const char *name)
{
    struct shash_node *node = shash_find(&sessions->names, name);

    if (!node) {
        node = shash_add(&sessions->names, name, xzalloc(sizeof(size_t)));
    }
    ++*(size_t *) node->data;
    return node->name;
}

static void
name_unref(struct svr_sessions *sessions, const char *name)
{
    struct shash_node *node = shash_find(&sessions->names, name);

    if (!--*(size_t *) node->data) {
        free(node->data);
        shash_delete(&sessions->names, node);
    }
}

void
svr_sessions_init(struct svr_sessions *sessions)
{
    memset(sessions, 0, sizeof *sessions);
    for (size_t i = 0; i < SVR_N_SHARDS; i++) {
        hmap_init(&sessions->by_tuple[i]);
        hmap_init(&sessions->aliases[i]);
        hmap_init(&sessions->by_uuid[i]);
    }
    hmap_init(&sessions->translated);
    shash_init(&sessions->names);
    get_entropy_or_die(sessions->hash_secret, sizeof sessions->hash_secret);
}

void
svr_sessions_destroy(struct svr_router *router)
{
    struct svr_sessions *sessions = &router->sessions;

    for (size_t i = 0; i < sessions->n_slots; i++) {
        if (sessions->slots[i]) {
            svr_session_destroy(router, sessions->slots[i]);
        }
    }
    for (size_t i = 0; i < SVR_N_SHARDS; i++) {
        hmap_destroy(&sessions->by_tuple[i]);
        hmap_destroy(&sessions->aliases[i]);
        hmap_destroy(&sessions->by_uuid[i]);
    }
    hmap_destroy(&sessions->translated);
    shash_destroy(&sessions->names);
    free(sessions->slots);
    free(sessions->free_slots);
}

size_t
svr_sessions_count(const struct svr_sessions *sessions)
{
    return sessions->n;
}

struct svr_session *
svr_session_by_id(const struct svr_router *router, uint64_t id)
{
    const struct svr_sessions *sessions = &router->sessions;
    size_t slot = id & SVR_SLOT_MASK;
    struct svr_session *session =
        slot < sessions->n_slots ? sessions->slots[slot] : NULL;

    return session && session->id == id ? session : NULL;
}

/* Peers choose UUIDs, so uuid_hash() would let them choose buckets. */
uint32_t
svr_sessions_hash_uuid(const struct svr_sessions *sessions,
                       const struct uuid *uuid)
{
    uint64_t w[2];

    memcpy(w, uuid, sizeof w);
    return svr_hash_mix(w[0] ^ sessions->hash_secret[0],
                        w[1] ^ sessions->hash_secret[1]);
}

struct svr_session *
svr_session_by_uuid(const struct svr_router *router, const struct uuid *uuid)
{
    const struct svr_sessions *sessions = &router->sessions;
    const uint32_t hash = svr_sessions_hash_uuid(sessions, uuid);
    struct svr_session *session;

    HMAP_FOR_EACH_WITH_HASH (session, uuid_node, hash,
                             &sessions->by_uuid[shard_of(hash)]) {
        if (uuid_equals(&session->uuid, uuid)) {
            return session;
        }
    }
    return NULL;
}

static uint32_t
hash_tuple(const struct svr_router *router, const struct svr_tuple *tuple)
{
    struct svr_tuple key = *tuple;

    key.proto = 0;
    return svr_tuple_hash(&key, router->sessions.hash_secret);
}

struct svr_side *
svr_side_by_tuple(const struct svr_router *router,
                  const struct svr_tuple *tuple)
{
    uint32_t hash = hash_tuple(router, tuple);
    struct svr_alias *alias;
    struct svr_side *side;

    HMAP_FOR_EACH_WITH_HASH (side, node, hash,
                             &router->sessions.by_tuple[shard_of(hash)]) {
        if (tuple->zone == SVR_ZONE_WAN
                ? svr_same_ports(&side->tuple, tuple)
                : svr_tuple_equals(&side->tuple, tuple)) {
            return side;
        }
    }
    HMAP_FOR_EACH_WITH_HASH (alias, node, hash,
                             &router->sessions.aliases[shard_of(hash)]) {
        if (svr_same_ports(&alias->tuple, tuple)) {
            return alias->side;
        }
    }
    return NULL;
}

static size_t
add_slot(struct svr_sessions *sessions)
{
    if (sessions->n_slots == sessions->allocated_slots) {
        sessions->slots =
            x2nrealloc(sessions->slots, &sessions->allocated_slots,
                       sizeof(struct svr_session *));
        sessions->free_slots =
            xrealloc(sessions->free_slots,
                     sessions->allocated_slots * sizeof *sessions->free_slots);
    }
    ovs_assert(sessions->n_slots <= SVR_SLOT_MASK);
    sessions->slots[sessions->n_slots] = NULL;
    return sessions->n_slots++;
}

static uint64_t
new_id(struct svr_sessions *sessions)
{
    size_t slot = sessions->n_free_slots
                      ? sessions->free_slots[--sessions->n_free_slots]
                      : add_slot(sessions);

    return ++sessions->serial << SVR_SLOT_BITS | slot;
}

/* Sessions that are taken over keep their slots.  After the last of them,
 * svr_sessions_find_free_slots() must be called. */
static uint64_t
keep_id(struct svr_sessions *sessions, uint64_t id)
{
    while (sessions->n_slots <= (id & SVR_SLOT_MASK)) {
        add_slot(sessions);
    }
    sessions->serial = MAX(sessions->serial, id >> SVR_SLOT_BITS);
    return id;
}

void
svr_sessions_find_free_slots(struct svr_sessions *sessions)
{
    sessions->n_free_slots = 0;
    for (size_t slot = sessions->n_slots; slot--;) {
        if (!sessions->slots[slot]) {
            sessions->free_slots[sessions->n_free_slots++] = slot;
        }
    }
}

struct svr_session *
svr_session_create(struct svr_router *router,
                   const struct svr_session_params *params)
{
    struct svr_sessions *sessions = &router->sessions;
    struct svr_session *session = svr_arena_alloc(sizeof *session);

    session->id =
        params->id ? keep_id(sessions, params->id) : new_id(sessions);
    sessions->slots[session->id & SVR_SLOT_MASK] = session;
    session->uuid = params->uuid;
    session->context = params->context;
    session->context.zone = 0;
    session->sides[SVR_SERVER].end = SVR_SERVER;
    session->created = router->now.msec;
    session->tenant = name_ref(sessions, params->tenant);
    session->service = name_ref(sessions, params->service);
    session->policy = name_ref(sessions, params->policy);
    session->source_router = name_ref(sessions, params->source_router);
    session->protection = params->protection;
    session->transit = params->in_transit ? svr_transit_create() : NULL;
    session->mapping = params->mapping;
    session->is_half_open = params->is_half_open;
    svr_accounts_open(session, &params->payers);
    hmap_node_nullify(&session->nat_node);
    session->config_epoch = router->config_epoch;
    shards_insert(sessions->by_uuid, &session->uuid_node,
                  svr_sessions_hash_uuid(sessions, &session->uuid));
    sessions->n++;
    router->counts.n[SVR_COUNT_sessions_opened] += !params->id;
    return session;
}

/* Gives 'side' the hop that the configuration now calls for, if there is one.
 * Returns true if that is a change. */
bool
svr_side_update_hop(struct svr_router *router, struct svr_side *side)
{
    struct svr_hop *old = side->hop;

    if (svr_tuple_is_ethernet(&side->tuple)) {
        side->hop = svr_circuit_hop(router, side);
    } else if (!side->pathway && side->origin == SVR_ORIGIN_SVRD) {
        side->hop = svr_hop_get_direct(
            router->hops, 0, svr_tag(SVR_TAG_SVRD, 0, 0), UINT16_MAX);
    } else if (!side->pathway) {
        side->hop = svr_hop_get(
            router->hops,
            svr_topology_interface(router->topology, side->tuple.zone),
            &side->tuple.src, NULL, 0, router->now.msec);
    } else if (side->pathway->hop) {
        side->hop = svr_hop_ref(side->pathway->hop);
    } else {
        return false;
    }

    bool changed = side->hop != old;
    svr_hop_unref(router->hops, old);
    return changed;
}

static void
side_attach(struct svr_router *router, struct svr_side *side,
            const struct svr_tuple *tuple)
{
    side->tuple = *tuple;
    shards_insert(router->sessions.by_tuple, &side->node,
                  hash_tuple(router, tuple));
    if (side->pathway) {
        side->binding = side->pathway->binding;
        side->pathway->n_sides++;
        ovs_list_push_back(&side->pathway->sides, &side->pathway_node);
    }
    svr_side_update_hop(router, side);
}

static void
side_detach(struct svr_router *router, struct svr_side *side)
{
    shards_remove(router->sessions.by_tuple, &side->node);
    if (side->pathway) {
        side->pathway->n_sides--;
        ovs_list_remove(&side->pathway_node);
    }
}

/* The zone of 'tuple' is a gateway of the current topology. */
void
svr_side_set_lan(struct svr_router *router, struct svr_side *side,
                 const struct svr_tuple *tuple, uint16_t origin)
{
    side->origin = origin;
    side_attach(router, side, tuple);
}

static enum svr_scope
scope_toward(const struct svr_side *side, const struct svr_peer *peer)
{
    const enum svr_scope wanted = svr_side_session(side)->protection.scope;

    return wanted ? wanted : peer->config.suite.scope;
}

/* 'pathway' has a hop, and its peer has keys. */
void
svr_side_set_peer(struct svr_router *router, struct svr_side *side,
                  const struct svr_tuple *tuple, struct svr_pathway *pathway,
                  struct svr_port_pair ports)
{
    struct svr_session *session = svr_side_session(side);

    side->rx_key = svr_key_ref(svr_keyring_newest(&pathway->peer->keys.rx));
    side->tx_key = svr_key_ref(svr_keys_for_sending(router, pathway->peer));
    if (session->protection.cipher) {
        side->payload = svr_rekey_create(router->now.msec, session->transit);
    }
    side->scope = scope_toward(side, pathway->peer);
    side->insists = session->transit && side->end == SVR_SERVER;
    side->pathway = svr_pathway_ref(pathway);
    side->ports = ports;
    side->sending = true;
    svr_dialect_begin_keys(side);
    side_attach(router, side, tuple);
}

void
svr_side_rebind(struct svr_router *router, struct svr_side *side,
                const struct svr_tuple *tuple)
{
    side_detach(router, side);
    side_attach(router, side, tuple);
}

static void
leave_pathway(struct svr_router *router, struct svr_pathway *pathway,
              struct svr_port_pair ports, struct svr_lease *lease)
{
    if (lease) {
        svr_lease_orphan(router, lease, ports);
    } else if (ports.src) {
        svr_port_pool_release(pathway->ports, ports, router->now.msec);
    }
    svr_pathway_unref(router, pathway);
}

void
svr_side_drop_alias(struct svr_router *router, struct svr_side *side)
{
    struct svr_alias *alias = side->alias;

    if (alias) {
        shards_remove(router->sessions.aliases, &alias->node);
        leave_pathway(router, alias->pathway, alias->ports, alias->lease);
        svr_key_unref(router, alias->rx_key);
        svr_key_unref(router, alias->tx_key);
        free(alias);
        side->alias = NULL;
    }
}

bool
svr_side_alias_is_foreign(const struct svr_side *side)
{
    return side->alias && side->alias->pathway->peer != side->pathway->peer;
}

/* Replaces any alias with one that has the side's keys, or with another peer,
 * that peer's newest. */
void
svr_side_set_alias(struct svr_router *router, struct svr_side *side,
                   const struct svr_tuple *tuple, struct svr_pathway *pathway,
                   struct svr_port_pair ports)
{
    struct svr_alias *alias = xmalloc(sizeof *alias);
    const struct svr_peer *peer = pathway->peer;
    const bool is_same = peer == side->pathway->peer;

    *alias = (struct svr_alias){
        .side = side,
        .tuple = *tuple,
        .pathway = svr_pathway_ref(pathway),
        .ports = ports,
        .rx_key = svr_key_ref(is_same ? side->rx_key
                                      : svr_keyring_newest(&peer->keys.rx)),
        .tx_key = svr_key_ref(is_same ? side->tx_key
                                      : svr_keys_for_sending(router, peer)),
        .scope = is_same ? side->scope : scope_toward(side, peer),
    };
    svr_side_drop_alias(router, side);
    side->alias = alias;
    shards_insert(router->sessions.aliases, &alias->node,
                  hash_tuple(router, tuple));
}

/* Returns false if the alias has 'tuple' already. */
bool
svr_side_rebind_alias(struct svr_router *router, struct svr_side *side,
                      const struct svr_tuple *tuple)
{
    struct svr_alias *alias = side->alias;

    if (svr_tuple_equals(&alias->tuple, tuple)) {
        return false;
    }
    alias->tuple = *tuple;
    shards_remove(router->sessions.aliases, &alias->node);
    shards_insert(router->sessions.aliases, &alias->node,
                  hash_tuple(router, tuple));
    return true;
}

void
svr_side_swap_alias(struct svr_router *router, struct svr_side *side)
{
    struct svr_alias *alias = side->alias;
    const struct svr_alias was = *alias;

    side_detach(router, side);
    svr_side_rebind_alias(router, side, &side->tuple);
    alias->pathway = side->pathway;
    alias->ports = side->ports;
    alias->rx_key = side->rx_key;
    alias->tx_key = side->tx_key;
    alias->lease = side->lease;
    alias->scope = side->scope;

    side->pathway = was.pathway;
    side->ports = was.ports;
    side->rx_key = was.rx_key;
    side->tx_key = was.tx_key;
    side->lease = was.lease;
    side->scope = was.scope;
    side_attach(router, side, &was.tuple);
    svr_lease_end(router, alias->lease);
}

void
svr_session_destroy(struct svr_router *router, struct svr_session *session)
{
    struct svr_sessions *sessions = &router->sessions;

    svr_hold_discard(router, session, SVR_DROP_no_session);
    if (session->promotion) {
        svr_promotion_destroy(router->promoter, session->promotion);
    }
    if (session->installed) {
        svr_client_send(router->datapath, SVR_MSG_SESSION_DEL, &session->id,
                        sizeof session->id);
    }
    for (size_t i = 0; i < 2; i++) {
        struct svr_side *side = &session->sides[i];

        svr_errand_destroy(router, side);
        svr_side_drop_alias(router, side);
        side_detach(router, side);
        leave_pathway(router, side->pathway, side->ports, side->lease);
        svr_hop_unref(router->hops, side->hop);
        svr_key_unref(router, side->rx_key);
        svr_key_unref(router, side->tx_key);
        svr_arena_free(side->payload);
    }
    svr_nat_remove(router, session);
    svr_accounts_close(session);
    name_unref(sessions, session->tenant);
    name_unref(sessions, session->service);
    name_unref(sessions, session->policy);
    name_unref(sessions, session->source_router);
    svr_transit_destroy(session->transit);
    shards_remove(sessions->by_uuid, &session->uuid_node);
    sessions->slots[session->id & SVR_SLOT_MASK] = NULL;
    sessions->free_slots[sessions->n_free_slots++] =
        session->id & SVR_SLOT_MASK;
    sessions->n--;
    svr_arena_free(session);
}

struct svr_timeouts
svr_session_timeouts(const struct svr_router *router,
                     const struct svr_session *session)
{
    const struct svr_router_timeouts *t = &router->timeouts;
    uint8_t proto = session->context.proto;
    uint32_t idle = proto == IPPROTO_TCP       ? t->tcp
                    : svr_proto_is_icmp(proto) ? t->icmp
                                               : t->udp;
    uint32_t grace =
        session->sides[SVR_CLIENT].pathway ? EGRESS_GRACE_SECONDS : 0;

    return (struct svr_timeouts){idle + grace, t->tcp_opening + grace,
                                 t->tcp_closed + grace};
}

static bool
binds_signatures(const struct svr_pathway *pathway)
{
    return pathway->peer
           && svr_peer_has(pathway->peer, SVR_EXT_BOUND_SIGNATURES);
}

static void
describe_side(struct svr_router *router, const struct svr_side *side,
              struct svr_msg_side *msg, uint8_t metadata[SVR_METADATA_MAX])
{
    const struct svr_side *other = svr_side_opposite(side);

    msg->tuple = side->tuple;
    msg->next_hop_id = side->hop->installed.id;
    msg->origin = side->origin;
    if (!side->pathway) {
        msg->inspected = other->payload && other->payload->is_undecided;
        return;
    }
    msg->cookies = svr_lease_cookies(side->lease);
    if (side->sending && !side->lease && !svr_transit_is_mute(side)) {
        msg->metadata_len = svr_handshake_encode(router, side, metadata);
    }
    msg->needs_answer = side->insists;
    msg->rx_key_id = svr_key_datapath_id(side->rx_key);
    msg->tx_key_id = svr_key_datapath_id(side->tx_key);
    msg->sign_all = side->scope == SVR_SCOPE_ALL;
    msg->cipher = svr_side_session(side)->protection.cipher;
    msg->dialect = side->tx_key->suite.dialect;
    msg->bound = binds_signatures(side->pathway);
    if (side->payload) {
        svr_rekey_for_datapath(side, &msg->payload);
    }
}

static void
describe_alias(const struct svr_alias *alias, struct svr_msg_alias *msg)
{
    msg->tuple = alias->tuple;
    msg->rx_key_id = svr_key_datapath_id(alias->rx_key);
    msg->sign_all = alias->scope == SVR_SCOPE_ALL;
    msg->bound = binds_signatures(alias->pathway);
    msg->cookies = svr_lease_cookies(alias->lease);
}

/* Sends 'session', which is up to date with the configuration, to the
 * datapath. */
void
svr_session_install(struct svr_router *router, struct svr_session *session)
{
    uint8_t tail[2 * SVR_METADATA_MAX + SVR_MEMO_MAX];
    struct svr_msg_session msg;
    size_t len = 0;

    memset(&msg, 0, sizeof msg);
    msg.id = session->id;
    msg.timeouts = svr_session_timeouts(router, session);
    msg.uuid = session->uuid;
    msg.echo_id = session->context.src_port;
    msg.proto = session->context.proto;
    msg.is_ipv4 = svr_addr_is_ipv4(&session->context.src);
    msg.was_open = session->installed;
    msg.tracked = session->tracked;
    for (size_t i = 0; i < 2; i++) {
        const struct svr_side *side = &session->sides[i];

        describe_side(router, side, &msg.sides[i], &tail[len]);
        len += msg.sides[i].metadata_len;
        msg.was_open &= !side->sending;
        if (side->alias) {
            describe_alias(side->alias, &msg.aliases[i]);
        }
    }
    msg.was_open |= session->was_open;
    len += svr_takeover_write_memo(session, &tail[len]);
    svr_client_send_with(router->datapath, SVR_MSG_SESSION_PUT, &msg,
                         sizeof msg, tail, len);
    svr_wipe(tail, len);
    svr_wipe(&msg, sizeof msg);
    session->installed = true;
    session->datapath_epoch = router->datapath_epoch;
    if (session->promotion) {
        svr_promotion_touch(router->promoter, session->promotion);
    }
}

/* Tells the datapath of a change to 'session', if it has it yet. */
void
svr_session_update(struct svr_router *router, struct svr_session *session)
{
    if (session->installed) {
        svr_session_install(router, session);
    }
}
