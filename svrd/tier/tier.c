/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/tier/tier.h"

#include "dpif-svr/client.h"
#include "offload/inquiry.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/policy/admission.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"
#include "svrd/sessions/adaptive.h"
#include "svrd/tier/plan.h"

#define MAX_REVIEWS 1024 /* In one run. */

/* A busy session is reported each second, so after this it is busy no more. */
#define HINDRANCE_SECONDS 3

/* For a rule's first packet to make a flow, and OVS to offload that. */
#define OFFLOAD_MSEC 1000

/* What no amount of traffic would change. */

static enum svr_hindrance
peer_hindrance(const struct svr_pathway *pathway)
{
    const struct svr_peer *peer = pathway->peer;

    /* Should the peer lose the session, it would read raw payloads as
     * metadata. A NAT could give leased ports to another session. */
    return !peer || !svr_peer_has(peer, SVR_EXT_OFFLOAD_LEASE)
               ? SVR_HINDRANCE_no_lease
           : !peer->config.suite.scope && !peer->config.suite.metadata_cipher
               ? SVR_HINDRANCE_open_metadata
           : pathway->local_nat || pathway->remote_nat ? SVR_HINDRANCE_nat
                                                       : SVR_UNHINDERED;
}

static enum svr_hindrance
lasting_hindrance(const struct svr_session *session)
{
    const struct svr_side *side = svr_session_peer_side(session);
    const uint8_t proto = session->context.proto;
    enum svr_hindrance hindrance = SVR_UNHINDERED;

    if (svr_tuple_is_ethernet(&session->context)) {
        return SVR_HINDRANCE_ethernet;
    }
    if (side) {
        hindrance = session->transit ? SVR_HINDRANCE_transit
                    : (side->payload && !svr_adaptive_is_clear(side))
                            || side->scope == SVR_SCOPE_ALL
                        ? SVR_HINDRANCE_protected
                        : peer_hindrance(side->pathway);
    }
    return !hindrance
                   && (svr_proto_is_icmp(proto)
                       || (side && side->tuple.proto != proto)
                       || svr_addr_is_ipv4(&session->sides[0].tuple.src)
                              != svr_addr_is_ipv4(
                                  &session->sides[1].tuple.src))
               ? SVR_HINDRANCE_protocol
               : hindrance;
}

enum svr_hindrance
svr_tier_foresee(const struct svr_router *router,
                 const struct svr_prospect *prospect)
{
    const struct svr_pathway *pathway = prospect->pathway;
    const struct svr_protection *protection = &prospect->protection;
    enum svr_hindrance hindrance = SVR_UNHINDERED;

    if (pathway) {
        hindrance = prospect->in_transit ? SVR_HINDRANCE_transit
                    : (protection->cipher && !protection->adaptive)
                            || protection->scope == SVR_SCOPE_ALL
                        ? SVR_HINDRANCE_protected
                        : peer_hindrance(pathway);
    }
    return hindrance                                 ? hindrance
           : prospect->converts                      ? SVR_HINDRANCE_protocol
           : router->offload.mode == SVR_OFFLOAD_OFF ? SVR_HINDRANCE_off
           : svr_plan_needs_hardware(router) && !router->topology->hw_offload
               ? SVR_HINDRANCE_no_gain
               : SVR_UNHINDERED;
}

/* What passes. */

/* The egress of a one-way flow cannot tell that its handshake is done, until
 * the ingress begins a lease. */
static bool
is_leaving(const struct svr_side *side)
{
    return (side->sending && (svr_side_is_ingress(side) || side->lease))
           || side->hop->installed.watch.stranded
           || svr_task_is_running(side, SVR_TASK_MOVE)
           || svr_task_is_running(side, SVR_TASK_REQUEST);
}

enum svr_hindrance
svr_tier_lease_hindrance(const struct svr_side *side)
{
    const struct svr_session *session = svr_side_session(side);
    enum svr_hindrance hindrance = lasting_hindrance(session);

    return !hindrance
                   && (!session->installed || is_leaving(side)
                       || svr_side_needs_ports(side) || side->alias
                       || side->pathway->bfd.state != SVR_BFD_UP)
               ? SVR_HINDRANCE_unsettled
               : hindrance;
}

