/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/policy/names.h"

#include "jhash.h"
#include "openvswitch/poll-loop.h"
#include "svrd/host/resolver.h"
#include "svrd/policy/policy.h"
#include "svrd/router.h"

/* In seconds. */
#define MIN_TTL 1
#define MAX_TTL 3600
#define RETRY_SECONDS 2 /* After a failure. */
#define EMPTY_SECONDS 5 /* At least, after an answer without addresses. */

struct svr_names {
    struct svr_router *router;
    struct svr_resolver *resolver;
    struct shash names;
    uint32_t config_epoch;
    int64_t next_run;

    bool domains_changed; /* Services cover other addresses now. */
    bool wait_ended;
};

static int
compare_addresses(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct in6_addr));
}

static bool
contains(const struct in6_addr sorted[], size_t n, const struct in6_addr *addr)
{
    return n && bsearch(addr, sorted, n, sizeof *addr, compare_addresses);
}

/* Returns what 'name' has once 'answer' replaces its addresses of that family.
 * Of too many, the lowest stay, whatever order they came in. */
static struct in6_addr *
merge_answer(const struct svr_name *name, const struct svr_answer *answer,
             size_t *np)
{
    struct in6_addr *all =
        xmalloc((answer->n_addresses + name->n_addresses) * sizeof *all);
    size_t n = 0;

    for (size_t i = 0; i < answer->n_addresses; i++) {
        const struct in6_addr *addr = &answer->addresses[i];

        if (svr_addr_is_unicast(addr)
            && svr_addr_is_ipv4(addr) != answer->ipv6) {
            all[n++] = *addr;
        }
    }
    qsort(all, n, sizeof *all, compare_addresses);
    n = MIN(n, SVR_NAME_ADDRESSES_MAX);

    for (size_t i = 0; i < name->n_addresses; i++) {
        if (svr_addr_is_ipv4(&name->addresses[i]) == answer->ipv6) {
            all[n++] = name->addresses[i];
        }
    }
    qsort(all, n, sizeof *all, compare_addresses);
    *np = n;
    return all;
}

static bool
name_covers(const struct svr_name *name, const struct in6_addr *addr)
{
    for (size_t i = 0; i < name->n_former; i++) {
        if (ipv6_addr_equals(&name->former[i].addr, addr)) {
            return true;
        }
    }
    return contains(name->addresses, name->n_addresses, addr);
}

static void
add_former(struct svr_name *name, const struct in6_addr *addr, int64_t until)
{
    if (name->n_former == SVR_NAME_FORMER_MAX) {
        memmove(name->former, name->former + 1,
                --name->n_former * sizeof *name->former);
    }
    name->former =
        xrealloc(name->former, (name->n_former + 1) * sizeof *name->former);
    name->former[name->n_former++] = (struct svr_former_address){*addr, until};
}

/* Forgets the former addresses that are too old, or current again. */
static void
prune_former(struct svr_names *names, struct svr_name *name)
{
    size_t n = 0;

    for (size_t i = 0; i < name->n_former; i++) {
        const struct svr_former_address *former = &name->former[i];

        if (names->router->now.msec >= former->until) {
            names->domains_changed = true;
            names->router->status_seqno++;
        } else if (!contains(name->addresses, name->n_addresses,
                             &former->addr)) {
            name->former[n++] = *former;
        }
    }
    name->n_former = n;
}

static void
set_addresses(struct svr_names *names, struct svr_name *name,
              const struct svr_answer *answer)
{
    /* A client may have had the old answer just now, with its whole TTL. */
    const int64_t until = names->router->now.msec + SVR_NAME_LINGER_MSEC
                          + name->queries[answer->ipv6].ttl * INT64_C(1000);
    size_t n;
    struct in6_addr *addresses = merge_answer(name, answer, &n);

    if (n != name->n_addresses
        || (n
            && memcmp(addresses, name->addresses, n * sizeof *addresses)
                   != 0)) {
        names->router->status_seqno++;
    }
    for (size_t i = 0; name->is_domain && i < n; i++) {
        names->domains_changed |= !name_covers(name, &addresses[i]);
    }
    for (size_t i = 0; name->is_domain && i < name->n_addresses; i++) {
        if (!contains(addresses, n, &name->addresses[i])) {
            add_former(name, &name->addresses[i], until);
        }
    }
    free(name->addresses);
    name->addresses = addresses;
    name->n_addresses = n;
}

