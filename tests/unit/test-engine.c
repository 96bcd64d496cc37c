/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "dpif-svr/engine.h"
#include "dpif-svr/tag.h"
#include "ovs-thread.h"
#include "proto/metadata.h"
#include "random.h"
#include "tests/unit/harness.h"
#include "tests/unit/rig.h"

static const struct svr_protection protections[] = {
    {SVR_CIPHER_NONE, SVR_SCOPE_NONE},
    {SVR_CIPHER_NONE, SVR_SCOPE_METADATA},
    {SVR_CIPHER_NONE, SVR_SCOPE_ALL},
    {SVR_CIPHER_AES_128_CBC, SVR_SCOPE_ALL},
    {SVR_CIPHER_AES_256_CBC, SVR_SCOPE_ALL},
    {SVR_CIPHER_AES_128_GCM, SVR_SCOPE_NONE},
    {SVR_CIPHER_AES_256_GCM, SVR_SCOPE_ALL},
};
#define REWRITE protections[0]
#define SIGNED protections[2]
#define CBC protections[4]
#define GCM protections[6]

static const uint8_t protos[] = {IPPROTO_TCP, IPPROTO_UDP, IPPROTO_ICMP};

static struct svr_tuple
client(uint8_t proto, uint16_t port)
{
    struct svr_tuple t = tuple(proto, "10.0.1.1", port, "10.0.2.1",
                               proto == IPPROTO_ICMP ? port : 80);

    t.zone = GATEWAY;
    return t;
}

static struct svr_tuple
wire(uint8_t proto, uint16_t port)
{
    return tuple(proto == IPPROTO_TCP ? proto : IPPROTO_UDP, "203.0.113.1",
                 port, "203.0.113.129", 8001);
}

/* One table plays both routers: the ingress's session has ID 'port' * 2. */
static void
connect_ends(struct rig *rig, uint8_t proto, uint16_t port,
             struct svr_protection protection)
{
    const struct svr_tuple c = client(proto, port);
    const struct svr_tuple w = wire(proto, port);

    rig_put(rig, port * UINT64_C(2), lan_side(c),
            peer_side(svr_tuple_reverse(&w), protection), NULL);
    rig_put(rig, port * UINT64_C(2) + 1, peer_side(w, protection),
            lan_side(svr_tuple_reverse(&c)), NULL);
}

static void
start(struct rig *rig, uint8_t proto, struct svr_protection protection)
{
    rig_init(rig, svr_crypto_find("auto"), SVR_HMAC_SHA256_128);
    connect_ends(rig, proto, 1, protection);
}

static struct dp_packet *
cross(struct rig *rig, struct dp_packet *packet)
{
    if (packet) {
        frame_steer(packet, SVR_ZONE_WAN, 0);
        packet = rig_process(rig, packet);
    }
    return packet;
}

static void
expect_drop(struct rig *rig, struct dp_packet *packet, enum svr_counter why)
{
    uint64_t before = rig_count(rig, why);

    CHECK(!rig_process(rig, packet));
    CHECK_EQ(rig_count(rig, why), before + 1);
}

static void
check_delivery(const struct dp_packet *packet, const struct frame *sent)
{
    CHECK(packet && frame_checksums_ok(packet));

    struct frame f = frame_read(packet);
    CHECK(svr_tuple_equals(&f.tuple, &sent->tuple));
    CHECK(frame_payload_is(packet, sent->payload, sent->payload_len));
    CHECK_EQ(f.ttl, 62);
}

/* Returns false if 'f' was too big. */
static bool
round_trip(struct rig *rig, const struct frame *f)
{
    uint64_t too_big = rig_count(rig, SVR_DROP_too_big);
    struct dp_packet *packet = rig_process(rig, frame_build(f));

    if (!packet) {
        CHECK_EQ(rig_count(rig, SVR_DROP_too_big), too_big + 1);
        return false;
    }
    CHECK(frame_checksums_ok(packet));
    CHECK(dp_packet_size(packet) <= ETH_HEADER_LEN + 1500);
    CHECK_EQ(frame_read(packet).tuple.zone, WAYPOINT);
    packet = cross(rig, packet);
    check_delivery(packet, f);
    dp_packet_delete(packet);
    return true;
}

