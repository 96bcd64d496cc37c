/* SPDX-License-Identifier: Apache-2.0 */

/* The control command that lists multicast state. */

#ifndef SVR_MULTICAST_COMMANDS_H
#define SVR_MULTICAST_COMMANDS_H 1

struct svr_router;

void svr_multicast_commands_init(struct svr_router *);

#endif /* svrd/observe/multicast-commands.h */
