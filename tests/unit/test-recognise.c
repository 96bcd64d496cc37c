/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "openvswitch/ofpbuf.h"
#include "proto/recognise.h"
#include "random.h"
#include "tests/unit/harness.h"

#define TCP IPPROTO_TCP
#define UDP IPPROTO_UDP

#define NOISE16 "8f3ac1d7 5e90b24c 67e81fa3 0d7b96f4"
#define NOISE32 NOISE16 "29c5708e b1463dfa 9c02e75b d8641aaf"
#define SUITES "0004 1301 c02f"
#define CLIENT_HELLO "0303" NOISE32 "00" SUITES "0100"
#define SERVER_HELLO "0303" NOISE32 "00 c02f 00"
#define IKE_SPIS "0102030405060708 1112131415161718"

/* A first payload: 'hex', and then zeros. */
struct sample {
    enum svr_recognised is;
    uint8_t proto;
    uint16_t port;
    bool from_server;
    const char *hex;
    size_t n_zeros;
    size_t shortest; /* Of the prefixes that pass, if not only the whole. */
};

enum {
    TLS_CLIENT,
    TLS_SERVER,
    DTLS_CLIENT,
    DTLS_VERIFY,
    DTLS_SERVER,
    QUIC_CLIENT,
    QUIC_SERVER,
    QUIC2_SERVER,
    QUIC_RETRY,
    IKE_REQUEST,
    IKE_RESPONSE,
    IKE_AUTH,
    ESP,
};

static const struct sample samples[] = {
    [TLS_CLIENT] = {SVR_RECOGNISED_TLS, TCP, 443, false,
                    "16 0301 0731 01 00072d" CLIENT_HELLO "0700", 0x700, 54},
    [TLS_SERVER] = {SVR_RECOGNISED_TLS, TCP, 443, true,
                    "16 0303 1000 02 000026" SERVER_HELLO, 100, 47},
    [DTLS_CLIENT] = {SVR_RECOGNISED_DTLS, UDP, 4433, false,
                     "16 feff 0000 000000000000 004a 01 00012e 0000 000000 "
                     "00003e fefd" NOISE32 "00 00" SUITES "0100 0100",
                     16},
    [DTLS_VERIFY] = {SVR_RECOGNISED_DTLS, UDP, 4433, true,
                     "16 feff 0000 000000000000 001f 03 000013 0000 000000 "
                     "000013 feff 10" NOISE16},
    [DTLS_SERVER] = {SVR_RECOGNISED_DTLS, UDP, 4433, true,
                     "16 fefd 0000 000000000001 0032 02 000026 0001 000000 "
                     "000026 fefd" NOISE32 "00 c02f 00"},
    [QUIC_CLIENT] = {SVR_RECOGNISED_QUIC, UDP, 443, false,
                     "c3 00000001 08 0102030405060708 00 00 4020" NOISE32,
                     1150},
    [QUIC_SERVER] = {SVR_RECOGNISED_QUIC, UDP, 443, true,
                     "81 00000001 00 04 01020304 00 20" NOISE32},
    [QUIC2_SERVER] = {SVR_RECOGNISED_QUIC, UDP, 443, true,
                      "d1 6b3343cf 00 04 01020304 00 80000020" NOISE32},
    [QUIC_RETRY] = {SVR_RECOGNISED_QUIC, UDP, 443, true,
                    "f0 00000001 00 04 01020304 aa" NOISE16},
    [IKE_REQUEST] = {SVR_RECOGNISED_IPSEC, UDP, 500, false,
                     "0102030405060708 0000000000000000 21 20 22 08 00000000 "
                     "00000038 28 00 0008 00000000 00 00 0014" NOISE16},
    [IKE_RESPONSE] = {SVR_RECOGNISED_IPSEC, UDP, 500, true,
                      IKE_SPIS "29 20 22 20 00000000 00000024 00 00 0008 "
                               "0000000e"},
    [IKE_AUTH] = {SVR_RECOGNISED_IPSEC, UDP, 4500, false,
                  "00000000" IKE_SPIS "2e 20 23 08 00000001 00000040 23 00 "
                  "0024" NOISE32},
    [ESP] = {SVR_RECOGNISED_IPSEC, UDP, 4500, false,
             "c1020304 00000001 0000000000000001" NOISE32, 0, 32},
};

