/* SPDX-License-Identifier: Apache-2.0 */

/* Commands that print the database. */

#include <config.h>

#include <ctype.h>

#include "svec.h"
#include "util.h"
#include "utilities/svrctl/output.h"
#include "utilities/svrctl/rows.h"
#include "utilities/svrctl/svrctl.h"

/* Finds the row whose descendants a list-* command prints, if there is one. */
static char *
get_list_scope(const struct ctl_context *ctx, const struct svrctl_kind *kind,
               const struct ovsdb_idl_row **scope)
{
    *scope = NULL;
    if (!kind->parent) {
        return NULL;
    }
    return ctx->argc > 1
               ? svrctl_get_row(ctx->idl, svrctl_kind_of_target(kind->parent),
                                ctx->argv[1], scope)
               : svrctl_get_router(ctx->idl, scope);
}

static void
cmd_list(struct ctl_context *ctx)
{
    const struct svrctl_kind *kind = svrctl_kind_of_command(ctx->argv[0]);
    const struct ovsdb_idl_row *scope;

    ctx->error = get_list_scope(ctx, kind, &scope);
    if (ctx->error) {
        return;
    }

    const struct svrctl_field *setting = kind->settings;
    struct svec headings = SVEC_EMPTY_INITIALIZER;

    for (const struct svrctl_field *f = kind->keys; f->name; f++) {
        svec_add(&headings, f->name);
    }
    do {
        svec_add(&headings, setting++->name);
    } while (setting->name
             && setting != &kind->settings[kind->n_before_status]);

    size_t first_status = headings.n;
    if (kind == &svrctl_kinds[SVRCTL_PATHWAY]
        || kind == &svrctl_kinds[SVRCTL_CIRCUIT]) {
        svec_add(&headings, "state");
        svec_add(&headings, "reason");
    }
    if (kind->status) {
        svec_add(&headings, "error");
    }

    size_t end_status = headings.n;
    for (; setting->name; setting++) {
        svec_add(&headings, setting->name);
    }

    const struct ovsdb_idl_row **rows =
        svrctl_rows_sorted(ctx->idl, kind, scope);

    ctx->table = svrctl_table_create(&headings);
    for (size_t i = 0; rows[i]; i++) {
        struct json *values = svrctl_row_to_json(rows[i]);

        for (size_t j = first_status; j < end_status; j++) {
            const char *status = svrctl_row_status(rows[i], headings.names[j]);

            if (status) {
                json_object_put_string(values, headings.names[j], status);
            }
        }
        svrctl_table_add_row(ctx->table, &headings, values);
        json_destroy(values);
    }
    free(rows);
    svec_destroy(&headings);
}

static void
show_line(struct ds *s, int depth, const char *key, const struct json *value)
{
    ds_put_char_multiple(s, ' ', 4 * depth);
    svrctl_put_text(s, key);
    ds_put_cstr(s, ": ");
    svrctl_put_value(s, value);
    ds_put_char(s, '\n');
}

static bool
is_empty(const struct json *value)
{
    return (value->type == JSON_ARRAY && !json_array(value)->n)
           || (value->type == JSON_STRING && !json_string(value)[0]);
}

static void
show_settings(struct ds *s, int depth, const struct ovsdb_idl_row *row)
{
    const struct svrctl_kind *kind = svrctl_kind_of_row(row);
    struct json *values = svrctl_row_to_json(row);

    for (const struct svrctl_field *f = kind->settings; f->name; f++) {
        struct json *value = shash_find_data(json_object(values), f->name);

        if (value && !is_empty(value)) {
            show_line(s, depth, f->name, value);
        }
    }
    json_destroy(values);

    if (kind == &svrctl_kinds[SVRCTL_ROUTER]) {
        const struct ovsdb_idl_column *column = &svrrec_router_col_timeouts;
        const struct ovsdb_datum *timeouts = ovsdb_idl_read(row, column);

        if (timeouts->n) {
            ds_put_char_multiple(s, ' ', 4 * depth);
            ds_put_cstr(s, "timeouts: ");
            ovsdb_datum_to_string(timeouts, &column->type, s);
            ds_put_char(s, '\n');
        }
    }
}

static void
show_status(struct ds *s, int depth, const struct ovsdb_idl_row *row)
{
    const struct svrctl_kind *kind = svrctl_kind_of_row(row);
    const struct ovsdb_datum *status = ovsdb_idl_read(row, kind->status);

    for (size_t i = 0; i < status->n; i++) {
        const char *key = json_string(status->keys[i].s);
        const struct svrctl_field *f = kind->settings;

        /* "mtu", for one, is both a setting and a status. */
        while (f->name && strcmp(f->name, key)) {
            f++;
        }

        char *label = xasprintf("%s%s", f->name ? "status:" : "", key);
        show_line(s, depth, label, status->values[i].s);
        free(label);
    }
}

