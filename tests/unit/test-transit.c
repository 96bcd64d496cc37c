/* SPDX-License-Identifier: Apache-2.0 */

/* Sessions across middle routers.  See network_prepare_diamond(). */

#include <config.h>

#include "proto/metadata.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/sessions/control.h"
#include "svrd/sessions/handshake.h"
#include "svrd/sessions/transit.h"
#include "tests/unit/dual-stack.h"
#include "tests/unit/harness.h"
#include "tests/unit/traffic.h"

#define SIGNATURE_LEN 16

static struct stream streams[4];

static void
set_protection(enum svr_cipher cipher, enum svr_scope scope)
{
    for (size_t i = 0; i < n_nodes; i++) {
        nodes[i]->protection.cipher = cipher;
        nodes[i]->peering.suite.scope = scope;
    }
}

static size_t
sessions_with(const struct node *node, const struct node *other)
{
    return svr_pathway_by_name(
               shash_find_data(&node->router->peers, other->name), "mpls")
        ->n_sides;
}

/* TCP and UDP, each way. */
static void
start_streams(void)
{
    open_tcp();
    open_udp(2);
    for (size_t i = 0; i < ARRAY_SIZE(streams); i++) {
        stream_start(&streams[i], i % 2 ? &west : &east,
                     i < 2 ? IPPROTO_TCP : IPPROTO_UDP, 1 + i / 2);
        streams[i].cookie_period = 7;
    }
    streams_run(200);
}

static bool
all_flow(void)
{
    for (size_t i = 0; i < ARRAY_SIZE(streams); i++) {
        if (!stream_flows(&streams[i])) {
            return false;
        }
    }
    return true;
}

static void
check_nothing_lost(void)
{
    for (size_t i = 0; i < ARRAY_SIZE(streams); i++) {
        CHECK_EQ(streams[i].n_received, streams[i].n_sent);
    }
}

/* The streams resume within 'msec', and then stay up past every timer. */
static void
check_recovery(int64_t msec)
{
    streams_run(12 * STREAM_MSEC);
    WITHIN_BY(msec, all_flow(), streams_run(STREAM_MSEC));
    for (size_t i = 0; i < ARRAY_SIZE(streams); i++) {
        streams[i].longest_gap = 0;
    }
    streams_run(12 * SECONDS);
    for (size_t i = 0; i < ARRAY_SIZE(streams); i++) {
        CHECK(all_flow() && streams[i].longest_gap <= 2 * STREAM_MSEC);
    }
}

static void
stop(void)
{
    streams_stop();
    network_stop();
}

static void
kill_north(void)
{
    north.cut_off_from[0] = &east;
    north.cut_off_from[1] = &west;
}

TEST(a_middle_router_passes_ciphertext_on_untouched)
{
    network_prepare_diamond();
    network_launch_and_peer();
    open_tcp();
    open_udp(2);
    CHECK(udp(&west, 2) && tcp(&west, TCP_ACK));

    const size_t with_metadata =
        east.n_with_metadata + north.n_with_metadata + west.n_with_metadata;
    CHECK(udp(&west, 2) && udp(&east, 2));
    CHECK_EQ(east.n_with_metadata + north.n_with_metadata
                 + west.n_with_metadata,
             with_metadata);

    const struct frame first = frame_read(east.last_to_wan);
    const struct frame second = frame_read(north.last_to_wan);
    const size_t len = first.payload_len - SIGNATURE_LEN;

    CHECK_EQ(first.payload_len, second.payload_len);
    CHECK(!memmem(first.payload, len, "datagram", 8));
    CHECK(!memcmp(first.payload, second.payload, len));
    CHECK(memcmp(first.payload, second.payload, len + SIGNATURE_LEN) != 0);
    CHECK_EQ(second.ttl, first.ttl - 1);
    CHECK(!node_count(&north, SVR_COUNT_decrypted));
    CHECK(!node_count(&north, SVR_COUNT_encrypted));
    CHECK_EQ(node_sessions(&north), 2);
    CHECK_EQ(node_sessions(&south), 0);
    network_stop();
}

