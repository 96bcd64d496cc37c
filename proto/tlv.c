/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "proto/tlv.h"

#include "proto/crypto.h"
#include "proto/tlv-value.h"

struct attr_info {
    const char *name;
    uint16_t type;      /* 0 if there is no such TLV. */
    uint16_t ipv6_type; /* If the value starts with an address. */
    const struct svr_tlv_codec *codec; /* NULL if there is no value. */
    size_t offset;
};
#define VALUE(KIND, MEMBER) \
    &svr_##KIND##_codec, offsetof(struct svr_attrs, MEMBER)
#define NO_VALUE NULL, 0

/* clang-format off */
static const struct attr_info attr_info[SVR_N_ATTRS] = {
    [SVR_ATTR_FRAGMENT] =
        {"Fragment",                 1,  0, VALUE(fragment, fragment)},
    [SVR_ATTR_SECURITY_ID] =
        {"Security ID", SVR_TLV_SECURITY_ID, 0, VALUE(u32, security_id)},
    [SVR_ATTR_DISABLE_FORWARD] =
        {"Disable Forward Metadata", 18, 0, NO_VALUE},
    [SVR_ATTR_ICMP_SOURCE] =
        {"ICMP Error Location",      20, 21, VALUE(addr, icmp_source)},
    [SVR_ATTR_CONTROL] =
        {"Control Message",          24, 0, VALUE(u8, control)},
    [SVR_ATTR_PATH_METRICS] =
        {"Path Metrics",             26, 0, VALUE(metrics, path_metrics)},
    [SVR_ATTR_HEALTH_CHECK] =
        {"Session Health Check",     46, 0, VALUE(u8, health_check)},
    [SVR_ATTR_SENDER] =
        {"Egress Source Address",    0,  0, VALUE(addr, sender)},

    [SVR_ATTR_FORWARD] =
        {"Forward Context",          2,  3, VALUE(context, forward)},
    [SVR_ATTR_REVERSE] =
        {"Reverse Context",          4,  5, VALUE(context, reverse)},
    [SVR_ATTR_TENANT] =
        {"Tenant Name",              7,  0, VALUE(name, tenant)},
    [SVR_ATTR_SERVICE] =
        {"Service Name",             10, 0, VALUE(name, service)},
    [SVR_ATTR_UUID] =
        {"Session UUID",             6,  0, VALUE(uuid, uuid)},
    [SVR_ATTR_SOURCE_ROUTER] =
        {"Source Router Name",       14, 0, VALUE(name, source_router)},
    [SVR_ATTR_SOURCE_NAT] =
        {"Source NAT Address",       25, 0, VALUE(nat, source_nat)},
    [SVR_ATTR_POLICY] =
        {"Security Policy",          15, 0, VALUE(name, policy)},
    [SVR_ATTR_PATHWAY] =
        {"Peer Pathway ID",          19, 0, VALUE(name, pathway)},
    [SVR_ATTR_ENCRYPTED] =
        {"Session Encrypted",        11, 0, NO_VALUE},
    [SVR_ATTR_TCP_AS_UDP] =
        {"TCP SYN Packet",           12, 0, NO_VALUE},
    [SVR_ATTR_REMAINING_TIME] =
        {"Remaining Session Time",   42, 0, VALUE(u32, remaining_time)},
    [SVR_ATTR_PAYLOAD_KEY] =
        {"Security Encryption Key",  46, 0, VALUE(key, payload_key)},
    [SVR_ATTR_GROUP] =
        {"Multicast Group Context",  50, 0, VALUE(group, group)},
    [SVR_ATTR_EGRESS_LIST] =
        {"Multicast Egress List",    51, 0, VALUE(routers, egress_list)},
    [SVR_ATTR_SYN] =
        {"SYN",                      0,  0, NO_VALUE},
    [SVR_ATTR_DESTINATION_ROUTER] =
        {"Destination Router Name",  0,  0, VALUE(name, destination_router)},
    [SVR_ATTR_GENERATIONS] =
        {"Key Generation",       0xf000, 0, VALUE(generations, generations)},
    [SVR_ATTR_TICKET] =
        {"Ticket",               0xf001, 0, VALUE(ticket, ticket)},
    [SVR_ATTR_HIDDEN_ICMP_SOURCE] =
        {"Hidden ICMP Location", 0xf002, 0xf003, VALUE(addr, hidden_icmp_source)},
    [SVR_ATTR_HIDDEN_ICMP] =
        {"Hidden ICMP Message",  0xf004, 0, VALUE(icmp, hidden_icmp)},
    [SVR_ATTR_SERIAL] =
        {"Serial",               0xf005, 0, VALUE(u64, serial)},
    [SVR_ATTR_NATIVE] =
        {"Native Copy",          0xf006, 0xf007, VALUE(native, native)},
};

