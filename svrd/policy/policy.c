/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/policy/policy.h"

#include "svrd/policy/prefix-map.h"

#define HOST_BITS 128

struct tenant {
    char *name;
    char *within;
    bool has_prefixes;
};

struct svr_policy {
    struct shash tenants;
    struct shash services;
    struct svr_prefix_map sources;      /* Of struct tenant. */
    struct svr_prefix_map destinations; /* Of struct svr_service. */
    struct svr_prefix_map resolved;     /* The same, by their domains. */
    bool awaits_addresses;

    struct svr_limits *limits; /* Each that any service has, once. */
    size_t n_limits;

    struct svr_prefix *groups;
    size_t n_groups;
};

const struct svr_limits svr_no_limits = {
    {SVR_NO_LIMIT, SVR_NO_LIMIT, SVR_NO_LIMIT}, false};

struct svr_policy *
svr_policy_create(void)
{
    struct svr_policy *policy = xzalloc(sizeof *policy);

    shash_init(&policy->tenants);
    shash_init(&policy->services);
    svr_prefix_map_init(&policy->sources);
    svr_prefix_map_init(&policy->destinations);
    svr_prefix_map_init(&policy->resolved);
    return policy;
}

void
svr_policy_destroy(struct svr_policy *policy)
{
    struct shash_node *node;

    SHASH_FOR_EACH (node, &policy->tenants) {
        struct tenant *tenant = node->data;

        free(tenant->name);
        free(tenant->within);
    }
    SHASH_FOR_EACH (node, &policy->services) {
        struct svr_service *service = node->data;

        for (size_t i = 0; i < service->n_routes; i++) {
            free(service->routes[i].peer);
        }
        free(service->routes);
        free(service->egress);
        free(service->transports);
        sset_destroy(&service->domains);
        sset_destroy(&service->permit);
        sset_destroy(&service->deny);
        sset_destroy(&service->receivers);
        free(service->policy_name);
        free(service->name);
    }
    shash_destroy_free_data(&policy->tenants);
    shash_destroy_free_data(&policy->services);
    svr_prefix_map_destroy(&policy->sources);
    svr_prefix_map_destroy(&policy->destinations);
    svr_prefix_map_destroy(&policy->resolved);
    free(policy->limits);
    free(policy->groups);
    free(policy);
}

void
svr_policy_add_tenant(struct svr_policy *policy, const char *name,
                      const char *within, const struct svr_prefix prefixes[],
                      size_t n)
{
    struct tenant *tenant = xmalloc(sizeof *tenant);

    *tenant = (struct tenant){xstrdup(name), nullable_xstrdup(within), n > 0};
    shash_add(&policy->tenants, name, tenant);
    for (size_t i = 0; i < n; i++) {
        svr_prefix_map_add(&policy->sources, &prefixes[i], tenant);
    }
}

struct svr_service *
svr_policy_add_service(struct svr_policy *policy, const char *name,
                       const char *policy_name,
                       const struct svr_prefix prefixes[], size_t n)
{
    struct svr_service *service = xzalloc(sizeof *service);

    service->name = xstrdup(name);
    service->policy_name = xstrdup(policy_name);
    service->limits = svr_no_limits;
    sset_init(&service->domains);
    sset_init(&service->permit);
    sset_init(&service->deny);
    sset_init(&service->receivers);
    shash_add(&policy->services, name, service);
    for (size_t i = 0; i < n; i++) {
        svr_prefix_map_add(&policy->destinations, &prefixes[i], service);
        if (prefixes[i].len == HOST_BITS
            && !ipv6_addr_is_set(&service->first_host)) {
            service->first_host = prefixes[i].addr;
        }
    }
    return service;
}

struct svr_service *
svr_policy_service(const struct svr_policy *policy, const char *name)
{
    return shash_find_data(&policy->services, name);
}

const struct shash *
svr_policy_services(const struct svr_policy *policy)
{
    return &policy->services;
}

static bool
limits_equal(const struct svr_limits *a, const struct svr_limits *b)
{
    return a->max.latency == b->max.latency && a->max.jitter == b->max.jitter
           && a->max.loss == b->max.loss && a->move_back == b->move_back;
}

void
svr_policy_set_limits(struct svr_policy *policy, struct svr_service *service,
                      const struct svr_limits *limits)
{
    bool is_new = !limits_equal(limits, &svr_no_limits);

    service->limits = *limits;
    for (size_t i = 0; is_new && i < policy->n_limits; i++) {
        is_new = !limits_equal(limits, &policy->limits[i]);
    }
    if (is_new) {
        policy->limits =
            xrealloc(policy->limits, (policy->n_limits + 1) * sizeof *limits);
        policy->limits[policy->n_limits++] = *limits;
    }
}