TEST(every_size_crosses_in_every_mode_or_is_counted)
{
    uint8_t data[1500] = SVR_COOKIE;

    random_bytes(data + SVR_COOKIE_LEN, sizeof data - SVR_COOKIE_LEN);
    for (size_t i = 0; i < ARRAY_SIZE(protections) * ARRAY_SIZE(protos); i++) {
        uint8_t proto = protos[i % ARRAY_SIZE(protos)];
        struct rig rig;

        rig_init(&rig, crypto_classes()[0], i % SVR_N_HMACS);
        connect_ends(&rig, proto, 1, protections[i / ARRAY_SIZE(protos)]);
        for (size_t len = 0; len < sizeof data; len += len == 70 ? 1300 : 1) {
            struct frame f = {client(proto, 1), .tcp_flags = TCP_ACK,
                              .payload = data, .payload_len = len};

            for (int cookie = 0; cookie < 2; cookie++) {
                data[0] = SVR_COOKIE[0] ^ !cookie;
                CHECK(round_trip(&rig, &f) || len > 1390);
            }
        }
        CHECK(rig_count(&rig, SVR_DROP_too_big));
        rig_destroy(&rig);
    }
}

TEST(a_signature_that_completes_the_cookie_is_a_false_positive)
{
    struct frame f = {client(IPPROTO_UDP, 1), .payload = SVR_COOKIE,
                      .payload_len = SVR_COOKIE_LEN - 1};
    struct rig rig;

    start(&rig, IPPROTO_UDP, SIGNED);
    for (int i = 0; i < 3000; i++) {
        rig.now.epoch += 2;
        CHECK(round_trip(&rig, &f));
    }
    CHECK(rig_count(&rig, SVR_COUNT_false_positives));
    CHECK(rig_count(&rig, SVR_COUNT_false_positives) < 50);
    rig_destroy(&rig);
}

/* Spoils each octet from the IP header on, on the LAN and then on the WAN. */
TEST(a_bad_checksum_never_becomes_good)
{
    for (size_t i = 0; i < ARRAY_SIZE(protections) * ARRAY_SIZE(protos); i++) {
        uint8_t proto = protos[i % ARRAY_SIZE(protos)];
        struct frame f = {client(proto, 1), .tcp_flags = i % 2 ? TCP_SYN : 0,
                          .options = "\x02\x04\xff\xff", .options_len = 4,
                          TEXT("payload")};
        struct rig rig;

        start(&rig, proto, protections[i / ARRAY_SIZE(protos)]);
        for (size_t j = 0; j < 300; j++) {
            struct dp_packet *packet = frame_build(&f);
            bool on_wan = j % 2;

            packet = on_wan ? rig_process(&rig, packet) : packet;

            size_t len = dp_packet_size(packet) - ETH_HEADER_LEN;
            *(uint8_t *) dp_packet_at(packet, ETH_HEADER_LEN + j / 2 % len,
                                      1) ^= 0x10;
            packet = cross(&rig, on_wan ? packet : rig_process(&rig, packet));
            CHECK(!packet || !frame_checksums_ok(packet));
            dp_packet_delete(packet);
        }
        CHECK(rig_count(&rig, SVR_DROP_bad_checksum));
        rig_destroy(&rig);
    }
}

TEST(udp_without_a_checksum_is_carried)
{
    struct frame f = {client(IPPROTO_UDP, 1), TEXT("x")};

    for (size_t i = 0; i < ARRAY_SIZE(protections); i++) {
        struct dp_packet *packet = frame_build(&f);
        struct rig rig;

        start(&rig, IPPROTO_UDP, protections[i]);
        memset(dp_packet_at(packet, ETH_HEADER_LEN + IP_HEADER_LEN + 6, 2), 0,
               2);
        packet = cross(&rig, rig_process(&rig, packet));
        CHECK(packet && frame_payload_is(packet, "x", 1));
        CHECK(frame_checksums_ok(packet)
              || is_all_zeros(
                  dp_packet_at(packet, ETH_HEADER_LEN + IP_HEADER_LEN + 6, 2),
                  2));
        dp_packet_delete(packet);
        rig_destroy(&rig);
    }
}

static struct dp_packet *
edited(const struct frame *f, size_t offset, uint8_t value)
{
    struct dp_packet *packet = frame_build(f);

    *(uint8_t *) dp_packet_at(packet, offset, 1) = value;
    frame_fix_checksums(packet);
    return packet;
}

