/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/sessions/ticket.h"

#include "openvswitch/ofpbuf.h"
#include "svrd/peers/peer.h"
#include "svrd/router.h"

/* Only its issuer reads a ticket, so it is in the host's byte order. */
struct ticket {
    uint16_t zone;
    uint16_t origin;
    uint8_t mac[12];
};
BUILD_ASSERT_DECL(sizeof(struct ticket) == sizeof(struct svr_ticket));

static struct ticket
make_ticket(struct svr_router *router, const struct svr_peer *peer,
            uint16_t zone, uint16_t origin, const struct svr_attrs *attrs)
{
    struct ticket ticket = {.zone = zone, .origin = origin};
    uint8_t stub[sizeof ticket + sizeof attrs->uuid + sizeof attrs->forward
                 + sizeof attrs->tenant + sizeof attrs->service];
    struct ofpbuf text;

    ofpbuf_use_stack(&text, stub, sizeof stub);
    ofpbuf_put(&text, &ticket, offsetof(struct ticket, mac));
    ofpbuf_put(&text, &attrs->uuid, sizeof attrs->uuid);
    ofpbuf_put(&text, &attrs->forward, sizeof attrs->forward);
    ofpbuf_put(&text, attrs->tenant, strlen(attrs->tenant) + 1);
    ofpbuf_put(&text, attrs->service, strlen(attrs->service) + 1);

    struct svr_hmac_job job = {
        .key = &peer->keys.ticket_key, .data = text.data, .len = text.size};
    router->crypto->class->hmac(router->crypto, &job, 1);
    memcpy(ticket.mac, job.digest, sizeof ticket.mac);
    return ticket;
}

void
svr_ticket_issue(struct svr_router *router, const struct svr_peer *peer,
                 uint16_t zone, uint16_t origin, struct svr_attrs *attrs)
{
    const struct ticket ticket =
        make_ticket(router, peer, zone, origin, attrs);

    attrs->present |= SVR_ATTR_BIT(TICKET);
    memcpy(&attrs->ticket, &ticket, sizeof ticket);
}

bool
svr_ticket_redeem(struct svr_router *router, const struct svr_peer *peer,
                  const struct svr_attrs *attrs, uint16_t *zone,
                  uint16_t *origin)
{
    struct ticket given;

    memcpy(&given, &attrs->ticket, sizeof given);
    *zone = given.zone;
    *origin = given.origin;

    const struct ticket right =
        make_ticket(router, peer, *zone, *origin, attrs);
    return svr_tags_equal(given.mac, right.mac, sizeof right.mac);
}
