/* SPDX-License-Identifier: Apache-2.0 */

/* One request is under way at a time, so that every error has an owner:
 *
 *     SURVEYING -> PURGING -> IDLE <-> DELETING, ADDING or COUNTING
 *
 * A bundle is all or nothing.  Deletions have bundles of their own, so that a
 * full table cannot hold them up.
 *
 * OVS reports a rule as removed only when its datapath flows have let go of
 * it, so that is when a rule is gone. */

#include <config.h>
#include "ofproto-svr/openflow.h"

#include "byte-order.h"
#include "hash.h"
#include "ofproto-svr/connection.h"
#include "ofproto-svr/session-rule.h"
#include "openvswitch/hmap.h"
#include "openvswitch/ofp-connection.h"
#include "openvswitch/ofp-monitor.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/rconn.h"
#include "openvswitch/vlog.h"

VLOG_DEFINE_THIS_MODULE(svr_openflow);

#define MAX_BUNDLE 1024
#define MAX_DUMP_REPLIES 16 /* In one run.  Each has hundreds of rules. */
#define RETRY_MSEC 1000

/* Counting takes a bounded share of ovs-vswitchd's main thread. */
#define COUNT_MSEC 500
#define RULES_PER_COUNT_MSEC 10

/* OVS credits a new rule with the packets that an old datapath flow had yet to
 * report, and the engine has counted those.  A count this soon has them and
 * little else.  It is taken only while counting is cheap. */
#define BASELINE_MSEC 50
#define BASELINE_RULES 2000

/* A rule that another replaced is never reported.  OVS sizes its flow table so
 * that revalidating takes less than this. */
#define REMOVAL_MSEC 2000

enum state {
    DISCONNECTED,
    SURVEYING,
    PURGING,
    IDLE,
    DELETING,
    ADDING,
    COUNTING,
};

struct rule {
    struct hmap_node node;
    struct ovs_list list_node;
    uint64_t id;
    struct svr_rewrite rewrite;
    bool sent;
    bool placed;
    bool doomed;
    int64_t deadline; /* While it is fading. */

    bool awaits_baseline;
    uint64_t base_packets;
    uint64_t base_bytes;
};

struct openflow {
    struct svr_backend up;
    struct svr_connection connection; /* Its bridge is NULL at first. */
    struct svr_connection former;     /* Having its rules deleted. */
    int64_t former_deadline;
    uint8_t table;
    uint16_t priority;

    enum state state;
    ovs_be32 xid; /* Of the reply that ends the state. */
    enum ofperr error;
    bool found_rules;
    bool has_strays;
    size_t max_bundle;
    int64_t next_count;
    int64_t retry_at;

    /* A rule that is simply in place is on no list. */
    struct hmap rules;
    struct ovs_list to_add;
    struct ovs_list to_delete;
    struct ovs_list in_bundle;
    struct ovs_list fading;
};

static struct openflow *
openflow_cast(const struct svr_backend *backend)
{
    return CONTAINER_OF(backend, struct openflow, up);
}

static struct rule *
rule_find(const struct openflow *of, uint64_t id)
{
    struct rule *rule;

    HMAP_FOR_EACH_WITH_HASH (rule, node, hash_uint64(id), &of->rules) {
        if (rule->id == id) {
            return rule;
        }
    }
    return NULL;
}

static struct rule *
rule_by_cookie(const struct openflow *of, ovs_be64 cookie)
{
    return rule_find(of, ntohll(cookie) ^ SVR_SESSION_COOKIE);
}

/* 'list' is NULL for none. */
static void
rule_move(struct rule *rule, struct ovs_list *list)
{
    ovs_list_remove(&rule->list_node);
    if (list) {
        ovs_list_push_back(list, &rule->list_node);
    } else {
        ovs_list_init(&rule->list_node);
    }
}

static struct rule *
first_rule(const struct ovs_list *list)
{
    return ovs_list_is_empty(list)
               ? NULL
               : CONTAINER_OF(ovs_list_front(list), struct rule, list_node);
}

static void
rule_destroy(struct openflow *of, struct rule *rule)
{
    hmap_remove(&of->rules, &rule->node);
    ovs_list_remove(&rule->list_node);
    free(rule);
}

static void
rule_end(struct openflow *of, struct rule *rule, struct svr_rule_news news)
{
    news.id = rule->id;
    rule_destroy(of, rule);
    of->up.cb(of->up.aux, &news);
}

