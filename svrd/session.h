/* SPDX-License-Identifier: Apache-2.0 */

/* svrd's sessions, and their copies in the datapath. */

#ifndef SVR_SESSION_H
#define SVR_SESSION_H 1

#include "dpif-svr/messages.h"
#include "openvswitch/hmap.h"
#include "openvswitch/shash.h"
#include "openvswitch/uuid.h"

struct svr_router;

enum svr_end {
    SVR_CLIENT,
    SVR_SERVER,
};

struct svr_payload_keys {
    uint8_t rx[SVR_KEY_LEN];
    uint8_t tx[SVR_KEY_LEN];
    bool has_rx;
};

/* What lies toward one end of a session: a LAN, or a peer. */
struct svr_side {
    struct hmap_node node;
    struct svr_tuple tuple; /* Of packets from this side. */
    struct svr_hop *hop;
    enum svr_end end;
    uint16_t origin; /* LAN only. */

    /* Peer only.  See handshake.c. */
    bool sending;
    bool confirmed;
    bool owes_answer;
    uint8_t n_repeats;
    struct svr_pathway *pathway; /* NULL for a LAN. */
    struct svr_key *rx_key;
    struct svr_key *tx_key;
    struct svr_payload_keys *payload; /* NULL without a cipher. */
};

struct svr_session {
    uint64_t id;
    struct uuid uuid;
    struct hmap_node uuid_node;
    struct svr_tuple context; /* As the client sent it, with no zone. */
    struct svr_side sides[2]; /* By enum svr_end. */
    int64_t created;

    const char *tenant;
    const char *service;
    const char *policy;
    struct svr_protection protection;

    bool installed; /* False while next hops are being resolved. */
    uint32_t config_epoch;
    uint32_t datapath_epoch;
    struct svr_hold *hold;
};

struct svr_sessions {
    struct hmap by_tuple; /* Of struct svr_side. */
    struct hmap by_uuid;
    uint64_t hash_secret[6];
    struct shash names; /* One copy of each, with a count of its users. */

    /* A session keeps its slot, so a walk can pause and resume. */
    struct svr_session **slots;
    size_t n_slots;
    size_t allocated_slots;
    uint32_t *free_slots;
    size_t n_free_slots;
    uint64_t serial;
};

/* A packet that the datapath handed over. */
struct svr_upcall {
    const struct svr_msg_upcall *info;
    const uint8_t *frame;
    size_t frame_len;
};

/* What a new session needs besides its sides. */
struct svr_session_params {
    uint64_t id; /* 0 unless the session is being taken over. */
    struct uuid uuid;
    struct svr_tuple context;
    const char *tenant;
    const char *service;
    const char *policy;
    struct svr_protection protection;
};

void svr_sessions_init(struct svr_sessions *);
void svr_sessions_destroy(struct svr_router *);
void svr_sessions_find_free_slots(struct svr_sessions *);
size_t svr_sessions_count(const struct svr_sessions *);

struct svr_session *svr_session_by_id(const struct svr_router *, uint64_t id);
struct svr_session *svr_session_by_uuid(const struct svr_router *,
                                        const struct uuid *);
struct svr_side *svr_side_by_tuple(const struct svr_router *,
                                   const struct svr_tuple *);

/* The caller must go on to set both sides. */
struct svr_session *svr_session_create(struct svr_router *,
                                       const struct svr_session_params *);
void svr_side_set_lan(struct svr_router *, struct svr_side *,
                      const struct svr_tuple *, uint16_t origin);
void svr_side_set_peer(struct svr_router *, struct svr_side *,
                       const struct svr_tuple *, struct svr_pathway *);
bool svr_side_update_hop(struct svr_router *, struct svr_side *);
void svr_session_destroy(struct svr_router *, struct svr_session *);

void svr_session_install(struct svr_router *, struct svr_session *);
void svr_session_update(struct svr_router *, struct svr_session *);

static inline struct svr_session *
svr_side_session(const struct svr_side *side)
{
    return CONTAINER_OF(side - side->end, struct svr_session, sides);
}

static inline struct svr_side *
svr_side_opposite(const struct svr_side *side)
{
    return &svr_side_session(side)->sides[!side->end];
}

#endif /* svrd/session.h */
