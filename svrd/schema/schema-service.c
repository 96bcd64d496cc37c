/* SPDX-License-Identifier: Apache-2.0 */

/* Tenants, policies and services, and the rows that name a service. */

#include <config.h>
#include "svrd/schema/schema.h"

#include <strings.h>

#include "proto/group.h"
#include "svrd/schema/schema-private.h"
#include "svrd/svr-idl.h"
#include "util.h"

/* 'row' is NULL for a service without a policy. */
struct svr_protection
svr_policy_protection(const struct svrrec_security_policy *row)
{
    struct svr_protection protection = {
        .adaptive = row && row->n_adaptive && *row->adaptive,
    };

    if (row && !svr_cipher_from_name(row->cipher, &protection.cipher)) {
        protection.cipher = SVR_CIPHER_AES_256_GCM;
    }
    if (row && row->hmac) {
        svr_scope_from_name(row->hmac, &protection.scope);
    }
    return protection;
}

char *
svr_check_prefixes(char *const prefixes[], size_t n)
{
    char *error = NULL;

    for (size_t i = 0; !error && i < n; i++) {
        struct svr_prefix prefix = {.len = 0};

        error = svr_parse_prefix(prefixes[i], &prefix);
    }
    return error;
}

char *
svr_check_tenant(const struct svrrec_tenant *row)
{
    char *error = svr_check_name("tenant", row->name);

    return error ? error : svr_check_prefixes(row->prefixes, row->n_prefixes);
}

char *
svr_check_security_policy(const struct svrrec_security_policy *row)
{
    static const struct svr_suite strongest = {
        .metadata_cipher = SVR_CIPHER_AES_256_CBC,
        .scope = SVR_SCOPE_ALL,
    };
    struct svr_protection policy = svr_policy_protection(row);
    struct svr_protection resolved;

    if (!strcmp(row->name, SVR_NO_POLICY)) {
        return svr_bad_value(
            "security policy", row->name,
            "means no policy on the wire; choose another name");
    }

    char *error = svr_check_name("security policy", row->name);
    return error ? error
                 : nullable_xstrdup(
                     svr_protection_resolve(&strongest, &policy, &resolved));
}

static bool
is_ethernet(const struct svrrec_service *row)
{
    for (size_t i = 0; i < row->n_transports; i++) {
        if (!strcasecmp(row->transports[i], "ethernet")) {
            return true;
        }
    }
    return false;
}

static char *
check_destinations(const struct svrrec_service *row)
{
    const bool has_any = row->n_prefixes || row->n_domains;

    if (is_ethernet(row)) {
        return has_any || row->n_transports > 1
                   ? xstrdup("transport ethernet takes no prefix, domain or "
                             "other transport; give it a service of its own")
                   : NULL;
    }
    return has_any ? NULL
                   : xstrdup("it has no destination; add prefix=VALUE or "
                             "domain=VALUE");
}

/* An IPv6 prefix must fix the scope. */
static bool
has_only_routable_groups(const struct svr_prefix *prefix)
{
    return svr_group_is_routable(&prefix->addr)
           && prefix->len >= (svr_addr_is_ipv4(&prefix->addr)
                                  ? SVR_IPV4_MAPPED_BITS + 4
                                  : 16);
}

/* For a service with receivers, whose prefixes and transports are valid. */
static char *
check_groups(const struct svrrec_service *row)
{
    for (size_t i = 0; i < row->n_prefixes; i++) {
        struct svr_prefix prefix = {.len = 0};

        free(svr_parse_prefix(row->prefixes[i], &prefix));
        if (!has_only_routable_groups(&prefix)) {
            return svr_bad_value(
                "prefix", row->prefixes[i],
                "is not all groups that routers forward, as a "
                "service with receivers needs; write one such "
                "as 239.0.0.0/8 or ff05::/16");
        }
    }
    for (size_t i = 0; i < row->n_transports; i++) {
        if (strncasecmp(row->transports[i], "udp", 3) != 0) {
            return svr_bad_value("transport", row->transports[i],
                                 "cannot be multicast; give a service with "
                                 "receivers only udp");
        }
    }
    return row->n_domains ? xstrdup("a service with receivers takes no "
                                    "domain; give its groups as prefixes")
                          : NULL;
}

