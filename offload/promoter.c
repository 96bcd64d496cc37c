/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "offload/promoter.h"

#include "hash.h"
#include "openvswitch/hmap.h"
#include "openvswitch/poll-loop.h"
#include "proto/budget.h"
#include "random.h"

#define RULES_PER_SEAT 2

/* The margins that keep a session from going back and forth. */
#define IDLE_DIVISOR 4
#define EVICTION_FACTOR 2

#define SETBACK_MSEC 1000
#define MAX_DOUBLINGS 6

/* Each change makes OVS revalidate all its flows, so they go in bursts. */
#define BURST_MSEC 100

const char *const svr_tier_names[SVR_N_TIERS] = {"engine", "openflow",
                                                 "rte_flow"};

struct svr_rule {
    struct hmap_node node;
    struct hmap_node session_node;
    uint64_t id;
    uint64_t session_id;
    uint8_t side;
    enum svr_tier tier;
    struct svr_promotion *promotion; /* NULL once it is on its way out. */
    struct svr_rewrite rewrite;

    int64_t placed; /* 0 until it is. */
    int64_t counted;
    uint64_t packets;
    uint64_t bytes;
    uint32_t pps;
};

struct place {
    struct svr_backend *backend; /* NULL if there is none. */
    bool ready;
    int64_t clean_at; /* Of rules from before it was ready. */
};

struct svr_promoter {
    int64_t now;
    struct svr_counts *counts;
    svr_credit_cb *credit;
    void *aux;

    struct svr_promoter_limits limits;
    struct svr_budget insertions;
    struct place places[SVR_N_TIERS];
    bool started;

    struct hmap rules;
    struct hmap rules_by_session;
    uint64_t last_rule_id;

    struct ovs_list promotions;
    struct heap seats; /* The least busy on top. */
    struct ovs_list due;
    struct ovs_list waiting; /* For the rate. */
    int64_t next_burst;
};

/* Rules. */

static struct svr_rule *
rule_find(const struct svr_promoter *p, uint64_t id)
{
    struct svr_rule *rule;

    HMAP_FOR_EACH_WITH_HASH (rule, node, hash_uint64(id), &p->rules) {
        if (rule->id == id) {
            return rule;
        }
    }
    return NULL;
}

static void
rule_put(struct svr_promoter *p, struct svr_promotion *promotion, size_t side,
         enum svr_tier tier, const struct svr_rewrite *rewrite)
{
    struct svr_backend *backend = p->places[tier].backend;
    struct svr_rule *rule = xmalloc(sizeof *rule);

    *rule = (struct svr_rule){
        .id = ++p->last_rule_id,
        .session_id = promotion->id,
        .side = side,
        .tier = tier,
        .promotion = promotion,
        .rewrite = *rewrite,
    };
    promotion->rules[side] = rule;
    hmap_insert(&p->rules, &rule->node, hash_uint64(rule->id));
    hmap_insert(&p->rules_by_session, &rule->session_node,
                hash_uint64(rule->session_id));
    backend->class->put(backend, rule->id, rewrite);
}

static void
rule_detach(struct svr_rule *rule)
{
    if (rule->promotion) {
        rule->promotion->rules[rule->side] = NULL;
        rule->promotion = NULL;
    }
}

static void
rule_delete(struct svr_promoter *p, struct svr_rule *rule)
{
    if (rule) {
        struct svr_backend *backend = p->places[rule->tier].backend;

        rule_detach(rule);
        if (backend->class->is_ready(backend)) {
            backend->class->del(backend, rule->id);
        }
    }
}

static void
rule_forget(struct svr_promoter *p, struct svr_rule *rule)
{
    if (rule->promotion) {
        svr_promotion_touch(p, rule->promotion);
        rule_detach(rule);
    }
    hmap_remove(&p->rules, &rule->node);
    hmap_remove(&p->rules_by_session, &rule->session_node);
    free(rule);
}

