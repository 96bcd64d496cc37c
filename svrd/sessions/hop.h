/* SPDX-License-Identifier: Apache-2.0 */

/* Next hops.  A hop is the way to one address through one interface.  Sessions
 * share it, and it follows the kernel's routes and neighbours, so a new MAC or
 * router costs the datapath one message however many sessions there are. */

#ifndef SVR_HOP_H
#define SVR_HOP_H 1

#include "dpif-svr/messages.h"
#include "openvswitch/hmap.h"
#include "openvswitch/list.h"
#include "svrd/host/kernel.h"

struct svr_client;
struct svr_interface;

/* How long Linux tries ARP for, by default. */
#define SVR_RESOLVE_MSEC 3000

enum svr_hop_state {
    SVR_HOP_NO_ROUTE,
    SVR_HOP_UNANSWERED, /* Has a route, but ARP has failed so far. */
    SVR_HOP_RESOLVING,
    SVR_HOP_READY,
};

struct svr_hop_key {
    struct in6_addr dst;
    struct in6_addr src; /* Zero for any. */
    int ifindex;
    uint16_t ofport;
    uint16_t max_mtu;
    struct eth_addr mac;
    uint16_t direct; /* Fills the key, which compares and hashes as memory. */
};

struct svr_hop {
    struct svr_hop_key key;
    struct svr_msg_next_hop installed;

    /* Private. */
    struct hmap_node node;
    struct ovs_list stale_node;
    struct ovs_list neighbour_node;
    struct svr_neighbour *neighbour; /* NULL if there is no route. */
    uint16_t route_mtu;
    uint16_t path_mtu;
    uint32_t n_refs;
};

struct svr_hops *svr_hops_create(struct svr_kernel *, struct svr_client *);
void svr_hops_destroy(struct svr_hops *);
void svr_hops_run(struct svr_hops *, int64_t now);
void svr_hops_wait(const struct svr_hops *, int64_t now);
void svr_hops_reinstall(struct svr_hops *);
void svr_hops_routes_changed(struct svr_hops *);
void svr_hops_neighbour_changed(struct svr_hops *,
                                const struct svr_kernel_neighbour *,
                                int64_t now);

/* Change whenever the state of any hop, or of a pathway's, does. */
uint64_t svr_hops_seqno(const struct svr_hops *);
uint64_t svr_hops_pathway_seqno(const struct svr_hops *);

/* Changes when a hop that worked has changed, failed or become stranded. */
uint64_t svr_hops_loss_seqno(const struct svr_hops *);

/* Returns the interface by which the kernel would reach 'dst', if need be
 * looking only at 'ifindex', or 0. */
int svr_hops_route(struct svr_hops *, const struct in6_addr *dst, int ifindex);

/* 'src' may be NULL, and 'max_mtu' 0. */
struct svr_hop *svr_hop_get(struct svr_hops *, const struct svr_interface *,
                            const struct in6_addr *dst,
                            const struct in6_addr *src, uint16_t max_mtu,
                            int64_t now);

/* A hop that is a port, and so is always ready.  'mac' is both its addresses.
 */
struct svr_hop *svr_hop_get_direct(struct svr_hops *, uint16_t ofport,
                                   struct eth_addr mac, uint16_t mtu);
struct svr_hop *svr_hop_ref(struct svr_hop *);
void svr_hop_unref(struct svr_hops *, struct svr_hop *);
enum svr_hop_state svr_hop_state(const struct svr_hop *);

/* For a pathway's hop.  A path MTU of 0 leaves the MTU at the ceiling. */
uint16_t svr_hop_ceiling(const struct svr_hop *);

/* Has the neighbour answer ARP again, so that the bridge learns its port. */
void svr_hop_probe(struct svr_hops *, const struct svr_hop *, int64_t now);
void svr_hop_set_path_mtu(struct svr_hops *, struct svr_hop *, uint16_t);
void svr_hop_set_options(struct svr_hops *, struct svr_hop *,
                         uint16_t clamp_mtu, struct svr_watch);

#endif /* svrd/sessions/hop.h */
