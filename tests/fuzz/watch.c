/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/fuzz/watch.h"

#include "dpif-svr/channel.h"
#include "dpif-svr/detour.h"
#include "dpif-svr/worker.h"
#include "proto/bfd.h"
#include "tests/fuzz/fuzz.h"

#define POOL_MAX 16

/* Crypto. */

/* Contexts are kept, since making one takes longer than most inputs do. */
static struct library {
    const struct svr_crypto_class *class;
    struct svr_crypto *own;
    struct svr_crypto *idle[POOL_MAX];
    size_t n_idle;
} libraries[2], *library;

static void
touch(const void *data, size_t len)
{
    static uint8_t sink[2 * UINT16_MAX];

    CHECK(len <= sizeof sink);
    nullable_memcpy(sink, data, len);
    __asm__("" : : "r"(sink) : "memory");
}

static struct svr_crypto *
take_context(void)
{
    return library->n_idle ? library->idle[--library->n_idle]
                           : library->class->alloc();
}

static void
keep_context(struct svr_crypto *crypto)
{
    CHECK(library->n_idle < POOL_MAX);
    library->idle[library->n_idle++] = crypto;
}

static void
hmac_key_init(struct svr_crypto *crypto, struct svr_hmac_key *key,
              const uint8_t inner_block[64], const uint8_t outer_block[64])
{
    library->class->hmac_key_init(crypto, key, inner_block, outer_block);
}

/* A key's octets follow its schedule. */
static size_t
schedule_size(enum svr_cipher cipher)
{
    return library->class->schedule_size(cipher) + SVR_KEY_LEN;
}

const uint8_t *
watch_key_octets(const struct svr_cipher_key *key)
{
    return key->schedule
           + (key->is_compact ? 0
                              : library->class->schedule_size(key->cipher));
}

static void
cipher_key_init(struct svr_crypto *crypto, struct svr_cipher_key *key,
                enum svr_key_use use, const uint8_t *octets)
{
    library->class->cipher_key_init(crypto, key, use, octets);
    memcpy(CONST_CAST(uint8_t *, watch_key_octets(key)), octets,
           svr_cipher_key_len(key->cipher));
}

static void
hmac(struct svr_crypto *crypto, struct svr_hmac_job *jobs, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        touch(jobs[i].data, jobs[i].len);
    }
    library->class->hmac(crypto, jobs, n);
}

static void
touch_job(const struct svr_cipher_job *job)
{
    const bool is_gcm = svr_cipher_is_gcm(job->key->cipher);

    CHECK(is_gcm || (job->len && !(job->len % SVR_AES_BLOCK_LEN)));
    touch(job->data, job->len
                         + (is_gcm ? SVR_GCM_NONCE_LEN + SVR_GCM_TAG_LEN
                                   : SVR_CBC_IV_LEN));
}

static void
cipher(struct svr_crypto *crypto, enum svr_key_use use,
       struct svr_cipher_job *jobs, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        touch_job(&jobs[i]);
    }
    library->class->cipher(crypto, use, jobs, n);
}

static void
gcm(struct svr_crypto *crypto, enum svr_key_use use,
    struct svr_cipher_job *job, const uint8_t *aad, size_t aad_len)
{
    touch_job(job);
    touch(aad, aad_len);
    library->class->gcm(crypto, use, job, aad, aad_len);
}

static const struct svr_crypto_class watched_class = {
    "watched",       take_context, keep_context, hmac_key_init, schedule_size,
    cipher_key_init, hmac,         cipher,       gcm,
};

WRAP(svr_crypto_find);
const struct svr_crypto_class *
wrap_svr_crypto_find(const char *name OVS_UNUSED)
{
    return &watched_class;
}

struct svr_crypto *
watch_use_crypto(bool openssl)
{
    library = &libraries[openssl];
    if (!library->class) {
        library->class = real_svr_crypto_find(openssl ? "openssl" : "auto");
        library->own = svr_crypto_create(&watched_class);
    }
    return library->own;
}

