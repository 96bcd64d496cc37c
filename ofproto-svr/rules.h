/* SPDX-License-Identifier: Apache-2.0 */

/* A set of OpenFlow rules, and keeping a bridge's share of them equal to it.
 * Only rules with SVR_OPENFLOW_COOKIE are ever read, changed or deleted. */

#ifndef SVR_OFPROTO_RULES_H
#define SVR_OFPROTO_RULES_H 1

#include <stdbool.h>
#include <stdint.h>

#include "compiler.h"

#define SVR_OPENFLOW_COOKIE UINT64_C(0x5356520000000001)

struct svr_rules;

struct svr_rules *svr_rules_create(void);
void svr_rules_destroy(struct svr_rules *);

/* Adds a rule in ovs-ofctl's syntax, which must be valid: keep names out. */
void svr_rules_add(struct svr_rules *, const char *format, ...)
    OVS_PRINTF_FORMAT(2, 3);

struct svr_reconciler;

struct svr_reconciler *svr_reconciler_create(const char *bridge);
void svr_reconciler_destroy(struct svr_reconciler *);
const char *svr_reconciler_bridge(const struct svr_reconciler *);

/* Takes ownership of the rules. */
void svr_reconciler_set(struct svr_reconciler *, struct svr_rules *);
void svr_reconciler_run(struct svr_reconciler *, int64_t now);
void svr_reconciler_wait(struct svr_reconciler *, int64_t now);

/* True while the latest rules are on their way to a bridge that listens. */
bool svr_reconciler_is_busy(const struct svr_reconciler *);

/* NULL if the bridge has the rules or is getting them, otherwise why not. */
const char *svr_reconciler_error(const struct svr_reconciler *);

#endif /* ofproto-svr/rules.h */
