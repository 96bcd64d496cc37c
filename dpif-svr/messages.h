/* SPDX-License-Identifier: Apache-2.0 */

/* What svrd and the datapath say to each other.  Both run on one host, so the
 * messages are plain structures; any change to them or to the counters needs a
 * new SVR_CHANNEL_VERSION.
 *
 * svrd names what it puts with IDs of its choice, never 0. */

#ifndef SVR_DPIF_MESSAGES_H
#define SVR_DPIF_MESSAGES_H 1

#include "dpif-svr/counters.h"
#include "openvswitch/uuid.h"
#include "proto/suite.h"
#include "proto/tuple.h"

#define SVR_CHANNEL_VERSION 7

#define SVR_TCP_HEADER_MAX 60 /* With all its options. */

enum svr_msg_type {
    /* The first message from each end, the same in all versions. */
    SVR_MSG_HELLO, /* uint32_t version. */

    /* From svrd. */
    SVR_MSG_FLUSH,         /* Forgets everything. */
    SVR_MSG_TAKE_OVER,     /* Lists notes and sessions; keeps only sessions. */
    SVR_MSG_KEY_PUT,       /* svr_msg_key. */
    SVR_MSG_KEY_DEL,       /* uint32_t ID. */
    SVR_MSG_NEXT_HOP_PUT,  /* svr_msg_next_hop. */
    SVR_MSG_NEXT_HOP_DEL,  /* uint32_t ID. */
    SVR_MSG_PATHWAY_PUT,   /* svr_msg_pathway. */
    SVR_MSG_PATHWAY_DEL,   /* uint32_t ID. */
    SVR_MSG_NOTE_PUT,      /* uint32_t ID, then anything, for the next svrd. */
    SVR_MSG_NOTE_DEL,      /* uint32_t ID. */
    SVR_MSG_SESSION_PUT,   /* svr_msg_session, metadata, memo. */
    SVR_MSG_SESSION_DEL,   /* uint64_t ID. */
    SVR_MSG_RESUME,        /* svr_msg_resume, the frame. */
    SVR_MSG_CONTROL,       /* svr_msg_control, metadata, payload. */
    SVR_MSG_STATS_REQUEST, /* uint64_t cookie, uint64_t session IDs. */
    SVR_MSG_SET_BUSY, /* uint32_t packets a second, or 0.  See the load. */
    SVR_MSG_CREDIT,   /* svr_msg_credit. */
    SVR_MSG_FENCE,    /* svr_msg_fence. */
    SVR_MSG_FAN_COPY, /* svr_msg_copy, metadata.  For the next fan. */
    SVR_MSG_FAN_PUT,  /* svr_msg_fan. */
    SVR_MSG_FAN_DEL,  /* uint64_t ID. */
    SVR_MSG_FRAME,    /* A frame, to be sent as it is. */

    /* From the datapath. */
    SVR_MSG_UPCALL,         /* svr_msg_upcall, the frame. */
    SVR_MSG_HANDSHAKE_DONE, /* svr_msg_report, without a kind. */
    SVR_MSG_EXPIRED,        /* uint64_t session ID. */
    SVR_MSG_REPORT,         /* svr_msg_report. */
    SVR_MSG_NOTE,           /* What followed the ID.  Oldest first. */
    SVR_MSG_LEGACY,         /* svr_msg_legacy, the memo. */
    SVR_MSG_LEGACY_END,     /* Upcalls wait from SVR_MSG_TAKE_OVER to here. */
    SVR_MSG_STATS_REPLY,    /* svr_msg_stats, svr_session_stats for each. */
    SVR_MSG_LOAD,           /* svr_msg_load. */
    SVR_MSG_FENCE_REPLY,    /* svr_msg_fence. */
    SVR_MSG_FAN_STATS,      /* svr_fan_stats, of each fan once a second. */
    SVR_MSG_ALARM,          /* svr_msg_alarm. */

    SVR_MSG_DETOUR, /* See detour.h.  Never on the channel. */
    SVR_MSG_CARD,   /* Either way, on the channel of offload/cards.h. */

    SVR_N_MSG_TYPES
};

/* Messages start at multiples of 8 octets. */
struct svr_msg {
    uint32_t type;
    uint32_t len; /* Of the body, which follows. */
};

static inline size_t
svr_msg_space(size_t len)
{
    return sizeof(struct svr_msg) + ROUND_UP(len, 8);
}

static inline const void *
svr_msg_body(const struct svr_msg *msg)
{
    return msg + 1;
}

