/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "proto/recognise.h"

#include "proto/tuple.h"
#include "util.h"

/* What is left to read.  Reading past the end yields zeros and clears 'ok'. */
struct cursor {
    const uint8_t *p;
    size_t left;
    bool ok;
};

/* Returns the next 'n' octets, or as many as there are. */
static struct cursor
take_up_to(struct cursor *c, uint64_t n)
{
    const struct cursor part = {c->p, MIN(n, c->left), c->ok};

    c->p += part.left;
    c->left -= part.left;
    return part;
}

static struct cursor
take(struct cursor *c, uint64_t n)
{
    c->ok = c->ok && n <= c->left;
    return take_up_to(c, n);
}

static uint64_t
take_uint(struct cursor *c, size_t n)
{
    const struct cursor part = take(c, n);
    uint64_t value = 0;

    for (size_t i = 0; part.ok && i < n; i++) {
        value = value << 8 | part.p[i];
    }
    return value;
}

/* Takes a length of 'width' octets, and returns what it counts. */
static struct cursor
take_vector(struct cursor *c, size_t width)
{
    return take(c, take_uint(c, width));
}

static bool
take_text(struct cursor *c, const char *text)
{
    size_t n = strlen(text);

    return n <= c->left && !memcmp(c->p, text, n) && take(c, n).ok;
}

/* Whether 'c' starts with 16 octets that could be ciphertext: varied, and not
 * all ASCII.  Real ciphertext fails about once in 50,000 times. */
static bool
looks_encrypted(struct cursor c)
{
    const struct cursor sample = take(&c, 16);
    size_t n_repeats = 0;
    uint8_t bits = 0;

    for (size_t i = 0; i < sample.left; i++) {
        n_repeats += memchr(sample.p, sample.p[i], i) != NULL;
        bits |= sample.p[i];
    }
    return sample.ok && n_repeats <= 5 && bits & 0x80;
}

/* TLS (RFC 5246, RFC 8446) and DTLS (RFC 6347, RFC 9147). */

#define TLS_HANDSHAKE 22
#define TLS_CLIENT_HELLO 1
#define TLS_SERVER_HELLO 2
#define DTLS_HELLO_VERIFY_REQUEST 3
#define TLS_RECORD_MAX 16384
#define TLS_RANDOM_LEN 32
#define TLS_SESSION_ID_MAX 32

/* TLS 1.3 and DTLS 1.3 call themselves 1.2 wherever this looks. */
static bool
is_tls_version(uint64_t version)
{
    return version >= 0x0301 && version <= 0x0303;
}

static bool
is_dtls_version(uint64_t version)
{
    return version == 0xfeff || version == 0xfefd;
}

/* Those of IANA's cipher suites that authenticate but do not encrypt. */
static bool
is_null_suite(uint64_t suite)
{
    static const uint16_t suites[] = {
        0x0000, 0x0001, 0x0002, 0x002c, 0x002d, 0x002e, 0x003b, 0x00b0,
        0x00b1, 0x00b4, 0x00b5, 0x00b8, 0x00b9, 0xc001, 0xc006, 0xc00b,
        0xc010, 0xc015, 0xc039, 0xc03a, 0xc03b, 0xc0b4, 0xc0b5,
    };

    for (size_t i = 0; i < ARRAY_SIZE(suites); i++) {
        if (suite == suites[i]) {
            return true;
        }
    }
    return false;
}

static bool
all_suites_encrypt(struct cursor suites)
{
    do {
        if (is_null_suite(take_uint(&suites, 2))) {
            return false;
        }
    } while (suites.left);
    return suites.ok;
}

/* 'c' is the start of a hello of 'len' octets.  It may end anywhere in the
 * extensions, once it has given their length. */
