/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "proto/bfd.h"

#include "byte-order.h"
#include "openvswitch/ofpbuf.h"

#define BFD_VERSION 1
#define DIAG_MASK 0x1f

enum flag {
    FLAG_MULTIPOINT = 1 << 0,
    FLAG_DEMAND = 1 << 1,
    FLAG_AUTHENTICATION = 1 << 2,
    FLAG_FINAL = 1 << 4,
    FLAG_POLL = 1 << 5,
};

struct header {
    uint8_t version_diag;
    uint8_t state_flags;
    uint8_t multiplier;
    uint8_t length;
    ovs_be32 my_discriminator;
    ovs_be32 your_discriminator;
    ovs_be32 min_tx;
    ovs_be32 min_rx;
    ovs_be32 min_echo_rx;
};
BUILD_ASSERT_DECL(sizeof(struct header) == SVR_BFD_LEN);

/* The protobuf tags of fields 126 and 127, the second with its length. */
static const uint8_t padding_tag[] = {0xf2, 0x07};
static const uint8_t seal_tag[] = {0xfa, 0x07, SVR_BFD_SEAL_LEN - 3};
#define MAC_LEN 16

bool
svr_bfd_parse(const uint8_t *data, size_t len, struct svr_bfd_control *c)
{
    struct header h;

    if (len < sizeof h) {
        return false;
    }
    memcpy(&h, data, sizeof h);
    *c = (struct svr_bfd_control){
        .state = h.state_flags >> 6,
        .diag = h.version_diag & DIAG_MASK,
        .poll = h.state_flags & FLAG_POLL,
        .final = h.state_flags & FLAG_FINAL,
        .demand = h.state_flags & FLAG_DEMAND,
        .multiplier = h.multiplier,
        .my_discriminator = ntohl(h.my_discriminator),
        .your_discriminator = ntohl(h.your_discriminator),
        .min_tx_usec = ntohl(h.min_tx),
        .min_rx_usec = ntohl(h.min_rx),
        .min_echo_rx_usec = ntohl(h.min_echo_rx),
    };
    return h.version_diag >> 5 == BFD_VERSION && h.length >= sizeof h
           && h.length <= len && c->multiplier && c->my_discriminator
           && !(h.state_flags & (FLAG_MULTIPOINT | FLAG_AUTHENTICATION))
           && (c->your_discriminator || c->state <= SVR_BFD_DOWN);
}

static void *
arena_alloc(void *arena_, size_t size)
{
    struct svr_bfd_arena *arena = arena_;
    size_t n = DIV_ROUND_UP(size, sizeof *arena->space);

    if (n > ARRAY_SIZE(arena->space) - arena->used) {
        return NULL;
    }
    arena->used += n;
    return &arena->space[arena->used - n];
}

static void
arena_free(void *arena OVS_UNUSED, void *p OVS_UNUSED)
{
}

void
svr_bfd_arena_init(struct svr_bfd_arena *arena)
{
    arena->allocator = (ProtobufCAllocator){arena_alloc, arena_free, arena};
    arena->used = 0;
}

/* Takes a packet that svr_bfd_parse() has accepted.  Returns NULL if its
 * metadata, which may be empty, is malformed. */
const Pb__Bfd__Metadata *
svr_bfd_parse_metadata(const uint8_t *data, size_t len,
                       struct svr_bfd_arena *arena)
{
    return data[offsetof(struct header, length)] == MIN(len, UINT8_MAX)
               ? pb__bfd__metadata__unpack(
                   &arena->allocator, len - SVR_BFD_LEN, data + SVR_BFD_LEN)
               : NULL;
}

bool
svr_bfd_find_seal(const uint8_t *data, size_t len, struct svr_bfd_seal *seal)
{
    ovs_be64 sequence;
    ovs_be32 key_id;

    if (len < SVR_BFD_LEN + SVR_BFD_SEAL_LEN) {
        return false;
    }
    data += len - SVR_BFD_SEAL_LEN;
    memcpy(&key_id, data + sizeof seal_tag, sizeof key_id);
    memcpy(&sequence, data + sizeof seal_tag + sizeof key_id, sizeof sequence);
    *seal = (struct svr_bfd_seal){ntohl(key_id), ntohll(sequence)};
    return !memcmp(data, seal_tag, sizeof seal_tag);
}

/* Takes a packet that has a seal. */
bool
svr_bfd_seal_is_right(struct svr_crypto *crypto,
                      const struct svr_hmac_key *key, const uint8_t *data,
                      size_t len)
{
    struct svr_hmac_job job = {.key = key, .data = data, .len = len - MAC_LEN};

    crypto->class->hmac(crypto, &job, 1);
    return svr_tags_equal(job.digest, data + job.len, MAC_LEN);
}

