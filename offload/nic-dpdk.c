/* SPDX-License-Identifier: Apache-2.0 */

/* Keeps flow handles valid.  When a port stops, mlx5 frees its flows and nfp
 * leaves them in the card, so every rule that involves a port is destroyed
 * before OVS gets to stop it.  One mutex covers that and each rte_flow call,
 * and no PMD thread takes it.
 *
 * A rule that cannot be destroyed is stuck, and may go on forwarding.  It is
 * tried again while its handle is valid.  After that only a stop can end it,
 * and on nfp only the reset of the card when ovs-vswitchd next starts. */

#include <config.h>
#include "offload/nic.h"

#include <rte_ethdev.h>

#include "offload/survey.h"
#include "openvswitch/list.h"
#include "openvswitch/vlog.h"
#include "ovs-thread.h"
#include "seq.h"

VLOG_DEFINE_THIS_MODULE(svr_nic);

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(6, 5);

#define LATELY_SECONDS 2

struct port {
    char *name; /* NULL unless OVS has it running. */
    bool surveyed;
    struct svr_survey survey;
    size_t n_stuck; /* Rules for its packets. */
};

enum state {
    RULE_WORKING,
    RULE_STUCK,
    RULE_GONE,
};

struct svr_nic_rule {
    struct ovs_list node; /* In 'rules', until it is gone. */
    struct ovs_list abandoned_node;
    enum state state;
    struct rte_flow *flow; /* NULL once it is not valid. */
    uint16_t via;
    uint16_t in;
    uint16_t out;
    bool count;
    bool age;
    bool keeps_handle;
    bool flushes_on_stop;
    struct svr_nic_usage usage;
};

static struct ovs_mutex mutex = OVS_MUTEX_INITIALIZER;
static struct port ports[RTE_MAX_ETHPORTS] OVS_GUARDED_BY(mutex);
static struct ovs_list
    rules OVS_GUARDED_BY(mutex) = OVS_LIST_INITIALIZER(&rules);
static struct ovs_list
    abandoned OVS_GUARDED_BY(mutex) = OVS_LIST_INITIALIZER(&abandoned);

/* A mutex is not fair, and a backlog of slow calls must not keep OVS's main
 * thread out.  Whoever waits holds the turnstile, and so goes next. */
static void
lock(void) OVS_ACQUIRES(mutex)
{
    static struct ovs_mutex turnstile = OVS_MUTEX_INITIALIZER;

    ovs_mutex_lock(&turnstile);
    ovs_mutex_lock(&mutex);
    ovs_mutex_unlock(&turnstile);
}

static struct seq *
port_seq(void)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;
    static struct seq *seq;

    if (ovsthread_once_start(&once)) {
        seq = seq_create();
        ovsthread_once_done(&once);
    }
    return seq;
}

uint64_t
svr_nic_seqno(void)
{
    return seq_read(port_seq());
}

void
svr_nic_wait(uint64_t seqno)
{
    seq_wait(port_seq(), seqno);
}

static bool
query(const struct svr_nic_rule *rule, enum rte_flow_action_type type,
      void *result) OVS_REQUIRES(mutex)
{
    static const union svr_draft_action conf;

    /* The API has one action here, but mlx5 and nfp read on to an END. */
    const struct rte_flow_action actions[] = {
        {.type = type, .conf = &conf},
        {.type = RTE_FLOW_ACTION_TYPE_END},
    };
    struct rte_flow_error error = {0};

    if (rte_flow_query(rule->via, rule->flow, actions, result, &error)) {
        VLOG_WARN_RL(&rl, "cannot query a rule of DPDK port %" PRIu16 " (%s)",
                     rule->in, svr_flow_strerror(&error));
        return false;
    }
    return true;
}

static void
update_usage(struct svr_nic_rule *rule) OVS_REQUIRES(mutex)
{
    struct svr_nic_usage *usage = &rule->usage;
    struct rte_flow_query_count count = {0};
    struct rte_flow_query_age age = {0};

    if (rule->count && query(rule, RTE_FLOW_ACTION_TYPE_COUNT, &count)) {
        usage->packets = count.hits_set ? count.hits : usage->packets;
        usage->bytes = count.bytes_set ? count.bytes : usage->bytes;
    }
    usage->hit = false;
    if (rule->age && query(rule, RTE_FLOW_ACTION_TYPE_AGE, &age)) {
        usage->aged = age.aged;
        usage->hit = !rule->count && !age.aged
                     && (!age.sec_since_last_hit_valid
                         || age.sec_since_last_hit <= LATELY_SECONDS);
    }
}

