/* SPDX-License-Identifier: Apache-2.0 */

/* The commands that ask about one flow: trace and ping. */

#include <config.h>

#include "openvswitch/poll-loop.h"
#include "random.h"
#include "timeval.h"
#include "util.h"
#include "utilities/svrctl/arguments.h"
#include "utilities/svrctl/output.h"
#include "utilities/svrctl/svrd.h"

#define TRACE_COLUMNS "step,result,reason"
#define PING_COLUMNS "seq,result,rtt,flow,tenant,service,peer,pathway,reason"

/* For ARP, the bridge's MAC table or DNS. */
#define TRACE_PATIENCE_MSEC 1500
#define TRACE_RETRY_MSEC 50

#define DYNAMIC_PORT_MIN 49152

static void
sleep_until(int64_t when)
{
    while (time_msec() < when) {
        poll_timer_wait_until(when);
        poll_block();
    }
}

static char *
trace(struct jsonrpc *rpc, const struct svec *args, struct json **reply)
{
    const int64_t deadline = time_msec() + TRACE_PATIENCE_MSEC;

    for (;;) {
        char *error = svrctl_svrd_ask(rpc, "svr/trace", args, reply);
        const struct json *pending = svrctl_member(*reply, "pending");

        if (error || !svrctl_is_rows(svrctl_member(*reply, "steps"))) {
            return error ? error : svrctl_bad_reply("svr/trace");
        }
        if (!pending || pending->type != JSON_TRUE
            || time_msec() >= deadline) {
            return NULL;
        }
        json_destroy(*reply);
        sleep_until(time_msec() + TRACE_RETRY_MSEC);
    }
}

void
svrctl_cmd_trace(struct ctl_context *ctx)
{
    struct svec columns = SVEC_EMPTY_INITIALIZER;
    struct svec args = SVEC_EMPTY_INITIALIZER;
    struct json *reply = NULL;
    struct jsonrpc *rpc = NULL;

    for (int i = 1; i <= 3; i++) {
        svec_add(&args, ctx->argv[i]);
    }
    ctx->error = svrctl_choose_columns(ctx, 4, TRACE_COLUMNS, TRACE_COLUMNS,
                                       &columns, &args);
    if (!ctx->error) {
        ctx->error = svrctl_svrd_connect(&rpc);
    }
    if (!ctx->error) {
        ctx->error = trace(rpc, &args, &reply);
    }
    if (!ctx->error) {
        ctx->table = svrctl_tabulate(svrctl_member(reply, "steps"), &columns);
    }
    json_destroy(reply);
    jsonrpc_close(rpc);
    svec_destroy(&args);
    svec_destroy(&columns);
}

struct series {
    double count;
    double interval;
    struct json *probes;
    size_t n_replies;
};

static char *
plan_series(struct svec *args, struct series *series)
{
    double timeout = 2;
    char *error = svrctl_take_number(args, "count", 1, 100000, &series->count);

    if (!error) {
        error = svrctl_take_number(args, "interval", 0.01, 3600,
                                   &series->interval);
    }
    if (!error) {
        error = svrctl_take_number(args, "timeout", 0.01, 60, &timeout);
    }
    svec_add_nocopy(args, xasprintf("timeout=%.0f", timeout * 1000));

    /* So that the probes share a session. */
    svec_add_nocopy(
        args,
        xasprintf("id=%d", DYNAMIC_PORT_MIN
                               + random_range(UINT16_MAX - DYNAMIC_PORT_MIN)));
    return error;
}

static void
print_probe(const struct json *probe)
{
    const struct json *rtt = svrctl_member(probe, "rtt");
    const char *reason = svrctl_member_text(probe, "reason");
    const char *peer = svrctl_member_text(probe, "peer");
    const int64_t seq = svrctl_member_integer(probe, "seq");
    struct ds s = DS_EMPTY_INITIALIZER;

    if (seq == 1) {
        const char *service = svrctl_member_text(probe, "service");

        svrctl_print_line("%s, tenant %s%s%s",
                          svrctl_member_text(probe, "flow"),
                          svrctl_member_text(probe, "tenant"),
                          *service ? ", service " : "", service);
    }
    if (rtt && (rtt->type == JSON_REAL || rtt->type == JSON_INTEGER)) {
        ds_put_format(&s, " in %.2f ms", json_real(rtt));
    }
    if (*peer) {
        ds_put_format(&s, " by %s/%s", peer,
                      svrctl_member_text(probe, "pathway"));
    }
    svrctl_print_line("%" PRId64 ": %s%s%s%s", seq,
                      svrctl_member_text(probe, "result"), ds_cstr(&s),
                      *reason ? ": " : "", reason);
    ds_destroy(&s);
}

static char *
run_series(struct jsonrpc *rpc, const struct svec *args, struct series *series)
{
    int64_t next = 0;

    for (int seq = 1; seq <= series->count && !svrctl_reader_has_left();
         seq++) {
        struct json *probe;

        sleep_until(next);
        next = time_msec() + (int64_t) (series->interval * 1000);

        char *error = svrctl_svrd_ask(rpc, "svr/ping", args, &probe);
        const char *result = svrctl_member_text(probe, "result");

        if (!*result) {
            json_destroy(probe);
            return error ? error : svrctl_bad_reply("svr/ping");
        }
        json_object_put(probe, "seq", json_integer_create(seq));
        json_array_add(series->probes, probe);
        series->n_replies += !strcmp(result, "reply");
        if (!svrctl_options.format_given) {
            print_probe(probe);
        }
    }
    return NULL;
}

void
svrctl_cmd_ping(struct ctl_context *ctx)
{
    struct series series = {3, 1, json_array_create_empty(), 0};
    struct svec columns = SVEC_EMPTY_INITIALIZER;
    struct svec args = SVEC_EMPTY_INITIALIZER;
    struct jsonrpc *rpc = NULL;

    svec_add(&args, ctx->argv[1]);
    ctx->error =
        svrctl_options.dry_run
            ? xstrdup(
                "a ping sends real packets; for a dry run, use \"trace\"")
            : svrctl_choose_columns(ctx, 2, PING_COLUMNS, PING_COLUMNS,
                                    &columns, &args);
    if (!ctx->error) {
        ctx->error = plan_series(&args, &series);
    }
    if (!ctx->error) {
        ctx->error = svrctl_svrd_connect(&rpc);
    }
    if (!ctx->error) {
        ctx->error = run_series(rpc, &args, &series);
    }
    if (svrctl_options.format_given) {
        ctx->table = svrctl_tabulate(series.probes, &columns);
    } else {
        ds_put_format(&ctx->output,
                      "%" PRIuSIZE " of %" PRIuSIZE " answered\n",
                      series.n_replies, json_array(series.probes)->n);
    }
    svrctl_options.found_fault |= !series.n_replies;
    json_destroy(series.probes);
    jsonrpc_close(rpc);
    svec_destroy(&args);
    svec_destroy(&columns);
}
