/* SPDX-License-Identifier: Apache-2.0 */

/* Listing, deleting and watching sessions. */

#include <config.h>

#include <stdio.h>
#include <unistd.h>

#include "util.h"
#include "utilities/svrctl/arguments.h"
#include "utilities/svrctl/output.h"
#include "utilities/svrctl/svrd.h"

#define SESSION_COLUMNS                                                      \
    "uuid,role,state,tenant,service,policy,protocol,client,server,peer,"     \
    "pathway,wire,hmac,cipher,fwd_packets,fwd_bytes,rev_packets,rev_bytes,"  \
    "idle,moves,rekeys,tier,hardware,hindrance,reason,leased,rule_packets,"  \
    "rule_bytes,nat_client,nat_server,source_router,next_peer,next_pathway," \
    "next_wire,recognised"
#define BRIEF_SESSION_COLUMNS                                             \
    "tenant,service,protocol,client,server,role,state,peer,pathway,hmac," \
    "cipher,fwd_packets,rev_packets,tier,reason"
#define TOP_COLUMNS "bps,pps," SESSION_COLUMNS
#define BRIEF_TOP_COLUMNS \
    "bps,pps,tenant,service,protocol,client,server,peer,pathway,tier"

#define DEFAULT_TOP_LIMIT 20
#define CLEAR_SCREEN "\033[H\033[J"

/* A walk through the sessions that a filter chooses. */
struct walk {
    struct jsonrpc *rpc;
    const struct svec *filter;
    int64_t cursor;
    bool has_begun;
    bool is_done;
};

/* The caller must destroy '*reply', even after an error. */
static char *
walk_on(struct walk *walk, const char *command, struct json **reply)
{
    struct svec args = SVEC_EMPTY_INITIALIZER;

    if (walk->has_begun || walk->filter->n
        || strcmp(command, "svr/sessions") != 0) {
        svec_add_nocopy(&args, xasprintf("%" PRId64, walk->cursor));
    }
    svec_append(&args, walk->filter);

    char *error = walk->filter->n
                      ? svrctl_svrd_ask(walk->rpc, command, &args, reply)
                      : svrctl_svrd_call(walk->rpc, command, (int) args.n,
                                         args.names, reply);
    const struct json *next = svrctl_member(*reply, "next");
    const int64_t following = svrctl_member_integer(*reply, "next");

    svec_destroy(&args);
    walk->is_done = next && next->type == JSON_NULL;
    if (!error && !walk->is_done
        && (!next || next->type != JSON_INTEGER
            || (walk->has_begun && following == walk->cursor))) {
        error = svrctl_bad_reply(command);
    }
    walk->cursor = following;
    walk->has_begun = true;
    return error;
}

static char *
fetch_sessions(struct walk *walk, const struct svec *columns,
               struct table *table)
{
    struct json *reply;
    char *error = walk_on(walk, "svr/sessions", &reply);
    const struct json *sessions = svrctl_member(reply, "sessions");

    if (!error && !svrctl_is_rows(sessions)) {
        error = svrctl_bad_reply("svr/sessions");
    }
    for (size_t i = 0; !error && i < json_array(sessions)->n; i++) {
        svrctl_table_add_row(table, columns, json_array(sessions)->elems[i]);
    }
    json_destroy(reply);
    return error;
}

/* A million rows would take gigabytes, so where the format allows, they are
 * printed as they come.  Otherwise they are left in '*table'. */
static char *
list_sessions(struct walk *walk, const struct svec *columns,
              struct table **table)
{
    struct table *held = NULL; /* Until it is known not to be the last. */
    char *error = NULL;
    bool first = true;

    *table = svrctl_table_create(columns);
    do {
        error = fetch_sessions(walk, columns, *table);
        if ((*table)->n_rows && svrctl_can_print_parts()) {
            if (held) {
                svrctl_print_part(held, first, false);
                first = false;
            }
            held = *table;
            *table = svrctl_table_create(columns);
        }
    } while (!error && !walk->is_done && !svrctl_reader_has_left());
    if (held && !error) {
        svrctl_print_part(held, first, true);
        svrctl_table_destroy(*table);
        *table = NULL;
    } else {
        svrctl_table_destroy(held);
    }
    return error;
}

void
svrctl_cmd_sessions(struct ctl_context *ctx)
{
    struct svec columns = SVEC_EMPTY_INITIALIZER;
    struct svec filter = SVEC_EMPTY_INITIALIZER;
    struct walk walk = {.filter = &filter};

    ctx->error = svrctl_choose_columns(
        ctx, 1, SESSION_COLUMNS, BRIEF_SESSION_COLUMNS, &columns, &filter);
    if (!ctx->error) {
        ctx->error = svrctl_svrd_connect(&walk.rpc);
    }
    if (!ctx->error) {
        ctx->error = list_sessions(&walk, &columns, &ctx->table);
    }
    jsonrpc_close(walk.rpc);
    svec_destroy(&columns);
    svec_destroy(&filter);
}

