/* SPDX-License-Identifier: Apache-2.0 */

/* Certificates, key exchanges and rotation.  See network.h. */

#include <config.h>

#include <unistd.h>

#include "random.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "tests/unit/harness.h"
#include "tests/unit/pki.h"
#include "tests/unit/traffic.h"

static void
set_extensions(struct node *node, uint32_t offered, uint32_t required)
{
    node->peering.extensions = offered;
    node->peering.required = required;
}

static void
check_stays_up(int64_t msec)
{
    for (int64_t end = network_now() + msec; network_now() < end;) {
        CHECK(node_is_up(&east, MPLS) && node_is_up(&west, MPLS));
        network_advance(100);
    }
}

static int64_t
epoch(void)
{
    return network_now() / SECONDS;
}

TEST(routers_peer_at_once_and_count_no_fault)
{
    network_prepare();
    network_launch();
    CHECK(node_is_up(&east, MPLS) && node_is_up(&west, INET));
    open_tcp();
    check_stays_up(10 * SECONDS);
    CHECK_EQ(node_peer(&east)->extensions, SVR_ALL_EXTENSIONS);
    CHECK_EQ(node_count(&east, SVR_COUNT_peer_keys), 1);
    for (size_t i = SVR_FIRST_COUNTER; i < SVR_N_COUNTERS; i++) {
        CHECK(!svr_counter_info[i].drop || !node_count(&east, i));
    }
    network_stop();
}

static int n_to_pass;

static bool
lose_one(const struct node *from OVS_UNUSED,
         const struct svr_datagram *d OVS_UNUSED)
{
    return n_to_pass-- != 0;
}

static void
peer_with_each_loss(uint32_t extensions, bool hub)
{
    for (int i = 0; i < 24; i++) {
        network_prepare();
        set_extensions(&east, extensions, extensions);
        set_extensions(&west, extensions, extensions);
        east.n_pathways = west.n_pathways = 1;
        west.knows_no_address = hub;
        n_to_pass = i;
        bfd_filter = lose_one;
        network_launch_and_peer();
        CHECK(n_to_pass < 0);
        open_udp(1);
        check_stays_up(4 * SECONDS);
        open_udp(2);
        network_stop();
    }
}

TEST(peering_survives_the_loss_of_each_message)
{
    peer_with_each_loss(SVR_ALL_EXTENSIONS, false);
    peer_with_each_loss(SVR_ALL_EXTENSIONS, true);
}

TEST(the_drafts_peering_survives_the_loss_of_each_message)
{
    peer_with_each_loss(0, false);
    peer_with_each_loss(0, true);
}

TEST(peering_outlasts_a_peer_that_restarts_in_a_loop)
{
    for (int draft = 0; draft < 2; draft++) {
        network_prepare();
        if (draft) {
            set_extensions(&east, 0, 0);
            set_extensions(&west, 0, 0);
        }
        links[MPLS].delay = links[INET].jitter = 40;
        network_launch();
        for (int i = 0; i < 30; i++) {
            struct node *node = random_range(2) ? &east : &west;

            (random_range(2) ? node_reboot : node_restart_svrd)(node);
            network_advance(random_range(i % 2 ? 200 : 2000));
        }
        links[MPLS].delay = links[INET].jitter = 0;
        network_advance(5 * SECONDS);
        check_stays_up(15 * SECONDS);
        open_tcp();
        CHECK(node_peer(&east)->n_restarts + node_peer(&west)->n_restarts);
        network_stop();
    }
}

TEST(the_drafts_peer_keys_are_agreed_again_if_they_diverge)
{
    for (int i = 0; i < 2; i++) {
        struct svr_draft_exchange *d;

        network_prepare();
        set_extensions(&east, 0, 0);
        set_extensions(&west, 0, 0);
        network_launch_and_peer();

        /* As if it had answered a salt, and the answer were lost. */
        d = &node_peer(i ? &east : &west)->draft;
        d->salt++;
        d->peer_key[0]++;
        network_advance(10 * SECONDS);
        CHECK(!memcmp(node_peer(&east)->draft.peer_key,
                      node_peer(&west)->draft.peer_key, SVR_KEY_LEN));
        open_tcp();
        network_stop();
    }
}

