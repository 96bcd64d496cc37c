/* SPDX-License-Identifier: Apache-2.0 */

/* What the table's writer finds out about sessions and tells svrd. */

#ifndef SVR_DPIF_SWEEP_H
#define SVR_DPIF_SWEEP_H 1

#include "dpif-svr/messages.h"

struct svr_channel;
struct svr_table;

/* Visits sessions in turn, each call going on where the last stopped. */
size_t svr_sweep(struct svr_table *, size_t n, int64_t now,
                 struct svr_channel *);

void svr_sweep_tally(const struct svr_table *, uint64_t id, bool side,
                     struct svr_channel *);
void svr_sweep_list(const struct svr_table *, size_t slot,
                    struct svr_channel *);

bool svr_sweep_get_stats(const struct svr_table *, uint64_t id, int64_t now,
                         struct svr_session_stats *);

#endif /* dpif-svr/sweep.h */
