/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/fuzz/mutate.h"

#include "proto/metadata.h"
#include "tests/fuzz/chance.h"

#define HEADER_LEN_MAX 0xfff
#define TLV_CONTROL 24

/* The types of every dialect, with lengths that they can have. */
struct shape {
    uint16_t type;
    uint16_t len;
};

static const struct shape header_shapes[] = {
    {1, 10}, {16, 4}, {18, 0},  {20, 4}, {21, 16},
    {24, 1}, {24, 1}, {26, 10}, {46, 1}, {99, 3},
};

static const struct shape payload_shapes[] = {
    {2, 13},      {3, 37},     {4, 13},      {5, 37},      {6, 16},
    {7, 5},       {7, 255},    {10, 4},      {11, 0},      {12, 0},
    {14, 4},      {14, 255},   {15, 1},      {17, 4},      {19, 11},
    {25, 4},      {25, 6},     {42, 4},      {46, 16},     {46, 32},
    {50, 11},     {50, 32},    {50, 35},     {51, 2},      {99, 8},
    {99, 1000},   {0xf000, 8}, {0xf001, 16}, {0xf002, 4},  {0xf003, 16},
    {0xf004, 36}, {0xf005, 8}, {0xf006, 40}, {0xf007, 52}, {0xf0ff, 0},
};

static void
put_u16(const struct ofpbuf *b, size_t offset, uint16_t value)
{
    uint8_t *at = ofpbuf_at_assert(b, offset, 2);

    at[0] = value >> 8;
    at[1] = value;
}

static uint8_t
some_control(void)
{
    return dice(2)
               ? dice(SVR_CONTROL_SESSION_EXISTS + 1)
               : SVR_CONTROL_REFUSED
                     + dice(SVR_CONTROL_NATIVE_LOST + 1 - SVR_CONTROL_REFUSED);
}

static void
insert_tlv(struct ofpbuf *tlvs, size_t offset, struct shape shape)
{
    const uint32_t filling = dice(3);

    buffer_splice(tlvs, offset, 0, NULL, SVR_TLV_HEADER_LEN + shape.len);
    put_u16(tlvs, offset, shape.type);
    put_u16(tlvs, offset + 2, shape.len);

    uint8_t *value = ofpbuf_at_assert(tlvs, offset + SVR_TLV_HEADER_LEN, 0);

    for (size_t i = 0; i < shape.len; i++) {
        value[i] = shape.type == TLV_CONTROL ? some_control()
                   : filling == 1            ? 'a' + dice(26)
                   : filling                 ? dice_number()
                                             : 0;
    }
}

/* Changes, adds or removes one TLV.  One that is added replaces any of its
 * type, which may not be there twice. */
static void
mutate_list(struct ofpbuf *tlvs, struct shape new)
{
    struct ofpbuf rest = ofpbuf_const_initializer(tlvs->data, tlvs->size);
    const uint32_t action = dice(5);
    size_t offset = 0;
    size_t len = 0;
    struct ofpbuf value;
    uint16_t type;

    for (size_t n = 1; svr_tlv_pull(&rest, &type, &value); n++) {
        if (action < 2 ? type == new.type : !dice(n)) {
            len = SVR_TLV_HEADER_LEN + value.size;
            offset = tlvs->size - rest.size - len;
        }
    }
    if (action < 2 || !len) {
        buffer_splice(tlvs, offset, len, NULL, 0);
        insert_tlv(tlvs, offset, new);
    } else if (action == 2) {
        buffer_splice(tlvs, offset, len, NULL, 0);
    } else {
        const size_t value_len = mutate_range(
            tlvs, offset + SVR_TLV_HEADER_LEN, len - SVR_TLV_HEADER_LEN);

        put_u16(tlvs, offset + 2, value_len);
    }
}

bool
mutate_tlvs(struct ofpbuf *b, size_t offset)
{
    const bool in_header = !dice(3);
    struct svr_metadata_header h;
    struct ofpbuf tlvs;

    if (!svr_metadata_peek(ofpbuf_at_assert(b, offset, 0), b->size - offset,
                           &h)) {
        return false;
    }

    const size_t start =
        offset + (in_header ? SVR_METADATA_HEADER_LEN : h.header_len);
    const size_t len =
        in_header ? h.header_len - SVR_METADATA_HEADER_LEN : h.payload_len;

    ofpbuf_init(&tlvs, 0);
    buffer_splice(&tlvs, 0, 0, ofpbuf_at_assert(b, start, len), len);
    mutate_list(&tlvs, in_header
                           ? header_shapes[dice(ARRAY_SIZE(header_shapes))]
                           : payload_shapes[dice(ARRAY_SIZE(payload_shapes))]);
    buffer_splice(b, start, len, tlvs.data, tlvs.size);
    if (in_header) {
        put_u16(
            b, offset + SVR_COOKIE_LEN,
            (HEADER_LEN_MAX + 1)
                | MIN(SVR_METADATA_HEADER_LEN + tlvs.size, HEADER_LEN_MAX));
    } else {
        put_u16(b, offset + SVR_COOKIE_LEN + 2, tlvs.size);
    }
    ofpbuf_uninit(&tlvs);
    return true;
}
