/* SPDX-License-Identifier: Apache-2.0 */

/* The database as a configuration file: a line for each row, with the
 * arguments of the add-* command that would make it. */

#ifndef SVRCTL_EXPORT_H
#define SVRCTL_EXPORT_H 1

#include "utilities/svrctl/rows.h"

struct ds;
struct smap;

/* The rows that a file stands for.  It always has what routers share. */
struct svrctl_scope {
    bool has_routers;
    const char *router; /* NULL for all of them. */
};

bool svrctl_scope_covers(const struct svrctl_scope *,
                         const struct svrctl_kind *, const char *router);
bool svrctl_scope_has_row(const struct svrctl_scope *,
                          const struct ovsdb_idl_row *);

/* Adds each row's line under its identity.  Returns an error if a line would
 * not be read back as it is meant, but adds it too. */
char *svrctl_export(const struct ovsdb_idl *, const struct svrctl_scope *,
                    struct smap *lines) OVS_WARN_UNUSED_RESULT;
void svrctl_export_format(const struct smap *lines, struct ds *);
void svrctl_export_compare(const struct smap *before, const struct smap *after,
                           struct ds *);

#endif /* utilities/svrctl/export.h */