static void
sign_less_toward_west(const struct node *node, const struct node *peer,
                      struct svr_peer_config *config)
{
    if (node == &west || peer == &west) {
        config->suite.scope = SVR_SCOPE_METADATA;
        config->suite.hmac = SVR_HMAC_SHA256;
    }
}

static void
extend_less_toward_east(const struct node *node, const struct node *peer,
                        struct svr_peer_config *config)
{
    if (node == &east || peer == &east) {
        config->extensions = config->required = 0;
    }
}

static void
extend_less_toward_west(const struct node *node, const struct node *peer,
                        struct svr_peer_config *config)
{
    if (node == &west || peer == &west) {
        config->extensions = config->required = 0;
    }
}

/* Each hop has its own signatures, extensions and transport. */
TEST(hops_need_not_be_alike)
{
    for (int i = 0; i < 7; i++) {
        network_prepare_diamond();
        set_protection(i == 0 ? SVR_CIPHER_NONE : SVR_CIPHER_AES_256_GCM,
                       i < 2 ? SVR_SCOPE_METADATA : SVR_SCOPE_ALL);
        for (size_t j = 0; j < n_nodes; j++) {
            nodes[j]->adjust_peering = i == 2   ? sign_less_toward_west
                                       : i == 3 ? extend_less_toward_east
                                       : i == 4 ? extend_less_toward_west
                                                : NULL;
            nodes[j]->pathway.tcp_as_udp = i == 5 || (i == 1 && j == 2);
        }
        links[MPLS].nat = i == 6 ? "203.0.113.77" : NULL;
        network_launch_and_peer();
        CHECK(arrives(
            &east, (struct frame){request(IPPROTO_ICMP, 9), TEXT("an echo")}));
        start_streams();
        east.router->rekey.payload_msec = west.router->rekey.payload_msec =
            2 * SECONDS;
        streams_run(6 * SECONDS);
        check_nothing_lost();
        kill_north();
        check_recovery(2 * SECONDS);
        stop();
    }
}

TEST(four_routers_in_a_row)
{
    network_prepare_diamond();
    north.routes[0] = &south;
    network_launch_and_peer();
    start_streams();
    streams_run(SECONDS);
    check_nothing_lost();
    CHECK_EQ(sessions_with(&west, &south), 2);
    CHECK_EQ(sessions_with(&south, &north), 2);
    stop();
}

TEST(a_one_way_flow_and_a_full_first_packet_end_their_handshakes)
{
    network_prepare_diamond();
    network_launch_and_peer();
    for (int i = 0; i < 20; i++) {
        CHECK(udp(&east, 1));
    }
    CHECK(!node_session(&east)->sides[SVR_SERVER].sending);
    CHECK(!node_session(&north)->sides[SVR_SERVER].sending);

    const struct frame large = {request(IPPROTO_UDP, 2),
                                .payload = some_octets(), .payload_len = 1420};
    CHECK(arrives(&east, large));
    CHECK(arrives(&west, large));
    network_stop();
}

TEST(a_loop_is_dropped)
{
    network_prepare_diamond();
    north.routes[0] = &south;
    south.routes[0] = &east;
    network_launch_and_peer();
    east.n_to_wan = north.n_to_wan = south.n_to_wan = 0;
    for (int i = 1; i <= 3; i++) {
        CHECK(!udp(&east, 1));
        CHECK_EQ(node_count(&east, SVR_DROP_loop), i);
    }
    network_advance(10 * SECONDS);
    CHECK(east.n_to_wan + north.n_to_wan + south.n_to_wan < 40);

    south.routes[0] = &north;
    east.routes[1] = NULL;
    node_configure(&south);
    node_configure(&east);
    CHECK(!udp(&east, 2));
    CHECK_EQ(node_count(&south, SVR_DROP_transit), 1);
    CHECK_EQ(node_sessions(&west), 0);
    network_stop();
}

