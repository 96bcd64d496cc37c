/* SPDX-License-Identifier: Apache-2.0 */

/* A metadata key and an HMAC key under one Security ID, for one direction
 * between two peers. */

#ifndef SVR_KEY_H
#define SVR_KEY_H 1

#include "openvswitch/list.h"
#include "proto/crypto.h"
#include "svrd/schema/key-file.h"

struct svr_peer;
struct svr_router;

/* Once out of its peer's keyring, a key lasts while sessions use it. */
enum svr_key_state {
    SVR_KEY_CURRENT,
    SVR_KEY_RETIRED,   /* Those sessions go on. */
    SVR_KEY_WITHDRAWN, /* They end. */
};

struct svr_key {
    struct svr_key_secret secret;
    struct svr_suite suite;
    enum svr_key_use use; /* SVR_DECRYPT if this router receives with it. */
    enum svr_key_state state;
    int64_t created;
    uint32_t era;                    /* See struct svr_peer_keys. */
    struct svr_cipher_key *metadata; /* NULL for clear metadata. */

    /* Private. */
    struct ovs_list node; /* In the router's 'keys', oldest first. */
    uint32_t id;
    uint32_t n_refs;
    char *noted_for; /* The peer's name, unless the key is in a file. */
};

struct svr_key *svr_key_create(struct svr_router *, const struct svr_peer *,
                               enum svr_key_use, const struct svr_key_secret *,
                               int64_t created);
void svr_key_log(const struct svr_key *);
void svr_key_install(struct svr_router *, const struct svr_key *);
void svr_key_dismiss(struct svr_router *, struct svr_key *,
                     enum svr_key_state);
struct svr_key *svr_key_ref(struct svr_key *);
void svr_key_unref(struct svr_router *, struct svr_key *);
void svr_key_replace(struct svr_router *, struct svr_key **, struct svr_key *);

/* Returns 0 if nothing is signed. */
static inline uint32_t
svr_key_datapath_id(const struct svr_key *key)
{
    return key->suite.scope ? key->id : 0;
}

/* Returns 0 or an errno value. */
int svr_key_log_open(const char *path);

#endif /* svrd/peers/key.h */
