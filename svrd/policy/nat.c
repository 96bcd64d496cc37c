/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/policy/nat.h"

#include "dpif-svr/table.h"
#include "jhash.h"
#include "svrd/policy/admission.h"
#include "svrd/policy/policy.h"
#include "svrd/router.h"

#define FIRST_PORT 1024

/* With 90% of the ports taken, about one session in a million finds none. */
#define MAX_TRIES 128

struct in6_addr
svr_nat_address(const struct svr_prefix *pool, const struct in6_addr *client)
{
    const struct in6_addr mask = ipv6_create_mask(pool->len);
    const size_t first =
        svr_addr_is_ipv4(client) ? SVR_IPV4_MAPPED_BITS / CHAR_BIT : 0;
    struct in6_addr addr = pool->addr;

    for (size_t i = first; i < sizeof addr; i++) {
        addr.s6_addr[i] |= client->s6_addr[i] & ~mask.s6_addr[i];
    }
    return addr;
}

static void
set_port(struct svr_tuple *tuple, ovs_be16 port)
{
    tuple->src_port = port;
    if (svr_proto_is_icmp(tuple->proto)) {
        tuple->dst_port = port;
    }
}

struct svr_tuple
svr_nat_apply(const struct svr_tuple *context,
              const struct svr_source_nat *nat)
{
    struct svr_tuple tuple = *context;

    tuple.zone = 0;
    if (nat->addr) {
        in6_addr_set_mapped_ipv4(&tuple.src, nat->addr);
        if (nat->port) {
            set_port(&tuple, nat->port);
        }
    }
    return tuple;
}

ovs_be32
svr_nat_source(const struct svr_service *service,
               const struct in6_addr *client)
{
    if (!service->source_nat.len || !svr_addr_is_ipv4(client)) {
        return 0;
    }

    const struct in6_addr addr = svr_nat_address(&service->source_nat, client);
    return in6_addr_get_mapped_ipv4(&addr);
}

struct svr_tuple
svr_nat_result(const struct svr_session *session)
{
    const struct svr_side *server = &session->sides[SVR_SERVER];

    if (server->pathway) {
        return svr_nat_apply(&session->context, &session->mapping.source_nat);
    }

    struct svr_tuple tuple = svr_tuple_reverse(&server->tuple);
    tuple.zone = 0;
    return tuple;
}

bool
svr_nat_translates(const struct svr_session *session)
{
    const struct svr_tuple result = svr_nat_result(session);

    return session->mapping.source_nat.addr
           || !svr_tuple_equals(&result, &session->context);
}

/* The index.  An ingress finds a session by what it is translated to, and an
 * egress by what it is translated from. */

static bool
is_egress(const struct svr_session *session)
{
    return !session->sides[SVR_SERVER].pathway;
}

static struct svr_tuple
index_key(const struct svr_session *session)
{
    return is_egress(session) ? session->context : svr_nat_result(session);
}

static uint32_t
index_hash(const struct svr_router *router, const struct svr_tuple *key)
{
    return svr_tuple_hash(key, router->sessions.hash_secret);
}

void
svr_nat_add(struct svr_router *router, struct svr_session *session)
{
    if (svr_session_peer_side(session) && svr_nat_translates(session)) {
        const struct svr_tuple key = index_key(session);

        hmap_insert(&router->sessions.translated, &session->nat_node,
                    index_hash(router, &key));
    }
}

void
svr_nat_remove(struct svr_router *router, struct svr_session *session)
{
    if (!hmap_node_is_null(&session->nat_node)) {
        hmap_remove(&router->sessions.translated, &session->nat_node);
        hmap_node_nullify(&session->nat_node);
    }
}

struct svr_session *
svr_nat_find_flow(struct svr_router *router,
                  const struct svr_session_params *params)
{
    struct svr_session *session;

    HMAP_FOR_EACH_WITH_HASH (session, nat_node,
                             index_hash(router, &params->context),
                             &router->sessions.translated) {
        if (is_egress(session)
            && !strcmp(session->source_router, params->source_router)
            && svr_tuple_equals(&session->context, &params->context)
            && session->mapping.source_nat.addr
                   == params->mapping.source_nat.addr
            && !strcmp(session->tenant, params->tenant)) {
            return svr_admission_refresh(router, session);
        }
    }
    return NULL;
}

