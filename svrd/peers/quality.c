/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/peers/quality.h"

#include <math.h>
#include <string.h>

#include "util.h"

#define ID_MASK INT32_MAX

/* A request is not lost before this, and twice the usual round trip. */
#define PATIENCE_USEC ((SVR_RESPONSE_HOLD_MSEC + 400) * 1000)

#define INLINE_USEC 3000000 /* How long a block of packets counts for. */
#define INLINE_DECAY 0.75

/* IDs go on, so that a late response matches no new request. */
void
svr_quality_reset(struct svr_quality *q)
{
    uint32_t next_id = q->first_id + q->n_probes;

    memset(q, 0, sizeof *q);
    q->first_id = next_id;
}

uint32_t
svr_quality_request(struct svr_quality *q, int64_t now)
{
    q->probes[q->n_probes % SVR_QUALITY_PROBES] =
        (struct svr_quality_probe){now, false};
    return (q->first_id + q->n_probes++) & ID_MASK;
}

static void
update_delay(struct svr_quality *q)
{
    size_t n = MIN(q->n_round_trips, SVR_QUALITY_ROUND_TRIPS);
    double mean = 0;
    double variance = 0;

    for (size_t i = 0; i < n; i++) {
        mean += q->round_trips[i] / (double) n;
    }
    for (size_t i = 0; i < n; i++) {
        variance += pow(q->round_trips[i] - mean, 2) / n;
    }
    q->figures.latency = mean / 2000;
    q->figures.jitter = sqrt(variance) / 1000;
}

void
svr_quality_add_round_trip(struct svr_quality *q, int64_t usec)
{
    q->round_trips[q->n_round_trips++ % SVR_QUALITY_ROUND_TRIPS] =
        MIN(MAX(usec, 0), UINT32_MAX);
    q->measured = true;
    update_delay(q);
}

void
svr_quality_response(struct svr_quality *q, uint32_t id, int64_t arrived,
                     uint32_t held)
{
    uint32_t age = (q->first_id + q->n_probes - 1 - id) & ID_MASK;

    if (age < MIN(q->n_probes, SVR_QUALITY_PROBES)) {
        struct svr_quality_probe *probe =
            &q->probes[(q->n_probes - 1 - age) % SVR_QUALITY_PROBES];

        if (!probe->answered) {
            probe->answered = true;
            svr_quality_add_round_trip(q, arrived - probe->sent - held);
        }
    }
}

/* 'n_lost' is negative if packets of the block before came late, so each
 * block's error cancels most of the next one's. */
void
svr_quality_add_block(struct svr_quality *q, uint32_t n_sent, int32_t n_lost,
                      int64_t now)
{
    double decay = now < q->inline_until ? INLINE_DECAY : 0;

    q->inline_sent = q->inline_sent * decay + n_sent;
    q->inline_lost = q->inline_lost * decay + n_lost;
    q->inline_until = now + INLINE_USEC;
}

static double
probe_loss(const struct svr_quality *q, int64_t now)
{
    int64_t patience = PATIENCE_USEC + (int64_t) (4000 * q->figures.latency);
    size_t n_settled = 0;
    size_t n_lost = 0;

    for (size_t i = 0; i < MIN(q->n_probes, SVR_QUALITY_PROBES); i++) {
        if (q->probes[i].answered || now - q->probes[i].sent >= patience) {
            n_settled++;
            n_lost += !q->probes[i].answered;
        }
    }
    return n_settled ? 100.0 * n_lost / n_settled : 0;
}

void
svr_quality_update(struct svr_quality *q, int64_t now, int64_t period)
{
    struct svr_figures *figures = &q->figures;
    struct svr_figures *worst = &q->worst[0];

    q->is_inline = now < q->inline_until && q->inline_sent > 0;
    figures->loss = probe_loss(q, now);
    if (q->is_inline) {
        figures->loss = fmax(figures->loss,
                             fmin(100 * q->inline_lost / q->inline_sent, 100));
    }

    if (now >= q->period_end) {
        q->period_end = now + period;
        q->worst[1] = *worst;
        *worst = *figures;
    }
    worst->latency = fmax(worst->latency, figures->latency);
    worst->jitter = fmax(worst->jitter, figures->jitter);
    worst->loss = fmax(worst->loss, figures->loss);
}

/* The usual simplification of ITU-T G.107's model, for G.711 voice. */
double
svr_figures_mos(const struct svr_figures *f)
{
    double delay = f->latency + 2 * f->jitter + 10;
    double r =
        93.2 - (delay < 160 ? delay / 40 : (delay - 120) / 10) - 2.5 * f->loss;

    return r <= 0 ? 1
                  : fmax(1, 1 + 0.035 * r + 7e-6 * r * (r - 60) * (100 - r));
}
