/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/unit/lookups.h"

#include "svec.h"
#include "svrd/host/resolver.h"
#include "tests/unit/harness.h"
#include "tests/unit/network.h"

static struct dns servers[2];

static struct route {
    struct svr_prefix prefix;
    struct svr_fib_entry entry;
} routes[2];

void
node_set_route(struct node *node, const char *text, const char *via,
               bool learned)
{
    struct route *route = &routes[node == &west];

    *route = (struct route){prefix(text), {.learned = learned}};
    if (via) {
        route->entry.hops[route->entry.n_hops++] =
            (struct svr_fib_hop){addr(via), WAYPOINT};
    }
    svr_router_reconfigured(node->router);
    network_settle();
}

void
svr_fib_lookup(const struct svr_kernel *kernel, const struct in6_addr *dst,
               struct svr_fib_entry *entry)
{
    const struct route *route = &routes[kernel_node(kernel) == &west];

    *entry = route->entry;
    if (!svr_prefix_contains(&route->prefix, dst)) {
        entry->n_hops = 0;
    }
}

struct dns *
node_dns(const struct node *node)
{
    return &servers[node == &west];
}

struct svr_resolver {
    svr_answer_cb *cb;
    void *aux;
    struct svec queries[2]; /* For IPv4 and IPv6. */
};

struct svr_resolver *
svr_resolver_create(svr_answer_cb *cb, void *aux)
{
    struct svr_resolver *resolver = xzalloc(sizeof *resolver);

    resolver->cb = cb;
    resolver->aux = aux;
    return resolver;
}

void
svr_resolver_destroy(struct svr_resolver *resolver)
{
    svec_destroy(&resolver->queries[0]);
    svec_destroy(&resolver->queries[1]);
    free(resolver);
}

static struct dns *
server_of(const struct svr_resolver *resolver)
{
    return node_dns(
        east.router && resolver->aux == east.router->names ? &east : &west);
}

void
svr_resolver_ask(struct svr_resolver *resolver, const char *name, bool ipv6)
{
    server_of(resolver)->n_queries++;
    svec_add(&resolver->queries[ipv6], name);
}

static void
answer(const struct svr_resolver *resolver, const char *name, bool ipv6)
{
    const struct dns *dns = server_of(resolver);
    struct svec words = SVEC_EMPTY_INITIALIZER;

    svec_parse_words(&words, dns->addresses ? dns->addresses : "");

    struct in6_addr *addresses = xmalloc(words.n * sizeof *addresses);
    size_t n = 0;

    for (size_t i = 0; i < words.n; i++) {
        addresses[n] = addr(words.names[i]);
        n += svr_addr_is_ipv4(&addresses[n]) != ipv6;
    }
    resolver->cb(resolver->aux,
                 &(struct svr_answer){name, ipv6, dns->fails ? "failed" : NULL,
                                      addresses, n, DNS_TTL});
    free(addresses);
    svec_destroy(&words);
}

void
svr_resolver_run(struct svr_resolver *resolver, int64_t now OVS_UNUSED)
{
    for (size_t i = 0; i < 2 && !server_of(resolver)->silent; i++) {
        for (size_t j = 0; j < resolver->queries[i].n; j++) {
            answer(resolver, resolver->queries[i].names[j], i);
        }
        svec_clear(&resolver->queries[i]);
    }
}

void
svr_resolver_wait(const struct svr_resolver *resolver OVS_UNUSED)
{
}
