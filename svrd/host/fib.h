/* SPDX-License-Identifier: Apache-2.0 */

/* All the next hops of the kernel's route to an address, and who made it. */

#ifndef SVR_FIB_H
#define SVR_FIB_H 1

#include "proto/tuple.h"

struct svr_kernel;

#define SVR_FIB_HOPS_MAX 64

struct svr_fib_entry {
    bool learned; /* By a routing daemon. */
    size_t n_hops;
    struct svr_fib_hop {
        struct in6_addr via;
        int ifindex;
    } hops[SVR_FIB_HOPS_MAX];
};

/* Finds no hops if there is no route, or if 'dst' is on a link. */
void svr_fib_lookup(const struct svr_kernel *, const struct in6_addr *dst,
                    struct svr_fib_entry *);

#endif /* svrd/host/fib.h */
