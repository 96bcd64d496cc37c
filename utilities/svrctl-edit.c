/* SPDX-License-Identifier: Apache-2.0 */

/* Commands that change the database.  They check the form of each value;
 * svrctl-check.c checks its meaning once the whole transaction has run. */

#include <config.h>

#include <limits.h>

#include "ovsdb-error.h"
#include "util.h"
#include "utilities/svrctl-rows.h"
#include "utilities/svrctl.h"

static char *
parse_integer(const struct svrctl_field *field, const char *text,
              union ovsdb_atom *atom)
{
    const struct ovsdb_integer_constraints *range =
        &field->column->type.key.integer;
    long long int n;

    if (!str_to_llong(text, 10, &n) || n < range->min || n > range->max) {
        return xasprintf("%s \"%s\" is not valid; write a number from "
                         "%" PRId64 " to %" PRId64,
                         field->name, text, range->min, range->max);
    }
    atom->integer = n;
    return NULL;
}

static char *
parse_boolean(const struct svrctl_field *field, const char *text,
              union ovsdb_atom *atom)
{
    atom->boolean = !strcmp(text, "true");
    if (!atom->boolean && strcmp(text, "false")) {
        return xasprintf("%s \"%s\" is not valid; write true or false",
                         field->name, text);
    }
    return NULL;
}

static char *
parse_string(const struct svrctl_field *field, const char *text,
             union ovsdb_atom *atom)
{
    const struct ovsdb_base_type *type = &field->column->type.key;

    /* svrd has a working directory of its own. */
    char *value = field->column == &svrrec_peer_col_key_file
                      ? abs_file_name(NULL, text)
                      : xstrdup(text);
    if (!value) {
        return xasprintf("cannot find the current directory; give \"%s\" as "
                         "an absolute path",
                         text);
    }
    atom->s = ovsdb_atom_string_create_nocopy(value);

    struct ovsdb_error *violation = ovsdb_atom_check_constraints(atom, type);
    if (!violation) {
        return NULL;
    }
    ovsdb_error_destroy(violation);
    ovsdb_atom_destroy(atom, type->type);

    struct ds s = DS_EMPTY_INITIALIZER;
    ds_put_format(&s, "%s \"%s\" is not valid; ", field->name, text);
    if (type->enum_) {
        ds_put_cstr(&s, "choose from ");
        for (size_t i = 0; i < type->enum_->n; i++) {
            ds_put_format(&s, "%s%s", i ? ", " : "",
                          json_string(type->enum_->keys[i].s));
        }
    } else {
        ds_put_cstr(&s, "write it in UTF-8");
    }
    return ds_steal_cstr(&s);
}

static char *
parse_reference(const struct ovsdb_idl *idl, const struct svrctl_field *field,
                const char *text, union ovsdb_atom *atom)
{
    const struct ovsdb_idl_row *row;
    char *error =
        svrctl_get_row(idl, svrctl_kind_of_target(field->column), text, &row);

    if (!error) {
        atom->uuid = row->uuid;
    }
    return error;
}

/* Parses 'text' as one value for 'field' and adds it to 'datum'. */
static char *
parse_value(const struct ovsdb_idl *idl, const struct svrctl_field *field,
            const char *text, struct ovsdb_datum *datum)
{
    const struct ovsdb_type *type = &field->column->type;
    union ovsdb_atom atom = {.uuid = UUID_ZERO};
    char *error;

    if (!text[0]) {
        error = xasprintf("%s has an empty value; give one", field->name);
    } else if (datum->n == type->n_max) {
        error =
            xasprintf("%s is given twice; it takes one value", field->name);
    } else if (type->key.type == OVSDB_TYPE_INTEGER) {
        error = parse_integer(field, text, &atom);
    } else if (type->key.type == OVSDB_TYPE_BOOLEAN) {
        error = parse_boolean(field, text, &atom);
    } else if (type->key.type == OVSDB_TYPE_UUID) {
        error = parse_reference(idl, field, text, &atom);
    } else {
        error = parse_string(field, text, &atom);
    }

    if (!error) {
        ovsdb_datum_add_unsafe(datum, &atom, NULL, type, NULL);
        ovsdb_atom_destroy(&atom, type->key.type);
    }
    return error;
}

