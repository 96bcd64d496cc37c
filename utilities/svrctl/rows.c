/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/svrctl/rows.h"

#include <strings.h>

#include "util.h"
#include "utilities/svrctl/owners.h"
#include "utilities/svrctl/svrctl.h"

static const struct svrctl_kind *
kind_of_table(const char *name)
{
    for (size_t i = 0; i < SVRCTL_N_KINDS; i++) {
        if (!strcmp(svrctl_kinds[i].table->name, name)) {
            return &svrctl_kinds[i];
        }
    }
    OVS_NOT_REACHED();
}

const struct svrctl_kind *
svrctl_kind_of_row(const struct ovsdb_idl_row *row)
{
    return kind_of_table(row->table->class_->name);
}

/* 'command' is "add-NOUN", "set-NOUN", "del-NOUN" or "list-PLURAL". */
const struct svrctl_kind *
svrctl_kind_of_command(const char *command)
{
    const char *word = strchr(command, '-') + 1;

    for (size_t i = 0; i < SVRCTL_N_KINDS; i++) {
        const struct svrctl_kind *kind = &svrctl_kinds[i];

        if (!strcmp(kind->noun, word) || !strcmp(kind->plural, word)) {
            return kind;
        }
    }
    OVS_NOT_REACHED();
}

/* Returns what 'column' refers to, or NULL if it holds no references. */
const struct svrctl_kind *
svrctl_kind_of_target(const struct ovsdb_idl_column *column)
{
    const struct ovsdb_base_type *type = &column->type.key;

    return ovsdb_base_type_is_ref(type)
               ? kind_of_table(type->uuid.refTableName)
               : NULL;
}

/* Such a row is one router's, though it has no parent. */
bool
svrctl_kind_is_named_for_router(const struct svrctl_kind *kind)
{
    return kind == &svrctl_kinds[SVRCTL_ROUTER]
           || kind == &svrctl_kinds[SVRCTL_MEMBER];
}

/* OVSDB fills in any column that is left out, but only its 0 is of use, and
 * the empty string for a remote Waypoint that BFD is to supply. */
bool
svrctl_column_is_required(const struct ovsdb_idl_column *column)
{
    return column->type.n_min && column->type.key.type != OVSDB_TYPE_INTEGER
           && column != &svrrec_pathway_col_remote
           && !svrctl_column_is_copy(column);
}

/* Whether it is set a member at a time, as NAME:KEY=VALUE. */
bool
svrctl_field_is_map(const struct svrctl_field *field)
{
    return ovsdb_type_is_map(&field->column->type) && !field->member
           && field->column != &svrrec_peer_col_extensions;
}

/* Whether an operator chooses its value, other than as a row's identity. */
bool
svrctl_column_is_configured(const struct svrctl_kind *kind,
                            const struct ovsdb_idl_column *column)
{
    return column != kind->name && column != kind->parent
           && column != kind->status && column != &svrrec_router_col_cur_cfg
           && column != &svrrec_member_col_addresses
           && !svrctl_column_is_copy(column);
}

/* Returns the row to which element 'index' of 'column' refers, or NULL if the
 * transaction has deleted it or not yet created it. */
const struct ovsdb_idl_row *
svrctl_row_follow(const struct ovsdb_idl_row *row,
                  const struct ovsdb_idl_column *column, size_t index)
{
    const struct ovsdb_idl_row *target = ovsdb_idl_get_row_for_uuid(
        row->table->idl, svrctl_kind_of_target(column)->table,
        &ovsdb_idl_read(row, column)->keys[index].uuid);

    return target && target->new_datum ? target : NULL;
}

static const struct ovsdb_idl_row *
row_parent(const struct ovsdb_idl_row *row)
{
    const struct ovsdb_idl_column *parent = svrctl_kind_of_row(row)->parent;

    return parent ? svrctl_row_follow(row, parent, 0) : NULL;
}

