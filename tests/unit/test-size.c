/* SPDX-License-Identifier: Apache-2.0 */

/* Both families, and packets that are too big or come in fragments.  See
 * dual-stack.h. */

#include <config.h>

#include "dpif-svr/reassembly.h"
#include "dpif-svr/split.h"
#include "dpif-svr/tag.h"
#include "proto/metadata.h"
#include "random.h"
#include "svrd/peers/pathway.h"
#include "tests/unit/dual-stack.h"
#include "tests/unit/harness.h"
#include "tests/unit/rig.h"
#include "tests/unit/traffic.h"

static struct frame
datagram(struct svr_tuple t, size_t payload_len)
{
    return (struct frame){t, .payload = some_octets(),
                          .payload_len = payload_len};
}

static struct frame
reply_to(struct frame f)
{
    f.tuple = svr_tuple_reverse(&f.tuple);
    return f;
}

static size_t
ip_len(const struct frame *f)
{
    return svr_ip_header_len(&f->tuple.src) + f->payload_len
           + (f->tuple.proto == IPPROTO_TCP ? TCP_HEADER_LEN : UDP_HEADER_LEN);
}

/* Anything else that arrives fails the test. */
static bool
has_arrived(struct node *to, const struct frame *f)
{
    const struct dp_packet *packet = lan_take(to);

    if (packet) {
        const struct frame got = frame_read(packet);

        CHECK(svr_tuple_equals(&got.tuple, &f->tuple));
        CHECK(got.tos == f->tos && got.ttl == 62);
        CHECK(frame_payload_is(packet, f->payload, f->payload_len));
    }
    return packet != NULL;
}

static bool
crosses(struct node *from, struct frame f)
{
    node_from_lan(from, f);
    return has_arrived(from->peer, &f);
}

static void
open_session(struct svr_tuple t)
{
    const struct frame f = datagram(t, 10);

    CHECK(crosses(&east, f) && crosses(&west, reply_to(f))
          && crosses(&east, f));
}

/* Returns the MTU in the error that the node's LAN has got. */
static size_t
reported_mtu(struct node *node)
{
    const struct dp_packet *packet = lan_take(node);

    CHECK(packet);

    const struct frame f = frame_read(packet);
    CHECK(f.tuple.proto == IPPROTO_ICMP ? f.icmp_type == 3 && f.icmp_code == 4
                                        : f.icmp_type == 2);
    return f.icmp_word;
}

/* Sends the fragments in a random order, and all but the last sent twice. */
static void
send_fragments(struct node *from, const struct frame *f, size_t piece_len)
{
    static uint16_t id;
    struct dp_packet *whole = frame_build(f);
    const size_t n =
        DIV_ROUND_UP(ip_len(f) - svr_ip_header_len(&f->tuple.src), piece_len);
    size_t *order = xmalloc(n * sizeof *order);

    id++;
    for (size_t i = 0; i < n; i++) {
        size_t j = random_range(i + 1);

        order[i] = i;
        order[i] = order[j];
        order[j] = i;
    }
    for (size_t i = 0; i < 2 * n - 1; i++) {
        node_process(from, frame_fragment(whole, id, order[i / 2] * piece_len,
                                          piece_len));
    }
    network_settle();
    free(order);
    dp_packet_delete(whole);
}

TEST(each_family_crosses_a_pathway_of_either_with_its_traffic_class)
{
    static const uint8_t protos[] = {IPPROTO_TCP, IPPROTO_UDP, IPPROTO_ICMP};

    for (int i = 0; i < N_VARIANTS; i++) {
        const struct variant v = variant_launch(i);

        for (size_t j = 0; j < ARRAY_SIZE(protos); j++) {
            struct frame f = datagram(variant_tuple(&v, protos[j], 7), 101);

            open_session(f.tuple);
            f.tos = 0xb9;
            CHECK(crosses(&east, f) && crosses(&west, reply_to(f)));

            const struct frame wire = frame_read(east.last_to_wan);
            const uint8_t *ip =
                dp_packet_at(east.last_to_wan, ETH_HEADER_LEN, 4);

            CHECK_EQ(svr_addr_is_ipv4(&wire.tuple.src), !v.ipv6_pathway);
            CHECK(wire.tos == f.tos && wire.ttl == 63);
            CHECK(!v.ipv6_pathway || ip[1] & 0xf || ip[2] || ip[3]);
        }
        network_stop();
    }
}

