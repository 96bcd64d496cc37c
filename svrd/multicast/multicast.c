/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/multicast/multicast.h"

#include "dpif-svr/client.h"
#include "openvswitch/poll-loop.h"
#include "proto/group.h"
#include "svrd/multicast/first-hop.h"
#include "svrd/multicast/joins.h"
#include "svrd/multicast/last-hop.h"
#include "svrd/multicast/querier.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/router.h"
#include "svrd/sessions/arrival.h"
#include "svrd/sessions/control.h"

/* Serials begin with the time, so that they go on rising after a restart. */
#define SERIAL_COUNT_BITS 24

void
svr_multicast_init(struct svr_multicast *m)
{
    *m = (struct svr_multicast){.config = svr_default_multicast,
                                .due = INT64_MAX};
    hmap_init(&m->lans);
    shash_init(&m->contacts);
    svr_interests_init(&m->joins);
    svr_interests_init(&m->sources);
    hmap_init(&m->streams);
    hmap_init(&m->streams_by_flow);
    hmap_init(&m->streams_by_uuid);
    m->native_ports =
        svr_port_pool_create((struct svr_port_range){49152, UINT16_MAX});
    ovs_list_init(&m->subscriptions);
}

void
svr_multicast_destroy(struct svr_router *router)
{
    struct svr_multicast *m = &router->multicast;

    svr_streams_clear(router);
    svr_joins_clear(router);
    svr_querier_clear(router);
    hmap_destroy(&m->lans);
    shash_destroy(&m->contacts);
    svr_interests_destroy(&m->joins);
    svr_interests_destroy(&m->sources);
    hmap_destroy(&m->streams);
    hmap_destroy(&m->streams_by_flow);
    hmap_destroy(&m->streams_by_uuid);
    svr_port_pool_destroy(m->native_ports);
}

/* Brings '*due', which is the time of one of its parts, forward to 'when'. */
void
svr_multicast_schedule(struct svr_router *router, int64_t *due, int64_t when)
{
    *due = MIN(*due, when);
    router->multicast.due = MIN(router->multicast.due, when);
}

/* Section 8.7 has every packet signed, with the time. */
bool
svr_multicast_suits(const struct svr_peer *peer, enum svr_cipher cipher)
{
    const struct svr_suite *suite = &peer->config.suite;

    return suite->dialect == SVR_DIALECT_DRAFT_08 && suite->scope
           && suite->time_based && (!cipher || suite->metadata_cipher);
}

uint64_t
svr_multicast_next_serial(struct svr_router *router)
{
    struct svr_multicast *m = &router->multicast;

    m->serial = MAX(m->serial + 1, router->now.epoch << SERIAL_COUNT_BITS);
    return m->serial;
}

/* An old stamp says nothing, in case the peer's clock has been set back. */
bool
svr_stamp_is_newer(const struct svr_router *router,
                   const struct svr_stamp *stamp, uint64_t serial)
{
    return stamp->serial > serial
           && router->now.msec - stamp->at < SVR_REPLAY_MSEC;
}

void
svr_multicast_send(struct svr_router *router, struct svr_control_message *m,
                   uint64_t serial)
{
    m->attrs.present |= SVR_ATTR_BIT(SERIAL);
    m->attrs.serial = serial;
    svr_control_send(router, m);
}

/* Must come before anything that was kept is used. */
static void
follow_router(struct svr_router *router)
{
    struct svr_multicast *m = &router->multicast;
    const bool reconfigured = m->config_epoch != router->config_epoch;
    const bool reconnected = m->datapath_epoch != router->datapath_epoch;

    if (reconfigured || reconnected) {
        svr_querier_configure(router, reconnected);
        svr_joins_configure(router);
    }
    if (reconfigured || reconnected
        || m->status_seqno != router->status_seqno) {
        svr_joins_wake(router);
        svr_streams_wake(router);
    }
    m->config_epoch = router->config_epoch;
    m->datapath_epoch = router->datapath_epoch;
    m->status_seqno = router->status_seqno;
}

bool
svr_upcall_is_multicast(const struct svr_msg_upcall *info)
{
    return info->reason == SVR_UPCALL_MEMBERSHIP
           || (svr_addr_is_group(&info->tuple.dst)
               && info->reason < SVR_UPCALL_ICMP_ERROR);
}

enum svr_counter
svr_multicast_take_upcall(struct svr_router *router,
                          const struct svr_upcall *upcall)
{
    follow_router(router);
    switch (upcall->info->reason) {
    case SVR_UPCALL_MEMBERSHIP:
        return svr_querier_receive(router, upcall);
    case SVR_UPCALL_METADATA:
        return svr_last_hop_take_hello(router, upcall);
    default:
        return svr_first_hop_from_lan(router, upcall);
    }
}

static enum svr_counter
take_message(struct svr_router *router, const struct svr_arrival *a)
{
    const struct svr_attrs *attrs = &a->attrs;

    if (!svr_multicast_suits(a->pathway->peer, SVR_CIPHER_NONE)) {
        return SVR_DROP_policy_mismatch;
    }
    if (!a->key || !svr_attrs_has(attrs, SVR_ATTR_UUID)) {
        return SVR_DROP_missing_tlv;
    }
    if (a->wire->proto != IPPROTO_UDP) {
        return SVR_DROP_bad_metadata;
    }
    if (svr_attrs_has(attrs, SVR_ATTR_FORWARD)) {
        return svr_last_hop_receive(router, a);
    }
    if (!svr_attrs_has(attrs, SVR_ATTR_CONTROL)) {
        return SVR_DROP_missing_tlv;
    }
    if (attrs->control >= SVR_CONTROL_MEMBERSHIP
        && attrs->control <= SVR_CONTROL_MEMBERSHIP_REFUSED) {
        return svr_joins_receive(router, a);
    }
    return attrs->control == SVR_CONTROL_DELETE_SESSION
               ? svr_last_hop_take_end(router, a)
               : svr_first_hop_receive(router, a);
}

bool
svr_multicast_take_arrival(struct svr_router *router,
                           const struct svr_arrival *a,
                           enum svr_counter *verdict)
{
    *verdict = SVR_OK;
    if (!svr_attrs_has(&a->attrs, SVR_ATTR_SERIAL)) {
        return svr_first_hop_take_pinhole(router, a);
    }
    follow_router(router);
    *verdict = take_message(router, a);
    return true;
}

/* What is sent before the datapath is ready would be lost. */
static bool
can_run(const struct svr_router *router)
{
    return !svr_client_error(router->datapath) && !router->taking_over
           && !svr_client_is_congested(router->datapath);
}

void
svr_multicast_run(struct svr_router *router)
{
    struct svr_multicast *m = &router->multicast;

    if (!can_run(router)) {
        return;
    }
    follow_router(router);
    if (router->now.msec >= m->due) {
        m->due = INT64_MAX;
        svr_querier_run(router);
        svr_joins_run(router);
        svr_streams_run(router);
    }
}

void
svr_multicast_wait(const struct svr_router *router)
{
    if (can_run(router) && router->multicast.due != INT64_MAX) {
        poll_timer_wait(router->multicast.due - router->now.msec);
    }
}
