/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/multicast/joins.h"

#include "proto/group.h"
#include "random.h"
#include "svrd/multicast/first-hop.h"
#include "svrd/multicast/querier.h"
#include "svrd/multicast/streams.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/selection.h"
#include "svrd/policy/policy.h"
#include "svrd/router.h"
#include "svrd/sessions/arrival.h"
#include "svrd/sessions/control.h"
#include "uuid.h"

/* With this many messages unanswered, a peer gets one a second. */
#define WINDOW 64

/* A join outlasts two refreshes that are lost, retries and all. */
#define REFRESHES_HELD 3

/* After these, "no receivers" or the join's expiry will do. */
#define LEAVE_TRIES 10

static struct svr_peer *
peer_of(const struct svr_router *router, const struct svr_contact *contact)
{
    struct svr_peer *peer = shash_find_data(&router->peers, contact->name);

    return peer && peer->own_timestamp == contact->own_timestamp ? peer : NULL;
}

static void
ask(struct svr_router *router, struct svr_contact *contact,
    struct svr_request *request)
{
    *request = (struct svr_request){svr_multicast_next_serial(router), 0,
                                    router->now.msec};
    svr_multicast_schedule(router, &contact->due, request->due);
}

/* Our joins. */

static struct svr_signal *
signal_cast(const struct svr_interest *interest)
{
    return interest ? CONTAINER_OF(interest, struct svr_signal, up) : NULL;
}

static void
signal_remove(struct svr_contact *contact, struct svr_signal *signal)
{
    svr_interests_remove(&contact->signals, &signal->up);
    free(signal);
}

static void
review(struct svr_router *router, struct svr_contact *contact,
       const struct svr_interest *interest)
{
    struct svr_signal *signal =
        signal_cast(svr_interests_find(&contact->signals, interest));
    const bool wanted =
        svr_querier_has(router, interest)
        && !svr_policy_may_join(router->policy, interest->tenant,
                                &interest->group, contact->name);

    if (wanted && !signal) {
        signal = xzalloc(sizeof *signal);
        signal->up = *interest;
        svr_interests_add(&contact->signals, &signal->up);
    }
    if (!signal || signal->is_join == wanted) {
        return;
    }

    /* Hosts that come and go must not pile up leaves for a silent peer. */
    if (!wanted && contact->n_unanswered >= WINDOW && !signal->is_taken) {
        signal_remove(contact, signal);
    } else {
        signal->is_join = wanted;
        ask(router, contact, &signal->request);
    }
}

void
svr_joins_review(struct svr_router *router,
                 const struct svr_interest *interest)
{
    const struct shash_node *node;

    SHASH_FOR_EACH (node, &router->multicast.contacts) {
        review(router, node->data, interest);
    }
}

static void
review_all(struct svr_router *router, struct svr_contact *contact)
{
    const struct svr_interest *interest;
    const struct svr_lan *lan;

    HMAP_FOR_EACH_SAFE (interest, node, &contact->signals.by_group) {
        review(router, contact, interest);
    }
    HMAP_FOR_EACH (lan, node, &router->multicast.lans) {
        HMAP_FOR_EACH (interest, node, &lan->members.by_group) {
            review(router, contact, interest);
        }
    }
}

void
svr_joins_repeat(struct svr_router *router, const struct in6_addr *group)
{
    const struct svr_interest *interest;
    const struct shash_node *node;

    SHASH_FOR_EACH (node, &router->multicast.contacts) {
        struct svr_contact *contact = node->data;

        SVR_INTERESTS_FOR_EACH (interest, &contact->signals, group) {
            ask(router, contact, &signal_cast(interest)->request);
        }
    }
}

static void
repeat_all(struct svr_router *router, struct svr_contact *contact)
{
    struct svr_signal *signal;

    contact->n_unanswered = 0;
    HMAP_FOR_EACH (signal, up.node, &contact->signals.by_group) {
        ask(router, contact, &signal->request);
    }
}

/* The peers' joins. */

/* Has a peer whose joins were refused send them again, now that there may be
 * room or permission. */
static void
relent(struct svr_router *router, struct svr_contact *contact)
{
    if (contact->has_refused) {
        contact->has_refused = false;
        uuid_generate(&contact->own_uuid);
        ask(router, contact, &contact->greeting);
        contact->greeting.due += SVR_RETRY_MSEC;
    }
}

