/* SPDX-License-Identifier: Apache-2.0 */

/* The control commands that list counters, names, limits and events. */

#ifndef SVR_COMMANDS_H
#define SVR_COMMANDS_H 1

struct svr_router;

void svr_commands_init(struct svr_router *);

#endif /* svrd/observe/commands.h */
