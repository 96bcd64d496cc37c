/* SPDX-License-Identifier: Apache-2.0 */

/* The engine's last step at which an ordinary packet can be refused, and the
 * one at which its session takes note of it. */

#ifndef SVR_DPIF_ADMIT_H
#define SVR_DPIF_ADMIT_H 1

struct svr_pass;

void svr_admit(struct svr_pass *);

#endif /* dpif-svr/admit.h */
