/* SPDX-License-Identifier: Apache-2.0 */

#ifndef SVR_CHECKUP_H
#define SVR_CHECKUP_H 1

/* Faults in a router's set-up, as far as svrd can see them.  ovs-svrctl adds
 * those that need the host's devices and sockets. */

struct svr_counts;
struct svr_report;

/* Returns an object with "findings", and with "ports" and "ranges" for
 * ovs-svrctl to look into.  The counts may be NULL. */
struct json *svr_checkup(const struct svr_report *, const struct svr_counts *);

#endif /* svrd/observe/checkup.h */
