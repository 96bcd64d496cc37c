/* SPDX-License-Identifier: Apache-2.0 */

/* Reproduces packets that other codecs made.  The files are not part of this
 * repository, so these tests run only when told where they are. */

#include <config.h>

#include <stdlib.h>

#include "dpif-svr/tag.h"
#include "openvswitch/json.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/shash.h"
#include "proto/metadata.h"
#include "proto/payload.h"
#include "proto/signature.h"
#include "tests/unit/harness.h"
#include "tests/unit/rig.h"
#include "uuid.h"

#define SESSION_UUID "e9b083df-d922-4c1a-8f3b-5d6e7f801234"

static struct json *
load_file(const char *name)
{
    const char *dir = getenv("SVR_TEST_VECTORS");

    if (!dir) {
        test_skip("SVR_TEST_VECTORS is not set");
    }

    char *path = xasprintf("%s/%s", dir, name);
    struct json *json = json_from_file(path);

    CHECK_EQ(json->type, JSON_OBJECT);
    free(path);
    return json;
}

static void
load_vector(const char *title, struct ofpbuf *out)
{
    struct json *json = load_file("draft-08.json");
    const struct json *packets = shash_find_data(json_object(json), "packets");
    const struct json *hex = shash_find_data(json_object(packets), title);

    CHECK(hex);
    ofpbuf_init(out, 0);
    ofpbuf_put_hex(out, json_string(hex), NULL);
    json_destroy(json);
}

static void
fix_ivs(struct svr_crypto *crypto)
{
    crypto->n_ivs = 1;
    counting_octets(crypto->ivs[0], SVR_CBC_IV_LEN, 0xa0);
    crypto->nonce_prefix = UINT64_C(0xa0a1a2a3a4a5a6a7);
    crypto->nonce_counter = 0xa8a9aaab;
}

static struct svr_tuple
context(uint8_t proto)
{
    return tuple(proto, "10.0.0.1", 6969, "172.15.11.23", 22);
}

static struct svr_tuple
wire(uint8_t proto)
{
    return tuple(proto, "203.0.113.1", 8000, "203.0.113.89", 8001);
}

/* The metadata of the draft's Figure 12. */
static struct svr_attrs *
figure_12(uint8_t proto)
{
    static struct svr_attrs a = {
        .present = SVR_ATTR_BIT(SECURITY_ID) | SVR_ATTR_BIT(FORWARD)
                   | SVR_ATTR_BIT(TENANT) | SVR_ATTR_BIT(SERVICE)
                   | SVR_ATTR_BIT(UUID) | SVR_ATTR_BIT(SOURCE_ROUTER)
                   | SVR_ATTR_BIT(SOURCE_NAT) | SVR_ATTR_BIT(POLICY)
                   | SVR_ATTR_BIT(PATHWAY),
        .security_id = 1,
        .path_metrics = {4200, 3950, 950, 5, 3, false},
        .tenant = "engineering",
        .service = "github",
        .source_router = "East Router",
        .policy = "NONE",
        .pathway = "east-mpls-to-west-mpls",
    };

    a.forward = context(proto);
    a.source_nat.addr = htonl(0xcb007101);
    CHECK(uuid_from_string(&a.uuid, SESSION_UUID));
    return &a;
}

static void
check_packet(const struct dp_packet *packet, const struct ofpbuf *vector)
{
    CHECK(packet);
    CHECK_EQ(dp_packet_size(packet) - ETH_HEADER_LEN, vector->size);
    CHECK(!memcmp(dp_packet_at_assert(packet, ETH_HEADER_LEN, vector->size),
                  vector->data, vector->size));
}

