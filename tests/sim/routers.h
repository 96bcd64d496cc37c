/* SPDX-License-Identifier: Apache-2.0 */

/* The routers' processes.  Each runs only when its own wait function, or a
 * packet, would have woken it. */

#ifndef SVR_SIM_ROUTERS_H
#define SVR_SIM_ROUTERS_H 1

#include "tests/unit/network.h"

/* What faults have done to a router, which is down until it is given one. */
struct condition {
    bool svrd_is_down;
    bool svrd_is_stalled;
    bool datapath_is_down;
    bool offload_is_off;
    int clock_step;
};

void routers_destroy(void);
void routers_set_condition(int router, const struct condition *);

/* Returns when one of them is next due. */
int64_t routers_next(void);
void routers_run(void);

/* Takes a frame for the datapath, which may be down. */
void routers_receive(int router, struct dp_packet *);
void routers_wake_svrd(int router);
bool routers_datapath_has_timer(int router);

#endif /* tests/sim/routers.h */
