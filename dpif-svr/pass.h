/* SPDX-License-Identifier: Apache-2.0 */

/* One batch on its way through the engine, and the ways in which a packet
 * leaves it early. */

#ifndef SVR_DPIF_PASS_H
#define SVR_DPIF_PASS_H 1

#include "bitmap.h"
#include "dpif-svr/clock.h"
#include "dpif-svr/detour.h"
#include "dpif-svr/packet.h"
#include "dpif-svr/worker.h"
#include "proto/metadata.h"

#define BATCH NETDEV_MAX_BURST
BUILD_ASSERT_DECL(BATCH <= SVR_CRYPTO_BATCH && BATCH <= 32);

struct svr_pass {
    struct svr_worker *worker;
    struct svr_time now;
    bool upcalled;

    /* Bit 'i' is about packets[i]. */
    uint32_t live;     /* Not yet dropped or handed to svrd. */
    uint32_t rebuild;  /* Needs more than a rewrite. */
    uint32_t outward;  /* Is known not to come from a peer. */
    uint32_t same;     /* Is known to keep its family and protocol. */
    uint32_t cookie;   /* Came from a peer and begins with the cookie. */
    uint32_t metadata; /* Came with TLVs. */
    uint32_t named;    /* Came under a Security ID, not its session's word. */
    uint32_t announce; /* Leaves with its flow's metadata. */
    uint32_t whole;    /* Came in fragments, as 'wholes' says. */
    uint32_t fanned;   /* Has a fan. */
    uint32_t split;    /* Leaves in fragments, of at most 'mtus'. */

    struct svr_packet packets[BATCH];
    struct svr_link links[BATCH];
    const struct svr_whole *wholes[BATCH];
    uint16_t mtus[BATCH];
};

#define BIT(I) (UINT32_C(1) << (I))

/* Visits the live packets among those in MAP, with P at index I. */
#define FOR_EACH_PACKET(P, I, PASS, MAP)                                   \
    for (uint32_t map__ = (MAP) & (PASS)->live;                            \
         map__ && ((I) = raw_ctz(map__), (P) = &(PASS)->packets[I], true); \
         map__ = zero_rightmost_1bit(map__))
#define ALL UINT32_MAX

void svr_pass_finish(struct svr_pass *, size_t i, enum svr_counter);
void svr_pass_upcall(struct svr_pass *, size_t i, enum svr_upcall_reason);
bool svr_pass_may_report(struct svr_pass *, size_t i);
void svr_pass_refuse(struct svr_pass *, size_t i, enum svr_upcall_reason,
                     size_t max_l4_len);
void svr_pass_detour(struct svr_pass *, size_t i, enum svr_detour_kind);
bool svr_pass_tell(struct svr_pass *, enum svr_msg_type, const void *, size_t);
void svr_pass_membership(struct svr_pass *, size_t i);

/* The engine's last steps, for replicate.c.  The second fills the batch. */
void svr_pass_encrypt(struct svr_pass *, uint32_t map);
void svr_pass_send(struct svr_pass *, struct dp_packet_batch *);

static inline void
svr_pass_init(struct svr_pass *pass, struct svr_worker *worker, size_t n,
              struct svr_time now)
{
    pass->worker = worker;
    pass->now = now;
    pass->upcalled = false;
    pass->live = (UINT64_C(1) << n) - 1;
    pass->rebuild = pass->cookie = pass->metadata = pass->fanned = 0;
    pass->outward = pass->same = 0;
    pass->named = pass->announce = pass->whole = pass->split = 0;
}

static inline struct svr_whole
svr_pass_whole(const struct svr_pass *pass, size_t i)
{
    return pass->whole & BIT(i) ? *pass->wholes[i]
                                : (struct svr_whole){.present = false};
}

static inline bool
from_peer(const struct svr_packet *p)
{
    return p->tuple.zone == SVR_ZONE_WAN;
}

static inline bool
to_peer(const struct svr_packet *p)
{
    return p->flow->out.zone == SVR_ZONE_WAN;
}

static inline bool
in_transit(const struct svr_packet *p)
{
    return from_peer(p) && to_peer(p);
}

static inline bool
begins_with_cookie(const struct svr_packet *p)
{
    return svr_has_cookie(svr_packet_payload(p), p->payload_len);
}

/* Whether the peer would take the payload, as it is now, for metadata. */
static inline bool
needs_escape(const struct svr_packet *p)
{
    return to_peer(p) && begins_with_cookie(p)
           && p->flow->cookies != SVR_COOKIES_RAW;
}

/* Drops packet 'i' unless 'verdict' is SVR_OK. */
static inline void
svr_pass_check(struct svr_pass *pass, size_t i, enum svr_counter verdict)
{
    if (OVS_UNLIKELY(verdict)) {
        svr_pass_finish(pass, i, verdict);
    }
}

#endif /* dpif-svr/pass.h */
