/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/peers/probe.h"

#include "svrd/peers/bfd-tx.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/selection.h"
#include "svrd/router.h"
#include "svrd/sessions/control.h"
#include "uuid.h"

#define PROBE_MSEC 200
#define PROBES_TO_BLOCK 8
#define BLOCKED_PROBE_MSEC 1000
#define REST_MSEC 1000 /* After an answer. */

void
svr_probe_reset(struct svr_probe *probe)
{
    *probe = (struct svr_probe){.next = INT64_MAX};
}

/* A peer behind a NAT cannot be probed, but probes us and tells the result. */
void
svr_probe_suspect(struct svr_router *router, struct svr_pathway *pathway)
{
    struct svr_probe *probe = &pathway->probe;

    if (probe->next == INT64_MAX && pathway->bfd.state == SVR_BFD_UP
        && svr_peer_dialect(pathway->peer)->has_health_check
        && svr_pathway_may_use_new_ports(pathway)
        && (pathway->local_nat || !pathway->remote_nat)
        && router->now.msec - probe->answered_at >= REST_MSEC) {
        uuid_generate(&probe->uuid);
        probe->n_sent = 0;
        probe->next = router->now.msec;
        svr_bfd_schedule(router, pathway);
    }
}

static void
set_blocked(struct svr_router *router, struct svr_pathway *pathway,
            bool blocked)
{
    if (pathway->probe.blocked != blocked) {
        pathway->probe.blocked = blocked;
        svr_pathway_note_blockage(router, pathway, blocked);
        svr_bfd_send_soon(router, pathway);
    }
}

/* The ports are not taken from the pool, since the UUID tells the answer from
 * any session's.  They vary, so that one bad pair condemns nothing. */
static struct svr_tuple
probe_tuple(const struct svr_pathway *pathway)
{
    const struct svr_probe *probe = &pathway->probe;

    return svr_pathway_tuple(
        pathway,
        svr_port_pool_any(pathway->ports,
                          probe->uuid.parts[0] + probe->n_sent % 2),
        IPPROTO_UDP);
}

void
svr_probe_run(struct svr_router *router, struct svr_pathway *pathway)
{
    const struct svr_tuple tuple = probe_tuple(pathway);
    struct svr_probe *probe = &pathway->probe;
    struct svr_control_message m;

    if (!probe->blocked
        && (svr_selection_clocks_differ(pathway->peer)
            || svr_leases_cover(router, pathway, svr_port_pair_of(&tuple)))) {
        svr_probe_reset(probe);
        return;
    }
    if (probe->n_sent++ >= PROBES_TO_BLOCK) {
        set_blocked(router, pathway, true);
    }
    probe->next =
        router->now.msec + (probe->blocked ? BLOCKED_PROBE_MSEC : PROBE_MSEC);
    if (svr_control_begin_reply(router, pathway, &tuple, &probe->uuid,
                                SVR_CONTROL_KEEP_ALIVE, &m)) {
        svr_control_add_health_check(&m);
        svr_control_send(router, &m);
    }
}

bool
svr_probe_receive(struct svr_router *router, struct svr_pathway *pathway,
                  const struct uuid *uuid)
{
    struct svr_probe *probe = &pathway->probe;

    if (!probe->n_sent || !uuid_equals(uuid, &probe->uuid)) {
        return false;
    }
    probe->next = INT64_MAX;
    probe->answered_at = router->now.msec;
    set_blocked(router, pathway, false);
    return true;
}
