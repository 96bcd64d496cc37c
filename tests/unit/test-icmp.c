/* SPDX-License-Identifier: Apache-2.0 */

/* ICMP errors from each place that has them.  See dual-stack.h. */

#include <config.h>

#include "proto/icmp.h"
#include "svrd/peers/pathway.h"
#include "svrd/sessions/icmp.h"
#include "tests/unit/dual-stack.h"
#include "tests/unit/harness.h"
#include "tests/unit/traffic.h"

static const uint8_t protos[] = {IPPROTO_TCP, IPPROTO_UDP, IPPROTO_ICMP};

/* Types and codes, for IPv4 and IPv6. */
struct kind {
    uint8_t type[2];
    uint8_t code[2];
};
static const struct kind time_exceeded = {{11, 3}, {0, 0}};
static const struct kind no_port = {{3, 1}, {3, 4}};
static const struct kind no_route = {{3, 1}, {1, 0}};
static const struct kind too_big = {{3, 2}, {4, 0}};

static struct frame
probe(const struct variant *v, uint8_t proto, uint8_t ttl)
{
    return (struct frame){variant_tuple(v, proto, 7), .ttl = ttl,
                          .icmp_word = 77, TEXT("a probe's payload")};
}

/* The error that 'source' would send about 'packet'. */
static struct frame
error_about(const struct dp_packet *packet, const struct kind *kind,
            const char *source)
{
    const struct in6_addr from = addr(source);
    const bool ipv6 = !svr_addr_is_ipv4(&from);

    return (struct frame){
        .tuple = {from, frame_read(packet).tuple.src, 0, 0,
                  ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP},
        .icmp_type = kind->type[ipv6],
        .icmp_code = kind->code[ipv6],
        .icmp_word = kind == &too_big ? 1400 : 0,
        .payload = (const uint8_t *) dp_packet_data(packet) + ETH_HEADER_LEN,
        .payload_len =
            MIN(dp_packet_size(packet) - ETH_HEADER_LEN, ipv6 ? 1232 : 548),
    };
}

static void
from_underlay(const struct variant *v, const struct kind *kind)
{
    const struct frame f = error_about(
        east.last_to_wan, kind, v->ipv6_pathway ? "2001:db8::9" : "192.0.2.9");
    struct dp_packet *packet = frame_build(&f);
    const size_t len = ICMP_HEADER_LEN + f.payload_len;

    svr_icmp_from_underlay(east.router, &f.tuple.src,
                           (uint8_t *) dp_packet_tail(packet) - len, len);
    dp_packet_delete(packet);
    network_settle();
}

/* The sender of 'sent' gets an error that it can match to the packet.  Returns
 * the MTU in it. */
static size_t
expect_error(struct node *node, const struct frame *sent,
             const struct kind *kind, const char *source)
{
    const struct dp_packet *packet = lan_take(node);
    struct dp_packet *original = frame_build(sent);
    const bool ipv6 = !svr_addr_is_ipv4(&sent->tuple.src);
    const struct in6_addr from = addr(source);

    CHECK(packet);

    const struct frame got = frame_read(packet);
    const uint8_t *want = dp_packet_at(original, ETH_HEADER_LEN, 28);
    const uint8_t *quote = got.payload;
    const size_t l4 = ipv6 ? 40 : 20;
    const bool echo = svr_proto_is_icmp(sent->tuple.proto);

    CHECK(got.icmp_type == kind->type[ipv6]
          && got.icmp_code == kind->code[ipv6]);
    CHECK(ipv6_addr_equals(&got.tuple.src, &from));
    CHECK(ipv6_addr_equals(&got.tuple.dst, &sent->tuple.src));
    CHECK(got.payload_len >= l4 + 8
          && quote[ipv6 ? 6 : 9] == sent->tuple.proto);
    CHECK(ipv6 ? !memcmp(quote + 8, want + 8, 32)
               : !memcmp(quote + 12, want + 12, 8));
    CHECK(!memcmp(quote + l4, want + l4, echo ? 2 : 4));
    CHECK(sent->tuple.proto == IPPROTO_UDP
          || !memcmp(quote + l4 + 4, want + l4 + 4, 4));
    dp_packet_delete(original);
    return got.icmp_word;
}

static bool
wan_shows(const struct node *node, const char *address)
{
    const struct in6_addr a = addr(address);
    const size_t skip = svr_addr_is_ipv4(&a) ? 12 : 0;

    return memmem(dp_packet_data(node->last_to_wan),
                  dp_packet_size(node->last_to_wan), a.s6_addr + skip,
                  sizeof a - skip);
}

