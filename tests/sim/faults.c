/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/sim/faults.h"

#include "svrd/peers/peer.h"
#include "tests/sim/outcome.h"
#include "tests/sim/routers.h"
#include "tests/sim/trace.h"
#include "tests/sim/underlay.h"

static int next_change; /* Or INT_MAX. */

static bool
is_active(const struct fault *fault)
{
    return fault->from <= elapsed() && elapsed() < fault->until;
}

static bool
covers(int given, int actual)
{
    return given == EVERY || given == actual;
}

int
faults_on_way(enum fault_kind kind, int from, int to, int link,
              enum traffic traffic)
{
    int worst = 0;

    for (size_t n = 0; n < plan.n_faults; n++) {
        const struct fault *fault = &plan.faults[n];

        if (fault->kind == kind && is_active(fault) && fault->traffic & traffic
            && covers(fault->link, link)
            && ((fault->router == from && covers(fault->toward, to))
                || (fault->both_ways && fault->router == to
                    && covers(fault->toward, from)))) {
            worst = MAX(worst, fault->amount ? fault->amount : 100);
        }
    }
    return worst;
}

static struct condition
condition_of(int router)
{
    struct condition c = {.clock_step = 0};

    for (size_t n = 0; n < plan.n_faults; n++) {
        const struct fault *fault = &plan.faults[n];
        const enum fault_kind kind = fault->kind;

        if (fault->router == EVERY
                ? fault->from <= elapsed()
                : fault->router == router && is_active(fault)) {
            c.svrd_is_down |=
                kind == FAULT_svrd_restart || kind == FAULT_reboot;
            c.datapath_is_down |=
                kind == FAULT_datapath_restart || kind == FAULT_reboot;
            c.svrd_is_stalled |= kind == FAULT_svrd_stall;
            c.offload_is_off |= kind == FAULT_demotion;
            c.clock_step += kind == FAULT_clock_step ? fault->amount : 0;
        }
    }
    return c;
}

/* As "ovs-svrctl rekey" would. */
static void
rekey(int index, enum svr_rekey_kind kind)
{
    struct svr_router *router = nodes[index]->router;
    const struct shash_node *peer;

    if (router) {
        SHASH_FOR_EACH (peer, &router->peers) {
            svr_peer_rekey(router, peer->data, kind);
        }
    }
}

static void
strike(const struct fault *fault)
{
    if (fault->kind == FAULT_peer_rekey) {
        rekey(fault->router, SVR_REKEY_PEER);
    } else if (fault->kind == FAULT_metadata_rekey) {
        rekey(fault->router, SVR_REKEY_METADATA);
    } else if (fault->kind == FAULT_payload_rekey) {
        rekey(fault->router, SVR_REKEY_PAYLOAD);
    } else if (fault->kind == FAULT_nat_rebinding) {
        for (int i = 0; i < plan.n_links; i++) {
            if (covers(fault->link, i)) {
                wan_rebind_nat(i, fault->amount);
            }
        }
    }
}

void
faults_run(void)
{
    const int now = elapsed();

    if (now < next_change) {
        return;
    }
    next_change = INT_MAX;
    for (size_t n = 0; n < plan.n_faults; n++) {
        const struct fault *fault = &plan.faults[n];
        const int change = now < fault->from ? fault->from : fault->until;

        if (now == fault->from || now == fault->until) {
            trace(fault->router == EVERY ? NULL : nodes[fault->router],
                  "=== %s %s", fault_names[fault->kind],
                  now == fault->from ? "begins" : "ends");
        }
        if (now == fault->from) {
            strike(fault);
        }
        if (change > now) {
            next_change = MIN(next_change, change);
        }
    }
    for (int i = 0; i < N_ROUTERS; i++) {
        const struct condition condition = condition_of(i);

        routers_set_condition(i, &condition);
    }
}

int64_t
faults_next(void)
{
    return network_now() - elapsed() + next_change;
}
