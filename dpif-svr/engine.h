/* SPDX-License-Identifier: Apache-2.0 */

/* The packet path.  Each function takes a batch of tagged frames (see tag.h)
 * and leaves in it those to send on, in their order.  The rest it has either
 * copied to the worker's upcalls or detours, or counted as drops, and freed.
 * Further copies of multicast go to the worker's output. */

#ifndef SVR_DPIF_ENGINE_H
#define SVR_DPIF_ENGINE_H 1

#include "dpif-svr/clock.h"
#include "dpif-svr/messages.h"

struct dp_packet_batch;
struct svr_next_hop;
struct svr_signing_key;
struct svr_worker;

void svr_engine_process(struct svr_worker *, struct dp_packet_batch *,
                        struct svr_time now);

/* For one frame that has been on a detour. */
void svr_engine_process_whole(struct svr_worker *, struct dp_packet_batch *,
                              const struct svr_whole *, struct svr_time now);

/* For frames that svrd has dealt with, each with its entry in 'resumes'. */
void svr_engine_resume(struct svr_worker *, struct dp_packet_batch *,
                       const struct svr_msg_resume resumes[],
                       struct svr_time now);

/* Either key may be NULL.  See svr_msg_control. */
struct svr_engine_control {
    struct svr_tuple tuple;
    struct svr_segment segment;
    struct svr_next_hop *next_hop;
    struct svr_signing_key *sign;
    struct svr_cipher_key *encrypt;
    const uint8_t *metadata;
    size_t metadata_len;
    const uint8_t *payload;
    size_t payload_len;
};

/* Fills an empty batch with a packet of the router's own. */
void svr_engine_control(struct svr_worker *, struct dp_packet_batch *,
                        const struct svr_engine_control *,
                        struct svr_time now);

#endif /* dpif-svr/engine.h */
