/* SPDX-License-Identifier: Apache-2.0 */

/* A session's payload keys, and how they change in mid-session.  Each 'side'
 * here is toward a peer. */

#ifndef SVR_REKEY_H
#define SVR_REKEY_H 1

#include "proto/tlv.h"

struct svr_payload_keys;
struct svr_peer;
struct svr_router;
struct svr_side;

struct svr_side_keys *svr_rekey_create(int64_t now, bool in_transit);

/* For a session that the metadata from 'side' has just opened here, and that
 * may have had keys elsewhere. */
void svr_rekey_succeed(struct svr_side *, const struct svr_attrs *);

/* Whether the payloads that go to the side name their generation. */
bool svr_rekey_is_named(const struct svr_side *);
void svr_rekey_for_datapath(const struct svr_side *,
                            struct svr_payload_keys *);

/* Adds the key that 'side' is sent with, if there is one.  The peer is the
 * side's, or one that it is moving to. */
void svr_rekey_describe(const struct svr_side *, const struct svr_peer *,
                        struct svr_attrs *);

/* A key that is still to come needs a peer that can show that it has had it.
 */
bool svr_rekey_can_go_to(const struct svr_side *, const struct svr_peer *);

enum svr_key_change {
    SVR_KEYS_SAME,
    SVR_KEYS_ADVANCED, /* The datapath must be told. */
    SVR_KEYS_REPLACED, /* And what was sent before can no longer be read. */
};
enum svr_key_change svr_rekey_receive(struct svr_router *, struct svr_side *,
                                      const struct svr_attrs *);
void svr_rekey_acknowledge(struct svr_router *, const struct svr_side *,
                           const struct svr_attrs *);

/* Whether metadata from 'side' shows, or denies, that it has had our key. */
bool svr_rekey_is_shown(const struct svr_side *, const struct svr_attrs *);
bool svr_rekey_is_denied(const struct svr_side *, const struct svr_attrs *);

/* In transit, gives the other side the keys from this one.  Returns true if
 * that is news to it. */
bool svr_rekey_relay(struct svr_router *, struct svr_side *, bool has_context);

/* Starts a rekey if one is due. */
void svr_rekey_review(struct svr_router *, struct svr_side *);

/* For errand.c. */
bool svr_rekey_try(struct svr_router *, struct svr_side *, unsigned int n);

#endif /* svrd/sessions/rekey.h */
