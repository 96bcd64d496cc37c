/* SPDX-License-Identifier: Apache-2.0 */

/* Joins SVR fragments, by the rules and within the limits of a router. */

#ifndef SVR_DECODE_PIECES_H
#define SVR_DECODE_PIECES_H 1

#include "utilities/decode/outcome.h"

struct svr_packet;

struct svr_joiner *svr_joiner_create(void);

/* Destroys it, and returns how many pieces made no whole packet. */
uint64_t svr_joiner_finish(struct svr_joiner *);

/* Takes a piece.  If that was the last to come, returns no outcome and makes
 * the packet the whole one, which lasts until the next call. */
enum svr_outcome svr_joiner_add(struct svr_joiner *, struct svr_packet *,
                                int64_t msec);

#endif /* utilities/decode/pieces.h */
