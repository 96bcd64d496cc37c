/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/ring.h"

/* Fills the end of a message ring when the next message does not fit there. */
#define MSG_SKIP SVR_N_MSG_TYPES

static uint32_t
load(atomic_uint32_t *position)
{
    uint32_t value;

    atomic_read_explicit(position, &value, memory_order_acquire);
    return value;
}

static void
store(atomic_uint32_t *position, uint32_t value)
{
    atomic_store_explicit(position, value, memory_order_release);
}

uint32_t
svr_ring_used(struct svr_ring *ring)
{
    uint32_t tail = load(&ring->tail);

    return load(&ring->head) - tail;
}

size_t
svr_packet_ring_room(struct svr_packet_ring *ring)
{
    return SVR_PACKET_RING_SIZE - svr_ring_used(&ring->up);
}

/* The caller has made sure that there is room.  Like OVS's DPDK ports, this
 * takes a batch to be all from the same kind of memory as its first packet. */
void
svr_packet_ring_push(struct svr_packet_ring *ring,
                     const struct dp_packet_batch *batch)
{
    const size_t n = batch->count;
    const uint8_t source = n ? batch->packets[0]->source : 0;
    uint32_t head = load(&ring->up.head);

    for (size_t i = 0; i < n; i++) {
        size_t slot = head++ % SVR_PACKET_RING_SIZE;

        ring->packets[slot] = batch->packets[i];
        ring->sources[slot] = source;
    }
    store(&ring->up.head, head);
}

/* Fills 'batch', which is empty, with packets from one kind of memory. */
void
svr_packet_ring_pop(struct svr_packet_ring *ring,
                    struct dp_packet_batch *batch)
{
    uint32_t tail = load(&ring->up.tail);
    uint32_t used = load(&ring->up.head) - tail;
    size_t n = 0;

    for (; n < MIN(used, NETDEV_MAX_BURST); n++) {
        size_t slot = (tail + n) % SVR_PACKET_RING_SIZE;

        if (ring->sources[slot]
            != ring->sources[tail % SVR_PACKET_RING_SIZE]) {
            break;
        }
        batch->packets[n] = ring->packets[slot];
    }
    if (n) {
        batch->count = n;
        store(&ring->up.tail, tail + n);
    }
}

static struct svr_msg *
msg_at(struct svr_msg_ring *ring, uint32_t position)
{
    return (void *) &ring
        ->data[position % SVR_MSG_RING_SIZE / sizeof *ring->data];
}

/* Appends a message made of 'body' and 'tail', unless the ring is full. */
bool
svr_msg_ring_push(struct svr_msg_ring *ring, enum svr_msg_type type,
                  const void *body, size_t body_len, const void *tail,
                  size_t tail_len)
{
    uint32_t head = load(&ring->up.head);
    size_t space = svr_msg_space(body_len + tail_len);
    size_t to_end = SVR_MSG_RING_SIZE - head % SVR_MSG_RING_SIZE;
    size_t skip = to_end < space ? to_end : 0;

    if (svr_ring_used(&ring->up) + skip + space > SVR_MSG_RING_SIZE) {
        return false;
    }
    if (skip) {
        *msg_at(ring, head) =
            (struct svr_msg){MSG_SKIP, skip - sizeof(struct svr_msg)};
    }

    struct svr_msg *msg = msg_at(ring, head + skip);
    *msg = (struct svr_msg){type, body_len + tail_len};
    memcpy(msg + 1, body, body_len);
    memcpy((uint8_t *) (msg + 1) + body_len, tail, tail_len);
    store(&ring->up.head, head + skip + space);
    return true;
}

/* Returns the oldest message, which stays valid until popped, or NULL. */
const struct svr_msg *
svr_msg_ring_front(struct svr_msg_ring *ring)
{
    while (svr_ring_used(&ring->up)) {
        const struct svr_msg *msg = msg_at(ring, load(&ring->up.tail));

        if (msg->type != MSG_SKIP) {
            return msg;
        }
        svr_msg_ring_pop(ring, msg);
    }
    return NULL;
}

void
svr_msg_ring_pop(struct svr_msg_ring *ring, const struct svr_msg *front)
{
    store(&ring->up.tail, load(&ring->up.tail) + svr_msg_space(front->len));
}

void
svr_bell_init(struct svr_bell *bell)
{
    atomic_init(&bell->armed, 0);
    latch_init(&bell->latch);
}

void
svr_bell_destroy(struct svr_bell *bell)
{
    latch_destroy(&bell->latch);
}

/* Makes the next poll_block() return once the bell rings. */
void
svr_bell_arm(struct svr_bell *bell)
{
    uint32_t was_armed;

    latch_poll(&bell->latch);
    latch_wait(&bell->latch);
    atomic_or(&bell->armed, 1, &was_armed);
}

void
svr_bell_ring(struct svr_bell *bell)
{
    uint32_t was_armed;

    /* Both ends read-modify-write 'armed', which orders the queues too. */
    atomic_and(&bell->armed, 0, &was_armed);
    if (was_armed) {
        latch_set(&bell->latch);
    }
}
