/* SPDX-License-Identifier: Apache-2.0 */

/* Runs real routers, and writes down as a script all that reaches east.  East
 * gets it from the player, so traffic that crosses shows that the player's
 * signatures and ciphers are right. */

#ifndef SVR_FUZZ_RECORDER_H
#define SVR_FUZZ_RECORDER_H 1

#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/stage.h"

void record_start(struct setting);

/* Checks that a replay, without the other routers, has the same effect. */
void record_finish(seed_cb *);

/* Each lets the network settle.  The second takes a steered frame. */
void record_step(struct node *, struct step_header, const void *body, size_t);
void record_packet(struct node *, struct dp_packet *);
void record_frame(struct node *, struct frame);
void record_wait(int64_t msec);
void record_event(struct node *, enum event);

/* What a node has sent since the recording began. */
struct traces {
    size_t n_to_lan; /* Apart from queries. */
    struct dp_packet *last_to_lan;
    struct dp_packet *last_to_wan;
};
const struct traces *record_traces(const struct node *);

/* While a link is down, it carries nothing. */
void record_set_link(int link, bool is_down);

#endif /* tests/fuzz/recorder.h */
