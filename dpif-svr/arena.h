/* SPDX-License-Identifier: Apache-2.0 */

/* Memory for sessions: whole cache lines without headers, and in huge pages
 * once there is much of it.  Any thread may allocate and free.  What is freed
 * is kept for blocks of the same size. */

#ifndef SVR_DPIF_ARENA_H
#define SVR_DPIF_ARENA_H 1

#include <stddef.h>

#define SVR_ARENA_MAX 32768

void *svr_arena_alloc(size_t); /* Zeroed. */
void svr_arena_free(void *);   /* Wipes it.  Takes NULL too. */

#endif /* dpif-svr/arena.h */
