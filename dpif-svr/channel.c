/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/channel.h"

#include <errno.h>
#include <poll.h>
#include <stdarg.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "dirs.h"
#include "openvswitch/list.h"
#include "openvswitch/poll-loop.h"
#include "proto/crypto.h"

#ifdef __CHECKER__
/* Missing from the <sys/socket.h> that OVS gives sparse. */
#define SO_PEERCRED 17
struct ucred {
    uid_t uid;
};
#endif

#define DATAGRAM_MAX (96 * 1024) /* The largest frame fits. */
#define CONGESTED_DATAGRAMS 16

struct datagram {
    struct ovs_list node;
    size_t len;
    uint64_t data[DATAGRAM_MAX / sizeof(uint64_t)];
};

struct svr_channel {
    int fd;
    bool ready;
    char *error;

    struct ovs_list tx;
    size_t n_tx;
    struct datagram *spare;

    struct datagram rx;
    size_t rx_ofs;
};

static const size_t min_body_len[SVR_N_MSG_TYPES] = {
    [SVR_MSG_HELLO] = sizeof(uint32_t),
    [SVR_MSG_KEY_PUT] = sizeof(struct svr_msg_key),
    [SVR_MSG_KEY_DEL] = sizeof(uint32_t),
    [SVR_MSG_NEXT_HOP_PUT] = sizeof(struct svr_msg_next_hop),
    [SVR_MSG_NEXT_HOP_DEL] = sizeof(uint32_t),
    [SVR_MSG_PATHWAY_PUT] = sizeof(struct svr_msg_pathway),
    [SVR_MSG_PATHWAY_DEL] = sizeof(uint32_t),
    [SVR_MSG_NOTE_PUT] = sizeof(uint32_t),
    [SVR_MSG_NOTE_DEL] = sizeof(uint32_t),
    [SVR_MSG_SESSION_PUT] = sizeof(struct svr_msg_session),
    [SVR_MSG_SESSION_DEL] = sizeof(uint64_t),
    [SVR_MSG_RESUME] = sizeof(struct svr_msg_resume),
    [SVR_MSG_CONTROL] = sizeof(struct svr_msg_control),
    [SVR_MSG_STATS_REQUEST] = sizeof(uint64_t),
    [SVR_MSG_SET_BUSY] = sizeof(uint32_t),
    [SVR_MSG_CREDIT] = sizeof(struct svr_msg_credit),
    [SVR_MSG_FENCE] = sizeof(struct svr_msg_fence),
    [SVR_MSG_FAN_COPY] = sizeof(struct svr_msg_copy),
    [SVR_MSG_FAN_PUT] = sizeof(struct svr_msg_fan),
    [SVR_MSG_FAN_DEL] = sizeof(uint64_t),
    [SVR_MSG_FRAME] = ETH_HEADER_LEN,
    [SVR_MSG_LOAD] = sizeof(struct svr_msg_load),
    [SVR_MSG_FENCE_REPLY] = sizeof(struct svr_msg_fence),
    [SVR_MSG_UPCALL] = sizeof(struct svr_msg_upcall),
    [SVR_MSG_HANDSHAKE_DONE] = sizeof(struct svr_msg_report),
    [SVR_MSG_EXPIRED] = sizeof(uint64_t),
    [SVR_MSG_REPORT] = sizeof(struct svr_msg_report),
    [SVR_MSG_LEGACY] = sizeof(struct svr_msg_legacy),
    [SVR_MSG_STATS_REPLY] = sizeof(struct svr_msg_stats),
    [SVR_MSG_ALARM] = sizeof(struct svr_msg_alarm),
    [SVR_MSG_CARD] = sizeof(uint32_t),
};

static void
datagram_clear(struct datagram *datagram)
{
    svr_wipe(datagram->data, datagram->len);
    datagram->len = 0;
}

struct svr_channel *
svr_channel_open(int fd)
{
    struct svr_channel *channel = xzalloc(sizeof *channel);
    const uint32_t version = SVR_CHANNEL_VERSION;
    const int room = 4 * DATAGRAM_MAX;

    channel->fd = fd;
    ovs_list_init(&channel->tx);
    setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &room, sizeof room);
    svr_channel_send(channel, SVR_MSG_HELLO, &version, sizeof version, NULL,
                     0);
    svr_channel_flush(channel);
    return channel;
}

void
svr_channel_close(struct svr_channel *channel)
{
    struct datagram *datagram;

    if (!channel) {
        return;
    }
    LIST_FOR_EACH_POP (datagram, node, &channel->tx) {
        datagram_clear(datagram);
        free(datagram);
    }
    datagram_clear(&channel->rx);
    close(channel->fd);
    free(channel->spare);
    free(channel->error);
    free(channel);
}

void
svr_channel_fail(struct svr_channel *channel, const char *format, ...)
{
    va_list args;

    if (!channel->error) {
        va_start(args, format);
        channel->error = xvasprintf(format, args);
        va_end(args);
    }
}

const char *
svr_channel_error(const struct svr_channel *channel)
{
    return channel->error;
}

bool
svr_channel_is_ready(const struct svr_channel *channel)
{
    return channel->ready && !channel->error;
}

bool
svr_channel_is_congested(const struct svr_channel *channel)
{
    return channel->n_tx >= CONGESTED_DATAGRAMS;
}

