/* SPDX-License-Identifier: Apache-2.0 */

/* Each end goes down these stages, and tells the other once the datapath has
 * followed.  An end never sends what the other might read the other way.
 *
 *     Stage       Cookies   Cookies    Until
 *                 arrive    leave
 *     QUIET       escaped   not yet    the peer's have all come, or are stale
 *     DRAINED     as data   not yet    the peer is DRAINED
 *     HELD        as data   as data    either end gives it up
 *     ENDING      as data   not yet    our rules and packets are long gone
 *     STOPPED     as data   not yet    the peer has STOPPED
 *     LISTENING   escaped   not yet    the peer is LISTENING, or it is GONE
 *
 * One that is given up while QUIET goes straight to LISTENING.  Only the
 * ingress begins a lease; an egress says that it is WISHED.
 *
 * A peer that has restarted may not know which ports are leased, and would put
 * metadata on them.  So after BFD has been down, each lease is "in doubt"
 * until the peer has spoken of it, and the peer is told to take no new ports.
 */

#include <config.h>
#include "svrd/tier/lease.h"

#include "dpif-svr/client.h"
#include "hash.h"
#include "offload/promoter.h"
#include "openvswitch/poll-loop.h"
#include "proto/crypto.h"
#include "svrd/peers/bfd-tx.h"
#include "svrd/peers/legacy.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/policy/admission.h"
#include "svrd/router.h"
#include "svrd/sessions/handshake.h"
#include "svrd/tier/tier.h"

#define MAX_LEASES 262144
#define RETRY_MSEC 200
#define RETRIES_PER_SECOND 20000
#define RETRIES_BURST 512

/* How long a packet may be on its way, besides 4 round trips.  The shorter
 * time is only for duplicates, when every packet is known to have arrived. */
#define DRAIN_MSEC 2000
#define COUNTED_DRAIN_MSEC 100

#define HASHED_OCTETS 32 /* A packet's last: its signature or IV. */
#define METADATA_UNCOUNTED UINT64_MAX

#define GIVE_UP_MSEC 3000 /* Beyond the drain. */
#define REBUFF_MSEC 500
#define SUSPEND_MSEC 10000
#define UNWANTED_MSEC 2000
#define LATELY_MSEC 4000

/* Ending a lease delays payloads that begin with the cookie, so one that is
 * merely unwanted stays while there are any. */
#define COOKIE_MEMORY_MSEC 5000

struct svr_lease {
    struct hmap_node node;
    struct ovs_list pathway_node;
    struct svr_pathway *pathway;
    struct svr_port_pair ports;
    struct svr_port_pair owned; /* To return to the pool, or zeros. */
    struct svr_side *side;      /* NULL once the session has left. */
    uint64_t session_id;

    uint64_t token;
    uint64_t peer_token; /* 0 until it is heard. */
    enum svr_lease_stage stage;
    enum svr_lease_stage said; /* WISHED before the first fence. */
    enum svr_lease_stage peer_stage;
    bool echoed; /* The peer has shown that it knows our token. */
    bool was_held;
    bool in_doubt;
    bool asking;
    bool inquiring;
    bool refused;
    int64_t since;       /* When it entered the stage, or lost its session. */
    int64_t clear_since; /* ENDING: without rules.  Otherwise 0. */

    bool wanted;
    bool peer_wants;
    int64_t last_wanted;
    int64_t last_heard;
    int64_t last_sent;

    struct cookies {
        uint32_t n;
        int64_t last;
    } ours, peers;
    uint32_t n_received;
    bool can_count;

    struct ovs_list timer_node;
    int64_t due;
    struct ovs_list fence_node;
    uint64_t fence; /* 0 unless the datapath has yet to follow. */
    uint32_t datapath_epoch;
};

static uint32_t
hash_ports(const struct svr_pathway *pathway, struct svr_port_pair ports)
{
    return hash_pointer(pathway, (uint32_t) ports.src << 16 | ports.dst);
}

static struct svr_lease *
find(const struct svr_router *router, const struct svr_pathway *pathway,
     struct svr_port_pair ports)
{
    struct svr_lease *lease;

