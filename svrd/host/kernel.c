/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/host/kernel.h"

#include <errno.h>
#include <linux/neighbour.h>
#include <linux/rtnetlink.h>
#include <poll.h>

#include "netlink-socket.h"
#include "netlink.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/shash.h"
#include "openvswitch/vlog.h"
#include "svrd/schema/rtnl.h"

VLOG_DEFINE_THIS_MODULE(svr_kernel);

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(6, 5);

#define MAX_NOTIFICATIONS 1024 /* In one run. */
#define NUD_RESOLVED                                                   \
    (NUD_PERMANENT | NUD_NOARP | NUD_REACHABLE | NUD_STALE | NUD_DELAY \
     | NUD_PROBE)

struct link {
    int ifindex;
    uint32_t mtu;
};

/* Links and addresses are few, so any change to them reloads them all. */
struct svr_kernel {
    struct nl_sock *notifications;
    struct shash links;
    struct svr_kernel_address *addresses;
    size_t n_addresses;
    size_t allocated_addresses;
};

static void
add_link(void *kernel_, const struct ofpbuf *msg)
{
    struct svr_kernel *kernel = kernel_;
    const struct ifinfomsg *info = svr_rtnl_header(msg, sizeof *info);
    const struct nlattr *name = svr_rtnl_find(msg, sizeof *info, IFLA_IFNAME);

    if (name) {
        struct link link = {
            info->ifi_index,
            svr_rtnl_get_u32(svr_rtnl_find(msg, sizeof *info, IFLA_MTU)),
        };

        shash_add(&kernel->links, nl_attr_get_string(name),
                  xmemdup(&link, sizeof link));
    }
}

static bool
parse_address(const struct ofpbuf *msg, struct svr_kernel_address *a)
{
    const struct ifaddrmsg *info = svr_rtnl_header(msg, sizeof *info);

    if (!svr_rtnl_get_addr(svr_rtnl_find(msg, sizeof *info, IFA_LOCAL),
                           &a->addr)
        && !svr_rtnl_get_addr(svr_rtnl_find(msg, sizeof *info, IFA_ADDRESS),
                              &a->addr)) {
        return false;
    }

    const uint8_t flags = info->ifa_family == AF_INET6 ? info->ifa_flags : 0;
    a->ifindex = (int) info->ifa_index;
    a->tentative = flags & (IFA_F_TENTATIVE | IFA_F_DADFAILED);
    a->fleeting = flags & (IFA_F_DEPRECATED | IFA_F_TEMPORARY);

    /* Linux lets an IPv6 address pass for an IPv4 one. */
    return info->ifa_family == svr_rtnl_family(&a->addr);
}

static void
add_address(void *kernel_, const struct ofpbuf *msg)
{
    struct svr_kernel *kernel = kernel_;
    struct svr_kernel_address address;

    if (parse_address(msg, &address)) {
        if (kernel->n_addresses == kernel->allocated_addresses) {
            kernel->addresses =
                x2nrealloc(kernel->addresses, &kernel->allocated_addresses,
                           sizeof *kernel->addresses);
        }
        kernel->addresses[kernel->n_addresses++] = address;
    }
}

/* Each router advertisement announces its addresses again. */
static bool
is_renewal(const struct svr_kernel *kernel, const struct ofpbuf *msg)
{
    struct svr_kernel_address a;

    if (!parse_address(msg, &a)) {
        return false;
    }
    for (size_t i = 0; i < kernel->n_addresses; i++) {
        const struct svr_kernel_address *b = &kernel->addresses[i];

        if (a.ifindex == b->ifindex && ipv6_addr_equals(&a.addr, &b->addr)) {
            return a.tentative == b->tentative && a.fleeting == b->fleeting;
        }
    }
    return false;
}