/* A dry run counts what it would delete. */
static char *
delete_sessions(struct walk *walk, int64_t *n)
{
    char *error = NULL;

    while (!error && !walk->is_done) {
        struct json *reply;

        error = walk_on(
            walk, svrctl_options.dry_run ? "svr/sessions" : "svr/del-sessions",
            &reply);

        const struct json *listed = svrctl_member(reply, "sessions");
        *n += svrctl_is_rows(listed) ? (int64_t) json_array(listed)->n
                                     : svrctl_member_integer(reply, "deleted");
        json_destroy(reply);
    }
    return error;
}

void
svrctl_cmd_del_sessions(struct ctl_context *ctx)
{
    struct svec filter = SVEC_EMPTY_INITIALIZER;
    struct walk walk = {.filter = &filter};
    bool all = shash_find(&ctx->options, "--all");
    int64_t n = 0;

    for (int i = 1; i < ctx->argc; i++) {
        if (!strcmp(ctx->argv[i], "--all")) {
            all = true;
        } else {
            svec_add(&filter, ctx->argv[i]);
        }
    }
    ctx->error = all == !filter.n
                     ? svrctl_svrd_connect(&walk.rpc)
                     : xstrdup("say which sessions to delete, either with "
                               "KEY=VALUE or with --all");
    if (!ctx->error) {
        ctx->error = delete_sessions(&walk, &n);
    }
    ds_put_format(&ctx->output,
                  svrctl_wants_json()      ? "{\"deleted\":%" PRId64 "}\n"
                  : svrctl_options.dry_run ? "would delete %" PRId64 "\n"
                                           : "deleted %" PRId64 "\n",
                  n);
    jsonrpc_close(walk.rpc);
    svec_destroy(&filter);
}

static void
put_rate(struct ds *s, int64_t per_second)
{
    const char *prefix = " kMGT";
    double value = (double) per_second;

    while (value >= 1000 && prefix[1]) {
        value /= 1000;
        prefix++;
    }
    if (*prefix == ' ') {
        ds_put_format(s, "%" PRId64, per_second);
    } else {
        ds_put_format(s, "%.1f%c", value, *prefix);
    }
}

static void
abbreviate_rates(const struct json *row)
{
    static const char *const names[] = {"bps", "pps"};

    for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
        struct ds s = DS_EMPTY_INITIALIZER;

        put_rate(&s, svrctl_member_integer(row, names[i]));
        json_object_put_string(CONST_CAST(struct json *, row), names[i],
                               ds_cstr(&s));
        ds_destroy(&s);
    }
}

static void
print_top(const struct json *reply, const struct svec *columns, bool clears)
{
    const struct json *rows = svrctl_member(reply, "sessions");

    if (!svrctl_wants_detail()) {
        abbreviate_rates(reply);
        for (size_t i = 0; i < json_array(rows)->n; i++) {
            abbreviate_rates(json_array(rows)->elems[i]);
        }
        fputs(clears ? CLEAR_SCREEN : "", stdout);
        svrctl_print_line("%" PRId64 " sessions, %s bit/s, %s packets/s",
                          svrctl_member_integer(reply, "total"),
                          svrctl_member_text(reply, "bps"),
                          svrctl_member_text(reply, "pps"));
    }
    svrctl_print_table(svrctl_tabulate(rows, columns));
}

static char *
watch(struct jsonrpc *rpc, struct svec *settings, const struct svec *columns)
{
    const bool is_live = isatty(STDOUT_FILENO);
    struct svec args = SVEC_EMPTY_INITIALIZER;
    double limit = DEFAULT_TOP_LIMIT;
    double count = !is_live;
    double interval = 1;
    char *error = svrctl_take_number(settings, "limit", 1, 1000, &limit);

    if (!error) {
        error = svrctl_take_number(settings, "interval", 0.01, 60, &interval);
    }
    if (!error) {
        error = svrctl_take_number(settings, "count", 0, 1e6, &count);
    }
    if (!error) {
        svec_add_nocopy(&args, xasprintf("%.0f", limit));
        svec_add_nocopy(&args, xasprintf("%.0f", interval * 1000));
        svec_append(&args, settings);
    }
    for (int64_t i = 0; !error && !svrctl_reader_has_left()
                        && (count < 1 || i < (int64_t) count);
         i++) {
        struct json *reply;

        error = svrctl_svrd_ask(rpc, "svr/top", &args, &reply);
        if (svrctl_is_rows(svrctl_member(reply, "sessions"))) {
            print_top(reply, columns, is_live && count < 1);
        } else if (!error) {
            error = svrctl_bad_reply("svr/top");
        }
        json_destroy(reply);
    }
    svec_destroy(&args);
    return error;
}

void
svrctl_cmd_top(struct ctl_context *ctx)
{
    struct svec settings = SVEC_EMPTY_INITIALIZER;
    struct svec columns = SVEC_EMPTY_INITIALIZER;
    struct jsonrpc *rpc = NULL;

    ctx->error = svrctl_choose_columns(ctx, 1, TOP_COLUMNS, BRIEF_TOP_COLUMNS,
                                       &columns, &settings);
    if (!ctx->error) {
        ctx->error = svrctl_svrd_connect(&rpc);
    }
    if (!ctx->error) {
        ctx->error = watch(rpc, &settings, &columns);
    }
    jsonrpc_close(rpc);
    svec_destroy(&columns);
    svec_destroy(&settings);
}
