/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/reassembly.h"

#include "dpif-svr/table.h"
#include "dpif-svr/worker.h"

#define HEADERS_MAX 128 /* Ethernet, IPv6, and TCP with all its options. */
#define TAILROOM 128
#define MALLOC_OVERHEAD 16

BUILD_ASSERT_DECL(SVR_HEADROOM + HEADERS_MAX + SVR_BODY_MAX + TAILROOM
                  <= UINT16_MAX);

struct piece {
    struct ovs_list node;
    size_t offset;
    size_t len;
    uint8_t data[];
};

/* See svr_table_source(). */
struct source {
    struct ovs_list by_age;
    size_t n_bytes;
};

struct datagram {
    struct hmap_node node;
    struct ovs_list age_node;
    struct ovs_list source_node;
    struct source *source;
    struct svr_datagram_key key;
    int64_t deadline;
    bool spoiled; /* Kept, so that its other pieces are dropped too. */

    struct ovs_list pieces; /* In order. */
    size_t n_pieces;
    size_t n_octets;
    size_t len; /* SIZE_MAX until the last piece has come. */
    size_t longest;
    uint8_t ecn_codes; /* A bit for each that a piece has had. */
    size_t headers_len;
    uint8_t headers[HEADERS_MAX];
};

struct svr_reassembly {
    struct svr_worker *worker;
    size_t max_len;
    struct hmap datagrams;
    struct ovs_list by_age;
    size_t n_bytes;
    struct source sources[SVR_N_SOURCES];
};

static void
charge(struct svr_reassembly *r, const struct datagram *d, ssize_t n_bytes)
{
    r->n_bytes += n_bytes;
    d->source->n_bytes += n_bytes;
}

static size_t
piece_size(size_t len)
{
    return sizeof(struct piece) + len + MALLOC_OVERHEAD;
}

/* 'reason' is SVR_OK if they are not lost. */
static void
free_pieces(struct svr_reassembly *r, struct datagram *d,
            enum svr_counter reason)
{
    struct piece *piece;

    LIST_FOR_EACH_POP (piece, node, &d->pieces) {
        charge(r, d, -(ssize_t) piece_size(piece->len));
        free(piece);
    }
    if (reason) {
        svr_worker_count(r->worker, reason, d->n_pieces);
    }
    d->n_pieces = 0;
}

static void
datagram_destroy(struct svr_reassembly *r, struct datagram *d,
                 enum svr_counter reason)
{
    free_pieces(r, d, reason);
    hmap_remove(&r->datagrams, &d->node);
    ovs_list_remove(&d->age_node);
    ovs_list_remove(&d->source_node);
    charge(r, d, -(ssize_t) sizeof *d);
    free(d);
}

static struct datagram *
oldest(const struct svr_reassembly *r)
{
    return ovs_list_is_empty(&r->by_age)
               ? NULL
               : CONTAINER_OF(ovs_list_front(&r->by_age), struct datagram,
                              age_node);
}

/* So that a flood pushes out only its own. */
static struct datagram *
oldest_of_greediest(const struct svr_reassembly *r)
{
    const struct source *most = r->sources;

    for (size_t i = 1; i < SVR_N_SOURCES; i++) {
        if (r->sources[i].n_bytes > most->n_bytes) {
            most = &r->sources[i];
        }
    }
    return CONTAINER_OF(ovs_list_front(&most->by_age), struct datagram,
                        source_node);
}

static struct datagram *
datagram_get(struct svr_reassembly *r, const struct svr_datagram_key *key,
             int64_t now)
{
    const uint64_t *secret = r->worker->table->hash_secret;
    const uint32_t hash = svr_hash_mix(
        svr_tuple_hash(&key->tuple, secret) ^ secret[0], key->id ^ secret[1]);
    struct datagram *d;

    HMAP_FOR_EACH_WITH_HASH (d, node, hash, &r->datagrams) {
        if (!memcmp(&d->key, key, sizeof *key)) {
            return d;
        }
    }
    d = xmalloc(sizeof *d);
    *d = (struct datagram){
        .key = *key, .deadline = now + SVR_REASSEMBLY_MSEC, .len = SIZE_MAX};
    ovs_list_init(&d->pieces);
    hmap_insert(&r->datagrams, &d->node, hash);
    ovs_list_push_back(&r->by_age, &d->age_node);
    d->source = &r->sources[svr_table_source(r->worker->table, &key->tuple,
                                             key->origin)];
    ovs_list_push_back(&d->source->by_age, &d->source_node);
    charge(r, d, sizeof *d);
    return d;
}