/* Once with each as a first packet, and once in an established session. */
TEST(a_trace_shows_every_hop)
{
    for (int i = 0; i < N_VARIANTS; i++) {
        const struct variant v = variant_prepare(i);
        const char *underlay =
            v.ipv6_pathway ? (v.ipv6 ? "2001:db8::9" : "192.0.0.8")
                           : (v.ipv6 ? "64:ff9b::c000:209" : "192.0.2.9");

        east.pathway.tcp_as_udp = i / 4 % 2;
        network_launch();
        WITHIN(5 * SECONDS,
               node_is_up(&east, MPLS) && node_is_up(&west, MPLS));
        for (size_t j = 0; j < 2 * ARRAY_SIZE(protos); j++) {
            struct frame f = probe(&v, protos[j / 2], 1);

            node_from_lan(&east, f);
            expect_error(&east, &f, &time_exceeded,
                         v.ipv6 ? "fd00:1::fe" : "10.0.1.254");

            f.ttl = 2;
            east.wan_loses = true;
            node_from_lan(&east, f);
            from_underlay(&v, &time_exceeded);
            expect_error(&east, &f, &time_exceeded, underlay);

            east.wan_loses = false;
            node_from_lan(&east, f);
            expect_error(&east, &f, &time_exceeded,
                         v.ipv6 ? "fd00:2::fe" : "10.0.2.254");
            CHECK(!lan_take(&west));
        }
        network_stop();
    }
}

TEST(errors_cross_from_either_lan_and_show_no_address)
{
    for (int i = 0; i < N_VARIANTS; i++) {
        const struct variant v = variant_launch(i);
        const char *client = v.ipv6 ? "fd00:1::1" : "10.0.1.1";
        const char *server = v.ipv6 ? "fd00:2::1" : "10.0.2.1";
        const char *router = v.ipv6 ? "fd00:1::9" : "10.0.1.9";

        for (size_t j = 0; j < ARRAY_SIZE(protos); j++) {
            struct frame f = probe(&v, protos[j], 0);

            node_from_lan(&east, f);
            node_from_lan(&west,
                          error_about(lan_take(&west), &no_port, server));
            CHECK(!wan_shows(&west, server) && !wan_shows(&west, client));
            expect_error(&east, &f, &no_port, server);

            f.tuple = svr_tuple_reverse(&f.tuple);
            node_from_lan(&west, f);
            node_from_lan(&east,
                          error_about(lan_take(&east), &too_big, router));
            CHECK(!wan_shows(&east, router));
            CHECK_EQ(expect_error(&west, &f, &too_big, router), 1400);
        }
        network_stop();
    }
}

TEST(an_error_must_be_about_a_session_of_its_sender)
{
    const struct variant v = variant_launch(0);
    struct frame f = probe(&v, IPPROTO_UDP, 0);

    node_from_lan(&east, f);
    lan_take(&west);
    f.tuple = svr_tuple_reverse(&f.tuple);

    struct dp_packet *reply = frame_build(&f);
    struct frame error = error_about(reply, &no_port, "10.0.1.1");

    error.origin = LAN_PORT + 2;
    node_from_lan(&east, error);
    CHECK_EQ(node_count(&east, SVR_DROP_wrong_tenant), 1);

    error.origin = 0;
    error.payload_len = 27;
    node_from_lan(&east, error);
    error.payload_len = 28;
    error.tuple.dst = addr("10.0.2.2");
    node_from_lan(&east, error);
    CHECK_EQ(node_count(&east, SVR_DROP_bad_icmp), 2);

    error.tuple.dst = f.tuple.src;
    ((uint8_t *) error.payload)[21]++;
    node_from_lan(&east, error);
    CHECK_EQ(node_count(&east, SVR_DROP_no_session), 1);
    CHECK(!lan_take(&west) && node_sessions(&east) == 1);
    dp_packet_delete(reply);
    network_stop();
}

TEST(errors_are_limited_in_rate)
{
    const struct variant v = variant_launch(0);
    const struct frame f = probe(&v, IPPROTO_UDP, 1);

    for (int i = 0; i < 1000; i++) {
        node_from_lan(&east, f);
    }
    CHECK_EQ(node_count(&east, SVR_DROP_ttl_expired), 1000);
    CHECK(east.n_to_lan >= 100 && east.n_to_lan <= 200);
    network_stop();
}

