/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/server.h"

#include "dpif-svr/backlog.h"
#include "dpif-svr/channel.h"
#include "dpif-svr/detour.h"
#include "dpif-svr/engine.h"
#include "dpif-svr/entry.h"
#include "dpif-svr/fan.h"
#include "dpif-svr/load.h"
#include "dpif-svr/notes.h"
#include "dpif-svr/sweep.h"
#include "dpif-svr/table.h"
#include "dpif-svr/tag.h"
#include "dpif-svr/worker.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "proto/icmp.h"
#include "proto/metadata.h"

VLOG_DEFINE_THIS_MODULE(svr_server);

/* Each session is looked at once a second, or as near to it as this allows.  A
 * few are looked at more often, so that a busy one is found sooner. */
#define SWEEP_TICK_MSEC 100
#define SWEEP_MIN 256
#define SWEEP_MAX 20000

/* Bounds on one run, so that no kind of work starves another. */
#define MAX_MESSAGES 1024
#define MAX_UPCALLS_PER_WORKER 4096
#define MAX_DETOURS_PER_WORKER 256

/* Octets on their way to svrd.  These are served in order, whoever sent them,
 * so any more wait in the backlog. */
#define UPCALL_WINDOW (192 * 1024)

#define RESUME_TAILROOM 512

enum phase {
    PHASE_RUNNING,
    PHASE_AWAITING_ORDERS, /* Whether to flush or to hand over. */
    PHASE_HANDING_OVER,
};

struct svr_server {
    struct svr_table *table;
    struct svr_notes notes;
    struct svr_detours *detours;
    int64_t next_expiry; /* Of fragments. */
    struct svr_packet_ring *output;
    struct svr_backlog *backlog;
    struct svr_channel *channel;
    atomic_bool attached;
    struct svr_bell bell;
    int64_t last_sweep;
    int64_t next_fan_sweep;

    /* The slots yet to be listed for a new svrd.  Nothing else is reported
     * until svrd knows all the sessions. */
    enum phase phase;
    size_t n_to_list;

    /* The first worker is the server's own. */
    struct svr_worker *workers[1 + SVR_WORKERS_MAX];
    atomic_size_t n_workers;

    /* Resumed packets, gathered to be processed together. */
    struct dp_packet_batch batch;
    struct svr_msg_resume resumes[NETDEV_MAX_BURST];
};

static size_t
count_workers(struct svr_server *server)
{
    size_t n;

    atomic_read_explicit(&server->n_workers, &n, memory_order_acquire);
    return n;
}

static void
add_worker(struct svr_server *server)
{
    size_t n = count_workers(server);

    ovs_assert(n < ARRAY_SIZE(server->workers));
    server->workers[n] = svr_worker_create(server->table, &server->bell);
    server->workers[n]->output = server->output;
    atomic_store_explicit(&server->n_workers, n + 1, memory_order_release);
}

struct svr_server *
svr_server_create(const struct svr_crypto_class *class,
                  struct eth_addr port_mac, struct svr_packet_ring *output)
{
    struct svr_server *server = xzalloc(sizeof *server);

    server->table = svr_table_create(class, port_mac);
    server->output = output;
    svr_notes_init(&server->notes);
    svr_bell_init(&server->bell);
    dp_packet_batch_init(&server->batch);
    add_worker(server);
    server->detours = svr_detours_create(server->workers[0], output);
    server->backlog = svr_backlog_create(server->workers[0]);
    server->next_expiry = INT64_MAX;
    return server;
}

void
svr_server_destroy(struct svr_server *server)
{
    svr_backlog_destroy(server->backlog);
    svr_detours_destroy(server->detours);
    for (size_t i = 0; i < count_workers(server); i++) {
        svr_worker_destroy(server->workers[i]);
    }
    svr_channel_close(server->channel);
    svr_table_destroy(server->table);
    svr_notes_destroy(&server->notes);
    svr_bell_destroy(&server->bell);
    free(server);
}

