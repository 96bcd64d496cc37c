/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/sim/underlay.h"

#include <errno.h>

#include "tests/sim/chance.h"
#include "tests/sim/faults.h"
#include "tests/sim/nat.h"
#include "tests/sim/outcome.h"
#include "tests/sim/routers.h"
#include "tests/sim/secrets.h"
#include "tests/sim/trace.h"
#include "tests/unit/harness.h"

#define NOBODY (-1)
#define DUPLICATE_LAG_MSEC 50 /* At most, behind the original. */

struct flight {
    struct ovs_list node;
    int64_t arrival;
    int to;
    struct dp_packet *packet; /* NULL for BFD. */
    struct svr_datagram datagram;
    uint8_t data[];
};

/* One packet's crossing. */
struct crossing {
    int from;
    int to;
    int link;
    struct svr_tuple tuple; /* As it arrives. */
    int64_t arrivals[2];
    size_t n_arrivals;
};

static struct in6_addr waypoints[N_ROUTERS][N_LINKS];
static struct nat nats[N_LINKS];
static struct ovs_list flights; /* In order of arrival. */
static struct ovs_list unread[N_ROUTERS];

void
wan_init(void)
{
    ovs_list_init(&flights);
    for (size_t i = 0; i < N_ROUTERS; i++) {
        ovs_list_init(&unread[i]);
        for (size_t j = 0; j < N_LINKS; j++) {
            waypoints[i][j] = addr(nodes[i]->waypoints[j]);
        }
    }
    nat_init(&nats[MPLS], "192.0.2.1");
    nat_init(&nats[INET], "192.0.2.129");
}

static void
drop_all(struct ovs_list *list)
{
    struct flight *flight;

    LIST_FOR_EACH_POP (flight, node, list) {
        dp_packet_delete(flight->packet);
        free(flight);
    }
}

void
wan_close_sockets(int router)
{
    drop_all(&unread[router]);
}

void
wan_reset(void)
{
    drop_all(&flights);
    for (int i = 0; i < N_ROUTERS; i++) {
        wan_close_sockets(i);
    }
}

void
wan_rebind_nat(int link, bool new_address)
{
    nat_rebind(&nats[link], new_address);
}

/* Sending. */

static int
link_from(int router, const struct in6_addr *source)
{
    for (int i = 0; i < plan.n_links; i++) {
        if (ipv6_addr_equals(source, &waypoints[router][i])) {
            return i;
        }
    }
    violated(VERDICT_SECRECY, "%s sends from an address that is no Waypoint",
             nodes[router]->name);
}

static int
find_receiver(struct crossing *c)
{
    const int hidden = plan.links[c->link].behind_nat;

    if (c->from == hidden) {
        nat_out(&nats[c->link], &c->tuple);
    } else if (hidden != NO_NAT && nat_in(&nats[c->link], &c->tuple)) {
        return hidden;
    }
    for (int i = 0; i < N_ROUTERS; i++) {
        if (i != hidden
            && ipv6_addr_equals(&c->tuple.dst, &waypoints[i][c->link])) {
            return i;
        }
    }
    return NOBODY;
}

static int
amount_of(const struct crossing *c, enum fault_kind kind, enum traffic traffic)
{
    return faults_on_way(kind, c->from, c->to, c->link, traffic);
}

static bool
strikes(const struct crossing *c, enum fault_kind kind, enum traffic traffic)
{
    const int percent = amount_of(c, kind, traffic);

    return percent && draw_percent(FOR_UNDERLAY, percent);
}

static struct crossing
cross(const struct node *from, const struct svr_tuple *tuple, size_t ip_len,
      enum traffic traffic)
{
    struct crossing c = {.from = node_index(from), .tuple = *tuple};

    c.tuple.zone = 0;
    c.link = link_from(c.from, &tuple->src);
    c.to = find_receiver(&c);
    if (c.to == NOBODY || ip_len > plan.links[c.link].mtu) {
        return c;
    }
    if (strikes(&c, FAULT_pathway_failure, traffic)
        || strikes(&c, FAULT_loss, traffic)) {
        outcome->tallies[TALLY_lost]++;
        return c;
    }

    const int most_delay = amount_of(&c, FAULT_reordering, traffic);

    c.arrivals[c.n_arrivals++] = network_now() + plan.links[c.link].delay;
    if (most_delay && draw_percent(FOR_UNDERLAY, 50)) {
        c.arrivals[0] += draw_between(FOR_UNDERLAY, 1, most_delay);
        outcome->tallies[TALLY_delayed]++;
    }
    if (strikes(&c, FAULT_duplication, traffic)) {
        c.arrivals[c.n_arrivals++] =
            c.arrivals[0] + draw_between(FOR_UNDERLAY, 0, DUPLICATE_LAG_MSEC);
        outcome->tallies[TALLY_duplicated]++;
    }
    return c;
}

