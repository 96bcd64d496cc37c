/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/sim/hosts.h"

#include "openvswitch/dynamic-string.h"
#include "proto/metadata.h"
#include "tests/sim/chance.h"
#include "tests/sim/ledger.h"
#include "tests/sim/outcome.h"
#include "tests/sim/routers.h"
#include "tests/sim/secrets.h"
#include "tests/sim/trace.h"
#include "tests/unit/harness.h"

#define SSH_VERSION "SSH-2.0-Simulated_1.0\r\n"
#define SYN_RETRY_MSEC 1000
#define NUDGE_MSEC 4000 /* A client that has heard nothing asks again. */

#define ALWAYS_FITS 1100 /* Octets of payload, however it is protected. */
#define PAYLOAD_MAX 4000
#define LAN_MTU 1500

struct host {
    const struct flow_plan *flow;
    enum end end;
    struct host *other;
    struct svr_tuple tuple; /* Of what it sends. */
    struct ledger sent;

    int next;
    int last_heard;
    bool is_open;
    bool has_spoken; /* On this connection. */
    uint32_t stream_ofs;
    uint16_t serial;
};

static struct host hosts[2 * FLOWS_MAX];
static size_t n_hosts;
static int next_turn;
static bool are_stopped;

/* A router sends the fragments of a datagram together. */
static struct dp_packet *fragments[16];
static size_t n_fragments;

static bool
uses_tcp(const struct host *host)
{
    return host->tuple.proto == IPPROTO_TCP;
}

static bool
is_paused(const struct host *host)
{
    return are_stopped
           || (elapsed() >= host->flow->pause_from
               && elapsed() < host->flow->pause_until);
}

/* Sending. */

static void
hand_over(const struct host *host, struct dp_packet *packet)
{
    const int router = host->flow->routers[host->end];

    digest_packet(nodes[router], dp_packet_data(packet),
                  dp_packet_size(packet));
    routers_receive(router, packet);
}

static void
send_frame(struct host *host, struct frame f)
{
    const size_t ip_header_len = svr_ip_header_len(&host->tuple.src);

    /* As a timestamp would, this tells one bare ACK from the next. */
    const uint32_t timestamp[3] = {htonl(0x0101080a), host->sent.n, 0};

    f.tuple = host->tuple;
    f.options = timestamp;
    f.options_len = sizeof timestamp;
    f.stream_ofs = host->stream_ofs;
    host->stream_ofs += f.payload_len;

    struct dp_packet *packet = frame_build(&f);
    const size_t l4_len =
        dp_packet_size(packet) - ETH_HEADER_LEN - ip_header_len;
    const bool is_whole = ip_header_len + l4_len <= LAN_MTU;

    outcome->tallies[TALLY_sent_by_hosts]++;
    trace_packet(nodes[host->flow->routers[host->end]], "is handed", packet);
    ledger_add(&host->sent, packet,
               f.payload_len <= ALWAYS_FITS || f.may_fragment || !is_whole);
    if (is_whole) {
        hand_over(host, packet);
        return;
    }

    const size_t step = 8 * (size_t) draw_between(FOR_HOSTS, 154, 181);

    host->serial++;
    for (size_t offset = 0; offset < l4_len; offset += step) {
        hand_over(host, frame_fragment(packet, host->serial, offset, step));
    }
    dp_packet_delete(packet);
}

static void
send_flags(struct host *host, uint8_t tcp_flags)
{
    if (tcp_flags & TCP_SYN) {
        host->stream_ofs = 0;
        host->has_spoken = false;
    }
    send_frame(host, (struct frame){.tcp_flags = tcp_flags});
}

static bool
keeps_secrets(const struct host *host)
{
    const struct svr_protection *protection = &host->flow->protection;

    return protection->cipher
           && !(protection->adaptive && host->flow->speaks_ssh[host->end]);
}

static size_t
draw_length(const struct host *host)
{
    if (draw_percent(FOR_HOSTS, host->flow->large_percent)) {
        return uses_tcp(host) || draw_percent(FOR_HOSTS, 50)
                   ? draw_between(FOR_HOSTS, ALWAYS_FITS - 100, 1420)
                   : draw_between(FOR_HOSTS, 1421, PAYLOAD_MAX);
    }
    return draw_percent(FOR_HOSTS, 10) ? draw_between(FOR_HOSTS, 0, 15)
                                       : draw_between(FOR_HOSTS, 16, 120);
}

