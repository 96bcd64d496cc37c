/* SPDX-License-Identifier: Apache-2.0 */

/* Packets from a LAN that the datapath cannot forward by itself. */

#ifndef SVR_FROM_LAN_H
#define SVR_FROM_LAN_H 1

#include "dpif-svr/counters.h"

struct svr_router;
struct svr_upcall;

enum svr_counter svr_from_lan(struct svr_router *, const struct svr_upcall *);

#endif /* svrd/sessions/from-lan.h */
