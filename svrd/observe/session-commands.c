/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "svrd/observe/session-commands.h"

#include <limits.h>

#include "svrd/observe/filter.h"
#include "svrd/observe/reply.h"
#include "svrd/observe/session-json.h"
#include "svrd/observe/stats.h"
#include "svrd/policy/admission.h"
#include "svrd/router.h"

#define PAGE_SESSIONS 128
BUILD_ASSERT_DECL(PAGE_SESSIONS <= SVR_STATS_MAX);

struct page {
    const struct svr_router *router;
    struct unixctl_conn *conn;
    size_t cursor; /* Of the next. */
    size_t n;
    uint64_t ids[PAGE_SESSIONS];
};

/* Returns NULL once it has replied with an error. */
static struct page *
find_page(const struct svr_router *router, struct unixctl_conn *conn, int argc,
          const char *argv[])
{
    unsigned int cursor = 0;

    if (argc > 1 && !str_to_uint(argv[1], 10, &cursor)) {
        unixctl_command_reply_error(
            conn, "the cursor must be the \"next\" of an earlier reply");
        return NULL;
    }

    struct svr_filter filter;
    char *error = svr_filter_parse(&filter, &argv[MIN(argc, 2)], argc - 2);
    struct page *page = NULL;

    if (!svr_reply_error(conn, error)) {
        page = xmalloc(sizeof *page);
        *page =
            (struct page){.router = router, .conn = conn, .cursor = cursor};
        page->n = svr_filter_scan(&filter, router, &page->cursor, page->ids,
                                  PAGE_SESSIONS);
    }
    svr_filter_destroy(&filter);
    return page;
}

/* Takes 'value' and 'page'. */
static void
reply_with_page(struct page *page, const char *name, struct json *value)
{
    struct json *json = json_object_create();

    json_object_put(json, name, value);
    if (page->cursor < page->router->sessions.n_slots) {
        svr_json_put_integer(json, "next", page->cursor);
    } else {
        json_object_put(json, "next", json_null_create());
    }
    svr_reply_json(page->conn, json);
    free(page);
}

static void
list_page(void *page_, const struct svr_readings *readings)
{
    struct page *page = page_;

    if (!readings) {
        unixctl_command_reply_error(page->conn, SVR_NO_DATAPATH_ANSWER);
        free(page);
        return;
    }

    struct json *list = json_array_create_empty();
    for (size_t i = 0; i < readings->n; i++) {
        const struct svr_reading *r = &readings->sessions[i];

        json_array_add(
            list, svr_session_to_json(page->router, r->session, &r->stats));
    }
    reply_with_page(page, "sessions", list);
}

static void
sessions_command(struct unixctl_conn *conn, int argc, const char *argv[],
                 void *router)
{
    struct page *page = find_page(router, conn, argc, argv);

    if (page) {
        svr_stats_ask(router, page->ids, page->n, list_page, page);
    }
}

static void
confirm_page(void *page_, const struct svr_readings *readings OVS_UNUSED)
{
    struct page *page = page_;

    reply_with_page(page, "deleted", json_integer_create((int) page->n));
}

/* Waiting for the datapath sets the pace, for it and for the peers. */
static void
delete_command(struct unixctl_conn *conn, int argc, const char *argv[],
               void *router)
{
    struct page *page = find_page(router, conn, argc, argv);

    if (!page) {
        return;
    }
    for (size_t i = 0; i < page->n; i++) {
        svr_admission_end(router, svr_session_by_id(router, page->ids[i]));
    }
    if (page->n) {
        svr_event(router, SVR_EVENT_sessions_deleted, NULL,
                  "an operator deleted sessions (%" PRIuSIZE ")", page->n);
    }
    svr_stats_ask(router, NULL, 0, confirm_page, page);
}

void
svr_session_commands_init(struct svr_router *router)
{
    unixctl_command_register("svr/sessions", "[CURSOR [FILTER]...]", 0,
                             INT_MAX, sessions_command, router);
    unixctl_command_register("svr/del-sessions", "CURSOR [FILTER]...", 1,
                             INT_MAX, delete_command, router);
}