struct svr_worker *
svr_server_worker(struct svr_server *server, size_t index)
{
    while (count_workers(server) <= index + 1) {
        add_worker(server);
    }
    return server->workers[index + 1];
}

void
svr_server_get_counts(struct svr_server *server, struct svr_counts *counts)
{
    memset(counts, 0, sizeof *counts);
    for (size_t i = 0; i < count_workers(server); i++) {
        svr_worker_add_counts(server->workers[i], counts);
    }
}

bool
svr_server_is_attached(struct svr_server *server)
{
    bool attached;

    atomic_read_relaxed(&server->attached, &attached);
    return attached;
}

/* Takes ownership of 'fd', a connection from svrd. */
void
svr_server_attach(struct svr_server *server, int fd)
{
    ovs_assert(!server->channel);
    server->channel = svr_channel_open(fd);
    server->phase = PHASE_AWAITING_ORDERS;
    atomic_store_relaxed(&server->attached, true);
}

static void
output_batch(struct svr_server *server)
{
    svr_packet_ring_push(server->output, &server->batch);
    dp_packet_batch_init(&server->batch);
}

static void
flush_resumed(struct svr_server *server, struct svr_time now)
{
    if (!dp_packet_batch_is_empty(&server->batch)) {
        svr_engine_resume(server->workers[0], &server->batch, server->resumes,
                          now);
        output_batch(server);
    }
}

static bool
handle_resume(struct svr_server *server, const struct svr_msg *msg,
              struct svr_time now)
{
    const struct svr_msg_resume *resume = svr_msg_body(msg);
    size_t len = msg->len - sizeof *resume;

    if (SVR_HEADROOM + len + RESUME_TAILROOM > UINT16_MAX) {
        svr_worker_count(server->workers[0], SVR_DROP_no_room, 1);
        return true;
    }

    struct dp_packet *packet =
        dp_packet_new_with_headroom(len + RESUME_TAILROOM, SVR_HEADROOM);
    dp_packet_put(packet, resume + 1, len);
    server->resumes[server->batch.count] = *resume;
    server->batch.packets[server->batch.count++] = packet;
    if (dp_packet_batch_is_full(&server->batch)) {
        flush_resumed(server, now);
    }
    return true;
}

static bool
handle_control(struct svr_server *server, const struct svr_msg *msg,
               struct svr_time now)
{
    const struct svr_msg_control *spec = svr_msg_body(msg);
    const struct svr_entry *entry =
        svr_table_entry(server->table, spec->session_id);
    const size_t len = msg->len - sizeof *spec;

    if (spec->payload_len > MIN(len, SVR_ICMP_MAX)) {
        return false;
    }

    const struct svr_engine_control control = {
        .tuple = spec->tuple,
        .segment = spec->segment,
        .next_hop = svr_table_next_hop(server->table, spec->next_hop_id),
        .sign = svr_table_key(server->table, spec->key_id),
        .encrypt = entry ? entry->flows[!spec->side].encrypt : NULL,
        .metadata = (const uint8_t *) (spec + 1),
        .metadata_len = len - spec->payload_len,
        .payload = (const uint8_t *) (spec + 1) + len - spec->payload_len,
        .payload_len = spec->payload_len,
    };

    if (!control.next_hop || (spec->key_id && !control.sign)
        || (spec->tuple.zone == SVR_ZONE_WAN
                ? control.metadata_len > SVR_METADATA_MAX
                      || control.metadata_len < SVR_METADATA_HEADER_LEN
                : control.metadata_len || len < ICMP_HEADER_LEN
                      || !svr_proto_is_icmp(spec->tuple.proto))) {
        return false;
    }

    /* Without its session, a payload would leave in clear. */
    if (entry || !spec->session_id || !spec->payload_len) {
        svr_engine_control(server->workers[0], &server->batch, &control, now);
        output_batch(server);
    }
    if (spec->tally) {
        svr_sweep_tally(server->table, spec->session_id, spec->side,
                        server->channel);
    }
    return true;
}