static void
rule_count(struct svr_promoter *p, struct svr_rule *rule,
           const struct svr_rule_news *news)
{
    uint64_t n = MAX(news->packets, rule->packets) - rule->packets;
    uint64_t bytes = MAX(news->bytes, rule->bytes) - rule->bytes;
    uint64_t framing =
        n * (rule->rewrite.in_vlan ? VLAN_ETH_HEADER_LEN : ETH_HEADER_LEN);
    int64_t msec = MAX(p->now - MAX(rule->counted, rule->placed), 1);

    rule->pps = news->hit && !n ? p->limits.busy_pps
                                : MIN(DIV_ROUND_UP(n * 1000, msec), INT32_MAX);
    rule->packets += n;
    rule->bytes += bytes;
    rule->counted = p->now;
    p->counts->n[SVR_COUNT_rule_packets] += n;
    if (n || news->hit) {
        struct svr_msg_credit credit;

        memset(&credit, 0, sizeof credit);
        credit.id = rule->session_id;
        credit.packets = n;
        credit.bytes = bytes - MIN(bytes, framing);
        credit.side = rule->side;
        p->credit(p->aux, &credit);
    }
}

static void
take_news(void *p_, const struct svr_rule_news *news)
{
    struct svr_promoter *p = p_;
    struct svr_rule *rule = rule_find(p, news->id);
    struct svr_promotion *promotion = rule ? rule->promotion : NULL;

    if (!rule) {
        return;
    }
    switch (news->event) {
    case SVR_RULE_PLACED:
        rule->placed = p->now;
        if (promotion && !promotion->counted) {
            promotion->counted = true;
            p->counts->n[SVR_COUNT_sessions_promoted]++;
        }
        break;
    case SVR_RULE_COUNTED:
        rule_count(p, rule, news);
        break;
    case SVR_RULE_GONE:
        rule_count(p, rule, news);
        rule_forget(p, rule);
        break;
    case SVR_RULE_REFUSED:
        p->counts->n[SVR_COUNT_rules_refused]++;
        rule_forget(p, rule);
        if (promotion) {
            svr_promotion_set_back(p, promotion, SVR_HINDRANCE_refused,
                                   news->reason);
        }
        break;
    }
}

/* Promotions. */

struct svr_promotion *
svr_promotion_create(struct svr_promoter *p, uint64_t id)
{
    struct svr_promotion *promotion = xzalloc(sizeof *promotion);

    promotion->id = id;
    promotion->is_open = true;
    ovs_list_init(&promotion->due_node);
    ovs_list_push_back(&p->promotions, &promotion->node);
    return promotion;
}

void
svr_promotion_destroy(struct svr_promoter *p, struct svr_promotion *promotion)
{
    svr_promotion_demote(p, promotion);
    ovs_list_remove(&promotion->due_node);
    ovs_list_remove(&promotion->node);
    free(promotion->refusal);
    free(promotion);
}

void
svr_promotion_touch(struct svr_promoter *p, struct svr_promotion *promotion)
{
    ovs_list_remove(&promotion->due_node);
    ovs_list_push_back(&p->due, &promotion->due_node);
}

void
svr_promoter_touch_all(struct svr_promoter *p)
{
    struct svr_promotion *promotion;

    LIST_FOR_EACH (promotion, node, &p->promotions) {
        svr_promotion_touch(p, promotion);
    }
}

struct svr_promotion *
svr_promoter_next_due(struct svr_promoter *p)
{
    struct ovs_list *list =
        ovs_list_is_empty(&p->due) && p->now >= p->next_burst ? &p->waiting
                                                              : &p->due;

    if (ovs_list_is_empty(list)) {
        return NULL;
    }

    struct ovs_list *node = ovs_list_pop_front(list);

    ovs_list_init(node);
    return CONTAINER_OF(node, struct svr_promotion, due_node);
}

static uint64_t
seat_priority(const struct svr_promotion *promotion)
{
    return UINT32_MAX - promotion->pps;
}

