/* SPDX-License-Identifier: Apache-2.0 */

#ifndef SVR_FILTER_H
#define SVR_FILTER_H 1

/* Chooses sessions by KEY=VALUE arguments, all of which must hold. */

#include "compiler.h"
#include "openvswitch/uuid.h"
#include "proto/tuple.h"

struct svr_router;

struct svr_filter_end {
    bool has_prefix;
    struct svr_prefix prefix;
    ovs_be16 port; /* 0 for any. */
};

/* NULL and zeros match anything. */
struct svr_filter {
    char *tenant; /* With those within it. */
    char *service;
    char *policy;
    char *peer;
    char *pathway;
    char *protocol;
    char *role;
    char *tier;
    bool has_uuid;
    struct uuid uuid;
    struct svr_filter_end client;
    struct svr_filter_end server;
    struct svr_filter_end host; /* Either of those. */
};

/* The filter must be destroyed even after an error. */
char *svr_filter_parse(struct svr_filter *, const char *words[], int n)
    OVS_WARN_UNUSED_RESULT;
void svr_filter_destroy(struct svr_filter *);

/* Stores the IDs of up to 'max' sessions from slot '*cursor' on, and advances
 * that.  So as not to stall svrd, it may find none before the end. */
size_t svr_filter_scan(const struct svr_filter *, const struct svr_router *,
                       size_t *cursor, uint64_t ids[], size_t max);

#endif /* svrd/observe/filter.h */
