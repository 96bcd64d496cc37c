/* SPDX-License-Identifier: Apache-2.0 */

/* Point-to-point Ethernet.  A circuit ties a port to a service, and one
 * session carries all of its frames.  That session's LAN side has the port as
 * its zone.
 *
 * The end that has routes for the service is the ingress.  It sends a hello
 * each second, which opens the session, so that either end's host can speak
 * first.  The egress answers each one.  To all but the last engine on their
 * way, hellos are data, so they need no handshake or recovery of their own. */

#ifndef SVR_CIRCUIT_H
#define SVR_CIRCUIT_H 1

#include "dpif-svr/counters.h"
#include "openvswitch/hmap.h"
#include "proto/tuple.h"

struct svr_port;
struct svr_router;
struct svr_service;
struct svr_session_params;
struct svr_side;

#define SVR_HELLO_MSEC 1000
#define SVR_HELLO_TIMEOUT_MSEC 4000

struct svr_circuit {
    struct hmap_node node;
    uint16_t ofport;
    char *service; /* NULL if the port's frames are only to be dropped. */

    bool stale;
    bool up;
    int64_t heard;            /* The last hello from the far end. */
    enum svr_counter verdict; /* On our own last hello. */
};

struct svr_circuits {
    struct hmap by_port;
    int64_t next_hello;
};

void svr_circuits_init(struct svr_circuits *);
void svr_circuits_destroy(struct svr_circuits *);
void svr_circuits_run(struct svr_router *);
void svr_circuits_wait(const struct svr_router *);

/* Configuration, after the policy, the topology and the pathways.  A circuit
 * that is not set between begin and end is removed.  svr_circuit_set() returns
 * NULL, or why the port cannot carry 'service', for the caller to free.  That
 * may be NULL for a circuit that is broken already. */
void svr_circuits_begin(struct svr_router *);
char *svr_circuit_set(struct svr_router *, const struct svr_port *,
                      const char *service) OVS_WARN_UNUSED_RESULT;
void svr_circuits_end(struct svr_router *);

struct svr_circuit *svr_circuit_find(const struct svr_router *,
                                     uint16_t ofport);

/* Returns NULL if the circuit is up, or else why not, for the caller to free.
 */
char *svr_circuit_diagnose(const struct svr_router *,
                           const struct svr_circuit *);

/* At an ingress: fills in the context and tenant for a port's new session. */
enum svr_counter svr_circuit_admit(const struct svr_router *, uint16_t ofport,
                                   struct svr_session_params *,
                                   const struct svr_service **);

/* At an egress: finds the tuple of a new session's LAN side. */
enum svr_counter svr_circuit_accept(struct svr_router *,
                                    const struct svr_service *,
                                    const char *tenant, struct svr_tuple *);

/* For the side of a session that is a circuit's port. */
bool svr_circuit_side_is_valid(const struct svr_router *,
                               const struct svr_side *,
                               const struct svr_service *);
struct svr_hop *svr_circuit_hop(struct svr_router *, const struct svr_side *);
void svr_circuit_take_hello(struct svr_router *, const struct svr_side *);

#endif /* svrd/sessions/circuit.h */
