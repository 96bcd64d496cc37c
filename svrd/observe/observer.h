/* SPDX-License-Identifier: Apache-2.0 */

#ifndef SVR_OBSERVER_H
#define SVR_OBSERVER_H 1

/* All the ways to look into a running svrd: its control commands and its
 * metrics.  There is one observer in a process. */

#include "compiler.h"

struct smap;
struct svr_report;
struct svr_router;

/* The report need last only until svrd's next run. */
typedef struct svr_report svr_report_cb(const void *aux);

void svr_observer_init(struct svr_router *, svr_report_cb *, const void *aux);
void svr_observer_destroy(void);

/* Takes the Open_vSwitch table's external_ids.  Returns NULL, or else for the
 * caller to free, why the metrics are not being served. */
char *svr_observer_configure(const struct smap *) OVS_WARN_UNUSED_RESULT;
void svr_observer_run(void);
void svr_observer_wait(void);

#endif /* svrd/observe/observer.h */
