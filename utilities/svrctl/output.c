/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/svrctl/output.h"

#include <errno.h>
#include <stdio.h>

#include "svec.h"
#include "unicode.h"
#include "util.h"
#include "utilities/svrctl/svrctl.h"

/* The escapes for valid UTF-8 are JSON's, so JSON keeps its meaning. */
static void
put_escaped(struct ds *s, const char *text, bool keep_newlines)
{
    char *bad_utf8 = utf8_validate(text, NULL);

    for (const uint8_t *p = (const uint8_t *) text; *p; p++) {
        if (*p == '\n') {
            ds_put_cstr(s, keep_newlines ? "\n" : "\\n");
        } else if (*p < ' ' || *p == 0x7f) {
            ds_put_format(s, "\\u%04x", *p);
        } else if (*p > 0x7f && bad_utf8) {
            ds_put_format(s, "\\x%02x", *p);
        } else if (*p == 0xc2 && p[1] < 0xa0) {
            /* U+0080 to U+009F, which terminals also obey. */
            ds_put_format(s, "\\u%04x", *++p);
        } else {
            ds_put_char(s, *p);
        }
    }
    free(bad_utf8);
}

void
svrctl_put_text(struct ds *s, const char *text)
{
    put_escaped(s, text, false);
}

/* Appends 'value', which may be NULL, as a user would type it. */
void
svrctl_put_value(struct ds *s, const struct json *value)
{
    if (!value || value->type == JSON_NULL) {
        return;
    }

    if (value->type == JSON_STRING) {
        svrctl_put_text(s, json_string(value));
    } else if (value->type == JSON_ARRAY) {
        const struct json_array *array = json_array(value);
        bool bare = svrctl_options.style.cell_format == CF_BARE;

        for (size_t i = 0; i < array->n; i++) {
            if (i) {
                ds_put_char(s, bare ? ' ' : ',');
            }
            svrctl_put_value(s, array->elems[i]);
        }
    } else {
        json_to_ds(value, JSSF_SORT, s);
    }
}

bool
svrctl_wants_json(void)
{
    return svrctl_options.style.format == TF_JSON;
}

/* Returns whether the output is for a program, rather than for a person. */
bool
svrctl_wants_detail(void)
{
    enum table_format format = svrctl_options.style.format;

    return format == TF_JSON || format == TF_CSV;
}

/* For output that is no table. */
void
svrctl_put_json(struct ds *s, const struct json *json)
{
    json_to_ds(json, svrctl_options.style.json_flags, s);
    ds_put_char(s, '\n');
}

void
svrctl_split_list(const char *list, struct svec *items)
{
    char *copy = xstrdup(list);

    for (char *rest = copy; rest;) {
        svec_add(items, strsep(&rest, ","));
    }
    free(copy);
}

struct table *
svrctl_table_create(const struct svec *headings)
{
    struct table *table = xmalloc(sizeof *table);

    table_init(table);
    for (size_t i = 0; i < headings->n; i++) {
        table_add_column(table, "%s", headings->names[i]);
    }
    return table;
}

/* 'table' may be NULL. */
void
svrctl_table_destroy(struct table *table)
{
    table_destroy(table);
    free(table);
}

/* Adds a cell with a copy of 'value', which may be NULL. */
static void
add_cell(struct table *table, const struct json *value)
{
    const struct table_style *style = &svrctl_options.style;
    struct cell *cell = table_add_cell(table);

    if (style->format == TF_JSON || style->cell_format == CF_JSON) {
        cell->json = value ? json_clone(value) : json_null_create();
    } else {
        struct ds s = DS_EMPTY_INITIALIZER;

        svrctl_put_value(&s, value);
        cell->text = ds_steal_cstr(&s);
    }
}

/* Adds a row with the members of 'object' that 'headings' names. */
void
svrctl_table_add_row(struct table *table, const struct svec *headings,
                     const struct json *object)
{
    table_add_row(table);
    for (size_t i = 0; i < headings->n; i++) {
        add_cell(table,
                 shash_find_data(json_object(object), headings->names[i]));
    }
}

struct table *
svrctl_tabulate(const struct json *rows, const struct svec *columns)
{
    struct table *table = svrctl_table_create(columns);

    for (size_t i = 0; i < json_array(rows)->n; i++) {
        svrctl_table_add_row(table, columns, json_array(rows)->elems[i]);
    }
    return table;
}

