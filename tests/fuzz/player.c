/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/fuzz/player.h"

#include <sys/types.h>
#include <netinet/in.h>
#include <netinet/ip6.h>

#include "csum.h"
#include "dpif-svr/circuit.h"
#include "dpif-svr/reassembly.h"
#include "dpif-svr/server.h"
#include "dpif-svr/table.h"
#include "dpif-svr/tag.h"
#include "proto/fragment.h"
#include "proto/membership.h"
#include "svrd/multicast/joins.h"
#include "svrd/multicast/querier.h"
#include "svrd/peers/credentials.h"
#include "tests/fuzz/datagram.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/protect.h"
#include "tests/fuzz/stage.h"
#include "tests/fuzz/watch.h"

#define MTU 1500
#define HEADROOM 2 /* Aligns the IP header. */
#define FRAME_MAX (UINT16_MAX - HEADROOM - UINT8_MAX)
#define PIECE_MIN 64
#define LONG_WAIT 64

/* So that an input takes milliseconds.  Each packet counts, and so does each
 * kilobyte. */
#define WORK_MAX 1500

/* A slot costs 8 octets for it and for each one below, up to 128 MB. */
#define SLOT_MAX 4095

/* Two full reassembly queues, and a generous share for all else. */
#define HEAP_GROWTH_MAX (3 * (size_t) SVR_REASSEMBLY_BYTES)

static struct {
    struct dp_packet_batch batch;
    uint64_t bfd_sequence;
    size_t work;
    size_t heap_bytes;
    bool gave_wrong_checksum; /* Which a mere rewrite keeps wrong. */
} player;

/* Checks. */

void
player_check_output(struct node *node, const struct dp_packet *packet)
{
    const struct eth_header *eth = dp_packet_data(packet);
    const size_t size = dp_packet_size(packet);
    struct svr_membership_message query;

    if (node == &east && stage.setting.stand_in) {
        CHECK(size >= ETH_HEADER_LEN);
        return;
    }
    if (svr_tag_is(eth->eth_src, SVR_TAG_CIRCUIT)) {
        CHECK(eth->eth_type == htons(ETH_TYPE_NSH));
        CHECK(size >= SVR_CIRCUIT_FRAME_OFS + ETH_HEADER_LEN);
        return;
    }
    if (frame_is_query(packet)) {
        CHECK(svr_membership_parse(dp_packet_data(packet), size, &query));
        CHECK(query.is_query);
        return;
    }

    const bool is_ipv4 = eth->eth_type == htons(ETH_TYPE_IP);
    const struct ip_header *ip = (const void *) (eth + 1);
    const struct ovs_16aligned_ip6_hdr *ip6 = (const void *) (eth + 1);
    const size_t len = is_ipv4 ? ntohs(ip->ip_tot_len)
                               : IPV6_HEADER_LEN + ntohs(ip6->ip6_plen);

    CHECK(len <= MTU && ETH_HEADER_LEN + len <= size);
    CHECK(is_ipv4 ? !csum(ip, IP_HEADER_LEN) && ip->ip_ttl : ip6->ip6_hlim);
    CHECK(player.gave_wrong_checksum || frame_checksums_ok(packet));
}

/* Counts the packets that the datapath has disposed of in any way. */
static uint64_t
count_fates(void)
{
    struct svr_counts c;

    svr_server_get_counts(east.server, &c);

    uint64_t n = c.n[SVR_COUNT_to_peer] + c.n[SVR_COUNT_to_lan]
                 + c.n[SVR_COUNT_upcalls] + c.n[SVR_COUNT_detours]
                 + c.n[SVR_COUNT_hellos] + c.n[SVR_COUNT_multicast];

    for (size_t i = SVR_FIRST_COUNTER; i < SVR_N_COUNTERS; i++) {
        n += svr_counter_info[i].drop ? c.n[i] : 0;
    }
    return n;
}