static enum svr_hindrance
session_hindrance(const struct svr_router *router,
                  const struct svr_session *session)
{
    const struct svr_side *side = svr_session_peer_side(session);
    enum svr_hindrance hindrance = lasting_hindrance(session);

    if (hindrance) {
        return hindrance;
    }
    if (router->offload.mode == SVR_OFFLOAD_OFF) {
        return SVR_HINDRANCE_off;
    }
    if (!session->promotion->is_open) {
        return SVR_HINDRANCE_not_open;
    }
    if (session->promotion->has_fragments) {
        return SVR_HINDRANCE_fragments;
    }
    if (!svr_promotion_is_busy(session->promotion)) {
        return SVR_HINDRANCE_not_busy;
    }
    return !side              ? SVR_UNHINDERED
           : !side->lease     ? svr_tier_lease_hindrance(side)
           : is_leaving(side) ? SVR_HINDRANCE_unsettled
                              : SVR_UNHINDERED;
}

/* Of a session whose rules OVS may offload. */
static enum svr_hindrance
check_hardware(const struct svr_router *router,
               const struct svr_promotion *promotion)
{
    int64_t placed;
    const struct svr_rewrite *rule =
        svr_promotion_main_rule(promotion, &placed);
    enum svr_whereabouts where =
        rule && router->offload.inquiry ? svr_inquiry_flow(
            router->offload.inquiry, &rule->in, placed + OFFLOAD_MSEC)
                                        : SVR_NOT_KNOWN;

    return where == SVR_IN_HARDWARE   ? SVR_UNHINDERED
           : where == SVR_IN_SOFTWARE ? SVR_HINDRANCE_not_taken
                                      : SVR_HINDRANCE_unverified;
}

/* Deciding. */

static enum svr_hindrance
place_rules(struct svr_router *router, struct svr_session *session,
            const struct svr_plan *plan)
{
    struct svr_promotion *promotion = session->promotion;
    const struct svr_side *side = svr_session_peer_side(session);

    if (side && !svr_lease_is_held(side->lease)) {
        svr_promotion_withdraw(router->promoter, promotion);
        return SVR_HINDRANCE_leasing;
    }
    if (svr_promotion_tier(promotion) == SVR_TIER_OPENFLOW
        && router->topology->hw_offload
        && check_hardware(router, promotion) == SVR_HINDRANCE_not_taken
        && svr_plan_needs_hardware(router)) {
        svr_promotion_set_back(router->promoter, promotion,
                               SVR_HINDRANCE_not_taken, NULL);
        return SVR_HINDRANCE_not_taken;
    }
    return svr_promotion_set(router->promoter, promotion, plan->tier,
                             plan->rewrites);
}

static void
review(struct svr_router *router, struct svr_session *session)
{
    struct svr_promotion *promotion = session->promotion;
    struct svr_side *side = svr_session_peer_side(session);
    struct svr_plan plan;

    if (side && side->lease && (side->sending || lasting_hindrance(session))) {
        svr_lease_end(router, side->lease);
    }

    enum svr_hindrance hindrance = session_hindrance(router, session);
    if (!hindrance) {
        hindrance = svr_plan_make(router, session, &plan);
    }
    if (!hindrance) {
        hindrance = svr_promotion_seat(router->promoter, promotion);
    }

    /* One that was set back keeps its lease for the next try. */
    bool tries = !hindrance || hindrance == SVR_HINDRANCE_refused
                 || hindrance == SVR_HINDRANCE_not_taken;
    if (hindrance) {
        svr_promotion_demote(router->promoter, promotion);
    } else {
        hindrance = place_rules(router, session, &plan);
    }
    session->hindrance = hindrance;
    session->hindered_at = router->now.msec / 1000;
    if (side) {
        svr_lease_want(router, side, tries);
    }

    /* The bridge's answer is moments away, and the next report is not. */
    bool keeps =
        tries || (side && side->lease) || hindrance == SVR_HINDRANCE_no_egress;
    if (!keeps) {
        svr_promotion_destroy(router->promoter, promotion);
        session->promotion = NULL;
    }
    if (session->tracked != keeps) {
        session->tracked = keeps;
        svr_session_update(router, session);
    }
}