static void
load_interfaces(struct svr_kernel *kernel)
{
    shash_clear_free_data(&kernel->links);
    kernel->n_addresses = 0;

    int error = svr_rtnl_dump(NETLINK_ROUTE, RTM_GETLINK,
                              sizeof(struct ifinfomsg), add_link, kernel);
    if (!error) {
        error = svr_rtnl_dump(NETLINK_ROUTE, RTM_GETADDR,
                              sizeof(struct ifaddrmsg), add_address, kernel);
    }
    if (error) {
        VLOG_WARN_RL(&rl, "cannot list interfaces (%s)", ovs_strerror(error));
    }
}

struct svr_kernel *
svr_kernel_create(void)
{
    static const unsigned int groups[] = {
        RTNLGRP_LINK,       RTNLGRP_NEIGH,     RTNLGRP_IPV4_IFADDR,
        RTNLGRP_IPV4_ROUTE, RTNLGRP_IPV4_RULE, RTNLGRP_IPV6_IFADDR,
        RTNLGRP_IPV6_ROUTE, RTNLGRP_IPV6_RULE,
    };
    struct svr_kernel *kernel = xzalloc(sizeof *kernel);
    int error = nl_sock_create(NETLINK_ROUTE, &kernel->notifications);

    for (size_t i = 0; !error && i < ARRAY_SIZE(groups); i++) {
        error = nl_sock_join_mcgroup(kernel->notifications, groups[i]);
    }
    if (error) {
        VLOG_FATAL("cannot follow the kernel's routes (%s)",
                   ovs_strerror(error));
    }
    shash_init(&kernel->links);
    load_interfaces(kernel);
    return kernel;
}

void
svr_kernel_destroy(struct svr_kernel *kernel)
{
    nl_sock_destroy(kernel->notifications);
    shash_destroy_free_data(&kernel->links);
    free(kernel->addresses);
    free(kernel);
}

static bool
parse_neighbour(const struct ofpbuf *msg, struct svr_kernel_neighbour *n)
{
    const struct ndmsg *info = svr_rtnl_header(msg, sizeof *info);
    const struct nlattr *mac = svr_rtnl_find(msg, sizeof *info, NDA_LLADDR);

    if (!svr_rtnl_get_addr(svr_rtnl_find(msg, sizeof *info, NDA_DST), &n->addr)
        || info->ndm_family != svr_rtnl_family(&n->addr)) {
        return false;
    }

    bool resolved = nl_msg_nlmsghdr(msg)->nlmsg_type == RTM_NEWNEIGH
                    && info->ndm_state & NUD_RESOLVED && mac
                    && nl_attr_get_size(mac) == sizeof n->mac;
    n->ifindex = info->ndm_ifindex;
    n->permanent = resolved && info->ndm_state & (NUD_PERMANENT | NUD_NOARP);
    n->mac = eth_addr_zero;
    if (resolved) {
        memcpy(&n->mac, nl_attr_get(mac), sizeof n->mac);
    }
    return true;
}

static unsigned int
take_notification(const struct svr_kernel *kernel, const struct ofpbuf *msg,
                  svr_neighbour_cb *cb, void *aux)
{
    struct svr_kernel_neighbour neighbour;

    switch (nl_msg_nlmsghdr(msg)->nlmsg_type) {
    case RTM_NEWNEIGH:
    case RTM_DELNEIGH:
        if (parse_neighbour(msg, &neighbour)) {
            cb(aux, &neighbour);
        }
        return 0;
    case RTM_NEWADDR:
        return is_renewal(kernel, msg)
                   ? 0
                   : SVR_KERNEL_INTERFACES | SVR_KERNEL_ROUTES;
    case RTM_NEWLINK:
    case RTM_DELLINK:
    case RTM_DELADDR:
        return SVR_KERNEL_INTERFACES | SVR_KERNEL_ROUTES;
    default:
        return SVR_KERNEL_ROUTES;
    }
}

