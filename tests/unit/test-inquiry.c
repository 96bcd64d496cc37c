/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include <stdio.h>
#include <unistd.h>

#include "dirs.h"
#include "offload/inquiry.h"
#include "offload/listings.h"
#include "tests/unit/harness.h"
#include "unixctl.h"

/* Lines that ovs-vswitchd 3.1 printed. */
#define FDB_HEAD " port  VLAN  MAC                Age\n"
#define FDB_HOST "    6    20  56:05:81:74:0a:9d    0\n"
#define FDB_STATIC                             \
    "LOCAL     0  02:00:00:00:00:0a  static\n" \
    "    5  4094  02:00:00:00:00:0a  static\n"

static const char flows_text[] =
    "flow-dump from pmd on cpu core: 0\n"

    "recirc_id(0),in_port(7),packet_type(ns=0,id=0),eth_type(0x8100),"
    "vlan(vid=7,pcp=0),encap(eth_type(0x0800),ipv4(src=10.0.1.1,dst=10.0.2.1,"
    "proto=17,frag=no),udp(src=7,dst=8)), packets:0, bytes:0, used:never, "
    "actions:set(ipv4(src=203.0.113.2)),pop_vlan,1\n"

    "recirc_id(0),in_port(7),packet_type(ns=0,id=0),eth_type(0x0800),"
    "ipv4(src=10.0.1.1,dst=10.0.2.1,proto=17,frag=no),udp(src=9,dst=10), "
    "packets:0, bytes:0, used:never, actions:drop\n"

    "recirc_id(0),in_port(7),packet_type(ns=0,id=0),eth_type(0x0800),"
    "ipv4(src=10.0.1.1,dst=10.0.2.1,proto=17,frag=no),"
    "udp(src=11,dst=256/0xff00), packets:0, bytes:0, used:never, "
    "actions:set(ipv4(src=203.0.113.2)),1\n"

    "recirc_id(0),in_port(7),packet_type(ns=0,id=0),eth_type(0x86dd),"
    "ipv6(src=fd00:1::1,dst=fd00:2::1,proto=17,frag=no),udp(src=5,dst=6), "
    "packets:0, bytes:0, used:never, actions:set(ipv6(src=fd00:9::1)),1\n"

    "recirc_id(0),in_port(7),packet_type(ns=0,id=0),"
    "eth(src=2a:4e:44:3a:d6:c8,dst=06:c4:18:9a:b0:6d),eth_type(0x0800),"
    "ipv4(src=10.0.1.1,dst=192.0.2.1,proto=6,ttl=64,frag=no),"
    "tcp(src=2033,dst=2033), packets:5060, bytes:7033960, used:0.135s, "
    "flags:P., actions:set(eth(src=02:00:00:00:00:02,dst=56:05:81:74:0a:9d)),"
    "set(ipv4(src=203.0.113.2,dst=203.0.113.126,ttl=63)),"
    "set(tcp(src=2034,dst=2035)),1\n";

static const struct eth_addr host = ETH_ADDR_C(56, 05, 81, 74, 0a, 9d);

TEST(a_mac_listing_gives_the_port_in_each_vlan)
{
    const struct eth_addr fixed = ETH_ADDR_C(02, 00, 00, 00, 00, 0a);
    struct svr_fdb *fdb = svr_fdb_parse(FDB_HEAD FDB_HOST FDB_STATIC);
    struct svr_fdb *later = svr_fdb_parse(
        FDB_HEAD FDB_STATIC "\n70000    21  56:05:81:74:0a:9d    0\n"
                            "    6    20  56:05:81:74:0a:9d  299");
    struct svr_fdb *empty = svr_fdb_parse(FDB_HEAD);

    CHECK_EQ(svr_fdb_lookup(fdb, 20, host), 6);
    CHECK_EQ(svr_fdb_lookup(fdb, 0, host), 0);
    CHECK_EQ(svr_fdb_lookup(fdb, 0, fixed), 65534);
    CHECK_EQ(svr_fdb_lookup(fdb, 4094, fixed), 5);
    CHECK_EQ(svr_fdb_lookup(empty, 20, host), 0);
    CHECK(svr_fdb_equals(fdb, later) && svr_fdb_equals(empty, NULL));
    CHECK(!svr_fdb_equals(fdb, empty));
    svr_fdb_destroy(fdb);
    svr_fdb_destroy(later);
    svr_fdb_destroy(empty);
}

static bool
lists(const char *text, struct svr_tuple wanted)
{
    struct svr_flows *flows = svr_flows_parse(text);
    bool found = svr_flows_contain(flows, &wanted);

    svr_flows_destroy(flows);
    return found;
}

