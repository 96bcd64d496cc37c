/* SPDX-License-Identifier: Apache-2.0 */

/* The keys that "svrd --key-log" wrote.  A Security ID is unique only between
 * two routers, so each may have several. */

#ifndef SVR_DECODE_KEY_LOG_H
#define SVR_DECODE_KEY_LOG_H 1

#include "openvswitch/hmap.h"
#include "proto/suite.h"

enum svr_logged_kind {
    SVR_LOGGED_METADATA,
    SVR_LOGGED_HMAC,
};

struct svr_logged_key {
    struct hmap_node node;
    enum svr_logged_kind kind;
    uint32_t security_id;
    uint8_t octets[SVR_KEY_LEN];
};

struct svr_key_log *svr_key_log_create(void);
void svr_key_log_destroy(struct svr_key_log *);

/* Exits if it is not a key log.  'path' must outlast the log. */
void svr_key_log_add_file(struct svr_key_log *, const char *path);

/* If there is no such key, first reads what the files have gained, as they do
 * during a live capture. */
const struct svr_logged_key *svr_key_log_first(struct svr_key_log *,
                                               enum svr_logged_kind,
                                               uint32_t security_id);
const struct svr_logged_key *svr_key_log_next(const struct svr_logged_key *);

#endif /* utilities/decode/key-log.h */
