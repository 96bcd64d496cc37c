/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/decode/legs.h"

#include "dpif-svr/table.h"
#include "entropy.h"
#include "utilities/decode/block.h"
#include "utilities/decode/key-log.h"
#include "utilities/decode/signer.h"
#include "uuid.h"

void
svr_legs_init(struct svr_legs *legs)
{
    hmap_init(&legs->sessions);
    hmap_init(&legs->legs);
    ovs_list_init(&legs->by_age);
    get_entropy_or_die(legs->hash_secret, sizeof legs->hash_secret);
}

/* A session goes with its last leg. */
void
svr_legs_remove(struct svr_legs *legs, struct svr_leg *leg)
{
    struct svr_seen_session *session = leg->session;

    hmap_remove(&legs->legs, &leg->node);
    ovs_list_remove(&leg->session_node);
    ovs_list_remove(&leg->age_node);
    for (enum svr_sender i = SVR_FROM_CLIENT; i <= SVR_FROM_SERVER; i++) {
        svr_signer_assign(&leg->signers[i], NULL);
        svr_signer_assign(&leg->former_signers[i], NULL);
    }
    free(leg);
    if (ovs_list_is_empty(&session->legs)) {
        hmap_remove(&legs->sessions, &session->node);
        svr_learned_keys_clear(&session->keys[SVR_FROM_CLIENT]);
        svr_learned_keys_clear(&session->keys[SVR_FROM_SERVER]);
        free(session);
    }
}

void
svr_legs_destroy(struct svr_legs *legs)
{
    struct svr_leg *leg;

    HMAP_FOR_EACH_SAFE (leg, node, &legs->legs) {
        svr_legs_remove(legs, leg);
    }
    hmap_destroy(&legs->legs);
    hmap_destroy(&legs->sessions);
}

void
svr_legs_touch(struct svr_legs *legs, struct svr_leg *leg, int64_t seconds)
{
    leg->last_seen = seconds;
    ovs_list_remove(&leg->age_node);
    ovs_list_push_back(&legs->by_age, &leg->age_node);
}

size_t
svr_legs_trim(struct svr_legs *legs)
{
    size_t n = 0;

    for (; hmap_count(&legs->legs) > SVR_LEGS_MAX; n++) {
        svr_legs_remove(legs, CONTAINER_OF(ovs_list_front(&legs->by_age),
                                           struct svr_leg, age_node));
    }
    return n;
}

/* A TCP session has control messages in UDP, so ports alone name a leg. */
static struct svr_tuple
leg_tuple(const struct svr_tuple *wire, enum svr_sender sender)
{
    const struct svr_tuple tuple = {.src = wire->src,
                                    .dst = wire->dst,
                                    .src_port = wire->src_port,
                                    .dst_port = wire->dst_port};

    return sender == SVR_FROM_CLIENT ? tuple : svr_tuple_reverse(&tuple);
}

struct svr_way
svr_legs_find(const struct svr_legs *legs, const struct svr_tuple *wire)
{
    for (enum svr_sender i = SVR_FROM_CLIENT; i <= SVR_FROM_SERVER; i++) {
        const struct svr_tuple tuple = leg_tuple(wire, i);
        const uint32_t hash = svr_tuple_hash(&tuple, legs->hash_secret);
        struct svr_leg *leg;

        HMAP_FOR_EACH_WITH_HASH (leg, node, hash, &legs->legs) {
            if (svr_tuple_equals(&leg->wire, &tuple)) {
                return (struct svr_way){leg, i};
            }
        }
    }
    return (struct svr_way){.leg = NULL};
}

static uint32_t
hash_uuid(const struct svr_legs *legs, const struct uuid *uuid)
{
    struct svr_tuple tuple = {.proto = 0};

    memcpy(&tuple.src, uuid, sizeof *uuid);
    return svr_tuple_hash(&tuple, legs->hash_secret);
}