static bool
is_hello(struct cursor c, uint64_t len, bool datagram, bool from_server)
{
    const uint64_t missing = len - c.left;
    const uint64_t version = take_uint(&c, 2);

    take(&c, TLS_RANDOM_LEN);
    if (!(datagram ? is_dtls_version(version) : is_tls_version(version))
        || take_vector(&c, 1).left > TLS_SESSION_ID_MAX) {
        return false;
    }
    if (datagram && !from_server) {
        take_vector(&c, 1); /* The cookie. */
    }
    if (!all_suites_encrypt(from_server ? take(&c, 2) : take_vector(&c, 2))) {
        return false;
    }

    const struct cursor compression =
        from_server ? take(&c, 1) : take_vector(&c, 1);
    if (!c.ok || !memchr(compression.p, 0, compression.left)) {
        return false;
    }
    if (!c.left && !missing) {
        return true;
    }

    const uint64_t extensions_len = take_uint(&c, 2);
    return c.ok && extensions_len == c.left + missing;
}

static bool
is_tls(struct cursor c, bool from_server)
{
    const uint64_t content = take_uint(&c, 1);
    const uint64_t version = take_uint(&c, 2);
    const uint64_t record_len = take_uint(&c, 2);
    struct cursor record = take_up_to(&c, record_len);
    const uint64_t type = take_uint(&record, 1);
    const uint64_t len = take_uint(&record, 3);

    /* Some clients give SSL 3.0 as the version of their first record. */
    return content == TLS_HANDSHAKE
           && (is_tls_version(version) || version == 0x0300)
           && record_len <= TLS_RECORD_MAX
           && type == (from_server ? TLS_SERVER_HELLO : TLS_CLIENT_HELLO)
           && is_hello(take_up_to(&record, len), len, false, from_server);
}

static bool
is_hello_verify_request(struct cursor c)
{
    return is_dtls_version(take_uint(&c, 2)) && take_vector(&c, 1).left && c.ok
           && !c.left;
}

static bool
is_dtls(struct cursor c, bool from_server)
{
    if (take_uint(&c, 1) != TLS_HANDSHAKE || !is_dtls_version(take_uint(&c, 2))
        || take_uint(&c, 8) > UINT16_MAX) { /* Epoch and sequence number. */
        return false;
    }

    struct cursor record = take_vector(&c, 2);
    const uint64_t type = take_uint(&record, 1);
    const uint64_t len = take_uint(&record, 3);
    const uint64_t message_seq = take_uint(&record, 2);
    const uint64_t offset = take_uint(&record, 3);
    const struct cursor fragment = take_vector(&record, 3);

    if (!fragment.ok || message_seq > 1 || offset || fragment.left > len) {
        return false;
    }
    if (from_server && type == DTLS_HELLO_VERIFY_REQUEST) {
        return fragment.left == len && is_hello_verify_request(fragment);
    }
    return type == (from_server ? TLS_SERVER_HELLO : TLS_CLIENT_HELLO)
           && is_hello(fragment, len, true, from_server);
}

/* QUIC (RFC 9000, RFC 9369). */

#define QUIC_V1 1
#define QUIC_V2 0x6b3343cf
#define QUIC_LONG_HEADER 0x80
#define QUIC_INITIAL 0
#define QUIC_RETRY 3
#define QUIC_ID_MAX 20
#define QUIC_FIRST_ID_MIN 8
#define QUIC_FIRST_DATAGRAM_MIN 1200
#define QUIC_TAG_LEN 16
#define QUIC_PROTECTED_MIN 20 /* What header protection needs. */

static uint64_t
take_varint(struct cursor *c)
{
    const uint64_t first = take_uint(c, 1);
    const size_t more = (1U << (first >> 6)) - 1;

    return (first & 0x3f) << 8 * more | take_uint(c, more);
}

static bool
ends_with_tag(struct cursor c)
{
    take(&c, c.left - MIN(c.left, QUIC_TAG_LEN));
    return looks_encrypted(c);
}

