/* SPDX-License-Identifier: Apache-2.0 */

/* A stream's copies for this router's LANs: one for each gateway that has a
 * receiver.  Where the bridge would flood that to a port whose tenant may not
 * receive it, each of the other ports gets its own instead. */

#ifndef SVR_OUTLET_H
#define SVR_OUTLET_H 1

#include <stdbool.h>

struct svr_router;
struct svr_service;
struct svr_stream;

/* Returns true if they have changed. */
bool svr_outlets_update(struct svr_router *, struct svr_stream *,
                        const struct svr_service *);
void svr_outlets_describe(struct svr_router *, const struct svr_stream *);
void svr_outlets_clear(struct svr_router *, struct svr_stream *);

#endif /* svrd/multicast/outlet.h */
