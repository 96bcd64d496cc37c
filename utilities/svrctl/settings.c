/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/svrctl/settings.h"

#include <ctype.h>

#include "openvswitch/dynamic-string.h"
#include "ovsdb-error.h"
#include "util.h"
#include "utilities/svrctl/pem.h"

struct svrctl_map_setting {
    struct svrctl_field field; /* Its strings are ours. */
    struct ovsdb_datum value;
};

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

/* Takes 'value', and stores it in 'atom' if it suits 'type'. */
static char *
check_string(const char *name, const struct ovsdb_base_type *type, char *value,
             union ovsdb_atom *atom)
{
    atom->s = ovsdb_atom_string_create_nocopy(value);

    struct ovsdb_error *violation = ovsdb_atom_check_constraints(atom, type);
    if (!violation) {
        return NULL;
    }
    ovsdb_error_destroy(violation);

    struct ds s = DS_EMPTY_INITIALIZER;
    ds_put_format(&s, "%s \"%s\" is not valid; ", name, value);
    if (type->enum_) {
        ds_put_cstr(&s, "choose from ");
        for (size_t i = 0; i < type->enum_->n; i++) {
            ds_put_format(&s, "%s%s", i ? ", " : "",
                          json_string(type->enum_->keys[i].s));
        }
    } else {
        ds_put_cstr(&s, "write it in UTF-8");
    }
    ovsdb_atom_destroy(atom, type->type);
    return ds_steal_cstr(&s);
}

static char *
parse_string(const struct svrctl_field *field, const char *text,
             union ovsdb_atom *atom)
{
    const struct ovsdb_type type = field_type(field);

    /* svrd has a working directory of its own. */
    char *value =
        holds_paths(field->column) ? abs_file_name(NULL, text) : xstrdup(text);
    if (!value) {
        return xasprintf("cannot find the current directory; give \"%s\" as "
                         "an absolute path",
                         text);
    }
    return check_string(field->name, &type.key, value, atom);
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

    if (!text[0] && field->column != &svrrec_pathway_col_remote
        && strcmp(field->column->name, "external_ids") != 0) {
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
        ds_put_format(&s, "%s%s%s", i ? ", " : "", kind->settings[i].name,
                      svrctl_field_is_map(&kind->settings[i]) ? ":NAME" : "");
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
        {"private-key", SVR_ROUTER_KEY},
        {"certificate", SVR_ROUTER_CERT},
        {"ca-cert", SVR_CA_CERT},
        {"crl", SVR_CA_CRL},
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

static void
to_lower_case(char *s)
{
    for (; *s; s++) {
        *s = (char) tolower((uint8_t) *s);
    }
}

/* Whether the letter case of its values means nothing. */
static bool
takes_keywords(const struct svrctl_field *field)
{
    const struct ovsdb_type type = field_type(field);

    return type.key.enum_ || type.key.type == OVSDB_TYPE_BOOLEAN
           || field->column == &svrrec_service_col_transports;
}

static const struct ovsdb_idl_column *
find_map(const struct svrctl_kind *kind, const char *name)
{
    const struct svrctl_field *field = find_setting(kind, name);

    if (field) {
        return svrctl_field_is_map(field) ? field->column : NULL;
    }
    for (size_t i = 0; i < kind->table->n_columns; i++) {
        const struct ovsdb_idl_column *column = &kind->table->columns[i];

        if (!strcmp(column->name, name) && ovsdb_type_is_map(&column->type)
            && svrctl_column_is_configured(kind, column)) {
            return column;
        }
    }
    return NULL;
}

/* Parses MAP:KEY=VALUE, of which 'map' has been found. */
static char *
parse_member(struct svrctl_settings *s, const struct ovsdb_idl *idl,
             const struct svrctl_field *map, const char *text)
{
    union ovsdb_atom key;
    char *error = check_string(map->name, &map->column->type.key,
                               xstrdup(map->member), &key);

    if (error) {
        return error;
    }
    ovsdb_atom_destroy(&key, OVSDB_TYPE_STRING);

    size_t i = 0;
    while (i < s->n_members
           && (s->members[i].field.column != map->column
               || strcmp(s->members[i].field.member, map->member) != 0)) {
        i++;
    }
    if (i == s->n_members) {
        s->members = xrealloc(s->members, ++s->n_members * sizeof *s->members);
        s->members[i] = (struct svrctl_map_setting){
            .field = {xasprintf("%s:%s", map->name, map->member), map->column,
                      xstrdup(map->member)}};
    }

    struct svrctl_map_setting *member = &s->members[i];
    return !text[0] && s->may_clear
               ? NULL
               : svrctl_parse_value(idl, &member->field, text, &member->value);
}

static char *
parse_values(struct svrctl_settings *s, const struct ovsdb_idl *idl,
             const struct svrctl_field *field, char *values)
{
    const char *separators = field_type(field).n_max > 1 ? "," : "";
    char *error = NULL;

    if (!values[0] && s->may_clear) {
        return add_value(s, idl, field, NULL);
    }
    if (s->any_case && takes_keywords(field)) {
        to_lower_case(values);
    }
    while (!error && values) {
        error = add_value(s, idl, field, strsep(&values, separators));
    }
    return error;
}

static char *
parse_setting(struct svrctl_settings *s, const struct ovsdb_idl *idl,
              const char *arg)
{
    char *copy = xstrdup(arg);
    char *values = copy;
    char *member = strsep(&values, "=");
    char *key = strsep(&member, ":");
    char *error = NULL;

    if (s->any_case) {
        to_lower_case(key);
    }

    const struct svrctl_field *field = find_setting(s->kind, key);
    const struct svrctl_field map = {key, find_map(s->kind, key), member};

    if (values && member && map.column) {
        if (s->any_case && map.column->type.key.enum_) {
            to_lower_case(member);
        }
        error = parse_member(s, idl, &map, values);
    } else if (values && !member && s->kind == &svrctl_kinds[SVRCTL_ROUTER]
               && !strcmp(key, "pki")) {
        error = parse_pki(s, idl, values);
    } else if (!values || !field || member || map.column) {
        error = unknown_setting(s->kind, arg);
    } else {
        error = parse_values(s, idl, field, values);
    }
    free(copy);
    return error;
}

/* Of 's', the caller sets 'kind' and the flags, and zeroes the rest. */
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

/* For a new row.  'what' is the subject of the message. */
char *
svrctl_settings_check_required(const struct svrctl_settings *s,
                               const char *what)
{
    for (size_t i = 0; s->kind->settings[i].name; i++) {
        if (svrctl_column_is_required(s->kind->settings[i].column)
            && !s->given[i]) {
            return xasprintf("%s lacks a required setting; add %s=VALUE", what,
                             s->kind->settings[i].name);
        }
    }
    return NULL;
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
    for (size_t i = 0; i < s->n_members; i++) {
        write_member(row, &s->members[i].field, &s->members[i].value);
    }
}

void
svrctl_settings_destroy(struct svrctl_settings *s)
{
    for (size_t i = 0; s->kind->settings[i].name; i++) {
        const struct ovsdb_type type = field_type(&s->kind->settings[i]);

        ovsdb_datum_destroy(&s->values[i], &type);
    }
    for (size_t i = 0; i < s->n_members; i++) {
        struct svrctl_map_setting *member = &s->members[i];
        const struct ovsdb_type type = field_type(&member->field);

        ovsdb_datum_destroy(&member->value, &type);
        free(CONST_CAST(char *, member->field.name));
        free(CONST_CAST(char *, member->field.member));
    }
    free(s->members);
}
