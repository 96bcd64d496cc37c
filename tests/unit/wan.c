/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/unit/wan.h"

#include "proto/group.h"
#include "random.h"
#include "tests/unit/firewall.h"
#include "tests/unit/harness.h"
#include "tests/unit/network.h"

struct link links[N_LINKS];
bool (*bfd_filter)(const struct node *, const struct svr_datagram *);
bool (*data_filter)(const struct node *, const struct dp_packet *);

struct flight {
    struct ovs_list node;
    int64_t arrival;
    struct node *to;
    struct dp_packet *packet; /* NULL for BFD. */
    struct svr_datagram datagram;
    uint8_t data[];
};
static struct ovs_list flights = OVS_LIST_INITIALIZER(&flights);

/* The NAT lets in only what answers a packet out, and keeps no port. */
struct mapping {
    struct svr_tuple inside;
    ovs_be16 port;
    int64_t used;
};
static struct mapping mappings[4096];
static size_t n_mappings;
static uint16_t next_port = 40000;

struct subscription {
    const struct node *node; /* NULL if the slot is free. */
    struct in6_addr source;
    struct in6_addr group;
};
static struct subscription subscriptions[16];

void
wan_forget_nat(void)
{
    n_mappings = 0;
}

void
wan_reset(void)
{
    struct flight *flight;

    LIST_FOR_EACH_POP (flight, node, &flights) {
        dp_packet_delete(flight->packet);
        free(flight);
    }
    memset(links, 0, sizeof links);
    bfd_filter = NULL;
    firewall_reset();
    data_filter = NULL;
    wan_forget_nat();
}

static bool
is_live(const struct link *link, const struct mapping *m)
{
    return !link->nat_timeout || network_now() - m->used < link->nat_timeout;
}

static void
nat_out(const struct link *link, struct svr_tuple *t)
{
    struct mapping *m = mappings;

    while (m < &mappings[n_mappings]
           && !(svr_tuple_equals(&m->inside, t) && is_live(link, m))) {
        m++;
    }
    if (m == &mappings[n_mappings]) {
        CHECK(n_mappings++ < ARRAY_SIZE(mappings));
        *m = (struct mapping){*t, htons(next_port++), 0};
    }
    m->used = network_now();
    t->src = addr(link->nat);
    t->src_port = m->port;
}

static bool
nat_in(const struct link *link, struct svr_tuple *t)
{
    const struct in6_addr public = addr(link->nat);

    for (const struct mapping *m = mappings; m < &mappings[n_mappings]; m++) {
        if (ipv6_addr_equals(&t->dst, &public) && m->port == t->dst_port
            && m->inside.dst_port == t->src_port && m->inside.proto == t->proto
            && is_live(link, m)) {
            *t = svr_tuple_reverse(&m->inside);
            return true;
        }
    }
    return false;
}

static struct link *
link_of(const struct svr_tuple *t)
{
    const struct svr_prefix mpls =
        prefix(svr_addr_is_ipv4(&t->src) ? "203.0.113.0/24" : "2001:db8::/32");

    return &links[svr_prefix_contains(&mpls, &t->src) ? MPLS : INET];
}

static bool
chance(int percent)
{
    return percent && random_range(100) < percent;
}

static size_t
mtu_from(const struct link *link, const struct node *from,
         const struct svr_tuple *t)
{
    const struct in6_addr west_waypoint = addr(west.waypoints[link - links]);
    const bool toward_west = ipv6_addr_equals(&t->dst, &west_waypoint);
    const int mtu =
        from == &west || toward_west ? link->mtu[from == &west] : 0;

    return mtu ? mtu : 1500;
}

static bool
is_cut_off(const struct node *a, const struct node *b)
{
    return a->cut_off_from[0] == b || a->cut_off_from[1] == b;
}

/* Returns the node that the packet arrives at, if any, and its tuple then. */
static struct node *
cross(const struct link *link, const struct node *from, struct svr_tuple *t)
{
    t->zone = 0;
    if (link->down || chance(link->loss)) {
        return NULL;
    }
    if (link->nat && from == &east) {
        nat_out(link, t);
    } else if (link->nat && !nat_in(link, t) && n_nodes == 2) {
        return NULL;
    }
    for (size_t i = 0; i < n_nodes; i++) {
        const struct in6_addr waypoint =
            addr(nodes[i]->waypoints[link - links]);

        if (nodes[i] != from && ipv6_addr_equals(&t->dst, &waypoint)
            && !is_cut_off(from, nodes[i]) && !is_cut_off(nodes[i], from)) {
            return nodes[i];
        }
    }
    return NULL;
}

static struct flight *
take_off(const struct link *link, struct node *to, size_t len)
{
    struct flight *flight = xzalloc(sizeof *flight + len);

    flight->to = to;
    flight->arrival =
        network_now() + link->delay + random_range(link->jitter + 1);
    ovs_list_push_back(&flights, &flight->node);
    return flight;
}

static void
send_to_group(struct link *link, const struct node *from,
              const struct dp_packet *packet)
{
    const struct svr_tuple t = frame_read(packet).tuple;

    for (size_t i = 0; i < ARRAY_SIZE(subscriptions); i++) {
        const struct subscription *s = &subscriptions[i];

        if (s->node && !s->node->misses_groups && !link->down
            && ipv6_addr_equals(&s->source, &t.src)
            && ipv6_addr_equals(&s->group, &t.dst)
            && (!data_filter || data_filter(from, packet))) {
            take_off(link, CONST_CAST(struct node *, s->node), 0)->packet =
                dp_packet_clone(packet);
        }
    }
}

