/* SPDX-License-Identifier: Apache-2.0 */

/* Commands that act on this host, its files or its svrd, with no database. */

#include <config.h>

#include <errno.h>
#include <math.h>
#include <unistd.h>

#include "daemon.h"
#include "dirs.h"
#include "jsonrpc.h"
#include "svec.h"
#include "svrd/key-file.h"
#include "svrd/schema.h"
#include "unixctl.h"
#include "util.h"
#include "utilities/svrctl-output.h"
#include "utilities/svrctl.h"

#define SESSION_COLUMNS                                                      \
    "uuid,role,state,tenant,service,policy,protocol,client,server,peer,"     \
    "pathway,wire,hmac,cipher,fwd_packets,fwd_bytes,rev_packets,rev_bytes,"  \
    "idle,moves,rekeys,tier,hardware,hindrance,reason,leased,rule_packets,"  \
    "rule_bytes,nat_client,nat_server,source_router,next_peer,next_pathway," \
    "next_wire,recognised"
#define BRIEF_SESSION_COLUMNS                                             \
    "tenant,service,protocol,client,server,role,state,peer,pathway,hmac," \
    "cipher,fwd_packets,rev_packets,tier,reason"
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

static char *
unreachable(const char *path, int error)
{
    bool denied = error == EACCES || error == EPERM;

    return xasprintf("cannot reach svrd (%s: %s); %s", path,
                     ovs_strerror(error),
                     denied ? "run this as the user that runs svrd"
                            : "start it if it is not running, or give its "
                              "socket with --target");
}

static char *
svrd_connect(struct jsonrpc **rpc)
{
    const char *target = svrctl_options.target;
    char *path;

    *rpc = NULL;
    if (strchr(target, '/')) {
        path = abs_file_name(NULL, target);
        if (!path) {
            return unreachable(target, ENOENT);
        }
    } else {
        char *pidfile = xasprintf("%s/%s.pid", ovs_rundir(), target);
        pid_t pid = read_pidfile(pidfile);
        char *error = pid < 0 ? unreachable(pidfile, -pid) : NULL;

        free(pidfile);
        if (error) {
            return error;
        }
        path = xasprintf("%s/%s.%ld.ctl", ovs_rundir(), target, (long) pid);
    }

    int retval = unixctl_client_create(path, rpc);
    char *error = retval ? unreachable(path, retval) : NULL;

    free(path);
    return error;
}

/* Runs 'command' with 'n' arguments.  On success, the caller must destroy
 * '*reply', which is a string if svrd sent something other than JSON. */
static char *
svrd_call(struct jsonrpc *rpc, const char *command, int n, char *args[],
          struct json **reply)
{
    char *result, *refusal;
    char *error = NULL;
    int retval =
        unixctl_client_transact(rpc, command, n, args, &result, &refusal);

    *reply = NULL;
    if (retval) {
        error = xasprintf("svrd did not answer %s (%s); check that it is "
                          "still running",
                          command, ovs_retval_to_string(retval));
    } else if (refusal) {
        error = xasprintf("svrd refused %s: %.*s", command,
                          (int) strcspn(refusal, "\n"), refusal);
    } else {
        *reply = json_from_string(result ? result : "");
    }
    free(result);
    free(refusal);
    return error;
}

static char *
bad_reply(const char *command)
{
    return xasprintf("cannot understand the reply to %s; use the ovs-svrctl "
                     "that came with this svrd",
                     command);
}

/* Returns NULL unless 'json' is an object with that member. */
static const struct json *
get_member(const struct json *json, const char *name)
{
    return json && json->type == JSON_OBJECT
               ? shash_find_data(json_object(json), name)
               : NULL;
}

static bool
is_array_of_objects(const struct json *json)
{
    bool ok = json && json->type == JSON_ARRAY;

    for (size_t i = 0; ok && i < json_array(json)->n; i++) {
        ok = json_array(json)->elems[i]->type == JSON_OBJECT;
    }
    return ok;
}

static char *
unexpected_argument(const struct ctl_context *ctx, int i, const char *expected)
{
    return xasprintf("unexpected argument \"%s\"; only %s may follow \"%s\", "
                     "and other options go before it",
                     ctx->argv[i], expected, ctx->argv[0]);
}

/* Returns whether the output is for a program, rather than for a person. */
static bool
wants_detail(void)
{
    enum table_format format = svrctl_options.style.format;

    return format == TF_JSON || format == TF_CSV;
}

/* Chooses from 'all'.  The arguments from 'first' on must be --columns. */
static char *
choose_columns(const struct ctl_context *ctx, int first, const char *all,
               const char *brief, struct svec *columns)
{
    static const char option[] = "--columns=";
    const char *list = shash_find_data(&ctx->options, "--columns");

    for (int i = first; i < ctx->argc; i++) {
        if (strncmp(ctx->argv[i], option, strlen(option))) {
            return unexpected_argument(ctx, i,
                                       first > 1 ? "a peer and --columns=LIST"
                                                 : "--columns=LIST");
        }
        list = ctx->argv[i] + strlen(option);
    }
    svrctl_split_list(list ? list : wants_detail() ? all : brief, columns);

    const char *end = strchr(ctx->argv[0], '\0');
    struct svec known = SVEC_EMPTY_INITIALIZER;
    char *error = NULL;

    svrctl_split_list(all, &known);
    svec_sort(&known);
    for (size_t i = 0; !error && i < columns->n; i++) {
        if (!svec_contains(&known, columns->names[i])) {
            error = xasprintf("%s %s no column \"%s\"; choose from %s",
                              ctx->argv[0], end[-1] == 's' ? "have" : "has",
                              columns->names[i], all);
        }
    }
    svec_destroy(&known);
    return error;
}

