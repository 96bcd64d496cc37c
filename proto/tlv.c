/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "proto/tlv.h"

#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofpbuf.h"
#include "proto/pem.h"
#include "unicode.h"
#include "uuid.h"

/* Reads a TLV's value.  Running past its end yields zeros and clears 'ok'. */
struct reader {
    struct ofpbuf value;
    bool ipv6;
    bool ok;
};

static void
pull_octets(struct reader *r, void *out, size_t n)
{
    const void *p = ofpbuf_try_pull(&r->value, n);

    if (p) {
        memcpy(out, p, n);
    } else {
        memset(out, 0, n);
        r->ok = false;
    }
}

static uint32_t
pull_uint(struct reader *r, size_t n)
{
    ovs_be32 x = 0;

    pull_octets(r, (uint8_t *) &x + sizeof x - n, n);
    return ntohl(x);
}

static void
put_uint(struct ofpbuf *b, uint32_t value, size_t n)
{
    ovs_be32 x = htonl(value);

    ofpbuf_put(b, (uint8_t *) &x + sizeof x - n, n);
}

/* Each kind of value has a function to pull, to put and to format it. */
struct codec {
    void (*pull)(struct reader *, void *value);
    void (*put)(struct ofpbuf *, const void *value);
    void (*format)(struct ds *, const void *value);
};
#define CODEC(NAME)                                                    \
    static const struct codec NAME##_codec = {pull_##NAME, put_##NAME, \
                                              format_##NAME}

static void
pull_u8(struct reader *r, void *value)
{
    *(uint8_t *) value = pull_uint(r, 1);
}

static void
put_u8(struct ofpbuf *b, const void *value)
{
    ofpbuf_put(b, value, 1);
}

static void
format_u8(struct ds *s, const void *value)
{
    ds_put_format(s, "%" PRIu8, *(const uint8_t *) value);
}
CODEC(u8);

static void
pull_u32(struct reader *r, void *value)
{
    *(uint32_t *) value = pull_uint(r, 4);
}

static void
put_u32(struct ofpbuf *b, const void *value)
{
    put_uint(b, *(const uint32_t *) value, 4);
}

static void
format_u32(struct ds *s, const void *value)
{
    ds_put_format(s, "%" PRIu32, *(const uint32_t *) value);
}
CODEC(u32);

static void
pull_addr(struct reader *r, void *value)
{
    if (r->ipv6) {
        pull_octets(r, value, sizeof(struct in6_addr));

        /* It would pass for IPv4 from here on. */
        r->ok &= !svr_addr_is_ipv4(value);
    } else {
        in6_addr_set_mapped_ipv4(value, htonl(pull_uint(r, 4)));
    }
}

static void
put_addr(struct ofpbuf *b, const void *value)
{
    const struct in6_addr *addr = value;
    size_t skip = svr_addr_is_ipv4(addr) ? SVR_IPV4_MAPPED_BITS / 8 : 0;

    ofpbuf_put(b, &addr->s6_addr[skip], sizeof *addr - skip);
}

static void
format_addr(struct ds *s, const void *value)
{
    svr_addr_format(value, s);
}
CODEC(addr);

static void
pull_context(struct reader *r, void *value)
{
    struct svr_tuple *t = value;

    memset(t, 0, sizeof *t);
    pull_addr(r, &t->src);
    pull_addr(r, &t->dst);
    t->src_port = htons(pull_uint(r, 2));
    t->dst_port = htons(pull_uint(r, 2));
    t->proto = pull_uint(r, 1);
}

static void
put_context(struct ofpbuf *b, const void *value)
{
    const struct svr_tuple *t = value;

    put_addr(b, &t->src);
    put_addr(b, &t->dst);
    put_uint(b, ntohs(t->src_port), 2);
    put_uint(b, ntohs(t->dst_port), 2);
    put_uint(b, t->proto, 1);
}

static void
format_context(struct ds *s, const void *value)
{
    svr_tuple_format(value, s);
}
CODEC(context);

