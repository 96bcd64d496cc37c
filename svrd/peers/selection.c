/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/peers/selection.h"

#include "dpif-svr/client.h"
#include "hash.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/policy/admission.h"
#include "svrd/policy/policy.h"
#include "svrd/router.h"
#include "svrd/sessions/move.h"

#define MAX_REVIEWS 256 /* Sessions in one run. */

/* A signature's time is in steps of 2 seconds, with one step's grace. */
#define SKEW_MAX_SECONDS 2

/* For a peer that may only be restarting its svrd, as may we. */
#define PATIENCE_MSEC 3000

bool
svr_selection_clocks_differ(const struct svr_peer *peer)
{
    return peer->config.suite.scope && peer->config.suite.time_based
           && llabs(peer->clock_skew) > SKEW_MAX_SECONDS;
}

static bool
exceeds(const struct svr_figures *figures, const struct svr_limits *limits)
{
    return figures->latency > limits->max.latency
           || figures->jitter > limits->max.jitter
           || figures->loss > limits->max.loss;
}

/* A next hop that is still being resolved counts as up, so that the choice
 * does not depend on which ARP reply came first. */
enum svr_grade
svr_selection_grade(const struct svr_router *router,
                    const struct svr_pathway *pathway,
                    const struct svr_limits *limits)
{
    const struct svr_quality *quality = &pathway->quality;
    const struct svr_peer *peer = pathway->peer;
    enum svr_hop_state hop = svr_pathway_state(pathway);

    if (pathway->drains_until || hop == SVR_HOP_NO_ROUTE
        || !svr_keys_are_ready(peer)) {
        return SVR_GRADE_UNUSABLE;
    }
    if (hop == SVR_HOP_UNANSWERED
        || (peer->config.bfd && pathway->bfd.state != SVR_BFD_UP)) {
        return SVR_GRADE_DOWN;
    }
    if (pathway->probe.blocked || pathway->peer_is_blocked
        || svr_selection_clocks_differ(peer)) {
        return SVR_GRADE_BLOCKED;
    }
    if (router->now.msec < pathway->held_until) {
        return SVR_GRADE_HELD_DOWN;
    }
    return !limits                              ? SVR_GRADE_FIT
           : exceeds(&quality->figures, limits) ? SVR_GRADE_POOR
           : exceeds(&quality->worst[0], limits)
                   || exceeds(&quality->worst[1], limits)
               ? SVR_GRADE_MARGINAL
               : SVR_GRADE_FIT;
}

/* By grade, then cost, then load. */
struct svr_pathway *
svr_selection_best(const struct svr_router *router,
                   const struct svr_peer *peer,
                   const struct svr_limits *limits)
{
    uint64_t best_rank = (uint64_t) SVR_GRADE_UNUSABLE << 48;
    struct svr_pathway *best = NULL;
    struct svr_pathway *pathway;

    LIST_FOR_EACH (pathway, peer_node, &peer->pathways) {
        uint64_t rank =
            (uint64_t) svr_selection_grade(router, pathway, limits) << 48
            | (uint64_t) pathway->config.cost << 32 | pathway->n_sides;

        if (rank < best_rank) {
            best = pathway;
            best_rank = rank;
        }
    }
    return best;
}

struct svr_pathway *
svr_selection_better(const struct svr_router *router,
                     const struct svr_pathway *pathway,
                     const struct svr_limits *limits, bool may_move_back)
{
    enum svr_grade grade = svr_selection_grade(router, pathway, limits);
    bool is_bad = grade >= SVR_GRADE_POOR;

    may_move_back &= limits && limits->move_back;
    if (!pathway->peer || (!is_bad && !may_move_back)
        || router->now.msec < pathway->peer->settled_at) {
        return NULL;
    }

    struct svr_pathway *best =
        svr_selection_best(router, pathway->peer, limits);
    enum svr_grade best_grade =
        best ? svr_selection_grade(router, best, limits) : SVR_GRADE_UNUSABLE;

    return (is_bad && best_grade < MIN(grade, SVR_GRADE_DOWN))
                   || (may_move_back && best_grade == SVR_GRADE_FIT
                       && best->config.cost < pathway->config.cost)
               ? best
               : NULL;
}

/* Reviews.  A pathway's sessions are gone through only if some kind of session
 * would now decide otherwise than before. */

static uint32_t
review_signature(const struct svr_router *router,
                 const struct svr_pathway *pathway)
{
    const struct svr_limits *all;
    size_t n = svr_policy_all_limits(router->policy, &all);
    bool works = svr_selection_grade(router, pathway, NULL) < SVR_GRADE_DOWN;
    uint32_t hash = hash_3words(
        pathway->binding << 2 | svr_pathway_needs_udp(pathway) << 1 | works,
        pathway->peer->keys.era,
        svr_selection_better(router, pathway, NULL, false) != NULL);

    /* Its sessions may find another peer. */
    if (pathway->peer->is_lost) {
        hash = hash_int(router->n_peers_reached, hash);
    }
    hash = hash_int(pathway->tcp.verdict, hash);
    for (size_t i = 0; i < n; i++) {
        hash = hash_boolean(
            svr_selection_better(router, pathway, &all[i], true) != NULL,
            hash);
    }
    return hash;
}

