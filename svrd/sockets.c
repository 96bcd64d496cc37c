/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/sockets.h"

#include <errno.h>
#include <netinet/in.h>
#include <poll.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#include "openvswitch/list.h"
#include "openvswitch/poll-loop.h"
#include "proto/bfd.h"
#include "random.h"
#include "svrd/shield.h"

#ifdef __CHECKER__
/* Missing from the headers that OVS gives sparse. */
enum {
    IP_PMTUDISC_DONT,
    IP_PMTUDISC_PROBE,
    IP_RECVFRAGSIZE,
    SCM_TIMESTAMPNS,
    SO_SNDBUFFORCE,
    SO_TIMESTAMPNS,
    SOCK_CLOEXEC,
    SOCK_NONBLOCK,
};
struct in_pktinfo {
    int ipi_ifindex;
    struct in_addr ipi_spec_dst;
    struct in_addr ipi_addr;
};
#endif

#define BATCH 32
#define BUFFER_BYTES (4 << 20)
#define FIRST_EPHEMERAL_PORT 49152
#define DSCP_CS6 0xc0

struct socket {
    struct ovs_list node;
    uint16_t port;
    int fd;
    bool used;
    bool drained;
    bool exempt;
};

struct slot {
    struct sockaddr_in peer;
    struct iovec iov;
    uint64_t ancillary[16];
    uint8_t data[SVR_BFD_MAX];
};

struct batch {
    struct mmsghdr messages[BATCH];
    struct slot slots[BATCH];
    size_t n;
};

struct svr_sockets {
    struct ovs_list sockets;

    struct batch tx;
    int tx_fd;

    struct batch rx;
    size_t next;
    uint16_t port;
    int64_t read_usec;
    int64_t read_wall_usec;
};

static int64_t
usec_of(const struct timespec *ts)
{
    return ts->tv_sec * INT64_C(1000000) + ts->tv_nsec / 1000;
}

static int64_t
read_clock(clockid_t clock)
{
    struct timespec ts;

    clock_gettime(clock, &ts);
    return usec_of(&ts);
}

int64_t
svr_sockets_usec(const struct svr_sockets *sockets OVS_UNUSED)
{
    return read_clock(CLOCK_MONOTONIC);
}

struct svr_sockets *
svr_sockets_create(struct svr_kernel *kernel OVS_UNUSED)
{
    struct svr_sockets *sockets = xzalloc(sizeof *sockets);

    ovs_list_init(&sockets->sockets);
    return sockets;
}

void
svr_sockets_prune(struct svr_sockets *sockets)
{
    struct socket *s;

    svr_sockets_flush(sockets);
    LIST_FOR_EACH_SAFE (s, node, &sockets->sockets) {
        if (s->used) {
            s->used = false;
        } else {
            close(s->fd);
            ovs_list_remove(&s->node);
            free(s);
        }
    }
}

void
svr_sockets_destroy(struct svr_sockets *sockets)
{
    while (!ovs_list_is_empty(&sockets->sockets)) {
        svr_sockets_prune(sockets);
    }
    free(sockets);
}

static struct socket *
find_socket(const struct svr_sockets *sockets, uint16_t port)
{
    struct socket *s;

    LIST_FOR_EACH (s, node, &sockets->sockets) {
        if (s->port == port) {
            return s;
        }
    }
    return NULL;
}

static bool
set_option(int fd, int level, int name, int value)
{
    return !setsockopt(fd, level, name, &value, sizeof value);
}

/* Probing sets DF and ignores what ICMP has told the kernel about MTUs. */
static void
allow_fragments(int fd, bool allow)
{
    set_option(fd, IPPROTO_IP, IP_MTU_DISCOVER,
               allow ? IP_PMTUDISC_DONT : IP_PMTUDISC_PROBE);
}