static void
pull_name(struct reader *r, void *value)
{
    size_t len = MIN(r->value.size, SVR_NAME_MAX);
    char *name = value;

    pull_octets(r, name, len);
    name[len] = '\0';
    r->ok &= len > 0;
    for (size_t i = 0; i < len; i++) {
        r->ok &= name[i] >= ' ' && name[i] <= '~';
    }
}

static void
put_name(struct ofpbuf *b, const void *value)
{
    ofpbuf_put(b, value, strlen(value));
}

static void
format_name(struct ds *s, const void *value)
{
    ds_put_cstr(s, value);
}
CODEC(name);

static void
pull_uuid(struct reader *r, void *value)
{
    struct uuid *uuid = value;

    for (size_t i = 0; i < ARRAY_SIZE(uuid->parts); i++) {
        uuid->parts[i] = pull_uint(r, 4);
    }
}

static void
put_uuid(struct ofpbuf *b, const void *value)
{
    const struct uuid *uuid = value;

    for (size_t i = 0; i < ARRAY_SIZE(uuid->parts); i++) {
        put_uint(b, uuid->parts[i], 4);
    }
}

static void
format_uuid(struct ds *s, const void *value)
{
    const struct uuid *uuid = value;

    ds_put_format(s, UUID_FMT, UUID_ARGS(uuid));
}
CODEC(uuid);

static void
pull_fragment(struct reader *r, void *value)
{
    struct svr_fragment *f = value;

    f->extended_id = pull_uint(r, 4);
    f->original_id = pull_uint(r, 2);

    uint32_t word = pull_uint(r, 2);
    r->ok &= !(word & 0x8000);
    f->dont_fragment = word & IP_DONT_FRAGMENT;
    f->more_fragments = word & IP_MORE_FRAGMENTS;
    f->offset = word & IP_FRAG_OFF_MASK;
    f->largest_seen = pull_uint(r, 2);
}

static void
put_fragment(struct ofpbuf *b, const void *value)
{
    const struct svr_fragment *f = value;

    put_uint(b, f->extended_id, 4);
    put_uint(b, f->original_id, 2);
    put_uint(b,
             (f->dont_fragment ? IP_DONT_FRAGMENT : 0)
                 | (f->more_fragments ? IP_MORE_FRAGMENTS : 0)
                 | (f->offset & IP_FRAG_OFF_MASK),
             2);
    put_uint(b, f->largest_seen, 2);
}

static void
format_fragment(struct ds *s, const void *value)
{
    const struct svr_fragment *f = value;

    ds_put_format(s, "id %" PRIu32 ", original id %d, offset %d, largest %d",
                  f->extended_id, f->original_id, f->offset * 8,
                  f->largest_seen);
    ds_put_cstr(s, f->dont_fragment ? ", DF" : "");
    ds_put_cstr(s, f->more_fragments ? ", MF" : "");
}
CODEC(fragment);

#define METRICS_TIME_BITS 28
#define METRICS_TIME_MASK ((UINT32_C(1) << METRICS_TIME_BITS) - 1)
#define METRICS_DROP 0x8000

static void
pull_metrics(struct reader *r, void *value)
{
    uint32_t tx = pull_uint(r, 4);
    uint32_t rx = pull_uint(r, 4);
    uint32_t count = pull_uint(r, 2);

    *(struct svr_path_metrics *) value = (struct svr_path_metrics){
        .tx_color = tx >> METRICS_TIME_BITS,
        .tx_msec = tx & METRICS_TIME_MASK,
        .rx_color = rx >> METRICS_TIME_BITS,
        .rx_msec = rx & METRICS_TIME_MASK,
        .drop = count & METRICS_DROP,
        .previous_rx_count = count & ~METRICS_DROP,
    };
}

static void
put_color_time(struct ofpbuf *b, uint32_t color, uint32_t msec)
{
    put_uint(b, color << METRICS_TIME_BITS | (msec & METRICS_TIME_MASK), 4);
}

