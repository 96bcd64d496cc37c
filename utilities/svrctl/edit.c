/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/svrctl/edit.h"

#include <limits.h>

#include "util.h"
#include "utilities/svrctl/rows.h"
#include "utilities/svrctl/settings.h"
#include "utilities/svrctl/svrctl.h"

/* Parses the settings that follow the keys of an add-* or set-* command. */
static char *
parse_settings(const struct ctl_context *ctx, struct svrctl_settings *settings)
{
    int arg = 1;

    for (const struct svrctl_field *f = settings->kind->keys; f->name; f++) {
        if (strchr(ctx->argv[arg], '=')) {
            return xasprintf("the %s is missing; put it before \"%s\"",
                             f->name, ctx->argv[arg]);
        }
        arg++;
    }
    return svrctl_settings_parse(settings, ctx->idl, &ctx->argv[arg],
                                 ctx->argc - arg);
}

/* Adds a row that has only its keys, and that belongs to the router that
 * svrctl_get_router() gives, if to any. */
char *
svrctl_insert_row(const struct ctl_context *ctx,
                  const struct svrctl_kind *kind, char *const keys[],
                  const struct ovsdb_idl_row **rowp)
{
    const struct ovsdb_idl_row *row = *rowp =
        ovsdb_idl_txn_insert(ctx->txn, kind->table, NULL);
    char *error = NULL;

    for (size_t i = 0; kind->keys[i].name; i++) {
        struct ovsdb_datum datum;

        ovsdb_datum_init_empty(&datum);
        error = svrctl_parse_value(ctx->idl, &kind->keys[i], keys[i], &datum);
        if (error) {
            return error;
        }
        ovsdb_idl_txn_write(row, kind->keys[i].column, &datum);
    }

    /* The one parent that no argument names. */
    if (kind->parent
        && svrctl_kind_of_target(kind->parent)
               == &svrctl_kinds[SVRCTL_ROUTER]) {
        const struct ovsdb_idl_row *router;

        error = svrctl_get_router(ctx->idl, &router);
        if (!error) {
            struct ovsdb_datum datum;

            ovsdb_datum_init_default(&datum, &kind->parent->type);
            datum.keys[0].uuid = router->uuid;
            ovsdb_idl_txn_write(row, kind->parent, &datum);
        }
    }
    return error;
}

static void
cmd_add(struct ctl_context *ctx)
{
    const struct svrctl_kind *kind = svrctl_kind_of_command(ctx->argv[0]);
    struct svrctl_settings settings = {.kind = kind};
    const struct ovsdb_idl_row *row = NULL;

    ctx->error = parse_settings(ctx, &settings);
    if (!ctx->error) {
        ctx->error = svrctl_find_row(ctx->idl, kind, &ctx->argv[1], &row);
    }

    if (row && !shash_find(&ctx->options, "--may-exist")) {
        char *who = svrctl_row_describe(row);

        ctl_error(ctx,
                  "%s already exists; change it with \"set-%s\", or use "
                  "--may-exist to leave it as it is",
                  who, kind->noun);
        free(who);
    } else if (!row && !ctx->error) {
        ctx->error = svrctl_insert_row(ctx, kind, &ctx->argv[1], &row);
        if (!ctx->error) {
            ctx->error =
                svrctl_settings_check_required(&settings, ctx->argv[0]);
        }
        if (!ctx->error) {
            svrctl_settings_write(&settings, row);
        }
    }
    svrctl_settings_destroy(&settings);
}

/* Returns the row that a set-* or del-* command names.  Without one, returns
 * NULL and fails the command, unless it has --if-exists. */
static const struct ovsdb_idl_row *
get_target(struct ctl_context *ctx, const struct svrctl_kind *kind)
{
    const struct ovsdb_idl_row *row;

    ctx->error = svrctl_find_row(ctx->idl, kind, &ctx->argv[1], &row);
    if (!row && !ctx->error && !shash_find(&ctx->options, "--if-exists")) {
        bool pair = kind->keys[1].name != NULL;

        ctl_error(ctx,
                  "%s \"%s%s%s\" does not exist; see \"ovs-svrctl list-%s\", "
                  "or use --if-exists",
                  kind->noun, ctx->argv[1], pair ? ":" : "",
                  pair ? ctx->argv[2] : "", kind->plural);
    }
    return row;
}

