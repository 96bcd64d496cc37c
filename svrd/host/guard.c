/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/host/guard.h"

#include <errno.h>
#include <linux/fib_rules.h>
#include <linux/rtnetlink.h>
#include <sys/socket.h>
#include <unistd.h>

#include "netlink-socket.h"
#include "netlink.h"
#include "openvswitch/ofpbuf.h"
#include "svrd/schema/rtnl.h"

#define GUARD_PRIORITY 1  /* After the host's own addresses. */
#define GUARD_PROTOCOL 83 /* Marks the rules as ours. */

struct audit {
    const struct svr_guard *guards;
    size_t n;
    bool *installed;
    struct ovs_list stale; /* Of struct ofpbuf. */
};

static int
mapped_bits(int family)
{
    return family == AF_INET ? SVR_IPV4_MAPPED_BITS : 0;
}

static bool
is_guard(const struct ofpbuf *msg, const struct svr_guard *guard)
{
    const struct fib_rule_hdr *rule = svr_rtnl_header(msg, sizeof *rule);
    const struct nlattr *name = svr_rtnl_find(msg, sizeof *rule, FRA_IIFNAME);
    struct in6_addr addr;

    return svr_rtnl_get_addr(svr_rtnl_find(msg, sizeof *rule, FRA_DST), &addr)
           && name && !strcmp(nl_attr_get_string(name), guard->gateway)
           && rule->family == svr_rtnl_family(&guard->prefix.addr)
           && rule->dst_len + mapped_bits(rule->family) == guard->prefix.len
           && ipv6_addr_equals(&addr, &guard->prefix.addr);
}

static void
audit_rule(void *audit_, const struct ofpbuf *msg)
{
    struct audit *audit = audit_;
    const struct nlattr *protocol =
        svr_rtnl_find(msg, sizeof(struct fib_rule_hdr), FRA_PROTOCOL);
    bool wanted = false;

    if (!protocol || nl_attr_get_u8(protocol) != GUARD_PROTOCOL) {
        return;
    }
    for (size_t i = 0; i < audit->n; i++) {
        if (is_guard(msg, &audit->guards[i])) {
            wanted = audit->installed[i] = true;
        }
    }
    if (!wanted) {
        ovs_list_push_back(&audit->stale, &ofpbuf_clone(msg)->list_node);
    }
}

static bool
kernel_lacks(int family)
{
    int fd = socket(family, SOCK_DGRAM, 0);

    if (fd < 0) {
        return errno == EAFNOSUPPORT;
    }
    close(fd);
    return false;
}

static int
add_rule(const struct svr_guard *guard)
{
    const int family = svr_rtnl_family(&guard->prefix.addr);
    const struct fib_rule_hdr rule = {
        .family = family,
        .dst_len = guard->prefix.len - mapped_bits(family),
        .action = FR_ACT_BLACKHOLE,
    };
    struct ofpbuf request;

    svr_rtnl_start(&request, RTM_NEWRULE, NLM_F_CREATE | NLM_F_ACK, &rule,
                   sizeof rule);
    nl_msg_put_u32(&request, FRA_PRIORITY, GUARD_PRIORITY);
    nl_msg_put_u8(&request, FRA_PROTOCOL, GUARD_PROTOCOL);
    nl_msg_put_string(&request, FRA_IIFNAME, guard->gateway);
    svr_rtnl_put_addr(&request, FRA_DST, &guard->prefix.addr);

    int error = svr_rtnl_transact(NETLINK_ROUTE, &request, NULL);

    /* What the kernel does not know, it cannot route. */
    return error && kernel_lacks(family) ? 0 : error;
}

/* Asked to delete a rule without a prefix, the kernel deletes any rule of that
 * gateway.  So a guard for everything becomes one for each half. */
static struct svr_guard *
split_catch_alls(const struct svr_guard guards[], size_t *n)
{
    struct svr_guard *out = xmalloc(2 * *n * sizeof *out);
    size_t n_out = 0;

    for (size_t i = 0; i < *n; i++) {
        struct svr_guard guard = guards[i];
        int skip = mapped_bits(svr_rtnl_family(&guard.prefix.addr));

        if (guard.prefix.len == skip) {
            guard.prefix.len++;
            out[n_out++] = guard;
            guard.prefix.addr.s6_addr[skip / 8] = 0x80;
        }
        out[n_out++] = guard;
    }
    *n = n_out;
    return out;
}

int
svr_guards_set(const struct svr_guard guards_[], size_t n)
{
    struct svr_guard *guards = split_catch_alls(guards_, &n);
    struct audit audit = {guards, n, xcalloc(n, sizeof(bool)),
                          OVS_LIST_INITIALIZER(&audit.stale)};
    int error = svr_rtnl_dump(NETLINK_ROUTE, RTM_GETRULE,
                              sizeof(struct fib_rule_hdr), audit_rule, &audit);
    struct ofpbuf *msg;

    /* One that fails, as a whole family's may, must not cost the rest. */
    const bool listed = !error;
    for (size_t i = 0; listed && i < n; i++) {
        int result = audit.installed[i] ? 0 : add_rule(&guards[i]);

        error = error ? error : result;
    }
    LIST_FOR_EACH_POP (msg, list_node, &audit.stale) {
        nl_msg_nlmsghdr(msg)->nlmsg_type = RTM_DELRULE;
        nl_msg_nlmsghdr(msg)->nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK;
        if (!error) {
            error = nl_transact(NETLINK_ROUTE, msg, NULL);
        }
        ofpbuf_delete(msg);
    }
    free(audit.installed);
    free(guards);
    return error;
}