static void
update_length(struct ofpbuf *b)
{
    ((uint8_t *) b->data)[offsetof(struct header, length)] =
        MIN(b->size, UINT8_MAX);
}

void
svr_bfd_put(struct ofpbuf *b, const struct svr_bfd_control *c,
            const Pb__Bfd__Metadata *metadata)
{
    const struct header h = {
        .version_diag = BFD_VERSION << 5 | c->diag,
        .state_flags = c->state << 6 | (c->poll ? FLAG_POLL : 0)
                       | (c->final ? FLAG_FINAL : 0)
                       | (c->demand ? FLAG_DEMAND : 0),
        .multiplier = c->multiplier,
        .my_discriminator = htonl(c->my_discriminator),
        .your_discriminator = htonl(c->your_discriminator),
        .min_tx = htonl(c->min_tx_usec),
        .min_rx = htonl(c->min_rx_usec),
        .min_echo_rx = htonl(c->min_echo_rx_usec),
    };

    ofpbuf_put(b, &h, sizeof h);
    if (metadata) {
        size_t len = pb__bfd__metadata__get_packed_size(metadata);

        pb__bfd__metadata__pack(metadata, ofpbuf_put_uninit(b, len));
    }
    update_length(b);
}

/* Makes the packet 'len' octets long, at most SVR_BFD_PADDED_MAX, unless it is
 * longer already, or short of that by less than 4. */
void
svr_bfd_pad(struct ofpbuf *b, size_t len)
{
    const size_t overhead = sizeof padding_tag + 2;

    if (len >= b->size + overhead) {
        size_t n = len - b->size - overhead;
        const uint8_t varint[] = {0x80 | (n & 0x7f), n >> 7};

        ofpbuf_put(b, padding_tag, sizeof padding_tag);
        ofpbuf_put(b, varint, sizeof varint);
        ofpbuf_put_zeros(b, n);
        update_length(b);
    }
}

void
svr_bfd_put_seal(struct ofpbuf *b, struct svr_crypto *crypto,
                 const struct svr_hmac_key *key,
                 const struct svr_bfd_seal *seal)
{
    const ovs_be64 sequence = htonll(seal->sequence);
    const ovs_be32 key_id = htonl(seal->key_id);

    ofpbuf_put(b, seal_tag, sizeof seal_tag);
    ofpbuf_put(b, &key_id, sizeof key_id);
    ofpbuf_put(b, &sequence, sizeof sequence);

    uint8_t *mac = ofpbuf_put_uninit(b, MAC_LEN);
    struct svr_hmac_job job = {
        .key = key, .data = b->data, .len = b->size - MAC_LEN};

    update_length(b);
    crypto->class->hmac(crypto, &job, 1);
    memcpy(mac, job.digest, MAC_LEN);
}

static Pb__Ip__Address *
address_init(Pb__Ip__Address *pb, const struct in6_addr *addr)
{
    pb__ip__address__init(pb);
    if (svr_addr_is_ipv4(addr) || !ipv6_addr_is_set(addr)) {
        SVR_PB_SET(pb, v4, ntohl(in6_addr_get_mapped_ipv4(addr)));
    } else {
        SVR_PB_SET(pb, v6, svr_pb_bytes(addr, sizeof *addr));
    }
    return pb;
}

Pb__Ip__Tuple *
svr_pb_tuple_init(struct svr_pb_tuple *out, const struct svr_tuple *tuple)
{
    pb__ip__tuple__init(&out->pb);
    SVR_PB_SET(&out->pb, source_port, ntohs(tuple->src_port));
    SVR_PB_SET(&out->pb, destination_port, ntohs(tuple->dst_port));
    out->pb.source = address_init(&out->addresses[0], &tuple->src);
    out->pb.destination = address_init(&out->addresses[1], &tuple->dst);
    return &out->pb;
}

static bool
address_read(const Pb__Ip__Address *pb, struct in6_addr *addr)
{
    if (pb && pb->v6.len == sizeof *addr) {
        memcpy(addr, pb->v6.data, sizeof *addr);
        return true;
    }
    if (pb && pb->v4) {
        in6_addr_set_mapped_ipv4(addr, htonl(pb->v4));
        return true;
    }
    return false;
}

/* Returns false if the tuple has no source address. */
bool
svr_pb_tuple_read(const Pb__Ip__Tuple *pb, struct svr_tuple *tuple)
{
    *tuple = (struct svr_tuple){.src_port = htons(pb->source_port),
                                .dst_port = htons(pb->destination_port),
                                .proto = IPPROTO_UDP};
    address_read(pb->destination, &tuple->dst);
    return address_read(pb->source, &tuple->src);
}
