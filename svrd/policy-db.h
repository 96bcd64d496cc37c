/* SPDX-License-Identifier: Apache-2.0 */

/* Applies the SVR database to a router.  A row that cannot be applied is
 * reported and never makes anything more open. */

#ifndef SVR_POLICY_DB_H
#define SVR_POLICY_DB_H 1

#include <stdint.h>

struct ovsdb_idl;
struct svr_problems;
struct svr_router;
struct svrrec_router;

struct ovsdb_idl *svr_policy_db_open(const char *remote);
const struct svrrec_router *svr_policy_db_router(const struct ovsdb_idl *,
                                                 const char *name);

/* In these, the router's row is NULL if it has none. */
void svr_policy_db_apply_policy(const struct ovsdb_idl *,
                                const struct svrrec_router *,
                                struct svr_router *, struct svr_problems *);
void svr_policy_db_apply_peers(const struct ovsdb_idl *,
                               const struct svrrec_router *,
                               struct svr_router *, struct svr_problems *);

/* Changes when one of the router's key files does. */
uint32_t svr_policy_db_key_stamp(const struct ovsdb_idl *,
                                 const struct svrrec_router *);

#endif /* svrd/policy-db.h */
