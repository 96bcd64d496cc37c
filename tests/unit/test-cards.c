/* SPDX-License-Identifier: Apache-2.0 */

/* Both ends of the rte_flow back end, on a socket.  This file stands in for
 * offload/nic-dpdk.c, which the system tests run on a model of a NIC. */

#include <config.h>

#include <sys/socket.h>
#include <unistd.h>

#include "dirs.h"
#include "dpif-svr/channel.h"
#include "fatal-signal.h"
#include "offload/card-messages.h"
#include "offload/card-server.h"
#include "offload/nic.h"
#include "socket-util.h"
#include "tests/unit/harness.h"

#define N_IDS (SVR_CARD_RULES_MAX + 2)
#define IDLE_SECONDS 10

/* A rule's source port is its ID, as far as that fits. */
struct svr_nic_rule {
    struct svr_nic_usage *usage;
    uint64_t seqno;
};

static struct {
    struct svr_nic_usage usage[UINT16_MAX + 1];
    size_t n_rules;
    size_t capacity;
    uint64_t seqno; /* Every rule is lost when it changes. */
    bool stopped;
    bool stuck; /* No rule can be destroyed. */
    size_t n_abandoned;
} nic = {.capacity = SIZE_MAX};

uint64_t
svr_nic_seqno(void)
{
    return nic.seqno;
}

void
svr_nic_wait(uint64_t seqno)
{
    CHECK(seqno <= nic.seqno);
}

bool
svr_nic_probe(const char *name, struct svr_abilities *abilities)
{
    ovs_strlcpy(abilities->detail, name, sizeof abilities->detail);
    return !nic.stopped;
}

char *
svr_nic_put(const char *in, const char *out OVS_UNUSED,
            const struct svr_rewrite *rw, struct svr_nic_rule **rulep)
{
    if (nic.n_rules >= nic.capacity) {
        return xasprintf("%s is full", in);
    }
    *rulep = xmalloc(sizeof **rulep);
    **rulep =
        (struct svr_nic_rule){&nic.usage[ntohs(rw->in.src_port)], nic.seqno};
    nic.n_rules++;
    return NULL;
}

bool
svr_nic_is_lost(const struct svr_nic_rule *rule)
{
    return rule->seqno != nic.seqno;
}

struct svr_nic_usage
svr_nic_query(struct svr_nic_rule *rule)
{
    return *rule->usage;
}

bool
svr_nic_del(struct svr_nic_rule *rule, struct svr_nic_usage *usage)
{
    *usage = *rule->usage;
    if (!nic.stuck) {
        nic.n_rules--;
        free(rule);
    }
    return !nic.stuck;
}

void
svr_nic_abandon(struct svr_nic_rule *rule)
{
    nic.n_abandoned++;
    free(rule);
}

size_t
svr_nic_del_abandoned(void)
{
    if (!nic.stuck) {
        nic.n_rules -= nic.n_abandoned;
        nic.n_abandoned = 0;
    }
    return nic.n_abandoned;
}

static const struct svr_card_port ports[] = {{1, "lan"}, {2, "wan"}};

static char dir[] = "/tmp/test-svr-XXXXXX";
static int listener;
static struct svr_card_server *server;
static struct svr_backend *cards;
static int64_t now;

static struct svr_rule_news last[N_IDS];
static size_t n_news;
static char reason[128];

static void
take_news(void *aux OVS_UNUSED, const struct svr_rule_news *news)
{
    CHECK(news->id < N_IDS && last[news->id].event < SVR_RULE_REFUSED);
    last[news->id] = *news;
    n_news++;
    if (news->reason) {
        ovs_strlcpy(reason, news->reason, sizeof reason);
    }
}

static void
step(void)
{
    svr_card_server_run(server, now);
    if (!svr_card_service.is_attached(server)) {
        int fd = accept(listener, NULL, NULL);

        if (fd >= 0) {
            svr_card_server_attach(server, fd);
        }
    }
    if (cards) {
        cards->class->run(cards, now);
    }
}

/* Moves the clock, and runs both ends until no more is heard. */
static void
pass(int64_t msec)
{
    now += msec;
    for (int quiet = 0; quiet < 10; quiet++) {
        const size_t before = n_news;

        step();
        quiet = n_news == before ? quiet : 0;
    }
}