/* Where a dialect departs from the table above. */
struct variant {
    bool differs;
    uint16_t type;
    uint16_t ipv6_type;
    const struct svr_tlv_codec *codec; /* NULL for the usual one. */
};
#define ABSENT {true, 0, 0, NULL}

static const struct variant variants[SVR_N_DIALECTS][SVR_N_ATTRS] = {
    [SVR_DIALECT_DRAFT_05] = {
        [SVR_ATTR_PAYLOAD_KEY] =        {true, 46, 0, &svr_pem_key_codec},
        [SVR_ATTR_GROUP] =              ABSENT,
        [SVR_ATTR_EGRESS_LIST] =        ABSENT,
    },
    [SVR_DIALECT_DRAFT_00] = {
        [SVR_ATTR_ICMP_SOURCE] =        ABSENT,
        [SVR_ATTR_HEALTH_CHECK] =       ABSENT,
        [SVR_ATTR_SENDER] =             {true, 20, 21, NULL},
        [SVR_ATTR_TCP_AS_UDP] =         {true, 0xf0ff, 0, NULL},
        [SVR_ATTR_REMAINING_TIME] =     ABSENT,
        [SVR_ATTR_PAYLOAD_KEY] =        ABSENT,
        [SVR_ATTR_GROUP] =              ABSENT,
        [SVR_ATTR_EGRESS_LIST] =        ABSENT,
        [SVR_ATTR_SYN] =                {true, 12, 0, NULL},
        [SVR_ATTR_DESTINATION_ROUTER] = {true, 17, 0, NULL},
    },
    [SVR_DIALECT_SSR] = {
        [SVR_ATTR_SOURCE_NAT] =         {true, 25, 0, &svr_nat_and_port_codec},
        [SVR_ATTR_PAYLOAD_KEY] =        {true, 50, 0, NULL},
        [SVR_ATTR_GROUP] =              ABSENT,
        [SVR_ATTR_EGRESS_LIST] =        ABSENT,
    },
};
/* clang-format on */

static struct attr_info
info_of(enum svr_dialect dialect, enum svr_attr attr)
{
    const struct variant *variant = &variants[dialect][attr];
    struct attr_info info = attr_info[attr];

    if (variant->differs) {
        info.type = variant->type;
        info.ipv6_type = variant->ipv6_type;
        info.codec = variant->codec ? variant->codec : info.codec;
    }
    return info;
}

static enum svr_tlv_space
attr_space(enum svr_attr attr)
{
    return attr < SVR_ATTR_FORWARD ? SVR_TLV_HEADER : SVR_TLV_PAYLOAD;
}

/* Returns SVR_N_ATTRS for an unknown type. */
static enum svr_attr
find_attr(enum svr_dialect dialect, enum svr_tlv_space space, uint16_t type)
{
    enum svr_attr attr = 0;

    for (; attr < SVR_N_ATTRS; attr++) {
        const struct attr_info info = info_of(dialect, attr);

        if (type && attr_space(attr) == space
            && (type == info.type || type == info.ipv6_type)) {
            break;
        }
    }
    return attr;
}

void
svr_attrs_wipe_keys(struct svr_attrs *attrs)
{
    svr_wipe(&attrs->payload_key, sizeof attrs->payload_key);
    svr_wipe(attrs->native.key, sizeof attrs->native.key);
}

/* Takes one TLV off the front of 'tlvs'.  Returns false if it is cut short. */
bool
svr_tlv_pull(struct ofpbuf *tlvs, uint16_t *type, struct ofpbuf *value)
{
    const uint8_t *header = ofpbuf_try_pull(tlvs, SVR_TLV_HEADER_LEN);

    if (!header) {
        return false;
    }

    size_t len = header[2] << 8 | header[3];
    const void *data = ofpbuf_try_pull(tlvs, len);

    *type = header[0] << 8 | header[1];
    *value = ofpbuf_const_initializer(data, len);
    return data != NULL;
}

/* Adds to 'attrs' the TLVs in the 'len' octets at 'data'.  Returns false if
 * one is cut short, repeated, or has an unreasonable value. */
