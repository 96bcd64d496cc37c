/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/host/sockets.h"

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
#include "svrd/host/shield.h"
#include "svrd/peers/mtu.h"

#ifdef __CHECKER__
/* Missing from the headers that OVS gives sparse. */
enum {
    IP_PMTUDISC_DONT,
    IP_PMTUDISC_PROBE,
    IP_RECVFRAGSIZE,
    IPV6_HOPLIMIT,
    IPV6_MTU,
    IPV6_MTU_DISCOVER,
    IPV6_PKTINFO,
    IPV6_PMTUDISC_DONT,
    IPV6_PMTUDISC_PROBE,
    IPV6_RECVFRAGSIZE,
    IPV6_RECVHOPLIMIT,
    IPV6_RECVPKTINFO,
    IPV6_UNICAST_HOPS,
    IPV6_V6ONLY,
    MCAST_JOIN_SOURCE_GROUP,
    SCM_TIMESTAMPNS,
    SO_BINDTOIFINDEX,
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
struct in6_pktinfo {
    struct in6_addr ipi6_addr;
    unsigned int ipi6_ifindex;
};
struct group_source_req {
    uint32_t gsr_interface;
    struct sockaddr_storage gsr_group;
    struct sockaddr_storage gsr_source;
};
#endif

#define BATCH 32
#define BUFFER_BYTES (4 << 20)
#define FIRST_EPHEMERAL_PORT 49152
#define DSCP_CS6 0xc0

/* IPv4 has one for each port.  Given a source address, Linux takes an IPv6
 * packet's interface only as a hint, so IPv6 has one for each interface too.
 */
struct socket {
    struct ovs_list node;
    int ifindex; /* 0 for IPv4. */
    uint16_t port;
    int fd;
    bool used;
    bool drained;
    bool exempt;
};

union address {
    struct sockaddr any;
    struct sockaddr_in in;
    struct sockaddr_in6 in6;
};

struct slot {
    union address peer;
    struct iovec iov;
    uint64_t ancillary[20];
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
find_socket(const struct svr_sockets *sockets, const struct in6_addr *local,
            int ifindex, uint16_t port)
{
    const bool ipv4 = svr_addr_is_ipv4(local);
    struct socket *s;

    LIST_FOR_EACH (s, node, &sockets->sockets) {
        if (s->port == port
            && (s->ifindex ? !ipv4 && s->ifindex == ifindex : ipv4)) {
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

/* Probing sets DF and ignores what ICMP has told the kernel about MTUs.  No
 * router splits an IPv6 packet, so its fragments must fit any link. */
static void
allow_fragments(const struct socket *s, bool allow)
{
    if (s->ifindex) {
        set_option(s->fd, IPPROTO_IPV6, IPV6_MTU_DISCOVER,
                   allow ? IPV6_PMTUDISC_DONT : IPV6_PMTUDISC_PROBE);
        set_option(s->fd, IPPROTO_IPV6, IPV6_MTU,
                   allow ? SVR_MTU_MIN_IPV6 : 0);
    } else {
        set_option(s->fd, IPPROTO_IP, IP_MTU_DISCOVER,
                   allow ? IP_PMTUDISC_DONT : IP_PMTUDISC_PROBE);
    }
}

static void
set_options(const struct socket *s)
{
    const int fd = s->fd;

    if (s->ifindex) {
        set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1);
        set_option(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
        set_option(fd, IPPROTO_IPV6, IPV6_RECVHOPLIMIT, 1);
        set_option(fd, IPPROTO_IPV6, IPV6_RECVFRAGSIZE, 1);
        set_option(fd, IPPROTO_IPV6, IPV6_UNICAST_HOPS, SVR_BFD_TTL);
        set_option(fd, IPPROTO_IPV6, IPV6_TCLASS, DSCP_CS6);
    } else {
        set_option(fd, IPPROTO_IP, IP_PKTINFO, 1);
        set_option(fd, IPPROTO_IP, IP_RECVTTL, 1);
        set_option(fd, IPPROTO_IP, IP_RECVFRAGSIZE, 1);
        set_option(fd, IPPROTO_IP, IP_TTL, SVR_BFD_TTL);
        set_option(fd, IPPROTO_IP, IP_TOS, DSCP_CS6);
    }
    set_option(fd, SOL_SOCKET, SO_TIMESTAMPNS, 1);
    set_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, BUFFER_BYTES);
    set_option(fd, SOL_SOCKET, SO_SNDBUFFORCE, BUFFER_BYTES);
    allow_fragments(s, false);
}

static union address
make_address(const struct in6_addr *addr, ovs_be16 port)
{
    union address a;

    memset(&a, 0, sizeof a);
    if (svr_addr_is_ipv4(addr)) {
        a.in.sin_family = AF_INET;
        a.in.sin_addr.s_addr = in6_addr_get_mapped_ipv4(addr);
        a.in.sin_port = port;
    } else {
        a.in6.sin6_family = AF_INET6;
        a.in6.sin6_addr = *addr;
        a.in6.sin6_port = port;
    }
    return a;
}

/* Returns 0 or an errno value. */
static int
open_socket(struct socket *s)
{
    const uint16_t ephemeral =
        FIRST_EPHEMERAL_PORT + random_range(65536 - FIRST_EPHEMERAL_PORT);
    const struct in6_addr any =
        s->ifindex ? in6addr_any : in6_addr_mapped_ipv4(0);
    const union address address =
        make_address(&any, htons(s->port ? s->port : ephemeral));

    s->fd = socket(address.any.sa_family,
                   SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (s->fd < 0) {
        return errno;
    }
    set_options(s);
    if ((s->ifindex
         && !set_option(s->fd, SOL_SOCKET, SO_BINDTOIFINDEX, s->ifindex))
        || bind(s->fd, &address.any, sizeof address)) {
        int error = errno;

        close(s->fd);
        return error;
    }
    return 0;
}

int
svr_sockets_use(struct svr_sockets *sockets, const struct in6_addr *local,
                int ifindex, uint16_t port)
{
    const bool ipv4 = svr_addr_is_ipv4(local);
    struct socket *s = find_socket(sockets, local, ifindex, port);

    /* Until it has an interface, there is nothing to listen on. */
    if (!ipv4 && !ifindex) {
        return 0;
    }
    if (!s) {
        struct socket new = {.ifindex = ipv4 ? 0 : ifindex, .port = port};
        int error = open_socket(&new);

        if (error) {
            return error;
        }
        s = xmemdup(&new, sizeof new);
        ovs_list_push_back(&sockets->sockets, &s->node);
    }

    /* This fails until the kernel has loaded what the shields need. */
    s->exempt =
        s->exempt || svr_shields_exempt(s->fd, ipv4 ? AF_INET : AF_INET6);
    s->used = true;
    return 0;
}

/* Each has a socket of its own, since the kernel allows one only a few. */
int
svr_sockets_join(struct svr_sockets *sockets OVS_UNUSED, int ifindex,
                 const struct in6_addr *source, const struct in6_addr *group)
{
    const union address from = make_address(source, 0);
    const union address to = make_address(group, 0);
    struct group_source_req request = {.gsr_interface = ifindex};
    const int fd = socket(to.any.sa_family, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    memcpy(&request.gsr_source, &from, sizeof from);
    memcpy(&request.gsr_group, &to, sizeof to);
    if (fd < 0) {
        return -errno;
    }
    if (setsockopt(fd, svr_addr_is_ipv4(group) ? IPPROTO_IP : IPPROTO_IPV6,
                   MCAST_JOIN_SOURCE_GROUP, &request, sizeof request)) {
        const int error = errno;

        close(fd);
        return -error;
    }
    return fd;
}

void
svr_sockets_leave(struct svr_sockets *sockets OVS_UNUSED, int handle)
{
    close(handle);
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

static bool
is_ancillary(const struct cmsghdr *c, int level, int type)
{
    return c->cmsg_level == level && c->cmsg_type == type;
}

static void
read_ancillary(const struct svr_sockets *sockets, const struct cmsghdr *c,
               struct svr_datagram *d)
{
    if (is_ancillary(c, SOL_SOCKET, SCM_TIMESTAMPNS)) {
        struct timespec ts;

        /* The wall clock may have stepped since. */
        memcpy(&ts, CMSG_DATA(c), sizeof ts);
        int64_t age = sockets->read_wall_usec - usec_of(&ts);
        d->usec -= age > 0 && age < 1000000 ? age : 0;
    } else if (is_ancillary(c, IPPROTO_IP, IP_PKTINFO)) {
        struct in_pktinfo info;

        memcpy(&info, CMSG_DATA(c), sizeof info);
        d->ifindex = info.ipi_ifindex;
        in6_addr_set_mapped_ipv4(&d->tuple.dst, info.ipi_addr.s_addr);
    } else if (is_ancillary(c, IPPROTO_IPV6, IPV6_PKTINFO)) {
        struct in6_pktinfo info;

        memcpy(&info, CMSG_DATA(c), sizeof info);
        d->ifindex = (int) info.ipi6_ifindex;
        d->tuple.dst = info.ipi6_addr;
    } else if (is_ancillary(c, IPPROTO_IP, IP_TTL)
               || is_ancillary(c, IPPROTO_IPV6, IPV6_HOPLIMIT)) {
        int ttl;

        memcpy(&ttl, CMSG_DATA(c), sizeof ttl);
        d->ttl = ttl;
    } else if (is_ancillary(c, IPPROTO_IP, IP_RECVFRAGSIZE)
               || is_ancillary(c, IPPROTO_IPV6, IPV6_RECVFRAGSIZE)) {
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
    const union address *peer = &slot->peer;
    const bool ipv4 = peer->any.sa_family == AF_INET;

    *d = (struct svr_datagram){
        .tuple = {.src = ipv4 ? in6_addr_mapped_ipv4(peer->in.sin_addr.s_addr)
                              : peer->in6.sin6_addr,
                  .src_port = ipv4 ? peer->in.sin_port : peer->in6.sin6_port,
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
put_ancillary(struct msghdr *header, int level, int type, const void *data,
              size_t len)
{
    struct cmsghdr *c = header->msg_control;

    header->msg_controllen = CMSG_SPACE(len);
    c->cmsg_level = level;
    c->cmsg_type = type;
    c->cmsg_len = CMSG_LEN(len);
    memcpy(CMSG_DATA(c), data, len);
}

static void
enqueue(struct batch *tx, const struct svr_datagram *d)
{
    struct slot *slot = &tx->slots[tx->n];
    struct msghdr *header = prepare_slot(tx, tx->n++, d->len, 0);

    slot->peer = make_address(&d->tuple.dst, d->tuple.dst_port);
    memcpy(slot->data, d->data, d->len);
    if (svr_addr_is_ipv4(&d->tuple.src)) {
        const struct in_pktinfo info = {
            .ipi_ifindex = d->ifindex,
            .ipi_spec_dst.s_addr = in6_addr_get_mapped_ipv4(&d->tuple.src),
        };

        put_ancillary(header, IPPROTO_IP, IP_PKTINFO, &info, sizeof info);
    } else {
        const struct in6_pktinfo info = {.ipi6_addr = d->tuple.src};

        put_ancillary(header, IPPROTO_IPV6, IPV6_PKTINFO, &info, sizeof info);
    }
}

void
svr_sockets_send(struct svr_sockets *sockets, const struct svr_datagram *d)
{
    const struct svr_tuple *t = &d->tuple;
    const struct socket *s =
        find_socket(sockets, &t->src, d->ifindex, ntohs(t->src_port));

    if (!s || d->len > SVR_BFD_MAX
        || svr_addr_is_ipv4(&t->src) != svr_addr_is_ipv4(&t->dst)) {
        return;
    }
    if (s->fd != sockets->tx_fd || sockets->tx.n == BATCH || d->fragments) {
        svr_sockets_flush(sockets);
    }
    sockets->tx_fd = s->fd;
    enqueue(&sockets->tx, d);
    if (d->fragments) {
        allow_fragments(s, true);
        svr_sockets_flush(sockets);
        allow_fragments(s, false);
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
