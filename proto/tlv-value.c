/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "proto/tlv-value.h"

#include "proto/pem.h"
#include "proto/tlv.h"
#include "unicode.h"
#include "uuid.h"

static void
pull_octets(struct svr_tlv_reader *r, void *out, size_t n)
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
pull_uint(struct svr_tlv_reader *r, size_t n)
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

#define CODEC(NAME)                                                           \
    const struct svr_tlv_codec svr_##NAME##_codec = {pull_##NAME, put_##NAME, \
                                                     format_##NAME}

static void
pull_u8(struct svr_tlv_reader *r, void *value)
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
pull_u32(struct svr_tlv_reader *r, void *value)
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
pull_u64(struct svr_tlv_reader *r, void *value)
{
    const uint64_t high = pull_uint(r, 4);

    *(uint64_t *) value = high << 32 | pull_uint(r, 4);
}

static void
put_u64(struct ofpbuf *b, const void *value)
{
    put_uint(b, *(const uint64_t *) value >> 32, 4);
    put_uint(b, *(const uint64_t *) value, 4);
}

static void
format_u64(struct ds *s, const void *value)
{
    ds_put_format(s, "%" PRIu64, *(const uint64_t *) value);
}
CODEC(u64);

static void
pull_addr(struct svr_tlv_reader *r, void *value)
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
pull_context(struct svr_tlv_reader *r, void *value)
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
pull_name(struct svr_tlv_reader *r, void *value)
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
pull_uuid(struct svr_tlv_reader *r, void *value)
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
pull_fragment(struct svr_tlv_reader *r, void *value)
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
pull_metrics(struct svr_tlv_reader *r, void *value)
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
pull_nat(struct svr_tlv_reader *r, void *value)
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

const struct svr_tlv_codec svr_nat_and_port_codec = {
    pull_nat, put_nat_and_port, format_nat};

static void
pull_key(struct svr_tlv_reader *r, void *value)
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
pull_pem_key(struct svr_tlv_reader *r, void *value)
{
    r->ok &= svr_pem_key_parse(r->value.data, r->value.size, value);
    ofpbuf_pull(&r->value, r->value.size);
}

static void
put_pem_key(struct ofpbuf *b, const void *value)
{
    svr_pem_key_put(value, b);
}

const struct svr_tlv_codec svr_pem_key_codec = {pull_pem_key, put_pem_key,
                                                format_key};

static void
pull_group(struct svr_tlv_reader *r, void *value)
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
pull_routers(struct svr_tlv_reader *r, void *value)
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
pull_generations(struct svr_tlv_reader *r, void *value)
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
pull_ticket(struct svr_tlv_reader *r, void *value)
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
pull_icmp(struct svr_tlv_reader *r, void *value)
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

static void
pull_native(struct svr_tlv_reader *r, void *value)
{
    struct svr_native *native = value;

    pull_addr(r, &native->group);
    native->src_port = htons(pull_uint(r, 2));
    native->dst_port = htons(pull_uint(r, 2));
    pull_octets(r, native->key, sizeof native->key);
}

static void
put_native(struct ofpbuf *b, const void *value)
{
    const struct svr_native *native = value;

    put_addr(b, &native->group);
    put_uint(b, ntohs(native->src_port), 2);
    put_uint(b, ntohs(native->dst_port), 2);
    ofpbuf_put(b, native->key, sizeof native->key);
}

static void
format_native(struct ds *s, const void *value)
{
    const struct svr_native *native = value;

    ds_put_format(s, "port %" PRIu16 " > ", ntohs(native->src_port));
    svr_endpoint_format(&native->group, native->dst_port, s);
    ds_put_cstr(s, ", key not shown");
}
CODEC(native);