/* Returns the block for 'attrs', having checked that it decodes again. */
static size_t
encode(struct svr_crypto *crypto, const struct svr_attrs *attrs,
       uint8_t block[SVR_METADATA_MAX])
{
    struct svr_cipher_key *keys[2];
    struct svr_attrs decoded;
    uint8_t secret[SVR_KEY_LEN];

    counting_octets(secret, sizeof secret, 0);
    for (int use = SVR_ENCRYPT; use <= SVR_DECRYPT; use++) {
        keys[use] =
            svr_cipher_key_create(crypto, SVR_CIPHER_AES_256_CBC, use, secret);
    }
    fix_ivs(crypto);

    size_t len = svr_metadata_encode(crypto, SVR_DIALECT_DRAFT_08,
                                     keys[SVR_ENCRYPT], attrs, block);
    CHECK_EQ(svr_metadata_decode(crypto, SVR_DIALECT_DRAFT_08,
                                 keys[SVR_DECRYPT], block, len, &decoded),
             len);
    CHECK_EQ(decoded.present, attrs->present);
    CHECK(svr_tuple_equals(&decoded.forward, &attrs->forward));
    svr_cipher_key_destroy(keys[SVR_ENCRYPT]);
    svr_cipher_key_destroy(keys[SVR_DECRYPT]);
    return len;
}

/* Sends 'f' through the engine, with each crypto class.  Without metadata, the
 * result then goes through an egress, which must restore 'f'. */
static void
check_vector(const char *title, struct frame f, enum svr_cipher cipher,
             const struct svr_attrs *attrs)
{
    const struct svr_protection protection = {cipher, SVR_SCOPE_ALL};
    const struct svr_tuple out = wire(f.tuple.proto);
    uint8_t block[SVR_METADATA_MAX];
    struct ofpbuf vector;

    load_vector(title, &vector);
    f.tuple.zone = GATEWAY;
    f.may_fragment = true;
    for (const struct svr_crypto_class *const *c = crypto_classes(); *c; c++) {
        struct svr_msg_side peer =
            peer_side(svr_tuple_reverse(&out), protection);
        struct rig rig;

        rig_init(&rig, *c, SVR_HMAC_SHA256_128);
        rig_set_mtu(&rig, WAYPOINT, 9000); /* Leaves the MSS alone. */
        peer.metadata_len =
            attrs ? encode(rig.table->crypto, attrs, block) : 0;
        rig_put(&rig, RIG_SESSION, lan_side(f.tuple), peer, block);
        fix_ivs(rig.worker->crypto);

        struct dp_packet *packet = rig_process(&rig, frame_build(&f));
        check_packet(packet, &vector);
        if (!attrs) {
            rig_put(&rig, 2, peer_side(out, protection),
                    lan_side(svr_tuple_reverse(&out)), NULL);
            frame_steer(packet, SVR_ZONE_WAN, 0);
            packet = rig_process(&rig, packet);
            CHECK(packet
                  && frame_payload_is(packet, f.payload, f.payload_len));
        }
        dp_packet_delete(packet);
        rig_destroy(&rig);
    }
    ofpbuf_uninit(&vector);
}

TEST(vector_syn_with_figure_12)
{
    struct svr_attrs *attrs = figure_12(IPPROTO_TCP);

    attrs->present |= SVR_ATTR_BIT(PATH_METRICS);
    check_vector("TCP SYN with an MSS option and the metadata of Figure 12",
                 (struct frame){context(IPPROTO_TCP), .tcp_flags = TCP_SYN,
                                .stream_ofs = 1, .options = "\x02\x04\x05\xb4",
                                .options_len = 4},
                 SVR_CIPHER_NONE, attrs);
}

TEST(vector_clear_payloads)
{
    check_vector("TCP, clear payload 'hello'",
                 (struct frame){context(IPPROTO_TCP),
                                .tcp_flags = TCP_PSH | TCP_ACK, TEXT("hello")},
                 SVR_CIPHER_NONE, NULL);
    check_vector("TCP, false positive: the payload is the cookie and 'x'",
                 (struct frame){context(IPPROTO_TCP),
                                .tcp_flags = TCP_PSH | TCP_ACK,
                                TEXT(SVR_COOKIE "x")},
                 SVR_CIPHER_NONE, NULL);
}

TEST(vector_first_packet_with_payload_key)
{
    struct svr_attrs *attrs = figure_12(IPPROTO_UDP);

    attrs->present |= SVR_ATTR_BIT(ENCRYPTED) | SVR_ATTR_BIT(PAYLOAD_KEY);
    ovs_strlcpy(attrs->policy, "strong", sizeof attrs->policy);
    attrs->payload_key.len = SVR_KEY_LEN;
    counting_octets(attrs->payload_key.octets, SVR_KEY_LEN, 0x40);
    check_vector("UDP first packet with the payload key, CBC payload 'one'",
                 (struct frame){context(IPPROTO_UDP), TEXT("one")},
                 SVR_CIPHER_AES_256_CBC, attrs);
}

