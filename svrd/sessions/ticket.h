/* SPDX-License-Identifier: Apache-2.0 */

/* An ingress gives each session a ticket, which the egress keeps.  If the
 * ingress forgets the session, the ticket proves to it that it once let that
 * client in as that tenant.  So a peer can restore a session, but cannot make
 * one up to reach a client. */

#ifndef SVR_TICKET_H
#define SVR_TICKET_H 1

#include "proto/tlv.h"

struct svr_peer;
struct svr_router;

/* Both take the UUID, Forward Context, tenant and service from 'attrs'. */
void svr_ticket_issue(struct svr_router *, const struct svr_peer *,
                      uint16_t zone, uint16_t origin, struct svr_attrs *);
bool svr_ticket_redeem(struct svr_router *, const struct svr_peer *,
                       const struct svr_attrs *, uint16_t *zone,
                       uint16_t *origin);

#endif /* svrd/sessions/ticket.h */
