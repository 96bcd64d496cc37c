/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/fuzz/recorder.h"

#include "dpif-svr/circuit.h"
#include "dpif-svr/tag.h"
#include "proto/group.h"
#include "tests/fuzz/player.h"
#include "tests/fuzz/protect.h"

#define TICK_MSEC 100
#define IDLE_TICK_MSEC 500 /* Without BFD. */

/* Something on its way to a node. */
struct flight {
    struct ovs_list node;
    struct node *to;
    const struct node *from;
    struct step_header h;
    struct svr_datagram datagram; /* For BFD. */
    struct ofpbuf body;
};

static struct ofpbuf script;
static struct ovs_list flights = OVS_LIST_INITIALIZER(&flights);
static struct traces traces[ARRAY_SIZE(nodes)];
static bool links_down[N_LINKS];

static struct traces *
traces_of(const struct node *node)
{
    return &traces[node_index(node)];
}

const struct traces *
record_traces(const struct node *node)
{
    return traces_of(node);
}

void
record_set_link(int link, bool is_down)
{
    links_down[link] = is_down;
}

/* Taking off. */

static struct flight *
take_off(struct node *to, struct step_header h, const void *body, size_t len)
{
    struct flight *flight = xzalloc(sizeof *flight);

    flight->to = to;
    flight->h = h;
    ofpbuf_init(&flight->body, 0);
    buffer_splice(&flight->body, 0, 0, body, len);
    ovs_list_push_back(&flights, &flight->node);
    return flight;
}

static bool
is_reached_at(const struct node *node, const struct in6_addr *dst)
{
    for (size_t link = 0; link < N_LINKS; link++) {
        const struct in6_addr waypoint = addr(node->waypoints[link]);

        if (ipv6_addr_equals(dst, &waypoint)) {
            return !links_down[link];
        }
    }
    return svr_addr_is_group(dst);
}

static void
keep(struct dp_packet **slot, const struct dp_packet *packet)
{
    dp_packet_delete(*slot);
    *slot = packet ? dp_packet_clone(packet) : NULL;
}

static void
take_packet(struct node *from, const struct dp_packet *packet)
{
    const struct eth_header *eth = dp_packet_data(packet);
    struct traces *t = traces_of(from);

    player_check_output(from, packet);
    if (eth->eth_type != htons(ETH_TYPE_NSH) && frame_is_query(packet)) {
        return;
    }
    if (!eth_addr_equals(eth->eth_src, INTERFACE_MAC(WAYPOINT))) {
        t->n_to_lan++;
        keep(&t->last_to_lan, packet);
        return;
    }

    const struct svr_tuple tuple = frame_read(packet).tuple;

    keep(&t->last_to_wan, packet);
    for (size_t i = 0; i < n_nodes; i++) {
        if (nodes[i] != from && is_reached_at(nodes[i], &tuple.dst)) {
            take_off(nodes[i], (struct step_header){STEP_WAN}, eth + 1,
                     dp_packet_size(packet) - sizeof *eth);
        }
    }
}

static void
take_bfd(const struct node *from, const struct svr_datagram *d)
{
    for (size_t i = 0; i < n_nodes; i++) {
        if (is_reached_at(nodes[i], &d->tuple.dst)) {
            struct flight *flight = take_off(
                nodes[i], (struct step_header){STEP_BFD}, d->data, d->len);

            flight->from = from;
            flight->datagram = *d;
            flight->datagram.data = flight->body.data;
            flight->datagram.ttl = SVR_BFD_TTL;
        }
    }
}

static void
take_message(enum svr_msg_type type, const struct ofpbuf *body)
{
    take_off(&east, (struct step_header){STEP_MESSAGE, type}, body->data,
             body->size);
}

/* Landing. */

static void
land_at_east(struct flight *flight)
{
    struct step step = {flight->h};
    struct ofpbuf *body = &flight->body;
    struct ofpbuf clear;

    ofpbuf_init(&clear, 0);
    if (step.h.kind == STEP_WAN) {
        step.h.flags = unprotect_packet(body);
    } else if (step.h.kind == STEP_BFD) {
        step.h = unprotect_bfd(flight->from, &flight->datagram, &clear);
        body = &clear;
    }
    step.h.len = body->size;
    step.body = body->data;
    script_put_step(&script, &step);
    play_step(&step);
    ofpbuf_uninit(&clear);
}