static void
take_answer(void *names_, const struct svr_answer *answer)
{
    struct svr_names *names = names_;
    struct svr_name *name = shash_find_data(&names->names, answer->name);
    uint32_t seconds = RETRY_SECONDS;

    if (!name) {
        return;
    }

    struct svr_name_query *query = &name->queries[answer->ipv6];
    struct svr_name_query *other = &name->queries[!answer->ipv6];
    const int64_t now = names->router->now.msec;

    if (!answer->failure) {
        set_addresses(names, name, answer);
        query->ttl = MIN(answer->ttl, MAX_TTL);

        /* A family without addresses keeps pace with the other. */
        seconds = answer->n_addresses ? MAX(query->ttl, MIN_TTL)
                  : name->n_addresses ? MAX(other->ttl, EMPTY_SECONDS)
                                      : EMPTY_SECONDS;
    }
    if (!name->n_addresses && other->due != INT64_MAX) {
        other->due = MIN(other->due, now + EMPTY_SECONDS * INT64_C(1000));
    }
    names->router->status_seqno += query->failure != answer->failure;
    query->failure = answer->failure;
    query->is_answered = true;
    query->due = now + seconds * INT64_C(1000);
    names->next_run = now;
}

struct svr_names *
svr_names_create(struct svr_router *router)
{
    struct svr_names *names = xzalloc(sizeof *names);

    names->router = router;
    names->resolver = svr_resolver_create(take_answer, names);
    shash_init(&names->names);
    return names;
}

static void
delete_name(struct svr_names *names, struct shash_node *node)
{
    struct svr_name *name = node->data;

    free(name->addresses);
    free(name->former);
    free(name);
    shash_delete(&names->names, node);
}

void
svr_names_destroy(struct svr_names *names)
{
    struct shash_node *node;

    svr_resolver_destroy(names->resolver);
    SHASH_FOR_EACH_SAFE (node, &names->names) {
        delete_name(names, node);
    }
    shash_destroy(&names->names);
    free(names);
}

/* Following the policy. */

static struct svr_name *
want_name(struct svr_names *names, const char *text)
{
    struct svr_name *name = shash_find_data(&names->names, text);

    if (!name) {
        name = xzalloc(sizeof *name);
        name->is_new = true;
        name->created = names->next_run = names->router->now.msec;
        shash_add(&names->names, text, name);
    }
    name->wanted = true;
    return name;
}

static void
follow_policy(struct svr_names *names)
{
    struct shash_node *node;

    SHASH_FOR_EACH (node, &names->names) {
        struct svr_name *name = node->data;

        name->wanted = name->is_domain = false;
    }
    SHASH_FOR_EACH (node, svr_policy_services(names->router->policy)) {
        const struct svr_service *service = node->data;
        const struct svr_egress *egress = svr_service_egress(service);
        const char *domain;

        SSET_FOR_EACH (domain, &service->domains) {
            want_name(names, domain)->is_domain = true;
        }
        if (egress->action == SVR_EGRESS_DNS) {
            want_name(names, egress->host);
        }
    }
    SHASH_FOR_EACH_SAFE (node, &names->names) {
        const struct svr_name *name = node->data;

        if (!name->wanted) {
            names->wait_ended = true;
            delete_name(names, node);
        }
    }
}

static void
give_addresses(struct svr_policy *policy, struct svr_service *service,
               const struct svr_name *name)
{
    if (name->is_new) {
        svr_policy_await_addresses(policy, service);
    }
    for (size_t i = 0; i < name->n_addresses; i++) {
        svr_policy_add_address(policy, service, &name->addresses[i]);
    }
    for (size_t i = 0; i < name->n_former; i++) {
        svr_policy_add_address(policy, service, &name->former[i].addr);
    }
}

static void
inform_policy(const struct svr_names *names)
{
    struct svr_policy *policy = names->router->policy;
    const struct shash_node *node;

    svr_policy_clear_addresses(policy);
    SHASH_FOR_EACH (node, svr_policy_services(policy)) {
        struct svr_service *service = node->data;
        const char *domain;

        SSET_FOR_EACH (domain, &service->domains) {
            give_addresses(policy, service, svr_names_find(names, domain));
        }
    }
}