size_t
svr_policy_all_limits(const struct svr_policy *policy,
                      const struct svr_limits **limits)
{
    *limits = policy->limits;
    return policy->n_limits;
}

void
svr_service_add_transport(struct svr_service *service,
                          const struct svr_transport *transport)
{
    service->transports = xrealloc(
        service->transports, (service->n_transports + 1) * sizeof *transport);
    service->transports[service->n_transports++] = *transport;
}

void
svr_service_add_route(struct svr_service *service, const char *peer,
                      uint16_t cost)
{
    service->routes = xrealloc(service->routes, (service->n_routes + 1)
                                                    * sizeof *service->routes);
    service->routes[service->n_routes++] =
        (struct svr_route){.peer = nullable_xstrdup(peer), .cost = cost};
}

const struct svr_egress *
svr_service_egress(const struct svr_service *service)
{
    static const struct svr_egress forward;

    return service->egress ? service->egress : &forward;
}

void
svr_policy_clear_addresses(struct svr_policy *policy)
{
    const struct shash_node *node;

    svr_prefix_map_destroy(&policy->resolved);
    svr_prefix_map_init(&policy->resolved);
    policy->awaits_addresses = false;
    SHASH_FOR_EACH (node, &policy->services) {
        struct svr_service *service = node->data;

        service->awaits_addresses = false;
    }
}

void
svr_policy_add_address(struct svr_policy *policy,
                       const struct svr_service *service,
                       const struct in6_addr *addr)
{
    const struct svr_prefix host = {*addr, HOST_BITS};

    svr_prefix_map_add(&policy->resolved, &host, service);
}

void
svr_policy_await_addresses(struct svr_policy *policy,
                           struct svr_service *service)
{
    policy->awaits_addresses = service->awaits_addresses = true;
}

/* Returns "b.c" for "a.b.c", and NULL for "c". */
static const char *
parent_of(const char *tenant)
{
    const char *dot = strchr(tenant, '.');

    return dot ? dot + 1 : NULL;
}

/* A tenant is also within itself. */
bool
svr_tenant_is_within(const char *tenant, const char *ancestor)
{
    while (tenant && strcmp(tenant, ancestor) != 0) {
        tenant = parent_of(tenant);
    }
    return tenant != NULL;
}

bool
svr_policy_has_tenant(const struct svr_policy *policy, const char *name)
{
    return shash_find(&policy->tenants, name) != NULL;
}

size_t
svr_policy_count_tenants(const struct svr_policy *policy)
{
    return shash_count(&policy->tenants);
}

/* A peer can name a tenant inside a configured one.  Returns the end of 'name'
 * that is configured, or failing that, its last part. */
const char *
svr_policy_nearest_tenant(const struct svr_policy *policy, const char *name)
{
    while (parent_of(name) && !svr_policy_has_tenant(policy, name)) {
        name = parent_of(name);
    }
    return name;
}

/* An address alone never takes a source out of the tenant of its port or VLAN,
 * because anyone can use any address. */
static bool
may_claim(const struct tenant *tenant, const char *assigned)
{
    return tenant->within
               ? assigned && svr_tenant_is_within(assigned, tenant->within)
               : !assigned || svr_tenant_is_within(tenant->name, assigned);
}

/* Of the tenants that may claim a source, returns the one that is within all
 * the others.  Sets '*any' if there was one to consider. */
static const char *
innermost_tenant(const struct svr_prefix_bucket *bucket, const char *assigned,
                 bool *any)
{
    const char *best = NULL;

    for (size_t i = 0; i < bucket->n; i++) {
        const struct tenant *tenant = bucket->values[i];

        if (may_claim(tenant, assigned)
            && (!best || strlen(tenant->name) > strlen(best))) {
            best = tenant->name;
        }
    }
    *any = best != NULL;
    for (size_t i = 0; best && i < bucket->n; i++) {
        const struct tenant *tenant = bucket->values[i];

        if (may_claim(tenant, assigned)
            && !svr_tenant_is_within(best, tenant->name)) {
            best = NULL;
        }
    }
    return best;
}

/* Returns the tenant of 'source', whose port or VLAN gives 'assigned' (or
 * NULL).  Returns NULL if it has none, or if that is ambiguous. */
