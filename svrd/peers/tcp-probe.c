/* SPDX-License-Identifier: Apache-2.0 */

/* A probe does to TCP what sessions do.  Each segment carries metadata that no
 * sequence number counts, so it overlaps the one before with other octets, and
 * runs past the end of the window.
 *
 *        step               asker                     peer
 *     DROPS_SYN               |------- SYN ------------>|
 *                             |<------ SYN, ACK --------|
 *     DROPS_LATER             |------- ACK ------------>|
 *                             |<------ ACK -------------|
 *                             |------- RST ------------>|
 *     NEEDS_SYN, on new ports |------- ACK ------------>|
 *                             |<------ ACK -------------|
 *                             |------- RST ------------>|
 *
 * Each retry has a twin in UDP.  A step fails only if all the twins are
 * answered, so neither loss nor an absent peer is taken for a firewall. */

#include <config.h>
#include "svrd/peers/tcp-probe.h"

#include "openvswitch/vlog.h"
#include "random.h"
#include "svrd/peers/bfd-tx.h"
#include "svrd/peers/diagnosis.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/selection.h"
#include "svrd/router.h"
#include "svrd/sessions/arrival.h"
#include "svrd/sessions/control.h"
#include "unaligned.h"
#include "uuid.h"

VLOG_DEFINE_THIS_MODULE(svr_tcp_probe);

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(120, 120);

/* Less than the metadata, if that is encrypted.  If it is not, then neither
 * are payloads. */
#define WINDOW 64

#define RETRIES 5
#define RETRY_MSEC 100 /* And two round trips. */
#define PORT_TRIES 8

/* Between probes.  After a setback, the wait doubles each time. */
#define PASSED_MSEC 600000
#define SETBACK_MSEC 1000
#define MAX_SETBACKS 6
#define SUSPICION_MSEC 10000 /* A server that is down also gives cause. */

/* The peer's word counts for as long as its BFD is sealed. */
static bool
is_probed(const struct svr_pathway *pathway)
{
    const struct svr_peer *peer = pathway->peer;

    return pathway->tcp.peer_answers && peer && peer->exchange.active
           && peer->config.bfd == SVR_BFD_SVR;
}

static bool
passes(enum svr_tcp_verdict verdict)
{
    return verdict >= SVR_TCP_NEEDS_SYN;
}

bool
svr_tcp_probe_admits(const struct svr_pathway *pathway)
{
    return !is_probed(pathway) || passes(pathway->tcp.verdict);
}

bool
svr_tcp_probe_admits_move(const struct svr_pathway *pathway)
{
    return !is_probed(pathway) || pathway->tcp.verdict == SVR_TCP_PASSES;
}

/* One that is TCP already, as after a restart, waits for a verdict. */
bool
svr_tcp_probe_wants_move(const struct svr_side *side)
{
    const struct svr_pathway *pathway = side->pathway;

    if (!is_probed(pathway) || !svr_side_is_ingress(side)
        || svr_side_session(side)->context.proto != IPPROTO_TCP) {
        return false;
    }
    return side->tuple.proto == IPPROTO_TCP
               ? pathway->tcp.verdict && !passes(pathway->tcp.verdict)
               : pathway->tcp.recalls && !svr_pathway_needs_udp(pathway);
}

/* Timing. */

void
svr_tcp_probe_restart(struct svr_tcp_probe *probe)
{
    probe->step = SVR_TCP_UNTRIED;
    probe->n_setbacks = 0;
    probe->next = probe->next_suspicion = 0;
}

void
svr_tcp_probe_suspect(struct svr_router *router, struct svr_pathway *pathway)
{
    struct svr_tcp_probe *probe = &pathway->tcp;
    const int64_t when = MAX(router->now.msec, probe->next_suspicion);

    if (!probe->step && passes(probe->verdict) && when < probe->next) {
        probe->next = when;
        probe->next_suspicion = when + SUSPICION_MSEC;
        svr_bfd_schedule(router, pathway);
    }
}

/* Something may stop sessions that passes probes, so none is called back
 * before the verdict has changed. */
void
svr_tcp_probe_note_fallback(struct svr_router *router,
                            struct svr_pathway *pathway)
{
    pathway->tcp.recalls = false;
    svr_tcp_probe_suspect(router, pathway);
}

int64_t
svr_tcp_probe_next(const struct svr_pathway *pathway)
{
    return is_probed(pathway) && pathway->bfd.state == SVR_BFD_UP
                   && !svr_pathway_needs_udp(pathway)
                   && svr_pathway_may_use_new_ports(pathway)
                   && svr_keys_are_ready(pathway->peer)
               ? pathway->tcp.next
               : INT64_MAX;
}

