/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/peers/diagnosis.h"

#include "dpif-svr/client.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/selection.h"
#include "svrd/router.h"

#define RECENT_MSEC 5000

static bool
lacks_peer_key(const struct svr_peer *peer)
{
    return (svr_peer_uses_certificates(peer)
            || peer->config.required & SVR_EXT_AUTHENTICATED_BFD)
           && !svr_peer_has_peer_key(peer);
}

static char *
diagnose_keys(const struct svr_router *router, const struct svr_peer *peer)
{
    if (svr_peer_uses_certificates(peer) && !svr_router_may_peer(router)) {
        return router->lapse
                   ? xasprintf("%s, and the policy is fail-hard",
                               router->lapse)
                   : xstrdup("this router has no certificate; see its status");
    }
    if (!lacks_peer_key(peer)) {
        return svr_keys_are_ready(peer)
                   ? NULL
                   : xstrdup("waiting for the peer's metadata key");
    }
    return xstrdup(
        peer->credentials.refusal ? peer->credentials.refusal
        : peer->exchange.last_offered
                && router->now.msec - peer->exchange.last_offered < RECENT_MSEC
            ? "the peer does not finish the key exchange; it may not hear "
              "us, or may refuse us, as its own status would say"
            : "no answer to the key exchange");
}

const char *
svr_diagnose_bfd(const struct svr_pathway *pathway)
{
    const struct svr_bfd_session *bfd = &pathway->bfd;

    return bfd->remote.state == SVR_BFD_ADMIN_DOWN
               ? "the peer has shut the pathway down"
           : bfd->remote.my_discriminator ? "the peer does not hear our BFD"
           : bfd->diag == SVR_BFD_RESET   ? "BFD is starting over"
           : bfd->diag                    ? "BFD timed out"
                                          : "no answer to BFD";
}

const char *
svr_diagnose_nat(const struct svr_pathway *pathway)
{
    static const char *const names[] = {"none", "local", "remote", "both"};

    return names[pathway->local_nat | pathway->remote_nat << 1];
}

const char *
svr_diagnose_tcp(const struct svr_pathway *pathway)
{
    const enum svr_tcp_verdict verdict = pathway->tcp.verdict;

    if (svr_pathway_needs_udp(pathway)) {
        return pathway->config.tcp_as_udp ? "configured" : "NAT";
    }
    return svr_tcp_probe_admits(pathway) ? NULL
           : verdict == SVR_TCP_UNTRIED  ? "not yet probed"
           : verdict == SVR_TCP_DROPS_SYN
               ? "SYNs with data are dropped"
               : "segments after the SYN are dropped";
}

static const char *
diagnose_route(const struct svr_pathway *pathway)
{
    if (!pathway->ofport) {
        return pathway->config.local_port[0]
                   ? "the local Waypoint is not an internal port on the "
                     "bridge with a usable address of the remote one's family"
               : svr_addr_is_ipv4(&pathway->local)
                   ? "the local Waypoint is not an address of an internal "
                     "port on the bridge"
                   : "the local Waypoint is not an address of an internal "
                     "port on the bridge, or is tentative";
    }
    if (!pathway->hop) {
        return pathway->config.remote_host[0]
                   ? "the remote Waypoint's name does not resolve to an "
                     "address of the local one's family"
                   : "waiting for the peer to call";
    }

    const bool ipv4 = svr_addr_is_ipv4(&pathway->local);
    switch (svr_pathway_state(pathway)) {
    case SVR_HOP_NO_ROUTE:
        return "no route to the remote Waypoint from the local one's port";
    case SVR_HOP_UNANSWERED:
        return ipv4 ? "the next hop does not answer ARP"
                    : "the next hop does not answer neighbour discovery";
    case SVR_HOP_RESOLVING:
        return ipv4 ? "waiting for ARP" : "waiting for neighbour discovery";
    case SVR_HOP_READY:
    default:
        return NULL;
    }
}

char *
svr_diagnose_pathway(const struct svr_router *router,
                     const struct svr_pathway *pathway)
{
    const struct svr_peer *peer = pathway->peer;
    const char *route = diagnose_route(pathway);

    if (pathway->drains_until) {
        return xstrdup("deleted or changed; its sessions are leaving");
    }
    if (pathway->socket_error) {
        return xasprintf("cannot listen on UDP port %d for BFD (%s)",
                         pathway->config.bfd_port,
                         ovs_strerror(pathway->socket_error));
    }

    /* A peer that calls and is refused has no address yet. */
    if (route
        && (pathway->hop || !pathway->ofport || !lacks_peer_key(peer)
            || !peer->credentials.refusal)) {
        return xstrdup(route);
    }
    if (peer->config.bfd && svr_client_error(router->datapath)) {
        return xstrdup("the svr port is not connected");
    }

    char *keys = diagnose_keys(router, peer);
    if (keys) {
        return keys;
    }
    if (peer->config.bfd && pathway->bfd.state != SVR_BFD_UP) {
        return xstrdup(svr_diagnose_bfd(pathway));
    }
    if (svr_selection_clocks_differ(peer)) {
        return xasprintf(
            "clock skew: the peer is %lld seconds %s this router, "
            "so signatures fail",
            llabs(peer->clock_skew),
            peer->clock_skew > 0 ? "ahead of" : "behind");
    }
    if (pathway->probe.blocked || pathway->peer_is_blocked) {
        return xasprintf(
            "BFD passes but the data ports (%d-%d) do not; check "
            "firewalls, and that both ends have the same settings",
            pathway->config.ports.min, pathway->config.ports.max);
    }
    return NULL;
}

char *
svr_diagnose_peer(const struct svr_router *router, const struct svr_peer *peer)
{
    const struct svr_pathway *pathway;
    char *reason = diagnose_keys(router, peer);

    if (reason) {
        return reason;
    }
    LIST_FOR_EACH (pathway, peer_node, &peer->pathways) {
        reason = svr_diagnose_pathway(router, pathway);
        if (!reason) {
            return NULL;
        }
        free(reason);
    }
    return xstrdup("no pathway is up");
}