TEST(a_middle_router_applies_its_own_policy)
{
    network_prepare_diamond();
    network_launch_and_peer();
    open_udp(1);
    north.permits_clients = false;
    node_configure(&north);
    network_advance(SECONDS);
    CHECK_EQ(node_sessions(&east) + node_sessions(&north)
                 + node_sessions(&west),
             0);
    CHECK(!udp(&east, 1));
    CHECK_EQ(node_count(&north, SVR_DROP_denied), 1);

    north.permits_clients = true;
    node_configure(&north);
    open_udp(2);
    west.permits_clients = false;
    node_configure(&west);
    network_advance(SECONDS);
    CHECK_EQ(sessions_with(&north, &west), 0);
    CHECK_EQ(node_sessions(&east), 1);
    network_stop();
}

static uint8_t seen_unknown[SVR_TLVS_MAX];
static size_t n_seen_unknown;

static bool
read_unknown_tlvs(const struct node *from, const struct dp_packet *packet)
{
    const struct frame f = frame_read(packet);
    static struct svr_attrs attrs;

    if (from == &north && node_sessions(&west)
        && svr_metadata_decode(
            west.router->crypto, SVR_DIALECT_DRAFT_08,
            node_session(&west)->sides[SVR_CLIENT].rx_key->metadata, f.payload,
            f.payload_len, &attrs)
        && svr_attrs_has(&attrs, SVR_ATTR_FORWARD)) {
        CHECK_STR(attrs.source_router, "east");
        n_seen_unknown = attrs.unknown.len;
        memcpy(seen_unknown, attrs.unknown.data, n_seen_unknown);
    }
    return true;
}

/* East's own metadata, with one more TLV. */
static void
send_unknown_tlv(uint16_t len)
{
    struct svr_side *side = &node_session(&east)->sides[SVR_SERVER];
    struct svr_control_message m;

    side->sending = true;
    CHECK(svr_handshake_begin_report(east.router, side, &m));
    side->sending = false;
    memcpy(m.attrs.unknown.data, (uint8_t[]){0x12, 0x34, len >> 8, len}, 4);
    memcpy(m.attrs.unknown.data + 4, some_octets(), len);
    m.attrs.unknown.len = 4 + len;
    svr_control_send(east.router, &m);
    network_settle();
}

TEST(unknown_tlvs_are_carried_on)
{
    network_prepare_diamond();
    network_launch_and_peer();
    open_udp(1);
    data_filter = read_unknown_tlvs;
    send_unknown_tlv(SVR_TRANSIT_TLVS_MAX - 3);
    CHECK_EQ(node_count(&north, SVR_DROP_unsupported_tlv), 1);
    send_unknown_tlv(SVR_TRANSIT_TLVS_MAX - 4);
    node_restart_svrd(&north);
    CHECK(udp(&east, 1));
    CHECK_EQ(n_seen_unknown, SVR_TRANSIT_TLVS_MAX);
    CHECK(!memcmp(seen_unknown + 4, some_octets(), n_seen_unknown - 4));
    network_stop();
}

/* Figure 41. */
TEST(a_failed_middle_router_is_replaced)
{
    network_prepare_diamond();
    network_launch_and_peer();
    start_streams();
    kill_north();
    check_recovery(SECONDS);
    CHECK_EQ(sessions_with(&east, &south), 2);
    CHECK_EQ(sessions_with(&west, &south), 2);
    CHECK_EQ(node_count(&west, SVR_COUNT_sessions_opened), 2);

    /* It comes back with sessions that are no longer its own. */
    north.cut_off_from[0] = north.cut_off_from[1] = NULL;
    WITHIN_BY(20 * SECONDS, !node_sessions(&north), streams_run(STREAM_MSEC));
    check_recovery(0);
    CHECK_EQ(node_count(&west, SVR_COUNT_sessions_moved), 2);
    stop();
}

