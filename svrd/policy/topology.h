/* SPDX-License-Identifier: Apache-2.0 */

/* The bridge that has the svr port, as far as it matters to SVR. */

#ifndef SVR_TOPOLOGY_H
#define SVR_TOPOLOGY_H 1

#include "proto/tuple.h"

enum svr_gateway {
    SVR_GATEWAY_NONE,
    SVR_GATEWAY_SHARED,  /* Sessions of any tenant may leave by it. */
    SVR_GATEWAY_PRIVATE, /* Only those of its own tenant may. */
};

/* An internal port, on which the host has addresses. */
struct svr_interface {
    char *name;
    uint16_t ofport;
    int ifindex; /* 0 while the kernel does not have it. */
    struct eth_addr mac;
    uint16_t vlan;

    enum svr_gateway gateway;
    char *tenant;
    struct svr_prefix *prefixes; /* The destinations that are steered. */
    size_t n_prefixes;
};

/* Any OpenFlow port. */
struct svr_port {
    uint16_t ofport;
    uint16_t origin; /* The same for all the members of a bond. */
    bool bonded;
    bool is_dpdk;
    uint16_t mtu; /* 0 if it is not known. */
    char *name;
    char *tenant;

    int untagged_vlan;     /* The VLAN of untagged frames, or -1. */
    bool takes_tags;       /* Whether 'trunks' applies. */
    bool tags_native;      /* It sends even 'untagged_vlan' tagged. */
    unsigned long *trunks; /* NULL for all VLANs. */
};

struct svr_topology {
    char *bridge; /* NULL unless there is a working svr port. */
    char *svr_name;
    uint16_t svr_ofport;
    struct eth_addr svr_mac;
    struct eth_addr svr_secret; /* See dpif-svr/tag.h. */
    bool stock;                 /* svrd hosts the engine. */
    bool kernel_datapath;
    bool has_openflow10;
    bool hw_offload;

    struct svr_interface *interfaces;
    size_t n_interfaces;
    struct svr_port *ports; /* In order of 'ofport'. */
    size_t n_ports;
};

struct svr_topology *svr_topology_create(void);
void svr_topology_destroy(struct svr_topology *);
struct svr_interface *svr_topology_add_interface(struct svr_topology *,
                                                 const char *name);
struct svr_port *svr_topology_add_port(struct svr_topology *, uint16_t ofport);

const struct svr_interface *svr_topology_interface(const struct svr_topology *,
                                                   uint16_t ofport);
const struct svr_interface *
svr_topology_find_ifindex(const struct svr_topology *, int ifindex);
const struct svr_port *svr_topology_port(const struct svr_topology *,
                                         uint16_t ofport);
const struct svr_port *svr_topology_find_port(const struct svr_topology *,
                                              const char *name);

bool svr_port_takes_tag(const struct svr_port *, uint16_t vlan);
bool svr_port_is_behind(const struct svr_topology *, const struct svr_port *,
                        const struct svr_interface *gateway);
bool svr_interface_has_groups(const struct svr_topology *,
                              const struct svr_interface *);

void svr_interface_add_prefix(struct svr_interface *,
                              const struct svr_prefix *);
bool svr_interface_steers(const struct svr_interface *,
                          const struct in6_addr *dst);

#endif /* svrd/policy/topology.h */