const char *
svr_policy_find_tenant(const struct svr_policy *policy, const char *assigned,
                       const struct in6_addr *source)
{
    const struct svr_prefix_bucket *bucket = NULL;

    if (assigned && !svr_policy_has_tenant(policy, assigned)) {
        return NULL;
    }
    while ((bucket = svr_prefix_map_next(&policy->sources, source, bucket))) {
        bool any;
        const char *tenant = innermost_tenant(bucket, assigned, &any);

        if (any) {
            return tenant;
        }
    }
    return assigned;
}

/* How well a service with the right prefix fits a new session. */
struct fit {
    const struct svr_service *service;
    uint32_t n_ports;  /* In the matching transport; fewer is better. */
    size_t tenant_len; /* Of the matching tenant; longer is better. */
    bool permitted;
};
#define ALL_PROTOCOLS (UINT16_MAX + 2)
#define NO_MATCH UINT32_MAX

static uint32_t
match_transport(const struct svr_service *service, const struct svr_tuple *t)
{
    uint8_t proto = svr_proto_is_icmp(t->proto) ? IPPROTO_ICMP : t->proto;
    uint16_t port = ntohs(t->dst_port);
    uint32_t best = service->n_transports || svr_tuple_is_ethernet(t)
                        ? NO_MATCH
                        : ALL_PROTOCOLS;

    for (size_t i = 0; i < service->n_transports; i++) {
        const struct svr_port_range *ports = &service->transports[i].ports;

        if (service->transports[i].proto == proto && port >= ports->min
            && port <= ports->max) {
            best = MIN(best, ports->max - ports->min + 1U);
        }
    }
    return best;
}

static bool
match_tenant(const struct svr_service *service, const struct sset *permit,
             const char *tenant, struct fit *fit)
{
    for (; tenant; tenant = parent_of(tenant)) {
        bool denied = sset_contains(&service->deny, tenant);

        if (denied || sset_contains(permit, tenant)) {
            fit->tenant_len = strlen(tenant);
            fit->permitted = !denied && !service->broken;
            return true;
        }
    }
    return false;
}

/* A total order, so that every router picks the same service. */
static bool
fits_better(const struct fit *a, const struct fit *b)
{
    if (a->n_ports != b->n_ports) {
        return a->n_ports < b->n_ports;
    }
    if (a->tenant_len != b->tenant_len) {
        return a->tenant_len > b->tenant_len;
    }
    if (a->permitted != b->permitted) {
        return b->permitted;
    }
    return strcmp(a->service->name, b->service->name) < 0;
}

/* A search for the service that decides on a session. */
struct search {
    const char *tenant;
    const struct svr_tuple *tuple;
    struct fit best;
    const struct svr_service *cover; /* The first, if only for others. */
};

static void
consider(struct search *search, const struct svr_service *service)
{
    struct fit fit = {.service = service,
                      .n_ports = match_transport(service, search->tuple)};

    if (fit.n_ports != NO_MATCH) {
        search->cover = search->cover ? search->cover : service;
        if (match_tenant(service, &service->permit, search->tenant, &fit)
            && (!search->best.service || fits_better(&fit, &search->best))) {
            search->best = fit;
        }
    }
}

static void
consider_bucket(struct search *search, const struct svr_prefix_bucket *bucket)
{
    for (size_t i = 0; bucket && i < bucket->n; i++) {
        consider(search, bucket->values[i]);
    }
}

static void
consider_all(struct search *search, const struct svr_policy *policy)
{
    const struct in6_addr *dst = &search->tuple->dst;
    const struct svr_prefix_bucket *bucket = NULL;

    consider_bucket(search, svr_prefix_map_next(&policy->resolved, dst, NULL));
    while ((bucket = svr_prefix_map_next(&policy->destinations, dst, bucket))
           && (!search->best.service || bucket->prefix.len == HOST_BITS)) {
        consider_bucket(search, bucket);
    }
}

/* Returns a service for 'tuple', whatever tenants it names, or NULL. */
const struct svr_service *
svr_policy_covering(const struct svr_policy *policy,
                    const struct svr_tuple *tuple)
{
    struct search search = {.tuple = tuple};

    consider_all(&search, policy);
    return search.cover;
}

/* Decides as if the destination were an address of a domain of 'assumed',
 * which may be NULL. */
