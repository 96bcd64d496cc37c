/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/router.h"

#include "dpif-svr/client.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "proto/crypto.h"
#include "svrd/from-datapath.h"
#include "svrd/host/sockets.h"
#include "svrd/peers/bfd-rx.h"
#include "svrd/peers/bfd-tx.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/selection.h"
#include "svrd/policy/admission.h"
#include "svrd/policy/names.h"
#include "svrd/policy/policy.h"
#include "svrd/policy/routing.h"
#include "svrd/policy/topology.h"
#include "svrd/sessions/rekey.h"
#include "svrd/tier/tier.h"

VLOG_DEFINE_THIS_MODULE(svr_router);

#define MAX_AUDITS 2048 /* In one run. */

#define TICK_MSEC 1000
#define AUDIT_MAX_MSEC 60000

/* About a quarter of a core. */
#define CHECKS_PER_SECOND 1000
#define CHECKS_BURST 200

/* With many pathways, waking for each BFD packet would cost more than all
 * else. Their times of arrival come from the kernel, so waiting distorts
 * nothing. */
#define MANY_PATHWAYS 32
#define BFD_READ_MSEC 25

const struct svr_router_timeouts svr_default_timeouts = {
    .tcp = 1900, .tcp_opening = 10, .tcp_closed = 10, .udp = 180, .icmp = 10};

struct svr_router *
svr_router_create(struct svr_kernel *kernel, struct svr_time now)
{
    struct svr_router *router = xzalloc(sizeof *router);

    router->now = now;
    router->kernel = kernel;
    router->datapath = svr_client_create();
    router->crypto = svr_crypto_create(svr_crypto_find("auto"));
    router->hops = svr_hops_create(kernel, router->datapath);
    router->routing = svr_routing_create();
    router->names = svr_names_create(router);
    router->sockets = svr_sockets_create(kernel);
    router->name = xstrdup("");
    router->timeouts = svr_default_timeouts;
    router->max_sessions = SVR_DEFAULT_MAX_SESSIONS;
    svr_accounts_init(&router->accounts);
    router->topology = svr_topology_create();
    router->policy = svr_policy_create();
    shash_init(&router->peers);
    svr_circuits_init(&router->circuits);
    router->rekey = (struct svr_rekey_intervals){
        SVR_DEFAULT_REKEY_PEER * INT64_C(1000),
        SVR_DEFAULT_REKEY_METADATA * INT64_C(1000),
        SVR_DEFAULT_REKEY_PAYLOAD * INT64_C(1000)};
    svr_identity_init(&router->identity);
    hmap_init(&router->pathways);
    hmap_init(&router->discriminators);
    heap_init(&router->timers);
    ovs_list_init(&router->regrades);
    ovs_list_init(&router->reviews);
    ovs_list_init(&router->keys);
    router->checks = svr_budget(CHECKS_PER_SECOND, CHECKS_BURST);
    svr_events_init(&router->events);
    svr_pings_init(&router->pings);
    svr_errands_init(&router->errands);
    svr_sessions_init(&router->sessions);
    svr_holds_init(&router->holds);
    svr_waiting_init(&router->waiting);
    svr_leases_init(&router->leases);
    svr_multicast_init(&router->multicast);
    svr_tiers_init(router);
    return router;
}

/* The datapath is not told, so it carries on with what it has. */
void
svr_router_destroy(struct svr_router *router)
{
    svr_client_close(router->datapath);
    svr_pings_destroy(router);
    svr_multicast_destroy(router);
    svr_sessions_destroy(router);
    svr_leases_destroy(router);
    svr_peers_begin(router);
    svr_peers_end(router);
    svr_promoter_destroy(router->promoter);
    shash_destroy(&router->peers);
    svr_circuits_destroy(&router->circuits);
    hmap_destroy(&router->pathways);
    hmap_destroy(&router->discriminators);
    heap_destroy(&router->timers);
    svr_identity_destroy(&router->identity);
    free(router->lapse);
    svr_sockets_destroy(router->sockets);
    svr_waiting_destroy(&router->waiting);
    svr_names_destroy(router->names);
    svr_routing_destroy(router->routing);
    svr_accounts_destroy(&router->accounts);
    svr_policy_destroy(router->policy);
    svr_topology_destroy(router->topology);
    svr_hops_destroy(router->hops);
    svr_crypto_destroy(router->crypto);
    svr_client_destroy(router->datapath);
    svr_events_destroy(&router->events);
    free(router->name);
    free(router);
}

