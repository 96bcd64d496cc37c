/* SPDX-License-Identifier: Apache-2.0 */

/* Builds the frame that a host sent, from what a packet carried of it. */

#ifndef SVR_DECODE_ORIGINAL_H
#define SVR_DECODE_ORIGINAL_H 1

#include "dpif-svr/packet.h"
#include "utilities/decode/outcome.h"

struct svr_attrs;

struct svr_original {
    struct svr_packet packet; /* In 'frame'.  A circuit's has no 'l4'. */
    size_t len;
    OVS_ALIGNED_VAR(8)
    uint8_t frame[ETH_HEADER_LEN + IPV6_HEADER_LEN + UINT16_MAX];
};

/* Both take a packet that has only its L4 header and clear payload left, and
 * the tuple of its sender's host. */
enum svr_outcome svr_original_from_data(struct svr_original *,
                                        const struct svr_packet *,
                                        const struct svr_tuple *);
enum svr_outcome svr_original_from_error(struct svr_original *,
                                         const struct svr_packet *,
                                         const struct svr_tuple *,
                                         const struct svr_attrs *);

void svr_original_spoil_checksum(struct svr_original *);

#endif /* utilities/decode/original.h */
