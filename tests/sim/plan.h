/* SPDX-License-Identifier: Apache-2.0 */

/* What a seed stands for: a configuration, flows and a schedule of faults.
 * Times are in milliseconds from the start of the run. */

#ifndef SVR_SIM_PLAN_H
#define SVR_SIM_PLAN_H 1

#include <stdio.h>

#include "tests/unit/network.h"

#define N_ROUTERS 3 /* The first of 'nodes'. */
#define EVERY (-1)  /* As a router or a link. */
#define NO_NAT (-1)
#define FLOWS_MAX 6
#define FAULTS_MAX 14

#define TENANT "staff"
#define SERVICE_PREFIX "service-"

enum end {
    CLIENT,
    SERVER,
};

enum route {
    ROUTE_DIRECT,
    ROUTE_TRANSIT,
    ROUTE_DIRECT_FIRST,
    ROUTE_TRANSIT_FIRST,
    N_ROUTES
};

enum shape {
    SHAPE_TWO_WAY,
    SHAPE_UPLOAD,
    SHAPE_DOWNLOAD,
    N_SHAPES
};

struct flow_plan {
    int routers[2];         /* By enum end. */
    struct svr_tuple tuple; /* From the client. */
    enum route route;
    struct svr_protection protection;
    bool server_may_open;

    enum shape shape;
    bool speaks_ssh[2];
    int period;
    int cookie_percent; /* Payloads that begin with the cookie. */
    int large_percent;  /* Those near the MTU, or in fragments. */
    int start;
    int pause_from;
    int pause_until;
    uint8_t closing_flags; /* For TCP to end with, and to pause with.  Or 0. */
};

/* clang-format off */
#define FAULT_KINDS(KIND)                                                     \
    KIND(loss)              /* 'amount' percent. */                           \
    KIND(duplication)       /* The same. */                                   \
    KIND(reordering)        /* Delays of up to 'amount' ms. */                \
    KIND(pathway_failure)                                                     \
    KIND(nat_rebinding)     /* With a new address, if 'amount' is 1. */       \
    KIND(peer_rekey)                                                          \
    KIND(metadata_rekey)                                                      \
    KIND(payload_rekey)                                                       \
    KIND(demotion)          /* offload=off, and promotion after it. */        \
    KIND(svrd_stall)                                                          \
    KIND(svrd_restart)                                                        \
    KIND(datapath_restart)                                                    \
    KIND(reboot)                                                              \
    KIND(clock_step)        /* 'amount' seconds.  For good if EVERY. */

enum fault_kind {
#define KIND(NAME) FAULT_##NAME,
    FAULT_KINDS(KIND)
#undef KIND
    N_FAULT_KINDS
};
/* clang-format on */
extern const char *const fault_names[N_FAULT_KINDS];

enum traffic {
    TRAFFIC_SESSIONS = 1 << 0,
    TRAFFIC_BFD = 1 << 1,
};

struct fault {
    enum fault_kind kind;
    int from;
    int until;
    int amount;
    int router;

    /* For a fault of the underlay, which is on the way from 'router'. */
    int toward;
    int link;
    bool both_ways;
    unsigned int traffic;
};

struct link_plan {
    bool ipv6;
    int delay;
    int mtu;
    int behind_nat; /* A router, or NO_NAT. */
};

struct plan {
    uint64_t seed;

    bool has_certificates;
    struct svr_suite suites[N_ROUTERS]; /* Between the other two routers. */
    struct link_plan links[N_LINKS];
    int n_links;
    bool equal_costs;
    bool moves_back;
    bool tcp_as_udp;
    bool has_few_ports;
    int idle_seconds;  /* 0 for the default timeouts. */
    int rekey_seconds; /* 0 for the default intervals. */
    int keepalive_seconds;
    int svrd_lag; /* From a message to svrd's waking. */
    int rule_delay;
    int rule_capacity;

    struct flow_plan flows[FLOWS_MAX];
    size_t n_flows;
    struct fault faults[FAULTS_MAX];
    size_t n_faults;
    int calm; /* When the last fault or pause is over. */
};

/* That of the present seed. */
extern struct plan plan;

void plan_draw(uint64_t seed);
void plan_print(FILE *);

static inline int
third_router(int a, int b)
{
    return 0 + 1 + 2 - a - b;
}

#endif /* tests/sim/plan.h */
