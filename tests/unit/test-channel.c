/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include <sys/socket.h>
#include <unistd.h>

#include "dpif-svr/backlog.h"
#include "dpif-svr/channel.h"
#include "dpif-svr/client.h"
#include "dpif-svr/engine.h"
#include "dpif-svr/server.h"
#include "proto/metadata.h"
#include "random.h"
#include "tests/unit/harness.h"
#include "tests/unit/network.h"
#include "tests/unit/rig.h"

static void
make_pair(int fds[2])
{
    CHECK(!socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK, 0, fds));
}

/* Returns why a channel rejects 'words', sent after a proper hello or not. */
static char *
rejection(bool hello, const uint32_t words[], size_t n)
{
    const uint32_t proper[] = {SVR_MSG_HELLO, 4, SVR_CHANNEL_VERSION, 0};
    int fds[2];

    make_pair(fds);

    struct svr_channel *channel = svr_channel_open(fds[0]);
    CHECK(!hello || write(fds[1], proper, sizeof proper) > 0);
    CHECK(write(fds[1], words, n * sizeof *words) > 0);
    CHECK(!svr_channel_recv(channel) && !svr_channel_is_ready(channel));

    char *error = xstrdup(svr_channel_error(channel));
    svr_channel_close(channel);
    close(fds[1]);
    return error;
}

#define CHECK_REJECTS(HELLO, TEXT, ...)                           \
    do {                                                          \
        const uint32_t words[] = {__VA_ARGS__};                   \
        char *error = rejection(HELLO, words, ARRAY_SIZE(words)); \
                                                                  \
        CHECK(strstr(error, TEXT));                               \
        free(error);                                              \
    } while (0)

TEST(a_channel_rejects_other_versions_and_malformed_messages)
{
    CHECK_REJECTS(false, "version 99", SVR_MSG_HELLO, 4, 99, 0);
    CHECK_REJECTS(false, "hello", SVR_MSG_FLUSH, 0);
    CHECK_REJECTS(true, "malformed", SVR_N_MSG_TYPES, 0);
    CHECK_REJECTS(true, "malformed", SVR_MSG_SESSION_PUT, 8, 0, 0);
    CHECK_REJECTS(true, "malformed", SVR_MSG_FLUSH, UINT32_MAX);
    CHECK_REJECTS(true, "malformed", SVR_MSG_FLUSH, 0, 0);
}

TEST(a_channel_batches_and_keeps_order_under_backlog)
{
    uint8_t filler[1000] = {0};
    uint64_t sent = 0;
    int fds[2];

    make_pair(fds);

    struct svr_channel *a = svr_channel_open(fds[0]);
    struct svr_channel *b = svr_channel_open(fds[1]);
    while (!svr_channel_is_congested(a)) {
        svr_channel_send(a, SVR_MSG_EXPIRED, &sent, sizeof sent, filler,
                         sent % sizeof filler);
        sent++;
    }
    for (uint64_t i = 0; i < sent; i++) {
        svr_channel_flush(a);

        const struct svr_msg *msg = svr_channel_recv(b);
        CHECK(msg);
        CHECK_EQ(*(const uint64_t *) svr_msg_body(msg), i);
        CHECK_EQ(msg->len, sizeof i + i % sizeof filler);
    }
    CHECK(!svr_channel_recv(b) && !svr_channel_is_congested(a));
    svr_channel_close(a);
    CHECK(!svr_channel_recv(b) && svr_channel_error(b));
    svr_channel_close(b);
}

TEST(a_message_ring_wraps_without_loss)
{
    static uint8_t filler[UINT16_MAX];
    static struct svr_msg_ring ring;
    uint64_t pushed = 0;
    uint64_t popped = 0;

    for (int round = 0; round < 50; round++) {
        while (svr_msg_ring_push(&ring, SVR_MSG_UPCALL, &pushed, sizeof pushed,
                                 filler, random_uint16())) {
            pushed++;
        }
        for (int n = 1 + random_range(100); n && popped < pushed; n--) {
            const struct svr_msg *msg = svr_msg_ring_front(&ring);

            CHECK_EQ(*(const uint64_t *) svr_msg_body(msg), popped++);
            svr_msg_ring_pop(&ring, msg);
        }
    }
    CHECK(popped > 1000);
}

TEST(a_packet_ring_never_mixes_kinds_of_buffer)
{
    static struct svr_packet_ring ring;
    static struct dp_packet packets[5];
    struct dp_packet_batch batch;

    for (size_t i = 0; i < ARRAY_SIZE(packets); i++) {
        packets[i].source = i == 2 ? DPBUF_MALLOC : DPBUF_DPDK;
        batch.packets[0] = &packets[i];
        batch.count = 1;
        svr_packet_ring_push(&ring, &batch);
    }
    for (const char *size = "2120"; *size; size++) {
        dp_packet_batch_init(&batch);
        svr_packet_ring_pop(&ring, &batch);
        CHECK_EQ(batch.count, *size - '0');
    }
}

static uint64_t
server_count(struct svr_server *server, enum svr_counter counter)
{
    struct svr_counts counts;

    svr_server_get_counts(server, &counts);
    return counts.n[counter];
}

