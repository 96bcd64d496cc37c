/* SPDX-License-Identifier: Apache-2.0 */

/* The datapath's state: sessions, and the keys, next hops and pathways that
 * they share.
 *
 * One thread, the writer, changes a table.  Any number look things up at the
 * same time, under RCU, and may write only to the atomic members. */

#ifndef SVR_DPIF_TABLE_H
#define SVR_DPIF_TABLE_H 1

#include "cmap.h"
#include "dpif-svr/messages.h"
#include "dpif-svr/tag.h"
#include "openvswitch/hmap.h"
#include "proto/crypto.h"
#include "proto/group.h"

/* Something that svrd names by ID.  It outlives the ID while it is in use. */
struct svr_shared {
    struct hmap_node node;
    uint32_t id;
    uint32_t n_refs;
    size_t size;
};

struct svr_signing_key {
    struct svr_shared shared;
    uint32_t security_id;
    struct svr_hmac_key hmac;
};

enum svr_link_state {
    SVR_LINK_DOWN,
    SVR_LINK_SVRD,
    SVR_LINK_UP,
    SVR_LINK_STRANDING, /* Up, but svrd wants to know who still uses it. */
};

struct svr_link {
    struct eth_addr mac;
    uint16_t state; /* enum svr_link_state. */
};
BUILD_ASSERT_DECL(sizeof(struct svr_link) == sizeof(uint64_t));

struct svr_next_hop {
    struct svr_shared shared;
    atomic_uint64_t link; /* A struct svr_link, which changes as a whole. */
    atomic_uint16_t mtu;
    atomic_uint16_t clamp_mtu;
    struct eth_addr src_mac;

    /* For the writer only. */
    struct svr_watch watch;
    int64_t busy_reported;
};

struct svr_pathway_keys {
    struct svr_shared shared;
    struct cmap_node node;
    struct svr_msg_pathway spec;
    struct svr_signing_key *keys[SVR_PATHWAY_KEYS_MAX];
};

/* Beside the TCP flags of an activity: svrd needs no more news of them. */
#define SVR_FLAGS_REPORTED 0x80

/* What a session has seen from one side, on a cache line of its own. */
struct svr_activity {
    OVS_ALIGNED_VAR(CACHE_LINE_SIZE) atomic_uint64_t packets;
    atomic_uint64_t bytes;
    atomic_int64_t used;
    atomic_uint32_t way_in;   /* The last packet's origin, above its TTL. */
    atomic_uint8_t tcp_flags; /* ACK and FIN if ever seen; RST if last. */

    /* For the writer.  See load.c. */
    uint64_t rule_packets;
    uint64_t rule_bytes;
    uint32_t n_metered;
};

enum svr_handshake {
    SVR_HANDSHAKE_DONE,
    SVR_HANDSHAKE_UNSENT,
    SVR_HANDSHAKE_SENT,
};

/* All that happens to the packets that arrive from one side of a session.  A
 * packet that needs only a rewrite uses the first two cache lines. */
struct svr_flow {
    OVS_ALIGNED_VAR(CACHE_LINE_SIZE) struct cmap_node node;
    struct svr_tuple in;
    struct svr_activity *activity;
    uint16_t origin;
    atomic_uint8_t handshake; /* enum svr_handshake, for its metadata. */
    atomic_bool awaits_ack;   /* For the reverse flow's metadata. */
    atomic_bool stranded;     /* And reported. */
    uint8_t ip_header_len;    /* Of 'out'. */
    bool rebuilds : 1; /* Even a plain packet needs more than a rewrite. */
    bool converts : 1; /* Its family or protocol, or else it is a fan's. */
    bool is_inlet : 1; /* It has a fan instead of a way out.  See fan.h. */
    bool verify_all : 1;
    bool sign_all : 1;
    bool lacks_key : 1; /* Payloads are encrypted, but 'decrypt' is NULL. */
    bool verify_bound : 1;
    bool sign_bound : 1;
    bool from_udp : 1; /* TCP arrives, or leaves, as UDP. */
    bool to_udp : 1;
    bool takes_raw : 1; /* The cookie in what arrives is data. */
    bool is_inspected : 1;
    bool to_ipv4_host : 1;
    uint8_t cookies : 2; /* enum svr_cookie_mode, of the side it goes to. */