static void
start_svrd(void)
{
    cards = svr_cards_create();
    cards->cb = take_news;
    svr_cards_configure(cards, "svr0", ports, ARRAY_SIZE(ports));
    while (!cards->class->is_ready(cards)) {
        step();
    }
}

static void
stop_svrd(void)
{
    cards->class->destroy(cards);
    cards = NULL;
}

static void
set_up(void)
{
    CHECK(mkdtemp(dir) && !setenv("OVS_RUNDIR", dir, 1));
    CHECK_STR(ovs_rundir(), dir);

    char *path = svr_channel_path("svr0", SVR_CARDS_SOCKET);
    listener = make_unix_socket(SOCK_SEQPACKET, true, path, NULL);
    CHECK(listener >= 0 && !listen(listener, 1));
    free(path);
    server = svr_card_server_create();
    start_svrd();
    pass(0);
}

static void
tear_down(void)
{
    char *path = svr_channel_path("svr0", SVR_CARDS_SOCKET);

    stop_svrd();
    svr_card_server_destroy(server);
    CHECK_EQ(nic.n_rules, 0);
    close(listener);
    CHECK(!fatal_signal_unlink_file_now(path) && !rmdir(dir));
    free(path);
}

static struct svr_rewrite
rewrite(uint64_t id)
{
    return (struct svr_rewrite){
        .in = tuple(IPPROTO_UDP, "10.0.1.1", id, "10.0.2.1", 80),
        .out = tuple(IPPROTO_UDP, "203.0.113.1", 8000, "203.0.113.129", 8001),
        .in_port = 1,
        .out_port = 2,
        .ttl = 64,
        .idle_seconds = IDLE_SECONDS,
    };
}

static void
put(uint64_t id)
{
    const struct svr_rewrite rw = rewrite(id);

    cards->class->put(cards, id, &rw);
}

static bool
is_refused(uint64_t id, const struct svr_rewrite *rw, const char *why)
{
    cards->class->put(cards, id, rw);
    CHECK(!last[id].id);
    pass(0);
    return last[id].event == SVR_RULE_REFUSED && strstr(reason, why);
}

TEST(a_direct_rule_is_placed_counted_and_deleted)
{
    set_up();
    CHECK(!cards->class->found_rules(cards));
    nic.capacity = 1;
    put(1);
    pass(0);
    CHECK(last[1].id && last[1].event == SVR_RULE_PLACED);

    nic.usage[1] = (struct svr_nic_usage){.packets = 3, .bytes = 300};
    pass(1000);
    CHECK(last[1].event == SVR_RULE_COUNTED && last[1].bytes == 300);

    nic.usage[1].packets = 4;
    cards->class->del(cards, 1);
    cards->class->del(cards, 1);
    put(2);
    pass(0);
    CHECK(last[1].event == SVR_RULE_GONE && last[1].packets == 4);
    CHECK(last[2].id && last[2].event == SVR_RULE_PLACED);
    tear_down();
}

TEST(a_direct_rule_is_refused_with_a_reason)
{
    struct svr_rewrite rw = rewrite(1);

    set_up();
    nic.capacity = 0;
    CHECK(is_refused(1, &rw, "lan is full"));
    nic.capacity = 1;
    rw.out_port = 3;
    CHECK(is_refused(2, &rw, "port 3"));
    rw = rewrite(3);
    rw.ttl = 1;
    CHECK(is_refused(3, &rw, "TTL"));
    rw = rewrite(4);
    rw.in.src = addr("fd00::1");
    CHECK(is_refused(4, &rw, "family"));

    svr_cards_configure(cards, NULL, ports, ARRAY_SIZE(ports));
    step();
    CHECK(!cards->class->is_ready(cards));
    step();
    CHECK(cards->class->is_ready(cards) && !svr_cards_abilities(cards, 1));
    CHECK(is_refused(5, &rw, "svr port"));
    tear_down();
}

TEST(direct_rules_outlive_svrd_while_they_are_used)
{
    set_up();
    for (uint64_t id = 1; id <= 4; id++) {
        put(id);
    }
    pass(0);
    stop_svrd();

    nic.usage[2].hit = true;
    nic.usage[3].aged = true;
    for (int i = 1; i <= 2 * IDLE_SECONDS; i++) {
        nic.usage[1].packets++;
        pass(1000);
        CHECK_EQ(nic.n_rules, i < IDLE_SECONDS ? 3 : 2);
    }

    n_news = 0;
    start_svrd();
    CHECK(cards->class->found_rules(cards) && !nic.n_rules);
    pass(1000);
    CHECK_EQ(n_news, 0);
    tear_down();
}

