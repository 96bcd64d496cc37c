/* SPDX-License-Identifier: Apache-2.0 */

/* A model of two WANs between the nodes of network.h, and of their BFD
 * sockets. Each can delay, lose, block and reorder, and can have a NAT before
 * east. */

#ifndef SVR_TESTS_WAN_H
#define SVR_TESTS_WAN_H 1

#include "svrd/host/sockets.h"

struct dp_packet;
struct node;

enum {
    MPLS,
    INET,
    N_LINKS
};

struct link {
    bool down;
    bool blocks_data;
    bool blocks_tcp;
    unsigned int firewall; /* See firewall.h. */
    uint16_t blocks_port;  /* Of data, either way. */
    int loss;              /* Percent. */
    int data_loss;
    int delay; /* Milliseconds, plus up to 'jitter'. */
    int jitter;
    int mtu[2]; /* To west, and from west.  0 for 1500. */
    bool drops_fragments;

    const char *nat; /* Its public address, or NULL for none. */
    int nat_timeout; /* Since the last packet out.  0 for never. */

    size_t n_data; /* Packets that it has carried. */
};
extern struct link links[N_LINKS];

/* If set, sees each BFD packet, and returns false to lose it. */
extern bool (*bfd_filter)(const struct node *from,
                          const struct svr_datagram *);

/* Likewise for every other packet. */
extern bool (*data_filter)(const struct node *from, const struct dp_packet *);

void wan_reset(void);
void wan_forget_nat(void);
void wan_send(const struct node *from, struct dp_packet *);
void wan_inject_bfd(const struct node *from, const struct svr_datagram *);

/* Hands over the packets that have arrived, and returns true if there were
 * any, or if BFD packets are waiting to be read. */
bool wan_deliver(void);

#endif /* tests/unit/wan.h */
