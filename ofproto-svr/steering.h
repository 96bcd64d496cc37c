/* SPDX-License-Identifier: Apache-2.0 */

/* The rules that lead packets to the svr port and back.  They fit in one
 * table, and none matches a packet that is not SVR's, so other controllers'
 * pipelines are unaffected.  Multicast also has to reach its own LAN: a copy
 * is selected, and the packet passes the table again with a bit of reg15 set.
 *
 * A packet on its way in passes the table twice, which makes the number of
 * rules a sum of destinations and ports instead of their product:
 *
 *   1. select: for this interface's MAC and an SVR destination?
 *              Set the destination MAC to 'marker', and resubmit.
 *   2. admit:  from a port in the interface's VLAN?
 *              Set the destination MAC to that port's tag, and output. */

#ifndef SVR_OFPROTO_STEERING_H
#define SVR_OFPROTO_STEERING_H 1

#include "proto/tuple.h"

/* When only a datapath flow's actions change, OVS 3.1's userspace datapath may
 * change those of a wider flow instead, which would give one session's rewrite
 * to others.  So selecting and session rules each read a bit of the TOS that
 * the other does not, and a flow that changes sides is deleted. */
#define SVR_STEERING_BIT 2
#define SVR_SESSION_BIT 3

struct svr_steering {
    struct svr_rules *rules;
    uint8_t table;
    uint16_t priority; /* The rules take this and the next three. */
    uint16_t svr_port;
    struct eth_addr svr_mac;
    bool kernel_datapath;
};

/* One use of an internal port: as a gateway, or for Waypoints. */
struct svr_inlet {
    struct eth_addr mac;
    struct eth_addr marker;
    uint16_t vlan;
};

void svr_steering_select_prefix(const struct svr_steering *,
                                const struct svr_inlet *,
                                const struct svr_prefix *,
                                const struct in6_addr except[],
                                size_t n_except);
void svr_steering_select_pathway(const struct svr_steering *,
                                 const struct svr_inlet *,
                                 const struct in6_addr *local,
                                 const struct in6_addr *remote,
                                 uint16_t min_port, uint16_t max_port);
void svr_steering_select_native(const struct svr_steering *,
                                const struct svr_inlet *,
                                const struct in6_addr *group,
                                const struct in6_addr *remote);
void svr_steering_copy_groups(const struct svr_steering *,
                              const struct svr_prefix *,
                              struct eth_addr data_marker,
                              struct eth_addr membership_marker);
void svr_steering_admit(const struct svr_steering *, const struct svr_inlet *,
                        uint16_t in_port, bool tagged, struct eth_addr tag);
void svr_steering_refuse_others(const struct svr_steering *,
                                const struct svr_inlet *);
void svr_steering_release(const struct svr_steering *, uint16_t interface,
                          struct eth_addr mac);

/* Sends what has the source 'tag' out of the first of 'ports' that is up, with
 * the source 'mac', and with 'vlan' unless that is 0. */
void svr_steering_release_to(const struct svr_steering *, struct eth_addr tag,
                             struct eth_addr mac, uint16_t vlan,
                             const uint16_t ports[], size_t n_ports);

/* A circuit's port is a trunk for this VLAN alone, which 802.1Q reserves.  So
 * NORMAL switches nothing to or from it, even with none of our rules. */
#define SVR_CIRCUIT_VLAN 4095

/* Leads every frame of 'port' to the engine, or unless 'works', nowhere. */
void svr_steering_connect(const struct svr_steering *, uint16_t port,
                          bool works);

#endif /* ofproto-svr/steering.h */
