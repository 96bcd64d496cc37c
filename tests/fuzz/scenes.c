/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/fuzz/scenes.h"

#include "proto/membership.h"
#include "proto/metadata.h"
#include "tests/unit/dual-stack.h"
#include "tests/unit/groups.h"

#define MSS_OPTIONS "\x02\x04\x05\xb4\x01\x03\x03\x07"
#define QUOTE_MAX 200

struct setting
setting_with(enum svr_cipher cipher, enum svr_scope scope,
             unsigned int features)
{
    return (struct setting){.metadata_cipher = SVR_CIPHER_AES_256_CBC,
                            .hmac = SVR_HMAC_SHA256_128,
                            .scope = scope,
                            .cipher = cipher,
                            .features = features};
}

struct setting
usual_setting(unsigned int features)
{
    return setting_with(SVR_CIPHER_AES_256_CBC, SVR_SCOPE_ALL, features);
}

/* Sessions. */

struct talk
talk_from(struct node *client, uint8_t proto, bool ipv6)
{
    static const char *const hosts[][2] = {
        {"10.0.1.1", "fd00:1::1"},
        {"10.0.2.1", "fd00:2::1"},
        {"10.0.3.1", "fd00:3::1"},
    };
    const size_t home = node_index(client);
    const bool is_echo = proto == IPPROTO_ICMP;

    return (struct talk){
        client,
        client == &west ? &east : &west,
        tuple(is_echo && ipv6 ? IPPROTO_ICMPV6 : proto, hosts[home][ipv6],
              4000, hosts[client != &west][ipv6], is_echo ? 4000 : 443),
    };
}

static bool
arrives(struct node *from, const struct node *to, const struct frame *f)
{
    const struct traces *traces = record_traces(to);
    const size_t before = traces->n_to_lan;

    record_frame(from, *f);
    return traces->n_to_lan > before
           && (frame_is_fragment(traces->last_to_lan)
               || frame_payload_is(traces->last_to_lan, f->payload,
                                   f->payload_len));
}

bool
talk_ask(const struct talk *talk, struct frame f)
{
    f.tuple = talk->tuple;
    return arrives(talk->client, talk->server, &f);
}

bool
talk_answer(const struct talk *talk, struct frame f)
{
    f.tuple = svr_tuple_reverse(&talk->tuple);
    return arrives(talk->server, talk->client, &f);
}

void
scene_open(const struct talk *talk)
{
    struct frame f = {.tcp_flags = TCP_SYN,
                      .options = MSS_OPTIONS,
                      .options_len = sizeof MSS_OPTIONS - 1};

    if (talk->tuple.proto != IPPROTO_TCP) {
        f = (struct frame){TEXT("first")};
    }
    CHECK(talk_ask(talk, f));
    f.tcp_flags |= TCP_ACK;
    CHECK(talk_answer(talk, f));
    CHECK(talk_ask(talk, (struct frame){.tcp_flags = TCP_ACK}));
}

void
scene_chat(const struct talk *talk)
{
    const struct frame text = {.tcp_flags = TCP_ACK, TEXT("some of a talk")};
    const struct frame cookie = {.tcp_flags = TCP_ACK, TEXT(SVR_COOKIE "!")};

    CHECK(talk_ask(talk, text) && talk_answer(talk, text));
    CHECK(talk_ask(talk, cookie) && talk_answer(talk, cookie));
}

void
scene_close(const struct talk *talk)
{
    const struct frame fin = {.tcp_flags = TCP_FIN | TCP_ACK};

    CHECK(talk_ask(talk, fin) && talk_answer(talk, fin));
}

/* Errors. */

static struct frame
error_about(const struct dp_packet *packet, bool too_big)
{
    const struct svr_tuple t = frame_read(packet).tuple;
    const bool ipv4 = svr_addr_is_ipv4(&t.src);

    return (struct frame){
        .tuple = {t.dst, t.src, .proto = svr_icmp_proto(&t.src)},
        .icmp_type = ipv4 ? ICMP4_DST_UNREACH : 1 + too_big,
        .icmp_code = ipv4 ? 3 + too_big : 4 * !too_big,
        .icmp_word = too_big ? 1400 : 0,
        .payload = dp_packet_at_assert(packet, ETH_HEADER_LEN, 0),
        .payload_len = MIN(dp_packet_size(packet) - ETH_HEADER_LEN, QUOTE_MAX),
    };
}

