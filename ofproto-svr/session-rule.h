/* SPDX-License-Identifier: Apache-2.0 */

/* A session's rule in OpenFlow.  It comes to exact matches, header rewrites
 * and one output, all of which OVS can hand to rte_flow and to TC. */

#ifndef SVR_OFPROTO_SESSION_RULE_H
#define SVR_OFPROTO_SESSION_RULE_H 1

#include "ofproto-svr/backend.h"

struct svr_connection;

/* The rest of a cookie is the rule's ID. */
#define SVR_SESSION_COOKIE (UINT64_C(0x535653) << SVR_RULE_ID_BITS)
#define SVR_SESSION_COOKIE_MASK (UINT64_MAX << SVR_RULE_ID_BITS)

/* Both add to the connection's bundle.  'priority' is that of steering. */
void svr_session_rule_put(struct svr_connection *, uint64_t id,
                          const struct svr_rewrite *, uint8_t table,
                          uint16_t priority);
void svr_session_rule_del(struct svr_connection *, uint64_t id);
void svr_session_rule_del_all(struct svr_connection *);

#endif /* ofproto-svr/session-rule.h */
