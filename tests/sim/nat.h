/* SPDX-License-Identifier: Apache-2.0 */

/* A model of the strictest NAT: it keeps no port, lets in only answers, and
 * forgets a mapping that has sent nothing for a while. */

#ifndef SVR_SIM_NAT_H
#define SVR_SIM_NAT_H 1

#include "proto/tuple.h"

struct nat {
    struct in6_addr public;
    uint16_t next_port;
    struct nat_mapping {
        struct svr_tuple inside;
        ovs_be16 port;
        int64_t used;
    } mappings[1024];
    size_t n_mappings;
};

void nat_init(struct nat *, const char *public);
void nat_rebind(struct nat *, bool new_address);
void nat_out(struct nat *, struct svr_tuple *);
bool nat_in(const struct nat *, struct svr_tuple *);

#endif /* tests/sim/nat.h */
