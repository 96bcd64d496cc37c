/* SPDX-License-Identifier: Apache-2.0 */

/* Copies the actions of an rte_flow rule. */

#include <config.h>

#include "tests/nic/packet.h"
#include "tests/nic/rule.h"

/* The configuration of each of these is the new value, in network order. */
static const struct {
    enum rte_flow_action_type type;
    enum rte_flow_field_id field;
} setters[] = {
    {RTE_FLOW_ACTION_TYPE_SET_MAC_SRC, RTE_FLOW_FIELD_MAC_SRC},
    {RTE_FLOW_ACTION_TYPE_SET_MAC_DST, RTE_FLOW_FIELD_MAC_DST},
    {RTE_FLOW_ACTION_TYPE_OF_SET_VLAN_VID, RTE_FLOW_FIELD_VLAN_ID},
    {RTE_FLOW_ACTION_TYPE_SET_IPV4_SRC, RTE_FLOW_FIELD_IPV4_SRC},
    {RTE_FLOW_ACTION_TYPE_SET_IPV4_DST, RTE_FLOW_FIELD_IPV4_DST},
    {RTE_FLOW_ACTION_TYPE_SET_IPV6_SRC, RTE_FLOW_FIELD_IPV6_SRC},
    {RTE_FLOW_ACTION_TYPE_SET_IPV6_DST, RTE_FLOW_FIELD_IPV6_DST},
    {RTE_FLOW_ACTION_TYPE_SET_TTL, RTE_FLOW_FIELD_IPV4_TTL},
    {RTE_FLOW_ACTION_TYPE_SET_TP_SRC, RTE_FLOW_FIELD_TCP_PORT_SRC},
    {RTE_FLOW_ACTION_TYPE_SET_TP_DST, RTE_FLOW_FIELD_TCP_PORT_DST},
};

static void
set_field(struct nic_action *action, enum rte_flow_field_id field,
          const void *value)
{
    action->field = field;
    action->operation = RTE_FLOW_MODIFY_SET;
    action->width = nic_field_width(field);
    if (action->width > 64) {
        memcpy(action->address, value, action->width / 8);
    } else {
        action->value = nic_load(value, (action->width + 7) / 8);
    }
}

static int
parse_modify_field(const struct rte_flow_action_modify_field *conf,
                   struct nic_action *action, struct rte_flow_error *error)
{
    unsigned int width = nic_field_width(conf->dst.field);
    bool is_pointer = conf->src.field == RTE_FLOW_FIELD_POINTER;

    if (!width || conf->dst.level
        || (!is_pointer && conf->src.field != RTE_FLOW_FIELD_VALUE)) {
        return nic_refuse(error, ENOTSUP, "the model lacks this field");
    }
    if (!conf->width || conf->width > width
        || conf->dst.offset > width - conf->width) {
        return nic_refuse(error, EINVAL, "the bits are outside the field");
    }
    if (width > 64
        && (conf->width != width || conf->operation != RTE_FLOW_MODIFY_SET)) {
        return nic_refuse(error, ENOTSUP,
                          "the model sets only whole addresses");
    }

    /* An immediate value has the layout of the whole destination. */
    set_field(action, conf->dst.field,
              is_pointer ? conf->src.pvalue : conf->src.value);
    action->operation = conf->operation;
    action->offset = conf->dst.offset;
    action->width = conf->width;
    action->value >>= action->offset;
    return 0;
}

static int
parse_configured(const void *conf, struct nic_action *action,
                 const struct nic_rule *rule, struct rte_flow_error *error)
{
    const struct rte_flow_action_port_id *port = conf;
    const struct rte_flow_action_age *age = conf;

    for (size_t i = 0; i < RTE_DIM(setters); i++) {
        if (setters[i].type == action->type) {
            set_field(action, setters[i].field, conf);
            return 0;
        }
    }

    switch ((int) action->type) {
    case RTE_FLOW_ACTION_TYPE_MODIFY_FIELD:
        return parse_modify_field(conf, action, error);
    case RTE_FLOW_ACTION_TYPE_OF_SET_VLAN_PCP:
        set_field(action, RTE_FLOW_FIELD_VLAN_ID, "\0");
        action->value = *(const uint8_t *) conf;
        action->offset = 13;
        action->width = 3;
        return 0;
    case RTE_FLOW_ACTION_TYPE_OF_PUSH_VLAN:
        action->value = nic_load(conf, sizeof(rte_be16_t));
        return 0;
    case RTE_FLOW_ACTION_TYPE_PORT_ID:
        action->value = port->original ? rule->owner : port->id;
        return 0;
    case RTE_FLOW_ACTION_TYPE_REPRESENTED_PORT:
        action->value =
            ((const struct rte_flow_action_ethdev *) conf)->port_id;
        return 0;
    case RTE_FLOW_ACTION_TYPE_MARK:
        action->value = ((const struct rte_flow_action_mark *) conf)->id;
        return 0;
    case RTE_FLOW_ACTION_TYPE_AGE:
        action->value = age->timeout;
        return 0;
    case RTE_FLOW_ACTION_TYPE_RSS:
    case RTE_FLOW_ACTION_TYPE_QUEUE:
        return 0; /* The packet stays in the queue that it came in on. */
    default:
        return nic_refuse(error, ENOTSUP, "the model lacks this action");
    }
}

static int
parse_action(const struct rte_flow_action *given, struct nic_action *action,
             const struct nic_rule *rule, struct rte_flow_error *error)
{
    action->type = given->type;
    switch ((int) given->type) {
    case RTE_FLOW_ACTION_TYPE_VOID:
    case RTE_FLOW_ACTION_TYPE_COUNT:
    case RTE_FLOW_ACTION_TYPE_DROP:
    case RTE_FLOW_ACTION_TYPE_OF_POP_VLAN:
        return 0;
    case RTE_FLOW_ACTION_TYPE_DEC_TTL:
        set_field(action, RTE_FLOW_FIELD_IPV4_TTL, "\1");
        action->operation = RTE_FLOW_MODIFY_SUB;
        return 0;
    default:
        return given->conf
                   ? parse_configured(given->conf, action, rule, error)
                   : nic_refuse(error, EINVAL, "an action lacks its conf");
    }
}

int
nic_actions_parse(const struct rte_flow_action given[], struct nic_rule *rule,
                  struct rte_flow_error *error)
{
    struct nic_actions *actions = &rule->actions;

    for (; given->type != RTE_FLOW_ACTION_TYPE_END; given++) {
        if (actions->n == NIC_MAX_ACTIONS) {
            return nic_refuse(error, ENOTSUP, "too many actions");
        }
        if (parse_action(given, &actions->list[actions->n++], rule, error)) {
            return -rte_errno;
        }
    }
    return 0;
}

const struct nic_action *
nic_action_find(const struct nic_rule *rule, enum rte_flow_action_type type)
{
    for (size_t i = 0; i < rule->actions.n; i++) {
        if (rule->actions.list[i].type == type) {
            return &rule->actions.list[i];
        }
    }
    return NULL;
}
