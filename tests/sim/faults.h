/* SPDX-License-Identifier: Apache-2.0 */

/* Carries out the plan's schedule. */

#ifndef SVR_SIM_FAULTS_H
#define SVR_SIM_FAULTS_H 1

#include "tests/sim/plan.h"

/* The first run starts the routers. */
void faults_run(void);
int64_t faults_next(void);

/* The worst 'amount' of a kind that now lies on a packet's way, or 0.  A
 * failed pathway's is 100. */
int faults_on_way(enum fault_kind, int from, int to, int link, enum traffic);

#endif /* tests/sim/faults.h */