/* Fragments are checked only once they are all there. */
static void
check_forgery_failed(const struct svr_counts *before)
{
    struct svr_counts now;

    svr_server_get_counts(east.server, &now);
    if (now.n[SVR_COUNT_detours] == before->n[SVR_COUNT_detours]) {
        CHECK_EQ(now.n[SVR_COUNT_verified], before->n[SVR_COUNT_verified]);
        CHECK_EQ(now.n[SVR_COUNT_upcalls], before->n[SVR_COUNT_upcalls]);
        CHECK(!svr_ring_used(&east.output->up));
    }
}

/* svrd and its datapath have the same sessions. */
static void
check_sessions(void)
{
    const struct svr_sessions *sessions = &east.router->sessions;
    size_t n_installed = 0;

    for (size_t i = 0; i < sessions->n_slots; i++) {
        n_installed += sessions->slots[i] && sessions->slots[i]->installed;
    }
    CHECK_EQ(n_installed, stage_table()->n_entries);
}

static void
check_limits(void)
{
    const struct svr_multicast *m = &east.router->multicast;
    const struct shash_node *node;
    const struct svr_lan *lan;

    CHECK(node_sessions(&east) <= east.router->max_sessions);
    CHECK(hmap_count(&m->streams) <= m->config.streams);
    HMAP_FOR_EACH (lan, node, &m->lans) {
        CHECK(lan->members.n_groups <= m->config.groups);
    }
    SHASH_FOR_EACH (node, &m->contacts) {
        const struct svr_contact *contact = node->data;

        CHECK(contact->joins.n_groups <= m->config.groups);
    }
    CHECK(watch_heap_bytes() <= player.heap_bytes + HEAP_GROWTH_MAX);
}

/* Packets. */

static struct eth_addr
tag_of(const struct step_header *h)
{
    const uint16_t gateway = h->where & 0x80 ? WAYPOINT : GATEWAY;
    const uint16_t origin = LAN_PORT + h->where % 4;

    switch (h->kind) {
    case STEP_LAN:
        return svr_tag(SVR_TAG_LAN, gateway, origin);
    case STEP_MEMBERSHIP:
        return svr_tag(SVR_TAG_MEMBERSHIP, gateway, origin);
    case STEP_CIRCUIT:
        return svr_circuit_tag(CIRCUIT_PORT + h->where % 4);
    default:
        return svr_tag(SVR_TAG_WAN, WAYPOINT, WAN_PORT);
    }
}

/* The buffer ends with the frame, unless it is cramped. */
struct dp_packet *
steer(const struct step_header *h, const struct ofpbuf *body)
{
    const bool is_circuit = h->kind == STEP_CIRCUIT;
    const struct eth_header eth = {tag_of(h), PORT_MAC,
                                   htons(is_circuit ? ETH_TYPE_NSH
                                         : datagram_is_ipv6(body)
                                             ? ETH_TYPE_IPV6
                                             : ETH_TYPE_IP)};
    const size_t start = h->flags & AS_IS_FRAMING ? 0
                         : is_circuit             ? SVR_CIRCUIT_FRAME_OFS
                                                  : ETH_HEADER_LEN;
    const size_t len = MIN(start + body->size, FRAME_MAX);
    struct dp_packet *packet;

    if (h->flags & STEP_CRAMPED) {
        const size_t room = HEADROOM + len + h->number % UINT8_MAX;

        packet = xmalloc_cacheline(sizeof *packet + room);
        dp_packet_use_stub(packet, packet + 1, room);
        dp_packet_reserve(packet, HEADROOM);
    } else {
        packet = dp_packet_new_with_headroom(len, HEADROOM);
    }

    uint8_t *frame = dp_packet_put_zeros(packet, len);

    memcpy(frame, &eth, MIN(start, sizeof eth));
    nullable_memcpy(frame + start, body->data, len - start);
    return packet;
}