struct svr_msg_key {
    uint32_t id;
    uint32_t security_id;
    uint8_t hmac; /* enum svr_hmac. */
    uint8_t time_based;
    uint8_t key[SVR_KEY_LEN];
};

struct svr_msg_next_hop {
    uint32_t id;
    struct eth_addr src_mac; /* Fixed, since it names the interface. */
    struct eth_addr dst_mac; /* Zero while the next hop is unusable. */
    uint16_t mtu;
    uint16_t clamp_mtu; /* A lower one for TCP to fit, or 0. */

    /* What to report about the sessions that use it. */
    struct svr_watch {
        uint16_t idle_seconds; /* 0 for no SVR_REPORT_IDLE. */
        uint8_t busy;
        uint8_t stranded;
    } watch;
};

#define SVR_PATHWAY_KEYS_MAX 4

/* Lets metadata in between two Waypoints, if one of these keys signed it.
 * Peers behind one NAT can have the same Waypoints. */
struct svr_msg_pathway {
    uint32_t id;
    struct in6_addr local;
    struct in6_addr remote;
    uint32_t n_keys; /* 0 if nothing is signed. */
    uint32_t key_ids[SVR_PATHWAY_KEYS_MAX];
};

/* A session's keys for one side.  The generations count its rekeys. */
struct svr_payload_keys {
    uint8_t rx[SVR_KEY_LEN];
    uint8_t former_rx[SVR_KEY_LEN]; /* Of the generation before. */
    uint8_t tx[SVR_KEY_LEN];
    uint32_t rx_generation;
    uint32_t tx_generation;
    uint8_t has_rx;
    uint8_t has_former_rx;
    uint8_t
        rx_is_clear; /* Otherwise, payloads are dropped without 'has_rx'. */
    uint8_t tx_is_clear;
    uint8_t rx_is_named; /* Its generation is in the IV or nonce. */
    uint8_t tx_is_named;
};

/* What becomes of payloads that begin with the cookie, on a peer's ports.  All
 * but the first are for an offload lease, and the middle two lead to the last
 * and back. */
enum svr_cookie_mode {
    SVR_COOKIES_ESCAPED, /* Behind a false-positive header, both ways. */
    SVR_COOKIES_HELD,    /* Arrive escaped; go to svrd instead of leaving. */
    SVR_COOKIES_TAKEN,   /* Arrive as data; go to svrd instead of leaving. */
    SVR_COOKIES_RAW,     /* Are data like any other, both ways. */
};

static inline bool
svr_cookies_wait(enum svr_cookie_mode mode)
{
    return mode == SVR_COOKIES_HELD || mode == SVR_COOKIES_TAKEN;
}

/* A packet that arrives from one side of a session leaves by the other, with
 * the reverse of that side's tuple. */
struct svr_msg_side {
    struct svr_tuple tuple; /* Of packets from this side. */
    uint32_t next_hop_id;
    uint16_t origin; /* LAN only: the one port to accept, or SVR_ORIGIN_ANY. */
    uint8_t inspected; /* LAN only: its payloads go to svrd. */

    /* Peer only, which is a side in SVR_ZONE_WAN. */
    uint16_t metadata_len; /* To send until the peer acknowledges it. */
    uint8_t needs_answer;  /* Packets without metadata acknowledge nothing. */
    uint32_t rx_key_id;    /* Both 0 if nothing is signed. */
    uint32_t tx_key_id;
    uint8_t sign_all;
    uint8_t cipher; /* enum svr_cipher.  Room is left for it, even if clear. */
    uint8_t bound;  /* Signatures cover the session's UUID. */
    uint8_t cookies; /* enum svr_cookie_mode. */
    uint8_t dialect; /* enum svr_dialect, for the padding. */
    struct svr_payload_keys payload;
};

/* In seconds without a packet. */
struct svr_timeouts {
    uint32_t idle;
    uint32_t opening; /* TCP, until each end has acknowledged the other. */
    uint32_t closed;  /* TCP, after a reset or both FINs. */
};

#define SVR_MEMO_MAX 6144

/* A session's ID is a serial number above a slot, which no other then has. */
#define SVR_SLOT_BITS 24
#define SVR_SLOT_MASK ((UINT64_C(1) << SVR_SLOT_BITS) - 1)

/* Adds a session, or changes one and keeps its statistics and TCP state.  Each
 * side's metadata follows, and then a memo that only svrd understands. */
