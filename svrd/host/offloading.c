/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/host/offloading.h"

#include "offload/cards.h"
#include "offload/inquiry.h"
#include "ofproto-svr/openflow.h"
#include "openvswitch/poll-loop.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"
#include "svrd/svr-idl.h"

#define WITHDRAW_MSEC 10000

void
svr_offloading_init(struct svr_offloading *o, struct svr_router *router)
{
    *o = (struct svr_offloading){router, svr_openflow_create(),
                                 svr_cards_create()};
    svr_promoter_attach(router->promoter, SVR_TIER_OPENFLOW, o->openflow);
    svr_promoter_attach(router->promoter, SVR_TIER_RTE_FLOW, o->cards);
    router->offload.cards = o->cards;
    router->offload.inquiry = svr_inquiry_create();
}

void
svr_offloading_destroy(struct svr_offloading *o)
{
    svr_inquiry_destroy(o->router->offload.inquiry);
    o->router->offload.inquiry = NULL;
    o->router->offload.cards = NULL;
}

static uint32_t
get_limit(const struct svrrec_router *row, const char *key, uint32_t normal)
{
    return row ? svr_map_get(row->key_offload_limits,
                             row->value_offload_limits, row->n_offload_limits,
                             key, normal)
               : normal;
}

static void
read_settings(const struct svrrec_router *row, struct svr_offload *offload)
{
    offload->mode = SVR_OFFLOAD_AUTO;
    for (enum svr_offload_mode i = 0; row && i < SVR_N_OFFLOAD_MODES; i++) {
        if (nullable_string_is_equal(row->offload,
                                     svr_offload_mode_names[i])) {
            offload->mode = i;
        }
    }
    offload->limits = (struct svr_promoter_limits){
        .rules = get_limit(row, "rules", SVR_DEFAULT_OFFLOAD_RULES),
        .rules_per_second = get_limit(row, "rate", SVR_DEFAULT_OFFLOAD_RATE),
        .busy_pps = get_limit(row, "busy", SVR_DEFAULT_OFFLOAD_BUSY),
        .idle_seconds = get_limit(row, "idle", SVR_DEFAULT_OFFLOAD_IDLE),
    };
}

void
svr_offloading_configure(struct svr_offloading *o,
                         const struct svrrec_router *row, uint8_t table,
                         uint16_t priority)
{
    const struct svr_topology *topology = o->router->topology;
    struct svr_card_port *ports = xmalloc(topology->n_ports * sizeof *ports);
    size_t n = 0;

    for (size_t i = 0; i < topology->n_ports; i++) {
        const struct svr_port *port = &topology->ports[i];

        if (port->is_dpdk) {
            ports[n++] = (struct svr_card_port){port->ofport, port->name};
        }
    }
    svr_cards_configure(o->cards, topology->stock ? NULL : topology->svr_name,
                        ports, n);
    free(ports);
    svr_openflow_configure(o->openflow, topology->bridge, table, priority);
    svr_inquiry_set_bridge(o->router->offload.inquiry, topology->bridge);
    read_settings(row, &o->router->offload);
}

void
svr_offloading_run(struct svr_offloading *o, int64_t now)
{
    svr_inquiry_run(o->router->offload.inquiry, now);
}

void
svr_offloading_wait(struct svr_offloading *o, int64_t now)
{
    svr_inquiry_wait(o->router->offload.inquiry, now);
}

void
svr_offloading_withdraw(struct svr_offloading *o)
{
    struct svr_promoter *promoter = o->router->promoter;
    const int64_t start = svr_time_by(CLOCK_MONOTONIC).msec;

    o->router->offload.limits.rules = 0;
    svr_promoter_set_limits(promoter, &o->router->offload.limits);
    while (svr_promoter_next_due(promoter)) {
        continue;
    }
    for (;;) {
        int64_t now = svr_time_by(CLOCK_MONOTONIC).msec;

        svr_promoter_run(promoter, now);
        if (!svr_promoter_count_rules(promoter)
            || now - start >= WITHDRAW_MSEC) {
            break;
        }
        svr_promoter_wait(promoter);
        poll_timer_wait(WITHDRAW_MSEC - (now - start));
        poll_block();
    }
}