    struct svr_tuple out;
    struct svr_next_hop *next_hop;
    uint16_t ip_delta; /* From 'in' to 'out', for the checksums. */
    uint16_t l4_delta;
    uint16_t overhead; /* The most that a packet without metadata grows. */
    uint16_t metadata_len;
    uint32_t metadata_ofs; /* From the flow itself. */
    ovs_be16 echo_id;      /* These two as an echo crosses a pathway. */
    uint8_t echo_proto;
    int8_t to_partner; /* In flows: to the reverse, or a fan's first. */

    struct svr_signing_key *verify;
    struct svr_signing_key *sign;
    struct svr_cipher_key *decrypt;
    struct svr_cipher_key *decrypt_former;
    struct svr_cipher_key *encrypt;
    struct uuid uuid;
    struct svr_entry *entry;
};
BUILD_ASSERT_DECL(sizeof(struct svr_flow) == 3 * (size_t) CACHE_LINE_SIZE);

/* What the sweep remembers of the packets toward one side. */
struct svr_sightings {
    int64_t last;
    int64_t last_unanswered;
    int64_t silence_reported;
    int64_t idle_reported;
    uint32_t n_sent;
    uint32_t n_received;
    uint32_t n_silent_sweeps;
};

/* What an offload lease must know of packets that begin with the cookie. */
struct svr_cookie_log {
    atomic_int64_t last;
    atomic_int64_t last_fragments; /* 0 if there have been none. */
    atomic_uint32_t sent;          /* See svr_msg_fence. */
    atomic_uint32_t received;
    atomic_bool leased;
};

/* A session.  A change replaces its flows, and leaves the rest in place. */
struct svr_entry {
    uint64_t id;
    struct svr_timeouts timeouts;
    bool is_tcp;
    bool tracked;
    struct svr_cookie_log cookies;

    /* For the writer.  One block has each side's flow, then any aliases', and
     * their payload keys, their metadata and the memo. */
    struct svr_flow *flows;
    uint8_t n_flows;
    bool load_is_reported;
    uint16_t memo_ofs;
    uint16_t memo_len;
    int64_t metered_since;
    struct svr_sightings sightings[2];

    struct svr_activity activity[2];
};

struct svr_table {
    struct cmap flows;
    struct cmap pathways;
    uint64_t hash_secret[6];
    struct eth_addr port_mac; /* See tag.h. */

    /* For the writer only. */
    struct svr_crypto *crypto;
    struct svr_entry **entries; /* By the slots of their IDs, or NULL. */
    size_t n_slots;
    size_t allocated_slots;
    size_t n_entries;
    size_t sweep_slot;
    struct svr_retired *retired;
    struct hmap keys;
    struct hmap next_hops;
    struct hmap pathway_ids;
    uint32_t busy_pps;
    struct hmap fans;
    struct svr_msg *next_copies[SVR_COPIES_MAX];
    size_t n_next_copies;
};

/* For the writer.  Those that return bool refuse what makes no sense. */
struct svr_table *svr_table_create(const struct svr_crypto_class *,
                                   struct eth_addr port_mac);
void svr_table_destroy(struct svr_table *);
void svr_table_flush(struct svr_table *);
void svr_table_keep_only_sessions(struct svr_table *);
bool svr_table_put_key(struct svr_table *, const struct svr_msg_key *);
void svr_table_del_key(struct svr_table *, uint32_t id);
void svr_table_put_next_hop(struct svr_table *,
                            const struct svr_msg_next_hop *);
void svr_table_del_next_hop(struct svr_table *, uint32_t id);
bool svr_table_put_pathway(struct svr_table *, const struct svr_msg_pathway *);
void svr_table_del_pathway(struct svr_table *, uint32_t id);

struct svr_signing_key *svr_table_key(const struct svr_table *, uint32_t id);
struct svr_next_hop *svr_table_next_hop(const struct svr_table *, uint32_t id);

/* For flows.  They take a key or a next hop, or NULL. */
void *svr_shared_ref(void *);
void svr_shared_unref(void *);

