/* SPDX-License-Identifier: Apache-2.0 */

/* The portable host: the engine on a thread of its own, behind a packet socket
 * on a network device whose frames OVS sends and receives.  Like the svr port,
 * it listens for svrd under the name of the OVS port. */

#ifndef SVR_DPIF_HOST_H
#define SVR_DPIF_HOST_H 1

#include <stdbool.h>

#include "openvswitch/types.h"

struct svr_host;

#define SVR_HOST_MTU_MAX 16000

/* The device must hand over single frames with finished checksums.  'secret'
 * is the source address of steered frames: see tag.h.  Returns 0 or an errno
 * value. */
int svr_host_start(const char *port_name, int ifindex, struct eth_addr secret,
                   struct svr_host **);
void svr_host_stop(struct svr_host *);

/* Returns true if any process has an engine under that name. */
bool svr_host_exists(const char *port_name);

#endif /* dpif-svr/host.h */