    HMAP_FOR_EACH_WITH_HASH (lease, node, hash_ports(pathway, ports),
                             &router->leases.by_ports) {
        if (lease->pathway == pathway && lease->ports.src == ports.src
            && lease->ports.dst == ports.dst) {
            return lease;
        }
    }
    return NULL;
}

bool
svr_leases_cover(const struct svr_router *router,
                 const struct svr_pathway *pathway, struct svr_port_pair ports)
{
    return find(router, pathway, ports) != NULL;
}

static void
unlist(struct ovs_list *node)
{
    ovs_list_remove(node);
    ovs_list_init(node);
}

static void
start_timer(struct svr_router *router, struct svr_lease *lease)
{
    unlist(&lease->timer_node);
    lease->due = router->now.msec + RETRY_MSEC;
    ovs_list_push_back(&router->leases.timers, &lease->timer_node);
}

static void
set_doubt(struct svr_router *router, struct svr_lease *lease, bool in_doubt)
{
    struct svr_pathway *pathway = lease->pathway;

    if (lease->in_doubt != in_doubt) {
        lease->in_doubt = in_doubt;
        pathway->n_doubts += in_doubt ? 1 : -1;
        if (!pathway->n_doubts && pathway->peer) {
            svr_bfd_send_soon(router, pathway);
        }
    }
}

/* Returns NULL if the session has left, as it may do just now. */
static struct svr_side *
refreshed_side(struct svr_router *router, struct svr_lease *lease)
{
    if (lease->side) {
        svr_admission_refresh(router, svr_side_session(lease->side));
    }
    return lease->side;
}

/* Talking. */

static void
say(struct svr_router *router, const struct svr_lease *lease, uint32_t flags)
{
    const int64_t now = router->now.msec;
    struct svr_lease_message m = {
        .ports = lease->ports,
        .stage = lease->said,
        .flags =
            flags | (lease->wanted ? SVR_LEASE_WANTED : 0)
            | (lease->refused ? SVR_LEASE_REFUSED : 0)
            | (now - lease->last_heard < LATELY_MSEC ? SVR_LEASE_HEARING : 0)
            | (now - lease->last_sent < LATELY_MSEC ? SVR_LEASE_SENDING : 0),
        .token = lease->token,
        .echo = lease->peer_token,
        .n_cookies = lease->ours.n,
        .cookie_age_msec = MIN(now - lease->ours.last, UINT32_MAX),
    };

    if (lease->side && !lease->peer_token) {
        m.uuid = svr_side_session(lease->side)->uuid;
    }
    if (lease->said) {
        svr_lease_post(router, lease->pathway, &m);
    }
}

static void
announce(struct svr_router *router, struct svr_lease *lease)
{
    if (lease->said != lease->stage) {
        lease->said = lease->stage;
        say(router, lease, 0);
    }
}

static void
ask(struct svr_router *router, struct svr_lease *lease)
{
    lease->asking = true;
    say(router, lease, SVR_LEASE_ASKS);
    start_timer(router, lease);
}

/* Stages. */

static enum svr_cookie_mode
cookie_mode(enum svr_lease_stage stage)
{
    return stage == SVR_LEASE_HELD ? SVR_COOKIES_RAW
           : stage == SVR_LEASE_QUIET || stage == SVR_LEASE_LISTENING
               ? SVR_COOKIES_HELD
               : SVR_COOKIES_TAKEN;
}

static void
send_fence(struct svr_router *router, struct svr_lease *lease)
{
    const struct svr_msg_fence fence = {.serial = ++router->leases.last_fence,
                                        .id = lease->session_id};

    lease->fence = fence.serial;
    lease->datapath_epoch = router->datapath_epoch;
    unlist(&lease->fence_node);
    ovs_list_push_back(&router->leases.fences, &lease->fence_node);
    svr_client_send(router->datapath, SVR_MSG_FENCE, &fence, sizeof fence);
}

