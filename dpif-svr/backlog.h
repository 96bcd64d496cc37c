/* SPDX-License-Identifier: Apache-2.0 */

/* Upcalls that svrd is not ready for.  Their sources, which are LAN ports and
 * peers, take turns, and so do the hosts behind a port.  When there are too
 * many, the source with the most loses some, so a flood delays and drops only
 * its own packets.  For the table's writer. */

#ifndef SVR_BACKLOG_H
#define SVR_BACKLOG_H 1

#include "dpif-svr/messages.h"

struct svr_worker;

#define SVR_BACKLOG_BYTES (8U << 20)

/* Counts on 'worker' the packets that it drops. */
struct svr_backlog *svr_backlog_create(struct svr_worker *worker);
void svr_backlog_destroy(struct svr_backlog *);
bool svr_backlog_is_empty(const struct svr_backlog *);

/* Copies 'msg', an SVR_MSG_UPCALL. */
void svr_backlog_push(struct svr_backlog *, const struct svr_msg *msg);

/* Returns the next in turn, which stays valid until popped, or NULL. */
const struct svr_msg *svr_backlog_front(const struct svr_backlog *);
void svr_backlog_pop(struct svr_backlog *);

#endif /* dpif-svr/backlog.h */
