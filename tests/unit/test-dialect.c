/* SPDX-License-Identifier: Apache-2.0 */

/* The earlier drafts and SSR's framing.  See also test-vectors.c. */

#include <config.h>

#include "dpif-svr/tag.h"
#include "openvswitch/ofpbuf.h"
#include "proto/metadata.h"
#include "proto/payload.h"
#include "proto/pem.h"
#include "random.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "tests/unit/dual-stack.h"
#include "tests/unit/harness.h"
#include "tests/unit/rig.h"
#include "tests/unit/traffic.h"

#define D08 SVR_DIALECT_DRAFT_08
#define D05 SVR_DIALECT_DRAFT_05
#define D00 SVR_DIALECT_DRAFT_00
#define SSR SVR_DIALECT_SSR
#define CBC SVR_CIPHER_AES_256_CBC
#define GCM SVR_CIPHER_AES_256_GCM

static const uint8_t secret[SVR_KEY_LEN] = {1, 2, 3};

/* Payloads. */

/* Returns how much is left of a block that ends in 'filler' and 'last', or -1.
 */
static int
unpad(struct svr_crypto *crypto, enum svr_dialect dialect, uint8_t filler,
      uint8_t last)
{
    struct svr_cipher_key *enc =
        svr_cipher_key_create(crypto, CBC, SVR_ENCRYPT, secret);
    struct svr_cipher_key *dec =
        svr_payload_key_create(crypto, dialect, CBC, SVR_DECRYPT, secret);
    uint8_t data[32] = {[14] = filler, [15] = last};
    struct svr_cipher_job job = {enc, data, 16, false};

    crypto->class->cipher(crypto, SVR_ENCRYPT, &job, 1);
    job = (struct svr_cipher_job){dec, data, sizeof data, false};
    svr_payload_decrypt(crypto, &job, 1);
    svr_cipher_key_destroy(enc);
    svr_cipher_key_destroy(dec);
    return job.ok ? (int) job.len : -1;
}

TEST(each_dialect_takes_only_its_own_padding)
{
    for (const struct svr_crypto_class *const *c = crypto_classes(); *c; c++) {
        struct svr_crypto *crypto = svr_crypto_create(*c);

        for (int last = 0; last < 256; last++) {
            const int older = !last ? 0 : last < 16 ? 16 - last : -1;

            CHECK_EQ(unpad(crypto, D08, 0, last),
                     last && last <= 16 ? 16 - last : -1);
            CHECK_EQ(unpad(crypto, D05, 0, last), older);
            CHECK_EQ(unpad(crypto, D00, 0, last), older);
            CHECK_EQ(unpad(crypto, SSR, 0, last), last < 16 ? 15 - last : -1);
        }
        CHECK_EQ(unpad(crypto, D05, 1, 0), -1);
        CHECK_EQ(unpad(crypto, SSR, 1, 3), 12);
        svr_crypto_destroy(crypto);
    }
}

/* Lengths 1 to 32 in one batch, with the dialects mixed. */
TEST(each_dialect_pads_in_its_own_way)
{
    for (const struct svr_crypto_class *const *c = crypto_classes(); *c; c++) {
        struct svr_crypto *crypto = svr_crypto_create(*c);
        struct svr_cipher_key *dec =
            svr_cipher_key_create(crypto, CBC, SVR_DECRYPT, secret);
        struct svr_cipher_key *keys[SVR_N_DIALECTS];

        for (int d = 0; d < SVR_N_DIALECTS; d++) {
            keys[d] =
                svr_payload_key_create(crypto, d, CBC, SVR_ENCRYPT, secret);
        }
        for (size_t shift = 0; shift < SVR_N_DIALECTS; shift++) {
            struct svr_cipher_job jobs[32];
            uint8_t data[32][64];

            memset(data, 0xff, sizeof data);
            for (size_t i = 0; i < 32; i++) {
                jobs[i] = (struct svr_cipher_job){
                    keys[(i + shift) % SVR_N_DIALECTS], data[i], i + 1, false};
            }
            svr_payload_encrypt(crypto, jobs, 32);
            for (size_t i = 0; i < 32; i++) {
                const enum svr_dialect d = (i + shift) % SVR_N_DIALECTS;
                const size_t pad = 16 - (i + 1) % 16;

                CHECK_EQ(jobs[i].len, i + 1 + pad + 16);
                jobs[i].key = dec;
                jobs[i].len -= 16;
                (*c)->cipher(crypto, SVR_DECRYPT, &jobs[i], 1);
                CHECK(data[i][i] == 0xff
                      && is_all_zeros(&data[i][i + 1], pad - 1));
                CHECK_EQ(data[i][i + pad], d == SSR   ? pad - 1
                                           : d == D08 ? pad
                                                      : pad % 16);
            }
        }
        for (int d = 0; d < SVR_N_DIALECTS; d++) {
            svr_cipher_key_destroy(keys[d]);
        }
        svr_cipher_key_destroy(dec);
        svr_crypto_destroy(crypto);
    }
}