/* For a row that would translate the addresses of 'service'. */
static char *
check_has_addresses(const struct svrrec_service *service)
{
    if (service->n_receivers) {
        return svr_bad_value("service", service->name,
                             "is for multicast, which is never translated");
    }
    return is_ethernet(service)
               ? svr_bad_value("service", service->name,
                               "is for Ethernet, and has no addresses to "
                               "translate; give it a circuit instead")
               : NULL;
}

static char *
check_not_denied(const struct svrrec_service *row,
                 struct svrrec_tenant *const tenants[], size_t n)
{
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < row->n_deny; j++) {
            if (tenants[i] == row->deny[j]) {
                return svr_bad_value(
                    "tenant", row->deny[j]->name,
                    "is both permitted and denied; choose one");
            }
        }
    }
    return NULL;
}

char *
svr_check_service(const struct svrrec_service *row)
{
    char *error = svr_check_name("service", row->name);

    if (!error) {
        error = svr_check_prefixes(row->prefixes, row->n_prefixes);
    }
    if (!error) {
        error = check_destinations(row);
    }
    for (size_t i = 0; !error && i < row->n_domains; i++) {
        char domain[SVR_HOST_NAME_MAX + 1];

        error = svr_parse_domain(row->domains[i], domain);
    }
    for (size_t i = 0; !error && i < row->n_transports; i++) {
        struct svr_transport transport;

        error = svr_parse_transport(row->transports[i], &transport);
    }
    if (!error && row->n_receivers) {
        error = check_groups(row);
    }
    if (!error) {
        error = check_not_denied(row, row->permit, row->n_permit);
    }
    if (!error) {
        error = check_not_denied(row, row->receivers, row->n_receivers);
    }
    if (!error && row->security_policy) {
        error = svr_check_security_policy(row->security_policy);
    }
    return error;
}

char *
svr_check_route(const struct svrrec_route *row)
{
    if (!row->service || !row->peer) {
        return xstrdup("a route needs both a service and a peer");
    }

    struct svr_suite suite = svr_peer_suite(row->peer);
    struct svr_protection policy =
        svr_policy_protection(row->service->security_policy);
    struct svr_protection resolved;
    const char *problem = svr_protection_resolve(&suite, &policy, &resolved);

    return problem ? xasprintf("the service's security policy does not suit "
                               "the peer: %s",
                               problem)
                   : NULL;
}

/* The shortest lengths keep every address in the prefix unicast. */
static char *
parse_source(const char *s, struct svr_prefix *prefix)
{
    char *error = svr_parse_prefix(s, prefix);

    if (!error
        && (!svr_addr_is_unicast(&prefix->addr)
            || prefix->len < (svr_addr_is_ipv4(&prefix->addr)
                                  ? SVR_IPV4_MAPPED_BITS + 8
                                  : 16))) {
        error = svr_bad_value("source", s,
                              "is not a unicast address or network; write one "
                              "such as 192.0.2.1 or 192.0.2.0/24");
    }
    return error;
}

static char *
parse_sources(const struct svrrec_egress *row, struct svr_egress *egress)
{
    for (size_t i = 0; i < row->n_sources; i++) {
        struct svr_prefix prefix = {.len = 0};
        char *error = parse_source(row->sources[i], &prefix);

        if (error) {
            return error;
        }

        struct svr_prefix *slot = svr_addr_is_ipv4(&prefix.addr)
                                      ? &egress->source4
                                      : &egress->source6;
        if (slot->len) {
            return svr_bad_value("source", row->sources[i],
                                 "is the second of its family; give only one");
        }
        *slot = prefix;
    }
    return NULL;
}