/* Workers are kept too: ASan is slow to give out their megabytes of rings. */

static struct {
    void *memory;
    bool in_use;
} workers[POOL_MAX];

WRAP(xmalloc_cacheline);
void *
wrap_xmalloc_cacheline(size_t size)
{
    size_t i = 0;

    if (size != sizeof(struct svr_worker)) {
        return real_xmalloc_cacheline(size);
    }
    while (workers[i].in_use) {
        CHECK(++i < POOL_MAX);
    }
    workers[i].in_use = true;
    return workers[i].memory;
}

WRAP(free_cacheline);
void
wrap_free_cacheline(void *memory)
{
    for (size_t i = 0; i < POOL_MAX; i++) {
        if (workers[i].memory == memory) {
            workers[i].in_use = false;
            return;
        }
    }
    real_free_cacheline(memory);
}

/* Blocks of exactly the right size. */

static struct svr_msg *last_message;
static uint64_t activity;

static void **fields;
static size_t n_fields;
static size_t allocated_fields;
static void *(*arena_alloc)(void *arena, size_t);

uint64_t
watch_activity(void)
{
    return activity;
}

/* Whoever had the last message, of any channel, is done with it by now. */
WRAP(svr_channel_recv);
const struct svr_msg *
wrap_svr_channel_recv(struct svr_channel *channel)
{
    const struct svr_msg *msg = real_svr_channel_recv(channel);

    free(last_message);
    last_message = msg ? xmemdup(msg, sizeof *msg + msg->len) : NULL;
    activity += msg != NULL;
    return last_message;
}

WRAP(svr_detours_take);
void
wrap_svr_detours_take(struct svr_detours *detours, const struct svr_msg *msg,
                      struct svr_time now)
{
    struct svr_msg *copy = xmemdup(msg, sizeof *msg + msg->len);

    real_svr_detours_take(detours, copy, now);
    free(copy);
    activity++;
}

WRAP(svr_buffers_take);
struct dp_packet *
wrap_svr_buffers_take(struct svr_buffers *buffers,
                      const struct dp_packet *like, size_t room)
{
    struct dp_packet *pooled = real_svr_buffers_take(buffers, like, room);

    if (!pooled) {
        return NULL;
    }

    const size_t headroom = dp_packet_headroom(pooled);

    CHECK(dp_packet_tailroom(pooled) >= room);
    dp_packet_delete(pooled);
    return dp_packet_new_with_headroom(room, headroom);
}

static void
free_fields(void)
{
    while (n_fields) {
        free(fields[--n_fields]);
    }
}

/* The arena still sets the limit. */
static void *
allocate_field(void *arena, size_t size)
{
    if (!arena_alloc(arena, size)) {
        return NULL;
    }
    if (n_fields == allocated_fields) {
        fields = x2nrealloc(fields, &allocated_fields, sizeof *fields);
    }
    return fields[n_fields++] = xmalloc(size);
}

WRAP(svr_bfd_arena_init);
void
wrap_svr_bfd_arena_init(struct svr_bfd_arena *arena)
{
    free_fields();
    real_svr_bfd_arena_init(arena);
    arena_alloc = arena->allocator.alloc;
    arena->allocator.alloc = allocate_field;
}

/* So that the heap does not seem to grow when a pool is first used. */
void
watch_init(void)
{
    const struct dp_packet like = {.source = DPBUF_MALLOC};
    struct svr_buffers buffers = {.n = 0};

    for (size_t i = 0; i < POOL_MAX; i++) {
        workers[i].memory = real_xmalloc_cacheline(sizeof(struct svr_worker));
    }
    dp_packet_delete(real_svr_buffers_take(&buffers, &like, 0));
    svr_buffers_destroy(&buffers);
    watch_use_crypto(true);
    watch_use_crypto(false);
}

void
watch_release(void)
{
    free_fields();
    free(last_message);
    last_message = NULL;
}
