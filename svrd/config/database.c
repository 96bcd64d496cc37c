/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/config/database.h"

#include "openvswitch/vlog.h"
#include "svrd/schema/fleet.h"
#include "svrd/svr-idl.h"

VLOG_DEFINE_THIS_MODULE(svr_database);

#define CHECK_MSEC 1000

/* The servers get this long, since the copy may be out of date. */
#define PATIENCE_MSEC 2000

static bool
is_for_servers(const struct ovsdb_idl_table_class *table)
{
    return table == &svrrec_table_connection
           || table == &svrrec_table_rbac_role
           || table == &svrrec_table_rbac_permission;
}

/* What svrd writes, or ignores, is no reason to reconfigure. */
static void
choose_columns(struct ovsdb_idl *idl)
{
    for (size_t i = 0; i < SVRREC_N_TABLES; i++) {
        const struct ovsdb_idl_table_class *table = &svrrec_table_classes[i];

        for (size_t j = 0; j < table->n_columns; j++) {
            const struct ovsdb_idl_column *column = &table->columns[j];

            if (is_for_servers(table)
                || !strcmp(column->name, "external_ids")) {
                ovsdb_idl_omit(idl, column);
            } else if (!strcmp(column->name, "status")) {
                ovsdb_idl_omit_alert(idl, column);
            }
        }
    }
    ovsdb_idl_omit(idl, &svrrec_svr_global_col_connections);
    ovsdb_idl_omit_alert(idl, &svrrec_router_col_cur_cfg);
}

/* Otherwise each router would hear of every change to every other's status. */
static void
choose_rows(struct ovsdb_idl *idl, const char *router_id)
{
    static const struct {
        const struct ovsdb_idl_table_class *table;
        const struct ovsdb_idl_column *owner;
    } owned[] = {
        {&svrrec_table_router, &svrrec_router_col_router_id},
        {&svrrec_table_peer, &svrrec_peer_col_owner},
        {&svrrec_table_pathway, &svrrec_pathway_col_owner},
        {&svrrec_table_route, &svrrec_route_col_owner},
        {&svrrec_table_egress, &svrrec_egress_col_owner},
        {&svrrec_table_source_nat, &svrrec_source_nat_col_owner},
        {&svrrec_table_circuit, &svrrec_circuit_col_owner},
    };
    union ovsdb_atom atom = {.s = ovsdb_atom_string_create(router_id)};
    const struct ovsdb_datum id = {.n = 1, .keys = &atom};

    for (size_t i = 0; i < ARRAY_SIZE(owned); i++) {
        struct ovsdb_idl_condition ours = OVSDB_IDL_CONDITION_INIT(&ours);

        ovsdb_idl_condition_add_clause(&ours, OVSDB_F_EQ, owned[i].owner, &id);
        ovsdb_idl_set_condition(idl, owned[i].table, &ours);
        ovsdb_idl_condition_destroy(&ours);
    }
    ovsdb_atom_destroy(&atom, OVSDB_TYPE_STRING);
}

static void
disconnect(struct svr_database *db)
{
    svr_db_cache_unload(&db->cache);
    if (db->idl) {
        ovsdb_idl_destroy(db->idl);
        db->idl = NULL;
    }
}

static void
connect_anew(struct svr_database *db, int64_t now)
{
    db->idl = ovsdb_idl_create_unconnected(&svrrec_idl_class, true);
    choose_columns(db->idl);
    if (db->router_id) {
        choose_rows(db->idl, db->router_id);
    }

    /* Any member of a cluster will do, and a relay is never the leader. */
    ovsdb_idl_set_leader_only(db->idl, false);
    ovsdb_idl_set_remote(db->idl, db->remote, true);
    db->seqno = ovsdb_idl_get_seqno(db->idl);
    db->use_cache_at = db->router_id ? now + PATIENCE_MSEC : INT64_MAX;
}

/* Takes 'text', and returns true if it is not what '*slot' was. */
static bool
replace(char **slot, char *text)
{
    const bool changed = !nullable_string_is_equal(*slot, text);

    free(*slot);
    *slot = text;
    return changed;
}

static void
set_error(char **slot, char *error)
{
    if (replace(slot, error) && error) {
        VLOG_WARN("%s", error);
    }
}