TEST(a_long_chain_gets_through_a_small_mtu_and_loss)
{
    network_prepare();
    pki_issue((struct pki_request){"middle", "ca", .padding = 4000});
    pki_issue((struct pki_request){"east", "middle", east.router_id,
                                   .padding = 4000});
    east.n_pathways = west.n_pathways = 1;
    links[MPLS] =
        (struct link){.mtu = {576, 576}, .drops_fragments = true, .loss = 20};
    network_launch();
    WITHIN(30 * SECONDS, node_is_up(&west, MPLS));
    network_stop();
}

TEST(each_kind_of_bad_certificate_is_refused_with_its_cause)
{
    network_prepare();
    pki_issue((struct pki_request){.name = "other"});

    const struct {
        struct pki_request request;
        const char *cause;
    } cases[] = {
        {{"east", "other", east.router_id}, "trusted authority"},
        {{"east", NULL, east.router_id}, "trusted authority"},
        {{"east", "west", east.router_id}, "trusted authority"},
        {{"east", "ca", east.router_id, .until = 10}, "expired at 1970"},
        {{"east", "ca", east.router_id, .from = 1900000000},
         "not valid before 2030"},
        {{"east", "ca", east.router_id}, "is revoked"},
    };

    network_launch();
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        pki_issue(cases[i].request);
        pki_write_crl("ca", i == ARRAY_SIZE(cases) - 1 ? "east" : NULL);
        east.paused = true;
        node_reboot(&west);
        east.paused = false;
        east.n_to_wan = 0;
        node_reboot(&east);
        network_advance(3 * SECONDS);
        CHECK(node_says(&west, MPLS, cases[i].cause));
        CHECK(node_count(&west, SVR_DROP_bad_certificate));
        CHECK(!node_is_up(&east, MPLS) && !udp(&east, 1) && !east.n_to_wan);
    }

    pki_issue((struct pki_request){"east", "ca", east.router_id});
    west.peering.router_id.parts[0]++;
    node_configure(&east);
    node_configure(&west);
    WITHIN(3 * SECONDS, node_says(&west, MPLS, "is for router 00000000-"));
    west.peering.router_id.parts[0]--;
    node_configure(&west);
    network_await_peering();
    network_stop();
}

TEST(a_peer_loses_its_sessions_with_its_authority_even_while_svrd_is_away)
{
    for (int i = 0; i < 3; i++) {
        network_prepare();
        pki_issue((struct pki_request){.name = "other"});
        pki_write_crl("other", NULL);
        network_launch_and_peer();
        open_udp(1);
        if (i == 2) {
            pki_write_crl("ca", "east");
        } else {
            west.authority = "other";
        }
        (i == 1 ? node_restart_svrd : node_configure)(&west);
        network_settle();
        CHECK(!node_sessions(&west) && !udp(&east, 1) && !udp(&east, 2));
        network_advance(10 * SECONDS);
        CHECK(!udp(&east, 3) && node_says(&west, MPLS, "certificate"));
        network_stop();
    }
}

TEST(expiry_is_tolerated_or_not_by_policy)
{
    for (int i = 0; i < 3; i++) {
        network_prepare();
        pki_issue((struct pki_request){"east", "ca", east.router_id,
                                       .until = epoch() + 5});
        east.fail_hard = i == 1;
        west.fail_hard = i == 2;
        network_launch_and_peer();
        open_udp(1);
        network_advance(6 * SECONDS);
        CHECK(east.router->lapse);
        if (i) {
            CHECK(!udp(&east, 1)
                  && node_says(i == 1 ? &east : &west, MPLS, "expired"));
        } else {
            CHECK(node_peer(&west)->credentials.lapse);
            node_restart_svrd(&west);
            network_await_peering();
            CHECK(udp(&east, 1) && udp(&east, 2));
        }

        pki_issue((struct pki_request){"east", "ca", east.router_id});
        node_configure(&east);
        network_await_peering();
        CHECK(!east.router->lapse && !node_peer(&west)->credentials.lapse);
        open_udp(3);
        network_stop();
    }
}

