/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/tier/lease-wire.h"

#include "svrd/peers/bfd-tx.h"
#include "svrd/peers/pathway.h"
#include "svrd/router.h"
#include "uuid.h"

/* Upper bounds, in octets. */
#define PACKET_OVERHEAD 200
#define MESSAGE_LEN 64

static void
encode(const struct svr_lease_message *m, uint8_t uuid[SVR_UUID_OCTETS],
       Pb__Bfd__Lease *pb)
{
    pb__bfd__lease__init(pb);
    pb->source_port = m->ports.src;
    pb->destination_port = m->ports.dst;
    pb->stage = m->stage;
    pb->flags = m->flags;
    pb->token = m->token;
    pb->echo = m->echo;
    if (!uuid_is_zero(&m->uuid)) {
        svr_uuid_to_octets(&m->uuid, uuid);
        SVR_PB_SET(pb, uuid, svr_pb_bytes(uuid, SVR_UUID_OCTETS));
    }
    if (m->stage >= SVR_LEASE_QUIET && m->stage <= SVR_LEASE_HELD) {
        SVR_PB_SET(pb, cookies, m->n_cookies);
        SVR_PB_SET(pb, cookie_age_msec, m->cookie_age_msec);
    }
}

bool
svr_lease_parse(const Pb__Bfd__Lease *pb, struct svr_lease_message *m)
{
    if (pb->source_port > UINT16_MAX || pb->destination_port > UINT16_MAX
        || pb->stage > SVR_LEASE_GONE
        || (pb->has_uuid && pb->uuid.len != SVR_UUID_OCTETS)) {
        return false;
    }
    *m = (struct svr_lease_message){
        .ports = {pb->destination_port, pb->source_port},
        .stage = pb->stage,
        .flags = pb->flags,
        .token = pb->token,
        .echo = pb->echo,
        .uuid = pb->has_uuid ? svr_uuid_from_octets(pb->uuid.data) : UUID_ZERO,
        .n_cookies = pb->cookies,
        .cookie_age_msec = pb->cookie_age_msec,
    };
    return true;
}

void
svr_lease_flush(struct svr_router *router)
{
    struct svr_lease_outbox *outbox = &router->leases.outbox;
    uint8_t uuids[SVR_LEASES_PER_PACKET][SVR_UUID_OCTETS];
    Pb__Bfd__Lease *pointers[SVR_LEASES_PER_PACKET];
    Pb__Bfd__Lease leases[SVR_LEASES_PER_PACKET];

    for (size_t i = 0; i < outbox->n; i++) {
        pointers[i] = &leases[i];
        encode(&outbox->messages[i], uuids[i], &leases[i]);
    }
    if (outbox->n && outbox->pathway->bfd.state == SVR_BFD_UP) {
        svr_bfd_send_leases(router, outbox->pathway, pointers, outbox->n);
    }
    svr_pathway_unref(router, outbox->pathway);
    outbox->pathway = NULL;
    outbox->n = 0;
}

void
svr_lease_post(struct svr_router *router, struct svr_pathway *pathway,
               const struct svr_lease_message *m)
{
    struct svr_lease_outbox *outbox = &router->leases.outbox;

    if (pathway->bfd.state != SVR_BFD_UP || !pathway->hop) {
        return;
    }
    if (outbox->pathway != pathway || outbox->n == SVR_LEASES_PER_PACKET
        || PACKET_OVERHEAD + (outbox->n + 1) * MESSAGE_LEN
               > pathway->hop->installed.mtu) {
        svr_lease_flush(router);
        outbox->pathway = svr_pathway_ref(pathway);
    }
    outbox->messages[outbox->n++] = *m;
}
