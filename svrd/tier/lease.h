/* SPDX-License-Identifier: Apache-2.0 */

/* The offload lease: two peers' agreement that a session's ports carry no
 * metadata and no false-positive header, so that rules may carry its packets.
 * It belongs to the ports, and outlasts the session until the peer has let go
 * too.  docs/extensions.rst specifies it. */

#ifndef SVR_LEASE_H
#define SVR_LEASE_H 1

#include "dpif-svr/messages.h"
#include "openvswitch/hmap.h"
#include "openvswitch/list.h"
#include "proto/budget.h"
#include "svrd/tier/lease-wire.h"

struct svr_lease;
struct svr_session;
struct svr_side;
struct svr_upcall;

/* What a lease leaves in its session's memo. */
struct svr_lease_memo {
    uint64_t token; /* 0 for no lease. */
    uint64_t peer_token;
    uint8_t stage;
};

struct svr_leases {
    struct hmap by_ports;
    struct ovs_list timers; /* Each of these is in order of its time. */
    struct ovs_list fences;
    uint64_t last_fence;
    struct svr_budget retries;
    struct svr_lease_outbox outbox;
};

void svr_leases_init(struct svr_leases *);
void svr_leases_destroy(struct svr_router *);
void svr_leases_run(struct svr_router *);
void svr_leases_wait(const struct svr_router *);
void svr_leases_note_bfd(struct svr_router *, struct svr_pathway *);
void svr_leases_receive(struct svr_router *, struct svr_pathway *,
                        const struct svr_lease_message *);
void svr_leases_take_fence(struct svr_router *, const struct svr_msg_fence *);
bool svr_leases_cover(const struct svr_router *, const struct svr_pathway *,
                      struct svr_port_pair);

/* For each packet with metadata, whether or not there is a lease yet. */
void svr_lease_note_metadata(struct svr_session *, const struct svr_upcall *);

/* These take a side that is a peer, of a session that is up to date. */
void svr_lease_want(struct svr_router *, struct svr_side *, bool wanted);
void svr_lease_note_load(struct svr_router *, struct svr_side *,
                         const struct svr_msg_load *);
void svr_lease_suspend(struct svr_router *, struct svr_side *);
bool svr_lease_inquire(struct svr_router *, struct svr_side *);
void svr_lease_restore(struct svr_router *, struct svr_side *,
                       const struct svr_lease_memo *);

/* These take a lease or NULL. */
bool svr_lease_is_held(const struct svr_lease *);
enum svr_cookie_mode svr_lease_cookies(const struct svr_lease *);
struct svr_lease_memo svr_lease_memo(const struct svr_lease *);
void svr_lease_end(struct svr_router *, struct svr_lease *);

/* Has the peer end the session, in place of a control message. */
void svr_lease_refuse_session(struct svr_lease *);

/* The session is leaving the lease's ports.  The lease takes over 'ports',
 * which are from the pathway's pool, or zeros. */
void svr_lease_orphan(struct svr_router *, struct svr_lease *,
                      struct svr_port_pair ports);

#endif /* svrd/tier/lease.h */
