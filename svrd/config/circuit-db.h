/* SPDX-License-Identifier: Apache-2.0 */

/* Applies the Circuit table to a router that has its policy, topology and
 * pathways. */

#ifndef SVR_CIRCUIT_DB_H
#define SVR_CIRCUIT_DB_H 1

#include <stdbool.h>

struct ovsdb_idl;
struct svr_problems;
struct svr_router;
struct svrrec_router;

/* For both, the router's row is NULL if it has none. */
bool svr_circuit_db_has_any(const struct ovsdb_idl *,
                            const struct svrrec_router *);
void svr_circuit_db_apply(const struct ovsdb_idl *,
                          const struct svrrec_router *, struct svr_router *,
                          struct svr_problems *);

#endif /* svrd/config/circuit-db.h */
