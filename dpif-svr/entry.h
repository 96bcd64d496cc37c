/* SPDX-License-Identifier: Apache-2.0 */

/* How the writer makes a table's sessions and their flows. */

#ifndef SVR_DPIF_ENTRY_H
#define SVR_DPIF_ENTRY_H 1

#include "dpif-svr/table.h"

/* Refuses what makes no sense.  'tail' follows the session in its message. */
bool svr_table_put_session(struct svr_table *, const struct svr_msg_session *,
                           const uint8_t *tail, size_t tail_len, int64_t now);
void svr_table_del_session(struct svr_table *, uint64_t id);
void svr_table_del_sessions(struct svr_table *);
struct svr_entry *svr_table_entry(const struct svr_table *, uint64_t id);

/* After changes, so that what they replaced is wiped and freed. */
void svr_table_collect(struct svr_table *);

/* The rest is for fan.c too. */

/* Where the next payload key goes. */
struct svr_key_space {
    uint8_t *next;
    bool compact;
};

bool svr_metadata_len_is_valid(size_t);
size_t svr_side_keys_size(const struct svr_table *,
                          const struct svr_msg_side *, bool compact);
void svr_flow_init_decryption(struct svr_table *, struct svr_flow *,
                              const struct svr_msg_side *from,
                              struct svr_key_space *);
void svr_flow_init_encryption(struct svr_table *, struct svr_flow *,
                              const struct svr_msg_side *to,
                              struct svr_key_space *);
void svr_flow_share_payload_keys(struct svr_flow *, const struct svr_flow *);
void svr_flow_unref_shared(struct svr_flow *);

#endif /* dpif-svr/entry.h */