static void
put_metrics(struct ofpbuf *b, const void *value)
{
    const struct svr_path_metrics *m = value;

    put_color_time(b, m->tx_color, m->tx_msec);
    put_color_time(b, m->rx_color, m->rx_msec);
    put_uint(b, (m->drop ? METRICS_DROP : 0) | (m->previous_rx_count & 0x7fff),
             2);
}

static void
format_metrics(struct ds *s, const void *value)
{
    const struct svr_path_metrics *m = value;

    ds_put_format(s,
                  "tx color %d at %" PRIu32 " ms, rx color %d at %" PRIu32
                  " ms, previous count %d%s",
                  m->tx_color, m->tx_msec, m->rx_color, m->rx_msec,
                  m->previous_rx_count, m->drop ? ", drop" : "");
}
CODEC(metrics);

static void
pull_nat(struct reader *r, void *value)
{
    struct svr_source_nat *nat = value;

    nat->addr = htonl(pull_uint(r, 4));
    nat->port = htons(r->value.size ? pull_uint(r, 2) : 0);
}

static void
put_nat(struct ofpbuf *b, const void *value)
{
    const struct svr_source_nat *nat = value;

    put_uint(b, ntohl(nat->addr), 4);
    if (nat->port) {
        put_uint(b, ntohs(nat->port), 2);
    }
}

static void
format_nat(struct ds *s, const void *value)
{
    const struct svr_source_nat *nat = value;

    ds_put_format(s, IP_FMT, IP_ARGS(nat->addr));
    if (nat->port) {
        ds_put_format(s, ":%" PRIu16, ntohs(nat->port));
    }
}
CODEC(nat);

static void
put_nat_and_port(struct ofpbuf *b, const void *value)
{
    const struct svr_source_nat *nat = value;

    put_uint(b, ntohl(nat->addr), 4);
    put_uint(b, ntohs(nat->port), 2);
}

static const struct codec nat_and_port_codec = {pull_nat, put_nat_and_port,
                                                format_nat};

static void
pull_key(struct reader *r, void *value)
{
    struct svr_payload_key *key = value;

    memset(key, 0, sizeof *key);
    key->len = r->value.size == 16 ? 16 : SVR_KEY_LEN;
    pull_octets(r, key->octets, key->len);
}

static void
put_key(struct ofpbuf *b, const void *value)
{
    const struct svr_payload_key *key = value;

    ofpbuf_put(b, key->octets, key->len);
}

static void
format_key(struct ds *s, const void *value)
{
    const struct svr_payload_key *key = value;

    ds_put_format(s, "%" PRIuSIZE " bits, not shown", key->len * 8);
}
CODEC(key);

static void
pull_pem_key(struct reader *r, void *value)
{
    r->ok &= svr_pem_key_parse(r->value.data, r->value.size, value);
    ofpbuf_pull(&r->value, r->value.size);
}

static void
put_pem_key(struct ofpbuf *b, const void *value)
{
    svr_pem_key_put(value, b);
}

static const struct codec pem_key_codec = {pull_pem_key, put_pem_key,
                                           format_key};

static void
pull_group(struct reader *r, void *value)
{
    struct svr_group *g = value;
    uint32_t family = pull_uint(r, 1);

    r->ok &= family == 4 || family == 6;
    r->ipv6 = family == 6;
    g->flags = pull_uint(r, 1);
    pull_addr(r, &g->source);
    pull_addr(r, &g->group);
    g->proto = pull_uint(r, 1);
}

static void
put_group(struct ofpbuf *b, const void *value)
{
    const struct svr_group *g = value;

    put_uint(b, svr_addr_is_ipv4(&g->group) ? 4 : 6, 1);
    put_uint(b, g->flags, 1);
    put_addr(b, &g->source);
    put_addr(b, &g->group);
    put_uint(b, g->proto, 1);
}

static void
format_group(struct ds *s, const void *value)
{
    const struct svr_group *g = value;

    ds_put_format(s, "%s ", svr_proto_name(g->proto));
    svr_addr_format(&g->source, s);
    ds_put_cstr(s, " > ");
    svr_addr_format(&g->group, s);
    ds_put_format(s, ", flags 0x%02x", g->flags);
}
CODEC(group);

