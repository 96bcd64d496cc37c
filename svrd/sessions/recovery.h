/* SPDX-License-Identifier: Apache-2.0 */

/* Mends a session that the peer, or something on the way to it, has forgotten.
 * Each 'side' here is toward a peer, and up to date. */

#ifndef SVR_RECOVERY_H
#define SVR_RECOVERY_H 1

#include "proto/tlv.h"

struct svr_peer;
struct svr_router;
struct svr_session;
struct svr_side;

void svr_recovery_note_silence(struct svr_router *, struct svr_side *,
                               uint32_t n_seconds);

/* Asks the peer whether it still has the session. */
void svr_recovery_ask(struct svr_router *, struct svr_side *);

/* Takes any metadata on the side's own ports.  Returns false if the session is
 * to end. */
bool svr_recovery_receive(struct svr_router *, struct svr_side *,
                          const struct svr_attrs *);

/* Something other than a firewall explains why TCP has been stuck. */
void svr_recovery_excuse_silence(struct svr_side *);

/* For when the peer is known to have lost its keys, and so all sessions. */
bool svr_recovery_is_due(const struct svr_side *);
void svr_recovery_start(struct svr_router *, struct svr_side *, bool moving);
bool svr_recovery_is_running(const struct svr_side *);

/* For errand.c. */
bool svr_recovery_try_check(struct svr_router *, struct svr_side *,
                            unsigned int n);
void svr_recovery_give_up_check(struct svr_router *, struct svr_side *);
bool svr_recovery_try_announce(struct svr_router *, struct svr_side *,
                               unsigned int n);
bool svr_recovery_try_restore(struct svr_router *, struct svr_side *,
                              unsigned int n);

#endif /* svrd/sessions/recovery.h */