static bool
is_child(const struct svrctl_kind *child, const struct svrctl_kind *kind)
{
    return child->parent && svrctl_kind_of_target(child->parent) == kind;
}

/* Shows the rows of 'kind' that 'scope' selects, each with its children. */
static void
show_rows(struct ctl_context *ctx, int depth, const struct svrctl_kind *kind,
          const struct ovsdb_idl_row *scope)
{
    const struct ovsdb_idl_row **rows =
        svrctl_rows_sorted(ctx->idl, kind, scope);
    struct ds *s = &ctx->output;

    for (size_t i = 0; rows[i]; i++) {
        ds_put_char_multiple(s, ' ', 4 * depth);
        ds_put_format(s, "%c%s ", toupper(kind->noun[0]), &kind->noun[1]);
        svrctl_put_text(s, svrctl_row_name(rows[i]));
        ds_put_char(s, '\n');

        show_settings(s, depth + 1, rows[i]);
        if (kind->status) {
            show_status(s, depth + 1, rows[i]);
        }

        for (size_t j = 0; j < SVRCTL_N_KINDS; j++) {
            if (is_child(&svrctl_kinds[j], kind)) {
                show_rows(ctx, depth + 1, &svrctl_kinds[j], rows[i]);
            }
        }
    }
    free(rows);
}

static struct json *
status_to_json(const struct ovsdb_idl_row *row,
               const struct ovsdb_idl_column *column)
{
    const struct ovsdb_datum *status = ovsdb_idl_read(row, column);
    struct json *json = json_object_create();

    for (size_t i = 0; i < status->n; i++) {
        json_object_put(json, json_string(status->keys[i].s),
                        json_clone(status->values[i].s));
    }
    return json;
}

/* As show_rows(), into the member of 'parent' that is named for 'kind'. */
static void
put_rows(const struct ovsdb_idl *idl, struct json *parent,
         const struct svrctl_kind *kind, const struct ovsdb_idl_row *scope)
{
    const struct ovsdb_idl_row **rows = svrctl_rows_sorted(idl, kind, scope);
    struct json *list = json_array_create_empty();

    for (size_t i = 0; rows[i]; i++) {
        struct json *json = svrctl_row_to_json(rows[i]);

        if (kind->status) {
            json_object_put(json, "status",
                            status_to_json(rows[i], kind->status));
        }
        for (size_t j = 0; j < SVRCTL_N_KINDS; j++) {
            if (is_child(&svrctl_kinds[j], kind)) {
                put_rows(idl, json, &svrctl_kinds[j], rows[i]);
            }
        }
        json_array_add(list, json);
    }
    json_object_put(parent, kind->plural, list);
    free(rows);
}

static void
cmd_show(struct ctl_context *ctx)
{
    struct json *json = svrctl_wants_json() ? json_object_create() : NULL;
    const struct ovsdb_idl_row *router = NULL;

    if (svrctl_options.router) {
        ctx->error = svrctl_get_router(ctx->idl, &router);
    }
    for (size_t i = 0; !ctx->error && i < SVRCTL_N_KINDS; i++) {
        const struct ovsdb_idl_row *scope = i == SVRCTL_ROUTER ? router : NULL;

        if (svrctl_kinds[i].parent) {
            continue;
        } else if (json) {
            put_rows(ctx->idl, json, &svrctl_kinds[i], scope);
        } else {
            show_rows(ctx, 0, &svrctl_kinds[i], scope);
        }
    }
    if (json) {
        svrctl_put_json(&ctx->output, json);
        json_destroy(json);
    }
}

const struct ctl_command_syntax svrctl_show_commands[] = {
    {"show", 0, 0, "", NULL, cmd_show, NULL, "", RO},
    {"list-routers", 0, 0, "", NULL, cmd_list, NULL, "", RO},
    {"list-tenants", 0, 0, "", NULL, cmd_list, NULL, "", RO},
    {"list-policies", 0, 0, "", NULL, cmd_list, NULL, "", RO},
    {"list-services", 0, 0, "", NULL, cmd_list, NULL, "", RO},
    {"list-peers", 0, 0, "", NULL, cmd_list, NULL, "", RO},
    {"list-pathways", 0, 1, "[PEER]", NULL, cmd_list, NULL, "", RO},
    {"list-routes", 0, 0, "", NULL, cmd_list, NULL, "", RO},
    {"list-egresses", 0, 0, "", NULL, cmd_list, NULL, "", RO},
    {"list-source-nats", 0, 0, "", NULL, cmd_list, NULL, "", RO},
    {"list-circuits", 0, 0, "", NULL, cmd_list, NULL, "", RO},
    {"list-members", 0, 0, "", NULL, cmd_list, NULL, "", RO},
    {"list-meshes", 0, 0, "", NULL, cmd_list, NULL, "", RO},
    {NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, RO},
};
