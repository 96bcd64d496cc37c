/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/peers/port-pool.h"

#include "hash.h"
#include "random.h"

#define RANDOM_TRIES 4

/* Bounds the memory that a storm of short sessions can tie up. */
#define MAX_GUARDED (1U << 22)

#define MAX_EXPIRED 16384 /* At once. */
#define MIN_SLOTS 16

struct guarded_pair {
    uint32_t index;
    uint32_t free_at; /* The low bits of the time. */
};

struct svr_port_pool {
    uint16_t first_even;
    uint16_t first_odd;
    uint32_t n_odd;
    uint32_t n_pairs;
    uint32_t cursor;

    /* The pairs in use or under guard, of often 2**26, in a table with linear
     * probing.  A slot has an index plus one, or 0. */
    uint32_t *busy;
    size_t n_slots;
    size_t n_busy;

    struct guarded_pair *guarded; /* From 'first' to before 'end'. */
    size_t first;
    size_t end;
    size_t allocated;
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
    pool->n_slots = MIN_SLOTS;
    pool->busy = xcalloc(pool->n_slots, sizeof *pool->busy);
    return pool;
}

void
svr_port_pool_destroy(struct svr_port_pool *pool)
{
    free(pool->busy);
    free(pool->guarded);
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

/* Returns the slot that has the pair, or would. */
static uint32_t *
find_slot(const struct svr_port_pool *pool, uint32_t index)
{
    for (size_t i = hash_int(index, 0);; i++) {
        uint32_t *slot = &pool->busy[i & (pool->n_slots - 1)];

        if (!*slot || *slot == index + 1) {
            return slot;
        }
    }
}

static void
resize(struct svr_port_pool *pool, size_t n_slots)
{
    uint32_t *old = pool->busy;
    const size_t n_old = pool->n_slots;

    pool->busy = xcalloc(n_slots, sizeof *old);
    pool->n_slots = n_slots;
    for (size_t i = 0; i < n_old; i++) {
        if (old[i]) {
            *find_slot(pool, old[i] - 1) = old[i];
        }
    }
    free(old);
}

/* Those after it in its run may belong earlier now. */
static void
remove_busy(struct svr_port_pool *pool, uint32_t index)
{
    size_t i = find_slot(pool, index) - pool->busy;

    pool->busy[i] = 0;
    pool->n_busy--;
    while (pool->busy[i = (i + 1) & (pool->n_slots - 1)]) {
        const uint32_t value = pool->busy[i];

        pool->busy[i] = 0;
        *find_slot(pool, value - 1) = value;
    }
}

static void
expire(struct svr_port_pool *pool, int64_t now, size_t n)
{
    while (n-- && pool->first < pool->end) {
        const struct guarded_pair *oldest = &pool->guarded[pool->first];

        if ((int32_t) (oldest->free_at - (uint32_t) now) > 0) {
            break;
        }
        remove_busy(pool, oldest->index);
        pool->first++;
    }
}

/* Forgets pairs whose guard time is over. */
void
svr_port_pool_expire(struct svr_port_pool *pool, int64_t now)
{
    expire(pool, now, MAX_EXPIRED);
    if (pool->n_slots > MIN_SLOTS && pool->n_busy < pool->n_slots / 16) {
        resize(pool, pool->n_slots / 2);
    }
    if (pool->first == pool->end) {
        free(pool->guarded);
        pool->guarded = NULL;
        pool->first = pool->end = pool->allocated = 0;
    }
}

/* The pairs that are in use or under guard. */
size_t
svr_port_pool_count_busy(const struct svr_port_pool *pool)
{
    return pool->n_busy;
}

bool
svr_port_pool_take(struct svr_port_pool *pool, int64_t now,
                   struct svr_port_pair *pair)
{
    expire(pool, now, 2);
    if (pool->n_busy >= pool->n_pairs
        || pool->end - pool->first >= MAX_GUARDED) {
        return false;
    }

    /* At random while that is quick, which makes pairs hard to guess and
     * unlikely to repeat after a restart. */
    uint32_t index = random_uint32() % pool->n_pairs;
    for (int tries = 1; *find_slot(pool, index); tries++) {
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
        || *find_slot(pool, index)) {
        return false;
    }
    if (++pool->n_busy > pool->n_slots / 2) {
        resize(pool, 2 * pool->n_slots);
    }
    *find_slot(pool, index) = index + 1;
    return true;
}

void
svr_port_pool_release(struct svr_port_pool *pool, struct svr_port_pair pair,
                      int64_t now)
{
    if (pool->end == pool->allocated && pool->first > pool->end / 2) {
        pool->end -= pool->first;
        memcpy(pool->guarded, &pool->guarded[pool->first],
               pool->end * sizeof *pool->guarded);
        pool->first = 0;
    } else if (pool->end == pool->allocated) {
        pool->guarded =
            x2nrealloc(pool->guarded, &pool->allocated, sizeof *pool->guarded);
    }
    pool->guarded[pool->end++] =
        (struct guarded_pair){index_of(pool, pair), now + SVR_PORT_GUARD_MSEC};
}
