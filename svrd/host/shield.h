/* SPDX-License-Identifier: Apache-2.0 */

/* IPsec "block" policies that make the kernel ignore the ports of sessions and
 * of BFD.  While OVS or svrd restarts, it would otherwise answer the peers
 * with resets and ICMP errors.  Like the guards, they outlast svrd.  Routing
 * rules would not do: none can come before local delivery. */

#ifndef SVR_SHIELD_H
#define SVR_SHIELD_H 1

#include <stdbool.h>

struct svr_router;

/* Shields the router's pathways and no others, or none for NULL.  Returns 0 or
 * an errno value. */
int svr_shields_set(const struct svr_router *);

/* Lets a socket receive all the same. */
bool svr_shields_exempt(int fd, int family);

#endif /* svrd/host/shield.h */