/* Files caught in the middle of a renewal must not end the connection. Returns
 * true if the router has become another. */
static bool
check_credentials(struct svr_database *db)
{
    char *id = NULL;

    set_error(&db->error, db->pki_dir
                              ? svr_fleet_use_credentials(db->pki_dir, &id)
                              : NULL);
    return !db->error && replace(&db->router_id, id);
}

bool
svr_database_follow(struct svr_database *db, const struct smap *ids,
                    int64_t now)
{
    const char *fleet = smap_get(ids, SVR_REMOTE_KEY);
    const char *remote = fleet ? fleet : db->local;
    const char *pki_dir =
        fleet ? smap_get_def(ids, SVR_PKI_KEY, svr_default_pki_dir()) : NULL;
    bool moved = !nullable_string_is_equal(db->remote, remote)
                 || !nullable_string_is_equal(db->pki_dir, pki_dir);

    if (moved) {
        replace(&db->remote, xstrdup(remote));
        replace(&db->pki_dir, nullable_xstrdup(pki_dir));
        replace(&db->router_id, NULL);
        replace(&db->cache_error, NULL);
    }
    if (moved || now >= db->next_check) {
        db->next_check = now + CHECK_MSEC;
        db->may_save = true;
        moved |= check_credentials(db);
    }
    return moved;
}

static bool
run_cache(struct svr_database *db, int64_t now)
{
    if (!ovsdb_idl_has_ever_connected(db->idl)) {
        if (now < db->use_cache_at) {
            return false;
        }
        db->use_cache_at = INT64_MAX;
        set_error(&db->cache_error,
                  svr_db_cache_load(&db->cache, db->router_id));
        if (db->cache.idl) {
            VLOG_WARN("the database does not answer; using its last copy");
        }
        return db->cache.idl != NULL;
    }
    if (db->cache_is_stale && db->may_save) {
        set_error(&db->cache_error, svr_db_cache_save(db->idl, db->router_id));
        db->cache_is_stale = db->cache_error != NULL;
        db->may_save = false;
    }
    return false;
}

void
svr_database_reopen(struct svr_database *db, int64_t now)
{
    disconnect(db);
    if (!db->error) {
        connect_anew(db, now);
    }
}

bool
svr_database_run(struct svr_database *db, int64_t now)
{
    if (!db->idl) {
        return false;
    }
    ovsdb_idl_run(db->idl);

    const bool changed = db->seqno != ovsdb_idl_get_seqno(db->idl);

    db->seqno = ovsdb_idl_get_seqno(db->idl);
    db->cache_is_stale |= changed;
    if (changed) {
        svr_db_cache_unload(&db->cache);
    }

    /* A change is applied first, and copied in a later run. */
    return changed || (db->router_id && run_cache(db, now));
}

void
svr_database_wait(const struct svr_database *db)
{
    if (db->idl) {
        ovsdb_idl_wait(db->idl);
    }
}

void
svr_database_destroy(struct svr_database *db)
{
    disconnect(db);
    free(db->remote);
    free(db->pki_dir);
    free(db->router_id);
    free(db->error);
    free(db->cache_error);
}

const struct ovsdb_idl *
svr_database_contents(const struct svr_database *db)
{
    return db->idl && ovsdb_idl_has_ever_connected(db->idl) ? db->idl
                                                            : db->cache.idl;
}

bool
svr_database_is_connected(const struct svr_database *db)
{
    return db->idl && ovsdb_idl_has_ever_connected(db->idl)
           && ovsdb_idl_is_connected(db->idl);
}

char *
svr_database_find_router(const struct svr_database *db, const char *name,
                         const struct svrrec_router **found)
{
    const struct svrrec_router *row;

    *found = NULL;
    SVRREC_ROUTER_FOR_EACH (row, svr_database_contents(db)) {
        if (db->router_id ? !*found || strcmp(row->name, (*found)->name) < 0
                          : !strcmp(row->name, name)) {
            *found = row;
        }
    }
    return *found ? NULL
           : db->router_id
               ? xasprintf("the fleet has no router with router-id=%s; run "
                           "\"ovs-svrctl join\"",
                           db->router_id)
               : xasprintf("there is no router \"%s\"; run \"ovs-svrctl "
                           "add-router\", or set external_ids:svr-router in "
                           "Open_vSwitch",
                           name);
}
