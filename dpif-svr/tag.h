/* SPDX-License-Identifier: Apache-2.0 */

/* OVS resets a packet's metadata between ports, so the steering rules tell the
 * engine where a packet came from in its destination MAC:
 *
 *     | 0x4e | kind | interface (2 octets) | origin (2 octets) |
 *
 * 'interface' is the OpenFlow port of a gateway or Waypoint.  'origin' is the
 * OpenFlow port that the packet came in on.
 *
 * Anyone could write a tag and hope for a flood to carry it to the svr port.
 * So the source must be a secret, which is random and never appears on a wire:
 * the svr port's own address, or one that svrd chose for the engine it hosts.
 *
 * On the way out, the source MAC is that of the interface to leave by. */

#ifndef SVR_DPIF_TAG_H
#define SVR_DPIF_TAG_H 1

#include "packets.h"

#define SVR_TAG_PREFIX 0x4e /* Unicast, locally administered. */

enum svr_tag_kind {
    SVR_TAG_LAN = 0xf1,
    SVR_TAG_WAN,

    /* Only between steering rules; the engine never sees them. */
    SVR_TAG_LAN_UNCHECKED,
    SVR_TAG_WAN_UNCHECKED,

    SVR_TAG_CIRCUIT,    /* See circuit.h. */
    SVR_TAG_MEMBERSHIP, /* IGMP or MLD from a LAN. */
    SVR_TAG_MEMBERSHIP_UNCHECKED,
    SVR_TAG_PORT, /* As a source: for one port of a gateway's VLAN. */
    SVR_TAG_SVRD, /* As a next hop: svrd itself, which is pinging. */
};

/* A LAN tuple's zone is its gateway's interface, which is never 0. */
#define SVR_ZONE_WAN 0
#define SVR_ORIGIN_ANY 0
#define SVR_ORIGIN_SVRD UINT16_MAX /* OpenFlow gives it to no port. */

static inline struct eth_addr
svr_tag(enum svr_tag_kind kind, uint16_t interface, uint16_t origin)
{
    struct eth_addr tag;

    tag.be16[0] = htons(SVR_TAG_PREFIX << 8 | kind);
    tag.be16[1] = htons(interface);
    tag.be16[2] = htons(origin);
    return tag;
}

/* A circuit's port is its own interface.  Its frames leave with this too. */
static inline struct eth_addr
svr_circuit_tag(uint16_t port)
{
    return svr_tag(SVR_TAG_CIRCUIT, port, port);
}

static inline bool
svr_tag_is(const struct eth_addr tag, enum svr_tag_kind kind)
{
    return tag.be16[0] == htons(SVR_TAG_PREFIX << 8 | kind);
}

static inline uint16_t
svr_tag_interface(const struct eth_addr tag)
{
    return ntohs(tag.be16[1]);
}

static inline uint16_t
svr_tag_origin(const struct eth_addr tag)
{
    return ntohs(tag.be16[2]);
}

#endif /* dpif-svr/tag.h */
