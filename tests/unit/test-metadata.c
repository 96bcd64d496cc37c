/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofpbuf.h"
#include "proto/crypto.h"
#include "proto/metadata.h"
#include "random.h"
#include "tests/unit/harness.h"

#define V6_A "fd000001000000000000000000000001"
#define V6_B "fd000002000000000000000000000001"

/* Every TLV of the draft's section 10, laid out as in its figures. */
static const struct sample {
    enum svr_tlv_space space;
    uint16_t type;
    const char *value;
    const char *text;
} samples[] = {
    {SVR_TLV_HEADER, 1, "00000007 0009 6002 05dc",
     "Fragment: id 7, original id 9, offset 16, largest 1500, DF, MF"},
    {SVR_TLV_HEADER, 16, "00010002", "Security ID: 65538"},
    {SVR_TLV_HEADER, 18, "", "Disable Forward Metadata"},
    {SVR_TLV_HEADER, 20, "c0000201", "ICMP Error Location: 192.0.2.1"},
    {SVR_TLV_HEADER, 21, V6_A, "ICMP Error Location: fd00:1::1"},
    {SVR_TLV_HEADER, 24, "03", "Control Message: 3"},
    {SVR_TLV_HEADER, 26, "50001068 30000f6e 83b6",
     "Path Metrics: tx color 5 at 4200 ms, rx color 3 at 3950 ms, previous "
     "count 950, drop"},
    {SVR_TLV_HEADER, 46, "01", "Session Health Check: 1"},
    {SVR_TLV_PAYLOAD, 2, "0a000001 0a000002 1b39 0016 06",
     "Forward Context: tcp 10.0.0.1:6969 > 10.0.0.2:22"},
    {SVR_TLV_PAYLOAD, 3, V6_A V6_B "0001 0002 11",
     "Forward Context: udp [fd00:1::1]:1 > [fd00:2::1]:2"},
    {SVR_TLV_PAYLOAD, 4, "0a000001 0a000002 0005 0005 01",
     "Reverse Context: icmp 10.0.0.1:5 > 10.0.0.2:5"},
    {SVR_TLV_PAYLOAD, 5, V6_A V6_B "0001 0002 06",
     "Reverse Context: tcp [fd00:1::1]:1 > [fd00:2::1]:2"},
    {SVR_TLV_PAYLOAD, 6, "00112233445566778899aabbccddeeff",
     "Session UUID: 00112233-4455-6677-8899-aabbccddeeff"},
    {SVR_TLV_PAYLOAD, 7, "612e62", "Tenant Name: a.b"},
    {SVR_TLV_PAYLOAD, 10, "73", "Service Name: s"},
    {SVR_TLV_PAYLOAD, 11, "", "Session Encrypted"},
    {SVR_TLV_PAYLOAD, 12, "", "TCP SYN Packet"},
    {SVR_TLV_PAYLOAD, 14, "722031", "Source Router Name: r 1"},
    {SVR_TLV_PAYLOAD, 15, "70", "Security Policy: p"},
    {SVR_TLV_PAYLOAD, 19, "77", "Peer Pathway ID: w"},
    {SVR_TLV_PAYLOAD, 25, "cb007101", "Source NAT Address: 203.0.113.1"},
    {SVR_TLV_PAYLOAD, 25, "cb007101 1ed3",
     "Source NAT Address: 203.0.113.1:7891"},
    {SVR_TLV_PAYLOAD, 42, "0000003c", "Remaining Session Time: 60"},
    {SVR_TLV_PAYLOAD, 46, V6_A,
     "Security Encryption Key: 128 bits, not shown"},
    {SVR_TLV_PAYLOAD, 46, V6_A V6_B,
     "Security Encryption Key: 256 bits, not shown"},
    {SVR_TLV_PAYLOAD, 50, "04 03 0a000001 ef000001 11",
     "Multicast Group Context: udp 10.0.0.1 > 239.0.0.1, flags 0x03"},
    {SVR_TLV_PAYLOAD, 50, "06 00" V6_A V6_B "11",
     "Multicast Group Context: udp fd00:1::1 > fd00:2::1, flags 0x00"},
    {SVR_TLV_PAYLOAD, 51, "0002 01 61 02 6263",
     "Multicast Egress List: a, bc"},
    {SVR_TLV_PAYLOAD, 0xf000, "00000105 00000004",
     "Key Generation: 261, received 4"},
    {SVR_TLV_PAYLOAD, 0xf001, "f00102030405060708090a0b0c0d0e0f",
     "Ticket: 0xf00102030405060708090a0b0c0d0e0f"},
    {SVR_TLV_PAYLOAD, 0xf002, "c0000201", "Hidden ICMP Location: 192.0.2.1"},
    {SVR_TLV_PAYLOAD, 0xf003, V6_A, "Hidden ICMP Location: fd00:1::1"},
    {SVR_TLV_PAYLOAD, 0xf004, "0b00000000000000",
     "Hidden ICMP Message: 8 octets"},
    {SVR_TLV_PAYLOAD, 0xf005, "0000000100000002", "Serial: 4294967298"},
    {SVR_TLV_PAYLOAD, 0xf006, "e8010101 c000 c001" V6_A V6_B,
     "Native Copy: port 49152 > 232.1.1.1:49153, key not shown"},
    {SVR_TLV_PAYLOAD, 0xf007, V6_A "c000 c001" V6_A V6_B,
     "Native Copy: port 49152 > [fd00:1::1]:49153, key not shown"},
    {SVR_TLV_PAYLOAD, 0xf123, "010203", "Unknown TLV 61731: 3 octets"},
};