void
svr_router_drop(struct svr_router *router, enum svr_counter reason,
                const struct svr_tuple *tuple, size_t n_packets)
{
    /* One limit for each reason, so that a flood hides no other trouble. */
    static struct vlog_rate_limit limits[SVR_N_COUNTERS];
    struct vlog_rate_limit *rl = &limits[reason];

    if (!rl->token_bucket.rate) {
        *rl = (struct vlog_rate_limit) VLOG_RATE_LIMIT_INIT(2, 3);
    }
    router->counts.n[reason] += n_packets;
    if (svr_counter_is_alarming(reason)) {
        svr_event_drop(router, reason, tuple);
    } else if (!VLOG_DROP_INFO(rl)) {
        struct ds s = DS_EMPTY_INITIALIZER;

        svr_tuple_format(tuple, &s);
        VLOG_INFO("dropped %s: %s (%s)", ds_cstr(&s),
                  svr_counter_info[reason].name,
                  svr_counter_info[reason].description);
        ds_destroy(&s);
    }
}

static void
request_audit(struct svr_router *router)
{
    router->audit_again = router->auditing;
    router->auditing = true;
    router->audit_soon = false;
    router->last_audit = router->now.msec;
}

void
svr_router_reconfigured(struct svr_router *router)
{
    router->config_epoch++;
    svr_tiers_configure(router);
    request_audit(router);
}

void
svr_router_audit_soon(struct svr_router *router)
{
    router->audit_soon = true;
}

static void
check_own_certificate(struct svr_router *router)
{
    char *lapse = svr_identity_lapse(&router->identity, router->now.epoch);

    if (!nullable_string_is_equal(lapse, router->lapse)) {
        router->status_seqno++;
        if (lapse) {
            svr_event(router, SVR_EVENT_own_certificate_lapsed, NULL, "%s",
                      lapse);
        }
    }
    free(router->lapse);
    router->lapse = lapse;
}

void
svr_router_load_identity(struct svr_router *router,
                         const struct svr_identity_files *files)
{
    const struct svr_certificate *own = router->identity.certificate;
    uint8_t before[SVR_DIGEST_LEN] = {0};
    const struct shash_node *node;

    if (own) {
        memcpy(before, own->digest, sizeof before);
    }
    svr_identity_load(&router->identity, files);
    router->identity_epoch++;
    check_own_certificate(router);
    svr_peers_run(router);

    own = router->identity.certificate;
    if (own && memcmp(before, own->digest, sizeof before) != 0) {
        svr_event(router, SVR_EVENT_own_certificate_loaded, NULL,
                  "using a certificate for " UUID_FMT,
                  UUID_ARGS(&own->router_id));
        SHASH_FOR_EACH (node, &router->peers) {
            struct svr_peer *peer = node->data;

            peer->keys.renewed = peer->draft.owes_certificate = true;
            svr_peer_rekey(router, peer, SVR_REKEY_PEER);
        }
    }
}

bool
svr_router_may_peer(const struct svr_router *router)
{
    return router->identity.certificate
           && !(router->lapse && router->fail_hard);
}

/* BFD must not vouch for a router that cannot forward, or make new keys before
 * the datapath has handed over the old.  Nor may it speak of leases while
 * rules of an earlier svrd remain. */
bool
svr_router_may_use_bfd(const struct svr_router *router,
                       const struct svr_peer *peer)
{
    return !svr_client_error(router->datapath) && !router->taking_over
           && svr_promoter_has_started(router->promoter)
           && (!svr_peer_uses_certificates(peer)
               || svr_router_may_peer(router));
}

/* Returns true while sessions have yet to be checked against the
 * configuration. */
bool
svr_router_is_busy(const struct svr_router *router)
{
    return router->auditing
           || (router->taking_over && !svr_client_error(router->datapath));
}

static bool
can_audit(const struct svr_router *router)
{
    return router->auditing && !svr_client_is_congested(router->datapath)
           && !svr_errands_are_busy(&router->errands);
}

static void
audit_session(struct svr_router *router, struct svr_session *session)
{
    if (svr_admission_refresh(router, session)) {
        struct svr_side *side = svr_session_peer_side(session);

        if (side) {
            svr_rekey_review(router, side);
        }
    }
}