static char *
unknown_setting(const struct svrctl_kind *kind, const char *arg)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    ds_put_format(&s,
                  "\"%s\" is not a setting of add-%s; write KEY=VALUE, where "
                  "KEY is one of ",
                  arg, kind->noun);
    for (size_t i = 0; kind->settings[i].name; i++) {
        ds_put_format(&s, "%s%s", i ? ", " : "", kind->settings[i].name);
    }
    return ds_steal_cstr(&s);
}

/* Parses 'arg', KEY=VALUE, into the element of 'datums' for that setting.  KEY
 * may also be the column's name, since svrd's messages use that. */
static char *
parse_setting(const struct ovsdb_idl *idl, const struct svrctl_kind *kind,
              const char *arg, struct ovsdb_datum datums[])
{
    const struct svrctl_field *field = kind->settings;
    char *copy = xstrdup(arg);
    char *values = copy;
    const char *key = strsep(&values, "=");
    char *error = NULL;

    while (field->name && strcmp(key, field->name)
           && strcmp(key, field->column->name)) {
        field++;
    }
    if (!field->name || !values) {
        error = unknown_setting(kind, arg);
    }
    while (!error && values) {
        const char *separators = field->column->type.n_max > 1 ? "," : "";

        error = parse_value(idl, field, strsep(&values, separators),
                            &datums[field - kind->settings]);
    }
    free(copy);
    return error;
}

/* The arguments of an add-* command, parallel to its kind's fields. */
struct new_row {
    struct ovsdb_datum keys[SVRCTL_MAX_KEYS];
    struct ovsdb_datum settings[SVRCTL_MAX_SETTINGS];
};

static char *
new_row_parse(const struct ctl_context *ctx, const struct svrctl_kind *kind,
              struct new_row *new)
{
    char *error = NULL;
    int arg = 1;

    memset(new, 0, sizeof *new);
    for (size_t i = 0; !error && kind->keys[i].name; i++) {
        const struct svrctl_field *key = &kind->keys[i];
        const char *text = ctx->argv[arg++];

        if (strchr(text, '=')) {
            return xasprintf("the %s is missing; put it before \"%s\"",
                             key->name, text);
        }
        error = parse_value(ctx->idl, key, text, &new->keys[i]);
    }
    while (!error && arg < ctx->argc) {
        error = parse_setting(ctx->idl, kind, ctx->argv[arg++], new->settings);
    }
    return error;
}

static void
destroy_datums(const struct svrctl_field *fields, struct ovsdb_datum datums[])
{
    for (size_t i = 0; fields[i].name; i++) {
        ovsdb_datum_destroy(&datums[i], &fields[i].column->type);
    }
}

static void
write_datums(const struct ovsdb_idl_row *row,
             const struct svrctl_field *fields, struct ovsdb_datum datums[])
{
    for (size_t i = 0; fields[i].name; i++) {
        if (datums[i].n) {
            ovsdb_datum_sort_unique(&datums[i], &fields[i].column->type);
            ovsdb_idl_txn_write_clone(row, fields[i].column, &datums[i]);
        }
    }
}

static char *
new_row_insert(const struct ctl_context *ctx, const struct svrctl_kind *kind,
               struct new_row *new)
{
    for (size_t i = 0; kind->settings[i].name; i++) {
        if (svrctl_column_is_required(kind->settings[i].column)
            && !new->settings[i].n) {
            return xasprintf("%s lacks a required setting; add %s=VALUE",
                             ctx->argv[0], kind->settings[i].name);
        }
    }

    const struct ovsdb_idl_row *row =
        ovsdb_idl_txn_insert(ctx->txn, kind->table, NULL);
    write_datums(row, kind->keys, new->keys);
    write_datums(row, kind->settings, new->settings);

