/* SPDX-License-Identifier: Apache-2.0 */

/* Adaptive encryption: whether a side's payloads need our cipher. */

#ifndef SVR_ADAPTIVE_H
#define SVR_ADAPTIVE_H 1

#include <stdbool.h>

struct svr_side;
struct svr_upcall;

/* For the peer side of a session that is seen from its start, before it is
 * installed.  Leaves it undecided, if its policy and its peer allow that. */
void svr_adaptive_begin(struct svr_side *);

/* Decides by a packet from the LAN, if that is the first with a payload.
 * Returns true if the datapath must be told. */
bool svr_adaptive_inspect(struct svr_side *lan, const struct svr_upcall *);

/* Encrypts, unless that is decided.  Returns true if the datapath must be
 * told. */
bool svr_adaptive_encrypt(struct svr_side *);

/* Whether payloads cross the pathway as they are, both ways and for good. */
bool svr_adaptive_is_clear(const struct svr_side *);

#endif /* svrd/sessions/adaptive.h */
