/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/host.h"

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "dpif-svr/channel.h"
#include "dpif-svr/engine.h"
#include "dpif-svr/listener.h"
#include "dpif-svr/packet-socket.h"
#include "dpif-svr/server.h"
#include "dpif-svr/worker.h"
#include "ovs-rcu.h"
#include "ovs-thread.h"
#include "proto/crypto.h"
#include "socket-util.h"

/* How long a busy thread goes without quiescing, which takes a lock. */
#define CHORES_MSEC 10

struct svr_host {
    struct svr_packet_ring from_server;
    struct svr_packet_ring copies;
    struct svr_bell bell; /* For 'from_server', and 'exiting'. */
    atomic_bool exiting;

    struct svr_packet_socket *socket;
    struct svr_server *server;
    struct svr_worker *worker;
    struct svr_listener *listener;
    pthread_t thread;
};

static void
transmit(struct svr_host *host, const struct dp_packet_batch *batch)
{
    svr_packet_socket_send(host->socket, batch, host->worker);
}

static size_t
transmit_from(struct svr_host *host, struct svr_packet_ring *ring)
{
    struct dp_packet_batch batch;

    dp_packet_batch_init(&batch);
    svr_packet_ring_pop(ring, &batch);

    const size_t n = batch.count;
    transmit(host, &batch);
    dp_packet_delete_batch(&batch, true);
    return n;
}

/* Returns the number of frames that arrived. */
static size_t
forward(struct svr_host *host, struct svr_time now)
{
    struct dp_packet_batch batch;

    svr_packet_socket_recv(host->socket, &batch, host->worker);

    const size_t n = batch.count;
    if (n) {
        svr_engine_process(host->worker, &batch, now);
        transmit(host, &batch);
        svr_packet_socket_recycle(host->socket, &batch);
        while (svr_ring_used(&host->copies.up)) {
            transmit_from(host, &host->copies);
        }
    }
    return n;
}

static bool
is_exiting(struct svr_host *host)
{
    bool exiting;

    atomic_read_relaxed(&host->exiting, &exiting);
    return exiting;
}

/* poll_block() would allocate and lock at every pause in the traffic. */
static void
await_work(struct svr_host *host)
{
    struct pollfd fds[] = {
        {.fd = svr_packet_socket_fd(host->socket), .events = POLLIN},
        {.fd = host->bell.latch.fds[0], .events = POLLIN},
    };

    svr_bell_arm(&host->bell);
    if (!svr_ring_used(&host->from_server.up) && !is_exiting(host)
        && !poll(fds, ARRAY_SIZE(fds), CHORES_MSEC)) {
        svr_packet_socket_count_overruns(host->socket, host->worker);
        ovsrcu_quiesce_start();
        poll(fds, ARRAY_SIZE(fds), -1);
        ovsrcu_quiesce_end();
    }
}

static void *
host_main(void *host_)
{
    struct svr_host *host = host_;
    int64_t next_chores = 0;

    while (!is_exiting(host)) {
        const struct svr_time now = svr_time_now();

        /* First packets go before those that may follow them. */
        size_t n = transmit_from(host, &host->from_server);
        n += forward(host, now);

        if (now.msec >= next_chores) {
            next_chores = now.msec + CHORES_MSEC;
            svr_packet_socket_count_overruns(host->socket, host->worker);
            ovsrcu_quiesce();
        }
        if (!n) {
            await_work(host);
        }
    }
    return NULL;
}

static void
host_destroy(struct svr_host *host)
{
    svr_listener_stop(host->listener);
    svr_server_destroy(host->server);
    while (svr_ring_used(&host->from_server.up)) {
        struct dp_packet_batch batch;

        dp_packet_batch_init(&batch);
        svr_packet_ring_pop(&host->from_server, &batch);
        dp_packet_delete_batch(&batch, true);
    }
    svr_packet_socket_close(host->socket);
    svr_bell_destroy(&host->bell);
    free_cacheline(host);
}

int
svr_host_start(const char *port_name, int ifindex, struct eth_addr secret,
               struct svr_host **hostp)
{
    struct svr_packet_socket *socket;
    int error = svr_packet_socket_open(ifindex, SVR_HOST_MTU_MAX, &socket);

    if (error) {
        return error;
    }

    struct svr_host *host = xzalloc_cacheline(sizeof *host);

    svr_bell_init(&host->bell);
    atomic_init(&host->exiting, false);
    host->socket = socket;
    host->server =
        svr_server_create(svr_crypto_find("auto"), secret, &host->from_server);
    host->worker = svr_server_worker(host->server, 0);
    host->worker->output = &host->copies;
    error = svr_listener_start(port_name, geteuid(), host->server, &host->bell,
                               &host->listener);
    if (error) {
        host_destroy(host);
        return error;
    }
    host->thread = ovs_thread_create("engine", host_main, host);
    *hostp = host;
    return 0;
}

void
svr_host_stop(struct svr_host *host)
{
    if (host) {
        atomic_store_relaxed(&host->exiting, true);
        svr_bell_ring(&host->bell);
        xpthread_join(host->thread, NULL);
        host_destroy(host);
    }
}

bool
svr_host_exists(const char *port_name)
{
    char *path = svr_channel_path(port_name, SVR_DATAPATH_SOCKET);
    int fd = make_unix_socket(SOCK_SEQPACKET, true, NULL, path);

    free(path);
    if (fd >= 0) {
        close(fd);
    }
    return fd >= 0;
}