/* Metadata. */

static bool
reads_pem(const char *label, const char *body)
{
    char *text = xasprintf("-----BEGIN %s-----\r\n%s\r\n-----END %s-----",
                           label, body, label);
    struct svr_payload_key key;
    bool ok = svr_pem_key_parse(text, strlen(text), &key);

    CHECK(!ok
          || (key.len == 16 && !memcmp(key.octets, "sixteen octets..", 16)));
    free(text);
    return ok;
}

TEST(pem_keys_have_any_label_and_one_of_two_lengths)
{
    struct svr_payload_key key;

    CHECK(reads_pem("KEY", "c2l4dGVlbiBvY3RldHMuLg=="));
    CHECK(reads_pem("SECRET KEY", "c2l4dGVlbiBvY3RldHMuLg=="));
    CHECK(!reads_pem("KEY", "c2l4dGVlbiBvY3RldHMu"));
    CHECK(!reads_pem("KEY", "c2l4dGVlbiBvY3RldHMuL!=="));
    CHECK(!reads_pem("KEY", ""));
    CHECK(!reads_pem("KEY", "Proc-Type: 4,ENCRYPTED\r\n\r\n"
                            "c2l4dGVlbiBvY3RldHMuLg=="));
    CHECK(!svr_pem_key_parse(secret, sizeof secret, &key));
    CHECK(!svr_pem_key_parse("", 0, &key));
}

/* Checks what TLVs become that come in one dialect and leave in another. */
static void
check_tlvs(enum svr_tlv_space space, enum svr_dialect from, const char *in,
           enum svr_dialect to, const char *out)
{
    struct svr_attrs attrs;
    struct ofpbuf b[3];

    for (size_t i = 0; i < ARRAY_SIZE(b); i++) {
        ofpbuf_init(&b[i], 64);
    }
    ofpbuf_put_hex(&b[0], in, NULL);
    ofpbuf_put_hex(&b[1], out, NULL);
    svr_attrs_init(&attrs);
    CHECK(svr_tlvs_parse(from, space, b[0].data, b[0].size, &attrs));
    svr_tlvs_put(to, space, &attrs, &b[2]);
    CHECK(ofpbuf_equal(&b[1], &b[2]));
    for (size_t i = 0; i < ARRAY_SIZE(b); i++) {
        ofpbuf_uninit(&b[i]);
    }
}

TEST(dialects_number_tlvs_differently)
{
#define KEY " 0010 000102030405060708090a0b0c0d0e0f"
#define IPV6 "0015 0010 20010db8000000000000000000000001"
    check_tlvs(SVR_TLV_PAYLOAD, D08, "002e" KEY, SSR, "0032" KEY);
    check_tlvs(SVR_TLV_PAYLOAD, SSR, "0032" KEY, D08, "002e" KEY);
    check_tlvs(SVR_TLV_PAYLOAD, D08, "002e" KEY, D00, "");
    check_tlvs(SVR_TLV_PAYLOAD, D08, "0019 0004 0a000001", SSR,
               "0019 0006 0a000001 0000");
    check_tlvs(SVR_TLV_PAYLOAD, D00, "000c 0000 0011 0001 61", D00,
               "000c 0000 0011 0001 61");
    check_tlvs(SVR_TLV_PAYLOAD, D00, "000c 0000", D08, "");
    check_tlvs(SVR_TLV_HEADER, D00, IPV6, D00, IPV6);
    check_tlvs(SVR_TLV_HEADER, D00, IPV6, D08, "");
    check_tlvs(SVR_TLV_HEADER, D08, IPV6 "002e 0001 01", D00, "");

    /* What is unknown in one must not become a key in the next. */
    check_tlvs(SVR_TLV_PAYLOAD, SSR, "002e" KEY "0033 0001 00 0023 0001 61",
               D08, "0023 0001 61");
    check_tlvs(SVR_TLV_PAYLOAD, SSR, "0033 0001 00", SSR, "0033 0001 00");
}

