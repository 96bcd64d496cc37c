/* SPDX-License-Identifier: Apache-2.0 */

/* A session's payload keys, and how they change in mid-session.  Each 'side'
 * here is toward a peer. */

#ifndef SVR_REKEY_H
#define SVR_REKEY_H 1

#include "proto/tlv.h"

struct svr_router;
struct svr_side;

struct svr_side_keys *svr_rekey_create(int64_t now);

/* Adds the key that 'side' is sent with, if there is one. */
void svr_rekey_describe(const struct svr_side *, struct svr_attrs *);

/* Returns true if the datapath must be told. */
bool svr_rekey_receive(struct svr_router *, struct svr_side *,
                       const struct svr_attrs *);
void svr_rekey_acknowledge(struct svr_router *, const struct svr_side *,
                           const struct svr_attrs *);

/* Starts a rekey if one is due. */
void svr_rekey_review(struct svr_router *, struct svr_side *);

/* For errand.c. */
bool svr_rekey_try(struct svr_router *, struct svr_side *, unsigned int n);

#endif /* svrd/rekey.h */
