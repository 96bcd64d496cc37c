/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/policy/prefix-map.h"

#include "hash.h"

static uint32_t
prefix_hash(const struct svr_prefix *prefix)
{
    return hash_bytes(&prefix->addr, sizeof prefix->addr, prefix->len);
}

static struct svr_prefix_bucket *
find_bucket(const struct svr_prefix_map *map, const struct svr_prefix *prefix)
{
    struct svr_prefix_bucket *bucket;

    HMAP_FOR_EACH_WITH_HASH (bucket, node, prefix_hash(prefix),
                             &map->buckets) {
        if (bucket->prefix.len == prefix->len
            && ipv6_addr_equals(&bucket->prefix.addr, &prefix->addr)) {
            return bucket;
        }
    }
    return NULL;
}

void
svr_prefix_map_init(struct svr_prefix_map *map)
{
    memset(map, 0, sizeof *map);
    hmap_init(&map->buckets);
}

void
svr_prefix_map_destroy(struct svr_prefix_map *map)
{
    struct svr_prefix_bucket *bucket;

    HMAP_FOR_EACH_POP (bucket, node, &map->buckets) {
        free(bucket->values);
        free(bucket);
    }
    hmap_destroy(&map->buckets);
}

void
svr_prefix_map_add(struct svr_prefix_map *map, const struct svr_prefix *prefix,
                   const void *value)
{
    struct svr_prefix_bucket *bucket = find_bucket(map, prefix);

    if (!bucket) {
        bucket = xzalloc(sizeof *bucket);
        bucket->prefix = *prefix;
        hmap_insert(&map->buckets, &bucket->node, prefix_hash(prefix));
        map->has_len[prefix->len] = true;
    }
    if (bucket->n == bucket->allocated) {
        bucket->values = x2nrealloc(bucket->values, &bucket->allocated,
                                    sizeof *bucket->values);
    }
    bucket->values[bucket->n++] = value;
}

const struct svr_prefix_bucket *
svr_prefix_map_next(const struct svr_prefix_map *map,
                    const struct in6_addr *addr,
                    const struct svr_prefix_bucket *previous)
{
    int shortest = svr_addr_is_ipv4(addr) ? SVR_IPV4_MAPPED_BITS : 0;

    for (int len = previous ? previous->prefix.len - 1 : 128; len >= shortest;
         len--) {
        if (map->has_len[len]) {
            struct svr_prefix prefix = svr_prefix_make(addr, len);
            const struct svr_prefix_bucket *bucket = find_bucket(map, &prefix);

            if (bucket) {
                return bucket;
            }
        }
    }
    return NULL;
}
