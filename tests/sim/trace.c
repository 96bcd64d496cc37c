/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/sim/trace.h"

#include <stdarg.h>

#include "dpif-svr/server.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/vlog.h"
#include "proto/metadata.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "tests/sim/outcome.h"
#include "tests/sim/wrap.h"

VLOG_DEFINE_THIS_MODULE(svr_sim);

static bool is_enabled;
static const struct node *running;
static struct svr_counts counts_before;

void
trace_enable(void)
{
    is_enabled = true;
    vlog_set_levels(NULL, VLF_CONSOLE, VLL_INFO);

    /* What logging keeps for good would be taken for a run's leak. */
    vlog_set_pattern(VLF_CONSOLE, "%m");
    VLOG_INFO("Times are in milliseconds.");
}

void
trace(const struct node *node, const char *format, ...)
{
    va_list args;

    if (is_enabled) {
        va_start(args, format);

        char *text = xvasprintf(format, args);

        va_end(args);
        fprintf(stderr, "%6d %-5s %s\n", elapsed(), node ? node->name : "",
                text);
        free(text);
    }
}

void
trace_packet(const struct node *node, const char *verb,
             const struct dp_packet *packet)
{
    if (is_enabled) {
        const struct frame f = frame_read(packet);
        struct ds s = DS_EMPTY_INITIALIZER;

        svr_tuple_format(&f.tuple, &s);
        trace(node, "%s %s flags %#x len %" PRIuSIZE "%s", verb, ds_cstr(&s),
              f.tcp_flags, f.payload_len,
              svr_has_cookie(f.payload, f.payload_len) ? " cookie" : "");
        ds_destroy(&s);
    }
}

static void
get_counts(const struct node *node, struct svr_counts *counts)
{
    memset(counts, 0, sizeof *counts);
    if (node->server) {
        svr_server_get_counts(node->server, counts);
    }
    if (node->router) {
        add_counts(counts, &node->router->counts);
    }
}

void
trace_enter(const struct node *node)
{
    if (is_enabled) {
        char pattern[32];

        snprintf(pattern, sizeof pattern, "%6d %-5s %%m", elapsed(),
                 node->name);
        vlog_set_pattern(VLF_CONSOLE, pattern);
        running = node;
        get_counts(node, &counts_before);
    }
}

static bool
is_news(enum svr_counter counter)
{
    const char *name = svr_counter_info[counter].name;

    return svr_counter_info[counter].drop || !strncmp(name, "sessions_", 9)
           || !strncmp(name, "leases_", 7) || strstr(name, "_keys");
}

void
trace_leave(const struct node *node)
{
    struct svr_counts counts;

    if (is_enabled) {
        get_counts(node, &counts);
        for (size_t i = SVR_FIRST_COUNTER; i < SVR_N_COUNTERS; i++) {
            if (counts.n[i] > counts_before.n[i] && is_news(i)) {
                trace(node, "+%s", svr_counter_info[i].name);
            }
        }
    }
}

static void
trace_metadata(const struct svr_attrs *attrs)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    svr_attrs_format(attrs, " ", &s);
    for (size_t i = 0; i < s.length; i++) {
        if (s.string[i] == '\n') {
            s.string[i] = ';';
        }
    }
    trace(running, "reads%s", ds_cstr(&s));
    ds_destroy(&s);
}

DECLARE_WRAPPER(svr_metadata_decode);
size_t
WRAPPER(svr_metadata_decode)(struct svr_crypto *crypto,
                             enum svr_dialect dialect,
                             const struct svr_cipher_key *key,
                             const uint8_t *data, size_t len,
                             struct svr_attrs *attrs)
{
    const size_t n =
        REAL(svr_metadata_decode)(crypto, dialect, key, data, len, attrs);

    if (is_enabled && n) {
        trace_metadata(attrs);
    }
    return n;
}

static void
trace_side(const struct node *node, const struct svr_side *side)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    svr_tuple_format(&side->tuple, &s);
    if (side->pathway) {
        ds_put_format(&s,
                      " %s/%s sending %d confirmed %d insists %d lease %d "
                      "alias %d keys %" PRIu32 "/%" PRIu32,
                      side->pathway->peer->name, side->pathway->name,
                      side->sending, side->confirmed, side->insists,
                      svr_lease_memo(side->lease).stage, side->alias != NULL,
                      side->rx_key->secret.security_id,
                      side->tx_key->secret.security_id);
    }
    if (side->payload) {
        const struct svr_payload_keys *keys = &side->payload->keys;

        ds_put_format(&s, " generations %" PRIu32 "/%" PRIu32,
                      keys->has_rx ? keys->rx_generation : 0,
                      keys->tx_is_clear ? 0 : keys->tx_generation);
    }
    trace(node, "  %s", ds_cstr(&s));
    ds_destroy(&s);
}

void
trace_sessions(void)
{
    for (size_t i = 0; is_enabled && i < N_ROUTERS; i++) {
        const struct svr_router *router = nodes[i]->router;

        for (size_t j = 0; router && j < router->sessions.n_slots; j++) {
            const struct svr_session *session = router->sessions.slots[j];

            if (session) {
                trace(nodes[i], "has session " UUID_FMT " of %s",
                      UUID_ARGS(&session->uuid), session->service);
                trace_side(nodes[i], &session->sides[SVR_CLIENT]);
                trace_side(nodes[i], &session->sides[SVR_SERVER]);
            }
        }
    }
}