TEST(each_bad_frame_has_its_counter)
{
    const struct frame f = {client(IPPROTO_TCP, 1), TEXT("data")};
    const size_t ip = ETH_HEADER_LEN;
    struct rig rig;

    start(&rig, IPPROTO_TCP, CBC);
    expect_drop(&rig, edited(&f, 1, 0), SVR_DROP_not_steered);
    expect_drop(&rig, edited(&f, 11, 0), SVR_DROP_not_steered);
    expect_drop(&rig, edited(&f, 12, 0x86), SVR_DROP_unsupported);
    expect_drop(&rig, edited(&f, ip, 0x46), SVR_DROP_unsupported);
    expect_drop(&rig, edited(&f, ip + 8, 1), SVR_DROP_ttl_expired);
    expect_drop(&rig, edited(&f, ip + 9, 47), SVR_DROP_unsupported);
    expect_drop(&rig, edited(&f, ip + 32, 0x40), SVR_DROP_malformed);
    expect_drop(&rig, edited(&f, ip + 32, 0xf0), SVR_DROP_malformed);
    for (size_t len = ETH_HEADER_LEN; len < 58; len++) {
        struct dp_packet *whole = frame_build(&f);

        expect_drop(&rig, dp_packet_clone_data(dp_packet_data(whole), len),
                    SVR_DROP_malformed);
        dp_packet_delete(whole);
    }

    expect_drop(&rig, frame_build(&(struct frame){.tuple = wire(6, 9)}),
                SVR_DROP_no_session);
    expect_drop(&rig, frame_build(&(struct frame){wire(6, 1), TEXT("short")}),
                SVR_DROP_bad_signature);
    expect_drop(&rig,
                frame_build(&(struct frame){wire(6, 1), TEXT(SVR_COOKIE)}),
                SVR_DROP_bad_metadata);

    svr_table_put_next_hop(rig.table,
                           &(struct svr_msg_next_hop){.id = WAYPOINT});
    expect_drop(&rig, frame_build(&f), SVR_DROP_no_next_hop);
    rig_destroy(&rig);
}

TEST(random_frames_never_get_past_a_signature)
{
    struct rig rig;

    start(&rig, IPPROTO_UDP, GCM);
    for (int i = 0; i < 20000; i++) {
        uint8_t data[80];

        random_bytes(data, sizeof data);
        memcpy(data, SVR_FALSE_POSITIVE, random_range(13));
        CHECK(!rig_process(&rig,
                           frame_build(&(struct frame){
                               wire(IPPROTO_UDP, 1), .payload = data,
                               .payload_len = random_range(sizeof data)})));
    }
    CHECK_EQ(rig_count(&rig, SVR_COUNT_upcalls), 0);
    rig_destroy(&rig);
}

static int
mss_after(struct rig *rig, const char options[8], size_t at)
{
    struct dp_packet *packet =
        rig_process(rig, frame_build(&(struct frame){
                             client(IPPROTO_TCP, 1), .tcp_flags = TCP_SYN,
                             .options = options, .options_len = 8}));
    const uint8_t *out = frame_read(packet).options;
    int mss = out[at] << 8 | out[at + 1];

    CHECK(frame_checksums_ok(packet));
    dp_packet_delete(packet);
    return mss;
}

TEST(a_segment_of_the_clamped_mss_always_fits)
{
    static uint8_t data[1500] = SVR_COOKIE;

    for (size_t i = 0; i < ARRAY_SIZE(protections); i++) {
        struct rig rig;

        start(&rig, IPPROTO_TCP, protections[i]);

        int mss = mss_after(&rig, "\x01\x02\x04\x05\xb4\x01\x01\x01", 3);
        CHECK(mss >= 1412 && mss < 1460);
        for (int len = mss - 20; len <= mss; len++) {
            CHECK(round_trip(&rig, &(struct frame){client(IPPROTO_TCP, 1),
                                                   .payload = data,
                                                   .payload_len = len}));
        }
        CHECK_EQ(mss_after(&rig, "\x02\x04\x02\x18\x01\x01\x01\x01", 2), 536);
        CHECK_EQ(mss_after(&rig, "\x08\x00\x02\x04\xff\xff\x01\x01", 4),
                 65535);
        CHECK_EQ(mss_after(&rig, "\x01\x01\x01\x01\x01\x02\x04\xff", 6),
                 0x4ff);
        rig_destroy(&rig);
    }
}

TEST(a_buffer_that_cannot_grow_is_not_overrun)
{
    struct dp_packet *packet =
        frame_build(&(struct frame){client(IPPROTO_UDP, 1), TEXT("data")});
    void *base = dp_packet_base(packet);
    struct rig rig;

    start(&rig, IPPROTO_UDP, GCM);
    packet->source = DPBUF_STACK;
    expect_drop(&rig, packet, SVR_DROP_no_room);
    free(base);
    rig_destroy(&rig);
}

TEST(an_echo_session_carries_only_its_own_echoes)
{
    struct frame reply = {client(IPPROTO_ICMP, 1), TEXT("x")};
    struct rig rig;

    start(&rig, IPPROTO_ICMP, REWRITE);
    reply.tuple.echo_reply = true;
    expect_drop(&rig, frame_build(&reply), SVR_COUNT_upcalls);
    expect_drop(&rig,
                frame_build(&(struct frame){wire(IPPROTO_UDP, 1),
                                            TEXT("\x05\0\xfa\xfe\0\x01\0\0")}),
                SVR_DROP_bad_payload);
    expect_drop(&rig,
                frame_build(&(struct frame){wire(IPPROTO_UDP, 1),
                                            TEXT("\x08\0\xf7\xfd\0\x02\0\0")}),
                SVR_DROP_bad_payload);
    rig_destroy(&rig);
}

