/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/sim/plan.h"

#include "tests/sim/chance.h"
#include "tests/unit/harness.h"

#define STORM_MSEC 18000 /* Faults begin within this. */

struct plan plan;

static int
between(int min, int max)
{
    return draw_between(FOR_PLAN, min, max);
}

static bool
sometimes(int percent)
{
    return draw_percent(FOR_PLAN, percent);
}

/* As likely to be from 10 to 100 as from 100 to 1000. */
static int
any_scale(int min, int max)
{
    const int bits = between(log_2_floor(min), log_2_floor(max));

    return between(MAX(min, 1 << bits), MIN(max, (2 << bits) - 1));
}

static int
other_router(int router)
{
    return (router + between(1, N_ROUTERS - 1)) % N_ROUTERS;
}

/* The configuration. */

static void
draw_suites(bool favours_offload)
{
    for (size_t i = 0; i < N_ROUTERS; i++) {
        struct svr_suite *suite = &plan.suites[i];

        suite->metadata_cipher = sometimes(3)    ? SVR_CIPHER_NONE
                                 : sometimes(30) ? SVR_CIPHER_AES_128_CBC
                                                 : SVR_CIPHER_AES_256_CBC;
        suite->hmac = between(0, SVR_N_HMACS - 1);
        suite->scope = sometimes(5) ? SVR_SCOPE_NONE
                       : sometimes(favours_offload ? 95 : 15)
                           ? SVR_SCOPE_METADATA
                           : SVR_SCOPE_ALL;
        suite->time_based = sometimes(80);
    }
}

static void
draw_links(bool favours_offload)
{
    const int behind_nat = sometimes(favours_offload ? 20 : 55)
                               ? between(0, N_ROUTERS - 1)
                               : NO_NAT;

    plan.n_links = sometimes(85) ? N_LINKS : 1;
    for (int i = 0; i < plan.n_links; i++) {
        struct link_plan *link = &plan.links[i];

        link->behind_nat = sometimes(70) ? behind_nat : NO_NAT;
        link->ipv6 = link->behind_nat == NO_NAT && sometimes(35);
        link->delay = any_scale(1, 40);
        link->mtu =
            sometimes(favours_offload ? 95 : 75) ? 1500 : between(1400, 1499);
    }
}

static bool
suites_allow(const struct svr_protection *protection)
{
    struct svr_protection resolved;

    for (size_t i = 0; i < N_ROUTERS; i++) {
        if (svr_protection_resolve(&plan.suites[i], protection, &resolved)) {
            return false;
        }
    }
    return true;
}

static bool
signs_every_packet(void)
{
    for (size_t i = 0; i < N_ROUTERS; i++) {
        if (plan.suites[i].scope != SVR_SCOPE_ALL) {
            return false;
        }
    }
    return true;
}

static void
draw_configuration(bool favours_offload)
{
    plan.has_certificates = sometimes(75);
    draw_suites(favours_offload);
    draw_links(favours_offload);
    plan.equal_costs = sometimes(25);
    plan.moves_back = sometimes(30);
    plan.tcp_as_udp = sometimes(10);

    /* Only a bound signature keeps a packet out of the next session that has
     * its ports, which a restart can make come at once. */
    plan.has_few_ports = signs_every_packet() && sometimes(30);
    plan.idle_seconds = sometimes(50) ? between(6, 12) : 0;
    plan.rekey_seconds = sometimes(15) ? between(4, 15) : 0;
    plan.keepalive_seconds = sometimes(30) ? between(1, 5) : 20;
    plan.svrd_lag = sometimes(50) ? any_scale(1, 20) : 0;
    plan.rule_delay = any_scale(1, 400);
    plan.rule_capacity = sometimes(15) ? between(1, 3) : 0;
}

/* The flows. */