static void
pull_routers(struct reader *r, void *value)
{
    struct svr_octets *list = value;

    list->len = r->value.size;
    memcpy(list->data, r->value.data, list->len);

    for (uint32_t n = pull_uint(r, 2); r->ok && n; n--) {
        char name[UINT8_MAX + 1];
        size_t len = pull_uint(r, 1);

        pull_octets(r, name, len);
        name[len] = '\0';

        char *error = utf8_validate(name, NULL);
        r->ok &= len && strlen(name) == len && !error;
        free(error);
    }
}

static void
put_routers(struct ofpbuf *b, const void *value)
{
    const struct svr_octets *list = value;

    ofpbuf_put(b, list->data, list->len);
}

static void
format_routers(struct ds *s, const void *value)
{
    const struct svr_octets *list = value;

    for (size_t i = 2; i < list->len; i += 1 + list->data[i]) {
        ds_put_cstr(s, i > 2 ? ", " : "");
        ds_put_printable(s, (const char *) &list->data[i + 1], list->data[i]);
    }
}
CODEC(routers);

static void
pull_generations(struct reader *r, void *value)
{
    struct svr_generations *g = value;

    g->sent = pull_uint(r, 4);
    g->received = pull_uint(r, 4);
}

static void
put_generations(struct ofpbuf *b, const void *value)
{
    const struct svr_generations *g = value;

    put_uint(b, g->sent, 4);
    put_uint(b, g->received, 4);
}

static void
format_generations(struct ds *s, const void *value)
{
    const struct svr_generations *g = value;

    ds_put_format(s, "%" PRIu32 ", received %" PRIu32, g->sent, g->received);
}
CODEC(generations);

static void
pull_ticket(struct reader *r, void *value)
{
    pull_octets(r, value, sizeof(struct svr_ticket));
}

static void
put_ticket(struct ofpbuf *b, const void *value)
{
    ofpbuf_put(b, value, sizeof(struct svr_ticket));
}

static void
format_ticket(struct ds *s, const void *value)
{
    ds_put_hex(s, value, sizeof(struct svr_ticket));
}
CODEC(ticket);

static void
pull_icmp(struct reader *r, void *value)
{
    struct svr_hidden_icmp *icmp = value;

    icmp->len = MIN(r->value.size, sizeof icmp->message);
    pull_octets(r, icmp->message, icmp->len);
}

static void
put_icmp(struct ofpbuf *b, const void *value)
{
    const struct svr_hidden_icmp *icmp = value;

    ofpbuf_put(b, icmp->message, icmp->len);
}

static void
format_icmp(struct ds *s, const void *value)
{
    const struct svr_hidden_icmp *icmp = value;

    ds_put_format(s, "%" PRIuSIZE " octets", icmp->len);
}
CODEC(icmp);

struct attr_info {
    const char *name;
    uint16_t type;             /* 0 if there is no such TLV. */
    uint16_t ipv6_type;        /* If the value starts with an address. */
    const struct codec *codec; /* NULL if there is no value. */
    size_t offset;
};
#define VALUE(KIND, MEMBER) &KIND##_codec, offsetof(struct svr_attrs, MEMBER)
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
};

/* Where a dialect departs from the table above. */
struct variant {
    bool differs;
    uint16_t type;
    uint16_t ipv6_type;
    const struct codec *codec; /* NULL for the usual one. */
};
#define ABSENT {true, 0, 0, NULL}

static const struct variant variants[SVR_N_DIALECTS][SVR_N_ATTRS] = {
    [SVR_DIALECT_DRAFT_05] = {
        [SVR_ATTR_PAYLOAD_KEY] =        {true, 46, 0, &pem_key_codec},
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
        [SVR_ATTR_SOURCE_NAT] =         {true, 25, 0, &nat_and_port_codec},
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
        struct reader r = {.ok = true};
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
            put_uint(b, type, 2);
            put_uint(b, value.size, 2);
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

            put_uint(b, type_of(&info, value), 2);
            put_uint(b, 0, 2);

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
