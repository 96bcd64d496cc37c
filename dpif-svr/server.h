/* SPDX-License-Identifier: Apache-2.0 */

/* The datapath's end of the channel.  It is the session table's writer: it
 * carries out svrd's messages, passes on upcalls and expires sessions.  Its
 * host, such as the svr port, gives it a thread and moves the packets. */

#ifndef SVR_DPIF_SERVER_H
#define SVR_DPIF_SERVER_H 1

#include "dpif-svr/clock.h"
#include "dpif-svr/counters.h"
#include "openvswitch/types.h"

struct svr_crypto_class;
struct svr_packet_ring;
struct svr_server;

#define SVR_WORKERS_MAX 256

/* Packets that come from svrd go to 'output'. */
struct svr_server *svr_server_create(const struct svr_crypto_class *,
                                     struct eth_addr port_mac,
                                     struct svr_packet_ring *output);
void svr_server_destroy(struct svr_server *);

/* For the server's thread. */
void svr_server_attach(struct svr_server *, int fd);
void svr_server_run(struct svr_server *, struct svr_time now);
void svr_server_wait(struct svr_server *, struct svr_time now);

/* For one other thread.  A worker lasts as long as its server.  If it is to
 * run on another thread, it needs an 'output' other than the server's. */
struct svr_worker *svr_server_worker(struct svr_server *, size_t index);

/* For any thread. */
bool svr_server_is_attached(struct svr_server *);
void svr_server_get_counts(struct svr_server *, struct svr_counts *);

#endif /* dpif-svr/server.h */
