/* SPDX-License-Identifier: Apache-2.0 */

/* A batch goes through these steps, from the top of this file to the bottom:
 *
 *   parse -> look up -> screen -> verify -> take metadata -> decrypt
 *         -> admit -> encrypt -> add metadata -> rewrite -> sign -> emit
 *
 * "admit" is in admit.c, or for multicast, in replicate.c.  A packet that
 * needs only a rewrite has its checksums adjusted, which keeps a wrong one
 * wrong.  Any other is "rebuilt": its checksums are checked first and computed
 * last. */

#include <config.h>
#include "dpif-svr/engine.h"

#include "dpif-svr/admit.h"
#include "dpif-svr/circuit.h"
#include "dpif-svr/pass.h"
#include "dpif-svr/replicate.h"
#include "proto/fragment.h"
#include "proto/payload.h"
#include "proto/signature.h"

#define CONTROL_TAILROOM (2 * SVR_AES_BLOCK_LEN + SVR_SIGNATURE_MAX)

static bool
is_membership(const struct svr_packet *p, const struct svr_table *table)
{
    const struct eth_header *eth = dp_packet_at(p->buffer, 0, sizeof *eth);

    return eth && svr_tag_is(eth->eth_dst, SVR_TAG_MEMBERSHIP)
           && eth_addr_equals(eth->eth_src, table->port_mac);
}

/* Takes a packet out of the batch, for what parsing made of it, unless it
 * turns out to be a circuit's frame. */
static void
divert(struct svr_pass *pass, size_t i, enum svr_counter verdict)
{
    struct svr_packet *p = &pass->packets[i];

    if (verdict == SVR_DROP_not_steered
        && is_membership(p, pass->worker->table)) {
        svr_pass_membership(pass, i);
    } else if (verdict == SVR_DROP_not_steered) {
        svr_pass_check(pass, i, svr_circuit_wrap(p, pass->worker));
    } else if (verdict == SVR_COUNT_detours) {
        svr_pass_detour(pass, i, SVR_DETOUR_IP);
    } else if (verdict != SVR_COUNT_icmp_received) {
        svr_pass_finish(pass, i, verdict);
    } else if (from_peer(p) || !svr_packet_checksum_ok(p)) {
        svr_pass_finish(pass, i, SVR_DROP_bad_icmp);
    } else if (!svr_pass_may_report(pass, i)) {
        svr_pass_finish(pass, i, SVR_DROP_icmp_rate_limit);
    } else {
        p->flow = NULL;
        svr_worker_count(pass->worker, verdict, 1);
        svr_pass_upcall(pass, i, SVR_UPCALL_ICMP_ERROR);
    }
}

static void
parse(struct svr_pass *pass, const struct dp_packet_batch *batch)
{
    const struct eth_addr port_mac = pass->worker->table->port_mac;

    for (size_t i = 0; i < batch->count; i++) {
        enum svr_counter verdict =
            svr_packet_parse(&pass->packets[i], batch->packets[i], port_mac);

        if (OVS_UNLIKELY(verdict)) {
            divert(pass, i, verdict);
        }
    }
}

static void
look_up(struct svr_pass *pass)
{
    const struct svr_table *table = pass->worker->table;
    const struct cmap_node *nodes[BATCH];
    uint32_t hashes[BATCH];
    uint32_t protected = 0;
    uint32_t repeats = 0;
    struct svr_packet *p;
    size_t i;

    /* Bulk flows come in runs, of which only the first is looked up. */
    FOR_EACH_PACKET (p, i, pass, ALL) {
        if (pass->live << 1 & BIT(i)
            && svr_tuple_equals(&p->tuple, &p[-1].tuple)) {
            repeats |= BIT(i);
        } else {
            hashes[i] = svr_tuple_hash(&p->tuple, table->hash_secret);
            p->flow = NULL;
        }
    }

    uint32_t found =
        cmap_find_batch(&table->flows, pass->live & ~repeats, hashes, nodes);

    /* Each loop asks for the cache lines of the next, so that a batch waits
     * for memory only a few times in all. */
    FOR_EACH_PACKET (p, i, pass, found) {
        const struct svr_flow *flow =
            CONTAINER_OF(nodes[i], struct svr_flow, node);

        OVS_PREFETCH(&flow->out);
    }
    FOR_EACH_PACKET (p, i, pass, found) {
        struct svr_flow *flow;

        CMAP_NODE_FOR_EACH (flow, node, nodes[i]) {
            if (OVS_LIKELY(svr_tuple_equals(&flow->in, &p->tuple))) {
                OVS_PREFETCH_WRITE(flow->activity);
                if (flow->rebuilds) {
                    OVS_PREFETCH(&flow->verify);
                    protected |= BIT(i);
                }
                p->flow = flow;
                break;
            }
        }
    }
    FOR_EACH_PACKET (p, i, pass, protected) {
        OVS_PREFETCH(from_peer(p) ? p->flow->decrypt : p->flow->encrypt);
    }
    FOR_EACH_PACKET (p, i, pass, repeats) {
        p->flow = p[-1].flow;
    }
}

