/* SPDX-License-Identifier: Apache-2.0 */

/* The invariant of release: when traffic has stopped, a router comes to hold
 * only what its configuration and its peerings need. */

#ifndef SVR_SIM_RESIDUE_H
#define SVR_SIM_RESIDUE_H 1

#include <stddef.h>

/* Each names something that the router still holds, or returns NULL. */
const char *residue_of_offload(int router);
const char *residue_of_sessions(int router);
const char *residue_of_ports(int router);

/* Blocks of the heap and the arena that ovs-svr and OVS have yet to free. */
ptrdiff_t residue_count_blocks(void);

#endif /* tests/sim/residue.h */
