/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/host/resolver.h"

#ifdef HAVE_UNBOUND
#include <poll.h>
#include <sys/stat.h>
#include <unbound.h>
#include <unistd.h>

#include "hash.h"
#include "openvswitch/list.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"

VLOG_DEFINE_THIS_MODULE(svr_resolver);

#define HOSTS_FILE "/etc/hosts"
#define CHECK_MSEC 1000

#define TYPE_A 1
#define TYPE_AAAA 28
#define CLASS_IN 1

struct query {
    struct ovs_list node;
    struct svr_resolver *resolver;
    char *name;
    bool ipv6;
};

struct svr_resolver {
    svr_answer_cb *cb;
    void *aux;
    struct ovs_list queries;

    /* NULL until it is needed, since it has a thread. */
    struct ub_ctx *ctx;
    uint32_t files_version;
    int64_t next_check;
};

struct svr_resolver *
svr_resolver_create(svr_answer_cb *cb, void *aux)
{
    struct svr_resolver *resolver = xzalloc(sizeof *resolver);

    resolver->cb = cb;
    resolver->aux = aux;
    ovs_list_init(&resolver->queries);
    return resolver;
}

static void
query_destroy(struct query *query)
{
    ovs_list_remove(&query->node);
    free(query->name);
    free(query);
}

void
svr_resolver_destroy(struct svr_resolver *resolver)
{
    struct query *query;

    ub_ctx_delete(resolver->ctx);
    LIST_FOR_EACH_SAFE (query, node, &resolver->queries) {
        query_destroy(query);
    }
    free(resolver);
}

/* The environment's say is as in OVS. */
static const char *
resolv_conf(void)
{
    const char *path = getenv("OVS_RESOLV_CONF");

    return path ? path : "/etc/resolv.conf";
}

static uint32_t
hash_file(const char *path, uint32_t basis)
{
    struct stat s;

    return stat(path, &s) ? basis
                          : hash_bytes(&s.st_ctim, sizeof s.st_ctim, basis);
}

static uint32_t
files_version(void)
{
    return hash_file(resolv_conf(), hash_file(HOSTS_FILE, 0));
}

static int
configure(struct ub_ctx *ctx)
{
    /* Unbound would shun a server that was down, and remember that a name is
     * missing, for many minutes.  It would also keep the zones that are meant
     * for private networks from their servers. */
    static const char *const options[][2] = {
        {"infra-host-ttl:", "5"},
        {"cache-max-negative-ttl:", "5"},
        {"local-zone:", "home.arpa. nodefault"},
        {"local-zone:", "test. nodefault"},
    };
    const char *unbound_conf = getenv("OVS_UNBOUND_CONF");
    int error = ub_ctx_async(ctx, true);

    for (size_t i = 0; !error && i < ARRAY_SIZE(options); i++) {
        error = ub_ctx_set_option(ctx, options[i][0], options[i][1]);
    }
    if (!error && unbound_conf) {
        error = ub_ctx_config(ctx, unbound_conf);
    }
    if (!error && !access(HOSTS_FILE, R_OK)) {
        error = ub_ctx_hosts(ctx, HOSTS_FILE);
    }
    return error ? error : ub_ctx_resolvconf(ctx, resolv_conf());
}

static int
open_context(struct svr_resolver *resolver)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 1);

    resolver->files_version = files_version();
    resolver->ctx = ub_ctx_create();

    int error = resolver->ctx ? configure(resolver->ctx) : UB_INITFAIL;
    if (error) {
        VLOG_WARN_RL(&rl, "cannot resolve names with %s (%s)", resolv_conf(),
                     ub_strerror(error));
        ub_ctx_delete(resolver->ctx);
        resolver->ctx = NULL;
    }
    return error;
}

