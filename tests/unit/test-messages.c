/* SPDX-License-Identifier: Apache-2.0 */

/* What the draft requires of messages that two of our routers would accept
 * without it.  See network.h. */

#include <config.h>

#include "proto/metadata.h"
#include "svrd/peers/key.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/sessions/control.h"
#include "tests/unit/dual-stack.h"
#include "tests/unit/harness.h"
#include "tests/unit/traffic.h"
#include "uuid.h"

#define SIGNATURE_LEN 16

static void
launch_without_extensions(void)
{
    east.peering.extensions = east.peering.required = 0;
    west.peering.extensions = west.peering.required = 0;
    network_launch_and_peer();
}

/* Returns how many octets follow the metadata. */
static size_t
read_metadata(const struct node *from, const struct dp_packet *packet,
              struct svr_attrs *attrs)
{
    const struct svr_key *key =
        svr_keyring_newest(&node_peer(from->peer)->keys.rx);
    const struct frame f = frame_read(packet);
    const size_t len =
        svr_metadata_decode(from->router->crypto, SVR_DIALECT_DRAFT_08,
                            key->metadata, f.payload, f.payload_len, attrs);

    CHECK(len);
    return f.payload_len - len;
}

static void
check_has(const struct svr_attrs *attrs, uint64_t wanted)
{
    CHECK_EQ(attrs->present & wanted, wanted);
}

static void
check_is_udp_on(const struct dp_packet *packet, const struct svr_tuple *ports)
{
    const struct frame f = frame_read(packet);

    CHECK(f.tuple.proto == IPPROTO_UDP && svr_same_ports(&f.tuple, ports));
}

TEST(a_session_uuid_is_of_version_4)
{
    struct svr_attrs attrs;
    uint8_t octets[SVR_UUID_OCTETS];

    network_start();
    for (uint16_t port = 1; port <= 20; port++) {
        CHECK(udp(&east, port));
        read_metadata(&east, east.last_to_wan, &attrs);
        svr_uuid_to_octets(&attrs.uuid, octets);
        CHECK(octets[6] >> 4 == 4 && octets[8] >> 6 == 2);
    }
    network_stop();
}

TEST(a_keep_alive_has_its_tlvs_and_the_ports_of_its_session)
{
    struct svr_attrs attrs;

    network_prepare();
    links[MPLS].nat = "203.0.113.100";
    launch_without_extensions();
    open_tcp();

    const struct svr_tuple ports = frame_read(east.last_to_wan).tuple;
    const size_t n_sent = east.n_to_wan;
    const size_t n_delivered = west.n_to_lan;

    CHECK(WITHIN(22 * SECONDS, east.n_to_wan > n_sent) >= 19 * SECONDS);
    check_is_udp_on(east.last_to_wan, &ports);
    CHECK_EQ(read_metadata(&east, east.last_to_wan, &attrs), SIGNATURE_LEN);
    CHECK(svr_attrs_have_control(&attrs, SVR_CONTROL_KEEP_ALIVE));
    check_has(&attrs, SVR_ATTR_BIT(SECURITY_ID) | SVR_ATTR_BIT(UUID)
                          | SVR_ATTR_BIT(SOURCE_ROUTER)
                          | SVR_ATTR_BIT(PATHWAY));
    CHECK_EQ(node_count(&west, SVR_COUNT_control_received), 1);
    CHECK_EQ(west.n_to_lan, n_delivered);
    network_stop();
}

TEST(an_idle_session_moves_by_a_control_message_with_all_its_tlvs)
{
    struct svr_attrs attrs;

    network_prepare();
    launch_without_extensions();
    open_tcp();
    links[MPLS].down = true;
    WITHIN(SECONDS, sessions_on(INET));

    read_metadata(&east, east.last_to_wan, &attrs);
    CHECK(svr_attrs_have_control(&attrs, SVR_CONTROL_FLOW_MOVED));
    check_has(&attrs, SVR_ATTR_BIT(SECURITY_ID) | SVR_ATTR_BIT(FORWARD)
                          | SVR_ATTR_BIT(TENANT) | SVR_ATTR_BIT(SERVICE)
                          | SVR_ATTR_BIT(UUID) | SVR_ATTR_BIT(SOURCE_ROUTER)
                          | SVR_ATTR_BIT(POLICY) | SVR_ATTR_BIT(PATHWAY)
                          | SVR_ATTR_BIT(REMAINING_TIME));
    CHECK(uuid_equals(&attrs.uuid, &east.router->sessions.slots[0]->uuid));
    CHECK_STR(attrs.pathway, east.waypoints[INET]);

    read_metadata(&west, west.last_to_wan, &attrs);
    check_has(&attrs, SVR_ATTR_BIT(CONTROL) | SVR_ATTR_BIT(REVERSE));
    network_stop();
}

