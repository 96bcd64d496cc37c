/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/sessions/waiting.h"

#include "svrd/router.h"

struct waiting_packet {
    struct ovs_list node;
    svr_upcall_cb *cb;
    struct svr_msg_upcall info;
    size_t len;
    uint8_t frame[];
};

void
svr_waiting_init(struct svr_waiting *waiting)
{
    memset(waiting, 0, sizeof *waiting);
    ovs_list_init(&waiting->packets);
}

void
svr_waiting_destroy(struct svr_waiting *waiting)
{
    struct waiting_packet *packet;

    LIST_FOR_EACH_POP (packet, node, &waiting->packets) {
        free(packet);
    }
}

enum svr_counter
svr_waiting_add(struct svr_router *router, const struct svr_upcall *upcall,
                svr_upcall_cb *cb)
{
    struct svr_waiting *waiting = &router->waiting;

    if (waiting->n_packets >= SVR_WAITING_MAX_PACKETS
        || waiting->n_bytes + upcall->frame_len > SVR_WAITING_MAX_BYTES) {
        return SVR_DROP_name_queue_full;
    }

    struct waiting_packet *packet =
        xmalloc(sizeof *packet + upcall->frame_len);

    packet->cb = cb;
    packet->info = *upcall->info;
    packet->len = upcall->frame_len;
    memcpy(packet->frame, upcall->frame, packet->len);
    ovs_list_push_back(&waiting->packets, &packet->node);
    waiting->n_packets++;
    waiting->n_bytes += packet->len;
    router->counts.n[SVR_COUNT_name_waits] += !waiting->retrying;
    return SVR_OK;
}

void
svr_waiting_retry(struct svr_router *router)
{
    struct svr_waiting *waiting = &router->waiting;
    struct ovs_list packets = OVS_LIST_INITIALIZER(&packets);
    struct waiting_packet *packet;

    ovs_list_push_back_all(&packets, &waiting->packets);
    waiting->n_packets = waiting->n_bytes = 0;
    waiting->retrying = true;
    LIST_FOR_EACH_POP (packet, node, &packets) {
        const struct svr_upcall upcall = {.info = &packet->info,
                                          .frame = packet->frame,
                                          .frame_len = packet->len};
        enum svr_counter verdict = packet->cb(router, &upcall);

        if (verdict) {
            svr_router_drop(router, verdict, &packet->info.tuple, 1);
        }
        free(packet);
    }
    waiting->retrying = false;
}
