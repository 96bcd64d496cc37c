/* SPDX-License-Identifier: Apache-2.0 */

/* svrd's SVR database: the host's own, or a fleet's, or while that cannot be
 * reached at start, a copy of it. */

#ifndef SVR_DATABASE_H
#define SVR_DATABASE_H 1

#include <stdbool.h>
#include <stdint.h>

#include "svrd/config/db-cache.h"

struct smap;
struct svrrec_router;

struct svr_database {
    const char *local; /* For a host that has joined no fleet. */

    char *remote;          /* NULL before the first run. */
    char *pki_dir;         /* NULL outside a fleet. */
    char *router_id;       /* The same. */
    char *error;           /* Of the credentials. */
    struct ovsdb_idl *idl; /* NULL if they never worked. */
    unsigned int seqno;
    int64_t next_check;

    struct svr_db_cache cache;
    int64_t use_cache_at;
    bool cache_is_stale;
    bool may_save; /* Once a second. */
    char *cache_error;
};

void svr_database_destroy(struct svr_database *);

/* 'ids' is the Open_vSwitch table's external_ids.  If this returns true, end
 * any transaction, forget all rows, and call svr_database_reopen(). */
bool svr_database_follow(struct svr_database *, const struct smap *ids,
                         int64_t now);
void svr_database_reopen(struct svr_database *, int64_t now);

/* Returns true if the contents have changed. */
bool svr_database_run(struct svr_database *, int64_t now);
void svr_database_wait(const struct svr_database *);

/* Returns NULL if nothing is known yet. */
const struct ovsdb_idl *svr_database_contents(const struct svr_database *);
bool svr_database_is_connected(const struct svr_database *);

/* Outside a fleet, finds the router by 'name'.  Returns NULL, or else a
 * message for the caller to free. */
char *svr_database_find_router(const struct svr_database *, const char *name,
                               const struct svrrec_router **)
    OVS_WARN_UNUSED_RESULT;

#endif /* svrd/config/database.h */
