/* SPDX-License-Identifier: Apache-2.0 */

/* Tells whether the TCP sessions that this router opens can cross a pathway as
 * TCP.  Firewalls often treat the two directions differently, so the peer has
 * a verdict of its own. */

#ifndef SVR_TCP_PROBE_H
#define SVR_TCP_PROBE_H 1

#include "dpif-svr/messages.h"
#include "svrd/peers/port-pool.h"

struct svr_arrival;
struct svr_pathway;
struct svr_router;
struct svr_side;

/* Worst first.  A step of a probe is named for the verdict if it fails. */
enum svr_tcp_verdict {
    SVR_TCP_UNTRIED,
    SVR_TCP_DROPS_SYN,
    SVR_TCP_DROPS_LATER, /* Segments after the handshake. */
    SVR_TCP_NEEDS_SYN,   /* It will not pick up a session in mid-stream. */
    SVR_TCP_PASSES,
};

struct svr_tcp_probe {
    bool peer_answers; /* As its BFD says. */
    enum svr_tcp_verdict verdict;
    bool recalls; /* Sessions that went as UDP are to be TCP again. */

    /* Private. */
    enum svr_tcp_verdict step; /* SVR_TCP_UNTRIED between probes. */
    struct uuid uuid;          /* Of the step. */
    struct svr_port_pair ports;
    struct svr_segment segment;
    uint8_t n_tries;
    uint8_t n_twins_answered;
    uint8_t n_setbacks; /* Probes in a row that TCP did not pass. */
    int64_t next;
    int64_t next_suspicion;
};

/* For a pathway that has come up.  Its verdict stands until there is another.
 */
void svr_tcp_probe_restart(struct svr_tcp_probe *);

/* For one on which a TCP session gets no answer, or has moved to UDP for that.
 */
void svr_tcp_probe_suspect(struct svr_router *, struct svr_pathway *);
void svr_tcp_probe_note_fallback(struct svr_router *, struct svr_pathway *);

int64_t svr_tcp_probe_next(const struct svr_pathway *);
void svr_tcp_probe_run(struct svr_router *, struct svr_pathway *);

/* Takes metadata with a UUID.  Returns true if it was part of a probe, ours or
 * the peer's. */
bool svr_tcp_probe_receive(struct svr_router *, const struct svr_arrival *);

/* Whether probing lets TCP be TCP: in a new session, and in one that moves. */
bool svr_tcp_probe_admits(const struct svr_pathway *);
bool svr_tcp_probe_admits_move(const struct svr_pathway *);

/* Whether a session should move, to change between TCP and UDP. */
bool svr_tcp_probe_wants_move(const struct svr_side *);

#endif /* svrd/peers/tcp-probe.h */