static void
cmd_set(struct ctl_context *ctx)
{
    const struct svrctl_kind *kind = svrctl_kind_of_command(ctx->argv[0]);
    struct svrctl_settings settings = {.kind = kind, .may_clear = true};

    ctx->error = parse_settings(ctx, &settings);

    const struct ovsdb_idl_row *row =
        ctx->error ? NULL : get_target(ctx, kind);
    if (row) {
        svrctl_settings_write(&settings, row);
    }
    svrctl_settings_destroy(&settings);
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
void
svrctl_delete_row(const struct ovsdb_idl *idl,
                  const struct ovsdb_idl_row *target)
{
    const struct svrctl_kind *kind = svrctl_kind_of_row(target);

    while (++kind < &svrctl_kinds[SVRCTL_N_KINDS]) {
        const struct ovsdb_idl_row *row, *next;

        for (row = ovsdb_idl_first_row(idl, kind->table); row; row = next) {
            next = ovsdb_idl_next_row(row);
            if (refers_to(row, kind->parent, target)
                || refers_to(row, kind->name, target)) {
                svrctl_delete_row(idl, row);
            }
        }
    }
    ovsdb_idl_txn_delete(target);
}

static void
cmd_del(struct ctl_context *ctx)
{
    const struct ovsdb_idl_row *row =
        get_target(ctx, svrctl_kind_of_command(ctx->argv[0]));

    for (size_t i = 0; row && !ctx->error && i < SVRCTL_N_KINDS; i++) {
        ctx->error = check_unused(ctx->idl, &svrctl_kinds[i], row);
    }
    if (row && !ctx->error) {
        svrctl_delete_row(ctx->idl, row);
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
    if (strcmp(ctx->argv[0], "permit") != 0) {
        set_membership(service, &svrrec_service_col_receivers, tenant, false);
    }
}

#define ADD_COMMAND(NOUN, N_KEYS, KEYS)                                      \
    {                                                                        \
        "add-" NOUN, N_KEYS, INT_MAX, KEYS " [KEY=VALUE]...", NULL, cmd_add, \
            NULL, "--may-exist", RW                                          \
    }
#define SET_COMMAND(NOUN, N_KEYS, KEYS)                                 \
    {                                                                   \
        "set-" NOUN, (N_KEYS) + 1, INT_MAX, KEYS " KEY=VALUE...", NULL, \
            cmd_set, NULL, "--if-exists", RW                            \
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
    SET_COMMAND("router", 1, "NAME"),
    DEL_COMMAND("router", 1, "NAME"),
    ADD_COMMAND("tenant", 1, "NAME"),
    SET_COMMAND("tenant", 1, "NAME"),
    DEL_COMMAND("tenant", 1, "NAME"),
    ADD_COMMAND("policy", 1, "NAME"),
    SET_COMMAND("policy", 1, "NAME"),
    DEL_COMMAND("policy", 1, "NAME"),
    ADD_COMMAND("service", 1, "NAME"),
    SET_COMMAND("service", 1, "NAME"),
    DEL_COMMAND("service", 1, "NAME"),
    ADD_COMMAND("peer", 1, "NAME"),
    SET_COMMAND("peer", 1, "NAME"),
    DEL_COMMAND("peer", 1, "NAME"),
    ADD_COMMAND("pathway", 2, "PEER NAME"),
    SET_COMMAND("pathway", 2, "PEER NAME"),
    DEL_COMMAND("pathway", 2, "PEER NAME"),
    ADD_COMMAND("route", 2, "SERVICE PEER"),
    SET_COMMAND("route", 2, "SERVICE PEER"),
    DEL_COMMAND("route", 2, "SERVICE PEER"),
    ADD_COMMAND("egress", 1, "SERVICE"),
    SET_COMMAND("egress", 1, "SERVICE"),
    DEL_COMMAND("egress", 1, "SERVICE"),
    ADD_COMMAND("source-nat", 1, "SERVICE"),
    SET_COMMAND("source-nat", 1, "SERVICE"),
    DEL_COMMAND("source-nat", 1, "SERVICE"),
    ADD_COMMAND("circuit", 1, "SERVICE"),
    SET_COMMAND("circuit", 1, "SERVICE"),
    DEL_COMMAND("circuit", 1, "SERVICE"),
    ADD_COMMAND("member", 1, "ROUTER"),
    SET_COMMAND("member", 1, "ROUTER"),
    DEL_COMMAND("member", 1, "ROUTER"),
    ADD_COMMAND("mesh", 1, "NAME"),
    SET_COMMAND("mesh", 1, "NAME"),
    DEL_COMMAND("mesh", 1, "NAME"),

    {"permit", 2, 2, "SERVICE TENANT", NULL, cmd_access, NULL, "", RW},
    {"deny", 2, 2, "SERVICE TENANT", NULL, cmd_access, NULL, "", RW},
    {"revoke", 2, 2, "SERVICE TENANT", NULL, cmd_access, NULL, "", RW},
    {NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, RO},
};
