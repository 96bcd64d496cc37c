/* SPDX-License-Identifier: Apache-2.0 */

/* IP's fragments and SVR's.  An input is a script, or else QUEUE_ONLY and
 * then 'struct offer's, which go to a queue directly and are checked against a
 * model of it. */

#include <config.h>

#include "dpif-svr/reassembly.h"
#include "dpif-svr/table.h"
#include "dpif-svr/worker.h"
#include "tests/fuzz/mutate.h"
#include "tests/fuzz/player.h"
#include "tests/fuzz/scenes.h"
#include "tests/fuzz/watch.h"
#include "tests/unit/dual-stack.h"

#define QUEUE_ONLY 0xff
#define OFFERS_MAX 64
#define N_DATAGRAMS 4
#define HEADERS_LEN 14
#define HASH_TABLE_BYTES (1U << 20)

enum offer_flag {
    OFFER_MORE = 1 << 0,
    OFFER_ALTERED = 1 << 1, /* Its octets differ from the usual ones. */
    OFFER_RUN = 1 << 2,     /* Many like it follow, end to end. */
    OFFER_FLOOD = 0xf8,     /* First, other datagrams fill the queue. */
};

struct offer {
    uint16_t offset; /* In units of 8 octets. */
    uint16_t len;
    uint8_t datagram;
    uint8_t flags; /* enum offer_flag. */
    uint8_t ecn;
    uint8_t pause; /* Before it, in tenths of a second, if it is over 200. */
};

/* What the queue has been offered of a datagram. */
struct model {
    uint32_t id;
    int64_t deadline; /* 0 before its first piece. */
    bool is_ambiguous;
    size_t n_pieces;
    struct {
        size_t start;
        size_t end;
        const uint8_t *data;
        bool is_last;
    } pieces[SVR_PIECES_MAX + 1];
};

struct trial {
    struct svr_reassembly *queue;
    struct model models[N_DATAGRAMS];
    uint32_t next_id;
    int64_t now;
    size_t n_offered;
};

static void
model_restart(struct trial *t, struct model *m)
{
    m->id = t->next_id++;
    m->deadline = 0;
    m->is_ambiguous = false;
    m->n_pieces = 0;
}

static void
model_add(struct model *m, const struct svr_piece *piece)
{
    const size_t end = piece->offset + piece->len;

    for (size_t i = 0; i < m->n_pieces; i++) {
        const size_t from = MAX(m->pieces[i].start, piece->offset);
        const size_t to = MIN(m->pieces[i].end, end);

        if (from < to
            && memcmp(m->pieces[i].data + (from - m->pieces[i].start),
                      piece->data + (from - piece->offset), to - from)
                   != 0) {
            m->is_ambiguous = true;
        }
    }
    m->pieces[m->n_pieces].start = piece->offset;
    m->pieces[m->n_pieces].end = end;
    m->pieces[m->n_pieces].data = piece->data;
    m->pieces[m->n_pieces++].is_last = !piece->more;
}

/* A datagram has every piece's octets, no others, and no gap.  Pieces that
 * contradict each other make none. */
static void
check_whole(const struct model *m, const struct dp_packet *whole)
{
    const uint8_t *body = dp_packet_at_assert(whole, HEADERS_LEN, 0);
    const size_t len = dp_packet_size(whole) - HEADERS_LEN;
    bool has_last = false;
    size_t reach = 0;

    CHECK(!m->is_ambiguous && len <= SVR_DATAGRAM_MAX);
    for (size_t i = 0; i < m->n_pieces; i++) {
        const size_t start = m->pieces[i].start;
        const size_t end = m->pieces[i].end;

        CHECK(end <= len
              && !memcmp(body + start, m->pieces[i].data, end - start));
        has_last |= m->pieces[i].is_last && end == len;
    }
    for (size_t before = SIZE_MAX; reach != before;) {
        before = reach;
        for (size_t i = 0; i < m->n_pieces; i++) {
            if (m->pieces[i].start <= reach) {
                reach = MAX(reach, m->pieces[i].end);
            }
        }
    }
    CHECK(has_last && reach == len);
}

static void
offer_piece(struct trial *t, struct model *m, struct svr_piece piece)
{
    struct svr_pieces pieces;

    if (m->n_pieces == ARRAY_SIZE(m->pieces)) {
        return;
    }
    model_add(m, &piece);
    m->deadline = m->deadline ? m->deadline : t->now + SVR_REASSEMBLY_MSEC;

    uint8_t *exact = xmemdup(piece.data, piece.len);

    piece.key.id = m->id;
    piece.data = exact;

    struct dp_packet *whole =
        svr_reassembly_add(t->queue, &piece, t->now, &pieces);

    if (whole) {
        check_whole(m, whole);
        model_restart(t, m);
    }
    dp_packet_delete(whole);
    free(exact);
}

static void
flood(struct trial *t)
{
    struct svr_piece piece = {
        .data = some_octets(), .len = 32768, .offset = 8, .more = true};
    struct svr_pieces pieces;

    for (size_t n = 0; n < 3 * (size_t) SVR_REASSEMBLY_BYTES / 2;
         n += piece.len) {
        piece.key.id = t->next_id++;
        CHECK(!svr_reassembly_add(t->queue, &piece, t->now, &pieces));
    }
    for (size_t i = 0; i < N_DATAGRAMS; i++) {
        t->models[i].deadline = t->now;
    }
}

