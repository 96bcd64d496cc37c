/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/port-pool.h"

#include "hash.h"
#include "openvswitch/hmap.h"
#include "openvswitch/list.h"
#include "random.h"

#define RANDOM_TRIES 4

/* Bounds the memory that a storm of short sessions can tie up. */
#define MAX_GUARDED (1U << 22)

/* A pair in use or under guard.  The rest, often 2**26, are not stored. */
struct busy_pair {
    struct hmap_node node;
    struct ovs_list guard_node;
    int64_t free_at;
    uint32_t index;
};

struct svr_port_pool {
    uint16_t first_even;
    uint16_t first_odd;
    uint32_t n_odd;
    uint32_t n_pairs;
    uint32_t cursor;
    struct hmap busy;
    struct ovs_list guarded; /* Oldest first. */
    size_t n_guarded;
};

struct svr_port_pool *
svr_port_pool_create(struct svr_port_range range)
{
    struct svr_port_pool *pool = xzalloc(sizeof *pool);

    ovs_assert(range.min < range.max);
    pool->first_even = range.min + range.min % 2;
    pool->first_odd = range.min | 1;
    pool->n_odd = (range.max - pool->first_odd) / 2 + 1;
    pool->n_pairs = ((range.max - pool->first_even) / 2 + 1) * pool->n_odd;
    hmap_init(&pool->busy);
    ovs_list_init(&pool->guarded);
    return pool;
}

void
svr_port_pool_destroy(struct svr_port_pool *pool)
{
    struct busy_pair *busy;

    HMAP_FOR_EACH_POP (busy, node, &pool->busy) {
        free(busy);
    }
    hmap_destroy(&pool->busy);
    free(pool);
}

static struct svr_port_pair
pair_at(const struct svr_port_pool *pool, uint32_t index)
{
    return (struct svr_port_pair){pool->first_even + index / pool->n_odd * 2,
                                  pool->first_odd + index % pool->n_odd * 2};
}

/* Returns some pair of the range, busy or not, without taking it. */
struct svr_port_pair
svr_port_pool_any(const struct svr_port_pool *pool, uint32_t n)
{
    return pair_at(pool, n % pool->n_pairs);
}

static uint32_t
index_of(const struct svr_port_pool *pool, struct svr_port_pair pair)
{
    return (pair.src - pool->first_even) / 2 * pool->n_odd
           + (pair.dst - pool->first_odd) / 2;
}

static struct busy_pair *
find_busy(const struct svr_port_pool *pool, uint32_t index)
{
    struct busy_pair *busy;

    HMAP_FOR_EACH_WITH_HASH (busy, node, hash_int(index, 0), &pool->busy) {
        if (busy->index == index) {
            return busy;
        }
    }
    return NULL;
}

/* Forgets the pairs whose guard time is over. */
void
svr_port_pool_expire(struct svr_port_pool *pool, int64_t now)
{
    struct busy_pair *busy;

    LIST_FOR_EACH_SAFE (busy, guard_node, &pool->guarded) {
        if (busy->free_at > now) {
            break;
        }
        ovs_list_remove(&busy->guard_node);
        hmap_remove(&pool->busy, &busy->node);
        pool->n_guarded--;
        free(busy);
    }
}

bool
svr_port_pool_take(struct svr_port_pool *pool, int64_t now,
                   struct svr_port_pair *pair)
{
    svr_port_pool_expire(pool, now);
    if (hmap_count(&pool->busy) >= pool->n_pairs
        || pool->n_guarded >= MAX_GUARDED) {
        return false;
    }

    /* At random while that is quick, which makes pairs hard to guess and
     * unlikely to repeat after a restart. */
    uint32_t index = random_uint32() % pool->n_pairs;
    for (int tries = 1; find_busy(pool, index); tries++) {
        index = (tries < RANDOM_TRIES ? random_uint32() : pool->cursor++)
                % pool->n_pairs;
    }

    *pair = pair_at(pool, index);
    return svr_port_pool_claim(pool, *pair);
}

/* Takes a particular pair.  Returns false if it is busy or not in the pool. */
bool
svr_port_pool_claim(struct svr_port_pool *pool, struct svr_port_pair pair)
{
    uint32_t index = index_of(pool, pair);
    struct svr_port_pair found = pair_at(pool, index % pool->n_pairs);

    if (found.src != pair.src || found.dst != pair.dst
        || find_busy(pool, index)) {
        return false;
    }

    struct busy_pair *busy = xmalloc(sizeof *busy);
    busy->index = index;
    hmap_insert(&pool->busy, &busy->node, hash_int(index, 0));
    return true;
}

void
svr_port_pool_release(struct svr_port_pool *pool, struct svr_port_pair pair,
                      int64_t now)
{
    struct busy_pair *busy = find_busy(pool, index_of(pool, pair));

    busy->free_at = now + SVR_PORT_GUARD_MSEC;
    ovs_list_push_back(&pool->guarded, &busy->guard_node);
    pool->n_guarded++;
}
