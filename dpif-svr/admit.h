/* SPDX-License-Identifier: Apache-2.0 */

/* The engine's last step at which an ordinary packet can be refused, and the
 * one at which its session takes note of it. */

#ifndef SVR_DPIF_ADMIT_H
#define SVR_DPIF_ADMIT_H 1

#include <stdint.h>

struct svr_packet;
struct svr_pass;

void svr_admit(struct svr_pass *);

/* What a payload that begins with the cookie adds to the sums that a lease
 * compares.  If each added 1, a duplicate could stand in for one that is late.
 */
uint32_t svr_false_positive_weight(const struct svr_packet *);

#endif /* dpif-svr/admit.h */
