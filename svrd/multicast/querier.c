/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/multicast/querier.h"

#include "dpif-svr/client.h"
#include "hash.h"
#include "proto/group.h"
#include "proto/membership.h"
#include "svrd/host/kernel.h"
#include "svrd/multicast/joins.h"
#include "svrd/multicast/streams.h"
#include "svrd/policy/admission.h"
#include "svrd/policy/policy.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"

#define RESPONSE_MSEC 10000
#define LAST_MEMBER_MSEC 1000

/* The first queries come sooner than the RFCs have them, and want quicker
 * answers, since streams depend on those after a restart.  The bridge may not
 * have its rules for the very first. */
#define N_EAGER 4
#define EAGER_MSEC 500

static int64_t
interval_msec(const struct svr_router *router)
{
    return router->multicast.config.query * INT64_C(1000);
}

static int64_t
response_msec(const struct svr_router *router)
{
    return MIN(RESPONSE_MSEC, interval_msec(router) / 2);
}

static int64_t
patience_msec(const struct svr_router *router)
{
    return SVR_ROBUSTNESS * interval_msec(router) + response_msec(router);
}

static struct svr_lan *
find_lan(const struct svr_router *router, uint16_t gateway)
{
    struct svr_lan *lan;

    HMAP_FOR_EACH_WITH_HASH (lan, node, hash_int(gateway, 0),
                             &router->multicast.lans) {
        if (lan->gateway == gateway) {
            return lan;
        }
    }
    return NULL;
}

/* Hosts take IGMP from 0.0.0.0, but MLD only from a link-local address. */
static struct in6_addr
own_address(const struct svr_router *router,
            const struct svr_interface *gateway, bool ipv4)
{
    const struct svr_kernel_address *all;
    const size_t n = svr_kernel_addresses(router->kernel, &all);
    struct in6_addr addr;

    for (size_t i = 0; i < n; i++) {
        addr = all[i].addr;
        if (all[i].ifindex == gateway->ifindex
            && (ipv4 ? svr_addr_is_ipv4(&addr) : in6_is_lla(&addr))) {
            return addr;
        }
    }
    in6_generate_lla(gateway->mac, &addr);
    return ipv4 ? in6_addr_mapped_ipv4(0) : addr;
}

/* 'member' is NULL to ask about every group. */
static void
send_query(struct svr_router *router, const struct svr_lan *lan, bool ipv4,
           const struct svr_member *member, int64_t response)
{
    const struct svr_interface *gateway =
        svr_topology_interface(router->topology, lan->gateway);
    const struct in6_addr sender = own_address(router, gateway, ipv4);
    const struct svr_query query = {
        .mac = gateway->mac,
        .sender = sender,
        .group = member ? member->up.group : svr_any_source(&sender),
        .source = member ? member->up.source : svr_any_source(&sender),
        .response_msec = response,
        .interval_seconds = router->multicast.config.query,
    };
    uint64_t stack[SVR_QUERY_MAX / sizeof(uint64_t)];
    struct ofpbuf frame;

    ofpbuf_use_stack(&frame, stack, sizeof stack);
    svr_query_put(&query, &frame);
    svr_client_send(router->datapath, SVR_MSG_FRAME, frame.data, frame.size);
    router->counts.n[SVR_COUNT_queries_sent]++;
}

/* Members. */

static struct svr_member *
member_cast(const struct svr_interest *interest)
{
    return interest ? CONTAINER_OF(interest, struct svr_member, up) : NULL;
}

bool
svr_querier_has(const struct svr_router *router,
                const struct svr_interest *interest)
{
    const struct svr_lan *lan;

    HMAP_FOR_EACH (lan, node, &router->multicast.lans) {
        if (svr_interests_find(&lan->members, interest)) {
            return true;
        }
    }
    return false;
}

static void
note_change(struct svr_router *router, const struct svr_member *member)
{
    svr_joins_review(router, &member->up);
    svr_streams_wake_group(router, &member->up.group);
}

static void
member_remove(struct svr_router *router, struct svr_lan *lan,
              struct svr_member *member)
{
    svr_interests_remove(&lan->members, &member->up);
    note_change(router, member);
    free(member);
}

static const char *
tenant_of(const struct svr_router *router, const struct svr_lan *lan,
          const struct in6_addr *reporter, uint16_t origin)
{
    const struct svr_tuple tuple = {.src = *reporter, .zone = lan->gateway};

    return svr_admission_tenant(router, &tuple, origin);
}

/* Reports. */

struct report {
    struct svr_router *router;
    struct svr_lan *lan;
    struct in6_addr reporter;
    uint16_t origin;
    const char *tenant; /* May be NULL. */
};

