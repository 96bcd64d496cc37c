/* SPDX-License-Identifier: Apache-2.0 */

/* A new svrd takes over the sessions that the last one left in the datapath.
 * The datapath keeps a memo with each session for that purpose. */

#ifndef SVR_TAKEOVER_H
#define SVR_TAKEOVER_H 1

#include "dpif-svr/messages.h"

struct svr_router;
struct svr_session;

size_t svr_takeover_write_memo(const struct svr_session *,
                               uint8_t memo[SVR_MEMO_MAX]);
void svr_takeover_adopt(struct svr_router *, const struct svr_msg_legacy *,
                        const uint8_t *memo, size_t memo_len);

#endif /* svrd/sessions/takeover.h */
