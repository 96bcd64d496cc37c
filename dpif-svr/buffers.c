/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/buffers.h"

#include "netdev-afxdp-pool.h"
#include "ovs-thread.h"

#ifdef HAVE_AF_XDP

/* Apart from DPDK's, the only packets that OVS gives back to a pool are those
 * of AF_XDP, so these pass for such.  It finds a frame by rounding down. */
#define FRAME_SIZE 4096
#define N_FRAMES 16384

/* Frames begin at different offsets, or they would share cache sets. */
#define N_COLORS 16
#define FRAME_ROOM                                          \
    (FRAME_SIZE - N_COLORS * CACHE_LINE_SIZE - SVR_HEADROOM \
     - ROUND_UP(sizeof(struct dp_packet_afxdp), CACHE_LINE_SIZE))

/* Packets can outlive their port, so the pool lasts as long as the process.
 * Pages are touched only when they are needed. */
static struct umem_pool pool;

static bool
refill(struct svr_buffers *buffers)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;

    if (ovsthread_once_start(&once)) {
        uint8_t *frames =
            xmalloc_size_align((size_t) N_FRAMES * FRAME_SIZE, FRAME_SIZE);

        ovs_assert(!umem_pool_init(&pool, N_FRAMES));
        for (size_t i = 0; i < N_FRAMES; i++) {
            umem_elem_push(&pool, frames + i * FRAME_SIZE);
        }
        ovsthread_once_done(&once);
    }
    if (!umem_elem_pop_n(&pool, NETDEV_MAX_BURST, buffers->frames)) {
        buffers->n = NETDEV_MAX_BURST;
    }
    return buffers->n != 0;
}

static struct dp_packet *
take_frame(struct svr_buffers *buffers)
{
    if (!buffers->n && !refill(buffers)) {
        return NULL;
    }

    uint8_t *frame = buffers->frames[--buffers->n];
    struct dp_packet_afxdp *x = (void *) (frame
                                          + (uintptr_t) frame / FRAME_SIZE
                                                % N_COLORS * CACHE_LINE_SIZE);

    x->mpool = &pool;
    dp_packet_use_afxdp(&x->packet,
                        (uint8_t *) x + ROUND_UP(sizeof *x, CACHE_LINE_SIZE)
                            + SVR_HEADROOM,
                        SVR_HEADROOM + FRAME_ROOM, SVR_HEADROOM);
    return &x->packet;
}
#endif

void
svr_buffers_destroy(struct svr_buffers *buffers OVS_UNUSED)
{
#ifdef HAVE_AF_XDP
    if (buffers->n) {
        umem_elem_push_n(&pool, buffers->n, buffers->frames);
    }
#endif
}

struct dp_packet *
svr_buffers_take(struct svr_buffers *buffers OVS_UNUSED,
                 const struct dp_packet *like OVS_UNUSED, size_t room)
{
#ifdef DPDK_NETDEV
    if (like->source == DPBUF_DPDK
        && RTE_PKTMBUF_HEADROOM + room
               <= rte_pktmbuf_data_room_size(like->mbuf.pool)) {
        struct dp_packet *packet = ALIGNED_CAST(
            struct dp_packet *, rte_pktmbuf_alloc(like->mbuf.pool));

        if (packet) {
            dp_packet_reset_cutlen(packet);
            packet->packet_type = htonl(PT_ETH);
        }
        return packet;
    }
#endif
#ifdef HAVE_AF_XDP
    if (room <= FRAME_ROOM) {
        return take_frame(buffers);
    }
#endif
    return SVR_HEADROOM + room <= UINT16_MAX
               ? dp_packet_new_with_headroom(room, SVR_HEADROOM)
               : NULL;
}
