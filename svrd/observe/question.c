/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "svrd/observe/question.h"

#include "dpif-svr/client.h"
#include "random.h"
#include "svrd/host/kernel.h"
#include "svrd/observe/words.h"
#include "svrd/policy/names.h"
#include "svrd/policy/policy.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"

#define DYNAMIC_PORT_MIN 49152
#define DEFAULT_SIZE 56
#define DEFAULT_TIMEOUT_MSEC 2000
#define TIMEOUT_MAX_MSEC 60000

struct setting {
    const char *key;
    const char **value;
};

static char *
read_settings(const struct setting settings[], size_t n_settings,
              const char *words[], int n)
{
    for (int i = 0; i < n; i++) {
        size_t j = 0;

        while (j < n_settings && !svr_word_value(words[i], settings[j].key)) {
            j++;
        }
        if (j == n_settings) {
            return svr_bad_value("argument", words[i],
                                 "is not valid here; see ovs-svrctl(8)");
        }
        *settings[j].value = svr_word_value(words[i], settings[j].key);
    }
    return NULL;
}

static char *
check_tenant(const struct svr_router *router, const char *name)
{
    return !name || svr_policy_has_tenant(router->policy, name)
               ? NULL
               : svr_bad_value(
                   "tenant", name,
                   "does not exist; see \"ovs-svrctl list-tenants\"");
}

static char *
find_gateway(const struct svr_router *router, const char *name,
             struct svr_question *q)
{
    const struct svr_port *port =
        name ? svr_topology_find_port(router->topology, name) : NULL;

    q->gateway =
        port ? svr_topology_interface(router->topology, port->ofport) : NULL;
    return !name || (q->gateway && q->gateway->gateway)
               ? NULL
               : svr_bad_value("gateway", name,
                               "is not a port with external_ids:svr-gateway");
}

static char *
complete_tuple(struct svr_tuple *t)
{
    if (svr_addr_is_ipv4(&t->src) != svr_addr_is_ipv4(&t->dst)) {
        return xstrdup("the source and the destination must both be IPv4, or "
                       "both IPv6");
    }
    if (!t->src_port) {
        t->src_port = htons(DYNAMIC_PORT_MIN
                            + random_range(UINT16_MAX - DYNAMIC_PORT_MIN));
    }
    if (t->proto == IPPROTO_ICMP) {
        t->proto = svr_icmp_proto(&t->src);
        t->dst_port = t->src_port;
    }
    return t->dst_port ? NULL
                       : xasprintf("%s needs the server's port, as in "
                                   "10.0.2.1:443",
                                   svr_proto_name(t->proto));
}

/* Trace. */

static char *
read_tuple(const char *words[], struct svr_tuple *t)
{
    char *error = svr_word_protocol(words[0], &t->proto);

    if (!error) {
        error = svr_word_endpoint("source", words[1], &t->src, &t->src_port);
    }
    if (!error) {
        error =
            svr_word_endpoint("destination", words[2], &t->dst, &t->dst_port);
    }
    return error ? error : complete_tuple(t);
}

static char *
find_origin(const struct svr_router *router, const char *port,
            const char *peer, struct svr_question *q)
{
    q->port = port ? svr_topology_find_port(router->topology, port) : NULL;
    q->peer = peer ? shash_find_data(&router->peers, peer) : NULL;
    return port && !q->port
               ? svr_bad_value("port", port, "is not on SVR's bridge")
           : peer && !q->peer ? svr_bad_value(
                 "peer", peer, "is unknown; see \"ovs-svrctl peers\"")
           : peer && (!q->tenant || q->gateway)
               ? xstrdup("peer= needs tenant=, and no gateway=")
           : port && q->tenant
               ? xstrdup("port= decides the tenant, so leave out tenant=")
           : q->port && q->gateway
                   && !svr_port_is_behind(router->topology, q->port,
                                          q->gateway)
               ? svr_bad_value("port", port, "is not in the gateway's VLAN")
               : NULL;
}

char *
svr_question_for_trace(const struct svr_router *router, const char *words[],
                       int n, struct svr_question *q)
{
    const char *gateway = NULL;
    const char *port = NULL;
    const char *peer = NULL;
    const struct setting settings[] = {{"gateway", &gateway},
                                       {"port", &port},
                                       {"peer", &peer},
                                       {"tenant", &q->tenant}};

    memset(q, 0, sizeof *q);

    char *error = read_tuple(words, &q->tuple);
    if (!error) {
        error =
            read_settings(settings, ARRAY_SIZE(settings), &words[3], n - 3);
    }
    if (!error) {
        error = check_tenant(router, q->tenant);
    }
    if (!error) {
        error = find_gateway(router, gateway, q);
    }
    return error ? error : find_origin(router, port, peer, q);
}

