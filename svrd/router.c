/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/router.h"

#include "dpif-svr/client.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "proto/crypto.h"
#include "svrd/admission.h"
#include "svrd/from-lan.h"
#include "svrd/from-peer.h"
#include "svrd/handshake.h"
#include "svrd/peer.h"
#include "svrd/policy.h"
#include "svrd/takeover.h"
#include "svrd/topology.h"

VLOG_DEFINE_THIS_MODULE(svr_router);

/* Bounds on one run, so that no kind of work starves another. */
#define MAX_MESSAGES 1024
#define MAX_AUDITS 2048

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
    router->name = xstrdup("");
    router->timeouts = svr_default_timeouts;
    router->max_sessions = SVR_DEFAULT_MAX_SESSIONS;
    router->topology = svr_topology_create();
    router->policy = svr_policy_create();
    shash_init(&router->peers);
    hmap_init(&router->pathways);
    svr_sessions_init(&router->sessions);
    svr_holds_init(&router->holds);
    return router;
}

/* The datapath is not told, so it carries on with what it has. */
void
svr_router_destroy(struct svr_router *router)
{
    svr_client_close(router->datapath);
    svr_sessions_destroy(router);
    svr_peers_begin(router);
    svr_peers_end(router);
    shash_destroy(&router->peers);
    hmap_destroy(&router->pathways);
    svr_policy_destroy(router->policy);
    svr_topology_destroy(router->topology);
    svr_hops_destroy(router->hops);
    svr_crypto_destroy(router->crypto);
    svr_client_destroy(router->datapath);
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
    if (!VLOG_DROP_INFO(rl)) {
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
}

void
svr_router_reconfigured(struct svr_router *router)
{
    router->config_epoch++;
    request_audit(router);
}

/* Returns true while sessions have yet to be checked against the
 * configuration. */
bool
svr_router_is_busy(const struct svr_router *router)
{
    return router->auditing
           || (router->taking_over && !svr_client_error(router->datapath));
}

static void
audit_sessions(struct svr_router *router)
{
    for (int i = 0; router->auditing && i < MAX_AUDITS
                    && !svr_client_is_congested(router->datapath);
         i++) {
        if (router->audit_slot < router->sessions.n_slots) {
            svr_admission_refresh(
                router, router->sessions.slots[router->audit_slot++]);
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
    router->datapath_epoch++;
    request_audit(router);
}

static void
handle_upcall(struct svr_router *router, const struct svr_msg *msg)
{
    const struct svr_msg_upcall *info = svr_msg_body(msg);
    const struct svr_upcall upcall = {info, (const uint8_t *) (info + 1),
                                      msg->len - sizeof *info};
    enum svr_counter verdict;

    if (info->payload_ofs + info->payload_len > upcall.frame_len) {
        verdict = SVR_DROP_malformed;
    } else if (info->reason == SVR_UPCALL_METADATA) {
        verdict = svr_from_peer(router, &upcall);
    } else {
        verdict = svr_from_lan(router, &upcall);
    }
    if (verdict) {
        svr_router_drop(router, verdict, &info->tuple, 1);
    }
}

static void
handle_session_event(struct svr_router *router, const struct svr_msg *msg)
{
    const uint64_t *id = svr_msg_body(msg);
    struct svr_session *session = svr_session_by_id(router, *id);

    if (session && msg->type == SVR_MSG_EXPIRED) {
        svr_session_destroy(router, session);
    } else if (!svr_admission_refresh(router, session)) {
        return;
    } else if (msg->type == SVR_MSG_HANDSHAKE_DONE) {
        svr_handshake_note_done(router, session);
    } else {
        const struct svr_msg_silence *silence = svr_msg_body(msg);

        svr_handshake_check_health(router,
                                   &session->sides[silence->side != 0]);
    }
}

static void
handle_legacy(struct svr_router *router, const struct svr_msg *msg)
{
    const struct svr_msg_legacy *legacy = svr_msg_body(msg);

    svr_takeover_adopt(router, legacy, (const uint8_t *) (legacy + 1),
                       msg->len - sizeof *legacy);
}

static void
handle_stats(struct svr_router *router, const struct svr_msg *msg)
{
    const struct svr_msg_stats *reply = svr_msg_body(msg);
    const struct svr_session_stats *stats = (const void *) (reply + 1);

    if (router->stats_cb) {
        router->stats_cb(router->stats_aux, reply, stats,
                         (msg->len - sizeof *reply) / sizeof *stats);
    }
}

static void
handle_message(struct svr_router *router, const struct svr_msg *msg)
{
    switch (msg->type) {
    case SVR_MSG_UPCALL:
        handle_upcall(router, msg);
        break;
    case SVR_MSG_EXPIRED:
    case SVR_MSG_HANDSHAKE_DONE:
    case SVR_MSG_SILENCE:
        handle_session_event(router, msg);
        break;
    case SVR_MSG_LEGACY:
        handle_legacy(router, msg);
        break;
    case SVR_MSG_LEGACY_END:
        svr_sessions_find_free_slots(&router->sessions);
        router->taking_over = false;
        break;
    case SVR_MSG_STATS_REPLY:
        handle_stats(router, msg);
        break;
    default:
        break;
    }
}

static void
receive_messages(struct svr_router *router)
{
    const struct svr_msg *msg;

    for (int i = 0;
         i < MAX_MESSAGES && (msg = svr_client_recv(router->datapath)); i++) {
        handle_message(router, msg);
    }
}

static void
neighbour_changed(void *router_, const struct svr_kernel_neighbour *neighbour)
{
    struct svr_router *router = router_;

    svr_hops_neighbour_changed(router->hops, neighbour, router->now.msec);
}

unsigned int
svr_router_run(struct svr_router *router, struct svr_time now)
{
    router->now = now;
    if (svr_client_run(router->datapath, now.msec)) {
        reinstall(router);
    }

    unsigned int changes =
        svr_kernel_run(router->kernel, neighbour_changed, router);
    if (changes & SVR_KERNEL_ROUTES) {
        svr_hops_routes_changed(router->hops);
        svr_router_reconfigured(router);
    }
    svr_hops_run(router->hops, now.msec);
    receive_messages(router);
    svr_holds_run(router);
    audit_sessions(router);
    if (now.msec >= router->next_port_expiry) {
        router->next_port_expiry = now.msec + 1000;
        svr_peers_expire_ports(router);
    }
    svr_client_flush(router->datapath);
    return changes;
}

void
svr_router_wait(struct svr_router *router)
{
    svr_client_wait(router->datapath, router->now.msec);
    svr_kernel_wait(router->kernel);
    svr_hops_wait(router->hops, router->now.msec);
    svr_holds_wait(router);
    if (router->auditing && !svr_client_is_congested(router->datapath)) {
        poll_immediate_wake();
    }
}
