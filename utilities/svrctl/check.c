/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/svrctl/check.h"

#include <ctype.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/shash.h"
#include "smap.h"
#include "sset.h"
#include "svrd/schema/schema.h"
#include "util.h"
#include "utilities/svrctl/rows.h"

#define ROW_AS(TABLE, ROW) CONTAINER_OF(ROW, struct svrrec_##TABLE, header_)

/* By UUID. */
static struct smap origins = SMAP_INITIALIZER(&origins);

struct uuid_text {
    char s[UUID_LEN + 1];
};

static struct uuid_text
uuid_of(const struct ovsdb_idl_row *row)
{
    struct uuid_text text;

    snprintf(text.s, sizeof text.s, UUID_FMT, UUID_ARGS(&row->uuid));
    return text;
}

/* Has any message about 'row' begin with 'origin'. */
void
svrctl_check_set_origin(const struct ovsdb_idl_row *row, const char *origin)
{
    smap_replace(&origins, uuid_of(row).s, origin);
}

/* Frees 'problem' and returns it with 'row''s description in front. */
static char *
blame(const struct ovsdb_idl_row *row, char *problem)
{
    char *who = svrctl_row_describe(row);
    char *error = xasprintf(
        "%s%s: %s", smap_get_def(&origins, uuid_of(row).s, ""), who, problem);

    free(who);
    free(problem);
    return error;
}

static char *
check_column(const struct ovsdb_idl_row *row,
             const struct ovsdb_idl_column *column)
{
    const struct svrctl_kind *target = svrctl_kind_of_target(column);
    const struct ovsdb_datum *datum = ovsdb_idl_read(row, column);

    if (!row->old_datum && svrctl_column_is_required(column)
        && ovsdb_datum_is_default(datum, &column->type)) {
        return xasprintf("column %s is empty; give it a value", column->name);
    }
    for (size_t i = 0; target && i < datum->n; i++) {
        if (!svrctl_row_follow(row, column, i)) {
            return xasprintf("column %s would refer to a %s that does not "
                             "exist; change the column or delete this row too",
                             column->name, target->noun);
        }
    }
    return NULL;
}

/* Adds 'row' to 'names', unless its name is taken. */
static char *
check_name_is_unique(const struct ovsdb_idl_row *row, struct sset *names)
{
    const struct ovsdb_idl_column *parent = svrctl_kind_of_row(row)->parent;
    struct uuid scope =
        parent ? ovsdb_idl_read(row, parent)->keys[0].uuid : UUID_ZERO;
    char *name =
        xasprintf(UUID_FMT " %s", UUID_ARGS(&scope), svrctl_row_name(row));

    return sset_add_and_free(names, name)
               ? NULL
               : xstrdup("it would exist twice; change the existing row or "
                         "choose another name");
}

/* Checks what the schema demands, for the sake of a better message than the
 * server's, and mends stale pointers, which svr_check_*() would follow. */
static char *
check_structure(const struct ovsdb_idl *idl, const struct svrctl_kind *kind)
{
    struct sset names = SSET_INITIALIZER(&names);
    const struct ovsdb_idl_row *row;
    char *problem = NULL;

    for (row = ovsdb_idl_first_row(idl, kind->table); row;
         row = ovsdb_idl_next_row(row)) {
        for (size_t i = 0; !problem && i < kind->table->n_columns; i++) {
            const struct ovsdb_idl_column *column = &kind->table->columns[i];

            problem = check_column(row, column);
            if (!problem && svrctl_kind_of_target(column)) {
                struct ovsdb_idl_row *rw =
                    CONST_CAST(struct ovsdb_idl_row *, row);

                column->unparse(rw);
                column->parse(rw, ovsdb_idl_read(row, column));
            }
        }
        if (!problem) {
            problem = check_name_is_unique(row, &names);
        }
        if (problem) {
            break;
        }
    }
    sset_destroy(&names);
    return problem ? blame(row, problem) : NULL;
}

static char *
check_meaning(const struct ovsdb_idl_row *row)
{
    switch (svrctl_kind_of_row(row) - svrctl_kinds) {
    case SVRCTL_ROUTER:
        return svr_check_router(ROW_AS(router, row));
    case SVRCTL_TENANT:
        return svr_check_tenant(ROW_AS(tenant, row));
    case SVRCTL_POLICY:
        return svr_check_security_policy(ROW_AS(security_policy, row));
    case SVRCTL_SERVICE:
        return svr_check_service(ROW_AS(service, row));
    case SVRCTL_PEER:
        return svr_check_peer(ROW_AS(peer, row));
    case SVRCTL_PATHWAY:
        return svr_check_pathway(ROW_AS(pathway, row));
    case SVRCTL_ROUTE:
        return svr_check_route(ROW_AS(route, row));
    case SVRCTL_EGRESS:
        return svr_check_egress(ROW_AS(egress, row));
    case SVRCTL_SOURCE_NAT:
        return svr_check_source_nat(ROW_AS(source_nat, row));
    case SVRCTL_CIRCUIT:
        return svr_check_circuit(ROW_AS(circuit, row));
    case SVRCTL_MEMBER:
        return svr_check_member(ROW_AS(member, row));
    case SVRCTL_MESH:
        return svr_check_mesh(ROW_AS(mesh, row));
    default:
        OVS_NOT_REACHED();
    }
}

