/* SPDX-License-Identifier: Apache-2.0 */

/* Takes the datapath's messages, and hands each to what deals with it. */

#ifndef SVR_FROM_DATAPATH_H
#define SVR_FROM_DATAPATH_H 1

struct svr_router;

void svr_from_datapath(struct svr_router *);

#endif /* svrd/from-datapath.h */