TEST(an_error_names_the_largest_packet_that_passes)
{
    static const uint8_t protos[] = {IPPROTO_TCP, IPPROTO_UDP, IPPROTO_ICMP};

    for (int i = 0; i < N_VARIANTS; i++) {
        const struct variant v = variant_launch(i);

        for (size_t j = 0; j < ARRAY_SIZE(protos); j++) {
            struct frame f = datagram(variant_tuple(&v, protos[j], 7), 1370);
            size_t largest = 0;

            open_session(f.tuple);
            for (; crosses(&east, f); f.payload_len++) {
                largest = ip_len(&f);
                if (largest == 1500) {
                    break;
                }
            }
            CHECK(largest);
            for (; largest < 1500 && ip_len(&f) <= 1500; f.payload_len += 7) {
                CHECK_EQ(reported_mtu(&east), largest);
                CHECK(!crosses(&east, f));
            }
            lan_take(&east);
        }
        network_stop();
    }
}

TEST(every_size_passes_if_it_may_be_fragmented)
{
    for (int i = 0; i < N_VARIANTS; i += 2) {
        const struct variant v = variant_launch(i);
        struct frame f = datagram(variant_tuple(&v, IPPROTO_UDP, 7), 0);
        uint8_t with_cookie[1472];

        memcpy(with_cookie, some_octets(), sizeof with_cookie);
        memcpy(with_cookie, SVR_FALSE_POSITIVE, sizeof SVR_FALSE_POSITIVE);
        f.may_fragment = true;
        open_session(f.tuple);
        for (f.payload_len = 1380; f.payload_len <= 1472; f.payload_len++) {
            f.payload =
                f.payload_len % 2 ? some_octets() : (void *) with_cookie;
            CHECK(crosses(&east, f) && !lan_largest_fragment());
        }
        CHECK(node_count(&east, SVR_COUNT_fragmented));

        /* And as a first packet, and a first reply. */
        f.tuple.src_port = htons(8);
        f.payload_len = 1472;
        CHECK(crosses(&east, f) && crosses(&west, reply_to(f)));
        CHECK(crosses(&east, f));
        network_stop();
    }
}

TEST(fragments_are_delivered_whole_and_no_larger_than_they_came)
{
    static const size_t lens[][2] = {
        {1473, 1448}, {4000, 64}, {9001, 1232}, {60000, 1448}, {60000, 512}};

    for (int i = 0; i < N_VARIANTS; i++) {
        const struct variant v = variant_launch(i);

        for (size_t j = 0; j < ARRAY_SIZE(lens); j++) {
            const uint8_t proto = j % 2 ? IPPROTO_ICMP : IPPROTO_UDP;
            const struct frame f =
                datagram(variant_tuple(&v, proto, 1 + j), lens[j][0]);
            const struct frame reply = reply_to(f);

            /* The first of each has the session's metadata too. */
            for (int round = 0; round < (j < 3 ? 2 : 1); round++) {
                send_fragments(&east, &f, lens[j][1]);
                CHECK(has_arrived(&west, &f));
                CHECK(lan_largest_fragment()
                      <= MAX(lens[j][1] + (v.ipv6 ? 48 : 20),
                             v.ipv6 ? 1280 : 576));
                send_fragments(&west, &reply, lens[j][1]);
                CHECK(has_arrived(&east, &reply));
            }
        }
        network_stop();
    }
}

TEST(svr_fragments_survive_reordering_but_not_tampering_or_loss)
{
    const struct variant v = variant_launch(4);
    const struct frame f = datagram(variant_tuple(&v, IPPROTO_UDP, 7), 8000);

    open_session(f.tuple);
    links[MPLS].jitter = 100;
    send_fragments(&east, &f, 1000);
    network_advance(200);
    CHECK(has_arrived(&west, &f));
    links[MPLS].jitter = 0;

    /* Although only metadata is signed here. */
    east.wan_holds = true;
    send_fragments(&east, &f, 1000);
    ((uint8_t *) dp_packet_tail(east.in_flight[3]))[-1] ^= 1;
    frame_fix_checksums(east.in_flight[3]);
    east.wan_holds = false;
    network_settle();
    CHECK_EQ(node_count(&west, SVR_DROP_bad_signature), 1);

    east.wan_holds = true;
    send_fragments(&east, &f, 1000);
    dp_packet_delete(east.in_flight[--east.n_in_flight]);

    const size_t n_sent = east.n_in_flight;

    east.wan_holds = false;
    network_advance(SVR_REASSEMBLY_MSEC + 100);
    CHECK_EQ(node_count(&west, SVR_DROP_reassembly_timeout), n_sent);
    CHECK(!lan_take(&west));
    network_stop();
}

