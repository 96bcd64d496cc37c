/* SPDX-License-Identifier: Apache-2.0 */

/* Lock-free queues with one producer and one consumer, and a way to wake a
 * consumer that sleeps. */

#ifndef SVR_DPIF_RING_H
#define SVR_DPIF_RING_H 1

#include "dp-packet.h"
#include "dpif-svr/messages.h"
#include "latch.h"
#include "ovs-atomic.h"

/* Positions only grow; they wrap when used as an index. */
struct svr_ring {
    OVS_ALIGNED_VAR(CACHE_LINE_SIZE) atomic_uint32_t head; /* Producer's. */
    OVS_ALIGNED_VAR(CACHE_LINE_SIZE) atomic_uint32_t tail; /* Consumer's. */
};

uint32_t svr_ring_used(struct svr_ring *);

#define SVR_PACKET_RING_SIZE 4096

struct svr_packet_ring {
    struct svr_ring up;
    struct dp_packet *packets[SVR_PACKET_RING_SIZE];
    uint8_t sources[SVR_PACKET_RING_SIZE]; /* enum dp_packet_source. */
};

size_t svr_packet_ring_room(struct svr_packet_ring *);
void svr_packet_ring_push(struct svr_packet_ring *,
                          const struct dp_packet_batch *);
void svr_packet_ring_pop(struct svr_packet_ring *, struct dp_packet_batch *);

#define SVR_MSG_RING_SIZE (1U << 22)

struct svr_msg_ring {
    struct svr_ring up;
    uint64_t data[SVR_MSG_RING_SIZE / sizeof(uint64_t)];
};

bool svr_msg_ring_push(struct svr_msg_ring *, enum svr_msg_type,
                       const void *body, size_t body_len, const void *tail,
                       size_t tail_len);
const struct svr_msg *svr_msg_ring_front(struct svr_msg_ring *);
void svr_msg_ring_pop(struct svr_msg_ring *, const struct svr_msg *);

/* A consumer arms the bell, looks at its queues once more, and then sleeps.
 * Ringing makes a system call only if the bell is armed. */
struct svr_bell {
    atomic_uint32_t armed;
    struct latch latch;
};

void svr_bell_init(struct svr_bell *);
void svr_bell_destroy(struct svr_bell *);
void svr_bell_arm(struct svr_bell *);
void svr_bell_ring(struct svr_bell *);

#endif /* dpif-svr/ring.h */