/* A router that took it for its own would strip it, or drop the packet. */
static void
imitate_metadata(uint8_t *payload, size_t len)
{
    memcpy(payload, SVR_FALSE_POSITIVE,
           MIN(len, draw_percent(FOR_HOSTS, 50) ? SVR_COOKIE_LEN
                                                : SVR_METADATA_HEADER_LEN));
}

static void
send_data(struct host *host)
{
    uint8_t payload[PAYLOAD_MAX];
    struct frame f = {
        .tcp_flags = TCP_ACK,
        .payload = payload,
        .payload_len = draw_length(host),
        .may_fragment = !uses_tcp(host) && svr_addr_is_ipv4(&host->tuple.src)
                        && draw_percent(FOR_HOSTS, 50),
        .icmp_word = ++host->serial,
    };

    secrets_fill(payload, f.payload_len, keeps_secrets(host));
    if (!host->has_spoken && host->flow->speaks_ssh[host->end]) {
        f.payload = SSH_VERSION;
        f.payload_len = strlen(SSH_VERSION);
    } else if (draw_percent(FOR_HOSTS, host->flow->cookie_percent)) {
        imitate_metadata(payload, f.payload_len);
    }
    host->has_spoken = true;
    send_frame(host, f);
}

static bool
streams(const struct host *host)
{
    return host->end == CLIENT ? host->flow->shape != SHAPE_DOWNLOAD
                               : host->flow->shape != SHAPE_UPLOAD
                                     && !svr_proto_is_icmp(host->tuple.proto);
}

static void
hang_up(struct host *host)
{
    if (host->flow->closing_flags && host->is_open && host->end == CLIENT) {
        send_flags(host, host->flow->closing_flags);
        host->is_open = host->other->is_open = false;
    }
}

/* Returns how long it is until the host's next turn. */
static int
take_turn(struct host *host)
{
    const int period = host->flow->period;

    if (is_paused(host)) {
        hang_up(host);
    } else if (host->end == CLIENT && uses_tcp(host) && !host->is_open) {
        send_flags(host, TCP_SYN);
        return SYN_RETRY_MSEC;
    } else if (streams(host) && (host->end == CLIENT || host->is_open)) {
        send_data(host);
    } else if (host->end == CLIENT
               && (!host->has_spoken
                   || elapsed() - host->last_heard >= NUDGE_MSEC)) {
        send_data(host);
        return SYN_RETRY_MSEC;
    }
    return draw_between(FOR_HOSTS, period / 2, period * 3 / 2);
}

void
hosts_run(void)
{
    if (elapsed() < next_turn) {
        return;
    }
    next_turn = INT_MAX;
    for (struct host *host = hosts; host < &hosts[n_hosts]; host++) {
        if (host->next <= elapsed()) {
            host->next = elapsed() + take_turn(host);
        }
        next_turn = MIN(next_turn, host->next);
    }
}

int64_t
hosts_next(void)
{
    return network_now() - elapsed() + next_turn;
}

void
hosts_stop(void)
{
    are_stopped = true;
    next_turn = INT_MAX;
    for (size_t i = 0; i < n_hosts; i++) {
        hang_up(&hosts[i]);
    }
}

/* Receiving. */

static void
answer_segment(struct host *host, const struct frame *f)
{
    if (f->tcp_flags & TCP_SYN) {
        if (!host->is_open) {
            host->is_open = host->end == CLIENT;
            send_flags(host, TCP_ACK | (host->end == SERVER ? TCP_SYN : 0));
        }
    } else if (!(f->tcp_flags & (TCP_FIN | TCP_RST)) && host->other->is_open) {
        host->is_open |= host->end == SERVER;
        if (f->payload_len && host->is_open && !streams(host)) {
            send_flags(host, TCP_ACK);
        }
    }
}

static void
answer(struct host *host, const struct frame *f)
{
    host->last_heard = elapsed();
    if (f->tcp_flags & TCP_FIN && host->end == SERVER) {
        send_flags(host, TCP_FIN | TCP_ACK);
    } else if (is_paused(host)) {
        return;
    } else if (uses_tcp(host)) {
        answer_segment(host, f);
    } else if (host->tuple.proto == IPPROTO_UDP) {
        host->is_open = true;
    } else if (host->end == SERVER) {
        send_frame(host, (struct frame){.payload = f->payload,
                                        .payload_len = f->payload_len,
                                        .icmp_word = f->icmp_word});
    }
}

