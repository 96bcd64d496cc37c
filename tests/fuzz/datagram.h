/* SPDX-License-Identifier: Apache-2.0 */

/* IP packets in an ofpbuf, which may be malformed in any way. */

#ifndef SVR_FUZZ_DATAGRAM_H
#define SVR_FUZZ_DATAGRAM_H 1

#include "openvswitch/ofpbuf.h"
#include "proto/tuple.h"

struct layout {
    struct svr_tuple tuple;
    size_t l4_ofs;
    size_t payload_ofs; /* 0 unless it is TCP or UDP, with a whole header. */
};

bool datagram_is_ipv6(const struct ofpbuf *);

/* Goes by the buffer's size, and not by the lengths in the headers.  Returns
 * false for a fragment, or if the IP headers are cut short. */
bool datagram_parse(const struct ofpbuf *, struct layout *);

void datagram_fix_lengths(struct ofpbuf *);

/* Returns false if there may be one left that is wrong. */
bool datagram_fix_checksums(struct ofpbuf *);

#endif /* tests/fuzz/datagram.h */