static struct svr_protection
draw_protection(bool favours_offload)
{
    struct svr_protection p;

    do {
        p.cipher = sometimes(favours_offload ? 55 : 15)
                       ? SVR_CIPHER_NONE
                       : between(SVR_CIPHER_NONE + 1, SVR_N_CIPHERS - 1);
        p.scope = sometimes(favours_offload ? 10 : 30) ? SVR_SCOPE_ALL
                                                       : SVR_SCOPE_NONE;
        p.adaptive = p.cipher && sometimes(favours_offload ? 65 : 30);
    } while (!suites_allow(&p));
    return p;
}

/* Each host has an address of its own, and so a service. */
static struct in6_addr
host_address(int router, size_t flow, enum end end, bool ipv6)
{
    char text[INET6_ADDRSTRLEN];

    snprintf(text, sizeof text,
             ipv6 ? "fd00:%d:9a4b:e17c:5d3f:b8a2:%d:%d" : "10.%d.%d.%d",
             101 + router, 101 + (int) flow, 101 + (int) end);
    return addr(text);
}

static struct svr_tuple
draw_tuple(const int routers[2], size_t index)
{
    const bool ipv6 = sometimes(35);
    struct svr_tuple t = {
        .src = host_address(routers[CLIENT], index, CLIENT, ipv6),
        .dst = host_address(routers[SERVER], index, SERVER, ipv6),
        .zone = GATEWAY,
    };

    t.proto = sometimes(45)   ? IPPROTO_TCP
              : sometimes(75) ? IPPROTO_UDP
                              : svr_icmp_proto(&t.src);
    t.src_port = htons(between(32768, 60999));
    t.dst_port = svr_proto_is_icmp(t.proto) ? t.src_port : htons(22);
    return t;
}

static void
draw_flow(struct flow_plan *flow, bool favours_offload)
{
    flow->routers[CLIENT] = between(0, N_ROUTERS - 1);
    flow->routers[SERVER] = other_router(flow->routers[CLIENT]);
    flow->tuple = draw_tuple(flow->routers, flow - plan.flows);
    flow->route = between(0, N_ROUTES - 1);
    if (favours_offload && sometimes(70)) {
        flow->route = sometimes(50) ? ROUTE_DIRECT : ROUTE_DIRECT_FIRST;
    }
    flow->protection = draw_protection(favours_offload);
    flow->server_may_open = sometimes(25);

    const bool is_tcp = flow->tuple.proto == IPPROTO_TCP;

    flow->shape = svr_proto_is_icmp(flow->tuple.proto) || sometimes(40)
                      ? SHAPE_TWO_WAY
                      : between(0, N_SHAPES - 1);
    flow->speaks_ssh[CLIENT] = is_tcp && sometimes(60);
    flow->speaks_ssh[SERVER] = flow->speaks_ssh[CLIENT] != sometimes(15);
    flow->speaks_ssh[SERVER] &= is_tcp;
    flow->period = any_scale(40, favours_offload ? 250 : 700);
    flow->cookie_percent = sometimes(60) ? any_scale(2, 60) : 0;
    flow->large_percent =
        sometimes(favours_offload ? 20 : 45) ? any_scale(1, 20) : 0;
    flow->start = between(0, sometimes(60) ? 3000 : STORM_MSEC);
    flow->pause_from = flow->pause_until = flow->start;
    if (sometimes(30)) {
        flow->pause_from = between(flow->start, STORM_MSEC);
        flow->pause_until = flow->pause_from + any_scale(100, 16000);
    }
    if (is_tcp && sometimes(60)) {
        flow->closing_flags = sometimes(50) ? TCP_RST : TCP_FIN | TCP_ACK;
    }
    plan.calm = MAX(plan.calm, flow->pause_until);
}

/* The faults. */

static void
draw_place(struct fault *fault)
{
    fault->toward = sometimes(30) ? EVERY : other_router(fault->router);
    fault->link = sometimes(30) ? EVERY : between(0, plan.n_links - 1);
    fault->both_ways = sometimes(65);
    fault->traffic = sometimes(70)   ? TRAFFIC_SESSIONS | TRAFFIC_BFD
                     : sometimes(70) ? TRAFFIC_SESSIONS
                                     : TRAFFIC_BFD;
}