static void
follow(struct svr_router *router, struct svr_session *session)
{
    if (!session->promotion) {
        session->promotion =
            svr_promotion_create(router->promoter, session->id);
    }
}

void
svr_tier_track(struct svr_router *router, struct svr_session *session)
{
    follow(router, session);
    session->tracked = true;
}

void
svr_tier_take_load(struct svr_router *router, struct svr_session *session,
                   const struct svr_msg_load *load)
{
    struct svr_side *side = svr_session_peer_side(session);

    follow(router, session);
    svr_promotion_note_load(router->promoter, session->promotion, load);
    if (side) {
        svr_lease_note_load(router, side, load);
    }
}

enum svr_hindrance
svr_tier_explain(const struct svr_router *router,
                 const struct svr_session *session)
{
    switch (svr_promotion_tier(session->promotion)) {
    case SVR_TIER_RTE_FLOW:
        return SVR_UNHINDERED;
    case SVR_TIER_OPENFLOW:
        return router->topology->hw_offload
                   ? check_hardware(router, session->promotion)
                   : SVR_HINDRANCE_no_hw_offload;
    case SVR_TIER_ENGINE:
    case SVR_N_TIERS:
        break;
    }

    enum svr_hindrance hindrance = lasting_hindrance(session);
    bool recent =
        router->now.msec / 1000 - session->hindered_at <= HINDRANCE_SECONDS;

    return hindrance                                 ? hindrance
           : router->offload.mode == SVR_OFFLOAD_OFF ? SVR_HINDRANCE_off
           : !recent                                 ? SVR_HINDRANCE_not_busy
           : session->hindrance                      ? session->hindrance
                                                     : SVR_HINDRANCE_placing;
}

/* All sessions. */

static void
credit(void *router_, const struct svr_msg_credit *msg)
{
    const struct svr_router *router = router_;

    svr_client_send(router->datapath, SVR_MSG_CREDIT, msg, sizeof *msg);
}

void
svr_tiers_init(struct svr_router *router)
{
    router->promoter = svr_promoter_create(&router->counts, credit, router);
    router->offload.mode = SVR_OFFLOAD_AUTO;
    router->offload.limits = (struct svr_promoter_limits){
        SVR_DEFAULT_OFFLOAD_RULES, SVR_DEFAULT_OFFLOAD_RATE,
        SVR_DEFAULT_OFFLOAD_BUSY, SVR_DEFAULT_OFFLOAD_IDLE};
}

/* Follows any change of configuration, and a new datapath. */
void
svr_tiers_configure(struct svr_router *router)
{
    const uint32_t busy_pps = router->offload.mode == SVR_OFFLOAD_OFF
                                  ? 0
                                  : router->offload.limits.busy_pps;

    svr_client_send(router->datapath, SVR_MSG_SET_BUSY, &busy_pps,
                    sizeof busy_pps);
    svr_promoter_set_limits(router->promoter, &router->offload.limits);
    svr_promoter_touch_all(router->promoter);
}

void
svr_tiers_run(struct svr_router *router)
{
    struct svr_inquiry *inquiry = router->offload.inquiry;
    uint64_t seqno = svr_hops_loss_seqno(router->hops)
                     + (inquiry ? svr_inquiry_seqno(inquiry) : 0);
    const struct svr_promotion *promotion;

    if (router->offload.seqno != seqno) {
        router->offload.seqno = seqno;
        svr_promoter_touch_all(router->promoter);
    }
    for (int i = 0; i < MAX_REVIEWS
                    && (promotion = svr_promoter_next_due(router->promoter));
         i++) {
        struct svr_session *session = svr_admission_refresh(
            router, svr_session_by_id(router, promotion->id));

        if (session) {
            review(router, session);
        }
    }
}
