/* SPDX-License-Identifier: Apache-2.0 */

/* Limits, and what one tenant or peer can take from the others.  The flood is
 * "staff", and the bystander is "a.staff".  See network.h. */

#include <config.h>

#include "dpif-svr/backlog.h"
#include "dpif-svr/reassembly.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "tests/unit/harness.h"
#include "tests/unit/traffic.h"

#define BYSTANDER_PORT (LAN_PORT + 2)

static uint32_t n_delivered;
static uint32_t n_bystanders;

static void
count_delivery(struct node *node OVS_UNUSED, const struct dp_packet *packet)
{
    n_delivered++;
    n_bystanders += frame_payload_is(packet, "bystander", 9);
}

static void
start(void)
{
    network_start();
    east.deliver = west.deliver = count_delivery;
}

static struct frame
fresh(uint8_t proto)
{
    static uint32_t serial;
    struct frame f = {request(proto, 2 + serial % 60000),
                      .tcp_flags = proto == IPPROTO_TCP ? TCP_SYN : 0};

    f.tuple.dst_port = htons(1000 + serial++ / 60000);
    f.tuple.zone = GATEWAY;
    return f;
}

/* Returns how many arrive. */
static uint32_t
flood(uint8_t proto, uint32_t n)
{
    const uint32_t before = n_delivered;

    for (uint32_t i = 1; i <= n; i++) {
        const struct frame f = fresh(proto);

        node_process(&east, frame_build(&f));
        if (!(i % 500) || i == n) {
            network_settle();
        }
    }
    return n_delivered - before;
}

static struct frame
from_bystander(uint16_t origin)
{
    struct frame f = fresh(IPPROTO_TCP);

    f.tuple.src = addr("10.0.1.2");
    f.origin = origin;
    f.payload = "bystander";
    f.payload_len = 9;
    return f;
}

static bool
bystander_gets_through(void)
{
    const uint32_t before = n_bystanders;

    node_from_lan(&east, from_bystander(BYSTANDER_PORT));
    return n_bystanders > before;
}

static const struct svr_account *
account(const struct node *node, enum svr_payer payer, const char *name)
{
    return shash_find_data(&node->router->accounts.by_name[payer], name);
}

static void
check_all_is_released(void)
{
    network_advance(200 * SECONDS);
    for (size_t i = 0; i < n_nodes * SVR_N_PAYERS; i++) {
        const struct shash_node *node;

        SHASH_FOR_EACH (node, &nodes[i / 2]->router->accounts.by_name[i % 2]) {
            const struct svr_account *a = node->data;

            CHECK(!a->n_sessions && !a->n_half_open);
            CHECK(!a->held[SVR_HELD_SESSIONS] && !a->held[SVR_HELD_BYTES]);
        }
    }
    network_stop();
}

static void
limit(struct node *node, enum svr_payer payer, const char *name,
      struct svr_quota quota)
{
    svr_accounts_set_quota(&node->router->accounts, payer, name, quota);
}

TEST(each_limit_of_a_tenant_stops_only_that_tenant_at_either_router)
{
    static const struct {
        struct svr_quota quota;
        enum svr_counter reason;
    } cases[] = {{{.sessions = 7}, SVR_DROP_session_quota},
                 {{.half_open = 7}, SVR_DROP_half_open_limit},
                 {{.setup_rate = 7}, SVR_DROP_setup_rate_limit}};

    for (size_t i = 0; i < 2 * ARRAY_SIZE(cases); i++) {
        struct node *node = i % 2 ? &west : &east;

        start();
        limit(node, SVR_TENANT, "staff", cases[i / 2].quota);
        CHECK_EQ(flood(IPPROTO_TCP, 20), 7);
        CHECK_EQ(node_count(node, cases[i / 2].reason), 13);
        CHECK_EQ(account(node, SVR_TENANT, "staff")->n_refused, 13);
        CHECK(bystander_gets_through());

        network_advance(15 * SECONDS);
        CHECK_EQ(flood(IPPROTO_TCP, 20), 7);
        check_all_is_released();
    }
}