static struct host *
find_host(const struct node *node, const struct in6_addr *address)
{
    for (struct host *host = hosts; host < &hosts[n_hosts]; host++) {
        if (ipv6_addr_equals(&host->tuple.src, address)
            && nodes[host->flow->routers[host->end]] == node) {
            return host;
        }
    }
    return NULL;
}

static bool
is_icmp_error(const struct frame *f)
{
    return f->tuple.proto == IPPROTO_ICMP
               ? f->icmp_type != ICMP4_ECHO_REQUEST && !f->tuple.echo_reply
               : f->tuple.proto == IPPROTO_ICMPV6 && f->icmp_type < 128;
}

/* An error must quote the addresses of its host's own packets. */
static bool
quotes(const struct frame *error, const struct svr_tuple *t)
{
    const size_t len = svr_addr_is_ipv4(&t->src) ? 4 : 16;
    const size_t end = svr_ip_header_len(&t->src);
    const uint8_t *quoted = error->payload;

    return error->payload_len >= end
           && !memcmp(&quoted[end - 2 * len], &t->src.s6_addr[16 - len], len)
           && !memcmp(&quoted[end - len], &t->dst.s6_addr[16 - len], len);
}

static void
receive(const struct node *node, const struct dp_packet *packet)
{
    const struct frame f = frame_read(packet);
    struct host *host = find_host(node, &f.tuple.dst);

    trace_packet(node, "delivers", packet);
    if (host && is_icmp_error(&f) && quotes(&f, &host->tuple)) {
        outcome->tallies[TALLY_icmp_errors]++;
    } else if (host && svr_tuple_equals(&f.tuple, &host->other->tuple)
               && ledger_take(&host->other->sent, packet)) {
        outcome->tallies[TALLY_delivered]++;
        answer(host, &f);
    } else {
        struct ds s = DS_EMPTY_INITIALIZER;

        svr_tuple_format(&f.tuple, &s);
        violated(VERDICT_DELIVERY,
                 "%s delivers %" PRIuSIZE " octets%s that were not sent on %s",
                 node->name, f.payload_len,
                 svr_has_cookie(f.payload, f.payload_len) ? " with the cookie"
                                                          : "",
                 ds_cstr(&s));
    }
}

static void
deliver(struct node *node, const struct dp_packet *packet)
{
    digest_packet(node, dp_packet_data(packet), dp_packet_size(packet));
    if (!frame_is_fragment(packet)) {
        receive(node, packet);
        return;
    }

    CHECK(n_fragments < ARRAY_SIZE(fragments));
    fragments[n_fragments++] = dp_packet_clone_with_headroom(packet, 2);
    if (!frame_has_more_fragments(packet)) {
        struct dp_packet *whole = frame_join(fragments, n_fragments);

        while (n_fragments) {
            dp_packet_delete(fragments[--n_fragments]);
        }
        receive(node, whole);
        dp_packet_delete(whole);
    }
}

int
hosts_last_trouble(size_t flow, int until)
{
    const struct host *client = &hosts[2 * flow];
    const struct host *server = client->other;
    const int heard =
        streams(client) ? server->last_heard : client->last_heard;

    return MAX(MAX(ledger_last_loss(&client->sent, until),
                   ledger_last_loss(&server->sent, until)),
               elapsed() - heard > NUDGE_MSEC ? until : -1);
}

void
hosts_init(void)
{
    for (; n_hosts < 2 * plan.n_flows; n_hosts++) {
        const struct flow_plan *flow = &plan.flows[n_hosts / 2];
        const enum end end = n_hosts % 2;

        hosts[n_hosts] = (struct host){
            .flow = flow,
            .end = end,
            .other = &hosts[n_hosts ^ 1],
            .tuple =
                end == CLIENT ? flow->tuple : svr_tuple_reverse(&flow->tuple),
            .next = flow->start,
            .last_heard = -NUDGE_MSEC,
        };
    }
    for (size_t i = 0; i < N_ROUTERS; i++) {
        nodes[i]->deliver = deliver;
    }
}

void
hosts_destroy(void)
{
    CHECK(!n_fragments);
    while (n_hosts) {
        ledger_destroy(&hosts[--n_hosts].sent);
    }
}
