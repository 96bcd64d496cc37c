/* SPDX-License-Identifier: Apache-2.0 */

/* Work on packets that needs memory of its own, and so is no job for the
 * engine's threads: reassembly, IPv6 extension headers, and fragmentation. The
 * engine copies such a packet to its worker's 'detours', and the table's
 * writer takes it from there.  svrd is not involved. */

#ifndef SVR_DPIF_DETOUR_H
#define SVR_DPIF_DETOUR_H 1

#include "dpif-svr/clock.h"
#include "dpif-svr/messages.h"

struct svr_packet_ring;
struct svr_worker;

enum svr_detour_kind {
    SVR_DETOUR_IP,    /* Arrived as an IP fragment, or with extensions. */
    SVR_DETOUR_PIECE, /* Arrived as an SVR fragment. */
    SVR_DETOUR_SPLIT, /* Is finished, and must leave in fragments. */
};

/* The frame follows. */
struct svr_msg_detour {
    uint8_t kind; /* enum svr_detour_kind. */

    /* SPLIT only. */
    bool to_peer;
    bool has_metadata;
    bool is_signed;
    uint32_t security_id;
    uint16_t mtu;
    uint8_t ip_header_len;
    uint8_t header_len;
    struct svr_whole whole;
};

/* The most packets that one detour can make. */
#define SVR_DETOUR_OUTPUT_MAX 512

/* 'worker' is the writer's own. */
struct svr_detours *svr_detours_create(struct svr_worker *worker,
                                       struct svr_packet_ring *output);
void svr_detours_destroy(struct svr_detours *);
void svr_detours_take(struct svr_detours *, const struct svr_msg *,
                      struct svr_time now);

/* Returns when it should next be called, or INT64_MAX. */
int64_t svr_detours_expire(struct svr_detours *, int64_t now);

#endif /* dpif-svr/detour.h */
