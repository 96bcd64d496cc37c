/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/unit/groups.h"

#include "csum.h"
#include "dpif-svr/tag.h"
#include "proto/group.h"
#include "proto/membership.h"
#include "svrd/multicast/streams.h"
#include "svrd/policy/topology.h"
#include "tests/unit/dual-stack.h"
#include "tests/unit/harness.h"

const char *tv_receiver = "staff";
const char *tv_denied;
const char *tv_route;

static struct host {
    struct membership {
        const char *group;
        const char *source;
    } memberships[8];
    size_t n;
    size_t n_queries;
} hosts[ARRAY_SIZE(nodes)];

static struct feed feeds[8];
static size_t n_feeds;

/* Reports. */

static void
put_address(struct dp_packet *packet, const char *text)
{
    const struct in6_addr a = addr(text);
    const size_t skip = svr_addr_is_ipv4(&a) ? 12 : 0;

    dp_packet_put(packet, &a.s6_addr[skip], sizeof a - skip);
}

static void
set_be16(uint8_t *at, ovs_be16 value)
{
    memcpy(at, &value, sizeof value);
}

void
report_fix_checksums(struct dp_packet *packet)
{
    uint8_t *frame = dp_packet_data(packet);
    uint8_t *ip = frame + ETH_HEADER_LEN;
    const bool ipv4 = *ip >> 4 == 4;
    const size_t ofs = ipv4 ? IGMP_OFS : MLD_OFS;
    const size_t len = dp_packet_size(packet) - ofs;
    uint32_t sum = 0;

    if (ipv4) {
        set_be16(ip + 2, htons(dp_packet_size(packet) - ETH_HEADER_LEN));
        set_be16(ip + 10, 0);
        set_be16(ip + 10, csum(ip, ofs - ETH_HEADER_LEN));
    } else {
        set_be16(ip + 4, htons(8 + len));
        sum = csum_continue(0, ip + 8, 32);
        sum = csum_add32(sum, htonl(len + IPPROTO_ICMPV6));
    }
    set_be16(frame + ofs + 2, 0);
    set_be16(frame + ofs + 2,
             csum_finish(csum_continue(sum, frame + ofs, len)));
}

struct dp_packet *
report_build(uint8_t type, const char *group, const char *source)
{
    const bool ipv4 = !strchr(group, ':');
    const struct eth_header eth = {
        svr_tag(SVR_TAG_MEMBERSHIP, GATEWAY, LAN_PORT), PORT_MAC,
        htons(ipv4 ? ETH_TYPE_IP : ETH_TYPE_IPV6)};
    const uint8_t head[] = {ipv4 ? 0x22 : 143, 0, 0, 0, 0, 0, 0, 1, type, 0, 0,
                            source != NULL};
    struct dp_packet *packet = dp_packet_new_with_headroom(128, 2);

    dp_packet_put(packet, &eth, sizeof eth);
    if (ipv4) {
        dp_packet_put(packet, "\x46\xc0\0\0\0\0\x40\0\1\2\0\0", 12);
        put_address(packet, "10.0.1.1");
        put_address(packet, "224.0.0.22");
        dp_packet_put(packet, "\x94\4\0\0", 4);
    } else {
        dp_packet_put(packet, "\x60\0\0\0\0\0\0\1", 8);
        put_address(packet, "fe80::1");
        put_address(packet, "ff02::16");
        dp_packet_put(packet, "\x3a\0\5\2\0\0\1\0", 8);
    }
    dp_packet_put(packet, head, sizeof head);
    put_address(packet, group);
    if (source) {
        put_address(packet, source);
    }
    report_fix_checksums(packet);
    return packet;
}

/* Hosts. */

static void
report(struct node *node, const struct membership *m)
{
    node_process(node,
                 report_build(m->source ? SVR_IS_INCLUDE : SVR_IS_EXCLUDE,
                              m->group, m->source));
}

void
host_join(struct node *node, const char *group, const char *source)
{
    struct host *host = &hosts[node_index(node)];

    CHECK(host->n < ARRAY_SIZE(host->memberships));
    host->memberships[host->n] = (struct membership){group, source};
    report(node, &host->memberships[host->n++]);
    network_settle();
}

void
host_leave(struct node *node, const char *group, const char *source)
{
    struct host *host = &hosts[node_index(node)];

    for (size_t i = 0; i < host->n; i++) {
        if (!strcmp(host->memberships[i].group, group)
            && nullable_string_is_equal(host->memberships[i].source, source)) {
            host->memberships[i] = host->memberships[--host->n];
        }
    }
    node_process(node,
                 report_build(source ? SVR_BLOCK_SOURCES : SVR_TO_INCLUDE,
                              group, source));
    network_settle();
}

void
host_vanish(struct node *node)
{
    hosts[node_index(node)].n = 0;
}

size_t
host_queries(const struct node *node)
{
    return hosts[node_index(node)].n_queries;
}

static void
take_query(struct node *node, const struct dp_packet *packet)
{
    struct host *host = &hosts[node_index(node)];
    struct svr_membership_message query;

    CHECK(svr_membership_parse(dp_packet_data(packet), dp_packet_size(packet),
                               &query));
    CHECK(query.is_query);
    host->n_queries++;
    for (size_t i = 0; i < host->n; i++) {
        report(node, &host->memberships[i]);
    }
}