TEST(either_hop_of_a_middle_router_may_fail)
{
    for (int i = 0; i < 2; i++) {
        network_prepare_diamond();
        network_launch_and_peer();
        start_streams();
        north.cut_off_from[0] = i ? &west : &east;
        check_recovery(SECONDS);
        CHECK_EQ(sessions_with(&west, &south), 2);

        /* New sessions lose nothing, and in time go through north again. */
        streams_stop();
        CHECK(udp(&east, 5));
        north.cut_off_from[0] = NULL;
        network_advance(31 * SECONDS);

        const size_t before = sessions_with(&east, &north);
        CHECK(udp(&east, 6));
        CHECK_EQ(sessions_with(&east, &north), before + 1);
        network_stop();
    }
}

TEST(a_middle_router_finds_its_own_way_round)
{
    network_prepare_diamond();
    north.routes[0] = &west;
    north.routes[1] = &south;
    network_launch_and_peer();
    start_streams();
    north.cut_off_from[0] = &west;
    check_recovery(SECONDS);
    CHECK_EQ(sessions_with(&east, &north), 2);
    CHECK_EQ(sessions_with(&south, &north), 2);
    stop();
}

/* South has the servers' LAN too, and a payload key of its own. */
TEST(an_encrypted_session_moves_to_another_egress)
{
    network_prepare_diamond();
    south.serves_west = true;
    network_launch_and_peer();
    open_udp(1);
    north.cut_off_from[0] = &east;
    WITHIN(2 * SECONDS, sessions_with(&east, &south));

    struct frame f = {request(IPPROTO_UDP, 1), TEXT("a secret")};
    node_from_lan(&east, f);
    CHECK(frame_payload_is(lan_take(&south), "a secret", 8));
    f.tuple = svr_tuple_reverse(&f.tuple);
    while (east.n_to_lan) {
        dp_packet_delete(east.to_lan[--east.n_to_lan]);
    }
    node_from_lan(&south, f);
    CHECK(frame_payload_is(lan_take(&east), "a secret", 8));
    CHECK(!memmem(dp_packet_data(south.last_to_wan),
                  dp_packet_size(south.last_to_wan), "a secret", 8));
    CHECK(!node_session(&east)->sides[SVR_SERVER].alias);
    network_stop();
}

TEST(payload_keys_rotate_end_to_end_under_loss_and_reordering)
{
    network_prepare_diamond();
    north.routes[0] = &south;
    network_launch_and_peer();
    start_streams();
    for (size_t i = 0; i < n_nodes; i++) {
        nodes[i]->router->rekey.payload_msec = 2 * SECONDS;
        nodes[i]->router->rekey.metadata_msec = 5 * SECONDS;
    }
    links[MPLS].jitter = 40;
    streams_run(15 * SECONDS);
    links[MPLS].jitter = 0;
    streams_run(200);
    check_nothing_lost();

    links[MPLS].data_loss = 10;
    links[MPLS].jitter = 40;
    streams_run(30 * SECONDS);
    links[MPLS].data_loss = links[MPLS].jitter = 0;
    streams_run(200);
    check_recovery(SECONDS);
    CHECK(node_count(&east, SVR_COUNT_payload_keys) >= 10);
    CHECK(node_count(&west, SVR_COUNT_payload_keys) >= 10);
    CHECK(!node_count(&west, SVR_DROP_no_payload_key));
    CHECK(!node_count(&east, SVR_DROP_no_payload_key));
    stop();
}

TEST(a_middle_router_restarts_svrd_without_loss)
{
    network_prepare_diamond();
    network_launch_and_peer();
    start_streams();
    node_restart_svrd(&north);
    CHECK_EQ(node_count(&north, SVR_COUNT_sessions_adopted), 2);
    streams_run(8 * SECONDS);
    check_nothing_lost();
    CHECK_EQ(node_sessions(&south), 0);
    node_restart_datapath(&north);
    check_recovery(SECONDS);
    stop();
}

