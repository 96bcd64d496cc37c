/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "svrd/observe/flow-commands.h"

#include <limits.h>

#include "proto/icmp.h"
#include "svrd/observe/question.h"
#include "svrd/observe/reply.h"
#include "svrd/observe/trace.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/router.h"
#include "timeval.h"

static void
trace_command(struct unixctl_conn *conn, int argc, const char *argv[],
              void *router)
{
    struct svr_question question;
    struct svr_trace trace;

    if (svr_reply_error(conn, svr_question_for_trace(router, &argv[1],
                                                     argc - 1, &question))) {
        return;
    }
    svr_trace_make(router, &question, &trace);

    struct json *json = json_object_create();
    json_object_put(json, "steps", json_clone(trace.steps));
    json_object_put(json, "pending", json_boolean_create(trace.is_pending));
    svr_reply_json(conn, json);
    svr_trace_destroy(&trace);
}

struct probe {
    struct svr_router *router;
    struct unixctl_conn *conn;
    const struct svr_question *question; /* Until the probe has been sent. */
    struct svr_tuple tuple;
    char *tenant;
    int64_t sent_usec;
};

static void
explain_drop(const struct probe *probe, enum svr_counter verdict, struct ds *s)
{
    struct svr_trace trace;

    svr_trace_make(probe->router, probe->question, &trace);
    ds_put_format(s, "%s: %s", svr_counter_info[verdict].name,
                  verdict == SVR_DROP_bad_address
                      ? "a server behind this router cannot answer its own "
                        "gateway through SVR; add source=ADDRESS, a client's"
                  : trace.reason ? trace.reason
                                 : svr_counter_info[verdict].description);
    svr_trace_destroy(&trace);
}

static void
explain_error(const struct svr_icmp_error *error, struct ds *s)
{
    static const char *const texts[] = {
        [SVR_ICMP_UNREACHABLE] = "unreachable",
        [SVR_ICMP_NO_PORT] = "nothing listens on that port",
        [SVR_ICMP_TOO_BIG] = "too big",
        [SVR_ICMP_TIME_EXCEEDED] = "time exceeded",
        [SVR_ICMP_BAD_PARAMETER] = "bad parameter",
    };

    ds_put_cstr(s, texts[error->kind]);
    if (error->kind == SVR_ICMP_TOO_BIG) {
        ds_put_format(s, " for an MTU of %" PRIu32, error->info);
    }

    /* An error without a source has been given the server's. */
    if (!ipv6_addr_equals(&error->source, &error->tuple.dst)) {
        ds_put_cstr(s, ", says ");
        svr_addr_format(&error->source, s);
    }
}

/* A peer that refuses a session says nothing. */
static void
explain_silence(const struct probe *probe, const struct svr_session *session,
                struct ds *s)
{
    const struct svr_side *side =
        session ? svr_session_peer_side(session) : NULL;

    if (!session) {
        ds_put_cstr(s, "the session has ended; see \"ovs-svrctl events\"");
    } else if (!session->installed) {
        ds_put_cstr(s, "the next hop has not answered yet");
    } else if (!side || side->confirmed || !side->pathway->peer) {
        ds_put_cstr(s, "the session is open, but the server does not answer");
    } else {
        svr_trace_put_hint(probe->router, side->pathway->peer, &probe->tuple,
                           probe->tenant, s);
    }
}

static const char *
explain(const struct probe *probe, const struct svr_ping_result *result,
        struct ds *s)
{
    switch (result->outcome) {
    case SVR_PING_REPLY:
        return "reply";
    case SVR_PING_RESET:
        ds_put_cstr(s, "nothing listens on that port");
        return "refused";
    case SVR_PING_ICMP_ERROR:
        explain_error(result->error, s);
        return result->error->kind == SVR_ICMP_NO_PORT ? "refused" : "error";
    case SVR_PING_DROPPED:
        explain_drop(probe, result->verdict, s);
        return "dropped";
    case SVR_PING_TIMEOUT:
        explain_silence(probe, result->session, s);
        return "timeout";
    }
    OVS_NOT_REACHED();
}

static void
report_probe(void *probe_, const struct svr_ping_result *result)
{
    struct probe *probe = probe_;
    const struct svr_session *session = result->session;
    const struct svr_side *side =
        session ? svr_session_peer_side(session) : NULL;
    const struct svr_pathway *pathway = side ? side->pathway : NULL;
    struct json *json = json_object_create();
    struct ds s = DS_EMPTY_INITIALIZER;

    json_object_put(json, "rtt",
                    result->outcome < SVR_PING_DROPPED ? json_real_create(
                        (double) (time_usec() - probe->sent_usec) / 1000)
                                                       : json_null_create());
    json_object_put_string(json, "result", explain(probe, result, &s));
    svr_json_put_text(json, "reason", &s);
    svr_tuple_format(&probe->tuple, &s);
    svr_json_put_text(json, "flow", &s);
    json_object_put_string(json, "tenant", probe->tenant);
    json_object_put_string(json, "service", session ? session->service : "");
    json_object_put_string(
        json, "peer", pathway && pathway->peer ? pathway->peer->name : "");
    json_object_put_string(json, "pathway", pathway ? pathway->name : "");
    svr_reply_json(probe->conn, json);
    ds_destroy(&s);
    free(probe->tenant);
    free(probe);
}

static void
ping_command(struct unixctl_conn *conn, int argc, const char *argv[],
             void *router)
{
    struct svr_question question;
    struct svr_ping_probe spec;

    if (svr_reply_error(conn, svr_question_for_ping(router, &argv[1], argc - 1,
                                                    &question, &spec))) {
        return;
    }

    /* It acts as a tenant without being one. */
    if (!svr_ping_tenant(router, &spec.tuple)) {
        struct ds s = DS_EMPTY_INITIALIZER;

        svr_tuple_format(&spec.tuple, &s);
        svr_event(router, SVR_EVENT_ping_requested, NULL,
                  "an operator pings as %s: %s", spec.tenant, ds_cstr(&s));
        ds_destroy(&s);
    }

    struct probe *probe = xmalloc(sizeof *probe);
    *probe = (struct probe){
        router,     conn, &question, spec.tuple, xstrdup(spec.tenant),
        time_usec()};
    svr_ping_send(router, &spec, report_probe, probe);
}

void
svr_flow_commands_init(struct svr_router *router)
{
    unixctl_command_register("svr/trace",
                             "PROTOCOL SOURCE DESTINATION [KEY=VALUE]...", 3,
                             INT_MAX, trace_command, router);
    unixctl_command_register("svr/ping", "SERVICE|ADDRESS [KEY=VALUE]...", 1,
                             INT_MAX, ping_command, router);
}
