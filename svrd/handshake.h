/* SPDX-License-Identifier: Apache-2.0 */

/* The metadata that a session sends to a peer, and when it stops. */

#ifndef SVR_HANDSHAKE_H
#define SVR_HANDSHAKE_H 1

#include "dpif-svr/counters.h"
#include "proto/metadata.h"

struct svr_key;
struct svr_pathway;
struct svr_router;
struct svr_session;
struct svr_side;

size_t svr_handshake_encode(struct svr_router *, const struct svr_side *,
                            uint8_t block[SVR_METADATA_MAX]);

bool svr_handshake_keys_fit(const struct svr_protection *,
                            const struct svr_attrs *);
void svr_handshake_take_keys(struct svr_side *, const struct svr_attrs *,
                             struct svr_key *named, bool *changed);
enum svr_counter svr_handshake_receive(struct svr_router *, struct svr_side *,
                                       const struct svr_attrs *,
                                       struct svr_key *named);
void svr_handshake_note_done(struct svr_router *, struct svr_session *);

void svr_handshake_announce(struct svr_router *, const struct svr_side *);
void svr_handshake_check_health(struct svr_router *, const struct svr_side *);
void svr_handshake_send_answers(struct svr_router *, struct svr_session *);

/* Sends a control message back to where 'received' came from.  It needs no
 * session, and 'uuid' may be NULL. */
void svr_control_send(struct svr_router *, const struct svr_pathway *,
                      const struct svr_tuple *received, enum svr_control,
                      const struct uuid *uuid);

#endif /* svrd/handshake.h */
