/* SPDX-License-Identifier: Apache-2.0 */

/* Writes the status columns of the SVR database. */

#ifndef SVR_STATUS_H
#define SVR_STATUS_H 1

#include <stdbool.h>
#include <stdint.h>

struct ovsdb_idl;
struct svr_problems;
struct svr_router;
struct svrrec_router;

struct svr_report {
    const struct svr_router *router;
    const struct svrrec_router *row; /* NULL if there is none. */
    const struct svr_problems *problems;
    const char *openflow_error;
    const char *database; /* NULL until it is known which to use. */
    const struct ovsdb_idl *contents; /* NULL until there are any. */
    bool has_database;                /* It is connected. */
    bool in_fleet; /* So only its own rows can be written. */
    bool settled;  /* The configuration has taken full effect. */
};

struct svr_status {
    struct ovsdb_idl_txn *txn;
    bool stale;         /* The caller sets this when the problems change. */
    uint32_t signature; /* Of the rest of the last report. */
    int64_t written;
    int64_t not_before;
};

void svr_status_run(struct svr_status *, struct ovsdb_idl *,
                    const struct svr_report *);
void svr_status_wait(const struct svr_status *, int64_t now);
void svr_status_destroy(struct svr_status *);

#endif /* svrd/config/status.h */