static void
join_remove(struct svr_router *router, struct svr_join *join)
{
    const struct shash_node *node;

    svr_interests_remove(&router->multicast.joins, &join->up);
    svr_interests_remove(&join->contact->joins, &join->in_own);
    svr_streams_wake_group(router, &join->up.group);
    free(join);
    SHASH_FOR_EACH (node, &router->multicast.contacts) {
        relent(router, node->data);
    }
}

static bool
egress_set_is_full(const struct svr_router *router,
                   const struct svr_contact *contact,
                   const struct in6_addr *group)
{
    const struct svr_interest *interest;
    size_t n_others = 0;

    SVR_INTERESTS_FOR_EACH (interest, &router->multicast.joins, group) {
        const struct svr_join *join =
            CONTAINER_OF(interest, struct svr_join, up);

        n_others += join->contact != contact
                    && svr_interests_next(&join->contact->joins, group, NULL)
                           == &join->in_own;
    }
    return n_others >= router->multicast.config.routers;
}

static enum svr_counter
check_policy(const struct svr_router *router,
             const struct svr_contact *contact,
             const struct svr_interest *interest)
{
    const struct svr_peer *peer =
        shash_find_data(&router->peers, contact->name);

    return peer && svr_peer_may_claim(peer, interest->tenant)
               ? svr_policy_may_join(router->policy, interest->tenant,
                                     &interest->group, contact->name)
               : SVR_DROP_forbidden_tenant;
}

static enum svr_counter
admit_join(const struct svr_router *router, const struct svr_contact *contact,
           const struct svr_interest *interest)
{
    enum svr_counter verdict = check_policy(router, contact, interest);

    if (!verdict) {
        verdict = svr_interests_check(&contact->joins, &interest->group,
                                      &router->multicast.config);
    }
    return !verdict && egress_set_is_full(router, contact, &interest->group)
               ? SVR_DROP_egress_limit
               : verdict;
}

static struct svr_join *
join_add(struct svr_router *router, struct svr_contact *contact,
         const struct svr_interest *interest)
{
    struct svr_join *join = xzalloc(sizeof *join);

    join->up = join->in_own = *interest;
    join->contact = contact;
    svr_interests_add(&router->multicast.joins, &join->up);
    svr_interests_add(&contact->joins, &join->in_own);
    return join;
}

static int64_t
hold_msec(const struct svr_attrs *attrs)
{
    return INT64_C(1000)
           * (svr_attrs_has(attrs, SVR_ATTR_REMAINING_TIME)
                  ? MIN(attrs->remaining_time,
                        REFRESHES_HELD * SVR_MULTICAST_REFRESH_MAX)
                  : REFRESHES_HELD * svr_default_multicast.refresh);
}

static enum svr_counter
take_join_or_leave(struct svr_router *router, struct svr_contact *contact,
                   const struct svr_interest *interest,
                   const struct svr_attrs *attrs)
{
    const struct svr_interest *found =
        svr_interests_find(&contact->joins, interest);
    struct svr_join *join =
        found ? CONTAINER_OF(found, struct svr_join, in_own) : NULL;
    const struct svr_stamp stamp = {attrs->serial, router->now.msec};
    const bool is_join = attrs->group.flags & SVR_GROUP_JOIN;

    if (join ? svr_stamp_is_newer(router, &join->stamp, stamp.serial)
             : is_join
                   && svr_stamp_is_newer(router, &contact->last_leave,
                                         stamp.serial)) {
        return SVR_DROP_stale_message;
    }
    if (!is_join) {
        if (!svr_stamp_is_newer(router, &contact->last_leave, stamp.serial)) {
            contact->last_leave = stamp;
        }
        if (join) {
            join_remove(router, join);
        }
        return SVR_OK;
    }

    const enum svr_counter verdict =
        join ? SVR_OK : admit_join(router, contact, interest);
    if (!verdict) {
        join = join ? join : join_add(router, contact, interest);
        join->stamp = stamp;
        join->expires = router->now.msec + hold_msec(attrs);
        svr_multicast_schedule(router, &contact->due, join->expires);
        svr_first_hop_note_join(router, join);
    }
    return verdict;
}

