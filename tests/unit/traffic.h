/* SPDX-License-Identifier: Apache-2.0 */

/* Traffic between a client behind east and a server behind west. */

#ifndef SVR_TESTS_TRAFFIC_H
#define SVR_TESTS_TRAFFIC_H 1

#include "tests/unit/network.h"

struct svr_tuple request(uint8_t proto, uint16_t client_port);

/* These send a packet, as the client or the server, and return true if it
 * arrives whole and at once.  TCP is from port 1. */
bool arrives(struct node *from, struct frame);
bool udp(struct node *from, uint16_t port);
bool tcp(struct node *from, uint8_t flags);

void open_tcp(void);
void open_udp(uint16_t port);

#define STREAM_MSEC 20
#define STREAM_PAYLOAD 100

/* A packet each STREAM_MSEC.  A wrong octet fails the test.  The functions
 * above see nothing arrive until streams_stop(). */
struct stream {
    struct node *from;
    uint8_t proto;
    uint16_t port;
    int extra;         /* Further packets each time. */
    int cookie_period; /* Each that many begins as a false positive would. */
    uint8_t ttl;

    uint32_t n_sent;
    uint32_t n_received;
    int64_t last;
    int64_t longest_gap;
};

void stream_start(struct stream *, struct node *from, uint8_t proto,
                  uint16_t port);
void streams_run(int64_t msec);
void streams_stop(void);
bool stream_flows(const struct stream *);

/* Both routers must agree. */
size_t sessions_on(int link);

#endif /* tests/unit/traffic.h */
