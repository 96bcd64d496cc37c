/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "ofproto-svr/no-flood.h"

#include "flow.h"
#include "ofproto-svr/connection.h"
#include "openvswitch/ofp-port.h"
#include "openvswitch/rconn.h"

struct svr_no_flood {
    struct svr_connection connection;
    struct ofputil_port_mod port_mod;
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
svr_no_flood_run(struct svr_no_flood *nf)
{
    struct svr_connection *c = &nf->connection;

    if (svr_connection_run(c) && rconn_is_connected(c->rconn)) {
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