TEST(vector_encrypted_payloads)
{
    check_vector(
        "UDP, CBC payload 'sixteen octets..'",
        (struct frame){context(IPPROTO_UDP), TEXT("sixteen octets..")},
        SVR_CIPHER_AES_256_CBC, NULL);
    check_vector("UDP, GCM payload 'three'",
                 (struct frame){context(IPPROTO_UDP), TEXT("three")},
                 SVR_CIPHER_AES_256_GCM, NULL);
}

/* The rig's sessions have no UUID, so this one is put together by hand. */
TEST(vector_bound_signature)
{
    struct ofpbuf vector;
    struct uuid uuid;

    load_vector("UDP, bound signature, CBC payload 'two'", &vector);
    CHECK(uuid_from_string(&uuid, SESSION_UUID));
    for (const struct svr_crypto_class *const *c = crypto_classes(); *c; c++) {
        uint8_t body[32 + 16] = "two";
        uint8_t secret[SVR_KEY_LEN];
        struct rig rig;

        rig_init(&rig, *c, SVR_HMAC_SHA256_128);
        counting_octets(secret, sizeof secret, 0x40);

        struct svr_crypto *crypto = rig.worker->crypto;
        struct svr_cipher_key *key = svr_cipher_key_create(
            crypto, SVR_CIPHER_AES_256_CBC, SVR_ENCRYPT, secret);
        fix_ivs(crypto);
        svr_payload_encrypt(crypto,
                            &(struct svr_cipher_job){key, body, 3, false}, 1);

        struct dp_packet *packet = frame_build(
            &(struct frame){wire(IPPROTO_UDP), .ttl = 63, .may_fragment = true,
                            .payload = body, .payload_len = sizeof body});
        dp_packet_prealloc_tailroom(packet, SVR_BOUND_TAILROOM);

        struct svr_signature_job job = {
            .key = &svr_table_key(rig.table, RIG_KEY)->hmac,
            .bound_to = &uuid,
            .l4 = dp_packet_at(packet, ETH_HEADER_LEN + IP_HEADER_LEN, 0),
            .header_len = UDP_HEADER_LEN,
            .body_len = 32,
        };
        svr_signature_sign(crypto, &job, 1, rig.now.epoch);
        frame_fix_checksums(packet);
        check_packet(packet, &vector);

        svr_signature_verify(crypto, &job, 1, rig.now.epoch);
        CHECK(job.ok);
        job.bound_to = &UUID_ZERO;
        svr_signature_verify(crypto, &job, 1, rig.now.epoch);
        CHECK(!job.ok);

        dp_packet_delete(packet);
        svr_cipher_key_destroy(key);
        rig_destroy(&rig);
    }
    ofpbuf_uninit(&vector);
}

/* SSR's framing.  Each vector is a UDP payload: unsigned metadata and then
 * data, both under one key. */
struct ssr_vector {
    enum svr_cipher cipher;
    uint8_t key[SVR_KEY_LEN];
    const char *payload;
    struct ofpbuf wire;
};

static const char *
member(const struct json *object, const char *name)
{
    const struct json *value = shash_find_data(json_object(object), name);

    CHECK(value);
    return json_string(value);
}

/* Makes the next IV or nonce that of the ciphertext which ends at 'end'. */
static void
reuse_iv(struct svr_crypto *crypto, const uint8_t *end)
{
    const uint8_t *nonce = end - SVR_GCM_TAG_LEN - SVR_GCM_NONCE_LEN;
    ovs_be64 prefix;
    ovs_be32 counter;

    crypto->n_ivs = 1;
    memcpy(crypto->ivs[0], end - SVR_CBC_IV_LEN, SVR_CBC_IV_LEN);
    memcpy(&prefix, nonce, sizeof prefix);
    memcpy(&counter, nonce + sizeof prefix, sizeof counter);
    crypto->nonce_prefix = ntohll(prefix);
    crypto->nonce_counter = ntohl(counter);
}

