/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "tests/nic/switch.h"

#include <linux/if_packet.h>
#include <rte_ethdev.h>
#include <sys/socket.h>

#include "tests/nic/card.h"
#include "tests/nic/packet.h"
#include "tests/nic/table.h"

#define MAX_BURSTS 32 /* The PMD thread has other ports too. */

/* Like a real card, the model sends without using OVS's transmit queues. */
static int wire = -1;

bool
nic_switch_open(void)
{
    int on = 1;

    /* Without the bypass, the port would receive what is sent on it. */
    wire = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    return !setsockopt(wire, SOL_PACKET, PACKET_QDISC_BYPASS, &on, sizeof on);
}

static void
output(const struct nic_packet *packet, uint16_t port)
{
    struct sockaddr_ll to = {.sll_family = AF_PACKET};

    pthread_mutex_lock(&nic.lock);
    to.sll_ifindex = nic.ports[port].started ? nic.ports[port].if_index : 0;
    nic.forwarded++;
    pthread_mutex_unlock(&nic.lock);

    /* What does not fit the wire is lost. */
    if (to.sll_ifindex) {
        sendto(wire, rte_pktmbuf_mtod(packet->mbuf, void *),
               packet->mbuf->data_len, 0, (struct sockaddr *) &to, sizeof to);
    }
}

/* Counts the packet against its rule, if any, and copies the actions. */
static void
look_up(const struct nic_packet *packet, int64_t now,
        struct nic_actions *actions, bool *update_checksums)
{
    pthread_mutex_lock(&nic.lock);
    struct nic_rule *rule = nic_table_match(&packet->key);

    actions->n = 0;
    if (rule) {
        nic_rule_has_aged(rule, now);
        rule->last_hit = now;
        rule->packets++;
        rule->bytes += packet->mbuf->pkt_len;
        *actions = rule->actions;
    }
    *update_checksums = nic_has(NIC_FEATURE_CHECKSUMS);
    pthread_mutex_unlock(&nic.lock);
}

/* Returns true if the packet goes on to OVS. */
static bool
process(struct rte_mbuf *mbuf, uint16_t port, int64_t now)
{
    struct nic_actions actions;
    struct nic_packet packet;
    bool update_checksums;
    bool is_for_host = true;

    nic_packet_parse(&packet, mbuf, port);
    look_up(&packet, now, &actions, &update_checksums);
    for (size_t i = 0; i < actions.n; i++) {
        const struct nic_action *action = &actions.list[i];

        if (action->width) {
            nic_packet_modify(&packet, action, update_checksums);
        } else if (nic_action_is_output(action)) {
            output(&packet, action->value);
            is_for_host = false;
        } else if (action->type == RTE_FLOW_ACTION_TYPE_DROP) {
            is_for_host = false;
        } else if (action->type == RTE_FLOW_ACTION_TYPE_OF_POP_VLAN) {
            nic_packet_pop_vlan(&packet);
        } else if (action->type == RTE_FLOW_ACTION_TYPE_OF_PUSH_VLAN) {
            nic_packet_push_vlan(&packet, action->value);
        } else if (action->type == RTE_FLOW_ACTION_TYPE_MARK) {
            mbuf->ol_flags |= RTE_MBUF_F_RX_FDIR | RTE_MBUF_F_RX_FDIR_ID;
            mbuf->hash.fdir.hi = action->value;
        }
    }
    return is_for_host;
}

/* A card does not wait to be polled, whereas OVS sleeps when it gets nothing.
 * So this fetches more for as long as the rules take all of them. */
uint16_t
nic_switch_run(uint16_t port, uint16_t queue, struct rte_mbuf *mbufs[],
               uint16_t n, uint16_t max, void *aux __rte_unused)
{
    const struct rte_eth_fp_ops *driver = &rte_eth_fp_ops[port];
    uint16_t n_kept = 0;

    for (int n_bursts = 1; n; n_bursts++) {
        int64_t now = nic_now();

        for (uint16_t i = 0; i < n; i++) {
            if (process(mbufs[i], port, now)) {
                mbufs[n_kept++] = mbufs[i];
            } else {
                rte_pktmbuf_free(mbufs[i]);
            }
        }
        if (n_kept || n_bursts == MAX_BURSTS) {
            break;
        }
        n = driver->rx_pkt_burst(driver->rxq.data[queue], mbufs, max);
    }
    return n_kept;
}
