/* SPDX-License-Identifier: Apache-2.0 */

#ifndef SVR_PING_H
#define SVR_PING_H 1

/* Probes that svrd sends as a client of some tenant would.  Each opens a real
 * session, whose client's side is svrd itself and not a port. */

#include "dpif-svr/counters.h"
#include "openvswitch/list.h"
#include "proto/tuple.h"

struct svr_icmp_error;
struct svr_router;
struct svr_session;
struct svr_side;
struct svr_upcall;

#define SVR_PINGS_MAX 1024
#define SVR_PING_SIZE_MAX 9000

/* For this long after a probe, another can use the same session. */
#define SVR_PING_LINGER_MSEC 2000

struct svr_pings {
    struct ovs_list all;
    size_t n;
};

struct svr_ping_probe {
    struct svr_tuple tuple; /* Its zone is a gateway. */
    const char *tenant;
    uint16_t size; /* Of the payload.  A SYN has none. */
    uint32_t timeout_msec;
};

enum svr_ping_outcome {
    SVR_PING_REPLY,
    SVR_PING_RESET,
    SVR_PING_ICMP_ERROR,
    SVR_PING_DROPPED, /* By this router. */
    SVR_PING_TIMEOUT,
};

struct svr_ping_result {
    enum svr_ping_outcome outcome;
    enum svr_counter verdict;           /* If it was dropped. */
    const struct svr_icmp_error *error; /* If there was one. */
    const struct svr_session *session;  /* NULL if there is none by now. */
};

typedef void svr_ping_cb(void *aux, const struct svr_ping_result *);

void svr_pings_init(struct svr_pings *);
void svr_pings_destroy(struct svr_router *);
void svr_pings_run(struct svr_router *);
void svr_pings_wait(const struct svr_router *);

/* Calls back exactly once, perhaps before it returns. */
void svr_ping_send(struct svr_router *, const struct svr_ping_probe *,
                   svr_ping_cb *, void *aux);

/* Returns NULL unless a ping is using 'tuple'. */
const char *svr_ping_tenant(const struct svr_router *,
                            const struct svr_tuple *tuple);

enum svr_counter svr_ping_take_answer(struct svr_router *,
                                      const struct svr_upcall *);
void svr_ping_take_error(struct svr_router *, const struct svr_side *client,
                         const struct svr_icmp_error *);

#endif /* svrd/sessions/ping.h */