/* No packet vanishes uncounted. */
static void
flush_batch(void)
{
    const size_t n = player.batch.count;

    if (n) {
        const uint64_t before = count_fates();

        stage_process(&east, &player.batch);
        CHECK(count_fates() - before >= n);
        dp_packet_batch_init(&player.batch);
    }
}

static void
enqueue(const struct step_header *h, struct ofpbuf *b)
{
    if (h->kind != STEP_CIRCUIT) {
        if (!(h->flags & AS_IS_LENGTHS)) {
            datagram_fix_lengths(b);
        }
        if (h->flags & AS_IS_CHECKSUMS || !datagram_fix_checksums(b)
            || h->flags & (AS_IS_LENGTHS | AS_IS_FRAMING)) {
            player.gave_wrong_checksum = true;
        }
    }
    for (size_t n = h->flags & STEP_REPEATED ? h->number % 40 + 2 : 1;
         n && player.work < WORK_MAX; n--) {
        player.work += 1 + b->size / 1024;
        dp_packet_batch_add(&player.batch, steer(h, b));
        if (dp_packet_batch_is_full(&player.batch)) {
            flush_batch();
        }
    }
}

static size_t
piece_len(const struct step_header *h, const struct ofpbuf *whole)
{
    return ROUND_UP(MAX(PIECE_MIN + h->number % MTU, whole->size / 64), 8);
}

static void
enqueue_ip_fragments(const struct step_header *h, struct ofpbuf *whole,
                     const struct layout *layout)
{
    const struct step_header plain = {h->kind, h->where};
    const size_t len = piece_len(h, whole);
    const size_t n =
        DIV_ROUND_UP(whole->size - svr_ip_header_len(&layout->tuple.src), len);

    datagram_fix_lengths(whole);
    datagram_fix_checksums(whole);

    struct dp_packet *packet = steer(&plain, whole);

    for (size_t i = 0; i < n; i++) {
        struct dp_packet *fragment = frame_fragment(
            packet, h->number, (h->number % 2 ? n - 1 - i : i) * len, len);
        struct ofpbuf b = ofpbuf_const_initializer(dp_packet_data(fragment),
                                                   dp_packet_size(fragment));

        ofpbuf_pull(&b, ETH_HEADER_LEN);
        enqueue(h, &b);
        dp_packet_delete(fragment);
    }
    dp_packet_delete(packet);
}

static void
enqueue_svr_fragments(const struct step_header *h, const struct ofpbuf *whole,
                      const struct layout *layout)
{
    const size_t room = piece_len(h, whole);
    struct svr_body body = {ofpbuf_at_assert(whole, layout->payload_ofs, 0),
                            whole->size - layout->payload_ofs};
    struct svr_fragment fragment = {.extended_id = h->number,
                                    .largest_seen = h->number % 2 * room};
    struct svr_metadata_header header;
    struct ofpbuf b;

    body.has_metadata = svr_metadata_peek(body.data, body.len, &header)
                        && !svr_metadata_is_false_positive(&header);
    ofpbuf_init(&b, layout->payload_ofs + room);
    do {
        ofpbuf_clear(&b);
        ofpbuf_put(&b, whole->data, layout->payload_ofs);
        b.size += svr_fragment_cut(&body, &fragment, ofpbuf_tail(&b), room);
        enqueue(h, &b);
    } while (fragment.more_fragments);
    ofpbuf_uninit(&b);
}

/* Returns false if it is not fit for that. */
static bool
enqueue_fragments(const struct step_header *h, struct ofpbuf *b)
{
    struct layout layout;

    if (h->kind == STEP_CIRCUIT || b->size > FRAME_MAX - ETH_HEADER_LEN
        || !datagram_parse(b, &layout)
        || datagram_is_ipv6(b) == svr_addr_is_ipv4(&layout.tuple.src)) {
        return false;
    }
    if (h->kind == STEP_WAN && layout.payload_ofs && !(h->where % 2)) {
        enqueue_svr_fragments(h, b, &layout);
    } else {
        enqueue_ip_fragments(h, b, &layout);
    }
    return true;
}

