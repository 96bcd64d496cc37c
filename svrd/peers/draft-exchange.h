/* SPDX-License-Identifier: Apache-2.0 */

/* The key exchange of the draft's sections 6.1.7 to 6.1.9, for a peer without
 * the authenticated-bfd extension.  Anyone on the path can disturb it. */

#ifndef SVR_DRAFT_EXCHANGE_H
#define SVR_DRAFT_EXCHANGE_H 1

#include "dpif-svr/counters.h"
#include "svrd/peers/keyring.h"

struct svr_draft_exchange {
    uint8_t peer_key[SVR_KEY_LEN];
    int64_t keyed_at; /* 0 without a Peer Key. */
    bool rekeyed;     /* It had a predecessor. */
    bool initiator;   /* Of that key. */
    uint32_t salt;
    uint32_t peer_salt;

    bool renewing;
    bool initiating;
    uint32_t next_salt;

    bool owes_certificate;
    bool owes_salt;
    int64_t certificate_sent;
    int64_t keys_sent;
};

/* What the exchange adds to a packet, with what that points to. */
struct svr_draft_message {
    struct svr_wrapped_keys keys;
    Pb__Bfd__NodeInfo keys_info;
};

void svr_draft_forget(struct svr_draft_exchange *);
void svr_draft_renew(struct svr_draft_exchange *);

/* 'metadata' has a NodeInfo already. */
void svr_draft_describe(struct svr_router *, struct svr_peer *,
                        Pb__Bfd__Metadata *, struct svr_draft_message *);

/* Sets '*answer' if a packet should go back at once. */
enum svr_counter svr_draft_receive(struct svr_router *, struct svr_peer *,
                                   const Pb__Bfd__Metadata *, bool *answer);

#endif /* svrd/peers/draft-exchange.h */
