/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/host/shield.h"

#include <errno.h>
#include <sys/types.h>

/* Before the kernel's headers, which defer to it. */
#include <netinet/in.h>

#include <arpa/inet.h>
#include <linux/netlink.h>
#include <linux/xfrm.h>

#include "netlink.h"
#include "openvswitch/ofpbuf.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/waypoints.h"
#include "svrd/router.h"
#include "svrd/schema/rtnl.h"

#ifdef __CHECKER__
/* Missing from the headers that OVS gives sparse. */
#define IP_XFRM_POLICY 17
#define IPV6_XFRM_POLICY 35
#endif

#define SHIELD_PRIORITY 0x535652 /* Marks the policies as ours. */

/* Sets of selectors are keyed by this. */
static char *
selector_name(const struct xfrm_selector *s)
{
    char src[INET6_ADDRSTRLEN] = "";
    char dst[INET6_ADDRSTRLEN] = "";

    inet_ntop(s->family, &s->saddr, src, sizeof src);
    inet_ntop(s->family, &s->daddr, dst, sizeof dst);
    return xasprintf("%s/%d %s %d %x/%x", src, s->prefixlen_s, dst, s->proto,
                     (OVS_FORCE unsigned int) s->dport,
                     (OVS_FORCE unsigned int) s->dport_mask);
}

/* Returns the length of the address in bits. */
static uint8_t
put_address(xfrm_address_t *out, const struct in6_addr *addr)
{
    const size_t skip = svr_addr_is_ipv4(addr) ? SVR_IPV4_MAPPED_BITS / 8 : 0;

    memcpy(out, &addr->s6_addr[skip], sizeof *addr - skip);
    return 8 * (sizeof *addr - skip);
}

static void
want_block(struct shash *wanted, const struct svr_pathway *pathway,
           uint8_t proto, uint16_t port, uint16_t mask)
{
    const struct in6_addr *remote = svr_waypoints_steered_source(pathway);
    struct xfrm_selector *s = xzalloc(sizeof *s);

    s->family = svr_rtnl_family(&pathway->local);
    s->prefixlen_d = put_address(&s->daddr, &pathway->local);
    s->prefixlen_s = remote ? put_address(&s->saddr, remote) : 0;
    s->proto = proto;
    s->dport = (OVS_FORCE __be16) htons(port);
    s->dport_mask = (OVS_FORCE __be16) htons(mask);

    char *name = selector_name(s);
    if (!shash_add_once(wanted, name, s)) {
        free(s);
    }
    free(name);
}

static void
want_pathway(struct shash *wanted, const struct svr_pathway *pathway)
{
    const struct svr_port_range *range = &pathway->config.ports;

    for (uint32_t port = range->min, size; port <= range->max; port += size) {
        size = svr_port_block_size(port, range->max);
        want_block(wanted, pathway, IPPROTO_TCP, port, -size);
        want_block(wanted, pathway, IPPROTO_UDP, port, -size);
    }
    if (pathway->peer->config.bfd == SVR_BFD_SVR) {
        want_block(wanted, pathway, IPPROTO_UDP, pathway->config.bfd_port,
                   UINT16_MAX);
    }
}

static int
transact(uint16_t type, const void *body, size_t len)
{
    struct ofpbuf request;

    svr_rtnl_start(&request, type, NLM_F_ACK, body, len);
    return svr_rtnl_transact(NETLINK_XFRM, &request, NULL);
}

static void
init_policy(struct xfrm_userpolicy_info *info, uint8_t action)
{
    memset(info, 0, sizeof *info);
    info->priority = SHIELD_PRIORITY;
    info->dir = XFRM_POLICY_IN;
    info->action = action;
    info->lft.soft_byte_limit = info->lft.hard_byte_limit = XFRM_INF;
    info->lft.soft_packet_limit = info->lft.hard_packet_limit = XFRM_INF;
}

bool
svr_shields_exempt(int fd, int family)
{
    struct xfrm_userpolicy_info info;

    init_policy(&info, XFRM_POLICY_ALLOW);
    info.sel.family = family;
    return !(family == AF_INET ? setsockopt(fd, IPPROTO_IP, IP_XFRM_POLICY,
                                            &info, sizeof info)
                               : setsockopt(fd, IPPROTO_IPV6, IPV6_XFRM_POLICY,
                                            &info, sizeof info));
}

static int
add_policy(const struct xfrm_selector *selector)
{
    struct xfrm_userpolicy_info info;

    init_policy(&info, XFRM_POLICY_BLOCK);
    info.sel = *selector;
    return transact(XFRM_MSG_NEWPOLICY, &info, sizeof info);
}

static int
delete_policy(const struct xfrm_selector *selector)
{
    struct xfrm_userpolicy_id id;

    memset(&id, 0, sizeof id);
    id.sel = *selector;
    id.dir = XFRM_POLICY_IN;
    return transact(XFRM_MSG_DELPOLICY, &id, sizeof id);
}

static void
list_policy(void *present, const struct ofpbuf *msg)
{
    struct xfrm_userpolicy_info info;
    const void *header = svr_rtnl_header(msg, sizeof info);

    if (header) {
        memcpy(&info, header, sizeof info);
        if (info.priority == SHIELD_PRIORITY && info.dir == XFRM_POLICY_IN
            && info.action == XFRM_POLICY_BLOCK) {
            shash_add_nocopy(present, selector_name(&info.sel),
                             xmemdup(&info.sel, sizeof info.sel));
        }
    }
}

/* Calls 'fn' for each selector of 'these' that is not in 'those'. */
static int
for_each_missing(const struct shash *these, const struct shash *those,
                 int (*fn)(const struct xfrm_selector *))
{
    const struct shash_node *node;

    SHASH_FOR_EACH (node, these) {
        int error = shash_find(those, node->name) ? 0 : fn(node->data);

        if (error) {
            return error;
        }
    }
    return 0;
}

int
svr_shields_set(const struct svr_router *router)
{
    struct shash present = SHASH_INITIALIZER(&present);
    struct shash wanted = SHASH_INITIALIZER(&wanted);
    const struct svr_pathway *pathway;

    if (router) {
        HMAP_FOR_EACH (pathway, node, &router->pathways) {
            if (svr_waypoints_are_steered(pathway)) {
                want_pathway(&wanted, pathway);
            }
        }
    }

    int error = svr_rtnl_dump(NETLINK_XFRM, XFRM_MSG_GETPOLICY, 0, list_policy,
                              &present);
    if (!error) {
        error = for_each_missing(&wanted, &present, add_policy);
    }
    if (!error) {
        error = for_each_missing(&present, &wanted, delete_policy);
    }
    shash_destroy_free_data(&present);
    shash_destroy_free_data(&wanted);
    return error;
}
