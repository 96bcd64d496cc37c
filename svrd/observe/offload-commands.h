/* SPDX-License-Identifier: Apache-2.0 */

/* The control command that lists what each port can offload. */

#ifndef SVR_OFFLOAD_COMMANDS_H
#define SVR_OFFLOAD_COMMANDS_H 1

struct svr_router;

void svr_offload_commands_init(struct svr_router *);

#endif /* svrd/observe/offload-commands.h */