static void
set_options(int fd)
{
    set_option(fd, IPPROTO_IP, IP_PKTINFO, 1);
    set_option(fd, IPPROTO_IP, IP_RECVTTL, 1);
    set_option(fd, IPPROTO_IP, IP_RECVFRAGSIZE, 1);
    set_option(fd, IPPROTO_IP, IP_TTL, SVR_BFD_TTL);
    set_option(fd, IPPROTO_IP, IP_TOS, DSCP_CS6);
    set_option(fd, SOL_SOCKET, SO_TIMESTAMPNS, 1);
    set_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, BUFFER_BYTES);
    set_option(fd, SOL_SOCKET, SO_SNDBUFFORCE, BUFFER_BYTES);
    allow_fragments(fd, false);
}

int
svr_sockets_use(struct svr_sockets *sockets, uint16_t port)
{
    struct socket *s = find_socket(sockets, port);

    if (!s) {
        uint16_t ephemeral =
            FIRST_EPHEMERAL_PORT + random_range(65536 - FIRST_EPHEMERAL_PORT);
        const struct sockaddr_in address = {
            .sin_family = AF_INET, .sin_port = htons(port ? port : ephemeral)};
        int fd = socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

        if (fd < 0) {
            return errno;
        }
        set_options(fd);
        if (bind(fd, (const struct sockaddr *) &address, sizeof address)) {
            int error = errno;

            close(fd);
            return error;
        }
        s = xmalloc(sizeof *s);
        *s = (struct socket){.port = port, .fd = fd};
        ovs_list_push_back(&sockets->sockets, &s->node);
    }

    /* This fails until the kernel has loaded what the shields need. */
    s->exempt = s->exempt || svr_shields_exempt(s->fd);
    s->used = true;
    return 0;
}

static struct msghdr *
prepare_slot(struct batch *batch, size_t i, size_t len, size_t ancillary_len)
{
    struct slot *slot = &batch->slots[i];

    slot->iov = (struct iovec){slot->data, len};
    batch->messages[i].msg_hdr = (struct msghdr){
        .msg_name = &slot->peer,
        .msg_namelen = sizeof slot->peer,
        .msg_iov = &slot->iov,
        .msg_iovlen = 1,
        .msg_control = slot->ancillary,
        .msg_controllen = ancillary_len,
    };
    return &batch->messages[i].msg_hdr;
}

static void
read_batch(struct svr_sockets *sockets, struct socket *s)
{
    for (size_t i = 0; i < BATCH; i++) {
        prepare_slot(&sockets->rx, i, SVR_BFD_MAX,
                     sizeof sockets->rx.slots->ancillary);
    }

    int n = recvmmsg(s->fd, sockets->rx.messages, BATCH, 0, NULL);

    s->drained = n < BATCH;
    sockets->rx.n = MAX(n, 0);
    sockets->next = 0;
    sockets->port = s->port;
    sockets->read_usec = read_clock(CLOCK_MONOTONIC);
    sockets->read_wall_usec = read_clock(CLOCK_REALTIME);
}

/* Takes the sockets in turn, so that a flood on one starves no other. */
static bool
refill(struct svr_sockets *sockets)
{
    struct socket *s;

    LIST_FOR_EACH (s, node, &sockets->sockets) {
        if (!s->drained) {
            read_batch(sockets, s);
        }
        if (sockets->next < sockets->rx.n) {
            ovs_list_remove(&s->node);
            ovs_list_push_back(&sockets->sockets, &s->node);
            return true;
        }
    }
    LIST_FOR_EACH (s, node, &sockets->sockets) {
        s->drained = false;
    }
    return false;
}

static void
read_ancillary(const struct svr_sockets *sockets, const struct cmsghdr *c,
               struct svr_datagram *d)
{
    if (c->cmsg_level == SOL_SOCKET && c->cmsg_type == SCM_TIMESTAMPNS) {
        struct timespec ts;

        /* The wall clock may have stepped since. */
        memcpy(&ts, CMSG_DATA(c), sizeof ts);
        int64_t age = sockets->read_wall_usec - usec_of(&ts);
        d->usec -= age > 0 && age < 1000000 ? age : 0;
    } else if (c->cmsg_level != IPPROTO_IP) {
        return;
    } else if (c->cmsg_type == IP_PKTINFO) {
        struct in_pktinfo info;

        memcpy(&info, CMSG_DATA(c), sizeof info);
        d->ifindex = info.ipi_ifindex;
        in6_addr_set_mapped_ipv4(&d->tuple.dst, info.ipi_addr.s_addr);
    } else if (c->cmsg_type == IP_TTL) {
        int ttl;

        memcpy(&ttl, CMSG_DATA(c), sizeof ttl);
        d->ttl = ttl;
    } else if (c->cmsg_type == IP_RECVFRAGSIZE) {
        d->fragments = true;
    }
}