static void
note_gone(struct svr_nic_rule *rule) OVS_REQUIRES(mutex)
{
    ports[rule->in].n_stuck -= rule->state == RULE_STUCK;
    rule->state = RULE_GONE;
    rule->flow = NULL;
    ovs_list_remove(&rule->node);
}

static void
destroy_flow(struct svr_nic_rule *rule) OVS_REQUIRES(mutex)
{
    struct rte_flow_error error = {0};

    if (!rule->flow) {
        return;
    }
    update_usage(rule);
    if (!rte_flow_destroy(rule->via, rule->flow, &error)) {
        note_gone(rule);
    } else if (rule->state == RULE_WORKING) {
        VLOG_ERR_RL(&rl, "%s: a rule is stuck in the card (%s)%s",
                    ports[rule->in].name, svr_flow_strerror(&error),
                    rule->keeps_handle ? "" : "; restart ovs-vswitchd");
        rule->state = RULE_STUCK;
        rule->flow = rule->keeps_handle ? rule->flow : NULL;
        ports[rule->in].n_stuck++;
    }
}

/* A port without a recipe may have been waiting for its transfer proxy. */
static void
note_change(uint16_t port_id) OVS_REQUIRES(mutex)
{
    for (size_t i = 0; i < ARRAY_SIZE(ports); i++) {
        const struct svr_survey *survey = &ports[i].survey;

        if (i == port_id || !survey->abilities.takes_direct_rules
            || survey->recipe.via == port_id) {
            ports[i].surveyed = false;
        }
    }
    seq_change(port_seq());
}

static void
retire_port(uint16_t port_id) OVS_REQUIRES(mutex)
{
    struct svr_nic_rule *rule;

    if (port_id >= ARRAY_SIZE(ports) || !ports[port_id].name) {
        return;
    }
    LIST_FOR_EACH_SAFE (rule, node, &rules) {
        if (rule->via == port_id || rule->in == port_id
            || rule->out == port_id) {
            destroy_flow(rule);
        }
        if (rule->via == port_id) {
            rule->flow = NULL;
        }
    }
    free(ports[port_id].name);
    ports[port_id].name = NULL;
    note_change(port_id);
}

#define NO_PORT RTE_MAX_ETHPORTS

static uint16_t
find_port(const char *name) OVS_REQUIRES(mutex)
{
    uint16_t id = 0;

    while (id < NO_PORT && !nullable_string_is_equal(ports[id].name, name)) {
        id++;
    }
    return id;
}

void
svr_nic_port_started(const char *name, uint16_t port_id)
{
    lock();
    uint16_t former = find_port(name);
    if (port_id < NO_PORT && port_id != former) {
        /* Given new devargs, OVS leaves the former device running. */
        retire_port(former);
        retire_port(port_id);
        ports[port_id].name = xstrdup(name);
        note_change(port_id);
    }
    ovs_mutex_unlock(&mutex);
}

static const struct svr_survey *
get_survey(uint16_t port_id) OVS_REQUIRES(mutex)
{
    struct port *port = &ports[port_id];

    if (!port->surveyed) {
        struct rte_flow_error error;
        uint16_t proxy;

        /* mlx5's proxy is the uplink, which creates nothing unless OVS has
         * started it.  A representor can manage its own rules. */
        if (rte_flow_pick_transfer_proxy(port_id, &proxy, &error)
            || proxy >= NO_PORT || !ports[proxy].name) {
            proxy = port_id;
        }
        svr_survey_port(port_id, proxy, &port->survey);
        port->surveyed = true;
    }
    return &port->survey;
}

bool
svr_nic_probe(const char *name, struct svr_abilities *abilities)
{
    lock();
    uint16_t id = find_port(name);
    if (id != NO_PORT) {
        ports[id].surveyed &= !ports[id].survey.inconclusive;
        *abilities = get_survey(id)->abilities;
    }
    ovs_mutex_unlock(&mutex);
    return id != NO_PORT;
}