/* Adds to 'table' the page of sessions at '*cursor', which is NULL for the
 * first page.  Replaces '*cursor' by the next page's, or by NULL. */
static char *
fetch_sessions(struct jsonrpc *rpc, char **cursor, const struct svec *columns,
               struct table *table)
{
    struct json *reply;
    char *error =
        svrd_call(rpc, "svr/sessions", *cursor ? 1 : 0, cursor, &reply);

    if (error) {
        return error;
    }

    const struct json *sessions = get_member(reply, "sessions");
    const struct json *next = get_member(reply, "next");
    char *following =
        next && next->type == JSON_INTEGER ? json_to_string(next, 0) : NULL;
    bool advances = following ? !nullable_string_is_equal(following, *cursor)
                              : next && next->type == JSON_NULL;

    if (advances && is_array_of_objects(sessions)) {
        for (size_t i = 0; i < json_array(sessions)->n; i++) {
            svrctl_table_add_row(table, columns,
                                 json_array(sessions)->elems[i]);
        }
    } else {
        error = bad_reply("svr/sessions");
    }
    free(*cursor);
    *cursor = following;
    json_destroy(reply);
    return error;
}

/* A million rows would take gigabytes, so where the format allows, they are
 * printed as they come.  Otherwise they are left in '*table'. */
static char *
list_sessions(struct jsonrpc *rpc, const struct svec *columns,
              struct table **table)
{
    struct table *held = NULL; /* Until it is known not to be the last. */
    char *cursor = NULL;
    char *error = NULL;
    bool first = true;

    *table = svrctl_table_create(columns);
    do {
        error = fetch_sessions(rpc, &cursor, columns, *table);
        if ((*table)->n_rows && svrctl_can_print_parts()) {
            if (held) {
                svrctl_print_part(held, first, false);
                first = false;
            }
            held = *table;
            *table = svrctl_table_create(columns);
        }
    } while (!error && cursor);
    if (held && !error) {
        svrctl_print_part(held, first, true);
        table_destroy(*table);
        free(*table);
        *table = NULL;
    }
    free(cursor);
    return error;
}

static void
cmd_sessions(struct ctl_context *ctx)
{
    struct svec columns = SVEC_EMPTY_INITIALIZER;
    struct jsonrpc *rpc = NULL;

    ctx->error = choose_columns(ctx, 1, SESSION_COLUMNS, BRIEF_SESSION_COLUMNS,
                                &columns);
    if (!ctx->error) {
        ctx->error = svrd_connect(&rpc);
    }
    if (!ctx->error) {
        ctx->error = list_sessions(rpc, &columns, &ctx->table);
    }
    jsonrpc_close(rpc);
    svec_destroy(&columns);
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
fetch_rows(struct jsonrpc *rpc, const char *command, const char *peer,
           const struct svec *columns, struct table *table)
{
    struct json *reply;
    char *error = svrd_call(rpc, command, 0, NULL, &reply);

    if (!error && !is_array_of_objects(reply)) {
        error = bad_reply(command);
    }
    for (size_t i = 0; !error && i < json_array(reply)->n; i++) {
        const struct json *row = json_array(reply)->elems[i];
        const struct json *name = get_member(row, "peer");

        if (!peer
            || (name && name->type == JSON_STRING
                && !strcmp(json_string(name), peer))) {
            if (!wants_detail()) {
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
    struct jsonrpc *rpc = NULL;

    ctx->error = choose_columns(ctx, peer ? 2 : 1, all, brief, &columns);
    if (!ctx->error) {
        ctx->error = svrd_connect(&rpc);
    }
    if (!ctx->error) {
        ctx->table = svrctl_table_create(&columns);
        ctx->error = fetch_rows(rpc, command, peer, &columns, ctx->table);
    }
    jsonrpc_close(rpc);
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
        ctx->error = svrd_connect(&rpc);
    }
    if (!ctx->error && !svrctl_options.dry_run) {
        ctx->error = svrd_call(rpc, "svr/rekey", ctx->argc - 1, args, &reply);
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
        const struct json *value = get_member(counters->elems[i], "value");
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
    struct json *reply = NULL;
    struct jsonrpc *rpc;

    if (ctx->argc > 1 && strcmp(ctx->argv[1], "--all")) {
        ctx->error = unexpected_argument(ctx, 1, "--all");
        return;
    }

    ctx->error = svrd_connect(&rpc);
    if (!ctx->error) {
        ctx->error = svrd_call(rpc, "svr/counters", 0, NULL, &reply);
    }
    if (is_array_of_objects(reply)) {
        ctx->table = tabulate_counters(json_array(reply), all);
    } else if (!ctx->error) {
        ctx->error = bad_reply("svr/counters");
    }
    json_destroy(reply);
    jsonrpc_close(rpc);
}

const struct ctl_command_syntax svrctl_host_commands[] = {
    {"generate-keys", 3, 4, "FILE ROUTER ROUTER [dialect=DIALECT]", NULL,
     cmd_generate_keys, NULL, "", RO},
    {"sessions", 0, 1, "", NULL, cmd_sessions, NULL, "--columns=", RO},
    {"peers", 0, 2, "[PEER]", NULL, cmd_peers, NULL, "--columns=", RO},
    {"multicast", 0, 1, "", NULL, cmd_multicast, NULL, "--columns=", RO},
    {"offload", 0, 1, "", NULL, cmd_offload, NULL, "--columns=", RO},
    {"names", 0, 1, "", NULL, cmd_names, NULL, "--columns=", RO},
    {"rekey", 1, 2, "KIND [PEER]", NULL, cmd_rekey, NULL, "", RO},
    {"counters", 0, 1, "", NULL, cmd_counters, NULL, "--all", RO},
    {NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, RO},
};
