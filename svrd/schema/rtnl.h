/* SPDX-License-Identifier: Apache-2.0 */

/* Helpers for netlink messages with a fixed header, as of routes and IPsec. */

#ifndef SVR_RTNL_H
#define SVR_RTNL_H 1

#include "proto/tuple.h"

struct nlattr;
struct ofpbuf;

int svr_rtnl_family(const struct in6_addr *);
void svr_rtnl_start(struct ofpbuf *, uint16_t type, uint16_t flags,
                    const void *header, size_t header_len);
void svr_rtnl_put_addr(struct ofpbuf *, uint16_t type,
                       const struct in6_addr *);
int svr_rtnl_transact(int protocol, struct ofpbuf *request,
                      struct ofpbuf **reply);

const void *svr_rtnl_header(const struct ofpbuf *, size_t header_len);
const struct nlattr *svr_rtnl_find(const struct ofpbuf *, size_t header_len,
                                   uint16_t type);
bool svr_rtnl_get_addr(const struct nlattr *, struct in6_addr *);
bool svr_rtnl_get_via(const struct nlattr *, struct in6_addr *);
uint32_t svr_rtnl_get_u32(const struct nlattr *);

typedef void svr_rtnl_cb(void *aux, const struct ofpbuf *);
int svr_rtnl_dump(int protocol, uint16_t type, size_t header_len,
                  svr_rtnl_cb *, void *aux);

#endif /* svrd/schema/rtnl.h */