static void
set_hop_options(struct svr_router *router, struct svr_pathway *pathway,
                uint16_t clamp_mtu)
{
    const struct svr_watch watch = {
        .idle_seconds =
            pathway->local_nat ? pathway->config.keepalive_seconds : 0,
        .busy = pathway->peer->config.bfd == SVR_BFD_SVR
                && pathway->bfd.state == SVR_BFD_UP,
        .stranded = pathway->n_sides
                    && (svr_selection_better(router, pathway, NULL, false)
                        || (pathway->peer->is_lost
                            && shash_count(&router->peers) > 1)),
    };

    if (pathway->hop) {
        svr_hop_set_options(router->hops, pathway->hop, clamp_mtu, watch);
    }
}

static void
assess(struct svr_router *router, struct svr_pathway *pathway)
{
    struct svr_review *review = &pathway->review;

    if (!pathway->n_sides) {
        review->unfinished = true;
        return;
    }

    uint32_t signature = review_signature(router, pathway);
    if (signature != review->signature) {
        review->signature = signature;
        review->since = router->now.msec;
    } else if (!review->unfinished || review->n_left) {
        return;
    }
    review->unfinished = false;
    review->n_left = pathway->n_sides;
    ovs_list_remove(&review->node);
    ovs_list_push_back(&router->reviews, &review->node);
}

/* TCP's segments must fit wherever their session may move.  Returns the least
 * room after an IP header. */
static size_t
least_room(const struct svr_peer *peer)
{
    const struct svr_pathway *pathway;
    size_t least = UINT16_MAX;

    LIST_FOR_EACH (pathway, peer_node, &peer->pathways) {
        if (pathway->hop && pathway->hop->installed.mtu > IPV6_HEADER_LEN) {
            least = MIN(least, pathway->hop->installed.mtu
                                   - svr_ip_header_len(&pathway->local));
        }
    }
    return least;
}

static void
assess_reach(struct svr_router *router, struct svr_peer *peer)
{
    const int64_t now = router->now.msec;
    const struct svr_pathway *pathway;
    bool has_expired = false;
    bool is_heard = false;
    bool carries = false;

    LIST_FOR_EACH (pathway, peer_node, &peer->pathways) {
        carries |=
            svr_selection_grade(router, pathway, NULL) < SVR_GRADE_BLOCKED;
        has_expired |= pathway->bfd.diag == SVR_BFD_EXPIRED;
        is_heard |= pathway->bfd.deadline != INT64_MAX;
    }
    if (carries) {
        peer->lost_at = INT64_MAX;
    } else if (has_expired && !is_heard) {
        peer->lost_at = now;
    } else if (!peer->lost_at || peer->lost_at == INT64_MAX) {
        peer->lost_at = now + PATIENCE_MSEC;
    }
    peer->is_lost = now >= peer->lost_at;

    const bool was_reached = peer->is_reached;
    peer->is_reached = carries && (was_reached || now >= peer->settled_at);
    router->n_peers_reached += peer->is_reached && !was_reached;
}

static void
assess_peer(struct svr_router *router, struct svr_peer *peer)
{
    size_t room = least_room(peer);
    struct svr_pathway *pathway;

    assess_reach(router, peer);
    LIST_FOR_EACH (pathway, peer_node, &peer->pathways) {
        set_hop_options(
            router, pathway,
            MIN(room + svr_ip_header_len(&pathway->local), UINT16_MAX));
        assess(router, pathway);
    }
}

void
svr_selection_regrade(struct svr_router *router, struct svr_peer *peer)
{
    router->status_seqno++;
    if (ovs_list_is_empty(&peer->regrade_node)) {
        ovs_list_push_back(&router->regrades, &peer->regrade_node);
    }
}

/* Once a second, for what changes with time. */
void
svr_selection_tick(struct svr_router *router)
{
    const struct shash_node *node;

    SHASH_FOR_EACH (node, &router->peers) {
        assess_peer(router, node->data);
    }
}

static void
review_one(struct svr_router *router, struct svr_pathway *pathway)
{
    struct ovs_list *node = ovs_list_pop_front(&pathway->sides);
    struct svr_side *side = CONTAINER_OF(node, struct svr_side, pathway_node);

    ovs_list_push_back(&pathway->sides, node);
    if (svr_admission_refresh(router, svr_side_session(side))) {
        pathway->review.unfinished |= svr_move_review(router, side, false);
    }
}

static bool
can_review(const struct svr_router *router)
{
    return !ovs_list_is_empty(&router->reviews)
           && !svr_errands_are_busy(&router->errands)
           && !svr_client_is_congested(router->datapath);
}

bool
svr_selection_has_work(const struct svr_router *router)
{
    return !ovs_list_is_empty(&router->regrades) || can_review(router);
}

void
svr_selection_run(struct svr_router *router)
{
    struct svr_pathway *pathway;
    struct svr_peer *peer;

    LIST_FOR_EACH_POP (peer, regrade_node, &router->regrades) {
        ovs_list_init(&peer->regrade_node);
        assess_peer(router, peer);
    }

    /* Pathways take turns. */
    for (int i = 0; i < MAX_REVIEWS && can_review(router); i++) {
        struct ovs_list *node = ovs_list_pop_front(&router->reviews);

        pathway = CONTAINER_OF(node, struct svr_pathway, review.node);
        pathway->review.n_left = MIN(pathway->review.n_left, pathway->n_sides);
        if (pathway->review.n_left) {
            pathway->review.n_left--;
            ovs_list_push_back(&router->reviews, node);
            review_one(router, pathway);
        } else {
            ovs_list_init(node);
        }
    }
}
