/* SPDX-License-Identifier: Apache-2.0 */

/* Keeps a bridge from flooding to the svr port, which would only drop the
 * copies.  The flag exists in OpenFlow 1.0 alone, hence a connection of its
 * own. */

#ifndef SVR_OFPROTO_NO_FLOOD_H
#define SVR_OFPROTO_NO_FLOOD_H 1

#include <stdint.h>

#include "openvswitch/types.h"

struct svr_no_flood;

struct svr_no_flood *svr_no_flood_create(const char *bridge, uint16_t port,
                                         struct eth_addr port_mac);
void svr_no_flood_destroy(struct svr_no_flood *);

/* Has no timer of its own, so call it about once a second at least. */
void svr_no_flood_run(struct svr_no_flood *, int64_t now);
void svr_no_flood_wait(struct svr_no_flood *);

#endif /* ofproto-svr/no-flood.h */