/* For any thread. */
struct svr_flow *svr_table_flow(const struct svr_table *,
                                const struct svr_tuple *);
enum svr_counter svr_table_pathway_key(const struct svr_table *,
                                       const struct svr_tuple *,
                                       const uint32_t *security_id,
                                       struct svr_signing_key **);
struct svr_flow *svr_table_controlled_flow(const struct svr_table *,
                                           const struct svr_tuple *);

static inline enum svr_tcp_state
svr_entry_tcp_state(struct svr_entry *entry)
{
    uint8_t a;
    uint8_t b;

    atomic_read_relaxed(&entry->activity[0].tcp_flags, &a);
    atomic_read_relaxed(&entry->activity[1].tcp_flags, &b);
    if ((a | b) & TCP_RST || a & b & TCP_FIN) {
        return SVR_TCP_CLOSED;
    }
    return !entry->is_tcp || a & b & TCP_ACK ? SVR_TCP_OPEN : SVR_TCP_OPENING;
}

static inline int64_t
svr_entry_last_packet(struct svr_entry *entry, size_t side)
{
    int64_t used;

    atomic_read_relaxed(&entry->activity[side].used, &used);
    return used;
}

/* Those from 'side' that went through the engine. */
static inline uint64_t
svr_entry_packets(struct svr_entry *entry, size_t side)
{
    uint64_t packets;

    atomic_read_relaxed(&entry->activity[side].packets, &packets);
    return packets;
}

static inline struct svr_flow *
svr_flow_reverse(struct svr_flow *flow)
{
    return flow + flow->to_partner;
}

static inline const uint8_t *
svr_flow_metadata(const struct svr_flow *flow)
{
    return (const uint8_t *) flow + flow->metadata_ofs;
}

static inline bool
svr_flow_is_handshaking(struct svr_flow *flow)
{
    uint8_t handshake;

    atomic_read_relaxed(&flow->handshake, &handshake);
    return handshake != SVR_HANDSHAKE_DONE;
}

static inline struct svr_link
svr_next_hop_link(struct svr_next_hop *next_hop)
{
    struct svr_link link;
    uint64_t word;

    atomic_read_relaxed(&next_hop->link, &word);
    memcpy(&link, &word, sizeof link);
    return link;
}

/* A group's MAC is its own, whatever the next hop. */
static inline struct svr_link
svr_next_hop_link_to(struct svr_next_hop *next_hop, const struct in6_addr *dst)
{
    return svr_addr_is_group(dst)
               ? (struct svr_link){svr_group_mac(dst), SVR_LINK_UP}
               : svr_next_hop_link(next_hop);
}

static inline uint16_t
svr_next_hop_mtu(struct svr_next_hop *next_hop)
{
    uint16_t mtu;

    atomic_read_relaxed(&next_hop->mtu, &mtu);
    return mtu;
}

static inline uint64_t
svr_hash_mix(uint64_t a, uint64_t b)
{
    unsigned __int128 product = (unsigned __int128) a * b;

    return (uint64_t) product ^ (uint64_t) (product >> 64);
}

/* Keyed, because senders choose tuples and could aim them at one bucket. */
static inline uint32_t
svr_tuple_hash(const struct svr_tuple *tuple, const uint64_t secret[6])
{
    uint64_t w[5];

    memcpy(w, tuple, sizeof w);
    return svr_hash_mix(
        svr_hash_mix(w[0] ^ secret[0], w[1] ^ secret[1]) ^ w[4] ^ secret[4],
        svr_hash_mix(w[2] ^ secret[2], w[3] ^ secret[3]) ^ secret[5]);
}

/* LAN ports and peers have limits of their own, so that one's flood takes
 * nothing from the others, unless they share a number. */
#define SVR_N_SOURCES 64

static inline size_t
svr_table_source(const struct svr_table *table, const struct svr_tuple *tuple,
                 uint16_t origin)
{
    const struct svr_tuple peer = {.src = tuple->src};

    return (tuple->zone == SVR_ZONE_WAN
                ? svr_tuple_hash(&peer, table->hash_secret)
                : origin)
           % SVR_N_SOURCES;
}

#endif /* dpif-svr/table.h */
