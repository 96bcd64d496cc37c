/* SPDX-License-Identifier: Apache-2.0 */

/* One run of the plan, from the routers' start to their end. */

#ifndef SVR_SIM_SIMULATE_H
#define SVR_SIM_SIMULATE_H 1

/* Once, for all runs: makes the nodes and their certificates. */
void simulate_prepare(void);

/* Needs a process of its own, which it ends if an invariant is violated. */
void simulate(void);

#endif /* tests/sim/simulate.h */
