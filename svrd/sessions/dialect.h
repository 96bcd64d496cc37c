/* SPDX-License-Identifier: Apache-2.0 */

/* The rest of svrd keeps sessions as draft-08 does.  This translates for peers
 * that speak otherwise, beyond what proto/ does by itself. */

#ifndef SVR_DIALECT_H
#define SVR_DIALECT_H 1

#include "dpif-svr/counters.h"
#include "proto/tlv.h"

struct svr_arrival;
struct svr_key;
struct svr_peer;
struct svr_router;
struct svr_routes;
struct svr_service;
struct svr_side;

/* Fills in what the sender's dialect leaves unsaid, or refuses the packet. */
enum svr_counter svr_dialect_receive(struct svr_router *,
                                     struct svr_arrival *);

/* Both add what the dialect wants: to a side's metadata toward 'peer', whose
 * packets have the tuple 'wire', and to any that goes under 'key'. */
void svr_dialect_describe(const struct svr_side *, const struct svr_peer *peer,
                          const struct svr_tuple *wire, struct svr_attrs *);
void svr_dialect_name_sender(const struct svr_router *,
                             const struct svr_key *key, struct svr_attrs *);

/* A side's keys: when it is new, and after its peer's have been taken.  The
 * second returns true if the datapath must be told. */
void svr_dialect_begin_keys(struct svr_side *);
bool svr_dialect_follow_keys(struct svr_router *, struct svr_side *);

/* The key under which to announce 'side' anew, to 'peer'. */
struct svr_key *svr_dialect_next_key(const struct svr_router *,
                                     const struct svr_side *,
                                     const struct svr_peer *peer);

/* Whether payloads under 'cipher' are the same toward both peers, as they must
 * be for a session that passes, or moves, from one to the other. */
bool svr_dialect_joins(const struct svr_peer *, const struct svr_peer *,
                       enum svr_cipher cipher);

/* Whether one of 'routes' works, but cannot be joined to 'peer'. */
bool svr_dialect_bars_route(const struct svr_router *,
                            const struct svr_service *,
                            const struct svr_routes *routes,
                            const struct svr_peer *peer);

#endif /* svrd/sessions/dialect.h */