TEST(overlapping_fragments_spoil_their_datagram)
{
    for (int i = 0; i < 2; i++) {
        const struct variant v = variant_launch(i);
        const struct frame f =
            datagram(variant_tuple(&v, IPPROTO_UDP, 7), 2992);
        struct dp_packet *whole = frame_build(&f);
        struct dp_packet *altered = frame_fragment(whole, 2, 1000, 1000);

        ((uint8_t *) dp_packet_tail(altered))[-1] ^= 1;
        node_process(&east, frame_fragment(whole, 1, 992, 16));
        node_process(&east, altered);
        node_process(&east, frame_fragment(whole, 3, 1000, 999));
        for (size_t j = 0; j < 9; j++) {
            node_process(&east,
                         frame_fragment(whole, 1 + j / 3, j % 3 * 1000, 1000));
        }
        network_settle();
        CHECK(!lan_take(&west));
        CHECK_EQ(node_count(&east, SVR_DROP_fragment), 12);

        network_advance(SVR_REASSEMBLY_MSEC);
        for (size_t j = 0; j < 3; j++) {
            node_process(&east, frame_fragment(whole, 1, j * 1000, 1000));
        }
        network_settle();
        CHECK(has_arrived(&west, &f));
        dp_packet_delete(whole);
        network_stop();
    }
}

TEST(a_flood_of_fragments_takes_bounded_memory)
{
    const struct variant v = variant_launch(0);
    struct frame f = datagram(variant_tuple(&v, IPPROTO_UDP, 7), 2992);
    struct dp_packet *whole = frame_build(&f);
    const size_t n = 2 * SVR_REASSEMBLY_BYTES / 1400;

    for (size_t i = 0; i < n; i++) {
        node_process(&east, frame_fragment(whole, 1000 + i, 0, 1400));
        if (i % 200 == 0) {
            network_settle();
        }
    }
    send_fragments(&east, &f, 1000);
    CHECK(has_arrived(&west, &f));
    CHECK(node_count(&east, SVR_DROP_reassembly_full) >= n / 2);

    f.payload_len = SVR_DATAGRAM_MAX - UDP_HEADER_LEN;
    send_fragments(&east, &f, 1480);
    CHECK(has_arrived(&west, &f));
    f.payload_len++;
    send_fragments(&east, &f, 1480);
    CHECK(!lan_take(&west) && node_count(&east, SVR_DROP_too_big));
    dp_packet_delete(whole);
    network_stop();
}

TEST(ipv6_hosts_may_send_1280_octets_over_any_pathway)
{
    const struct variant v = variant_prepare(1);
    struct frame f = datagram(variant_tuple(&v, IPPROTO_UDP, 7), 1232);

    east.pathway.mtu = 700;
    network_launch_and_peer();
    CHECK(crosses(&east, f) && !lan_largest_fragment());
    f.payload_len++;
    CHECK(!crosses(&east, f));
    CHECK_EQ(reported_mtu(&east), 1280);
    network_stop();
}

TEST(a_smaller_far_lan_gets_fragments_or_the_sender_an_error)
{
    for (int i = 0; i < 8; i++) {
        const struct variant v = variant_prepare(i);
        struct frame f = datagram(variant_tuple(&v, IPPROTO_TCP, 7), 1300);

        west.lan_mtu = 1300;
        network_launch_and_peer();
        open_session(f.tuple);
        CHECK(!crosses(&east, f));
        CHECK_EQ(reported_mtu(&east), 1300);
        if (!v.ipv6) {
            f.tuple.proto = IPPROTO_UDP;
            f.may_fragment = true;
            CHECK(crosses(&east, f) && lan_largest_fragment() <= 1300);
        }
        network_stop();
    }
}

TEST(extension_headers_are_left_behind_unless_they_matter)
{
    const struct variant v = variant_launch(3);
    const struct frame f = datagram(variant_tuple(&v, IPPROTO_UDP, 7), 100);
    static const struct {
        uint8_t type;
        char header[8];
        enum svr_counter verdict;
    } cases[] = {
        {IPPROTO_HOPOPTS, "\0\0\x05\x02\0\0\x01\0", SVR_OK},
        {IPPROTO_DSTOPTS, "\0\0\x1e\x04zzzz", SVR_OK},
        {IPPROTO_ROUTING, "\0\0\x04\0\0\0\0\0", SVR_OK},
        {IPPROTO_FRAGMENT, "\0\0\0\0zzzz", SVR_OK},
        {IPPROTO_DSTOPTS, "\0\0\x9e\x04zzzz", SVR_DROP_unsupported},
        {IPPROTO_ROUTING, "\0\0\x04\x01\0\0\0\0", SVR_DROP_unsupported},
        {IPPROTO_DSTOPTS, "\0\0\x1e\x05zzzz", SVR_DROP_malformed},
        {IPPROTO_HOPOPTS, "\0\xff\0\0\0\0\0\0", SVR_DROP_malformed},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        const enum svr_counter verdict = cases[i].verdict;
        const uint64_t before = node_count(&east, verdict);

        node_from_wan(&east,
                      frame_add_extension(frame_build(&f), cases[i].type,
                                          cases[i].header));
        CHECK_EQ(has_arrived(&west, &f), !verdict);
        CHECK_EQ(node_count(&east, verdict), before + !!verdict);
    }

    /* Such an address would name an IPv4 session. */
    struct dp_packet *packet = frame_build(&f);
    const struct in6_addr mapped = addr("10.0.2.1");

    memcpy(dp_packet_at(packet, ETH_HEADER_LEN + 24, 16), &mapped, 16);
    node_from_wan(&east, packet);
    CHECK_EQ(node_count(&east, SVR_DROP_bad_address), 1);
    network_stop();
}