TEST(an_icmp_error_has_its_location_and_the_ports_of_its_session)
{
    for (int ipv6 = 0; ipv6 < 2; ipv6++) {
        const struct variant v = variant_prepare(ipv6);
        const struct in6_addr gateway =
            addr(ipv6 ? "fd00:2::fe" : "10.0.2.254");
        struct svr_attrs attrs;

        launch_without_extensions();
        node_from_lan(&east, (struct frame){variant_tuple(&v, IPPROTO_TCP, 7),
                                            .ttl = 2, .tcp_flags = TCP_SYN});

        const struct svr_tuple sent = frame_read(east.last_to_wan).tuple;
        const struct svr_tuple back = svr_tuple_reverse(&sent);

        check_is_udp_on(west.last_to_wan, &back);
        read_metadata(&west, west.last_to_wan, &attrs);
        check_has(&attrs, SVR_ATTR_BIT(ICMP_SOURCE));
        CHECK(ipv6_addr_equals(&attrs.icmp_source, &gateway));
        CHECK_EQ(east.n_to_lan, 1);
        network_stop();
    }
}

/* Without a cipher, what the fragments carry adds up to the payload and one
 * signature. */
TEST(fragments_share_one_signature_and_only_the_first_has_the_context)
{
    for (int i = 0; i < 4; i++) {
        const struct variant v = variant_prepare(i);
        const struct frame f = {variant_tuple(&v, IPPROTO_UDP, 7),
                                .payload = some_octets(), .payload_len = 2992};
        struct dp_packet *whole = frame_build(&f);
        size_t total = 0;

        east.protection.cipher = west.protection.cipher = SVR_CIPHER_NONE;
        launch_without_extensions();
        east.wan_holds = true;
        for (size_t offset = 0; offset < 3000; offset += 1000) {
            node_from_wan(&east, frame_fragment(whole, 1, offset, 1000));
        }
        CHECK(east.n_in_flight >= 3);
        for (size_t j = 0; j < east.n_in_flight; j++) {
            struct svr_attrs attrs;

            CHECK(!frame_is_fragment(east.in_flight[j]));
            total += read_metadata(&east, east.in_flight[j], &attrs);
            check_has(&attrs, SVR_ATTR_BIT(FRAGMENT));
            CHECK_EQ(svr_attrs_has(&attrs, SVR_ATTR_FORWARD), !j);
        }
        CHECK_EQ(total, f.payload_len + SIGNATURE_LEN);
        east.wan_holds = false;
        network_settle();
        CHECK(lan_take(&west));
        dp_packet_delete(whole);
        network_stop();
    }
}

static bool
relay_from_link_local(const struct node *from, const struct svr_datagram *d)
{
    struct svr_datagram copy = *d;

    copy.tuple.src = addr("fe80::1");
    if (from == &east && !svr_addr_is_ipv4(&d->tuple.src)) {
        wan_inject_bfd(from, &copy);
        return false;
    }
    return true;
}

TEST(bfd_makes_no_waypoint_of_a_link_local_address)
{
    const struct in6_addr home = addr("3fff::1");

    network_prepare();
    east.waypoints[INET] = "3fff::1";
    west.waypoints[INET] = "3fff::2";
    network_launch_and_peer();
    bfd_filter = relay_from_link_local;
    network_advance(SECONDS);
    CHECK(ipv6_addr_equals(&node_pathway(&west, INET)->remote, &home));
    CHECK(node_count(&west, SVR_DROP_bfd_unknown_pathway));
    network_stop();
}
