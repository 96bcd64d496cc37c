/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "svrd/events.h"

#include <stdarg.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/vlog.h"
#include "svrd/peers/peer.h"
#include "svrd/router.h"

VLOG_DEFINE_THIS_MODULE(svr_security);

#define N_HISTORIES (SVR_N_EVENT_KINDS + SVR_N_COUNTERS)

/* Anyone can cause a drop, so fewer of those are logged. */
#define DROPS_KEPT_PER_SECOND 1
#define DROPS_KEPT_BURST 8
#define DROP_LINES_PER_MINUTE 2
#define DROP_LINES_BURST 3
#define LINES_PER_MINUTE 30

struct svr_event_history {
    struct svr_event kept[SVR_EVENTS_KEPT];
    size_t next;
    struct svr_budget budget; /* For drops. */
    struct vlog_rate_limit lines;
};

#define SVR_EVENT(NAME, WARNS) {#NAME, WARNS},
static const struct {
    const char *name;
    bool warns;
} kinds[SVR_N_EVENT_KINDS] = {SVR_EVENTS(SVR_EVENT)};

void
svr_events_init(struct svr_events *events)
{
    static const struct vlog_rate_limit for_drops =
        VLOG_RATE_LIMIT_INIT(DROP_LINES_PER_MINUTE, DROP_LINES_BURST);
    static const struct vlog_rate_limit for_others =
        VLOG_RATE_LIMIT_INIT(LINES_PER_MINUTE, LINES_PER_MINUTE);

    events->kinds = xcalloc(N_HISTORIES, sizeof *events->kinds);
    events->serial = 0;
    for (size_t i = 0; i < N_HISTORIES; i++) {
        events->kinds[i].budget =
            svr_budget(DROPS_KEPT_PER_SECOND, DROPS_KEPT_BURST);
        events->kinds[i].lines =
            i < SVR_N_EVENT_KINDS ? for_others : for_drops;
    }
}

void
svr_events_destroy(struct svr_events *events)
{
    for (size_t i = 0; i < N_HISTORIES; i++) {
        for (size_t j = 0; j < SVR_EVENTS_KEPT; j++) {
            free(events->kinds[i].kept[j].subject);
            free(events->kinds[i].kept[j].text);
        }
    }
    free(events->kinds);
}

static const struct svr_event *
keep(struct svr_router *router, struct svr_event_history *history,
     const char *name, const char *subject, const char *text)
{
    struct svr_event *event = &history->kept[history->next];
    struct ds printable = DS_EMPTY_INITIALIZER;

    /* It may quote a stranger's certificate. */
    ds_put_printable(&printable, text, strlen(text));
    history->next = (history->next + 1) % SVR_EVENTS_KEPT;
    free(event->subject);
    free(event->text);
    *event =
        (struct svr_event){++router->events.serial, router->now.epoch, name,
                           xstrdup(subject), ds_steal_cstr(&printable)};
    return event;
}

void
svr_event(struct svr_router *router, enum svr_event_kind kind,
          const struct svr_peer *peer, const char *format, ...)
{
    struct svr_event_history *history = &router->events.kinds[kind];
    va_list args;

    va_start(args, format);
    char *text = xvasprintf(format, args);
    va_end(args);

    const struct svr_event *event =
        keep(router, history, kinds[kind].name, peer ? peer->name : "", text);
    vlog_rate_limit(&this_module, kinds[kind].warns ? VLL_WARN : VLL_INFO,
                    &history->lines, "%s%s%s", event->subject,
                    peer ? ": " : "", event->text);
    free(text);
}

void
svr_event_drop(struct svr_router *router, enum svr_counter reason,
               const struct svr_tuple *tuple)
{
    struct svr_event_history *history =
        &router->events.kinds[SVR_N_EVENT_KINDS + reason];
    const struct svr_counter_info *info = &svr_counter_info[reason];
    struct ds subject = DS_EMPTY_INITIALIZER;

    if (svr_budget_spend(&history->budget, router->now.msec)) {
        svr_tuple_format(tuple, &subject);
        keep(router, history, info->name, ds_cstr(&subject),
             info->description);
        VLOG_INFO_RL(&history->lines, "dropped %s: %s (%s)", ds_cstr(&subject),
                     info->name, info->description);
        ds_destroy(&subject);
    }
}

static int
compare_events(const void *a_, const void *b_)
{
    const struct svr_event *a = *(const struct svr_event *const *) a_;
    const struct svr_event *b = *(const struct svr_event *const *) b_;

    return (a->serial > b->serial) - (a->serial < b->serial);
}

const struct svr_event **
svr_events_list(const struct svr_events *events, size_t *n)
{
    const struct svr_event **list =
        xcalloc(N_HISTORIES, SVR_EVENTS_KEPT * sizeof *list);

    *n = 0;
    for (size_t i = 0; i < N_HISTORIES; i++) {
        for (size_t j = 0; j < SVR_EVENTS_KEPT; j++) {
            if (events->kinds[i].kept[j].serial) {
                list[(*n)++] = &events->kinds[i].kept[j];
            }
        }
    }
    qsort(list, *n, sizeof *list, compare_events);
    return list;
}