static void
take_packet(struct node *node, const struct dp_packet *packet)
{
    if (frame_is_query(packet)) {
        take_query(node, packet);
        return;
    }

    const struct eth_header *eth = dp_packet_data(packet);
    struct frame f = frame_read(packet);
    struct feed *feed = feeds;
    uint32_t number;

    f.tuple.zone = 0;
    while (!svr_tuple_equals(&feed->tuple, &f.tuple)) {
        CHECK(++feed < &feeds[n_feeds]);
    }
    CHECK(eth_addr_equals(eth->eth_dst, svr_group_mac(&f.tuple.dst)));
    CHECK_EQ(f.payload_len, feed->len);
    CHECK(!memcmp((const uint8_t *) f.payload + sizeof number, some_octets(),
                  feed->len - sizeof number));
    memcpy(&number, f.payload, sizeof number);

    struct reception *r = feed_at(feed, node);

    r->port = svr_tag_is(eth->eth_src, SVR_TAG_PORT)
                  ? svr_tag_origin(eth->eth_src)
                  : 0;
    if (r->port > LAN_PORT) {
        return;
    }
    CHECK(number < feed->n_sent && !(r->seen[number / 8] & 1 << number % 8));
    r->seen[number / 8] |= 1 << number % 8;
    r->next = MAX(r->next, number + 1);
    if (r->n++) {
        r->longest_gap = MAX(r->longest_gap, network_now() - r->last);
    }
    r->last = network_now();
}

/* The network. */

static void
add_tv(struct node *node)
{
    const struct svr_prefix groups[] = {
        prefix("239.0.0.0/8"), prefix("232.0.0.0/8"), prefix("ff05::/16"),
        prefix("ff35::/16")};
    struct svr_topology *topology = node->router->topology;
    struct svr_policy *policy = node->router->policy;
    struct svr_service *tv =
        svr_policy_add_service(policy, "tv", "p", groups, ARRAY_SIZE(groups));

    svr_policy_add_groups(policy, groups, ARRAY_SIZE(groups));
    tv->protection = node->protection;
    sset_add(&tv->permit, "staff");
    sset_add(&tv->receivers, tv_receiver);
    if (tv_denied) {
        sset_add(&tv->deny, tv_denied);
    }
    if (tv_route) {
        svr_service_add_route(tv, tv_route, 0);
    }
    topology->ports[topology->n_ports - 1].untagged_vlan = WAN_PORT;
}

void
groups_prepare(void)
{
    network_prepare_diamond();
    for (size_t i = 0; i < n_nodes; i++) {
        nodes[i]->add_policy = add_tv;
        nodes[i]->deliver = take_packet;
    }
}

void
groups_launch(void)
{
    network_launch_and_peer();
    network_advance(2 * SECONDS); /* For the first queries. */
}

void
groups_stop(void)
{
    network_stop();
    memset(hosts, 0, sizeof hosts);
    n_feeds = 0;
}

size_t
node_streams(const struct node *node)
{
    return hmap_count(&node->router->multicast.streams);
}

const struct svr_stream *
node_stream(const struct node *node)
{
    CHECK_EQ(node_streams(node), 1);
    return CONTAINER_OF(hmap_first(&node->router->multicast.streams),
                        struct svr_stream, node);
}

/* Feeds. */

struct feed *
feed_start(const char *source, const char *group, uint16_t port)
{
    CHECK(n_feeds < ARRAY_SIZE(feeds));

    struct feed *feed = &feeds[n_feeds++];

    memset(feed, 0, sizeof *feed);
    feed->from = &north;
    feed->tuple = tuple(IPPROTO_UDP, source, 4000, group, port);
    feed->len = 100;
    return feed;
}

static void
feed_send(struct feed *feed)
{
    uint8_t payload[1500];

    CHECK(feed->n_sent < 8 * sizeof feed->at->seen);
    memcpy(payload, &feed->n_sent, sizeof feed->n_sent);
    memcpy(payload + sizeof feed->n_sent, some_octets(),
           feed->len - sizeof feed->n_sent);
    feed->n_sent++;
    node_from_lan(feed->from, (struct frame){feed->tuple, .payload = payload,
                                             .payload_len = feed->len});
}

void
feeds_run(int64_t msec)
{
    for (int64_t t = 0; t < msec; t += FEED_MSEC) {
        network_advance(FEED_MSEC);
        for (size_t i = 0; i < n_feeds; i++) {
            if (!feeds[i].paused) {
                feed_send(&feeds[i]);
            }
        }
    }
}

struct reception *
feed_at(struct feed *feed, const struct node *node)
{
    return &feed->at[node_index(node)];
}

bool
feed_reaches(struct feed *feed, const struct node *node)
{
    return feed->n_sent && feed_at(feed, node)->next == feed->n_sent;
}

bool
feed_reaches_all(struct feed *feed)
{
    return feed_reaches(feed, &east) && feed_reaches(feed, &west)
           && feed_reaches(feed, &south);
}

struct feed *
feed_to_all(void)
{
    struct feed *feed = feed_start(SOURCE, GROUP, 5000);

    host_join(&east, GROUP, NULL);
    host_join(&west, GROUP, NULL);
    host_join(&south, GROUP, NULL);
    FEED_WITHIN(SECONDS, feed_reaches_all(feed));
    return feed;
}

size_t
feed_copies(struct feed *feed)
{
    const size_t before = north.n_to_wan;

    feed_send(feed);
    return north.n_to_wan - before;
}
