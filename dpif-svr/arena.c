/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/arena.h"

#include <malloc.h>
#include <sys/mman.h>

#include "ovs-thread.h"
#include "proto/crypto.h"

#ifdef __SANITIZE_ADDRESS__

/* So that each block is watched. */

void *
svr_arena_alloc(size_t size)
{
    return xzalloc_cacheline(size);
}

void
svr_arena_free(void *block)
{
    if (block) {
        svr_wipe(block, malloc_usable_size(block));
        free_cacheline(block);
    }
}

#else

/* A chunk is cut into slabs.  A slab's first line has the size of its blocks.
 */
#define CHUNK_SIZE ((size_t) 2 << 20)
#define SLAB_SIZE ((size_t) 64 << 10)

struct size_class {
    void *free; /* Each is zero but for a pointer to the next. */
    uint8_t *fresh;
    size_t n_fresh;
};

static struct ovs_mutex mutex = OVS_MUTEX_INITIALIZER;
static struct size_class classes[SVR_ARENA_MAX / CACHE_LINE_SIZE + 1];

static uint8_t *
map_chunk(void)
{
    static bool is_first = true;
    uint8_t *map = mmap(NULL, 2 * CHUNK_SIZE, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (map == MAP_FAILED) {
        out_of_memory();
    }

    const size_t skip = -(uintptr_t) map % CHUNK_SIZE;

    if (skip) {
        munmap(map, skip);
    }
    munmap(map + skip + CHUNK_SIZE, CHUNK_SIZE - skip);
    if (!is_first) {
        madvise(map + skip, CHUNK_SIZE, MADV_HUGEPAGE);
    }
    is_first = false;
    return map + skip;
}

static void
add_slab(struct size_class *class, size_t size)
{
    static uint8_t *next;

    if (!((uintptr_t) next % CHUNK_SIZE)) {
        next = map_chunk();
    }
    memcpy(next, &size, sizeof size);
    class->fresh = next + CACHE_LINE_SIZE;
    class->n_fresh = (SLAB_SIZE - CACHE_LINE_SIZE) / size;
    next += SLAB_SIZE;
}

void *
svr_arena_alloc(size_t size)
{
    ovs_assert(size && size <= SVR_ARENA_MAX);
    size = ROUND_UP(size, CACHE_LINE_SIZE);

    struct size_class *class = &classes[size / CACHE_LINE_SIZE];
    void *block;

    ovs_mutex_lock(&mutex);
    if (class->free) {
        block = class->free;
        class->free = *(void **) block;
        *(void **) block = NULL;
    } else {
        if (!class->n_fresh) {
            add_slab(class, size);
        }
        block = class->fresh;
        class->fresh += size;
        class->n_fresh--;
    }
    ovs_mutex_unlock(&mutex);
    return block;
}

void
svr_arena_free(void *block)
{
    size_t size;

    if (block) {
        memcpy(&size, (uint8_t *) block - (uintptr_t) block % SLAB_SIZE,
               sizeof size);
        svr_wipe(block, size);

        struct size_class *class = &classes[size / CACHE_LINE_SIZE];

        ovs_mutex_lock(&mutex);
        *(void **) block = class->free;
        class->free = block;
        ovs_mutex_unlock(&mutex);
    }
}

#endif