static char *
create_rule(const char *in_name, const char *out_name,
            const struct svr_rewrite *rw, struct svr_nic_rule **rulep)
    OVS_REQUIRES(mutex)
{
    const uint16_t in = find_port(in_name);
    const uint16_t out = find_port(out_name);

    if (in == NO_PORT || out == NO_PORT) {
        return xasprintf("%s is not a running DPDK port",
                         in == NO_PORT ? in_name : out_name);
    }

    /* The new rule could be for the same packets. */
    if (ports[in].n_stuck) {
        return xasprintf("%s has a rule that it cannot destroy", in_name);
    }

    const struct svr_survey *survey = get_survey(in);
    if (!survey->abilities.takes_direct_rules) {
        return xasprintf("%s %s", in_name, survey->abilities.detail);
    }
    if (!svr_survey_may_join(in, out)) {
        return xasprintf("%s and %s are on different cards", in_name,
                         out_name);
    }

    const struct svr_recipe *recipe = &survey->recipe;
    struct rte_flow_error error = {0};
    struct svr_draft draft;

    svr_recipe_draft(recipe, rw, in, out, &draft);

    struct rte_flow *flow = rte_flow_create(
        recipe->via, &draft.attr, draft.items, draft.actions, &error);
    if (!flow) {
        return xasprintf("%s refused the rule (%s)", in_name,
                         svr_flow_strerror(&error));
    }

    *rulep = xmalloc(sizeof **rulep);
    **rulep = (struct svr_nic_rule){
        .flow = flow,
        .via = recipe->via,
        .in = in,
        .out = out,
        .count = recipe->count,
        .age = recipe->age,
        .keeps_handle = survey->keeps_handle,
        .flushes_on_stop = survey->flushes_on_stop,
    };
    ovs_list_push_back(&rules, &(*rulep)->node);
    return NULL;
}

char *
svr_nic_put(const char *in, const char *out, const struct svr_rewrite *rw,
            struct svr_nic_rule **rulep)
{
    lock();
    char *error = create_rule(in, out, rw, rulep);
    ovs_mutex_unlock(&mutex);
    return error;
}

bool
svr_nic_is_lost(const struct svr_nic_rule *rule)
{
    lock();
    bool lost = rule->state != RULE_WORKING;
    ovs_mutex_unlock(&mutex);
    return lost;
}

struct svr_nic_usage
svr_nic_query(struct svr_nic_rule *rule)
{
    lock();
    if (rule->flow) {
        update_usage(rule);
    }
    struct svr_nic_usage usage = rule->usage;
    ovs_mutex_unlock(&mutex);
    return usage;
}

bool
svr_nic_del(struct svr_nic_rule *rule, struct svr_nic_usage *usage)
{
    lock();
    destroy_flow(rule);
    *usage = rule->usage;
    bool gone = rule->state == RULE_GONE;
    ovs_mutex_unlock(&mutex);

    if (gone) {
        free(rule);
    }
    return gone;
}

void
svr_nic_abandon(struct svr_nic_rule *rule)
{
    lock();
    ovs_list_push_back(&abandoned, &rule->abandoned_node);
    ovs_mutex_unlock(&mutex);
}

size_t
svr_nic_del_abandoned(void)
{
    struct svr_nic_rule *rule;
    size_t n = 0;

    lock();
    LIST_FOR_EACH_SAFE (rule, abandoned_node, &abandoned) {
        destroy_flow(rule);
        if (rule->state == RULE_GONE) {
            ovs_list_remove(&rule->abandoned_node);
            free(rule);
        } else {
            n++;
        }
    }
    ovs_mutex_unlock(&mutex);
    return n;
}

static int
stop_port(uint16_t port_id, int (*stop)(uint16_t))
{
    struct svr_nic_rule *rule;

    lock();
    retire_port(port_id);
    ovs_mutex_unlock(&mutex);

    int error = stop(port_id);

    lock();
    LIST_FOR_EACH_SAFE (rule, node, &rules) {
        if (!error && rule->via == port_id && rule->flushes_on_stop) {
            note_gone(rule);
        }
    }
    ovs_mutex_unlock(&mutex);
    return error;
}

/* The linker's --wrap routes OVS's calls through here.  OVS makes one of them
 * before it reconfigures, closes or removes a port that it has started. */
/* NOLINTBEGIN(bugprone-reserved-identifier) */
int __real_rte_eth_dev_stop(uint16_t port_id);
int __wrap_rte_eth_dev_stop(uint16_t port_id);
int __real_rte_eth_dev_reset(uint16_t port_id);
int __wrap_rte_eth_dev_reset(uint16_t port_id);

int
__wrap_rte_eth_dev_stop(uint16_t port_id)
{
    return stop_port(port_id, __real_rte_eth_dev_stop);
}

int
__wrap_rte_eth_dev_reset(uint16_t port_id)
{
    return stop_port(port_id, __real_rte_eth_dev_reset);
}
/* NOLINTEND(bugprone-reserved-identifier) */
