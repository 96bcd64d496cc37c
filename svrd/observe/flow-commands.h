/* SPDX-License-Identifier: Apache-2.0 */

#ifndef SVR_FLOW_COMMANDS_H
#define SVR_FLOW_COMMANDS_H 1

/* The control commands that ask about one flow: trace and ping. */

struct svr_router;

void svr_flow_commands_init(struct svr_router *);

#endif /* svrd/observe/flow-commands.h */
