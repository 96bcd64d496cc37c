/* SPDX-License-Identifier: Apache-2.0 */

/* The table writer's part in offload: it finds the busy sessions, adds what
 * their rules carry, and tells a lease what has passed. */

#ifndef SVR_DPIF_LOAD_H
#define SVR_DPIF_LOAD_H 1

#include "dpif-svr/messages.h"

struct svr_channel;
struct svr_entry;
struct svr_table;

void svr_load_measure(const struct svr_table *, struct svr_entry *,
                      int64_t now, struct svr_channel *);
void svr_load_credit(const struct svr_table *, const struct svr_msg_credit *,
                     int64_t now);
void svr_load_answer_fence(const struct svr_table *,
                           const struct svr_msg_fence *, int64_t now,
                           struct svr_channel *);

#endif /* dpif-svr/load.h */
