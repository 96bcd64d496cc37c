/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/listener.h"

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "dpif-svr/channel.h"
#include "dpif-svr/ring.h"
#include "dpif-svr/server.h"
#include "fatal-signal.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "ovs-thread.h"
#include "socket-util.h"

VLOG_DEFINE_THIS_MODULE(svr_listener);

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(6, 5);

struct svr_listener {
    char *path;
    int fd;
    uid_t user;
    const struct svr_service *service;
    void *server;
    struct svr_bell *bell;
    struct latch exit;
    pthread_t thread;
};

static void
accept_svrd(struct svr_listener *listener)
{
    int fd = accept(listener->fd, NULL, NULL);

    if (fd < 0) {
        return;
    }

    uid_t uid = svr_channel_peer_uid(fd);
    if (uid != 0 && uid != geteuid() && uid != listener->user) {
        VLOG_WARN_RL(&rl, "%s: refused user %u", listener->path, uid);
        close(fd);
    } else if (listener->service->is_attached(listener->server)) {
        VLOG_WARN_RL(&rl, "%s: refused a second svrd", listener->path);
        close(fd);
    } else {
        VLOG_INFO("%s: svrd connected", listener->path);
        listener->service->attach(listener->server, fd);
    }
}

static void *
listener_main(void *listener_)
{
    struct svr_listener *listener = listener_;

    while (!latch_is_set(&listener->exit)) {
        listener->service->run(listener->server);
        if (listener->bell) {
            svr_bell_ring(listener->bell);
        }
        accept_svrd(listener);

        listener->service->wait(listener->server);
        poll_fd_wait(listener->fd, POLLIN);
        latch_wait(&listener->exit);
        poll_block();
    }
    return NULL;
}

static int
start(const char *port_name, uid_t user, const struct svr_service *service,
      void *server, struct svr_bell *bell, struct svr_listener **listenerp)
{
    char *path = svr_channel_path(port_name, service->name);
    int fd = make_unix_socket(SOCK_SEQPACKET, true, path, NULL);

    /* Nobody can connect until listen(), by when the mode is right. */
    if (fd < 0 || chmod(path, 0600)
        || (user != geteuid() && chown(path, user, (gid_t) -1))
        || listen(fd, 4)) {
        int error = fd < 0 ? -fd : errno;

        VLOG_ERR("%s: cannot listen (%s)", path, ovs_strerror(error));
        if (fd >= 0) {
            fatal_signal_unlink_file_now(path);
            close(fd);
        }
        free(path);
        return error;
    }

    struct svr_listener *listener = xmalloc(sizeof *listener);
    *listener = (struct svr_listener){
        .path = path,
        .fd = fd,
        .user = user,
        .service = service,
        .server = server,
        .bell = bell,
    };
    latch_init(&listener->exit);
    listener->thread =
        ovs_thread_create(service->name, listener_main, listener);
    *listenerp = listener;
    return 0;
}

int
svr_listener_start_service(const char *port_name, uid_t user,
                           const struct svr_service *service, void *server,
                           struct svr_listener **listenerp)
{
    return start(port_name, user, service, server, NULL, listenerp);
}

static bool
datapath_is_attached(void *server)
{
    return svr_server_is_attached(server);
}

static void
datapath_attach(void *server, int fd)
{
    svr_server_attach(server, fd);
}

static void
datapath_run(void *server)
{
    svr_server_run(server, svr_time_now());
}

static void
datapath_wait(void *server)
{
    svr_server_wait(server, svr_time_now());
}

int
svr_listener_start(const char *port_name, uid_t user,
                   struct svr_server *server, struct svr_bell *bell,
                   struct svr_listener **listenerp)
{
    static const struct svr_service datapath = {
        .name = SVR_DATAPATH_SOCKET,
        .is_attached = datapath_is_attached,
        .attach = datapath_attach,
        .run = datapath_run,
        .wait = datapath_wait,
    };

    return start(port_name, user, &datapath, server, bell, listenerp);
}

void
svr_listener_stop(struct svr_listener *listener)
{
    if (listener) {
        latch_set(&listener->exit);
        xpthread_join(listener->thread, NULL);
        latch_destroy(&listener->exit);
        fatal_signal_unlink_file_now(listener->path);
        close(listener->fd);
        free(listener->path);
        free(listener);
    }
}
