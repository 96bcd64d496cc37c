/* SPDX-License-Identifier: Apache-2.0 */

/* Takes the place of DPDK's rte_flow_*() functions. */

#include <config.h>

#include <sys/prctl.h>
#include <unistd.h>

#include "tests/nic/profile.h"
#include "tests/nic/table.h"

/* A handle is a number, as in mlx5 and bnxt. */
static struct rte_flow *
to_handle(const struct nic_rule *rule)
{
    return (struct rte_flow *) (uintptr_t) rule->id; /* NOLINT(*int-to-ptr) */
}

/* Takes the lock, and fails if the call is to fail. */
static int
begin(enum nic_call call, uint16_t port, struct rte_flow_error *error)
{
    char thread[16] = "";

    prctl(PR_GET_NAME, thread);
    if (!strncmp(thread, "pmd", 3)) {
        nic_violation(nic_call_names[call], "called from a PMD thread");
    }

    pthread_mutex_lock(&nic.lock);
    if (nic.delay_ms && (call == NIC_CREATE || call == NIC_DESTROY)) {
        unsigned int delay_ms = nic.delay_ms;

        pthread_mutex_unlock(&nic.lock);
        usleep(delay_ms * 1000);
        pthread_mutex_lock(&nic.lock);
    }

    nic.calls[call]++;
    if (!nic_port_exists(port)) {
        return nic_refuse(error, ENODEV, "no such port");
    }
    return nic.failing & 1u << call
               ? nic_refuse(error, EIO, "the card does not answer")
               : 0;
}

static int
end(enum nic_call call, int status)
{
    nic.failures[call] += status != 0;
    pthread_mutex_unlock(&nic.lock);
    return status;
}

static bool
share_switch(uint16_t owner, uint64_t port)
{
    return nic_port_exists(port)
           && nic_port_switch(port) == nic_port_switch(owner);
}

static int
compile(uint16_t port, const struct rte_flow_attr *attr,
        const struct rte_flow_item items[],
        const struct rte_flow_action actions[], struct nic_rule *rule,
        struct rte_flow_error *error)
{
    /* Nothing jumps, so that only the rules of group 0 see packets. */
    *rule = (struct nic_rule){
        .owner = port,
        .attr = *attr,
        .value.group = attr->group,
        .mask.group = UINT32_MAX,
        .last_hit = nic_now(),
    };
    if (attr->egress || !(attr->ingress || attr->transfer)) {
        return nic_refuse(error, ENOTSUP, "the model sees only arrivals");
    }
    if (nic_pattern_parse(items, rule, error)
        || nic_actions_parse(actions, rule, error)) {
        return -rte_errno;
    }
    if (!rule->mask.port) {
        rule->value.port = port;
        rule->mask.port = UINT16_MAX;
    }

    bool is_reachable = share_switch(port, rule->value.port);
    for (size_t i = 0; i < rule->actions.n; i++) {
        const struct nic_action *action = &rule->actions.list[i];

        if (nic_action_is_output(action)) {
            is_reachable &= share_switch(port, action->value);
        }
    }
    return is_reachable
               ? nic.profile->admit(rule, items, error)
               : nic_refuse(error, EINVAL, "a port is not on this switch");
}

int
rte_flow_validate(uint16_t port_id, const struct rte_flow_attr *attr,
                  const struct rte_flow_item pattern[],
                  const struct rte_flow_action actions[],
                  struct rte_flow_error *error)
{
    struct nic_rule rule;
    int status = begin(NIC_VALIDATE, port_id, error);

    /* lib/ethdev checks this here, but not in rte_flow_create(). */
    if (!status && attr->transfer && attr->ingress) {
        status = nic_refuse(error, EINVAL, "transfer excludes ingress");
    }
    if (!status) {
        status = compile(port_id, attr, pattern, actions, &rule, error);
    }
    return end(NIC_VALIDATE, status);
}

struct rte_flow *
rte_flow_create(uint16_t port_id, const struct rte_flow_attr *attr,
                const struct rte_flow_item pattern[],
                const struct rte_flow_action actions[],
                struct rte_flow_error *error)
{
    struct rte_flow_error why = {0};
    struct rte_flow *handle = NULL;
    struct nic_rule rule;

