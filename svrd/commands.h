/* SPDX-License-Identifier: Apache-2.0 */

/* The ovs-appctl commands that report on sessions and counters.  They answer
 * in JSON, once the datapath has given its part. */

#ifndef SVR_COMMANDS_H
#define SVR_COMMANDS_H 1

struct svr_router;

void svr_commands_init(struct svr_router *);
void svr_commands_run(struct svr_router *);

#endif /* svrd/commands.h */
