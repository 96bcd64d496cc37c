/* SPDX-License-Identifier: Apache-2.0 */

/* An OpenFlow connection to a bridge, that changes rules in bundles. */

#ifndef SVR_OFPROTO_CONNECTION_H
#define SVR_OFPROTO_CONNECTION_H 1

#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-msgs.h"

struct svr_connection {
    char *bridge;
    struct rconn *rconn;

    /* Private. */
    unsigned int seqno;
    uint32_t bundle_id;
    size_t n_bundled;
};

void svr_connection_open(struct svr_connection *, const char *bridge);
void svr_connection_close(struct svr_connection *);

/* For what only OpenFlow 1.0 can say.  It takes no dumps and no bundles. */
void svr_connection_open_of10(struct svr_connection *, const char *bridge);

/* Returns true if it has connected or disconnected since the last time. */
bool svr_connection_run(struct svr_connection *);
void svr_connection_wait(struct svr_connection *);

/* Returns the next message that is of any use, or NULL. */
struct ofpbuf *svr_connection_recv(struct svr_connection *, enum ofptype *);

/* Instead, for a user that awaits no reply.  Echoes are still answered. */
void svr_connection_discard(struct svr_connection *);

/* Those that return a value return the ID of the reply to wait for.  The first
 * addition after a commit opens a bundle. */
ovs_be32 svr_connection_dump(struct svr_connection *, uint64_t cookie,
                             uint64_t mask);
void svr_connection_add(struct svr_connection *,
                        const struct ofputil_flow_mod *);
ovs_be32 svr_connection_commit(struct svr_connection *);

#endif /* ofproto-svr/connection.h */
