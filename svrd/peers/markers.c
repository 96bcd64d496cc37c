/* SPDX-License-Identifier: Apache-2.0 */

/* Colors go from 1 to 15.  An answer has transmit color 0, so that it draws no
 * other, and received color 0 if the marker before never came. */

#include <config.h>
#include "svrd/peers/markers.h"

#include "svrd/host/sockets.h"
#include "svrd/peers/pathway.h"
#include "svrd/router.h"
#include "svrd/sessions/control.h"

#define N_COLORS 15
#define COUNT_BITS 15
#define TIME_MASK ((UINT32_C(1) << 28) - 1)
#define ANSWER_GAP_MSEC 300

static uint8_t
next_color(uint8_t color)
{
    return color % N_COLORS + 1;
}

static void
send_metrics(struct svr_router *router, const struct svr_side *side,
             const struct svr_path_metrics *metrics, bool tally)
{
    struct svr_control_message m;

    if (svr_control_begin(router, side, SVR_CONTROL_KEEP_ALIVE, &m)) {
        m.attrs.present |= SVR_ATTR_BIT(PATH_METRICS);
        m.attrs.path_metrics = *metrics;
        m.attrs.path_metrics.tx_msec = router->now.msec & TIME_MASK;
        m.attrs.path_metrics.drop = true;
        m.side = side;
        m.tally = tally;
        svr_control_send(router, &m);
    }
}

/* Stays with one session for as long as that is busy, since a block needs two
 * markers. */
void
svr_markers_busy(struct svr_router *router, struct svr_side *busy)
{
    struct svr_markers *m = &busy->pathway->markers;
    struct svr_session *session =
        svr_session_by_id(router, m->sent.session_id);
    struct svr_side *side =
        session
            ? &session
                   ->sides[session->sides[SVR_SERVER].pathway == busy->pathway]
            : NULL;

    if (!side || side->pathway != busy->pathway || side->lease
        || (m->has_count && m->n_in_block < SVR_BUSY_PACKETS / 2)) {
        side = busy;
        m->has_count = m->sent.session_id == svr_side_session(busy)->id;
        m->sent.session_id = svr_side_session(busy)->id;
    }
    m->sent.color = next_color(m->sent.color);
    m->sent.msec = router->now.msec;
    m->sent_usec = svr_sockets_usec(router->sockets);
    m->awaiting = true;
    send_metrics(router, side,
                 &(struct svr_path_metrics){.tx_color = m->sent.color}, true);
}

void
svr_markers_tally(struct svr_side *side, uint32_t n_sent)
{
    struct svr_markers *m = &side->pathway->markers;

    if (m->sent.session_id == svr_side_session(side)->id) {
        /* A first marker ends no block, but must not look like a slack one. */
        m->n_in_block = m->has_count ? n_sent - m->sent.count : UINT32_MAX;
        m->sent.count = n_sent;
        m->has_count = true;
    }
}

static void
take_answer(struct svr_router *router, struct svr_pathway *pathway,
            const struct svr_path_metrics *answer)
{
    struct svr_markers *m = &pathway->markers;
    int64_t now = svr_sockets_usec(router->sockets);
    uint32_t held = (answer->rx_msec - m->sent.msec) & TIME_MASK;

    if (!m->awaiting || held > router->now.msec - m->sent.msec) {
        return;
    }
    m->awaiting = false;
    svr_quality_add_round_trip(&pathway->quality,
                               now - m->sent_usec - held * INT64_C(1000));

    if (answer->rx_color == m->sent.color && m->n_in_block != UINT32_MAX) {
        /* The count wraps.  Few packets can be late, and many can be lost. */
        const int32_t modulus = 1 << COUNT_BITS;
        int32_t n_lost = (m->n_in_block - answer->previous_rx_count) % modulus;

        if (n_lost > MIN(m->n_in_block, modulus * 7 / 8)) {
            n_lost -= modulus;
        }
        svr_quality_add_block(&pathway->quality, m->n_in_block, n_lost, now);
    }
}

void
svr_markers_receive(struct svr_router *router, struct svr_side *side,
                    const struct svr_path_metrics *metrics,
                    uint32_t n_received)
{
    struct svr_marker *last = &side->pathway->markers.received;
    const struct svr_marker marker = {svr_side_session(side)->id, n_received,
                                      metrics->tx_color, router->now.msec};

    if (!marker.color) {
        take_answer(router, side->pathway, metrics);
    } else if (marker.msec - last->msec >= ANSWER_GAP_MSEC) {
        bool whole = marker.session_id == last->session_id
                     && marker.color == next_color(last->color);
        const struct svr_path_metrics answer = {
            .rx_color = whole ? marker.color : 0,
            .rx_msec = metrics->tx_msec,
            .previous_rx_count = whole ? marker.count - last->count : 0,
        };

        *last = marker;
        send_metrics(router, side, &answer, false);
    }
}