    /* The one parent that no argument names. */
    if (kind == &svrctl_kinds[SVRCTL_PEER]) {
        const struct ovsdb_idl_row *router;
        char *error = svrctl_get_router(ctx->idl, &router);

        if (error) {
            return error;
        }
        svrrec_peer_set_router(
            CONTAINER_OF(row, struct svrrec_peer, header_),
            CONTAINER_OF(router, struct svrrec_router, header_));
    }
    return NULL;
}

static void
cmd_add(struct ctl_context *ctx)
{
    const struct svrctl_kind *kind = svrctl_kind_of_command(ctx->argv[0]);
    const struct ovsdb_idl_row *row = NULL;
    struct new_row new;

    ctx->error = new_row_parse(ctx, kind, &new);
    if (!ctx->error) {
        ctx->error = svrctl_find_row(ctx->idl, kind, &ctx->argv[1], &row);
    }

    if (row && !shash_find(&ctx->options, "--may-exist")) {
        char *who = svrctl_row_describe(row);

        ctl_error(ctx,
                  "%s already exists; change it with \"set\", or use "
                  "--may-exist to leave it as it is",
                  who);
        free(who);
    } else if (!row && !ctx->error) {
        ctx->error = new_row_insert(ctx, kind, &new);
    }
    destroy_datums(kind->keys, new.keys);
    destroy_datums(kind->settings, new.settings);
}

static bool
refers_to(const struct ovsdb_idl_row *row,
          const struct ovsdb_idl_column *column,
          const struct ovsdb_idl_row *target)
{
    union ovsdb_atom atom = {.uuid = target->uuid};

    return column && svrctl_kind_of_target(column)
           && ovsdb_datum_find_key(ovsdb_idl_read(row, column), &atom,
                                   OVSDB_TYPE_UUID, NULL);
}

/* Fails if a setting of a row of 'kind' refers to 'target'. */
static char *
check_unused(const struct ovsdb_idl *idl, const struct svrctl_kind *kind,
             const struct ovsdb_idl_row *target)
{
    const struct ovsdb_idl_row *row;

    for (row = ovsdb_idl_first_row(idl, kind->table); row;
         row = ovsdb_idl_next_row(row)) {
        for (const struct svrctl_field *f = kind->settings; f->name; f++) {
            if (row != target && refers_to(row, f->column, target)) {
                char *used = svrctl_row_describe(target);
                char *user = svrctl_row_describe(row);
                char *error = xasprintf(
                    "%s is in use by %s; remove it from the %s column there "
                    "first, or delete that %s",
                    used, user, f->column->name, kind->noun);

                free(used);
                free(user);
                return error;
            }
        }
    }
    return NULL;
}

/* Deletes 'target', with every row that owes its identity to it. */
static void
delete_row(const struct ovsdb_idl *idl, const struct ovsdb_idl_row *target)
{
    const struct svrctl_kind *kind = svrctl_kind_of_row(target);

    while (++kind < &svrctl_kinds[SVRCTL_N_KINDS]) {
        const struct ovsdb_idl_row *row, *next;

        for (row = ovsdb_idl_first_row(idl, kind->table); row; row = next) {
            next = ovsdb_idl_next_row(row);
            if (refers_to(row, kind->parent, target)
                || refers_to(row, kind->name, target)) {
                delete_row(idl, row);
            }
        }
    }
    ovsdb_idl_txn_delete(target);
}

static void
cmd_del(struct ctl_context *ctx)
{
    const struct svrctl_kind *kind = svrctl_kind_of_command(ctx->argv[0]);
    const struct ovsdb_idl_row *row;

    ctx->error = svrctl_find_row(ctx->idl, kind, &ctx->argv[1], &row);
    if (row) {
        for (size_t i = 0; !ctx->error && i < SVRCTL_N_KINDS; i++) {
            ctx->error = check_unused(ctx->idl, &svrctl_kinds[i], row);
        }
        if (!ctx->error) {
            delete_row(ctx->idl, row);
        }
    } else if (!ctx->error && !shash_find(&ctx->options, "--if-exists")) {
        bool pair = ctx->argc > 2;

        ctl_error(ctx,
                  "%s \"%s%s%s\" does not exist; see \"ovs-svrctl list-%s\", "
                  "or use --if-exists",
                  kind->noun, ctx->argv[1], pair ? ":" : "",
                  pair ? ctx->argv[2] : "", kind->plural);
    }
}