static struct svr_seen_session *
find_session(const struct svr_legs *legs, const struct uuid *uuid)
{
    struct svr_seen_session *session;

    HMAP_FOR_EACH_WITH_HASH (session, node, hash_uuid(legs, uuid),
                             &legs->sessions) {
        if (uuid_equals(&session->uuid, uuid)) {
            return session;
        }
    }
    return NULL;
}

static struct svr_seen_session *
add_session(struct svr_legs *legs, const struct svr_attrs *attrs)
{
    struct svr_seen_session *session = xzalloc(sizeof *session);

    session->uuid = attrs->uuid;
    ovs_list_init(&session->legs);
    hmap_insert(&legs->sessions, &session->node,
                hash_uuid(legs, &session->uuid));

    /* A Forward Context takes its place, being from before any NAT. */
    if (svr_attrs_has(attrs, SVR_ATTR_REVERSE)) {
        session->context = attrs->reverse;
    }
    return session;
}

/* Takes the ports from any other session that had them. */
static struct svr_way
claim(struct svr_legs *legs, struct svr_seen_session *session,
      const struct svr_tuple *wire, enum svr_sender sender)
{
    const struct svr_way old = svr_legs_find(legs, wire);

    if (old.leg && old.leg->session == session && old.sender == sender) {
        return old;
    }

    struct svr_leg *leg = xzalloc(sizeof *leg);

    leg->wire = leg_tuple(wire, sender);
    leg->session = session;
    ovs_list_push_front(&session->legs, &leg->session_node);
    ovs_list_push_back(&legs->by_age, &leg->age_node);
    hmap_insert(&legs->legs, &leg->node,
                svr_tuple_hash(&leg->wire, legs->hash_secret));
    if (old.leg) {
        svr_legs_remove(legs, old.leg);
    }
    return (struct svr_way){leg, sender};
}

static void
set_signer(struct svr_way way, struct svr_signer *signer)
{
    struct svr_leg *leg = way.leg;

    if (leg->signers[way.sender] != signer) {
        svr_signer_assign(&leg->former_signers[way.sender],
                          leg->signers[way.sender]);
        svr_signer_assign(&leg->signers[way.sender], signer);
    }
}

static struct svr_way
find_by_routers(const struct svr_seen_session *session,
                const struct svr_tuple *wire)
{
    struct svr_leg *leg;

    LIST_FOR_EACH (leg, session_node, &session->legs) {
        for (enum svr_sender i = SVR_FROM_CLIENT; i <= SVR_FROM_SERVER; i++) {
            const struct svr_tuple tuple = leg_tuple(wire, i);

            if (ipv6_addr_equals(&leg->wire.src, &tuple.src)
                && ipv6_addr_equals(&leg->wire.dst, &tuple.dst)) {
                return (struct svr_way){leg, i};
            }
        }
    }
    return (struct svr_way){.leg = NULL};
}

/* For a known session on other ports, without a context.  That is a new NAT
 * mapping, unless it is an ICMP error, which may borrow any ports. */
static struct svr_way
follow(struct svr_legs *legs, struct svr_seen_session *session,
       const struct svr_tuple *wire, bool may_claim)
{
    const struct svr_way old = find_by_routers(session, wire);

    if (!old.leg || !may_claim) {
        return old;
    }

    const struct svr_way way = claim(legs, session, wire, old.sender);

    for (enum svr_sender i = SVR_FROM_CLIENT; i <= SVR_FROM_SERVER; i++) {
        svr_signer_assign(&way.leg->signers[i], old.leg->signers[i]);
    }
    way.leg->signs_all = old.leg->signs_all;
    return way;
}