bool
svr_sockets_recv(struct svr_sockets *sockets, struct svr_datagram *d)
{
    if (sockets->next == sockets->rx.n && !refill(sockets)) {
        return false;
    }

    const struct slot *slot = &sockets->rx.slots[sockets->next];
    struct mmsghdr *message = &sockets->rx.messages[sockets->next++];
    struct msghdr *header = &message->msg_hdr;

    *d = (struct svr_datagram){
        .tuple = {.src = in6_addr_mapped_ipv4(slot->peer.sin_addr.s_addr),
                  .src_port = slot->peer.sin_port,
                  .dst_port = htons(sockets->port),
                  .proto = IPPROTO_UDP},
        .data = slot->data,
        .len = header->msg_flags & MSG_TRUNC ? 0 : message->msg_len,
        .usec = sockets->read_usec,
    };
    for (struct cmsghdr *c = CMSG_FIRSTHDR(header); c;
         c = CMSG_NXTHDR(header, c)) {
        read_ancillary(sockets, c, d);
    }
    return true;
}

/* What cannot be sent is as good as lost, which BFD is there to notice. */
void
svr_sockets_flush(struct svr_sockets *sockets)
{
    struct batch *tx = &sockets->tx;

    for (size_t i = 0; i < tx->n;) {
        int n = sendmmsg(sockets->tx_fd, &tx->messages[i], tx->n - i, 0);

        i += MAX(n, 1);
    }
    tx->n = 0;
}

static void
enqueue(struct batch *tx, const struct svr_datagram *d)
{
    const struct in_pktinfo info = {
        .ipi_ifindex = d->ifindex,
        .ipi_spec_dst.s_addr = in6_addr_get_mapped_ipv4(&d->tuple.src),
    };
    struct slot *slot = &tx->slots[tx->n];
    struct cmsghdr *c =
        prepare_slot(tx, tx->n++, d->len, CMSG_SPACE(sizeof info))
            ->msg_control;

    slot->peer = (struct sockaddr_in){
        .sin_family = AF_INET,
        .sin_port = d->tuple.dst_port,
        .sin_addr.s_addr = in6_addr_get_mapped_ipv4(&d->tuple.dst),
    };
    memcpy(slot->data, d->data, d->len);
    c->cmsg_level = IPPROTO_IP;
    c->cmsg_type = IP_PKTINFO;
    c->cmsg_len = CMSG_LEN(sizeof info);
    memcpy(CMSG_DATA(c), &info, sizeof info);
}

void
svr_sockets_send(struct svr_sockets *sockets, const struct svr_datagram *d)
{
    const struct socket *s = find_socket(sockets, ntohs(d->tuple.src_port));

    if (!s || d->len > SVR_BFD_MAX) {
        return;
    }
    if (s->fd != sockets->tx_fd || sockets->tx.n == BATCH || d->fragments) {
        svr_sockets_flush(sockets);
    }
    sockets->tx_fd = s->fd;
    enqueue(&sockets->tx, d);
    if (d->fragments) {
        allow_fragments(s->fd, true);
        svr_sockets_flush(sockets);
        allow_fragments(s->fd, false);
    }
}

void
svr_sockets_wait(const struct svr_sockets *sockets)
{
    const struct socket *s;

    if (sockets->next < sockets->rx.n) {
        poll_immediate_wake();
    }
    LIST_FOR_EACH (s, node, &sockets->sockets) {
        poll_fd_wait(s->fd, POLLIN);
    }
}
