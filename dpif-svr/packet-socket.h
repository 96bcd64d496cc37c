/* SPDX-License-Identifier: Apache-2.0 */

/* Batches of frames to and from a network device, with one system call each
 * way.  What is lost here goes into a worker's counters. */

#ifndef SVR_DPIF_PACKET_SOCKET_H
#define SVR_DPIF_PACKET_SOCKET_H 1

#include <stddef.h>

struct dp_packet_batch;
struct svr_packet_socket;
struct svr_worker;

/* Returns 0 or an errno value. */
int svr_packet_socket_open(int ifindex, size_t max_mtu,
                           struct svr_packet_socket **);
void svr_packet_socket_close(struct svr_packet_socket *);
int svr_packet_socket_fd(const struct svr_packet_socket *);

/* Never blocks.  The caller frees or recycles each packet; only those that it
 * frees cost an allocation. */
void svr_packet_socket_recv(struct svr_packet_socket *,
                            struct dp_packet_batch *, struct svr_worker *);
void svr_packet_socket_recycle(struct svr_packet_socket *,
                               const struct dp_packet_batch *);

/* Never blocks, and leaves the packets to the caller. */
void svr_packet_socket_send(struct svr_packet_socket *,
                            const struct dp_packet_batch *,
                            struct svr_worker *);

void svr_packet_socket_count_overruns(struct svr_packet_socket *,
                                      struct svr_worker *);

#endif /* dpif-svr/packet-socket.h */
