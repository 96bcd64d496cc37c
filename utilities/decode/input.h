/* SPDX-License-Identifier: Apache-2.0 */

/* Reads a capture, and finds the TCP or UDP in each frame. */

#ifndef SVR_DECODE_INPUT_H
#define SVR_DECODE_INPUT_H 1

#include <time.h>

#include "dpif-svr/packet.h"
#include "proto/metadata.h"

struct svr_frame {
    struct timespec time;
    const uint8_t *data;
    size_t captured_len;
    size_t len;

    /* 'packet.l4' is NULL without a whole TCP or UDP header.  It points into
     * a copy, which may be changed, and has zeros for what the capture lacks
     * and scratch space for a signature. */
    struct svr_packet packet;
    size_t l4_ofs;    /* In 'data'. */
    size_t n_missing; /* Octets of TCP or UDP that were not captured. */
};

/* As much of it as was captured. */
static inline size_t
svr_frame_payload_len(const struct svr_frame *frame)
{
    return frame->packet.payload_len - frame->n_missing;
}

static inline bool
svr_frame_has_cookie(const struct svr_frame *frame)
{
    return frame->packet.l4
           && svr_has_cookie(svr_packet_payload(&frame->packet),
                             svr_frame_payload_len(frame));
}

/* 'path' is "-" for standard input.  Exits if it is not a capture. */
struct svr_input *svr_input_open(const char *path);
void svr_input_close(struct svr_input *);

int svr_input_link_type(const struct svr_input *);

/* The frame lasts until the next call.  After false, svr_input_error() is NULL
 * if the capture has simply ended. */
bool svr_input_read(struct svr_input *, struct svr_frame *);
const char *svr_input_error(const struct svr_input *);

#endif /* utilities/decode/input.h */
