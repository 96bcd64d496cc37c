/* SPDX-License-Identifier: Apache-2.0 */

/* Inline Path Metrics.  About once a second, one busy session of a pathway
 * carries a marker, and the peer says how many of its packets arrived since
 * the marker before.  That costs the packet path nothing. */

#ifndef SVR_MARKERS_H
#define SVR_MARKERS_H 1

#include <stdbool.h>
#include <stdint.h>

struct svr_path_metrics;
struct svr_router;
struct svr_side;

struct svr_markers {
    struct svr_marker {
        uint64_t session_id;
        uint32_t count; /* Of the session's packets before it. */
        uint8_t color;
        int64_t msec;
    } sent, received;

    uint32_t n_in_block; /* Between the last two that were sent, or 0. */
    bool has_count;      /* Whether 'sent.count' is this session's. */
    bool awaiting;
    int64_t sent_usec;
};

void svr_markers_busy(struct svr_router *, struct svr_side *);
void svr_markers_tally(struct svr_side *, uint32_t n_sent);
void svr_markers_receive(struct svr_router *, struct svr_side *,
                         const struct svr_path_metrics *, uint32_t n_received);

#endif /* svrd/peers/markers.h */
