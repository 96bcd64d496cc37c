/* SPDX-License-Identifier: Apache-2.0 */

/* Models of the two hosts of each flow. */

#ifndef SVR_SIM_HOSTS_H
#define SVR_SIM_HOSTS_H 1

#include <stddef.h>
#include <stdint.h>

void hosts_init(void);
void hosts_destroy(void);
void hosts_run(void);
int64_t hosts_next(void);

/* Has each flow end as the plan says. */
void hosts_stop(void);

/* The last time, up to 'until', at which the flow sent a packet in vain, or
 * since which it has delivered none. */
int hosts_last_trouble(size_t flow, int until);

#endif /* tests/sim/hosts.h */
