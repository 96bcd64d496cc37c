/* SPDX-License-Identifier: Apache-2.0 */

/* Sessions that a peer opens: new ones, with this router as their egress or a
 * middle router, and those that it restores to this router as their ingress.
 */

#ifndef SVR_OPENING_H
#define SVR_OPENING_H 1

#include "dpif-svr/counters.h"

struct svr_arrival;
struct svr_router;
struct svr_session;
struct svr_side;

/* Takes metadata with a Forward Context and an unknown UUID.  On success,
 * stores the session's side toward the peer, or NULL if the packet has to wait
 * for DNS. */
enum svr_counter svr_opening_accept(struct svr_router *,
                                    const struct svr_arrival *,
                                    struct svr_side **);

/* Decides whether a session may come from another peer from now on. */
enum svr_counter svr_opening_check_newcomer(struct svr_router *,
                                            const struct svr_arrival *,
                                            const struct svr_session *);

/* Frees the ports that metadata came in on, if the peer has reused them. */
bool svr_opening_claim_ports(struct svr_router *, const struct svr_arrival *);

#endif /* svrd/sessions/opening.h */