/* Ports. */

typedef bool is_taken_cb(struct svr_router *, const struct svr_tuple *);

static bool
is_taken_toward_peers(struct svr_router *router, const struct svr_tuple *tuple)
{
    const struct svr_session *session;

    HMAP_FOR_EACH_WITH_HASH (session, nat_node, index_hash(router, tuple),
                             &router->sessions.translated) {
        const struct svr_tuple key = index_key(session);

        if (!is_egress(session) && svr_tuple_equals(&key, tuple)) {
            return true;
        }
    }
    return false;
}

static bool
is_taken_on_lan(struct svr_router *router, const struct svr_tuple *tuple)
{
    const struct svr_tuple replies = svr_tuple_reverse(tuple);

    return svr_admission_find(router, &replies) != NULL;
}

/* Tries the port that 'tuple' has, and then a sequence that only 'context'
 * decides.  jhash, unlike hash_bytes(), is the same in every build of OVS. */
static enum svr_counter
find_port(struct svr_router *router, const struct svr_tuple *context,
          struct svr_tuple *tuple, is_taken_cb *is_taken)
{
    for (uint32_t i = 0; is_taken(router, tuple); i++) {
        if (i == MAX_TRIES) {
            return SVR_DROP_no_nat_port;
        }

        uint32_t hash =
            jhash_bytes(context, offsetof(struct svr_tuple, zone), i);
        set_port(tuple,
                 htons(FIRST_PORT + hash % (UINT16_MAX + 1 - FIRST_PORT)));
    }
    return SVR_OK;
}

/* The TLV has a port only if that is not the client's own. */
static ovs_be16
port_to_send(const struct svr_tuple *context, const struct svr_tuple *result)
{
    return result->src_port == context->src_port ? 0 : result->src_port;
}

enum svr_counter
svr_nat_choose(struct svr_router *router, const struct svr_service *service,
               struct svr_session_params *params)
{
    struct svr_source_nat *nat = &params->mapping.source_nat;

    *nat = (struct svr_source_nat){
        .addr = svr_nat_source(service, &params->context.src)};
    if (!nat->addr) {
        return SVR_OK;
    }

    struct svr_tuple tuple = svr_nat_apply(&params->context, nat);
    enum svr_counter verdict =
        find_port(router, &params->context, &tuple, is_taken_toward_peers);

    nat->port = port_to_send(&params->context, &tuple);
    return verdict;
}

static bool
has_source(const struct svr_tuple *tuple, const struct svr_source_nat *nat)
{
    return nat->addr && in6_addr_get_mapped_ipv4(&tuple->src) == nat->addr;
}

enum svr_counter
svr_nat_make_unique(struct svr_router *router,
                    struct svr_session_params *params,
                    struct svr_tuple *delivered)
{
    struct svr_source_nat *nat = &params->mapping.source_nat;
    struct svr_tuple untouched = params->context;

    /* A session that nothing translates keeps its port too. */
    untouched.zone = delivered->zone;
    if (!nat->addr && svr_tuple_equals(&untouched, delivered)) {
        return SVR_OK;
    }

    enum svr_counter verdict =
        find_port(router, &params->context, delivered, is_taken_on_lan);
    if (has_source(delivered, nat)) {
        nat->port = port_to_send(&params->context, delivered);
    }
    return verdict;
}

/* Metadata. */

void
svr_nat_describe(const struct svr_session *session, struct svr_attrs *attrs)
{
    if (session->mapping.source_nat.addr) {
        attrs->present |= SVR_ATTR_BIT(SOURCE_NAT);
        attrs->source_nat = session->mapping.source_nat;
    }
}

bool
svr_nat_receive(struct svr_router *router, struct svr_session *session,
                const struct svr_attrs *attrs)
{
    struct svr_source_nat *nat = &session->mapping.source_nat;

    if (is_egress(session) || !svr_attrs_has(attrs, SVR_ATTR_REVERSE)
        || !has_source(&attrs->reverse, nat)
        || nat->port == port_to_send(&session->context, &attrs->reverse)) {
        return false;
    }
    svr_nat_remove(router, session);
    nat->port = port_to_send(&session->context, &attrs->reverse);
    svr_nat_add(router, session);
    return true;
}
