/* SPDX-License-Identifier: Apache-2.0 */

/* DNS queries that never block.  OVS's dns-resolve gives only one address of a
 * name, and no TTL. */

#ifndef SVR_RESOLVER_H
#define SVR_RESOLVER_H 1

#include "proto/tuple.h"

struct svr_answer {
    const char *name;
    bool ipv6;
    const char *failure; /* NULL for an answer, even one without addresses. */
    const struct in6_addr *addresses;
    size_t n_addresses;
    uint32_t ttl;
};

typedef void svr_answer_cb(void *aux, const struct svr_answer *);

struct svr_resolver *svr_resolver_create(svr_answer_cb *, void *aux);
void svr_resolver_destroy(struct svr_resolver *);

/* Each query gets one call back, from either of these two. */
void svr_resolver_ask(struct svr_resolver *, const char *name, bool ipv6);
void svr_resolver_run(struct svr_resolver *, int64_t now);
void svr_resolver_wait(const struct svr_resolver *);

#endif /* svrd/host/resolver.h */