static bool
comes_from_origin(const struct svr_packet *p)
{
    return p->flow->origin == p->origin || p->flow->origin == SVR_ORIGIN_ANY;
}

/* Its signature cannot be checked yet, but a stranger gets no memory. */
static void
take_fragment(struct svr_pass *pass, size_t i)
{
    const struct svr_packet *p = &pass->packets[i];
    struct svr_signing_key *key;

    if (!p->flow
        && svr_table_pathway_key(pass->worker->table, &p->tuple, NULL, &key)
               == SVR_DROP_unknown_pathway) {
        svr_pass_finish(pass, i, SVR_DROP_unknown_pathway);
    } else {
        svr_pass_detour(pass, i, SVR_DETOUR_PIECE);
    }
}

/* Decides what a packet needs that is not just to be rewritten. */
static void
screen_one(struct svr_pass *pass, size_t i)
{
    struct svr_packet *p = &pass->packets[i];
    bool cookie = from_peer(p) && begins_with_cookie(p)
                  && !(p->flow && p->flow->takes_raw);

    pass->rebuild |= BIT(i);
    if (!p->flow && svr_addr_is_group(&p->tuple.dst)
        && (from_peer(p) || svr_packet_ttl(p) <= 1)) {
        svr_pass_finish(pass, i,
                        from_peer(p) ? SVR_DROP_not_subscribed
                                     : SVR_DROP_ttl_expired);
    } else if (from_peer(p) && !p->flow && !cookie) {
        svr_pass_finish(pass, i, SVR_DROP_no_session);
    } else if (!svr_packet_checksum_ok(p)) {
        svr_pass_finish(pass, i, SVR_DROP_bad_checksum);
    } else if (cookie && !(pass->whole & BIT(i))
               && svr_fragment_detect(svr_packet_payload(p), p->payload_len)) {
        take_fragment(pass, i);
    } else if (from_peer(p)) {
        pass->cookie |= (uint32_t) cookie << i;
    } else if (!p->flow) {
        svr_pass_upcall(pass, i, SVR_UPCALL_MISS);
    } else if ((p->tcp_flags & (TCP_SYN | TCP_ACK)) == TCP_SYN
               && svr_entry_tcp_state(p->flow->entry) == SVR_TCP_CLOSED) {
        svr_pass_upcall(pass, i, SVR_UPCALL_REOPEN);
    } else if (!comes_from_origin(p)) {
        svr_pass_upcall(pass, i, SVR_UPCALL_MOVED);
    } else if (p->flow->is_inspected && p->payload_len) {
        svr_pass_upcall(pass, i, SVR_UPCALL_PAYLOAD);
    }
}

static void
screen(struct svr_pass *pass)
{
    uint32_t to_check = 0;
    uint32_t outward = 0;
    uint32_t same = 0;
    struct svr_packet *p;
    size_t i;

    FOR_EACH_PACKET (p, i, pass, ALL) {
        const struct svr_flow *flow = p->flow;

        if (OVS_UNLIKELY(!flow || flow->is_inspected
                         || svr_flow_is_handshaking(p->flow)
                         || p->tcp_flags & TCP_SYN || !comes_from_origin(p)
                         || begins_with_cookie(p) || pass->whole & BIT(i))) {
            screen_one(pass, i);
        } else {
            to_check |= (uint32_t) flow->rebuilds << i;
            outward |= (uint32_t) !from_peer(p) << i;
            same |= (uint32_t) !flow->converts << i;
        }
    }
    FOR_EACH_PACKET (p, i, pass, to_check) {
        if (OVS_UNLIKELY(!svr_packet_checksum_ok(p))) {
            svr_pass_finish(pass, i, SVR_DROP_bad_checksum);
        }
    }
    pass->rebuild |= to_check;
    pass->outward = outward;
    pass->same = same;
}

/* Finds the key, if any, that must have signed a packet with the cookie: the
 * one that its Security ID names, or else its session's. */