/* The "fixed" bit is no evidence, since RFC 9287 lets it vary. */
static bool
is_quic(struct cursor c, bool from_server)
{
    const size_t datagram_len = c.left;
    const uint64_t first = take_uint(&c, 1);
    const uint64_t version = take_uint(&c, 4);
    const size_t destination_len = take_vector(&c, 1).left;
    const size_t source_len = take_vector(&c, 1).left;

    if (!(first & QUIC_LONG_HEADER)
        || (version != QUIC_V1 && version != QUIC_V2)
        || MAX(destination_len, source_len) > QUIC_ID_MAX) {
        return false;
    }

    /* Version 2 numbers each type one higher. */
    const uint64_t type = ((first >> 4) - (version == QUIC_V2)) & 3;
    if (type == QUIC_RETRY) {
        return from_server && c.left > QUIC_TAG_LEN && ends_with_tag(c);
    }

    const size_t token_len = take(&c, take_varint(&c)).left;
    const struct cursor packet = take(&c, take_varint(&c));
    return type == QUIC_INITIAL && packet.left >= QUIC_PROTECTED_MIN
           && ends_with_tag(packet)
           && (from_server ? !token_len
                           : datagram_len >= QUIC_FIRST_DATAGRAM_MIN
                                 && destination_len >= QUIC_FIRST_ID_MIN);
}

/* SSH (RFC 4253), whose two ends start alike. */

#define SSH_LINE_MAX 255
#define SSH_PACKET_MAX 35000
#define SSH_MSG_KEXINIT 20

static bool
is_kexinit(struct cursor c)
{
    const uint64_t len = take_uint(&c, 4);
    const uint64_t padding = take_uint(&c, 1);

    return len <= SSH_PACKET_MAX && len % 8 == 4 && padding >= 4
           && take_uint(&c, 1) == SSH_MSG_KEXINIT;
}

static bool
is_ssh(struct cursor c)
{
    const size_t len = c.left;
    size_t n = 0;

    if (!take_text(&c, "SSH-2.0-") && !take_text(&c, "SSH-1.99-")) {
        return false;
    }
    while (n < c.left && c.p[n] >= ' ' && c.p[n] <= '~') {
        n++;
    }
    take(&c, n);
    take_text(&c, "\r");
    return n && take_text(&c, "\n") && len - c.left <= SSH_LINE_MAX
           && (!c.left || is_kexinit(c));
}

/* IKEv2 (RFC 7296, RFC 7383) and ESP (RFC 4303) in UDP (RFC 3948). */

#define IKE_PORT 500
#define IKE_NAT_PORT 4500
#define IKE_VERSION 0x20
#define IKE_SA_INIT 34
#define IKE_AUTH 35
#define IKE_INFORMATIONAL 37
#define IKE_INTERMEDIATE 43
#define IKE_PAYLOAD_SA 33
#define IKE_PAYLOAD_NOTIFY 41
#define IKE_PAYLOAD_ENCRYPTED 46
#define IKE_PAYLOAD_ENCRYPTED_FRAGMENT 53
#define IKE_PAYLOAD_HEADER_LEN 4
#define IKE_FLAG_INITIATOR 0x08
#define IKE_FLAG_RESPONSE 0x20
#define ESP_SPI_MIN 256
#define ESP_FIRST_SEQ_MAX 16
#define ESP_COUNTER_IV_LEN 8
#define ESP_NEXT_IPV4 4

/* Returns the payload's contents, and stores the type of the next. */
static struct cursor
take_ike_payload(struct cursor *c, uint64_t *next)
{
    *next = take_uint(c, 1);
    take(c, 1);

    const uint64_t len = take_uint(c, 2);
    c->ok = c->ok && len >= IKE_PAYLOAD_HEADER_LEN;
    return take(c, len - IKE_PAYLOAD_HEADER_LEN);
}

static bool
is_ike(struct cursor c, bool from_server)
{
    const size_t len = c.left;
    const uint64_t initiator_spi = take_uint(&c, 8);
    const uint64_t responder_spi = take_uint(&c, 8);
    uint64_t payload = take_uint(&c, 1);
    const uint64_t version = take_uint(&c, 1);
    const uint64_t exchange = take_uint(&c, 1);
    const uint64_t flags = take_uint(&c, 1);
    const uint64_t message_id = take_uint(&c, 4);

    if (take_uint(&c, 4) != len || !initiator_spi || version != IKE_VERSION) {
        return false;
    }

    /* Behind a NAT, the later exchanges open a session on another port. */
    if ((exchange >= IKE_AUTH && exchange <= IKE_INFORMATIONAL)
        || exchange == IKE_INTERMEDIATE) {
        return responder_spi
               && (payload == IKE_PAYLOAD_ENCRYPTED
                   || payload == IKE_PAYLOAD_ENCRYPTED_FRAGMENT)
               && ends_with_tag(take_ike_payload(&c, &payload)) && !c.left;
    }

    if (exchange != IKE_SA_INIT || message_id
        || (payload != IKE_PAYLOAD_SA && payload != IKE_PAYLOAD_NOTIFY)
        || (from_server ? flags != IKE_FLAG_RESPONSE
                        : flags != IKE_FLAG_INITIATOR || responder_spi)) {
        return false;
    }
    while (payload) {
        take_ike_payload(&c, &payload);
    }
    return c.ok && !c.left;
}