/* Returns the router that 'row' belongs to, if any. */
const struct ovsdb_idl_row *
svrctl_row_router(const struct ovsdb_idl_row *row)
{
    do {
        row = row_parent(row);
    } while (row && row->table->class_ != &svrrec_table_router);
    return row;
}

/* Every row descends from a null 'ancestor'. */
static bool
row_descends_from(const struct ovsdb_idl_row *row,
                  const struct ovsdb_idl_row *ancestor)
{
    while (ancestor && row && row != ancestor) {
        row = row_parent(row);
    }
    return row != NULL;
}

/* Returns element 'index' of 'column', a string or the name of a row. */
const char *
svrctl_row_text(const struct ovsdb_idl_row *row,
                const struct ovsdb_idl_column *column, size_t index)
{
    if (svrctl_kind_of_target(column)) {
        row = svrctl_row_follow(row, column, index);
        return row ? svrctl_row_name(row) : "";
    }
    return json_string(ovsdb_idl_read(row, column)->keys[index].s);
}

const char *
svrctl_row_name(const struct ovsdb_idl_row *row)
{
    return svrctl_row_text(row, svrctl_kind_of_row(row)->name, 0);
}

/* Returns NULL if the map in 'column' has no 'key'. */
static const union ovsdb_atom *
row_member(const struct ovsdb_idl_row *row,
           const struct ovsdb_idl_column *column, const char *key)
{
    const struct ovsdb_datum *map = ovsdb_idl_read(row, column);

    for (size_t i = 0; i < map->n; i++) {
        if (!strcmp(json_string(map->keys[i].s), key)) {
            return &map->values[i];
        }
    }
    return NULL;
}

/* Returns NULL if 'row''s status has no 'key'. */
const char *
svrctl_row_status(const struct ovsdb_idl_row *row, const char *key)
{
    const struct ovsdb_idl_column *status = svrctl_kind_of_row(row)->status;
    const union ovsdb_atom *value =
        status ? row_member(row, status, key) : NULL;

    return value ? json_string(value->s) : NULL;
}

/* Returns 'row''s keys, joined by colons, for the caller to free. */
static char *
row_label(const struct ovsdb_idl_row *row)
{
    const struct svrctl_field *keys = svrctl_kind_of_row(row)->keys;
    struct ds s = DS_EMPTY_INITIALIZER;

    for (size_t i = 0; keys[i].name; i++) {
        ds_put_format(&s, "%s%s", i ? ":" : "",
                      svrctl_row_text(row, keys[i].column, 0));
    }
    return ds_steal_cstr(&s);
}

/* Returns a phrase for messages, for the caller to free. */
char *
svrctl_row_describe(const struct ovsdb_idl_row *row)
{
    const struct ovsdb_idl_row *router = svrctl_row_router(row);
    struct ds s = DS_EMPTY_INITIALIZER;
    char *label = row_label(row);

    ds_put_format(&s, "%s \"%s\"", svrctl_kind_of_row(row)->noun, label);
    if (router) {
        ds_put_format(&s, " of router \"%s\"", svrctl_row_name(router));
    }
    free(label);
    return ds_steal_cstr(&s);
}

static int
compare_json_strings(const void *a_, const void *b_)
{
    const struct json *const *a = a_;
    const struct json *const *b = b_;

    return strcmp(json_string(*a), json_string(*b));
}

/* A map's is KEY=VALUE. */
static struct json *
element_to_json(const struct ovsdb_idl_row *row,
                const struct ovsdb_idl_column *column, size_t index)
{
    const enum ovsdb_atomic_type type = column->type.value.type;
    struct ds s = DS_EMPTY_INITIALIZER;

    ds_put_cstr(&s, svrctl_row_text(row, column, index));
    if (type != OVSDB_TYPE_VOID) {
        ds_put_char(&s, '=');
        ovsdb_atom_to_bare(&ovsdb_idl_read(row, column)->values[index], type,
                           &s);
    }
    return json_string_create_nocopy(ds_steal_cstr(&s));
}

