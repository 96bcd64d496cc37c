/* SPDX-License-Identifier: Apache-2.0 */

/* Rules on the DPDK ports of this ovs-vswitchd, which are known by their names
 * in OVS.  Any thread may call these, and they can take milliseconds.
 *
 * They never call into OVS's netdevs: OVS holds the netdevs' locks while it
 * stops a port or waits for the card server's thread to end. */

#ifndef SVR_OFFLOAD_NIC_H
#define SVR_OFFLOAD_NIC_H 1

#include "offload/cards.h"

struct svr_nic_rule;

struct svr_nic_usage {
    uint64_t packets;
    uint64_t bytes;
    bool hit;  /* Lately, by AGE, on a port without COUNT. */
    bool aged; /* AGE has timed out. */
};

/* OVS has started that ethdev, or has left it running. */
void svr_nic_port_started(const char *name, uint16_t port_id);

/* Changes when a port starts or stops. */
uint64_t svr_nic_seqno(void);
void svr_nic_wait(uint64_t seqno);

/* Returns false if no such port is running.  Cheap unless the answer can have
 * changed. */
bool svr_nic_probe(const char *name, struct svr_abilities *);

/* Returns NULL and sets '*rulep', or returns why not, for the caller to free.
 */
char *svr_nic_put(const char *in, const char *out, const struct svr_rewrite *,
                  struct svr_nic_rule **rulep);

/* True once a port that it needs has stopped.  It must still be deleted. */
bool svr_nic_is_lost(const struct svr_nic_rule *);

struct svr_nic_usage svr_nic_query(struct svr_nic_rule *);

/* Returns false, without freeing the rule, if it is stuck in the card.  A
 * later call may succeed.  Until then its ingress port takes no other rule. */
bool svr_nic_del(struct svr_nic_rule *, struct svr_nic_usage *);

/* Gives up a stuck rule, which svr_nic_del_abandoned() then tries again.  That
 * returns how many are left. */
void svr_nic_abandon(struct svr_nic_rule *);
size_t svr_nic_del_abandoned(void);

#endif /* offload/nic.h */
