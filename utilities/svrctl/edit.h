/* SPDX-License-Identifier: Apache-2.0 */

/* Commands that change the database a row at a time. */

#ifndef SVRCTL_EDIT_H
#define SVRCTL_EDIT_H 1

#include "utilities/svrctl/rows.h"

struct ctl_context;

char *svrctl_insert_row(const struct ctl_context *, const struct svrctl_kind *,
                        char *const keys[], const struct ovsdb_idl_row **)
    OVS_WARN_UNUSED_RESULT;
void svrctl_delete_row(const struct ovsdb_idl *, const struct ovsdb_idl_row *);

#endif /* utilities/svrctl/edit.h */