/* Under loss, so that a new key's first packets go missing. */
TEST(each_router_on_the_way_may_lose_its_state)
{
    for (size_t i = 0; i < 12; i++) {
        network_prepare_diamond();
        east.routes[1] = NULL;
        network_launch_and_peer();
        start_streams();
        links[MPLS].data_loss = i < 3 ? 0 : 25;
        node_reboot(nodes[i % 3]);
        streams_run(3 * SECONDS);
        links[MPLS].data_loss = 0;
        check_recovery(10 * SECONDS);
        CHECK(!node_count(&east, SVR_DROP_bad_payload));
        CHECK(!node_count(&west, SVR_DROP_bad_payload));
        stop();
    }
}

static struct dp_packet *
withhold_datagram(struct node *from)
{
    const struct svr_tuple forward = request(IPPROTO_UDP, 2);

    from->wan_holds = true;
    node_from_lan(
        from,
        (struct frame){from == &east ? forward : svr_tuple_reverse(&forward),
                       TEXT("late")});
    from->wan_holds = false;
    CHECK_EQ(from->n_in_flight, 1);
    return from->in_flight[--from->n_in_flight];
}

/* Its signature is still good, and CBC would not notice the wrong key. */
TEST(a_payload_from_before_a_reboot_is_not_decrypted_under_the_new_key)
{
    for (size_t i = 0; i < 3; i++) {
        struct node *rebooted = i ? &west : &east;
        struct node *other = i ? &east : &west;

        (i < 2 ? network_prepare : network_prepare_diamond)();
        network_launch_and_peer();
        start_streams();

        struct dp_packet *late = withhold_datagram(rebooted);

        node_reboot(rebooted);
        streams_run(12 * STREAM_MSEC);
        WITHIN_BY(3 * SECONDS, all_flow(), streams_run(STREAM_MSEC));

        const uint64_t n_dropped = node_count(other, SVR_DROP_no_payload_key);

        node_from_wan(i < 2 ? other : &north, late);
        CHECK_EQ(node_count(other, SVR_DROP_no_payload_key), n_dropped + 1);
        stop();
    }
}

/* Returns the error's MTU or sequence number. */
static uint16_t
expect_error(const struct frame *sent, uint8_t type, const char *source)
{
    const struct dp_packet *packet = lan_take(&east);
    struct dp_packet *original = frame_build(sent);
    const struct in6_addr from = addr(source);

    CHECK(packet);

    const struct frame got = frame_read(packet);
    const uint8_t *want =
        dp_packet_at(original, ETH_HEADER_LEN + IP_HEADER_LEN, 8);
    const uint8_t *quote = (const uint8_t *) got.payload + IP_HEADER_LEN;

    CHECK(got.icmp_type == type && ipv6_addr_equals(&got.tuple.src, &from));
    CHECK(!memcmp(quote, want, 2) && !memcmp(quote + 4, want + 4, 2));
    CHECK(sent->tuple.proto == IPPROTO_UDP || !memcmp(quote + 6, want + 6, 2));
    dp_packet_delete(original);
    return got.icmp_word;
}

TEST(a_trace_shows_the_middle_router)
{
    static const uint8_t protos[] = {IPPROTO_TCP, IPPROTO_UDP, IPPROTO_ICMP};

    for (int i = 0; i < 2; i++) {
        network_prepare_diamond();
        set_protection(i ? SVR_CIPHER_AES_256_CBC : SVR_CIPHER_NONE,
                       SVR_SCOPE_ALL);
        network_launch_and_peer();
        for (size_t j = 0; j < 2 * ARRAY_SIZE(protos); j++) {
            struct frame f = {request(protos[j / 2], 7), .ttl = 2,
                              .icmp_word = 77, TEXT("a probe")};

            node_from_lan(&east, f);
            expect_error(&f, ICMP4_TIME_EXCEEDED, "203.0.113.2");
            f.ttl = 3;
            node_from_lan(&east, f);
            expect_error(&f, ICMP4_TIME_EXCEEDED, "10.0.2.254");
        }
        network_stop();
    }
}

