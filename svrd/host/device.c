/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/host/device.h"

#include <errno.h>
#include <fcntl.h>
#include <net/if.h>
#include <unistd.h>

#include <linux/ethtool.h>
#include <linux/rtnetlink.h>
#include <linux/sockios.h>
#include <linux/veth.h>

#include "netlink.h"
#include "openvswitch/ofpbuf.h"
#include "socket-util.h"
#include "svrd/schema/rtnl.h"

static bool
is_tap(const struct nlattr *link_info)
{
    const struct nlattr *kind =
        link_info ? nl_attr_find_nested(link_info, IFLA_INFO_KIND) : NULL;

    return kind && !strcmp(nl_attr_get_string(kind), "tun");
}

bool
svr_device_find(const char *name, struct svr_device *device)
{
    const size_t len = sizeof(struct ifinfomsg);
    struct ofpbuf request;
    struct ofpbuf *reply;

    svr_rtnl_start(&request, RTM_GETLINK, 0, NULL, len);
    nl_msg_put_string(&request, IFLA_IFNAME, name);
    if (svr_rtnl_transact(NETLINK_ROUTE, &request, &reply)) {
        return false;
    }

    const struct ifinfomsg *info = svr_rtnl_header(reply, len);
    if (info) {
        *device = (struct svr_device){
            .name = name,
            .ifindex = info->ifi_index,
            .flags = info->ifi_flags,
            .mtu = (int) svr_rtnl_get_u32(svr_rtnl_find(reply, len, IFLA_MTU)),
            .tap = is_tap(svr_rtnl_find(reply, len, IFLA_LINKINFO)),
            .promiscuous =
                svr_rtnl_get_u32(svr_rtnl_find(reply, len, IFLA_PROMISCUITY))
                > 0,
        };
        if (!svr_rtnl_find(reply, len, IFLA_LINK_NETNSID)) {
            device->peer =
                (int) svr_rtnl_get_u32(svr_rtnl_find(reply, len, IFLA_LINK));
        }
    }
    ofpbuf_delete(reply);
    return info != NULL;
}

int
svr_device_add_veth(const char *name, const char *peer_name)
{
    struct ofpbuf request;

    svr_rtnl_start(&request, RTM_NEWLINK,
                   NLM_F_ACK | NLM_F_CREATE | NLM_F_EXCL, NULL,
                   sizeof(struct ifinfomsg));
    nl_msg_put_string(&request, IFLA_IFNAME, name);

    size_t info = nl_msg_start_nested(&request, IFLA_LINKINFO);
    nl_msg_put_string(&request, IFLA_INFO_KIND, "veth");

    size_t data = nl_msg_start_nested(&request, IFLA_INFO_DATA);
    size_t peer = nl_msg_start_nested(&request, VETH_INFO_PEER);
    ofpbuf_put_zeros(&request, sizeof(struct ifinfomsg));
    nl_msg_put_string(&request, IFLA_IFNAME, peer_name);
    nl_msg_end_nested(&request, peer);
    nl_msg_end_nested(&request, data);
    nl_msg_end_nested(&request, info);
    return svr_rtnl_transact(NETLINK_ROUTE, &request, NULL);
}

int
svr_device_delete(const struct svr_device *device)
{
    const struct ifinfomsg info = {.ifi_index = device->ifindex};
    struct ofpbuf request;

    svr_rtnl_start(&request, RTM_DELLINK, NLM_F_ACK, &info, sizeof info);
    return svr_rtnl_transact(NETLINK_ROUTE, &request, NULL);
}

/* A setting that is missing belongs to a protocol that is missing. */
static int
enable_setting(const struct svr_device *device, const char *family,
               const char *setting)
{
    char *path = xasprintf("/proc/sys/net/%s/conf/%s/%s", family, device->name,
                           setting);
    int fd = open(path, O_WRONLY | O_CLOEXEC);
    int error = fd < 0 || write(fd, "1", 1) < 0 ? errno : 0;

    if (fd >= 0) {
        close(fd);
    }
    free(path);
    return error == ENOENT ? 0 : error;
}

/* Every kind of segmentation offload depends on this one. */
static int
disable_checksum_offload(const struct svr_device *device)
{
    struct ethtool_value value = {.cmd = ETHTOOL_STXCSUM, .data = 0};
    struct ifreq request = {.ifr_data = (void *) &value};

    return af_inet_ifreq_ioctl(device->name, &request, SIOCETHTOOL,
                               "SIOCETHTOOL");
}

static int
bring_up(const struct svr_device *device, int mtu)
{
    const unsigned int flags = IFF_UP | IFF_NOARP;
    const struct ifinfomsg info = {
        .ifi_index = device->ifindex, .ifi_flags = flags, .ifi_change = flags};
    struct ofpbuf request;

    /* The kernel would announce a change, and svrd would come here again. */
    if ((device->flags & flags) == flags && device->mtu == mtu) {
        return 0;
    }
    svr_rtnl_start(&request, RTM_SETLINK, NLM_F_ACK, &info, sizeof info);
    nl_msg_put_u32(&request, IFLA_MTU, mtu);
    return svr_rtnl_transact(NETLINK_ROUTE, &request, NULL);
}

int
svr_device_prepare(const struct svr_device *device, int mtu)
{
    /* On a device with no address, no source passes the reverse path test. */
    int error = enable_setting(device, "ipv4", "rp_filter");

    if (!error) {
        error = enable_setting(device, "ipv6", "disable_ipv6");
    }
    if (!error) {
        error = disable_checksum_offload(device);
    }
    return error ? error : bring_up(device, mtu);
}