TEST(a_stalled_svrd_costs_bounded_memory_and_counted_drops)
{
    static const uint8_t payload[1400];
    static struct svr_packet_ring output;
    struct frame f = {tuple(IPPROTO_UDP, "10.0.1.1", 1, "10.0.2.1", 1),
                      .payload = payload, .payload_len = sizeof payload};
    struct svr_server *server =
        svr_server_create(&svr_crypto_openssl, PORT_MAC, &output);
    const struct svr_time now = {1, 1};
    int fds[2];

    make_pair(fds);
    svr_server_attach(server, fds[0]);

    struct svr_channel *svrd = svr_channel_open(fds[1]);
    svr_channel_send(svrd, SVR_MSG_FLUSH, NULL, 0, NULL, 0);
    svr_channel_flush(svrd);
    f.tuple.zone = GATEWAY;
    for (int i = 0; i < 10000; i++) {
        struct dp_packet_batch batch;

        dp_packet_batch_init_packet(&batch, frame_build(&f));
        svr_engine_process(svr_server_worker(server, 0), &batch, now);
        svr_server_run(server, now);
    }

    uint64_t queued = 10000 - server_count(server, SVR_DROP_upcall_queue_full);
    CHECK(queued * sizeof payload < SVR_BACKLOG_BYTES);
    CHECK(queued * sizeof payload > SVR_BACKLOG_BYTES / 2);

    svr_channel_close(svrd);
    for (int i = 0; i < 100; i++) {
        svr_server_run(server, now);
    }
    CHECK(!svr_server_is_attached(server));
    CHECK(server_count(server, SVR_DROP_no_svrd));
    svr_server_destroy(server);
}

TEST(the_table_refuses_sessions_that_make_no_sense)
{
    const struct svr_tuple t =
        tuple(IPPROTO_UDP, "10.0.1.1", 1, "10.0.2.1", 1);
    const struct svr_protection gcm = {SVR_CIPHER_AES_256_GCM, SVR_SCOPE_ALL};
    const struct svr_msg_session good = {
        .id = 1, .sides = {lan_side(t), peer_side(t, gcm)}};
    struct svr_msg_session bad[6];
    const uint8_t metadata[1] = {0};
    struct rig rig;

    for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
        bad[i] = good;
    }
    bad[0].id = 2;
    bad[1].sides[1].tx_key_id = 0;
    bad[2].sides[1].next_hop_id = 77;
    bad[3].sides[1].cipher = SVR_N_CIPHERS;
    bad[4].sides[1].tuple.proto = IPPROTO_TCP;
    bad[5].sides[0].cipher = gcm.cipher;

    rig_init(&rig, &svr_crypto_openssl, SVR_HMAC_SHA256);
    CHECK(svr_table_put_session(rig.table, &good, metadata, 0, 0));
    for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
        CHECK(!svr_table_put_session(rig.table, &bad[i], metadata, 0, 0));
    }
    rig_destroy(&rig);
}

/* The engine would edit a TCP header, or a metadata header, that is not there.
 */
TEST(the_table_refuses_sessions_whose_packets_lack_a_header)
{
    const struct svr_tuple t =
        tuple(IPPROTO_UDP, "fd00:1::1", 1, "fd00:2::1", 1);
    const struct svr_protection none = {SVR_CIPHER_NONE, SVR_SCOPE_NONE};
    const struct svr_msg_session udp = {
        .id = 1, .sides = {lan_side(t), peer_side(t, none)}};
    const uint8_t metadata[] = SVR_FALSE_POSITIVE;
    struct svr_msg_session s = udp;
    struct rig rig;

    rig_init(&rig, &svr_crypto_openssl, SVR_HMAC_SHA256);
    s.proto = IPPROTO_TCP;
    CHECK(!svr_table_put_session(rig.table, &s, metadata, 0, 0));
    s.sides[0].tuple.proto = IPPROTO_ICMPV6;
    CHECK(!svr_table_put_session(rig.table, &s, metadata, 0, 0));
    s.sides[0].tuple.proto = IPPROTO_TCP;
    CHECK(svr_table_put_session(rig.table, &s, metadata, 0, 0));
    CHECK(!svr_table_put_session(rig.table, &udp, metadata, 0, 0));

    for (size_t len = 1; len <= SVR_METADATA_HEADER_LEN; len++) {
        s.sides[1].metadata_len = len;
        CHECK_EQ(svr_table_put_session(rig.table, &s, metadata, len, 0),
                 len == SVR_METADATA_HEADER_LEN);
    }
    rig_destroy(&rig);
}

TEST(svrd_drops_an_upcall_that_contradicts_itself)
{
    static const uint8_t frame[100];
    const struct svr_tuple t =
        tuple(IPPROTO_UDP, "10.0.1.1", 1, "10.0.2.1", 1);
    struct {
        struct svr_msg_upcall info;
        size_t frame_len;
    } cases[10];
    int fds[2];

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        cases[i].info = (struct svr_msg_upcall){
            .tuple = t, .payload_ofs = 42, .reason = SVR_UPCALL_TTL_EXPIRED};
        cases[i].frame_len = 42;
    }
    cases[1].info.payload_ofs = 33;
    cases[2].info.payload_ofs = cases[2].frame_len = 95;
    cases[3].info.payload_ofs = cases[3].frame_len = 41;
    cases[4].info.payload_len = 1;
    cases[5].info.tcp_flags = TCP_SYN;
    cases[6].info.tuple.proto = IPPROTO_TCP;
    cases[7].info.tuple.dst = addr("fd00:2::1");
    cases[8].info.reason = SVR_UPCALL_MISS;
    cases[9].info.reason = SVR_UPCALL_METADATA;
    cases[9].info.tuple.zone = GATEWAY;

    network_start();
    make_pair(fds);
    svr_client_attach(east.router->datapath, fds[0]);

    struct svr_channel *datapath = svr_channel_open(fds[1]);

    /* Only the first is sound. */
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        svr_channel_send(datapath, SVR_MSG_UPCALL, &cases[i].info,
                         sizeof cases[i].info, frame, cases[i].frame_len);
        svr_channel_flush(datapath);
        network_settle();
        CHECK_EQ(node_count(&east, SVR_DROP_malformed), i);
    }
    network_stop();
    svr_channel_close(datapath);
}
