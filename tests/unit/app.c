/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/unit/app.h"

#include "openvswitch/dynamic-string.h"
#include "svec.h"
#include "tests/unit/harness.h"
#include "tests/unit/traffic.h"

struct app app;
struct node *egress_node = &west;

void
app_add_policy(struct node *node)
{
    const struct svr_prefix p[] = {prefix("10.9.0.0/24"),
                                   prefix("fd00:9::/64")};
    struct svr_service *service = svr_policy_add_service(
        node->router->policy, "app", "p", p, app.domain ? 0 : ARRAY_SIZE(p));

    service->protection = node->protection;
    sset_add(app.denies ? &service->deny : &service->permit, "staff");
    if (app.domain) {
        sset_add(&service->domains, app.domain);
    }
    if (node == &east && app.source_nat) {
        service->source_nat = prefix(app.source_nat);
    }
    if (node == &east && !app.unrouted) {
        svr_service_add_route(service, "west", 0);
    } else if (app.has_egress) {
        service->egress = xmemdup(&app.egress, sizeof app.egress);
    }
}

void
app_set_pool(const char *addresses)
{
    struct svec words = SVEC_EMPTY_INITIALIZER;

    svec_parse_words(&words, addresses);
    app.has_egress = true;
    app.egress.action = SVR_EGRESS_NAT;
    app.egress.n_pool = words.n;
    for (size_t i = 0; i < words.n; i++) {
        app.egress.pool[i] = addr(words.names[i]);
    }
    svec_destroy(&words);
}

void
app_set_host(const char *host)
{
    app.has_egress = true;
    app.egress.action = SVR_EGRESS_DNS;
    ovs_strlcpy(app.egress.host, host, sizeof app.egress.host);
}

void
app_reconfigure(void)
{
    node_configure(&east);
    node_configure(&west);
    network_settle();
}

void
app_start(void)
{
    network_prepare();
    east.add_policy = west.add_policy = app_add_policy;
    network_launch_and_peer();
}

/* Returns false if nothing comes out at 'to', and otherwise stores its tuple.
 */
static bool
pass(struct node *from, struct node *to, struct frame f, struct svr_tuple *out)
{
    const size_t before = to->n_to_lan;

    f.payload = "payload";
    f.payload_len = strlen("payload");
    f.tcp_flags = f.tcp_flags ? f.tcp_flags : TCP_ACK;
    node_from_lan(from, f);
    if (to->n_to_lan == before) {
        return false;
    }

    struct dp_packet *packet = to->to_lan[--to->n_to_lan];

    CHECK(frame_payload_is(packet, f.payload, f.payload_len));
    *out = frame_read(packet).tuple;
    out->zone = 0;
    dp_packet_delete(packet);
    return true;
}

static bool
reply_arrives(const struct nat_flow *flow, uint8_t tcp_flags)
{
    const struct svr_tuple want = svr_tuple_reverse(&flow->sent);
    struct svr_tuple got;

    return pass(egress_node, &east,
                (struct frame){svr_tuple_reverse(&flow->seen),
                               .tcp_flags = tcp_flags},
                &got)
           && svr_tuple_equals(&got, &want);
}

bool
flow_works(const struct nat_flow *flow)
{
    struct svr_tuple got;

    return pass(&east, egress_node, (struct frame){flow->sent}, &got)
           && svr_tuple_equals(&got, &flow->seen) && reply_arrives(flow, 0);
}

struct nat_flow
open_flow(uint8_t proto, const char *client, uint16_t port, const char *server)
{
    struct nat_flow flow = {tuple(proto, client, port, server,
                                  svr_proto_is_icmp(proto) ? port : 80)};

    CHECK(pass(&east, egress_node,
               (struct frame){flow.sent, .tcp_flags = TCP_SYN}, &flow.seen));
    CHECK(reply_arrives(&flow, TCP_SYN | TCP_ACK));
    CHECK(flow_works(&flow));
    return flow;
}

void
open_flows(struct nat_flow flows[N_FLOWS], uint16_t first_port)
{
    for (size_t i = 0; i < N_FLOWS; i++) {
        flows[i] = open_flow(i % 2 ? IPPROTO_TCP : IPPROTO_UDP, CLIENT,
                             first_port + i, VIP);
    }
}

bool
flows_work(const struct nat_flow flows[], size_t n)
{
    bool all = true;

    for (size_t i = 0; i < n; i++) {
        all &= flow_works(&flows[i]);
    }
    return all;
}

bool
is_addr(const struct in6_addr *have, const char *text)
{
    const struct in6_addr want = addr(text);

    return ipv6_addr_equals(have, &want);
}

size_t
count_on(const struct nat_flow flows[N_FLOWS], const char *server)
{
    size_t n = 0;

    for (size_t i = 0; i < N_FLOWS; i++) {
        n += is_addr(&flows[i].seen.dst, server);
    }
    return n;
}

void
check_seen(const struct nat_flow *flow, const char *text)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    svr_tuple_format(&flow->seen, &s);
    if (strcmp(ds_cstr(&s), text) != 0) {
        test_fail(__FILE__, __LINE__, "saw %s, not %s", ds_cstr(&s), text);
    }
    ds_destroy(&s);
}

void
send_to(const char *server, uint16_t port)
{
    node_from_lan(&east,
                  (struct frame){tuple(IPPROTO_UDP, CLIENT, port, server, 80),
                                 TEXT("first")});
}

void
check_refused(const char *server, const struct node *node,
              enum svr_counter reason)
{
    static uint16_t port = 9000;
    const uint64_t before = node_count(node, reason);
    const size_t n_delivered = east.n_to_lan + west.n_to_lan;

    send_to(server, port++);
    CHECK_EQ(node_count(node, reason), before + 1);
    CHECK_EQ(east.n_to_lan + west.n_to_lan, n_delivered);
}

uint64_t
n_revoked(void)
{
    return node_count(&east, SVR_COUNT_sessions_revoked)
           + node_count(&west, SVR_COUNT_sessions_revoked);
}

void
check_survival(const struct nat_flow flows[], size_t n)
{
    struct node *const routers[] = {&east, &west};

    app_reconfigure();
    for (size_t i = 0; i < ARRAY_SIZE(routers); i++) {
        node_restart_svrd(routers[i]);
        CHECK(flows_work(flows, n));
        network_await_peering();
        node_restart_datapath(routers[i]);
        CHECK(flows_work(flows, n));
    }
    CHECK_EQ(n_revoked(), 0);

    for (size_t i = 0; i < ARRAY_SIZE(routers); i++) {
        node_reboot(routers[i]);
        network_await_peering();
        CHECK_EQ(node_sessions(routers[i]), n);
        CHECK(flows_work(flows, n));
    }

    links[MPLS].down = true;
    WITHIN(5 * SECONDS, node_count(&east, SVR_COUNT_sessions_moved) >= n);
    network_advance(SECONDS);
    CHECK(flows_work(flows, n));
    CHECK_EQ(sessions_on(INET), n);
}