static enum svr_counter
check_extent(const struct svr_reassembly *r, const struct datagram *d,
             const struct svr_piece *new)
{
    const size_t end = new->offset + new->len;
    const struct piece *last =
        d->n_pieces
            ? CONTAINER_OF(ovs_list_back(&d->pieces), struct piece, node)
            : NULL;

    if (end > r->max_len || d->n_pieces >= SVR_PIECES_MAX) {
        return SVR_DROP_too_big;
    }
    if (new->more ? !new->len || new->len % 8 || end >= d->len
                  : (d->len != SIZE_MAX && d->len != end)
                        || (last && last->offset + last->len > end)) {
        return SVR_DROP_fragment;
    }
    return new->headers_len <= HEADERS_MAX ? SVR_OK : SVR_DROP_fragment;
}

/* A mark on any piece is the datagram's, which must be able to bear one (RFC
 * 3168). */
static enum svr_counter
take_ecn(struct datagram *d, const struct svr_piece *new)
{
    const uint8_t clash = 1 << IP_ECN_CE | 1 << IP_ECN_NOT_ECT;

    d->ecn_codes |= 1 << new->ecn;
    return (d->ecn_codes & clash) == clash ? SVR_DROP_congested : SVR_OK;
}

/* An exact copy of an earlier piece is ignored.  Any other overlap is an
 * attack or a reused ID (RFC 5722). */
static enum svr_counter
insert(struct svr_reassembly *r, struct datagram *d,
       const struct svr_piece *new)
{
    struct ovs_list *before = &d->pieces;
    struct piece *piece;

    LIST_FOR_EACH_REVERSE (piece, node, &d->pieces) {
        if (piece->offset == new->offset && piece->len == new->len
            && !memcmp(piece->data, new->data, new->len)) {
            return SVR_OK;
        }
        if (piece->offset + piece->len <= new->offset) {
            break;
        }
        if (piece->offset < new->offset + new->len) {
            return SVR_DROP_fragment;
        }
        before = &piece->node;
    }

    piece = xmalloc(sizeof *piece + new->len);
    piece->offset = new->offset;
    piece->len = new->len;
    memcpy(piece->data, new->data, new->len);
    ovs_list_insert(before, &piece->node);
    charge(r, d, piece_size(new->len));
    d->n_pieces++;
    d->n_octets += new->len;
    d->longest = MAX(d->longest, new->len);
    if (!new->offset) {
        d->headers_len = new->headers_len;
        memcpy(d->headers, new->headers, new->headers_len);
    }
    if (!new->more) {
        d->len = new->offset + new->len;
    }
    return SVR_OK;
}

static struct dp_packet *
join(const struct datagram *d)
{
    struct dp_packet *packet = dp_packet_new_with_headroom(
        d->headers_len + d->len + TAILROOM, SVR_HEADROOM);
    const struct piece *piece;

    dp_packet_put(packet, d->headers, d->headers_len);
    LIST_FOR_EACH (piece, node, &d->pieces) {
        dp_packet_put(packet, piece->data, piece->len);
    }
    return packet;
}

struct dp_packet *
svr_reassembly_add(struct svr_reassembly *r, const struct svr_piece *piece,
                   int64_t now, struct svr_pieces *pieces)
{
    while (r->n_bytes + sizeof(struct datagram) + piece_size(piece->len)
           > SVR_REASSEMBLY_BYTES) {
        datagram_destroy(r, oldest_of_greediest(r), SVR_DROP_reassembly_full);
    }

    struct datagram *d = datagram_get(r, &piece->key, now);
    enum svr_counter verdict =
        d->spoiled ? SVR_DROP_fragment : check_extent(r, d, piece);

    if (!verdict) {
        verdict = take_ecn(d, piece);
    }
    if (!verdict) {
        verdict = insert(r, d, piece);
    }
    if (verdict) {
        svr_worker_count(r->worker, verdict, 1);
        free_pieces(r, d, verdict);
        d->spoiled = true;
        return NULL;
    }
    if (d->n_octets != d->len) {
        return NULL;
    }

    struct dp_packet *packet = join(d);

    *pieces = (struct svr_pieces){d->longest, d->ecn_codes & 1 << IP_ECN_CE};
    datagram_destroy(r, d, SVR_OK);
    svr_worker_count(r->worker, SVR_COUNT_reassembled, 1);
    return packet;
}

int64_t
svr_reassembly_expire(struct svr_reassembly *r, int64_t now)
{
    struct datagram *d;

    while ((d = oldest(r)) && now >= d->deadline) {
        datagram_destroy(r, d, SVR_DROP_reassembly_timeout);
    }
    return d ? d->deadline : INT64_MAX;
}

struct svr_reassembly *
svr_reassembly_create(struct svr_worker *worker, size_t max_len)
{
    struct svr_reassembly *r = xzalloc(sizeof *r);

    r->worker = worker;
    r->max_len = max_len;
    hmap_init(&r->datagrams);
    ovs_list_init(&r->by_age);
    for (size_t i = 0; i < SVR_N_SOURCES; i++) {
        ovs_list_init(&r->sources[i].by_age);
    }
    return r;
}

void
svr_reassembly_destroy(struct svr_reassembly *r)
{
    svr_reassembly_expire(r, INT64_MAX);
    hmap_destroy(&r->datagrams);
    free(r);
}
