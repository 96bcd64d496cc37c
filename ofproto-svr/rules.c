/* SPDX-License-Identifier: Apache-2.0 */

/* The reconciler trusts no memory of what it installed.  After connecting,
 * after a change and every few seconds, it goes once round this cycle:
 *
 *           dump our rules           bundle of differences
 *     IDLE ---------------> DUMPING ----------------------> COMMITTING
 *       ^                      | no difference                  |
 *       +----------------------+--------------------------------+
 */

#include <config.h>
#include "ofproto-svr/rules.h"

#include <stdarg.h>

#include "byte-order.h"
#include "ofproto-svr/connection.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/match.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-errors.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/rconn.h"
#include "openvswitch/shash.h"
#include "openvswitch/vlog.h"
#include "sset.h"

VLOG_DEFINE_THIS_MODULE(svr_rules);

#define AUDIT_MSEC 2000

struct svr_rules {
    struct shash flow_mods; /* By describe_rule(). */
};

enum state {
    IDLE,
    DUMPING,
    COMMITTING,
};

struct svr_reconciler {
    struct svr_connection connection;
    struct svr_rules *rules;
    bool changed; /* Since the cycle under way began. */
    bool settled; /* A cycle has ended since the last change. */
    char *error;

    enum state state;
    int64_t next_audit;
    ovs_be32 xid; /* Of the request that ends this state. */
    bool refused;
    struct sset found;
    size_t n_changes;
};

/* Returns text that is the same for two rules only if they are the same. */
static char *
describe_rule(uint8_t table, int priority, const struct match *match,
              const struct ofpact *ofpacts, size_t ofpacts_len)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    ds_put_format(&s, "table=%d,", table);
    match_format(match, NULL, &s, priority);
    ds_put_cstr(&s, " actions=");
    ofpacts_format(ofpacts, ofpacts_len,
                   &(struct ofpact_format_params){.s = &s});
    return ds_steal_cstr(&s);
}

static void
flow_mod_destroy(struct ofputil_flow_mod *fm)
{
    if (fm) {
        minimatch_destroy(&fm->match);
        free(fm->ofpacts);
        free(fm);
    }
}

struct svr_rules *
svr_rules_create(void)
{
    struct svr_rules *rules = xmalloc(sizeof *rules);

    shash_init(&rules->flow_mods);
    return rules;
}

void
svr_rules_destroy(struct svr_rules *rules)
{
    struct shash_node *node;

    if (rules) {
        SHASH_FOR_EACH (node, &rules->flow_mods) {
            flow_mod_destroy(node->data);
        }
        shash_destroy(&rules->flow_mods);
        free(rules);
    }
}

void
svr_rules_add(struct svr_rules *rules, const char *format, ...)
{
    struct ofputil_flow_mod *fm = xmalloc(sizeof *fm);
    enum ofputil_protocol usable;
    struct match match;
    va_list args;

    va_start(args, format);
    char *text = xvasprintf(format, args);
    va_end(args);

    char *error =
        parse_ofp_flow_mod_str(fm, text, NULL, NULL, OFPFC_ADD, &usable);
    if (error) {
        VLOG_ABORT("%s: %s", text, error);
    }
    free(text);

    fm->new_cookie = htonll(SVR_OPENFLOW_COOKIE);
    minimatch_expand(&fm->match, &match);
    flow_mod_destroy(
        shash_replace_nocopy(&rules->flow_mods,
                             describe_rule(fm->table_id, fm->priority, &match,
                                           fm->ofpacts, fm->ofpacts_len),
                             fm));
}

struct svr_reconciler *
svr_reconciler_create(const char *bridge)
{
    struct svr_reconciler *r = xzalloc(sizeof *r);

    r->rules = svr_rules_create();
    sset_init(&r->found);
    svr_connection_open(&r->connection, bridge);
    return r;
}

void
svr_reconciler_destroy(struct svr_reconciler *r)
{
    if (r) {
        svr_connection_close(&r->connection);
        svr_rules_destroy(r->rules);
        sset_destroy(&r->found);
        free(r->error);
        free(r);
    }
}

const char *
svr_reconciler_bridge(const struct svr_reconciler *r)
{
    return r->connection.bridge;
}

void
svr_reconciler_set(struct svr_reconciler *r, struct svr_rules *rules)
{
    svr_rules_destroy(r->rules);
    r->rules = rules;
    r->changed = true;
    r->settled = false;
}

static void
add_to_bundle(struct svr_reconciler *r, const struct ofputil_flow_mod *fm)
{
    svr_connection_add(&r->connection, fm);
    r->n_changes++;
}

static void
start_dump(struct svr_reconciler *r)
{
    r->state = DUMPING;
    r->changed = r->refused = false;
    r->n_changes = 0;
    sset_clear(&r->found);
    r->xid =
        svr_connection_dump(&r->connection, SVR_OPENFLOW_COOKIE, UINT64_MAX);
}