/* Ping. */

struct ping_words {
    const char *to;
    const char *protocol;
    const char *source;
    const char *gateway;
    const char *id;
    const char *size;
    const char *timeout;
};

static char *
choose_server(const struct svr_router *router,
              const struct svr_service *service, struct in6_addr *server)
{
    const char *domain;

    *server = service->first_host;
    SSET_FOR_EACH (domain, &service->domains) {
        const struct svr_name *name = svr_names_find(router->names, domain);

        if (!ipv6_addr_is_set(server) && name && name->n_addresses) {
            *server = name->addresses[0];
        }
    }
    return ipv6_addr_is_set(server)
               ? NULL
               : xasprintf("service %s has no one server; add to=ADDRESS",
                           service->name);
}

/* An echo is the surest to be answered, and a datagram the least. */
static void
choose_transport(const struct svr_service *service, struct svr_tuple *t)
{
    static const uint8_t order[] = {IPPROTO_ICMP, IPPROTO_TCP, IPPROTO_UDP};

    for (size_t i = 0; service && i < ARRAY_SIZE(order); i++) {
        for (size_t j = 0; j < service->n_transports; j++) {
            const struct svr_transport *have = &service->transports[j];
            const uint16_t port = ntohs(t->dst_port);

            if (have->proto == order[i] && (!t->proto || t->proto == order[i])
                && (!port
                    || (order[i] != IPPROTO_ICMP && port >= have->ports.min
                        && port <= have->ports.max))) {
                t->proto = have->proto;
                t->dst_port = htons(port ? port : have->ports.min);
                return;
            }
        }
    }
    if (!t->proto) {
        t->proto = t->dst_port ? IPPROTO_TCP : IPPROTO_ICMP;
    }
}

/* A service's name may look like an address, and then it is the service. */
static char *
read_target(const struct svr_router *router, const char *target,
            const struct ping_words *w, const struct svr_service **service,
            struct svr_tuple *t)
{
    char *host;
    char *error = svr_word_split(target, &host, &t->dst_port);

    *service = svr_policy_service(router->policy, host);
    if (!error && !*service && (w->to || !svr_addr_parse(host, &t->dst))) {
        error =
            svr_bad_value("service", host,
                          "does not exist; see \"ovs-svrctl list-services\"");
    }
    free(host);
    if (!error && w->to) {
        ovs_be16 port;

        error = svr_word_endpoint("to", w->to, &t->dst, &port);
        t->dst_port = port ? port : t->dst_port;
    } else if (!error && *service) {
        error = choose_server(router, *service, &t->dst);
    }
    if (!error && w->protocol) {
        error = svr_word_protocol(w->protocol, &t->proto);
    }
    choose_transport(*service, t);
    return error;
}

static char *
choose_tenant(const struct svr_router *router,
              const struct svr_service *service, struct svr_question *q)
{
    if (!service) {
        service = svr_policy_covering(router->policy, &q->tuple);
    }
    if (!q->tenant && service && sset_count(&service->permit) == 1) {
        q->tenant = SSET_FIRST(&service->permit);
    }
    return q->tenant ? check_tenant(router, q->tenant)
                     : xstrdup("say whom to ping as, with tenant=NAME");
}

static const struct in6_addr *
address_of(const struct svr_router *router,
           const struct svr_interface *gateway, const struct in6_addr *like)
{
    const struct svr_kernel_address *own;
    const size_t n = svr_kernel_addresses(router->kernel, &own);

    for (size_t i = 0; i < n; i++) {
        if (own[i].ifindex == gateway->ifindex
            && svr_addr_is_unicast(&own[i].addr)
            && svr_addr_is_ipv4(&own[i].addr) == svr_addr_is_ipv4(like)) {
            return &own[i].addr;
        }
    }
    return NULL;
}

static bool
hosts_tenant(const struct svr_topology *topology,
             const struct svr_interface *gateway, const char *tenant)
{
    for (size_t i = 0; i < topology->n_ports; i++) {
        const struct svr_port *port = &topology->ports[i];
        const char *assigned = port->tenant ? port->tenant : gateway->tenant;

        if (assigned && svr_tenant_is_within(tenant, assigned)
            && svr_port_is_behind(topology, port, gateway)) {
            return true;
        }
    }
    return false;
}

