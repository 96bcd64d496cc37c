/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "svrd/sessions/ping.h"

#include "dpif-svr/packet.h"
#include "openvswitch/poll-loop.h"
#include "random.h"
#include "svrd/policy/admission.h"
#include "svrd/policy/policy.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"
#include "svrd/sessions/from-lan.h"

#define WINDOW 1024

struct ping {
    struct ovs_list node;
    struct svr_tuple tuple;
    char *tenant;
    uint32_t seq;     /* Of the last SYN, or in its low half, echo. */
    int64_t deadline; /* For the answer, or after it, for the next probe. */
    svr_ping_cb *cb;  /* NULL unless an answer is awaited. */
    void *aux;
};

void
svr_pings_init(struct svr_pings *pings)
{
    ovs_list_init(&pings->all);
    pings->n = 0;
}

static struct ping *
find_ping(const struct svr_router *router, const struct svr_tuple *tuple)
{
    struct ping *ping;

    LIST_FOR_EACH (ping, node, &router->pings.all) {
        if (svr_tuple_equals(&ping->tuple, tuple)) {
            return ping;
        }
    }
    return NULL;
}

const char *
svr_ping_tenant(const struct svr_router *router, const struct svr_tuple *tuple)
{
    const struct ping *ping = find_ping(router, tuple);

    return ping && svr_policy_has_tenant(router->policy, ping->tenant)
               ? ping->tenant
               : NULL;
}

static struct svr_session *
session_of(const struct svr_router *router, const struct ping *ping)
{
    const struct svr_side *side = svr_side_by_tuple(router, &ping->tuple);

    return side && side->origin == SVR_ORIGIN_SVRD ? svr_side_session(side)
                                                   : NULL;
}

static void
conclude(struct svr_router *router, struct ping *ping,
         struct svr_ping_result result)
{
    svr_ping_cb *cb = ping->cb;

    if (cb) {
        ping->cb = NULL;
        ping->deadline = router->now.msec + SVR_PING_LINGER_MSEC;
        result.session = session_of(router, ping);
        cb(ping->aux, &result);
    }
}

static void
ping_destroy(struct svr_router *router, struct ping *ping)
{
    conclude(router, ping,
             (struct svr_ping_result){.outcome = SVR_PING_TIMEOUT});

    struct svr_session *session = session_of(router, ping);
    if (session) {
        svr_admission_end(router, session);
    }
    ovs_list_remove(&ping->node);
    router->pings.n--;
    free(ping->tenant);
    free(ping);
}

void
svr_pings_destroy(struct svr_router *router)
{
    struct ping *ping;

    LIST_FOR_EACH_SAFE (ping, node, &router->pings.all) {
        ping_destroy(router, ping);
    }
}

/* Makes the frame that steering would have handed to the engine. */
static void
compose(const struct svr_router *router, const struct ping *ping, size_t size,
        uint8_t tcp_flags, struct svr_packet *p)
{
    const struct svr_tuple *tuple = &ping->tuple;
    const bool is_echo = svr_proto_is_icmp(tuple->proto);
    const size_t len = tcp_flags ? 0 : size + (is_echo ? ICMP_HEADER_LEN : 0);
    struct svr_next_hop steering = {.src_mac = router->topology->svr_secret};
    struct svr_flow flow = {.out = *tuple, .next_hop = &steering};
    uint8_t *payload = xmalloc(len);

    for (size_t i = 0; i < len; i++) {
        payload[i] = 'a' + i % 26;
    }
    svr_packet_init(p, tuple, payload, len, 0);
    free(payload);

    p->flow = &flow;
    if (tcp_flags) {
        svr_packet_set_segment(
            p, &(struct svr_segment){
                   .seq = htonl(ping->seq + (tcp_flags == TCP_RST)),
                   .window = htons(WINDOW),
                   .flags = tcp_flags});
    } else if (is_echo) {
        struct icmp_header *icmp = ALIGNED_CAST(struct icmp_header *, p->l4);

        svr_packet_set_echo(p, tuple->proto, tuple->src_port);
        icmp->icmp_code = 0;
        icmp->icmp_fields.echo.seq = htons(ping->seq);
    }
    svr_packet_readdress(
        p, (struct svr_link){
               .mac = svr_tag(SVR_TAG_LAN, tuple->zone, SVR_ORIGIN_SVRD)});
    p->flow = NULL;

    /* So that a large probe finds out the MTU. */
    if (svr_packet_is_ipv4(p)) {
        svr_packet_ip(p)->ip_frag_off = htons(IP_DONT_FRAGMENT);
    }
    svr_packet_finish_headers(p, tuple->proto);
    svr_packet_compute_checksums(p);
}