static void
land_elsewhere(const struct flight *flight)
{
    struct dp_packet_batch batch;

    if (flight->h.kind == STEP_BFD) {
        stage_give_bfd(flight->to, &flight->datagram);
        return;
    }
    if (flight->h.kind == STEP_EVENT) {
        stage_enact(flight->to, flight->h.where);
    } else if (flight->h.kind != STEP_WAIT) {
        dp_packet_batch_init_packet(&batch, steer(&flight->h, &flight->body));
        stage_process(flight->to, &batch);
    }
    stage_settle(flight->to);
}

/* Messages first, since a real channel is quicker than the WAN. */
static struct flight *
next_flight(void)
{
    struct flight *first = NULL;
    struct flight *flight;

    LIST_FOR_EACH (flight, node, &flights) {
        if (flight->h.kind == STEP_MESSAGE) {
            return flight;
        }
        first = first ? first : flight;
    }
    return first;
}

static void
land_all(void)
{
    struct flight *flight;

    while ((flight = next_flight())) {
        ovs_list_remove(&flight->node);
        if (flight->to == &east) {
            land_at_east(flight);
        } else {
            land_elsewhere(flight);
        }
        ofpbuf_uninit(&flight->body);
        free(flight);
    }
}

/* Recording. */

void
record_step(struct node *node, struct step_header h, const void *body,
            size_t len)
{
    take_off(node, h, body, len);
    land_all();
}

void
record_packet(struct node *node, struct dp_packet *packet)
{
    const struct eth_header *eth = dp_packet_data(packet);
    const struct step_header h = {
        svr_tag_is(eth->eth_dst, SVR_TAG_LAN) ? STEP_LAN : STEP_MEMBERSHIP,
        svr_tag_origin(eth->eth_dst) - LAN_PORT};

    record_step(node, h, eth + 1, dp_packet_size(packet) - sizeof *eth);
    dp_packet_delete(packet);
}

void
record_frame(struct node *node, struct frame f)
{
    f.tuple.zone = GATEWAY;
    record_packet(node, frame_build(&f));
}

/* East's step moves the clock for all. */
void
record_wait(int64_t msec)
{
    while (msec) {
        const uint16_t tick =
            MIN(msec, east.peering.bfd ? TICK_MSEC : IDLE_TICK_MSEC);

        for (size_t i = 0; i < n_nodes; i++) {
            take_off(nodes[i], (struct step_header){STEP_WAIT, .number = tick},
                     NULL, 0);
        }
        land_all();
        msec -= tick;
    }
}

void
record_event(struct node *node, enum event event)
{
    record_step(node, (struct step_header){STEP_EVENT, event}, NULL, 0);
}

void
record_start(struct setting setting)
{
    struct ofpbuf given = ofpbuf_const_initializer(&setting, sizeof setting);

    setting = script_pull_setting(&given);
    ofpbuf_init(&script, 0);
    ofpbuf_put(&script, &setting, sizeof setting);
    memset(links_down, 0, sizeof links_down);
    player_begin();
    stage.on_packet = take_packet;
    stage.on_bfd = take_bfd;
    stage.on_message = take_message;
    stage_open(&setting, true);
    land_all();
}

void
record_finish(seed_cb *emit)
{
    struct svr_counts recorded;
    struct svr_counts replayed;

    stage.on_packet = NULL;
    stage.on_bfd = NULL;
    stage.on_message = NULL;
    player_end(&recorded);
    stage_close();
    for (size_t i = 0; i < ARRAY_SIZE(traces); i++) {
        keep(&traces[i].last_to_lan, NULL);
        keep(&traces[i].last_to_wan, NULL);
        traces[i].n_to_lan = 0;
    }

    CHECK(script.size <= FUZZ_INPUT_MAX);
    play_and_count(script.data, script.size, &replayed);
    for (size_t i = SVR_FIRST_COUNTER; i < SVR_N_COUNTERS; i++) {
        test_check_eq(recorded.n[i], replayed.n[i], __FILE__, __LINE__,
                      svr_counter_info[i].name);
    }
    emit(script.data, script.size);
    ofpbuf_uninit(&script);
}
