/* SPDX-License-Identifier: Apache-2.0 */

/* What a pathway sends over BFD, and the timer behind all that it does. */

#ifndef SVR_BFD_TX_H
#define SVR_BFD_TX_H 1

#include "proto/bfd.h"

struct svr_pathway;
struct svr_router;
struct svr_session_request;

#define SVR_NODE_ID 1 /* A router has one node. */

/* In the ID of a request, with its size in the low 16 bits. */
#define SVR_MTU_PROBE_BIT (UINT32_C(1) << 31)

void svr_bfd_run_timers(struct svr_router *);
int64_t svr_bfd_next_timer(const struct svr_router *);

/* Follows a change to any of the pathway's times. */
void svr_bfd_schedule(struct svr_router *, struct svr_pathway *);

/* These two send before the router next sleeps. */
void svr_bfd_send_soon(struct svr_router *, struct svr_pathway *);
void svr_bfd_send_request(struct svr_router *, struct svr_pathway *,
                          const struct svr_session_request *);

void svr_bfd_send_leases(struct svr_router *, struct svr_pathway *,
                         Pb__Bfd__Lease *[], size_t n);
void svr_bfd_send_response(struct svr_router *, struct svr_pathway *,
                           const Pb__Bfd__MeasureData *request,
                           int64_t arrived);
void svr_bfd_send_unsealed(struct svr_router *, struct svr_pathway *,
                           const struct svr_tuple *, Pb__Bfd__Metadata *);
void svr_bfd_send_farewell(struct svr_router *, struct svr_pathway *);

#endif /* svrd/peers/bfd-tx.h */