static enum svr_counter
find_metadata_key(struct svr_pass *pass, size_t i,
                  struct svr_signing_key **key)
{
    const struct svr_packet *p = &pass->packets[i];
    struct svr_metadata_header header;

    if (!svr_metadata_peek(svr_packet_payload(p), p->payload_len, &header)) {
        return SVR_DROP_bad_metadata;
    }
    if (!svr_metadata_is_false_positive(&header)) {
        pass->metadata |= BIT(i);
    } else if (!p->flow) {
        return SVR_DROP_no_session;
    }
    if (p->flow && !header.has_security_id) {
        *key = p->flow->verify;
        return SVR_OK;
    }

    /* A session's key outlives its place among the pathway's. */
    const struct svr_table *table = pass->worker->table;
    const struct svr_flow *flow =
        p->flow ? p->flow : svr_table_controlled_flow(table, &p->tuple);

    pass->named |= BIT(i);
    if (flow && flow->verify && header.has_security_id
        && flow->verify->security_id == header.security_id) {
        *key = flow->verify;
        return SVR_OK;
    }
    return svr_table_pathway_key(
        table, &p->tuple, header.has_security_id ? &header.security_id : NULL,
        key);
}

static struct svr_signature_job
signature_job(const struct svr_packet *p, struct svr_signing_key *key,
              bool bound)
{
    return (struct svr_signature_job){
        .key = &key->hmac,
        .bound_to = bound ? &p->flow->uuid : NULL,
        .l4 = p->l4,
        .header_len = p->header_len,
        .body_len = p->payload_len,
    };
}

static void
verify(struct svr_pass *pass)
{
    struct svr_signature_job jobs[BATCH];
    struct svr_packet *p;
    uint32_t map = 0;
    size_t n = 0;
    size_t i;

    FOR_EACH_PACKET (p, i, pass, pass->rebuild & ~pass->outward) {
        struct svr_signing_key *key = NULL;

        if (OVS_UNLIKELY(pass->cookie & BIT(i))) {
            svr_pass_check(pass, i, find_metadata_key(pass, i, &key));
        } else if (p->flow->verify_all || pass->whole & BIT(i)) {
            key = p->flow->verify;
        }
        if (!key) {
            continue;
        }

        p->signature_len = svr_hmac_len(key->hmac.hmac);
        if (OVS_UNLIKELY(p->payload_len < p->signature_len)) {
            svr_pass_finish(pass, i, SVR_DROP_bad_signature);
            continue;
        }

        bool bound = !(pass->named & BIT(i)) && p->flow->verify_bound;
        if (bound
            && OVS_UNLIKELY(!svr_packet_reserve(p, svr_packet_l4_len(p)))) {
            svr_pass_finish(pass, i, SVR_DROP_no_room);
            continue;
        }
        p->payload_len -= p->signature_len;
        jobs[n++] = signature_job(p, key, bound);
        map |= BIT(i);
    }
    if (n) {
        svr_signature_verify(pass->worker->crypto, jobs, n, pass->now.epoch);
        n = 0;
        FOR_EACH_PACKET (p, i, pass, map) {
            svr_pass_check(pass, i,
                           jobs[n++].ok ? SVR_OK : SVR_DROP_bad_signature);
        }
        svr_worker_count(pass->worker, SVR_COUNT_verified,
                         count_1bits(map & pass->live));
    }
}

static void
take_metadata(struct svr_pass *pass)
{
    struct svr_packet *p;
    size_t i;

    FOR_EACH_PACKET (p, i, pass, pass->cookie) {
        if (pass->metadata & BIT(i)) {
            svr_pass_upcall(pass, i, SVR_UPCALL_METADATA);
        } else if (p->payload_len < SVR_METADATA_HEADER_LEN) {
            svr_pass_finish(pass, i, SVR_DROP_bad_metadata);
        } else {
            uint32_t before;

            svr_packet_strip(p, SVR_METADATA_HEADER_LEN);
            atomic_add_relaxed(&p->flow->entry->cookies.received,
                               svr_false_positive_weight(p), &before);
        }
    }
    FOR_EACH_PACKET (p, i, pass, pass->whole & ~pass->cookie) {
        if (from_peer(p)) {
            atomic_store_relaxed(&p->flow->entry->cookies.last_fragments,
                                 pass->now.msec);
        }
    }
}

