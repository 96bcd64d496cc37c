/* SPDX-License-Identifier: Apache-2.0 */

/* What one driver accepts, refuses and ignores.  The profiles follow the
 * sources of DPDK 22.11.11.  They know nothing of what firmware adds. */

#ifndef NIC_PROFILE_H
#define NIC_PROFILE_H 1

#include "tests/nic/card.h"

struct nic_profile {
    const char *name;
    const char *driver;

    /* Refuses the rule, or changes it to what the driver makes of it.  Unless
     * it names a port, it already matches only its owner. */
    int (*admit)(struct nic_rule *, const struct rte_flow_item[],
                 struct rte_flow_error *);

    bool has_proxy;     /* It names the uplink as the transfer proxy. */
    bool survives_stop; /* Rules outlast rte_eth_dev_stop(). */
    bool always_counts; /* Even without COUNT, but reports no zeros. */
    bool always_frees;  /* A handle, even if its rule cannot be destroyed. */
};

extern const struct nic_profile nic_generic;
extern const struct nic_profile nic_mlx5;
extern const struct nic_profile nic_mlx5_cx5;
extern const struct nic_profile nic_nfp;
extern const struct nic_profile nic_bnxt;

/* For sets of action types, all of which that the model knows are below 64. */
#define NIC_ACTION(NAME) (UINT64_C(1) << RTE_FLOW_ACTION_TYPE_##NAME)
#define NIC_OUTPUTS (NIC_ACTION(PORT_ID) | NIC_ACTION(REPRESENTED_PORT))
#define NIC_SET_MACS (NIC_ACTION(SET_MAC_SRC) | NIC_ACTION(SET_MAC_DST))
#define NIC_SET_IPS (NIC_ACTION(SET_IPV4_SRC) | NIC_ACTION(SET_IPV4_DST))
#define NIC_SET_IPV6S (NIC_ACTION(SET_IPV6_SRC) | NIC_ACTION(SET_IPV6_DST))
#define NIC_SET_PORTS (NIC_ACTION(SET_TP_SRC) | NIC_ACTION(SET_TP_DST))
#define NIC_VLAN_ACTIONS                                \
    (NIC_ACTION(OF_POP_VLAN) | NIC_ACTION(OF_PUSH_VLAN) \
     | NIC_ACTION(OF_SET_VLAN_VID) | NIC_ACTION(OF_SET_VLAN_PCP))

static inline uint64_t
nic_action_bit(const struct nic_action *action)
{
    return UINT64_C(1) << action->type;
}

static inline uint64_t
nic_action_set(const struct nic_rule *rule)
{
    uint64_t set = 0;

    for (size_t i = 0; i < rule->actions.n; i++) {
        set |= nic_action_bit(&rule->actions.list[i]);
    }
    return set & ~NIC_ACTION(VOID);
}

/* The part of a mask that every driver can match. */
#define NIC_ANY_MAC                            \
    {                                          \
        {                                      \
            0xff, 0xff, 0xff, 0xff, 0xff, 0xff \
        }                                      \
    }
#define NIC_BASIC_FIELDS                                                    \
    .group = UINT32_MAX, .port = UINT16_MAX, .layers = UINT16_MAX,          \
    .dst = NIC_ANY_MAC, .src = NIC_ANY_MAC, .tpid = 0xffff, .type = 0xffff, \
    .ip.type_of_service = 0xff, .ip.fragment_offset = 0xffff,               \
    .ip.next_proto_id = 0xff, .ip.src_addr = UINT32_MAX,                    \
    .ip.dst_addr = UINT32_MAX, .tcp.src_port = 0xffff, .tcp.dst_port = 0xffff

/* And of IPv6, those that have it. */
#define NIC_ANY_IPV6                                                      \
    {                                                                     \
        0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, \
            0xff, 0xff, 0xff, 0xff, 0xff                                  \
    }
#define NIC_IPV6_FIELDS                                                      \
    .ip6.proto = 0xff, .ip6.hop_limits = 0xff, .ip6.src_addr = NIC_ANY_IPV6, \
    .ip6.dst_addr = NIC_ANY_IPV6

#endif /* tests/nic/profile.h */