static void
check_block(struct svr_crypto *sender, struct svr_crypto *receiver,
            enum svr_dialect dialect, enum svr_cipher cipher, size_t name_len)
{
    struct svr_cipher_key *enc =
        svr_payload_key_create(sender, dialect, cipher, SVR_ENCRYPT, secret);
    struct svr_cipher_key *dec =
        svr_payload_key_create(receiver, dialect, cipher, SVR_DECRYPT, secret);
    struct svr_attrs attrs = {.present = SVR_ATTR_BIT(SECURITY_ID)
                                         | SVR_ATTR_BIT(TENANT)
                                         | SVR_ATTR_BIT(PAYLOAD_KEY),
                              .payload_key = {SVR_KEY_LEN, {9, [31] = 8}}};
    uint8_t block[SVR_METADATA_MAX];
    struct svr_metadata_header header;
    struct svr_attrs got;

    memset(attrs.tenant, 'a', name_len);

    size_t len = svr_metadata_encode(sender, dialect, enc, &attrs, block);
    CHECK(svr_metadata_peek(block, len, &header));
    CHECK(dialect != SSR || header.header_len + header.payload_len == len);
    CHECK_EQ(svr_metadata_decode(receiver, dialect, dec, block, len, &got),
             len);
    CHECK_STR(got.tenant, attrs.tenant);
    CHECK(
        !memcmp(&got.payload_key, &attrs.payload_key, sizeof got.payload_key));

    /* Each copy has the exact size, so that ASan sees any overrun. */
    for (size_t i = 0; i < len; i++) {
        uint8_t *copy = xmemdup(block, len);

        CHECK(!svr_metadata_decode(receiver, dialect, dec, copy, i, &got));
        copy[i] ^= 1 + random_range(255);

        size_t n =
            svr_metadata_decode(receiver, dialect, dec, copy, len, &got);
        CHECK(n <= len);

        /* GCM covers the clear header too, unless nothing is left to open. */
        CHECK(!svr_cipher_is_gcm(cipher) || !n || n == header.header_len);
        free(copy);
    }
    svr_cipher_key_destroy(enc);
    svr_cipher_key_destroy(dec);
}

TEST(dialect_metadata_crosses_crypto_classes_and_survives_damage)
{
    const struct svr_crypto_class *const *c = crypto_classes();
    struct svr_crypto *ends[2] = {svr_crypto_create(c[0]),
                                  svr_crypto_create(c[1] ? c[1] : c[0])};

    for (size_t name_len = 1; name_len <= 32; name_len++) {
        struct svr_crypto *a = ends[name_len > 16];
        struct svr_crypto *b = ends[name_len <= 16];

        for (int cipher = 0; cipher < SVR_N_CIPHERS; cipher++) {
            check_block(a, b, SSR, cipher, name_len);
        }
        check_block(a, b, D05, name_len % 3, name_len);
    }
    svr_crypto_destroy(ends[0]);
    svr_crypto_destroy(ends[1]);
}

/* Two routers. */

static void
use_static_keys(struct node *node, enum svr_dialect dialect,
                enum svr_cipher cipher, enum svr_bfd_mode bfd)
{
    node->peering =
        (struct svr_peer_config){.suite = node->peering.suite, .bfd = bfd};
    node->peering.suite.dialect = dialect;
    node->protection.cipher = cipher;
    if (dialect == SSR && cipher) {
        node->peering.suite.metadata_cipher = cipher;
    }
}

static void
prepare(enum svr_dialect dialect, enum svr_cipher cipher,
        enum svr_bfd_mode bfd)
{
    network_prepare();
    use_static_keys(&east, dialect, cipher, bfd);
    use_static_keys(&west, dialect, cipher, bfd);
}

