/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/host/dns6.h"

#include "openvswitch/shash.h"
#include "svrd/host/resolver.h"
#include "util.h"

/* The resolver has a cache, so most of these stay in the process. */
#define ASK_MSEC 1000

struct query {
    struct in6_addr addr; /* From the last answer, if that had one. */
    int64_t asked;
    bool pending;
};

static struct svr_resolver *resolver;
static struct shash queries = SHASH_INITIALIZER(&queries);

/* Servers rotate their records, so an address stays while it is among them. */
static void
take_answer(void *aux OVS_UNUSED, const struct svr_answer *answer)
{
    struct query *query = shash_find_data(&queries, answer->name);
    const struct in6_addr old = query->addr;

    query->pending = false;
    query->addr = in6addr_any;
    for (size_t i = 0; i < answer->n_addresses; i++) {
        if (!i || ipv6_addr_equals(&answer->addresses[i], &old)) {
            query->addr = answer->addresses[i];
        }
    }
}

bool
svr_dns6_resolve(const char *name, int64_t now, struct in6_addr *addr)
{
    struct query *query = shash_find_data(&queries, name);

    if (!resolver) {
        resolver = svr_resolver_create(take_answer, NULL);
    }
    if (!query) {
        query = xmalloc(sizeof *query);
        *query = (struct query){.asked = now - ASK_MSEC};
        shash_add(&queries, name, query);
    }

    svr_resolver_run(resolver, now);
    if (!query->pending && now - query->asked >= ASK_MSEC) {
        query->asked = now;
        query->pending = true;
        svr_resolver_ask(resolver, name, true);
    }
    *addr = query->addr;
    return ipv6_addr_is_set(addr) && !svr_addr_is_ipv4(addr);
}

void
svr_dns6_destroy(void)
{
    if (resolver) {
        svr_resolver_destroy(resolver);
        resolver = NULL;
    }
    shash_clear_free_data(&queries);
}