static bool
handle_frame(struct svr_server *server, const struct svr_msg *msg)
{
    if (msg->len > ETH_TOTAL_MAX) {
        return false;
    }
    dp_packet_batch_add(&server->batch,
                        dp_packet_clone_data_with_headroom(
                            svr_msg_body(msg), msg->len, SVR_HEADROOM));
    output_batch(server);
    return true;
}

static bool
handle_session_put(struct svr_server *server, const struct svr_msg *msg,
                   struct svr_time now)
{
    const struct svr_msg_session *spec = svr_msg_body(msg);

    return svr_table_put_session(server->table, spec,
                                 (const uint8_t *) (spec + 1),
                                 msg->len - sizeof *spec, now.msec);
}

static bool
handle_stats_request(struct svr_server *server, const struct svr_msg *msg,
                     struct svr_time now)
{
    const uint64_t *words = svr_msg_body(msg);
    size_t n_ids = msg->len / sizeof *words - 1;

    if (n_ids > SVR_STATS_MAX) {
        return false;
    }

    struct svr_session_stats *stats = xmalloc(n_ids * sizeof *stats);
    struct svr_msg_stats reply = {.cookie = words[0]};
    size_t n = 0;

    for (size_t i = 1; i <= n_ids; i++) {
        n += svr_sweep_get_stats(server->table, words[i], now.msec, &stats[n]);
    }
    svr_server_get_counts(server, &reply.counts);
    svr_channel_send(server->channel, SVR_MSG_STATS_REPLY, &reply,
                     sizeof reply, stats, n * sizeof *stats);
    free(stats);
    return true;
}

static bool
handle_message(struct svr_server *server, const struct svr_msg *msg,
               struct svr_time now)
{
    struct svr_table *table = server->table;
    const void *body = svr_msg_body(msg);

    if (msg->type != SVR_MSG_RESUME) {
        flush_resumed(server, now);
    }
    switch (msg->type) {
    case SVR_MSG_FLUSH:
        svr_table_flush(table);
        svr_notes_clear(&server->notes, NULL);
        server->phase = PHASE_RUNNING;
        return true;
    case SVR_MSG_TAKE_OVER:
        svr_table_keep_only_sessions(table);
        svr_fans_orphan(table, now.msec);
        server->next_fan_sweep = now.msec;
        svr_notes_clear(&server->notes, server->channel);
        server->phase = PHASE_HANDING_OVER;
        server->n_to_list = table->n_slots;
        return true;
    case SVR_MSG_KEY_PUT:
        return svr_table_put_key(table, body);
    case SVR_MSG_KEY_DEL:
        svr_table_del_key(table, *(const uint32_t *) body);
        return true;
    case SVR_MSG_NEXT_HOP_PUT:
        svr_table_put_next_hop(table, body);
        return true;
    case SVR_MSG_NEXT_HOP_DEL:
        svr_table_del_next_hop(table, *(const uint32_t *) body);
        return true;
    case SVR_MSG_PATHWAY_PUT:
        return svr_table_put_pathway(table, body);
    case SVR_MSG_PATHWAY_DEL:
        svr_table_del_pathway(table, *(const uint32_t *) body);
        return true;
    case SVR_MSG_NOTE_PUT:
        svr_notes_put(&server->notes, *(const uint32_t *) body,
                      (const uint32_t *) body + 1,
                      msg->len - sizeof(uint32_t));
        return true;
    case SVR_MSG_NOTE_DEL:
        svr_notes_del(&server->notes, *(const uint32_t *) body);
        return true;
    case SVR_MSG_SESSION_PUT:
        return handle_session_put(server, msg, now);
    case SVR_MSG_SESSION_DEL:
        svr_table_del_session(table, *(const uint64_t *) body);
        return true;
    case SVR_MSG_RESUME:
        return handle_resume(server, msg, now);
    case SVR_MSG_CONTROL:
        return handle_control(server, msg, now);
    case SVR_MSG_STATS_REQUEST:
        return handle_stats_request(server, msg, now);
    case SVR_MSG_SET_BUSY:
        table->busy_pps = *(const uint32_t *) body;
        return true;
    case SVR_MSG_CREDIT:
        svr_load_credit(table, body, now.msec);
        return true;
    case SVR_MSG_FENCE:
        svr_load_answer_fence(table, body, now.msec, server->channel);
        return true;
    case SVR_MSG_FAN_COPY:
        return svr_fans_add_copy(table, msg);
    case SVR_MSG_FAN_PUT:
        return svr_fans_put(table, body, now.msec);
    case SVR_MSG_FAN_DEL:
        svr_fans_del(table, *(const uint64_t *) body);
        return true;
    case SVR_MSG_FRAME:
        return handle_frame(server, msg);
    default:
        return false;
    }
}

