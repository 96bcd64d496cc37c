/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/config/policy-db.h"

#include "openvswitch/dynamic-string.h"
#include "proto/group.h"
#include "svrd/config/problems.h"
#include "svrd/host/kernel.h"
#include "svrd/policy/policy.h"
#include "svrd/router.h"
#include "svrd/svr-idl.h"

static uint32_t
get_timeout(const struct svrrec_router *row, const char *key, uint32_t normal)
{
    return row ? svr_map_get(row->key_timeouts, row->value_timeouts,
                             row->n_timeouts, key, normal)
               : normal;
}

static struct svr_quota
get_quota(const struct svrrec_router *row, const char *prefix)
{
    return row ? svr_parse_quota(row->key_limits, row->value_limits,
                                 row->n_limits, prefix)
               : (struct svr_quota){.sessions = 0};
}

static void
apply_limits(const struct svrrec_router *row, struct svr_router *router)
{
    const struct svr_router_timeouts *normal = &svr_default_timeouts;

    router->timeouts = (struct svr_router_timeouts){
        .tcp = get_timeout(row, "tcp", normal->tcp),
        .tcp_opening = get_timeout(row, "tcp-opening", normal->tcp_opening),
        .tcp_closed = get_timeout(row, "tcp-closed", normal->tcp_closed),
        .udp = get_timeout(row, "udp", normal->udp),
        .icmp = get_timeout(row, "icmp", normal->icmp),
    };
    router->max_sessions = row && row->n_max_sessions
                               ? *row->max_sessions
                               : SVR_DEFAULT_MAX_SESSIONS;
    svr_accounts_reset(&router->accounts);
    router->accounts.defaults[SVR_TENANT] = get_quota(row, "tenant-");
    router->accounts.defaults[SVR_PEER] = get_quota(row, "peer-");
    router->multicast.config = svr_default_multicast;
    if (row) {
        free(svr_parse_multicast(row, &router->multicast.config));
    }
}

/* Returns those of 'texts' that are valid, and updates '*n'. */
static struct svr_prefix *
parse_prefixes(char *const texts[], size_t *n)
{
    struct svr_prefix *prefixes = xmalloc(*n * sizeof *prefixes);
    size_t n_valid = 0;

    for (size_t i = 0; i < *n; i++) {
        char *error = svr_parse_prefix(texts[i], &prefixes[n_valid]);

        n_valid += !error;
        free(error);
    }
    *n = n_valid;
    return prefixes;
}

static void
add_tenant(struct svr_policy *policy, const struct svrrec_tenant *row)
{
    char *error = svr_check_name("tenant", row->name);
    size_t n = row->n_prefixes;
    struct svr_prefix *prefixes = parse_prefixes(row->prefixes, &n);

    if (!error) {
        svr_policy_add_tenant(policy, row->name,
                              row->within ? row->within->name : NULL, prefixes,
                              n);
    }
    free(prefixes);
    free(error);
}

static struct svr_limits
read_limits(const struct svrrec_service *row)
{
    struct svr_limits limits = svr_no_limits;

    if (row->n_max_latency) {
        limits.max.latency = (double) *row->max_latency;
    }
    if (row->n_max_jitter) {
        limits.max.jitter = (double) *row->max_jitter;
    }
    if (row->n_max_loss) {
        limits.max.loss = *row->max_loss;
    }
    limits.move_back = row->n_move_back && *row->move_back;
    return limits;
}

void
svr_policy_db_read_tenants(struct svrrec_tenant *const rows[], size_t n,
                           struct sset *names)
{
    sset_clear(names);
    for (size_t i = 0; i < n; i++) {
        sset_add(names, rows[i]->name);
    }
}

/* A broken service stays, to refuse what a broader one would let through. */
static void
add_service(struct svr_policy *policy, const struct svrrec_service *row,
            bool broken)
{
    size_t n = row->n_prefixes;
    struct svr_prefix *prefixes = parse_prefixes(row->prefixes, &n);
    struct svr_service *service = svr_policy_add_service(
        policy, row->name,
        row->security_policy ? row->security_policy->name : SVR_NO_POLICY,
        prefixes, n);
    const struct svr_limits limits = read_limits(row);

    if (row->n_receivers && !broken) {
        svr_policy_add_groups(policy, prefixes, n);
    }
    free(prefixes);
    svr_policy_set_limits(policy, service, &limits);
    service->broken = broken;
    service->protection = svr_policy_protection(row->security_policy);
    svr_policy_db_read_tenants(row->permit, row->n_permit, &service->permit);
    svr_policy_db_read_tenants(row->deny, row->n_deny, &service->deny);
    svr_policy_db_read_tenants(row->receivers, row->n_receivers,
                               &service->receivers);
    for (size_t i = 0; i < row->n_domains; i++) {
        char domain[SVR_HOST_NAME_MAX + 1];
        char *error = svr_parse_domain(row->domains[i], domain);

        if (!error) {
            sset_add(&service->domains, domain);
        }
        free(error);
    }
    for (size_t i = 0; i < row->n_transports; i++) {
        struct svr_transport transport;
        char *error = svr_parse_transport(row->transports[i], &transport);

        if (error) {
            service->n_transports = 0;
            free(error);
            break;
        }
        svr_service_add_transport(service, &transport);
    }
}

/* A broken route stays, or its service would count as local. */
static void
add_route(struct svr_policy *policy, const struct svrrec_route *row,
          struct svr_problems *problems)
{
    bool broken = svr_problems_add_row(problems, &row->header_.uuid,
                                       svr_check_route(row));

