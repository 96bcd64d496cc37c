/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "proto/fragment.h"

#include "openvswitch/ofpbuf.h"

#define TLV_FRAGMENT 1
#define FRAGMENT_TLV_LEN 14
#define SECURITY_ID_TLV_LEN 8
#define UNIT 8

BUILD_ASSERT_DECL(SVR_METADATA_HEADER_LEN + FRAGMENT_TLV_LEN
                      + SECURITY_ID_TLV_LEN
                  == SVR_FRAGMENT_OVERHEAD_MAX);

static size_t
header_len_of(const uint8_t *data)
{
    return (data[SVR_COOKIE_LEN] & 0xf) << 8 | data[SVR_COOKIE_LEN + 1];
}

static void
set_header_len(uint8_t *data, size_t len)
{
    data[SVR_COOKIE_LEN] = (data[SVR_COOKIE_LEN] & 0xf0) | len >> 8;
    data[SVR_COOKIE_LEN + 1] = len & 0xff;
}

/* Returns the offset of the Fragment TLV, or 0.  Sets '*alone' if the metadata
 * is there only for its sake.  The rest of the block may be in later pieces.
 */
static size_t
find_tlv(const uint8_t *data, size_t len, bool *alone)
{
    if (len < SVR_METADATA_HEADER_LEN || data[SVR_COOKIE_LEN] >> 4 != 1
        || header_len_of(data) < SVR_METADATA_HEADER_LEN
        || header_len_of(data) > len) {
        return 0;
    }

    struct ofpbuf tlvs = ofpbuf_const_initializer(data, header_len_of(data));
    struct ofpbuf value;
    size_t offset = 0;
    uint16_t type;

    *alone = !data[SVR_COOKIE_LEN + 2] && !data[SVR_COOKIE_LEN + 3];
    ofpbuf_pull(&tlvs, SVR_METADATA_HEADER_LEN);
    while (tlvs.size && svr_tlv_pull(&tlvs, &type, &value)) {
        if (type == TLV_FRAGMENT && !offset
            && value.size == FRAGMENT_TLV_LEN - SVR_TLV_HEADER_LEN) {
            offset = (const uint8_t *) value.data - SVR_TLV_HEADER_LEN - data;
        } else if (type != SVR_TLV_SECURITY_ID) {
            *alone = false;
        }
    }
    return offset;
}

bool
svr_fragment_detect(const uint8_t *data, size_t len)
{
    bool alone;

    return find_tlv(data, len, &alone);
}

uint8_t *
svr_fragment_open(uint8_t *data, size_t len, struct svr_fragment *fragment)
{
    struct svr_attrs attrs;
    bool alone = false;
    size_t offset = find_tlv(data, len, &alone);

    svr_attrs_init(&attrs);
    if (!offset
        || !svr_tlvs_parse(SVR_DIALECT_DRAFT_08, SVR_TLV_HEADER, data + offset,
                           FRAGMENT_TLV_LEN, &attrs)) {
        return NULL;
    }
    *fragment = attrs.fragment;
    if (alone || fragment->offset) {
        return data + header_len_of(data);
    }
    set_header_len(data, header_len_of(data) - FRAGMENT_TLV_LEN);
    return memmove(data + FRAGMENT_TLV_LEN, data, offset);
}

size_t
svr_fragment_cut(const struct svr_body *body, struct svr_fragment *fragment,
                 uint8_t *out, size_t room)
{
    const size_t start = fragment->offset * (size_t) UNIT;
    const bool joins = !start && body->has_metadata;
    const bool names_key = !start && !joins && body->security_id;
    const size_t tlvs_len =
        FRAGMENT_TLV_LEN + (names_key ? SECURITY_ID_TLV_LEN : 0);
    const size_t overhead = tlvs_len + (joins ? 0 : SVR_METADATA_HEADER_LEN);
    size_t n = body->len - start;
    struct svr_attrs attrs;
    struct ofpbuf b;

    fragment->more_fragments = n > room - overhead;
    if (fragment->more_fragments) {
        n = ROUND_DOWN(room - overhead, UNIT);
    }

    svr_attrs_init(&attrs);
    attrs.present =
        SVR_ATTR_BIT(FRAGMENT) | (names_key ? SVR_ATTR_BIT(SECURITY_ID) : 0);
    attrs.fragment = *fragment;
    attrs.security_id = names_key ? *body->security_id : 0;

    const size_t taken = joins ? SVR_METADATA_HEADER_LEN : 0;

    ofpbuf_use_stack(&b, out, room);
    ofpbuf_put(&b, joins ? (const void *) body->data : SVR_FALSE_POSITIVE,
               SVR_METADATA_HEADER_LEN);
    set_header_len(out, header_len_of(out) + tlvs_len);
    svr_tlvs_put(SVR_DIALECT_DRAFT_08, SVR_TLV_HEADER, &attrs, &b);
    ofpbuf_put(&b, body->data + start + taken, n - taken);
    fragment->offset += n / UNIT;
    return b.size;
}