/* A full output queue holds svrd back, so that no first packet is lost. */
static bool
can_output(struct svr_server *server)
{
    return svr_packet_ring_room(server->output) > NETDEV_MAX_BURST;
}

static void
receive_messages(struct svr_server *server, struct svr_time now)
{
    const struct svr_msg *msg;

    for (size_t i = 0; i < MAX_MESSAGES && can_output(server)
                       && (msg = svr_channel_recv(server->channel));
         i++) {
        if (!handle_message(server, msg, now)) {
            svr_channel_fail(server->channel,
                             "refused a message of type %" PRIu32, msg->type);
        }
    }
    flush_resumed(server, now);
}

static bool
can_send(const struct svr_server *server)
{
    return !server->channel || !svr_channel_is_congested(server->channel);
}

/* Returns the octets that 'msg' takes of the window. */
static size_t
pass_on(struct svr_server *server, const struct svr_msg *msg)
{
    if (server->channel) {
        svr_channel_send(server->channel, msg->type, svr_msg_body(msg),
                         msg->len, NULL, 0);
        return svr_msg_space(msg->len);
    }
    if (msg->type == SVR_MSG_UPCALL) {
        svr_worker_count(server->workers[0], SVR_DROP_no_svrd, 1);
    }
    return 0;
}

static void
pass_upcalls(struct svr_server *server)
{
    size_t unread =
        server->channel ? svr_channel_count_unread(server->channel) : 0;
    const struct svr_msg *msg;

    while (unread < UPCALL_WINDOW && can_send(server)
           && (msg = svr_backlog_front(server->backlog))) {
        unread += pass_on(server, msg);
        svr_backlog_pop(server->backlog);
    }
    for (size_t i = 0; i < count_workers(server); i++) {
        struct svr_msg_ring *ring = &server->workers[i]->upcalls;

        for (size_t n = 0; n < MAX_UPCALLS_PER_WORKER && can_send(server)
                           && (msg = svr_msg_ring_front(ring));
             n++) {
            if (msg->type == SVR_MSG_UPCALL && unread >= UPCALL_WINDOW) {
                svr_backlog_push(server->backlog, msg);
            } else {
                unread += pass_on(server, msg);
            }
            svr_msg_ring_pop(ring, msg);
        }
    }
}

static bool
can_detour(struct svr_server *server)
{
    return svr_packet_ring_room(server->output)
           > SVR_DETOUR_OUTPUT_MAX + NETDEV_MAX_BURST;
}

/* Our own worker comes last, since the others' detours lead to more there. */
static void
take_detours(struct svr_server *server, struct svr_time now)
{
    for (size_t i = count_workers(server); i--;) {
        struct svr_msg_ring *ring = &server->workers[i]->detours;
        const struct svr_msg *msg;

        for (size_t n = 0; n < MAX_DETOURS_PER_WORKER && can_detour(server)
                           && (msg = svr_msg_ring_front(ring));
             n++) {
            svr_detours_take(server->detours, msg, now);
            svr_msg_ring_pop(ring, msg);
        }
    }
    server->next_expiry = svr_detours_expire(server->detours, now.msec);
}

