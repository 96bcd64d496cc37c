/* SPDX-License-Identifier: Apache-2.0 */

/* The host's links, addresses, routes and neighbours, over netlink.  svrd
 * keeps no routing table and speaks no ARP or neighbour discovery. */

#ifndef SVR_KERNEL_H
#define SVR_KERNEL_H 1

#include "proto/tuple.h"

struct svr_kernel;

struct svr_kernel_address {
    struct in6_addr addr;
    int ifindex;
    bool tentative; /* Not known to be unique, so nothing can be sent from it.
                     */
    bool fleeting;  /* Deprecated, or temporary for privacy. */
};

struct svr_kernel_route {
    int ifindex;
    /* The destination itself, if that is on the link.  It may be link-local,
     * and IPv6 for an IPv4 destination. */
    struct in6_addr via;
    uint16_t mtu;
};

struct svr_kernel_neighbour {
    int ifindex;
    struct in6_addr addr;
    struct eth_addr mac; /* Zero unless resolved. */
    bool permanent;
};

enum svr_kernel_change {
    SVR_KERNEL_INTERFACES = 1 << 0, /* Links or addresses. */
    SVR_KERNEL_ROUTES = 1 << 1,     /* Anything might resolve differently. */
};

typedef void svr_neighbour_cb(void *aux, const struct svr_kernel_neighbour *);

struct svr_kernel *svr_kernel_create(void);
void svr_kernel_destroy(struct svr_kernel *);

/* Returns SVR_KERNEL_* bits. */
unsigned int svr_kernel_run(struct svr_kernel *, svr_neighbour_cb *,
                            void *aux);
void svr_kernel_wait(struct svr_kernel *);

/* Returns 0 if there is no such link. */
int svr_kernel_ifindex(const struct svr_kernel *, const char *name);
size_t svr_kernel_addresses(const struct svr_kernel *,
                            const struct svr_kernel_address **);

/* Finds a unicast route to another host.  'src' may be NULL and 'ifindex' 0,
 * for any. */
bool svr_kernel_route(const struct svr_kernel *, const struct in6_addr *dst,
                      const struct in6_addr *src, int ifindex,
                      struct svr_kernel_route *);

/* Both take 'ifindex' and 'addr'; the first fills in the rest. */
void svr_kernel_get_neighbour(struct svr_kernel *,
                              struct svr_kernel_neighbour *);
void svr_kernel_solicit(struct svr_kernel *,
                        const struct svr_kernel_neighbour *);

/* The same even if the kernel has no doubt of it. */
void svr_kernel_probe(struct svr_kernel *,
                      const struct svr_kernel_neighbour *);

#endif /* svrd/host/kernel.h */