/* Contacts. */

static struct svr_contact *
contact_get(struct svr_router *router, const struct svr_peer *peer)
{
    struct shash *contacts = &router->multicast.contacts;
    struct svr_contact *contact = shash_find_data(contacts, peer->name);

    if (!contact) {
        contact = xzalloc(sizeof *contact);
        contact->name = shash_add(contacts, peer->name, contact)->name;
        svr_interests_init(&contact->signals);
        svr_interests_init(&contact->joins);
        uuid_generate(&contact->own_uuid);
        contact->own_timestamp = peer->own_timestamp;
        contact->n_restarts = peer->n_restarts;
        contact->greeting.due = contact->due = INT64_MAX;
        contact->port_seed = random_uint32();
    }
    return contact;
}

static void
contact_remove(struct svr_router *router, struct svr_contact *contact)
{
    struct svr_signal *signal;
    struct svr_join *join;

    svr_first_hop_forget(router, contact);
    HMAP_FOR_EACH_SAFE (signal, up.node, &contact->signals.by_group) {
        signal_remove(contact, signal);
    }
    HMAP_FOR_EACH_SAFE (join, in_own.node, &contact->joins.by_group) {
        join_remove(router, join);
    }
    svr_interests_destroy(&contact->signals);
    svr_interests_destroy(&contact->joins);
    svr_pathway_unref(router, contact->heard_on);
    shash_find_and_delete(&router->multicast.contacts, contact->name);
    free(contact);
}

static void
recheck_joins(struct svr_router *router, struct svr_contact *contact)
{
    struct svr_join *join;

    relent(router, contact);
    HMAP_FOR_EACH_SAFE (join, in_own.node, &contact->joins.by_group) {
        if (check_policy(router, contact, &join->up)) {
            join_remove(router, join);
            contact->has_refused = true;
        }
    }
}

void
svr_joins_configure(struct svr_router *router)
{
    struct shash_node *node;

    SHASH_FOR_EACH_SAFE (node, &router->multicast.contacts) {
        if (!peer_of(router, node->data)) {
            contact_remove(router, node->data);
        }
    }
    SHASH_FOR_EACH (node, &router->peers) {
        if (!hmap_is_empty(&router->multicast.lans)
            && svr_multicast_suits(node->data, SVR_CIPHER_NONE)) {
            contact_get(router, node->data);
        }
    }
    SHASH_FOR_EACH (node, &router->multicast.contacts) {
        review_all(router, node->data);
        recheck_joins(router, node->data);
    }
}

void
svr_joins_clear(struct svr_router *router)
{
    struct shash_node *node;

    SHASH_FOR_EACH_SAFE (node, &router->multicast.contacts) {
        contact_remove(router, node->data);
    }
}

void
svr_joins_wake(struct svr_router *router)
{
    const struct shash_node *node;

    SHASH_FOR_EACH (node, &router->multicast.contacts) {
        struct svr_contact *contact = node->data;

        svr_multicast_schedule(router, &contact->due, router->now.msec);
    }
}

void
svr_joins_note_source(struct svr_router *router)
{
    if (!router->multicast.has_sources) {
        router->multicast.has_sources = true;
        svr_joins_wake(router);
    }
}

/* Sending. */

static void
describe(const struct svr_interest *interest, bool is_join,
         struct svr_attrs *attrs)
{
    attrs->present |= SVR_ATTR_BIT(GROUP) | SVR_ATTR_BIT(TENANT);
    attrs->group = (struct svr_group){
        .source = interest->source,
        .group = interest->group,
        .flags = (is_join ? SVR_GROUP_JOIN : 0)
                 | (svr_source_is_any(&interest->source) ? 0 : SVR_GROUP_SSM),
        .proto = IPPROTO_UDP,
    };
    ovs_strlcpy(attrs->tenant, interest->tenant, sizeof attrs->tenant);
}

/* Begins a message, unless the peer cannot be reached.  Like a probe's, its
 * ports need not be free, since the UUID tells it from any session's. */
