/* SPDX-License-Identifier: Apache-2.0 */

/* Which sessions have rules.  The promoter gives the busiest ones "seats",
 * keeps their rules as its user says, and follows each rule until it is gone.
 * It is told the time, and knows sessions only by their IDs. */

#ifndef SVR_OFFLOAD_PROMOTER_H
#define SVR_OFFLOAD_PROMOTER_H 1

#include "dpif-svr/messages.h"
#include "heap.h"
#include "offload/hindrance.h"
#include "ofproto-svr/backend.h"
#include "openvswitch/list.h"

/* For OVS to clear its caches, and a NIC's, of a rule that it says is gone. */
#define SVR_RULE_FADE_MSEC 500

enum svr_tier {
    SVR_TIER_ENGINE,
    SVR_TIER_OPENFLOW,
    SVR_TIER_RTE_FLOW,
    SVR_N_TIERS
};
extern const char *const svr_tier_names[SVR_N_TIERS];

struct svr_promoter_limits {
    uint32_t rules;
    uint32_t rules_per_second;
    uint32_t busy_pps;
    uint32_t idle_seconds;
};

/* A session that is being followed, with rules or without. */
struct svr_promotion {
    uint64_t id;
    struct svr_way_in ways_in[2]; /* What each side's rule should match. */
    bool busier_side;
    bool is_open;
    bool has_fragments;

    /* Private. */
    struct svr_rule *rules[2];
    struct ovs_list node;
    struct ovs_list due_node;
    struct heap_node seat;
    bool seated;
    bool counted; /* As promoted. */
    uint32_t pps;
    int64_t last_busy; /* 0 if it is not. */

    enum svr_hindrance setback;
    char *refusal;
    uint8_t n_setbacks;
    int64_t retry_at;
};

typedef void svr_credit_cb(void *aux, const struct svr_msg_credit *);

struct svr_promoter *svr_promoter_create(struct svr_counts *, svr_credit_cb *,
                                         void *aux);
void svr_promoter_destroy(struct svr_promoter *);

/* Takes ownership of the back end. */
void svr_promoter_attach(struct svr_promoter *, enum svr_tier,
                         struct svr_backend *);
void svr_promoter_set_limits(struct svr_promoter *,
                             const struct svr_promoter_limits *);
void svr_promoter_run(struct svr_promoter *, int64_t now);
void svr_promoter_wait(struct svr_promoter *);

/* False until the rules of an earlier svrd are known to be gone. */
bool svr_promoter_has_started(const struct svr_promoter *);
bool svr_promoter_is_ready(const struct svr_promoter *, enum svr_tier);
bool svr_promoter_may_have_rules(const struct svr_promoter *, uint64_t id);
size_t svr_promoter_count_rules(const struct svr_promoter *);
size_t svr_promoter_count_rules_from(const struct svr_promoter *,
                                     uint16_t in_port);

struct svr_promotion *svr_promotion_create(struct svr_promoter *, uint64_t id);
void svr_promotion_destroy(struct svr_promoter *, struct svr_promotion *);
void svr_promotion_note_load(struct svr_promoter *, struct svr_promotion *,
                             const struct svr_msg_load *);

/* Promotions fall due when something about them changes.  The user then calls
 * svr_promotion_seat() and svr_promotion_set(), or demotes them. */
void svr_promotion_touch(struct svr_promoter *, struct svr_promotion *);
void svr_promoter_touch_all(struct svr_promoter *);
struct svr_promotion *svr_promoter_next_due(struct svr_promoter *);

enum svr_hindrance svr_promotion_seat(struct svr_promoter *,
                                      struct svr_promotion *);

/* A side whose 'ttl' is 0 gets no rule. */
enum svr_hindrance svr_promotion_set(struct svr_promoter *,
                                     struct svr_promotion *, enum svr_tier,
                                     const struct svr_rewrite[2]);
void svr_promotion_withdraw(struct svr_promoter *, struct svr_promotion *);
void svr_promotion_demote(struct svr_promoter *, struct svr_promotion *);

/* Demotes it, for twice as long each time.  'detail' may be NULL. */
void svr_promotion_set_back(struct svr_promoter *, struct svr_promotion *,
                            enum svr_hindrance, const char *detail);

/* These take a promotion or NULL. */
bool svr_promotion_is_busy(const struct svr_promotion *);
enum svr_tier svr_promotion_tier(const struct svr_promotion *);
const char *svr_promotion_refusal(const struct svr_promotion *);

/* Returns what its busier rule does, and when that was placed, or NULL. */
const struct svr_rewrite *svr_promotion_main_rule(const struct svr_promotion *,
                                                  int64_t *placed);

#endif /* offload/promoter.h */