static void
hand_over(struct svr_server *server)
{
    for (size_t i = 0;
         i < MAX_MESSAGES && server->n_to_list && can_send(server); i++) {
        svr_sweep_list(server->table, --server->n_to_list, server->channel);
    }
    if (!server->n_to_list) {
        svr_channel_send(server->channel, SVR_MSG_LEGACY_END, NULL, 0, NULL,
                         0);
        server->phase = PHASE_RUNNING;
    }
}

static void
sweep(struct svr_server *server, struct svr_time now)
{
    int64_t elapsed = MIN(now.msec - server->last_sweep, 1000);

    if (elapsed >= SWEEP_TICK_MSEC && can_send(server)) {
        size_t n = DIV_ROUND_UP(server->table->n_entries * elapsed, 1000);

        size_t n_expired =
            svr_sweep(server->table, MAX(SWEEP_MIN, MIN(n, SWEEP_MAX)),
                      now.msec, server->channel);
        svr_worker_count(server->workers[0], SVR_COUNT_sessions_expired,
                         n_expired);
        server->last_sweep = now.msec;
    }
    if (now.msec >= server->next_fan_sweep && can_send(server)) {
        svr_fans_sweep(server->table, now.msec, server->channel);
        server->next_fan_sweep = now.msec + 1000;
    }
}

void
svr_server_run(struct svr_server *server, struct svr_time now)
{
    if (server->channel) {
        svr_channel_flush(server->channel);
        receive_messages(server, now);
    }
    take_detours(server, now);
    if (server->phase == PHASE_HANDING_OVER) {
        hand_over(server);
    } else if (server->phase == PHASE_RUNNING) {
        sweep(server, now);
        pass_upcalls(server);
    }
    svr_table_collect(server->table);
    if (!server->channel) {
        return;
    }

    svr_channel_flush(server->channel);
    if (svr_channel_error(server->channel)) {
        VLOG_INFO("svrd disconnected (%s); its sessions carry on",
                  svr_channel_error(server->channel));
        svr_channel_close(server->channel);
        server->channel = NULL;
        server->phase = PHASE_RUNNING;
        pass_upcalls(server); /* Which now drops them. */
        atomic_store_relaxed(&server->attached, false);
    }
}

void
svr_server_wait(struct svr_server *server, struct svr_time now)
{
    if (server->channel) {
        bool recv = can_output(server);

        svr_channel_wait(server->channel, recv);
        if (!recv) {
            poll_timer_wait(1);
        }
    }
    svr_bell_arm(&server->bell);
    for (size_t i = 0; i < count_workers(server); i++) {
        if (svr_ring_used(&server->workers[i]->detours.up)) {
            poll_timer_wait(can_detour(server) ? 0 : 1);
        }
    }
    if (server->next_expiry != INT64_MAX) {
        poll_timer_wait(server->next_expiry - now.msec);
    }
    if (!can_send(server) || server->phase == PHASE_AWAITING_ORDERS) {
        return;
    }
    if (server->phase == PHASE_HANDING_OVER) {
        poll_immediate_wake();
    }
    for (size_t i = 0; i < count_workers(server); i++) {
        if (svr_ring_used(&server->workers[i]->upcalls.up)) {
            poll_immediate_wake();
        }
    }
    if (!svr_backlog_is_empty(server->backlog)) {
        poll_timer_wait(1);
    }
    if (server->table->n_entries) {
        poll_timer_wait(
            MAX(1, server->last_sweep + SWEEP_TICK_MSEC - now.msec));
    }
    if (!hmap_is_empty(&server->table->fans)) {
        poll_timer_wait(MAX(1, server->next_fan_sweep - now.msec));
    }
}
