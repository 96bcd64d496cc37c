/* SPDX-License-Identifier: Apache-2.0 */

/* Reads what ovs-appctl's commands print.  A line that makes no sense is left
 * out, which errs toward "not learned" and "in software". */

#ifndef SVR_OFFLOAD_LISTINGS_H
#define SVR_OFFLOAD_LISTINGS_H 1

#include "proto/tuple.h"

/* From "fdb/show".  Where these take a listing, NULL is an empty one. */
struct svr_fdb *svr_fdb_parse(const char *text);
void svr_fdb_destroy(struct svr_fdb *);
bool svr_fdb_equals(const struct svr_fdb *, const struct svr_fdb *);

/* Returns the OpenFlow port, or 0. */
uint16_t svr_fdb_lookup(const struct svr_fdb *, uint16_t vlan,
                        struct eth_addr);

/* From "dpctl/dump-flows": the flows that match one tuple and rewrite it. */
struct svr_flows *svr_flows_parse(const char *text);
void svr_flows_destroy(struct svr_flows *);
bool svr_flows_contain(const struct svr_flows *, const struct svr_tuple *);

/* From "dpif/dump-dps".  Returns the name of the bridge's datapath, for the
 * caller to free, or NULL. */
char *svr_datapath_parse(const char *text, const char *bridge);

#endif /* offload/listings.h */
