/* SPDX-License-Identifier: Apache-2.0 */

/* Runs a server on a thread of its own, behind a socket that only root, this
 * process's user and one other user can connect to. */

#ifndef SVR_DPIF_LISTENER_H
#define SVR_DPIF_LISTENER_H 1

#include <sys/types.h>

struct svr_bell;
struct svr_listener;
struct svr_server;

/* 'bell', unless NULL, rings when the server may have output.  Returns 0 or an
 * errno value. */
int svr_listener_start(const char *port_name, uid_t user, struct svr_server *,
                       struct svr_bell *bell, struct svr_listener **);
void svr_listener_stop(struct svr_listener *);

#endif /* dpif-svr/listener.h */
