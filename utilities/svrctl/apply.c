/* SPDX-License-Identifier: Apache-2.0 */

/* The "export" and "apply" commands.  A row that a file keeps stays the same
 * row, with its status, so that svrd disturbs only what has changed. */

#include <config.h>

#include <errno.h>
#include <stdio.h>
#include <strings.h>

#include "openvswitch/shash.h"
#include "smap.h"
#include "util.h"
#include "utilities/svrctl/check.h"
#include "utilities/svrctl/edit.h"
#include "utilities/svrctl/export.h"
#include "utilities/svrctl/lines.h"
#include "utilities/svrctl/settings.h"
#include "utilities/svrctl/svrctl.h"

#define FILE_MAX (256 << 20)

/* A row that the file asks for. */
struct entry {
    const struct svrctl_line *line;
    const struct svrctl_kind *kind;
    char **keys;
    size_t n_keys;
    const char *router; /* That it belongs to, or NULL. */
    const struct ovsdb_idl_row *row;
};

/* Read once, since a transaction may be tried again. */
static struct {
    const char *name;
    struct svrctl_lines lines;
    struct entry *entries; /* Parallel to the lines. */
    struct shash by_identity;
} file;

static struct svrctl_scope
scope_of(const struct ctl_context *ctx)
{
    return (struct svrctl_scope){!shash_find(&ctx->options, "--shared"),
                                 svrctl_options.router};
}

static char *
origin_of(const struct entry *entry)
{
    return xasprintf("%s: line %" PRIuSIZE ": ", file.name,
                     entry->line->number);
}

/* Takes 'problem', which may be NULL. */
static char *
blame_line(const struct entry *entry, char *problem)
{
    if (!problem) {
        return NULL;
    }

    char *origin = origin_of(entry);
    char *error = xasprintf("%s%s", origin, problem);

    free(origin);
    free(problem);
    return error;
}

/* Reading. */

static char *
find_kind(const char *word, const struct svrctl_kind **kind)
{
    const char *noun = word + (strncasecmp(word, "add-", 4) ? 0 : 4);
    struct ds s = DS_EMPTY_INITIALIZER;

    for (*kind = svrctl_kinds; *kind < &svrctl_kinds[SVRCTL_N_KINDS];
         ++*kind) {
        if (!strcasecmp((*kind)->noun, noun)) {
            return NULL;
        }
    }
    ds_put_format(&s, "\"%s\" is not a kind of row; begin a line with one of ",
                  word);
    for (size_t i = 0; i < SVRCTL_N_KINDS; i++) {
        ds_put_format(&s, "%s%s", i ? ", " : "", svrctl_kinds[i].noun);
    }
    ds_put_cstr(&s, ", or end the line before with a backslash");
    return ds_steal_cstr(&s);
}

/* '*router' is the name on the last line of a router, or NULL. */
static char *
identify(struct entry *entry, const char **router)
{
    const struct svec *words = &entry->line->words;
    char *error = find_kind(words->names[0], &entry->kind);

    if (error) {
        return error;
    }
    entry->keys = &words->names[1];
    for (const struct svrctl_field *f = entry->kind->keys; f->name; f++) {
        if (++entry->n_keys == words->n
            || strchr(words->names[entry->n_keys], '=')) {
            return xasprintf("the %s is missing; put it before any setting",
                             f->name);
        }
    }
    if (entry->kind == &svrctl_kinds[SVRCTL_ROUTER]) {
        *router = entry->keys[0];
    } else if (entry->kind->parent && !*router) {
        return xasprintf("a %s belongs to a router; put a line \"router "
                         "NAME\" before it",
                         entry->kind->noun);
    }
    entry->router = entry->kind->parent ? *router : NULL;
    return NULL;
}

