/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/host/dns6.h"

#ifdef HAVE_UNBOUND
#include <unbound.h>

#include "openvswitch/shash.h"
#include "openvswitch/vlog.h"

VLOG_DEFINE_THIS_MODULE(svr_dns6);

/* libunbound has a cache, so most of these stay in the process. */
#define ASK_MSEC 1000

#define TYPE_AAAA 28
#define CLASS_IN 1

struct query {
    struct in6_addr addr; /* From the last answer, if that had one. */
    int64_t asked;
    bool pending;
};

static struct ub_ctx *context;
static struct shash queries = SHASH_INITIALIZER(&queries);

static struct ub_ctx *
create_context(void)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 1);
    const char *config = getenv("OVS_UNBOUND_CONF");
    struct ub_ctx *ctx = ub_ctx_create();
    int error = !ctx ? UB_NOMEM : config ? ub_ctx_config(ctx, config) : 0;

    if (!error) {
        error = ub_ctx_resolvconf(ctx, getenv("OVS_RESOLV_CONF"));
    }
    if (error) {
        VLOG_WARN_RL(&rl, "cannot look up IPv6 addresses (%s)",
                     ub_strerror(error));
        ub_ctx_delete(ctx);
        return NULL;
    }
    ub_ctx_hosts(ctx, NULL);
    ub_ctx_async(ctx, true);
    return ctx;
}

/* Servers rotate their records, so an address stays while it is among them. */
static void
take_answer(void *query_, int error, struct ub_result *result)
{
    struct query *query = query_;
    const struct in6_addr old = query->addr;

    query->pending = false;
    query->addr = in6addr_any;
    for (size_t i = 0; !error && result->havedata && result->data[i]; i++) {
        if (result->len[i] == sizeof old
            && (!i || !memcmp(result->data[i], &old, sizeof old))) {
            memcpy(&query->addr, result->data[i], sizeof query->addr);
        }
    }
    ub_resolve_free(result);
}

bool
svr_dns6_resolve(const char *name, int64_t now, struct in6_addr *addr)
{
    struct query *query = shash_find_data(&queries, name);

    context = context ? context : create_context();
    if (!context) {
        return false;
    }
    if (!query) {
        query = xmalloc(sizeof *query);
        *query = (struct query){.asked = now - ASK_MSEC};
        shash_add(&queries, name, query);
    }

    ub_process(context);
    if (!query->pending && now - query->asked >= ASK_MSEC) {
        query->asked = now;
        query->pending = !ub_resolve_async(context, name, TYPE_AAAA, CLASS_IN,
                                           query, take_answer, NULL);
    }
    *addr = query->addr;
    return ipv6_addr_is_set(addr) && !svr_addr_is_ipv4(addr);
}

void
svr_dns6_destroy(void)
{
    ub_ctx_delete(context);
    context = NULL;
    shash_clear_free_data(&queries);
}
#else
/* An OVS that was built without libunbound resolves no names at all. */
bool
svr_dns6_resolve(const char *name OVS_UNUSED, int64_t now OVS_UNUSED,
                 struct in6_addr *addr OVS_UNUSED)
{
    return false;
}

void
svr_dns6_destroy(void)
{
}
#endif
