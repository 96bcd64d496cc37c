/* SPDX-License-Identifier: Apache-2.0 */

/* A model of all that surrounds one router, as two ports of its own
 * ovs-vswitchd: a LAN's hosts, and a peer.  It is for loads that are beyond a
 * capture file and the Python peer, which checks a sample afterwards.
 *
 * Session 'i' is UDP from one of N_CLIENTS addresses to one of N_SERVERS. */

#ifndef SVR_BENCH_WORLD_H
#define SVR_BENCH_WORLD_H 1

#include "proto/crypto.h"
#include "proto/tlv.h"

#define N_CLIENTS 1000
#define N_SERVERS 10000
#define PAYLOAD_LEN 22 /* For a frame of 64 octets. */
#define FRAME_MAX 384

enum side {
    LAN,
    WAN,
};

struct frame {
    uint16_t len;
    uint8_t data[FRAME_MAX];
};

struct session {
    struct svr_tuple wire; /* Of the router's packets. */
    struct frame first;    /* That the router sent with metadata. */
};

struct key_set {
    uint32_t security_id;
    struct svr_cipher_key *metadata;
    struct svr_hmac_key hmac;
};

struct world {
    struct svr_crypto *crypto;
    struct key_set own;
    struct key_set router;
    struct svr_cipher_key *payload_key;
    enum svr_cipher cipher;
    bool signs_all;
    bool is_ingress; /* The router. */

    struct session *sessions;
    size_t n_sessions;
    size_t n_moved;
};

/* frames.c. */
extern const uint8_t world_payload[PAYLOAD_LEN];
struct svr_tuple world_context(size_t i);
size_t world_index(const struct svr_tuple *context);
struct svr_tuple frame_tuple(const uint8_t *frame);
uint8_t *frame_payload(struct frame *);
void frame_begin(struct frame *, const struct svr_tuple *, size_t payload_len);
void frame_finish(struct frame *, enum side);
void host_frame(const struct world *, size_t i, struct frame *);

/* peer.c.  peer_answer() returns false if it has no answer. */
void peer_set_keys(struct world *, const uint8_t own[],
                   const uint8_t router[]);
void peer_open(struct world *, size_t i, struct frame *);
void peer_frame(struct world *, size_t i, uint64_t epoch, struct frame *);
bool peer_answer(struct world *, const uint8_t *, size_t, struct frame *);
void peer_answer_bfd(const uint8_t *, struct frame *);

/* A Security ID, a metadata key and an HMAC key. */
#define KEY_SET_LEN (4 + 2 * SVR_KEY_LEN)
#define HEADERS_LEN (ETH_HEADER_LEN + IP_HEADER_LEN + UDP_HEADER_LEN)

#endif /* tests/bench/world/world.h */