static struct ofpbuf *
build(const struct sample *s)
{
    struct ofpbuf *b = ofpbuf_new(0);

    CHECK(!*ofpbuf_put_hex(b, s->hex, NULL));
    ofpbuf_put_zeros(b, s->n_zeros);
    return b;
}

/* Copies 'data', so that the sanitizer sees a read past its end. */
static enum svr_recognised
judge(const struct sample *s, const void *data, size_t len)
{
    const struct svr_tuple context =
        tuple(s->proto, "10.0.1.1", 40000, "10.0.2.1", s->port);
    uint8_t *copy = xmemdup(data, len);
    enum svr_recognised is =
        svr_recognise(&context, s->from_server, copy, len);

    free(copy);
    return is;
}

static enum svr_recognised
judge_whole(struct sample s)
{
    struct ofpbuf *b = build(&s);
    enum svr_recognised is = judge(&s, b->data, b->size);

    ofpbuf_delete(b);
    return is;
}

static enum svr_recognised
judge_text(const char *text)
{
    return judge(&samples[TLS_CLIENT], text, strlen(text));
}

TEST(recognise_takes_a_cut_payload_only_where_tcp_may_cut_it)
{
    for (size_t i = 0; i < ARRAY_SIZE(samples); i++) {
        const struct sample *s = &samples[i];
        struct ofpbuf *b = build(s);

        for (size_t len = 0; len <= b->size; len++) {
            bool passes = len >= (s->shortest ? s->shortest : b->size)
                          && (i != ESP || len % 4 == 0);

            if (judge(s, b->data, len) != (passes ? s->is : 0)) {
                test_fail(__FILE__, __LINE__, "sample %zu cut at %zu", i, len);
            }
        }
        ofpbuf_delete(b);
    }
    CHECK_STR(svr_recognised_name(samples[ESP].is), "ipsec");
}

TEST(recognise_minds_the_sender_the_transport_and_the_ports_of_ipsec)
{
    for (size_t i = 0; i < ARRAY_SIZE(samples); i++) {
        struct sample s = samples[i];

        s.proto = s.proto == TCP ? UDP : TCP;
        CHECK(!judge_whole(s));
        s.proto = IPPROTO_ICMP;
        CHECK(!judge_whole(s));

        s = samples[i];
        s.port = 5000;
        CHECK_EQ(judge_whole(s), s.is == SVR_RECOGNISED_IPSEC ? 0 : s.is);

        s = samples[i];
        s.from_server = !s.from_server;
        CHECK_EQ(!!judge_whole(s),
                 i == QUIC_CLIENT || i == IKE_AUTH || i == ESP);
    }
}

