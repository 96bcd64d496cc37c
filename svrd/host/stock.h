/* SPDX-License-Identifier: Apache-2.0 */

/* Hosts the engine in svrd, for an ovs-vswitchd that has no svr port type.
 *
 *     bridge --- PORT ===(veth pair)=== svr-engine --- packet socket
 *     bridge --- PORT (a tap, made by OVS) ----------- packet socket
 *
 * The veth pair suits both datapaths.  svrd makes it, and it outlasts svrd, so
 * that OVS keeps its port and the steering rules lead nowhere else. */

#ifndef SVR_STOCK_H
#define SVR_STOCK_H 1

#include <stdbool.h>

#include "openvswitch/types.h"

struct svr_stock_port {
    const char *name; /* NULL for none. */
    bool tap;
    int mtu;
};

struct svr_stock *svr_stock_create(void);
void svr_stock_destroy(struct svr_stock *);

/* Returns NULL or an error, which the caller frees. */
char *svr_stock_configure(struct svr_stock *, const struct svr_stock_port *);

/* Returns true if configuring again might get further. */
bool svr_stock_has_failed(const struct svr_stock *);

/* The source address for steered frames, or NULL unless the engine runs. */
const struct eth_addr *svr_stock_secret(const struct svr_stock *);

#endif /* svrd/host/stock.h */
