/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/svrctl-settings.h"

#include "openvswitch/dynamic-string.h"
#include "ovsdb-error.h"
#include "util.h"
#include "utilities/svrctl-pem.h"

/* Returns the type of the datum that holds 'field''s values. */
static struct ovsdb_type
field_type(const struct svrctl_field *field)
{
    const struct ovsdb_type *type = &field->column->type;

    return field->member ? (struct ovsdb_type){.key = type->value, .n_max = 1}
                         : *type;
}

static char *
parse_integer(const struct svrctl_field *field, const char *text,
              union ovsdb_atom *atom)
{
    const struct ovsdb_integer_constraints range =
        field_type(field).key.integer;
    long long int n;

    if (!str_to_llong(text, 10, &n) || n < range.min || n > range.max) {
        return xasprintf("%s \"%s\" is not valid; write a number from "
                         "%" PRId64 " to %" PRId64,
                         field->name, text, range.min, range.max);
    }
    atom->integer = n;
    return NULL;
}

static char *
parse_real(const struct svrctl_field *field, const char *text,
           union ovsdb_atom *atom)
{
    const struct ovsdb_real_constraints range = field_type(field).key.real;
    double x;

    /* In this form, the comparison also refuses "nan". */
    if (!str_to_double(text, &x) || !(x >= range.min && x <= range.max)) {
        return xasprintf("%s \"%s\" is not valid; write a number from %g to "
                         "%g",
                         field->name, text, range.min, range.max);
    }
    atom->real = x;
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

static bool
holds_paths(const struct ovsdb_idl_column *column)
{
    return column == &svrrec_peer_col_key_file
           || column == &svrrec_router_col_private_key
           || column == &svrrec_router_col_certificate
           || column == &svrrec_router_col_ca_certs
           || column == &svrrec_router_col_crls;
}

static char *
parse_string(const struct svrctl_field *field, const char *text,
             union ovsdb_atom *atom)
{
    const struct ovsdb_base_type *type = &field->column->type.key;

    /* svrd has a working directory of its own. */
    char *value =
        holds_paths(field->column) ? abs_file_name(NULL, text) : xstrdup(text);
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

static char *
empty_value(const char *name)
{
    return xasprintf("%s has an empty value; give one", name);
}

/* Parses 'text' as one value for 'field' and adds it to 'datum'. */
char *
svrctl_parse_value(const struct ovsdb_idl *idl,
                   const struct svrctl_field *field, const char *text,
                   struct ovsdb_datum *datum)
{
    const struct ovsdb_type type = field_type(field);
    union ovsdb_atom atom = {.uuid = UUID_ZERO};
    char *error;

    if (!text[0] && field->column != &svrrec_pathway_col_remote) {
        error = empty_value(field->name);
    } else if (datum->n == type.n_max) {
        error =
            xasprintf("%s is given twice; it takes one value", field->name);
    } else if (type.key.type == OVSDB_TYPE_INTEGER) {
        error = parse_integer(field, text, &atom);
    } else if (type.key.type == OVSDB_TYPE_REAL) {
        error = parse_real(field, text, &atom);
    } else if (type.key.type == OVSDB_TYPE_BOOLEAN) {
        error = parse_boolean(field, text, &atom);
    } else if (type.key.type == OVSDB_TYPE_UUID) {
        error = parse_reference(idl, field, text, &atom);
    } else {
        error = parse_string(field, text, &atom);
    }

