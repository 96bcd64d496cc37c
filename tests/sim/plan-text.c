/* SPDX-License-Identifier: Apache-2.0 */

/* A plan, for whoever has to understand its failure. */

#include <config.h>
#include "tests/sim/plan.h"

#include "openvswitch/dynamic-string.h"

const char *const fault_names[N_FAULT_KINDS] = {
#define KIND(NAME) #NAME,
    FAULT_KINDS(KIND)
#undef KIND
};

static const char *
router_name(int router)
{
    return router == EVERY ? "all" : nodes[router]->name;
}

static const char *
link_name(int link)
{
    return link == EVERY ? "every link" : link == MPLS ? "mpls" : "inet";
}

static void
put_if(struct ds *s, bool condition, const char *text)
{
    if (condition) {
        ds_put_format(s, ", %s", text);
    }
}

static void
put_configuration(struct ds *s)
{
    ds_put_format(s,
                  "  %s, idle %d s, rekey %d s (0: default), svrd lag %d ms, "
                  "rule delay %d ms, room for %d rules (0: any)",
                  plan.has_certificates ? "certificates" : "static keys",
                  plan.idle_seconds, plan.rekey_seconds, plan.svrd_lag,
                  plan.rule_delay, plan.rule_capacity);
    put_if(s, plan.equal_costs, "equal costs");
    put_if(s, plan.moves_back, "move-back");
    put_if(s, plan.tcp_as_udp, "tcp-as-udp");
    put_if(s, plan.has_few_ports, "few ports");
    for (int i = 0; i < N_ROUTERS; i++) {
        const struct svr_suite *suite = &plan.suites[i];

        ds_put_format(
            s, "\n  %s-%s: metadata %s, hmac %s %s",
            router_name((i + 1) % N_ROUTERS), router_name((i + 2) % N_ROUTERS),
            svr_cipher_name(suite->metadata_cipher),
            svr_scope_name(suite->scope), svr_hmac_name(suite->hmac));
        put_if(s, suite->time_based, "time-based");
    }
    for (int i = 0; i < plan.n_links; i++) {
        const struct link_plan *link = &plan.links[i];

        ds_put_format(s, "\n  %s: IPv%d, %d ms, MTU %d", link_name(i),
                      link->ipv6 ? 6 : 4, link->delay, link->mtu);
        if (link->behind_nat != NO_NAT) {
            ds_put_format(s, ", NAT before %s, keep-alives each %d s",
                          router_name(link->behind_nat),
                          plan.keepalive_seconds);
        }
    }
}

static void
put_flow(struct ds *s, const struct flow_plan *flow)
{
    static const char *const routes[N_ROUTES] = {
        "direct", "transit", "direct or transit", "transit or direct"};
    static const char *const shapes[N_SHAPES] = {"two-way", "upload",
                                                 "download"};

    ds_put_format(s, "\n  flow %d: ", (int) (flow - plan.flows));
    svr_tuple_format(&flow->tuple, s);
    ds_put_format(s, ", %s to %s, %s, cipher %s",
                  router_name(flow->routers[CLIENT]),
                  router_name(flow->routers[SERVER]), routes[flow->route],
                  svr_cipher_name(flow->protection.cipher));
    put_if(s, flow->protection.adaptive, "adaptive");
    put_if(s, flow->protection.scope, "hmac all");
    put_if(s, flow->server_may_open, "server may open");
    ds_put_format(s, "\n    %s each %d ms from %d, %d%% cookies, %d%% large",
                  shapes[flow->shape], flow->period, flow->start,
                  flow->cookie_percent, flow->large_percent);
    put_if(s, flow->speaks_ssh[CLIENT], "SSH client");
    put_if(s, flow->speaks_ssh[SERVER], "SSH server");
    put_if(s, flow->closing_flags, "closes");
    if (flow->pause_until > flow->pause_from) {
        ds_put_format(s, ", pauses %d-%d", flow->pause_from,
                      flow->pause_until);
    }
}

static void
put_fault(struct ds *s, const struct fault *fault)
{
    ds_put_format(s, "\n  %5d-%-5d %s", fault->from, fault->until,
                  fault_names[fault->kind]);
    if (fault->amount) {
        ds_put_format(s, " (%d)", fault->amount);
    }
    if (fault->traffic) {
        ds_put_format(s, " %s %s %s on %s", router_name(fault->router),
                      fault->both_ways ? "<->" : "->",
                      router_name(fault->toward), link_name(fault->link));
        put_if(s, fault->traffic == TRAFFIC_SESSIONS, "sessions only");
        put_if(s, fault->traffic == TRAFFIC_BFD, "BFD only");
    } else if (fault->kind == FAULT_nat_rebinding) {
        ds_put_format(s, " on %s", link_name(fault->link));
    } else {
        ds_put_format(s, " at %s", router_name(fault->router));
    }
}

void
plan_print(FILE *stream)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    put_configuration(&s);
    for (size_t i = 0; i < plan.n_flows; i++) {
        put_flow(&s, &plan.flows[i]);
    }
    for (size_t i = 0; i < plan.n_faults; i++) {
        put_fault(&s, &plan.faults[i]);
    }
    fprintf(stream, "%s\n  %5d       calm\n", ds_cstr(&s), plan.calm);
    ds_destroy(&s);
}
