/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "ofproto-svr/no-flood.h"

#include "flow.h"
#include "ofproto-svr/connection.h"
#include "openvswitch/ofp-port.h"
#include "openvswitch/rconn.h"

/* OVS forgets the flag when it reopens the port, and would tell only a
 * connection that also takes packet-ins. */
#define REPEAT_MSEC 2000

struct svr_no_flood {
    struct svr_connection connection;
    struct ofputil_port_mod port_mod;
    int64_t next_repeat;
};

struct svr_no_flood *
svr_no_flood_create(const char *bridge, uint16_t port,
                    struct eth_addr port_mac)
{
    struct svr_no_flood *nf = xzalloc(sizeof *nf);

    nf->port_mod.port_no = u16_to_ofp(port);
    nf->port_mod.hw_addr = port_mac;
    nf->port_mod.config = nf->port_mod.mask = OFPUTIL_PC_NO_FLOOD;
    svr_connection_open_of10(&nf->connection, bridge);
    return nf;
}

void
svr_no_flood_destroy(struct svr_no_flood *nf)
{
    if (nf) {
        svr_connection_close(&nf->connection);
        free(nf);
    }
}

void
svr_no_flood_run(struct svr_no_flood *nf, int64_t now)
{
    struct svr_connection *c = &nf->connection;

    if ((svr_connection_run(c) || now >= nf->next_repeat)
        && rconn_is_connected(c->rconn)) {
        nf->next_repeat = now + REPEAT_MSEC;
        rconn_send(c->rconn,
                   ofputil_encode_port_mod(&nf->port_mod, OFPUTIL_P_OF10_STD),
                   NULL);
    }
    svr_connection_discard(c);
}

void
svr_no_flood_wait(struct svr_no_flood *nf)
{
    svr_connection_wait(&nf->connection);
}
