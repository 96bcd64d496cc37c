/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/multicast/interest.h"

#include "hash.h"
#include "proto/group.h"
#include "random.h"

/* Hosts choose groups, and could aim them at one bucket. */
static uint32_t
hash_group(const struct in6_addr *group)
{
    static uint32_t basis;

    if (!basis) {
        basis = random_uint32() | 1;
    }
    return hash_bytes(group, sizeof *group, basis);
}

void
svr_interests_init(struct svr_interests *set)
{
    hmap_init(&set->by_group);
    set->n_groups = 0;
}

void
svr_interests_destroy(struct svr_interests *set)
{
    hmap_destroy(&set->by_group);
}

struct svr_interest *
svr_interests_next(const struct svr_interests *set,
                   const struct in6_addr *group,
                   const struct svr_interest *after)
{
    struct hmap_node *node =
        after ? hmap_next_with_hash(&after->node)
              : hmap_first_with_hash(&set->by_group, hash_group(group));

    for (; node; node = hmap_next_with_hash(node)) {
        struct svr_interest *interest =
            CONTAINER_OF(node, struct svr_interest, node);

        if (ipv6_addr_equals(&interest->group, group)) {
            return interest;
        }
    }
    return NULL;
}

struct svr_interest *
svr_interests_find(const struct svr_interests *set,
                   const struct svr_interest *like)
{
    struct svr_interest *interest;

    SVR_INTERESTS_FOR_EACH (interest, set, &like->group) {
        if (ipv6_addr_equals(&interest->source, &like->source)
            && !strcmp(interest->tenant, like->tenant)) {
            return interest;
        }
    }
    return NULL;
}

enum svr_counter
svr_interests_check(const struct svr_interests *set,
                    const struct in6_addr *group,
                    const struct svr_multicast_config *limits)
{
    const struct svr_interest *interest;
    size_t n = 0;

    SVR_INTERESTS_FOR_EACH (interest, set, group) {
        n++;
    }
    return !n && set->n_groups >= limits->groups ? SVR_DROP_group_limit
           : n >= limits->sources                ? SVR_DROP_source_limit
                                                 : SVR_OK;
}

void
svr_interests_add(struct svr_interests *set, struct svr_interest *interest)
{
    set->n_groups += !svr_interests_next(set, &interest->group, NULL);
    hmap_insert(&set->by_group, &interest->node, hash_group(&interest->group));
}

void
svr_interests_remove(struct svr_interests *set, struct svr_interest *interest)
{
    hmap_remove(&set->by_group, &interest->node);
    set->n_groups -= !svr_interests_next(set, &interest->group, NULL);
}

bool
svr_interest_init(struct svr_interest *interest, const struct in6_addr *source,
                  const struct in6_addr *group, const char *tenant)
{
    interest->source = *source;
    interest->group = *group;
    ovs_strlcpy(interest->tenant, tenant, sizeof interest->tenant);
    return svr_group_is_routable(group) && !strcmp(interest->tenant, tenant)
           && svr_addr_is_ipv4(source) == svr_addr_is_ipv4(group)
           && (svr_source_is_any(source) ? !svr_group_is_source_specific(group)
                                         : svr_addr_is_unicast(source));
}

bool
svr_interest_covers(const struct svr_interest *interest,
                    const struct in6_addr *source)
{
    return svr_source_is_any(&interest->source)
           || ipv6_addr_equals(&interest->source, source);
}

struct svr_tuple
svr_interest_tuple(const struct svr_interest *interest)
{
    return (struct svr_tuple){
        .src = interest->source, .dst = interest->group, .proto = IPPROTO_UDP};
}
