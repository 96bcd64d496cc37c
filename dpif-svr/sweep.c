/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/sweep.h"

#include "dpif-svr/channel.h"
#include "dpif-svr/entry.h"
#include "dpif-svr/load.h"
#include "dpif-svr/tag.h"

/* A little under TCP's first retry, and under the sweep's round, which is
 * shorter still when there are few sessions. */
#define SECOND_MSEC 900

#define SWEEP_AHEAD 4 /* Slots to prefetch. */

static int64_t
idle_msec(struct svr_entry *entry, int64_t now)
{
    int64_t used =
        MAX(svr_entry_last_packet(entry, 0), svr_entry_last_packet(entry, 1));

    return MAX(0, now - used);
}

static bool
has_expired(struct svr_entry *entry, int64_t now)
{
    enum svr_tcp_state state = svr_entry_tcp_state(entry);
    uint32_t seconds = state == SVR_TCP_OPEN     ? entry->timeouts.idle
                       : state == SVR_TCP_CLOSED ? entry->timeouts.closed
                                                 : entry->timeouts.opening;

    /* Rules may be carrying a tracked one, with no svrd to say so. */
    return !entry->tracked && idle_msec(entry, now) >= seconds * INT64_C(1000);
}

static uint64_t
packets_from(struct svr_entry *entry, size_t side)
{
    return svr_entry_packets(entry, side) + entry->activity[side].rule_packets;
}

static void
report(const struct svr_entry *entry, size_t side, enum svr_report_kind kind,
       uint32_t count, struct svr_channel *channel)
{
    const struct svr_msg_report msg = {entry->id, count, side, kind};

    svr_channel_send(channel, SVR_MSG_REPORT, &msg, sizeof msg, NULL, 0);
}

void
svr_sweep_tally(const struct svr_table *table, uint64_t id, bool side,
                struct svr_channel *channel)
{
    struct svr_entry *entry = svr_table_entry(table, id);

    if (entry) {
        report(entry, side, SVR_REPORT_TALLY, packets_from(entry, !side),
               channel);
    }
}

/* Whether a side that has just been sent more has been silent for too long.
 * The counts of rules come too seldom for the quicker test of TCP. */
static bool
is_silent(struct svr_entry *entry, size_t side)
{
    const struct svr_sightings *seen = &entry->sightings[side];
    int64_t heard =
        MAX(svr_entry_last_packet(entry, side), seen->silence_reported);
    int64_t patience = svr_flow_is_handshaking(&entry->flows[!side])
                           ? SECOND_MSEC
                           : SVR_SILENCE_MSEC;

    return svr_entry_last_packet(entry, !side) - heard >= patience
           || (entry->is_tcp && !entry->tracked
               && seen->n_silent_sweeps == SVR_TCP_SILENT_SWEEPS);
}

/* A lone ACK is never answered, so one long ago does not count. */
static void
count_silence(struct svr_sightings *seen, bool sent, bool received,
              int64_t now)
{
    if (received) {
        seen->n_silent_sweeps = 0;
    } else if (sent) {
        if (seen->n_silent_sweeps == 1
            && now - seen->last_unanswered > SVR_SILENCE_MSEC) {
            seen->n_silent_sweeps = 0;
        }
        seen->n_silent_sweeps++;
        seen->last_unanswered = now;
    }
}

static void
watch_peer(struct svr_entry *entry, size_t side, int64_t now,
           struct svr_channel *channel)
{
    struct svr_next_hop *hop = entry->flows[!side].next_hop;
    struct svr_sightings *seen = &entry->sightings[side];
    int64_t last_sent = svr_entry_last_packet(entry, !side);
    uint32_t n_sent = packets_from(entry, !side) - seen->n_sent;
    uint32_t n_received = packets_from(entry, side) - seen->n_received;

    seen->n_sent += n_sent;
    seen->n_received += n_received;
    count_silence(seen, n_sent, n_received, now);
    if (n_sent && is_silent(entry, side)) {
        seen->silence_reported = last_sent;
        report(entry, side, SVR_REPORT_SILENCE, seen->n_silent_sweeps,
               channel);
    }
    if (hop->watch.idle_seconds
        && now - MAX(last_sent, seen->idle_reported)
               >= hop->watch.idle_seconds * INT64_C(1000)) {
        seen->idle_reported = now;
        report(entry, side, SVR_REPORT_IDLE, 0, channel);
    }
    if (hop->watch.busy && !entry->tracked && n_sent >= SVR_BUSY_PACKETS
        && now - hop->busy_reported >= SECOND_MSEC) {
        hop->busy_reported = now;
        report(entry, side, SVR_REPORT_BUSY, n_sent, channel);
    }
}

/* The table has one. */
static struct svr_entry *
next_entry(struct svr_table *table)
{
    for (;;) {
        const size_t slot =
            table->sweep_slot < table->n_slots ? table->sweep_slot : 0;

        table->sweep_slot = slot + 1;
        if (slot + SWEEP_AHEAD < table->n_slots) {
            const char *ahead = (char *) table->entries[slot + SWEEP_AHEAD];

            for (size_t i = 0; ahead && i < sizeof(struct svr_entry);
                 i += CACHE_LINE_SIZE) {
                OVS_PREFETCH(ahead + i);
            }
        }
        if (table->entries[slot]) {
            return table->entries[slot];
        }
    }
}

/* Looks at 'n' sessions, and returns how many of them expired.  'channel' is
 * NULL while svrd is away. */
size_t
svr_sweep(struct svr_table *table, size_t n, int64_t now,
          struct svr_channel *channel)
{
    size_t n_expired = 0;

    for (n = MIN(n, table->n_entries); n; n--) {
        struct svr_entry *entry = next_entry(table);
        const uint64_t id = entry->id;

        if (has_expired(entry, now)) {
            svr_table_del_session(table, id);
            n_expired++;
            if (channel) {
                svr_channel_send(channel, SVR_MSG_EXPIRED, &id, sizeof id,
                                 NULL, 0);
            }
            continue;
        }
        if (channel) {
            svr_load_measure(table, entry, now, channel);
        }
        for (size_t side = 0; channel && side < 2; side++) {
            if (entry->flows[side].in.zone == SVR_ZONE_WAN
                && now - entry->sightings[side].last >= SECOND_MSEC) {
                entry->sightings[side].last = now;
                watch_peer(entry, side, now, channel);
            }
        }
    }
    return n_expired;
}

/* For a new svrd. */
void
svr_sweep_list(const struct svr_table *table, size_t slot,
               struct svr_channel *channel)
{
    struct svr_entry *entry =
        slot < table->n_slots ? table->entries[slot] : NULL;
    struct svr_msg_legacy msg;

    if (!entry) {
        return;
    }
    memset(&msg, 0, sizeof msg);
    msg.id = entry->id;
    for (size_t i = 0; i < 2; i++) {
        msg.sides[i].tuple = entry->flows[i].in;
        msg.sides[i].origin = entry->flows[i].origin;
        msg.sides[i].handshaking = svr_flow_is_handshaking(&entry->flows[!i]);
    }
    svr_channel_send(channel, SVR_MSG_LEGACY, &msg, sizeof msg,
                     (const uint8_t *) entry->flows + entry->memo_ofs,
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
        stats->packets[i] = packets_from(entry, i);
        atomic_read_relaxed(&entry->activity[i].bytes, &stats->bytes[i]);
        stats->bytes[i] += entry->activity[i].rule_bytes;
        stats->rule_packets += entry->activity[i].rule_packets;
        stats->rule_bytes += entry->activity[i].rule_bytes;
    }
    return true;
}