enum svr_counter
svr_policy_decide_assuming(const struct svr_policy *policy, const char *tenant,
                           const struct svr_tuple *tuple,
                           const struct svr_service *assumed,
                           const struct svr_service **servicep)
{
    struct search search = {.tenant = tenant, .tuple = tuple};

    /* A domain's address ranks with a prefix of one host. */
    if (assumed) {
        consider(&search, assumed);
    }
    consider_all(&search, policy);
    if (!search.best.service) {
        return search.cover ? SVR_DROP_denied : SVR_DROP_no_service;
    }
    *servicep = search.best.service;
    return search.best.permitted ? SVR_OK : SVR_DROP_denied;
}

/* Decides on a session from 'tenant' with 'tuple'.  The most specific service
 * that names the tenant has the say; others are no concern of that tenant's,
 * so tenants can use the same addresses for different things. */
enum svr_counter
svr_policy_decide(const struct svr_policy *policy, const char *tenant,
                  const struct svr_tuple *tuple,
                  const struct svr_service **servicep)
{
    return svr_policy_decide_assuming(policy, tenant, tuple, NULL, servicep);
}

/* Returns true if a service whose addresses are awaited could have the say. */
bool
svr_policy_is_undecided(const struct svr_policy *policy, const char *tenant,
                        const struct svr_tuple *tuple)
{
    struct search search = {.tenant = tenant, .tuple = tuple};
    const struct shash_node *node;

    if (policy->awaits_addresses) {
        SHASH_FOR_EACH (node, &policy->services) {
            const struct svr_service *service = node->data;

            if (service->awaits_addresses) {
                consider(&search, service);
            }
        }
    }
    return search.best.service != NULL;
}

/* Multicast. */

void
svr_policy_add_groups(struct svr_policy *policy,
                      const struct svr_prefix prefixes[], size_t n)
{
    policy->groups =
        xrealloc(policy->groups, (policy->n_groups + n) * sizeof *prefixes);
    for (size_t i = 0; i < n; i++) {
        policy->groups[policy->n_groups++] = prefixes[i];
    }
}

size_t
svr_policy_groups(const struct svr_policy *policy,
                  const struct svr_prefix **groups)
{
    *groups = policy->groups;
    return policy->n_groups;
}

bool
svr_policy_has_groups(const struct svr_policy *policy, bool ipv4)
{
    for (size_t i = 0; i < policy->n_groups; i++) {
        if (svr_addr_is_ipv4(&policy->groups[i].addr) == ipv4) {
            return true;
        }
    }
    return false;
}

bool
svr_service_has_receiver(const struct svr_service *service, const char *tenant)
{
    struct fit fit;

    return match_tenant(service, &service->receivers, tenant, &fit)
           && fit.permitted;
}

bool
svr_service_has_peer(const struct svr_service *service, const char *peer)
{
    for (size_t i = 0; i < service->n_routes; i++) {
        if (nullable_string_is_equal(service->routes[i].peer, peer)) {
            return true;
        }
    }
    return !service->n_routes;
}

/* A join names no port, so any service of the group will do.  Each stream is
 * checked against its own.  'peer' is NULL for a join on this router. */
enum svr_counter
svr_policy_may_join(const struct svr_policy *policy, const char *tenant,
                    const struct in6_addr *group, const char *peer)
{
    const struct svr_prefix_bucket *bucket = NULL;
    enum svr_counter verdict = SVR_DROP_no_service;

    while (
        (bucket = svr_prefix_map_next(&policy->destinations, group, bucket))) {
        for (size_t i = 0; i < bucket->n; i++) {
            const struct svr_service *service = bucket->values[i];

            if (svr_service_has_receiver(service, tenant)
                && (!peer || svr_service_has_peer(service, peer))) {
                return SVR_OK;
            }
            if (!sset_is_empty(&service->receivers)) {
                verdict = SVR_DROP_denied;
            }
        }
    }
    return verdict;
}

/* Whether a host could be a receiver, whose port or VLAN gives 'assigned'. */
bool
svr_policy_port_may_receive(const struct svr_policy *policy,
                            const struct svr_service *service,
                            const char *assigned)
{
    const struct shash_node *node;

    if (assigned && !svr_policy_has_tenant(policy, assigned)) {
        return false;
    }
    if (svr_service_has_receiver(service, assigned)) {
        return true;
    }
    SHASH_FOR_EACH (node, &policy->tenants) {
        const struct tenant *tenant = node->data;

        if (tenant->has_prefixes && may_claim(tenant, assigned)
            && svr_service_has_receiver(service, tenant->name)) {
            return true;
        }
    }
    return false;
}
