/* SPDX-License-Identifier: Apache-2.0 */

#ifndef SVR_SESSION_COMMANDS_H
#define SVR_SESSION_COMMANDS_H 1

/* Listing and deleting sessions.  Both go a page at a time, so that they never
 * stall svrd. */

struct svr_router;

void svr_session_commands_init(struct svr_router *);

#endif /* svrd/observe/session-commands.h */
