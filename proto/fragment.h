/* SPDX-License-Identifier: Apache-2.0 */

/* SVR fragments.  A packet is finished and signed whole, and then its "body",
 * all that follows the L4 header, is cut into pieces.  Each piece gets the L4
 * header again, and metadata with a Fragment TLV.  If the body begins with
 * metadata of its own, the first piece has the TLV added to that instead. */

#ifndef SVR_PROTO_FRAGMENT_H
#define SVR_PROTO_FRAGMENT_H 1

#include "proto/metadata.h"

/* The most that a piece grows. */
#define SVR_FRAGMENT_OVERHEAD_MAX 34

/* Whether 'data', which begins with the cookie, is a piece. */
bool svr_fragment_detect(const uint8_t *data, size_t len);

/* Takes the TLV out of the piece in 'data', in place.  Returns where the
 * piece's share of the body then begins, or NULL if it is malformed. */
uint8_t *svr_fragment_open(uint8_t *data, size_t len, struct svr_fragment *);

/* 'security_id' is NULL if nothing is signed. */
struct svr_body {
    const uint8_t *data;
    size_t len;
    bool has_metadata;
    const uint32_t *security_id;
};

/* Writes the piece at 'fragment->offset' to 'out', which has 'room' octets,
 * and returns its length.  Leaves 'fragment' ready for the next, if there is
 * one. */
size_t svr_fragment_cut(const struct svr_body *, struct svr_fragment *fragment,
                        uint8_t *out, size_t room);

#endif /* proto/fragment.h */
