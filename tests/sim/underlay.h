/* SPDX-License-Identifier: Apache-2.0 */

/* A model of two WANs that join every router, with the plan's faults and NATs.
 * It takes the place of tests/unit/wan.c under network.c and svrd. */

#ifndef SVR_SIM_UNDERLAY_H
#define SVR_SIM_UNDERLAY_H 1

#include "tests/unit/wan.h"

void wan_init(void);
int64_t wan_next_arrival(void);

/* Forgets every mapping. */
void wan_rebind_nat(int link, bool new_address);

/* Drops the BFD that an svrd has left unread. */
void wan_close_sockets(int router);

#endif /* tests/sim/underlay.h */