static struct svr_rule_news
rule_counts(const struct rule *rule, enum svr_rule_event event,
            uint64_t packets, uint64_t bytes)
{
    return (struct svr_rule_news){
        .id = rule->id,
        .event = event,
        .packets = packets - MIN(packets, rule->base_packets),
        .bytes = bytes - MIN(bytes, rule->base_bytes),
    };
}

static void
start_over(struct openflow *of)
{
    struct rule *rule;

    HMAP_FOR_EACH_SAFE (rule, node, &of->rules) {
        rule_destroy(of, rule);
    }
    of->state = DISCONNECTED;
    of->max_bundle = MAX_BUNDLE;
}

/* Requests. */

static void
start_dump(struct openflow *of, enum state state)
{
    of->state = state;
    of->xid = svr_connection_dump(&of->connection, SVR_SESSION_COOKIE,
                                  SVR_SESSION_COOKIE_MASK);
}

static void
commit(struct openflow *of, enum state state)
{
    of->state = state;
    of->xid = svr_connection_commit(&of->connection);
}

static void
start_survey(struct openflow *of)
{
    struct rconn *rconn = of->connection.rconn;
    const enum ofp_version version = rconn_get_version(rconn);
    struct ofputil_async_cfg async = OFPUTIL_ASYNC_CFG_INIT;

    async.primary[OAM_FLOW_REMOVED] =
        ofputil_async_cfg_default(version).primary[OAM_FLOW_REMOVED];
    rconn_send(rconn,
               ofputil_encode_set_async_config(&async, UINT32_MAX, version),
               NULL);
    of->found_rules = of->has_strays = false;
    start_dump(of, SURVEYING);
}

static void
start_deleting(struct openflow *of)
{
    struct rule *rule;

    for (size_t n = 0; n < MAX_BUNDLE && (rule = first_rule(&of->to_delete));
         n++) {
        svr_session_rule_del(&of->connection, rule->id);
        rule_move(rule, &of->in_bundle);
    }
    commit(of, DELETING);
}

static void
start_adding(struct openflow *of)
{
    struct rule *rule;

    for (size_t n = 0; n < of->max_bundle && (rule = first_rule(&of->to_add));
         n++) {
        svr_session_rule_put(&of->connection, rule->id, &rule->rewrite,
                             of->table, of->priority);
        rule->sent = true;
        rule_move(rule, &of->in_bundle);
    }
    commit(of, ADDING);
}

/* Strays come of restoring a saved table, and are rare enough to start over.
 */
static void
start_next(struct openflow *of, int64_t now)
{
    if (of->has_strays) {
        start_over(of);
    } else if (!ovs_list_is_empty(&of->to_delete)) {
        start_deleting(of);
    } else if (now >= of->next_count) {
        start_dump(of, COUNTING);
    } else if (!ovs_list_is_empty(&of->to_add)) {
        start_adding(of);
    }
}

/* Replies. */

static void
end_deleting(struct openflow *of, int64_t now)
{
    struct rule *rule;

    while ((rule = first_rule(&of->in_bundle))) {
        rule->deadline = now + REMOVAL_MSEC;
        rule_move(rule, of->error ? &of->to_delete : &of->fading);
    }
}

/* A table may have room for some of a bundle, so half is tried next.  Once a
 * single rule is refused, so are all that wait. */
static void
refuse_bundle(struct openflow *of)
{
    char *reason = xasprintf("the bridge said %s", ofperr_get_name(of->error));
    size_t n = ovs_list_size(&of->in_bundle);
    struct rule *rule;

    of->max_bundle = MAX(n / 2, 1);
    if (n <= 1) {
        ovs_list_push_back_all(&of->in_bundle, &of->to_add);
    }
    while ((rule = first_rule(&of->in_bundle))) {
        rule->sent = false;
        if (n <= 1 || rule->doomed) {
            rule_end(of, rule,
                     (struct svr_rule_news){.event = SVR_RULE_REFUSED,
                                            .reason = reason});
        } else {
            rule_move(rule, &of->to_add);
        }
    }
    free(reason);
}

static void
end_adding(struct openflow *of, int64_t now)
{
    const bool few = hmap_count(&of->rules) <= BASELINE_RULES;
    struct rule *rule;

    if (few) {
        of->next_count = MIN(of->next_count, now + BASELINE_MSEC);
    }
    of->max_bundle = MIN(of->max_bundle * 2, MAX_BUNDLE);
    while ((rule = first_rule(&of->in_bundle))) {
        rule->placed = true;
        rule->awaits_baseline = few;
        rule_move(rule, rule->doomed ? &of->to_delete : NULL);
        of->up.cb(of->up.aux, &(struct svr_rule_news){
                                  .id = rule->id, .event = SVR_RULE_PLACED});
    }
}

