/* SPDX-License-Identifier: Apache-2.0 */

/* Applies the SVR database's policy to a router.  A row that cannot be applied
 * is reported and never makes anything more open. */

#ifndef SVR_POLICY_DB_H
#define SVR_POLICY_DB_H 1

#include <stdbool.h>
#include <stddef.h>

struct ovsdb_idl;
struct sset;
struct svr_problems;
struct svr_router;
struct svrrec_router;
struct svrrec_tenant;

/* The router's row is NULL if it has none. */
void svr_policy_db_apply(const struct ovsdb_idl *,
                         const struct svrrec_router *, struct svr_router *,
                         struct svr_problems *);

/* Until the policy names IPv6, the kernel keeps whatever IPv6 it routes. */
bool svr_policy_db_has_ipv6(const struct ovsdb_idl *,
                            const struct svrrec_router *);

/* Replaces 'names' with those of 'rows'. */
void svr_policy_db_read_tenants(struct svrrec_tenant *const rows[], size_t n,
                                struct sset *names);

#endif /* svrd/config/policy-db.h */