bool
svr_tlvs_parse(enum svr_dialect dialect, enum svr_tlv_space space,
               const uint8_t *data, size_t len, struct svr_attrs *attrs)
{
    struct ofpbuf tlvs = ofpbuf_const_initializer(data, len);

    if (space == SVR_TLV_PAYLOAD && attrs->unknown.len + len > SVR_TLVS_MAX) {
        return false;
    }
    while (tlvs.size) {
        const uint8_t *start = tlvs.data;
        struct svr_tlv_reader r = {.ok = true};
        uint16_t type;

        if (!svr_tlv_pull(&tlvs, &type, &r.value)) {
            return false;
        }

        enum svr_attr attr = find_attr(dialect, space, type);
        if (attr == SVR_N_ATTRS) {
            if (space == SVR_TLV_PAYLOAD) {
                size_t n = SVR_TLV_HEADER_LEN + r.value.size;

                memcpy(&attrs->unknown.data[attrs->unknown.len], start, n);
                attrs->unknown.len += n;
            }
            continue;
        }

        const struct attr_info info = info_of(dialect, attr);
        if (info.codec) {
            r.ipv6 = type == info.ipv6_type;
            info.codec->pull(&r, (char *) attrs + info.offset);
        }
        if (!r.ok || r.value.size || svr_attrs_has(attrs, attr)) {
            return false;
        }
        attrs->present |= UINT32_C(1) << attr;
    }
    return true;
}

/* Returns true if a TLV that was skipped is 'attr' in draft -08. */
bool
svr_attrs_skipped(const struct svr_attrs *attrs, enum svr_attr attr)
{
    struct ofpbuf tlvs =
        ofpbuf_const_initializer(attrs->unknown.data, attrs->unknown.len);
    struct ofpbuf value;
    uint16_t type;

    while (svr_tlv_pull(&tlvs, &type, &value)) {
        if (find_attr(SVR_DIALECT_DRAFT_08, SVR_TLV_PAYLOAD, type) == attr) {
            return true;
        }
    }
    return false;
}

static uint16_t
type_of(const struct attr_info *info, const void *value)
{
    return info->ipv6_type && !svr_addr_is_ipv4(value) ? info->ipv6_type
                                                       : info->type;
}

static void
put_header(struct ofpbuf *b, uint16_t type, uint16_t len)
{
    const ovs_be16 header[] = {htons(type), htons(len)};

    ofpbuf_put(b, header, sizeof header);
}

/* They may have come in another dialect.  One whose type means something in
 * 'dialect' would be misread, and is left out. */
static void
put_unknown(enum svr_dialect dialect, const struct svr_octets *unknown,
            struct ofpbuf *b)
{
    struct ofpbuf tlvs = ofpbuf_const_initializer(unknown->data, unknown->len);
    struct ofpbuf value;
    uint16_t type;

    while (svr_tlv_pull(&tlvs, &type, &value)) {
        if (find_attr(dialect, SVR_TLV_PAYLOAD, type) == SVR_N_ATTRS) {
            put_header(b, type, value.size);
            ofpbuf_put(b, value.data, value.size);
        }
    }
}

/* Leaves out the attributes for which 'dialect' has no TLV. */
void
svr_tlvs_put(enum svr_dialect dialect, enum svr_tlv_space space,
             const struct svr_attrs *attrs, struct ofpbuf *b)
{
    for (enum svr_attr attr = 0; attr < SVR_N_ATTRS; attr++) {
        const struct attr_info info = info_of(dialect, attr);

        if (svr_attrs_has(attrs, attr) && attr_space(attr) == space
            && info.type) {
            const void *value = (const char *) attrs + info.offset;

            put_header(b, type_of(&info, value), 0);

            size_t start = b->size;
            if (info.codec) {
                info.codec->put(b, value);
            }

            ovs_be16 len = htons(b->size - start);
            memcpy((char *) b->data + start - sizeof len, &len, sizeof len);
        }
    }
    if (space == SVR_TLV_PAYLOAD) {
        put_unknown(dialect, &attrs->unknown, b);
    }
}

/* Appends a line for each attribute.  Keys are left out. */
void
svr_attrs_format(const struct svr_attrs *attrs, const char *indent,
                 struct ds *s)
{
    for (enum svr_attr attr = 0; attr < SVR_N_ATTRS; attr++) {
        if (svr_attrs_has(attrs, attr)) {
            const struct attr_info *info = &attr_info[attr];

            ds_put_format(s, "%s%s", indent, info->name);
            if (info->codec) {
                ds_put_cstr(s, ": ");
                info->codec->format(s, (const char *) attrs + info->offset);
            }
            ds_put_char(s, '\n');
        }
    }

    struct ofpbuf unknown =
        ofpbuf_const_initializer(attrs->unknown.data, attrs->unknown.len);
    struct ofpbuf value;
    uint16_t type;

    while (svr_tlv_pull(&unknown, &type, &value)) {
        ds_put_format(s, "%sUnknown TLV %" PRIu16 ": %" PRIu32 " octets\n",
                      indent, type, value.size);
    }
}
