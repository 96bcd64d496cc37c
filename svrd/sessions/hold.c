/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/sessions/hold.h"

#include "dpif-svr/client.h"
#include "openvswitch/poll-loop.h"
#include "svrd/policy/admission.h"
#include "svrd/router.h"
#include "svrd/sessions/handshake.h"
#include "svrd/sessions/hop.h"

#define MAX_HOLDS 16384
#define MAX_PACKETS 512 /* For one session. */
#define MAX_BYTES (32U << 20)

#define HOLD_MSEC (SVR_RESOLVE_MSEC + 500)
#define ANNOUNCE_MSEC 300
#define TICK_MSEC 100

struct held_packet {
    struct ovs_list node;
    struct svr_msg_resume resume;
    size_t len;
    uint8_t frame[];
};

struct svr_hold {
    struct ovs_list node;
    struct svr_session *session;
    struct ovs_list packets;
    size_t n_packets;
    int64_t deadline;

    struct svr_side *announcing; /* NULL while waiting for ARP or a lease. */
    int64_t next_announcement;
};

void
svr_holds_init(struct svr_holds *holds)
{
    memset(holds, 0, sizeof *holds);
    ovs_list_init(&holds->holds);
}

static bool
hold_create(struct svr_router *router, struct svr_session *session)
{
    if (!svr_accounts_hold(&session->payers, SVR_HELD_SESSIONS, 1,
                           router->holds.n_holds, MAX_HOLDS)) {
        return false;
    }

    struct svr_hold *hold = xzalloc(sizeof *hold);

    hold->session = session;
    hold->deadline = router->now.msec + HOLD_MSEC;
    ovs_list_init(&hold->packets);
    ovs_list_push_back(&router->holds.holds, &hold->node);
    router->holds.n_holds++;
    session->hold = hold;
    return true;
}

static void
send_resume(struct svr_router *router, const struct svr_msg_resume *resume,
            const uint8_t *frame, size_t len)
{
    svr_client_send_with(router->datapath, SVR_MSG_RESUME, resume,
                         sizeof *resume, frame, len);
}

static void
hold_destroy(struct svr_router *router, struct svr_hold *hold, bool send)
{
    const struct svr_payers *payers = &hold->session->payers;
    struct held_packet *packet;

    LIST_FOR_EACH_POP (packet, node, &hold->packets) {
        if (send) {
            send_resume(router, &packet->resume, packet->frame, packet->len);
        }
        router->holds.n_bytes -= sizeof *packet + packet->len;
        svr_accounts_release(payers, SVR_HELD_BYTES,
                             sizeof *packet + packet->len);
        free(packet);
    }
    hold->session->hold = NULL;
    ovs_list_remove(&hold->node);
    router->holds.n_holds--;
    svr_accounts_release(payers, SVR_HELD_SESSIONS, 1);
    free(hold);
}

/* Sends on the packets that 'session' holds, provided that it is installed. */
void
svr_hold_release(struct svr_router *router, struct svr_session *session)
{
    if (session->hold && session->installed) {
        hold_destroy(router, session->hold, true);
    }
}

void
svr_hold_discard(struct svr_router *router, struct svr_session *session,
                 enum svr_counter reason)
{
    struct svr_hold *hold = session->hold;

    if (hold) {
        svr_router_drop(router, reason, &session->context, hold->n_packets);
        hold_destroy(router, hold, false);
    }
}

static enum svr_counter
hold_packet(struct svr_router *router, struct svr_hold *hold,
            const struct svr_msg_resume *resume,
            const struct svr_upcall *upcall)
{
    size_t size = sizeof(struct held_packet) + upcall->frame_len;

    if (hold->n_packets >= MAX_PACKETS
        || !svr_accounts_hold(&hold->session->payers, SVR_HELD_BYTES, size,
                              router->holds.n_bytes, MAX_BYTES)) {
        return SVR_DROP_hold_queue_full;
    }

    struct held_packet *packet = xmalloc(size);

    packet->resume = *resume;
    packet->len = upcall->frame_len;
    memcpy(packet->frame, upcall->frame, packet->len);
    ovs_list_push_back(&hold->packets, &packet->node);
    hold->n_packets++;
    router->holds.n_bytes += size;
    return SVR_OK;
}

static enum svr_hop_state
worst_hop_state(const struct svr_session *session)
{
    const struct svr_side *server = &session->sides[SVR_SERVER];
    enum svr_hop_state state =
        MIN(svr_hop_state(session->sides[SVR_CLIENT].hop),
            svr_hop_state(server->hop));

    return server->awaits_pinhole ? MIN(state, SVR_HOP_RESOLVING) : state;
}

