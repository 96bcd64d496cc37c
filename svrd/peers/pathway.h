/* SPDX-License-Identifier: Apache-2.0 */

/* Pathways: their configuration, ports and state.  See also waypoints.h. */

#ifndef SVR_PATHWAY_H
#define SVR_PATHWAY_H 1

#include "heap.h"
#include "svrd/peers/bfd-session.h"
#include "svrd/peers/exchange.h"
#include "svrd/peers/markers.h"
#include "svrd/peers/mtu.h"
#include "svrd/peers/probe.h"
#include "svrd/peers/quality.h"
#include "svrd/peers/tcp-probe.h"
#include "svrd/schema/schema.h"
#include "svrd/sessions/hop.h"

struct svr_peer;

#define SVR_REQUESTS_MAX 10 /* In one BFD packet, which must fit any MTU. */

/* See SessionRequest in bfd.proto. */
struct svr_session_request {
    struct uuid uuid;
    struct svr_port_pair ports; /* Zeros for a move. */
    bool as_udp;
    bool repeated;
    bool missed_limit;
};

/* Which of the last 64 sequence numbers have come, of one BFD session's. */
struct svr_replay_window {
    uint32_t discriminator;
    uint64_t newest;
    uint64_t seen;
};

struct svr_pathway {
    struct svr_peer *peer; /* NULL once deleted, while sessions remain. */
    char *name;
    struct svr_pathway_config config;
    struct svr_port_pool *ports;

    /* Each address is zero while it is unknown. */
    struct in6_addr local;
    struct in6_addr home;   /* The configured remote Waypoint, resolved. */
    struct in6_addr remote; /* Where the peer really is. */
    uint16_t ofport;        /* Of the internal port with 'local', or 0. */
    int ifindex;
    struct svr_hop *hop; /* NULL without 'ofport' or 'remote'. */

    bool local_nat;
    bool remote_nat;
    struct svr_tuple heard; /* The peer's last BFD packet. */
    int64_t heard_at;
    struct svr_tuple heard_as; /* Our last, as the peer got it. */
    struct in6_addr former_local;

    /* Changes when sessions' tuples, or the state behind them, may have. */
    uint8_t binding;

    struct svr_bfd_session bfd;
    int socket_error;
    uint64_t sequence;
    struct svr_replay_window window;
    int64_t next_measure;
    int64_t last_prompt;
    struct svr_credit credit;
    struct svr_owed_response {
        uint32_t id;
        int64_t arrived; /* 0 if none is owed. */
    } owed;
    struct svr_session_request requests[SVR_REQUESTS_MAX];
    size_t n_requests;

    struct svr_quality quality;
    struct svr_markers markers;
    struct svr_mtu_search mtu_search;
    int64_t mtu_suspect_until; /* Without BFD to search. */
    int64_t next_mtu_recheck;
    struct svr_probe probe;
    struct svr_tcp_probe tcp;
    bool peer_is_blocked; /* By its own probes. */
    bool failed;          /* While another stayed up. */
    int64_t held_until;
    int64_t drains_until; /* 0 unless it is no longer configured. */

    /* Its sessions, and how far they have been checked for a better place. */
    struct ovs_list sides;
    size_t n_sides;
    struct svr_review {
        struct ovs_list node;
        size_t n_left;
        uint32_t signature;
        int64_t since;
        bool unfinished;
    } review;

    /* See lease.c. */
    struct ovs_list leases;
    size_t n_doubts;
    bool ports_are_clear; /* Of any lease that only the peer knows of. */

    /* Private. */
    struct hmap_node node;
    struct hmap_node bfd_node;
    struct heap_node timer;
    struct ovs_list peer_node;
    uint32_t id;
    bool wanted;
    uint32_t n_refs;
};

/* Returns NULL if another pathway already joins the same Waypoints. */
struct svr_pathway *svr_pathway_set(struct svr_router *, struct svr_peer *,
                                    const char *name,
                                    const struct svr_pathway_config *);
bool svr_pathway_drain(struct svr_router *, struct svr_pathway *);
bool svr_pathway_has_drained(const struct svr_router *,
                             const struct svr_pathway *);
void svr_pathway_delete(struct svr_router *, struct svr_pathway *);
void svr_pathway_install(struct svr_router *, const struct svr_pathway *);
struct svr_pathway *svr_pathway_ref(struct svr_pathway *);
void svr_pathway_unref(struct svr_router *, struct svr_pathway *);
void svr_pathways_run(struct svr_router *);

struct svr_pathway *svr_pathway_by_name(const struct svr_peer *, const char *);
struct svr_pathway *svr_pathway_by_discriminator(const struct svr_router *,
                                                 uint32_t);

void svr_pathway_note_bfd(struct svr_router *, struct svr_pathway *,
                          enum svr_bfd_state old);
void svr_pathway_reset_bfd(struct svr_router *, struct svr_pathway *);
void svr_pathway_note_blockage(struct svr_router *, struct svr_pathway *,
                               bool blocked);

void svr_pathway_recheck_mtu(struct svr_router *, struct svr_pathway *);
void svr_pathway_suspect_mtu(struct svr_router *, struct svr_pathway *,
                             uint16_t mtu);

enum svr_hop_state svr_pathway_state(const struct svr_pathway *);

/* Returns the tuple of packets from the peer, on our 'pair'. */
struct svr_tuple svr_pathway_tuple(const struct svr_pathway *,
                                   struct svr_port_pair, uint8_t proto);
bool svr_pathway_needs_pinhole(const struct svr_pathway *);
bool svr_pathway_may_use_new_ports(const struct svr_pathway *);
bool svr_pathway_take_ports(struct svr_router *, struct svr_pathway *,
                            uint8_t proto, struct svr_tuple *received);

/* A NAT maps TCP apart from the UDP of keep-alives and pinholes. */
static inline bool
svr_pathway_needs_udp(const struct svr_pathway *pathway)
{
    return pathway->config.tcp_as_udp || pathway->local_nat
           || pathway->remote_nat;
}

#endif /* svrd/peers/pathway.h */
