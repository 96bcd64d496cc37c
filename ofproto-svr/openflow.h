/* SPDX-License-Identifier: Apache-2.0 */

/* The OpenFlow back end for session rules. */

#ifndef SVR_OFPROTO_OPENFLOW_H
#define SVR_OFPROTO_OPENFLOW_H 1

#include "ofproto-svr/backend.h"

struct svr_backend *svr_openflow_create(void);

/* The table and priority are those of steering.  A 'bridge' of NULL keeps the
 * last one, so that its rules can still be deleted. */
void svr_openflow_configure(struct svr_backend *, const char *bridge,
                            uint8_t table, uint16_t priority);

#endif /* ofproto-svr/openflow.h */
