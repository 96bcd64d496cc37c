/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "utilities/svrctl/devices.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <net/if.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <linux/ethtool.h>
#include <linux/net_namespace.h>
#include <linux/rtnetlink.h>
#include <linux/sockios.h>

#include "netlink-socket.h"
#include "netlink.h"
#include "openvswitch/ofpbuf.h"
#include "svrd/schema/findings.h"
#include "svrd/schema/rtnl.h"
#include "util.h"

#ifdef __CHECKER__
/* Missing from the headers that OVS gives sparse. */
#define SOCK_CLOEXEC 0
#endif

#define OWN_NAMESPACE (-1)
#define PLAIN_CHARACTERS \
    "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-"

/* A socket's requests go to the namespace in which it was made. */
static int
open_socket(void)
{
    return socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
}

static bool
ethtool(int fd, const char *name, void *command)
{
    struct ifreq request = {.ifr_data = command};

    ovs_strzcpy(request.ifr_name, name, sizeof request.ifr_name);
    return !ioctl(fd, SIOCETHTOOL, &request);
}

static uint32_t
get_feature(int fd, const char *name, uint32_t command)
{
    struct ethtool_value value = {.cmd = command};

    return ethtool(fd, name, &value) ? value.data : 0;
}

/* Takes 'request'.  Returns NULL if it fails. */
static struct ofpbuf *
ask_kernel(struct ofpbuf *request)
{
    struct ofpbuf *reply = NULL;

    svr_rtnl_transact(NETLINK_ROUTE, request, &reply);
    return reply;
}

static int32_t
get_number(const struct ofpbuf *reply, size_t header_len, uint16_t type)
{
    const struct nlattr *attr =
        reply ? svr_rtnl_find(reply, header_len, type) : NULL;

    return attr ? (int32_t) svr_rtnl_get_u32(attr) : -1;
}

static int32_t
namespace_id(int namespace_fd)
{
    const struct rtgenmsg header = {.rtgen_family = AF_UNSPEC};
    struct ofpbuf request;

    svr_rtnl_start(&request, RTM_GETNSID, 0, &header, sizeof header);
    nl_msg_put_u32(&request, NETNSA_FD, namespace_fd);

    struct ofpbuf *reply = ask_kernel(&request);
    const int32_t id =
        get_number(reply, NLMSG_ALIGN(sizeof header), NETNSA_NSID);

    ofpbuf_delete(reply);
    return id;
}

static int
open_socket_in(int namespace_fd)
{
    const int home = open("/proc/self/ns/net", O_RDONLY | O_CLOEXEC);
    int fd = -1;

    if (home >= 0 && !setns(namespace_fd, CLONE_NEWNET)) {
        fd = open_socket();
        if (setns(home, CLONE_NEWNET)) {
            ovs_fatal(errno, "cannot return to our own network namespace");
        }
    }
    if (home >= 0) {
        close(home);
    }
    return fd;
}

/* Returns a socket in the namespace that we know by 'id', or -1.  '*path' is
 * for the caller to free. */
static int
reach_namespace(int32_t id, char **path)
{
    glob_t paths;
    int fd = -1;

    memset(&paths, 0, sizeof paths);
    glob("/run/netns/*", 0, NULL, &paths);
    glob("/proc/[0-9]*/ns/net", GLOB_APPEND, NULL, &paths);
    for (size_t i = 0; !*path && i < paths.gl_pathc; i++) {
        const int candidate = open(paths.gl_pathv[i], O_RDONLY | O_CLOEXEC);

        if (candidate < 0) {
            continue;
        }
        if (namespace_id(candidate) == id) {
            *path = xstrdup(paths.gl_pathv[i]);
            fd = open_socket_in(candidate);
        }
        close(candidate);
    }
    globfree(&paths);
    return fd;
}

/* 'fd' is in the far end's namespace, and 'enter' takes a command there. */
static void
check_pair(const char *name, int mtu, int fd, struct ifreq *far,
           const char *enter, struct json *findings)
{
    /* A container names its own devices, and the fix is for root's shell. */
    const char *far_name =
        far->ifr_name[strspn(far->ifr_name, PLAIN_CHARACTERS)] ? "DEVICE"
                                                               : far->ifr_name;

    if (get_feature(fd, far->ifr_name, ETHTOOL_GTXCSUM)) {
        svr_finding_add(
            findings, SVR_ERROR, "checksum", name,
            "the other end of this veth leaves checksums to a NIC, "
            "so its TCP and UDP are dropped; run \"%sethtool -K %s tx off\"",
            enter, far_name);
    }
    if (!ioctl(fd, SIOCGIFMTU, far) && far->ifr_mtu != mtu) {
        svr_finding_add(
            findings, SVR_WARNING, "mtu", name,
            "its MTU is %d but that of its other end is %d, so "
            "larger packets are lost; run \"%sip link set %s mtu %d\"",
            mtu, far->ifr_mtu, enter, far_name, mtu);
    }
}

static void
check_far_end(const char *name, struct json *findings)
{
    const struct ifinfomsg header = {.ifi_index = (int) if_nametoindex(name)};
    struct ofpbuf request;

    svr_rtnl_start(&request, RTM_GETLINK, 0, &header, sizeof header);

    struct ofpbuf *link = ask_kernel(&request);
    const int32_t id = get_number(link, sizeof header, IFLA_LINK_NETNSID);
    struct ifreq far = {.ifr_ifindex =
                            get_number(link, sizeof header, IFLA_LINK)};
    char *path = NULL;
    const int fd =
        id == OWN_NAMESPACE ? open_socket() : reach_namespace(id, &path);

    if (fd >= 0 && !ioctl(fd, SIOCGIFNAME, &far)) {
        char *enter =
            path ? xasprintf("nsenter --net=%s ", path) : xstrdup("");

        check_pair(name, get_number(link, sizeof header, IFLA_MTU), fd, &far,
                   enter, findings);
        free(enter);
    }
    if (fd >= 0) {
        close(fd);
    }
    ofpbuf_delete(link);
    free(path);
}

void
svrctl_check_device(const char *name, struct json *findings)
{
    struct ethtool_drvinfo info = {.cmd = ETHTOOL_GDRVINFO};
    const int fd = open_socket();

    if (fd < 0) {
        return;
    }
    if (!ethtool(fd, name, &info) || !strcmp(info.driver, "tun")) {
        /* It has no offloads of its own. */
    } else if (!strcmp(info.driver, "veth")) {
        check_far_end(name, findings);
    } else if (get_feature(fd, name, ETHTOOL_GGRO)
               || get_feature(fd, name, ETHTOOL_GFLAGS) & ETH_FLAG_LRO) {
        svr_finding_add(findings, SVR_WARNING, "checksum", name,
                        "it merges the packets that it receives, which a port "
                        "of type system then drops; run \"ethtool -K %s gro "
                        "off lro off\"",
                        name);
    }
    close(fd);
}
