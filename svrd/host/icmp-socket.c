/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/host/icmp-socket.h"

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "csum.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "proto/icmp.h"
#include "socket-util.h"
#include "svrd/sessions/icmp.h"

VLOG_DEFINE_THIS_MODULE(svr_icmp_socket);

#define MAX_MESSAGES 64 /* For each socket, in one run. */

/* Both families' filters are option 1, with a bit set for each type to block.
 * The headers that say so clash with the C library's. */
#define FILTER_OPTION 1
#define LEVEL_RAW 255

static int
open_socket(int family, uint8_t proto, int level, size_t filter_len)
{
    int fd = socket(family, SOCK_RAW, proto);
    uint32_t blocked[8];

    if (fd < 0) {
        if (errno != EAFNOSUPPORT) {
            VLOG_WARN("cannot hear ICMP errors from the underlay (%s)",
                      ovs_strerror(errno));
        }
        return -1;
    }
    memset(blocked, 0xff, sizeof blocked);
    for (uint8_t type = 0; type < 32; type++) {
        blocked[0] &= ~((uint32_t) svr_icmp_is_error(proto, type) << type);
    }
    setsockopt(fd, level, FILTER_OPTION, blocked, filter_len);
    xset_nonblocking(fd);
    return fd;
}

void
svr_icmp_sockets_open(struct svr_icmp_sockets *s)
{
    s->fds[0] =
        open_socket(AF_INET, IPPROTO_ICMP, LEVEL_RAW, sizeof(uint32_t));
    s->fds[1] = open_socket(AF_INET6, IPPROTO_ICMPV6, IPPROTO_ICMPV6,
                            8 * sizeof(uint32_t));
}

void
svr_icmp_sockets_close(struct svr_icmp_sockets *s)
{
    for (size_t i = 0; i < ARRAY_SIZE(s->fds); i++) {
        if (s->fds[i] >= 0) {
            close(s->fds[i]);
        }
    }
}

/* For IPv4, the kernel leaves the IP header on and the checksum unchecked. */
static void
take_ipv4(struct svr_router *router, const uint8_t *data, size_t len)
{
    const struct ip_header *ip = (const void *) data;
    const size_t start = IP_IHL(ip->ip_ihl_ver) * (size_t) 4;
    const struct in6_addr source =
        in6_addr_mapped_ipv4(get_16aligned_be32(&ip->ip_src));

    if (start < len && !csum(data + start, len - start)) {
        svr_icmp_from_underlay(router, &source, data + start, len - start);
    }
}

static bool
receive(int fd, bool ipv6, struct svr_router *router)
{
    uint64_t data[2048 / sizeof(uint64_t)];
    struct sockaddr_in6 from = {.sin6_family = AF_UNSPEC};
    socklen_t from_len = sizeof from;
    ssize_t len = recvfrom(fd, data, sizeof data, 0, (struct sockaddr *) &from,
                           &from_len);

    if (len >= IP_HEADER_LEN && !ipv6) {
        take_ipv4(router, (const uint8_t *) data, len);
    } else if (len > 0 && ipv6 && !svr_addr_is_ipv4(&from.sin6_addr)) {
        svr_icmp_from_underlay(router, &from.sin6_addr, (const uint8_t *) data,
                               len);
    }
    return len >= 0;
}

void
svr_icmp_sockets_run(const struct svr_icmp_sockets *s,
                     struct svr_router *router)
{
    for (size_t i = 0; i < ARRAY_SIZE(s->fds); i++) {
        for (int n = 0; s->fds[i] >= 0 && n < MAX_MESSAGES
                        && receive(s->fds[i], i, router);
             n++) {
            continue;
        }
    }
}

void
svr_icmp_sockets_wait(const struct svr_icmp_sockets *s)
{
    for (size_t i = 0; i < ARRAY_SIZE(s->fds); i++) {
        if (s->fds[i] >= 0) {
            poll_fd_wait(s->fds[i], POLLIN);
        }
    }
}
