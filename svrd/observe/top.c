/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "svrd/observe/top.h"

#include <limits.h>

#include "openvswitch/poll-loop.h"
#include "svrd/observe/filter.h"
#include "svrd/observe/reply.h"
#include "svrd/observe/session-json.h"
#include "svrd/observe/stats.h"
#include "svrd/observe/words.h"
#include "svrd/router.h"

#define SURVEYS_MAX 4 /* Each takes 32 octets a session. */
#define LIMIT_MAX 1000
#define INTERVAL_MIN_MSEC 10
#define INTERVAL_MAX_MSEC 60000

struct sample {
    uint64_t id;
    uint64_t packets;
    uint64_t bytes;
    int64_t at;
};

struct entry {
    uint64_t id;
    uint64_t bps;
    uint64_t pps;
    struct svr_session_stats stats;
};

struct survey {
    struct ovs_list node;
    struct svr_router *router;
    struct unixctl_conn *conn;
    struct svr_filter filter;

    enum {
        FIRST_PASS,
        PAUSE,
        SECOND_PASS
    } phase;
    size_t cursor;
    int64_t resume_at;
    struct sample *samples; /* By slot. */
    size_t n_samples;

    struct entry *busiest; /* In order. */
    size_t n_busiest;
    unsigned int limit;
    uint64_t n_sessions;
    uint64_t bps;
    uint64_t pps;
};

static struct ovs_list surveys = OVS_LIST_INITIALIZER(&surveys);

static void
survey_destroy(struct survey *survey)
{
    ovs_list_remove(&survey->node);
    svr_filter_destroy(&survey->filter);
    free(survey->samples);
    free(survey->busiest);
    free(survey);
}

static void
rank(struct survey *survey, const struct entry *entry)
{
    size_t i = survey->n_busiest;

    while (i && survey->busiest[i - 1].bps < entry->bps) {
        i--;
    }
    if (i < survey->limit) {
        survey->n_busiest = MIN(survey->n_busiest + 1, survey->limit);
        memmove(&survey->busiest[i + 1], &survey->busiest[i],
                (survey->n_busiest - i - 1) * sizeof *entry);
        survey->busiest[i] = *entry;
    }
}

/* A restart of the datapath sets its counts back. */
static uint64_t
rate(uint64_t before, uint64_t after, int64_t msec)
{
    return (after - (after >= before ? before : 0)) * 1000 / MAX(msec, 1);
}

static void
take_reading(struct survey *survey, const struct svr_reading *reading)
{
    const struct svr_session *session = reading->session;
    const struct svr_session_stats *stats = &reading->stats;
    const size_t slot = session->id & SVR_SLOT_MASK;
    const struct sample now = {
        session->id, stats->packets[0] + stats->packets[1],
        stats->bytes[0] + stats->bytes[1], survey->router->now.msec};

    if (survey->phase == FIRST_PASS) {
        if (slot < survey->n_samples) {
            survey->samples[slot] = now;
        }
        return;
    }

    const struct sample before =
        slot < survey->n_samples && survey->samples[slot].id == session->id
            ? survey->samples[slot]
            : (struct sample){.at = session->created};
    const struct entry entry = {
        .id = session->id,
        .bps = 8 * rate(before.bytes, now.bytes, now.at - before.at),
        .pps = rate(before.packets, now.packets, now.at - before.at),
        .stats = *stats,
    };

    survey->n_sessions++;
    survey->bps += entry.bps;
    survey->pps += entry.pps;
    rank(survey, &entry);
}

