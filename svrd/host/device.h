/* SPDX-License-Identifier: Apache-2.0 */

/* The network devices between a stock OVS and svrd's engine.  The functions
 * that return int return 0 or an errno value. */

#ifndef SVR_DEVICE_H
#define SVR_DEVICE_H 1

#include <stdbool.h>

struct svr_device {
    const char *name;
    int ifindex;
    int peer; /* The ifindex of a veth's other end, or 0. */
    unsigned int flags;
    int mtu;
    bool tap;
    bool promiscuous; /* As either datapath makes a device that it opens. */
};

/* Returns false if there is no such device.  Keeps a pointer to 'name'. */
bool svr_device_find(const char *name, struct svr_device *);

int svr_device_add_veth(const char *name, const char *peer_name);
int svr_device_delete(const struct svr_device *);

/* Brings it up, with the host's own stack deaf and dumb on it, and with the
 * kernel segmenting and checksumming whatever is sent on it. */
int svr_device_prepare(const struct svr_device *, int mtu);

#endif /* svrd/host/device.h */