static enum svr_counter
add_member(const struct report *r, const struct svr_interest *interest)
{
    struct svr_router *router = r->router;
    struct svr_member *member =
        member_cast(svr_interests_find(&r->lan->members, interest));

    if (!member) {
        enum svr_counter verdict = svr_policy_may_join(
            router->policy, interest->tenant, &interest->group, NULL);

        if (!verdict) {
            verdict = svr_interests_check(&r->lan->members, &interest->group,
                                          &router->multicast.config);
        }
        if (verdict) {
            return verdict;
        }
        member = xmalloc(sizeof *member);
        member->up = *interest;
        svr_interests_add(&r->lan->members, &member->up);
        note_change(router, member);
    }
    member->reporter = r->reporter;
    member->origin = r->origin;
    member->n_queries = 0;
    member->due = router->now.msec + patience_msec(router);
    svr_multicast_schedule(router, &r->lan->due, member->due);
    return SVR_OK;
}

static void
join(const struct report *r, const struct in6_addr *source,
     const struct in6_addr *group)
{
    struct svr_interest interest;
    const enum svr_counter verdict =
        !svr_interest_init(&interest, source, group,
                           r->tenant ? r->tenant : "")
            ? SVR_DROP_bad_address
        : !r->tenant ? SVR_DROP_no_tenant
                     : add_member(r, &interest);

    if (verdict) {
        const struct svr_tuple tuple = svr_interest_tuple(&interest);

        svr_router_drop(r->router, verdict, &tuple, 1);
        r->lan->has_refused = true;
    }
}

static bool
record_has(const struct svr_record *record, const struct in6_addr *source)
{
    for (size_t i = 0; i < record->n_sources; i++) {
        const struct in6_addr listed = svr_record_source(record, i);

        if (ipv6_addr_equals(&listed, source)) {
            return true;
        }
    }
    return false;
}

/* Begins to ask whether other hosts still want what this one has given up: the
 * record's sources if 'listed', and otherwise all the rest. */
static void
doubt(const struct report *r, const struct svr_record *record, bool listed)
{
    const struct svr_interest *interest;

    SVR_INTERESTS_FOR_EACH (interest, &r->lan->members, &record->group) {
        struct svr_member *member = member_cast(interest);

        if (!member->n_queries
            && nullable_string_is_equal(interest->tenant, r->tenant)
            && record_has(record, &interest->source) == listed) {
            member->due = r->router->now.msec;
            svr_multicast_schedule(r->router, &r->lan->due, member->due);
        }
    }
}

static void
take_record(const struct report *r, const struct svr_record *record)
{
    const uint8_t type = record->type;

    if (type == SVR_IS_EXCLUDE || type == SVR_TO_EXCLUDE) {
        const struct in6_addr any = svr_any_source(&record->group);

        join(r, &any, &record->group);
    }
    if (type == SVR_TO_INCLUDE || type == SVR_BLOCK_SOURCES) {
        doubt(r, record, type == SVR_BLOCK_SOURCES);
    }
    if (type == SVR_TO_INCLUDE || type == SVR_IS_INCLUDE
        || type == SVR_ALLOW_SOURCES) {
        for (size_t i = 0; i < record->n_sources; i++) {
            const struct in6_addr source = svr_record_source(record, i);

            if (!svr_source_is_any(&source)) {
                join(r, &source, &record->group);
            }
        }
    }
}

/* A switch that asks from 0.0.0.0 takes no part in the election. */
static void
take_query(struct svr_router *router, struct svr_lan *lan,
           const struct in6_addr *sender)
{
    const bool ipv4 = svr_addr_is_ipv4(sender);
    const struct in6_addr own = own_address(
        router, svr_topology_interface(router->topology, lan->gateway), ipv4);

    if (!svr_source_is_any(sender) && memcmp(sender, &own, sizeof own) < 0) {
        lan->families[ipv4].other_until =
            router->now.msec + patience_msec(router);
    }
}

enum svr_counter
svr_querier_receive(struct svr_router *router, const struct svr_upcall *upcall)
{
    struct svr_lan *lan = find_lan(router, upcall->info->tuple.zone);
    struct svr_membership_message message;
    struct svr_record record;

    if (!svr_membership_parse(upcall->frame, upcall->frame_len, &message)) {
        return SVR_DROP_bad_membership;
    }
    if (!lan) {
        return SVR_DROP_no_service;
    }

    const uint16_t origin = upcall->info->origin;
    const struct report r = {router, lan, message.sender, origin,
                             tenant_of(router, lan, &message.sender, origin)};

    router->counts.n[SVR_COUNT_memberships]++;
    if (message.is_query) {
        take_query(router, lan, &message.sender);
    }
    while (svr_membership_next(&message, &record)) {
        if (svr_group_is_routable(&record.group)) {
            take_record(&r, &record);
        }
    }
    return SVR_OK;
}

/* Timers. */

static void
query_all(struct svr_router *router, struct svr_lan *lan, bool ipv4)
{
    struct svr_querying *q = &lan->families[ipv4];
    const int64_t now = router->now.msec;

    if (q->n_eager) {
        send_query(router, lan, ipv4, NULL, EAGER_MSEC);
        q->n_eager--;
    } else if (now >= q->other_until) {
        send_query(router, lan, ipv4, NULL, response_msec(router));
    }
    q->due = now
             + (q->n_eager ? EAGER_MSEC << (N_EAGER - 1 - q->n_eager)
                           : interval_msec(router));
}

