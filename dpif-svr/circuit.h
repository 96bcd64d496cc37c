/* SPDX-License-Identifier: Apache-2.0 */

/* Whole Ethernet frames, between a circuit's port and the engine.  The frame's
 * own addresses must survive, so the steering rules put the tag (see tag.h) in
 * a further header, and remove one on the way out:
 *
 *     | Ethernet, with the tag | NSH, 28 octets | the frame |
 *
 * NSH is all that OVS can put between two Ethernet headers, and says nothing.
 * It is as long as an IPv4 and a UDP header, which take its place, so to the
 * rest of the engine the frame is a datagram's payload.  A datagram with no
 * payload is a hello, from one end's svrd to the other's. */

#ifndef SVR_DPIF_CIRCUIT_H
#define SVR_DPIF_CIRCUIT_H 1

#include "dpif-svr/counters.h"
#include "packets.h"

struct dp_packet;
struct svr_packet;
struct svr_pass;
struct svr_worker;

#define SVR_CIRCUIT_NSH_LEN (IP_HEADER_LEN + UDP_HEADER_LEN)
#define SVR_CIRCUIT_FRAME_OFS (ETH_HEADER_LEN + SVR_CIRCUIT_NSH_LEN)

/* What a frame adds to its port's MTU, with two VLAN tags and the NSH. */
#define SVR_CIRCUIT_OVERHEAD \
    (SVR_CIRCUIT_NSH_LEN + ETH_HEADER_LEN + 2 * VLAN_HEADER_LEN)

/* For a packet that svr_packet_parse() did not know.  Fills in the rest of
 * 'p' if it is a circuit's, even one that has been wrapped before. */
enum svr_counter svr_circuit_wrap(struct svr_packet *p, struct svr_worker *);

/* Finishes packet 'i', which is rewritten and bound for a circuit's port. */
void svr_circuit_unwrap(struct svr_pass *, size_t i);

/* Linux keeps a frame's first VLAN tag beside it, and the kernel datapath then
 * refuses to add an Ethernet header.  So there, a tagged frame comes bare, and
 * its packet mark has the port and a part of the secret. */
static inline uint32_t
svr_circuit_mark(struct eth_addr secret, uint16_t port)
{
    return (uint32_t) (ntohs(secret.be16[2]) | 1) << 16 | port;
}

/* If 'mark' is a circuit's, gives the frame its tag and its further headers.
 */
void svr_circuit_take_marked(struct dp_packet *, struct eth_addr secret,
                             uint32_t mark, uint16_t tpid, uint16_t tci);

#endif /* dpif-svr/circuit.h */