static struct svr_cipher_job
cipher_job(const struct svr_packet *p, const struct svr_cipher_key *key)
{
    return (struct svr_cipher_job){key, svr_packet_payload(p), p->payload_len,
                                   false};
}

/* Returns NULL unless the flow has the key that the payload names. */
static const struct svr_cipher_key *
decryption_key(const struct svr_packet *p)
{
    const struct svr_cipher_key *key = p->flow->decrypt;

    if (OVS_LIKELY(key
                   && svr_payload_is_for(key, svr_packet_payload(p),
                                         p->payload_len))) {
        return key;
    }
    key = p->flow->decrypt_former;
    return key
                   && svr_payload_is_for(key, svr_packet_payload(p),
                                         p->payload_len)
               ? key
               : NULL;
}

static void
decrypt(struct svr_pass *pass)
{
    struct svr_cipher_job jobs[BATCH];
    struct svr_packet *p;
    uint32_t map = 0;
    size_t n = 0;
    size_t i;

    FOR_EACH_PACKET (p, i, pass, pass->rebuild & ~pass->outward) {
        const struct svr_flow *flow = p->flow;

        if (OVS_UNLIKELY(flow->from_udp) && !svr_packet_udp_to_tcp(p)) {
            svr_pass_finish(pass, i, SVR_DROP_malformed);
        } else if (p->payload_len && (flow->decrypt || flow->lacks_key)) {
            jobs[n] = cipher_job(p, decryption_key(p));
            if (OVS_LIKELY(jobs[n].key)) {
                n++;
                map |= BIT(i);
            } else {
                svr_pass_finish(pass, i, SVR_DROP_no_payload_key);
            }
        }
    }
    if (n) {
        svr_payload_decrypt(pass->worker->crypto, jobs, n);
        n = 0;
        FOR_EACH_PACKET (p, i, pass, map) {
            p->payload_len = jobs[n].len;
            svr_pass_check(pass, i,
                           jobs[n++].ok ? SVR_OK : SVR_DROP_bad_payload);
        }
        svr_worker_count(pass->worker, SVR_COUNT_decrypted,
                         count_1bits(map & pass->live));
    }
}

/* Also finds the packets that are multicast. */
static void
unwrap(struct svr_pass *pass)
{
    struct svr_packet *p;
    size_t i;

    FOR_EACH_PACKET (p, i, pass, pass->rebuild & ~pass->same) {
        pass->fanned |= (uint32_t) p->flow->is_inlet << i;
        if (svr_proto_is_icmp(p->flow->out.proto) && from_peer(p)) {
            svr_pass_check(pass, i, svr_packet_unwrap_echo(p));
        }
    }
}

void
svr_pass_encrypt(struct svr_pass *pass, uint32_t candidates)
{
    struct svr_cipher_job jobs[BATCH];
    struct svr_packet *p;
    uint32_t map = 0;
    size_t n = 0;
    size_t i;

    FOR_EACH_PACKET (p, i, pass, candidates) {
        if (OVS_UNLIKELY(!p->header_len) && to_peer(p)) {
            svr_packet_wrap_echo(p);
        }
        if (p->payload_len && p->flow->encrypt) {
            jobs[n++] = cipher_job(p, p->flow->encrypt);
            map |= BIT(i);
        }
    }
    if (n) {
        svr_payload_encrypt(pass->worker->crypto, jobs, n);
        svr_worker_count(pass->worker, SVR_COUNT_encrypted, n);
        n = 0;
        FOR_EACH_PACKET (p, i, pass, map) {
            p->payload_len = jobs[n++].len;
        }
    }
}

/* Keeps the peer from taking a packet's own octets for metadata. */
static void
add_false_positive(struct svr_pass *pass, size_t i)
{
    struct svr_packet *p = &pass->packets[i];
    const struct svr_flow *flow = p->flow;
    size_t len = svr_packet_l4_len(p) + SVR_METADATA_HEADER_LEN
                 + (flow->sign ? svr_hmac_len(flow->sign->hmac.hmac) : 0);

    if (!(pass->split & BIT(i))
        && flow->ip_header_len + len > svr_next_hop_mtu(flow->next_hop)) {
        svr_pass_finish(pass, i, SVR_DROP_too_big);
    } else if (!svr_packet_reserve(p, len)) {
        svr_pass_finish(pass, i, SVR_DROP_no_room);
    } else {
        svr_packet_prepend(p, SVR_FALSE_POSITIVE, SVR_METADATA_HEADER_LEN);
        svr_worker_count(pass->worker, SVR_COUNT_false_positives, 1);
    }
}

