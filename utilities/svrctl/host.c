/* SPDX-License-Identifier: Apache-2.0 */

/* Commands that act on this host, its files or its svrd, with no database. */

#include <config.h>

#include <limits.h>
#include <math.h>
#include <unistd.h>

#include "svrd/schema/key-file.h"
#include "svrd/schema/schema.h"
#include "util.h"
#include "utilities/svrctl/arguments.h"
#include "utilities/svrctl/output.h"
#include "utilities/svrctl/svrd.h"

#define PEER_COLUMNS                                                       \
    "peer,pathway,state,reason,bfd,local,remote,public,nat,mtu,latency,"   \
    "jitter,loss,mos,measured_by,hold_down,sessions,extensions,peer_keys," \
    "rx_security_id,tx_security_id,restarts,clock_skew,tcp_as_udp"
#define BRIEF_PEER_COLUMNS                                                \
    "peer,pathway,state,remote,nat,mtu,latency,jitter,loss,mos,sessions," \
    "reason,tcp_as_udp"
#define MULTICAST_COLUMNS                                                   \
    "group,source,kind,tenant,service,from,receivers,native,packets,bytes," \
    "idle,expires,policy,cipher,rekeys,uuid"
#define BRIEF_MULTICAST_COLUMNS \
    "group,source,kind,tenant,service,from,receivers,native,packets,bytes"
#define OFFLOAD_COLUMNS "port,mode,driver,openflow,rte_flow,vlans,rules,detail"
#define NAME_COLUMNS "name,addresses,former,reason"
#define EVENT_COLUMNS "time,event,subject,detail"
#define LIMIT_COLUMNS                                                         \
    "kind,name,sessions,max_sessions,half_open,max_half_open,max_setup_rate," \
    "refused"
#define COUNTER_COLUMNS "name,value,drop,description"

static void
cmd_generate_keys(struct ctl_context *ctx)
{
    static const char setting[] = "dialect=";
    enum svr_dialect dialect = SVR_DIALECT_DRAFT_08;
    const char *path = ctx->argv[1];

    if (ctx->argc > 4
        && (strncmp(ctx->argv[4], setting, strlen(setting)) != 0
            || !svr_dialect_from_name(ctx->argv[4] + strlen(setting),
                                      &dialect))) {
        ctl_error(ctx,
                  "\"%s\" is not valid; after the two routers, write dialect= "
                  "and " SVR_DIALECT_NAMES,
                  ctx->argv[4]);
        return;
    }
    for (int i = 2; i <= 3; i++) {
        ctx->error = svr_check_name("router", ctx->argv[i]);
        if (ctx->error) {
            return;
        }
    }

    if (!strcmp(ctx->argv[2], ctx->argv[3])) {
        ctl_error(ctx,
                  "router \"%s\" is given twice; name the routers at both "
                  "ends",
                  ctx->argv[2]);
    } else if (!access(path, F_OK)) {
        /* Only for the advice: svr_key_file_create() never overwrites. */
        ctl_error(ctx,
                  "%s already exists; choose another file, or remove it if no "
                  "router uses its keys",
                  path);
    } else if (!svrctl_options.dry_run) {
        ctx->error =
            svr_key_file_create(path, dialect, ctx->argv[2], ctx->argv[3]);
    }
}

/* Fifteen digits of a measurement would only widen the table. */
static void
round_reals(const struct json *object)
{
    struct shash_node *node;

    SHASH_FOR_EACH (node, json_object(object)) {
        struct json *value = node->data;

        if (value->type == JSON_REAL) {
            value->real = round(value->real * 100) / 100;
        }
    }
}

/* Adds to 'table' the rows that 'command' gives: those for 'peer', or all if
 * that is NULL. */
static char *
fetch_rows(const char *command, const char *peer, const struct svec *columns,
           struct table *table)
{
    struct json *reply;
    char *error = svrctl_svrd_fetch(command, &reply);

    if (!error && !svrctl_is_rows(reply)) {
        error = svrctl_bad_reply(command);
    }
    for (size_t i = 0; !error && i < json_array(reply)->n; i++) {
        const struct json *row = json_array(reply)->elems[i];
        const struct json *name = svrctl_member(row, "peer");

        if (!peer
            || (name && name->type == JSON_STRING
                && !strcmp(json_string(name), peer))) {
            if (!svrctl_wants_detail()) {
                round_reals(row);
            }
            svrctl_table_add_row(table, columns, row);
        }
    }
    if (!error && peer && !table->n_rows) {
        error = xasprintf("svrd has no pathway to peer \"%s\"; see "
                          "\"ovs-svrctl list-pathways\"",
                          peer);
    }
    json_destroy(reply);
    return error;
}

static void
list_rows(struct ctl_context *ctx, const char *command, const char *peer,
          const char *all, const char *brief)
{
    struct svec columns = SVEC_EMPTY_INITIALIZER;

    ctx->error =
        svrctl_choose_columns(ctx, peer ? 2 : 1, all, brief, &columns, NULL);
    if (!ctx->error) {
        ctx->table = svrctl_table_create(&columns);
        ctx->error = fetch_rows(command, peer, &columns, ctx->table);
    }
    svec_destroy(&columns);
}

static void
cmd_peers(struct ctl_context *ctx)
{
    list_rows(ctx, "svr/peers",
              ctx->argc > 1 && ctx->argv[1][0] != '-' ? ctx->argv[1] : NULL,
              PEER_COLUMNS, BRIEF_PEER_COLUMNS);
}

static void
cmd_multicast(struct ctl_context *ctx)
{
    list_rows(ctx, "svr/multicast", NULL, MULTICAST_COLUMNS,
              BRIEF_MULTICAST_COLUMNS);
}

