/* SPDX-License-Identifier: Apache-2.0 */

/* Egress actions: the server that a session is delivered to, and the tuple
 * that it sees. */

#ifndef SVR_EGRESS_H
#define SVR_EGRESS_H 1

#include "dpif-svr/counters.h"
#include "proto/tuple.h"

struct svr_router;
struct svr_service;
struct svr_session;
struct svr_session_params;

/* Stores in 'delivered' the tuple for the client's packets, with their gateway
 * as its zone.  svr_nat_make_unique() must follow.  May return SVR_WAIT. */
enum svr_counter svr_egress_choose(struct svr_router *,
                                   const struct svr_service *,
                                   struct svr_session_params *,
                                   struct svr_tuple *delivered);

/* Whether the service could still have delivered the session as it is. */
bool svr_egress_is_valid(const struct svr_service *,
                         const struct svr_session *);

#endif /* svrd/policy/egress.h */