static char *
add_entry(struct entry *entry, const struct svrctl_scope *scope)
{
    if (!svrctl_scope_covers(scope, entry->kind,
                             entry->router ? entry->router : entry->keys[0])) {
        return xasprintf("this %s is not one that %s covers; take it out, or "
                         "leave out that option",
                         entry->kind->noun,
                         scope->has_routers ? "--router" : "--shared");
    }

    char *identity = svrctl_identity(entry->kind, entry->router,
                                     (const char *const *) entry->keys);
    const struct entry *twin = shash_find_data(&file.by_identity, identity);

    shash_add_nocopy(&file.by_identity, identity, entry);
    return twin ? xasprintf("line %" PRIuSIZE " has the same %s; keep one",
                            twin->line->number, entry->kind->noun)
                : NULL;
}

static char *
read_lines(const char *path)
{
    FILE *stream = strcmp(path, "-") ? fopen(path, "re") : stdin;
    struct ds data = DS_EMPTY_INITIALIZER;
    int error = stream ? 0 : errno;

    while (stream && !error && !feof(stream)) {
        char block[BUFSIZ];

        ds_put_buffer(&data, block, fread(block, 1, sizeof block, stream));
        error = ferror(stream) ? errno : data.length > FILE_MAX ? EFBIG : 0;
    }
    if (stream && stream != stdin) {
        fclose(stream);
    }

    char *problem =
        error ? xasprintf("cannot read it (%s)", ovs_strerror(error))
              : svrctl_lines_parse(ds_cstr(&data), data.length, &file.lines);
    ds_destroy(&data);

    /* More likely a failed download than a wish to delete everything. */
    return problem || file.lines.n
               ? problem
               : xstrdup("it has no rows; to delete some, use del-* commands");
}

static void
pre_apply(struct ctl_context *ctx)
{
    const struct svrctl_scope scope = scope_of(ctx);
    const char *router = NULL;

    if (file.name) {
        ctl_error(ctx, "\"apply\" is given twice; join the two files");
        return;
    }
    file.name = strcmp(ctx->argv[1], "-") ? ctx->argv[1] : "standard input";
    shash_init(&file.by_identity);

    char *problem = read_lines(ctx->argv[1]);
    if (problem) {
        ctl_error(ctx, "%s: %s", file.name, problem);
        free(problem);
        return;
    }

    file.entries = xcalloc(file.lines.n, sizeof *file.entries);
    for (size_t i = 0; !ctx->error && i < file.lines.n; i++) {
        struct entry *entry = &file.entries[i];

        entry->line = &file.lines.lines[i];
        problem = identify(entry, &router);
        ctx->error =
            blame_line(entry, problem ? problem : add_entry(entry, &scope));
    }
}

static void
post_apply(struct ctl_context *ctx OVS_UNUSED)
{
    svrctl_lines_destroy(&file.lines);
    shash_destroy(&file.by_identity);
    free(file.entries);
    memset(&file, 0, sizeof file);
}

/* Applying. */

static void
keep_or_delete(const struct ovsdb_idl *idl, const struct svrctl_scope *scope,
               const struct svrctl_kind *kind)
{
    const struct ovsdb_idl_row *row, *next;

    for (row = ovsdb_idl_first_row(idl, kind->table); row; row = next) {
        char *identity = svrctl_row_identity(row);
        struct entry *entry = shash_find_data(&file.by_identity, identity);

        next = ovsdb_idl_next_row(row);
        if (entry) {
            entry->row = row;
            svrctl_row_remember(row);
        } else if (svrctl_scope_has_row(scope, row)) {
            svrctl_delete_row(idl, row);
        }
        free(identity);
    }
}

static char *
insert_missing(const struct ctl_context *ctx, struct entry *entry)
{
    char *error = entry->row ? NULL
                             : svrctl_insert_row(ctx, entry->kind, entry->keys,
                                                 &entry->row);

    if (!error) {
        svrctl_row_remember(entry->row);
    }
    return error;
}