static void
format_table(const struct ctl_command *command, struct ds *s)
{
    const char *name = command->syntax->name;
    struct table_style style = svrctl_options.style;

    /* Whole database rows are too wide to go side by side. */
    if (!svrctl_options.format_given) {
        bool raw = !strcmp(name, "list") || !strcmp(name, "find");

        style.format = raw ? TF_LIST : TF_TABLE;
    }
    table_format(command->table, &style, s);
}

static void
format_one_line(struct ds *output, struct ds *s)
{
    ds_chomp(output, '\n');
    for (const char *p = ds_cstr(output); *p; p++) {
        if (*p == '\n' || *p == '\\') {
            ds_put_char(s, '\\');
        }
        ds_put_char(s, *p == '\n' ? 'n' : *p);
    }
    ds_put_char(s, '\n');
}

static bool reader_has_left;

bool
svrctl_reader_has_left(void)
{
    return reader_has_left;
}

/* Takes 'text'. */
static void
print_safely(struct ds *text)
{
    struct ds safe = DS_EMPTY_INITIALIZER;

    put_escaped(&safe, ds_cstr(text), true);
    if (fputs(ds_cstr(&safe), stdout) == EOF || fflush(stdout)) {
        /* A reader that has seen enough, such as "head", is no failure. */
        if (errno != EPIPE) {
            ctl_fatal("cannot write the output (%s)", ovs_strerror(errno));
        }
        reader_has_left = true;
    }
    ds_destroy(text);
    ds_destroy(&safe);
}

/* These two are for a command that prints as it goes. */

void
svrctl_print_line(const char *format, ...)
{
    struct ds text = DS_EMPTY_INITIALIZER;
    va_list args;

    va_start(args, format);
    ds_put_format_valist(&text, format, args);
    va_end(args);
    ds_put_char(&text, '\n');
    print_safely(&text);
}

/* Takes 'table'. */
void
svrctl_print_table(struct table *table)
{
    struct table_style style = svrctl_options.style;
    struct ds text = DS_EMPTY_INITIALIZER;

    style.format = svrctl_options.format_given ? style.format : TF_TABLE;
    table_format_reset();
    table_format(table, &style, &text);
    print_safely(&text);
    svrctl_table_destroy(table);
}

/* The other formats need all the rows before they can print any. */
bool
svrctl_can_print_parts(void)
{
    const struct table_style *style = &svrctl_options.style;

    return svrctl_options.n_commands == 1 && svrctl_options.format_given
           && (style->format == TF_CSV
               || (style->format == TF_JSON
                   && !(style->json_flags & JSSF_PRETTY)));
}

/* Prints and destroys 'table', which has the next rows of a longer one.  Only
 * a first that is also the last may be empty. */
void
svrctl_print_part(struct table *table, bool first, bool last)
{
    static const char start[] = "{\"data\":[";
    struct table_style style = svrctl_options.style;
    struct ds text = DS_EMPTY_INITIALIZER;

    style.headings &= first || style.format == TF_JSON;
    table_format_reset();
    table_format(table, &style, &text);
    if (style.format == TF_JSON) {
        const char *end = strstr(ds_cstr(&text), "],\"headings\":");

        ds_truncate(&text, last ? text.length : end - text.string);
        if (!first) {
            const size_t skip = strlen(start) - 1;

            text.string[skip] = ',';
            text.length -= skip;
            memmove(text.string, text.string + skip, text.length);
        }
    }
    print_safely(&text);
    svrctl_table_destroy(table);
}

void
svrctl_print_result(struct ctl_command *command)
{
    struct ds text = DS_EMPTY_INITIALIZER;

    if (command->table) {
        format_table(command, &text);
    } else if (svrctl_options.oneline) {
        format_one_line(&command->output, &text);
    } else {
        ds_put_cstr(&text, ds_cstr(&command->output));
    }
    print_safely(&text);
}

void
svrctl_warn(const char *format, ...)
{
    struct ds s = DS_EMPTY_INITIALIZER;
    va_list args;

    va_start(args, format);
    char *message = xvasprintf(format, args);
    va_end(args);

    svrctl_put_text(&s, message);
    ovs_error(0, "warning: %s", ds_cstr(&s));
    ds_destroy(&s);
    free(message);
}

/* Does nothing if 'error' is NULL. */
void
svrctl_exit_on_error(char *error)
{
    if (error) {
        struct ds s = DS_EMPTY_INITIALIZER;

        svrctl_put_text(&s, error);
        free(error);
        ctl_fatal("%s", ds_cstr(&s));
    }
}