static bool
begin(const struct svr_router *router, const struct svr_contact *contact,
      const struct svr_pathway *pathway, struct svr_control_message *m)
{
    const struct svr_pathway *heard_on = contact->heard_on;
    struct svr_tuple tuple = svr_pathway_tuple(
        pathway, svr_port_pool_any(pathway->ports, contact->port_seed),
        IPPROTO_UDP);

    if (pathway->remote_nat && heard_on && heard_on->peer
        && ipv6_addr_equals(&heard_on->remote, &contact->heard.src)
        && svr_selection_grade(router, heard_on, NULL) < SVR_GRADE_DOWN) {
        pathway = heard_on;
        tuple = contact->heard;
    }
    return svr_pathway_may_use_new_ports(pathway)
           && svr_control_begin_reply(router, pathway, &tuple,
                                      &contact->own_uuid,
                                      SVR_CONTROL_MEMBERSHIP, m);
}

/* 'signal' is NULL for the greeting. */
static void
send_if_due(struct svr_router *router, struct svr_contact *contact,
            const struct svr_pathway *pathway, struct svr_signal *signal)
{
    struct svr_request *request =
        signal ? &signal->request : &contact->greeting;
    const int64_t now = router->now.msec;
    const int64_t earliest = contact->n_unanswered < WINDOW
                                 ? 0
                                 : contact->last_sent + SVR_SLOW_RETRY_MSEC;
    struct svr_control_message m;

    if (now >= MAX(request->due, earliest)) {
        const uint64_t serial = svr_multicast_next_serial(router);

        request->first_serial =
            request->first_serial ? request->first_serial : serial;
        request->n_tries += request->n_tries < UINT8_MAX;
        request->due = now + SVR_RETRY_MSEC;
        contact->port_seed += request->n_tries > 2;
        contact->n_unanswered += contact->n_unanswered < WINDOW;
        contact->last_sent = now;
        if (pathway && begin(router, contact, pathway, &m)) {
            if (signal) {
                describe(&signal->up, signal->is_join, &m.attrs);
                m.attrs.present |= SVR_ATTR_BIT(REMAINING_TIME);
                m.attrs.remaining_time =
                    REFRESHES_HELD * router->multicast.config.refresh;
            }
            svr_multicast_send(router, &m, serial);
        }
    }
    contact->due = MIN(contact->due, MAX(request->due, earliest));
}

/* Behind a NAT, greetings also keep a way open for the peer's joins. */
static void
plan_greeting(struct svr_router *router, struct svr_contact *contact,
              const struct svr_pathway *pathway)
{
    if (!router->multicast.has_sources || contact->greeting.first_serial) {
        return;
    }
    if (!contact->has_greeted
        || (pathway && pathway->local_nat && pathway != contact->heard_on)) {
        contact->has_greeted = true;
        ask(router, contact, &contact->greeting);
    } else if (pathway && pathway->local_nat) {
        contact->greeting.due =
            contact->last_sent + pathway->config.keepalive_seconds * 1000;
    }
}

static void
run_contact(struct svr_router *router, struct svr_contact *contact,
            const struct svr_peer *peer)
{
    const struct svr_pathway *pathway = svr_selection_best(router, peer, NULL);
    struct svr_signal *signal;
    struct svr_join *join;

    if (contact->n_restarts != peer->n_restarts) {
        contact->n_restarts = peer->n_restarts;
        contact->has_greeted = false;
        repeat_all(router, contact);
    }
    plan_greeting(router, contact, pathway);

    contact->due = INT64_MAX;
    send_if_due(router, contact, pathway, NULL);
    HMAP_FOR_EACH_SAFE (signal, up.node, &contact->signals.by_group) {
        if (!signal->is_join && signal->request.n_tries >= LEAVE_TRIES) {
            signal_remove(contact, signal);
        } else {
            send_if_due(router, contact, pathway, signal);
        }
    }
    HMAP_FOR_EACH_SAFE (join, in_own.node, &contact->joins.by_group) {
        if (router->now.msec >= join->expires) {
            join_remove(router, join);
        } else {
            contact->due = MIN(contact->due, join->expires);
        }
    }
}

void
svr_joins_run(struct svr_router *router)
{
    const struct shash_node *node;

    SHASH_FOR_EACH (node, &router->multicast.contacts) {
        struct svr_contact *contact = node->data;

        if (router->now.msec >= contact->due) {
            run_contact(router, contact, peer_of(router, contact));
        }
        svr_multicast_schedule(router, &contact->due, contact->due);
    }
}

