/* SPDX-License-Identifier: Apache-2.0 */

/* The invariant of secrecy: no packet on the WAN has, at any offset, a word of
 * a protected payload or of a key.  Nor has it a flow's LAN addresses or the
 * name of its tenant or service, unless the plan has clear metadata. */

#ifndef SVR_SIM_SECRETS_H
#define SVR_SIM_SECRETS_H 1

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct node;

void secrets_init(void);

/* Makes a payload.  Any 15 octets of a secret one can be told for that. */
void secrets_fill(uint8_t *payload, size_t len, bool is_secret);

void secrets_check(const struct node *sender, const uint8_t *, size_t);

#endif /* tests/sim/secrets.h */
