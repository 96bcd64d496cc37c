/* SPDX-License-Identifier: Apache-2.0 */

/* The router's side of IGMP and MLD, on each gateway.  It keeps the state of
 * RFC 5790, which has no lists of excluded sources: hosts filter those. */

#ifndef SVR_QUERIER_H
#define SVR_QUERIER_H 1

#include "svrd/multicast/interest.h"

struct svr_router;
struct svr_upcall;

/* Stands for all the hosts of one tenant. */
struct svr_member {
    struct svr_interest up;
    struct in6_addr reporter; /* These two gave it its tenant. */
    uint16_t origin;
    uint8_t n_queries; /* Unanswered.  It goes after SVR_ROBUSTNESS. */
    int64_t due;
};

struct svr_lan {
    struct hmap_node node;
    uint16_t gateway;
    struct svr_interests members;

    /* Private. */
    struct svr_querying {
        int64_t due; /* INT64_MAX if no service has groups of the family. */
        int64_t other_until; /* A router with a lower address asks. */
        uint8_t n_eager;
    } families[2]; /* IPv6, then IPv4. */
    bool has_refused;
    int64_t due;
};

void svr_querier_configure(struct svr_router *, bool ask_again);
void svr_querier_clear(struct svr_router *);
void svr_querier_run(struct svr_router *);
enum svr_counter svr_querier_receive(struct svr_router *,
                                     const struct svr_upcall *);

/* Whether any gateway has a member like 'interest'. */
bool svr_querier_has(const struct svr_router *,
                     const struct svr_interest *interest);

#endif /* svrd/multicast/querier.h */