/* Returns when 'name' next needs it. */
static int64_t
run_name(struct svr_names *names, const char *text, struct svr_name *name)
{
    const int64_t now = names->router->now.msec;
    int64_t next = INT64_MAX;

    for (size_t i = 0; i < ARRAY_SIZE(name->queries); i++) {
        if (now >= name->queries[i].due) {
            name->queries[i].due = INT64_MAX;
            svr_resolver_ask(names->resolver, text, i);
        }
        next = MIN(next, name->queries[i].due);
    }
    prune_former(names, name);
    for (size_t i = 0; i < name->n_former; i++) {
        next = MIN(next, name->former[i].until);
    }

    /* Both families, or the choice of a server would depend on a race. */
    if (name->is_new
        && (now >= name->created + SVR_NAME_WAIT_MSEC
            || (name->queries[0].is_answered
                && name->queries[1].is_answered))) {
        name->is_new = false;
        names->wait_ended = true;
        names->router->status_seqno++;
    }
    return name->is_new ? MIN(next, name->created + SVR_NAME_WAIT_MSEC) : next;
}

bool
svr_names_run(struct svr_names *names)
{
    struct svr_router *router = names->router;

    if (names->config_epoch != router->config_epoch) {
        follow_policy(names);
    }
    svr_resolver_run(names->resolver, router->now.msec);
    if (router->now.msec >= names->next_run) {
        const struct shash_node *node;
        int64_t next = INT64_MAX;

        SHASH_FOR_EACH (node, &names->names) {
            int64_t when = run_name(names, node->name, node->data);

            next = MIN(next, when);
        }
        names->next_run = next;
    }

    const bool wait_ended = names->wait_ended;

    /* An address may have come under a service that refuses its sessions. */
    if (names->domains_changed) {
        svr_router_reconfigured(router);
    }
    if (wait_ended || names->config_epoch != router->config_epoch) {
        inform_policy(names);
    }
    names->config_epoch = router->config_epoch;
    names->domains_changed = names->wait_ended = false;
    return wait_ended;
}

void
svr_names_wait(const struct svr_names *names)
{
    svr_resolver_wait(names->resolver);
    if (names->next_run != INT64_MAX) {
        poll_timer_wait(names->next_run - names->router->now.msec);
    }
}

const struct shash *
svr_names_all(const struct svr_names *names)
{
    return &names->names;
}

const struct svr_name *
svr_names_find(const struct svr_names *names, const char *text)
{
    return shash_find_data(&names->names, text);
}

const char *
svr_name_trouble(const struct svr_name *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(name->queries); i++) {
        if (name->queries[i].failure) {
            return name->queries[i].failure;
        }
        if (!name->queries[i].is_answered && !name->n_addresses) {
            return "the name servers have not answered yet";
        }
    }
    return name->n_addresses ? NULL : "the name has no unicast address";
}

uint32_t
svr_name_id(const char *text)
{
    uint32_t hash = jhash_bytes(text, strlen(text), 0);

    return MAX(hash, SVR_ANY_NAME + 1);
}

uint32_t
svr_names_domain_of(const struct svr_names *names,
                    const struct svr_service *service,
                    const struct in6_addr *addr)
{
    const char *domain;

    SSET_FOR_EACH (domain, &service->domains) {
        const struct svr_name *name = svr_names_find(names, domain);

        if (name && name_covers(name, addr)) {
            return svr_name_id(domain);
        }
    }
    return SVR_NO_NAME;
}

uint32_t
svr_service_domains_id(const struct svr_service *service)
{
    const char *domain;
    uint32_t sum = 0;

    SSET_FOR_EACH (domain, &service->domains) {
        sum += svr_name_id(domain);
    }
    return sum;
}

bool
svr_service_has_domain(const struct svr_service *service, uint32_t id)
{
    const char *domain;

    SSET_FOR_EACH (domain, &service->domains) {
        if (id == SVR_ANY_NAME || id == svr_name_id(domain)) {
            return true;
        }
    }
    return id == svr_service_domains_id(service);
}
