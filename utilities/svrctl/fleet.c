/* SPDX-License-Identifier: Apache-2.0 */

/* Commands for whoever runs a fleet: how routers reach its database, what they
 * may write there, and how they are doing. */

#include <config.h>

#include <limits.h>

#include "socket-util.h"
#include "svec.h"
#include "svrd/schema/schema.h"
#include "util.h"
#include "utilities/svrctl/output.h"
#include "utilities/svrctl/rows.h"
#include "utilities/svrctl/svrctl.h"

#define ROLE "router"

/* No router may add a row that refers to a router, other than its member: the
 * server checks the owner, but cannot check that the reference agrees. */
static const struct permission {
    const char *table;
    const char *authorization;
    const char *update;
    const char *update_if_open; /* Not NULL if it may then add its row. */
} permissions[] = {
    {"Router", "router_id", "status,cur_cfg", "status,cur_cfg"},
    {"Member", "owner", "waypoints,public,addresses",
     "waypoints,public,addresses,meshes,prefixes"},
    {"Peer", "owner", "status", NULL},
    {"Pathway", "owner", "status", NULL},
    {"Route", "owner", "status", NULL},
    {"Egress", "owner", "status", NULL},
    {"Source_NAT", "owner", "status", NULL},
    {"Circuit", "owner", "status", NULL},
};

static struct svrrec_rbac_permission *
add_permission(struct ovsdb_idl_txn *txn, const struct permission *p,
               bool open)
{
    struct svrrec_rbac_permission *row = svrrec_rbac_permission_insert(txn);
    struct svec update = SVEC_EMPTY_INITIALIZER;
    const char *authorization[] = {p->authorization, "relay"};

    open &= p->update_if_open != NULL;
    svrctl_split_list(open ? p->update_if_open : p->update, &update);
    svrrec_rbac_permission_set_table(row, p->table);
    svrrec_rbac_permission_set_authorization(row, authorization,
                                             ARRAY_SIZE(authorization));
    svrrec_rbac_permission_set_insert_delete(row, open);
    svrrec_rbac_permission_set_update(row, (const char **) update.names,
                                      update.n);
    svec_destroy(&update);
    return row;
}

static const struct svrrec_rbac_role *
find_role(const struct ovsdb_idl *idl)
{
    const struct svrrec_rbac_role *role = svrrec_rbac_role_first(idl);

    while (role && strcmp(role->name, ROLE) != 0) {
        role = svrrec_rbac_role_next(role);
    }
    return role;
}

static void
set_role(const struct ctl_context *ctx, bool open)
{
    struct svrrec_rbac_permission *rows[ARRAY_SIZE(permissions)];
    const struct svrrec_rbac_role *role = find_role(ctx->idl);
    const char *tables[ARRAY_SIZE(permissions)];

    for (size_t i = 0; i < ARRAY_SIZE(permissions); i++) {
        tables[i] = permissions[i].table;
        rows[i] = add_permission(ctx->txn, &permissions[i], open);
    }
    role = role ? role : svrrec_rbac_role_insert(ctx->txn);
    svrrec_rbac_role_set_name(role, ROLE);
    svrrec_rbac_role_set_permissions(role, tables, rows, ARRAY_SIZE(rows));
}

static bool
is_open(const struct ovsdb_idl *idl)
{
    const struct svrrec_rbac_role *role = find_role(idl);
    bool open = false;

    for (size_t i = 0; role && i < role->n_permissions; i++) {
        open |= role->value_permissions[i]->insert_delete;
    }
    return open;
}

/* Without TLS, no client has an identity, and anyone could read. */
static char *
check_target(const char *target)
{
    static const char scheme[] = "pssl:";
    struct sockaddr_storage ss;

    return !strncmp(target, scheme, strlen(scheme))
                   && inet_parse_passive(target + strlen(scheme), -1, &ss,
                                         false, NULL)
               ? NULL
               : svr_bad_value("target", target,
                               "is not valid; write pssl:PORT or "
                               "pssl:PORT:ADDRESS");
}

static struct svrrec_connection *
add_connection(const struct ctl_context *ctx, const char *target)
{
    const struct svrrec_connection *row = svrrec_connection_first(ctx->idl);

    while (row && strcmp(row->target, target) != 0) {
        row = svrrec_connection_next(row);
    }
    row = row ? row : svrrec_connection_insert(ctx->txn);
    svrrec_connection_set_target(row, target);
    svrrec_connection_set_role(row, ROLE);
    return CONST_CAST(struct svrrec_connection *, row);
}

/* With no targets, this is "del-connection". */
static void
cmd_set_connection(struct ctl_context *ctx)
{
    struct svrrec_connection **rows = xcalloc(ctx->argc, sizeof *rows);
    struct svec targets = SVEC_EMPTY_INITIALIZER;

    for (int i = 1; !ctx->error && i < ctx->argc; i++) {
        ctx->error = check_target(ctx->argv[i]);
        svec_add(&targets, ctx->argv[i]);
    }
    svec_sort_unique(&targets);
    if (!ctx->error) {
        for (size_t i = 0; i < targets.n; i++) {
            rows[i] = add_connection(ctx, targets.names[i]);
        }
        set_role(ctx, shash_find(&ctx->options, "--open") != NULL);
        svrrec_svr_global_set_connections(svrrec_svr_global_first(ctx->idl),
                                          rows, targets.n);
    }
    svec_destroy(&targets);
    free(rows);
}

