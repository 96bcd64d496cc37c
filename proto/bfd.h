/* SPDX-License-Identifier: Apache-2.0 */

/* BFD packets, as SVR has them:
 *
 *     | RFC 5880 control packet | metadata (bfd.proto) | padding | seal |
 *
 * Padding and seal are protobuf fields too.  The seal is an extension: a key
 * ID, a sequence number, and a MAC of all that comes before the MAC. */

#ifndef SVR_PROTO_BFD_H
#define SVR_PROTO_BFD_H 1

#include "proto/bfd.pb-c.h"
#include "proto/crypto.h"
#include "proto/tuple.h"

struct ofpbuf;

#define SVR_BFD_LEN 24
#define SVR_BFD_MAX 20480 /* Room for a whole certificate chain. */
#define SVR_BFD_PADDED_MAX 16000
#define SVR_BFD_SEAL_LEN 31

enum svr_bfd_state {
    SVR_BFD_ADMIN_DOWN,
    SVR_BFD_DOWN,
    SVR_BFD_INIT,
    SVR_BFD_UP,
};

enum svr_bfd_diag {
    SVR_BFD_NO_DIAG = 0,
    SVR_BFD_EXPIRED = 1,
    SVR_BFD_NEIGHBOR_DOWN = 3,
    SVR_BFD_RESET = 4,
    SVR_BFD_ADMINISTRATIVE = 7,
};

struct svr_bfd_control {
    enum svr_bfd_state state;
    uint8_t diag;
    bool poll;
    bool final;
    bool demand;
    uint8_t multiplier;
    uint32_t my_discriminator;
    uint32_t your_discriminator;
    uint32_t min_tx_usec;
    uint32_t min_rx_usec;
    uint32_t min_echo_rx_usec;
};

struct svr_bfd_seal {
    uint32_t key_id;
    uint64_t sequence;
};

/* Holds unpacked metadata, which bounds what a packet can make us allocate. */
struct svr_bfd_arena {
    ProtobufCAllocator allocator;
    size_t used;
    uint64_t space[(SVR_BFD_MAX + 8192) / sizeof(uint64_t)];
};

/* Makes the checks of RFC 5880 that need no session. */
bool svr_bfd_parse(const uint8_t *, size_t, struct svr_bfd_control *);
void svr_bfd_arena_init(struct svr_bfd_arena *);
const Pb__Bfd__Metadata *svr_bfd_parse_metadata(const uint8_t *, size_t,
                                                struct svr_bfd_arena *);
bool svr_bfd_find_seal(const uint8_t *, size_t, struct svr_bfd_seal *);
bool svr_bfd_seal_is_right(struct svr_crypto *, const struct svr_hmac_key *,
                           const uint8_t *, size_t);

/* Each appends to a packet, in this order, and keeps its length octet right.
 * 'metadata' may be NULL. */
void svr_bfd_put(struct ofpbuf *, const struct svr_bfd_control *,
                 const Pb__Bfd__Metadata *);
void svr_bfd_pad(struct ofpbuf *, size_t len);
void svr_bfd_put_seal(struct ofpbuf *, struct svr_crypto *,
                      const struct svr_hmac_key *,
                      const struct svr_bfd_seal *);

/* An ip.Tuple, with what it points to. */
struct svr_pb_tuple {
    Pb__Ip__Tuple pb;
    Pb__Ip__Address addresses[2];
};

/* The result refers to 'tuple'. */
Pb__Ip__Tuple *svr_pb_tuple_init(struct svr_pb_tuple *,
                                 const struct svr_tuple *tuple);
bool svr_pb_tuple_read(const Pb__Ip__Tuple *, struct svr_tuple *);

static inline ProtobufCBinaryData
svr_pb_bytes(const void *data, size_t len)
{
    return (ProtobufCBinaryData){len, CONST_CAST(void *, data)};
}

static inline bool
svr_pb_equals(ProtobufCBinaryData field, const void *data, size_t len)
{
    return field.len == len && (!len || !memcmp(field.data, data, len));
}

/* Sets an optional field that is not a message. */
#define SVR_PB_SET(MESSAGE, FIELD, VALUE) \
    ((MESSAGE)->has_##FIELD = true, (MESSAGE)->FIELD = (VALUE))

#endif /* proto/bfd.h */