static struct stream streams[4];

static void
start_streams(void)
{
    open_tcp();
    open_udp(2);
    for (size_t i = 0; i < ARRAY_SIZE(streams); i++) {
        stream_start(&streams[i], i % 2 ? &west : &east,
                     i < 2 ? IPPROTO_TCP : IPPROTO_UDP, 1 + i / 2);
    }
    streams_run(200);
}

static bool
all_flow(void)
{
    for (size_t i = 0; i < ARRAY_SIZE(streams); i++) {
        if (!stream_flows(&streams[i])) {
            return false;
        }
    }
    return true;
}

static void
await_streams(int64_t msec)
{
    streams_run(500);
    WITHIN_BY(msec, all_flow(), streams_run(STREAM_MSEC));
}

static void
stop(void)
{
    streams_stop();
    network_stop();
}

/* In fragments too, with and without metadata. */
TEST(each_dialect_carries_every_size_in_both_families)
{
    static const size_t sizes[] = {1400, 0, 1, 15, 16, 17, 1423, 1440, 3000};

    for (int i = 0; i < 4 * 4; i++) {
        const enum svr_dialect dialect = MIN(1 + i / 4, SSR);
        const struct variant v = variant_prepare(i % 4);

        for (size_t j = 0; j < 2; j++) {
            use_static_keys(nodes[j], dialect, i < 12 ? CBC : GCM,
                            SVR_BFD_OFF);
            nodes[j]->peering.suite.scope = SVR_SCOPE_ALL;
        }
        network_launch_and_peer();
        for (size_t j = 0; j < 4 * ARRAY_SIZE(sizes); j++) {
            const size_t size = sizes[j / 2 % ARRAY_SIZE(sizes)];
            const bool opens = j < 2 * ARRAY_SIZE(sizes);
            struct frame f = {
                variant_tuple(&v, IPPROTO_UDP, opens ? 1 + j / 2 : 1),
                .payload = some_octets(), .payload_len = size};

            if (j % 2) {
                f.tuple = svr_tuple_reverse(&f.tuple);
            }
            f.tuple.zone = GATEWAY;
            f.may_fragment = true;

            struct dp_packet *whole = frame_build(&f);
            for (size_t ofs = 0; ofs < UDP_HEADER_LEN + size; ofs += 1200) {
                node_process(nodes[j % 2],
                             size < 1200
                                 ? dp_packet_clone(whole)
                                 : frame_fragment(whole, j, ofs, 1200));
            }
            dp_packet_delete(whole);
            network_settle();

            const struct dp_packet *got = lan_take(nodes[!(j % 2)]);
            CHECK(got && frame_payload_is(got, f.payload, size));
        }
        network_stop();
    }
}

/* A key is added first, which must not disturb the sessions of the old. */
TEST(each_dialect_moves_and_recovers)
{
    for (int i = 0; i < 6; i++) {
        prepare(1 + i / 2, CBC, SVR_BFD_PLAIN);
        east.pathway.tcp_as_udp = west.pathway.tcp_as_udp = i % 2;
        network_launch_and_peer();
        start_streams();

        east.has_second_key = west.has_second_key = true;
        node_configure(&east);
        node_configure(&west);
        links[MPLS].down = true;
        await_streams(2 * SECONDS);
        CHECK_EQ(sessions_on(INET), 2);

        node_restart_svrd(&east);
        node_restart_svrd(&west);
        await_streams(0);

        node_reboot(&west);
        await_streams(8 * SECONDS);
        streams_run(8 * SECONDS);
        CHECK(all_flow() && !node_pathway(&east, INET)->probe.blocked);
        CHECK(!node_count(&east, SVR_DROP_bad_payload));
        CHECK(!node_count(&west, SVR_DROP_bad_payload));
        stop();
    }
}

TEST(a_draft_00_ingress_gives_a_silent_egress_its_session_back)
{
    prepare(D00, CBC, SVR_BFD_OFF);
    network_launch_and_peer();
    open_udp(1);
    stream_start(&streams[0], &east, IPPROTO_UDP, 1);
    streams_run(12 * SECONDS);
    CHECK_EQ(streams[0].n_received, streams[0].n_sent);
    CHECK(east.n_with_metadata < 10);

    node_reboot(&west);
    streams_run(500);
    WITHIN_BY(7 * SECONDS, stream_flows(&streams[0]),
              streams_run(STREAM_MSEC));
    stop();
}