/* Receiving. */

static bool
read_interest(const struct svr_attrs *attrs, struct svr_interest *interest)
{
    const struct svr_group *g = &attrs->group;

    return svr_attrs_has(attrs, SVR_ATTR_TENANT) && g->proto == IPPROTO_UDP
           && !(g->flags & SVR_GROUP_SSM) == svr_source_is_any(&g->source)
           && svr_interest_init(interest, &g->source, &g->group,
                                attrs->tenant);
}

/* 'interest' is NULL for a greeting. */
static void
take_request(struct svr_router *router, struct svr_contact *contact,
             const struct svr_arrival *a, const struct svr_interest *interest)
{
    const enum svr_counter verdict =
        interest ? take_join_or_leave(router, contact, interest, &a->attrs)
                 : SVR_OK;
    struct svr_control_message m;

    if (verdict) {
        const struct svr_tuple tuple = svr_interest_tuple(interest);

        svr_router_drop(router, verdict, &tuple, 1);
        if (verdict == SVR_DROP_stale_message) {
            return;
        }
        contact->has_refused = true;
    }
    if (svr_control_begin_reply(router, a->pathway, a->wire,
                                &contact->own_uuid,
                                verdict ? SVR_CONTROL_MEMBERSHIP_REFUSED
                                        : SVR_CONTROL_MEMBERSHIP_TAKEN,
                                &m)) {
        if (interest) {
            describe(interest, a->attrs.group.flags & SVR_GROUP_JOIN,
                     &m.attrs);
        }
        svr_multicast_send(router, &m, a->attrs.serial);
    }
}

/* If 'attrs' answer 'request', puts it off until 'next' and returns true. */
static bool
settle(struct svr_request *request, const struct svr_attrs *attrs,
       int64_t next)
{
    if (!request->first_serial || attrs->serial < request->first_serial) {
        return false;
    }
    *request = (struct svr_request){.due = next};
    return true;
}

static void
take_answer(struct svr_router *router, struct svr_contact *contact,
            const struct svr_attrs *attrs, const struct svr_interest *interest)
{
    struct svr_signal *signal = signal_cast(
        interest ? svr_interests_find(&contact->signals, interest) : NULL);

    if (!interest) {
        settle(&contact->greeting, attrs, INT64_MAX);
    } else if (signal
               && settle(&signal->request, attrs,
                         router->now.msec
                             + router->multicast.config.refresh
                                   * INT64_C(1000))) {
        signal->is_taken = attrs->control == SVR_CONTROL_MEMBERSHIP_TAKEN;
        if (!signal->is_join) {
            signal_remove(contact, signal);
        }
    }
}

static void
note_heard(struct svr_router *router, struct svr_contact *contact,
           const struct svr_arrival *a)
{
    struct svr_pathway *former = contact->heard_on;

    contact->heard_on = svr_pathway_ref(a->pathway);
    contact->heard = *a->wire;
    svr_pathway_unref(router, former);
    if (contact->n_unanswered >= WINDOW) {
        svr_multicast_schedule(router, &contact->due, router->now.msec);
    }
    contact->n_unanswered = 0;
    if (!uuid_equals(&contact->uuid, &a->attrs.uuid)) {
        if (!uuid_is_zero(&contact->uuid)
            || a->attrs.control == SVR_CONTROL_MEMBERSHIP) {
            repeat_all(router, contact);
        }
        contact->uuid = a->attrs.uuid;
    }
}

enum svr_counter
svr_joins_receive(struct svr_router *router, const struct svr_arrival *a)
{
    const bool has_group = svr_attrs_has(&a->attrs, SVR_ATTR_GROUP);
    struct svr_interest interest;

    if (has_group && !read_interest(&a->attrs, &interest)) {
        return SVR_DROP_bad_membership;
    }

    struct svr_contact *contact = contact_get(router, a->pathway->peer);

    if (a->attrs.control == SVR_CONTROL_MEMBERSHIP) {
        take_request(router, contact, a, has_group ? &interest : NULL);
    } else {
        take_answer(router, contact, &a->attrs, has_group ? &interest : NULL);
    }
    note_heard(router, contact, a);
    return SVR_OK;
}
