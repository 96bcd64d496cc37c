/* SPDX-License-Identifier: Apache-2.0 */

/* Adaptive encryption, on one hop and across a middle router. */

#include <config.h>

#include "dpif-svr/client.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "tests/unit/dual-stack.h"
#include "tests/unit/harness.h"
#include "tests/unit/traffic.h"

#define SSH "SSH-2.0-Test_1.0\r\n"
#define SECRET "not for the WAN to see"

static size_t n_exposed;

static bool
watch_for_secret(const struct node *from OVS_UNUSED,
                 const struct dp_packet *packet)
{
    n_exposed += !!memmem(dp_packet_data(packet), dp_packet_size(packet),
                          SECRET, strlen(SECRET));
    return true;
}

static void
prepare(bool in_transit)
{
    if (in_transit) {
        network_prepare_diamond();
    } else {
        network_prepare();
    }
    for (size_t i = 0; i < n_nodes; i++) {
        nodes[i]->protection.adaptive = true;
    }
    data_filter = watch_for_secret;
    n_exposed = 0;
}

static bool
says(struct node *from, const char *text)
{
    return arrives(from, (struct frame){request(IPPROTO_TCP, 1),
                                        .tcp_flags = TCP_ACK, .payload = text,
                                        .payload_len = strlen(text)});
}

/* Whether what 'from' sends now shows on the WAN. */
static bool
is_exposed(struct node *from)
{
    const size_t before = n_exposed;

    CHECK(says(from, SECRET));
    return n_exposed > before;
}

TEST(a_recognised_session_is_left_as_it_is)
{
    for (int i = 0; i < 4; i++) {
        struct node *first = i % 2 ? &west : &east;

        prepare(i / 2);
        network_launch_and_peer();
        open_tcp();
        CHECK(says(first, SSH) && says(first == &east ? &west : &east, SSH));
        CHECK(is_exposed(&east) && is_exposed(&west));

        node_restart_svrd(&east);
        node_restart_svrd(&west);
        network_await_peering();
        links[MPLS].down = i < 2;
        north.cut_off_from[0] = &east;
        network_advance(2 * SECONDS);
        CHECK_EQ(node_count(&east, SVR_COUNT_sessions_moved), 1);
        CHECK(is_exposed(&east) && is_exposed(&west));
        CHECK(!node_count(&east, SVR_COUNT_encrypted));
        CHECK(!node_count(&west, SVR_COUNT_encrypted));
        network_stop();
    }
}

TEST(anything_else_is_encrypted_from_its_first_octet)
{
    for (int i = 0; i < 4; i++) {
        struct node *first = i % 2 ? &west : &east;
        struct node *second = i % 2 ? &east : &west;

        prepare(i / 2);
        network_launch_and_peer();
        open_tcp();
        CHECK(!is_exposed(first));

        /* Too late, each way. */
        CHECK(says(first, SSH) && says(second, SSH));
        for (int j = 0; j < 3; j++) {
            CHECK(!is_exposed(second) && !is_exposed(first));
        }

        const uint64_t upcalls = node_count(&east, SVR_COUNT_upcalls)
                                 + node_count(&west, SVR_COUNT_upcalls);
        CHECK(says(first, SSH) && says(second, SSH));
        CHECK_EQ(node_count(&east, SVR_COUNT_upcalls)
                     + node_count(&west, SVR_COUNT_upcalls),
                 upcalls);

        CHECK(arrives(&east,
                      (struct frame){request(IPPROTO_UDP, 2), TEXT(SECRET)}));
        CHECK(arrives(&west,
                      (struct frame){request(IPPROTO_UDP, 2), TEXT(SECRET)}));
        CHECK(arrives(&east,
                      (struct frame){request(IPPROTO_ICMP, 2), TEXT(SECRET)}));
        CHECK(!n_exposed);
        network_stop();
    }
}

TEST(a_hello_that_overtakes_the_start_of_its_stream_is_encrypted)
{
    prepare(false);
    network_launch_and_peer();
    open_tcp();
    CHECK(arrives(&east,
                  (struct frame){request(IPPROTO_TCP, 1), .tcp_flags = TCP_ACK,
                                 .stream_ofs = strlen(SECRET), TEXT(SSH)}));
    CHECK(!is_exposed(&east));
    network_stop();
}

TEST(a_plain_answer_to_a_recognised_hello_is_encrypted)
{
    for (int i = 0; i < 2; i++) {
        prepare(i);
        network_launch_and_peer();
        open_tcp();
        CHECK(says(&east, SSH) && !is_exposed(&west) && is_exposed(&east));

        /* An error quotes the server's octets toward the server. */
        const size_t before = n_exposed;
        const uint64_t errors = node_count(&west, SVR_COUNT_icmp_sent);
        struct frame f = {request(IPPROTO_TCP, 1), .tcp_flags = TCP_ACK,
                          .ttl = 2 + i, TEXT(SECRET)};

        f.tuple = svr_tuple_reverse(&f.tuple);
        node_from_lan(&west, f);
        CHECK_EQ(node_count(&west, SVR_COUNT_icmp_sent), errors + 1);
        CHECK_EQ(n_exposed, before);
        network_stop();
    }
}

