/* SPDX-License-Identifier: Apache-2.0 */

/* A place for the rules that carry promoted sessions.  A back end is told what
 * to put and delete, does it in its own time, and reports back. */

#ifndef SVR_OFPROTO_BACKEND_H
#define SVR_OFPROTO_BACKEND_H 1

#include "proto/tuple.h"

/* What the engine does to one direction of a session, as a rule.  It matches
 * no fragment, and no TCP with SYN, FIN or RST.  Ports are OpenFlow's, and a
 * VLAN of 0 is untagged. */
struct svr_rewrite {
    struct svr_tuple in; /* TCP or UDP, with no zone. */
    struct eth_addr in_mac;
    uint16_t in_port;
    uint16_t in_vlan;
    uint16_t ttl; /* As it arrives, at least 2.  It leaves with one less. */

    struct svr_tuple out;
    struct eth_addr src_mac;
    struct eth_addr dst_mac;
    uint16_t interface; /* OpenFlow switches it as if from this port. */
    uint16_t out_port;  /* These two are for rte_flow, and otherwise 0. */
    uint16_t out_vlan;

    uint16_t idle_seconds; /* Ends a rule that svrd has left behind. */
};

enum svr_rule_event {
    SVR_RULE_PLACED,
    SVR_RULE_COUNTED, /* About once a second. */

    /* Exactly one of these is the last that is heard of a rule, unless the
     * back end stops being ready. */
    SVR_RULE_REFUSED,
    SVR_RULE_GONE, /* Whether or not it was asked for. */
};

struct svr_rule_news {
    uint64_t id;
    enum svr_rule_event event;

    /* COUNTED and GONE.  Counts are since it was placed, of whole frames
     * without their FCS, or 0 if they are not known. */
    uint64_t packets;
    uint64_t bytes;
    bool hit; /* Lately, on a port that can tell that but cannot count. */

    const char *reason; /* REFUSED. */
};

/* Called only from run(), and may call put() and del(). */
typedef void svr_rule_cb(void *aux, const struct svr_rule_news *);

struct svr_backend {
    const struct svr_backend_class *class;
    svr_rule_cb *cb; /* These two are for its user to set. */
    void *aux;
};

#define SVR_RULE_ID_BITS 40

struct svr_backend_class {
    /* On each new connection, a back end deletes all the rules that it finds.
     * It is ready from then until the connection breaks, and is seen not to be
     * after at least one run().  It then forgets its rules without news. */
    bool (*is_ready)(const struct svr_backend *);

    /* Whether it found any rules when it last connected. */
    bool (*found_rules)(const struct svr_backend *);

    /* Only while it is ready.  An ID is never 0 or used twice.  A deletion
     * takes effect before any later put(). */
    void (*put)(struct svr_backend *, uint64_t id, const struct svr_rewrite *);
    void (*del)(struct svr_backend *, uint64_t id);

    void (*run)(struct svr_backend *, int64_t now);
    void (*wait)(struct svr_backend *, int64_t now);
    void (*destroy)(struct svr_backend *);
};

#endif /* ofproto-svr/backend.h */
