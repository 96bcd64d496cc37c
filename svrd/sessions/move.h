/* SPDX-License-Identifier: Apache-2.0 */

/* Moves sessions to other pathways or ports, and keeps them in step with
 * addresses and NATs.  Each 'side' here is toward a peer, and up to date. */

#ifndef SVR_MOVE_H
#define SVR_MOVE_H 1

#include "proto/tuple.h"

struct svr_pathway;
struct svr_router;
struct svr_session_request;
struct svr_side;

/* Starts whatever the state of its pathway calls for.  Returns true if it
 * should be asked again. */
bool svr_move_review(struct svr_router *, struct svr_side *, bool in_use);

/* Gives up on the ports, if not on the pathway. */
void svr_move_anew(struct svr_router *, struct svr_side *, bool as_udp);

/* Gives up on the peer.  Returns false if there is no other to try. */
bool svr_move_elsewhere(struct svr_router *, struct svr_side *);

/* After a move to another peer, closes the former ports at once.  The caller
 * tells the datapath. */
void svr_move_leave_former_peer(struct svr_router *, struct svr_side *);

/* Takes other ports without asking, when the peer has neither. */
void svr_move_unasked(struct svr_router *, struct svr_side *);

/* For a new session.  Makes it wait, if the peer is behind a NAT. */
void svr_move_open_pinhole(struct svr_router *, struct svr_side *);

/* The peer has... */
void svr_move_complete(struct svr_router *, struct svr_side *); /* answered, */
void svr_move_follow(struct svr_router *, struct svr_side *,    /* moved, */
                     const struct svr_tuple *, struct svr_pathway *);
void svr_move_rebind_alias(struct svr_router *,
                           struct svr_side *, /* opened, */
                           const struct svr_tuple *);
void svr_move_receive_request(struct svr_router *, struct svr_pathway *,
                              const struct svr_session_request *); /* asked. */

/* For errand.c. */
bool svr_move_try(struct svr_router *, struct svr_side *, unsigned int n);
bool svr_move_try_request(struct svr_router *, struct svr_side *,
                          unsigned int n);
bool svr_move_try_pinhole(struct svr_router *, struct svr_side *,
                          unsigned int n);
void svr_move_give_up(struct svr_router *, struct svr_side *);
void svr_move_stop_lingering(struct svr_router *, struct svr_side *);

#endif /* svrd/sessions/move.h */