/* A stray packet, with another TTL or from another port, changes no rule. */
void
svr_promotion_note_load(struct svr_promoter *p,
                        struct svr_promotion *promotion,
                        const struct svr_msg_load *load)
{
    const uint32_t busy_pps = p->limits.busy_pps;
    uint64_t rates[2];

    for (size_t i = 0; i < 2; i++) {
        const struct svr_rule *rule = promotion->rules[i];

        rates[i] = load->sides[i].pps + (uint64_t) (rule ? rule->pps : 0);
        if (!rule || (rule->counted && load->sides[i].pps > rule->pps)) {
            promotion->ways_in[i] = load->sides[i].way_in;
        }
    }

    const uint64_t pps = rates[0] + rates[1];
    const bool busier = promotion->busier_side;

    if (rates[!busier] > rates[busier] + rates[busier] / 2) {
        promotion->busier_side = !busier;
    }
    promotion->pps = MIN(pps, UINT32_MAX);
    promotion->has_fragments = load->has_fragments;
    promotion->is_open = load->tcp_state == SVR_TCP_OPEN;
    if (promotion->is_open
        && pps >= (promotion->seated ? DIV_ROUND_UP(busy_pps, IDLE_DIVISOR)
                                     : busy_pps)) {
        promotion->last_busy = p->now;
    } else if (!promotion->is_open
               || p->now - promotion->last_busy
                      >= p->limits.idle_seconds * INT64_C(1000)) {
        promotion->last_busy = 0;
    }
    if (promotion->seated) {
        heap_change(&p->seats, &promotion->seat, seat_priority(promotion));
    }
    svr_promotion_touch(p, promotion);
}

bool
svr_promotion_is_busy(const struct svr_promotion *promotion)
{
    return promotion && promotion->last_busy;
}

/* Takes its rules away, but not its seat. */
void
svr_promotion_withdraw(struct svr_promoter *p, struct svr_promotion *promotion)
{
    rule_delete(p, promotion->rules[0]);
    rule_delete(p, promotion->rules[1]);
    p->counts->n[SVR_COUNT_sessions_demoted] += promotion->counted;
    promotion->counted = false;
}

void
svr_promotion_demote(struct svr_promoter *p, struct svr_promotion *promotion)
{
    svr_promotion_withdraw(p, promotion);
    if (promotion->seated) {
        heap_remove(&p->seats, &promotion->seat);
        promotion->seated = false;
    }
}

void
svr_promotion_set_back(struct svr_promoter *p, struct svr_promotion *promotion,
                       enum svr_hindrance setback, const char *detail)
{
    svr_promotion_demote(p, promotion);
    svr_promotion_touch(p, promotion);
    promotion->setback = setback;
    promotion->retry_at = p->now + (SETBACK_MSEC << promotion->n_setbacks);
    promotion->n_setbacks = MIN(promotion->n_setbacks + 1, MAX_DOUBLINGS);
    free(promotion->refusal);
    promotion->refusal = nullable_xstrdup(detail);
}

static struct svr_promotion *
least_busy(const struct svr_promoter *p)
{
    return CONTAINER_OF(heap_max(&p->seats), struct svr_promotion, seat);
}

static void
evict(struct svr_promoter *p)
{
    struct svr_promotion *victim = least_busy(p);

    svr_promotion_demote(p, victim);
    svr_promotion_touch(p, victim);
}

static size_t
count_seats(const struct svr_promoter *p)
{
    return p->limits.rules / RULES_PER_SEAT;
}

enum svr_hindrance
svr_promotion_seat(struct svr_promoter *p, struct svr_promotion *promotion)
{
    if (promotion->seated) {
        return SVR_UNHINDERED;
    }
    if (p->now < promotion->retry_at) {
        return promotion->setback;
    }
    if (heap_count(&p->seats) >= count_seats(p)) {
        if (heap_is_empty(&p->seats)
            || promotion->pps / EVICTION_FACTOR <= least_busy(p)->pps) {
            return SVR_HINDRANCE_budget;
        }
        evict(p);
    }
    heap_insert(&p->seats, &promotion->seat, seat_priority(promotion));
    promotion->seated = true;
    return SVR_UNHINDERED;
}