TEST(a_peers_limits_cover_all_its_tenants_but_not_what_is_sent_to_it)
{
    start();
    limit(&west, SVR_PEER, "east", (struct svr_quota){.sessions = 5});
    limit(&east, SVR_PEER, "west", (struct svr_quota){.sessions = 1});
    CHECK_EQ(flood(IPPROTO_UDP, 4), 4);
    CHECK(bystander_gets_through() && !bystander_gets_through());
    CHECK_EQ(node_count(&west, SVR_DROP_session_quota), 1);
    check_all_is_released();
}

TEST(what_a_tenant_is_refused_costs_its_peer_nothing)
{
    start();
    limit(&west, SVR_TENANT, "staff", (struct svr_quota){.setup_rate = 5});
    limit(&west, SVR_PEER, "east", (struct svr_quota){.setup_rate = 6});
    CHECK_EQ(flood(IPPROTO_UDP, 100), 5);
    CHECK(bystander_gets_through());
    network_advance(400);
    CHECK_EQ(flood(IPPROTO_UDP, 100), 2);
    network_stop();
}

TEST(only_a_whole_handshake_ends_a_half_open_session)
{
    network_start();
    CHECK(tcp(&east, TCP_SYN) && tcp(&east, TCP_ACK));
    CHECK(tcp(&west, TCP_RST | TCP_ACK) && tcp(&east, TCP_ACK));
    CHECK(udp(&east, 1));
    for (int half_open = 1; half_open >= 0; half_open--) {
        CHECK_EQ(account(&east, SVR_TENANT, "staff")->n_half_open, half_open);
        CHECK_EQ(account(&west, SVR_TENANT, "staff")->n_half_open, half_open);
        CHECK_EQ(account(&west, SVR_PEER, "east")->n_half_open, half_open);
        CHECK(tcp(&west, TCP_SYN | TCP_ACK) && tcp(&east, TCP_ACK));
    }

    node_restart_svrd(&west);
    CHECK_EQ(account(&west, SVR_PEER, "east")->n_sessions, 2);
    node_reboot(&west);
    WITHIN_BY(20 * SECONDS, tcp(&east, TCP_ACK), network_advance(500));
    CHECK_EQ(account(&west, SVR_TENANT, "staff")->n_half_open, 0);
    network_stop();
}

TEST(a_flood_leaves_room_in_the_table_for_other_tenants)
{
    start();
    west.router->max_sessions = 500;
    CHECK_EQ(flood(IPPROTO_UDP, 600), 450);
    CHECK_EQ(node_count(&west, SVR_DROP_session_quota), 150);
    CHECK(bystander_gets_through());

    limit(&west, SVR_TENANT, "staff", (struct svr_quota){.sessions = 9999});
    CHECK_EQ(flood(IPPROTO_UDP, 100), 49);
    CHECK_EQ(node_count(&west, SVR_DROP_session_limit), 51);
    check_all_is_released();
}

TEST(a_flood_leaves_room_for_other_tenants_to_wait_for_arp)
{
    start();
    east.arp_fails = true;
    CHECK(!flood(IPPROTO_TCP, 17000));
    CHECK(node_count(&east, SVR_DROP_hold_queue_full) > 1000);
    CHECK(!bystander_gets_through());
    CHECK_EQ(account(&east, SVR_TENANT, "a.staff")->held[SVR_HELD_SESSIONS],
             1);
    check_all_is_released();
}

/* svrd takes one batch of messages in each run, which here is its capacity. */
static void
check_overtakes_a_flood(bool spoofs, uint16_t bystander_port)
{
    const uint8_t payload[1000] = {0};

    start();
    limit(&east, SVR_TENANT, "staff", (struct svr_quota){.sessions = 1000});
    east.paused = true;
    for (size_t i = 0; i < 2 * (size_t) SVR_BACKLOG_BYTES / sizeof payload;
         i++) {
        struct frame f = fresh(IPPROTO_TCP);

        f.payload = payload;
        f.payload_len = sizeof payload;
        f.tuple.src.s6_addr[15] = spoofs ? 3 + i % 200 : 1;
        node_process(&east, frame_build(&f));
        if (!(i % 100)) {
            network_settle();
        }
    }
    CHECK(node_count(&east, SVR_DROP_upcall_queue_full)
          > SVR_BACKLOG_BYTES / sizeof payload);

    /* Some may share a lane with the flood, by their hashes. */
    for (uint8_t host = 2; host < 10; host++) {
        struct frame f = from_bystander(bystander_port);

        f.tuple.src.s6_addr[15] = host;
        node_from_lan(&east, f);
    }
    east.paused = false;
    WITHIN(SECONDS, n_bystanders >= (spoofs ? 8 : 4));
    network_stop();
}