static void
enter(struct svr_router *router, struct svr_lease *lease,
      enum svr_lease_stage stage)
{
    bool changes_mode =
        !lease->stage || cookie_mode(lease->stage) != cookie_mode(stage);

    lease->stage = stage;
    lease->since = router->now.msec;
    if (lease->side) {
        svr_session_update(router, svr_side_session(lease->side));
    }
    if (changes_mode && stage != SVR_LEASE_HELD) {
        send_fence(router, lease);
    }

    /* Neither of these is a promise about the datapath. */
    if (!lease->fence || stage == SVR_LEASE_ENDING) {
        announce(router, lease);
    }
    start_timer(router, lease);
}

/* Returns NULL if there are too many, or it is too soon. */
static struct svr_lease *
create(struct svr_router *router, struct svr_side *side)
{
    struct svr_leases *leases = &router->leases;
    struct svr_session *session = svr_side_session(side);
    struct svr_peer *peer = side->pathway->peer;
    const struct svr_port_pair ports = svr_port_pair_of(&side->tuple);

    if (hmap_count(&leases->by_ports) >= MAX_LEASES
        || router->now.msec < session->next_lease
        || find(router, side->pathway, ports)) {
        return NULL;
    }

    struct svr_lease *lease = xzalloc(sizeof *lease);

    lease->pathway = svr_pathway_ref(side->pathway);
    lease->ports = ports;
    lease->side = side;
    lease->session_id = session->id;
    while (!lease->token) {
        svr_random(&lease->token, sizeof lease->token);
    }
    lease->last_wanted = lease->last_heard = router->now.msec;
    ovs_list_init(&lease->timer_node);
    ovs_list_init(&lease->fence_node);
    ovs_list_push_back(&side->pathway->leases, &lease->pathway_node);
    hmap_insert(&leases->by_ports, &lease->node,
                hash_ports(side->pathway, ports));
    side->lease = lease;
    if (!peer->has_leased) {
        peer->has_leased = true;
        svr_legacy_note_peer(router, peer);
    }
    svr_tier_track(router, session);
    return lease;
}

static void
destroy(struct svr_router *router, struct svr_lease *lease)
{
    set_doubt(router, lease, false);
    if (lease->owned.src) {
        svr_port_pool_release(lease->pathway->ports, lease->owned,
                              router->now.msec);
    }
    hmap_remove(&router->leases.by_ports, &lease->node);
    ovs_list_remove(&lease->pathway_node);
    ovs_list_remove(&lease->timer_node);
    ovs_list_remove(&lease->fence_node);
    svr_pathway_unref(router, lease->pathway);
    free(lease);
}

static void
finish(struct svr_router *router, struct svr_lease *lease)
{
    struct svr_side *side = lease->side;

    if (lease->peer_stage != SVR_LEASE_GONE) {
        lease->said = SVR_LEASE_GONE;
        say(router, lease, 0);
    }
    if (side) {
        if (!lease->was_held) {
            int64_t *next = &svr_side_session(side)->next_lease;

            *next = MAX(*next, router->now.msec + REBUFF_MSEC);
        }
        *(side->lease == lease ? &side->lease : &side->alias->lease) = NULL;
        svr_session_update(router, svr_side_session(side));
        svr_hold_release(router, svr_side_session(side));
    }
    router->counts.n[SVR_COUNT_leases_ended]++;
    destroy(router, lease);
}

void
svr_lease_end(struct svr_router *router, struct svr_lease *lease)
{
    if (lease && lease->stage < SVR_LEASE_ENDING) {
        enter(router, lease,
              lease->stage == SVR_LEASE_QUIET ? SVR_LEASE_LISTENING
                                              : SVR_LEASE_ENDING);
    }
}

static int64_t
in_flight_msec(const struct svr_lease *lease)
{
    const struct svr_figures *figures = &lease->pathway->quality.figures;

    return (int64_t) (8 * (figures->latency + figures->jitter));
}

static bool
has_drained(const struct svr_router *router, const struct svr_lease *lease)
{
    bool counted = lease->can_count && lease->n_received == lease->peers.n;

    return lease->echoed
           && router->now.msec - lease->peers.last
                  >= in_flight_msec(lease)
                         + (counted ? COUNTED_DRAIN_MSEC : DRAIN_MSEC);
}