/* Each hop has its own signature, and the payload stays as it is. */
TEST(a_session_can_join_two_peers)
{
    const struct svr_tuple c = client(IPPROTO_UDP, 1);
    const struct svr_tuple w1 = wire(IPPROTO_UDP, 1);
    const struct svr_tuple w2 = wire(IPPROTO_UDP, 2);
    struct rig rig;

    rig_init(&rig, svr_crypto_find("auto"), SVR_HMAC_SHA1);
    rig_put(&rig, 1, lan_side(c), peer_side(svr_tuple_reverse(&w1), GCM),
            NULL);
    rig_put(&rig, 2, peer_side(w1, SIGNED),
            peer_side(svr_tuple_reverse(&w2), SIGNED), NULL);
    rig_put(&rig, 3, peer_side(w2, GCM), lan_side(svr_tuple_reverse(&c)),
            NULL);

    struct dp_packet *packet = frame_build(&(struct frame){c, TEXT("far")});
    packet = cross(&rig, cross(&rig, rig_process(&rig, packet)));
    CHECK(packet && frame_payload_is(packet, "far", 3));
    CHECK_EQ(rig_count(&rig, SVR_COUNT_verified), 2);
    CHECK_EQ(rig_count(&rig, SVR_COUNT_decrypted), 1);
    dp_packet_delete(packet);
    rig_destroy(&rig);
}

#define N_SESSIONS 64

static void
connect_one_of_many(struct rig *rig, uint16_t port)
{
    connect_ends(rig, protos[port % ARRAY_SIZE(protos)], port,
                 protections[port % ARRAY_SIZE(protections)]);
}

/* Sends a batch that mixes sessions, modes and drops through both ends. */
static void
check_mixed_batch(struct svr_worker *worker, struct svr_time now)
{
    uint32_t payloads[NETDEV_MAX_BURST][64];
    struct frame good[NETDEV_MAX_BURST];
    struct dp_packet_batch batch;
    size_t n_good = 0;

    dp_packet_batch_init(&batch);
    for (size_t i = 0; i < NETDEV_MAX_BURST; i++) {
        uint16_t port = 1 + random_range(N_SESSIONS);
        struct frame f = {client(protos[port % ARRAY_SIZE(protos)], port),
                          .ttl = random_range(8) ? 64 : 1,
                          .payload = payloads[i],
                          .payload_len = random_range(sizeof payloads[i])};

        random_bytes(payloads[i], sizeof payloads[i]);
        batch.packets[batch.count++] = frame_build(&f);
        if (f.ttl > 1) {
            good[n_good++] = f;
        }
    }
    svr_engine_process(worker, &batch, now);
    for (size_t i = 0; i < batch.count; i++) {
        frame_steer(batch.packets[i], SVR_ZONE_WAN, 0);
    }
    svr_engine_process(worker, &batch, now);
    CHECK_EQ(batch.count, n_good);
    for (size_t i = 0; i < n_good; i++) {
        check_delivery(batch.packets[i], &good[i]);
    }
    dp_packet_delete_batch(&batch, true);
}

static atomic_count n_finished = ATOMIC_COUNT_INIT(0);

static void *
forward_batches(void *rig_)
{
    struct rig *rig = rig_;
    struct svr_worker *worker = svr_worker_create(rig->table, &rig->bell);

    for (int i = 0; i < 1000; i++) {
        check_mixed_batch(worker, rig->now);
        ovsrcu_quiesce();
    }
    svr_worker_destroy(worker);
    atomic_count_inc(&n_finished);
    return NULL;
}

TEST(threads_lose_nothing_while_the_table_changes)
{
    pthread_t threads[3];
    struct rig rig;

    rig_init(&rig, svr_crypto_find("auto"), SVR_HMAC_SHA256_128);
    for (uint16_t port = 1; port <= N_SESSIONS; port++) {
        connect_one_of_many(&rig, port);
    }
    for (size_t i = 0; i < ARRAY_SIZE(threads); i++) {
        threads[i] = ovs_thread_create("pmd", forward_batches, &rig);
    }
    while (atomic_count_get(&n_finished) < ARRAY_SIZE(threads)) {
        uint16_t other = 1000 + random_range(2000);

        connect_one_of_many(&rig, 1 + random_range(N_SESSIONS));
        connect_one_of_many(&rig, other);
        svr_table_del_session(rig.table, 2000 + random_range(4000));
        ovsrcu_quiesce();
    }
    for (size_t i = 0; i < ARRAY_SIZE(threads); i++) {
        xpthread_join(threads[i], NULL);
    }
    rig_destroy(&rig);
    ovsrcu_exit();
}