static void
put_tlv(struct ofpbuf *b, uint16_t type, const char *hex)
{
    size_t start = b->size;
    size_t len;

    ofpbuf_put_zeros(b, SVR_TLV_HEADER_LEN);
    CHECK(!*ofpbuf_put_hex(b, hex, &len));

    const ovs_be16 header[2] = {htons(type), htons(len)};
    memcpy(ofpbuf_at_assert(b, start, sizeof header), header, sizeof header);
}

/* Parses from a copy of the exact size, so that ASan sees any overrun. */
static bool
parse(enum svr_tlv_space space, const void *data, size_t len,
      struct svr_attrs *attrs)
{
    uint8_t *copy = xmemdup(data, len);

    svr_attrs_init(attrs);

    bool ok = svr_tlvs_parse(SVR_DIALECT_DRAFT_08, space, copy, len, attrs);
    free(copy);
    return ok;
}

static bool
accepts(enum svr_tlv_space space, uint16_t type, const char *hex)
{
    struct svr_attrs attrs;
    struct ofpbuf tlv;

    ofpbuf_init(&tlv, 0);
    put_tlv(&tlv, type, hex);

    bool ok = parse(space, tlv.data, tlv.size, &attrs);
    ofpbuf_uninit(&tlv);
    return ok;
}

TEST(every_tlv_parses_formats_and_encodes)
{
    uint32_t seen = 0;

    for (const struct sample *s = samples; s < samples + ARRAY_SIZE(samples);
         s++) {
        struct ds text = DS_EMPTY_INITIALIZER;
        struct svr_attrs attrs;
        struct ofpbuf tlv;
        struct ofpbuf again;

        ofpbuf_init(&tlv, 0);
        ofpbuf_init(&again, 64);
        put_tlv(&tlv, s->type, s->value);
        for (size_t len = 1; len < tlv.size; len++) {
            CHECK(!parse(s->space, tlv.data, len, &attrs));
        }
        CHECK(parse(s->space, tlv.data, tlv.size, &attrs));
        seen |= attrs.present;

        svr_attrs_format(&attrs, "", &text);
        ds_chomp(&text, '\n');
        CHECK_STR(ds_cstr(&text), s->text);
        svr_tlvs_put(SVR_DIALECT_DRAFT_08, s->space, &attrs, &again);
        CHECK(ofpbuf_equal(&tlv, &again));

        /* Only what is unknown may be repeated. */
        ofpbuf_put(&again, tlv.data, tlv.size);
        CHECK_EQ(parse(s->space, again.data, again.size, &attrs),
                 s->type == 0xf123);
        ds_destroy(&text);
        ofpbuf_uninit(&tlv);
        ofpbuf_uninit(&again);
    }
    seen |= SVR_ATTR_BIT(SENDER) | SVR_ATTR_BIT(SYN)
            | SVR_ATTR_BIT(DESTINATION_ROUTER); /* See test-dialect.c. */
    CHECK_EQ(seen, (1U << SVR_N_ATTRS) - 1);
}

TEST(unreasonable_tlv_values_are_refused)
{
    CHECK(!accepts(SVR_TLV_HEADER, 16, "000001"));
    CHECK(!accepts(SVR_TLV_HEADER, 16, "0000000001"));
    CHECK(!accepts(SVR_TLV_HEADER, 18, "00"));
    CHECK(!accepts(SVR_TLV_HEADER, 1, "00000007 0009 8000 05dc"));
    CHECK(!accepts(SVR_TLV_HEADER, 21, "00000000000000000000ffff0a000001"));
    CHECK(!accepts(SVR_TLV_PAYLOAD, 2, V6_A V6_B "0001 0002 11"));
    CHECK(!accepts(SVR_TLV_PAYLOAD, 7, ""));
    CHECK(!accepts(SVR_TLV_PAYLOAD, 7, "610062"));
    CHECK(!accepts(SVR_TLV_PAYLOAD, 7, "610a62"));
    CHECK(!accepts(SVR_TLV_PAYLOAD, 7, "61ff"));
    CHECK(!accepts(SVR_TLV_PAYLOAD, 25, "cb00710100"));
    CHECK(!accepts(SVR_TLV_PAYLOAD, 46, V6_A "00"));
    CHECK(!accepts(SVR_TLV_PAYLOAD, 50, "05 03 0a000001 ef000001 11"));
    CHECK(!accepts(SVR_TLV_PAYLOAD, 51, "0002 01 61"));
    CHECK(!accepts(SVR_TLV_PAYLOAD, 51, "0001 01 61 01 62"));
    CHECK(!accepts(SVR_TLV_PAYLOAD, 51, "0001 01 ff"));

    char name[2 * (SVR_NAME_MAX + 1) + 1] = "";
    memset(name, '4', sizeof name - 1);
    CHECK(!accepts(SVR_TLV_PAYLOAD, 7, name));
    CHECK(accepts(SVR_TLV_PAYLOAD, 7, name + 2));
}

