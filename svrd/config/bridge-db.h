/* SPDX-License-Identifier: Apache-2.0 */

/* Reads what svrd needs from the Open_vSwitch database, which it never
 * writes.  'ipv6' is whether a gateway without svr-prefixes takes IPv6 too. */

#ifndef SVR_BRIDGE_DB_H
#define SVR_BRIDGE_DB_H 1

#include "svrd/host/stock.h"

struct ovsdb_idl;
struct smap;
struct svr_kernel;
struct svr_policy;
struct svr_problems;

struct ovsdb_idl *svr_bridge_db_open(const char *remote);
const struct smap *svr_bridge_db_settings(const struct ovsdb_idl *);
char *svr_bridge_db_router_name(const struct ovsdb_idl *);

/* For both, 'bridge' is NULL to take the one bridge that has an svr port.  The
 * first returns the port, if any, for which svrd is to host the engine. */
struct svr_stock_port svr_bridge_db_stock_port(const struct ovsdb_idl *,
                                               const char *bridge);
struct svr_topology *svr_bridge_db_read(const struct ovsdb_idl *,
                                        const char *bridge,
                                        const struct svr_stock *,
                                        const struct svr_kernel *,
                                        const struct svr_policy *, bool ipv6,
                                        struct svr_problems *);

/* Returns 0 or an errno value. */
int svr_bridge_db_set_guards(const struct ovsdb_idl *, bool ipv6);

#endif /* svrd/config/bridge-db.h */
