/* SPDX-License-Identifier: Apache-2.0 */

/* Models of DNS and of the kernel's prefix routes, for the nodes of network.h.
 * Both outlast a node's restart. */

#ifndef SVR_TESTS_LOOKUPS_H
#define SVR_TESTS_LOOKUPS_H 1

#include "svrd/host/fib.h"

struct node;

#define DNS_TTL 10

/* What a node's name server says, of any name. */
struct dns {
    const char *addresses; /* Separated by spaces, or NULL. */
    bool silent;           /* Until it is false again. */
    bool fails;
    size_t n_queries;
};
struct dns *node_dns(const struct node *);

/* Gives a node its one route with a next hop, or none if 'via' is NULL. */
void node_set_route(struct node *, const char *prefix, const char *via,
                    bool learned);

#endif /* tests/unit/lookups.h */