TEST(a_smaller_second_hop_gives_the_exact_size)
{
    static const uint8_t protos[] = {IPPROTO_TCP, IPPROTO_UDP, IPPROTO_ICMP};

    for (int i = 0; i < 3; i++) {
        network_prepare_diamond();
        set_protection(i == 0   ? SVR_CIPHER_NONE
                       : i == 1 ? SVR_CIPHER_AES_256_CBC
                                : SVR_CIPHER_AES_256_GCM,
                       SVR_SCOPE_ALL);
        north.pathway.mtu = 1200;
        network_launch_and_peer();
        for (size_t j = 0; j < ARRAY_SIZE(protos); j++) {
            const size_t headers =
                IP_HEADER_LEN + (j ? UDP_HEADER_LEN : TCP_HEADER_LEN);
            struct frame f = {request(protos[j], 7), .icmp_word = 77,
                              .payload = some_octets(), .payload_len = 1200};

            node_from_lan(&east, f);
            f.payload_len =
                expect_error(&f, ICMP4_DST_UNREACH, "203.0.113.2") - headers;
            node_from_lan(&east, f);
            CHECK(frame_payload_is(lan_take(&west), f.payload, f.payload_len));
            f.payload_len++;
            node_from_lan(&east, f);
            expect_error(&f, ICMP4_DST_UNREACH, "203.0.113.2");

            f.may_fragment = true;
            f.payload_len = 1400;
            node_from_lan(&east, f);
            CHECK(frame_payload_is(lan_take(&west), f.payload, f.payload_len));
        }
        network_stop();
    }
}

/* Without telling a peer. */
static void
forget_session(const struct node *node)
{
    svr_session_destroy(node->router, node_session(node));
    network_settle();
}

static bool
resends(uint16_t port)
{
    network_advance(100);
    return udp(&east, port);
}

TEST(a_flow_opens_by_another_way_when_its_old_session_is_forgotten)
{
    for (int middle_too = 0; middle_too < 2; middle_too++) {
        network_prepare_diamond();
        network_launch_and_peer();
        open_udp(1);
        forget_session(&east);
        if (middle_too) {
            forget_session(&north);
        }
        east.routes[0] = &south;
        east.routes[1] = &north;
        node_configure(&east);

        WITHIN(SECONDS, resends(1));
        CHECK(udp(&west, 1));
        CHECK_EQ(sessions_with(&west, &south), 1);
        CHECK_EQ(node_sessions(&north), 0);
        network_stop();
    }
}

TEST(another_peer_cannot_take_a_flow_by_naming_its_ingress)
{
    network_prepare_diamond();
    network_launch_and_peer();
    open_udp(1);
    free(south.router->name);
    south.router->name = xstrdup(east.name);
    for (int i = 0; i < 100; i++) {
        node_from_lan(&south,
                      (struct frame){request(IPPROTO_UDP, 1), TEXT("forged")});
        network_advance(100);
    }
    CHECK(node_count(&west, SVR_DROP_tuple_conflict) >= 100);
    CHECK_EQ(node_count(&west, SVR_COUNT_sessions_opened), 1);
    CHECK(udp(&east, 1) && udp(&west, 1));
    network_stop();
}

/* The egress has it on other ports, and its handshake is not over. */
TEST(a_first_packet_that_a_middle_router_opens_twice_is_not_a_loop_for_ever)
{
    network_prepare_diamond();
    network_launch_and_peer();
    CHECK(udp(&east, 1));
    forget_session(&north);
    CHECK(!udp(&east, 1) && node_count(&west, SVR_DROP_loop));
    WITHIN(3 * SECONDS, resends(1));
    CHECK(udp(&west, 1));
    network_stop();
}

