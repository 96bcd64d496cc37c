/* SPDX-License-Identifier: Apache-2.0 */

/* Sets of who wants which multicast, with limits.  Their users embed an
 * interest in a structure of their own. */

#ifndef SVR_INTEREST_H
#define SVR_INTEREST_H 1

#include "dpif-svr/counters.h"
#include "openvswitch/hmap.h"
#include "svrd/schema/schema.h"

struct svr_interest {
    struct hmap_node node;
    struct in6_addr source; /* May be svr_any_source(). */
    struct in6_addr group;
    char tenant[SVR_CONFIG_NAME_MAX + 1];
};

struct svr_interests {
    struct hmap by_group;
    size_t n_groups;
};

void svr_interests_init(struct svr_interests *);
void svr_interests_destroy(struct svr_interests *); /* Once it is empty. */

/* Returns the group's first if 'after' is NULL. */
struct svr_interest *svr_interests_next(const struct svr_interests *,
                                        const struct in6_addr *group,
                                        const struct svr_interest *after);
#define SVR_INTERESTS_FOR_EACH(I, SET, GROUP)             \
    for ((I) = svr_interests_next(SET, GROUP, NULL); (I); \
         (I) = svr_interests_next(SET, GROUP, I))

struct svr_interest *svr_interests_find(const struct svr_interests *,
                                        const struct svr_interest *like);

/* Says which limit, if any, keeps one more for 'group' out. */
enum svr_counter svr_interests_check(const struct svr_interests *,
                                     const struct in6_addr *group,
                                     const struct svr_multicast_config *);
void svr_interests_add(struct svr_interests *, struct svr_interest *);
void svr_interests_remove(struct svr_interests *, struct svr_interest *);

/* Returns false if the addresses cannot be joined, or the name is too long. */
bool svr_interest_init(struct svr_interest *, const struct in6_addr *source,
                       const struct in6_addr *group, const char *tenant);
bool svr_interest_covers(const struct svr_interest *,
                         const struct in6_addr *source);

/* For the log. */
struct svr_tuple svr_interest_tuple(const struct svr_interest *);

#endif /* svrd/multicast/interest.h */
