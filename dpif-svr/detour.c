/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/detour.h"

#include "dpif-svr/engine.h"
#include "dpif-svr/packet.h"
#include "dpif-svr/reassembly.h"
#include "dpif-svr/split.h"
#include "dpif-svr/worker.h"
#include "proto/fragment.h"

#define EXTENSION_UNIT 8
#define MAX_EXTENSIONS 8
#define OPTION_PAD1 0

struct svr_detours {
    struct svr_worker *worker;
    struct svr_packet_ring *output;

    /* Apart, so that a flood on one side takes nothing from the other. */
    struct svr_reassembly *lan;
    struct svr_reassembly *wan;
};

struct svr_detours *
svr_detours_create(struct svr_worker *worker, struct svr_packet_ring *output)
{
    struct svr_detours *d = xmalloc(sizeof *d);

    *d = (struct svr_detours){worker, output,
                              svr_reassembly_create(worker, SVR_DATAGRAM_MAX),
                              svr_reassembly_create(worker, SVR_BODY_MAX)};
    return d;
}

void
svr_detours_destroy(struct svr_detours *d)
{
    svr_reassembly_destroy(d->lan);
    svr_reassembly_destroy(d->wan);
    free(d);
}

int64_t
svr_detours_expire(struct svr_detours *d, int64_t now)
{
    int64_t lan = svr_reassembly_expire(d->lan, now);
    int64_t wan = svr_reassembly_expire(d->wan, now);

    return MIN(lan, wan);
}

/* IPv6 extension headers. */

static enum svr_counter
check_options(const uint8_t *header, size_t len)
{
    for (size_t i = 2; i < len;) {
        if (header[i] == OPTION_PAD1) {
            i++;
        } else if (i + 2 > len || i + 2 + header[i + 1] > len) {
            return SVR_DROP_malformed;
        } else if (header[i] >> 6) {
            return SVR_DROP_unsupported; /* It may not be skipped. */
        } else {
            i += 2 + header[i + 1];
        }
    }
    return SVR_OK;
}

static void
strip_extension(struct svr_packet *p, size_t len)
{
    p->tuple.proto = p->l4[0];
    svr_packet_strip(p, len);
}

/* Removes those up to the L4 header or a Fragment header, provided that the
 * packet means the same without them. */
static enum svr_counter
strip_extensions(struct svr_packet *p)
{
    for (int n = 0;
         !svr_packet_is_ipv4(p) && p->tuple.proto != IPPROTO_FRAGMENT
         && svr_is_extension_header(p->tuple.proto);
         n++) {
        size_t len = p->payload_len < EXTENSION_UNIT
                         ? SIZE_MAX
                         : (p->l4[1] + (size_t) 1) * EXTENSION_UNIT;

        if (len > p->payload_len || n == MAX_EXTENSIONS) {
            return SVR_DROP_malformed;
        }

        enum svr_counter verdict =
            p->tuple.proto != IPPROTO_ROUTING ? check_options(p->l4, len)
            : p->l4[3] /* Segments left. */   ? SVR_DROP_unsupported
                                              : SVR_OK;
        if (verdict) {
            return verdict;
        }
        strip_extension(p, len);
    }
    return SVR_OK;
}

/* Reassembly. */

/* Puts the whole in place of the piece 'p', if this completes it. */
static bool
reassemble(struct svr_detours *d, struct svr_packet *p,
           struct svr_piece *piece, int64_t now, size_t *longest)
{
    piece->key.origin = p->tuple.zone == SVR_ZONE_WAN ? 0 : p->origin;
    piece->headers = dp_packet_data(p->buffer);
    piece->headers_len = svr_packet_l4_ofs(p) + p->header_len;
    piece->ecn = svr_packet_tos(p) & IP_ECN_MASK;

    struct svr_pieces pieces = {.longest = 0};
    struct dp_packet *whole = svr_reassembly_add(
        p->tuple.zone == SVR_ZONE_WAN ? d->wan : d->lan, piece, now, &pieces);

    dp_packet_delete(p->buffer);
    p->buffer = whole;
    if (whole) {
        p->l4 = (uint8_t *) dp_packet_data(whole) + svr_packet_l4_ofs(p);
        if (p->header_len >= TCP_HEADER_LEN) {
            const struct tcp_header *tcp = (const void *) p->l4;

            p->header_len = TCP_OFFSET(tcp->tcp_ctl) * 4;
        }
        p->payload_len =
            dp_packet_size(whole) - svr_packet_l4_ofs(p) - p->header_len;
    }
    if (pieces.congested) {
        svr_packet_mark_congested(p);
    }
    *longest = pieces.longest;
    return whole != NULL;
}

