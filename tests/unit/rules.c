/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/unit/rules.h"

#include "dpif-svr/tag.h"
#include "openvswitch/poll-loop.h"
#include "tests/unit/harness.h"
#include "tests/unit/network.h"

static struct rule_table *
table_of(const struct svr_backend *backend)
{
    return CONTAINER_OF(backend, struct rule_table, up);
}

static bool
is_ready(const struct svr_backend *backend)
{
    return table_of(backend)->ready;
}

static bool
found_rules(const struct svr_backend *backend)
{
    return table_of(backend)->found_rules;
}

static void
put(struct svr_backend *backend, uint64_t id,
    const struct svr_rewrite *rewrite)
{
    struct rule_table *t = table_of(backend);

    CHECK(t->ready && t->n_rules < MODEL_RULES_MAX);
    t->rules[t->n_rules++] =
        (struct model_rule){id, *rewrite, network_now() + t->delay, INT64_MAX};
    t->n_puts++;
}

static void
del(struct svr_backend *backend, uint64_t id)
{
    struct rule_table *t = table_of(backend);

    CHECK(t->ready);
    for (size_t i = 0; i < t->n_rules; i++) {
        if (t->rules[i].id == id) {
            t->rules[i].del_at = network_now() + t->delay;
        }
    }
}

size_t
rules_count(const struct rule_table *t)
{
    size_t n = 0;

    for (size_t i = 0; i < t->n_rules; i++) {
        n += t->rules[i].placed;
    }
    return n;
}

/* Returns true if the rule is no more. */
static bool
run_rule(struct rule_table *t, size_t i, int64_t now)
{
    struct model_rule *rule = &t->rules[i];
    struct svr_rule_news news = {rule->id, SVR_RULE_COUNTED, rule->packets,
                                 rule->bytes, .reason = "full"};

    if (now >= rule->del_at) {
        news.event = SVR_RULE_GONE;
    } else if (!rule->placed && now >= rule->put_at) {
        rule->placed = !t->capacity || rules_count(t) < t->capacity;
        news.event = rule->placed ? SVR_RULE_PLACED : SVR_RULE_REFUSED;
    } else if (!rule->placed || now < t->next_count) {
        return false;
    }

    bool ends = news.event == SVR_RULE_GONE || news.event == SVR_RULE_REFUSED;
    if (ends) {
        memmove(rule, rule + 1, (--t->n_rules - i) * sizeof *rule);
    }
    t->up.cb(t->up.aux, &news);
    return ends;
}

static void
run(struct svr_backend *backend, int64_t now)
{
    struct rule_table *t = table_of(backend);

    if (t->unreachable || t->next_count < 0) {
        t->ready = false;
        t->next_count = 0;
    } else if (!t->ready) {
        t->found_rules = t->n_rules;
        t->n_rules = 0;
        t->ready = true;
    } else {
        for (size_t i = 0; i < t->n_rules;) {
            i += !run_rule(t, i, now);
        }
        t->next_count = now >= t->next_count ? now + 500 : t->next_count;
    }
}

static void
wait_for(struct svr_backend *backend, int64_t now)
{
    const struct rule_table *t = table_of(backend);

    if (!t->ready && !t->unreachable) {
        poll_immediate_wake();
    }
    for (size_t i = 0; t->ready && i < t->n_rules; i++) {
        const struct model_rule *rule = &t->rules[i];

        poll_timer_wait(
            MIN(rule->del_at, rule->placed ? t->next_count : rule->put_at)
            - now);
    }
}

static void
disconnect(struct svr_backend *backend)
{
    table_of(backend)->ready = false;
}

struct svr_backend *
rules_connect(struct rule_table *t)
{
    static const struct svr_backend_class class = {
        is_ready, found_rules, put, del, run, wait_for, disconnect};

    t->up.class = &class;
    return &t->up;
}

void
rules_clear(struct rule_table *t)
{
    t->n_rules = 0;
    t->next_count = -1;
}

bool
rules_apply(struct rule_table *t, struct dp_packet *packet)
{
    struct eth_header *eth = dp_packet_data(packet);

    if (!t->n_rules) {
        return false;
    }

    struct frame f = frame_read(packet);

    f.tuple.zone = 0;
    for (size_t i = 0; i < t->n_rules; i++) {
        struct model_rule *rule = &t->rules[i];
        const struct svr_rewrite *r = &rule->rewrite;

        if (rule->placed && svr_tuple_equals(&r->in, &f.tuple)
            && r->in_port == svr_tag_origin(eth->eth_dst) && r->ttl == f.ttl
            && !(f.tcp_flags & (TCP_SYN | TCP_FIN | TCP_RST))) {
            eth->eth_src = r->src_mac;
            eth->eth_dst = r->dst_mac;
            frame_set_ttl(packet, f.ttl - 1);
            frame_readdress(packet, &r->out);
            rule->packets++;
            rule->bytes += dp_packet_size(packet);
            t->n_hits++;
            return true;
        }
    }
    return false;
}
