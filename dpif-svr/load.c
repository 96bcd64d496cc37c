/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/load.h"

#include "dpif-svr/channel.h"
#include "dpif-svr/entry.h"

/* A rate is taken over at least this long. */
#define FIRST_REPORT_MSEC 200
#define NEXT_REPORT_MSEC 900

#define FRAGMENT_MEMORY_MSEC 60000

static uint32_t
age(int64_t then, int64_t now)
{
    return MIN(MAX(now - then, 0), UINT32_MAX);
}

static uint32_t
cookie_age(struct svr_entry *entry, int64_t now)
{
    int64_t last;

    atomic_read_relaxed(&entry->cookies.last, &last);
    return age(last, now);
}

static bool
has_fragments(struct svr_entry *entry, int64_t now)
{
    int64_t last;

    atomic_read_relaxed(&entry->cookies.last_fragments, &last);
    return last && now - last < FRAGMENT_MEMORY_MSEC;
}

static struct svr_side_load
measure_side(struct svr_entry *entry, size_t side, int64_t now)
{
    struct svr_activity *activity = &entry->activity[side];
    uint32_t n = svr_entry_packets(entry, side) - activity->n_metered;
    uint32_t way_in;

    activity->n_metered += n;
    atomic_read_relaxed(&activity->way_in, &way_in);
    return (struct svr_side_load){
        .pps = DIV_ROUND_UP(n * INT64_C(1000), now - entry->metered_since),
        .idle_msec = age(svr_entry_last_packet(entry, side), now),
        .way_in = {way_in >> 8, way_in & 0xff},
    };
}

/* A second's worth of packets tells a transfer from a short burst. */
static bool
is_busy(const struct svr_table *table, struct svr_entry *entry,
        const struct svr_msg_load *load)
{
    return table->busy_pps && load->tcp_state == SVR_TCP_OPEN
           && load->sides[0].pps + load->sides[1].pps >= table->busy_pps
           && svr_entry_packets(entry, 0) + svr_entry_packets(entry, 1)
                  >= table->busy_pps;
}

void
svr_load_measure(const struct svr_table *table, struct svr_entry *entry,
                 int64_t now, struct svr_channel *channel)
{
    struct svr_msg_load load;

    if ((entry->flows[0].rebuilds && !entry->tracked)
        || now - entry->metered_since < (entry->load_is_reported
                                             ? NEXT_REPORT_MSEC
                                             : FIRST_REPORT_MSEC)) {
        return;
    }

    memset(&load, 0, sizeof load);
    load.id = entry->id;
    load.sides[0] = measure_side(entry, 0, now);
    load.sides[1] = measure_side(entry, 1, now);
    load.cookie_age_msec = cookie_age(entry, now);
    load.has_fragments = has_fragments(entry, now);
    load.tcp_state = svr_entry_tcp_state(entry);
    entry->metered_since = now;
    entry->load_is_reported = entry->tracked || is_busy(table, entry, &load);
    if (entry->load_is_reported) {
        svr_channel_send(channel, SVR_MSG_LOAD, &load, sizeof load, NULL, 0);
    }
}

void
svr_load_credit(const struct svr_table *table,
                const struct svr_msg_credit *credit, int64_t now)
{
    struct svr_entry *entry = svr_table_entry(table, credit->id);
    const size_t side = credit->side != 0;

    if (entry) {
        entry->activity[side].rule_packets += credit->packets;
        entry->activity[side].rule_bytes += credit->bytes;
        atomic_store_relaxed(&entry->activity[side].used, now);
    }
}

void
svr_load_answer_fence(const struct svr_table *table,
                      const struct svr_msg_fence *request, int64_t now,
                      struct svr_channel *channel)
{
    struct svr_entry *entry = svr_table_entry(table, request->id);
    struct svr_msg_fence reply = *request;

    if (entry) {
        atomic_read(&entry->cookies.sent, &reply.cookies_sent);
        atomic_read(&entry->cookies.received, &reply.cookies_received);
        reply.cookie_age_msec = cookie_age(entry, now);
    }
    svr_channel_send(channel, SVR_MSG_FENCE_REPLY, &reply, sizeof reply, NULL,
                     0);
}
