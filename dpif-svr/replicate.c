/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/replicate.h"

#include "dpif-svr/fan.h"
#include "dpif-svr/pass.h"
#include "dpif-svr/split.h"
#include "hash.h"
#include "proto/group.h"
#include "proto/payload.h"

/* Of the output, which copies leave to other traffic. */
#define RESERVED_ROOM (SVR_PACKET_RING_SIZE / 4)

/* Copies that are gathered to be finished together. */
struct copies {
    struct svr_pass pass;
    size_t n;
};

/* The length that a copy will leave with, from its L4 header on. */
static size_t
final_l4_len(const struct svr_packet *p, const struct svr_flow *flow)
{
    if (!flow->sign) {
        return svr_packet_l4_len(p);
    }
    return svr_packet_l4_len(p) + svr_hmac_len(flow->sign->hmac.hmac)
           + (flow->metadata_len      ? flow->metadata_len
              : begins_with_cookie(p) ? SVR_METADATA_HEADER_LEN
                                      : 0);
}

/* No sender is told that its packet is too big, so a pathway always cuts it.
 */
static bool
may_fragment(const struct svr_packet *p)
{
    if (to_peer(p) || !svr_addr_is_ipv4(&p->flow->out.dst)) {
        return to_peer(p);
    }
    return !svr_packet_is_ipv4(p)
           || !(svr_packet_ip(p)->ip_frag_off & htons(IP_DONT_FRAGMENT));
}

/* For packet 'i', whose flow is now a copy's. */
static void
admit_copy(struct svr_pass *pass, size_t i)
{
    struct svr_packet *p = &pass->packets[i];
    const struct svr_flow *flow = p->flow;
    const size_t largest = svr_pass_whole(pass, i).largest;
    const size_t len = final_l4_len(p, flow);
    size_t mtu = svr_next_hop_mtu(flow->next_hop);

    pass->links[i] = svr_next_hop_link_to(flow->next_hop, &flow->out.dst);
    if (OVS_UNLIKELY(largest)) {
        mtu = MIN(mtu, MAX(largest, svr_min_mtu(&flow->out.src)));
    }

    const bool split =
        flow->ip_header_len + len > mtu || (largest && to_peer(p));

    if (OVS_UNLIKELY(pass->links[i].state == SVR_LINK_DOWN)) {
        svr_pass_finish(pass, i, SVR_DROP_no_next_hop);
    } else if (OVS_UNLIKELY(split)
               && (mtu < SVR_SPLIT_MTU_MIN || !(largest || may_fragment(p)))) {
        svr_pass_finish(pass, i, SVR_DROP_too_big);
    } else if (OVS_UNLIKELY(!svr_packet_reserve(p, len))) {
        svr_pass_finish(pass, i, SVR_DROP_no_room);
    } else {
        pass->announce |= (uint32_t) (flow->metadata_len != 0) << i;
        pass->split |= (uint32_t) split << i;
        pass->mtus[i] = mtu;
        svr_worker_count(pass->worker, SVR_COUNT_native_copies,
                         to_peer(p) && svr_addr_is_group(&flow->out.dst));
    }
}

static void
begin_copies(struct copies *copies, struct svr_worker *worker,
             struct svr_time now)
{
    svr_pass_init(&copies->pass, worker, 0, now);
    copies->pass.rebuild = ALL;
    copies->n = 0;
}

static void
send_copies(struct copies *copies)
{
    struct svr_pass *pass = &copies->pass;
    struct dp_packet_batch batch;

    if (copies->n) {
        svr_pass_send(pass, &batch);
        svr_packet_ring_push(pass->worker->output, &batch);
        begin_copies(copies, pass->worker, pass->now);
    }
}

/* OVS's caches go by the hash, which the original's would make collide. */
static uint32_t
hash_copy(const struct svr_tuple *out)
{
    return hash_bytes(&out->dst.s6_addr[8], 8 + 2 * sizeof(ovs_be16),
                      out->zone);
}