static const struct svr_side *
peer_side_of(const struct node *node)
{
    return svr_session_peer_side(node_session(node));
}

TEST(a_draft_05_egress_sends_under_the_keys_of_its_ingress)
{
    prepare(D05, CBC, SVR_BFD_OFF);
    network_launch_and_peer();
    east.has_second_key = west.has_second_key = true;
    node_configure(&west);
    open_udp(1);
    CHECK(udp(&west, 1));
    CHECK_EQ(peer_side_of(&west)->tx_key->secret.security_id, 5);
    CHECK(!memcmp(peer_side_of(&west)->payload->keys.tx,
                  peer_side_of(&east)->payload->keys.tx, SVR_KEY_LEN));
    network_stop();
}

static void
reflect(struct node *node)
{
    struct dp_packet *packet = dp_packet_clone(node->last_to_wan);
    const struct frame f = frame_read(packet);
    const struct svr_tuple back = svr_tuple_reverse(&f.tuple);

    frame_readdress(packet, &back);
    node_from_wan(node, packet);
}

TEST(a_router_drops_its_own_metadata_under_shared_keys)
{
    for (enum svr_dialect dialect = D05; dialect <= SSR; dialect++) {
        prepare(dialect, CBC, SVR_BFD_OFF);
        east.shares_keys = west.shares_keys = true;
        network_launch_and_peer();
        CHECK(udp(&east, 1));
        reflect(&east);
        CHECK(udp(&west, 1));
        reflect(&west);
        CHECK(udp(&east, 1) && udp(&west, 1));

        /* A control message, which would end the session. */
        west.wan_loses = true;
        west.permits_clients = false;
        node_configure(&west);
        WITHIN(2 * SECONDS, !node_sessions(&west));
        reflect(&west);
        CHECK_EQ(node_count(&east, SVR_DROP_reflected), 1);
        CHECK_EQ(node_count(&west, SVR_DROP_reflected), 2);
        network_stop();
    }
}

TEST(peers_that_disagree_on_the_dialect_deliver_nothing)
{
    for (int i = 0; i < SVR_N_DIALECTS * SVR_N_DIALECTS; i++) {
        prepare(i / SVR_N_DIALECTS, CBC, SVR_BFD_OFF);
        west.peering.suite.dialect = i % SVR_N_DIALECTS;
        east.shares_keys = west.shares_keys = true;
        network_launch_and_peer();

        const bool agree = i / SVR_N_DIALECTS == i % SVR_N_DIALECTS;
        CHECK_EQ(udp(&east, 1), agree);
        CHECK_EQ(node_sessions(&west), agree);
        network_stop();
    }
}

TEST(icmp_errors_cross_in_every_dialect_but_draft_00)
{
    for (enum svr_dialect dialect = D05; dialect <= SSR; dialect++) {
        prepare(dialect, CBC, SVR_BFD_OFF);
        network_launch_and_peer();
        open_udp(1);
        lan_take(&east);

        const struct dp_packet *packet = west.to_lan[west.n_to_lan - 1];
        node_from_lan(
            &west,
            (struct frame){tuple(IPPROTO_ICMP, "10.0.2.1", 0, "10.0.1.1", 0),
                           .icmp_type = 3, .icmp_code = 3,
                           .payload = dp_packet_at(packet, ETH_HEADER_LEN, 0),
                           .payload_len =
                               dp_packet_size(packet) - ETH_HEADER_LEN});
        CHECK_EQ(lan_take(&east) != NULL, dialect != D00);
        CHECK_EQ(node_count(&west, SVR_DROP_dialect_no_icmp), dialect == D00);
        network_stop();
    }
}

/* Middle routers. */

static enum svr_dialect hops[4][4];

static void
set_hop(const struct node *a, const struct node *b, enum svr_dialect dialect)
{
    hops[node_index(a)][node_index(b)] = dialect;
    hops[node_index(b)][node_index(a)] = dialect;
}

static void
speak_as_hop(const struct node *node, const struct node *peer,
             struct svr_peer_config *config)
{
    config->suite.dialect = hops[node_index(node)][node_index(peer)];
}

