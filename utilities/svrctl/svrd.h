/* SPDX-License-Identifier: Apache-2.0 */

#ifndef SVR_SVRCTL_SVRD_H
#define SVR_SVRCTL_SVRD_H 1

/* For the commands that talk to this host's svrd. */

#include "jsonrpc.h"
#include "svec.h"
#include "utilities/svrctl/svrctl.h"

char *svrctl_svrd_connect(struct jsonrpc **);
char *svrctl_svrd_call(struct jsonrpc *, const char *command, int n,
                       char *args[], struct json **reply);
char *svrctl_svrd_ask(struct jsonrpc *, const char *command,
                      const struct svec *args, struct json **reply);
char *svrctl_svrd_fetch(const char *command, struct json **reply);

/* Replies. */
char *svrctl_bad_reply(const char *command);
const struct json *svrctl_member(const struct json *, const char *name);
const char *svrctl_member_text(const struct json *, const char *name);
int64_t svrctl_member_integer(const struct json *, const char *name);
bool svrctl_is_rows(const struct json *);

/* For svrctl_host_commands. */
void svrctl_cmd_check(struct ctl_context *);
void svrctl_cmd_del_sessions(struct ctl_context *);
void svrctl_cmd_ping(struct ctl_context *);
void svrctl_cmd_sessions(struct ctl_context *);
void svrctl_cmd_top(struct ctl_context *);
void svrctl_cmd_trace(struct ctl_context *);

#endif /* utilities/svrctl/svrd.h */