TEST(a_flow_listing_gives_the_exact_tuples_that_are_rewritten)
{
    const char *const text = flows_text;
    const uint8_t tcp = IPPROTO_TCP;
    const uint8_t udp = IPPROTO_UDP;

    CHECK(lists(text, tuple(tcp, "10.0.1.1", 2033, "192.0.2.1", 2033)));
    CHECK(lists(text, tuple(udp, "10.0.1.1", 7, "10.0.2.1", 8)));
    CHECK(lists(text, tuple(udp, "fd00:1::1", 5, "fd00:2::1", 6)));

    CHECK(!lists(text, tuple(udp, "10.0.1.1", 2033, "192.0.2.1", 2033)));
    CHECK(!lists(text, tuple(udp, "10.0.1.1", 9, "10.0.2.1", 10)));
    CHECK(!lists(text, tuple(udp, "10.0.1.1", 11, "10.0.2.1", 256)));
    CHECK(
        !lists(text, tuple(tcp, "203.0.113.2", 2034, "203.0.113.126", 2035)));
}

TEST(a_flow_listing_can_be_cut_anywhere)
{
    const size_t needed = strstr(flows_text, "set(ipv") + 7 - flows_text;

    for (size_t len = 0; len < sizeof flows_text; len++) {
        char *text = xmemdup0(flows_text, len);

        CHECK_EQ(lists(text, tuple(IPPROTO_UDP, "10.0.1.1", 7, "10.0.2.1", 8)),
                 len >= needed);
        free(text);
    }
}

/* A control socket that answers as ovs-vswitchd does, and a client of it. */
struct desk {
    char dir[32];
    struct unixctl_server *server;
    const char *fdb;
    int n_fdbs;
    int n_dumps;
    int64_t dump_msec;

    struct svr_inquiry *inquiry;
    int64_t now;
};

static void
show_fdb(struct unixctl_conn *conn, int argc OVS_UNUSED, const char *argv[],
         void *desk_)
{
    struct desk *desk = desk_;

    desk->n_fdbs++;
    if (strcmp(argv[1], "br0")) {
        unixctl_command_reply_error(conn, "no such bridge");
    } else {
        unixctl_command_reply(conn, desk->fdb);
    }
}

static void
dump_dps(struct unixctl_conn *conn, int argc OVS_UNUSED,
         const char *argv[] OVS_UNUSED, void *aux OVS_UNUSED)
{
    unixctl_command_reply(conn, "system@br\nsystem@br00\nnetdev@br0\n");
}

static void
dump_flows(struct unixctl_conn *conn, int argc OVS_UNUSED, const char *argv[],
           void *desk_)
{
    struct desk *desk = desk_;

    CHECK_STR(argv[1], "netdev@ovs-netdev");
    CHECK_STR(argv[2], "type=offloaded");
    desk->n_dumps++;
    desk->now += desk->dump_msec;
    unixctl_command_reply(conn, flows_text);
}

static void
start_switch(struct desk *desk, int pid)
{
    char *pidfile = xasprintf("%s/ovs-vswitchd.pid", desk->dir);
    char *path = xasprintf("%s/ovs-vswitchd.%d.ctl", desk->dir, pid);
    FILE *file = fopen(pidfile, "w");

    CHECK(file && fprintf(file, "%d\n", pid) > 0 && !fclose(file));
    CHECK(!unixctl_server_create(path, &desk->server));
    free(pidfile);
    free(path);
}

static void
open_desk(struct desk *desk)
{
    *desk = (struct desk){.dir = "/tmp/test-svr-XXXXXX",
                          .fdb = FDB_HEAD FDB_HOST,
                          .inquiry = svr_inquiry_create(),
                          .now = 1000};
    CHECK(mkdtemp(desk->dir) && !setenv("OVS_RUNDIR", desk->dir, 1));
    CHECK_STR(ovs_rundir(), desk->dir);
    unixctl_command_register("fdb/show", "", 1, 1, show_fdb, desk);
    unixctl_command_register("dpif/dump-dps", "", 0, 0, dump_dps, NULL);
    unixctl_command_register("dpctl/dump-flows", "", 2, 2, dump_flows, desk);
    start_switch(desk, 100);
    svr_inquiry_set_bridge(desk->inquiry, "br0");
}

static void
close_desk(struct desk *desk)
{
    char *pidfile = xasprintf("%s/ovs-vswitchd.pid", desk->dir);

    svr_inquiry_destroy(desk->inquiry);
    unixctl_server_destroy(desk->server);
    CHECK(!unlink(pidfile) && !rmdir(desk->dir));
    free(pidfile);
}