/* Returns NULL for an optional value that is absent. */
static struct json *
column_to_json(const struct ovsdb_idl_row *row,
               const struct ovsdb_idl_column *column)
{
    const struct ovsdb_datum *datum = ovsdb_idl_read(row, column);
    enum ovsdb_atomic_type type = column->type.key.type;

    if (column->type.n_max > 1) {
        struct json **texts = xmalloc(datum->n * sizeof *texts);

        for (size_t i = 0; i < datum->n; i++) {
            texts[i] = element_to_json(row, column, i);
        }
        qsort(texts, datum->n, sizeof *texts, compare_json_strings);
        return json_array_create(texts, datum->n);
    } else if (!datum->n) {
        return NULL;
    } else if (type == OVSDB_TYPE_UUID) {
        return json_string_create(svrctl_row_text(row, column, 0));
    } else {
        return ovsdb_atom_to_json(&datum->keys[0], type);
    }
}

/* Returns NULL if 'field' is absent, or if only put_defaults() can say what it
 * amounts to. */
struct json *
svrctl_field_to_json(const struct ovsdb_idl_row *row,
                     const struct svrctl_field *field)
{
    const struct ovsdb_type *type = &field->column->type;

    if (field->member) {
        const union ovsdb_atom *value =
            row_member(row, field->column, field->member);

        return value ? ovsdb_atom_to_json(value, type->value.type) : NULL;
    }
    return field->column == &svrrec_peer_col_extensions
               ? NULL
               : column_to_json(row, field->column);
}

static void
put_fields(const struct ovsdb_idl_row *row, const struct svrctl_field *fields,
           struct json *values)
{
    for (const struct svrctl_field *f = fields; f->name; f++) {
        if (ovsdb_idl_read(row, f->column)->n
            || !shash_find(json_object(values), f->name)) {
            struct json *value = svrctl_field_to_json(row, f);

            if (value) {
                json_object_put(values, f->name, value);
            }
        }
    }
}

/* Returns an object with 'row''s keys and the settings in effect. */
struct json *
svrctl_row_to_json(const struct ovsdb_idl_row *row)
{
    const struct svrctl_kind *kind = svrctl_kind_of_row(row);
    struct json *values = json_object_create();

    if (kind->put_defaults) {
        kind->put_defaults(row, values);
    }
    put_fields(row, kind->keys, values);
    put_fields(row, kind->settings, values);
    return values;
}

static int
compare_rows(const void *a_, const void *b_)
{
    const struct ovsdb_idl_row *const *a = a_;
    const struct ovsdb_idl_row *const *b = b_;
    const struct svrctl_field *key;

    for (key = svrctl_kind_of_row(*a)->keys; key->name; key++) {
        int cmp = strcmp(svrctl_row_text(*a, key->column, 0),
                         svrctl_row_text(*b, key->column, 0));

        if (cmp) {
            return cmp;
        }
    }
    return uuid_compare_3way(&(*a)->uuid, &(*b)->uuid);
}

/* Returns the rows of 'kind' in a null-terminated array, for the caller to
 * free.  A nonnull 'ancestor' selects only itself and what belongs to it. */
const struct ovsdb_idl_row **
svrctl_rows_sorted(const struct ovsdb_idl *idl, const struct svrctl_kind *kind,
                   const struct ovsdb_idl_row *ancestor)
{
    const struct ovsdb_idl_row **rows = xmalloc(sizeof *rows);
    const struct ovsdb_idl_row *row;
    size_t allocated = 1;
    size_t n = 0;

    for (row = ovsdb_idl_first_row(idl, kind->table); row;
         row = ovsdb_idl_next_row(row)) {
        if (row_descends_from(row, ancestor)) {
            rows[n++] = row;
            if (n == allocated) {
                rows = x2nrealloc(rows, &allocated, sizeof *rows);
            }
        }
    }
    qsort(rows, n, sizeof *rows, compare_rows);
    rows[n] = NULL;
    return rows;
}

