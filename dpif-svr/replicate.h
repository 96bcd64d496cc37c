/* SPDX-License-Identifier: Apache-2.0 */

/* The engine's step for multicast: it makes the copies that a fan calls for.
 * Those for LANs are made first, then the payload is encrypted, once, and then
 * those for peers are made.  Each is rewritten and signed as any packet is. */

#ifndef SVR_DPIF_REPLICATE_H
#define SVR_DPIF_REPLICATE_H 1

struct svr_pass;

/* Of the 'fanned' packets, those that are still live afterward have become
 * their own last copies, admitted and encrypted.  All other copies are in the
 * worker's output. */
void svr_replicate(struct svr_pass *);

#endif /* dpif-svr/replicate.h */