unsigned int
svr_kernel_run(struct svr_kernel *kernel, svr_neighbour_cb *cb, void *aux)
{
    uint64_t stub[4096 / sizeof(uint64_t)];
    struct ofpbuf msg = OFPBUF_STUB_INITIALIZER(stub);
    unsigned int changes = 0;

    for (int i = 0; i < MAX_NOTIFICATIONS; i++) {
        int error = nl_sock_recv(kernel->notifications, &msg, NULL, false);

        if (error) {
            if (error != EAGAIN) {
                VLOG_INFO_RL(&rl, "missed changes (%s)", ovs_strerror(error));
                changes = SVR_KERNEL_INTERFACES | SVR_KERNEL_ROUTES;
            }
            break;
        }
        changes |= take_notification(kernel, &msg, cb, aux);
    }
    ofpbuf_uninit(&msg);
    if (changes & SVR_KERNEL_INTERFACES) {
        load_interfaces(kernel);
    }
    return changes;
}

void
svr_kernel_wait(struct svr_kernel *kernel)
{
    nl_sock_wait(kernel->notifications, POLLIN);
}

int
svr_kernel_ifindex(const struct svr_kernel *kernel, const char *name)
{
    const struct link *link = shash_find_data(&kernel->links, name);

    return link ? link->ifindex : 0;
}

size_t
svr_kernel_addresses(const struct svr_kernel *kernel,
                     const struct svr_kernel_address **addresses)
{
    *addresses = kernel->addresses;
    return kernel->n_addresses;
}

static uint32_t
link_mtu(const struct svr_kernel *kernel, int ifindex)
{
    const struct shash_node *node;

    SHASH_FOR_EACH (node, &kernel->links) {
        const struct link *link = node->data;

        if (link->ifindex == ifindex) {
            return link->mtu;
        }
    }
    return 0;
}

/* Returns the kernel's answer if that is a unicast route, otherwise NULL. */
static struct ofpbuf *
get_route(const struct in6_addr *dst, const struct in6_addr *src, int ifindex,
          unsigned int flags)
{
    const uint8_t bits = svr_addr_is_ipv4(dst) ? 32 : 128;
    const struct rtmsg header = {
        .rtm_family = svr_rtnl_family(dst),
        .rtm_dst_len = bits,
        .rtm_src_len = src ? bits : 0,
        .rtm_flags = flags,
    };
    struct ofpbuf *reply = NULL;
    struct ofpbuf request;

    svr_rtnl_start(&request, RTM_GETROUTE, 0, &header, sizeof header);
    svr_rtnl_put_addr(&request, RTA_DST, dst);
    if (src) {
        svr_rtnl_put_addr(&request, RTA_SRC, src);
    }
    nl_msg_put_u32(&request, RTA_OIF, ifindex);
    svr_rtnl_transact(NETLINK_ROUTE, &request, &reply);

    const struct rtmsg *answer =
        reply ? svr_rtnl_header(reply, sizeof *answer) : NULL;
    if (!answer || answer->rtm_type != RTN_UNICAST) {
        ofpbuf_delete(reply);
        return NULL;
    }
    return reply;
}

static int
route_ifindex(const struct ofpbuf *reply)
{
    return (int) svr_rtnl_get_u32(
        svr_rtnl_find(reply, sizeof(struct rtmsg), RTA_OIF));
}

static bool
get_via(const struct ofpbuf *reply, const struct in6_addr *dst,
        struct in6_addr *via)
{
    const size_t len = sizeof(struct rtmsg);
    const struct nlattr *other_family = svr_rtnl_find(reply, len, RTA_VIA);

    if (other_family) {
        return svr_rtnl_get_via(other_family, via);
    }
    if (!svr_rtnl_get_addr(svr_rtnl_find(reply, len, RTA_GATEWAY), via)) {
        *via = *dst;
    }
    return true;
}

/* Finds the table's own entry, with 0 for an MTU that it does not set.  A
 * plain lookup would give whatever MTU an ICMP error has left in the kernel's
 * cache, and nothing announces when that expires. */