static void
clear_settings(const struct ovsdb_idl_row *row)
{
    const struct svrctl_kind *kind = svrctl_kind_of_row(row);

    for (size_t i = 0; i < kind->table->n_columns; i++) {
        const struct ovsdb_idl_column *column = &kind->table->columns[i];

        if (svrctl_column_is_configured(kind, column)
            && !ovsdb_datum_is_default(ovsdb_idl_read(row, column),
                                       &column->type)) {
            ovsdb_idl_txn_write_clone(row, column,
                                      ovsdb_datum_default(&column->type));
        }
    }
}

static char *
write_settings(const struct ctl_context *ctx, struct entry *entry)
{
    struct svrctl_settings settings = {.kind = entry->kind, .any_case = true};
    char *origin = origin_of(entry);
    char *error =
        svrctl_settings_parse(&settings, ctx->idl, &entry->keys[entry->n_keys],
                              entry->line->words.n - 1 - entry->n_keys);

    if (!error) {
        error = svrctl_settings_check_required(&settings, entry->kind->noun);
    }
    if (!error) {
        clear_settings(entry->row);
        svrctl_settings_write(&settings, entry->row);
        svrctl_check_set_origin(entry->row, origin);
    }
    svrctl_settings_destroy(&settings);
    free(origin);
    return error;
}

/* Runs 'step' on each entry of 'kind', as if with that entry's --router. */
static char *
for_each_entry(const struct ctl_context *ctx, const struct svrctl_kind *kind,
               char *(*step)(const struct ctl_context *, struct entry *) )
{
    const char *option = svrctl_options.router;
    char *error = NULL;

    for (size_t i = 0; !error && i < file.lines.n; i++) {
        struct entry *entry = &file.entries[i];

        if (entry->kind == kind) {
            svrctl_options.router = entry->router;
            error = blame_line(entry, step(ctx, entry));
        }
    }
    svrctl_options.router = option;
    return error;
}

static void
cmd_apply(struct ctl_context *ctx)
{
    static const struct svrctl_scope everything = {true, NULL};
    const struct svrctl_scope scope = scope_of(ctx);
    struct smap before = SMAP_INITIALIZER(&before);
    struct smap after = SMAP_INITIALIZER(&after);

    free(svrctl_export(ctx->idl, &everything, &before));
    for (size_t i = 0; i < file.lines.n; i++) {
        file.entries[i].row = NULL;
    }

    /* In this order, a row is deleted with its parent before it is met. */
    for (size_t i = 0; i < SVRCTL_N_KINDS; i++) {
        keep_or_delete(ctx->idl, &scope, &svrctl_kinds[i]);
    }
    for (size_t i = 0; !ctx->error && i < SVRCTL_N_KINDS; i++) {
        ctx->error = for_each_entry(ctx, &svrctl_kinds[i], insert_missing);
        if (!ctx->error) {
            ctx->error = for_each_entry(ctx, &svrctl_kinds[i], write_settings);
        }
    }
    if (!ctx->error) {
        free(svrctl_export(ctx->idl, &everything, &after));
        svrctl_export_compare(&before, &after, &ctx->output);
    }
    smap_destroy(&before);
    smap_destroy(&after);
}

static void
cmd_export(struct ctl_context *ctx)
{
    const struct svrctl_scope scope = scope_of(ctx);
    struct smap lines = SMAP_INITIALIZER(&lines);
    const struct ovsdb_idl_row *router;

    if (scope.router) {
        ctx->error = svrctl_get_router(ctx->idl, &router);
    }
    if (!ctx->error) {
        ctx->error = svrctl_export(ctx->idl, &scope, &lines);
    }
    svrctl_export_format(&lines, &ctx->output);
    smap_destroy(&lines);
}

const struct ctl_command_syntax svrctl_file_commands[] = {
    {"export", 0, 0, "", NULL, cmd_export, NULL, "--shared", RO},
    {"apply", 1, 1, "FILE", pre_apply, cmd_apply, post_apply, "--shared", RW},
    {NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, RO},
};