size_t
svr_channel_count_unread(const struct svr_channel *channel)
{
    int n = 0;

    return ioctl(channel->fd, TIOCOUTQ, &n) ? 0 : n;
}

static struct datagram *
datagram_with_room(struct svr_channel *channel, size_t space)
{
    struct datagram *datagram;

    if (channel->n_tx) {
        datagram =
            CONTAINER_OF(ovs_list_back(&channel->tx), struct datagram, node);
        if (datagram->len + space <= DATAGRAM_MAX) {
            return datagram;
        }
    }
    datagram = channel->spare ? channel->spare : xmalloc(sizeof *datagram);
    datagram->len = 0;
    channel->spare = NULL;
    ovs_list_push_back(&channel->tx, &datagram->node);
    channel->n_tx++;
    return datagram;
}

/* Queues a message made of 'body' and 'tail'. */
void
svr_channel_send(struct svr_channel *channel, enum svr_msg_type type,
                 const void *body, size_t body_len, const void *tail,
                 size_t tail_len)
{
    size_t space = svr_msg_space(body_len + tail_len);

    ovs_assert(space <= DATAGRAM_MAX);

    struct datagram *datagram = datagram_with_room(channel, space);
    uint64_t *start = &datagram->data[datagram->len / sizeof *start];
    struct svr_msg *msg = (struct svr_msg *) start;

    start[space / sizeof *start - 1] = 0;
    *msg = (struct svr_msg){type, body_len + tail_len};
    nullable_memcpy(msg + 1, body, body_len);
    nullable_memcpy((uint8_t *) (msg + 1) + body_len, tail, tail_len);
    datagram->len += space;
}

static void
handle_errno(struct svr_channel *channel)
{
    if (errno != EAGAIN && errno != EINTR) {
        svr_channel_fail(channel, "%s", ovs_strerror(errno));
    }
}

/* Sends as much of the queue as the socket takes. */
void
svr_channel_flush(struct svr_channel *channel)
{
    while (channel->n_tx && !channel->error) {
        struct datagram *datagram =
            CONTAINER_OF(ovs_list_front(&channel->tx), struct datagram, node);

        if (send(channel->fd, datagram->data, datagram->len,
                 MSG_DONTWAIT | MSG_NOSIGNAL)
            < 0) {
            handle_errno(channel);
            return;
        }
        ovs_list_remove(&datagram->node);
        channel->n_tx--;
        datagram_clear(datagram);
        free(channel->spare);
        channel->spare = datagram;
    }
}

static bool
fill_rx(struct svr_channel *channel)
{
    datagram_clear(&channel->rx);
    channel->rx_ofs = 0;

    ssize_t n = recv(channel->fd, channel->rx.data, DATAGRAM_MAX,
                     MSG_DONTWAIT | MSG_TRUNC);
    if (n < 0) {
        handle_errno(channel);
        return false;
    }
    channel->rx.len = MIN(n, DATAGRAM_MAX);
    if (!n) {
        svr_channel_fail(channel, "closed by the other end");
    } else if (n > DATAGRAM_MAX || n % sizeof(uint64_t)) {
        svr_channel_fail(channel, "malformed datagram");
    }
    return !channel->error;
}

static void
take_hello(struct svr_channel *channel, const struct svr_msg *msg)
{
    const uint32_t *version = svr_msg_body(msg);

    if (msg->type != SVR_MSG_HELLO) {
        svr_channel_fail(channel, "the other end did not say hello");
    } else if (*version != SVR_CHANNEL_VERSION) {
        svr_channel_fail(channel,
                         "the other end speaks channel version %" PRIu32
                         ", not %d; run svrd and ovs-vswitchd from the same "
                         "release",
                         *version, SVR_CHANNEL_VERSION);
    } else {
        channel->ready = true;
    }
}

const struct svr_msg *
svr_channel_recv(struct svr_channel *channel)
{
    while (!channel->error
           && (channel->rx_ofs < channel->rx.len || fill_rx(channel))) {
        const struct svr_msg *msg =
            (void *) &channel->rx.data[channel->rx_ofs / sizeof(uint64_t)];

        channel->rx_ofs += svr_msg_space(msg->len);
        if (msg->type >= SVR_N_MSG_TYPES || msg->len < min_body_len[msg->type]
            || channel->rx_ofs > channel->rx.len) {
            svr_channel_fail(channel, "malformed message");
        } else if (!channel->ready) {
            take_hello(channel, msg);
        } else {
            return msg;
        }
    }
    return NULL;
}

void
svr_channel_wait(struct svr_channel *channel, bool recv)
{
    if (channel->error || (recv && channel->rx_ofs < channel->rx.len)) {
        poll_immediate_wake();
    }
    if (recv) {
        poll_fd_wait(channel->fd, POLLIN);
    }
    if (channel->n_tx) {
        poll_fd_wait(channel->fd, POLLOUT);
    }
}

/* Returns a socket on which the svr port named 'port_name' listens. */
char *
svr_channel_path(const char *port_name, const char *extension)
{
    return xasprintf("%s/%s.%s", ovs_rundir(), port_name, extension);
}

/* Returns (uid_t) -1 if the kernel does not say. */
uid_t
svr_channel_peer_uid(int fd)
{
    struct ucred cred;
    socklen_t len = sizeof cred;

    return getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &cred, &len) ? (uid_t) -1
                                                                : cred.uid;
}
