/* SPDX-License-Identifier: Apache-2.0 */

/* Packets from a peer that carry metadata.  The datapath has verified their
 * signatures. */

#ifndef SVR_FROM_PEER_H
#define SVR_FROM_PEER_H 1

#include "dpif-svr/counters.h"

struct svr_router;
struct svr_upcall;

enum svr_counter svr_from_peer(struct svr_router *, const struct svr_upcall *);

#endif /* svrd/sessions/from-peer.h */