TEST(the_underlay_lowers_the_mtu_only_until_probes_say_otherwise)
{
    for (int i = 0; i < 4; i++) {
        const struct variant v = variant_launch(i);
        const struct frame f = probe(&v, IPPROTO_TCP, 0);
        const struct svr_hop *hop = node_pathway(&east, MPLS)->hop;

        node_from_lan(&east, f);
        links[MPLS].mtu[0] = 1400;
        from_underlay(&v, &too_big);
        CHECK_EQ(hop->installed.mtu, 1400);
        CHECK_EQ(frame_read(lan_take(&east)).icmp_word,
                 1400 - 48 + 20 * (v.ipv6 - v.ipv6_pathway));
        network_advance(5 * SECONDS);
        CHECK_EQ(hop->installed.mtu, 1400);
        network_stop();
    }

    const struct variant v = variant_launch(0);

    node_from_lan(&east, probe(&v, IPPROTO_TCP, 0));
    from_underlay(&v, &too_big);
    WITHIN(SECONDS, node_pathway(&east, MPLS)->hop->installed.mtu == 1500);
    network_stop();
}

static bool
lose_padded(const struct node *from OVS_UNUSED, const struct svr_datagram *d)
{
    return d->len < 500;
}

TEST(an_mtu_from_icmp_is_forgotten_if_the_peer_answers_no_probe)
{
    const struct variant v = variant_launch(0);
    const struct svr_hop *hop = node_pathway(&east, MPLS)->hop;

    bfd_filter = lose_padded;
    node_from_lan(&east, probe(&v, IPPROTO_TCP, 0));
    from_underlay(&v, &too_big);
    network_advance(590 * SECONDS);
    CHECK_EQ(hop->installed.mtu, 1400);
    network_advance(100 * SECONDS);
    CHECK_EQ(hop->installed.mtu, 1500);
    network_stop();
}

TEST(the_underlay_cannot_refuse_a_connection_that_could_go_another_way)
{
    for (size_t n = 1; n <= N_LINKS; n++) {
        const struct variant v = variant_prepare(0);
        const struct frame f = probe(&v, IPPROTO_TCP, 0);

        east.n_pathways = west.n_pathways = n;
        network_launch_and_peer();
        node_from_lan(&east, f);
        from_underlay(&v, &no_port);
        CHECK(!lan_take(&east));
        from_underlay(&v, &no_route);
        if (n == 1) {
            expect_error(&east, &f, &no_route, "192.0.2.9");
        }
        CHECK(!lan_take(&east));
        network_stop();
    }
}

TEST(an_error_goes_around_leased_ports)
{
    const struct variant v = variant_prepare(4);
    const struct frame f = probe(&v, IPPROTO_UDP, 2);
    struct stream s;

    east.offload = west.offload = SVR_OFFLOAD_OPENFLOW;
    east.offload_limits.busy_pps = west.offload_limits.busy_pps = 40;
    network_launch_and_peer();
    open_udp(7);
    lan_take(&east);
    stream_start(&s, &east, IPPROTO_UDP, 7);
    WITHIN_BY(3 * SECONDS, rules_count(&east.rules) == 2,
              streams_run(STREAM_MSEC));
    streams_stop();
    node_from_lan(&east, f);
    expect_error(&east, &f, &time_exceeded, "10.0.2.254");
    CHECK(!node_count(&east, SVR_COUNT_leases_ended));
    network_stop();
}

TEST(any_octets_parse_as_an_error_or_not_at_all)
{
    size_t n_parsed = 0;

    for (int i = 0; i < 2; i++) {
        const struct variant v = {.ipv6 = i};
        const struct frame f = probe(&v, IPPROTO_UDP, 0);
        struct dp_packet *packet = frame_build(&f);
        const struct frame e =
            error_about(packet, &no_port, i ? "fd00::1" : "10.0.0.1");
        struct dp_packet *error = frame_build(&e);
        const size_t len = ICMP_HEADER_LEN + e.payload_len;

        for (size_t j = 0; j < len * 256; j++) {
            const size_t cut = j % 3 ? len : j % len;
            uint8_t *copy =
                xmemdup((uint8_t *) dp_packet_tail(error) - len, cut);
            uint8_t out[SVR_ICMP_MAX];
            struct svr_icmp_error a;
            struct svr_icmp_error b;

            if (j / 256 < cut) {
                copy[j / 256] = j;
            }
            if (svr_icmp_parse(&e.tuple.src, copy, cut, &a)) {
                CHECK(svr_icmp_parse(&e.tuple.src, out,
                                     svr_icmp_encode(&a, out), &b));
                CHECK(a.kind == b.kind
                      && svr_tuple_equals(&a.tuple, &b.tuple));
                n_parsed++;
            }
            free(copy);
        }
        dp_packet_delete(error);
        dp_packet_delete(packet);
    }
    CHECK(n_parsed > 10000);
}
