/* SPDX-License-Identifier: Apache-2.0 */

/* The columns that repeat a router's ID and name, since access control and
 * conditional monitoring cannot follow a reference. */

#ifndef SVRCTL_OWNERS_H
#define SVRCTL_OWNERS_H 1

#include <stdbool.h>

struct ovsdb_idl;
struct ovsdb_idl_column;

bool svrctl_column_is_copy(const struct ovsdb_idl_column *);

/* Call after a transaction's last command. */
void svrctl_owners_update(const struct ovsdb_idl *);

#endif /* utilities/svrctl/owners.h */