static char *
parse_pool(const struct svrrec_egress *row, struct svr_egress *egress)
{
    if (!row->n_addresses || row->n_addresses > SVR_POOL_MAX) {
        return xasprintf(
            "action nat needs servers; give from 1 to %d, with address=VALUE",
            SVR_POOL_MAX);
    }
    for (size_t i = 0; i < row->n_addresses; i++) {
        struct in6_addr *addr = &egress->pool[egress->n_pool++];

        if (!svr_addr_parse(row->addresses[i], addr)
            || !svr_addr_is_unicast(addr)) {
            return svr_bad_value(
                "address", row->addresses[i],
                "is not a routable unicast address; write one "
                "without a length or a port, such as 10.0.2.1");
        }
    }
    return NULL;
}

static char *
check_action(const struct svrrec_egress *row, enum svr_egress_action action)
{
    const char *stray = row->n_addresses && action != SVR_EGRESS_NAT
                            ? "address"
                        : row->host && action != SVR_EGRESS_DNS       ? "host"
                        : row->n_port && action == SVR_EGRESS_FORWARD ? "port"
                                                                      : NULL;

    return stray ? xasprintf(
               "action %s takes no %s; remove it, or choose another action",
               row->action, stray)
                 : NULL;
}

char *
svr_parse_egress(const struct svrrec_egress *row, struct svr_egress *egress)
{
    memset(egress, 0, sizeof *egress);
    if (!row->service || !row->router) {
        return xstrdup("an egress needs both a service and a router");
    }
    egress->action = !strcmp(row->action, "forward") ? SVR_EGRESS_FORWARD
                     : !strcmp(row->action, "dns")   ? SVR_EGRESS_DNS
                                                     : SVR_EGRESS_NAT;
    egress->port = row->n_port ? *row->port : 0;

    char *error = check_has_addresses(row->service);
    if (!error) {
        error = check_action(row, egress->action);
    }
    if (!error && egress->action == SVR_EGRESS_NAT) {
        error = parse_pool(row, egress);
    }
    if (!error && egress->action == SVR_EGRESS_DNS) {
        error = svr_parse_domain(row->host ? row->host : row->service->name,
                                 egress->host);
    }
    return error ? error : parse_sources(row, egress);
}

char *
svr_check_egress(const struct svrrec_egress *row)
{
    const struct svrrec_route *route;
    struct svr_egress egress;

    SVRREC_ROUTE_FOR_EACH (route, row->header_.table->idl) {
        if (route->service == row->service && route->peer
            && route->peer->router == row->router) {
            return svr_bad_value(
                "peer", route->peer->name,
                "has a route for the service, which is thus not "
                "delivered here; delete the route or the egress");
        }
    }
    return svr_parse_egress(row, &egress);
}

char *
svr_parse_source_nat(const struct svrrec_source_nat *row,
                     struct svr_prefix *prefix)
{
    char *error =
        row->service && row->router
            ? check_has_addresses(row->service)
            : xstrdup("a source NAT needs both a service and a router");

    if (!error) {
        error = parse_source(row->prefix, prefix);
    }
    if (!error && !svr_addr_is_ipv4(&prefix->addr)) {
        error =
            svr_bad_value("source", row->prefix,
                          "is not IPv4, which is all that metadata can carry; "
                          "give it to the service's egress instead");
    }
    return error;
}

char *
svr_check_source_nat(const struct svrrec_source_nat *row)
{
    struct svr_prefix prefix = {.len = 0};

    return svr_parse_source_nat(row, &prefix);
}

char *
svr_check_circuit(const struct svrrec_circuit *row)
{
    const struct svrrec_circuit *other;

    if (!row->service || !row->router || !row->port[0]) {
        return xstrdup("a circuit needs a service, a router and a port");
    }
    if (!is_ethernet(row->service)) {
        return svr_bad_value("service", row->service->name,
                             "is not for Ethernet; make one with "
                             "transport=ethernet");
    }
    SVRREC_CIRCUIT_FOR_EACH (other, row->header_.table->idl) {
        if (other != row && other->router == row->router
            && !strcmp(other->port, row->port)) {
            return svr_bad_value("port", row->port,
                                 "has another circuit; give each its own");
        }
    }
    return NULL;
}
