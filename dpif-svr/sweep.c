/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/sweep.h"

#include "dpif-svr/channel.h"
#include "dpif-svr/table.h"
#include "dpif-svr/tag.h"

static int64_t
last_packet_from(struct svr_entry *entry, size_t side)
{
    int64_t used;

    atomic_read_relaxed(&entry->activity[side].used, &used);
    return used;
}

static int64_t
idle_msec(struct svr_entry *entry, int64_t now)
{
    int64_t used = MAX(last_packet_from(entry, 0), last_packet_from(entry, 1));

    return MAX(0, now - used);
}

static bool
has_expired(struct svr_entry *entry, int64_t now)
{
    enum svr_tcp_state state = svr_entry_tcp_state(entry);
    uint32_t seconds = state == SVR_TCP_OPEN     ? entry->timeouts.idle
                       : state == SVR_TCP_CLOSED ? entry->timeouts.closed
                                                 : entry->timeouts.opening;

    return idle_msec(entry, now) >= seconds * INT64_C(1000);
}

/* A peer that still gets metadata needs no reminder of the session. */
static void
report_silence(struct svr_entry *entry, size_t side,
               struct svr_channel *channel)
{
    int64_t sent = last_packet_from(entry, !side);
    int64_t heard =
        MAX(last_packet_from(entry, side), entry->silence_reported);
    struct svr_flow *toward = &entry->flows[!side];

    if (sent - heard >= SVR_SILENCE_MSEC && toward->out.zone == SVR_ZONE_WAN
        && !svr_flow_is_handshaking(toward)) {
        const struct svr_msg_silence msg = {entry->id, side};

        svr_channel_send(channel, SVR_MSG_SILENCE, &msg, sizeof msg, NULL, 0);
        entry->silence_reported = sent;
    }
}

static struct svr_entry *
next_entry(struct svr_table *table)
{
    struct ovs_list *node = ovs_list_pop_front(&table->sweep_order);

    ovs_list_push_back(&table->sweep_order, node);
    return CONTAINER_OF(node, struct svr_entry, sweep_node);
}

/* Looks at 'n' sessions, and returns how many of them expired.  'channel' is
 * NULL while svrd is away. */
size_t
svr_sweep(struct svr_table *table, size_t n, int64_t now,
          struct svr_channel *channel)
{
    size_t n_expired = 0;

    for (n = MIN(n, hmap_count(&table->entries)); n; n--) {
        struct svr_entry *entry = next_entry(table);
        const uint64_t id = entry->id;

        if (has_expired(entry, now)) {
            svr_table_del_session(table, id);
            n_expired++;
            if (channel) {
                svr_channel_send(channel, SVR_MSG_EXPIRED, &id, sizeof id,
                                 NULL, 0);
            }
        } else if (channel) {
            report_silence(entry, 0, channel);
            report_silence(entry, 1, channel);
        }
    }
    return n_expired;
}

void
svr_sweep_list_next(struct svr_table *table, struct svr_channel *channel)
{
    struct svr_msg_legacy msg;

    if (hmap_is_empty(&table->entries)) {
        return;
    }

    struct svr_entry *entry = next_entry(table);

    memset(&msg, 0, sizeof msg);
    msg.id = entry->id;
    for (size_t i = 0; i < 2; i++) {
        msg.sides[i].tuple = entry->flows[i].in;
        msg.sides[i].origin = entry->flows[i].origin;
        msg.sides[i].handshaking = svr_flow_is_handshaking(&entry->flows[!i]);
    }
    svr_channel_send(channel, SVR_MSG_LEGACY, &msg, sizeof msg, entry->memo,
                     entry->memo_len);
}

bool
svr_sweep_get_stats(const struct svr_table *table, uint64_t id, int64_t now,
                    struct svr_session_stats *stats)
{
    struct svr_entry *entry = svr_table_entry(table, id);

    if (!entry) {
        return false;
    }
    memset(stats, 0, sizeof *stats);
    stats->id = id;
    stats->idle_msec = MIN(idle_msec(entry, now), UINT32_MAX);
    stats->tcp_state = svr_entry_tcp_state(entry);
    for (size_t i = 0; i < 2; i++) {
        stats->handshaking |= svr_flow_is_handshaking(&entry->flows[i]);
        atomic_read_relaxed(&entry->activity[i].packets, &stats->packets[i]);
        atomic_read_relaxed(&entry->activity[i].bytes, &stats->bytes[i]);
    }
    return true;
}
