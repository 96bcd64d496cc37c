/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/decode/pieces.h"

#include "dpif-svr/packet.h"
#include "dpif-svr/reassembly.h"
#include "dpif-svr/worker.h"
#include "proto/fragment.h"

struct svr_joiner {
    struct svr_table *table;
    struct svr_worker *worker; /* Counts what reassembly drops. */
    struct svr_reassembly *reassembly;
    struct dp_packet *whole;
};

struct svr_joiner *
svr_joiner_create(void)
{
    struct svr_joiner *j = xzalloc(sizeof *j);

    j->table = svr_table_create(&svr_crypto_openssl, eth_addr_zero);
    j->worker = svr_worker_create(j->table, NULL);
    j->reassembly = svr_reassembly_create(j->worker, SVR_BODY_MAX);
    return j;
}

uint64_t
svr_joiner_finish(struct svr_joiner *j)
{
    struct svr_counts counts = {.n = {0}};
    uint64_t n_lost = 0;

    svr_reassembly_destroy(j->reassembly);
    svr_worker_add_counts(j->worker, &counts);
    for (size_t i = 0; i < SVR_N_COUNTERS; i++) {
        n_lost += i == SVR_COUNT_reassembled ? 0 : counts.n[i];
    }
    svr_worker_destroy(j->worker);
    svr_table_destroy(j->table);
    dp_packet_delete(j->whole);
    free(j);
    return n_lost;
}

/* It has the first piece's headers, which need not be as long as the last's.
 */
static void
become(struct svr_packet *p, const struct dp_packet *whole)
{
    const size_t l4_len = dp_packet_size(whole) - svr_packet_l4_ofs(p);

    p->l4 = (uint8_t *) dp_packet_data(whole) + svr_packet_l4_ofs(p);
    if (p->tuple.proto == IPPROTO_UDP) {
        svr_packet_ports(p)->udp_len = htons(l4_len);
    }
    svr_packet_parse_l4(p, l4_len);
}

enum svr_outcome
svr_joiner_add(struct svr_joiner *j, struct svr_packet *p, int64_t msec)
{
    uint8_t *payload = svr_packet_payload(p);
    struct svr_fragment fragment;
    struct svr_pieces pieces;

    const uint8_t *data =
        svr_fragment_open(payload, p->payload_len, &fragment);
    if (!data) {
        return SVR_OUTCOME_MALFORMED;
    }

    const struct svr_piece piece = {
        .key = {.tuple = p->tuple, .id = fragment.extended_id},
        .headers = p->l4 - svr_packet_l4_ofs(p),
        .headers_len = svr_packet_l4_ofs(p) + p->header_len,
        .data = data,
        .len = payload + p->payload_len - data,
        .offset = fragment.offset * (size_t) 8,
        .more = fragment.more_fragments,
    };

    dp_packet_delete(j->whole);
    svr_reassembly_expire(j->reassembly, msec);
    j->whole = svr_reassembly_add(j->reassembly, &piece, msec, &pieces);
    if (!j->whole) {
        return SVR_OUTCOME_PIECE;
    }
    become(p, j->whole);
    return SVR_OUTCOME_NONE;
}
