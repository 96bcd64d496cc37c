/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/schema/rtnl.h"

#include <linux/netlink.h>
#include <linux/rtnetlink.h>
#include <sys/socket.h>

#include "netlink-socket.h"
#include "netlink.h"
#include "openvswitch/ofpbuf.h"

int
svr_rtnl_family(const struct in6_addr *addr)
{
    return svr_addr_is_ipv4(addr) ? AF_INET : AF_INET6;
}

/* Initializes 'request'.  A NULL 'header' stands for zeros. */
void
svr_rtnl_start(struct ofpbuf *request, uint16_t type, uint16_t flags,
               const void *header, size_t header_len)
{
    ofpbuf_init(request, 256);
    nl_msg_put_nlmsghdr(request, 0, type, NLM_F_REQUEST | flags);

    void *start = ofpbuf_put_zeros(request, NLMSG_ALIGN(header_len));
    if (header) {
        memcpy(start, header, header_len);
    }
}

void
svr_rtnl_put_addr(struct ofpbuf *request, uint16_t type,
                  const struct in6_addr *addr)
{
    if (svr_addr_is_ipv4(addr)) {
        nl_msg_put_be32(request, type, in6_addr_get_mapped_ipv4(addr));
    } else {
        nl_msg_put_in6_addr(request, type, addr);
    }
}

/* Like nl_transact(), and uninitializes 'request'. */
int
svr_rtnl_transact(int protocol, struct ofpbuf *request, struct ofpbuf **reply)
{
    int error = nl_transact(protocol, request, reply);

    ofpbuf_uninit(request);
    return error;
}

/* Returns NULL if 'msg' is too short. */
const void *
svr_rtnl_header(const struct ofpbuf *msg, size_t header_len)
{
    return ofpbuf_at(msg, NLMSG_HDRLEN, header_len);
}

const struct nlattr *
svr_rtnl_find(const struct ofpbuf *msg, size_t header_len, uint16_t type)
{
    size_t start = NLMSG_HDRLEN + NLMSG_ALIGN(header_len);

    return msg->size >= start ? nl_attr_find(msg, start, type) : NULL;
}

/* 'attr' may be NULL. */
bool
svr_rtnl_get_addr(const struct nlattr *attr, struct in6_addr *addr)
{
    size_t len = attr ? nl_attr_get_size(attr) : 0;

    if (len == sizeof(ovs_be32)) {
        in6_addr_set_mapped_ipv4(addr, nl_attr_get_be32(attr));
    } else if (len == sizeof *addr) {
        *addr = nl_attr_get_in6_addr(attr);
    } else {
        return false;
    }
    return true;
}

/* RTA_VIA is the IPv6 next hop of an IPv4 route (RFC 8950).  'attr' may be
 * NULL. */
bool
svr_rtnl_get_via(const struct nlattr *attr, struct in6_addr *addr)
{
    const struct rtvia *via = attr ? nl_attr_get(attr) : NULL;

    if (!via || nl_attr_get_size(attr) != sizeof *via + sizeof *addr
        || via->rtvia_family != AF_INET6) {
        return false;
    }
    memcpy(addr, via->rtvia_addr, sizeof *addr);
    return true;
}

/* Returns 0 for NULL. */
uint32_t
svr_rtnl_get_u32(const struct nlattr *attr)
{
    return attr && nl_attr_get_size(attr) == sizeof(uint32_t)
               ? nl_attr_get_u32(attr)
               : 0;
}

/* Calls 'cb' for each object of every family.  Returns 0 or an errno value. */
int
svr_rtnl_dump(int protocol, uint16_t type, size_t header_len, svr_rtnl_cb *cb,
              void *aux)
{
    struct ofpbuf request;
    struct ofpbuf buffer;
    struct ofpbuf reply;
    struct nl_dump dump;

    svr_rtnl_start(&request, type, 0, NULL, header_len);
    nl_dump_start(&dump, protocol, &request);
    ofpbuf_uninit(&request);

    ofpbuf_init(&buffer, 32768);
    while (nl_dump_next(&dump, &reply, &buffer)) {
        cb(aux, &reply);
    }
    ofpbuf_uninit(&buffer);
    return nl_dump_done(&dump);
}