/* Returns this host's row, if it is acting as a router of a fleet. */
const struct svrrec_router *
svrctl_own_router(const struct ovsdb_idl *idl)
{
    const struct svrrec_router *row;

    SVRREC_ROUTER_FOR_EACH (row, idl) {
        if (row->router_id
            && nullable_string_is_equal(row->router_id,
                                        svrctl_options.router_id)) {
            return row;
        }
    }
    return NULL;
}

/* Finds the router that --router names, or else our own or the only one. */
char *
svrctl_get_router(const struct ovsdb_idl *idl,
                  const struct ovsdb_idl_row **router)
{
    if (svrctl_options.router) {
        return svrctl_get_row(idl, &svrctl_kinds[SVRCTL_ROUTER],
                              svrctl_options.router, router);
    }

    const struct svrrec_router *own =
        svrctl_options.router_id ? svrctl_own_router(idl) : NULL;
    if (own) {
        *router = &own->header_;
        return NULL;
    }

    *router = ovsdb_idl_first_row(idl, &svrrec_table_router);
    if (!*router) {
        return xstrdup("there is no router yet; run \"ovs-svrctl add-router "
                       "NAME\" first");
    }
    if (ovsdb_idl_next_row(*router)) {
        return xstrdup("there are several routers; choose one from "
                       "\"ovs-svrctl list-routers\" with --router=NAME");
    }
    return NULL;
}

static bool
row_has_keys(const struct ovsdb_idl_row *row, const struct svrctl_kind *kind,
             char *const keys[])
{
    for (size_t i = 0; i < SVRCTL_MAX_KEYS && kind->keys[i].name; i++) {
        if (!nullable_string_is_equal(
                svrctl_row_text(row, kind->keys[i].column, 0), keys[i])) {
            return false;
        }
    }
    return true;
}

/* Returns a string that no other row has, for the caller to free.  'router' is
 * the name of the one that it belongs to, or NULL.  In the order of these, a
 * router's rows follow it, and come after those that all share. */
char *
svrctl_identity(const struct svrctl_kind *kind, const char *router,
                const char *const keys[])
{
    const int rank = (int) (kind - svrctl_kinds);

    if (svrctl_kind_is_named_for_router(kind)) {
        router = keys[0];
    }
    return xasprintf("%s%s\t%c\t%s\t%s", router ? "router " : "",
                     router ? router : "", 'a' + rank, keys[0],
                     kind->keys[1].name ? keys[1] : "");
}

char *
svrctl_row_identity(const struct ovsdb_idl_row *row)
{
    const struct svrctl_kind *kind = svrctl_kind_of_row(row);
    const struct ovsdb_idl_row *router = svrctl_row_router(row);
    const char *keys[SVRCTL_MAX_KEYS] = {"", ""};

    for (size_t i = 0; i < SVRCTL_MAX_KEYS && kind->keys[i].name; i++) {
        keys[i] = svrctl_row_text(row, kind->keys[i].column, 0);
    }
    return svrctl_identity(kind, router ? svrctl_row_name(router) : NULL,
                           keys);
}

/* The UUIDs of rows by identity, as they once were.  Without them, a file of
 * ten thousand services would take minutes. */
static struct shash hints = SHASH_INITIALIZER(&hints);

void
svrctl_row_remember(const struct ovsdb_idl_row *row)
{
    free(shash_replace_nocopy(&hints, svrctl_row_identity(row),
                              xmemdup(&row->uuid, sizeof row->uuid)));
}

static const struct ovsdb_idl_row *
recall_row(const struct ovsdb_idl *idl, const struct svrctl_kind *kind,
           const struct ovsdb_idl_row *router, char *const keys[])
{
    char *identity =
        svrctl_identity(kind, router ? svrctl_row_name(router) : NULL,
                        (const char *const *) keys);
    const struct uuid *uuid = shash_find_data(&hints, identity);
    const struct ovsdb_idl_row *row =
        uuid ? ovsdb_idl_get_row_for_uuid(idl, kind->table, uuid) : NULL;

    free(identity);
    return row && row->new_datum && row_has_keys(row, kind, keys)
                   && row_descends_from(row, router)
               ? row
               : NULL;
}

