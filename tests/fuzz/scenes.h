/* SPDX-License-Identifier: Apache-2.0 */

/* Traffic for the recorder.  Each scene checks that its packets arrive. */

#ifndef SVR_FUZZ_SCENES_H
#define SVR_FUZZ_SCENES_H 1

#include "tests/fuzz/recorder.h"

/* The sandbox's, but with static keys and without BFD. */
struct setting usual_setting(unsigned int features);

/* The same with a 'cipher' for payloads and a 'scope' for signatures. */
struct setting setting_with(enum svr_cipher, enum svr_scope,
                            unsigned int features);

/* A client behind one node and a server behind another. */
struct talk {
    struct node *client;
    struct node *server;
    struct svr_tuple tuple;
};

/* IPPROTO_ICMP stands for either family's.  North's server is west's. */
struct talk talk_from(struct node *client, uint8_t proto, bool ipv6);

/* Fills in the frame's tuple, and returns true if the frame arrives. */
bool talk_ask(const struct talk *, struct frame);
bool talk_answer(const struct talk *, struct frame);

void scene_open(const struct talk *);
void scene_chat(const struct talk *);
void scene_close(const struct talk *);
void scene_errors(const struct talk *);
void scene_large_datagrams(const struct talk *);
void scene_circuits(void);

struct broadcast {
    struct node *from;
    struct node *to;
    const char *source;
    const char *group;
    bool names_source;
};

void scene_join(const struct broadcast *);
void scene_feed(const struct broadcast *, size_t n_packets);
void scene_leave(const struct broadcast *);

#endif /* tests/fuzz/scenes.h */