/* Decodes the vector's metadata, and encodes that again into 'block'. */
static size_t
recode_ssr(struct svr_crypto *crypto, const struct ssr_vector *v,
           uint8_t block[SVR_METADATA_MAX])
{
    struct svr_cipher_key *keys[2];
    struct svr_attrs attrs;

    for (int use = SVR_ENCRYPT; use <= SVR_DECRYPT; use++) {
        keys[use] = svr_payload_key_create(crypto, SVR_DIALECT_SSR, v->cipher,
                                           use, v->key);
    }

    size_t len =
        svr_metadata_decode(crypto, SVR_DIALECT_SSR, keys[SVR_DECRYPT],
                            v->wire.data, v->wire.size, &attrs);
    CHECK(len);
    CHECK_EQ(attrs.present,
             SVR_ATTR_BIT(SECURITY_ID) | SVR_ATTR_BIT(ENCRYPTED));
    CHECK_EQ(attrs.security_id, 7);

    reuse_iv(crypto, (const uint8_t *) v->wire.data + len);
    CHECK_EQ(svr_metadata_encode(crypto, SVR_DIALECT_SSR, keys[SVR_ENCRYPT],
                                 &attrs, block),
             len);
    svr_cipher_key_destroy(keys[SVR_ENCRYPT]);
    svr_cipher_key_destroy(keys[SVR_DECRYPT]);
    return len;
}

/* The engine must make the vector of its payload, and the reverse. */
static void
check_ssr_vector(const struct svr_crypto_class *class,
                 const struct ssr_vector *v)
{
    const struct svr_tuple out = wire(IPPROTO_UDP);
    struct svr_msg_side peer =
        peer_side(svr_tuple_reverse(&out), (struct svr_protection){v->cipher});
    struct frame f = {context(IPPROTO_UDP), .payload = v->payload,
                      .payload_len = strlen(v->payload)};
    uint8_t block[SVR_METADATA_MAX];
    struct rig rig;

    rig_init(&rig, class, SVR_HMAC_SHA256_128);
    peer.dialect = SVR_DIALECT_SSR;
    peer.metadata_len = recode_ssr(rig.table->crypto, v, block);
    memcpy(peer.payload.rx, v->key, SVR_KEY_LEN);
    memcpy(peer.payload.tx, v->key, SVR_KEY_LEN);
    rig_put(&rig, RIG_SESSION, lan_side(f.tuple), peer, block);
    reuse_iv(rig.worker->crypto, ofpbuf_tail(&v->wire));
    f.tuple.zone = GATEWAY;

    struct dp_packet *packet = rig_process(&rig, frame_build(&f));
    CHECK(packet && frame_payload_is(packet, v->wire.data, v->wire.size));
    dp_packet_delete(packet);

    const struct frame reply = {
        peer.tuple,
        .payload = (const uint8_t *) v->wire.data + peer.metadata_len,
        .payload_len = v->wire.size - peer.metadata_len};

    packet = rig_process(&rig, frame_build(&reply));
    CHECK(packet && frame_payload_is(packet, f.payload, f.payload_len));
    dp_packet_delete(packet);
    rig_destroy(&rig);
}

TEST(vector_ssr_framing)
{
    struct json *json = load_file("ssr.json");
    const struct json_array *packets =
        json_array(shash_find_data(json_object(json), "packets"));

    CHECK(packets->n);
    for (size_t i = 0; i < packets->n; i++) {
        const struct json *packet = packets->elems[i];
        struct ssr_vector v = {.payload = member(packet, "payload")};
        struct ofpbuf key;

        CHECK(svr_cipher_from_name(member(packet, "cipher"), &v.cipher));
        ofpbuf_use_stack(&key, v.key, sizeof v.key);
        ofpbuf_put_hex(&key, member(packet, "key"), NULL);
        ofpbuf_init(&v.wire, 0);
        ofpbuf_put_hex(&v.wire, member(packet, "hex"), NULL);
        for (const struct svr_crypto_class *const *c = crypto_classes(); *c;
             c++) {
            check_ssr_vector(*c, &v);
        }
        ofpbuf_uninit(&v.wire);
    }
    json_destroy(json);
}
