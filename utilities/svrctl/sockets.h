/* SPDX-License-Identifier: Apache-2.0 */

#ifndef SVR_SVRCTL_SOCKETS_H
#define SVR_SVRCTL_SOCKETS_H 1

/* Whether the host's own sockets use ports that a Waypoint takes from it. */

#include <stdint.h>

struct json;

void svrctl_check_port_range(const char *waypoint, uint16_t min, uint16_t max,
                             struct json *findings);

#endif /* utilities/svrctl/sockets.h */