/* Moves the clock, and lets both ends say all that they have to. */
static void
pass(struct desk *desk, int64_t msec)
{
    desk->now += msec;
    for (int i = 0; i < 10; i++) {
        svr_inquiry_run(desk->inquiry, desk->now);
        unixctl_server_run(desk->server);
    }
}

TEST(an_inquiry_follows_macs_only_while_asked)
{
    struct desk desk;

    open_desk(&desk);
    pass(&desk, 5000);
    CHECK_EQ(desk.n_fdbs, 0);
    CHECK_EQ(svr_inquiry_port(desk.inquiry, 20, host), 0);
    pass(&desk, 0);
    CHECK_EQ(svr_inquiry_port(desk.inquiry, 20, host), 6);

    const uint64_t seqno = svr_inquiry_seqno(desk.inquiry);
    pass(&desk, 999);
    CHECK_EQ(desk.n_fdbs, 1);
    pass(&desk, 1);
    CHECK_EQ(desk.n_fdbs, 2);
    CHECK_EQ(svr_inquiry_seqno(desk.inquiry), seqno);

    desk.fdb = FDB_HEAD "    7    20  56:05:81:74:0a:9d    0\n";
    pass(&desk, 1000);
    CHECK(svr_inquiry_seqno(desk.inquiry) != seqno);
    CHECK_EQ(svr_inquiry_port(desk.inquiry, 20, host), 7);

    for (int i = 0; i < 60; i++) {
        pass(&desk, 1000);
    }
    CHECK(desk.n_fdbs < 10);
    CHECK_EQ(svr_inquiry_port(desk.inquiry, 20, host), 0);
    close_desk(&desk);
}

TEST(an_inquiry_serves_a_caller_that_asks_only_after_a_change)
{
    struct desk desk;

    open_desk(&desk);

    uint64_t seqno = svr_inquiry_seqno(desk.inquiry);
    svr_inquiry_port(desk.inquiry, 20, host);
    for (int i = 0; i < 60; i++) {
        pass(&desk, 1000);
        if (seqno != svr_inquiry_seqno(desk.inquiry)) {
            seqno = svr_inquiry_seqno(desk.inquiry);
            CHECK_EQ(svr_inquiry_port(desk.inquiry, 20, host), 6);
        }
    }
    CHECK(desk.n_fdbs > 40);
    close_desk(&desk);
}

TEST(an_inquiry_forgets_a_switch_or_bridge_that_goes)
{
    struct desk desk;

    open_desk(&desk);
    svr_inquiry_port(desk.inquiry, 20, host);
    pass(&desk, 0);
    unixctl_server_destroy(desk.server);
    desk.server = NULL;
    pass(&desk, 1000);
    CHECK_EQ(svr_inquiry_port(desk.inquiry, 20, host), 0);

    start_switch(&desk, 200);
    pass(&desk, 1000);
    CHECK_EQ(svr_inquiry_port(desk.inquiry, 20, host), 6);

    svr_inquiry_set_bridge(desk.inquiry, "br1");
    pass(&desk, 0);
    CHECK_EQ(desk.n_fdbs, 3);
    CHECK_EQ(svr_inquiry_port(desk.inquiry, 20, host), 0);
    close_desk(&desk);
}

TEST(an_inquiry_lists_flows_less_often_when_that_is_slow)
{
    const struct svr_tuple in =
        tuple(IPPROTO_UDP, "10.0.1.1", 7, "10.0.2.1", 8);
    const struct svr_tuple other = svr_tuple_reverse(&in);
    struct desk desk;

    open_desk(&desk);
    CHECK_EQ(svr_inquiry_flow(desk.inquiry, &in, 0), SVR_NOT_KNOWN);
    pass(&desk, 0);
    CHECK_EQ(svr_inquiry_flow(desk.inquiry, &in, 0), SVR_IN_HARDWARE);
    CHECK_EQ(svr_inquiry_flow(desk.inquiry, &other, 0), SVR_IN_SOFTWARE);

    const int64_t since = desk.now;
    desk.dump_msec = 500;
    pass(&desk, 1999);
    CHECK_EQ(svr_inquiry_flow(desk.inquiry, &in, since), SVR_NOT_KNOWN);
    pass(&desk, 1);
    CHECK_EQ(svr_inquiry_flow(desk.inquiry, &in, since), SVR_IN_HARDWARE);

    pass(&desk, 4999);
    CHECK_EQ(desk.n_dumps, 2);
    pass(&desk, 1);
    CHECK_EQ(desk.n_dumps, 3);
    CHECK_EQ(desk.n_fdbs, 0);
    close_desk(&desk);
}
