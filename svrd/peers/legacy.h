/* SPDX-License-Identifier: Apache-2.0 */

/* Keys that were agreed over BFD are in no file, so svrd leaves them with the
 * datapath, in notes, for the svrd after it.  That one believes a peer's notes
 * only if it would still accept the peer's certificate. */

#ifndef SVR_LEGACY_H
#define SVR_LEGACY_H 1

#include <stddef.h>
#include <stdint.h>

#include "proto/crypto.h"

struct svr_key;
struct svr_peer;
struct svr_router;

void svr_legacy_note_peer(struct svr_router *, const struct svr_peer *);
void svr_legacy_note_key(struct svr_router *, const struct svr_key *);
void svr_legacy_forget(struct svr_router *, uint32_t id);

/* Until they are released, retired keys are kept for sessions to find. */
void svr_legacy_read(struct svr_router *, const uint8_t *note, size_t);
struct svr_key *svr_legacy_find_key(const struct svr_peer *, enum svr_key_use,
                                    uint32_t security_id);
void svr_legacy_release(struct svr_router *, struct svr_peer *);

#endif /* svrd/peers/legacy.h */