static void
prepare_diamond(enum svr_cipher cipher)
{
    network_prepare_diamond();
    memset(hops, 0, sizeof hops);
    for (size_t i = 0; i < n_nodes; i++) {
        use_static_keys(nodes[i], D08, cipher, SVR_BFD_PLAIN);
        nodes[i]->adjust_peering = speak_as_hop;
    }
}

static void
check_transit(enum svr_dialect first, enum svr_dialect second,
              enum svr_cipher cipher, bool joins)
{
    prepare_diamond(cipher);
    east.routes[1] = NULL;
    set_hop(&east, &north, first);
    set_hop(&north, &west, second);
    network_launch_and_peer();
    if (joins) {
        start_streams();
        CHECK(all_flow());
    } else {
        CHECK(!udp(&east, 1) && !node_sessions(&north));
    }
    CHECK_EQ(node_count(&north, SVR_DROP_dialect_mismatch), !joins);
    stop();
}

TEST(a_middle_router_joins_only_hops_that_encrypt_alike)
{
    for (enum svr_dialect a = D08; a <= SSR; a++) {
        const enum svr_dialect next = (a + 1) % SVR_N_DIALECTS;

        for (enum svr_dialect b = D08; b <= SSR; b++) {
            CHECK_EQ(svr_dialects_join(a, b, true), a == b && a != D00);
        }
        check_transit(a, a, CBC, a != D00);
        check_transit(a, next, CBC, false);
        check_transit(a, next, SVR_CIPHER_NONE, true);
    }
    check_transit(D08, SSR, GCM, true);
    check_transit(SSR, D08, GCM, true);
}

TEST(a_middle_router_passes_over_a_route_that_it_cannot_join)
{
    prepare_diamond(CBC);
    north.routes[0] = &west;
    north.routes[1] = &south;
    set_hop(&north, &west, D05);
    network_launch_and_peer();
    open_udp(1);
    CHECK_EQ(node_sessions(&south), 1);
    network_stop();
}

/* South takes over from north, if the hop 'a' to 'b' lets it. */
static void
check_move(struct node *a, struct node *b, enum svr_cipher cipher, bool moves)
{
    prepare_diamond(cipher);
    set_hop(a, b, SSR);
    if (a == &north) {
        north.routes[0] = &west;
        north.routes[1] = &south;
    }
    network_launch_and_peer();
    start_streams();
    north.cut_off_from[0] = a == &north ? &west : &east;
    streams_run(3 * SECONDS);
    CHECK_EQ(all_flow(), moves);
    CHECK_EQ(!node_count(a, SVR_DROP_dialect_mismatch), moves);

    north.cut_off_from[0] = NULL;
    await_streams(8 * SECONDS);
    stop();
}

TEST(an_encrypted_session_does_not_move_to_a_peer_that_pads_otherwise)
{
    check_move(&east, &south, CBC, false);
    check_move(&north, &south, CBC, false);
    check_move(&east, &south, GCM, true);
    check_move(&north, &south, SVR_CIPHER_NONE, true);
}

/* Each hop by itself could be joined, but not to what the egress has. */
TEST(an_egress_refuses_a_session_that_comes_back_in_another_dialect)
{
    prepare_diamond(CBC);
    set_hop(&east, &south, SSR);
    set_hop(&south, &west, SSR);
    network_launch_and_peer();
    open_udp(1);

    struct svr_session *session = svr_side_session(peer_side_of(&east));
    const struct svr_peer *peer =
        shash_find_data(&east.router->peers, "south");
    struct svr_pathway *pathway = svr_pathway_by_name(peer, "mpls");
    struct svr_side *side = &session->sides[SVR_SERVER];
    struct svr_tuple ports;

    CHECK(svr_pathway_take_ports(east.router, pathway, IPPROTO_UDP, &ports));
    svr_side_set_alias(east.router, side, &ports, pathway,
                       svr_port_pair_of(&ports));
    svr_task_start(east.router, side, SVR_TASK_MOVE);
    network_advance(SECONDS);
    CHECK(node_count(&west, SVR_DROP_dialect_mismatch));
    CHECK(udp(&east, 1) && udp(&west, 1));
    network_stop();
}
