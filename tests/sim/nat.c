/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/sim/nat.h"

#include "tests/unit/harness.h"
#include "tests/unit/network.h"

#define TIMEOUT_MSEC 30000

void
nat_init(struct nat *nat, const char *public)
{
    nat->public = addr(public);
    nat->next_port = 40000;
    nat->n_mappings = 0;
}

void
nat_rebind(struct nat *nat, bool new_address)
{
    nat->n_mappings = 0;
    nat->public.s6_addr[15] += new_address;
}

static bool
is_live(const struct nat_mapping *m)
{
    return network_now() - m->used < TIMEOUT_MSEC;
}

void
nat_out(struct nat *nat, struct svr_tuple *t)
{
    struct nat_mapping *end = &nat->mappings[nat->n_mappings];
    struct nat_mapping *m = nat->mappings;

    while (m < end && !(svr_tuple_equals(&m->inside, t) && is_live(m))) {
        m++;
    }
    if (m == end) {
        CHECK(nat->n_mappings++ < ARRAY_SIZE(nat->mappings));
        *m = (struct nat_mapping){*t, htons(nat->next_port++), 0};
    }
    m->used = network_now();
    t->src = nat->public;
    t->src_port = m->port;
}

bool
nat_in(const struct nat *nat, struct svr_tuple *t)
{
    for (size_t i = 0; i < nat->n_mappings; i++) {
        const struct nat_mapping *m = &nat->mappings[i];

        if (m->port == t->dst_port && ipv6_addr_equals(&nat->public, &t->dst)
            && ipv6_addr_equals(&m->inside.dst, &t->src)
            && m->inside.dst_port == t->src_port && m->inside.proto == t->proto
            && is_live(m)) {
            *t = svr_tuple_reverse(&m->inside);
            return true;
        }
    }
    return false;
}
