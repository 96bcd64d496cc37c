/* SPDX-License-Identifier: Apache-2.0 */

/* Every reason why a session is not in hardware, named once. */

#ifndef SVR_OFFLOAD_HINDRANCE_H
#define SVR_OFFLOAD_HINDRANCE_H 1

/* clang-format off */
#define SVR_HINDRANCES(X)                                                     \
    X(ethernet, "a rule cannot put a frame in a datagram, or take it out")    \
    X(protected, "its packets are signed or encrypted")                       \
    X(protocol, "a rule cannot carry ICMP, or change protocol or family")     \
    X(transit, "it goes from one peer to another")                            \
    X(no_lease, "the peer lacks the offload-lease extension")                 \
    X(open_metadata, "the peer's metadata is neither signed nor encrypted")   \
    X(nat, "the pathway has a NAT")                                           \
    X(off, "offload is off")                                                  \
    X(not_busy, "it is not busy enough")                                      \
    X(not_open, "it is opening or has closed")                                \
    X(fragments, "it has had fragments, which need metadata")                 \
    X(unsettled, "it is moving or recovering")                                \
    X(no_next_hop, "a next hop does not answer")                              \
    X(bond, "it arrives or leaves on a bond")                                 \
    X(mtu, "it arrives on a port with a larger MTU than its next hop's")      \
    X(no_gain, "the engine is faster than a rule in software")                \
    X(port, "a port does not take such rules; see \"ovs-svrctl offload\"")    \
    X(no_egress, "the bridge has not learned the next hop's port")            \
    X(disconnected, "ovs-vswitchd is not taking rules")                       \
    X(budget, "busier sessions have all of offload-rules")                    \
    X(rate, "it waits for offload-rate")                                      \
    X(leasing, "the lease is not agreed yet")                                 \
    X(placing, "its rules are on their way")                                  \
    X(refused, "its rule was refused")                                        \
    X(no_hw_offload, "OVS does not have hw-offload=true")                     \
    X(unverified, "OVS has yet to say whether a NIC took its rules")          \
    X(not_taken, "no NIC took its rules in full")

enum svr_hindrance {
    SVR_UNHINDERED,
#define SVR_HINDRANCE(NAME, TEXT) SVR_HINDRANCE_##NAME,
    SVR_HINDRANCES(SVR_HINDRANCE)
#undef SVR_HINDRANCE
    SVR_N_HINDRANCES
};
/* clang-format on */

struct svr_hindrance_info {
    const char *name;
    const char *description;
};

/* Both are empty for SVR_UNHINDERED. */
extern const struct svr_hindrance_info svr_hindrance_info[SVR_N_HINDRANCES];

#endif /* offload/hindrance.h */
