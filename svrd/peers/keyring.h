/* SPDX-License-Identifier: Apache-2.0 */

/* The metadata and HMAC keys that two peers hold for each other, and their
 * rotation.  Each router makes the keys that it receives with. */

#ifndef SVR_KEYRING_H
#define SVR_KEYRING_H 1

#include "proto/bfd.h"
#include "proto/keying.h"
#include "svrd/peers/key.h"

/* A new key is used after this, and a kind of key changes no more often. */
#define SVR_KEY_GUARD_MSEC 1000
#define SVR_REKEY_MIN_MSEC 2000

/* Oldest first. */
struct svr_keyring {
    struct svr_key *keys[SVR_KEYS_MAX];
    size_t n;
};

struct svr_peer_keys {
    struct svr_keyring rx; /* Ours.  The peer may use any of them. */
    struct svr_keyring tx; /* The peer's. */

    /* An era ends when the peer loses its keys, and so its sessions.  Keys
     * from before 'first_era' count as withdrawn. */
    uint32_t era;
    uint32_t first_era;

    bool delivered;   /* The peer has had one of ours. */
    int64_t acked_at; /* When it had our newest, or INT64_MAX. */
    bool rotation_due;
    bool renewed;        /* Our certificate, since the last Peer Key. */
    bool peer_restarted; /* So its next Security ID may be any. */

    struct svr_hmac_key ticket_key;
};

/* An Encrypted message, with what it points to. */
struct svr_wrapped_keys {
    Pb__Bfd__Encrypted pb;
    uint8_t metadata[SVR_WRAPPED_KEY_LEN];
    uint8_t hmac[SVR_WRAPPED_KEY_LEN];
};

struct svr_key *svr_keyring_find(const struct svr_keyring *,
                                 uint32_t security_id);
struct svr_key *svr_keyring_newest(const struct svr_keyring *); /* Or NULL. */

bool svr_keys_are_ready(const struct svr_peer *);
struct svr_key *svr_keys_for_sending(const struct svr_router *,
                                     const struct svr_peer *);
bool svr_key_is_withdrawn(const struct svr_peer *, const struct svr_key *);
void svr_keys_withdraw(struct svr_router *, struct svr_peer *);

/* Each of 'local' and 'remote' has at least one key. */
void svr_keys_set_static(struct svr_router *, struct svr_peer *,
                         const struct svr_static_keys *local,
                         const struct svr_static_keys *remote);

/* The rest is for peers with certificates. */
void svr_keys_start(struct svr_router *, struct svr_peer *);
void svr_keys_restore(struct svr_router *, struct svr_peer *,
                      struct svr_key *);
void svr_keys_run(struct svr_router *, struct svr_peer *);
void svr_keys_note_ack(struct svr_router *, struct svr_peer *,
                       bool has_newest);
Pb__Bfd__Encrypted *svr_keys_wrap(const struct svr_peer *,
                                  const uint8_t peer_key[SVR_KEY_LEN],
                                  struct svr_wrapped_keys *);
bool svr_keys_unwrap(struct svr_router *, struct svr_peer *,
                     const uint8_t peer_key[SVR_KEY_LEN],
                     const Pb__Bfd__Encrypted *);

/* Serial numbers that start at random.  Two that are far apart are unrelated,
 * rather than one older than the other. */
static inline bool
svr_serial_follows(uint32_t later, uint32_t earlier)
{
    return later - earlier - 1 < 1024;
}

#endif /* svrd/peers/keyring.h */
