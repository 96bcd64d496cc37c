/* SPDX-License-Identifier: Apache-2.0 */

/* svrd's sessions, and their copies in the datapath. */

#ifndef SVR_SESSION_H
#define SVR_SESSION_H 1

#include "dpif-svr/messages.h"
#include "openvswitch/hmap.h"
#include "openvswitch/list.h"
#include "openvswitch/shash.h"
#include "proto/tlv.h"
#include "svrd/peers/port-pool.h"
#include "svrd/policy/accounts.h"

struct svr_router;

enum svr_end {
    SVR_CLIENT,
    SVR_SERVER,
};

/* See rekey.c. */
struct svr_side_keys {
    struct svr_payload_keys keys;
    uint8_t next_tx[SVR_KEY_LEN];
    bool has_next_tx;
    bool is_undecided;  /* These three are for adaptive.c. */
    uint8_t recognised; /* enum svr_recognised. */
    uint32_t syn_seq;   /* Of a TCP client. */
    uint32_t n_rekeys;
    int64_t tx_since;
};

/* Other ports on which a side's packets may come, around a move.  Its members
 * are as those of the side. */
struct svr_alias {
    struct hmap_node node;
    struct svr_side *side;
    struct svr_tuple tuple;
    struct svr_pathway *pathway;
    struct svr_port_pair ports;
    struct svr_key *rx_key;
    struct svr_key *tx_key;
    struct svr_lease *lease;
    uint8_t scope;
    bool awaits_pinhole;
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
    bool insists;
    bool owes_answer;
    uint8_t n_repeats;
    uint8_t n_restores; /* Unanswered.  See recovery.c. */
    bool awaits_pinhole;
    uint8_t scope;               /* enum svr_scope. */
    uint8_t binding;             /* The pathway's, when last seen to. */
    struct svr_port_pair ports;  /* From the pathway's pool, or zeros. */
    uint32_t pinned_until;       /* Seconds.  See move.c. */
    struct svr_pathway *pathway; /* NULL for a LAN. */
    struct ovs_list pathway_node;
    struct svr_key *rx_key;
    struct svr_key *tx_key;
    struct svr_side_keys *payload; /* NULL without a cipher. */
    struct svr_alias *alias;
    struct svr_errand *errand;
    struct svr_lease *lease; /* On its ports, or NULL. */
};

/* How a session came by its addresses, which its tuples do not tell. */
struct svr_mapping {
    struct svr_source_nat source_nat; /* Its address is 0 if there is none. */

    /* Each is an svr_name_id(), or SVR_NO_NAME. */
    uint32_t domain; /* By which its service covers its destination. */
    uint32_t host;   /* That its server was resolved from. */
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
    const char *source_router;        /* Empty if it is this one. */
    struct svr_protection protection; /* As its policy has it. */
    struct svr_transit *transit;      /* NULL unless both sides are peers. */
    struct svr_mapping mapping;
    struct hmap_node nat_node; /* Null unless it is in 'translated'. */

    struct svr_payers payers;

    struct svr_ticket ticket; /* From the peer toward the client. */
    bool has_ticket;
    bool was_open;      /* Before this router knew of it. */
    bool was_announced; /* It came with its remaining time, so is not new. */
    bool began_with_syn;
    bool is_half_open; /* TCP, and its handshake has not been seen to end. */
    uint16_t n_moves;

    bool installed; /* False while next hops are being resolved. */
    uint32_t config_epoch;
    uint32_t datapath_epoch;
    struct svr_hold *hold;

    /* See tier.c. */
    struct svr_promotion *promotion;
    bool tracked;
    uint8_t hindrance;    /* enum svr_hindrance. */
    uint32_t hindered_at; /* Seconds. */

    /* For a lease to tell that no metadata is still on its way. */
    uint32_t n_controls_sent;
    uint32_t n_metadata_received;
    uint64_t metadata_seen; /* See svr_lease_note_metadata(). */
    int64_t last_control;
    int64_t next_lease; /* After one that came to nothing. */
};

/* One map of a million would stall svrd whenever it grew. */
#define SVR_N_SHARDS 256

