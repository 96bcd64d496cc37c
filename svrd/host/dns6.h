/* SPDX-License-Identifier: Apache-2.0 */

/* A host's IPv6 address.  OVS's resolver gives that only for a name without an
 * IPv4 one.  This asks the same sources, and likewise never blocks. */

#ifndef SVR_DNS6_H
#define SVR_DNS6_H 1

#include "proto/tuple.h"

/* Returns false until there is an answer, so call it again. */
bool svr_dns6_resolve(const char *name, int64_t now, struct in6_addr *);
void svr_dns6_destroy(void);

#endif /* svrd/host/dns6.h */
