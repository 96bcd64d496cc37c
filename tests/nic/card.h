/* SPDX-License-Identifier: Apache-2.0 */

/* A model of a NIC with an embedded switch, for LD_PRELOAD into ovs-vswitchd.
 * Every DPDK port is a port of this one card, and must be backed by a kernel
 * device, which stands for its wire.
 *
 *     rte_flow_*() --> flow-api.c --> pattern.c, actions.c --> a profile
 *                                                                  |
 *     wire --> ethdev.c: receive callback <-- table.c <------------+
 *                |            |
 *                v            +--> packet.c --> another wire
 *               OVS
 *
 * This header has the state that those share.  control.c lets tests at it. */

#ifndef NIC_CARD_H
#define NIC_CARD_H 1

#include <net/if.h>
#include <pthread.h>

#include "tests/nic/rule.h"

/* What the setting "without" can take away.  Only the generic profile minds
 * any but the first. */
#define NIC_FEATURES                                                     \
    NIC_FEATURE(CHECKSUMS) /* Rewrites keep them right. */               \
    NIC_FEATURE(DEC_TTL)                                                 \
    NIC_FEATURE(SET_TTL)                                                 \
    NIC_FEATURE(SET_FIELDS) /* SET_MAC_*, SET_IPV4_* and SET_TP_*. */    \
    NIC_FEATURE(MODIFY_FIELD)                                            \
    NIC_FEATURE(PORT_ID)                                                 \
    NIC_FEATURE(REPRESENTED_PORT)                                        \
    NIC_FEATURE(COUNT)                                                   \
    NIC_FEATURE(AGE)                                                     \
    NIC_FEATURE(VLAN)                                                    \
    NIC_FEATURE(IPV6)                                                    \
    NIC_FEATURE(OWN_RULES) /* Else transfer rules go through the uplink, \
                            * and match any port unless they name one. */

enum nic_feature {
#define NIC_FEATURE(NAME) NIC_FEATURE_##NAME,
    NIC_FEATURES
#undef NIC_FEATURE
};

enum nic_call {
    NIC_VALIDATE,
    NIC_CREATE,
    NIC_DESTROY,
    NIC_QUERY,
    NIC_N_CALLS
};

struct nic_port {
    bool started;
    unsigned int if_index;
    char name[IF_NAMESIZE];
};

struct nic_card {
    pthread_mutex_t lock; /* For all of this, and for the table. */
    struct nic_port ports[RTE_MAX_ETHPORTS];

    /* Settings. */
    const struct nic_profile *profile;
    unsigned int without; /* A bit for each enum nic_feature. */
    unsigned int failing; /* A bit for each enum nic_call. */
    size_t capacity;
    unsigned int delay_ms;    /* Of each creation and deletion. */
    char uplink[IF_NAMESIZE]; /* The other ports are representors. */
    char apart[IF_NAMESIZE];  /* A port that has a switch to itself. */

    uint64_t calls[NIC_N_CALLS];
    uint64_t failures[NIC_N_CALLS];
    uint64_t forwarded;  /* Packets that OVS never saw. */
    const char *refusal; /* Why a creation last failed. */
};

extern struct nic_card nic;
extern const char *const nic_call_names[NIC_N_CALLS];

/* Applies words like "capacity=10".  Returns false at one that is wrong. */
bool nic_configure(char *settings);

bool nic_has(enum nic_feature);
bool nic_port_exists(uint64_t port);
bool nic_port_is_uplink(uint16_t port);
uint16_t nic_port_switch(uint16_t port);

/* The uplink of the port's switch, or RTE_MAX_ETHPORTS if that is gone. */
uint16_t nic_port_proxy(uint16_t port);

/* Records a use of the API that a real driver would not survive, or that
 * would stall the datapath. */
void nic_violation(const char *call, const char *what);

int64_t nic_now(void);

/* Whether AGE's timeout has ever passed. */
bool nic_rule_has_aged(struct nic_rule *, int64_t now);

#endif /* tests/nic/card.h */
