/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/packet-socket.h"

#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

#include "dpif-svr/circuit.h"
#include "dpif-svr/table.h"
#include "dpif-svr/worker.h"

/* After OVS's types, which its stand-in for sparse needs. */
#include <linux/if_packet.h>

#ifdef __CHECKER__
/* Missing from the headers that OVS gives sparse. */
#define SO_SNDBUFFORCE 32
#endif

#ifndef SO_RCVMARK
#define SO_RCVMARK 75
#endif

#define ALL_PROTOCOLS 3 /* ETH_P_ALL. */

/* The kernel doubles this, and charges about 2 kB for a full frame. */
#define SOCKET_ROOM (2 << 20)

#define TAILROOM 512 /* So that the engine seldom has to reallocate. */

struct svr_packet_socket {
    int fd;
    size_t max_frame;
    struct dp_packet *spares[NETDEV_MAX_BURST];
    size_t n_spares;
};

static int
set_option(int fd, int level, int name, int value)
{
    return setsockopt(fd, level, name, &value, sizeof value);
}

/* In a user namespace, only the system's limit is to be had. */
static int
make_room(int fd, int forced_name, int name)
{
    return set_option(fd, SOL_SOCKET, forced_name, SOCKET_ROOM)
           && set_option(fd, SOL_SOCKET, name, SOCKET_ROOM);
}

int
svr_packet_socket_open(int ifindex, size_t max_mtu,
                       struct svr_packet_socket **sockp)
{
    const struct sockaddr_ll address = {
        .sll_family = AF_PACKET,
        .sll_protocol = htons(ALL_PROTOCOLS),
        .sll_ifindex = ifindex,
    };

    /* With no protocol yet, it gets nothing from other devices. */
    int fd = socket(AF_PACKET, SOCK_RAW, 0);
    if (fd < 0) {
        return errno;
    }
    if (make_room(fd, SO_RCVBUFFORCE, SO_RCVBUF)
        || make_room(fd, SO_SNDBUFFORCE, SO_SNDBUF)
        || set_option(fd, SOL_PACKET, PACKET_QDISC_BYPASS, 1)
        || set_option(fd, SOL_PACKET, PACKET_AUXDATA, 1)
        || bind(fd, (const struct sockaddr *) &address, sizeof address)) {
        int error = errno;

        close(fd);
        return error;
    }

    /* Before Linux 5.19, this fails, and marked frames are dropped. */
    set_option(fd, SOL_SOCKET, SO_RCVMARK, 1);

    *sockp = xzalloc(sizeof **sockp);
    (*sockp)->fd = fd;
    (*sockp)->max_frame = VLAN_ETH_HEADER_LEN + max_mtu;
    return 0;
}

void
svr_packet_socket_close(struct svr_packet_socket *sock)
{
    for (size_t i = 0; i < sock->n_spares; i++) {
        dp_packet_delete(sock->spares[i]);
    }
    close(sock->fd);
    free(sock);
}

int
svr_packet_socket_fd(const struct svr_packet_socket *sock)
{
    return sock->fd;
}

static void
describe(struct mmsghdr *msg, struct iovec *iov,
         const struct dp_packet *packet, size_t len)
{
    *iov = (struct iovec){dp_packet_data(packet), len};
    msg->msg_hdr = (struct msghdr){.msg_iov = iov, .msg_iovlen = 1};
}

/* The control messages of a frame, in the kernel's order.  struct cmsghdr
 * cannot be a member, for its flexible array. */
struct aux {
    struct aux_header {
        size_t len;
        int level;
        int type;
    } mark_header;
    uint32_t mark;
    struct aux_header header;
    struct tpacket_auxdata data;
};
BUILD_ASSERT_DECL(offsetof(struct aux, header)
                  == CMSG_SPACE(sizeof(uint32_t)));

static void
take_aux(struct dp_packet *packet, const struct aux *aux,
         const struct svr_worker *worker)
{
    if (aux->mark_header.level == SOL_SOCKET && OVS_UNLIKELY(aux->mark)
        && aux->data.tp_status & TP_STATUS_VLAN_VALID) {
        svr_circuit_take_marked(packet, worker->table->port_mac, aux->mark,
                                aux->data.tp_vlan_tpid, aux->data.tp_vlan_tci);
    }
}

void
svr_packet_socket_recv(struct svr_packet_socket *sock,
                       struct dp_packet_batch *batch,
                       struct svr_worker *worker)
{
    struct mmsghdr msgs[NETDEV_MAX_BURST];
    struct iovec iovs[NETDEV_MAX_BURST];
    struct aux auxes[NETDEV_MAX_BURST];

    for (size_t i = 0; i < NETDEV_MAX_BURST; i++) {
        if (i >= sock->n_spares) {
            sock->spares[i] = dp_packet_new(sock->max_frame + TAILROOM);
        }
        describe(&msgs[i], &iovs[i], sock->spares[i], sock->max_frame);
        msgs[i].msg_hdr.msg_control = &auxes[i];
        msgs[i].msg_hdr.msg_controllen = sizeof auxes[i];
    }

    /* The only errors are for no frames, and a device that has gone down. */
    const int n =
        recvmmsg(sock->fd, msgs, NETDEV_MAX_BURST, MSG_DONTWAIT, NULL);

    dp_packet_batch_init(batch);
    sock->n_spares = 0;
    for (int i = 0; i < NETDEV_MAX_BURST; i++) {
        struct dp_packet *packet = sock->spares[i];

        if (i < n && OVS_LIKELY(!(msgs[i].msg_hdr.msg_flags & MSG_TRUNC))) {
            dp_packet_set_size(packet, msgs[i].msg_len);
            take_aux(packet, &auxes[i], worker);
            batch->packets[batch->count++] = packet;
        } else {
            svr_worker_count(worker, SVR_DROP_too_big, i < n);
            sock->spares[sock->n_spares++] = packet;
        }
    }
}

/* The engine neither moves the start of a packet nor shrinks its buffer. */
void
svr_packet_socket_recycle(struct svr_packet_socket *sock,
                          const struct dp_packet_batch *batch)
{
    for (size_t i = 0; i < batch->count; i++) {
        sock->spares[sock->n_spares++] = batch->packets[i];
    }
}

void
svr_packet_socket_send(struct svr_packet_socket *sock,
                       const struct dp_packet_batch *batch,
                       struct svr_worker *worker)
{
    struct mmsghdr msgs[NETDEV_MAX_BURST];
    struct iovec iovs[NETDEV_MAX_BURST];

    for (size_t i = 0; i < batch->count; i++) {
        const struct dp_packet *packet = batch->packets[i];

        describe(&msgs[i], &iovs[i], packet, dp_packet_size(packet));
    }
    for (size_t done = 0; done < batch->count;) {
        int n =
            sendmmsg(sock->fd, &msgs[done], batch->count - done, MSG_DONTWAIT);

        if (OVS_LIKELY(n > 0)) {
            done += n;
        } else if (errno == EMSGSIZE) {
            svr_worker_count(worker, SVR_DROP_too_big, 1);
            done++;
        } else {
            svr_worker_count(worker, SVR_DROP_output_queue_full,
                             batch->count - done);
            break;
        }
    }
}

void
svr_packet_socket_count_overruns(struct svr_packet_socket *sock,
                                 struct svr_worker *worker)
{
    struct tpacket_stats stats;
    socklen_t len = sizeof stats;

    /* Reading them resets them. */
    if (!getsockopt(sock->fd, SOL_PACKET, PACKET_STATISTICS, &stats, &len)) {
        svr_worker_count(worker, SVR_DROP_input_queue_full, stats.tp_drops);
    }
}
