/* SPDX-License-Identifier: Apache-2.0 */

/* Two routers, each with svrd's real logic and a real datapath, joined by a
 * model of a WAN, on a model of the kernel and a virtual clock. */

#ifndef SVR_TESTS_NETWORK_H
#define SVR_TESTS_NETWORK_H 1

#include "dpif-svr/ring.h"
#include "svrd/router.h"
#include "svrd/schema.h"
#include "tests/unit/frames.h"

struct node {
    const char *name;
    const char *waypoint;
    struct node *peer;

    /* Takes effect with node_configure(). */
    struct svr_suite suite;
    struct svr_protection protection;
    struct svr_port_range ports;
    bool permits_clients; /* To reach the servers behind west. */
    bool permits_servers; /* To reach the clients behind east. */

    /* Take effect at once. */
    bool arp_fails; /* On the LAN. */
    bool wan_loses; /* What this node sends. */
    bool wan_holds; /* The same, until it is false again. */
    int clock_skew;

    struct svr_router *router;
    struct svr_server *server;
    struct svr_packet_ring *output;

    /* What the node sent. */
    struct dp_packet *to_lan[1024];
    size_t n_to_lan;
    struct dp_packet *in_flight[64];
    size_t n_in_flight;
    size_t n_to_wan;
    size_t n_with_metadata;
    struct dp_packet *last_to_wan;
};

extern struct node east;
extern struct node west;

void network_start(void);
void network_stop(void);
void network_settle(void);
void network_advance(int64_t msec);

void node_configure(struct node *);
void node_restart_datapath(struct node *);
void node_restart_svrd(struct node *);
void node_reboot(struct node *);

/* Both hand the node a packet, and let the network settle. */
void node_from_lan(struct node *, struct frame);
void node_from_wan(struct node *, struct dp_packet *);

uint64_t node_count(const struct node *, enum svr_counter);
size_t node_sessions(const struct node *);

#endif /* tests/unit/network.h */
