/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/svrctl/owners.h"

#include "utilities/svrctl/rows.h"
#include "utilities/svrctl/svrctl.h"

bool
svrctl_column_is_copy(const struct ovsdb_idl_column *column)
{
    return column == &svrrec_member_col_name || !strcmp(column->name, "owner")
           || !strcmp(column->name, "relay");
}

static void
copy(const struct ovsdb_idl_row *router, const struct ovsdb_idl_row *row,
     const struct ovsdb_idl_column *to)
{
    const struct ovsdb_idl_column *from = to == &svrrec_member_col_name
                                              ? &svrrec_router_col_name
                                              : &svrrec_router_col_router_id;
    const struct ovsdb_datum *value = ovsdb_idl_read(router, from);

    if (!value->n) {
        value = ovsdb_datum_default(&to->type);
    } else if (!strcmp(to->name, "relay")) {
        value = to->type.key.enum_; /* The one value that it can have. */
    }
    if (!ovsdb_datum_equals(value, ovsdb_idl_read(row, to), &to->type)) {
        ovsdb_idl_txn_verify(router, from);
        ovsdb_idl_txn_write_clone(row, to, value);
    }
}

static const struct ovsdb_idl_row *
router_of(const struct ovsdb_idl_row *row, const struct svrctl_kind *kind)
{
    return kind->parent ? svrctl_row_router(row)
           : kind == &svrctl_kinds[SVRCTL_ROUTER]
               ? row
               : svrctl_row_follow(row, kind->name, 0);
}

static void
update_column(const struct ovsdb_idl *idl, const struct svrctl_kind *kind,
              const struct ovsdb_idl_column *column)
{
    const struct ovsdb_idl_row *row;

    for (row = ovsdb_idl_first_row(idl, kind->table); row;
         row = ovsdb_idl_next_row(row)) {
        const struct ovsdb_idl_row *router = router_of(row, kind);

        /* A router may not mend rows, only make its own. */
        if (router && (!svrctl_options.router_id || !row->old_datum)) {
            copy(router, row, column);
        }
    }
}

void
svrctl_owners_update(const struct ovsdb_idl *idl)
{
    for (size_t i = 0; i < SVRCTL_N_KINDS; i++) {
        const struct ovsdb_idl_table_class *table = svrctl_kinds[i].table;

        for (size_t j = 0; j < table->n_columns; j++) {
            if (svrctl_column_is_copy(&table->columns[j])) {
                update_column(idl, &svrctl_kinds[i], &table->columns[j]);
            }
        }
    }
}
