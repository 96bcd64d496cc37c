/* SPDX-License-Identifier: Apache-2.0 */

/* Streams whose source is behind this router.  Each has a branch to every
 * router of its egress set. */

#ifndef SVR_FIRST_HOP_H
#define SVR_FIRST_HOP_H 1

#include "proto/payload.h"
#include "svrd/multicast/streams.h"
#include "svrd/peers/port-pool.h"

struct svr_contact;
struct svr_join;

struct svr_sent_stream {
    struct svr_stream up;
    uint16_t origin;
    struct ovs_list branches;
    struct ovs_list trees;

    /* Private. */
    struct svr_port_pair ports;
    bool set_has_changed;
    bool must_rekey;
    int64_t rekeyed_at[SVR_GENERATION_MASK]; /* The latest first. */
};
extern const struct svr_stream_class svr_sent_stream_class;

enum svr_counter svr_first_hop_from_lan(struct svr_router *,
                                        const struct svr_upcall *);
enum svr_counter svr_first_hop_receive(struct svr_router *,
                                       const struct svr_arrival *);
bool svr_first_hop_take_pinhole(struct svr_router *,
                                const struct svr_arrival *);
void svr_first_hop_note_join(struct svr_router *, const struct svr_join *);
void svr_first_hop_forget(struct svr_router *, const struct svr_contact *);

static inline struct svr_sent_stream *
svr_sent_stream_cast(const struct svr_stream *stream)
{
    return stream && stream->class == &svr_sent_stream_class
               ? CONTAINER_OF(stream, struct svr_sent_stream, up)
               : NULL;
}

#endif /* svrd/multicast/first-hop.h */