static bool
is_late(const struct svr_router *router, const struct svr_lease *lease)
{
    return router->now.msec - lease->since
           >= DRAIN_MSEC + in_flight_msec(lease) + GIVE_UP_MSEC;
}

/* What we sent can do no harm at a peer that has no lease, or is not there. */
static bool
has_stopped(const struct svr_router *router, struct svr_lease *lease)
{
    const int64_t now = router->now.msec;

    if (!lease->was_held) {
        return true;
    }
    if (svr_promoter_may_have_rules(router->promoter, lease->session_id)) {
        lease->clear_since = 0;
        return false;
    }
    if (!lease->clear_since) {
        lease->clear_since = now;
    }
    return now - lease->clear_since
           >= (lease->peer_stage == SVR_LEASE_GONE
                   ? SVR_RULE_FADE_MSEC
                   : DRAIN_MSEC + in_flight_msec(lease));
}

static void
hold(struct svr_router *router, struct svr_lease *lease)
{
    lease->was_held = true;
    router->counts.n[SVR_COUNT_leases_held]++;
    enter(router, lease, SVR_LEASE_HELD);
    svr_hold_release(router, svr_side_session(lease->side));
}

/* Takes every step that can be taken now, which may be to destroy 'lease'. */
static void
advance(struct svr_router *router, struct svr_lease *lease)
{
    if (lease->peer_stage >= SVR_LEASE_ENDING
        || (lease->stage < SVR_LEASE_HELD && is_late(router, lease))) {
        svr_lease_end(router, lease);
    }
    while (!lease->fence) {
        const enum svr_lease_stage stage = lease->stage;

        if (stage == SVR_LEASE_QUIET && has_drained(router, lease)) {
            enter(router, lease, SVR_LEASE_DRAINED);
        } else if (stage == SVR_LEASE_DRAINED && lease->peer_stage >= stage) {
            hold(router, lease);
        } else if (stage == SVR_LEASE_ENDING && has_stopped(router, lease)) {
            enter(router, lease, SVR_LEASE_STOPPED);
        } else if (stage == SVR_LEASE_STOPPED && lease->peer_stage >= stage) {
            enter(router, lease, SVR_LEASE_LISTENING);
        } else {
            if (stage == SVR_LEASE_LISTENING && lease->peer_stage >= stage) {
                finish(router, lease);
            }
            break;
        }
    }
}

void
svr_leases_take_fence(struct svr_router *router,
                      const struct svr_msg_fence *fence)
{
    struct svr_lease *lease;

    /* Any before it went to a datapath that is no more. */
    LIST_FOR_EACH_SAFE (lease, fence_node, &router->leases.fences) {
        if (lease->fence >= fence->serial) {
            break;
        }
        unlist(&lease->fence_node);
    }
    if (!lease) {
        return;
    }

    const struct svr_side *side = refreshed_side(router, lease);
    if (lease->fence != fence->serial) {
        return;
    }
    lease->fence = 0;
    unlist(&lease->fence_node);
    if (side && lease->stage == SVR_LEASE_QUIET) {
        const struct svr_session *session = svr_side_session(side);

        lease->ours.n = fence->cookies_sent + session->n_controls_sent;
        lease->ours.last = MAX(router->now.msec - fence->cookie_age_msec,
                               session->last_control);
        lease->n_received =
            fence->cookies_received + session->n_metadata_received;
        lease->can_count = session->metadata_seen != METADATA_UNCOUNTED;
    }
    announce(router, lease);
    advance(router, lease);
}

/* Hearing. */

static struct svr_side *
find_side(struct svr_router *router, const struct svr_pathway *pathway,
          const struct svr_lease_message *m)
{
    const struct svr_session *session =
        svr_admission_refresh(router, svr_session_by_uuid(router, &m->uuid));
    struct svr_side *side = session ? svr_session_peer_side(session) : NULL;

    return side && side->pathway == pathway && !side->lease
                   && side->tuple.dst_port == htons(m->ports.src)
                   && side->tuple.src_port == htons(m->ports.dst)
                   && !svr_tier_lease_hindrance(side)
               ? side
               : NULL;
}

