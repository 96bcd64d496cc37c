/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/split.h"

#include "dpif-svr/packet.h"
#include "dpif-svr/worker.h"
#include "proto/fragment.h"
#include "random.h"

/* An OVS packet holds no more. */
#define MTU_MAX (UINT16_MAX - SVR_HEADROOM - ETH_HEADER_LEN)

BUILD_ASSERT_DECL(UINT16_MAX
                      / (SVR_SPLIT_MTU_MIN - IPV6_HEADER_LEN
                         - SVR_TCP_HEADER_MAX - SVR_FRAGMENT_OVERHEAD_MAX - 8)
                  < SVR_DETOUR_OUTPUT_MAX);

struct job {
    const struct svr_msg_detour *spec;
    const uint8_t *frame;
    size_t len;
    size_t mtu;
    struct svr_packet_ring *output;
};

/* Begins a fragment with the frame's headers, 'header_len' of them L4's. */
static struct svr_packet
begin(const struct job *job, size_t header_len)
{
    const size_t l4_ofs = ETH_HEADER_LEN + job->spec->ip_header_len;
    struct dp_packet *b =
        dp_packet_new_with_headroom(ETH_HEADER_LEN + job->mtu, SVR_HEADROOM);

    return (struct svr_packet){
        .buffer = b,
        .l4 = (uint8_t *) dp_packet_put(b, job->frame, l4_ofs + header_len)
              + l4_ofs,
        .ip_header_len = job->spec->ip_header_len,
        .header_len = header_len,
    };
}

static void
send_fragment(const struct job *job, const struct svr_packet *p)
{
    struct dp_packet_batch batch;

    dp_packet_batch_init_packet(&batch, p->buffer);
    svr_packet_ring_push(job->output, &batch);
}

static void
split_for_peer(const struct job *job, uint32_t id)
{
    const struct svr_msg_detour *spec = job->spec;
    const size_t headers = spec->ip_header_len + spec->header_len;
    const struct svr_body body = {
        job->frame + ETH_HEADER_LEN + headers,
        job->len - ETH_HEADER_LEN - headers,
        spec->has_metadata,
        spec->is_signed ? &spec->security_id : NULL,
    };
    struct svr_fragment fragment = {
        .extended_id = id,
        .original_id = spec->whole.id,
        .largest_seen = spec->whole.largest,
        .dont_fragment = spec->whole.dont_fragment,
    };

    do {
        struct svr_packet p = begin(job, spec->header_len);

        if (fragment.offset && svr_packet_is_ipv4(&p)) {
            svr_packet_ip(&p)->ip_id = htons(random_uint16());
        }
        p.payload_len = svr_fragment_cut(
            &body, &fragment, svr_packet_payload(&p), job->mtu - headers);
        svr_packet_finish_headers(&p, spec->header_len == UDP_HEADER_LEN
                                          ? IPPROTO_UDP
                                          : IPPROTO_TCP);
        svr_packet_compute_checksums(&p);
        send_fragment(job, &p);
    } while (fragment.more_fragments);
}

static void
mark_ipv4(const struct job *job, struct svr_packet *p, size_t offset,
          bool more)
{
    const struct svr_whole *whole = &job->spec->whole;
    struct ip_header *ip = svr_packet_ip(p);

    if (whole->largest) {
        ip->ip_id = htons(whole->id);
    }
    ip->ip_frag_off = htons(offset / 8 | (more ? IP_MORE_FRAGMENTS : 0)
                            | (whole->dont_fragment ? IP_DONT_FRAGMENT : 0));
    svr_packet_finish_ip_header(p, ip->ip_proto);
    svr_packet_compute_ip_checksum(p);
}

static void
mark_ipv6(struct svr_packet *p, uint32_t id, size_t offset, bool more)
{
    struct ovs_16aligned_ip6_frag header = {
        .ip6f_nxt = svr_packet_ip6(p)->ip6_nxt,
        .ip6f_offlg = htons(offset | more),
    };

    put_16aligned_be32(&header.ip6f_ident, htonl(id));
    svr_packet_prepend(p, &header, sizeof header);
    svr_packet_finish_ip_header(p, IPPROTO_FRAGMENT);
}

static void
split_for_lan(const struct job *job, uint32_t id)
{
    const size_t start = ETH_HEADER_LEN + job->spec->ip_header_len;
    const bool ipv4 = job->spec->ip_header_len == IP_HEADER_LEN;
    const size_t room = job->mtu - job->spec->ip_header_len
                        - (ipv4 ? 0 : sizeof(struct ovs_16aligned_ip6_frag));

    for (size_t offset = 0, left = job->len - start; left;) {
        struct svr_packet p = begin(job, 0);
        const bool more = left > room;
        const size_t n = more ? ROUND_DOWN(room, 8) : left;

        memcpy(p.l4, job->frame + start + offset, n);
        p.payload_len = n;
        if (ipv4) {
            mark_ipv4(job, &p, offset, more);
        } else {
            mark_ipv6(&p, id, offset, more);
        }
        send_fragment(job, &p);
        offset += n;
        left -= n;
    }
}

/* An ID that could be guessed would let anyone spoil the datagram. */
void
svr_split(struct svr_worker *worker, const struct svr_msg_detour *spec,
          const uint8_t *frame, size_t len, struct svr_packet_ring *output)
{
    const struct job job = {spec, frame, len, MIN(spec->mtu, MTU_MAX), output};
    uint8_t noise[SVR_CBC_IV_LEN];
    uint32_t id;

    svr_crypto_next_iv(worker->crypto, noise);
    memcpy(&id, noise, sizeof id);
    (spec->to_peer ? split_for_peer : split_for_lan)(&job, id);
    svr_worker_count(worker, SVR_COUNT_fragmented, 1);
}