/* Stores in '*row' the row with 'keys', or NULL if there is none.  Fails only
 * if such rows belong to a router and it is not clear which. */
char *
svrctl_find_row(const struct ovsdb_idl *idl, const struct svrctl_kind *kind,
                char *const keys[], const struct ovsdb_idl_row **row)
{
    const struct ovsdb_idl_row *router = NULL;
    char *error = kind->parent ? svrctl_get_router(idl, &router) : NULL;

    *row = error ? NULL : recall_row(idl, kind, router, keys);
    if (error || *row) {
        return error;
    }
    *row = ovsdb_idl_first_row(idl, kind->table);
    while (*row
           && !(row_has_keys(*row, kind, keys)
                && row_descends_from(*row, router))) {
        *row = ovsdb_idl_next_row(*row);
    }
    return NULL;
}

/* Finds a row that must exist, of a 'kind' with a single key. */
char *
svrctl_get_row(const struct ovsdb_idl *idl, const struct svrctl_kind *kind,
               const char *name, const struct ovsdb_idl_row **row)
{
    char *const keys[SVRCTL_MAX_KEYS] = {CONST_CAST(char *, name)};
    char *error = svrctl_find_row(idl, kind, keys, row);

    if (!error && !*row) {
        error = xasprintf("%s \"%s\" does not exist; run \"ovs-svrctl "
                          "add-%s\" to create it, or see \"ovs-svrctl "
                          "list-%s\"",
                          kind->noun, name, kind->noun, kind->plural);
    }
    return error;
}

/* Like db-ctl-base, takes any unique prefix of a table's name. */
static const struct svrctl_kind *
kind_of_abbreviation(const char *s)
{
    const struct svrctl_kind *match = NULL;
    size_t n = 0;

    for (size_t i = 0; i < SVRCTL_N_KINDS; i++) {
        const char *name = svrctl_kinds[i].table->name;

        if (!strcasecmp(name, s)) {
            return &svrctl_kinds[i];
        } else if (!strncasecmp(name, s, strlen(s))) {
            match = &svrctl_kinds[i];
            n++;
        }
    }
    return n == 1 ? match : NULL;
}

static bool
row_answers_to(const struct ovsdb_idl_row *row, const char *record)
{
    char *label = row_label(row);
    bool yes = !strcmp(label, record) || !strcmp(svrctl_row_name(row), record);

    free(label);
    return yes;
}

/* db-ctl-base takes names to be unique in their table, which those of peers,
 * pathways and routes are not.  If '*record' names such a row of 'table', this
 * frees it and puts the row's UUID in its place. */
char *
svrctl_resolve_record(const struct ovsdb_idl *idl, const char *table,
                      char **record)
{
    const struct svrctl_kind *kind = kind_of_abbreviation(table);
    const struct ovsdb_idl_row *router = NULL;
    const struct ovsdb_idl_row *match = NULL;
    const struct ovsdb_idl_row *row;

    if (!kind || !kind->parent) {
        return NULL;
    }
    if (svrctl_options.router) {
        char *error = svrctl_get_router(idl, &router);

        if (error) {
            return error;
        }
    }

    for (row = ovsdb_idl_first_row(idl, kind->table); row;
         row = ovsdb_idl_next_row(row)) {
        if (!row_descends_from(row, router) || !row_answers_to(row, *record)) {
            continue;
        } else if (!match) {
            match = row;
        } else if (svrctl_row_router(row) != svrctl_row_router(match)) {
            return xasprintf("several routers have a %s \"%s\"; choose one "
                             "with --router=NAME",
                             kind->noun, *record);
        } else {
            char *label = row_label(match);
            char *error = xasprintf("several %s match \"%s\"; write one in "
                                    "full, such as \"%s\"",
                                    kind->plural, *record, label);

            free(label);
            return error;
        }
    }
    if (match) {
        free(*record);
        *record = xasprintf(UUID_FMT, UUID_ARGS(&match->uuid));
    }
    return NULL;
}