static void
end_request(struct openflow *of, int64_t now)
{
    const enum state state = of->state;

    if (state == ADDING && of->error) {
        refuse_bundle(of);
    } else if (state == ADDING) {
        end_adding(of, now);
    } else if (state == DELETING) {
        end_deleting(of, now);
    } else if (state == COUNTING) {
        of->next_count = now
                         + MAX(COUNT_MSEC, (int64_t) hmap_count(&of->rules)
                                               / RULES_PER_COUNT_MSEC)
                               * (hmap_is_empty(&of->rules) ? 2 : 1);
    }

    of->state = IDLE;
    if (of->error && state != ADDING) {
        of->retry_at = now + RETRY_MSEC;
        of->state = state < IDLE ? DISCONNECTED : IDLE;
    } else if (state == SURVEYING && of->has_strays) {
        VLOG_INFO("%s: deleting session rules that were left behind",
                  of->connection.bridge);
        of->found_rules = true;
        of->has_strays = false;
        svr_session_rule_del_all(&of->connection);
        commit(of, PURGING);
    }
    of->error = 0;
}

static void
take_counts(struct openflow *of, struct ofpbuf *msg)
{
    struct ofputil_flow_stats stats;
    struct ofpbuf ofpacts;

    ofpbuf_init(&ofpacts, 0);
    while (!ofputil_decode_flow_stats_reply(&stats, msg, false, &ofpacts)) {
        struct rule *rule = rule_by_cookie(of, stats.cookie);

        if (!rule || !rule->placed) {
            of->has_strays = true;
        } else if (rule->awaits_baseline) {
            rule->awaits_baseline = false;
            rule->base_packets = stats.packet_count;
            rule->base_bytes = stats.byte_count;
        } else {
            const struct svr_rule_news news = rule_counts(
                rule, SVR_RULE_COUNTED, stats.packet_count, stats.byte_count);

            of->up.cb(of->up.aux, &news);
        }
    }
    ofpbuf_uninit(&ofpacts);
}

static void
take_removal(struct openflow *of, const struct ofp_header *header)
{
    struct ofputil_flow_removed removed;

    if (ofputil_decode_flow_removed(&removed, header)) {
        return;
    }

    struct rule *rule = rule_by_cookie(of, removed.cookie);
    if (rule && rule->sent) {
        rule_end(of, rule,
                 rule_counts(rule, SVR_RULE_GONE, removed.packet_count,
                             removed.byte_count));
    }
}

static void
take_message(struct openflow *of, struct ofpbuf *msg, enum ofptype type,
             int64_t now)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 5);
    const struct ofp_header *header = msg->data;
    bool last = header->xid == of->xid;

    if (type == OFPTYPE_FLOW_REMOVED) {
        take_removal(of, header);
        return;
    }
    if (type == OFPTYPE_FLOW_STATS_REPLY) {
        last &= !ofpmp_more(header);
        take_counts(of, msg);
    } else if (type == OFPTYPE_ERROR && !of->error) {
        /* The first is the cause; the bundle's own failure follows. */
        of->error = ofperr_decode_msg(header, NULL);
        of->error = of->error ? of->error : OFPERR_OFPFMFC_UNKNOWN;
        VLOG_WARN_RL(&rl, "%s: a request about session rules failed (%s)",
                     of->connection.bridge, ofperr_get_name(of->error));
    }
    if (last && of->state != IDLE && of->state != DISCONNECTED) {
        end_request(of, now);
    }
}

/* The back end. */

static bool
openflow_is_ready(const struct svr_backend *backend)
{
    return openflow_cast(backend)->state >= IDLE;
}

static bool
openflow_found_rules(const struct svr_backend *backend)
{
    return openflow_cast(backend)->found_rules;
}

static void
openflow_put(struct svr_backend *backend, uint64_t id,
             const struct svr_rewrite *rewrite)
{
    struct openflow *of = openflow_cast(backend);
    struct rule *rule = xmalloc(sizeof *rule);

    *rule = (struct rule){.id = id, .rewrite = *rewrite};
    hmap_insert(&of->rules, &rule->node, hash_uint64(id));
    ovs_list_push_back(&of->to_add, &rule->list_node);
}

