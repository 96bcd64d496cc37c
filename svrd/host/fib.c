/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/host/fib.h"

#include <linux/rtnetlink.h>

#include "netlink.h"
#include "openvswitch/ofpbuf.h"
#include "svrd/schema/rtnl.h"

/* Takes the attributes of a route, or of one of its several next hops. */
static void
add_hop(struct svr_fib_entry *entry, int ifindex, const struct ofpbuf *attrs)
{
    struct in6_addr via;

    if (entry->n_hops < SVR_FIB_HOPS_MAX
        && (svr_rtnl_get_addr(nl_attr_find(attrs, 0, RTA_GATEWAY), &via)
            || svr_rtnl_get_via(nl_attr_find(attrs, 0, RTA_VIA), &via))) {
        entry->hops[entry->n_hops++] = (struct svr_fib_hop){via, ifindex};
    }
}

static void
add_multipath(struct svr_fib_entry *entry, const struct nlattr *attr)
{
    struct ofpbuf b =
        ofpbuf_const_initializer(nl_attr_get(attr), nl_attr_get_size(attr));
    const struct rtnexthop *hop;

    while ((hop = ofpbuf_at(&b, 0, sizeof *hop))
           && hop->rtnh_len >= sizeof *hop
           && ofpbuf_try_pull(&b, NLA_ALIGN(hop->rtnh_len))) {
        const struct ofpbuf attrs =
            ofpbuf_const_initializer(hop + 1, hop->rtnh_len - sizeof *hop);

        if (!(hop->rtnh_flags & RTNH_F_DEAD)) {
            add_hop(entry, hop->rtnh_ifindex, &attrs);
        }
    }
}

static bool
is_learned(uint8_t protocol)
{
    return protocol > RTPROT_STATIC && protocol != RTPROT_RA
           && protocol != RTPROT_DHCP;
}

static void
parse_route(struct ofpbuf *msg, struct svr_fib_entry *entry)
{
    const struct rtmsg *header = svr_rtnl_header(msg, sizeof *header);

    if (!header || header->rtm_type != RTN_UNICAST) {
        return;
    }
    entry->learned = is_learned(header->rtm_protocol);
    ofpbuf_pull(msg, NLMSG_HDRLEN + sizeof *header);

    const struct nlattr *multipath = nl_attr_find(msg, 0, RTA_MULTIPATH);
    if (multipath) {
        add_multipath(entry, multipath);
    } else {
        add_hop(entry, (int) svr_rtnl_get_u32(nl_attr_find(msg, 0, RTA_OIF)),
                msg);
    }
}

void
svr_fib_lookup(const struct svr_kernel *kernel OVS_UNUSED,
               const struct in6_addr *dst, struct svr_fib_entry *entry)
{
    const struct rtmsg header = {
        .rtm_family = svr_rtnl_family(dst),
        .rtm_dst_len = svr_addr_is_ipv4(dst) ? 32 : 128,
        .rtm_flags = RTM_F_FIB_MATCH,
    };
    struct ofpbuf *reply = NULL;
    struct ofpbuf request;

    entry->learned = false;
    entry->n_hops = 0;
    svr_rtnl_start(&request, RTM_GETROUTE, 0, &header, sizeof header);
    svr_rtnl_put_addr(&request, RTA_DST, dst);
    if (!svr_rtnl_transact(NETLINK_ROUTE, &request, &reply) && reply) {
        parse_route(reply, entry);
    }
    ofpbuf_delete(reply);
}
