/* SPDX-License-Identifier: Apache-2.0 */

/* Values filed under prefixes, found by address, longest prefix first. */

#ifndef SVR_PREFIX_MAP_H
#define SVR_PREFIX_MAP_H 1

#include "openvswitch/hmap.h"
#include "proto/tuple.h"

struct svr_prefix_map {
    struct hmap buckets;
    bool has_len[129];
};

struct svr_prefix_bucket {
    struct hmap_node node;
    struct svr_prefix prefix;
    const void **values;
    size_t n;
    size_t allocated;
};

void svr_prefix_map_init(struct svr_prefix_map *);
void svr_prefix_map_destroy(struct svr_prefix_map *);
void svr_prefix_map_add(struct svr_prefix_map *, const struct svr_prefix *,
                        const void *value);

/* Returns the longest prefix with 'addr' that is shorter than 'previous',
 * which is NULL to begin with.  Returns NULL when there are no more. */
const struct svr_prefix_bucket *
svr_prefix_map_next(const struct svr_prefix_map *, const struct in6_addr *addr,
                    const struct svr_prefix_bucket *previous);

#endif /* svrd/policy/prefix-map.h */
