/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "ofproto-svr/connection.h"

#include "byte-order.h"
#include "dirs.h"
#include "openvswitch/ofp-bundle.h"
#include "openvswitch/ofp-util.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/rconn.h"
#include "socket-util.h"
#include "util.h"

#define BUNDLE_FLAGS (OFPBF_ATOMIC | OFPBF_ORDERED)

/* The versions that have bundles. */
#define VERSIONS \
    (1U << OFP13_VERSION | 1U << OFP14_VERSION | 1U << OFP15_VERSION)

static void
open_with(struct svr_connection *c, const char *bridge, uint32_t versions)
{
    char *target = xasprintf("unix:%s/%s.mgmt", ovs_rundir(), bridge);

    *c = (struct svr_connection){
        .bridge = xstrdup(bridge),
        .rconn = rconn_create(0, 1, DSCP_DEFAULT, versions),
    };
    rconn_connect(c->rconn, target, NULL);
    free(target);
}

void
svr_connection_open(struct svr_connection *c, const char *bridge)
{
    open_with(c, bridge, VERSIONS);
}

void
svr_connection_open_of10(struct svr_connection *c, const char *bridge)
{
    open_with(c, bridge, 1U << OFP10_VERSION);
}

void
svr_connection_close(struct svr_connection *c)
{
    rconn_destroy(c->rconn);
    free(c->bridge);
    *c = (struct svr_connection){.bridge = NULL};
}

bool
svr_connection_run(struct svr_connection *c)
{
    rconn_run(c->rconn);
    if (c->seqno == rconn_get_connection_seqno(c->rconn)) {
        return false;
    }
    c->seqno = rconn_get_connection_seqno(c->rconn);
    c->n_bundled = 0;
    return true;
}

void
svr_connection_wait(struct svr_connection *c)
{
    rconn_run_wait(c->rconn);
    rconn_recv_wait(c->rconn);
}

struct ofpbuf *
svr_connection_recv(struct svr_connection *c, enum ofptype *type)
{
    struct ofpbuf *msg;

    while ((msg = rconn_recv(c->rconn))) {
        if (!ofptype_decode(type, msg->data)) {
            if (*type != OFPTYPE_ECHO_REQUEST) {
                return msg;
            }
            rconn_send(c->rconn, ofputil_encode_echo_reply(msg->data), NULL);
        }
        ofpbuf_delete(msg);
    }
    return NULL;
}

void
svr_connection_discard(struct svr_connection *c)
{
    struct ofpbuf *msg;
    enum ofptype type;

    while ((msg = svr_connection_recv(c, &type))) {
        ofpbuf_delete(msg);
    }
}

/* Any send can end the connection.  What follows it is discarded. */
static enum ofp_version
version_of(const struct svr_connection *c)
{
    return MAX(rconn_get_version(c->rconn), OFP13_VERSION);
}

static enum ofputil_protocol
protocol_of(const struct svr_connection *c)
{
    return ofputil_protocol_from_ofp_version(version_of(c));
}

static ovs_be32
send_request(struct svr_connection *c, struct ofpbuf *msg)
{
    ovs_be32 xid = ((const struct ofp_header *) msg->data)->xid;

    rconn_send(c->rconn, msg, NULL);
    return xid;
}

ovs_be32
svr_connection_dump(struct svr_connection *c, uint64_t cookie, uint64_t mask)
{
    struct ofputil_flow_stats_request request = {
        .cookie = htonll(cookie),
        .cookie_mask = htonll(mask),
        .out_port = OFPP_ANY,
        .out_group = OFPG_ANY,
        .table_id = OFPTT_ALL,
    };

    match_init_catchall(&request.match);
    return send_request(
        c, ofputil_encode_flow_stats_request(&request, protocol_of(c)));
}

static ovs_be32
send_bundle_control(struct svr_connection *c, uint16_t type)
{
    struct ofputil_bundle_ctrl_msg msg = {c->bundle_id, type, BUNDLE_FLAGS};

    return send_request(
        c, ofputil_encode_bundle_ctrl_request(version_of(c), &msg));
}

void
svr_connection_add(struct svr_connection *c, const struct ofputil_flow_mod *fm)
{
    struct ofpbuf *inner = ofputil_encode_flow_mod(fm, protocol_of(c));

    if (!c->n_bundled++) {
        c->bundle_id++;
        send_bundle_control(c, OFPBCT_OPEN_REQUEST);
    }
    ofpmsg_update_length(inner);

    struct ofputil_bundle_add_msg msg = {c->bundle_id, BUNDLE_FLAGS,
                                         inner->data};
    send_request(c, ofputil_encode_bundle_add(version_of(c), &msg));
    ofpbuf_delete(inner);
}

ovs_be32
svr_connection_commit(struct svr_connection *c)
{
    c->n_bundled = 0;
    return send_bundle_control(c, OFPBCT_COMMIT_REQUEST);
}