struct svr_sessions {
    size_t n;
    struct hmap by_tuple[SVR_N_SHARDS]; /* Of struct svr_side. */
    struct hmap aliases[SVR_N_SHARDS];
    struct hmap by_uuid[SVR_N_SHARDS];
    struct hmap translated; /* See nat.c. */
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
    const char *source_router;
    struct svr_protection protection;
    struct svr_mapping mapping;
    struct svr_payers payers;
    bool in_transit;
    bool is_half_open;
};

void svr_sessions_init(struct svr_sessions *);
void svr_sessions_destroy(struct svr_router *);
void svr_sessions_find_free_slots(struct svr_sessions *);
size_t svr_sessions_count(const struct svr_sessions *);

struct svr_session *svr_session_by_id(const struct svr_router *, uint64_t id);
uint32_t svr_sessions_hash_uuid(const struct svr_sessions *,
                                const struct uuid *);
struct svr_session *svr_session_by_uuid(const struct svr_router *,
                                        const struct uuid *);
/* Also finds a side by its alias. */
struct svr_side *svr_side_by_tuple(const struct svr_router *,
                                   const struct svr_tuple *);

/* The caller must go on to set both sides, and call svr_nat_add(). */
struct svr_session *svr_session_create(struct svr_router *,
                                       const struct svr_session_params *);
void svr_side_set_lan(struct svr_router *, struct svr_side *,
                      const struct svr_tuple *, uint16_t origin);
void svr_side_set_peer(struct svr_router *, struct svr_side *,
                       const struct svr_tuple *, struct svr_pathway *,
                       struct svr_port_pair ports);
bool svr_side_update_hop(struct svr_router *, struct svr_side *);
void svr_session_destroy(struct svr_router *, struct svr_session *);

/* Each new tuple must be free.  The datapath is not told. */
void svr_side_rebind(struct svr_router *, struct svr_side *,
                     const struct svr_tuple *);
void svr_side_set_alias(struct svr_router *, struct svr_side *,
                        const struct svr_tuple *, struct svr_pathway *,
                        struct svr_port_pair ports);
bool svr_side_rebind_alias(struct svr_router *, struct svr_side *,
                           const struct svr_tuple *);
void svr_side_swap_alias(struct svr_router *, struct svr_side *);
void svr_side_drop_alias(struct svr_router *, struct svr_side *);
bool svr_side_alias_is_foreign(const struct svr_side *); /* Another peer's. */

struct svr_timeouts svr_session_timeouts(const struct svr_router *,
                                         const struct svr_session *);
void svr_session_install(struct svr_router *, struct svr_session *);
void svr_session_update(struct svr_router *, struct svr_session *);

static inline bool
svr_upcall_is_syn(const struct svr_upcall *upcall)
{
    return (upcall->info->tcp_flags & (TCP_SYN | TCP_ACK)) == TCP_SYN;
}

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

/* Whether this router began the hop, of a side that is a peer. */
static inline bool
svr_side_is_ingress(const struct svr_side *side)
{
    return side->end == SVR_SERVER;
}

/* Returns NULL for a session between two LANs, and the client's side for one
 * between two peers. */
static inline struct svr_side *
svr_session_peer_side(const struct svr_session *session)
{
    const struct svr_side *side =
        &session->sides[session->sides[SVR_CLIENT].pathway ? SVR_CLIENT
                                                           : SVR_SERVER];

    return side->pathway ? CONST_CAST(struct svr_side *, side) : NULL;
}

/* On a pathway the ports alone name a session, whose control messages are UDP
 * even if it is TCP. */
static inline bool
svr_same_ports(const struct svr_tuple *a, const struct svr_tuple *b)
{
    struct svr_tuple like_b = *a;

    like_b.proto = b->proto;
    return svr_tuple_equals(&like_b, b);
}

/* Whether 'tuple' differs from the side's only as a NAT could make it. */
static inline bool
svr_side_has_port(const struct svr_side *side,
                  const struct svr_pathway *pathway,
                  const struct svr_tuple *tuple)
{
    return side->pathway == pathway && side->tuple.dst_port == tuple->dst_port;
}

#endif /* svrd/sessions/session.h */
