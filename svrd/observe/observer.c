/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "svrd/observe/observer.h"

#include <strings.h>

#include "openvswitch/poll-loop.h"
#include "smap.h"
#include "svrd/config/status.h"
#include "svrd/observe/checkup.h"
#include "svrd/observe/commands.h"
#include "svrd/observe/flow-commands.h"
#include "svrd/observe/http.h"
#include "svrd/observe/metrics.h"
#include "svrd/observe/multicast-commands.h"
#include "svrd/observe/offload-commands.h"
#include "svrd/observe/peer-commands.h"
#include "svrd/observe/reply.h"
#include "svrd/observe/session-commands.h"
#include "svrd/observe/stats.h"
#include "svrd/observe/top.h"
#include "svrd/observe/words.h"
#include "svrd/router.h"

#define METRICS_SETTING "svr-metrics"
#define METRICS_PORT 12801
#define METRICS_HOST "127.0.0.1"

/* So that no scraper can keep svrd from its packets. */
#define SCRAPE_MSEC 100

static struct {
    struct svr_router *router;
    svr_report_cb *report;
    const void *aux;
    struct svr_http *http;
    bool is_wanted;
    bool is_asking;
    int64_t next_scrape;
} observer;

static char *
format_metrics(const struct svr_readings *readings)
{
    const struct svr_report report = observer.report(observer.aux);
    struct ds s = DS_EMPTY_INITIALIZER;

    svr_metrics_format(&report, readings ? &readings->counts : NULL, &s);
    return ds_steal_cstr(&s);
}

static void
serve_metrics(void *aux OVS_UNUSED, const struct svr_readings *readings)
{
    char *text = format_metrics(readings);

    svr_http_serve(observer.http, text);
    observer.is_asking = false;
    observer.next_scrape = observer.router->now.msec + SCRAPE_MSEC;
    free(text);
}

static void
reply_with_metrics(void *conn, const struct svr_readings *readings)
{
    struct json *json = json_object_create();

    json_object_put(json, "text",
                    json_string_create_nocopy(format_metrics(readings)));
    svr_reply_json(conn, json);
}

static void
metrics_command(struct unixctl_conn *conn, int argc OVS_UNUSED,
                const char *argv[] OVS_UNUSED, void *router)
{
    svr_stats_ask(router, NULL, 0, reply_with_metrics, conn);
}

static void
reply_with_checkup(void *conn, const struct svr_readings *readings)
{
    const struct svr_report report = observer.report(observer.aux);

    svr_reply_json(conn,
                   svr_checkup(&report, readings ? &readings->counts : NULL));
}

static void
check_command(struct unixctl_conn *conn, int argc OVS_UNUSED,
              const char *argv[] OVS_UNUSED, void *router)
{
    svr_stats_ask(router, NULL, 0, reply_with_checkup, conn);
}

void
svr_observer_init(struct svr_router *router, svr_report_cb *report,
                  const void *aux)
{
    observer.router = router;
    observer.report = report;
    observer.aux = aux;
    observer.http = svr_http_create("/metrics", SVR_METRICS_TYPE);
    svr_stats_init(router);
    svr_commands_init(router);
    svr_flow_commands_init(router);
    svr_multicast_commands_init(router);
    svr_offload_commands_init(router);
    svr_peer_commands_init(router);
    svr_session_commands_init(router);
    svr_top_init(router);
    unixctl_command_register("svr/check", "", 0, 0, check_command, router);
    unixctl_command_register("svr/metrics", "", 0, 0, metrics_command, router);
}

void
svr_observer_destroy(void)
{
    svr_stats_destroy();
    svr_top_destroy();
    svr_http_destroy(observer.http);
}

/* Takes PORT, IP or IP:PORT. */
static char *
parse_listener(const char *text, char **remote)
{
    unsigned int number;
    struct in6_addr addr;
    ovs_be16 port = 0;
    char *error;

    if (*text && !text[strspn(text, "0123456789")]) {
        error = svr_word_number(METRICS_SETTING, text, 1, UINT16_MAX, &number);
        svr_addr_parse(METRICS_HOST, &addr);
    } else {
        error = svr_word_endpoint(METRICS_SETTING, text, &addr, &port);
        number = port ? ntohs(port) : METRICS_PORT;
    }
    if (!error) {
        char host[INET6_ADDRSTRLEN];

        ipv6_string_mapped(host, &addr);
        *remote = xasprintf("ptcp:%u:[%s]", number, host);
    }
    return error;
}

char *
svr_observer_configure(const struct smap *settings)
{
    const char *text = smap_get_def(settings, METRICS_SETTING, METRICS_HOST);
    char *remote = NULL;
    char *error =
        strcasecmp(text, "off") ? parse_listener(text, &remote) : NULL;
    const int failure = svr_http_listen(observer.http, remote);

    if (failure) {
        error = xasprintf("cannot listen on %s (%s); set external_ids:%s in "
                          "Open_vSwitch to another IP:PORT, or to off",
                          remote, ovs_strerror(failure), METRICS_SETTING);
    }
    free(remote);
    return error;
}

void
svr_observer_run(void)
{
    const int64_t now = observer.router->now.msec;

    svr_stats_run(observer.router);
    svr_top_run();
    observer.is_wanted =
        svr_http_run(observer.http, now) && !observer.is_asking;
    if (observer.is_wanted && now >= observer.next_scrape) {
        observer.is_asking = true;
        svr_stats_ask(observer.router, NULL, 0, serve_metrics, NULL);
    }
}

void
svr_observer_wait(void)
{
    const int64_t now = observer.router->now.msec;

    svr_top_wait();
    svr_http_wait(observer.http, now);
    if (observer.is_wanted) {
        poll_timer_wait(observer.next_scrape - now);
    }
}
