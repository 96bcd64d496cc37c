/* SPDX-License-Identifier: Apache-2.0 */

/* ovs-vswitchd answers on its main thread, so there is one request at a time,
 * and a listing that is slow to come is asked for less often. */

#include <config.h>
#include "offload/inquiry.h"

#include <errno.h>
#include <stdio.h>

#include "dirs.h"
#include "jsonrpc.h"
#include "offload/listings.h"
#include "openvswitch/json.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "stream.h"

VLOG_DEFINE_THIS_MODULE(svr_inquiry);

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 3);

#define FDB_MSEC 1000
#define FLOWS_MSEC 2000
#define PAUSE_FACTOR 10 /* Times as long as the last answer took. */
#define PAUSE_MAX_MSEC 60000

#define INTEREST_MSEC 5000   /* Fetching goes on this long after a question. */
#define FDB_STALE_MSEC 10000 /* After it was due to be fetched again. */
#define RECONNECT_MSEC 1000
#define TIMEOUT_MSEC 30000

enum request {
    REQUEST_NONE,
    REQUEST_FDB,
    REQUEST_DATAPATH,
    REQUEST_FLOWS,
};

struct schedule {
    bool asked; /* Since the last run. */
    bool wanted;
    int64_t wanted_until;
    int64_t next;
};

struct svr_inquiry {
    char *bridge;

    struct jsonrpc *rpc;
    int64_t next_connect;
    enum request request;
    int64_t requested_at;
    bool has_answered; /* On this connection. */

    struct schedule fdb_schedule;
    struct svr_fdb *fdb;
    int64_t fdb_expires;
    uint64_t seqno;

    struct schedule flows_schedule;
    struct svr_flows *flows;
    int64_t flows_requested_at;
};

struct svr_inquiry *
svr_inquiry_create(void)
{
    return xzalloc(sizeof(struct svr_inquiry));
}

static void
set_fdb(struct svr_inquiry *inquiry, struct svr_fdb *fdb)
{
    inquiry->seqno += !svr_fdb_equals(inquiry->fdb, fdb);
    svr_fdb_destroy(inquiry->fdb);
    inquiry->fdb = fdb;
}

static void
set_flows(struct svr_inquiry *inquiry, struct svr_flows *flows)
{
    svr_flows_destroy(inquiry->flows);
    inquiry->flows = flows;
    inquiry->flows_requested_at = inquiry->requested_at;
}

/* What one ovs-vswitchd said does not hold for the next. */
static void
disconnect(struct svr_inquiry *inquiry)
{
    jsonrpc_close(inquiry->rpc);
    inquiry->rpc = NULL;
    inquiry->has_answered = false;
    inquiry->request = REQUEST_NONE;
    set_fdb(inquiry, NULL);
    set_flows(inquiry, NULL);
}

void
svr_inquiry_destroy(struct svr_inquiry *inquiry)
{
    if (inquiry) {
        disconnect(inquiry);
        free(inquiry->bridge);
        free(inquiry);
    }
}

void
svr_inquiry_set_bridge(struct svr_inquiry *inquiry, const char *bridge)
{
    if (!nullable_string_is_equal(bridge, inquiry->bridge)) {
        disconnect(inquiry);
        free(inquiry->bridge);
        inquiry->bridge = nullable_xstrdup(bridge);
        inquiry->next_connect = 0;
        inquiry->fdb_schedule.next = inquiry->flows_schedule.next = 0;
    }
}

/* read_pidfile() would need the right to write the file, and logs each
 * failure. A stale number only leads to a socket that refuses. */
static char *
find_socket(void)
{
    char *pidfile = xasprintf("%s/ovs-vswitchd.pid", ovs_rundir());
    FILE *file = fopen(pidfile, "re");
    char line[32];
    unsigned int pid;
    char *name = NULL;

    if (file && fgets(line, sizeof line, file) && ovs_scan(line, "%u", &pid)) {
        name = xasprintf("unix:%s/ovs-vswitchd.%u.ctl", ovs_rundir(), pid);
    } else {
        VLOG_WARN_RL(&rl, "cannot find ovs-vswitchd: %s: %s", pidfile,
                     file ? "no process ID" : ovs_strerror(errno));
    }
    if (file) {
        fclose(file);
    }
    free(pidfile);
    return name;
}

