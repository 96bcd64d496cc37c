/* SPDX-License-Identifier: Apache-2.0 */

/* Packets for the engine to copy into, which OVS frees as any others.  One
 * that is too large for the pools comes from malloc(). */

#ifndef SVR_DPIF_BUFFERS_H
#define SVR_DPIF_BUFFERS_H 1

#include "dp-packet.h"

#define SVR_HEADROOM 64 /* Of a packet that we make, for VLAN tags. */

/* One thread's.  All zeros is empty. */
struct svr_buffers {
    size_t n;
    void *frames[NETDEV_MAX_BURST];
};

void svr_buffers_destroy(struct svr_buffers *);

/* Returns an empty packet with 'room', from DPDK's memory if 'like' is, or
 * NULL if the pool has run out. */
struct dp_packet *svr_buffers_take(struct svr_buffers *,
                                   const struct dp_packet *like, size_t room);

#endif /* dpif-svr/buffers.h */
