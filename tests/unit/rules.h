/* SPDX-License-Identifier: Apache-2.0 */

/* A model of a switch's session rules, behind a back end.  It acts some time
 * after it is told, and outlives its node's svrd. */

#ifndef SVR_TESTS_RULES_H
#define SVR_TESTS_RULES_H 1

#include "ofproto-svr/backend.h"

struct dp_packet;

#define MODEL_RULES_MAX 256

struct rule_table {
    size_t capacity; /* 0 for MODEL_RULES_MAX. */
    int delay;       /* Milliseconds. */
    bool unreachable;

    size_t n_puts;
    size_t n_hits;

    /* Private. */
    struct svr_backend up;
    bool ready;
    bool found_rules;
    int64_t next_count;
    struct model_rule {
        uint64_t id;
        struct svr_rewrite rewrite;
        int64_t put_at;
        int64_t del_at;
        bool placed;
        uint64_t packets;
        uint64_t bytes;
    } rules[MODEL_RULES_MAX];
    size_t n_rules;
};

struct svr_backend *rules_connect(struct rule_table *);
void rules_clear(struct rule_table *); /* As when the switch restarts. */
size_t rules_count(const struct rule_table *);

/* Takes a steered frame.  Returns true if a rule has made it one to send. */
bool rules_apply(struct rule_table *, struct dp_packet *);

#endif /* tests/unit/rules.h */
