/* SPDX-License-Identifier: Apache-2.0 */

/* The state machine and timers of RFC 5880, in asynchronous mode.  Times are
 * in milliseconds. */

#ifndef SVR_BFD_SESSION_H
#define SVR_BFD_SESSION_H 1

#include "proto/bfd.h"

struct svr_bfd_session {
    enum svr_bfd_state state;
    enum svr_bfd_diag diag;
    uint32_t discriminator;
    struct svr_bfd_control remote; /* The last packet, or zeros. */

    uint32_t interval; /* As configured, both to send and to receive. */
    uint8_t multiplier;

    /* What the timers go by.  A change that needs the peer to know of it waits
     * for the end of a poll. */
    uint32_t tx_interval;
    uint32_t rx_interval;
    bool polling;
    bool owes_final;

    int64_t last_tx;
    int64_t next_tx;
    int64_t deadline; /* INT64_MAX while nothing is awaited. */
    int64_t detection_msec;
};

void svr_bfd_session_init(struct svr_bfd_session *, uint32_t discriminator);
void svr_bfd_session_configure(struct svr_bfd_session *, uint32_t interval,
                               uint8_t multiplier);
void svr_bfd_session_receive(struct svr_bfd_session *,
                             const struct svr_bfd_control *, int64_t now);
void svr_bfd_session_expire(struct svr_bfd_session *, int64_t now);
void svr_bfd_session_reset(struct svr_bfd_session *, enum svr_bfd_diag);

/* What any packet says that is sent now. */
struct svr_bfd_control
svr_bfd_session_describe(const struct svr_bfd_session *);

/* The same for the packet that is due at 'next_tx', which this moves on. */
struct svr_bfd_control svr_bfd_session_transmit(struct svr_bfd_session *,
                                                int64_t now);

uint32_t svr_bfd_session_tx_interval(const struct svr_bfd_session *);

#endif /* svrd/peers/bfd-session.h */
