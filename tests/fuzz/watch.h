/* SPDX-License-Identifier: Apache-2.0 */

/* Lets ASan see overruns that would otherwise stay within a queue, a pool or
 * an arena, or happen in a crypto library's assembly code. */

#ifndef SVR_FUZZ_WATCH_H
#define SVR_FUZZ_WATCH_H 1

#include "proto/crypto.h"

void watch_init(void);

/* Chooses what svr_crypto_find() returns, while no context is in use.  Returns
 * a context of that class for the harness. */
struct svr_crypto *watch_use_crypto(bool openssl);

const uint8_t *watch_key_octets(const struct svr_cipher_key *);

/* Frees the copies that were made of messages and of BFD metadata. */
void watch_release(void);

/* Grows whenever a datapath or an svrd takes up a message or a detour. */
uint64_t watch_activity(void);

size_t
watch_heap_bytes(void) __asm__("__sanitizer_get_current_allocated_bytes");

#endif /* tests/fuzz/watch.h */
