/* SPDX-License-Identifier: Apache-2.0 */

/* A side's payload cipher in svrd, for ICMP errors and what they quote.  Each
 * function works in place, and returns the new length, or 0 if it fails. */

#ifndef SVR_SIDE_CIPHER_H
#define SVR_SIDE_CIPHER_H 1

#include <stddef.h>
#include <stdint.h>

struct svr_router;
struct svr_side;

/* These two need a side that is sent ciphertext. */
size_t svr_side_encrypt(struct svr_router *, const struct svr_side *,
                        uint8_t *, size_t);
size_t svr_side_decrypt_sent(struct svr_router *, const struct svr_side *,
                             uint8_t *, size_t);

/* Leaves a payload as it is if the side does not encrypt. */
size_t svr_side_decrypt_received(struct svr_router *, const struct svr_side *,
                                 uint8_t *, size_t);

#endif /* svrd/sessions/side-cipher.h */
