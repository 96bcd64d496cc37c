/* SPDX-License-Identifier: Apache-2.0 */

/* Keeps flow handles valid.  When a port stops, mlx5 frees its flows and nfp
 * leaves them in the card, so every rule that involves a port is destroyed
 * before OVS gets to stop it.  One mutex covers that and each rte_flow call,
 * and no PMD thread takes it. */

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
};

struct svr_nic_rule {
    struct ovs_list node;  /* In 'rules', while it has a flow. */
    struct rte_flow *flow; /* NULL once it is lost. */
    uint16_t via;
    uint16_t in;
    uint16_t out;
    bool count;
    bool age;
    struct svr_nic_usage usage;
};

static struct ovs_mutex mutex = OVS_MUTEX_INITIALIZER;
static struct port ports[RTE_MAX_ETHPORTS] OVS_GUARDED_BY(mutex);
static struct ovs_list
    rules OVS_GUARDED_BY(mutex) = OVS_LIST_INITIALIZER(&rules);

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
        VLOG_WARN_RL(&rl, "%s: cannot query a rule (%s)", ports[rule->in].name,
                     svr_flow_strerror(&error));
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

/* There is no second try: nfp frees the handle even when it fails. */
static void
destroy_flow(struct svr_nic_rule *rule) OVS_REQUIRES(mutex)
{
    struct rte_flow_error error = {0};

    update_usage(rule);
    if (rte_flow_destroy(rule->via, rule->flow, &error)) {
        VLOG_ERR_RL(&rl, "%s: a rule may be stuck in the card (%s)",
                    ports[rule->in].name, svr_flow_strerror(&error));
    }
    rule->flow = NULL;
    ovs_list_remove(&rule->node);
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
    bool lost = !rule->flow;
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

struct svr_nic_usage
svr_nic_del(struct svr_nic_rule *rule)
{
    lock();
    if (rule->flow) {
        destroy_flow(rule);
    }
    ovs_mutex_unlock(&mutex);

    struct svr_nic_usage usage = rule->usage;
    free(rule);
    return usage;
}

static void
port_stopping(uint16_t port_id)
{
    lock();
    retire_port(port_id);
    ovs_mutex_unlock(&mutex);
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
    port_stopping(port_id);
    return __real_rte_eth_dev_stop(port_id);
}

int
__wrap_rte_eth_dev_reset(uint16_t port_id)
{
    port_stopping(port_id);
    return __real_rte_eth_dev_reset(port_id);
}
/* NOLINTEND(bugprone-reserved-identifier) */