/* Sending. */

/* Sends UDP if 'segment' has no flags. */
static void
send_message(struct svr_router *router, const struct svr_pathway *pathway,
             const struct svr_tuple *received, const struct uuid *uuid,
             enum svr_control reason, struct svr_segment segment)
{
    struct svr_control_message m;

    if (svr_control_begin_reply(router, pathway, received, uuid, reason, &m)) {
        m.segment = segment;
        m.segment.window = htons(WINDOW);
        svr_control_send(router, &m);
    }
}

/* A segment on a session's ports could make a firewall forget that session. */
static bool
ports_are_unused(const struct svr_router *router,
                 const struct svr_pathway *pathway)
{
    const struct svr_tuple tuple =
        svr_pathway_tuple(pathway, pathway->tcp.ports, IPPROTO_UDP);

    return svr_pathway_may_use_new_ports(pathway)
           && !svr_side_by_tuple(router, &tuple)
           && !svr_leases_cover(router, pathway, pathway->tcp.ports);
}

static void
send_own(struct svr_router *router, const struct svr_pathway *pathway,
         enum svr_control reason, uint8_t flags)
{
    const struct svr_tcp_probe *probe = &pathway->tcp;
    const struct svr_tuple tuple =
        svr_pathway_tuple(pathway, probe->ports, IPPROTO_UDP);
    struct svr_segment segment = probe->segment;

    if (ports_are_unused(router, pathway)) {
        segment.flags = flags;
        send_message(router, pathway, &tuple, &probe->uuid, reason, segment);
    }
}

/* Frees a firewall's state.  As an answer, it draws none. */
static void
send_reset(struct svr_router *router, const struct svr_pathway *pathway)
{
    send_own(router, pathway, SVR_CONTROL_TCP_ANSWER, TCP_RST | TCP_ACK);
}

/* The ports are not taken from the pool, where they would rest for a minute
 * afterward. */
static void
choose_connection(const struct svr_router *router, struct svr_pathway *pathway)
{
    struct svr_tcp_probe *probe = &pathway->tcp;
    int n = 0;

    do {
        probe->ports = svr_port_pool_any(pathway->ports, random_uint32());
    } while (!ports_are_unused(router, pathway) && ++n < PORT_TRIES);
    probe->segment.seq = htonl(random_uint32());
    probe->segment.ack =
        htonl(probe->step == SVR_TCP_DROPS_SYN ? 0 : random_uint32());
}

/* The steps. */

static void
try_step(struct svr_router *router, struct svr_pathway *pathway)
{
    struct svr_tcp_probe *probe = &pathway->tcp;

    if (probe->step != SVR_TCP_DROPS_LATER) {
        choose_connection(router, pathway);
    }
    send_own(router, pathway, SVR_CONTROL_TCP_PROBE,
             probe->step == SVR_TCP_DROPS_SYN ? TCP_SYN : TCP_ACK);
    if (probe->n_tries++) {
        send_own(router, pathway, SVR_CONTROL_TCP_PROBE, 0);
    }
    probe->next = router->now.msec + RETRY_MSEC
                  + (int64_t) (4 * pathway->quality.figures.latency);
}

static void
begin_step(struct svr_router *router, struct svr_pathway *pathway,
           enum svr_tcp_verdict step)
{
    struct svr_tcp_probe *probe = &pathway->tcp;

    probe->step = step;
    probe->n_tries = probe->n_twins_answered = 0;
    uuid_generate(&probe->uuid);
    try_step(router, pathway);
}

static void
set_verdict(struct svr_router *router, struct svr_pathway *pathway,
            enum svr_tcp_verdict verdict)
{
    struct svr_tcp_probe *probe = &pathway->tcp;
    const enum svr_tcp_verdict old = probe->verdict;

    if (verdict == old) {
        return;
    }
    probe->verdict = verdict;
    probe->recalls = verdict == SVR_TCP_PASSES;
    svr_selection_regrade(router, pathway->peer);
    if (!passes(verdict)) {
        VLOG_INFO_RL(&rl, "%s/%s: TCP goes as UDP (%s)", pathway->peer->name,
                     pathway->name, svr_diagnose_tcp(pathway));
    } else if (old && !passes(old)) {
        VLOG_INFO_RL(&rl, "%s/%s: TCP passes again", pathway->peer->name,
                     pathway->name);
    }
}