TEST(a_session_met_in_mid_stream_is_encrypted)
{
    prepare(false);
    network_launch_and_peer();
    CHECK(says(&east, SSH) && says(&west, SSH));
    CHECK(!is_exposed(&east) && !is_exposed(&west));
    network_stop();

    for (size_t i = 0; i < 5; i++) {
        struct node *forgetful = nodes[i < 2 ? i : i - 2];

        prepare(i >= 2);
        east.routes[1] = NULL;
        network_launch_and_peer();
        open_tcp();
        CHECK(says(&east, SSH) && says(&west, SSH));
        node_reboot(forgetful);
        network_await_peering();
        CHECK_EQ(is_exposed(&east), forgetful != &east);
        CHECK_EQ(is_exposed(&west), forgetful != &west);
        network_stop();
    }
}

TEST(without_key_generations_adaptive_encrypts_always)
{
    prepare(false);
    east.peering.extensions &= ~SVR_EXT_KEY_GENERATION;
    east.peering.required = west.peering.required = 0;
    network_launch_and_peer();
    open_tcp();
    CHECK(says(&east, SSH) && says(&west, SSH));
    CHECK(!is_exposed(&east) && !is_exposed(&west));
    network_stop();
}

TEST(a_policy_that_always_encrypts_refuses_an_adaptive_peer)
{
    prepare(false);
    west.protection.adaptive = false;
    network_launch_and_peer();
    CHECK(!tcp(&east, TCP_SYN));
    CHECK_EQ(node_count(&west, SVR_DROP_policy_mismatch), 1);
    network_stop();
}

static bool
has_no_stream_in_clear(const struct node *from OVS_UNUSED,
                       const struct dp_packet *packet)
{
    const struct frame f = frame_read(packet);
    const uint8_t *payload = f.payload;
    size_t run = 0;

    /* A stream's packets count up. */
    for (size_t i = 1; i < f.payload_len; i++) {
        run = (uint8_t) (payload[i] - payload[i - 1]) == 1 ? run + 1 : 0;
        CHECK(run < 16);
    }
    return true;
}

/* Both ends speak at once, and the packets with their keys go missing.  No
 * ciphertext may be delivered as if it were clear. */
TEST(a_late_key_gets_through_loss_and_reordering)
{
    for (int i = 0; i < 2; i++) {
        prepare(i);
        network_launch_and_peer();
        data_filter = has_no_stream_in_clear;
        for (uint16_t port = 10; port < 60; port++) {
            struct frame f = {request(IPPROTO_TCP, port),
                              .tcp_flags = TCP_SYN};
            struct stream streams[2];

            CHECK(arrives(&east, f));
            f.tcp_flags |= TCP_ACK;
            CHECK(arrives(&west, f));
            f.tcp_flags = TCP_ACK;
            CHECK(port % 4 == 0 || arrives(&east, f));

            links[MPLS].data_loss = 40;
            links[MPLS].jitter = 60;
            stream_start(&streams[0], port % 2 ? &east : &west, IPPROTO_TCP,
                         port);
            streams_run(port % 3 * STREAM_MSEC);
            stream_start(&streams[1], port % 2 ? &west : &east, IPPROTO_TCP,
                         port);
            streams_run(300);
            links[MPLS].data_loss = links[MPLS].jitter = 0;
            streams_run(400);
            CHECK(stream_flows(&streams[0]) && stream_flows(&streams[1]));
            streams_stop();
        }
        network_stop();
    }
}

TEST(a_recognised_session_is_offloaded_if_it_is_not_signed)
{
    struct stream stream;

    prepare(false);
    for (size_t i = 0; i < n_nodes; i++) {
        nodes[i]->protection.cipher = SVR_CIPHER_AES_256_GCM;
        nodes[i]->peering.suite.scope = SVR_SCOPE_METADATA;
        nodes[i]->offload = SVR_OFFLOAD_OPENFLOW;
    }
    network_launch_and_peer();
    open_tcp();
    CHECK(says(&east, SSH));
    stream_start(&stream, &east, IPPROTO_TCP, 1);
    stream.extra = 10;

    /* The server may yet need a key. */
    for (int i = 0; i < 50; i++) {
        streams_run(100);
        tcp(&west, TCP_ACK);
    }
    CHECK(!node_count(&east, SVR_COUNT_leases_held));

    east.deliver = NULL;
    CHECK(says(&west, SSH));
    WITHIN_BY(30 * SECONDS, node_count(&east, SVR_COUNT_rule_packets),
              (streams_run(100), tcp(&west, TCP_ACK)));
    CHECK_EQ(stream.n_received, stream.n_sent);
    streams_stop();
    network_stop();
}

/* Its lease has seconds to run, while its peer may already have a key. */
TEST(an_offloaded_session_outlives_the_state_of_its_peer)
{
    for (size_t i = 0; i < 2; i++) {
        struct stream streams[2];

        prepare(false);
        for (size_t j = 0; j < n_nodes; j++) {
            nodes[j]->protection.cipher = SVR_CIPHER_AES_256_GCM;
            nodes[j]->peering.suite.scope = SVR_SCOPE_METADATA;
            nodes[j]->offload = SVR_OFFLOAD_OPENFLOW;
            nodes[j]->offload_limits.busy_pps = 40;
        }
        network_launch_and_peer();
        open_tcp();
        CHECK(says(&east, SSH) && says(&west, SSH));
        for (size_t j = 0; j < 2; j++) {
            stream_start(&streams[j], nodes[j], IPPROTO_TCP, 1);
            streams[j].cookie_period = 3;
        }
        WITHIN_BY(10 * SECONDS, east.rules.n_hits && west.rules.n_hits,
                  streams_run(100));

        node_reboot(nodes[i]);
        streams_run(10 * SECONDS);
        CHECK(!svr_client_error(nodes[!i]->router->datapath));
        CHECK(stream_flows(&streams[0]) && stream_flows(&streams[1]));
        streams_stop();
        network_stop();
    }
}