/* Returns the lease that 'm' begins here, if it may. */
static struct svr_lease *
accept_lease(struct svr_router *router, const struct svr_pathway *pathway,
             const struct svr_lease_message *m)
{
    bool wishes = m->stage == SVR_LEASE_WISHED;
    struct svr_side *side =
        wishes || (m->stage == SVR_LEASE_QUIET && m->token && !m->echo)
            ? find_side(router, pathway, m)
            : NULL;
    struct svr_lease *lease = side && svr_side_is_ingress(side) == wishes
                                  ? create(router, side)
                                  : NULL;

    if (lease) {
        svr_handshake_note_done(router, side);
        lease->peer_token = wishes ? 0 : m->token;
        lease->peer_wants = m->flags & SVR_LEASE_WANTED;
        enter(router, lease, SVR_LEASE_QUIET);
    }
    return lease;
}

static bool
is_about(const struct svr_lease *lease, const struct svr_lease_message *m)
{
    return lease->peer_token ? m->token == lease->peer_token
                                   && (!m->echo || m->echo == lease->token)
                             : m->echo == lease->token;
}

/* One-way traffic is healthy if the peer gets ours, and sends none. */
static bool
needs_check(struct svr_lease *lease, const struct svr_lease_message *m)
{
    bool answers = lease->inquiring && m->flags & SVR_LEASE_ANSWERS;

    lease->inquiring &= !answers;
    return lease->stage == SVR_LEASE_HELD
           && (m->stage == SVR_LEASE_GONE
               || (answers
                   && (m->flags & (SVR_LEASE_HEARING | SVR_LEASE_SENDING))
                          != SVR_LEASE_HEARING));
}

static void
take_message(struct svr_router *router, struct svr_lease *lease,
             const struct svr_lease_message *m)
{
    struct svr_side *side = refreshed_side(router, lease);

    lease->peer_token = m->token;
    if (m->echo && !lease->echoed) {
        lease->echoed = true;
        lease->peers.n = m->n_cookies;
        lease->peers.last = router->now.msec - m->cookie_age_msec;
    }
    if (m->stage >= lease->peer_stage) {
        lease->peer_stage = m->stage;
        lease->peer_wants = m->flags & SVR_LEASE_WANTED;
    }
    if (m->stage != SVR_LEASE_GONE) {
        set_doubt(router, lease, false);
    }
    lease->asking &= !(m->flags & SVR_LEASE_ANSWERS);

    if (side && side->lease == lease) {
        if (m->flags & SVR_LEASE_REFUSED) {
            svr_session_destroy(router, svr_side_session(side));
        } else if (needs_check(lease, m)) {
            svr_task_start(router, side, SVR_TASK_CHECK);
        }
    }
    if (m->flags & SVR_LEASE_ASKS) {
        say(router, lease, SVR_LEASE_ANSWERS);
    }
    advance(router, lease);
}

void
svr_leases_receive(struct svr_router *router, struct svr_pathway *pathway,
                   const struct svr_lease_message *m)
{
    struct svr_lease *lease = find(router, pathway, m->ports);

    if (!lease ? accept_lease(router, pathway, m) != NULL
               : m->stage == SVR_LEASE_WISHED) {
        return;
    }
    if (lease && is_about(lease, m)) {
        take_message(router, lease, m);
    } else if (m->stage != SVR_LEASE_GONE && m->stage != SVR_LEASE_WISHED) {
        const struct svr_lease_message gone = {
            .ports = m->ports,
            .stage = SVR_LEASE_GONE,
            .token = m->echo,
            .echo = m->token,
        };

        svr_lease_post(router, pathway, &gone);
    }
}

/* What a session asks of it. */

/* Each packet sets three bits by its hash.  One that finds all of them set may
 * be a duplicate, and then the count says nothing. */
