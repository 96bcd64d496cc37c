/* SPDX-License-Identifier: Apache-2.0 */

/* Builds and reads frames with OVS's routines, not the engine's. */

#ifndef SVR_TESTS_FRAMES_H
#define SVR_TESTS_FRAMES_H 1

#include "dp-packet.h"
#include "proto/tuple.h"

#define PORT_MAC ((struct eth_addr){{{2, 0, 0, 0, 0, 0x99}}})
#define GATEWAY 1 /* OpenFlow ports. */
#define WAYPOINT 2
#define LAN_PORT 10
#define WAN_PORT 20
#define INTERFACE_MAC(PORT) ((struct eth_addr){{{2, 0, 0, 0, 1, (PORT)}}})

struct frame {
    /* Its zone says where the frame is steered from. */
    struct svr_tuple tuple;

    uint16_t origin; /* 0 for LAN_PORT. */
    uint8_t ttl;     /* 0 for 64. */
    uint8_t tcp_flags;
    uint32_t stream_ofs; /* Of a TCP payload.  Not read back. */
    const void *options; /* TCP. */
    size_t options_len;
    const void *payload;
    size_t payload_len;

    uint8_t tos;
    bool may_fragment; /* IPv4 without DF.  Not read back. */
    uint8_t icmp_type; /* 0 for an echo. */
    uint8_t icmp_code;
    uint16_t icmp_word; /* The sequence number, or an MTU. */
};
#define TEXT(S) .payload = (S), .payload_len = sizeof(S) - 1

struct dp_packet *frame_build(const struct frame *);

/* The result points into 'packet', and its zone is the egress interface. */
struct frame frame_read(const struct dp_packet *packet);
bool frame_checksums_ok(const struct dp_packet *);
void frame_fix_checksums(struct dp_packet *);
void frame_set_ttl(struct dp_packet *, uint8_t);
void frame_readdress(struct dp_packet *, const struct svr_tuple *);
bool frame_payload_is(const struct dp_packet *, const void *, size_t);

/* Takes the packet, and returns it with an IPv6 extension header. */
struct dp_packet *frame_add_extension(struct dp_packet *, uint8_t type,
                                      const char header[8]);

/* Of a fragment, frame_read() gives only the addresses.  frame_join() takes
 * all of a datagram's, in order. */
bool frame_is_fragment(const struct dp_packet *);
bool frame_has_more_fragments(const struct dp_packet *);
struct dp_packet *frame_fragment(const struct dp_packet *whole, uint16_t id,
                                 size_t offset, size_t max_len);
struct dp_packet *frame_join(struct dp_packet *const[], size_t n);

bool frame_is_query(const struct dp_packet *); /* Of IGMP or MLD. */

/* Does what the steering rules would. */
void frame_steer(struct dp_packet *, uint16_t zone, uint16_t origin);

#endif /* tests/unit/frames.h */
