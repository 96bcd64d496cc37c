/* SPDX-License-Identifier: Apache-2.0 */

/* What each tenant and each peer makes this router hold, and its limits.  A
 * session is charged to its tenant, and to the peer, if any, that opened it.
 */

#ifndef SVR_ACCOUNTS_H
#define SVR_ACCOUNTS_H 1

#include "dpif-svr/counters.h"
#include "openvswitch/shash.h"
#include "proto/budget.h"
#include "svrd/schema/schema.h"

struct svr_peer;
struct svr_router;
struct svr_session;

/* See hold.h. */
enum svr_held {
    SVR_HELD_SESSIONS,
    SVR_HELD_BYTES,
    SVR_N_HELD
};

struct svr_account {
    struct svr_quota own; /* Zeros stand for the router's defaults. */
    struct svr_budget setups;
    struct svr_budget icmp_errors; /* Only a tenant's is used. */
    uint32_t n_sessions;
    uint32_t n_half_open;
    size_t held[SVR_N_HELD];
    uint64_t n_refused;
};

/* Only configuration adds names, so a packet cannot make these grow. */
struct svr_accounts {
    struct shash by_name[SVR_N_PAYERS];
    struct svr_quota defaults[SVR_N_PAYERS]; /* Zeros for the built-in ones. */
};

/* The peer's may be NULL. */
struct svr_payers {
    struct svr_account *accounts[SVR_N_PAYERS];
};

void svr_accounts_init(struct svr_accounts *);
void svr_accounts_destroy(struct svr_accounts *);

/* To reconfigure, reset them and then set each quota that there is. */
void svr_accounts_reset(struct svr_accounts *);
void svr_accounts_set_quota(struct svr_accounts *, enum svr_payer,
                            const char *name, struct svr_quota);
struct svr_quota svr_account_quota(const struct svr_router *, enum svr_payer,
                                   const struct svr_account *);

/* 'peer' may be NULL. */
struct svr_payers svr_accounts_find(struct svr_router *, const char *tenant,
                                    const struct svr_peer *peer);

/* Both say whether a session may open.  Only the second uses up the rate. */
enum svr_counter svr_accounts_check(const struct svr_router *,
                                    const struct svr_payers *, bool half_open);
enum svr_counter svr_accounts_admit(struct svr_router *,
                                    const struct svr_payers *, bool half_open);

void svr_accounts_open(struct svr_session *, const struct svr_payers *);
void svr_accounts_note_established(struct svr_session *);
void svr_accounts_close(struct svr_session *);

/* Takes 'n' more of something, of which there is 'size' with 'used' in use.
 * Returns false if that is too much for these payers. */
bool svr_accounts_hold(const struct svr_payers *, enum svr_held, size_t n,
                       size_t used, size_t size);
void svr_accounts_release(const struct svr_payers *, enum svr_held, size_t n);

#endif /* svrd/policy/accounts.h */
