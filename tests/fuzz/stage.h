/* SPDX-License-Identifier: Apache-2.0 */

/* The routers of network.h, configured by a setting, with nothing between
 * them.  East is the one under test, and the others exist only in a recording.
 */

#ifndef SVR_FUZZ_STAGE_H
#define SVR_FUZZ_STAGE_H 1

#include "tests/fuzz/script.h"
#include "tests/unit/network.h"

/* East opens this port's circuit, and west the next one's. */
#define CIRCUIT_PORT 30

#define LOW_LIMIT 2

struct stage {
    struct setting setting;
    struct svr_time now;
    struct svr_crypto *crypto; /* The harness's own. */

    /* Each sees what a node sends, if it is set. */
    void (*on_packet)(struct node *, const struct dp_packet *);
    void (*on_bfd)(const struct node *, const struct svr_datagram *);

    /* Sees the messages that east's stand-in keeps from arriving. */
    void (*on_message)(enum svr_msg_type, const struct ofpbuf *body);
};
extern struct stage stage;

void stage_init(void);
void stage_open(const struct setting *, bool with_peers);
void stage_close(void);

/* Runs the node's datapath and svrd until neither has anything to do. */
void stage_settle(struct node *);

void stage_give_bfd(struct node *, const struct svr_datagram *);

/* The node has yet to settle after any of these. */
void stage_process(struct node *, struct dp_packet_batch *);
void stage_give_icmp(const struct in6_addr *source, const uint8_t *, size_t);
void stage_give_messages(const void *datagram, size_t); /* The stand-in's. */
void stage_enact(struct node *, enum event);

void stage_advance(int64_t msec);
const struct svr_table *stage_table(void); /* East's. */

#endif /* tests/fuzz/stage.h */