static void
cmd_get_connection(struct ctl_context *ctx)
{
    struct shash by_target = SHASH_INITIALIZER(&by_target);
    struct svec headings = SVEC_EMPTY_INITIALIZER;
    const struct svrrec_connection *row;

    SVRREC_CONNECTION_FOR_EACH (row, ctx->idl) {
        shash_add(&by_target, row->target, row->role);
    }

    const struct shash_node **sorted = shash_sort(&by_target);
    svrctl_split_list("target,role,open", &headings);
    ctx->table = svrctl_table_create(&headings);
    for (size_t i = 0; i < shash_count(&by_target); i++) {
        struct json *json = json_object_create();

        json_object_put_string(json, "target", sorted[i]->name);
        json_object_put_string(json, "role", sorted[i]->data);
        json_object_put(json, "open",
                        json_boolean_create(strcmp(sorted[i]->data, ROLE) != 0
                                            || is_open(ctx->idl)));
        svrctl_table_add_row(ctx->table, &headings, json);
        json_destroy(json);
    }
    free(sorted);
    svec_destroy(&headings);
    shash_destroy(&by_target);
}

static struct json *
list_problems(const struct svrrec_router *router)
{
    const struct smap_node **nodes = smap_sort(&router->status);
    struct json *list = json_array_create_empty();

    if (smap_is_empty(&router->status)) {
        json_array_add(list, json_string_create("it has never reported"));
    }
    for (size_t i = 0; i < smap_count(&router->status); i++) {
        const char *key = nodes[i]->key;

        if (strcmp(nodes[i]->value, "connected") != 0
            && strcmp(key, "router_id") != 0
            && strncmp(key, "peers", strlen("peers")) != 0) {
            json_array_add(list, json_string_create_nocopy(xasprintf(
                                     "%s: %s", key, nodes[i]->value)));
        }
    }
    free(nodes);
    return list;
}

static struct json *
router_to_json(const struct svrrec_router *router,
               const struct svrrec_member *member, int64_t next_cfg)
{
    static const struct svrctl_field addresses = {
        "addresses", &svrrec_member_col_addresses, NULL};
    struct json *json =
        member ? svrctl_row_to_json(&member->header_) : json_object_create();

    if (member) {
        json_object_put(json, addresses.name,
                        svrctl_field_to_json(&member->header_, &addresses));
    }
    json_object_put_string(json, "router", router->name);
    json_object_put(json, "applied",
                    json_boolean_create(router->cur_cfg >= next_cfg
                                        && !smap_is_empty(&router->status)));
    json_object_put_string(json, "peers",
                           smap_get_def(&router->status, "peers", ""));
    json_object_put_string(json, "peers_down",
                           smap_get_def(&router->status, "peers_down", ""));
    json_object_put(json, "problems", list_problems(router));
    return json;
}

static void
cmd_fleet(struct ctl_context *ctx)
{
    const struct svrrec_svr_global *global = svrrec_svr_global_first(ctx->idl);
    const struct ovsdb_idl_row **rows =
        svrctl_rows_sorted(ctx->idl, &svrctl_kinds[SVRCTL_ROUTER], NULL);
    struct shash members = SHASH_INITIALIZER(&members);
    struct svec headings = SVEC_EMPTY_INITIALIZER;
    const struct svrrec_member *member;

    SVRREC_MEMBER_FOR_EACH (member, ctx->idl) {
        shash_add(&members, member->name, member);
    }
    svrctl_split_list(
        "router,mesh,prefix,addresses,applied,peers,peers_down,problems",
        &headings);
    ctx->table = svrctl_table_create(&headings);
    for (size_t i = 0; rows[i]; i++) {
        const struct svrrec_router *router =
            CONTAINER_OF(rows[i], struct svrrec_router, header_);
        struct json *json =
            router_to_json(router, shash_find_data(&members, router->name),
                           global ? global->next_cfg : 0);

        svrctl_table_add_row(ctx->table, &headings, json);
        json_destroy(json);
    }
    svec_destroy(&headings);
    shash_destroy(&members);
    free(rows);
}

const struct ctl_command_syntax svrctl_fleet_commands[] = {
    {"set-connection", 1, INT_MAX, "TARGET...", NULL, cmd_set_connection, NULL,
     "--open", RW},
    {"del-connection", 0, 0, "", NULL, cmd_set_connection, NULL, "", RW},
    {"get-connection", 0, 0, "", NULL, cmd_get_connection, NULL, "", RO},
    {"fleet", 0, 0, "", NULL, cmd_fleet, NULL, "", RO},
    {NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, RO},
};
