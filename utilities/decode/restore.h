/* SPDX-License-Identifier: Apache-2.0 */

/* Writes a capture of the packets that hosts sent, from one of a pathway. */

#ifndef SVR_DECODE_RESTORE_H
#define SVR_DECODE_RESTORE_H 1

#include "utilities/decode/outcome.h"

struct svr_decoder;
struct svr_frame;

struct svr_restore *svr_restore_create(const struct svr_decoder *,
                                       const char *path);

/* Overwrites the frame's copy of its packet. */
void svr_restore_take(struct svr_restore *, const struct svr_frame *);

/* Destroys it, and returns what became of the packets. */
struct svr_tally svr_restore_finish(struct svr_restore *);

#endif /* utilities/decode/restore.h */