static void
try_connect(struct svr_inquiry *inquiry, int64_t now)
{
    char *name = find_socket();
    struct stream *stream;

    inquiry->next_connect = now + RECONNECT_MSEC;
    if (name) {
        int error = stream_open(name, &stream, 0);

        if (error) {
            VLOG_WARN_RL(&rl, "%s: %s", name, ovs_strerror(error));
        } else {
            inquiry->rpc = jsonrpc_open(stream);
        }
        free(name);
    }
}

/* The arguments end at the first NULL. */
static void
send_request(struct svr_inquiry *inquiry, enum request request, int64_t now,
             const char *command, const char *arg1, const char *arg2)
{
    struct json *args = json_array_create_empty();

    if (arg1) {
        json_array_add(args, json_string_create(arg1));
    }
    if (arg2) {
        json_array_add(args, json_string_create(arg2));
    }
    inquiry->request = request;
    inquiry->requested_at = now;
    jsonrpc_send(inquiry->rpc, jsonrpc_create_request(command, args, NULL));
}

static void
end_request(struct svr_inquiry *inquiry, struct schedule *schedule,
            int64_t interval, int64_t now)
{
    /* A first answer may have waited for ovs-vswitchd to start. */
    const int64_t pause = inquiry->has_answered
                              ? PAUSE_FACTOR * (now - inquiry->requested_at)
                              : 0;

    inquiry->has_answered = true;
    schedule->next = now + MAX(interval, MIN(pause, PAUSE_MAX_MSEC));
    inquiry->request = REQUEST_NONE;
}

/* 'text' is NULL if the command failed. */
static void
take_answer(struct svr_inquiry *inquiry, const char *text, int64_t now)
{
    const enum request request = inquiry->request;
    char *datapath = text && request == REQUEST_DATAPATH
                         ? svr_datapath_parse(text, inquiry->bridge)
                         : NULL;

    if (datapath) {
        /* This type has neither DPDK's partial offload, which only marks
         * packets, nor the TC rules that the kernel runs itself. */
        send_request(inquiry, REQUEST_FLOWS, now, "dpctl/dump-flows", datapath,
                     "type=offloaded");
        free(datapath);
    } else if (request == REQUEST_FDB) {
        set_fdb(inquiry, text ? svr_fdb_parse(text) : NULL);
        end_request(inquiry, &inquiry->fdb_schedule, FDB_MSEC, now);
        inquiry->fdb_expires = inquiry->fdb_schedule.next + FDB_STALE_MSEC;
    } else {
        set_flows(inquiry, text && request == REQUEST_FLOWS
                               ? svr_flows_parse(text)
                               : NULL);
        end_request(inquiry, &inquiry->flows_schedule, FLOWS_MSEC, now);
    }
}

static const char *
as_text(const struct json *json)
{
    return json && json->type == JSON_STRING ? json_string(json) : NULL;
}

static void
take_reply(struct svr_inquiry *inquiry, const struct jsonrpc_msg *reply,
           int64_t now)
{
    const char *error = as_text(reply->error);

    if (error) {
        VLOG_WARN_RL(&rl, "ovs-vswitchd gives no listing for %s: %.*s",
                     inquiry->bridge, (int) strcspn(error, "\n"), error);
    }
    take_answer(inquiry, as_text(reply->result), now);
}

