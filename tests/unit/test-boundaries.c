/* SPDX-License-Identifier: Apache-2.0 */

/* Sizes around each limit, with every cipher, signature and pair of families.
 * The limits are worked out here from the wire format.  See dual-stack.h. */

#include <config.h>

#include "proto/metadata.h"
#include "tests/unit/dual-stack.h"
#include "tests/unit/harness.h"

#define MTU 1500
#define AROUND 2

struct sweep {
    struct variant v;
    uint8_t proto;
    uint16_t port;
};

static struct frame
frame_of(const struct sweep *s, size_t len, bool cookie)
{
    static uint8_t payload[MTU];

    memcpy(payload, some_octets(), sizeof payload);
    memcpy(payload, (const uint8_t *) SVR_COOKIE, cookie ? SVR_COOKIE_LEN : 0);
    return (struct frame){variant_tuple(&s->v, s->proto, s->port),
                          .tcp_flags = TCP_ACK, .payload = payload,
                          .payload_len = len};
}

static void
check_crosses(struct node *from, struct frame f)
{
    if (from == &west) {
        f.tuple = svr_tuple_reverse(&f.tuple);
    }
    node_from_lan(from, f);

    const struct dp_packet *packet = lan_take(from->peer);

    CHECK(packet && !lan_largest_fragment());
    CHECK(frame_payload_is(packet, f.payload, f.payload_len));
}

static size_t
headers_len(const struct sweep *s, bool ipv6)
{
    return (ipv6 ? 40 : 20) + (s->proto == IPPROTO_TCP ? 20 : 8);
}

static size_t
signature_len(const struct sweep *s, bool has_cookie)
{
    static const size_t lens[] = {[SVR_HMAC_SHA1] = 20,
                                  [SVR_HMAC_SHA256] = 32,
                                  [SVR_HMAC_SHA256_128] = 16};
    const enum svr_scope scope = s->v.protection.scope;

    return scope == SVR_SCOPE_ALL || (scope && has_cookie) ? lens[s->v.hmac]
                                                           : 0;
}

/* The largest payload that fits the pathway after that much metadata. */
static size_t
largest(const struct sweep *s, size_t metadata_len)
{
    const enum svr_cipher cipher = s->v.protection.cipher;
    const size_t room = MTU - headers_len(s, s->v.ipv6_pathway) - metadata_len
                        - signature_len(s, metadata_len);

    return (svr_cipher_is_cbc(cipher) ? room / 16 * 16 - 17
            : cipher                  ? room - 28
                                      : room)
           - (s->proto == IPPROTO_ICMP ? ICMP_HEADER_LEN : 0);
}

/* Up to two blocks, which takes in the cookie and every length of padding. */
static void
sweep_small(const struct sweep *s)
{
    for (size_t len = 0; len <= 33; len++) {
        check_crosses(len % 2 ? &west : &east, frame_of(s, len, false));
    }
    for (size_t len = 7; len <= 13; len++) {
        check_crosses(&east, frame_of(s, len, true));
    }
}

/* TCP as UDP keeps room for a false-positive header that it never needs. */
static void
sweep_mtu(const struct sweep *s, bool cookie)
{
    const bool escaped =
        cookie && !s->v.protection.cipher && s->proto != IPPROTO_ICMP;
    const size_t limit = largest(s, escaped ? SVR_METADATA_HEADER_LEN : 0);
    const size_t headers = headers_len(s, s->v.ipv6);

    for (size_t len = MIN(limit, MTU - headers) - AROUND;
         len <= MIN(limit + AROUND, MTU - headers); len++) {
        if (len <= limit) {
            check_crosses(&east, frame_of(s, len, cookie));
        } else {
            node_from_lan(&east, frame_of(s, len, cookie));

            const struct dp_packet *error = lan_take(&east);

            CHECK(error && !west.n_to_lan);
            CHECK_EQ(frame_read(error).icmp_word, headers + limit);
        }
    }
}

/* One with no room for its metadata follows a keep-alive. */
static void
sweep_first_packets(struct sweep *s)
{
    struct svr_metadata_header header;

    s->port++;
    check_crosses(&east, frame_of(s, 0, false));

    const struct frame wire = frame_read(east.last_to_wan);

    CHECK(svr_metadata_peek(wire.payload, wire.payload_len, &header));

    const size_t limit =
        largest(s, header.header_len + ROUND_UP(header.payload_len, 16) + 16);

    for (size_t len = limit - AROUND; len <= limit + AROUND; len++) {
        const size_t before = east.n_to_wan;

        s->port++;
        check_crosses(&east, frame_of(s, len, false));
        CHECK_EQ(east.n_to_wan - before, len <= limit ? 1 : 2);
    }
}

/* Over IPv6, TCP goes as UDP. */
static void
sweep(int families, struct svr_protection protection, enum svr_hmac hmac)
{
    static const uint8_t protos[] = {IPPROTO_TCP, IPPROTO_UDP, IPPROTO_ICMP};
    struct sweep s = {variant_prepare(families)};

    s.v.protection = protection;
    s.v.hmac = hmac;
    east.protection.cipher = west.protection.cipher = protection.cipher;
    east.peering.suite.scope = west.peering.suite.scope = protection.scope;
    east.peering.suite.hmac = west.peering.suite.hmac = hmac;
    east.pathway.tcp_as_udp = s.v.ipv6_pathway;
    network_launch();
    for (size_t i = 0; i < ARRAY_SIZE(protos); i++) {
        s.proto = protos[i];
        s.port++;
        sweep_small(&s);
        sweep_mtu(&s, false);
        sweep_mtu(&s, true);
        sweep_first_packets(&s);
    }
    network_stop();
}

TEST(sizes_around_every_limit_cross_with_each_cipher_signature_and_family)
{
    for (int i = 0; i < SVR_N_CIPHERS * SVR_N_SCOPES * SVR_N_HMACS; i++) {
        const struct svr_protection p = {i % SVR_N_CIPHERS,
                                         i / SVR_N_CIPHERS % SVR_N_SCOPES};
        const enum svr_hmac hmac = i / SVR_N_CIPHERS / SVR_N_SCOPES;

        if ((p.scope || !hmac)
            && (p.scope == SVR_SCOPE_ALL || !svr_cipher_is_cbc(p.cipher))) {
            for (int families = 0; families < 4; families++) {
                sweep(families, p, hmac);
            }
        }
    }
}