static struct svr_way
place(struct svr_legs *legs, const struct svr_tuple *wire,
      const struct svr_attrs *attrs, struct svr_signer *signer)
{
    const bool is_reverse = svr_attrs_has(attrs, SVR_ATTR_REVERSE);
    const bool is_forward = svr_attrs_has(attrs, SVR_ATTR_FORWARD);
    const bool has_uuid = svr_attrs_has(attrs, SVR_ATTR_UUID);
    struct svr_way way = svr_legs_find(legs, wire);
    struct svr_seen_session *session = has_uuid
                                           ? find_session(legs, &attrs->uuid)
                                       : way.leg ? way.leg->session
                                                 : NULL;

    if (!session && has_uuid && (is_forward || is_reverse)) {
        session = add_session(legs, attrs);
    }
    if (!session) {
        return (struct svr_way){.leg = NULL};
    }
    if (!is_forward && !is_reverse) {
        return way.leg && way.leg->session == session
                   ? way
                   : follow(
                       legs, session, wire,
                       !way.leg
                           && !svr_attrs_has(attrs, SVR_ATTR_ICMP_SOURCE));
    }

    /* An egress that restores a session sends both contexts. */
    way = claim(legs, session, wire,
                is_reverse ? SVR_FROM_SERVER : SVR_FROM_CLIENT);
    set_signer(way, signer);
    if (is_forward) {
        session->context = attrs->forward;
    }
    return way;
}

/* In draft-00, the receiver's metadata key serves. */
static void
take_pre_shared_key(struct svr_learned_keys *keys, const struct svr_block *b)
{
    if (keys->is_encrypted && b->key
        && b->attrs.present & (SVR_ATTR_BIT(FORWARD) | SVR_ATTR_BIT(REVERSE))
        && !svr_attrs_skipped(&b->attrs, SVR_ATTR_PAYLOAD_KEY)) {
        struct svr_payload_key key = {.len = 0};

        memcpy(key.octets, b->key->octets, SVR_KEY_LEN);
        svr_learned_keys_add(keys, &key, NULL);
        svr_wipe(&key, sizeof key);
    }
}

static void
take_keys(struct svr_way way, enum svr_dialect dialect,
          const struct svr_block *b)
{
    const enum svr_payload_keying keying = svr_dialects[dialect].keying;
    const struct svr_attrs *attrs = &b->attrs;
    const bool is_named = svr_attrs_has(attrs, SVR_ATTR_GENERATIONS);
    struct svr_learned_keys *own = &way.leg->session->keys[way.sender];
    struct svr_learned_keys *other = &way.leg->session->keys[!way.sender];

    own->is_encrypted |= svr_attrs_has(attrs, SVR_ATTR_ENCRYPTED);
    if (keying == SVR_KEYING_PRE_SHARED) {
        take_pre_shared_key(own, b);
    } else if (svr_attrs_has(attrs, SVR_ATTR_PAYLOAD_KEY)) {
        svr_learned_keys_add(own, &attrs->payload_key,
                             is_named ? &attrs->generations.sent : NULL);
        if (keying == SVR_KEYING_INGRESS && !other->is_encrypted) {
            svr_learned_keys_add(other, &attrs->payload_key, NULL);
        }
    }

    /* The capture may lack the metadata that this acknowledges. */
    other->is_encrypted |=
        (is_named && attrs->generations.received)
        || (own->is_encrypted && keying != SVR_KEYING_EACH_SENDER);
}

struct svr_way
svr_legs_learn(struct svr_legs *legs, enum svr_dialect dialect,
               const struct svr_tuple *wire, const struct svr_block *b,
               struct svr_signer *signer)
{
    const struct svr_way way = place(legs, wire, &b->attrs, signer);

    if (way.leg) {
        take_keys(way, dialect, b);
    }
    return way;
}

void
svr_legs_add_native(struct svr_legs *legs, struct svr_seen_session *session,
                    const struct svr_native *native, struct svr_signer *signer)
{
    const struct svr_tuple wire = {.src = signer->src,
                                   .dst = native->group,
                                   .src_port = native->src_port,
                                   .dst_port = native->dst_port};
    const struct svr_way way = claim(legs, session, &wire, SVR_FROM_CLIENT);

    set_signer(way, signer);
    way.leg->signs_all = true;
}
