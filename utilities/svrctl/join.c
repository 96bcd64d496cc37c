/* SPDX-License-Identifier: Apache-2.0 */

/* "enable" and "join", which make this host a router, and the choice of the
 * database that follows from the latter.  Both can be run again. */

#include <config.h>

#include <limits.h>
#include <unistd.h>

#include "openvswitch/vlog.h"
#include "svrd/schema/fleet.h"
#include "svrd/schema/schema.h"
#include "util.h"
#include "utilities/svrctl/bridge.h"
#include "utilities/svrctl/edit.h"
#include "utilities/svrctl/ovs.h"
#include "utilities/svrctl/pem.h"
#include "utilities/svrctl/settings.h"
#include "utilities/svrctl/svrctl.h"

/* Made once, since a transaction may be tried again. */
static struct svrctl_bridge_plan plan;

static char *
use_fleet(const char *remote, const char *pki_dir)
{
    /* It would only repeat a refusal, without the advice. */
    vlog_set_levels_from_string_assert("ovsdb_idl:console:err");
    svrctl_options.db = remote;
    return svr_fleet_use_credentials(pki_dir, &svrctl_options.router_id);
}

static char *
plan_join(const struct ctl_command *command)
{
    const char *remote = command->argv[1];
    char *error = svrctl_bridge_plan(&plan, command->argv[2],
                                     &command->argv[3], command->argc - 3);

    if (strncmp(remote, "ssl:", strlen("ssl:")) != 0) {
        free(error);
        return svr_bad_value("database", remote,
                             "is not valid; write ssl:HOST:PORT, with commas "
                             "between several");
    }
    if (error) {
        return error;
    }
    svrctl_ovs_set(&plan.vsctl, "Open_vSwitch", ".",
                   "external_ids:" SVR_REMOTE_KEY, remote);
    if (plan.pki_is_given) {
        svrctl_ovs_set(&plan.vsctl, "Open_vSwitch", ".",
                       "external_ids:" SVR_PKI_KEY, plan.pki_dir);
    }
    return use_fleet(remote, plan.pki_dir);
}

static char *
plan_enable(const struct ctl_command *command)
{
    char *error = svrctl_bridge_plan(&plan, command->argv[1],
                                     &command->argv[2], command->argc - 2);

    if (!error && svrctl_ovs_setting(SVR_REMOTE_KEY)) {
        error = xstrdup("this host has joined a fleet; change it with "
                        "\"ovs-svrctl join\"");
    }
    if (!error && plan.name) {
        svrctl_ovs_set(&plan.vsctl, "Open_vSwitch", ".",
                       "external_ids:svr-router", plan.name);
    }
    return error;
}

/* Sets svrctl_options.db: to what "join" names, or else unless --db has. */
char *
svrctl_choose_db(const struct ctl_command commands[], size_t n)
{
    const struct ctl_command *setup = NULL;

    for (size_t i = 0; i < n; i++) {
        if (commands[i].syntax == &svrctl_join_commands[0]
            || commands[i].syntax == &svrctl_join_commands[1]) {
            if (setup) {
                return xstrdup("give \"enable\" or \"join\" only once");
            }
            setup = &commands[i];
        }
    }
    if (setup && !strcmp(setup->argv[0], "join")) {
        return plan_join(setup);
    }

    const char *fleet = svrctl_options.db || getenv("SVR_DB")
                            ? NULL
                            : svrctl_ovs_setting(SVR_REMOTE_KEY);
    if (fleet && !setup) {
        const char *dir = svrctl_ovs_setting(SVR_PKI_KEY);

        return use_fleet(fleet, dir ? dir : svr_default_pki_dir());
    }
    if (!svrctl_options.db) {
        svrctl_options.db = svr_default_db();
    }
    return setup ? plan_enable(setup) : NULL;
}

/* As svrd has it. */
static char *
choose_name(void)
{
    const char *name =
        plan.name ? plan.name : svrctl_ovs_setting("svr-router");
    char hostname[HOST_NAME_MAX + 1] = "";

    if (!name) {
        gethostname(hostname, sizeof hostname - 1);
    }
    return xstrdup(name ? name : hostname);
}

static char *
find_or_add(const struct ctl_context *ctx, const struct svrctl_kind *kind,
            const char *name, const struct ovsdb_idl_row **row)
{
    char *const keys[SVRCTL_MAX_KEYS] = {CONST_CAST(char *, name)};
    char *error = svrctl_find_row(ctx->idl, kind, keys, row);

    return error || *row ? error : svrctl_insert_row(ctx, kind, keys, row);
}

static char *
write_settings(const struct ctl_context *ctx, const struct ovsdb_idl_row *row,
               const struct svec *args)
{
    struct svrctl_settings settings = {.kind = svrctl_kind_of_row(row),
                                       .may_clear = true};
    char *error =
        svrctl_settings_parse(&settings, ctx->idl, args->names, args->n);

    if (!error) {
        svrctl_settings_write(&settings, row);
    }
    svrctl_settings_destroy(&settings);
    return error;
}