/* Whether an ESP trailer can be read in front of the last 'icv_len' octets, as
 * with the NULL cipher (RFC 5879). */
static bool
has_clear_trailer(struct cursor c, size_t icv_len)
{
    if (c.left < icv_len + 2) {
        return false;
    }

    const uint8_t *trailer = c.p + c.left - icv_len - 2;
    const size_t padding = trailer[0];
    const uint8_t proto = trailer[1];

    if (padding > (size_t) (trailer - c.p)) {
        return false;
    }
    for (size_t i = 0; i < padding; i++) {
        if ((trailer - padding)[i] != i + 1) {
            return false;
        }
    }
    return proto == ESP_NEXT_IPV4 || proto == IPPROTO_IPV6
           || proto == IPPROTO_GRE || proto == IPPROTO_TCP
           || proto == IPPROTO_UDP || svr_proto_is_icmp(proto);
}

/* The only field of ESP that random data would not have is a low sequence
 * number, so only the first packets of an SA are recognised. */
static bool
is_esp(struct cursor c)
{
    const uint64_t spi = take_uint(&c, 4);
    const uint64_t seq = take_uint(&c, 4);

    take(&c, ESP_COUNTER_IV_LEN);
    return spi >= ESP_SPI_MIN && seq && seq <= ESP_FIRST_SEQ_MAX
           && !(c.left % 4) && looks_encrypted(c) && !has_clear_trailer(c, 12)
           && !has_clear_trailer(c, 16) && !has_clear_trailer(c, 24)
           && !has_clear_trailer(c, 32);
}

static bool
has_port(const struct svr_tuple *context, uint16_t port)
{
    return context->dst_port == htons(port)
           || context->src_port == htons(port);
}

static bool
is_ipsec(const struct svr_tuple *context, struct cursor c, bool from_server)
{
    if (has_port(context, IKE_NAT_PORT)) {
        struct cursor after_marker = c;

        return take_uint(&after_marker, 4) ? is_esp(c)
                                           : is_ike(after_marker, from_server);
    }
    return has_port(context, IKE_PORT) && is_ike(c, from_server);
}

/* 'payload' must be the first that its sender sent in the session: for TCP,
 * the start of the stream. */
enum svr_recognised
svr_recognise(const struct svr_tuple *context, bool from_server,
              const uint8_t *payload, size_t len)
{
    const struct cursor c = {payload, len, true};

    if (len && context->proto == IPPROTO_TCP) {
        return is_tls(c, from_server) ? SVR_RECOGNISED_TLS
               : is_ssh(c)            ? SVR_RECOGNISED_SSH
                                      : SVR_RECOGNISED_NONE;
    }
    if (len && context->proto == IPPROTO_UDP) {
        return is_quic(c, from_server)             ? SVR_RECOGNISED_QUIC
               : is_dtls(c, from_server)           ? SVR_RECOGNISED_DTLS
               : is_ipsec(context, c, from_server) ? SVR_RECOGNISED_IPSEC
                                                   : SVR_RECOGNISED_NONE;
    }
    return SVR_RECOGNISED_NONE;
}

const char *
svr_recognised_name(enum svr_recognised recognised)
{
    static const char *const names[SVR_N_RECOGNISED] = {
        [SVR_RECOGNISED_NONE] = "none", [SVR_RECOGNISED_TLS] = "tls",
        [SVR_RECOGNISED_DTLS] = "dtls", [SVR_RECOGNISED_QUIC] = "quic",
        [SVR_RECOGNISED_SSH] = "ssh",   [SVR_RECOGNISED_IPSEC] = "ipsec",
    };

    return names[recognised];
}
