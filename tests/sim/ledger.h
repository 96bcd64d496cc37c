/* SPDX-License-Identifier: Apache-2.0 */

/* What one host has sent to the other, and what of it has arrived.  It holds
 * the invariant of delivery: all that arrives was sent, to the last octet. */

#ifndef SVR_SIM_LEDGER_H
#define SVR_SIM_LEDGER_H 1

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct dp_packet;

struct ledger {
    struct ledger_entry {
        uint64_t hash;
        int sent;
        bool is_awaited;
    } * entries;
    size_t n;
    size_t allocated;
};

void ledger_destroy(struct ledger *);

/* Both take a whole datagram.  One that may be too big is not awaited. */
void ledger_add(struct ledger *, const struct dp_packet *, bool is_awaited);
bool ledger_take(struct ledger *, const struct dp_packet *);

/* When the last packet up to 'until' was sent that has not arrived, or -1. */
int ledger_last_loss(const struct ledger *, int until);

#endif /* tests/sim/ledger.h */