static void
error_from_underlay(bool too_big)
{
    const struct frame f =
        error_about(record_traces(&east)->last_to_wan, too_big);
    const struct step_header h = {STEP_UNDERLAY_ICMP,
                                  !svr_addr_is_ipv4(&f.tuple.src)};
    const size_t len = ICMP_HEADER_LEN + f.payload_len;
    struct dp_packet *packet = frame_build(&f);

    record_step(&east, h, (uint8_t *) dp_packet_tail(packet) - len, len);
    dp_packet_delete(packet);
}

void
scene_errors(const struct talk *talk)
{
    const struct traces *client = record_traces(talk->client);
    const size_t before = client->n_to_lan;

    CHECK(talk_ask(talk, (struct frame){TEXT("to be refused")}));
    record_frame(talk->server,
                 error_about(record_traces(talk->server)->last_to_lan, false));
    for (uint8_t ttl = 1; ttl <= 2; ttl++) {
        CHECK(!talk_ask(talk, (struct frame){.ttl = ttl, TEXT("a probe")}));
    }
    CHECK(client->n_to_lan > before);
    CHECK(talk_ask(talk, (struct frame){TEXT("to be lost")}));
    CHECK(talk_answer(talk, (struct frame){TEXT("to be lost")}));
    error_from_underlay(false);
    error_from_underlay(true);
}

/* Fragments. */

static void
send_in_fragments(const struct talk *talk, bool is_answer, size_t len)
{
    const size_t piece = 256;
    struct frame f = {talk->tuple, .tos = IP_ECN_ECT_0, .tcp_flags = TCP_ACK,
                      .payload = some_octets(), .payload_len = len};
    const struct traces *far =
        record_traces(is_answer ? talk->client : talk->server);
    const size_t before = far->n_to_lan;

    f.tuple = is_answer ? svr_tuple_reverse(&f.tuple) : f.tuple;
    f.tuple.zone = GATEWAY;

    struct dp_packet *whole = frame_build(&f);

    for (size_t offset = 0; offset < len; offset += piece) {
        struct dp_packet *fragment = frame_fragment(whole, 7, offset, piece);

        if (!svr_addr_is_ipv4(&f.tuple.src) && !offset) {
            fragment = frame_add_extension(fragment, IPPROTO_HOPOPTS,
                                           "\0\0\1\4\0\0\0\0");
        }
        record_packet(is_answer ? talk->server : talk->client, fragment);
    }
    dp_packet_delete(whole);
    CHECK(far->n_to_lan > before);
}

/* The first opens the session, unless that is open already. */
void
scene_large_datagrams(const struct talk *talk)
{
    send_in_fragments(talk, false, 600);
    send_in_fragments(talk, true, 600);
    send_in_fragments(talk, false, 300);
}

/* Circuits. */

void
scene_circuits(void)
{
    const struct frame inner = {talk_from(&east, IPPROTO_UDP, false).tuple,
                                .tos = IP_ECN_ECT_0, TEXT("in a frame")};
    struct dp_packet *frame = frame_build(&inner);

    record_wait(SVR_HELLO_MSEC);
    for (int i = 0; i < 4; i++) {
        const struct traces *far = record_traces(i % 2 ? &east : &west);
        const size_t before = far->n_to_lan;

        record_step(i % 2 ? &west : &east,
                    (struct step_header){STEP_CIRCUIT, i / 2},
                    dp_packet_data(frame), dp_packet_size(frame));
        CHECK(far->n_to_lan > before);
    }
    dp_packet_delete(frame);
}

/* Multicast. */

void
scene_join(const struct broadcast *b)
{
    record_packet(b->to,
                  b->names_source
                      ? report_build(SVR_ALLOW_SOURCES, b->group, b->source)
                      : report_build(SVR_TO_EXCLUDE, b->group, NULL));
}

void
scene_leave(const struct broadcast *b)
{
    record_packet(b->to,
                  b->names_source
                      ? report_build(SVR_BLOCK_SOURCES, b->group, b->source)
                      : report_build(SVR_TO_INCLUDE, b->group, NULL));
}

/* The last must arrive. */
void
scene_feed(const struct broadcast *b, size_t n_packets)
{
    const struct frame f = {
        tuple(IPPROTO_UDP, b->source, 4000, b->group, 5000),
        TEXT("a picture")};

    while (--n_packets) {
        record_frame(b->from, f);
        record_wait(300);
    }
    CHECK(arrives(b->from, b->to, &f));
}