void
svr_lease_note_metadata(struct svr_session *session,
                        const struct svr_upcall *upcall)
{
    const struct svr_msg_upcall *info = upcall->info;
    const size_t n = MIN(info->payload_len, HASHED_OCTETS);
    const uint8_t *end = upcall->frame + info->payload_ofs + info->payload_len;
    const uint32_t hash = hash_bytes(end - n, n, 0);
    const uint64_t bits = UINT64_C(1) << hash % 64
                          | UINT64_C(1) << hash / 64 % 64
                          | UINT64_C(1) << hash / 4096 % 64;

    session->n_metadata_received++;
    session->metadata_seen |=
        bits & ~session->metadata_seen ? bits : METADATA_UNCOUNTED;
}

void
svr_lease_want(struct svr_router *router, struct svr_side *side, bool wanted)
{
    struct svr_lease *lease = side->lease;

    if (lease) {
        if (lease->wanted != wanted) {
            lease->wanted = wanted;
            ask(router, lease);
        }
    } else if (wanted && !svr_side_is_ingress(side)) {
        const struct svr_lease_message wish = {
            .ports = svr_port_pair_of(&side->tuple),
            .stage = SVR_LEASE_WISHED,
            .flags = SVR_LEASE_WANTED,
            .uuid = svr_side_session(side)->uuid,
        };

        svr_lease_post(router, side->pathway, &wish);
    } else if (wanted && (lease = create(router, side))) {
        lease->wanted = true;
        enter(router, lease, SVR_LEASE_QUIET);
    }
}

void
svr_lease_note_load(struct svr_router *router, struct svr_side *side,
                    const struct svr_msg_load *load)
{
    struct svr_lease *lease = side->lease;
    const int64_t now = router->now.msec;

    if (!lease) {
        return;
    }
    lease->last_heard = now - load->sides[side->end].idle_msec;
    lease->last_sent = now - load->sides[!side->end].idle_msec;
    if (lease->wanted || lease->peer_wants) {
        lease->last_wanted = now;
    } else if (now - lease->last_wanted >= UNWANTED_MSEC
               && load->cookie_age_msec >= COOKIE_MEMORY_MSEC) {
        svr_lease_end(router, lease);
    }
}

/* Ends any lease, and takes none until the peer has seen why. */
void
svr_lease_suspend(struct svr_router *router, struct svr_side *side)
{
    svr_side_session(side)->next_lease = router->now.msec + SUSPEND_MSEC;
    svr_lease_end(router, side->lease);
}

/* Asks the peer why it is silent.  Returns false unless the lease is held. */
bool
svr_lease_inquire(struct svr_router *router, struct svr_side *side)
{
    if (!svr_lease_is_held(side->lease)) {
        return false;
    }
    side->lease->inquiring = true;
    ask(router, side->lease);
    return true;
}

bool
svr_lease_is_held(const struct svr_lease *lease)
{
    return lease && lease->stage == SVR_LEASE_HELD;
}

enum svr_cookie_mode
svr_lease_cookies(const struct svr_lease *lease)
{
    return lease ? cookie_mode(lease->stage) : SVR_COOKIES_ESCAPED;
}

struct svr_lease_memo
svr_lease_memo(const struct svr_lease *lease)
{
    return lease ? (struct svr_lease_memo){lease->token, lease->peer_token,
                                           lease->stage}
                 : (struct svr_lease_memo){.token = 0};
}

/* One that was not yet held ends, because its counts are lost.  The caller
 * updates the datapath. */
void
svr_lease_restore(struct svr_router *router, struct svr_side *side,
                  const struct svr_lease_memo *memo)
{
    struct svr_lease *lease = memo->token ? create(router, side) : NULL;

    if (lease) {
        lease->token = memo->token;
        lease->peer_token = memo->peer_token;
        lease->stage = lease->said =
            memo->stage == SVR_LEASE_QUIET     ? SVR_LEASE_LISTENING
            : memo->stage == SVR_LEASE_DRAINED ? SVR_LEASE_ENDING
                                               : memo->stage;
        lease->echoed = lease->was_held = true;
        lease->peer_wants = true;
        set_doubt(router, lease, true);
        start_timer(router, lease);
    }
}