static void
set_membership(const struct ovsdb_idl_row *service,
               const struct ovsdb_idl_column *column,
               const struct ovsdb_idl_row *tenant, bool member)
{
    union ovsdb_atom atom = {.uuid = tenant->uuid};
    const struct ovsdb_datum one = {.n = 1, .keys = &atom};
    struct ovsdb_datum datum;

    ovsdb_idl_txn_verify(service, column);
    ovsdb_datum_clone(&datum, ovsdb_idl_read(service, column));
    if (member) {
        ovsdb_datum_union(&datum, &one, &column->type);
    } else {
        ovsdb_datum_subtract(&datum, &column->type, &one, &column->type);
    }
    ovsdb_idl_txn_write(service, column, &datum);
}

/* "permit", "deny" and "revoke". */
static void
cmd_access(struct ctl_context *ctx)
{
    const struct ovsdb_idl_row *service, *tenant;

    ctx->error = svrctl_get_row(ctx->idl, &svrctl_kinds[SVRCTL_SERVICE],
                                ctx->argv[1], &service);
    if (ctx->error) {
        return;
    }
    ctx->error = svrctl_get_row(ctx->idl, &svrctl_kinds[SVRCTL_TENANT],
                                ctx->argv[2], &tenant);
    if (ctx->error) {
        return;
    }

    set_membership(service, &svrrec_service_col_permit, tenant,
                   !strcmp(ctx->argv[0], "permit"));
    set_membership(service, &svrrec_service_col_deny, tenant,
                   !strcmp(ctx->argv[0], "deny"));
}

#define ADD_COMMAND(NOUN, N_KEYS, KEYS)                                      \
    {                                                                        \
        "add-" NOUN, N_KEYS, INT_MAX, KEYS " [KEY=VALUE]...", NULL, cmd_add, \
            NULL, "--may-exist", RW                                          \
    }
#define DEL_COMMAND(NOUN, N_KEYS, KEYS)                         \
    {                                                           \
        "del-" NOUN, N_KEYS, N_KEYS, KEYS, NULL, cmd_del, NULL, \
            "--if-exists", RW                                   \
    }

const struct ctl_command_syntax svrctl_edit_commands[] = {
    /* These two do only what every command that writes does. */
    {"init", 0, 0, "", NULL, NULL, NULL, "", RW},
    {"sync", 0, 0, "", NULL, NULL, NULL, "", RW},

    ADD_COMMAND("router", 1, "NAME"),
    DEL_COMMAND("router", 1, "NAME"),
    ADD_COMMAND("tenant", 1, "NAME"),
    DEL_COMMAND("tenant", 1, "NAME"),
    ADD_COMMAND("policy", 1, "NAME"),
    DEL_COMMAND("policy", 1, "NAME"),
    ADD_COMMAND("service", 1, "NAME"),
    DEL_COMMAND("service", 1, "NAME"),
    ADD_COMMAND("peer", 1, "NAME"),
    DEL_COMMAND("peer", 1, "NAME"),
    ADD_COMMAND("pathway", 2, "PEER NAME"),
    DEL_COMMAND("pathway", 2, "PEER NAME"),
    ADD_COMMAND("route", 2, "SERVICE PEER"),
    DEL_COMMAND("route", 2, "SERVICE PEER"),

    {"permit", 2, 2, "SERVICE TENANT", NULL, cmd_access, NULL, "", RW},
    {"deny", 2, 2, "SERVICE TENANT", NULL, cmd_access, NULL, "", RW},
    {"revoke", 2, 2, "SERVICE TENANT", NULL, cmd_access, NULL, "", RW},
    {NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, RO},
};
