/* SPDX-License-Identifier: Apache-2.0 */

/* Packets that have to wait: for ARP or a pinhole, before their session is
 * installed; for the peer's acknowledgement, if metadata leaves no room for
 * them; or for a lease to begin or end, if they begin with the cookie. */

#ifndef SVR_HOLD_H
#define SVR_HOLD_H 1

#include "dpif-svr/counters.h"
#include "openvswitch/list.h"

struct svr_router;
struct svr_session;
struct svr_side;
struct svr_upcall;

struct svr_holds {
    struct ovs_list holds;
    size_t n_holds;
    size_t n_bytes;
    uint64_t hops_seqno;
    int64_t next_tick;
};

void svr_holds_init(struct svr_holds *);
void svr_holds_run(struct svr_router *);
void svr_holds_wait(const struct svr_router *);

/* Installs a new session as soon as its next hops are known.  On failure,
 * destroys it. */
enum svr_counter svr_hold_start(struct svr_router *, struct svr_session *);
bool svr_hold_try(struct svr_router *, struct svr_session *);

/* Sends a packet through a session or a stream that is installed. */
void svr_upcall_resume(struct svr_router *, const struct svr_upcall *,
                       uint64_t id, size_t metadata_len);

/* Sends a packet through its session, now or once that is installed. */
enum svr_counter svr_hold_forward(struct svr_router *, struct svr_session *,
                                  const struct svr_upcall *,
                                  size_t metadata_len);

/* Sends a packet toward 'side' once that needs no more metadata. */
enum svr_counter svr_hold_oversize(struct svr_router *, struct svr_side *,
                                   const struct svr_upcall *);

/* Sends a packet that begins with the cookie, once the lease of 'side' lets
 * it.
 */
enum svr_counter svr_hold_cookie(struct svr_router *, const struct svr_side *,
                                 const struct svr_upcall *);

void svr_hold_release(struct svr_router *, struct svr_session *);
void svr_hold_discard(struct svr_router *, struct svr_session *,
                      enum svr_counter reason);

#endif /* svrd/sessions/hold.h */
