/* SPDX-License-Identifier: Apache-2.0 */

/* Streams whose source is behind a peer. */

#ifndef SVR_LAST_HOP_H
#define SVR_LAST_HOP_H 1

#include "proto/tlv.h"
#include "svrd/multicast/streams.h"

/* A way on which a stream's packets are taken. */
struct svr_inlet_state {
    struct svr_pathway *pathway; /* NULL if there is no such inlet. */
    struct svr_tuple tuple;
    int64_t closes_at;

    struct svr_key *key; /* NULL if it is native. */
    uint8_t group_key[SVR_KEY_LEN];
    struct svr_subscription *subscription; /* NULL unless it can be heard. */
};

/* The former ones take what was on its way during a change. */
enum svr_inlet_role {
    SVR_INLET_OWN,
    SVR_INLET_FORMER_OWN,
    SVR_INLET_NATIVE,
    SVR_INLET_FORMER_NATIVE,
};

struct svr_received_stream {
    struct svr_stream up;
    struct svr_inlet_state inlets[SVR_INLETS_MAX];
    bool hears_native;

    /* Private. */
    struct svr_stamp stamp;
    int64_t native_at; /* When it was offered, or last heard. */
    bool owes_answer;
    bool has_ended; /* At the first hop. */
    int64_t answered_at;
};
extern const struct svr_stream_class svr_received_stream_class;

enum svr_counter svr_last_hop_receive(struct svr_router *,
                                      const struct svr_arrival *);
enum svr_counter svr_last_hop_take_end(struct svr_router *,
                                       const struct svr_arrival *);
enum svr_counter svr_last_hop_take_hello(struct svr_router *,
                                         const struct svr_upcall *);

static inline struct svr_received_stream *
svr_received_stream_cast(const struct svr_stream *stream)
{
    return stream && stream->class == &svr_received_stream_class
               ? CONTAINER_OF(stream, struct svr_received_stream, up)
               : NULL;
}

#endif /* svrd/multicast/last-hop.h */