static void
delete_rule(struct svr_reconciler *r, const struct ofputil_flow_stats *rule)
{
    struct ofputil_flow_mod fm = {
        .command = OFPFC_DELETE_STRICT,
        .table_id = rule->table_id,
        .priority = rule->priority,
        .cookie = htonll(SVR_OPENFLOW_COOKIE),
        .cookie_mask = OVS_BE64_MAX,
        .buffer_id = UINT32_MAX,
        .out_port = OFPP_ANY,
        .out_group = OFPG_ANY,
    };

    minimatch_init(&fm.match, &rule->match);
    add_to_bundle(r, &fm);
    minimatch_destroy(&fm.match);
}

static void
end_cycle(struct svr_reconciler *r, int64_t now)
{
    r->state = IDLE;
    r->next_audit = now + AUDIT_MSEC;
    r->settled = !r->changed;
    if (!r->refused) {
        free(r->error);
        r->error = NULL;
    }
}

static void
take_dump_reply(struct svr_reconciler *r, struct ofpbuf *msg, int64_t now)
{
    bool more = ofpmp_more(msg->data);
    struct ofputil_flow_stats rule;
    struct shash_node *node;
    struct ofpbuf ofpacts;

    ofpbuf_init(&ofpacts, 0);
    while (!ofputil_decode_flow_stats_reply(&rule, msg, false, &ofpacts)) {
        char *text = describe_rule(rule.table_id, rule.priority, &rule.match,
                                   rule.ofpacts, rule.ofpacts_len);

        if (shash_find(&r->rules->flow_mods, text)) {
            sset_add(&r->found, text);
        } else {
            delete_rule(r, &rule);
        }
        free(text);
    }
    ofpbuf_uninit(&ofpacts);
    if (more) {
        return;
    }

    SHASH_FOR_EACH (node, &r->rules->flow_mods) {
        if (!sset_contains(&r->found, node->name)) {
            add_to_bundle(r, node->data);
        }
    }
    if (r->n_changes && rconn_is_connected(r->connection.rconn)) {
        VLOG_INFO("%s: changing %" PRIuSIZE " rules", r->connection.bridge,
                  r->n_changes);
        r->state = COMMITTING;
        r->xid = svr_connection_commit(&r->connection);
    } else {
        end_cycle(r, now);
    }
}

static void
take_error(struct svr_reconciler *r, const struct ofp_header *header)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 5);

    /* The first is the cause; the bundle's own failure follows. */
    if (!r->refused) {
        r->refused = true;
        free(r->error);
        r->error =
            xasprintf("the bridge refused a rule (%s)",
                      ofperr_to_string(ofperr_decode_msg(header, NULL)));
        VLOG_WARN_RL(&rl, "%s: %s", r->connection.bridge, r->error);
    }
}

static void
take_message(struct svr_reconciler *r, struct ofpbuf *msg, enum ofptype type,
             int64_t now)
{
    const struct ofp_header *header = msg->data;
    bool awaited = r->state != IDLE && header->xid == r->xid;

    if (type == OFPTYPE_FLOW_STATS_REPLY && r->state == DUMPING) {
        take_dump_reply(r, msg, now);
    } else if (type == OFPTYPE_ERROR) {
        take_error(r, header);
        if (awaited) {
            end_cycle(r, now);
        }
    } else if (awaited && r->state == COMMITTING) {
        end_cycle(r, now);
    }
}

void
svr_reconciler_run(struct svr_reconciler *r, int64_t now)
{
    struct ofpbuf *msg;
    enum ofptype type;

    if (svr_connection_run(&r->connection)) {
        r->state = IDLE;
        r->changed = true;
        r->settled = false;
    }
    while ((msg = svr_connection_recv(&r->connection, &type))) {
        take_message(r, msg, type, now);
        ofpbuf_delete(msg);
    }
    if (rconn_is_connected(r->connection.rconn) && r->state == IDLE
        && (r->changed || now >= r->next_audit)) {
        start_dump(r);
    }
}

void
svr_reconciler_wait(struct svr_reconciler *r, int64_t now)
{
    svr_connection_wait(&r->connection);
    if (rconn_is_connected(r->connection.rconn) && r->state == IDLE) {
        poll_timer_wait(r->changed ? 0 : r->next_audit - now);
    }
}

bool
svr_reconciler_is_busy(const struct svr_reconciler *r)
{
    return !r->settled
           && (rconn_is_connected(r->connection.rconn)
               || !strcmp(rconn_get_state(r->connection.rconn), "CONNECTING"));
}

const char *
svr_reconciler_error(const struct svr_reconciler *r)
{
    return rconn_is_connected(r->connection.rconn)
               ? r->error
               : "not connected; ovs-vswitchd must be running, and the bridge "
                 "must allow OpenFlow 1.3, 1.4 or 1.5";
}
