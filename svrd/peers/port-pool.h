/* SPDX-License-Identifier: Apache-2.0 */

/* The port pairs of one pathway: even source, odd destination, unique whatever
 * the protocol, and left alone for a guard time after use so that middleboxes
 * and the peer have forgotten them. */

#ifndef SVR_PORT_POOL_H
#define SVR_PORT_POOL_H 1

#include "svrd/schema/schema.h"

#define SVR_PORT_GUARD_MSEC 60000

struct svr_port_pair {
    uint16_t src;
    uint16_t dst;
};

/* Returns the pair on which packets from the peer have tuple 'replies'. */
static inline struct svr_port_pair
svr_port_pair_of(const struct svr_tuple *replies)
{
    return (struct svr_port_pair){ntohs(replies->dst_port),
                                  ntohs(replies->src_port)};
}

struct svr_port_pool *svr_port_pool_create(struct svr_port_range);
void svr_port_pool_destroy(struct svr_port_pool *);
bool svr_port_pool_take(struct svr_port_pool *, int64_t now,
                        struct svr_port_pair *);
struct svr_port_pair svr_port_pool_any(const struct svr_port_pool *,
                                       uint32_t n);
bool svr_port_pool_claim(struct svr_port_pool *, struct svr_port_pair);
void svr_port_pool_release(struct svr_port_pool *, struct svr_port_pair,
                           int64_t now);
void svr_port_pool_expire(struct svr_port_pool *, int64_t now);
size_t svr_port_pool_count_busy(const struct svr_port_pool *);

#endif /* svrd/peers/port-pool.h */
