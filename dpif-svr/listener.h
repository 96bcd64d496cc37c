/* SPDX-License-Identifier: Apache-2.0 */

/* Runs a server on a thread of its own, behind a socket that only root, this
 * process's user and one other user can connect to. */

#ifndef SVR_DPIF_LISTENER_H
#define SVR_DPIF_LISTENER_H 1

#include <stdbool.h>
#include <sys/types.h>

struct svr_bell;
struct svr_listener;
struct svr_server;

/* 'bell', unless NULL, rings when the server may have output.  Returns 0 or an
 * errno value. */
int svr_listener_start(const char *port_name, uid_t user, struct svr_server *,
                       struct svr_bell *bell, struct svr_listener **);

/* Another kind of server.  These are called on the listener's thread. */
struct svr_service {
    const char *name; /* The thread's, and the socket's extension. */
    bool (*is_attached)(void *server);
    void (*attach)(void *server, int fd);
    void (*run)(void *server);
    void (*wait)(void *server);
};

int svr_listener_start_service(const char *port_name, uid_t user,
                               const struct svr_service *, void *server,
                               struct svr_listener **);

void svr_listener_stop(struct svr_listener *);

#endif /* dpif-svr/listener.h */