void
wan_send(const struct node *from, struct dp_packet *packet)
{
    struct svr_tuple t = frame_read(packet).tuple;
    struct link *link = link_of(&t);
    struct node *to = NULL;

    if (svr_addr_is_group(&t.dst)) {
        send_to_group(link, from, packet);
        dp_packet_delete(packet);
        return;
    }
    if ((!data_filter || data_filter(from, packet))
        && firewall_passes(link->firewall, from == &west, packet)
        && !(link->blocks_data || (link->blocks_tcp && t.proto == IPPROTO_TCP)
             || t.src_port == htons(link->blocks_port)
             || t.dst_port == htons(link->blocks_port)
             || chance(link->data_loss)
             || dp_packet_size(packet) - ETH_HEADER_LEN
                    > mtu_from(link, from, &t))) {
        to = cross(link, from, &t);
    }
    if (!to) {
        dp_packet_delete(packet);
        return;
    }
    frame_readdress(packet, &t);
    take_off(link, to, 0)->packet = packet;
    link->n_data++;
}

void
wan_inject_bfd(const struct node *from, const struct svr_datagram *d)
{
    struct link *link = link_of(&d->tuple);
    bool too_big = d->len + svr_ip_header_len(&d->tuple.src) + UDP_HEADER_LEN
                   > mtu_from(link, from, &d->tuple);
    struct svr_tuple t = d->tuple;
    struct node *to = !too_big || (d->fragments && !link->drops_fragments)
                          ? cross(link, from, &t)
                          : NULL;

    if (to) {
        struct flight *flight = take_off(link, to, d->len);

        flight->datagram =
            (struct svr_datagram){t,
                                  WAYPOINT,
                                  too_big,
                                  memcpy(flight->data, d->data, d->len),
                                  d->len,
                                  SVR_BFD_TTL,
                                  flight->arrival * 1000};
    }
}

/* Returns the first flight that has arrived, of data or else BFD for 'to'. */
static struct flight *
land(const struct node *to)
{
    struct flight *first = NULL;
    struct flight *flight;

    LIST_FOR_EACH (flight, node, &flights) {
        if (flight->arrival <= network_now()
            && (to ? flight->to == to && !flight->packet : !!flight->packet)
            && (!first || flight->arrival < first->arrival)) {
            first = flight;
        }
    }
    return first;
}

bool
wan_deliver(void)
{
    struct flight *flight;
    bool any = false;

    while ((flight = land(NULL))) {
        ovs_list_remove(&flight->node);
        node_process(flight->to, flight->packet);
        free(flight);
        any = true;
    }
    for (size_t i = 0; i < n_nodes; i++) {
        struct node *node = nodes[i];

        while (node->paused && (flight = land(node))) {
            ovs_list_remove(&flight->node);
            free(flight);
        }
        any |= land(node) != NULL;
    }
    return any;
}

/* The sockets. */

struct svr_sockets {
    const struct node *node;
    struct flight *last;
};

struct svr_sockets *
svr_sockets_create(struct svr_kernel *kernel)
{
    struct svr_sockets *sockets = xzalloc(sizeof *sockets);

    sockets->node = kernel_node(kernel);
    return sockets;
}

void
svr_sockets_destroy(struct svr_sockets *sockets)
{
    free(sockets->last);
    free(sockets);
}

int
svr_sockets_use(struct svr_sockets *sockets OVS_UNUSED,
                const struct in6_addr *local OVS_UNUSED,
                int ifindex OVS_UNUSED, uint16_t port OVS_UNUSED)
{
    return 0;
}

void
svr_sockets_prune(struct svr_sockets *sockets OVS_UNUSED)
{
}

bool
svr_sockets_recv(struct svr_sockets *sockets, struct svr_datagram *d)
{
    free(sockets->last);
    sockets->last = land(sockets->node);
    if (sockets->last) {
        ovs_list_remove(&sockets->last->node);
        *d = sockets->last->datagram;
    }
    return sockets->last != NULL;
}

void
svr_sockets_send(struct svr_sockets *sockets, const struct svr_datagram *d)
{
    if (!bfd_filter || bfd_filter(sockets->node, d)) {
        wan_inject_bfd(sockets->node, d);
    }
}

void
svr_sockets_flush(struct svr_sockets *sockets OVS_UNUSED)
{
}

void
svr_sockets_wait(const struct svr_sockets *sockets OVS_UNUSED)
{
}

int
svr_sockets_join(struct svr_sockets *sockets, int ifindex OVS_UNUSED,
                 const struct in6_addr *source, const struct in6_addr *group)
{
    int handle = 0;

    while (subscriptions[handle].node) {
        CHECK(++handle < ARRAY_SIZE(subscriptions));
    }
    subscriptions[handle] =
        (struct subscription){sockets->node, *source, *group};
    return handle;
}

void
svr_sockets_leave(struct svr_sockets *sockets OVS_UNUSED, int handle)
{
    subscriptions[handle].node = NULL;
}

int64_t
svr_sockets_usec(const struct svr_sockets *sockets OVS_UNUSED)
{
    return network_now() * 1000;
}
