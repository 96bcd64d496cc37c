/* SPDX-License-Identifier: Apache-2.0 */

/* Files of static keys.  Each line has the keys with which one router
 * receives:
 *
 *     ROUTER  SECURITY-ID  METADATA-KEY  HMAC-KEY
 *
 * so two peers can hold the same file.  For the dialects that allow it, a line
 * can instead give two routers the same keys, or one key for everything:
 *
 *     ROUTER,ROUTER  SECURITY-ID  KEY  [HMAC-KEY]
 */

#ifndef SVR_KEY_FILE_H
#define SVR_KEY_FILE_H 1

#include <stddef.h>
#include <stdint.h>

#include "compiler.h"
#include "proto/suite.h"

#define SVR_KEYS_MAX 4 /* For one router in one file. */

struct svr_key_secret {
    uint32_t security_id;
    uint8_t metadata[SVR_KEY_LEN];
    uint8_t hmac[SVR_KEY_LEN];
};

/* In order of Security ID.  Wipe after use. */
struct svr_static_keys {
    size_t n;
    struct svr_key_secret keys[SVR_KEYS_MAX];
};

/* Both return NULL, or an error for the caller to free. */
char *svr_key_file_read(const char *path, enum svr_dialect,
                        const char *local_name, const char *peer_name,
                        struct svr_static_keys *local,
                        struct svr_static_keys *peer) OVS_WARN_UNUSED_RESULT;
char *svr_key_file_create(const char *path, enum svr_dialect,
                          const char *router_a, const char *router_b)
    OVS_WARN_UNUSED_RESULT;

#endif /* svrd/schema/key-file.h */
