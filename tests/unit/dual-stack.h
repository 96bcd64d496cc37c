/* SPDX-License-Identifier: Apache-2.0 */

/* The network of network.h, with sessions and a pathway of either family. */

#ifndef SVR_TESTS_DUAL_STACK_H
#define SVR_TESTS_DUAL_STACK_H 1

#include "tests/unit/network.h"

struct variant {
    bool ipv6;
    bool ipv6_pathway;
    struct svr_protection protection;
    enum svr_hmac hmac;
};

#define N_VARIANTS 24

/* Each pair of families with each protection.  The network is prepared, with
 * one pathway, and is yet to be launched. */
struct variant variant_prepare(int number);
struct variant variant_launch(int number);

/* From the client's 'port'. */
struct svr_tuple variant_tuple(const struct variant *, uint8_t proto,
                               uint16_t port);

/* Octets that do not repeat within a packet's length. */
const uint8_t *some_octets(void);

/* Returns the one packet that the node's LAN has got since the last time, put
 * together if need be, or NULL.  It lasts until the next call. */
const struct dp_packet *lan_take(struct node *);
size_t lan_largest_fragment(void); /* Of that packet, or 0. */

#endif /* tests/unit/dual-stack.h */
