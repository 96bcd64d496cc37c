/* SPDX-License-Identifier: Apache-2.0 */

/* Opens one block of metadata with whichever logged key fits it. */

#ifndef SVR_DECODE_BLOCK_H
#define SVR_DECODE_BLOCK_H 1

#include "proto/metadata.h"
#include "utilities/decode/outcome.h"

struct svr_decoder;

struct svr_block {
    struct svr_metadata_header header;
    size_t len; /* On the wire. */
    enum svr_cipher cipher;
    const struct svr_logged_key *key; /* NULL if it was in clear. */
    struct svr_attrs attrs;
    struct svr_octets tlvs; /* Its payload TLVs, in clear. */
};

/* 'data' has 'len' octets, and 'n_missing' more were not captured.  Even after
 * a failure the block must be wiped, and has a header unless the outcome is
 * "malformed" or "cut short". */
enum svr_outcome svr_block_open(const struct svr_decoder *,
                                const uint8_t *data, size_t len,
                                size_t n_missing, struct svr_block *);
void svr_block_wipe(struct svr_block *);

#endif /* utilities/decode/block.h */