TEST(a_lapse_that_is_over_is_forgotten_under_fail_hard_too)
{
    network_prepare();
    pki_issue((struct pki_request){"east", "ca", east.router_id,
                                   .until = epoch() + 5});
    network_launch_and_peer();
    WITHIN(8 * SECONDS, node_peer(&west)->credentials.lapse);
    west.clock_skew = -10;
    west.router->fail_hard = true;
    WITHIN(2 * SECONDS, !node_peer(&west)->credentials.lapse);
    CHECK(node_peer(&west)->credentials.current);
    network_stop();
}

TEST(a_renewal_loses_nothing_and_a_bad_one_changes_nothing)
{
    struct stream up;

    network_prepare();
    network_launch_and_peer();
    stream_start(&up, &east, IPPROTO_UDP, 1);

    unlink(pki_path("east", "key"));
    node_configure(&east);
    CHECK(strstr(east.router->identity.error, "cannot be read"));
    pki_issue((struct pki_request){"east", "ca", east.router_id, .until = 10});
    node_configure(&east);
    streams_run(5 * SECONDS);
    CHECK(node_count(&west, SVR_DROP_bad_certificate));
    CHECK_EQ(node_count(&west, SVR_COUNT_peer_keys), 1);

    pki_issue((struct pki_request){"east", "ca", east.router_id});
    node_configure(&east);
    streams_run(5 * SECONDS);
    CHECK_EQ(node_count(&west, SVR_COUNT_peer_keys), 2);
    CHECK_EQ(node_count(&west, SVR_COUNT_metadata_keys), 2);
    CHECK_EQ(node_count(&east, SVR_COUNT_metadata_keys), 2);
    CHECK(up.n_received == up.n_sent
          && !node_count(&east, SVR_COUNT_sessions_moved));
    network_stop();
}

TEST(extensions_are_used_if_both_have_them_and_refused_if_required)
{
    const uint32_t some = SVR_EXT_AUTHENTICATED_BFD | SVR_EXT_PINHOLE;

    for (int draft = 0; draft < 2; draft++) {
        network_prepare();
        set_extensions(&east, draft ? 0 : some, 0);
        network_launch();
        network_advance(5 * SECONDS);
        CHECK(node_says(&west, MPLS,
                        draft ? "authenticated-bfd" : "forward-secrecy"));
        CHECK(!udp(&east, 1));

        west.peering.required = 0;
        node_configure(&west);
        network_await_peering();
        CHECK_EQ(node_peer(&west)->extensions, east.peering.extensions);
        open_udp(2);

        /* An upgrade changes how packets are signed, so sessions start over.
         */
        set_extensions(&east, SVR_ALL_EXTENSIONS, 0);
        node_configure(&east);
        network_await_peering();
        CHECK_EQ(node_peer(&west)->extensions, SVR_ALL_EXTENSIONS);
        open_udp(2);
        network_stop();
    }
}

static struct recording {
    struct svr_datagram datagram;
    uint8_t data[1500];
} recordings[64];
static size_t n_recordings;

static bool
record(const struct node *from, const struct svr_datagram *d)
{
    if (from == &east && n_recordings < ARRAY_SIZE(recordings)) {
        struct recording *r = &recordings[n_recordings++];

        r->datagram = *d;
        r->datagram.data = memcpy(r->data, d->data, d->len);
    }
    return true;
}

/* The recording has a whole exchange, Down and Init, from before a restart. */
TEST(replayed_altered_and_stripped_bfd_never_disturbs_a_peer)
{
    network_prepare();
    bfd_filter = record;
    network_launch();
    node_restart_svrd(&east);
    network_await_peering();
    bfd_filter = NULL;

    const uint32_t n_restarts = node_peer(&west)->n_restarts;
    const uint8_t binding = node_pathway(&west, MPLS)->binding;

    for (int i = 0; i < 6000; i++) {
        struct recording r = recordings[i % n_recordings];
        struct svr_datagram *d = &r.datagram;

        d->data = r.data;
        if (i % 5 == 1) {
            r.data[random_range(d->len)] ^= 1 << random_range(8);
        } else if (i % 5 == 2) {
            d->len = random_range(2) ? d->len - SVR_BFD_SEAL_LEN
                                     : random_range(d->len);
            r.data[3] = MIN(d->len, UINT8_MAX);
        } else if (i % 5 == 3) {
            d->tuple.src = addr("203.0.113.66");
        }
        wan_inject_bfd(&east, d);
        network_advance(i % 10 ? 1 : 20);
        CHECK(node_is_up(&west, MPLS) && node_is_up(&west, INET));
    }
    CHECK_EQ(node_peer(&west)->n_restarts, n_restarts);
    CHECK_EQ(node_pathway(&west, MPLS)->binding, binding);
    CHECK(node_count(&west, SVR_DROP_bfd_malformed));
    CHECK(node_count(&west, SVR_DROP_bfd_unauthenticated));
    CHECK(node_count(&west, SVR_DROP_bfd_bad_exchange));
    CHECK(node_count(&west, SVR_DROP_bfd_rate_limit));
    open_tcp();
    network_stop();
}