TEST(a_port_is_served_ahead_of_another_ports_flood)
{
    check_overtakes_a_flood(true, BYSTANDER_PORT);
}

TEST(a_host_is_served_ahead_of_its_neighbours_flood)
{
    check_overtakes_a_flood(false, LAN_PORT);
}

TEST(a_peer_may_claim_only_its_tenants_and_those_inside_them)
{
    start();
    sset_add(&node_peer(&west)->tenants, "staff");
    CHECK(flood(IPPROTO_UDP, 1) && bystander_gets_through());

    sset_clear(&node_peer(&west)->tenants);
    sset_add(&node_peer(&west)->tenants, "a.staff");
    node_configure(&west);
    network_settle();
    CHECK_EQ(node_count(&west, SVR_COUNT_sessions_revoked), 1);
    CHECK(node_sessions(&west) == 1 && node_sessions(&east) == 1);

    CHECK(!flood(IPPROTO_UDP, 1) && bystander_gets_through());
    CHECK_EQ(node_count(&west, SVR_DROP_forbidden_tenant), 1);
    CHECK_EQ(node_sessions(&west), 2);
    network_stop();
}

TEST(a_flood_of_fragments_pushes_out_only_its_own)
{
    static const uint8_t payload[2000];
    struct frame f = fresh(IPPROTO_UDP);

    start();
    f.payload = payload;
    f.payload_len = sizeof payload;
    f.may_fragment = true;

    struct dp_packet *junk = frame_build(&f);
    f.origin = BYSTANDER_PORT;
    struct dp_packet *whole = frame_build(&f);

    node_process(&east, frame_fragment(whole, 1, 0, 1400));
    for (size_t id = 0; id < 2 * SVR_REASSEMBLY_BYTES / 1400; id++) {
        node_process(&east, frame_fragment(junk, id, 0, 1400));
        if (!(id % 200)) {
            network_settle();
        }
    }
    node_process(&east, frame_fragment(whole, 1, 1400, 1400));
    network_settle();
    CHECK(node_count(&east, SVR_DROP_reassembly_full) && n_delivered);
    dp_packet_delete(junk);
    dp_packet_delete(whole);
    network_stop();
}

TEST(a_flood_of_expired_packets_costs_no_other_tenant_its_icmp_errors)
{
    struct frame junk = fresh(IPPROTO_UDP);
    struct frame probe = from_bystander(BYSTANDER_PORT);

    start();
    junk.ttl = probe.ttl = 1;
    for (int i = 0; i < 1000; i++) {
        node_from_lan(&east, junk);
    }
    CHECK_EQ(node_count(&east, SVR_DROP_ttl_expired), 1000);
    CHECK_EQ(n_delivered, 200);
    node_from_lan(&east, probe);
    CHECK_EQ(n_delivered, 201);
    network_stop();
}

/* Without prompts, that is an outage. */
static bool
lose_three_in_four(const struct node *from,
                   const struct svr_datagram *d OVS_UNUSED)
{
    static unsigned int n;

    return from != &west || !(++n % 4);
}

TEST(bfd_stays_up_on_a_link_that_a_flood_has_made_lossy)
{
    network_prepare();
    east.n_pathways = west.n_pathways = 1;
    network_launch();
    network_await_peering();
    network_advance(5 * SECONDS);
    bfd_filter = lose_three_in_four;
    for (int i = 0; i < 3000; i++) {
        network_advance(10);
        CHECK(node_pathway(&east, MPLS)->bfd.state == SVR_BFD_UP);
    }
    links[MPLS].down = true;
    WITHIN(910, node_pathway(&east, MPLS)->bfd.state != SVR_BFD_UP);
    network_stop();
}
