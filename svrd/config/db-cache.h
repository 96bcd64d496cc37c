/* SPDX-License-Identifier: Apache-2.0 */

/* A copy of a fleet's database in a file, for a router that starts while the
 * servers are away.  It holds no secrets. */

#ifndef SVR_DB_CACHE_H
#define SVR_DB_CACHE_H 1

#include "compiler.h"

struct ovsdb_idl;

struct svr_db_cache {
    struct ovsdb_idl *idl; /* NULL unless it is loaded. */
    struct ovsdb_idl_txn *txn;
};

/* These return NULL, or a message for the caller to free. */
char *svr_db_cache_save(const struct ovsdb_idl *, const char *router_id)
    OVS_WARN_UNUSED_RESULT;
char *svr_db_cache_load(struct svr_db_cache *, const char *router_id)
    OVS_WARN_UNUSED_RESULT;
void svr_db_cache_unload(struct svr_db_cache *);

#endif /* svrd/config/db-cache.h */
