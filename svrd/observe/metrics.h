/* SPDX-License-Identifier: Apache-2.0 */

#ifndef SVR_METRICS_H
#define SVR_METRICS_H 1

/* The router's state in Prometheus's text format. */

struct ds;
struct svr_counts;
struct svr_report;

#define SVR_METRICS_TYPE "text/plain; version=0.0.4; charset=utf-8"

/* Without counts, it leaves the counters out, lest they seem to start over. */
void svr_metrics_format(const struct svr_report *, const struct svr_counts *,
                        struct ds *);

#endif /* svrd/observe/metrics.h */
