/* SPDX-License-Identifier: Apache-2.0 */

#ifndef SVR_HTTP_H
#define SVR_HTTP_H 1

/* Just enough HTTP to serve one page to Prometheus.  It never blocks. */

#include <stdbool.h>
#include <stdint.h>

#include "compiler.h"

struct svr_http *svr_http_create(const char *path, const char *content_type);
void svr_http_destroy(struct svr_http *);

/* 'remote' is a passive stream's name, or NULL for none.  Returns 0 or an
 * errno value, and tries again if called again. */
int svr_http_listen(struct svr_http *, const char *remote);

/* Returns true if some client is waiting for the page. */
bool svr_http_run(struct svr_http *, int64_t now);
void svr_http_wait(struct svr_http *, int64_t now);

/* Answers all those that are. */
void svr_http_serve(struct svr_http *, const char *page);

#endif /* svrd/observe/http.h */
