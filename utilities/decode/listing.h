/* SPDX-License-Identifier: Apache-2.0 */

/* Prints metadata as text. */

#ifndef SVR_DECODE_LISTING_H
#define SVR_DECODE_LISTING_H 1

#include <stdint.h>

struct svr_decoder;
struct svr_frame;

/* For a frame that has the cookie.  Exits if it cannot write. */
void svr_listing_print(const struct svr_decoder *, uint64_t number,
                       const struct svr_frame *);

#endif /* utilities/decode/listing.h */
