/* SPDX-License-Identifier: Apache-2.0 */

/* The card's rules, hashed once for each distinct mask.  The caller holds the
 * card's lock. */

#ifndef NIC_TABLE_H
#define NIC_TABLE_H 1

#include "tests/nic/rule.h"

extern struct ovs_list nic_rules; /* By 'all_node', oldest first. */
extern size_t nic_n_rules;

/* Adds a copy, with an ID.  Returns NULL if there is no memory. */
struct nic_rule *nic_table_add(const struct nic_rule *);
void nic_table_remove(struct nic_rule *);
void nic_table_flush(uint16_t owner);

struct nic_rule *nic_table_find(uint64_t id);

/* Whether a rule has the same match and actions. */
bool nic_table_has_twin(const struct nic_rule *);

/* Transfer rules come first, then the lowest priority value, then the oldest:
 * a rule that should have been deleted hides its replacement. */
struct nic_rule *nic_table_match(const struct nic_key *);

#endif /* tests/nic/table.h */