static bool
get_configured_mtu(const struct in6_addr *dst, const struct in6_addr *src,
                   int ifindex, uint32_t *mtu)
{
    struct ofpbuf *entry = get_route(dst, src, ifindex, RTM_F_FIB_MATCH);

    if (!entry) {
        return false;
    }

    const struct nlattr *metrics =
        svr_rtnl_find(entry, sizeof(struct rtmsg), RTA_METRICS);
    *mtu =
        metrics ? svr_rtnl_get_u32(nl_attr_find_nested(metrics, RTAX_MTU)) : 0;
    ofpbuf_delete(entry);
    return true;
}

bool
svr_kernel_route(const struct svr_kernel *kernel, const struct in6_addr *dst,
                 const struct in6_addr *src, int ifindex,
                 struct svr_kernel_route *route)
{
    struct ofpbuf *reply = get_route(dst, src, ifindex, 0);
    uint32_t route_mtu = 0;

    /* Given a source, IPv6 prefers a lower metric to the interface. */
    if (reply && src && ifindex && !svr_addr_is_ipv4(dst)
        && route_ifindex(reply) != ifindex) {
        ofpbuf_delete(reply);
        src = NULL;
        reply = get_route(dst, src, ifindex, 0);
    }
    if (!reply) {
        return false;
    }
    route->ifindex = route_ifindex(reply);

    /* Given an interface and no entry, IPv4 assumes that 'dst' is on it. */
    bool usable = get_via(reply, dst, &route->via)
                  && (!ifindex || route->ifindex == ifindex)
                  && get_configured_mtu(dst, src, ifindex, &route_mtu);
    uint32_t mtu = MIN(link_mtu(kernel, route->ifindex), UINT16_MAX);

    route->mtu = route_mtu ? MIN(route_mtu, mtu) : mtu;
    ofpbuf_delete(reply);
    return usable;
}

static int
transact_neighbour(const struct svr_kernel_neighbour *n, uint16_t type,
                   uint16_t nl_flags, uint16_t state, uint8_t flags,
                   struct ofpbuf **reply)
{
    const struct ndmsg header = {
        .ndm_family = svr_rtnl_family(&n->addr),
        .ndm_ifindex = n->ifindex,
        .ndm_state = state,
        .ndm_flags = flags,
    };
    struct ofpbuf request;

    svr_rtnl_start(&request, type, nl_flags, &header, sizeof header);
    svr_rtnl_put_addr(&request, NDA_DST, &n->addr);
    return svr_rtnl_transact(NETLINK_ROUTE, &request, reply);
}

void
svr_kernel_get_neighbour(struct svr_kernel *kernel OVS_UNUSED,
                         struct svr_kernel_neighbour *n)
{
    struct ofpbuf *reply = NULL;

    n->mac = eth_addr_zero;
    n->permanent = false;
    if (!transact_neighbour(n, RTM_GETNEIGH, 0, NUD_NONE, 0, &reply)) {
        parse_neighbour(reply, n);
    }
    ofpbuf_delete(reply);
}

/* Tells the kernel that a neighbour is in use, so that it resolves or confirms
 * it.  On a permanent entry, that would take away its permanence. */
void
svr_kernel_solicit(struct svr_kernel *kernel OVS_UNUSED,
                   const struct svr_kernel_neighbour *n)
{
    int error = n->permanent ? 0
                             : transact_neighbour(n, RTM_NEWNEIGH,
                                                  NLM_F_CREATE | NLM_F_ACK,
                                                  NUD_NONE, NTF_USE, NULL);

    if (error) {
        VLOG_WARN_RL(&rl, "cannot resolve a neighbour (%s)",
                     ovs_strerror(error));
    }
}

/* Fails, harmlessly, if the kernel has just lost the entry. */
void
svr_kernel_probe(struct svr_kernel *kernel OVS_UNUSED,
                 const struct svr_kernel_neighbour *n)
{
    if (!n->permanent) {
        transact_neighbour(n, RTM_NEWNEIGH, NLM_F_REPLACE | NLM_F_ACK,
                           NUD_PROBE, 0, NULL);
    }
}