static void
receive(struct svr_inquiry *inquiry, int64_t now)
{
    struct jsonrpc_msg *reply;

    jsonrpc_run(inquiry->rpc);

    int error = jsonrpc_recv(inquiry->rpc, &reply);
    if (!error) {
        if (inquiry->request != REQUEST_NONE) {
            take_reply(inquiry, reply, now);
        }
        jsonrpc_msg_destroy(reply);
    } else if (error != EAGAIN) {
        disconnect(inquiry);
    } else if (inquiry->request != REQUEST_NONE
               && now >= inquiry->requested_at + TIMEOUT_MSEC) {
        VLOG_WARN_RL(&rl, "ovs-vswitchd does not answer");
        disconnect(inquiry);
    }
}

static void
update_interest(struct schedule *schedule, int64_t now)
{
    if (schedule->asked) {
        schedule->asked = false;
        schedule->wanted_until = now + INTEREST_MSEC;
    }
    schedule->wanted = now < schedule->wanted_until;
}

static int64_t
due_at(const struct schedule *schedule)
{
    return schedule->wanted || schedule->asked ? schedule->next : INT64_MAX;
}

/* When the next request can go, or INT64_MAX. */
static int64_t
next_request(const struct svr_inquiry *inquiry)
{
    int64_t when =
        MIN(due_at(&inquiry->fdb_schedule), due_at(&inquiry->flows_schedule));

    if (!inquiry->bridge || inquiry->request != REQUEST_NONE) {
        return INT64_MAX;
    }
    return inquiry->rpc ? when : MAX(when, inquiry->next_connect);
}

void
svr_inquiry_run(struct svr_inquiry *inquiry, int64_t now)
{
    const bool wanted_fdb = inquiry->fdb_schedule.wanted;

    update_interest(&inquiry->fdb_schedule, now);
    update_interest(&inquiry->flows_schedule, now);

    /* Whoever relies on an answer then asks again, before it expires. */
    inquiry->seqno += wanted_fdb && !inquiry->fdb_schedule.wanted;

    if (inquiry->rpc) {
        receive(inquiry, now);
    }
    if (inquiry->fdb && now >= inquiry->fdb_expires) {
        set_fdb(inquiry, NULL);
    }

    if (now >= next_request(inquiry)) {
        if (!inquiry->rpc) {
            try_connect(inquiry, now);
        }
        if (inquiry->rpc && now >= due_at(&inquiry->fdb_schedule)) {
            send_request(inquiry, REQUEST_FDB, now, "fdb/show",
                         inquiry->bridge, NULL);
        } else if (inquiry->rpc) {
            /* Each time, since a bridge can move to another datapath. */
            send_request(inquiry, REQUEST_DATAPATH, now, "dpif/dump-dps", NULL,
                         NULL);
        }
    }
}

void
svr_inquiry_wait(struct svr_inquiry *inquiry, int64_t now)
{
    int64_t when = next_request(inquiry);

    if (inquiry->rpc) {
        jsonrpc_wait(inquiry->rpc);
        jsonrpc_recv_wait(inquiry->rpc);
    }
    if (inquiry->request != REQUEST_NONE) {
        when = inquiry->requested_at + TIMEOUT_MSEC;
    }
    if (inquiry->fdb) {
        when = MIN(when, inquiry->fdb_expires);
    }
    if (when != INT64_MAX) {
        poll_timer_wait(when - now);
    }
}

uint64_t
svr_inquiry_seqno(const struct svr_inquiry *inquiry)
{
    return inquiry->seqno;
}

uint16_t
svr_inquiry_port(struct svr_inquiry *inquiry, uint16_t vlan,
                 struct eth_addr mac)
{
    inquiry->fdb_schedule.asked = true;
    return svr_fdb_lookup(inquiry->fdb, vlan, mac);
}

enum svr_whereabouts
svr_inquiry_flow(struct svr_inquiry *inquiry, const struct svr_tuple *tuple,
                 int64_t since)
{
    inquiry->flows_schedule.asked = true;
    if (!inquiry->flows || inquiry->flows_requested_at <= since) {
        return SVR_NOT_KNOWN;
    }
    return svr_flows_contain(inquiry->flows, tuple) ? SVR_IN_HARDWARE
                                                    : SVR_IN_SOFTWARE;
}