static bool
peeks(const char *hex)
{
    struct svr_metadata_header header;
    struct ofpbuf b;

    ofpbuf_init(&b, 0);
    ofpbuf_put(&b, SVR_COOKIE, SVR_COOKIE_LEN);
    ofpbuf_put_hex(&b, hex, NULL);

    bool ok = svr_metadata_peek(b.data, b.size, &header);
    ofpbuf_uninit(&b);
    return ok;
}

TEST(metadata_lengths_must_agree_with_the_packet)
{
    CHECK(peeks("100c 0000"));
    CHECK(peeks("1014 0001 0010 0004 00000001 00"));
    CHECK(!peeks("100c 00"));
    CHECK(!peeks("200c 0000"));
    CHECK(!peeks("100b 0000"));
    CHECK(!peeks("100d 0000"));
    CHECK(!peeks("100c 0001"));
    CHECK(!peeks("1010 0000 0010 0004 00000001"));
    CHECK(!peeks("1013 0000 0010 0003 000001"));
    CHECK(!peeks("101c 0000 0010 0004 00000001 0010 0004 00000002"));
}

/* Returns attributes with one sample of each kind. */
static void
fill(struct svr_attrs *attrs)
{
    svr_attrs_init(attrs);
    for (const struct sample *s = samples; s < samples + ARRAY_SIZE(samples);
         s++) {
        struct ofpbuf tlv;

        ofpbuf_init(&tlv, 0);
        put_tlv(&tlv, s->type, s->value);
        svr_tlvs_parse(SVR_DIALECT_DRAFT_08, s->space, tlv.data, tlv.size,
                       attrs);
        ofpbuf_uninit(&tlv);
    }
}

static void
check_block_survives_damage(enum svr_cipher cipher)
{
    static const uint8_t secret[SVR_KEY_LEN] = {1};
    struct svr_crypto *crypto = svr_crypto_create(svr_crypto_find("auto"));
    struct svr_cipher_key *enc =
        svr_cipher_key_create(crypto, cipher, SVR_ENCRYPT, secret);
    struct svr_cipher_key *dec =
        svr_cipher_key_create(crypto, cipher, SVR_DECRYPT, secret);
    uint8_t block[SVR_METADATA_MAX];
    struct svr_attrs attrs;

    fill(&attrs);

    uint32_t present = attrs.present;
    size_t len =
        svr_metadata_encode(crypto, SVR_DIALECT_DRAFT_08, enc, &attrs, block);
    CHECK(len);
    CHECK_EQ(!memmem(block, len, "r 1", 3), cipher != SVR_CIPHER_NONE);
    CHECK_EQ(svr_metadata_decode(crypto, SVR_DIALECT_DRAFT_08, dec, block, len,
                                 &attrs),
             len);
    CHECK_EQ(attrs.present, present);
    CHECK_EQ(attrs.unknown.len, 7);
    for (size_t cut = 0; cut < len; cut++) {
        CHECK(!svr_metadata_decode(crypto, SVR_DIALECT_DRAFT_08, dec, block,
                                   cut, &attrs));
    }

    for (int i = 0; i < 20000; i++) {
        uint8_t *copy = xmemdup(block, len);

        for (int j = 0; j <= i % 4; j++) {
            copy[random_uint32() % len] = random_uint8();
        }

        size_t n = svr_metadata_decode(crypto, SVR_DIALECT_DRAFT_08, dec, copy,
                                       len, &attrs);
        CHECK(n <= len);
        if (n) {
            struct ds s = DS_EMPTY_INITIALIZER;

            svr_attrs_format(&attrs, "", &s);
            ds_destroy(&s);
        }
        free(copy);
    }

    attrs.present = SVR_ATTR_BIT(ENCRYPTED);
    attrs.unknown.len = SVR_TLVS_MAX;
    memset(attrs.unknown.data, 0, SVR_TLVS_MAX); /* Empty TLVs of type 0. */
    CHECK(!svr_metadata_encode(crypto, SVR_DIALECT_DRAFT_08, enc, &attrs,
                               block));
    svr_cipher_key_destroy(enc);
    svr_cipher_key_destroy(dec);
    svr_crypto_destroy(crypto);
}

TEST(metadata_blocks_round_trip_and_survive_damage)
{
    check_block_survives_damage(SVR_CIPHER_NONE);
    check_block_survives_damage(SVR_CIPHER_AES_128_CBC);
    check_block_survives_damage(SVR_CIPHER_AES_256_CBC);
}
