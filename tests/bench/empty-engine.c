/* SPDX-License-Identifier: Apache-2.0 */

/* Linked in place of the engine, to measure what the svr port costs when it
 * does nothing. */

#include <config.h>

#include "compiler.h"
#include "dpif-svr/engine.h"

/* NOLINTBEGIN(bugprone-reserved-identifier) */
void __wrap_svr_engine_process(struct svr_worker *, struct dp_packet_batch *,
                               struct svr_time);

void
__wrap_svr_engine_process(struct svr_worker *worker OVS_UNUSED,
                          struct dp_packet_batch *batch OVS_UNUSED,
                          struct svr_time now OVS_UNUSED)
{
}
/* NOLINTEND(bugprone-reserved-identifier) */