static bool
has_rule(const struct svr_promoter *p, uint64_t session_id, unsigned int sides)
{
    const struct svr_rule *rule;

    HMAP_FOR_EACH_WITH_HASH (rule, session_node, hash_uint64(session_id),
                             &p->rules_by_session) {
        if (rule->session_id == session_id && sides & 1U << rule->side) {
            return true;
        }
    }
    return false;
}

/* A rule on its way out still takes up room, and goes before another takes its
 * place. */
enum svr_hindrance
svr_promotion_set(struct svr_promoter *p, struct svr_promotion *promotion,
                  enum svr_tier tier, const struct svr_rewrite rewrites[2])
{
    enum svr_hindrance hindrance = SVR_UNHINDERED;

    for (size_t i = 0; i < 2; i++) {
        struct svr_rule *rule = promotion->rules[i];

        if (rule
            && (rule->tier != tier
                || memcmp(&rule->rewrite, &rewrites[i], sizeof rewrites[i])
                       != 0)) {
            rule_delete(p, rule);
        }
    }
    for (size_t i = 0; i < 2; i++) {
        if (promotion->rules[i] || !rewrites[i].ttl) {
            continue;
        }
        if (has_rule(p, promotion->id, 1U << i)) {
            hindrance = SVR_HINDRANCE_placing;
            continue;
        }
        if (hmap_count(&p->rules) >= p->limits.rules
            || !svr_budget_spend(&p->insertions, p->now)) {
            p->next_burst = p->now + BURST_MSEC;
            ovs_list_remove(&promotion->due_node);
            ovs_list_push_back(&p->waiting, &promotion->due_node);
            return SVR_HINDRANCE_rate;
        }
        rule_put(p, promotion, i, tier, &rewrites[i]);
    }
    return hindrance;
}

static const struct svr_rule *
main_rule(const struct svr_promotion *promotion)
{
    const struct svr_rule *best = NULL;

    for (size_t i = 0; promotion && i < 2; i++) {
        const struct svr_rule *rule = promotion->rules[i];

        if (rule && rule->placed && (!best || rule->pps > best->pps)) {
            best = rule;
        }
    }
    return best;
}

const struct svr_rewrite *
svr_promotion_main_rule(const struct svr_promotion *promotion, int64_t *placed)
{
    const struct svr_rule *rule = main_rule(promotion);

    *placed = rule ? rule->placed : 0;
    return rule ? &rule->rewrite : NULL;
}

enum svr_tier
svr_promotion_tier(const struct svr_promotion *promotion)
{
    const struct svr_rule *rule = main_rule(promotion);

    return rule ? rule->tier : SVR_TIER_ENGINE;
}

const char *
svr_promotion_refusal(const struct svr_promotion *promotion)
{
    return promotion ? promotion->refusal : NULL;
}

/* The promoter. */

struct svr_promoter *
svr_promoter_create(struct svr_counts *counts, svr_credit_cb *credit,
                    void *aux)
{
    struct svr_promoter *p = xzalloc(sizeof *p);

    p->counts = counts;
    p->credit = credit;
    p->aux = aux;

    /* News of an earlier svrd's rules can come late. */
    p->last_rule_id = (uint64_t) random_uint32() << (SVR_RULE_ID_BITS - 33);
    hmap_init(&p->rules);
    hmap_init(&p->rules_by_session);
    ovs_list_init(&p->promotions);
    heap_init(&p->seats);
    ovs_list_init(&p->due);
    ovs_list_init(&p->waiting);
    return p;
}

static void
forget_rules(struct svr_promoter *p, enum svr_tier tier)
{
    struct svr_rule *rule;

    HMAP_FOR_EACH_SAFE (rule, node, &p->rules) {
        if (rule->tier == tier) {
            rule_forget(p, rule);
        }
    }
}

