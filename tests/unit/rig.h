/* SPDX-License-Identifier: Apache-2.0 */

/* An engine and its table, driven directly, without svrd. */

#ifndef SVR_TESTS_RIG_H
#define SVR_TESTS_RIG_H 1

#include "dpif-svr/clock.h"
#include "dpif-svr/entry.h"
#include "dpif-svr/worker.h"
#include "tests/unit/frames.h"

#define RIG_KEY 1 /* IDs. */
#define RIG_SESSION 1

struct rig {
    struct svr_table *table;
    struct svr_worker *worker;
    struct svr_bell bell;
    struct svr_time now;
};

/* Each crypto class that runs here, then NULL. */
const struct svr_crypto_class *const *crypto_classes(void);

/* Key octets count up from 0x20 for signatures and 0x40 for payloads. */
void counting_octets(uint8_t *, size_t n, uint8_t first);

void rig_init(struct rig *, const struct svr_crypto_class *, enum svr_hmac);
void rig_destroy(struct rig *);
void rig_set_mtu(struct rig *, uint16_t interface, uint16_t mtu);

/* Both take the tuple of packets from that side. */
struct svr_msg_side lan_side(struct svr_tuple);
struct svr_msg_side peer_side(struct svr_tuple, struct svr_protection);
void rig_put(struct rig *, uint64_t id, struct svr_msg_side a,
             struct svr_msg_side b, const void *metadata);

/* Takes the packet, and returns what the engine sends on, or NULL. */
struct dp_packet *rig_process(struct rig *, struct dp_packet *);
uint64_t rig_count(struct rig *, enum svr_counter);

#endif /* tests/unit/rig.h */
