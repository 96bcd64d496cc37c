/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "svrd/peers/port-pool.h"
#include "svrd/policy/policy.h"
#include "tests/unit/harness.h"

static void
add_tenant(struct svr_policy *policy, const char *name, const char *within,
           const char *text)
{
    struct svr_prefix p = prefix(text ? text : "::/0");

    svr_policy_add_tenant(policy, name, within, &p, text != NULL);
}

static const char *
tenant_of(const struct svr_policy *policy, const char *assigned,
          const char *source)
{
    struct in6_addr a = addr(source);

    return svr_policy_find_tenant(policy, assigned, &a);
}

TEST(a_prefix_narrows_a_tenant_but_never_leaves_it)
{
    struct svr_policy *p = svr_policy_create();

    add_tenant(p, "eng", NULL, "10.0.0.0/8");
    add_tenant(p, "release.eng", NULL, "10.1.0.0/16");
    add_tenant(p, "guests", "office", "10.9.0.0/16");
    add_tenant(p, "office", NULL, NULL);
    add_tenant(p, "red", NULL, "192.168.0.0/24");
    add_tenant(p, "blue", NULL, "192.168.0.0/24");
    add_tenant(p, "six", NULL, "::/0");

    CHECK_STR(tenant_of(p, NULL, "10.2.0.1"), "eng");
    CHECK_STR(tenant_of(p, NULL, "10.1.0.1"), "release.eng");
    CHECK_STR(tenant_of(p, "eng", "10.1.0.1"), "release.eng");
    CHECK_STR(tenant_of(p, "release.eng", "10.2.0.1"), "release.eng");
    CHECK_STR(tenant_of(p, "office", "10.1.0.1"), "office");
    CHECK_STR(tenant_of(p, "office", "10.9.0.1"), "guests");
    CHECK_STR(tenant_of(p, "red", "10.9.0.1"), "red");
    CHECK_STR(tenant_of(p, "blue", "192.168.0.1"), "blue");
    CHECK_STR(tenant_of(p, NULL, "fd00::1"), "six");
    CHECK(!tenant_of(p, NULL, "192.168.0.1"));
    CHECK(!tenant_of(p, NULL, "172.16.0.1"));
    CHECK(!tenant_of(p, "mistyped", "10.2.0.1"));
    svr_policy_destroy(p);
}

static struct svr_service *
add_service(struct svr_policy *policy, const char *name, const char *text,
            const char *transport, const char *permit, const char *deny)
{
    struct svr_prefix p = prefix(text);
    struct svr_service *service =
        svr_policy_add_service(policy, name, SVR_NO_POLICY, &p, 1);
    struct svr_transport parsed;

    if (transport) {
        CHECK(!svr_parse_transport(transport, &parsed));
        svr_service_add_transport(service, &parsed);
    }
    if (permit) {
        sset_add(&service->permit, permit);
    }
    if (deny) {
        sset_add(&service->deny, deny);
    }
    return service;
}

/* Returns the service that permits the session, or the drop counter. */
static const char *
decide(const struct svr_policy *policy, const char *tenant, uint8_t proto,
       const char *dst, uint16_t port)
{
    const struct svr_tuple t = tuple(proto, "10.0.1.1", 1, dst, port);
    const struct svr_service *service = NULL;
    enum svr_counter verdict = svr_policy_decide(policy, tenant, &t, &service);

    return verdict ? svr_counter_info[verdict].name : service->name;
}

TEST(the_most_specific_service_that_names_the_tenant_decides)
{
    struct svr_policy *p = svr_policy_create();

    add_service(p, "lan", "10.0.2.0/24", NULL, "eng", "temp.eng");
    add_service(p, "high", "10.0.2.0/24", "udp:5000-5100", "eng", NULL);
    add_service(p, "ssh", "10.0.2.1", "tcp:22", "ops.eng", "eng");
    add_service(p, "red-web", "10.0.2.1", "tcp:80", "red", NULL);
    add_service(p, "ping", "10.0.3.0/24", "icmp", "eng", NULL);
    add_service(p, "typo", "10.0.2.9", NULL, "eng", NULL)->broken = true;

    CHECK_STR(decide(p, "eng", IPPROTO_TCP, "10.0.2.7", 22), "lan");
    CHECK_STR(decide(p, "a.b.eng", IPPROTO_UDP, "10.0.2.7", 4999), "lan");
    CHECK_STR(decide(p, "eng", IPPROTO_UDP, "10.0.2.7", 5000), "high");
    CHECK_STR(decide(p, "eng", IPPROTO_UDP, "10.0.2.7", 5100), "high");
    CHECK_STR(decide(p, "eng", IPPROTO_TCP, "10.0.2.7", 5100), "lan");
    CHECK_STR(decide(p, "x.temp.eng", IPPROTO_TCP, "10.0.2.7", 1), "denied");
    CHECK_STR(decide(p, "reeng", IPPROTO_TCP, "10.0.2.7", 1), "denied");
    CHECK_STR(decide(p, "eng", IPPROTO_TCP, "10.0.2.1", 22), "denied");
    CHECK_STR(decide(p, "ops.eng", IPPROTO_TCP, "10.0.2.1", 22), "ssh");
    CHECK_STR(decide(p, "eng", IPPROTO_TCP, "10.0.2.1", 80), "lan");
    CHECK_STR(decide(p, "red", IPPROTO_TCP, "10.0.2.1", 80), "red-web");
    CHECK_STR(decide(p, "eng", IPPROTO_ICMP, "10.0.3.1", 7), "ping");
    CHECK_STR(decide(p, "eng", IPPROTO_TCP, "10.0.3.1", 7), "no_service");
    CHECK_STR(decide(p, "eng", IPPROTO_TCP, "10.0.2.9", 7), "denied");
    svr_policy_destroy(p);
}

static void
check_pool(uint16_t min, uint16_t max, size_t n_pairs)
{
    struct svr_port_pool *pool =
        svr_port_pool_create((struct svr_port_range){min, max});
    struct svr_port_pair pairs[64];
    struct svr_port_pair pair;

    for (size_t i = 0; i < n_pairs; i++) {
        CHECK(svr_port_pool_take(pool, 0, &pairs[i]));
        CHECK(pairs[i].src % 2 == 0 && pairs[i].dst % 2 == 1);
        CHECK(MIN(pairs[i].src, pairs[i].dst) >= min);
        CHECK(MAX(pairs[i].src, pairs[i].dst) <= max);
        for (size_t j = 0; j < i; j++) {
            CHECK(memcmp(&pairs[i], &pairs[j], sizeof pair));
        }
    }
    CHECK(!svr_port_pool_take(pool, 0, &pair));

    svr_port_pool_release(pool, pairs[n_pairs / 2], 500);
    CHECK(!svr_port_pool_take(pool, 500 + SVR_PORT_GUARD_MSEC - 1, &pair));
    CHECK(svr_port_pool_take(pool, 500 + SVR_PORT_GUARD_MSEC, &pair));
    CHECK(!memcmp(&pair, &pairs[n_pairs / 2], sizeof pair));
    svr_port_pool_destroy(pool);
}

TEST(port_pairs_are_unique_and_guarded)
{
    check_pool(8000, 8001, 1);
    check_pool(8001, 8002, 1);
    check_pool(8001, 8005, 6);
    check_pool(65520, 65535, 64);
}
