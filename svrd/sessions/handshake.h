/* SPDX-License-Identifier: Apache-2.0 */

/* The metadata that a session sends to a peer, and when it stops. */

#ifndef SVR_HANDSHAKE_H
#define SVR_HANDSHAKE_H 1

#include "dpif-svr/counters.h"
#include "proto/metadata.h"

struct svr_control_message;
struct svr_alias;
struct svr_key;
struct svr_router;
struct svr_session;
struct svr_side;

size_t svr_handshake_encode(struct svr_router *, const struct svr_side *,
                            uint8_t block[SVR_METADATA_MAX]);

bool svr_handshake_is_of_old_session(const struct svr_attrs *);
bool svr_handshake_keys_fit(const struct svr_protection *,
                            const struct svr_attrs *);
bool svr_handshake_has_context(const struct svr_side *,
                               const struct svr_attrs *);
bool svr_handshake_take_payload_key(struct svr_router *, struct svr_side *,
                                    const struct svr_attrs *);
bool svr_handshake_take_keys(struct svr_router *, struct svr_side *,
                             const struct svr_attrs *, struct svr_key *named);
void svr_handshake_receive(struct svr_router *, struct svr_side *,
                           const struct svr_attrs *, struct svr_key *named,
                           bool changed);
void svr_handshake_note_done(struct svr_router *, struct svr_side *);

/* Has every packet to the side carry metadata until the peer answers that. The
 * caller tells the datapath. */
void svr_handshake_insist(struct svr_side *);

/* These send the session's metadata in a control message.  A move is to the
 * side's own ports if the alias is NULL. */
bool svr_handshake_begin_report(struct svr_router *, const struct svr_side *,
                                struct svr_control_message *);
void svr_handshake_announce(struct svr_router *, const struct svr_side *);
void svr_handshake_announce_move(struct svr_router *, const struct svr_side *,
                                 const struct svr_alias *);
void svr_handshake_announce_restore(struct svr_router *,
                                    const struct svr_side *);
void svr_handshake_send_answers(struct svr_router *, struct svr_session *);

#endif /* svrd/sessions/handshake.h */
