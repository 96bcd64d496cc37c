/* SPDX-License-Identifier: Apache-2.0 */

#ifndef SVR_TOP_H
#define SVR_TOP_H 1

/* The busiest sessions.  Every session is read twice, an interval apart, and a
 * page at a time.  Only the busiest leave svrd. */

struct svr_router;

void svr_top_init(struct svr_router *);
void svr_top_destroy(void);
void svr_top_run(void);
void svr_top_wait(void);

#endif /* svrd/observe/top.h */
