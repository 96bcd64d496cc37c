/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/svrctl/export.h"

#include "openvswitch/dynamic-string.h"
#include "smap.h"
#include "util.h"
#include "utilities/svrctl/lines.h"

#define INDENT "    "

/* 'router' is the name of the one that the row is, or belongs to. */
bool
svrctl_scope_covers(const struct svrctl_scope *scope,
                    const struct svrctl_kind *kind, const char *router)
{
    if (!kind->parent && !svrctl_kind_is_named_for_router(kind)) {
        return true;
    }
    return scope->has_routers
           && (!scope->router
               || nullable_string_is_equal(scope->router, router));
}

bool
svrctl_scope_has_row(const struct svrctl_scope *scope,
                     const struct ovsdb_idl_row *row)
{
    const struct ovsdb_idl_row *router = svrctl_row_router(row);

    return svrctl_scope_covers(scope, svrctl_kind_of_row(row),
                               svrctl_row_name(router ? router : row));
}

struct line {
    struct ds text;
    const char *ambiguous; /* The name of a column, or NULL. */
};

static void
put_scalar(struct ds *s, const struct json *value)
{
    if (value->type == JSON_STRING) {
        svrctl_put_word(s, json_string(value));
    } else {
        json_to_ds(value, 0, s);
    }
}

static void
put_setting(struct line *line, const struct ovsdb_idl_row *row,
            const struct svrctl_field *field)
{
    struct json *value = svrctl_field_to_json(row, field);

    if (value && value->type == JSON_ARRAY) {
        for (size_t i = 0; i < json_array(value)->n; i++) {
            const struct json *element = json_array(value)->elems[i];

            if (i) {
                ds_put_char(&line->text, ',');
            } else {
                ds_put_format(&line->text, " %s=", field->name);
            }
            put_scalar(&line->text, element);
            if (strchr(json_string(element), ',')) {
                line->ambiguous = field->column->name;
            }
        }
    } else if (value) {
        ds_put_format(&line->text, " %s=", field->name);
        put_scalar(&line->text, value);
    }
    json_destroy(value);
}

static void
put_extensions(struct ds *s, const struct ovsdb_datum *map)
{
    for (size_t i = 0; i < map->n; i++) {
        ds_put_format(s, "%s%s:%s",
                      i ? "," : " extensions=", json_string(map->keys[i].s),
                      json_string(map->values[i].s));
    }
}

/* Returns the setting for all of 'column', or for its 'member', or NULL. */
static const struct svrctl_field *
setting_for(const struct svrctl_kind *kind,
            const struct ovsdb_idl_column *column, const char *member)
{
    for (const struct svrctl_field *f = kind->settings; f->name; f++) {
        if (f->column == column
            && nullable_string_is_equal(f->member, member)) {
            return f;
        }
    }
    return NULL;
}

/* Those that are not settings by themselves. */
static void
put_members(struct line *line, const struct ovsdb_idl_row *row,
            const struct ovsdb_idl_column *column)
{
    const struct svrctl_kind *kind = svrctl_kind_of_row(row);
    const struct svrctl_field *whole = setting_for(kind, column, NULL);
    const struct ovsdb_datum *map = ovsdb_idl_read(row, column);

    for (size_t i = 0; i < map->n; i++) {
        const char *key = json_string(map->keys[i].s);

        if (!setting_for(kind, column, key)) {
            struct json *value =
                ovsdb_atom_to_json(&map->values[i], column->type.value.type);

            ds_put_format(&line->text,
                          " %s:", whole ? whole->name : column->name);
            svrctl_put_word(&line->text, key);
            ds_put_char(&line->text, '=');
            put_scalar(&line->text, value);
            json_destroy(value);
            if (strchr(key, '=')) {
                line->ambiguous = column->name;
            }
        }
    }
}

