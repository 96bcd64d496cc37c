/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "svrd/policy/accounts.h"

#include "svrd/peers/peer.h"
#include "svrd/policy/policy.h"
#include "svrd/router.h"

/* The last part of anything shared is for those that have under a hundredth of
 * it.  A tenant is stopped before its peer, which has others behind it. */
static const size_t reserve_parts[SVR_N_PAYERS] = {
    [SVR_TENANT] = 10, [SVR_PEER] = 20};
#define MODEST_PART 100

#define ICMP_PER_SECOND 1000
#define ICMP_BURST 200

#define FOR_EACH_ACCOUNT(ACCOUNT, I, PAYERS) \
    for ((I) = 0; (I) < SVR_N_PAYERS; (I)++) \
        if (((ACCOUNT) = (PAYERS)->accounts[I]))

void
svr_accounts_init(struct svr_accounts *accounts)
{
    memset(accounts, 0, sizeof *accounts);
    for (size_t i = 0; i < SVR_N_PAYERS; i++) {
        shash_init(&accounts->by_name[i]);
    }
}

void
svr_accounts_destroy(struct svr_accounts *accounts)
{
    for (size_t i = 0; i < SVR_N_PAYERS; i++) {
        shash_destroy_free_data(&accounts->by_name[i]);
    }
}

static struct svr_account *
account_get(struct svr_accounts *accounts, enum svr_payer payer,
            const char *name)
{
    struct svr_account *account =
        shash_find_data(&accounts->by_name[payer], name);

    if (!account) {
        account = xzalloc(sizeof *account);
        account->icmp_errors = svr_budget(ICMP_PER_SECOND, ICMP_BURST);
        shash_add(&accounts->by_name[payer], name, account);
    }
    return account;
}

/* An account that has refused something stays, to say so. */
void
svr_accounts_reset(struct svr_accounts *accounts)
{
    for (size_t i = 0; i < SVR_N_PAYERS; i++) {
        struct shash_node *node;

        SHASH_FOR_EACH_SAFE (node, &accounts->by_name[i]) {
            struct svr_account *account = node->data;

            account->own = (struct svr_quota){.sessions = 0};
            if (!account->n_sessions && !account->n_refused) {
                free(account);
                shash_delete(&accounts->by_name[i], node);
            }
        }
    }
}

void
svr_accounts_set_quota(struct svr_accounts *accounts, enum svr_payer payer,
                       const char *name, struct svr_quota quota)
{
    if (quota.sessions || quota.half_open || quota.setup_rate) {
        account_get(accounts, payer, name)->own = quota;
    }
}

static struct svr_quota
override(struct svr_quota normal, struct svr_quota own)
{
    return (struct svr_quota){
        own.sessions ? own.sessions : normal.sessions,
        own.half_open ? own.half_open : normal.half_open,
        own.setup_rate ? own.setup_rate : normal.setup_rate,
    };
}

struct svr_quota
svr_account_quota(const struct svr_router *router, enum svr_payer payer,
                  const struct svr_account *account)
{
    return override(
        override(svr_default_quotas[payer], router->accounts.defaults[payer]),
        account->own);
}

struct svr_payers
svr_accounts_find(struct svr_router *router, const char *tenant,
                  const struct svr_peer *peer)
{
    return (struct svr_payers){{
        [SVR_TENANT] =
            account_get(&router->accounts, SVR_TENANT,
                        svr_policy_nearest_tenant(router->policy, tenant)),
        [SVR_PEER] =
            peer ? account_get(&router->accounts, SVR_PEER, peer->name) : NULL,
    }};
}

static bool
leaves_reserve(enum svr_payer payer, size_t own, size_t used, size_t size)
{
    return used <= size - size / reserve_parts[payer]
           || own <= MAX(size / MODEST_PART, 1);
}

/* Whether there is anybody to keep a reserve for. */
static bool
has_rivals(const struct svr_router *router, enum svr_payer payer)
{
    return (payer == SVR_TENANT ? svr_policy_count_tenants(router->policy)
                                : shash_count(&router->peers))
           > 1;
}

