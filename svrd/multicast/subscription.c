/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/multicast/subscription.h"

#include "openvswitch/vlog.h"
#include "svrd/host/sockets.h"
#include "svrd/router.h"

VLOG_DEFINE_THIS_MODULE(svr_subscription);

struct svr_subscription {
    struct ovs_list node;
    int ifindex;
    struct in6_addr source;
    struct in6_addr group;
    int handle;
    size_t n_refs;
};

struct svr_subscription *
svr_subscription_get(struct svr_router *router, int ifindex,
                     const struct in6_addr *source,
                     const struct in6_addr *group)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(2, 3);
    struct ovs_list *all = &router->multicast.subscriptions;
    struct svr_subscription *s;

    LIST_FOR_EACH (s, node, all) {
        if (s->ifindex == ifindex && ipv6_addr_equals(&s->source, source)
            && ipv6_addr_equals(&s->group, group)) {
            s->n_refs++;
            return s;
        }
    }

    const int handle =
        svr_sockets_join(router->sockets, ifindex, source, group);
    if (handle < 0) {
        VLOG_WARN_RL(&rl, "cannot join a pathway's multicast-group (%s)",
                     ovs_strerror(-handle));
        return NULL;
    }
    s = xmalloc(sizeof *s);
    *s = (struct svr_subscription){.ifindex = ifindex,
                                   .source = *source,
                                   .group = *group,
                                   .handle = handle,
                                   .n_refs = 1};
    ovs_list_push_back(all, &s->node);
    return s;
}

void
svr_subscription_unref(struct svr_router *router, struct svr_subscription *s)
{
    if (s && !--s->n_refs) {
        svr_sockets_leave(router->sockets, s->handle);
        ovs_list_remove(&s->node);
        free(s);
    }
}