static void
cmd_enable(struct ctl_context *ctx)
{
    char *cert = svrctl_path(plan.pki_dir, SVR_ROUTER_CERT);
    const struct ovsdb_idl_row *row = NULL;
    char *name = choose_name();
    struct svec args;

    for (size_t i = 0; !ctx->error && i < plan.tenants.n; i++) {
        ctx->error = find_or_add(ctx, &svrctl_kinds[SVRCTL_TENANT],
                                 plan.tenants.names[i], &row);
    }
    if (!ctx->error) {
        ctx->error =
            find_or_add(ctx, &svrctl_kinds[SVRCTL_ROUTER], name, &row);
    }
    if (!ctx->error && plan.pki_is_given && !svrctl_file_exists(cert)) {
        ctl_error(ctx,
                  "there is no %s; copy there what \"ovs-svrctl enrol\" made",
                  cert);
    }

    svec_clone(&args, &plan.rest);
    svec_add_nocopy(&args, xasprintf("bridge=%s", ctx->argv[1]));
    if (!ctx->error && svrctl_file_exists(cert)
        && (plan.pki_is_given
            || !ovsdb_idl_read(row, &svrrec_router_col_certificate)->n)) {
        svec_add_nocopy(&args, xasprintf("pki=%s", plan.pki_dir));
    }
    if (!ctx->error) {
        ctx->error = write_settings(ctx, row, &args);
    }
    svec_destroy(&args);
    free(name);
    free(cert);
}

static char *
join_as_router(const struct ctl_context *ctx, const struct ovsdb_idl_row **row)
{
    const struct svrrec_router *own = svrctl_own_router(ctx->idl);

    if (own) {
        *row = &own->header_;
        return plan.name && strcmp(plan.name, own->name) != 0
                   ? svr_bad_value("router", own->name,
                                   "has this host's certificate; leave out "
                                   "name=, or enrol the host anew")
                   : NULL;
    }

    char *name = choose_name();
    char *error = find_or_add(ctx, &svrctl_kinds[SVRCTL_ROUTER], name, row);
    if (!error && (*row)->old_datum) {
        error = svr_bad_value("router", name,
                              "does not have this host's router ID; choose "
                              "another name with name=NAME");
    } else if (!error) {
        svrrec_router_set_router_id(
            CONTAINER_OF(*row, struct svrrec_router, header_),
            svrctl_options.router_id);
    }
    free(name);
    return error;
}

static char *
complete_member(const struct ctl_context *ctx, const struct svrrec_member *row)
{
    const struct svrrec_mesh *mesh = svrrec_mesh_first(ctx->idl);
    const struct smap_node *waypoint;

    if (!row->n_meshes && (!mesh || svrrec_mesh_next(mesh))) {
        return xstrdup(mesh ? "the fleet has several meshes; choose one with "
                              "mesh=NAME"
                            : "the fleet has no mesh; run \"ovs-svrctl "
                              "add-mesh\" on one of its servers");
    }
    if (!row->n_meshes) {
        svrrec_member_set_meshes(row, (const char **) &mesh->name, 1);
    }
    SMAP_FOR_EACH (waypoint, &row->waypoints) {
        char *error =
            svrctl_bridge_check_waypoint(ctx->argv[2], waypoint->value);

        if (error) {
            return error;
        }
    }
    return smap_is_empty(&row->waypoints) ? xstrdup(
               "a member needs a Waypoint; add waypoint:NETWORK=PORT")
                                          : NULL;
}

static void
cmd_join(struct ctl_context *ctx)
{
    const struct ovsdb_idl_row *row = NULL;

    for (size_t i = 0; !ctx->error && i < plan.tenants.n; i++) {
        ctx->error = svrctl_get_row(ctx->idl, &svrctl_kinds[SVRCTL_TENANT],
                                    plan.tenants.names[i], &row);
    }
    if (!ctx->error) {
        ctx->error = join_as_router(ctx, &row);
    }

    /* A router may have rows of its own instead, or be a member already. */
    if (ctx->error || (!plan.rest.n && row->old_datum)) {
        return;
    }
    ctx->error = find_or_add(ctx, &svrctl_kinds[SVRCTL_MEMBER],
                             svrctl_row_name(row), &row);
    if (!ctx->error) {
        ctx->error = write_settings(ctx, row, &plan.rest);
    }
    if (!ctx->error) {
        ctx->error = complete_member(
            ctx, CONTAINER_OF(row, struct svrrec_member, header_));
    }
}

/* Last, so that the bridge is left alone if the database refuses. */
static void
change_bridge(struct ctl_context *ctx)
{
    if (plan.vsctl.n > 1 && svrctl_options.dry_run) {
        svrctl_ovs_format(&plan.vsctl, &ctx->output);
    } else if (plan.vsctl.n > 1) {
        ctx->error = svrctl_ovs_run(&plan.vsctl);
    }
}

const struct ctl_command_syntax svrctl_join_commands[] = {
    {"enable", 1, INT_MAX, "BRIDGE [KEY=VALUE]...", NULL, cmd_enable,
     change_bridge, "", RW},
    {"join", 2, INT_MAX, "DATABASE BRIDGE [KEY=VALUE]...", NULL, cmd_join,
     change_bridge, "", RW},
    {NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, RO},
};