static void
cmd_offload(struct ctl_context *ctx)
{
    list_rows(ctx, "svr/offload", NULL, OFFLOAD_COLUMNS, OFFLOAD_COLUMNS);
}

static void
cmd_names(struct ctl_context *ctx)
{
    list_rows(ctx, "svr/names", NULL, NAME_COLUMNS, NAME_COLUMNS);
}

static void
cmd_events(struct ctl_context *ctx)
{
    list_rows(ctx, "svr/events", NULL, EVENT_COLUMNS, EVENT_COLUMNS);
}

static void
cmd_limits(struct ctl_context *ctx)
{
    list_rows(ctx, "svr/limits", NULL, LIMIT_COLUMNS, LIMIT_COLUMNS);
}

static void
cmd_metrics(struct ctl_context *ctx)
{
    struct json *reply;

    ctx->error = svrctl_svrd_fetch("svr/metrics", &reply);
    ds_put_cstr(&ctx->output, svrctl_member_text(reply, "text"));
    if (!ctx->error && !ctx->output.length) {
        ctx->error = svrctl_bad_reply("svr/metrics");
    }
    json_destroy(reply);
}

static void
cmd_rekey(struct ctl_context *ctx)
{
    /* The HMAC key is replaced together with the metadata key. */
    const char *kind =
        strcmp(ctx->argv[1], "hmac") ? ctx->argv[1] : "metadata";
    char *args[] = {CONST_CAST(char *, kind),
                    ctx->argc > 2 ? ctx->argv[2] : NULL};
    struct json *reply = NULL;
    struct jsonrpc *rpc = NULL;

    if (strcmp(kind, "peer") && strcmp(kind, "metadata")
        && strcmp(kind, "payload") && strcmp(kind, "all")) {
        ctl_error(ctx,
                  "\"%s\" is not a kind of key; choose from peer, metadata, "
                  "hmac, payload, all",
                  kind);
    } else if (args[1]) {
        ctx->error = svr_check_name("peer", args[1]);
    }
    if (!ctx->error) {
        ctx->error = svrctl_svrd_connect(&rpc);
    }
    if (!ctx->error && !svrctl_options.dry_run) {
        ctx->error =
            svrctl_svrd_call(rpc, "svr/rekey", ctx->argc - 1, args, &reply);
    }
    json_destroy(reply);
    jsonrpc_close(rpc);
}

static struct table *
tabulate_counters(const struct json_array *counters, bool all)
{
    struct svec columns = SVEC_EMPTY_INITIALIZER;

    svrctl_split_list(COUNTER_COLUMNS, &columns);

    struct table *table = svrctl_table_create(&columns);
    for (size_t i = 0; i < counters->n; i++) {
        const struct json *value = svrctl_member(counters->elems[i], "value");
        bool zero =
            value && value->type == JSON_INTEGER && !json_integer(value);

        if (all || !zero) {
            svrctl_table_add_row(table, &columns, counters->elems[i]);
        }
    }
    svec_destroy(&columns);
    return table;
}

static void
cmd_counters(struct ctl_context *ctx)
{
    bool all = ctx->argc > 1 || shash_find(&ctx->options, "--all");
    struct json *reply;

    if (ctx->argc > 1 && strcmp(ctx->argv[1], "--all")) {
        ctx->error = svrctl_unexpected(ctx, 1, "--all");
        return;
    }

    ctx->error = svrctl_svrd_fetch("svr/counters", &reply);
    if (svrctl_is_rows(reply)) {
        ctx->table = tabulate_counters(json_array(reply), all);
    } else if (!ctx->error) {
        ctx->error = svrctl_bad_reply("svr/counters");
    }
    json_destroy(reply);
}

const struct ctl_command_syntax svrctl_host_commands[] = {
    {"generate-keys", 3, 4, "FILE ROUTER ROUTER [dialect=DIALECT]", NULL,
     cmd_generate_keys, NULL, "", RO},
    {"sessions", 0, INT_MAX, "[FILTER]...", NULL, svrctl_cmd_sessions, NULL,
     "--columns=", RO},
    {"del-sessions", 0, INT_MAX, "[FILTER]...", NULL, svrctl_cmd_del_sessions,
     NULL, "--all", RO},
    {"top", 0, INT_MAX, "[FILTER]...", NULL, svrctl_cmd_top, NULL,
     "--columns=", RO},
    {"trace", 3, INT_MAX, "PROTOCOL SOURCE DESTINATION [SETTING]...", NULL,
     svrctl_cmd_trace, NULL, "--columns=", RO},
    {"ping", 1, INT_MAX, "SERVICE [SETTING]...", NULL, svrctl_cmd_ping, NULL,
     "--columns=", RO},
    {"check", 0, 1, "", NULL, svrctl_cmd_check, NULL, "--columns=", RO},
    {"events", 0, 1, "", NULL, cmd_events, NULL, "--columns=", RO},
    {"limits", 0, 1, "", NULL, cmd_limits, NULL, "--columns=", RO},
    {"metrics", 0, 0, "", NULL, cmd_metrics, NULL, "", RO},
    {"peers", 0, 2, "[PEER]", NULL, cmd_peers, NULL, "--columns=", RO},
    {"multicast", 0, 1, "", NULL, cmd_multicast, NULL, "--columns=", RO},
    {"offload", 0, 1, "", NULL, cmd_offload, NULL, "--columns=", RO},
    {"names", 0, 1, "", NULL, cmd_names, NULL, "--columns=", RO},
    {"rekey", 1, 2, "KIND [PEER]", NULL, cmd_rekey, NULL, "", RO},
    {"counters", 0, 1, "", NULL, cmd_counters, NULL, "--all", RO},
    {NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, RO},
};
