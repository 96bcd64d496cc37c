/* SPDX-License-Identifier: Apache-2.0 */

/* Connects the router to the places where rules can go. */

#ifndef SVR_OFFLOADING_H
#define SVR_OFFLOADING_H 1

#include <stdint.h>

struct svr_router;
struct svrrec_router;

/* The router owns these back ends. */
struct svr_offloading {
    struct svr_router *router;
    struct svr_backend *openflow;
    struct svr_backend *cards;
};

void svr_offloading_init(struct svr_offloading *, struct svr_router *);
void svr_offloading_destroy(struct svr_offloading *);

/* 'row' may be NULL.  The table and priority are those of steering. */
void svr_offloading_configure(struct svr_offloading *,
                              const struct svrrec_router *row, uint8_t table,
                              uint16_t priority);
void svr_offloading_run(struct svr_offloading *, int64_t now);
void svr_offloading_wait(struct svr_offloading *, int64_t now);

/* Blocks until all session rules are gone, or cannot be reached. */
void svr_offloading_withdraw(struct svr_offloading *);

#endif /* svrd/host/offloading.h */
