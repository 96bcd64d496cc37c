/* SPDX-License-Identifier: Apache-2.0 */

/* A metadata key and an HMAC key under one Security ID, for one direction
 * between two peers. */

#ifndef SVR_KEY_H
#define SVR_KEY_H 1

#include "proto/crypto.h"
#include "svrd/key-file.h"

struct svr_router;

struct svr_key {
    struct svr_static_key secret;
    struct svr_suite suite;
    struct svr_cipher_key *metadata; /* NULL for clear metadata. */
    uint32_t datapath_id;            /* 0 if nothing is signed. */
    bool withdrawn;                  /* Only sessions still refer to it. */
    uint32_t n_refs;
};

/* SVR_DECRYPT makes a key that this router receives with. */
struct svr_key *svr_key_create(struct svr_router *, const struct svr_suite *,
                               enum svr_key_use,
                               const struct svr_static_key *);
void svr_key_install(struct svr_router *, const struct svr_key *);
void svr_key_withdraw(struct svr_router *, struct svr_key *);
struct svr_key *svr_key_ref(struct svr_key *);
void svr_key_unref(struct svr_key *);
void svr_key_replace(struct svr_key **, struct svr_key *);

/* Returns 0 or an errno value. */
int svr_key_log_open(const char *path);

#endif /* svrd/key.h */