struct svr_msg_session {
    uint64_t id;
    struct uuid uuid;
    struct svr_timeouts timeouts;
    ovs_be16 echo_id; /* These three as the client sent them. */
    uint8_t proto;
    uint8_t is_ipv4;
    uint8_t was_open; /* Before this datapath had it. */
    uint8_t tracked;  /* It reports its load, and does not expire. */
    struct svr_msg_side sides[2];

    /* A second way in from each side, around a move. */
    struct svr_msg_alias {
        struct svr_tuple tuple; /* Its protocol is 0 if there is none. */
        uint32_t rx_key_id;
        uint8_t sign_all;
        uint8_t bound;
        uint8_t cookies;
    } aliases[2];
};

/* Multicast.  A fan's ID has this bit, which no session's has. */
#define SVR_FAN_BIT (UINT64_C(1) << 63)

#define SVR_INLETS_MAX 4
#define SVR_COPIES_MAX 512

/* Those for LANs come first.  Any metadata goes in every packet. */
struct svr_msg_copy {
    struct svr_tuple tuple; /* As it leaves. */
    uint32_t next_hop_id;
    uint32_t key_id; /* 0 for a LAN. */
    uint8_t bound;
};

/* Adds a stream, or changes one and keeps its statistics.  Its packets come
 * from one LAN and are encrypted, or from one peer and are decrypted. */
struct svr_msg_fan {
    uint64_t id;
    struct uuid uuid;
    struct svr_payload_keys payload;
    uint8_t cipher; /* enum svr_cipher. */
    uint8_t n_inlets;
    struct svr_msg_inlet {
        struct svr_tuple tuple;
        uint32_t key_id; /* 0 for a LAN. */
        uint16_t origin;
        uint8_t bound;
    } inlets[SVR_INLETS_MAX];
};

struct svr_fan_stats {
    uint64_t id;
    uint64_t packets; /* That came in, even for no receiver. */
    uint64_t bytes;   /* Of their payloads. */
    int64_t idle_msec;
};

/* A session that an earlier svrd left behind. */
struct svr_msg_legacy {
    uint64_t id;
    struct svr_legacy_side {
        struct svr_tuple tuple;
        uint16_t origin;
        uint8_t handshaking; /* Packets to this side still get metadata. */
    } sides[2];
};

#define SVR_SILENCE_MSEC 5000
#define SVR_TCP_SILENT_SWEEPS 2
#define SVR_BUSY_PACKETS 100

/* All but the last are about a side of a session that is a peer. */
enum svr_report_kind {
    /* Packets keep going there, and none come back: for SVR_SILENCE_MSEC, for
     * a second during the handshake, or for TCP in SVR_TCP_SILENT_SWEEPS
     * different seconds.  'count' is the number of such seconds. */
    SVR_REPORT_SILENCE,

    /* These three as the next hop's 'watch' asks. */
    SVR_REPORT_IDLE,     /* Nothing has gone there for 'idle_seconds'. */
    SVR_REPORT_BUSY,     /* One session in a second, of those that are busy. */
    SVR_REPORT_STRANDED, /* A packet went there.  Once after each change. */

    SVR_REPORT_TALLY, /* 'count' packets had gone before a control message. */
    SVR_REPORT_HELLO, /* One came from there.  See circuit.h. */

    SVR_REPORT_ESTABLISHED, /* TCP: each end has acknowledged the other. */
};

struct svr_msg_report {
    uint64_t id;
    uint32_t count;
    uint8_t side;
    uint8_t kind; /* enum svr_report_kind. */
};

enum svr_upcall_reason {
    SVR_UPCALL_MISS,       /* From a LAN, in no session. */
    SVR_UPCALL_REOPEN,     /* From a LAN, a SYN in a closed session. */
    SVR_UPCALL_MOVED,      /* From a LAN, but not the session's origin. */
    SVR_UPCALL_PAYLOAD,    /* From a LAN that is inspected. */
    SVR_UPCALL_OVERSIZE,   /* From a LAN, and only fits without metadata. */
    SVR_UPCALL_METADATA,   /* From a peer, verified, with metadata. */
    SVR_UPCALL_COOKIE,     /* From a LAN, and has to wait for a lease. */
    SVR_UPCALL_FRAGMENTS,  /* From a LAN, and needs its lease to end. */
    SVR_UPCALL_MEMBERSHIP, /* IGMP or MLD, unparsed: only a zone and origin. */
    SVR_UPCALL_ANSWER,     /* For a ping of svrd's, and in clear by now. */
    SVR_UPCALL_ICMP_ERROR, /* From a LAN. */

