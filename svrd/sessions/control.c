/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/sessions/control.h"

#include "dpif-svr/client.h"
#include "proto/icmp.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/router.h"
#include "svrd/sessions/dialect.h"

#define HEALTH_CHECK_REQUEST 1

bool
svr_control_begin_reply(const struct svr_router *router,
                        const struct svr_pathway *pathway,
                        const struct svr_tuple *received,
                        const struct uuid *uuid, enum svr_control reason,
                        struct svr_control_message *m)
{
    struct svr_attrs *attrs = &m->attrs;

    m->pathway = pathway;
    m->key =
        pathway->peer ? svr_keys_for_sending(router, pathway->peer) : NULL;
    m->received = *received;
    m->segment = (struct svr_segment){.flags = 0};
    m->side = NULL;
    m->tally = false;
    m->payload = NULL;
    m->payload_len = 0;

    svr_attrs_init(attrs);
    attrs->present = SVR_ATTR_BIT(CONTROL);
    attrs->control = reason;
    if (uuid) {
        attrs->present |= SVR_ATTR_BIT(UUID);
        attrs->uuid = *uuid;
    }
    if (reason == SVR_CONTROL_KEEP_ALIVE) {
        attrs->present |= SVR_ATTR_BIT(SOURCE_ROUTER) | SVR_ATTR_BIT(PATHWAY);
        ovs_strlcpy(attrs->source_router, router->name,
                    sizeof attrs->source_router);
        ipv6_string_mapped(attrs->pathway, &received->dst);
    }
    return pathway->hop && m->key;
}

bool
svr_control_begin(const struct svr_router *router, const struct svr_side *side,
                  enum svr_control reason, struct svr_control_message *m)
{
    return svr_control_begin_reply(router, side->pathway, &side->tuple,
                                   &svr_side_session(side)->uuid, reason, m);
}

void
svr_control_add_health_check(struct svr_control_message *m)
{
    m->attrs.present |= SVR_ATTR_BIT(HEALTH_CHECK);
    m->attrs.health_check = HEALTH_CHECK_REQUEST;
}

size_t
svr_control_seal(struct svr_router *router, const struct svr_key *key,
                 struct svr_attrs *attrs, uint8_t block[SVR_METADATA_MAX])
{
    attrs->present |= SVR_ATTR_BIT(SECURITY_ID);
    attrs->security_id = key->secret.security_id;
    svr_dialect_name_sender(router, key, attrs);

    size_t len = svr_metadata_encode(router->crypto, key->suite.dialect,
                                     key->metadata, attrs, block);

    ovs_assert(len);
    svr_attrs_wipe_keys(attrs);
    return len;
}

void
svr_control_send(struct svr_router *router, struct svr_control_message *m)
{
    uint8_t block[SVR_METADATA_MAX + SVR_ICMP_MAX];
    struct svr_msg_control msg;

    if (svr_leases_cover(router, m->pathway, svr_port_pair_of(&m->received))) {
        svr_attrs_wipe_keys(&m->attrs);
        return;
    }

    const struct svr_side *side = svr_side_by_tuple(router, &m->received);
    if (side) {
        svr_side_session(side)->n_controls_sent++;
        svr_side_session(side)->last_control = router->now.msec;
    }

    memset(&msg, 0, sizeof msg);
    msg.tuple = svr_tuple_reverse(&m->received);
    msg.segment = m->segment;
    msg.next_hop_id = m->pathway->hop->installed.id;
    msg.key_id = svr_key_datapath_id(m->key);
    if (m->side) {
        msg.session_id = svr_side_session(m->side)->id;
        msg.side = m->side->end;
        msg.tally = m->tally;
        msg.payload_len = m->payload_len;
    }

    size_t len = svr_control_seal(router, m->key, &m->attrs, block);
    nullable_memcpy(block + len, m->payload, msg.payload_len);
    svr_client_send_with(router->datapath, SVR_MSG_CONTROL, &msg, sizeof msg,
                         block, len + msg.payload_len);
    router->counts.n[SVR_COUNT_control_sent]++;
}

void
svr_control_reply(struct svr_router *router, const struct svr_pathway *pathway,
                  const struct svr_tuple *received, const struct uuid *uuid,
                  enum svr_control reason)
{
    struct svr_control_message m;

    if (svr_control_begin_reply(router, pathway, received, uuid, reason, &m)) {
        svr_control_send(router, &m);
    }
}

void
svr_control_end_session(struct svr_router *router,
                        const struct svr_pathway *pathway,
                        const struct svr_tuple *received,
                        const struct uuid *uuid)
{
    if (pathway->peer) {
        svr_control_reply(router, pathway, received, uuid,
                          pathway->peer->extensions
                              ? SVR_CONTROL_REFUSED
                              : SVR_CONTROL_DELETE_SESSION);
    }
}