/* Returns false if it is no fragment, or is all of its datagram. */
static bool
read_ip_fragment(struct svr_packet *p, struct svr_piece *piece,
                 struct svr_whole *whole)
{
    if (svr_packet_is_ipv4(p)) {
        struct ip_header *ip = svr_packet_ip(p);
        uint16_t word = ntohs(ip->ip_frag_off);

        piece->key.id = ntohs(ip->ip_id);
        piece->offset = (word & IP_FRAG_OFF_MASK) * (size_t) 8;
        piece->more = word & IP_MORE_FRAGMENTS;
        whole->dont_fragment = (word & IP_DONT_FRAGMENT) != 0;
        ip->ip_frag_off &= htons(IP_DONT_FRAGMENT);
    } else if (p->tuple.proto == IPPROTO_FRAGMENT
               && p->payload_len >= EXTENSION_UNIT) {
        const struct ovs_16aligned_ip6_frag *header = (const void *) p->l4;

        piece->key.id = ntohl(get_16aligned_be32(&header->ip6f_ident));
        piece->offset = ntohs(header->ip6f_offlg) & ~7;
        piece->more = ntohs(header->ip6f_offlg) & 1;
        strip_extension(p, EXTENSION_UNIT);
    }
    whole->id = piece->key.id;
    piece->key.tuple = (struct svr_tuple){.src = p->tuple.src,
                                          .dst = p->tuple.dst,
                                          .proto = p->tuple.proto,
                                          .zone = p->tuple.zone};
    piece->data = p->l4;
    piece->len = p->payload_len;
    return piece->offset || piece->more;
}

/* Each of these leaves in 'p' a packet for the engine, or none. */

static enum svr_counter
take_ip(struct svr_detours *d, struct svr_packet *p, struct svr_whole *whole,
        int64_t now)
{
    enum svr_counter verdict = strip_extensions(p);
    struct svr_piece piece = {.more = false};
    size_t longest;

    if (!verdict && read_ip_fragment(p, &piece, whole)) {
        if (!reassemble(d, p, &piece, now, &longest)) {
            return SVR_OK;
        }

        /* The underlay's fragments are nothing to the session. */
        whole->present = p->tuple.zone != SVR_ZONE_WAN;
        whole->largest = p->ip_header_len + longest
                         + (svr_packet_is_ipv4(p) ? 0 : EXTENSION_UNIT);
    }
    if (!verdict) {
        verdict = strip_extensions(p);
    }
    if (verdict || p->tuple.proto == IPPROTO_FRAGMENT) {
        return verdict ? verdict : SVR_DROP_malformed;
    }
    svr_packet_finish_ip_header(p, p->tuple.proto);
    svr_packet_compute_ip_checksum(p);
    return SVR_OK;
}

static enum svr_counter
take_piece(struct svr_detours *d, struct svr_packet *p,
           struct svr_whole *whole, int64_t now)
{
    uint8_t *payload = svr_packet_payload(p);
    struct svr_fragment fragment;
    size_t longest;

    const uint8_t *data =
        svr_fragment_open(payload, p->payload_len, &fragment);
    if (!data) {
        return SVR_DROP_bad_metadata;
    }

    struct svr_piece piece = {
        .key = {.tuple = p->tuple, .id = fragment.extended_id},
        .data = data,
        .len = payload + p->payload_len - data,
        .offset = fragment.offset * (size_t) 8,
        .more = fragment.more_fragments,
    };

    if (reassemble(d, p, &piece, now, &longest)) {
        *whole = (struct svr_whole){.present = true,
                                    .dont_fragment = fragment.dont_fragment,
                                    .id = fragment.original_id,
                                    .largest = fragment.largest_seen};
        svr_packet_finish_headers(p, p->tuple.proto);
        svr_packet_compute_checksums(p);
    }
    return SVR_OK;
}

void
svr_detours_take(struct svr_detours *d, const struct svr_msg *msg,
                 struct svr_time now)
{
    const struct svr_msg_detour *detour = svr_msg_body(msg);
    const uint8_t *frame = (const uint8_t *) (detour + 1);
    const size_t len = msg->len - sizeof *detour;
    struct svr_whole whole = {.present = false};
    struct dp_packet_batch batch;
    struct svr_packet p;

    if (detour->kind == SVR_DETOUR_SPLIT) {
        svr_split(d->worker, detour, frame, len, d->output);
        return;
    }

    /* The engine has seen that this much of it parses. */
    svr_packet_parse(&p, dp_packet_clone_data(frame, len),
                     d->worker->table->port_mac);

    enum svr_counter verdict = detour->kind == SVR_DETOUR_IP
                                   ? take_ip(d, &p, &whole, now.msec)
                                   : take_piece(d, &p, &whole, now.msec);
    if (verdict) {
        svr_worker_count(d->worker, verdict, 1);
        dp_packet_delete(p.buffer);
    } else if (p.buffer) {
        dp_packet_batch_init_packet(&batch, p.buffer);
        svr_engine_process_whole(d->worker, &batch, &whole, now);
        svr_packet_ring_push(d->output, &batch);
    }
}