/* 'verdict' is SVR_TCP_UNTRIED if the probe has shown nothing. */
static void
end_probe(struct svr_router *router, struct svr_pathway *pathway,
          enum svr_tcp_verdict verdict)
{
    struct svr_tcp_probe *probe = &pathway->tcp;

    if (verdict) {
        set_verdict(router, pathway, verdict);
    }
    probe->n_setbacks =
        passes(verdict) ? 0 : MIN(probe->n_setbacks + 1, MAX_SETBACKS);

    const int wait =
        probe->n_setbacks ? SETBACK_MSEC << probe->n_setbacks : PASSED_MSEC;

    probe->step = SVR_TCP_UNTRIED;
    probe->next = router->now.msec + wait - random_range(wait / 4);
}

void
svr_tcp_probe_run(struct svr_router *router, struct svr_pathway *pathway)
{
    const struct svr_tcp_probe *probe = &pathway->tcp;

    if (!probe->step) {
        begin_step(router, pathway, SVR_TCP_DROPS_SYN);
    } else if (probe->n_tries <= RETRIES) {
        try_step(router, pathway);
    } else {
        if (probe->step == SVR_TCP_DROPS_LATER) {
            send_reset(router, pathway);
        }
        end_probe(router, pathway,
                  probe->n_twins_answered >= RETRIES ? probe->step
                                                     : SVR_TCP_UNTRIED);
    }
}

/* Receiving. */

/* Returns the numbers that answer a segment, and no flags for UDP. */
static struct svr_segment
answer_to(const struct svr_arrival *a)
{
    const struct tcp_header *tcp =
        (const void *) (a->upcall->frame + ETH_HEADER_LEN
                        + svr_ip_header_len(&a->wire->src));
    const uint8_t flags = a->upcall->info->tcp_flags;

    if (a->wire->proto != IPPROTO_TCP) {
        return (struct svr_segment){.flags = 0};
    }
    return (struct svr_segment){
        .seq = flags & TCP_ACK ? get_16aligned_be32(&tcp->tcp_ack)
                               : htonl(uuid_hash(&a->attrs.uuid)),
        .ack = htonl(ntohl(get_16aligned_be32(&tcp->tcp_seq))
                     + !!(flags & TCP_SYN)),
        .flags = TCP_ACK | (flags & TCP_SYN),
    };
}

/* It may be to an earlier try than the last, so its ports are the ones. */
static void
take_answer(struct svr_router *router, const struct svr_arrival *a)
{
    struct svr_pathway *pathway = a->pathway;
    struct svr_tcp_probe *probe = &pathway->tcp;

    if (a->wire->proto != IPPROTO_TCP) {
        probe->n_twins_answered = MIN(probe->n_twins_answered + 1, RETRIES);
        return;
    }
    probe->ports = svr_port_pair_of(a->wire);
    probe->segment = answer_to(a);
    if (probe->step == SVR_TCP_DROPS_SYN) {
        begin_step(router, pathway, SVR_TCP_DROPS_LATER);
    } else if (probe->step == SVR_TCP_DROPS_LATER) {
        send_reset(router, pathway);
        set_verdict(router, pathway, MAX(probe->verdict, SVR_TCP_NEEDS_SYN));
        begin_step(router, pathway, SVR_TCP_NEEDS_SYN);
    } else {
        send_reset(router, pathway);
        end_probe(router, pathway, SVR_TCP_PASSES);
    }
}

static void
take_question(struct svr_router *router, const struct svr_arrival *a)
{
    struct svr_tcp_probe *probe = &a->pathway->tcp;

    send_message(router, a->pathway, a->wire, &a->attrs.uuid,
                 SVR_CONTROL_TCP_ANSWER, answer_to(a));

    /* Our first try may have come before the peer had keys to answer with. */
    if (!probe->verdict && probe->step == SVR_TCP_DROPS_SYN
        && probe->n_tries == 1) {
        probe->next = router->now.msec;
    }
}

bool
svr_tcp_probe_receive(struct svr_router *router, const struct svr_arrival *a)
{
    const struct svr_tcp_probe *probe = &a->pathway->tcp;

    if (!a->pathway->peer->exchange.active) {
        return false;
    }
    if (svr_attrs_have_control(&a->attrs, SVR_CONTROL_TCP_PROBE)) {
        take_question(router, a);
    } else if (!svr_attrs_have_control(&a->attrs, SVR_CONTROL_TCP_ANSWER)) {
        return false;
    } else if (probe->step && uuid_equals(&a->attrs.uuid, &probe->uuid)) {
        take_answer(router, a);
    }
    svr_bfd_schedule(router, a->pathway);
    return true;
}
