/* SPDX-License-Identifier: Apache-2.0 */

/* Plays a script to east, and checks what east does. */

#ifndef SVR_FUZZ_PLAYER_H
#define SVR_FUZZ_PLAYER_H 1

#include "tests/fuzz/script.h"

struct dp_packet;
struct node;
struct svr_counts;

void play_script(const uint8_t *, size_t);
void play_and_count(const uint8_t *, size_t, struct svr_counts *);

/* The same in parts.  The stage is opened after the first, and closed after
 * the last. */
void player_begin(void);
void play_step(const struct step *);
void player_end(struct svr_counts *);

void player_check_output(struct node *, const struct dp_packet *);

/* Returns what the steering rules would make of a packet's step. */
struct dp_packet *steer(const struct step_header *, const struct ofpbuf *body);

#endif /* tests/fuzz/player.h */
