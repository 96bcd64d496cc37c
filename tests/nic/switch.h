/* SPDX-License-Identifier: Apache-2.0 */

/* The card's embedded switch, which applies rules to arriving packets. */

#ifndef NIC_SWITCH_H
#define NIC_SWITCH_H 1

#include <rte_mbuf.h>
#include <stdbool.h>

bool nic_switch_open(void);

/* An ethdev receive callback.  Leaves in 'mbufs' those that are for OVS. */
uint16_t nic_switch_run(uint16_t port, uint16_t queue,
                        struct rte_mbuf *mbufs[], uint16_t n, uint16_t max,
                        void *aux);

#endif /* tests/nic/switch.h */