static void
play_packet(const struct step_header *h, struct ofpbuf *b)
{
    const bool is_signed = h->kind == STEP_WAN && protect_packet(b, h->flags);
    const bool is_forged = is_signed && h->flags & STEP_FORGED
                           && !(h->flags & (AS_IS_FRAMING | AS_IS_LENGTHS))
                           && dp_packet_batch_is_empty(&player.batch);
    struct svr_counts before;

    svr_server_get_counts(east.server, &before);
    if (!(h->flags & STEP_CUT) || !enqueue_fragments(h, b)) {
        enqueue(h, b);
    }
    if (h->flags & STEP_BATCHED) {
        return;
    }
    flush_batch();
    if (is_forged) {
        check_forgery_failed(&before);
    }
    stage_settle(&east);
}

/* For svrd's sockets. */

static void
play_underlay_icmp(const struct step_header *h, const struct ofpbuf *b)
{
    const struct in6_addr source =
        addr(h->where % 2 ? "2001:db8::9" : "192.0.2.9");
    uint8_t *exact = xmemdup(b->data, b->size);

    stage_give_icmp(&source, exact, b->size);
    free(exact);
}

static void
play_bfd(const struct step_header *h, struct ofpbuf *b)
{
    const uint64_t sequence = !(h->flags & STEP_NUMBERED)
                                  ? ++player.bfd_sequence
                                  : (uint64_t) (int16_t) h->number;
    struct svr_datagram datagram;

    b->size = MIN(b->size, SVR_BFD_MAX - SVR_BFD_SEAL_LEN - SVR_ECDSA_MAX);
    protect_bfd(b, h, sequence, &datagram);

    uint8_t *exact = xmemdup(datagram.data, datagram.len);

    datagram.data = exact;
    for (size_t n = h->flags & STEP_REPEATED ? h->number % 40 + 2 : 1; n;
         n--) {
        stage_give_bfd(&east, &datagram);
        player.work += 4;
    }
    free(exact);
}

static void
play_certificate(const struct step_header *h, struct ofpbuf *pem)
{
    const struct svr_bfd_control control = {
        .state = SVR_BFD_DOWN, .multiplier = 3, .my_discriminator = 1};
    const struct step_header unsealed = {STEP_BFD, h->where, AS_IS_SIGNATURE};
    Pb__Bfd__CertificatePart part = PB__BFD__CERTIFICATE_PART__INIT;
    Pb__Bfd__Metadata metadata = PB__BFD__METADATA__INIT;
    uint8_t digest[SVR_DIGEST_LEN];
    struct ofpbuf b;

    if (!(h->flags & AS_IS_FRAMING)) {
        protect_certificate(pem);
    }
    svr_digest(pem->data, pem->size, digest);
    part.digest = svr_pb_bytes(digest, sizeof digest);
    part.length = pem->size;
    metadata.certificate_part = &part;
    ofpbuf_init(&b, 0);
    for (; part.offset < part.length && player.work < WORK_MAX;
         part.offset += part.data.len) {
        part.data = svr_pb_bytes(
            ofpbuf_at_assert(pem, part.offset, 0),
            MIN(SVR_CERTIFICATE_PART_LEN, part.length - part.offset));
        ofpbuf_clear(&b);
        svr_bfd_put(&b, &control, &metadata);
        play_bfd(&unsealed, &b);
    }
    ofpbuf_uninit(&b);
}

/* The channel. */

/* Returns false if the datagram is not to be sent.  Notes and memos are svrd's
 * own structures, which a datapath only keeps for it. */
