/* SPDX-License-Identifier: Apache-2.0 */

/* A service that east routes to west, on the network of network.h, and flows
 * to it whose tuples may be translated. */

#ifndef SVR_TESTS_APP_H
#define SVR_TESTS_APP_H 1

#include "tests/unit/network.h"

#define CLIENT "10.0.1.1"
#define VIP "10.9.0.1"
#define POOL "10.0.2.1 10.0.2.2 10.0.2.3"
#define N_FLOWS 24

/* Takes effect with app_start() or app_reconfigure(). */
struct app {
    const char *domain; /* In place of its prefixes. */
    bool denies;
    bool unrouted; /* So it is east's to deliver. */
    const char *source_nat;
    bool has_egress;
    struct svr_egress egress;
};

extern struct app app;
extern struct node *egress_node; /* Where flows are expected to come out. */

void app_set_pool(const char *addresses); /* Separated by spaces. */
void app_set_host(const char *);
void app_add_policy(struct node *);
void app_start(void);
void app_reconfigure(void);

struct nat_flow {
    struct svr_tuple sent; /* By the client. */
    struct svr_tuple seen; /* By the server. */
};

struct nat_flow open_flow(uint8_t proto, const char *client, uint16_t port,
                          const char *server);
void open_flows(struct nat_flow[N_FLOWS], uint16_t first_port); /* To VIP. */

/* Both ways, and with the tuples that they began with. */
bool flow_works(const struct nat_flow *);
bool flows_work(const struct nat_flow[], size_t n);

size_t count_on(const struct nat_flow[N_FLOWS], const char *server);
void check_seen(const struct nat_flow *, const char *text);

/* Everything that can happen to a session leaves its tuples as they are. */
void check_survival(const struct nat_flow[], size_t n);

/* Each sends one datagram from CLIENT. */
void send_to(const char *server, uint16_t port);
void check_refused(const char *server, const struct node *, enum svr_counter);

uint64_t n_revoked(void); /* At both routers. */
bool is_addr(const struct in6_addr *, const char *text);

#endif /* tests/unit/app.h */
