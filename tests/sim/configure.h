/* SPDX-License-Identifier: Apache-2.0 */

/* The plan's configuration, as that of network.h's nodes. */

#ifndef SVR_SIM_CONFIGURE_H
#define SVR_SIM_CONFIGURE_H 1

void configure_nodes(void);

#endif /* tests/sim/configure.h */