TEST(direct_rules_go_with_their_ports)
{
    const struct svr_card_port renamed[] = {{1, "lan"}, {2, "other"}};

    set_up();
    CHECK_STR(svr_cards_abilities(cards, 2)->detail, "wan");
    put(1);
    svr_cards_configure(cards, "svr0", ports, ARRAY_SIZE(ports));
    pass(0);
    CHECK_EQ(nic.n_rules, 1);

    nic.stopped = true;
    nic.seqno++;
    pass(0);
    CHECK(last[1].event == SVR_RULE_GONE && !svr_cards_abilities(cards, 2));

    nic.stopped = false;
    nic.seqno++;
    put(2);
    svr_cards_configure(cards, "svr0", renamed, ARRAY_SIZE(renamed));
    pass(0);
    CHECK_EQ(last[2].event, SVR_RULE_GONE);
    CHECK_STR(svr_cards_abilities(cards, 2)->detail, "other");

    put(3);
    svr_cards_configure(cards, "svr0", ports, 1);
    pass(0);
    CHECK(last[3].event == SVR_RULE_GONE && !svr_cards_abilities(cards, 2));
    tear_down();
}

TEST(the_card_back_end_is_seen_to_lose_its_server)
{
    set_up();
    put(1);
    pass(0);
    svr_card_server_destroy(server);
    server = svr_card_server_create();
    while (cards->class->is_ready(cards)) {
        step();
    }
    CHECK(!svr_cards_abilities(cards, 1));
    pass(1000);
    CHECK(cards->class->is_ready(cards) && svr_cards_abilities(cards, 1));
    CHECK_EQ(n_news, 1);
    tear_down();
}

TEST(a_stuck_direct_rule_is_not_gone)
{
    set_up();
    put(1);
    put(2);
    nic.stuck = true;
    cards->class->del(cards, 1);
    svr_cards_configure(cards, "svr0", NULL, 0);
    pass(0);
    pass(2000 * IDLE_SECONDS);
    CHECK_EQ(last[1].event, SVR_RULE_COUNTED);
    CHECK_EQ(last[2].event, SVR_RULE_COUNTED);

    nic.stuck = false;
    pass(1000);
    CHECK(last[1].event == SVR_RULE_GONE && last[2].event == SVR_RULE_GONE);
    tear_down();
}

TEST(a_stuck_direct_rule_keeps_the_next_connection_unready)
{
    set_up();
    put(1);
    pass(0);
    nic.stuck = true;
    svr_card_server_destroy(server);
    server = svr_card_server_create();
    for (int i = 0; i < 5; i++) {
        pass(1000);
        CHECK(!cards->class->is_ready(cards));
    }
    CHECK(svr_card_service.is_attached(server));

    nic.stuck = false;
    pass(1000);
    CHECK(cards->class->is_ready(cards) && cards->class->found_rules(cards));
    tear_down();
}

TEST(direct_rules_and_their_backlog_are_bounded)
{
    uint64_t id = 0;

    set_up();
    while (++id < N_IDS) {
        put(id);
    }
    pass(0);
    CHECK_EQ(n_news, N_IDS - 1);
    CHECK(strstr(reason, "waiting") && nic.n_rules < SVR_CARD_RULES_MAX / 2);

    stop_svrd();
    start_svrd();
    memset(last, 0, sizeof last);
    for (id = 1; id < N_IDS; id++) {
        put(id);
        if (id % 32 == 0) {
            step();
        }
    }
    pass(0);
    CHECK(nic.n_rules == SVR_CARD_RULES_MAX && strstr(reason, "already"));

    /* With the queues of both ends full. */
    now += 1000;
    for (id = 1; id < N_IDS; id++) {
        svr_card_server_run(server, now);
        cards->class->del(cards, id);
    }
    pass(0);
    CHECK(!nic.n_rules && last[SVR_CARD_RULES_MAX].event == SVR_RULE_GONE);
    tear_down();
}
