/* SPDX-License-Identifier: Apache-2.0 */

/* The rte_flow back end, as svrd sees it.  The rules are made by a thread in
 * ovs-svr's ovs-vswitchd, which also probes the DPDK ports. */

#ifndef SVR_OFFLOAD_CARDS_H
#define SVR_OFFLOAD_CARDS_H 1

#include "ofproto-svr/backend.h"

#define SVR_ABILITIES_TEXT_MAX 256

/* What rte_flow_validate() says of a DPDK port. */
struct svr_abilities {
    char driver[64];
    bool takes_direct_rules;
    bool takes_ovs_rules; /* In the form that hw-offload=true gives them. */
    bool takes_vlans;     /* Direct rules can match, pop and push tags. */
    bool takes_ipv6;      /* As direct rules. */

    /* What direct rules are made of, such as "DEC_TTL,PORT_ID,COUNT", or else
     * what the port lacks for them. */
    char detail[SVR_ABILITIES_TEXT_MAX];
};

struct svr_card_port {
    uint16_t ofport;
    const char *name;
};

struct svr_backend *svr_cards_create(void);

/* 'svr_port' is NULL if there is none in ovs-vswitchd.  The back end is then
 * ready, and refuses every rule.  'ports' are the bridge's DPDK ports. */
void svr_cards_configure(struct svr_backend *, const char *svr_port,
                         const struct svr_card_port ports[], size_t n);

/* NULL unless the port is one of those, and has been probed. */
const struct svr_abilities *svr_cards_abilities(const struct svr_backend *,
                                                uint16_t ofport);

#endif /* offload/cards.h */