/* After its promotions.  Their rules stay, for the next svrd to remove. */
void
svr_promoter_destroy(struct svr_promoter *p)
{
    for (enum svr_tier tier = 0; tier < SVR_N_TIERS; tier++) {
        struct svr_backend *backend = p->places[tier].backend;

        if (backend) {
            forget_rules(p, tier);
            backend->class->destroy(backend);
        }
    }
    hmap_destroy(&p->rules);
    hmap_destroy(&p->rules_by_session);
    heap_destroy(&p->seats);
    free(p);
}

void
svr_promoter_attach(struct svr_promoter *p, enum svr_tier tier,
                    struct svr_backend *backend)
{
    backend->cb = take_news;
    backend->aux = p;
    p->places[tier].backend = backend;
}

void
svr_promoter_set_limits(struct svr_promoter *p,
                        const struct svr_promoter_limits *limits)
{
    const uint32_t rate = limits->rules_per_second;

    if (p->limits.rules_per_second != rate) {
        /* It saves up for two bursts, and at least for one session. */
        p->insertions = svr_budget(
            rate, MAX(RULES_PER_SEAT, rate / (1000 / (2 * BURST_MSEC))));
    }
    p->limits = *limits;
    while (heap_count(&p->seats) > count_seats(p)) {
        evict(p);
    }
}

static bool
is_clean(const struct svr_promoter *p)
{
    for (enum svr_tier tier = 0; tier < SVR_N_TIERS; tier++) {
        const struct place *place = &p->places[tier];

        if (place->backend && (!place->ready || p->now < place->clean_at)) {
            return false;
        }
    }
    return true;
}

static void
run_place(struct svr_promoter *p, enum svr_tier tier)
{
    struct place *place = &p->places[tier];
    struct svr_backend *backend = place->backend;

    backend->class->run(backend, p->now);
    if (place->ready == backend->class->is_ready(backend)) {
        return;
    }
    place->ready = !place->ready;
    if (!place->ready) {
        forget_rules(p, tier);
    } else if (backend->class->found_rules(backend)) {
        place->clean_at = p->now + SVR_RULE_FADE_MSEC;
    }
    svr_promoter_touch_all(p);
}

void
svr_promoter_run(struct svr_promoter *p, int64_t now)
{
    p->now = now;
    for (enum svr_tier tier = 0; tier < SVR_N_TIERS; tier++) {
        if (p->places[tier].backend) {
            run_place(p, tier);
        }
    }
    p->started |= is_clean(p);
}

void
svr_promoter_wait(struct svr_promoter *p)
{
    for (enum svr_tier tier = 0; tier < SVR_N_TIERS; tier++) {
        const struct place *place = &p->places[tier];

        if (place->backend) {
            place->backend->class->wait(place->backend, p->now);
        }
        if (p->now < place->clean_at) {
            poll_timer_wait(place->clean_at - p->now);
        }
    }
    if (!ovs_list_is_empty(&p->due)) {
        poll_immediate_wake();
    } else if (!ovs_list_is_empty(&p->waiting)) {
        poll_timer_wait(p->next_burst - p->now);
    }
}

bool
svr_promoter_has_started(const struct svr_promoter *p)
{
    return p->started;
}

bool
svr_promoter_is_ready(const struct svr_promoter *p, enum svr_tier tier)
{
    const struct place *place = &p->places[tier];

    return place->ready && place->backend->class->is_ready(place->backend);
}

bool
svr_promoter_may_have_rules(const struct svr_promoter *p, uint64_t id)
{
    return has_rule(p, id, UINT_MAX) || !is_clean(p);
}

size_t
svr_promoter_count_rules(const struct svr_promoter *p)
{
    return hmap_count(&p->rules);
}

size_t
svr_promoter_count_rules_from(const struct svr_promoter *p, uint16_t in_port)
{
    const struct svr_rule *rule;
    size_t n = 0;

    HMAP_FOR_EACH (rule, node, &p->rules) {
        n += rule->placed && rule->rewrite.in_port == in_port;
    }
    return n;
}
