/* SPDX-License-Identifier: Apache-2.0 */

/* What a BFD packet is believed about, and what it does. */

#ifndef SVR_BFD_RX_H
#define SVR_BFD_RX_H 1

#include <stdbool.h>

struct svr_router;

/* Returns true if there were packets, and it has taken them all. */
bool svr_bfd_receive(struct svr_router *);

#endif /* svrd/peers/bfd-rx.h */