/* Returns the packets that are to be signed. */
static uint32_t
add_metadata(struct svr_pass *pass)
{
    struct svr_packet *p;
    uint32_t to_sign = 0;
    size_t i;

    FOR_EACH_PACKET (p, i, pass, pass->rebuild) {
        struct svr_flow *flow = p->flow;
        bool has_cookie = true;

        if (OVS_UNLIKELY(flow->to_udp)) {
            svr_packet_tcp_to_udp(p);
        }
        if (OVS_UNLIKELY(pass->announce & BIT(i))) {
            uint8_t unsent = SVR_HANDSHAKE_UNSENT;

            svr_packet_prepend(p, svr_flow_metadata(flow), flow->metadata_len);
            atomic_compare_exchange_strong_relaxed(&flow->handshake, &unsent,
                                                   SVR_HANDSHAKE_SENT);
        } else if (OVS_UNLIKELY(needs_escape(p))) {
            add_false_positive(pass, i);
        } else {
            has_cookie = pass->split & BIT(i);
        }
        if (flow->sign_all || (has_cookie && flow->sign)) {
            to_sign |= BIT(i);
        }
    }
    return to_sign;
}

static void
rewrite(struct svr_pass *pass)
{
    struct svr_packet *p;
    size_t i;

    FOR_EACH_PACKET (p, i, pass, pass->rebuild & ~pass->same) {
        const struct svr_flow *flow = p->flow;

        if (p->ip_header_len != flow->ip_header_len) {
            svr_packet_change_family(p, pass->worker->ip_id++);
        }
        if (!p->header_len && flow->echo_proto) {
            svr_packet_set_echo(p, flow->out.proto, flow->out.src_port);
        }
    }
    FOR_EACH_PACKET (p, i, pass, ALL) {
        svr_packet_readdress(p, pass->links[i]);
        if (!(pass->rebuild & BIT(i))) {
            svr_packet_adjust_checksums(p, p->flow);
        }
    }
}

/* Returns the packets that must be signed again, which is rare: a signature
 * can complete the cookie after a payload of under 8 octets. */
static uint32_t
sign(struct svr_pass *pass, uint32_t map)
{
    struct svr_signature_job jobs[BATCH];
    struct svr_packet *p;
    uint32_t again = 0;
    size_t n = 0;
    size_t i;

    FOR_EACH_PACKET (p, i, pass, map) {
        p->signature_len = svr_hmac_len(p->flow->sign->hmac.hmac);
        svr_packet_set_l4_len(p, p->signature_len);
        jobs[n++] =
            signature_job(p, p->flow->sign,
                          p->flow->sign_bound && !(pass->announce & BIT(i)));
    }
    svr_signature_sign(pass->worker->crypto, jobs, n, pass->now.epoch);

    FOR_EACH_PACKET (p, i, pass, map) {
        if (OVS_UNLIKELY(
                p->payload_len < SVR_COOKIE_LEN
                && svr_has_cookie(svr_packet_payload(p), SVR_COOKIE_LEN))) {
            add_false_positive(pass, i);
            again |= BIT(i);
        } else {
            p->payload_len += p->signature_len;
        }
    }
    svr_worker_count(pass->worker, SVR_COUNT_signed, n - count_1bits(again));
    return again;
}

static void
emit(struct svr_pass *pass, struct dp_packet_batch *batch)
{
    struct svr_packet *p;
    size_t n_to_peer = 0;
    size_t n = 0;
    size_t i;

    /* Apart, because summing what was just stored would stall the CPU. */
    FOR_EACH_PACKET (p, i, pass, pass->rebuild) {
        if (OVS_UNLIKELY(svr_tuple_is_ethernet(&p->flow->out))) {
            svr_circuit_unwrap(pass, i);
        } else {
            svr_packet_finish_headers(p, p->flow->out.proto);
        }
    }
    FOR_EACH_PACKET (p, i, pass, pass->split) {
        svr_packet_compute_checksums(p);
        svr_pass_detour(pass, i, SVR_DETOUR_SPLIT);
    }
    FOR_EACH_PACKET (p, i, pass, ALL) {
        if (pass->rebuild & BIT(i)) {
            svr_packet_compute_checksums(p);
        }
        svr_packet_reset_offloads(p);
        n_to_peer += to_peer(p);
        batch->packets[n++] = p->buffer;
    }
    batch->count = n;
    svr_worker_count(pass->worker, SVR_COUNT_to_peer, n_to_peer);
    svr_worker_count(pass->worker, SVR_COUNT_to_lan, n - n_to_peer);

    if (OVS_UNLIKELY(pass->upcalled)) {
        svr_bell_ring(pass->worker->bell);
    }
}

