/* SPDX-License-Identifier: Apache-2.0 */

/* The table's multicast streams.  A fan has a flow for each way in, which
 * lookups find, and one for each copy, which they do not. */

#ifndef SVR_DPIF_FAN_H
#define SVR_DPIF_FAN_H 1

#include "dpif-svr/table.h"

struct svr_channel;

/* Replaced as a whole. */
struct svr_fan {
    size_t n_copies;
    size_t n_clear; /* The first of the copies, which are for LANs. */
    struct svr_flow *copies;

    /* For the writer only. */
    size_t size; /* With the payload keys and metadata after its flows. */
    size_t n_inlets;
    bool is_listed[SVR_INLETS_MAX];
    struct svr_flow flows[]; /* The inlets, then the copies. */
};

static inline struct svr_fan *
svr_fan_of(const struct svr_flow *inlet)
{
    return CONTAINER_OF(inlet + inlet->to_partner, struct svr_fan, flows);
}

/* The rest are for the writer.  Those that return bool refuse what makes no
 * sense.
 */
bool svr_fans_add_copy(struct svr_table *, const struct svr_msg *);
bool svr_fans_put(struct svr_table *, const struct svr_msg_fan *, int64_t now);
void svr_fans_del(struct svr_table *, uint64_t id);
void svr_fans_flush(struct svr_table *);

/* Gives a new svrd time to replace them all, after which they go. */
void svr_fans_orphan(struct svr_table *, int64_t now);

/* Takes 'tuple' from any fan that has it, which must be out of date. */
void svr_fans_yield(struct svr_table *, const struct svr_tuple *);

/* Once a second.  'channel' is NULL while svrd is away. */
void svr_fans_sweep(struct svr_table *, int64_t now, struct svr_channel *);

#endif /* dpif-svr/fan.h */