/* Even a member that has only fallen silent is asked, so that another
 * querier's longer interval loses none. */
static void
run_lan(struct svr_router *router, struct svr_lan *lan)
{
    const int64_t now = router->now.msec;
    struct svr_member *member;

    lan->due = INT64_MAX;
    for (size_t i = 0; i < ARRAY_SIZE(lan->families); i++) {
        if (now >= lan->families[i].due) {
            query_all(router, lan, i);
        }
        lan->due = MIN(lan->due, lan->families[i].due);
    }
    HMAP_FOR_EACH_SAFE (member, up.node, &lan->members.by_group) {
        if (now >= member->due) {
            if (member->n_queries++ >= SVR_ROBUSTNESS) {
                member_remove(router, lan, member);
                continue;
            }
            send_query(router, lan, svr_addr_is_ipv4(&member->up.group),
                       member, LAST_MEMBER_MSEC * 9 / 10);
            member->due = now + LAST_MEMBER_MSEC;
        }
        lan->due = MIN(lan->due, member->due);
    }
}

void
svr_querier_run(struct svr_router *router)
{
    struct svr_lan *lan;

    HMAP_FOR_EACH (lan, node, &router->multicast.lans) {
        if (router->now.msec >= lan->due) {
            run_lan(router, lan);
        }
        svr_multicast_schedule(router, &lan->due, lan->due);
    }
}

/* Configuration. */

static void
lan_remove(struct svr_router *router, struct svr_lan *lan)
{
    struct svr_member *member;

    HMAP_FOR_EACH_SAFE (member, up.node, &lan->members.by_group) {
        member_remove(router, lan, member);
    }
    svr_interests_destroy(&lan->members);
    hmap_remove(&router->multicast.lans, &lan->node);
    free(lan);
}

static void
lan_add(struct svr_router *router, uint16_t gateway)
{
    struct svr_lan *lan = xmalloc(sizeof *lan);

    *lan =
        (struct svr_lan){.gateway = gateway,
                         .families = {{.due = INT64_MAX}, {.due = INT64_MAX}},
                         .due = INT64_MAX};
    svr_interests_init(&lan->members);
    hmap_insert(&router->multicast.lans, &lan->node, hash_int(gateway, 0));
}

static void
recheck_members(struct svr_router *router, struct svr_lan *lan)
{
    struct svr_member *member;

    HMAP_FOR_EACH_SAFE (member, up.node, &lan->members.by_group) {
        const char *tenant =
            tenant_of(router, lan, &member->reporter, member->origin);

        if (!nullable_string_is_equal(tenant, member->up.tenant)
            || svr_policy_may_join(router->policy, tenant, &member->up.group,
                                   NULL)) {
            member_remove(router, lan, member);
            lan->has_refused = true;
        }
    }
}

/* A host that was refused would not try again for minutes by itself. */
static void
plan_queries(struct svr_router *router, struct svr_lan *lan, bool ask_again)
{
    const int64_t now = router->now.msec;

    for (size_t i = 0; i < ARRAY_SIZE(lan->families); i++) {
        struct svr_querying *q = &lan->families[i];

        if (!svr_policy_has_groups(router->policy, i)) {
            q->due = INT64_MAX;
        } else if (ask_again || q->due == INT64_MAX) {
            q->n_eager = N_EAGER;
            q->due = now;
        } else if (lan->has_refused) {
            q->n_eager = MAX(q->n_eager, 1);
            q->due = MIN(q->due, now + EAGER_MSEC);
        } else {
            q->due = MIN(q->due, now + interval_msec(router));
        }
        svr_multicast_schedule(router, &lan->due, q->due);
    }
    lan->has_refused = false;
}

static bool
is_wanted(const struct svr_router *router, uint16_t ofport)
{
    const struct svr_interface *interface =
        svr_topology_interface(router->topology, ofport);

    return interface && svr_interface_has_groups(router->topology, interface)
           && (svr_policy_has_groups(router->policy, true)
               || svr_policy_has_groups(router->policy, false));
}

void
svr_querier_configure(struct svr_router *router, bool ask_again)
{
    const struct svr_topology *topology = router->topology;
    struct svr_lan *lan;

    for (size_t i = 0; i < topology->n_interfaces; i++) {
        const uint16_t ofport = topology->interfaces[i].ofport;

        if (is_wanted(router, ofport) && !find_lan(router, ofport)) {
            lan_add(router, ofport);
        }
    }
    HMAP_FOR_EACH_SAFE (lan, node, &router->multicast.lans) {
        if (is_wanted(router, lan->gateway)) {
            recheck_members(router, lan);
            plan_queries(router, lan, ask_again);
        } else {
            lan_remove(router, lan);
        }
    }
}

void
svr_querier_clear(struct svr_router *router)
{
    struct svr_lan *lan;

    HMAP_FOR_EACH_SAFE (lan, node, &router->multicast.lans) {
        lan_remove(router, lan);
    }
}