/* The far end is likeliest to have a route back to the tenant's own LAN. */
static void
choose_gateway(const struct svr_router *router, struct svr_question *q)
{
    const struct svr_topology *topology = router->topology;
    int best = 0;

    for (size_t i = 0; i < topology->n_interfaces; i++) {
        const struct svr_interface *gateway = &topology->interfaces[i];
        const int rank =
            !gateway->gateway
                ? 0
                : 1 + 4 * !!address_of(router, gateway, &q->tuple.dst)
                      + 2 * hosts_tenant(topology, gateway, q->tenant)
                      + svr_interface_steers(gateway, &q->tuple.dst);

        if (rank > best) {
            best = rank;
            q->gateway = gateway;
        }
    }
}

static char *
choose_source(const struct svr_router *router, const struct ping_words *w,
              struct svr_question *q)
{
    struct svr_tuple *t = &q->tuple;
    char *error = find_gateway(router, w->gateway, q);
    unsigned int id = 0;

    if (!error && w->id) {
        error = svr_word_number("id", w->id, 1, UINT16_MAX, &id);
    }
    if (error) {
        return error;
    }
    if (!q->gateway) {
        choose_gateway(router, q);
    }
    if (!q->gateway) {
        return xstrdup("this router has no gateway to ping from");
    }

    const struct in6_addr *own = address_of(router, q->gateway, &t->dst);
    if (w->source) {
        error = svr_word_endpoint("source", w->source, &t->src, &t->src_port);
    } else if (own) {
        t->src = *own;
    } else {
        error = xasprintf("gateway %s has no address of the server's family; "
                          "add source=ADDRESS",
                          q->gateway->name);
    }

    /* A connection is over after its one probe. */
    if (!t->src_port && t->proto != IPPROTO_TCP) {
        t->src_port = htons(id);
    }
    return error ? error : complete_tuple(t);
}

static char *
check_ping(const struct svr_router *router, const struct svr_service *named,
           const struct svr_question *q)
{
    const struct svr_service *chosen = NULL;

    if (!svr_addr_is_unicast(&q->tuple.src)
        || !svr_addr_is_unicast(&q->tuple.dst)) {
        return xstrdup("the source and the server must be single hosts");
    }
    svr_policy_decide(router->policy, q->tenant, &q->tuple, &chosen);
    return named && chosen && chosen != named ? xasprintf(
               "for %s, that server and port are service %s, not %s",
               q->tenant, chosen->name, named->name)
                                              : NULL;
}

static char *
read_probe(const struct ping_words *w, const struct svr_question *q,
           struct svr_ping_probe *probe)
{
    unsigned int timeout = DEFAULT_TIMEOUT_MSEC;
    unsigned int size = DEFAULT_SIZE;
    char *error =
        w->size ? svr_word_number("size", w->size, 0, SVR_PING_SIZE_MAX, &size)
                : NULL;

    if (!error && w->timeout) {
        error = svr_word_number("timeout", w->timeout, 1, TIMEOUT_MAX_MSEC,
                                &timeout);
    }
    *probe = (struct svr_ping_probe){q->tuple, q->tenant, size, timeout};
    probe->tuple.zone = q->gateway->ofport;
    return error;
}

char *
svr_question_for_ping(const struct svr_router *router, const char *words[],
                      int n, struct svr_question *q,
                      struct svr_ping_probe *probe)
{
    const struct svr_service *service = NULL;
    struct ping_words w = {.to = NULL};
    const struct setting settings[] = {
        {"tenant", &q->tenant},    {"to", &w.to},
        {"protocol", &w.protocol}, {"source", &w.source},
        {"gateway", &w.gateway},   {"id", &w.id},
        {"size", &w.size},         {"timeout", &w.timeout},
    };

    *q = (struct svr_question){.is_ping = true};

    char *error =
        read_settings(settings, ARRAY_SIZE(settings), &words[1], n - 1);
    if (!error && svr_client_error(router->datapath)) {
        error = xasprintf("%s; see \"ovs-svrctl check\"",
                          svr_client_error(router->datapath));
    }
    if (!error) {
        error = read_target(router, words[0], &w, &service, &q->tuple);
    }
    if (!error) {
        error = choose_tenant(router, service, q);
    }
    if (!error) {
        error = choose_source(router, &w, q);
    }
    if (!error) {
        error = check_ping(router, service, q);
    }
    return error ? error : read_probe(&w, q, probe);
}
