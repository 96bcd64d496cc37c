/* SPDX-License-Identifier: Apache-2.0 */

/* The file is {"router_id": ID, "rows": {UUID: {"table": NAME, "row": ROW}}},
 * where ROW is as in OVSDB.  Loaded, it is the inserts of a transaction that
 * is never committed, so the rest of svrd reads it like any other database. */

#include <config.h>
#include "svrd/config/db-cache.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "dirs.h"
#include "openvswitch/json.h"
#include "openvswitch/shash.h"
#include "ovsdb-error.h"
#include "socket-util.h"
#include "svrd/schema/schema.h"
#include "svrd/svr-idl.h"
#include "util.h"

static char *
cache_path(void)
{
    const char *dir = getenv("STATE_DIRECTORY");

    return xasprintf("%s/svr-cache.json", dir ? dir : ovs_dbdir());
}

static struct json *
row_to_json(const struct ovsdb_idl_row *row)
{
    const struct ovsdb_idl_table_class *table = row->table->class_;
    struct json *columns = json_object_create();
    struct json *json = json_object_create();

    for (size_t i = 0; i < table->n_columns; i++) {
        const struct ovsdb_idl_column *column = &table->columns[i];
        const struct ovsdb_datum *datum = ovsdb_idl_read(row, column);

        if (strcmp(column->name, "status") != 0
            && !ovsdb_datum_is_default(datum, &column->type)) {
            json_object_put(columns, column->name,
                            ovsdb_datum_to_json(datum, &column->type));
        }
    }
    json_object_put_string(json, "table", table->name);
    json_object_put(json, "row", columns);
    return json;
}

/* Without fsync(), which could hold up BFD.  A crash may cost the copy, but
 * half of one is never read. */
static int
replace_file(const char *path, const char *text)
{
    char *temp = xasprintf("%s.tmp", path);
    int fd = open(temp, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC | O_NOFOLLOW,
                  0600);
    size_t n;
    int error = fd < 0 ? errno : write_fully(fd, text, strlen(text), &n);

    if (fd >= 0 && (close(fd) || (!error && rename(temp, path)))) {
        error = errno;
    }

    /* An old policy may permit what this one does not. */
    if (error) {
        unlink(temp);
        unlink(path);
    }
    free(temp);
    return error;
}

char *
svr_db_cache_save(const struct ovsdb_idl *idl, const char *router_id)
{
    struct json *rows = json_object_create();
    struct json *json = json_object_create();

    for (size_t i = 0; i < SVRREC_N_TABLES; i++) {
        const struct ovsdb_idl_row *row;

        for (row = ovsdb_idl_first_row(idl, &svrrec_table_classes[i]); row;
             row = ovsdb_idl_next_row(row)) {
            json_object_put_nocopy(rows,
                                   xasprintf(UUID_FMT, UUID_ARGS(&row->uuid)),
                                   row_to_json(row));
        }
    }
    json_object_put_string(json, "router_id", router_id);
    json_object_put(json, "rows", rows);

    char *text = json_to_string(json, 0);
    char *path = cache_path();
    int error = replace_file(path, text);
    char *message =
        error ? xasprintf("cannot write %s (%s), so svrd cannot start while "
                          "the database is away",
                          path, ovs_strerror(error))
              : NULL;

    free(path);
    free(text);
    json_destroy(json);
    return message;
}

static const struct json *
get_member(const struct json *json, const char *name, enum json_type type)
{
    const struct json *member = json->type == JSON_OBJECT
                                    ? shash_find_data(json_object(json), name)
                                    : NULL;

    return member && member->type == type ? member : NULL;
}

static const struct ovsdb_idl_table_class *
table_of(const struct json *entry)
{
    const struct json *name = get_member(entry, "table", JSON_STRING);

    for (size_t i = 0; name && i < SVRREC_N_TABLES; i++) {
        if (!strcmp(svrrec_table_classes[i].name, json_string(name))) {
            return &svrrec_table_classes[i];
        }
    }
    return NULL;
}

static bool
fill_row(const struct ovsdb_idl_row *row, const struct json *columns)
{
    const struct ovsdb_idl_table_class *table = row->table->class_;

    for (size_t i = 0; columns && i < table->n_columns; i++) {
        const struct ovsdb_idl_column *column = &table->columns[i];
        const struct json *value =
            shash_find_data(json_object(columns), column->name);
        struct ovsdb_error *error = NULL;
        struct ovsdb_datum datum;

        if (value) {
            error = ovsdb_datum_from_json(&datum, &column->type, value, NULL);
        } else {
            ovsdb_datum_init_default(&datum, &column->type);
        }
        if (error) {
            ovsdb_error_destroy(error);
            return false;
        }
        ovsdb_idl_txn_write(row, column, &datum);
    }
    return columns != NULL;
}

/* Every row must exist before another can refer to it. */
static bool
insert_rows(const struct svr_db_cache *cache, const struct shash *entries)
{
    const struct ovsdb_idl_row **rows =
        xcalloc(shash_count(entries), sizeof *rows);
    const struct shash_node *node;
    bool ok = true;
    size_t n = 0;

    SHASH_FOR_EACH (node, entries) {
        const struct ovsdb_idl_table_class *table = table_of(node->data);
        struct uuid uuid;

        ok = ok && table && svr_is_lower_case_uuid(node->name, &uuid);
        if (ok) {
            rows[n++] = ovsdb_idl_txn_insert(cache->txn, table, &uuid);
        }
    }
    n = 0;
    SHASH_FOR_EACH (node, entries) {
        ok =
            ok
            && fill_row(rows[n++], get_member(node->data, "row", JSON_OBJECT));
    }
    free(rows);
    return ok;
}

char *
svr_db_cache_load(struct svr_db_cache *cache, const char *router_id)
{
    char *path = cache_path();
    struct json *json = json_from_file(path);
    const struct json *id = get_member(json, "router_id", JSON_STRING);
    const struct json *rows = get_member(json, "rows", JSON_OBJECT);

    cache->idl = ovsdb_idl_create_unconnected(&svrrec_idl_class, true);
    cache->txn = ovsdb_idl_txn_create(cache->idl);

    const char *problem =
        json->type == JSON_STRING ? json_string(json)
        : id && strcmp(json_string(id), router_id) != 0
            ? "it is another router's"
        : !id || !rows || !insert_rows(cache, json_object(rows))
            ? "it is damaged"
            : NULL;
    char *error =
        problem ? xasprintf("cannot use %s (%s)", path, problem) : NULL;

    if (error) {
        svr_db_cache_unload(cache);
    }
    json_destroy(json);
    free(path);
    return error;
}

void
svr_db_cache_unload(struct svr_db_cache *cache)
{
    if (cache->idl) {
        ovsdb_idl_txn_destroy(cache->txn);
        ovsdb_idl_destroy(cache->idl);
        cache->idl = NULL;
    }
}