    if (row->service) {
        svr_service_add_route(svr_policy_service(policy, row->service->name),
                              broken ? NULL : row->peer->name, row->cost);
    }
}

static bool
egress_uses(const struct svr_egress *egress, const struct in6_addr *addr)
{
    const struct svr_prefix *source =
        svr_addr_is_ipv4(addr) ? &egress->source4 : &egress->source6;

    for (size_t i = 0; i < egress->n_pool; i++) {
        if (ipv6_addr_equals(&egress->pool[i], addr)) {
            return true;
        }
    }
    return source->len && svr_prefix_contains(source, addr);
}

/* Packets for the host's own addresses are not steered to the engine. */
static char *
check_own_addresses(const struct svr_router *router,
                    const struct svr_egress *egress)
{
    const struct svr_kernel_address *own;
    size_t n = svr_kernel_addresses(router->kernel, &own);

    for (size_t i = 0; i < n; i++) {
        if (egress_uses(egress, &own[i].addr)) {
            struct ds s = DS_EMPTY_INITIALIZER;

            svr_addr_format(&own[i].addr, &s);
            ds_put_cstr(&s,
                        " is this router's own address, which no session "
                        "can use; leave it out of the addresses and sources");
            return ds_steal_cstr(&s);
        }
    }
    return NULL;
}

/* A broken egress refuses its service, which would otherwise reach whatever
 * has the address that the client gave. */
static void
add_egress(struct svr_router *router, const struct svrrec_egress *row,
           struct svr_problems *problems)
{
    struct svr_service *service =
        svr_policy_service(router->policy, row->service->name);
    struct svr_egress egress;

    if (service->n_routes) {
        svr_problems_add_row(problems, &row->header_.uuid,
                             svr_check_egress(row));
        return;
    }

    char *error = svr_parse_egress(row, &egress);
    if (svr_problems_add_row(problems, &row->header_.uuid,
                             error ? error
                                   : check_own_addresses(router, &egress))) {
        service->broken = true;
    } else {
        service->egress = xmemdup(&egress, sizeof egress);
    }
}

static void
add_source_nat(struct svr_policy *policy, const struct svrrec_source_nat *row,
               struct svr_problems *problems)
{
    struct svr_service *service =
        svr_policy_service(policy, row->service->name);

    service->broken |=
        svr_problems_add_row(problems, &row->header_.uuid,
                             svr_parse_source_nat(row, &service->source_nat));
}

void
svr_policy_db_apply(const struct ovsdb_idl *idl,
                    const struct svrrec_router *self,
                    struct svr_router *router, struct svr_problems *problems)
{
    const struct svrrec_security_policy *security;
    const struct svrrec_source_nat *source_nat;
    const struct svrrec_service *service;
    const struct svrrec_egress *egress;
    const struct svrrec_tenant *tenant;
    const struct svrrec_route *route;

    apply_limits(self, router);
    svr_policy_destroy(router->policy);
    router->policy = svr_policy_create();

    SVRREC_TENANT_FOR_EACH (tenant, idl) {
        svr_problems_add_row(problems, &tenant->header_.uuid,
                             svr_check_tenant(tenant));
        add_tenant(router->policy, tenant);
        svr_accounts_set_quota(&router->accounts, SVR_TENANT, tenant->name,
                               SVR_ROW_QUOTA(tenant));
    }
    SVRREC_SECURITY_POLICY_FOR_EACH (security, idl) {
        svr_problems_add_row(problems, &security->header_.uuid,
                             svr_check_security_policy(security));
    }

    /* Without its routes, a router would take every service for local. */
    bool refuse_all =
        !self || svr_problems_add(problems, "error", svr_check_router(self));
    SVRREC_SERVICE_FOR_EACH (service, idl) {
        bool broken = svr_problems_add_row(problems, &service->header_.uuid,
                                           svr_check_service(service));

        add_service(router->policy, service, broken || refuse_all);
    }
    SVRREC_ROUTE_FOR_EACH (route, idl) {
        if (self && route->peer && route->peer->router == self) {
            add_route(router->policy, route, problems);
        }
    }
    SVRREC_EGRESS_FOR_EACH (egress, idl) {
        if (self && egress->router == self && egress->service) {
            add_egress(router, egress, problems);
        }
    }
    SVRREC_SOURCE_NAT_FOR_EACH (source_nat, idl) {
        if (self && source_nat->router == self && source_nat->service) {
            add_source_nat(router->policy, source_nat, problems);
        }
    }
}

/* A mistyped prefix counts, because steering is what cannot leak.  One of
 * groups does not, since those have rules of their own. */
static bool
any_is_ipv6(char *const *prefixes, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        struct svr_prefix prefix = {.len = 0};

        free(svr_parse_prefix(prefixes[i], &prefix));
        if (strchr(prefixes[i], ':') && !svr_addr_is_group(&prefix.addr)) {
            return true;
        }
    }
    return false;
}

bool
svr_policy_db_has_ipv6(const struct ovsdb_idl *idl,
                       const struct svrrec_router *self)
{
    const struct svrrec_service *service;
    const struct svrrec_egress *egress;

    SVRREC_SERVICE_FOR_EACH (service, idl) {
        if (any_is_ipv6(service->prefixes, service->n_prefixes)) {
            return true;
        }
    }
    SVRREC_EGRESS_FOR_EACH (egress, idl) {
        if (egress->router == self
            && any_is_ipv6(egress->sources, egress->n_sources)) {
            return true;
        }
    }
    return false;
}