static struct json *
survey_to_json(const struct survey *survey)
{
    struct json *list = json_array_create_empty();
    struct json *json = json_object_create();

    for (size_t i = 0; i < survey->n_busiest; i++) {
        const struct entry *entry = &survey->busiest[i];
        const struct svr_session *session =
            svr_session_by_id(survey->router, entry->id);

        if (session) {
            struct json *row =
                svr_session_to_json(survey->router, session, &entry->stats);

            svr_json_put_integer(row, "bps", entry->bps);
            svr_json_put_integer(row, "pps", entry->pps);
            json_array_add(list, row);
        }
    }
    json_object_put(json, "sessions", list);
    svr_json_put_integer(json, "total", survey->n_sessions);
    svr_json_put_integer(json, "bps", survey->bps);
    svr_json_put_integer(json, "pps", survey->pps);
    return json;
}

static svr_readings_cb take_page;

static void
ask_for_page(struct survey *survey)
{
    uint64_t ids[SVR_STATS_MAX];
    const size_t n = svr_filter_scan(&survey->filter, survey->router,
                                     &survey->cursor, ids, ARRAY_SIZE(ids));

    svr_stats_ask(survey->router, ids, n, take_page, survey);
}

static void
take_page(void *survey_, const struct svr_readings *readings)
{
    struct survey *survey = survey_;

    if (!readings) {
        unixctl_command_reply_error(survey->conn, SVR_NO_DATAPATH_ANSWER);
        survey_destroy(survey);
        return;
    }
    for (size_t i = 0; i < readings->n; i++) {
        take_reading(survey, &readings->sessions[i]);
    }
    if (survey->cursor < survey->router->sessions.n_slots) {
        ask_for_page(survey);
    } else if (survey->phase == FIRST_PASS) {
        survey->phase = PAUSE;
    } else {
        svr_reply_json(survey->conn, survey_to_json(survey));
        survey_destroy(survey);
    }
}

static void
top_command(struct unixctl_conn *conn, int argc, const char *argv[],
            void *router_)
{
    struct svr_router *router = router_;
    struct survey *survey = xzalloc(sizeof *survey);
    char *error = svr_filter_parse(&survey->filter, &argv[3], argc - 3);
    unsigned int interval = 0;

    if (!error) {
        error =
            svr_word_number("limit", argv[1], 1, LIMIT_MAX, &survey->limit);
    }
    if (!error) {
        error = svr_word_number("interval", argv[2], INTERVAL_MIN_MSEC,
                                INTERVAL_MAX_MSEC, &interval);
    }
    if (!error && ovs_list_size(&surveys) >= SURVEYS_MAX) {
        error = xasprintf("%d are watching sessions already", SURVEYS_MAX);
    }
    ovs_list_push_back(&surveys, &survey->node);
    if (svr_reply_error(conn, error)) {
        survey_destroy(survey);
        return;
    }

    survey->router = router;
    survey->conn = conn;
    survey->resume_at = router->now.msec + interval;
    survey->n_samples = router->sessions.n_slots;
    survey->samples = xcalloc(survey->n_samples, sizeof *survey->samples);
    survey->busiest = xcalloc(survey->limit, sizeof *survey->busiest);
    ask_for_page(survey);
}

void
svr_top_init(struct svr_router *router)
{
    unixctl_command_register("svr/top", "LIMIT MSEC [FILTER]...", 2, INT_MAX,
                             top_command, router);
}

/* Must follow svr_stats_destroy(). */
void
svr_top_destroy(void)
{
    struct survey *survey;

    LIST_FOR_EACH_SAFE (survey, node, &surveys) {
        survey_destroy(survey);
    }
}

void
svr_top_run(void)
{
    struct survey *survey;

    LIST_FOR_EACH (survey, node, &surveys) {
        if (survey->phase == PAUSE
            && survey->router->now.msec >= survey->resume_at) {
            survey->phase = SECOND_PASS;
            survey->cursor = 0;
            ask_for_page(survey);
        }
    }
}

void
svr_top_wait(void)
{
    const struct survey *survey;

    LIST_FOR_EACH (survey, node, &surveys) {
        if (survey->phase == PAUSE) {
            poll_timer_wait(survey->resume_at - survey->router->now.msec);
        }
    }
}