TEST(recognise_refuses_one_wrong_field)
{
    static const struct {
        size_t sample;
        size_t offset;
        const char *hex;
    } faults[] = {
        {TLS_CLIENT, 0, "17"},     /* Application data. */
        {TLS_CLIENT, 1, "0200"},   /* The record's version. */
        {TLS_CLIENT, 3, "4001"},   /* Too long a record. */
        {TLS_CLIENT, 3, "0010"},   /* Too short a one. */
        {TLS_CLIENT, 8, "2e"},     /* The lengths disagree. */
        {TLS_CLIENT, 9, "0300"},   /* SSL 3.0. */
        {TLS_CLIENT, 43, "21"},    /* The session ID's length. */
        {TLS_CLIENT, 45, "03"},    /* Half a cipher suite. */
        {TLS_CLIENT, 48, "003b"},  /* It offers not to encrypt. */
        {TLS_CLIENT, 51, "01"},    /* No null compression. */
        {TLS_SERVER, 44, "c0b4"},  /* It chooses not to encrypt. */
        {DTLS_CLIENT, 4, "01"},    /* A later epoch. */
        {DTLS_CLIENT, 18, "02"},   /* A later message. */
        {DTLS_CLIENT, 21, "01"},   /* A later fragment. */
        {DTLS_CLIENT, 25, "0303"}, /* The version of TLS. */
        {DTLS_VERIFY, 27, "0f"},   /* The cookie's length. */
        {DTLS_SERVER, 60, "0002"}, /* It chooses not to encrypt. */
        {QUIC_CLIENT, 0, "43"},    /* A short header. */
        {QUIC_CLIENT, 0, "e3"},    /* A Handshake packet. */
        {QUIC_CLIENT, 4, "02"},    /* An unknown version. */
        {QUIC_CLIENT, 5, "07 01020304050607 01"}, /* Too short an ID. */
        {QUIC_CLIENT, 16, "4100"},                /* No tag. */
        {QUIC_SERVER, 11, "01 20 1f"},            /* A token. */
        {QUIC2_SERVER, 0, "c1 6b3343cf 15"},      /* Too long an ID. */
        {IKE_REQUEST, 15, "01"},        /* The responder's SPI, too soon. */
        {IKE_REQUEST, 17, "10"},        /* IKEv1. */
        {IKE_REQUEST, 23, "01"},        /* The message ID. */
        {IKE_REQUEST, 28, "00"},        /* The payloads end early. */
        {IKE_REQUEST, 31, "00"},        /* A payload without length. */
        {IKE_AUTH, 20, "23"},           /* A payload in clear. */
        {ESP, 0, "000000ff"},           /* A reserved SPI. */
        {ESP, 7, "00"},                 /* No sequence number. */
        {ESP, 6, "01"},                 /* One in mid-stream. */
        {ESP, 16, "00000000 00000000"}, /* Not ciphertext. */
        {ESP, 32, "0102 02 04"},        /* The NULL cipher's trailer. */
    };

    for (size_t i = 0; i < ARRAY_SIZE(faults); i++) {
        const struct sample *s = &samples[faults[i].sample];
        struct ofpbuf *patch = build(&(struct sample){.hex = faults[i].hex});
        struct ofpbuf *b = build(s);

        memcpy(ofpbuf_at_assert(b, faults[i].offset, patch->size), patch->data,
               patch->size);
        if (judge(s, b->data, b->size)) {
            test_fail(__FILE__, __LINE__, "fault %zu passes", i);
        }
        ofpbuf_delete(patch);
        ofpbuf_delete(b);
    }
}

TEST(recognise_wants_a_whole_ssh_line_and_then_only_a_key_exchange)
{
    static const char kexinit[] = "SSH-2.0-x\r\n\0\0\1\x0c\x08\x14";
    static const char *const others[] = {
        "SSH-2.0-OpenSSH_9.2",  "SSH-2.0-\r\n",
        "SSH-1.5-old\r\n",      "SSH-2.0-a\tb\r\n",
        "SSH-2.0-x\r\nsecrets", "Welcome\r\nSSH-2.0-x\r\n",
        "GET / HTTP/1.1\r\n",   "220 mail.example ESMTP\r\n",
    };

    CHECK_EQ(judge_text("SSH-2.0-OpenSSH_9.2p1 Debian-2\r\n"),
             SVR_RECOGNISED_SSH);
    CHECK_EQ(judge_text("SSH-1.99-old\n"), SVR_RECOGNISED_SSH);
    CHECK_EQ(judge(&samples[TLS_SERVER], kexinit, sizeof kexinit),
             SVR_RECOGNISED_SSH);
    for (size_t i = 0; i < ARRAY_SIZE(others); i++) {
        CHECK(!judge_text(others[i]));
    }
    for (int len = 255; len <= 256; len++) {
        char *line = xasprintf("SSH-2.0-%0*d\r\n", len - 10, 0);

        CHECK_EQ(!!judge_text(line), len == 255);
        free(line);
    }
}

TEST(recognise_refuses_random_payloads)
{
    static uint8_t noise[1 << 16];

    random_set_seed(1);
    random_bytes(noise, sizeof noise);
    for (size_t i = 0; i < ARRAY_SIZE(samples); i++) {
        for (size_t start = 0; start < sizeof noise - 1500; start += 4) {
            CHECK(!judge(&samples[i], noise + start, random_range(1500)));
        }
    }
}

/* Mostly for the sanitizers. */
TEST(recognise_never_takes_a_damaged_payload_for_another_protocol)
{
    random_set_seed(1);
    for (size_t i = 0; i < ARRAY_SIZE(samples); i++) {
        const struct sample *s = &samples[i];

        for (int round = 0; round < 5000; round++) {
            struct ofpbuf *b = build(s);
            uint8_t *data = b->data;

            for (int j = 0; j < 3; j++) {
                data[random_range((int) (b->size - s->n_zeros))] =
                    random_uint8();
            }

            enum svr_recognised is = judge(s, data, b->size - round % 8);
            CHECK(!is || is == s->is);
            ofpbuf_delete(b);
        }
    }
}