    if (!begin(NIC_CREATE, port_id, &why)
        && !compile(port_id, attr, pattern, actions, &rule, &why)) {
        const struct nic_rule *added =
            nic_n_rules < nic.capacity ? nic_table_add(&rule) : NULL;

        if (added) {
            handle = to_handle(added);
        } else {
            nic_refuse(&why, ENOMEM, "the table is full");
        }
    }
    if (!handle) {
        nic.refusal = why.message;
        if (error) {
            *error = why;
        }
    }
    end(NIC_CREATE, !handle);
    return handle;
}

/* Like begin(), for a call on a rule.  Returns NULL if it is to fail. */
static struct nic_rule *
begin_on_rule(enum nic_call call, uint16_t port, struct rte_flow *handle,
              struct rte_flow_error *error)
{
    int status = begin(call, port, error);
    struct nic_rule *rule = nic_table_find((uintptr_t) handle);

    if (!rule || rule->is_orphan || rule->owner != port) {
        nic_violation(nic_call_names[call], "a stale or foreign handle");
        nic_refuse(error, EINVAL, "no such rule");
        return NULL;
    }
    if (status && call == NIC_DESTROY) {
        rule->is_orphan = nic.profile->always_frees;
    }
    return status ? NULL : rule;
}

int
rte_flow_destroy(uint16_t port_id, struct rte_flow *flow,
                 struct rte_flow_error *error)
{
    struct nic_rule *rule = begin_on_rule(NIC_DESTROY, port_id, flow, error);

    if (!rule) {
        return end(NIC_DESTROY, -rte_errno);
    }
    nic_table_remove(rule);
    return end(NIC_DESTROY, 0);
}

static void
query_count(struct nic_rule *rule, struct rte_flow_query_count *count)
{
    count->hits = rule->packets - rule->reset_packets;
    count->bytes = rule->bytes - rule->reset_bytes;
    count->hits_set = count->bytes_set =
        count->hits || !nic.profile->always_counts;
    if (count->reset) {
        rule->reset_packets = rule->packets;
        rule->reset_bytes = rule->bytes;
    }
}

static void
query_age(struct nic_rule *rule, struct rte_flow_query_age *age)
{
    int64_t now = nic_now();

    age->aged = nic_rule_has_aged(rule, now);
    age->sec_since_last_hit_valid = !age->aged;
    if (!age->aged) {
        age->sec_since_last_hit = (now - rule->last_hit) / 1000;
    }
}

/* rte_flow.h describes 'action' as one action, but flow_dv_query() of mlx5 and
 * nfp_flow_query() read on until END. */
int
rte_flow_query(uint16_t port_id, struct rte_flow *flow,
               const struct rte_flow_action *action, void *data,
               struct rte_flow_error *error)
{
    struct nic_rule *rule = begin_on_rule(NIC_QUERY, port_id, flow, error);

    if (!rule) {
        return end(NIC_QUERY, -rte_errno);
    }
    for (; action->type != RTE_FLOW_ACTION_TYPE_END; action++) {
        bool is_there = nic_action_find(rule, action->type);

        if (action->type == RTE_FLOW_ACTION_TYPE_COUNT
            && (is_there || nic.profile->always_counts)) {
            query_count(rule, data);
        } else if (action->type == RTE_FLOW_ACTION_TYPE_AGE && is_there) {
            query_age(rule, data);
        } else if (action->type != RTE_FLOW_ACTION_TYPE_VOID) {
            return end(NIC_QUERY, nic_refuse(error, ENOTSUP,
                                             "the rule cannot tell that"));
        }
    }
    return end(NIC_QUERY, 0);
}

int
rte_flow_pick_transfer_proxy(uint16_t port_id, uint16_t *proxy_port_id,
                             struct rte_flow_error *error)
{
    uint16_t proxy = port_id;

    pthread_mutex_lock(&nic.lock);
    if (nic_port_exists(port_id) && nic.profile->has_proxy) {
        proxy = nic_port_proxy(port_id);
    }
    bool exists = nic_port_exists(proxy);
    pthread_mutex_unlock(&nic.lock);

    if (!exists) {
        return nic_refuse(error, ENODEV, "no proxy port");
    }
    *proxy_port_id = proxy;
    return 0;
}
