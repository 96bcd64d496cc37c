/* SPDX-License-Identifier: Apache-2.0 */

/* IGMP and MLD frames, of every version, as a router reads and writes them
 * (RFCs 2236, 3376, 2710 and 3810). */

#ifndef SVR_PROTO_MEMBERSHIP_H
#define SVR_PROTO_MEMBERSHIP_H 1

#include "openvswitch/ofpbuf.h"
#include "proto/tuple.h"

/* The numbers on the wire.  An older report reads as SVR_TO_EXCLUDE, and an
 * older leave as SVR_TO_INCLUDE, without sources. */
enum svr_record_type {
    SVR_IS_INCLUDE = 1,
    SVR_IS_EXCLUDE,
    SVR_TO_INCLUDE,
    SVR_TO_EXCLUDE,
    SVR_ALLOW_SOURCES,
    SVR_BLOCK_SOURCES,
};

struct svr_record {
    uint8_t type; /* enum svr_record_type, or one to ignore. */
    struct in6_addr group;
    size_t n_sources;
    const uint8_t *sources;
};

struct svr_membership_message {
    struct in6_addr sender; /* All zeros if it has no address yet. */
    bool is_query;

    /* Private. */
    uint8_t older_type;
    size_t n_records;
    struct ofpbuf records;
};

/* Checks the whole of an untagged frame, which must outlast the result.  After
 * that, no record can fail. */
bool svr_membership_parse(const uint8_t *frame, size_t,
                          struct svr_membership_message *);
bool svr_membership_next(struct svr_membership_message *, struct svr_record *);
struct in6_addr svr_record_source(const struct svr_record *, size_t i);

struct svr_query {
    struct eth_addr mac;
    struct in6_addr sender; /* Its family chooses IGMPv3 or MLDv2. */
    struct in6_addr group;  /* These two are all zeros to ask about any. */
    struct in6_addr source;
    uint16_t response_msec; /* At most 12,700. */
    uint16_t interval_seconds;
};

#define SVR_ROBUSTNESS 2
#define SVR_QUERY_MAX 128

/* Hosts of older versions understand it too. */
void svr_query_put(const struct svr_query *, struct ofpbuf *frame);

#endif /* proto/membership.h */