/* Fills in what depends on the kind, and returns how long the fault lasts. */
static int
draw_details(struct fault *fault)
{
    switch (fault->kind) {
    case FAULT_loss:
    case FAULT_duplication:
        draw_place(fault);
        fault->amount = between(5, 70);
        return between(200, 8000);
    case FAULT_reordering:
        draw_place(fault);
        fault->amount = any_scale(10, 1000);
        return between(200, 8000);
    case FAULT_pathway_failure:
        draw_place(fault);
        return any_scale(300, 10000);
    case FAULT_nat_rebinding:
        fault->router = EVERY;
        fault->link = sometimes(50) ? EVERY : between(0, plan.n_links - 1);
        fault->amount = sometimes(40);
        return 0;
    case FAULT_clock_step:
        fault->router = sometimes(25) ? EVERY : fault->router;
        fault->amount = any_scale(1, sometimes(60) ? 7 : 100000);
        fault->amount *= sometimes(50) ? -1 : 1;
        return fault->router == EVERY ? 0 : between(200, 8000);
    case FAULT_demotion:
        return any_scale(10, 5000);
    case FAULT_svrd_stall:
        return any_scale(20, 2000);
    case FAULT_svrd_restart:
    case FAULT_datapath_restart:
    case FAULT_reboot:
        return any_scale(10, 6000);
    case FAULT_peer_rekey:
    case FAULT_metadata_rekey:
    case FAULT_payload_rekey:
    case N_FAULT_KINDS:
        break;
    }
    return 0;
}

static int
compare_faults(const void *a_, const void *b_)
{
    const struct fault *a = a_;
    const struct fault *b = b_;

    return a->from != b->from ? a->from - b->from : a->until - b->until;
}

/* A seed has only some kinds, so that each pair of them meets often. */
static uint32_t
draw_kinds(bool favours_offload)
{
    bool has_nat = false;
    uint32_t kinds = 0;

    for (int i = 0; i < plan.n_links; i++) {
        has_nat |= plan.links[i].behind_nat != NO_NAT;
    }
    while (!kinds) {
        for (int kind = 0; kind < N_FAULT_KINDS; kind++) {
            const int percent = kind == FAULT_nat_rebinding ? 70 * has_nat
                                : kind == FAULT_demotion ? 60 * favours_offload
                                : kind <= FAULT_pathway_failure ? 60
                                                                : 40;

            kinds |= (uint32_t) sometimes(percent) << kind;
        }
    }
    return kinds;
}

static void
draw_faults(bool favours_offload)
{
    const uint32_t kinds = draw_kinds(favours_offload);

    plan.n_faults = between(3, FAULTS_MAX);
    for (size_t i = 0; i < plan.n_faults; i++) {
        struct fault *fault = &plan.faults[i];

        do {
            fault->kind = between(0, N_FAULT_KINDS - 1);
        } while (!(kinds >> fault->kind & 1));
        fault->router = between(0, N_ROUTERS - 1);
        fault->from = between(0, STORM_MSEC);

        /* Many strike while the routers are still dealing with another. */
        if (i && sometimes(45)) {
            const int near = sometimes(50) ? fault[-1].from : fault[-1].until;

            if (near < STORM_MSEC) {
                fault->from = near + any_scale(1, 3000);
            }
        }
        fault->until = fault->from + draw_details(fault);
        plan.calm = MAX(plan.calm, fault->until);
    }
    qsort(plan.faults, plan.n_faults, sizeof *plan.faults, compare_faults);
}

/* Also seeds all else that is random. */
void
plan_draw(uint64_t seed)
{
    chance_seed(seed);
    memset(&plan, 0, sizeof plan);
    plan.seed = seed;

    const bool favours_offload = sometimes(45);

    draw_configuration(favours_offload);
    plan.n_flows = between(2, FLOWS_MAX);
    for (size_t i = 0; i < plan.n_flows; i++) {
        draw_flow(&plan.flows[i], favours_offload);
    }
    draw_faults(favours_offload);
}
