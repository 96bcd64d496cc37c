/* SPDX-License-Identifier: Apache-2.0 */

/* ICMP errors about a session's packets.  Wherever one arises, it goes back to
 * the packet's sender, and quotes the packet as that sent it. */

#ifndef SVR_ICMP_H
#define SVR_ICMP_H 1

#include "dpif-svr/counters.h"
#include "proto/tuple.h"

struct svr_arrival;
struct svr_icmp_error;
struct svr_router;
struct svr_side;
struct svr_upcall;

/* For a packet that the engine could not send on, or an error from a LAN. */
enum svr_counter svr_icmp_from_datapath(struct svr_router *,
                                        const struct svr_upcall *);
enum svr_counter svr_icmp_from_peer(struct svr_router *,
                                    const struct svr_arrival *,
                                    const struct svr_side *);

/* Takes any ICMP message that the host has received, with a right checksum. */
void svr_icmp_from_underlay(struct svr_router *, const struct in6_addr *source,
                            const uint8_t *, size_t);

/* Sends on an error about a packet that came from the side. */
enum svr_counter svr_icmp_send_back(struct svr_router *,
                                    const struct svr_side *,
                                    struct svr_icmp_error *);

#endif /* svrd/sessions/icmp.h */