static void
audit_sessions(struct svr_router *router)
{
    for (int i = 0; i < MAX_AUDITS && can_audit(router); i++) {
        if (router->audit_slot < router->sessions.n_slots) {
            audit_session(router,
                          router->sessions.slots[router->audit_slot++]);
        } else {
            router->audit_slot = 0;
            router->auditing = router->audit_again;
            router->audit_again = false;
        }
    }
}

/* A new svrd learns its sessions from the datapath.  From then on, it is the
 * datapath that learns them from svrd. */
static void
reinstall(struct svr_router *router)
{
    router->taking_over = !router->datapath_epoch;
    svr_client_send(router->datapath,
                    router->taking_over ? SVR_MSG_TAKE_OVER : SVR_MSG_FLUSH,
                    NULL, 0);
    svr_sessions_find_free_slots(&router->sessions);
    svr_hops_reinstall(router->hops);
    svr_peers_reinstall(router);
    svr_tiers_configure(router);
    router->datapath_epoch++;
    request_audit(router);
}

static void
neighbour_changed(void *router_, const struct svr_kernel_neighbour *neighbour)
{
    struct svr_router *router = router_;

    svr_hops_neighbour_changed(router->hops, neighbour, router->now.msec);
}

static void
tick(struct svr_router *router)
{
    int64_t audit_msec = MIN(router->rekey.payload_msec / 10, AUDIT_MAX_MSEC);

    router->next_tick = router->now.msec + TICK_MSEC;
    check_own_certificate(router);
    svr_peers_run(router);
    svr_pathways_run(router);
    svr_selection_tick(router);

    /* For payload keys that are due. */
    if (!router->auditing
        && (router->audit_soon
            || router->now.msec - router->last_audit >= audit_msec)) {
        request_audit(router);
    }
}

/* What has arrived comes first, so that a stall here takes no pathway down. */
static void
run_bfd(struct svr_router *router)
{
    bool may_wait = hmap_count(&router->pathways) >= MANY_PATHWAYS;

    router->next_bfd_read = svr_bfd_receive(router) && may_wait
                                ? router->now.msec + BFD_READ_MSEC
                                : 0;

    /* New keys must be in the datapath before the peer hears of them. */
    svr_client_flush(router->datapath);
    svr_bfd_run_timers(router);
    svr_sockets_flush(router->sockets);
}

unsigned int
svr_router_run(struct svr_router *router, struct svr_time now)
{
    router->now = now;
    if (svr_client_run(router->datapath, now.msec)) {
        reinstall(router);
    }

    svr_promoter_run(router->promoter, now.msec);

    unsigned int changes =
        svr_kernel_run(router->kernel, neighbour_changed, router);
    if (changes & SVR_KERNEL_ROUTES) {
        svr_hops_routes_changed(router->hops);
        svr_router_reconfigured(router);
    }
    svr_hops_run(router->hops, now.msec);
    if (svr_names_run(router->names)) {
        svr_waiting_retry(router);
    }
    svr_from_datapath(router);
    if (now.msec >= router->next_tick) {
        tick(router);
    }
    run_bfd(router);
    svr_holds_run(router);
    svr_errands_run(router);
    svr_selection_run(router);
    svr_circuits_run(router);
    svr_multicast_run(router);
    svr_pings_run(router);
    audit_sessions(router);
    svr_tiers_run(router);
    svr_leases_run(router);
    svr_client_flush(router->datapath);
    svr_sockets_flush(router->sockets);
    return changes;
}

void
svr_router_wait(struct svr_router *router)
{
    svr_client_wait(router->datapath, router->now.msec);
    svr_kernel_wait(router->kernel);
    svr_hops_wait(router->hops, router->now.msec);
    svr_names_wait(router->names);
    svr_holds_wait(router);
    svr_errands_wait(router);
    svr_circuits_wait(router);
    svr_multicast_wait(router);
    svr_pings_wait(router);
    svr_leases_wait(router);
    svr_promoter_wait(router->promoter);
    if (!router->next_bfd_read) {
        svr_sockets_wait(router->sockets);
    }
    poll_timer_wait(
        MIN(MIN(svr_bfd_next_timer(router), router->next_tick),
            router->next_bfd_read ? router->next_bfd_read : INT64_MAX)
        - router->now.msec);
    if (can_audit(router) || svr_selection_has_work(router)) {
        poll_immediate_wake();
    }
}
