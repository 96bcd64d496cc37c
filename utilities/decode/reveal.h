/* SPDX-License-Identifier: Apache-2.0 */

/* Copies a capture, with its metadata decrypted in place. */

#ifndef SVR_DECODE_REVEAL_H
#define SVR_DECODE_REVEAL_H 1

#include "utilities/decode/outcome.h"

struct svr_decoder;
struct svr_frame;

struct svr_reveal *svr_reveal_create(const struct svr_decoder *,
                                     const char *path, int link_type);
void svr_reveal_take(struct svr_reveal *, const struct svr_frame *);

/* Destroys it, and returns what became of the packets. */
struct svr_tally svr_reveal_finish(struct svr_reveal *);

#endif /* utilities/decode/reveal.h */