static void
put_row(struct line *line, const struct ovsdb_idl_row *row)
{
    const struct svrctl_kind *kind = svrctl_kind_of_row(row);
    const struct svrctl_field *f;

    ds_put_format(&line->text, "%s%s",
                  kind->parent || kind == &svrctl_kinds[SVRCTL_MEMBER] ? INDENT
                                                                       : "",
                  kind->noun);
    for (f = kind->keys; f->name; f++) {
        ds_put_char(&line->text, ' ');
        svrctl_put_word(&line->text, svrctl_row_text(row, f->column, 0));
    }
    for (f = kind->settings; f->name; f++) {
        const struct ovsdb_datum *datum = ovsdb_idl_read(row, f->column);

        if (f->column == &svrrec_peer_col_extensions) {
            put_extensions(&line->text, datum);
        } else if (!svrctl_field_is_map(f)
                   && !ovsdb_datum_is_default(datum, &f->column->type)) {
            put_setting(line, row, f);
        }
    }
    for (size_t i = 0; i < kind->table->n_columns; i++) {
        const struct ovsdb_idl_column *column = &kind->table->columns[i];

        if (ovsdb_type_is_map(&column->type)
            && column != &svrrec_peer_col_extensions
            && svrctl_column_is_configured(kind, column)) {
            put_members(line, row, column);
        }
    }
}

static char *
export_row(const struct ovsdb_idl_row *row, struct smap *lines)
{
    struct line line = {DS_EMPTY_INITIALIZER, NULL};

    put_row(&line, row);
    smap_add_nocopy(lines, svrctl_row_identity(row),
                    ds_steal_cstr(&line.text));
    if (!line.ambiguous) {
        return NULL;
    }

    char *who = svrctl_row_describe(row);
    char *error = xasprintf("%s: a file cannot have a comma in an element of "
                            "a list, or \"=\" in a key; change column %s",
                            who, line.ambiguous);
    free(who);
    return error;
}

char *
svrctl_export(const struct ovsdb_idl *idl, const struct svrctl_scope *scope,
              struct smap *lines)
{
    char *first_error = NULL;

    for (size_t i = 0; i < SVRCTL_N_KINDS; i++) {
        const struct ovsdb_idl_row *row;

        for (row = ovsdb_idl_first_row(idl, svrctl_kinds[i].table); row;
             row = ovsdb_idl_next_row(row)) {
            char *error = svrctl_scope_has_row(scope, row)
                              ? export_row(row, lines)
                              : NULL;

            if (first_error) {
                free(error);
            } else {
                first_error = error;
            }
        }
    }
    return first_error;
}

static bool
is_router(const char *line)
{
    return !strncmp(line, "router ", strlen("router "));
}

void
svrctl_export_format(const struct smap *lines, struct ds *s)
{
    const struct smap_node **sorted = smap_sort(lines);

    for (size_t i = 0; i < smap_count(lines); i++) {
        ds_put_format(s, "%s%s\n",
                      i && is_router(sorted[i]->value) ? "\n" : "",
                      sorted[i]->value);
    }
    free(sorted);
}

/* A router that has not changed appears, by name, above rows that have. */
void
svrctl_export_compare(const struct smap *before, const struct smap *after,
                      struct ds *s)
{
    const struct smap_node *node;
    const char *heading = NULL;
    struct smap all;

    smap_clone(&all, before);
    SMAP_FOR_EACH (node, after) {
        smap_add_once(&all, node->key, node->value);
    }

    const struct smap_node **sorted = smap_sort(&all);
    for (size_t i = 0; i < smap_count(&all); i++) {
        const char *old = smap_get(before, sorted[i]->key);
        const char *new = smap_get(after, sorted[i]->key);
        const bool is_same = nullable_string_is_equal(old, new);

        if (is_router(sorted[i]->value)) {
            heading = is_same ? sorted[i]->key : NULL;
        }
        if (is_same) {
            continue;
        }
        if (heading) {
            ds_put_format(s, "  %.*s\n", (int) strcspn(heading, "\t"),
                          heading);
            heading = NULL;
        }
        if (old) {
            ds_put_format(s, "- %s\n", old);
        }
        if (new) {
            ds_put_format(s, "+ %s\n", new);
        }
    }
    free(sorted);
    smap_destroy(&all);
}