    if (!error) {
        ovsdb_datum_add_unsafe(datum, &atom, NULL, &type, NULL);
        ovsdb_atom_destroy(&atom, type.key.type);
    }
    return error;
}

/* Returns the element of 'words' that is the 'len' bytes at 's', or NULL. */
static const char *const *
find_word(const char *const words[], size_t n, const char *s, size_t len)
{
    for (size_t i = 0; i < n; i++) {
        if (strlen(words[i]) == len && !memcmp(words[i], s, len)) {
            return &words[i];
        }
    }
    return NULL;
}

/* Parses "SETTING" or "NAME:SETTING". */
static char *
parse_extension(struct svrctl_settings *s, const char *text)
{
    static const char *const choices[] = {"required", "optional", "off"};
    const char *colon = strchr(text, ':');
    const char *word = colon ? colon + 1 : text;
    const char *const *choice =
        find_word(choices, ARRAY_SIZE(choices), word, strlen(word));
    const char *const *name =
        colon ? find_word(svr_extension_names, SVR_N_EXTENSIONS, text,
                          colon - text)
              : NULL;

    if (!choice || (colon && !name)) {
        struct ds error = DS_EMPTY_INITIALIZER;

        ds_put_format(&error,
                      "extensions \"%s\" is not valid; write required, "
                      "optional or off, alone or as NAME:SETTING, where NAME "
                      "is one of ",
                      text);
        svr_extensions_format(SVR_ALL_EXTENSIONS, &error);
        return ds_steal_cstr(&error);
    }

    const char **slot = name ? &s->extensions[name - svr_extension_names]
                             : &s->other_extensions;
    if (*slot) {
        return xasprintf("%s is given twice; it takes one setting",
                         name ? *name : "extensions");
    }
    *slot = *choice;
    return NULL;
}

/* 'key' may also be the column's name, since svrd's messages use that. */
static const struct svrctl_field *
find_setting(const struct svrctl_kind *kind, const char *key)
{
    for (const struct svrctl_field *f = kind->settings; f->name; f++) {
        if (!strcmp(key, f->name)
            || (!f->member && !strcmp(key, f->column->name))) {
            return f;
        }
    }
    return NULL;
}

static char *
unknown_setting(const struct svrctl_kind *kind, const char *arg)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    ds_put_format(&s,
                  "\"%s\" is not a setting of a %s; write KEY=VALUE, where "
                  "KEY is one of ",
                  arg, kind->noun);
    for (size_t i = 0; kind->settings[i].name; i++) {
        ds_put_format(&s, "%s%s", i ? ", " : "", kind->settings[i].name);
    }
    if (kind == &svrctl_kinds[SVRCTL_ROUTER]) {
        ds_put_cstr(&s, ", pki");
    }
    return ds_steal_cstr(&s);
}

/* Adds 'text' to the values of 'field', or with NULL, just mentions it. */
static char *
add_value(struct svrctl_settings *s, const struct ovsdb_idl *idl,
          const struct svrctl_field *field, const char *text)
{
    size_t i = field - s->kind->settings;

    s->given[i] = true;
    if (!text) {
        return svrctl_column_is_required(field->column)
                   ? empty_value(field->name)
                   : NULL;
    }
    return field->column == &svrrec_peer_col_extensions
               ? parse_extension(s, text)
               : svrctl_parse_value(idl, field, text, &s->values[i]);
}

/* "pki=DIR" stands for the files that "enrol" puts there. */
static char *
parse_pki(struct svrctl_settings *s, const struct ovsdb_idl *idl,
          const char *dir)
{
    static const struct {
        const char *setting;
        const char *file;
    } files[] = {
        {"private-key", SVRCTL_ROUTER_KEY},
        {"certificate", SVRCTL_ROUTER_CERT},
        {"ca-cert", SVRCTL_CA_CERT},
        {"crl", SVRCTL_CA_CRL},
    };
    char *error = dir[0] || s->may_clear ? NULL : empty_value("pki");

    for (size_t i = 0; !error && i < ARRAY_SIZE(files); i++) {
        char *path = dir[0] ? svrctl_path(dir, files[i].file) : NULL;

        error =
            add_value(s, idl, find_setting(s->kind, files[i].setting), path);
        free(path);
    }
    return error;
}

static char *
parse_setting(struct svrctl_settings *s, const struct ovsdb_idl *idl,
              const char *arg)
{
    char *copy = xstrdup(arg);
    char *values = copy;
    const char *key = strsep(&values, "=");
    const struct svrctl_field *field = find_setting(s->kind, key);
    char *error = NULL;

    if (values && s->kind == &svrctl_kinds[SVRCTL_ROUTER]
        && !strcmp(key, "pki")) {
        error = parse_pki(s, idl, values);
    } else if (!values || !field) {
        error = unknown_setting(s->kind, arg);
    } else if (!values[0] && s->may_clear) {
        error = add_value(s, idl, field, NULL);
    } else {
        const char *separators = field_type(field).n_max > 1 ? "," : "";

        while (!error && values) {
            error = add_value(s, idl, field, strsep(&values, separators));
        }
    }
    free(copy);
    return error;
}

/* Of 's', the caller sets 'kind' and 'may_clear', and zeroes the rest. */
char *
svrctl_settings_parse(struct svrctl_settings *s, const struct ovsdb_idl *idl,
                      char *const args[], size_t n)
{
    char *error = NULL;

    for (size_t i = 0; !error && i < n; i++) {
        error = parse_setting(s, idl, args[i]);
    }
    return error;
}

/* Returns the extensions that 'peer''s keys and BFD allow. */
static uint32_t
possible_extensions(const struct svrrec_peer *peer)
{
    const uint32_t always = SVR_EXT_BOUND_SIGNATURES | SVR_EXT_KEY_GENERATION;

    if (peer->router_id) {
        return SVR_ALL_EXTENSIONS;
    }
    return peer->key_file && nullable_string_is_equal(peer->bfd, "svr")
               ? always | SVR_EXT_AUTHENTICATED_BFD | SVR_EXT_PINHOLE
                     | SVR_EXT_OFFLOAD_LEASE
               : always;
}

static void
write_extensions(const struct svrctl_settings *s,
                 const struct svrrec_peer *peer)
{
    struct smap map = SMAP_INITIALIZER(&map);

    /* "off" suits any peer, and should outlast a change of its keys or BFD. */
    uint32_t others = nullable_string_is_equal(s->other_extensions, "off")
                          ? SVR_ALL_EXTENSIONS
                          : possible_extensions(peer);

    for (size_t i = 0; i < SVR_N_EXTENSIONS; i++) {
        const char *setting = s->extensions[i];

        if (!setting && others & UINT32_C(1) << i) {
            setting = s->other_extensions;
        }
        if (setting) {
            smap_add(&map, svr_extension_names[i], setting);
        }
    }
    svrrec_peer_set_extensions(peer, &map);
    smap_destroy(&map);
}

/* Leaves the map's other members as they are. */
static void
write_member(const struct ovsdb_idl_row *row, const struct svrctl_field *field,
             const struct ovsdb_datum *value)
{
    const struct ovsdb_type *type = &field->column->type;
    union ovsdb_atom key = {.s = ovsdb_atom_string_create(field->member)};
    struct ovsdb_datum map;
    unsigned int i;

    ovsdb_idl_txn_verify(row, field->column);
    ovsdb_datum_clone(&map, ovsdb_idl_read(row, field->column));
    if (ovsdb_datum_find_key(&map, &key, OVSDB_TYPE_STRING, &i)) {
        ovsdb_datum_remove_unsafe(&map, i, type);
    }
    if (value->n) {
        ovsdb_datum_add_unsafe(&map, &key, value->keys, type, NULL);
    }
    ovsdb_datum_sort_assert(&map, type);
    ovsdb_idl_txn_write(row, field->column, &map);
    ovsdb_atom_destroy(&key, OVSDB_TYPE_STRING);
}

static void
write_column(const struct ovsdb_idl_row *row,
             const struct ovsdb_idl_column *column, struct ovsdb_datum *values)
{
    ovsdb_datum_sort_unique(values, &column->type);
    ovsdb_idl_txn_write_clone(
        row, column, values->n ? values : ovsdb_datum_default(&column->type));
}

/* Writes in the order of the kind's settings, where a peer's extensions follow
 * those that decide which are possible. */
void
svrctl_settings_write(struct svrctl_settings *s,
                      const struct ovsdb_idl_row *row)
{
    for (size_t i = 0; s->kind->settings[i].name; i++) {
        const struct svrctl_field *field = &s->kind->settings[i];

        if (!s->given[i]) {
            continue;
        } else if (field->column == &svrrec_peer_col_extensions) {
            write_extensions(s,
                             CONTAINER_OF(row, struct svrrec_peer, header_));
        } else if (field->member) {
            write_member(row, field, &s->values[i]);
        } else {
            write_column(row, field->column, &s->values[i]);
        }
    }
}

void
svrctl_settings_destroy(struct svrctl_settings *s)
{
    for (size_t i = 0; s->kind->settings[i].name; i++) {
        const struct ovsdb_type type = field_type(&s->kind->settings[i]);

        ovsdb_datum_destroy(&s->values[i], &type);
    }
}