    /* Dropped already, and any protection undone.  The frame is cut short,
     * unless it is in transit, and so may still be encrypted. */
    SVR_UPCALL_TTL_EXPIRED,
    SVR_UPCALL_TOO_BIG,
};

/* Of a packet that came in fragments. */
struct svr_whole {
    uint8_t present; /* Otherwise it is all zeros. */
    uint8_t dont_fragment;
    uint16_t id;
    uint16_t
        largest; /* Fragment that its host sent, or 0 if that sent none. */
};

/* The frame's checksums are right. */
struct svr_msg_upcall {
    struct svr_tuple tuple;
    uint64_t session_id; /* 0 if none matched. */
    uint32_t n_received; /* From this side of the session, before it. */
    uint16_t origin;
    uint16_t payload_ofs;
    uint16_t payload_len; /* Without the signature. */
    uint16_t signature_len;
    uint8_t tcp_flags;
    uint8_t reason; /* enum svr_upcall_reason. */
    struct svr_whole whole;

    /* For one that was dropped. */
    uint16_t l4_len;
    uint16_t max_l4_len;
    uint8_t ttl;
};

/* A sample of the drops that concern security. */
struct svr_msg_alarm {
    struct svr_tuple tuple;
    uint32_t counter; /* enum svr_counter. */
};

/* Sends an upcall's frame on through its session, minus what svrd consumed. */
struct svr_msg_resume {
    uint64_t session_id;
    uint16_t metadata_len;
    uint16_t signature_len;
    struct svr_whole whole;
};

/* The rest of a TCP header, after the ports. */
struct svr_segment {
    ovs_be32 seq;
    ovs_be32 ack;
    ovs_be16 window;
    uint8_t flags;
};

/* Sends metadata to a peer, or an ICMP message to a LAN. */
struct svr_msg_control {
    struct svr_tuple tuple;
    uint32_t next_hop_id;
    uint32_t key_id; /* 0 if nothing is signed. */
    uint16_t payload_len;
    struct svr_segment segment; /* Without flags, metadata goes in UDP. */

    /* The side of a session whose key encrypts any payload. */
    uint64_t session_id; /* 0 for none. */
    uint8_t side;
    uint8_t tally; /* To get SVR_REPORT_TALLY for it. */
};

#define SVR_STATS_MAX 1024 /* Sessions in one request. */

/* A reply also shows that all earlier messages have taken effect. */
struct svr_msg_stats {
    uint64_t cookie;
    struct svr_counts counts;
};

enum svr_tcp_state {
    SVR_TCP_OPENING,
    SVR_TCP_OPEN, /* Also any session that is not TCP. */
    SVR_TCP_CLOSED,
};

struct svr_session_stats {
    uint64_t id;
    uint64_t packets[2];   /* From each side. */
    uint64_t bytes[2];     /* Of IP packets, as a LAN sees them. */
    uint64_t rule_packets; /* Of those, the ones that rules carried. */
    uint64_t rule_bytes;
    uint32_t idle_msec;
    uint8_t tcp_state;   /* enum svr_tcp_state. */
    uint8_t handshaking; /* Packets still get metadata. */
};

/* How a side's last packet reached the engine. */
struct svr_way_in {
    uint16_t origin;
    uint16_t ttl; /* 0 if none has. */
};

/* Sent at most once a second: for a tracked session, and for one that needs
 * only a rewrite and is as busy as SVR_MSG_SET_BUSY says. */
struct svr_msg_load {
    uint64_t id;
    struct svr_side_load {
        uint32_t pps; /* Through the engine. */
        uint32_t idle_msec;
        struct svr_way_in way_in;
    } sides[2];
    uint32_t cookie_age_msec; /* See svr_msg_fence. */
    uint8_t has_fragments;    /* Across its pathway, within a minute. */
    uint8_t tcp_state;        /* enum svr_tcp_state. */
};

/* Packets from one side that a rule has carried.  Even none shows activity. */
struct svr_msg_credit {
    uint64_t id;
    uint64_t packets;
    uint64_t bytes;
    uint8_t side;
};

/* Comes back once all earlier messages have taken effect, with the rest filled
 * in if the session exists.  The sums are those of docs/extensions.rst. */
struct svr_msg_fence {
    uint64_t serial;
    uint64_t id;
    uint32_t cookies_sent;     /* Metadata and false positives. */
    uint32_t cookies_received; /* False positives only. */
    uint32_t cookie_age_msec;  /* Since one was sent, or passed as data. */
};

#endif /* dpif-svr/messages.h */