/* Takes ownership of 'problem', which may be NULL. */
static void
add_problem(struct smap *problems, const struct ovsdb_idl_row *row,
            char *problem)
{
    if (problem) {
        smap_add_once(problems, uuid_of(row).s, problem);
        free(problem);
    }
}

static char *
same_waypoints(const struct ovsdb_idl_row *other)
{
    char *who = svrctl_row_describe(other);
    char *problem = xasprintf("%s has the same local and remote addresses; "
                              "change one of them or delete a pathway",
                              who);

    free(who);
    return problem;
}

/* A packet's addresses are all that tells a router its pathway.  Those that
 * wait for BFD to bring a remote address may share the local one. */
static void
find_twin_pathways(const struct ovsdb_idl *idl, struct smap *problems)
{
    struct shash seen = SHASH_INITIALIZER(&seen);
    const struct svrrec_pathway *pathway;

    SVRREC_PATHWAY_FOR_EACH (pathway, idl) {
        const struct ovsdb_idl_row *row = &pathway->header_;
        struct svr_pathway_config config;
        char *error = svr_parse_pathway(pathway, &config);

        if (error || !pathway->remote[0]) {
            free(error);
            continue;
        }

        struct ds key = DS_EMPTY_INITIALIZER;
        svr_addr_format(&config.local, &key);
        ds_put_format(&key, " %s ", config.local_port);
        svr_addr_format(&config.remote, &key);
        ds_put_char(&key, ' ');
        for (const char *p = config.remote_host; *p; p++) {
            ds_put_char(&key, tolower((uint8_t) *p));
        }
        ds_put_format(&key, " %s", svrctl_row_name(svrctl_row_router(row)));

        const struct ovsdb_idl_row *twin =
            shash_find_data(&seen, ds_cstr(&key));
        if (twin) {
            add_problem(problems, row, same_waypoints(twin));
            add_problem(problems, twin, same_waypoints(row));
        } else {
            shash_add(&seen, ds_cstr(&key), row);
        }
        ds_destroy(&key);
    }
    shash_destroy(&seen);
}

/* One certificate would own the rows of both. */
static void
find_twin_routers(const struct ovsdb_idl *idl, struct smap *problems)
{
    static const char problem[] = "another router has the same router ID; "
                                  "enrol each by itself";
    struct shash seen = SHASH_INITIALIZER(&seen);
    const struct svrrec_router *router;

    SVRREC_ROUTER_FOR_EACH (router, idl) {
        if (router->router_id
            && !shash_add_once(&seen, router->router_id, &router->header_)) {
            add_problem(problems, &router->header_, xstrdup(problem));
            add_problem(problems, shash_find_data(&seen, router->router_id),
                        xstrdup(problem));
        }
    }
    shash_destroy(&seen);
}

static void
find_problems(const struct ovsdb_idl *idl, struct smap *problems)
{
    for (size_t i = 0; i < SVRCTL_N_KINDS; i++) {
        const struct ovsdb_idl_row *row;

        for (row = ovsdb_idl_first_row(idl, svrctl_kinds[i].table); row;
             row = ovsdb_idl_next_row(row)) {
            add_problem(problems, row, check_meaning(row));
        }
    }
    find_twin_pathways(idl, problems);
    find_twin_routers(idl, problems);
}

/* Call before a transaction's first command.  Adds to 'problems' what is wrong
 * with each invalid row, by UUID. */
void
svrctl_check_before(const struct ovsdb_idl *idl, struct smap *problems)
{
    find_problems(idl, problems);
}

/* Blames a row that the transaction wrote, if it can: that is the row that the
 * user has in mind. */
static char *
find_new_problem(const struct ovsdb_idl *idl, const struct svrctl_kind *kind,
                 const struct smap *before, const struct smap *after)
{
    const struct ovsdb_idl_row *culprit = NULL;
    const struct ovsdb_idl_row *row;
    const char *problem = NULL;

    for (row = ovsdb_idl_first_row(idl, kind->table); row;
         row = ovsdb_idl_next_row(row)) {
        const struct uuid_text uuid = uuid_of(row);

        if (smap_get(after, uuid.s) && !smap_get(before, uuid.s)
            && (!culprit || row->written)) {
            culprit = row;
            problem = smap_get(after, uuid.s);
        }
    }
    return culprit ? blame(culprit, xstrdup(problem)) : NULL;
}

/* Call after its last command, with what svrctl_check_before() found. */
char *
svrctl_check_after(const struct ovsdb_idl *idl, const struct smap *before)
{
    struct smap after = SMAP_INITIALIZER(&after);
    char *error = NULL;

    for (size_t i = 0; !error && i < SVRCTL_N_KINDS; i++) {
        error = check_structure(idl, &svrctl_kinds[i]);
    }
    if (!error) {
        find_problems(idl, &after);
    }

    /* In this order, a cause comes before its effects. */
    for (size_t i = 0; !error && i < SVRCTL_N_KINDS; i++) {
        error = find_new_problem(idl, &svrctl_kinds[i], before, &after);
    }
    smap_destroy(&after);
    return error;
}