static void
rotate_all(enum svr_cipher cipher, int loss, uint32_t extensions)
{
    struct stream s[4];

    network_prepare();
    set_extensions(&east, extensions, extensions);
    set_extensions(&west, extensions, extensions);
    east.protection.cipher = west.protection.cipher = cipher;
    east.n_pathways = west.n_pathways = 1;
    east.pathway.bfd_multiplier = west.pathway.bfd_multiplier = 20;
    network_launch_and_peer();
    open_tcp();
    open_udp(2);
    open_udp(3);
    east.router->rekey = west.router->rekey =
        (struct svr_rekey_intervals){2000, 2000, 2000};
    links[MPLS] = (struct link){.loss = loss, .jitter = 300};
    stream_start(&s[0], &east, IPPROTO_TCP, 1);
    stream_start(&s[1], &west, IPPROTO_TCP, 1);
    stream_start(&s[2], &east, IPPROTO_UDP, 2);
    stream_start(&s[3], &west, IPPROTO_UDP, 3);
    streams_run(40 * SECONDS);
    links[MPLS] = (struct link){.loss = 0};
    streams_run(5 * SECONDS);

    for (size_t i = 0; i < ARRAY_SIZE(s); i++) {
        CHECK(loss ? s[i].n_received > s[i].n_sent * (95 - loss) / 100
                   : s[i].n_received == s[i].n_sent);
    }
    for (struct node *node = &east; node;
         node = node == &east ? &west : NULL) {
        CHECK(node_count(node, SVR_COUNT_peer_keys) > 5);
        CHECK(node_count(node, SVR_COUNT_metadata_keys) > 3);
        CHECK(!extensions || node_count(node, SVR_COUNT_payload_keys) > 20);
        CHECK_EQ(node_count(node, SVR_COUNT_sessions_opened), 3);
        CHECK(!node_count(node, SVR_DROP_bad_payload));
        CHECK(!node_count(node, SVR_DROP_no_payload_key));
        CHECK(ovs_list_size(&node->router->keys) <= 2 * (SVR_KEYS_MAX + 3));
    }
    streams_stop();
    open_udp(4);
    network_stop();
}

TEST(rotation_under_reordering_loses_no_packet)
{
    rotate_all(SVR_CIPHER_AES_256_CBC, 0, SVR_ALL_EXTENSIONS);
    rotate_all(SVR_CIPHER_AES_256_GCM, 0, SVR_ALL_EXTENSIONS);
}

TEST(rotation_under_loss_ends_no_session)
{
    rotate_all(SVR_CIPHER_AES_256_CBC, 20, SVR_ALL_EXTENSIONS);
}

TEST(rotation_works_with_a_peer_that_speaks_only_the_draft)
{
    rotate_all(SVR_CIPHER_AES_256_CBC, 0, 0);
}

TEST(a_new_svrd_has_the_retired_keys_that_sessions_still_use)
{
    struct stream up;
    struct stream down;

    network_prepare();
    network_launch_and_peer();
    open_tcp();
    stream_start(&up, &east, IPPROTO_TCP, 1);
    stream_start(&down, &west, IPPROTO_TCP, 1);
    for (int i = 0; i < 6; i++) {
        struct node *node = i % 2 ? &east : &west;

        CHECK(svr_peer_rekey(node->router, node_peer(node),
                             SVR_REKEY_METADATA | SVR_REKEY_PAYLOAD));

        /* Sometimes in the middle of the payload's rekey. */
        node->peer->paused = i < 2;
        streams_run(i < 4 ? 1100 : 13 * SECONDS);
        node_restart_svrd(node);
        node->peer->paused = false;
        streams_run(3 * SECONDS);
        CHECK_EQ(node_count(node, SVR_COUNT_sessions_adopted), 1);
    }
    node_restart_datapath(&east);
    streams_run(SECONDS);
    CHECK(up.n_received == up.n_sent && down.n_received == down.n_sent);
    CHECK_EQ(sessions_on(MPLS), 1);
    network_stop();
}

