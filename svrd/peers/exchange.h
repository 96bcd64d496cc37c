/* SPDX-License-Identifier: Apache-2.0 */

/* The signed key exchange of the authenticated-bfd extension, and the keys
 * that seal BFD packets after it. */

#ifndef SVR_EXCHANGE_H
#define SVR_EXCHANGE_H 1

#include "dpif-svr/counters.h"
#include "proto/bfd.h"
#include "proto/keying.h"
#include "proto/tuple.h"

struct svr_pathway;
struct svr_peer;
struct svr_router;

#define SVR_NONCE_LEN 16

/* Our half of one exchange. */
struct svr_offer {
    uint8_t nonce[SVR_NONCE_LEN];
    uint8_t share[SVR_SHARE_LEN];
    uint32_t salt;
};

/* What an exchange yields. */
struct svr_agreement {
    struct svr_offer offer;
    uint8_t peer_nonce[SVR_NONCE_LEN];
    uint32_t extensions;
    int64_t created;

    uint8_t peer_key[SVR_KEY_LEN];
    uint32_t key_id;
    struct svr_hmac_key tx_seal;
    struct svr_hmac_key rx_seal;
};

/* The last offer that was signed, or that was found to be. */
struct svr_signed_offer {
    uint8_t digest[SVR_DIGEST_LEN];
    uint8_t signature[SVR_ECDSA_MAX];
    size_t len;
};

/* An offer can be replayed from any address.  One that a pathway does not know
 * is sent no more octets than it has sent, until it proves to be the peer. */
struct svr_credit {
    struct svr_tuple out;
    size_t octets;
};

struct svr_exchange {
    struct svr_offer offer;
    EVP_PKEY *ephemeral; /* NULL unless 'offer' is open. */
    bool renewing;

    /* Any of these opens a seal.  Only 'active' makes one. */
    struct svr_agreement *next; /* The peer may not have it yet. */
    struct svr_agreement *active;
    struct svr_agreement *former;

    int64_t last_sealed;  /* When the peer last showed that it has a key. */
    int64_t last_offered; /* When it last sent a signed offer. */
    uint8_t peer_knows[SVR_DIGEST_LEN]; /* Which certificate of ours. */
    struct svr_signed_offer sent;
    struct svr_signed_offer received;
};

void svr_exchange_forget(struct svr_exchange *);
void svr_exchange_renew(struct svr_exchange *);
int64_t svr_exchange_keyed_at(const struct svr_exchange *);

/* Sends what is owed, if anything, with the tuple 'out'. */
void svr_exchange_transmit(struct svr_router *, struct svr_pathway *,
                           const struct svr_tuple *out);
void svr_exchange_note_octets(struct svr_pathway *, const struct svr_tuple *in,
                              size_t n);
enum svr_counter svr_exchange_receive(struct svr_router *,
                                      struct svr_pathway *,
                                      const struct svr_tuple *in,
                                      const Pb__Bfd__Hello *);

/* Returns the agreement under which a packet is rightly sealed, or NULL. */
const struct svr_agreement *svr_exchange_open(struct svr_router *,
                                              struct svr_peer *,
                                              const struct svr_bfd_seal *,
                                              const uint8_t *, size_t);

#endif /* svrd/peers/exchange.h */
