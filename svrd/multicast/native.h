/* SPDX-License-Identifier: Apache-2.0 */

/* One copy of a stream for several routers, sent to a group of the underlay.
 *
 * A tree is that copy's ports and key, for a fixed set of routers.  Any change
 * makes a new one, so a router that still gets a copy of its own cannot take
 * the native one too.  A tree carries nothing until all of its routers have
 * heard its hellos.  New routers try first on a tree that never carries, so
 * that one that cannot hear does not disturb the rest. */

#ifndef SVR_NATIVE_H
#define SVR_NATIVE_H 1

#include "openvswitch/list.h"
#include "proto/tlv.h"

struct svr_branch;
struct svr_router;
struct svr_sent_stream;

#define SVR_NATIVE_HELLO_MSEC 300
#define SVR_NATIVE_LOST_MSEC 1300

struct svr_tree {
    struct svr_native offer;
    bool carries;

    /* Private. */
    struct ovs_list node;
    struct in6_addr local;
    enum svr_hmac hmac;
    bool is_trial;
    struct svr_hop *hop;
    int64_t deadline;
    int64_t next_hello;
};

/* The steps of svr_stream_class. */
void svr_native_tend(struct svr_router *, struct svr_sent_stream *);
void svr_native_describe(struct svr_router *, struct svr_sent_stream *);
void svr_native_speak(struct svr_router *, struct svr_sent_stream *);

/* Its routers go back to copies of their own.  Takes NULL too. */
void svr_native_dissolve(struct svr_router *, struct svr_sent_stream *,
                         struct svr_tree *);
void svr_native_dissolve_all(struct svr_router *, struct svr_sent_stream *);

/* For a branch that has said that it has lost its tree. */
void svr_native_bar(struct svr_router *, struct svr_sent_stream *,
                    struct svr_branch *);

#endif /* svrd/multicast/native.h */