void
svr_lease_refuse_session(struct svr_lease *lease)
{
    lease->refused = true;
}

void
svr_lease_orphan(struct svr_router *router, struct svr_lease *lease,
                 struct svr_port_pair ports)
{
    lease->side = NULL;
    lease->owned = ports;
    lease->wanted = false;
    lease->since = router->now.msec;
    svr_lease_end(router, lease);
    send_fence(router, lease);
}

/* Timers. */

void
svr_leases_note_bfd(struct svr_router *router, struct svr_pathway *pathway)
{
    struct svr_lease *lease;

    LIST_FOR_EACH (lease, pathway_node, &pathway->leases) {
        set_doubt(router, lease, true);

        /* To the front, because the peer can open no session meanwhile. */
        unlist(&lease->timer_node);
        lease->due = 0;
        ovs_list_push_front(&router->leases.timers, &lease->timer_node);
    }
}

/* When the peer comes back, it will have the lease in doubt. */
static bool
may_forget(const struct svr_router *router, const struct svr_lease *lease)
{
    return !lease->side && lease->stage >= SVR_LEASE_STOPPED
           && lease->pathway->bfd.state != SVR_BFD_UP
           && (!lease->pathway->peer
               || router->now.msec - lease->since >= SVR_PORT_GUARD_MSEC);
}

static void
run_timer(struct svr_router *router, struct svr_lease *lease)
{
    refreshed_side(router, lease);
    unlist(&lease->timer_node);
    if (may_forget(router, lease)) {
        lease->pathway->ports_are_clear = false;
        destroy(router, lease);
        return;
    }

    bool asks = lease->asking || lease->in_doubt;
    if (lease->stage == SVR_LEASE_HELD
        && (!asks || lease->pathway->bfd.state != SVR_BFD_UP)) {
        return;
    }
    if (asks || lease->stage != SVR_LEASE_ENDING
        || lease->peer_stage < SVR_LEASE_ENDING) {
        say(router, lease, SVR_LEASE_ASKS);
    }
    start_timer(router, lease);

    /* A fence also counts what has arrived since the last. */
    if (lease->fence ? lease->datapath_epoch != router->datapath_epoch
                     : lease->stage == SVR_LEASE_QUIET) {
        send_fence(router, lease);
    } else {
        advance(router, lease);
    }
}

static struct svr_lease *
next_timer(const struct svr_router *router)
{
    const struct ovs_list *timers = &router->leases.timers;

    return ovs_list_is_empty(timers)
                   || svr_client_is_congested(router->datapath)
               ? NULL
               : CONTAINER_OF(ovs_list_front(timers), struct svr_lease,
                              timer_node);
}

void
svr_leases_run(struct svr_router *router)
{
    struct svr_lease *lease;

    while ((lease = next_timer(router)) && lease->due <= router->now.msec
           && svr_budget_spend(&router->leases.retries, router->now.msec)) {
        run_timer(router, lease);
    }
    svr_lease_flush(router);
}

void
svr_leases_wait(const struct svr_router *router)
{
    const struct svr_lease *lease = next_timer(router);

    if (lease) {
        poll_timer_wait(MAX(lease->due - router->now.msec, 5));
    }
}

void
svr_leases_init(struct svr_leases *leases)
{
    memset(leases, 0, sizeof *leases);
    hmap_init(&leases->by_ports);
    ovs_list_init(&leases->timers);
    ovs_list_init(&leases->fences);
    leases->retries = svr_budget(RETRIES_PER_SECOND, RETRIES_BURST);
}

/* After the sessions.  Nothing is said, since the next svrd may carry on. */
void
svr_leases_destroy(struct svr_router *router)
{
    struct svr_lease *lease;

    router->leases.outbox.n = 0;
    svr_lease_flush(router);
    HMAP_FOR_EACH_SAFE (lease, node, &router->leases.by_ports) {
        destroy(router, lease);
    }
    hmap_destroy(&router->leases.by_ports);
}