static void
add_copy(struct copies *copies, const struct svr_pass *from, size_t i,
         struct svr_flow *flow)
{
    const struct svr_packet *p = &from->packets[i];
    struct svr_pass *pass = &copies->pass;
    struct dp_packet *buffer = svr_buffers_take(
        &pass->worker->buffers, p->buffer,
        ETH_HEADER_LEN + IPV6_HEADER_LEN + final_l4_len(p, flow)
            + SVR_METADATA_HEADER_LEN + SVR_BOUND_TAILROOM);

    if (OVS_UNLIKELY(!buffer)) {
        svr_worker_count(pass->worker, SVR_DROP_no_room, 1);
        return;
    }

    /* A batch is all from one kind of memory. */
    if (copies->n == BATCH
        || (pass->live
            && pass->packets[raw_ctz(pass->live)].buffer->source
                   != buffer->source)) {
        send_copies(copies);
    }

    const size_t j = copies->n++;
    const size_t len = ETH_HEADER_LEN + svr_packet_ip_len(p);
    struct svr_packet *copy = &pass->packets[j];
    uint8_t *data = memcpy(dp_packet_data(buffer), svr_packet_eth(p), len);

    dp_packet_set_size(buffer, len);
    dp_packet_set_rss_hash(buffer, hash_copy(&flow->out));
    *copy = *p;
    copy->buffer = buffer;
    copy->flow = flow;
    copy->l4 = data + svr_packet_l4_ofs(p);
    pass->live |= BIT(j);
    if (OVS_UNLIKELY(from->whole & BIT(i))) {
        pass->whole |= BIT(j);
        pass->wholes[j] = from->wholes[i];
    }
    admit_copy(pass, j);
}

/* Takes all of a packet's copies or none, and returns the room that is left.
 */
static size_t
admit_original(struct svr_pass *pass, size_t i, size_t room)
{
    struct svr_packet *p = &pass->packets[i];
    const struct svr_flow *flow = p->flow;
    const struct svr_fan *fan = svr_fan_of(flow);

    svr_unlocked_add(&flow->activity->packets, 1);
    svr_unlocked_add(&flow->activity->bytes, p->payload_len);
    atomic_store_relaxed(&flow->activity->used, pass->now.msec);
    if (!fan->n_copies) {
        svr_pass_finish(pass, i, SVR_DROP_no_receivers);
    } else if (svr_packet_ttl(p) <= 1) {
        svr_pass_finish(pass, i, SVR_DROP_ttl_expired);
    } else if (room < fan->n_copies - 1) {
        svr_pass_finish(pass, i, SVR_DROP_output_queue_full);
    } else if (flow->encrypt
               && !svr_packet_reserve(
                   p, svr_packet_l4_len(p)
                          + svr_payload_max_overhead(flow->encrypt->cipher))) {
        svr_pass_finish(pass, i, SVR_DROP_no_room);
    } else {
        room -= fan->n_copies - 1;
    }
    return room;
}

void
svr_replicate(struct svr_pass *pass)
{
    const uint32_t map = pass->fanned;
    size_t room = svr_packet_ring_room(pass->worker->output);
    uint32_t for_peers = 0;
    struct copies copies;
    struct svr_packet *p;
    size_t i;

    room -= MIN(room, RESERVED_ROOM);
    FOR_EACH_PACKET (p, i, pass, map) {
        room = admit_original(pass, i, room);
    }
    svr_worker_count(pass->worker, SVR_COUNT_multicast,
                     count_1bits(map & pass->live));

    begin_copies(&copies, pass->worker, pass->now);
    FOR_EACH_PACKET (p, i, pass, map) {
        const struct svr_fan *fan = svr_fan_of(p->flow);

        for (size_t j = 0; j < MIN(fan->n_clear, fan->n_copies - 1); j++) {
            add_copy(&copies, pass, i, &fan->copies[j]);
        }
        for_peers |= (uint32_t) (fan->n_clear < fan->n_copies) << i;
    }
    svr_pass_encrypt(pass, for_peers);
    FOR_EACH_PACKET (p, i, pass, map) {
        const struct svr_fan *fan = svr_fan_of(p->flow);

        for (size_t j = fan->n_clear; j < fan->n_copies - 1; j++) {
            add_copy(&copies, pass, i, &fan->copies[j]);
        }
        p->flow = &fan->copies[fan->n_copies - 1];
        admit_copy(pass, i);
    }
    send_copies(&copies);
}