TEST(an_egress_ends_a_session_that_nobody_takes_back)
{
    struct stream stream;

    network_prepare_diamond();
    network_launch_and_peer();
    open_udp(1);
    forget_session(&east);
    forget_session(&north);
    stream_start(&stream, &west, IPPROTO_UDP, 1);
    CHECK(WITHIN_BY(20 * SECONDS, !node_sessions(&west), streams_run(100))
          > 10 * SECONDS);
    stop();
}

static bool
cuts_inet_at_west(const struct node *from, const struct svr_datagram *d)
{
    const struct in6_addr inet = addr(west.waypoints[INET]);

    return from == &west ? !ipv6_addr_equals(&d->tuple.src, &inet)
                         : !ipv6_addr_equals(&d->tuple.dst, &inet);
}

/* The session on the pathway that stays down is moved before it is reviewed.
 */
TEST(a_session_that_a_rebooted_middle_router_moves_takes_its_new_key)
{
    network_prepare_diamond();
    for (size_t i = 0; i < n_nodes; i++) {
        nodes[i]->n_pathways = N_LINKS;
        nodes[i]->equal_costs = true;
    }
    east.routes[1] = NULL;
    network_launch_and_peer();
    open_udp(1);
    open_udp(2);
    CHECK_EQ(sessions_with(&west, &north), 1);

    bfd_filter = cuts_inet_at_west;
    links[MPLS].delay = links[INET].delay = 20;
    node_reboot(&north);
    network_advance(3 * SECONDS);
    links[MPLS].delay = links[INET].delay = 0;
    CHECK_EQ(sessions_with(&west, &north), 2);
    CHECK(udp(&west, 1) && udp(&west, 2));
    network_stop();
}

static struct svr_side *
side_toward_west(const struct node *node, const struct uuid *uuid)
{
    return &svr_session_by_uuid(node->router, uuid)->sides[SVR_SERVER];
}

TEST(a_session_that_its_ingress_has_replaced_cannot_displace_the_new_one)
{
    network_prepare_diamond();
    network_launch_and_peer();
    open_udp(1);

    const struct uuid old = node_session(&east)->uuid;

    forget_session(&east);
    open_udp(1);
    svr_handshake_announce_move(north.router, side_toward_west(&north, &old),
                                NULL);
    network_advance(SECONDS);
    CHECK(udp(&east, 1) && udp(&west, 1));
    CHECK_EQ(node_count(&west, SVR_COUNT_sessions_opened), 2);
    network_stop();
}

/* The ingress still has the earlier key, under which CBC would make noise. */
TEST(an_egress_that_opens_an_old_session_makes_sure_of_its_new_key)
{
    network_prepare_diamond();
    network_launch_and_peer();
    open_udp(1);
    forget_session(&west);

    west.wan_loses = true;
    svr_handshake_announce_move(
        north.router, &node_session(&north)->sides[SVR_SERVER], NULL);
    network_settle();
    CHECK(!udp(&west, 1) && udp(&east, 1));
    west.wan_loses = false;
    CHECK(udp(&west, 1) && udp(&east, 1));
    CHECK(!node_count(&east, SVR_DROP_bad_payload));
    network_stop();
}

TEST(a_late_answer_that_opens_a_session_acknowledges_no_key)
{
    network_prepare_diamond();
    network_launch_and_peer();
    open_udp(1);
    forget_session(&north);
    forget_session(&west);

    north.wan_holds = true;
    node_session(&east)->sides[SVR_SERVER].owes_answer = true;
    svr_handshake_send_answers(east.router, node_session(&east));
    network_settle();
    north.wan_holds = false;
    network_settle();
    CHECK(udp(&west, 1) && udp(&east, 1));
    CHECK(!node_count(&east, SVR_DROP_bad_payload));
    network_stop();
}