TEST(fragments_end_a_lease_and_are_not_lost)
{
    const struct variant v = variant_prepare(4);
    const struct frame f = datagram(variant_tuple(&v, IPPROTO_UDP, 7), 3000);
    struct stream s;

    east.offload = west.offload = SVR_OFFLOAD_OPENFLOW;
    east.offload_limits.busy_pps = west.offload_limits.busy_pps = 40;
    network_launch_and_peer();
    stream_start(&s, &east, IPPROTO_UDP, 7);
    WITHIN_BY(3 * SECONDS, rules_count(&west.rules), streams_run(STREAM_MSEC));
    streams_stop();

    send_fragments(&east, &f, 1480);
    WITHIN(3 * SECONDS, west.n_to_lan);
    CHECK(has_arrived(&west, &f));

    stream_start(&s, &east, IPPROTO_UDP, 7);
    streams_run(30 * SECONDS);
    CHECK_EQ(node_count(&east, SVR_COUNT_leases_held), 1);
    WITHIN_BY(40 * SECONDS, rules_count(&west.rules),
              streams_run(STREAM_MSEC));
    streams_stop();
    network_stop();
}

TEST(random_fragments_and_extensions_do_no_harm)
{
    for (int i = 0; i < 4; i++) {
        const struct variant v = variant_launch(i);
        const struct frame f =
            datagram(variant_tuple(&v, IPPROTO_UDP, 7), 3000);
        struct dp_packet *whole = frame_build(&f);

        open_session(f.tuple);
        east.wan_holds = true;
        send_fragments(&east, &f, 1000);
        for (int j = 0; j < 1000; j++) {
            struct dp_packet *piece = dp_packet_clone(
                east.in_flight[random_range(east.n_in_flight)]);
            struct dp_packet *fragment = frame_fragment(
                whole, random_range(40), random_range(375) * (size_t) 8,
                random_range(1400));
            const size_t start = ETH_HEADER_LEN + (v.ipv6_pathway ? 48 : 28);

            ((uint8_t *) dp_packet_data(
                piece))[start + 8 + random_range(30)] ^= 1 + random_range(255);
            frame_fix_checksums(piece);
            node_process(&west, piece);
            if (v.ipv6) {
                fragment = frame_add_extension(fragment, random_range(2) * 60,
                                               (char *) some_octets() + j);
            }
            node_process(&east, fragment);
            network_settle();
            has_arrived(&west, &f);
        }
        network_advance(SVR_REASSEMBLY_MSEC + 100);
        east.wan_holds = false;
        network_settle();
        lan_take(&west);
        send_fragments(&east, &f, 1000);
        CHECK(has_arrived(&west, &f));
        dp_packet_delete(whole);
        network_stop();
    }
}

/* An OVS packet cannot hold as much as the largest MTU. */
TEST(a_fragment_fits_its_buffer_whatever_the_mtu)
{
    static struct svr_packet_ring output;
    const struct frame f = datagram(request(IPPROTO_UDP, 1), 1000);
    struct dp_packet *whole = frame_build(&f);
    struct rig rig;

    rig_init(&rig, &svr_crypto_openssl, SVR_HMAC_SHA256);
    for (int i = 0; i < 200; i++) {
        const struct svr_msg_detour spec = {.kind = SVR_DETOUR_SPLIT,
                                            .to_peer = i % 2,
                                            .mtu = UINT16_MAX - i / 2,
                                            .ip_header_len = IP_HEADER_LEN,
                                            .header_len = UDP_HEADER_LEN};
        struct dp_packet_batch batch;

        svr_split(rig.worker, &spec, dp_packet_data(whole),
                  dp_packet_size(whole), &output);
        dp_packet_batch_init(&batch);
        svr_packet_ring_pop(&output, &batch);
        CHECK_EQ(batch.count, 1);

        const struct dp_packet *piece = batch.packets[0];

        CHECK(dp_packet_headroom(piece) + dp_packet_size(piece)
              <= dp_packet_get_allocated(piece));
        CHECK(!memcmp((uint8_t *) dp_packet_tail(piece) - f.payload_len,
                      f.payload, f.payload_len));
        dp_packet_delete_batch(&batch, true);
    }
    dp_packet_delete(whole);
    rig_destroy(&rig);
}