static void
openflow_del(struct svr_backend *backend, uint64_t id)
{
    struct openflow *of = openflow_cast(backend);
    struct rule *rule = rule_find(of, id);

    if (!rule || rule->doomed) {
        return;
    }
    rule->doomed = true;
    if (rule->placed) {
        rule_move(rule, &of->to_delete);
    } else if (!rule->sent) {
        ovs_list_remove(&rule->list_node);
        ovs_list_push_front(&of->fading, &rule->list_node);
    }
}

static void
run_former(struct openflow *of, int64_t now)
{
    svr_connection_run(&of->former);
    svr_connection_discard(&of->former);
    if (!of->former_deadline) {
        of->former_deadline = now + REMOVAL_MSEC;
    } else if (now >= of->former_deadline) {
        svr_connection_close(&of->former);
    }
}

static void
openflow_run(struct svr_backend *backend, int64_t now)
{
    struct openflow *of = openflow_cast(backend);
    struct ofpbuf *msg;
    struct rule *rule;
    enum ofptype type;

    if (of->former.bridge) {
        run_former(of, now);
    }
    if (!of->connection.bridge) {
        return;
    }
    if (svr_connection_run(&of->connection)) {
        start_over(of);
        of->error = 0;
    }
    for (int i = 0; i < MAX_DUMP_REPLIES
                    && (msg = svr_connection_recv(&of->connection, &type));
         i += type == OFPTYPE_FLOW_STATS_REPLY) {
        take_message(of, msg, type, now);
        ofpbuf_delete(msg);
    }
    while ((rule = first_rule(&of->fading)) && now >= rule->deadline) {
        rule_end(of, rule, (struct svr_rule_news){.event = SVR_RULE_GONE});
    }

    if (rconn_is_connected(of->connection.rconn) && now >= of->retry_at) {
        if (of->state == DISCONNECTED) {
            start_survey(of);
        } else if (of->state == IDLE) {
            start_next(of, now);
        }
    }
}

static void
openflow_wait(struct svr_backend *backend, int64_t now)
{
    struct openflow *of = openflow_cast(backend);
    const struct rule *fading = first_rule(&of->fading);

    if (of->former.bridge) {
        svr_connection_wait(&of->former);
    }
    if (!of->connection.bridge) {
        return;
    }
    svr_connection_wait(&of->connection);
    if (fading) {
        poll_timer_wait(fading->deadline - now);
    }
    if (rconn_is_connected(of->connection.rconn)
        && (of->state == IDLE || of->state == DISCONNECTED)) {
        bool idle = of->state == IDLE && ovs_list_is_empty(&of->to_add)
                    && ovs_list_is_empty(&of->to_delete);

        poll_timer_wait(MAX(of->retry_at, idle ? of->next_count : now) - now);
    }
}

static void
openflow_destroy(struct svr_backend *backend)
{
    struct openflow *of = openflow_cast(backend);

    start_over(of);
    hmap_destroy(&of->rules);
    svr_connection_close(&of->connection);
    svr_connection_close(&of->former);
    free(of);
}

static const struct svr_backend_class openflow_class = {
    .is_ready = openflow_is_ready,
    .found_rules = openflow_found_rules,
    .put = openflow_put,
    .del = openflow_del,
    .run = openflow_run,
    .wait = openflow_wait,
    .destroy = openflow_destroy,
};

struct svr_backend *
svr_openflow_create(void)
{
    struct openflow *of = xzalloc(sizeof *of);

    of->up.class = &openflow_class;
    hmap_init(&of->rules);
    ovs_list_init(&of->to_add);
    ovs_list_init(&of->to_delete);
    ovs_list_init(&of->in_bundle);
    ovs_list_init(&of->fading);
    return &of->up;
}

void
svr_openflow_configure(struct svr_backend *backend, const char *bridge,
                       uint8_t table, uint16_t priority)
{
    struct openflow *of = openflow_cast(backend);
    struct svr_connection *c = &of->connection;

    if (!bridge
        || (nullable_string_is_equal(c->bridge, bridge) && of->table == table
            && of->priority == priority)) {
        return;
    }
    if (c->bridge) {
        svr_session_rule_del_all(c);
        svr_connection_commit(c);
        svr_connection_close(&of->former);
        of->former = *c;
        of->former_deadline = 0;
    }
    start_over(of);
    svr_connection_open(c, bridge);
    of->table = table;
    of->priority = priority;
}