static struct in6_addr *
read_addresses(const struct ub_result *result, bool ipv6, size_t *np)
{
    struct in6_addr *addresses = NULL;
    size_t allocated = 0;

    *np = 0;
    for (size_t i = 0; result->havedata && result->data[i]; i++) {
        struct in6_addr addr = in6_addr_mapped_ipv4(0);
        size_t len = ipv6 ? sizeof addr : sizeof(ovs_be32);

        if (result->len[i] == len) {
            memcpy(&addr.s6_addr[sizeof addr - len], result->data[i], len);
            if (*np == allocated) {
                addresses = x2nrealloc(addresses, &allocated, sizeof addr);
            }
            addresses[(*np)++] = addr;
        }
    }
    return addresses;
}

static void
finish(void *query_, int error, struct ub_result *result)
{
    struct query *query = query_;
    struct svr_answer answer = {.name = query->name, .ipv6 = query->ipv6};
    struct in6_addr *addresses = NULL;

    if (error) {
        answer.failure = ub_strerror(error);
    } else if (result->bogus) {
        answer.failure = "the answer fails DNSSEC validation";
    } else if (result->rcode && !result->nxdomain) {
        answer.failure = "the name servers fail or do not answer";
    } else {
        addresses = read_addresses(result, query->ipv6, &answer.n_addresses);
        answer.addresses = addresses;
        answer.ttl = MAX(result->ttl, 0);
    }
    query->resolver->cb(query->resolver->aux, &answer);
    free(addresses);
    ub_resolve_free(result);
    query_destroy(query);
}

static void
start(struct svr_resolver *resolver, struct query *query)
{
    int error = resolver->ctx ? 0 : open_context(resolver);

    if (!error) {
        error = ub_resolve_async(resolver->ctx, query->name,
                                 query->ipv6 ? TYPE_AAAA : TYPE_A, CLASS_IN,
                                 query, finish, NULL);
    }
    if (error) {
        finish(query, error, NULL);
    }
}

void
svr_resolver_ask(struct svr_resolver *resolver, const char *name, bool ipv6)
{
    struct query *query = xmalloc(sizeof *query);

    *query = (struct query){
        .resolver = resolver, .name = xstrdup(name), .ipv6 = ipv6};
    ovs_list_push_back(&resolver->queries, &query->node);
    start(resolver, query);
}

/* Unbound reads its files only once, and DHCP may rewrite them. */
static void
follow_files(struct svr_resolver *resolver)
{
    struct query *query;

    if (resolver->files_version != files_version()) {
        ub_ctx_delete(resolver->ctx);
        resolver->ctx = NULL;
        LIST_FOR_EACH_SAFE (query, node, &resolver->queries) {
            start(resolver, query);
        }
    }
}

void
svr_resolver_run(struct svr_resolver *resolver, int64_t now)
{
    if (resolver->ctx && now >= resolver->next_check) {
        resolver->next_check = now + CHECK_MSEC;
        follow_files(resolver);
    }
    if (!ovs_list_is_empty(&resolver->queries)) {
        ub_process(resolver->ctx);
    }
}

void
svr_resolver_wait(const struct svr_resolver *resolver)
{
    if (!ovs_list_is_empty(&resolver->queries)) {
        poll_fd_wait(ub_fd(resolver->ctx), POLLIN);
    }
}
#else
#include "util.h"

struct svr_resolver {
    svr_answer_cb *cb;
    void *aux;
};

struct svr_resolver *
svr_resolver_create(svr_answer_cb *cb, void *aux)
{
    const struct svr_resolver resolver = {cb, aux};

    return xmemdup(&resolver, sizeof resolver);
}

void
svr_resolver_destroy(struct svr_resolver *resolver)
{
    free(resolver);
}

void
svr_resolver_ask(struct svr_resolver *resolver, const char *name, bool ipv6)
{
    const struct svr_answer answer = {
        .name = name,
        .ipv6 = ipv6,
        .failure = "Open vSwitch was built without libunbound",
    };

    resolver->cb(resolver->aux, &answer);
}

void
svr_resolver_run(struct svr_resolver *resolver OVS_UNUSED,
                 int64_t now OVS_UNUSED)
{
}

void
svr_resolver_wait(const struct svr_resolver *resolver OVS_UNUSED)
{
}
#endif
