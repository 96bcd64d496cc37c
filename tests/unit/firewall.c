/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/unit/firewall.h"

#include "tests/unit/frames.h"
#include "tests/unit/harness.h"
#include "unaligned.h"

static struct connection {
    struct svr_tuple from_east;
    struct sender {
        bool has_sent;
        uint32_t end; /* Of its last segment. */
        uint32_t window_end;
    } senders[2];
} connections[256];
static size_t n_connections;

void
firewall_reset(void)
{
    n_connections = 0;
}

size_t
firewall_connections(void)
{
    return n_connections;
}

static struct connection *
find(const struct svr_tuple *from_east)
{
    for (size_t i = 0; i < n_connections; i++) {
        if (svr_tuple_equals(&connections[i].from_east, from_east)) {
            return &connections[i];
        }
    }
    return NULL;
}

static bool
is_after(uint32_t a, uint32_t b)
{
    return (int32_t) (a - b) > 0;
}

bool
firewall_passes(unsigned int rules, bool from_west,
                const struct dp_packet *packet)
{
    const struct frame f = frame_read(packet);
    const struct svr_tuple t =
        from_west ? svr_tuple_reverse(&f.tuple) : f.tuple;
    const bool syn = f.tcp_flags & TCP_SYN;
    struct connection *c = find(&t);

    if (!rules || t.proto != IPPROTO_TCP) {
        return true;
    }
    if ((rules & FIREWALL_SYN_DATA && syn && f.payload_len)
        || (rules & FIREWALL_NO_SYN && !c && f.tcp_flags != TCP_SYN)
        || (rules & FIREWALL_INBOUND && !c && from_west)) {
        return false;
    }
    if (!c) {
        CHECK(n_connections < ARRAY_SIZE(connections));
        c = &connections[n_connections++];
        *c = (struct connection){.from_east = t};
    }
    if (f.tcp_flags & TCP_RST) {
        *c = connections[--n_connections];
        return true;
    }

    const struct tcp_header *tcp = dp_packet_at_assert(
        packet, ETH_HEADER_LEN + svr_ip_header_len(&t.src), sizeof *tcp);
    const uint32_t seq = ntohl(get_16aligned_be32(&tcp->tcp_seq));
    const uint32_t end = seq + syn + f.payload_len;
    struct sender *sender = &c->senders[from_west];

    if (!syn && sender->has_sent
        && ((rules & FIREWALL_OVERRUN && is_after(end, sender->window_end))
            || (rules & FIREWALL_OVERLAP && is_after(sender->end, seq)))) {
        return false;
    }
    sender->has_sent = true;
    sender->end = end;
    c->senders[!from_west].window_end =
        ntohl(get_16aligned_be32(&tcp->tcp_ack)) + ntohs(tcp->tcp_winsz);
    return true;
}