static void
take_offer(struct trial *t, const struct offer *offer)
{
    struct model *m = &t->models[offer->datagram % N_DATAGRAMS];
    const uint8_t *octets = some_octets() + !!(offer->flags & OFFER_ALTERED);
    const bool is_run = offer->flags & OFFER_RUN && offer->len;
    struct svr_piece piece = {
        .headers = octets,
        .headers_len = HEADERS_LEN,
        .offset = (offer->offset & IP_FRAG_OFF_MASK) * (size_t) 8,
        .more = offer->flags & OFFER_MORE,
        .ecn = offer->ecn & IP_ECN_MASK,
    };

    t->now += offer->pause > 200 ? (offer->pause - 200) * 100 : 0;
    svr_reassembly_expire(t->queue, t->now);
    if (m->deadline && t->now >= m->deadline) {
        const uint32_t id = m->id;

        model_restart(t, m);
        m->id = id;
    }
    do {
        piece.len = MIN(offer->len, UINT16_MAX - 1 - piece.offset);
        piece.data = octets + piece.offset;
        offer_piece(t, m, piece);
        piece.offset += ROUND_UP(offer->len, 8);
    } while (is_run && piece.offset < UINT16_MAX - 1
             && ++t->n_offered <= SVR_PIECES_MAX + 1);
}

static void
run_queue(const uint8_t *data, size_t size)
{
    static struct svr_worker *worker;
    static struct trial t;
    bool has_flooded = false;

    if (!worker) {
        worker = svr_worker_create(
            svr_table_create(svr_crypto_find("auto"), PORT_MAC), NULL);
    }

    const size_t heap_bytes = watch_heap_bytes();

    t.queue = svr_reassembly_create(worker, SVR_DATAGRAM_MAX);
    t.next_id = t.n_offered = 0;
    t.now = 1;
    for (size_t i = 0; i < N_DATAGRAMS; i++) {
        model_restart(&t, &t.models[i]);
    }
    for (size_t i = 0; i < MIN(size / sizeof(struct offer), OFFERS_MAX); i++) {
        struct offer offer;

        memcpy(&offer, data + i * sizeof offer, sizeof offer);
        if (offer.flags == OFFER_FLOOD && !has_flooded) {
            has_flooded = true;
            flood(&t);
        }
        take_offer(&t, &offer);
        CHECK(watch_heap_bytes()
              <= heap_bytes + SVR_REASSEMBLY_BYTES + HASH_TABLE_BYTES);
    }
    CHECK_EQ(svr_reassembly_expire(t.queue, t.now + SVR_REASSEMBLY_MSEC),
             INT64_MAX);
    svr_reassembly_destroy(t.queue);
}

static bool
is_for_queue(const uint8_t *data, size_t size)
{
    return size && data[0] == QUEUE_ONLY;
}

static void
run(const uint8_t *data, size_t size)
{
    if (is_for_queue(data, size)) {
        run_queue(data + 1, size - 1);
    } else {
        play_script(data, size);
    }
}

static void
emit_offers(seed_cb *emit, const struct offer offers[], size_t n)
{
    uint8_t seed[1 + OFFERS_MAX * sizeof *offers] = {QUEUE_ONLY};

    memcpy(seed + 1, offers, n * sizeof *offers);
    emit(seed, 1 + n * sizeof *offers);
}

static void
make_seeds(seed_cb *emit)
{
    static const uint8_t protos[] = {IPPROTO_UDP, IPPROTO_TCP, IPPROTO_ICMP};
    const struct setting settings[] = {
        usual_setting(WITH_NORTH | WITH_EXTENSIONS),
        setting_with(SVR_CIPHER_NONE, SVR_SCOPE_NONE, WITH_NORTH),
        setting_with(SVR_CIPHER_AES_256_GCM, SVR_SCOPE_METADATA,
                     WITH_NORTH | WITH_IPV6_PATHWAY | WITH_TCP_AS_UDP),
    };
    static const struct offer offers[] = {
        {0, 16, 0, OFFER_MORE}, {4, 5},
        {2, 16, 0, OFFER_MORE}, {1, 1480, 1, OFFER_MORE | OFFER_RUN},
        {0, 8, 2, OFFER_FLOOD},
    };
    static const struct offer overlap_and_gap[] = {
        {1, 16, 0, OFFER_MORE}, {0, 16, 0, OFFER_MORE}, {4, 5}};

    for (size_t i = 0; i < 18; i++) {
        record_start(settings[i / 6]);

        const struct talk talk =
            talk_from(nodes[i / 2 % 3], protos[(i / 2 + i / 6) % 3], i % 2);

        if (talk.tuple.proto == IPPROTO_TCP) {
            scene_open(&talk);
        }
        scene_large_datagrams(&talk);
        scene_chat(&talk);
        record_finish(emit);
    }
    for (size_t n = 3; n <= ARRAY_SIZE(offers); n++) {
        emit_offers(emit, offers, n);
    }
    emit_offers(emit, overlap_and_gap, ARRAY_SIZE(overlap_and_gap));
}

static size_t
mutate(uint8_t *data, size_t size, size_t max)
{
    static const struct focus focus = {1 << STEP_LAN | 1 << STEP_WAN,
                                       STEP_CUT | STEP_STRETCHED};
    const size_t room = OFFERS_MAX * sizeof(struct offer);

    return is_for_queue(data, size)
               ? 1
                     + mutate_octets(data + 1, MIN(size - 1, room),
                                     MIN(max - 1, room))
               : mutate_script(&focus, data, size, max);
}

static size_t
splice(uint8_t *data, size_t size, size_t max, const uint8_t *other,
       size_t other_size)
{
    return is_for_queue(data, size) || is_for_queue(other, other_size)
               ? mutate(data, size, max)
               : splice_scripts(data, size, max, other, other_size);
}

const struct fuzz_target fuzz_reassembly = {"reassembly", make_seeds, run,
                                            mutate,       splice,     800};
