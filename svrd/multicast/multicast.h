/* SPDX-License-Identifier: Apache-2.0 */

/* Multicast, and what its parts have in common:
 *
 *   hosts <-IGMP, MLD-> querier.c -> joins.c ..> joins.c
 *                           |                       |
 *   hosts <- outlet.c <- last-hop.c <.......... first-hop.c <- source
 *                                       branch.c, native.c
 *
 * The dotted lines cross a pathway.  Both ends keep their streams in
 * streams.c.  Nothing is handed to the next svrd: the datapath goes on for a
 * while, and hosts and peers are asked again. */

#ifndef SVR_MULTICAST_H
#define SVR_MULTICAST_H 1

#include "dpif-svr/messages.h"
#include "openvswitch/list.h"
#include "openvswitch/shash.h"
#include "svrd/multicast/interest.h"

struct svr_arrival;
struct svr_control_message;
struct svr_peer;
struct svr_router;
struct svr_upcall;

#define SVR_RETRY_MSEC 200
#define SVR_SLOW_RETRY_MSEC 1000
#define SVR_REPLAY_MSEC 6000 /* For which a signature stays good. */

struct svr_multicast {
    struct svr_multicast_config config;

    struct hmap lans;      /* See querier.h. */
    struct shash contacts; /* These two: see joins.h. */
    struct svr_interests joins;
    struct svr_interests sources; /* These four: see streams.h. */
    struct hmap streams;
    struct hmap streams_by_flow;
    struct hmap streams_by_uuid;
    struct svr_port_pool *native_ports;
    struct ovs_list subscriptions;

    bool has_sources; /* Ever, so peers' joins are worth asking for. */
    uint64_t serial;
    int64_t due;

    /* The router's, when last seen to. */
    uint32_t config_epoch;
    uint32_t datapath_epoch;
    uint64_t status_seqno;
};

/* The last message about something. */
struct svr_stamp {
    uint64_t serial;
    int64_t at;
};

void svr_multicast_init(struct svr_multicast *);
void svr_multicast_destroy(struct svr_router *);
void svr_multicast_run(struct svr_router *);
void svr_multicast_wait(const struct svr_router *);

bool svr_upcall_is_multicast(const struct svr_msg_upcall *);
enum svr_counter svr_multicast_take_upcall(struct svr_router *,
                                           const struct svr_upcall *);

/* Returns false if it is not for multicast. */
bool svr_multicast_take_arrival(struct svr_router *,
                                const struct svr_arrival *,
                                enum svr_counter *verdict);

/* For its parts. */
void svr_multicast_schedule(struct svr_router *, int64_t *due, int64_t when);
bool svr_multicast_suits(const struct svr_peer *, enum svr_cipher);
uint64_t svr_multicast_next_serial(struct svr_router *);
bool svr_stamp_is_newer(const struct svr_router *, const struct svr_stamp *,
                        uint64_t serial);
void svr_multicast_send(struct svr_router *, struct svr_control_message *,
                        uint64_t serial);

#endif /* svrd/multicast/multicast.h */
