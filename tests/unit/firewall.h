/* SPDX-License-Identifier: Apache-2.0 */

/* A model of a firewall that follows TCP, for the WAN of wan.h. */

#ifndef SVR_TESTS_FIREWALL_H
#define SVR_TESTS_FIREWALL_H 1

#include <stdbool.h>
#include <stddef.h>

struct dp_packet;

/* What it drops. */
enum {
    FIREWALL_SYN_DATA = 1 << 0, /* A SYN with a payload. */
    FIREWALL_OVERRUN = 1 << 1,  /* A segment that ends past the window. */
    FIREWALL_OVERLAP = 1 << 2,  /* One that starts before the last ended. */
    FIREWALL_NO_SYN = 1 << 3,   /* One whose SYN it did not see. */
    FIREWALL_INBOUND = 1 << 4,  /* A connection that west opens. */
};

bool firewall_passes(unsigned int rules, bool from_west,
                     const struct dp_packet *);
size_t firewall_connections(void); /* That no reset has ended. */
void firewall_reset(void);

#endif /* tests/unit/firewall.h */