static struct svr_budget
current_budget(const struct svr_account *account, uint32_t rate)
{
    return account->setups.per_second == rate ? account->setups
                                              : svr_budget(rate, rate);
}

static enum svr_counter
check_account(const struct svr_router *router, enum svr_payer payer,
              const struct svr_account *account, bool half_open)
{
    const struct svr_quota quota = svr_account_quota(router, payer, account);
    struct svr_budget budget = current_budget(account, quota.setup_rate);

    if (quota.sessions
            ? account->n_sessions >= quota.sessions
            : has_rivals(router, payer)
                  && !leaves_reserve(payer, account->n_sessions + 1,
                                     svr_sessions_count(&router->sessions) + 1,
                                     router->max_sessions)) {
        return SVR_DROP_session_quota;
    }
    if (half_open && account->n_half_open >= quota.half_open) {
        return SVR_DROP_half_open_limit;
    }
    return svr_budget_spend(&budget, router->now.msec)
               ? SVR_OK
               : SVR_DROP_setup_rate_limit;
}

static enum svr_counter
check(const struct svr_router *router, const struct svr_payers *payers,
      bool half_open, struct svr_account **culprit)
{
    struct svr_account *account;
    size_t i;

    *culprit = NULL;
    if (svr_sessions_count(&router->sessions) >= router->max_sessions) {
        return SVR_DROP_session_limit;
    }
    FOR_EACH_ACCOUNT (account, i, payers) {
        enum svr_counter verdict =
            check_account(router, i, account, half_open);

        if (verdict) {
            *culprit = account;
            return verdict;
        }
    }
    return SVR_OK;
}

enum svr_counter
svr_accounts_check(const struct svr_router *router,
                   const struct svr_payers *payers, bool half_open)
{
    struct svr_account *culprit;

    return check(router, payers, half_open, &culprit);
}

/* What one refuses costs the other nothing, or a tenant's flood would use up
 * the rate of its peer. */
enum svr_counter
svr_accounts_admit(struct svr_router *router, const struct svr_payers *payers,
                   bool half_open)
{
    struct svr_account *account;
    enum svr_counter verdict = check(router, payers, half_open, &account);
    size_t i;

    if (verdict) {
        if (account) {
            account->n_refused++;
        }
        return verdict;
    }
    FOR_EACH_ACCOUNT (account, i, payers) {
        account->setups = current_budget(
            account, svr_account_quota(router, i, account).setup_rate);
        svr_budget_spend(&account->setups, router->now.msec);
    }
    return SVR_OK;
}

void
svr_accounts_open(struct svr_session *session, const struct svr_payers *payers)
{
    struct svr_account *account;
    size_t i;

    session->payers = *payers;
    FOR_EACH_ACCOUNT (account, i, payers) {
        account->n_sessions++;
        account->n_half_open += session->is_half_open;
    }
}

void
svr_accounts_note_established(struct svr_session *session)
{
    struct svr_account *account;
    size_t i;

    FOR_EACH_ACCOUNT (account, i, &session->payers) {
        account->n_half_open -= session->is_half_open;
    }
    session->is_half_open = false;
}

void
svr_accounts_close(struct svr_session *session)
{
    struct svr_account *account;
    size_t i;

    svr_accounts_note_established(session);
    FOR_EACH_ACCOUNT (account, i, &session->payers) {
        account->n_sessions--;
    }
}

bool
svr_accounts_hold(const struct svr_payers *payers, enum svr_held kind,
                  size_t n, size_t used, size_t size)
{
    struct svr_account *account;
    size_t i;

    FOR_EACH_ACCOUNT (account, i, payers) {
        if (used + n > size
            || !leaves_reserve(i, account->held[kind] + n, used + n, size)) {
            return false;
        }
    }
    FOR_EACH_ACCOUNT (account, i, payers) {
        account->held[kind] += n;
    }
    return true;
}

void
svr_accounts_release(const struct svr_payers *payers, enum svr_held kind,
                     size_t n)
{
    struct svr_account *account;
    size_t i;

    FOR_EACH_ACCOUNT (account, i, payers) {
        account->held[kind] -= n;
    }
}
