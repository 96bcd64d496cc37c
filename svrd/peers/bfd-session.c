/* SPDX-License-Identifier: Apache-2.0 */

/*             hears Down              hears Init or Up
 *     Down ---------------> Init --------------------> Up
 *      | \___________________________________________/^|
 *      ^                  hears Init                   |
 *      +-----------------------------------------------+
 *        hears AdminDown, or Down while Up, or nothing in time
 */

#include <config.h>
#include "svrd/peers/bfd-session.h"

#include "random.h"

#define SLOW_MSEC 1000 /* The least interval while not up. */

/* The peer's intervals are its to choose, up to this. */
#define REMOTE_MAX_MSEC 60000

static uint32_t
remote_msec(uint32_t usec)
{
    return MIN(DIV_ROUND_UP((uint64_t) usec, 1000), REMOTE_MAX_MSEC);
}

static uint32_t
desired_tx(const struct svr_bfd_session *s)
{
    return s->state == SVR_BFD_UP ? s->interval : MAX(s->interval, SLOW_MSEC);
}

/* Takes at once whichever of the new intervals cannot surprise the peer. */
static void
change_intervals(struct svr_bfd_session *s)
{
    s->polling = s->state == SVR_BFD_UP;
    s->tx_interval =
        s->polling ? MIN(s->tx_interval, s->interval) : desired_tx(s);
    s->rx_interval =
        s->polling ? MAX(s->rx_interval, s->interval) : s->interval;
    s->next_tx = 0;
}

static void
set_state(struct svr_bfd_session *s, enum svr_bfd_state state,
          enum svr_bfd_diag diag)
{
    s->state = state;
    s->diag = diag;
    change_intervals(s);
}

void
svr_bfd_session_init(struct svr_bfd_session *s, uint32_t discriminator)
{
    *s = (struct svr_bfd_session){
        .state = SVR_BFD_DOWN,
        .discriminator = discriminator,
        .remote = {.state = SVR_BFD_DOWN, .min_rx_usec = 1},
        .deadline = INT64_MAX,
    };
}

void
svr_bfd_session_configure(struct svr_bfd_session *s, uint32_t interval,
                          uint8_t multiplier)
{
    s->multiplier = multiplier;
    if (s->interval != interval) {
        s->interval = interval;
        change_intervals(s);
    }
}

uint32_t
svr_bfd_session_tx_interval(const struct svr_bfd_session *s)
{
    return MAX(s->tx_interval, remote_msec(s->remote.min_rx_usec));
}

static bool
is_periodic(const struct svr_bfd_session *s)
{
    return s->remote.min_rx_usec
           && (s->polling || !s->remote.demand || s->state != SVR_BFD_UP
               || s->remote.state != SVR_BFD_UP);
}

static int64_t
next_periodic(const struct svr_bfd_session *s)
{
    uint32_t interval = svr_bfd_session_tx_interval(s);
    uint32_t least = DIV_ROUND_UP(interval * 3, 4);
    uint32_t most = s->multiplier == 1 ? interval * 9 / 10 : interval;

    /* On a grid, so that one wakeup serves many sessions. */
    uint32_t grid = MAX(1, MIN(interval / 15, 20));
    uint32_t span = most - MIN(most, least + grid - 1);

    return is_periodic(s)
               ? ROUND_UP(s->last_tx + least + random_range(span + 1), grid)
               : INT64_MAX;
}

static void
follow_state(struct svr_bfd_session *s, enum svr_bfd_state heard)
{
    if (heard == SVR_BFD_ADMIN_DOWN) {
        if (s->state != SVR_BFD_DOWN) {
            set_state(s, SVR_BFD_DOWN, SVR_BFD_NEIGHBOR_DOWN);
        }
    } else if (s->state == SVR_BFD_UP) {
        if (heard == SVR_BFD_DOWN) {
            set_state(s, SVR_BFD_DOWN, SVR_BFD_NEIGHBOR_DOWN);
        }
    } else if (heard == SVR_BFD_INIT
               || (heard == SVR_BFD_UP && s->state == SVR_BFD_INIT)) {
        set_state(s, SVR_BFD_UP, SVR_BFD_NO_DIAG);
    } else if (heard == SVR_BFD_DOWN && s->state == SVR_BFD_DOWN) {
        set_state(s, SVR_BFD_INIT, s->diag);
    }
}

void
svr_bfd_session_receive(struct svr_bfd_session *s,
                        const struct svr_bfd_control *packet, int64_t now)
{
    uint32_t old_interval = svr_bfd_session_tx_interval(s);
    bool was_periodic = is_periodic(s);

    s->remote = *packet;
    if (packet->final && s->polling) {
        s->polling = false;
        s->tx_interval = s->rx_interval = s->interval;
    }
    if (s->next_tx
        && (svr_bfd_session_tx_interval(s) != old_interval
            || is_periodic(s) != was_periodic)) {
        s->next_tx = next_periodic(s);
    }
    follow_state(s, packet->state);
    if (packet->poll) {
        s->owes_final = true;
        s->next_tx = 0;
    }
    s->detection_msec =
        (int64_t) packet->multiplier
        * MAX(s->rx_interval, remote_msec(packet->min_tx_usec));
    s->deadline = now + s->detection_msec;
}

/* Forgets the peer. */
void
svr_bfd_session_reset(struct svr_bfd_session *s, enum svr_bfd_diag diag)
{
    s->remote =
        (struct svr_bfd_control){.state = SVR_BFD_DOWN, .min_rx_usec = 1};
    s->deadline = INT64_MAX;
    set_state(s, SVR_BFD_DOWN, s->state == SVR_BFD_DOWN ? s->diag : diag);
}

void
svr_bfd_session_expire(struct svr_bfd_session *s, int64_t now)
{
    if (now >= s->deadline) {
        svr_bfd_session_reset(s, SVR_BFD_EXPIRED);
    }
}

struct svr_bfd_control
svr_bfd_session_describe(const struct svr_bfd_session *s)
{
    return (struct svr_bfd_control){
        .state = s->state,
        .diag = s->diag,
        .multiplier = s->multiplier,
        .my_discriminator = s->discriminator,
        .your_discriminator = s->remote.my_discriminator,
        .min_tx_usec = desired_tx(s) * 1000,
        .min_rx_usec = s->interval * 1000,
    };
}

struct svr_bfd_control
svr_bfd_session_transmit(struct svr_bfd_session *s, int64_t now)
{
    struct svr_bfd_control packet = svr_bfd_session_describe(s);

    packet.final = s->owes_final;
    packet.poll = s->polling && !packet.final;
    s->owes_final = false;
    s->last_tx = now;
    s->next_tx = next_periodic(s);
    return packet;
}
