/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/unit/traffic.h"

#include "proto/metadata.h"
#include "svrd/peers/pathway.h"
#include "tests/unit/harness.h"

struct svr_tuple
request(uint8_t proto, uint16_t port)
{
    return tuple(proto, "10.0.1.1", port, "10.0.2.1",
                 proto == IPPROTO_ICMP ? port : 80);
}

bool
arrives(struct node *from, struct frame f)
{
    struct node *to = from == &east ? &west : &east;
    size_t before = to->n_to_lan;

    if (from == &west) {
        f.tuple = svr_tuple_reverse(&f.tuple);
    }
    node_from_lan(from, f);
    if (to->n_to_lan == before) {
        return false;
    }

    const struct dp_packet *packet = to->to_lan[to->n_to_lan - 1];
    struct frame got = frame_read(packet);

    f.tuple.zone = GATEWAY;
    CHECK(svr_tuple_equals(&got.tuple, &f.tuple));
    CHECK(frame_payload_is(packet, f.payload, f.payload_len));
    return true;
}

bool
udp(struct node *from, uint16_t port)
{
    return arrives(
        from, (struct frame){request(IPPROTO_UDP, port), TEXT("datagram")});
}

bool
tcp(struct node *from, uint8_t flags)
{
    return arrives(
        from, (struct frame){request(IPPROTO_TCP, 1), .tcp_flags = flags});
}

void
open_tcp(void)
{
    CHECK(tcp(&east, TCP_SYN));
    CHECK(tcp(&west, TCP_SYN | TCP_ACK));
    CHECK(tcp(&east, TCP_ACK));
}

void
open_udp(uint16_t port)
{
    CHECK(udp(&east, port) && udp(&west, port) && udp(&east, port));
}

static struct stream *streams[8];
static size_t n_streams;

struct label {
    uint8_t prefix[SVR_METADATA_HEADER_LEN];
    uint32_t number;
    uint8_t stream;
    bool has_cookie;
};

/* Each packet has a label, and octets that follow from it. */
static void
fill(uint8_t payload[STREAM_PAYLOAD], uint8_t stream, uint32_t number,
     bool has_cookie)
{
    struct label label;

    for (size_t i = 0; i < STREAM_PAYLOAD; i++) {
        payload[i] = (size_t) number * 7 + i;
    }
    memset(&label, 0, sizeof label);
    if (has_cookie) {
        memcpy(label.prefix, SVR_FALSE_POSITIVE, sizeof label.prefix);
    }
    label.number = number;
    label.stream = stream;
    label.has_cookie = has_cookie;
    memcpy(payload, &label, sizeof label);
}

static void
deliver(struct node *to, const struct dp_packet *packet)
{
    const struct frame f = frame_read(packet);
    uint8_t want[STREAM_PAYLOAD];
    struct label got;

    if (svr_proto_is_icmp(f.tuple.proto)) {
        return;
    }
    if (f.payload_len != STREAM_PAYLOAD) {
        CHECK(!f.payload_len || frame_payload_is(packet, "datagram", 8));
        return;
    }
    memcpy(&got, f.payload, sizeof got);
    CHECK(got.stream < n_streams);
    fill(want, got.stream, got.number, got.has_cookie);
    CHECK(frame_payload_is(packet, want, sizeof want));

    struct stream *stream = streams[got.stream];
    CHECK(to != stream->from && f.tuple.proto == stream->proto);
    CHECK_EQ(ntohs(to == &west ? f.tuple.src_port : f.tuple.dst_port),
             stream->port);
    stream->n_received++;
    stream->longest_gap =
        MAX(stream->longest_gap, network_now() - stream->last);
    stream->last = network_now();
}

void
stream_start(struct stream *stream, struct node *from, uint8_t proto,
             uint16_t port)
{
    CHECK(n_streams < ARRAY_SIZE(streams));
    *stream = (struct stream){from, proto, port, .last = network_now()};
    streams[n_streams++] = stream;
    east.deliver = west.deliver = deliver;
}

void
streams_stop(void)
{
    n_streams = 0;
    east.deliver = west.deliver = NULL;
}

void
streams_run(int64_t msec)
{
    for (int64_t end = network_now() + msec; network_now() < end;) {
        for (size_t i = 0; i < n_streams; i++) {
            struct stream *stream = streams[i];
            uint8_t payload[STREAM_PAYLOAD];
            struct frame f = {request(stream->proto, stream->port),
                              .ttl = stream->ttl, .tcp_flags = TCP_ACK,
                              .payload = payload,
                              .payload_len = sizeof payload};

            if (stream->from == &west) {
                f.tuple = svr_tuple_reverse(&f.tuple);
            }
            f.tuple.zone = GATEWAY;
            for (int j = 0; j <= stream->extra; j++) {
                uint32_t n = stream->n_sent++;

                fill(payload, i, n,
                     stream->cookie_period && !(n % stream->cookie_period));
                node_process(stream->from, frame_build(&f));
            }
        }
        network_settle();
        network_advance(STREAM_MSEC);
    }
}

bool
stream_flows(const struct stream *stream)
{
    return network_now() - stream->last <= 10 * STREAM_MSEC;
}

size_t
sessions_on(int link)
{
    CHECK_EQ(node_pathway(&east, link)->n_sides,
             node_pathway(&west, link)->n_sides);
    return node_pathway(&east, link)->n_sides;
}
