/* SPDX-License-Identifier: Apache-2.0 */

/* The UDP sockets for BFD, which goes through the host like ARP does. */

#ifndef SVR_SOCKETS_H
#define SVR_SOCKETS_H 1

#include "proto/tuple.h"

struct svr_kernel;
struct svr_sockets;

/* As a source port, one from the range that RFC 5881 asks for. */
#define SVR_EPHEMERAL_PORT 0
#define SVR_BFD_TTL 255

struct svr_datagram {
    struct svr_tuple tuple;
    int ifindex;
    bool fragments; /* It came in fragments, or may leave in them. */
    const uint8_t *data;
    size_t len;

    /* Of those received. */
    uint8_t ttl;
    int64_t usec; /* When it reached the host, by svr_sockets_usec(). */
};

struct svr_sockets *svr_sockets_create(struct svr_kernel *);
void svr_sockets_destroy(struct svr_sockets *);

/* Opens 'port' for a Waypoint if need be, and returns 0 or an errno value.
 * Pruning closes those that have not been used since the last time. */
int svr_sockets_use(struct svr_sockets *, const struct in6_addr *local,
                    int ifindex, uint16_t port);
void svr_sockets_prune(struct svr_sockets *);

/* The data lasts until the next call. */
bool svr_sockets_recv(struct svr_sockets *, struct svr_datagram *);
void svr_sockets_wait(const struct svr_sockets *);

/* Datagrams wait for a flush, or for a batch to fill. */
void svr_sockets_send(struct svr_sockets *, const struct svr_datagram *);
void svr_sockets_flush(struct svr_sockets *);

/* Has the host join a group of the underlay.  Returns a handle, or a negative
 * errno value. */
int svr_sockets_join(struct svr_sockets *, int ifindex,
                     const struct in6_addr *source,
                     const struct in6_addr *group);
void svr_sockets_leave(struct svr_sockets *, int handle);

int64_t svr_sockets_usec(const struct svr_sockets *); /* Monotonic. */

#endif /* svrd/host/sockets.h */
