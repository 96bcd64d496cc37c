/* SPDX-License-Identifier: Apache-2.0 */

/* Two to four routers, each with svrd's real logic and a real datapath, joined
 * by a model of a WAN, on a model of the kernel and a virtual clock. */

#ifndef SVR_TESTS_NETWORK_H
#define SVR_TESTS_NETWORK_H 1

#include "dpif-svr/ring.h"
#include "svrd/policy/policy.h"
#include "svrd/router.h"
#include "tests/unit/frames.h"
#include "tests/unit/rules.h"
#include "tests/unit/wan.h"

#define SECONDS INT64_C(1000)

struct node {
    const char *name;
    const char *router_id;
    const char *waypoints[N_LINKS];
    struct node *peer;
    struct node *more_peers[2];

    /* Takes effect with node_configure(). */
    struct svr_peer_config peering;
    size_t n_pathways;
    uint16_t lan_mtu; /* For new next hops. */
    bool lacks_mpls;
    struct svr_pathway_config pathway; /* For each, but for its addresses. */
    bool equal_costs;                  /* Otherwise MPLS is cheaper. */
    bool knows_no_address;
    bool shares_keys;    /* Static ones, as draft-05 always does. */
    bool has_second_key; /* A newer static one. */
    struct svr_protection protection;
    struct svr_limits limits;
    const char *authority; /* Whom it trusts.  See pki.h. */
    bool fail_hard;
    enum svr_offload_mode offload;
    struct svr_promoter_limits offload_limits;
    bool permits_clients;         /* To reach the servers behind west. */
    bool permits_servers;         /* To reach the clients behind east. */
    const struct node *routes[2]; /* To west's servers, if not west itself. */
    bool serves_west;             /* Has a LAN with them too. */
    void (*adjust_peering)(const struct node *, const struct node *peer,
                           struct svr_peer_config *);
    void (*add_policy)(struct node *); /* Adds further services, if set. */

    /* Take effect at once. */
    bool arp_fails;     /* On the LAN. */
    bool wan_loses;     /* What this node sends. */
    bool wan_holds;     /* The same, until it is false again. */
    bool paused;        /* Its svrd. */
    bool misses_groups; /* Of the underlay. */
    int clock_skew;
    const struct node *cut_off_from[2]; /* Both ways. */

    struct svr_router *router;
    struct svr_server *server;
    struct svr_packet_ring *output;
    struct rule_table rules;

    /* What the node sent. */
    struct dp_packet *to_lan[1024];
    size_t n_to_lan;
    void (*deliver)(struct node *, const struct dp_packet *); /* Instead. */
    struct dp_packet *in_flight[64];
    size_t n_in_flight;
    size_t n_to_wan;
    size_t n_with_metadata;
    struct dp_packet *last_to_wan;
};

extern struct node east;
extern struct node west;
extern struct node north;
extern struct node south;
extern struct node *const nodes[4];
extern size_t n_nodes;

/* Either starts at once, with static keys and one pathway without BFD. */
void network_start(void);

/* Or starts once the nodes are as wanted.  They are given certificates and two
 * pathways. */
void network_prepare(void);

/* The same with north and south, which peer with each other and between east
 * and west, on one pathway each.  East prefers north. */
void network_prepare_diamond(void);

/* Or east, west and north, with two pathways between each pair. */
void network_prepare_triangle(void);
void network_launch(void);
void network_await_peering(void);
void network_launch_and_peer(void);

void network_stop(void);
void network_settle(void);
void network_advance(int64_t msec);
int64_t network_now(void);

/* Returns how long CONDITION took to come true, which must be within MSEC. */
#define WITHIN(MSEC, CONDITION) WITHIN_BY(MSEC, CONDITION, network_advance(10))
#define WITHIN_BY(MSEC, CONDITION, STEP)                                \
    ({                                                                  \
        const int64_t start__ = network_now();                          \
        while (!(CONDITION)) {                                          \
            if (network_now() - start__ >= (MSEC)) {                    \
                test_fail(__FILE__, __LINE__, "never: %s", #CONDITION); \
            }                                                           \
            (STEP);                                                     \
        }                                                               \
        network_now() - start__;                                        \
    })

void node_configure(struct node *);
void node_restart_datapath(struct node *);
void node_restart_svrd(struct node *);
void node_reboot(struct node *);

/* For a caller with a loop of its own.  None of these runs a node. */
void network_set_now(int64_t msec);
struct svr_time node_now(const struct node *);
void node_start_datapath(struct node *);
void node_stop_datapath(struct node *);
void node_start_svrd(struct node *);
void node_stop_svrd(struct node *);
void node_connect(struct node *);
bool node_transmit(struct node *); /* One batch.  False if there was none. */

/* Both hand the node a packet, and let the network settle. */
void node_from_lan(struct node *, struct frame);
void node_from_wan(struct node *, struct dp_packet *);

/* For the WAN. */
void node_process(struct node *, struct dp_packet *);
const struct node *kernel_node(const struct svr_kernel *);

size_t node_index(const struct node *); /* In 'nodes'. */
struct svr_peer *node_peer(const struct node *);
struct svr_pathway *node_pathway(const struct node *, int link);
bool node_is_up(const struct node *, int link);
bool node_says(const struct node *, int link, const char *part_of_reason);
uint64_t node_count(const struct node *, enum svr_counter);
size_t node_sessions(const struct node *);
struct svr_session *node_session(const struct node *); /* Its only one. */

#endif /* tests/unit/network.h */
