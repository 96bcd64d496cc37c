/* SPDX-License-Identifier: Apache-2.0 */

/* Decides what to steer, from the topology and the pathways, and keeps the
 * bridge doing it. */

#ifndef SVR_STEER_H
#define SVR_STEER_H 1

#include <stdbool.h>
#include <stdint.h>

struct svr_router;

struct svr_steer *svr_steer_create(void);
void svr_steer_destroy(struct svr_steer *);
void svr_steer_update(struct svr_steer *, const struct svr_router *,
                      uint8_t table, uint16_t priority);
void svr_steer_withdraw(struct svr_steer *);
void svr_steer_run(struct svr_steer *, int64_t now);
void svr_steer_wait(struct svr_steer *, int64_t now);

/* True while a bridge that listens is yet to have the latest rules. */
bool svr_steer_is_busy(const struct svr_steer *);

/* NULL if all is well. */
const char *svr_steer_error(const struct svr_steer *);

#endif /* svrd/host/steer.h */
