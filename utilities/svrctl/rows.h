/* SPDX-License-Identifier: Apache-2.0 */

/* The kinds of row that ovs-svrctl manages.  One table describes them, and
 * drives every add-*, set-*, del-* and list-* command.
 *
 * Within a transaction, the IDL's pointers from row to row go stale: "destroy"
 * can free their target, and "create" can make it after the fact.  Follow
 * references with the functions here, which go by UUID. */

#ifndef SVRCTL_ROWS_H
#define SVRCTL_ROWS_H 1

#include "compiler.h"
#include "svrd/svr-idl.h"

struct json;

/* A column, or one member of a map, as the command line names it. */
struct svrctl_field {
    const char *name;
    const struct ovsdb_idl_column *column;
    const char *member; /* NULL for the whole column. */
};

#define SVRCTL_MAX_KEYS 2
#define SVRCTL_MAX_SETTINGS 32

struct svrctl_kind {
    const char *noun;   /* As in "add-NOUN". */
    const char *plural; /* As in "list-PLURAL". */
    const struct ovsdb_idl_table_class *table;
    const struct ovsdb_idl_column *status; /* NULL if it has none. */

    /* 'name', a string or a reference to a named row, is unique among rows
     * with the same 'parent'.  A chain of parents ends at a router. */
    const struct ovsdb_idl_column *name;
    const struct ovsdb_idl_column *parent; /* NULL if all routers share it. */

    /* The positional arguments that identify a row, and the KEY=VALUE
     * arguments that may follow them.  Each list ends with a null name. */
    struct svrctl_field keys[SVRCTL_MAX_KEYS + 1];
    struct svrctl_field settings[SVRCTL_MAX_SETTINGS + 1];

    /* How many settings a listing has before the status, if not all.  Scripts
     * may count its columns, so any new one goes at the end. */
    size_t n_before_status;

    /* If nonnull, adds to a JSON object what empty settings stand for. */
    void (*put_defaults)(const struct ovsdb_idl_row *, struct json *);
};

/* Each kind refers only to itself and to earlier ones. */
enum {
    SVRCTL_ROUTER,
    SVRCTL_TENANT,
    SVRCTL_POLICY,
    SVRCTL_SERVICE,
    SVRCTL_PEER,
    SVRCTL_PATHWAY,
    SVRCTL_ROUTE,
    SVRCTL_EGRESS,
    SVRCTL_SOURCE_NAT,
    SVRCTL_CIRCUIT,
    SVRCTL_MEMBER,
    SVRCTL_MESH,
    SVRCTL_N_KINDS
};
extern const struct svrctl_kind svrctl_kinds[SVRCTL_N_KINDS];

const struct svrctl_kind *svrctl_kind_of_row(const struct ovsdb_idl_row *);
const struct svrctl_kind *svrctl_kind_of_command(const char *);
const struct svrctl_kind *
svrctl_kind_of_target(const struct ovsdb_idl_column *);
bool svrctl_kind_is_named_for_router(const struct svrctl_kind *);
bool svrctl_column_is_required(const struct ovsdb_idl_column *);
bool svrctl_column_is_configured(const struct svrctl_kind *,
                                 const struct ovsdb_idl_column *);
bool svrctl_field_is_map(const struct svrctl_field *);

const struct ovsdb_idl_row *svrctl_row_follow(const struct ovsdb_idl_row *,
                                              const struct ovsdb_idl_column *,
                                              size_t index);
const struct ovsdb_idl_row *svrctl_row_router(const struct ovsdb_idl_row *);
const char *svrctl_row_text(const struct ovsdb_idl_row *,
                            const struct ovsdb_idl_column *, size_t index);
const char *svrctl_row_name(const struct ovsdb_idl_row *);
const char *svrctl_row_status(const struct ovsdb_idl_row *, const char *key);
char *svrctl_row_describe(const struct ovsdb_idl_row *);
struct json *svrctl_row_to_json(const struct ovsdb_idl_row *);
struct json *svrctl_field_to_json(const struct ovsdb_idl_row *,
                                  const struct svrctl_field *);

char *svrctl_identity(const struct svrctl_kind *, const char *router,
                      const char *const keys[]);
char *svrctl_row_identity(const struct ovsdb_idl_row *);
void svrctl_row_remember(const struct ovsdb_idl_row *);

const struct ovsdb_idl_row **
svrctl_rows_sorted(const struct ovsdb_idl *, const struct svrctl_kind *,
                   const struct ovsdb_idl_row *ancestor);

const struct svrrec_router *svrctl_own_router(const struct ovsdb_idl *);
char *svrctl_get_router(const struct ovsdb_idl *,
                        const struct ovsdb_idl_row **) OVS_WARN_UNUSED_RESULT;
char *svrctl_find_row(const struct ovsdb_idl *, const struct svrctl_kind *,
                      char *const keys[], const struct ovsdb_idl_row **)
    OVS_WARN_UNUSED_RESULT;
char *svrctl_get_row(const struct ovsdb_idl *, const struct svrctl_kind *,
                     const char *name, const struct ovsdb_idl_row **)
    OVS_WARN_UNUSED_RESULT;
char *svrctl_resolve_record(const struct ovsdb_idl *, const char *table,
                            char **record) OVS_WARN_UNUSED_RESULT;

#endif /* utilities/svrctl/rows.h */
