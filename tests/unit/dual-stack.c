/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/unit/dual-stack.h"

#include "hash.h"
#include "tests/unit/harness.h"

struct variant
variant_prepare(int number)
{
    static const struct variant protections[N_VARIANTS / 4] = {
        {.protection = {SVR_CIPHER_AES_256_CBC, SVR_SCOPE_ALL},
         .hmac = SVR_HMAC_SHA256_128},
        {.protection = {SVR_CIPHER_NONE, SVR_SCOPE_METADATA},
         .hmac = SVR_HMAC_SHA256_128},
        {.protection = {SVR_CIPHER_AES_256_GCM, SVR_SCOPE_METADATA},
         .hmac = SVR_HMAC_SHA1},
        {.protection = {SVR_CIPHER_AES_128_GCM, SVR_SCOPE_ALL},
         .hmac = SVR_HMAC_SHA256},
        {.protection = {SVR_CIPHER_NONE, SVR_SCOPE_ALL},
         .hmac = SVR_HMAC_SHA1},
        {.protection = {SVR_CIPHER_NONE, SVR_SCOPE_NONE}},
    };
    struct variant v = protections[number / 4];

    v.ipv6 = number & 1;
    v.ipv6_pathway = number & 2;
    network_prepare();
    for (struct node *node = &east; node;
         node = node == &east ? &west : NULL) {
        node->n_pathways = 1;
        node->protection.cipher = v.protection.cipher;
        node->peering.suite.scope = v.protection.scope;
        node->peering.suite.hmac = v.hmac;
    }
    if (v.ipv6_pathway) {
        east.waypoints[MPLS] = "2001:db8:1::1";
        west.waypoints[MPLS] = "2001:db8:2::1";
    }
    return v;
}

struct variant
variant_launch(int number)
{
    const struct variant v = variant_prepare(number);

    network_launch();
    WITHIN(5 * SECONDS, node_is_up(&east, MPLS) && node_is_up(&west, MPLS));
    return v;
}

struct svr_tuple
variant_tuple(const struct variant *v, uint8_t proto, uint16_t port)
{
    struct svr_tuple t = tuple(proto, v->ipv6 ? "fd00:1::1" : "10.0.1.1", port,
                               v->ipv6 ? "fd00:2::1" : "10.0.2.1",
                               proto == IPPROTO_ICMP ? port : 80);

    t.proto = proto == IPPROTO_ICMP && v->ipv6 ? IPPROTO_ICMPV6 : proto;
    t.zone = GATEWAY;
    return t;
}

const uint8_t *
some_octets(void)
{
    static uint8_t octets[UINT16_MAX];

    for (size_t i = 0; !octets[sizeof octets - 1]; i++) {
        octets[i] = hash_int(i, 0) | (i == sizeof octets - 1);
    }
    return octets;
}

static size_t largest_fragment;

const struct dp_packet *
lan_take(struct node *node)
{
    static struct dp_packet *packet;

    dp_packet_delete(packet);
    packet = NULL;
    largest_fragment = 0;
    if (node->n_to_lan == 1 && !frame_is_fragment(node->to_lan[0])) {
        packet = node->to_lan[--node->n_to_lan];
    } else if (node->n_to_lan) {
        packet = frame_join(node->to_lan, node->n_to_lan);
        CHECK(frame_checksums_ok(packet));
    }
    while (node->n_to_lan) {
        struct dp_packet *fragment = node->to_lan[--node->n_to_lan];

        largest_fragment =
            MAX(largest_fragment, dp_packet_size(fragment) - ETH_HEADER_LEN);
        dp_packet_delete(fragment);
    }
    return packet;
}

size_t
lan_largest_fragment(void)
{
    return largest_fragment;
}