TEST(a_retired_key_opens_no_session)
{
    network_prepare();
    east.peering.suite.time_based = west.peering.suite.time_based = false;
    network_launch_and_peer();
    east.wan_loses = true;
    CHECK(!udp(&east, 1));
    east.wan_loses = false;

    struct dp_packet *first = dp_packet_clone(east.last_to_wan);

    svr_peer_rekey(west.router, node_peer(&west), SVR_REKEY_METADATA);
    network_advance(13 * SECONDS);
    node_from_wan(&west, first);
    CHECK_EQ(node_count(&west, SVR_DROP_unknown_key), 1);

    /* The session that was caught in the middle starts over. */
    WITHIN(3 * SECONDS, udp(&east, 1));
    network_stop();
}

TEST(a_bound_signature_is_no_good_in_another_session)
{
    network_prepare();
    east.protection.cipher = west.protection.cipher = SVR_CIPHER_NONE;
    network_launch_and_peer();
    open_udp(1);

    struct svr_tuple first = frame_read(east.last_to_wan).tuple;

    open_udp(2);
    frame_readdress(east.last_to_wan, &first);
    node_from_wan(&west, dp_packet_clone(east.last_to_wan));
    CHECK_EQ(node_count(&west, SVR_DROP_bad_signature), 1);
    network_stop();
}

TEST(clock_skew_is_named_and_traffic_resumes_after_it)
{
    network_prepare();
    west.clock_skew = 100;
    network_launch();
    WITHIN(SECONDS, node_says(&east, MPLS, "100 seconds ahead"));
    CHECK(node_says(&west, INET, "100 seconds behind") && !udp(&east, 1));
    west.clock_skew = 0;
    network_await_peering();
    open_tcp();

    west.clock_skew = -30;
    WITHIN(SECONDS, node_says(&east, MPLS, "30 seconds behind"));
    for (int i = 0; i < 15; i++) {
        CHECK(!tcp(&east, TCP_ACK));
        network_advance(SECONDS);
    }
    west.clock_skew = 1;
    WITHIN(SECONDS, tcp(&east, TCP_ACK) && tcp(&west, TCP_ACK));
    network_await_peering();
    CHECK_EQ(node_pathway(&east, INET)->n_sides, 0);
    network_stop();
}

TEST(static_keys_authenticate_bfd_too)
{
    network_prepare();
    for (struct node *node = &east; node;
         node = node == &east ? &west : NULL) {
        node->peering.router_id = UUID_ZERO;
        set_extensions(node, SVR_EXT_AUTHENTICATED_BFD,
                       SVR_EXT_AUTHENTICATED_BFD);
    }
    network_launch_and_peer();
    open_tcp();
    node_reboot(&east);
    WITHIN(2 * SECONDS, node_sessions(&east));
    CHECK(tcp(&west, TCP_ACK));

    /* The keys follow from the name. */
    west.name = "waste";
    node_reboot(&west);
    WITHIN(5 * SECONDS, node_says(&west, MPLS, "static keys differ"));
    network_stop();
}

/* The egress took the key before it, which the ingress has since retired. */
TEST(a_session_whose_first_answer_comes_long_after_a_rotation_works)
{
    network_prepare();
    network_launch_and_peer();
    CHECK(svr_peer_rekey(east.router, node_peer(&east), SVR_REKEY_METADATA));
    WITHIN(5 * SECONDS, node_peer(&east)->keys.rx.n == 2);
    CHECK(udp(&east, 1));
    network_advance(15 * SECONDS);

    CHECK(!udp(&west, 1));
    WITHIN_BY(5 * SECONDS, udp(&east, 1) && udp(&west, 1),
              network_advance(100));
    network_advance(10 * SECONDS);
    CHECK(udp(&east, 1) && udp(&west, 1));
    network_stop();
}
