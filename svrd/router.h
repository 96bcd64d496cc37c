/* SPDX-License-Identifier: Apache-2.0 */

/* One SVR router: all of svrd's protocol state.  It knows nothing of OVSDB or
 * OpenFlow, and is told the time, so tests can run it as it is. */

#ifndef SVR_ROUTER_H
#define SVR_ROUTER_H 1

#include "dpif-svr/clock.h"
#include "dpif-svr/messages.h"
#include "heap.h"
#include "offload/promoter.h"
#include "openvswitch/shash.h"
#include "proto/bfd.h"
#include "proto/budget.h"
#include "svrd/events.h"
#include "svrd/multicast/multicast.h"
#include "svrd/peers/identity.h"
#include "svrd/sessions/circuit.h"
#include "svrd/sessions/errand.h"
#include "svrd/sessions/hold.h"
#include "svrd/sessions/ping.h"
#include "svrd/sessions/session.h"
#include "svrd/sessions/waiting.h"
#include "svrd/tier/lease.h"

struct svr_peer;

/* In seconds without a packet. */
struct svr_router_timeouts {
    uint32_t tcp;
    uint32_t tcp_opening;
    uint32_t tcp_closed;
    uint32_t udp;
    uint32_t icmp;
};
extern const struct svr_router_timeouts svr_default_timeouts;

struct svr_rekey_intervals {
    int64_t peer_msec;
    int64_t metadata_msec;
    int64_t payload_msec;
};

struct svr_offload {
    enum svr_offload_mode mode;
    struct svr_promoter_limits limits;

    /* For asking about ports and flows.  Both are NULL, or neither. */
    const struct svr_backend *cards;
    struct svr_inquiry *inquiry;
    uint64_t seqno;
};

typedef void svr_stats_cb(void *aux, const struct svr_msg_stats *,
                          const struct svr_session_stats[], size_t n);

struct svr_router {
    struct svr_time now;
    struct svr_kernel *kernel;
    struct svr_client *datapath;
    struct svr_crypto *crypto;
    struct svr_hops *hops;
    struct svr_routing *routing;
    struct svr_names *names;
    struct svr_sockets *sockets;
    struct svr_counts counts;
    struct svr_events events;

    /* Configuration.  Call svr_router_reconfigured() after changing it. */
    char *name;
    struct svr_router_timeouts timeouts;
    size_t max_sessions;
    struct svr_accounts accounts;
    struct svr_topology *topology;
    struct svr_policy *policy;
    struct shash peers;
    struct svr_circuits circuits;
    struct svr_rekey_intervals rekey;
    bool fail_hard;
    struct svr_offload offload;

    /* Call svr_router_load_identity() to change it. */
    struct svr_identity identity;
    uint32_t identity_epoch;
    char *lapse; /* What is wrong with our certificate by now, or NULL. */

    struct hmap pathways;       /* By their Waypoints. */
    struct hmap discriminators; /* The same, by BFD's. */
    struct heap timers;         /* The same again.  See bfd-tx.c. */
    struct ovs_list regrades;   /* Peers.  See selection.c. */
    struct ovs_list reviews;    /* Pathways. */
    uint32_t n_peers_reached;   /* Counts each time that one is. */
    struct ovs_list keys;
    struct svr_budget checks; /* Of signatures and certificates. */
    struct svr_bfd_arena arena;
    int64_t next_bfd_read;
    uint64_t status_seqno; /* Changes when a peer's status may have. */

    struct svr_sessions sessions;
    struct svr_holds holds;
    struct svr_waiting waiting;
    struct svr_errands errands;
    struct svr_leases leases;
    struct svr_multicast multicast;
    struct svr_pings pings;
    struct svr_promoter *promoter;
    int64_t next_tick;

    /* A session that lags behind these is checked, or sent again. */
    uint32_t config_epoch;
    uint32_t datapath_epoch;

    bool taking_over;

    /* Every session is brought up to date in turn, a few in each run. */
    bool auditing;
    bool audit_again;
    size_t audit_slot;
    int64_t last_audit;
    bool audit_soon;

    svr_stats_cb *stats_cb;
    void *stats_aux;
};

struct svr_router *svr_router_create(struct svr_kernel *, struct svr_time now);
void svr_router_destroy(struct svr_router *);

/* Returns SVR_KERNEL_* bits. */
unsigned int svr_router_run(struct svr_router *, struct svr_time now);
void svr_router_wait(struct svr_router *);
void svr_router_reconfigured(struct svr_router *);
void svr_router_load_identity(struct svr_router *,
                              const struct svr_identity_files *);
void svr_router_audit_soon(struct svr_router *);
bool svr_router_is_busy(const struct svr_router *);

bool svr_router_may_peer(const struct svr_router *); /* By certificate. */
bool svr_router_may_use_bfd(const struct svr_router *,
                            const struct svr_peer *);

void svr_router_drop(struct svr_router *, enum svr_counter,
                     const struct svr_tuple *, size_t n_packets);

#endif /* svrd/router.h */
