/* SPDX-License-Identifier: Apache-2.0 */

/* Source NAT: the address and port that stand for a client.
 *
 * The ingress chooses them and the egress applies them.  Only the egress knows
 * the final destination, so it has the last word on the port, and the ingress
 * follows its Reverse Context.  No choice is random, so a router that has lost
 * its state tends to make the same one again. */

#ifndef SVR_NAT_H
#define SVR_NAT_H 1

#include "dpif-svr/counters.h"
#include "proto/tlv.h"

struct svr_router;
struct svr_service;
struct svr_session;
struct svr_session_params;

/* Returns the address in 'pool' that has the low bits of 'client'. */
struct in6_addr svr_nat_address(const struct svr_prefix *pool,
                                const struct in6_addr *client);
struct svr_tuple svr_nat_apply(const struct svr_tuple *context,
                               const struct svr_source_nat *);

/* Returns 0 if 'service' leaves that client its address. */
ovs_be32 svr_nat_source(const struct svr_service *,
                        const struct in6_addr *client);

/* For an ingress.  Fills in the source NAT of a session toward a peer. */
enum svr_counter svr_nat_choose(struct svr_router *,
                                const struct svr_service *,
                                struct svr_session_params *);

/* For an egress.  Changes the source port of 'delivered', if need be, so that
 * the server's replies belong to no other session. */
enum svr_counter svr_nat_make_unique(struct svr_router *,
                                     struct svr_session_params *,
                                     struct svr_tuple *delivered);

/* Returns the translated session that the same ingress opened before for the
 * same flow, or NULL. */
struct svr_session *svr_nat_find_flow(struct svr_router *,
                                      const struct svr_session_params *);

/* Must follow the setting of a session's sides. */
void svr_nat_add(struct svr_router *, struct svr_session *);
void svr_nat_remove(struct svr_router *, struct svr_session *);

void svr_nat_describe(const struct svr_session *, struct svr_attrs *);

/* Takes a peer's metadata.  Returns true if that changes the session. */
bool svr_nat_receive(struct svr_router *, struct svr_session *,
                     const struct svr_attrs *);

/* The client's packets as they leave this router for a LAN, or as it asks the
 * egress to make them. */
struct svr_tuple svr_nat_result(const struct svr_session *);
bool svr_nat_translates(const struct svr_session *);

#endif /* svrd/policy/nat.h */