void
svr_pass_send(struct svr_pass *pass, struct dp_packet_batch *batch)
{
    uint32_t to_sign = add_metadata(pass);

    rewrite(pass);
    while (to_sign & pass->live) {
        to_sign = sign(pass, to_sign);
    }
    emit(pass, batch);
}

/* The steps for packets that are known to be their sessions' own. */
static void
forward(struct svr_pass *pass, struct dp_packet_batch *batch)
{
    decrypt(pass);
    unwrap(pass);
    if (pass->fanned) {
        svr_replicate(pass);
    }
    svr_admit(pass);
    svr_pass_encrypt(pass, pass->rebuild);
    svr_pass_send(pass, batch);
}

static void
process(struct svr_pass *pass, struct dp_packet_batch *batch)
{
    parse(pass, batch);
    look_up(pass);
    screen(pass);
    verify(pass);
    take_metadata(pass);
    forward(pass, batch);
}

void
svr_engine_process(struct svr_worker *worker, struct dp_packet_batch *batch,
                   struct svr_time now)
{
    struct svr_pass pass;

    svr_pass_init(&pass, worker, batch->count, now);
    process(&pass, batch);
}

void
svr_engine_process_whole(struct svr_worker *worker,
                         struct dp_packet_batch *batch,
                         const struct svr_whole *whole, struct svr_time now)
{
    struct svr_pass pass;

    svr_pass_init(&pass, worker, 1, now);
    pass.whole = whole->present;
    pass.wholes[0] = whole;
    process(&pass, batch);
}

void
svr_engine_resume(struct svr_worker *worker, struct dp_packet_batch *batch,
                  const struct svr_msg_resume resumes[], struct svr_time now)
{
    struct svr_packet *p;
    struct svr_pass pass;
    size_t i;

    svr_pass_init(&pass, worker, batch->count, now);
    parse(&pass, batch);
    look_up(&pass);
    pass.rebuild = ALL;
    FOR_EACH_PACKET (p, i, &pass, ALL) {
        const struct svr_msg_resume *resume = &resumes[i];

        pass.whole |= (uint32_t) (resume->whole.present != 0) << i;
        pass.wholes[i] = &resume->whole;
        if (!p->flow || p->flow->entry->id != resume->session_id) {
            svr_pass_finish(&pass, i, SVR_DROP_no_session);
        } else if (resume->metadata_len + resume->signature_len
                   > p->payload_len) {
            svr_pass_finish(&pass, i, SVR_DROP_bad_metadata);
        } else if (resume->metadata_len) {
            p->payload_len -= resume->signature_len;
            svr_packet_strip(p, resume->metadata_len);
            pass.metadata |= BIT(i);
        }
    }
    forward(&pass, batch);
}

void
svr_engine_control(struct svr_worker *worker, struct dp_packet_batch *batch,
                   const struct svr_engine_control *control,
                   struct svr_time now)
{
    struct svr_flow flow = {
        .out = control->tuple,
        .next_hop = control->next_hop,
        .sign = control->sign,
        .encrypt = control->encrypt,
        .ip_header_len = svr_ip_header_len(&control->tuple.src),
    };
    struct svr_packet *p;
    struct svr_pass pass;

    if (flow.out.zone == SVR_ZONE_WAN) {
        flow.out.proto = control->segment.flags ? IPPROTO_TCP : IPPROTO_UDP;
    }
    svr_pass_init(&pass, worker, 1, now);
    pass.rebuild = ALL;
    pass.links[0] = svr_next_hop_link_to(flow.next_hop, &flow.out.dst);
    p = &pass.packets[0];
    svr_packet_init(p, &flow.out, control->payload, control->payload_len,
                    control->metadata_len + CONTROL_TAILROOM);
    p->flow = &flow;
    if (flow.out.proto == IPPROTO_TCP) {
        svr_packet_set_segment(p, &control->segment);
    }

    if (pass.links[0].state == SVR_LINK_DOWN) {
        svr_pass_finish(&pass, 0, SVR_DROP_no_next_hop);
        return;
    }
    svr_pass_encrypt(&pass, ALL);
    svr_packet_prepend(p, control->metadata, control->metadata_len);
    rewrite(&pass);
    if (flow.sign) {
        sign(&pass, ALL);
    }
    emit(&pass, batch);
}
