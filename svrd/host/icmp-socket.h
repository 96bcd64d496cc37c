/* SPDX-License-Identifier: Apache-2.0 */

/* Copies of the ICMP errors that reach the host.  Steering them instead would
 * take from the host those about its own traffic. */

#ifndef SVR_ICMP_SOCKET_H
#define SVR_ICMP_SOCKET_H 1

struct svr_router;

/* IPv4, then IPv6.  Negative for a family that cannot be had. */
struct svr_icmp_sockets {
    int fds[2];
};

void svr_icmp_sockets_open(struct svr_icmp_sockets *);
void svr_icmp_sockets_close(struct svr_icmp_sockets *);
void svr_icmp_sockets_run(const struct svr_icmp_sockets *,
                          struct svr_router *);
void svr_icmp_sockets_wait(const struct svr_icmp_sockets *);

#endif /* svrd/host/icmp-socket.h */
