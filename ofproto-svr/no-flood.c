/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "ofproto-svr/no-flood.h"

#include "flow.h"
#include "ofproto-svr/connection.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-port.h"
#include "openvswitch/ofp-util.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/rconn.h"
#include "socket-util.h"

struct svr_no_flood {
    struct rconn *rconn;
    unsigned int seqno;
    struct ofputil_port_mod port_mod;
};

struct svr_no_flood *
svr_no_flood_create(const char *bridge, uint16_t port,
                    struct eth_addr port_mac)
{
    struct svr_no_flood *nf = xzalloc(sizeof *nf);
    char *target = svr_bridge_target(bridge);

    nf->port_mod.port_no = u16_to_ofp(port);
    nf->port_mod.hw_addr = port_mac;
    nf->port_mod.config = nf->port_mod.mask = OFPUTIL_PC_NO_FLOOD;
    nf->rconn = rconn_create(0, 1, DSCP_DEFAULT, 1U << OFP10_VERSION);
    rconn_connect(nf->rconn, target, NULL);
    free(target);
    return nf;
}

void
svr_no_flood_destroy(struct svr_no_flood *nf)
{
    if (nf) {
        rconn_destroy(nf->rconn);
        free(nf);
    }
}

void
svr_no_flood_run(struct svr_no_flood *nf)
{
    struct ofpbuf *msg;

    rconn_run(nf->rconn);
    if (rconn_is_connected(nf->rconn)
        && nf->seqno != rconn_get_connection_seqno(nf->rconn)) {
        nf->seqno = rconn_get_connection_seqno(nf->rconn);
        rconn_send(nf->rconn,
                   ofputil_encode_port_mod(&nf->port_mod, OFPUTIL_P_OF10_STD),
                   NULL);
    }
    while ((msg = rconn_recv(nf->rconn))) {
        enum ofptype type;

        if (!ofptype_decode(&type, msg->data)
            && type == OFPTYPE_ECHO_REQUEST) {
            rconn_send(nf->rconn, ofputil_encode_echo_reply(msg->data), NULL);
        }
        ofpbuf_delete(msg);
    }
}

void
svr_no_flood_wait(struct svr_no_flood *nf)
{
    rconn_run_wait(nf->rconn);
    rconn_recv_wait(nf->rconn);
}
