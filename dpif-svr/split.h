/* SPDX-License-Identifier: Apache-2.0 */

/* Cuts a finished packet into fragments: SVR's for a peer, IP's for a LAN. */

#ifndef SVR_DPIF_SPLIT_H
#define SVR_DPIF_SPLIT_H 1

#include "dpif-svr/detour.h"

/* No packet is split for a smaller MTU. */
#define SVR_SPLIT_MTU_MIN 296

/* 'output' has room for SVR_DETOUR_OUTPUT_MAX packets. */
void svr_split(struct svr_worker *, const struct svr_msg_detour *,
               const uint8_t *frame, size_t len,
               struct svr_packet_ring *output);

#endif /* dpif-svr/split.h */
