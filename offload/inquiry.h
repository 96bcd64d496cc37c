/* SPDX-License-Identifier: Apache-2.0 */

/* What only ovs-vswitchd's control socket can tell: where the bridge has
 * learned a MAC, and which datapath flows are in hardware.  Each listing is
 * fetched in the background, and only while it is being asked about. */

#ifndef SVR_OFFLOAD_INQUIRY_H
#define SVR_OFFLOAD_INQUIRY_H 1

#include "proto/tuple.h"

struct svr_inquiry *svr_inquiry_create(void);
void svr_inquiry_destroy(struct svr_inquiry *);
void svr_inquiry_set_bridge(struct svr_inquiry *, const char *bridge);
void svr_inquiry_run(struct svr_inquiry *, int64_t now);
void svr_inquiry_wait(struct svr_inquiry *, int64_t now);

/* Changes when svr_inquiry_port() may answer otherwise. */
uint64_t svr_inquiry_seqno(const struct svr_inquiry *);

/* Returns the OpenFlow port, or 0 if that is not known yet. */
uint16_t svr_inquiry_port(struct svr_inquiry *, uint16_t vlan,
                          struct eth_addr);

enum svr_whereabouts {
    SVR_NOT_KNOWN,
    SVR_IN_SOFTWARE,
    SVR_IN_HARDWARE,
};

/* Of the flow for packets that arrive with 'tuple', which has no zone,
 * according to a listing that was asked for after 'since'. */
enum svr_whereabouts svr_inquiry_flow(struct svr_inquiry *,
                                      const struct svr_tuple *tuple,
                                      int64_t since);

#endif /* offload/inquiry.h */