static enum svr_counter
transmit(struct svr_router *router, const struct ping *ping, size_t size,
         uint8_t tcp_flags)
{
    struct svr_packet p;

    compose(router, ping, size, tcp_flags, &p);

    const struct svr_msg_upcall info = {
        .tuple = ping->tuple,
        .origin = SVR_ORIGIN_SVRD,
        .payload_ofs = svr_packet_l4_ofs(&p) + p.header_len,
        .payload_len = p.payload_len,
        .tcp_flags = tcp_flags,
        .reason = SVR_UPCALL_MISS,
    };
    const enum svr_counter verdict = svr_from_lan(
        router, &(struct svr_upcall){&info, dp_packet_data(p.buffer),
                                     dp_packet_size(p.buffer)});

    dp_packet_delete(p.buffer);
    return verdict;
}

static enum svr_counter
claim(struct svr_router *router, const struct svr_ping_probe *probe,
      struct ping **pingp)
{
    struct ping *ping = *pingp = find_ping(router, &probe->tuple);

    if (ping) {
        return ping->cb || strcmp(ping->tenant, probe->tenant) != 0
                   ? SVR_DROP_tuple_conflict
                   : SVR_OK;
    }
    if (svr_side_by_tuple(router, &probe->tuple)) {
        return SVR_DROP_tuple_conflict;
    }
    if (router->pings.n >= SVR_PINGS_MAX) {
        return SVR_DROP_session_limit;
    }

    ping = *pingp = xzalloc(sizeof *ping);
    ping->tuple = probe->tuple;
    ping->tenant = xstrdup(probe->tenant);
    ping->seq = random_uint32();
    ovs_list_push_back(&router->pings.all, &ping->node);
    router->pings.n++;
    return SVR_OK;
}

void
svr_ping_send(struct svr_router *router, const struct svr_ping_probe *probe,
              svr_ping_cb *cb, void *aux)
{
    struct svr_ping_result dropped = {.outcome = SVR_PING_DROPPED};
    struct ping *ping;

    dropped.verdict = claim(router, probe, &ping);
    if (dropped.verdict) {
        cb(aux, &dropped);
        return;
    }
    ping->seq++;
    ping->cb = cb;
    ping->aux = aux;
    ping->deadline = router->now.msec + probe->timeout_msec;
    dropped.verdict =
        transmit(router, ping, probe->size,
                 probe->tuple.proto == IPPROTO_TCP ? TCP_SYN : 0);
    if (dropped.verdict) {
        conclude(router, ping, dropped);
    }
}

/* UDP cannot tell. */
static bool
answers_last_probe(const struct ping *ping, const struct svr_upcall *upcall)
{
    const struct svr_msg_upcall *info = upcall->info;
    const uint8_t *l4 =
        upcall->frame + ETH_HEADER_LEN + svr_ip_header_len(&info->tuple.src);
    struct icmp_header icmp;
    struct tcp_header tcp;

    if (ping->tuple.proto == IPPROTO_TCP) {
        memcpy(&tcp, l4, sizeof tcp);
        return info->tcp_flags & (TCP_SYN | TCP_RST)
               && get_16aligned_be32(&tcp.tcp_ack) == htonl(ping->seq + 1);
    }
    if (svr_proto_is_icmp(ping->tuple.proto)) {
        memcpy(&icmp, l4, sizeof icmp);
        return icmp.icmp_fields.echo.seq == htons(ping->seq);
    }
    return true;
}

enum svr_counter
svr_ping_take_answer(struct svr_router *router,
                     const struct svr_upcall *upcall)
{
    const uint8_t flags = upcall->info->tcp_flags;
    const struct svr_session *session =
        svr_session_by_id(router, upcall->info->session_id);
    struct ping *ping =
        session ? find_ping(router, &session->sides[SVR_CLIENT].tuple) : NULL;

    if (!ping) {
        return SVR_DROP_no_session;
    }
    if (answers_last_probe(ping, upcall)) {
        conclude(router, ping,
                 (struct svr_ping_result){.outcome = flags & TCP_RST
                                                         ? SVR_PING_RESET
                                                         : SVR_PING_REPLY});

        /* The server need not keep a half-open connection. */
        if (flags & TCP_SYN) {
            return transmit(router, ping, 0, TCP_RST);
        }
    }
    return SVR_OK;
}

void
svr_ping_take_error(struct svr_router *router, const struct svr_side *client,
                    const struct svr_icmp_error *error)
{
    struct ping *ping = find_ping(router, &client->tuple);

    if (ping) {
        conclude(router, ping,
                 (struct svr_ping_result){.outcome = SVR_PING_ICMP_ERROR,
                                          .error = error});
    }
}

void
svr_pings_run(struct svr_router *router)
{
    struct ping *ping;

    LIST_FOR_EACH_SAFE (ping, node, &router->pings.all) {
        if (router->now.msec < ping->deadline) {
            continue;
        }
        if (ping->cb) {
            conclude(router, ping,
                     (struct svr_ping_result){.outcome = SVR_PING_TIMEOUT});
        } else {
            ping_destroy(router, ping);
        }
    }
}

void
svr_pings_wait(const struct svr_router *router)
{
    const struct ping *ping;

    LIST_FOR_EACH (ping, node, &router->pings.all) {
        poll_timer_wait(ping->deadline - router->now.msec);
    }
}
