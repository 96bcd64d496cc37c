/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "tests/nic/table.h"

#include <rte_jhash.h>

#define N_BUCKETS 65536

/* A mask that some rules share. */
struct nic_shape {
    struct ovs_list node;
    struct nic_key mask;
    size_t n_rules;
};

struct ovs_list nic_rules = OVS_LIST_INITIALIZER(&nic_rules);
size_t nic_n_rules;

static struct ovs_list shapes = OVS_LIST_INITIALIZER(&shapes);
static struct ovs_list by_id[N_BUCKETS];
static struct ovs_list by_key[N_BUCKETS];
static uint64_t last_id;

static struct ovs_list *
bucket(struct ovs_list buckets[], uint64_t hash)
{
    struct ovs_list *list = &buckets[hash % N_BUCKETS];

    if (!list->next) {
        ovs_list_init(list);
    }
    return list;
}

static struct ovs_list *
key_bucket(const struct nic_key *key)
{
    return bucket(by_key, rte_jhash(key, sizeof *key, 0));
}

static struct nic_shape *
get_shape(const struct nic_key *mask)
{
    struct nic_shape *shape;

    LIST_FOR_EACH (shape, node, &shapes) {
        if (nic_key_equals(&shape->mask, mask)) {
            return shape;
        }
    }
    shape = calloc(1, sizeof *shape);
    if (shape) {
        shape->mask = *mask;
        ovs_list_push_back(&shapes, &shape->node);
    }
    return shape;
}

struct nic_rule *
nic_table_add(const struct nic_rule *original)
{
    struct nic_rule *rule = malloc(sizeof *rule);
    struct nic_shape *shape = rule ? get_shape(&original->mask) : NULL;

    if (!shape) {
        free(rule);
        return NULL;
    }

    *rule = *original;
    rule->id = ++last_id;
    rule->shape = shape;
    shape->n_rules++;
    nic_key_and(&rule->value, &rule->mask);
    ovs_list_push_back(&nic_rules, &rule->all_node);
    ovs_list_push_back(bucket(by_id, rule->id), &rule->id_node);
    ovs_list_push_back(key_bucket(&rule->value), &rule->key_node);
    nic_n_rules++;
    return rule;
}

void
nic_table_remove(struct nic_rule *rule)
{
    if (!--rule->shape->n_rules) {
        ovs_list_remove(&rule->shape->node);
        free(rule->shape);
    }
    ovs_list_remove(&rule->all_node);
    ovs_list_remove(&rule->id_node);
    ovs_list_remove(&rule->key_node);
    nic_n_rules--;
    free(rule);
}

void
nic_table_flush(uint16_t owner)
{
    struct nic_rule *rule;

    LIST_FOR_EACH_SAFE (rule, all_node, &nic_rules) {
        if (rule->owner == owner) {
            nic_table_remove(rule);
        }
    }
}

struct nic_rule *
nic_table_find(uint64_t id)
{
    struct nic_rule *rule;

    LIST_FOR_EACH (rule, id_node, bucket(by_id, id)) {
        if (rule->id == id) {
            return rule;
        }
    }
    return NULL;
}

static bool
have_same_actions(const struct nic_actions *a, const struct nic_actions *b)
{
    bool same = a->n == b->n;

    for (size_t i = 0; same && i < a->n; i++) {
        same = a->list[i].type == b->list[i].type
               && a->list[i].value == b->list[i].value;
    }
    return same;
}

bool
nic_table_has_twin(const struct nic_rule *rule)
{
    struct nic_key value = rule->value;
    const struct nic_rule *other;

    nic_key_and(&value, &rule->mask);
    LIST_FOR_EACH (other, key_node, key_bucket(&value)) {
        if (nic_key_equals(&other->value, &value)
            && nic_key_equals(&other->mask, &rule->mask)
            && have_same_actions(&other->actions, &rule->actions)) {
            return true;
        }
    }
    return false;
}

static bool
is_in_ranges(const struct nic_rule *rule, const struct nic_key *key)
{
    for (size_t i = 0; i < rule->n_ranges; i++) {
        const struct nic_range *range = &rule->ranges[i];
        uint64_t value =
            range->mask
            & nic_load((const uint8_t *) key + range->offset, range->size);

        if (value < range->low || value > range->high) {
            return false;
        }
    }
    return true;
}

static bool
precedes(const struct nic_rule *a, const struct nic_rule *b)
{
    if (a->attr.transfer != b->attr.transfer) {
        return a->attr.transfer;
    }
    if (a->attr.priority != b->attr.priority) {
        return a->attr.priority < b->attr.priority;
    }
    return a->id < b->id;
}

struct nic_rule *
nic_table_match(const struct nic_key *key)
{
    struct nic_rule *best = NULL;
    struct nic_shape *shape;

    LIST_FOR_EACH (shape, node, &shapes) {
        struct nic_key masked = *key;
        struct nic_rule *rule;

        nic_key_and(&masked, &shape->mask);
        LIST_FOR_EACH (rule, key_node, key_bucket(&masked)) {
            if (rule->shape == shape && nic_key_equals(&rule->value, &masked)
                && is_in_ranges(rule, key)
                && (!best || precedes(rule, best))) {
                best = rule;
            }
        }
    }
    return best;
}
