/* SPDX-License-Identifier: Apache-2.0 */

/* Puts datagrams together, from IP's fragments or SVR's, within limits on
 * memory and time.  For the table's writer. */

#ifndef SVR_DPIF_REASSEMBLY_H
#define SVR_DPIF_REASSEMBLY_H 1

#include "dpif-svr/counters.h"
#include "proto/tuple.h"

struct svr_worker;

#define SVR_REASSEMBLY_MSEC 5000
#define SVR_REASSEMBLY_BYTES (16U << 20)
#define SVR_PIECES_MAX 1024

/* An OVS packet holds 64 KiB, with its headers and any metadata. */
#define SVR_DATAGRAM_MAX 62464
#define SVR_BODY_MAX 64800

/* Compares as memory. */
struct svr_datagram_key {
    struct svr_tuple tuple;
    uint32_t id;
    uint32_t origin;
};

struct svr_piece {
    struct svr_datagram_key key;
    const uint8_t *headers; /* The first piece's go before the whole body. */
    size_t headers_len;
    const uint8_t *data;
    size_t len;
    size_t offset;
    bool more;
    uint8_t ecn;
};

/* What the pieces of a datagram had between them. */
struct svr_pieces {
    size_t longest;
    bool congested;
};

/* Counts on 'worker' the pieces that it drops. */
struct svr_reassembly *svr_reassembly_create(struct svr_worker *worker,
                                             size_t max_len);
void svr_reassembly_destroy(struct svr_reassembly *);

/* Returns the datagram if this completes it, and fills in the last
 * argument.  Otherwise returns NULL. */
struct dp_packet *svr_reassembly_add(struct svr_reassembly *,
                                     const struct svr_piece *, int64_t now,
                                     struct svr_pieces *);

/* Returns when there will next be something to expire, or INT64_MAX. */
int64_t svr_reassembly_expire(struct svr_reassembly *, int64_t now);

#endif /* dpif-svr/reassembly.h */