static struct flight *
take_off(int to, int64_t arrival, size_t len)
{
    struct flight *flight = xmalloc(sizeof *flight + len);
    struct ovs_list *later = &flights;

    *flight = (struct flight){.arrival = arrival, .to = to};
    while (later->prev != &flights
           && CONTAINER_OF(later->prev, struct flight, node)->arrival
                  > arrival) {
        later = later->prev;
    }
    ovs_list_insert(later, &flight->node);
    return flight;
}

void
wan_send(const struct node *from, struct dp_packet *packet)
{
    const struct svr_tuple tuple = frame_read(packet).tuple;
    const size_t size = dp_packet_size(packet);

    outcome->tallies[TALLY_session_packets]++;
    digest_packet(from, dp_packet_data(packet), size);
    secrets_check(from, dp_packet_data(packet), size);

    const struct crossing c =
        cross(from, &tuple, size - ETH_HEADER_LEN, TRAFFIC_SESSIONS);

    trace_packet(from, c.n_arrivals ? "sends" : "sends in vain", packet);
    if (!c.n_arrivals) {
        dp_packet_delete(packet);
        return;
    }
    if (plan.links[c.link].behind_nat != NO_NAT) {
        frame_readdress(packet, &c.tuple);
    }
    for (size_t i = 0; i < c.n_arrivals; i++) {
        take_off(c.to, c.arrivals[i], 0)->packet =
            i ? dp_packet_clone_with_headroom(packet, 2) : packet;
    }
}

/* Arriving. */

int64_t
wan_next_arrival(void)
{
    return ovs_list_is_empty(&flights)
               ? INT64_MAX
               : CONTAINER_OF(flights.next, struct flight, node)->arrival;
}

/* BFD passes through OVS, so it needs the datapath too. */
static void
land(struct flight *flight)
{
    const struct node *to = nodes[flight->to];

    if (flight->packet) {
        trace_packet(to, "gets", flight->packet);
        routers_receive(flight->to, flight->packet);
    } else if (to->router && to->server) {
        ovs_list_push_back(&unread[flight->to], &flight->node);
        routers_wake_svrd(flight->to);
        return;
    }
    free(flight);
}

bool
wan_deliver(void)
{
    const bool any = wan_next_arrival() <= network_now();

    while (wan_next_arrival() <= network_now()) {
        land(CONTAINER_OF(ovs_list_pop_front(&flights), struct flight, node));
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
    struct ovs_list *list = &unread[node_index(sockets->node)];

    free(sockets->last);
    sockets->last = NULL;
    if (!ovs_list_is_empty(list)) {
        sockets->last =
            CONTAINER_OF(ovs_list_pop_front(list), struct flight, node);
        *d = sockets->last->datagram;
    }
    return sockets->last != NULL;
}

void
svr_sockets_wait(const struct svr_sockets *sockets)
{
    const int router = node_index(sockets->node);

    if (!ovs_list_is_empty(&unread[router])) {
        routers_wake_svrd(router);
    }
}

void
svr_sockets_send(struct svr_sockets *sockets, const struct svr_datagram *d)
{
    if (!sockets->node->server) {
        return;
    }
    outcome->tallies[TALLY_bfd_packets]++;
    digest_packet(sockets->node, d->data, d->len);
    secrets_check(sockets->node, d->data, d->len);

    const struct crossing c =
        cross(sockets->node, &d->tuple,
              svr_ip_header_len(&d->tuple.src) + UDP_HEADER_LEN + d->len,
              TRAFFIC_BFD);

    for (size_t i = 0; i < c.n_arrivals; i++) {
        struct flight *flight = take_off(c.to, c.arrivals[i], d->len);

        flight->datagram = (struct svr_datagram){
            .tuple = c.tuple,
            .ifindex = WAYPOINT,
            .data = memcpy(flight->data, d->data, d->len),
            .len = d->len,
            .ttl = SVR_BFD_TTL,
            .usec = flight->arrival * 1000,
        };
    }
}

void
svr_sockets_flush(struct svr_sockets *sockets OVS_UNUSED)
{
}

/* These WANs carry no multicast. */
int
svr_sockets_join(struct svr_sockets *sockets OVS_UNUSED,
                 int ifindex OVS_UNUSED,
                 const struct in6_addr *source OVS_UNUSED,
                 const struct in6_addr *group OVS_UNUSED)
{
    return -EOPNOTSUPP;
}

void
svr_sockets_leave(struct svr_sockets *sockets OVS_UNUSED,
                  int handle OVS_UNUSED)
{
}

int64_t
svr_sockets_usec(const struct svr_sockets *sockets OVS_UNUSED)
{
    return network_now() * 1000;
}
