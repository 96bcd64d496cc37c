/* SPDX-License-Identifier: Apache-2.0 */

/* Lease messages, into BFD packets and out of them. */

#ifndef SVR_LEASE_WIRE_H
#define SVR_LEASE_WIRE_H 1

#include "openvswitch/uuid.h"
#include "proto/bfd.h"
#include "svrd/peers/port-pool.h"

struct svr_pathway;
struct svr_router;

/* The values on the wire.  See lease.c. */
enum svr_lease_stage {
    SVR_LEASE_WISHED,
    SVR_LEASE_QUIET,
    SVR_LEASE_DRAINED,
    SVR_LEASE_HELD,
    SVR_LEASE_ENDING,
    SVR_LEASE_STOPPED,
    SVR_LEASE_LISTENING,
    SVR_LEASE_GONE,
};

enum svr_lease_flag {
    SVR_LEASE_ASKS = 1 << 0, /* For an answer. */
    SVR_LEASE_WANTED = 1 << 1,
    SVR_LEASE_HEARING = 1 << 2, /* Packets have lately come on the ports. */
    SVR_LEASE_SENDING = 1 << 3, /* Or have gone. */
    SVR_LEASE_REFUSED = 1 << 4, /* The session is to end. */
    SVR_LEASE_ANSWERS = 1 << 5,
};

struct svr_lease_message {
    struct svr_port_pair ports; /* As we send on them, whoever says it. */
    enum svr_lease_stage stage;
    uint32_t flags;
    uint64_t token; /* The sender's. */
    uint64_t echo;  /* The receiver's, or 0. */

    struct uuid uuid; /* Until there is an echo. */
    uint32_t n_cookies;
    uint32_t cookie_age_msec;
};

#define SVR_LEASES_PER_PACKET 16

struct svr_lease_outbox {
    struct svr_pathway *pathway;
    struct svr_lease_message messages[SVR_LEASES_PER_PACKET];
    size_t n;
};

/* Does nothing unless the pathway's BFD is up. */
void svr_lease_post(struct svr_router *, struct svr_pathway *,
                    const struct svr_lease_message *);
void svr_lease_flush(struct svr_router *);

bool svr_lease_parse(const Pb__Bfd__Lease *, struct svr_lease_message *);

#endif /* svrd/tier/lease-wire.h */
