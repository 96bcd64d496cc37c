/* SPDX-License-Identifier: Apache-2.0 */

/* The sessions in a capture.  Each has a "leg" for every pair of ports that it
 * has been seen on: one for each hop, move, NAT mapping or multicast copy. */

#ifndef SVR_DECODE_LEGS_H
#define SVR_DECODE_LEGS_H 1

#include "openvswitch/hmap.h"
#include "openvswitch/list.h"
#include "utilities/decode/payload-keys.h"

struct svr_block;
struct svr_signer;

#define SVR_LEGS_MAX 262144

/* Arrays of two are indexed by the sender. */
enum svr_sender {
    SVR_FROM_CLIENT,
    SVR_FROM_SERVER,
};

struct svr_seen_session {
    struct hmap_node node;
    struct uuid uuid;
    struct ovs_list legs;
    struct svr_tuple context; /* From client to server. */
    struct svr_learned_keys keys[2];
};

struct svr_leg {
    struct hmap_node node;
    struct svr_tuple wire; /* From client to server, without a protocol. */
    struct svr_seen_session *session;
    struct ovs_list session_node;
    struct ovs_list age_node;
    int64_t last_seen; /* In seconds. */

    struct svr_signer *signers[2]; /* NULL until that end's metadata. */
    struct svr_signer *former_signers[2];

    /* Whether packets without the cookie have been signed, or have not. */
    bool signs_all;
    bool spares_data;
};

/* One direction of a leg.  'leg' is NULL if there is none. */
struct svr_way {
    struct svr_leg *leg;
    enum svr_sender sender;
};

struct svr_legs {
    struct hmap sessions;
    struct hmap legs;
    struct ovs_list by_age;  /* The longest idle first. */
    uint64_t hash_secret[6]; /* Senders choose both tuples and UUIDs. */
};

void svr_legs_init(struct svr_legs *);
void svr_legs_destroy(struct svr_legs *);
void svr_legs_remove(struct svr_legs *, struct svr_leg *);
void svr_legs_touch(struct svr_legs *, struct svr_leg *, int64_t seconds);

/* Forgets the longest idle beyond SVR_LEGS_MAX, and returns how many. */
size_t svr_legs_trim(struct svr_legs *);

struct svr_way svr_legs_find(const struct svr_legs *,
                             const struct svr_tuple *wire);

/* Takes note of metadata from 'signer', and returns the way that it went. */
struct svr_way svr_legs_learn(struct svr_legs *, enum svr_dialect,
                              const struct svr_tuple *wire,
                              const struct svr_block *, struct svr_signer *);
void svr_legs_add_native(struct svr_legs *, struct svr_seen_session *,
                         const struct svr_native *, struct svr_signer *);

#endif /* utilities/decode/legs.h */
