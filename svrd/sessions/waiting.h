/* SPDX-License-Identifier: Apache-2.0 */

/* First packets that cannot be decided until a name has resolved.  They have
 * no session yet, and need no timer: no name is new for long. */

#ifndef SVR_WAITING_H
#define SVR_WAITING_H 1

#include "dpif-svr/counters.h"
#include "openvswitch/list.h"

struct svr_router;
struct svr_upcall;

/* The verdict that calls for svr_waiting_add(). */
#define SVR_WAIT SVR_COUNT_name_waits

#define SVR_WAITING_MAX_PACKETS 4096
#define SVR_WAITING_MAX_BYTES (4U << 20)

struct svr_waiting {
    struct ovs_list packets;
    size_t n_packets;
    size_t n_bytes;
    bool retrying;
};

typedef enum svr_counter svr_upcall_cb(struct svr_router *,
                                       const struct svr_upcall *);

void svr_waiting_init(struct svr_waiting *);
void svr_waiting_destroy(struct svr_waiting *);
enum svr_counter svr_waiting_add(struct svr_router *,
                                 const struct svr_upcall *, svr_upcall_cb *);

/* Hands each packet to its callback again, in order. */
void svr_waiting_retry(struct svr_router *);

#endif /* svrd/sessions/waiting.h */
