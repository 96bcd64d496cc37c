/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "svrd/observe/stats.h"

#include "dpif-svr/client.h"
#include "openvswitch/poll-loop.h"
#include "svrd/router.h"

#define TIMEOUT_MSEC 5000

struct request {
    struct ovs_list node;
    uint64_t cookie;
    int64_t deadline;
    svr_readings_cb *cb;
    void *aux;
    size_t n_ids;
    uint64_t ids[];
};

static struct ovs_list requests = OVS_LIST_INITIALIZER(&requests);

static void
finish(struct request *request, const struct svr_readings *readings)
{
    ovs_list_remove(&request->node);
    request->cb(request->aux, readings);
    free(request);
}

/* 'stats' is in the order of the request, but may skip sessions. */
static void
answer(const struct svr_router *router, struct request *request,
       const struct svr_counts *datapath,
       const struct svr_session_stats stats[], size_t n)
{
    struct svr_reading *list = xcalloc(request->n_ids, sizeof *list);
    struct svr_readings readings = {.sessions = list};
    size_t next = 0;

    for (size_t i = 0; i < SVR_N_COUNTERS; i++) {
        readings.counts.n[i] = router->counts.n[i] + datapath->n[i];
    }
    for (size_t i = 0; i < request->n_ids; i++) {
        const struct svr_session *session =
            svr_session_by_id(router, request->ids[i]);
        const bool known = next < n && stats[next].id == request->ids[i];

        if (session && known) {
            list[readings.n].stats = stats[next];
        }
        if (session) {
            list[readings.n++].session = session;
        }
        next += known;
    }
    finish(request, &readings);
    free(list);
}

static void
take_stats(void *router, const struct svr_msg_stats *reply,
           const struct svr_session_stats stats[], size_t n)
{
    struct request *request;

    LIST_FOR_EACH (request, node, &requests) {
        if (request->cookie == reply->cookie) {
            answer(router, request, &reply->counts, stats, n);
            return;
        }
    }
}

void
svr_stats_init(struct svr_router *router)
{
    router->stats_cb = take_stats;
    router->stats_aux = router;
}

void
svr_stats_destroy(void)
{
    struct request *request;

    LIST_FOR_EACH_SAFE (request, node, &requests) {
        finish(request, NULL);
    }
}

void
svr_stats_ask(struct svr_router *router, const uint64_t ids[], size_t n,
              svr_readings_cb *cb, void *aux)
{
    static uint64_t last_cookie;
    struct request *request = xmalloc(sizeof *request + n * sizeof *ids);

    *request = (struct request){.cookie = ++last_cookie,
                                .deadline = router->now.msec + TIMEOUT_MSEC,
                                .cb = cb,
                                .aux = aux,
                                .n_ids = n};
    nullable_memcpy(request->ids, ids, n * sizeof *ids);
    ovs_list_push_back(&requests, &request->node);
    svr_client_send_with(router->datapath, SVR_MSG_STATS_REQUEST,
                         &request->cookie, sizeof request->cookie,
                         request->ids, n * sizeof *ids);
    poll_immediate_wake();
}

/* Without a datapath, answers with svrd's part alone. */
void
svr_stats_run(struct svr_router *router)
{
    static const struct svr_counts none;

    /* A callback may ask again, and that has to wait for the next run. */
    for (size_t n = ovs_list_size(&requests); n; n--) {
        struct request *first =
            CONTAINER_OF(ovs_list_front(&requests), struct request, node);

        if (svr_client_error(router->datapath)) {
            answer(router, first, &none, NULL, 0);
        } else if (router->now.msec >= first->deadline) {
            finish(first, NULL);
        }
    }
}
