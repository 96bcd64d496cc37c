/* SPDX-License-Identifier: Apache-2.0 */

/* A stream's way to one router of its egress set.  The stream is announced on
 * it in a keep-alive, and while the router could not read it otherwise, in
 * every packet too. */

#ifndef SVR_BRANCH_H
#define SVR_BRANCH_H 1

#include "openvswitch/list.h"
#include "svrd/peers/port-pool.h"

struct svr_arrival;
struct svr_contact;
struct svr_router;
struct svr_sent_stream;
struct svr_service;

struct svr_branch {
    struct ovs_list node;
    struct svr_contact *contact;
    bool is_wanted;
    bool is_pruned; /* Has no receivers, until it joins again. */

    /* NULL if it is pruned, or the peer cannot be reached. */
    struct svr_pathway *pathway;
    struct svr_tuple tuple; /* Of packets from the peer. */
    struct svr_port_pair ports;
    struct svr_key *key;
    uint32_t hop_id;
    bool awaits_pinhole;
    bool has_had_key; /* The payload's. */

    uint64_t news_serial; /* Answers count from this one on. */
    bool is_answered;
    bool in_every_packet;
    unsigned int n_tries;
    int64_t due;

    /* See native.h. */
    struct svr_tree *tree;
    bool hears_tree;
    bool is_proven;
    int64_t barred_until;
};

/* Has the stream announced until the peer answers. */
void svr_branch_note_news(struct svr_router *, struct svr_sent_stream *,
                          struct svr_branch *, bool in_every_packet);

/* Follows pathways and keys. */
void svr_branch_route(struct svr_router *, struct svr_sent_stream *,
                      struct svr_branch *, const struct svr_service *);
void svr_branch_close(struct svr_router *, struct svr_sent_stream *,
                      struct svr_branch *);
void svr_branch_send_end(struct svr_router *, const struct svr_sent_stream *,
                         const struct svr_branch *);

/* The two steps of svr_stream_class. */
void svr_branch_describe(struct svr_router *, const struct svr_sent_stream *,
                         const struct svr_branch *);
void svr_branch_speak(struct svr_router *, struct svr_sent_stream *,
                      struct svr_branch *);

/* Returns false unless 'a' is on its ports, as a NAT may have changed them. */
bool svr_branch_follow(struct svr_router *, struct svr_sent_stream *,
                       struct svr_branch *, const struct svr_arrival *a);
void svr_branch_take_answer(struct svr_router *, struct svr_sent_stream *,
                            struct svr_branch *);

#endif /* svrd/multicast/branch.h */