enum svr_counter
svr_hold_start(struct svr_router *router, struct svr_session *session)
{
    enum svr_hop_state state = worst_hop_state(session);

    if (state == SVR_HOP_READY) {
        svr_session_install(router, session);
    } else if (state == SVR_HOP_NO_ROUTE || !hold_create(router, session)) {
        svr_session_destroy(router, session);
        return state == SVR_HOP_NO_ROUTE ? SVR_DROP_no_route
                                         : SVR_DROP_hold_queue_full;
    }
    return SVR_OK;
}

static struct svr_msg_resume
make_resume(const struct svr_upcall *upcall, uint64_t id, size_t metadata_len)
{
    return (struct svr_msg_resume){
        id, metadata_len, upcall->info->signature_len, upcall->info->whole};
}

void
svr_upcall_resume(struct svr_router *router, const struct svr_upcall *upcall,
                  uint64_t id, size_t metadata_len)
{
    const struct svr_msg_resume resume = make_resume(upcall, id, metadata_len);

    send_resume(router, &resume, upcall->frame, upcall->frame_len);
}

enum svr_counter
svr_hold_forward(struct svr_router *router, struct svr_session *session,
                 const struct svr_upcall *upcall, size_t metadata_len)
{
    if (!session->installed) {
        const struct svr_msg_resume resume =
            make_resume(upcall, session->id, metadata_len);

        return hold_packet(router, session->hold, &resume, upcall);
    }
    svr_upcall_resume(router, upcall, session->id, metadata_len);
    return SVR_OK;
}

static void
announce(struct svr_router *router, struct svr_hold *hold)
{
    if (router->now.msec >= hold->next_announcement) {
        hold->next_announcement = router->now.msec + ANNOUNCE_MSEC;
        svr_handshake_announce(router, hold->announcing);
    }
}

enum svr_counter
svr_hold_oversize(struct svr_router *router, struct svr_side *side,
                  const struct svr_upcall *upcall)
{
    struct svr_session *session = svr_side_session(side);
    const struct svr_msg_resume resume = {.session_id = session->id,
                                          .whole = upcall->info->whole};

    if (!side->sending || !session->installed) {
        return svr_hold_forward(router, session, upcall, 0);
    }
    if (!session->hold && !hold_create(router, session)) {
        return SVR_DROP_hold_queue_full;
    }
    session->hold->announcing = side;
    announce(router, session->hold);
    return hold_packet(router, session->hold, &resume, upcall);
}

enum svr_counter
svr_hold_cookie(struct svr_router *router, const struct svr_side *side,
                const struct svr_upcall *upcall)
{
    struct svr_session *session = svr_side_session(side);
    const struct svr_msg_resume resume = {.session_id = session->id,
                                          .whole = upcall->info->whole};

    if (!svr_cookies_wait(svr_lease_cookies(side->lease))) {
        return svr_hold_forward(router, session, upcall, 0);
    }
    return session->hold || hold_create(router, session)
               ? hold_packet(router, session->hold, &resume, upcall)
               : SVR_DROP_hold_queue_full;
}

/* Installs a session that was waiting, if it need wait no more. */
bool
svr_hold_try(struct svr_router *router, struct svr_session *session)
{
    if (!session->installed && worst_hop_state(session) == SVR_HOP_READY) {
        svr_session_install(router, session);
        svr_hold_release(router, session);
        svr_handshake_send_answers(router, session);
    }
    return session->installed;
}

static void
hold_run(struct svr_router *router, struct svr_session *session)
{
    bool late = router->now.msec >= session->hold->deadline;

    if (session->installed) {
        if (late) {
            svr_hold_discard(router, session,
                             session->hold->announcing
                                 ? SVR_DROP_handshake_timeout
                                 : SVR_DROP_lease_timeout);
        } else if (session->hold->announcing) {
            announce(router, session->hold);
        }
    } else if (!svr_hold_try(router, session) && late) {
        svr_hold_discard(router, session,
                         session->sides[SVR_SERVER].awaits_pinhole
                             ? SVR_DROP_handshake_timeout
                             : SVR_DROP_no_next_hop);
        svr_session_destroy(router, session);
    }
}

void
svr_holds_run(struct svr_router *router)
{
    struct svr_holds *holds = &router->holds;
    struct svr_hold *hold;

    if (holds->hops_seqno == svr_hops_seqno(router->hops)
        && router->now.msec < holds->next_tick) {
        return;
    }
    holds->hops_seqno = svr_hops_seqno(router->hops);
    holds->next_tick = router->now.msec + TICK_MSEC;

    LIST_FOR_EACH_SAFE (hold, node, &holds->holds) {
        struct svr_session *session = hold->session;

        if (svr_admission_refresh(router, session)) {
            hold_run(router, session);
        }
    }
}

void
svr_holds_wait(const struct svr_router *router)
{
    if (router->holds.n_holds) {
        poll_timer_wait(router->holds.next_tick - router->now.msec);
    }
}