static bool
tame_messages(const struct ofpbuf *b)
{
    struct svr_msg *msg;

    for (size_t offset = 0; (msg = ofpbuf_at(b, offset, sizeof *msg));
         offset += svr_msg_space(msg->len)) {
        uint64_t *id = ofpbuf_at(b, offset + sizeof *msg, sizeof *id);

        if (msg->type == SVR_MSG_SESSION_PUT && id) {
            *id &= ~SVR_SLOT_MASK | SLOT_MAX;
        }
        if (stage.setting.stand_in == FOR_DATAPATH
            && (msg->type == SVR_MSG_NOTE || msg->type == SVR_MSG_LEGACY)) {
            return false;
        }
    }
    return true;
}

static void
play_message(const struct step_header *h, struct ofpbuf *b)
{
    const struct svr_msg msg = {h->where, b->size};

    if (!(h->flags & AS_IS_FRAMING)) {
        buffer_splice(b, 0, 0, &msg, sizeof msg);
        ofpbuf_put_zeros(b, svr_msg_space(msg.len) - b->size);
    }
    if (tame_messages(b)) {
        for (size_t n = h->flags & STEP_REPEATED ? h->number % 600 + 2 : 1;
             n && player.work < WORK_MAX; n--) {
            stage_give_messages(b->data, b->size);
            player.work += 1 + b->size / 1024;
            if (!(n % 64)) {
                stage_settle(&east);
            }
        }
    }
}

/* Scripts. */

static void
play_other(const struct step_header *h, struct ofpbuf *b)
{
    flush_batch();
    player.work += h->kind == STEP_EVENT ? 100 : 4;
    switch (h->kind) {
    case STEP_UNDERLAY_ICMP:
        play_underlay_icmp(h, b);
        break;
    case STEP_BFD:
        play_bfd(h, b);
        return;
    case STEP_CERTIFICATE:
        play_certificate(h, b);
        return;
    case STEP_MESSAGE:
        play_message(h, b);
        break;
    case STEP_WAIT:
        stage_advance(h->number * (h->flags & STEP_STRETCHED ? LONG_WAIT : 1));
        break;
    default:
        if (!stage.setting.stand_in) {
            stage_settle(&east);
            stage_enact(&east, h->where % N_EVENTS);
        }
        break;
    }
    stage_settle(&east);
}

void
play_step(const struct step *step)
{
    const struct step_header *h = &step->h;
    struct ofpbuf b;

    ofpbuf_init(&b, h->len + UINT8_MAX);
    buffer_splice(&b, 0, 0, step->body, h->len);
    if (h->flags & STEP_STRETCHED && h->kind != STEP_WAIT
        && h->number > b.size) {
        ofpbuf_put_zeros(&b, h->number - b.size);
    }
    (h->kind <= STEP_CIRCUIT ? play_packet : play_other)(h, &b);
    ofpbuf_uninit(&b);
}

void
player_begin(void)
{
    dp_packet_batch_init(&player.batch);
    player.bfd_sequence = player.work = 0;
    player.gave_wrong_checksum = false;
    player.heap_bytes = watch_heap_bytes();
}

void
player_end(struct svr_counts *counts)
{
    flush_batch();
    stage_settle(&east);
    if (!stage.setting.stand_in) {
        check_sessions();
    }
    check_limits();
    svr_server_get_counts(east.server, counts);
    for (size_t i = 0;
         stage.setting.stand_in != FOR_SVRD && i < SVR_N_COUNTERS; i++) {
        counts->n[i] += east.router->counts.n[i];
    }
}

void
play_and_count(const uint8_t *data, size_t size, struct svr_counts *counts)
{
    struct ofpbuf script = ofpbuf_const_initializer(data, size);
    const struct setting setting = script_pull_setting(&script);
    struct step step;

    player_begin();
    stage.on_packet = player_check_output;
    stage_open(&setting, false);
    while (player.work < WORK_MAX && script_pull_step(&script, &step)) {
        play_step(&step);
    }
    player_end(counts);
    stage_close();
}

void
play_script(const uint8_t *data, size_t size)
{
    struct svr_counts counts;

    play_and_count(data, size, &counts);
}
