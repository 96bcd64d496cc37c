/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/observe/session-json.h"

#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "proto/recognise.h"
#include "svrd/observe/reply.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/policy/nat.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"
#include "svrd/tier/tier.h"
#include "uuid.h"

static const char *
state_name(const struct svr_session *session,
           const struct svr_session_stats *stats)
{
    return !session->installed                   ? "resolving"
           : !stats->id                          ? "suspended"
           : stats->tcp_state == SVR_TCP_CLOSED  ? "closed"
           : stats->handshaking                  ? "handshake"
           : stats->tcp_state == SVR_TCP_OPENING ? "opening"
                                                 : "established";
}

const char *
svr_session_role(const struct svr_session *session)
{
    const struct svr_side *side = svr_session_peer_side(session);

    return !side                     ? "local"
           : session->transit        ? "transit"
           : side->end == SVR_CLIENT ? "egress"
                                     : "ingress";
}

/* The members' names are 'wire', 'pathway' and 'peer'.  'side' may be NULL. */
static void
put_hop(struct json *json, const struct svr_side *side, const char *wire,
        const char *pathway, const char *peer)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    if (side) {
        const struct svr_tuple t = side->end == SVR_CLIENT
                                       ? side->tuple
                                       : svr_tuple_reverse(&side->tuple);

        svr_endpoint_format(&t.src, t.src_port, &s);
        ds_put_cstr(&s, " > ");
        svr_endpoint_format(&t.dst, t.dst_port, &s);
    }
    svr_json_put_text(json, wire, &s);
    ds_destroy(&s);

    json_object_put_string(json, pathway, side ? side->pathway->name : "");
    json_object_put_string(
        json, peer,
        side && side->pathway->peer ? side->pathway->peer->name : "");
}

static void
put_pathway(struct json *json, const struct svr_router *router,
            const struct svr_session *session)
{
    const struct svr_side *side = svr_session_peer_side(session);

    put_hop(json, side, "wire", "pathway", "peer");
    put_hop(json, session->transit ? &session->sides[SVR_SERVER] : NULL,
            "next_wire", "next_pathway", "next_peer");
    json_object_put_string(json, "role", svr_session_role(session));
    json_object_put_string(json, "source_router",
                           *session->source_router ? session->source_router
                                                   : router->name);
    svr_json_put_integer(json, "moves", session->n_moves);
}

/* Of what this router sends; in transit, toward the server. */
static void
put_protection(struct json *json, const struct svr_session *session)
{
    const struct svr_side *side = session->transit
                                      ? &session->sides[SVR_SERVER]
                                      : svr_session_peer_side(session);
    const struct svr_side_keys *payload = side ? side->payload : NULL;
    const bool encrypts =
        payload && (!payload->keys.tx_is_clear || payload->is_undecided);

    json_object_put_string(
        json, "hmac", svr_scope_name(side ? side->scope : SVR_SCOPE_NONE));
    json_object_put_string(json, "cipher",
                           svr_cipher_name(encrypts
                                               ? session->protection.cipher
                                               : SVR_CIPHER_NONE));
    json_object_put_string(json, "recognised",
                           payload && payload->recognised
                               ? svr_recognised_name(payload->recognised)
                               : "");
    svr_json_put_integer(json, "rekeys", payload ? payload->n_rekeys : 0);
}

static void
put_tier(struct json *json, const struct svr_router *router,
         const struct svr_session *session)
{
    enum svr_hindrance hindrance = svr_tier_explain(router, session);
    const struct svr_hindrance_info *info = &svr_hindrance_info[hindrance];
    const char *refusal = svr_promotion_refusal(session->promotion);
    const struct svr_side *side = svr_session_peer_side(session);

    json_object_put(json, "leased", json_boolean_create(side && side->lease));
    json_object_put_string(
        json, "tier", svr_tier_names[svr_promotion_tier(session->promotion)]);
    json_object_put(json, "hardware", json_boolean_create(!hindrance));
    json_object_put_string(json, "hindrance", info->name);
    json_object_put(json, "reason",
                    json_string_create_nocopy(
                        hindrance == SVR_HINDRANCE_refused && refusal
                            ? xasprintf("%s: %s", info->description, refusal)
                            : xstrdup(info->description)));
}

static void
put_endpoint_if_new(struct json *json, const char *name,
                    const struct in6_addr *addr, ovs_be16 port,
                    const struct in6_addr *old_addr, ovs_be16 old_port)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    if (!ipv6_addr_equals(addr, old_addr) || port != old_port) {
        svr_endpoint_format(addr, port, &s);
    }
    svr_json_put_text(json, name, &s);
    ds_destroy(&s);
}

static void
put_nat(struct json *json, const struct svr_session *session)
{
    const struct svr_tuple *from = &session->context;
    const struct svr_tuple to = svr_nat_result(session);

    put_endpoint_if_new(json, "nat_client", &to.src, to.src_port, &from->src,
                        from->src_port);
    put_endpoint_if_new(json, "nat_server", &to.dst, to.dst_port, &from->dst,
                        from->dst_port);
}

/* An end of a circuit is a port, which only its own router knows. */
static void
format_end(const struct svr_router *router, const struct svr_side *side,
           struct ds *s)
{
    const struct svr_tuple *context = &svr_side_session(side)->context;

    if (svr_tuple_is_ethernet(context)) {
        const struct svr_port *port =
            svr_topology_port(router->topology, side->tuple.zone);

        ds_put_cstr(s, port ? port->name : "");
    } else if (side->end == SVR_CLIENT) {
        svr_endpoint_format(&context->src, context->src_port, s);
    } else {
        svr_endpoint_format(&context->dst, context->dst_port, s);
    }
}

struct json *
svr_session_to_json(const struct svr_router *router,
                    const struct svr_session *session,
                    const struct svr_session_stats *stats)
{
    const struct svr_tuple *context = &session->context;
    struct json *json = json_object_create();
    struct ds s = DS_EMPTY_INITIALIZER;

    ds_put_format(&s, UUID_FMT, UUID_ARGS(&session->uuid));
    svr_json_put_text(json, "uuid", &s);
    format_end(router, &session->sides[SVR_CLIENT], &s);
    svr_json_put_text(json, "client", &s);
    format_end(router, &session->sides[SVR_SERVER], &s);
    svr_json_put_text(json, "server", &s);
    ds_destroy(&s);

    json_object_put_string(json, "protocol", svr_proto_name(context->proto));
    json_object_put_string(json, "state", state_name(session, stats));
    json_object_put_string(json, "tenant", session->tenant);
    json_object_put_string(json, "service", session->service);
    json_object_put_string(json, "policy", session->policy);
    put_protection(json, session);
    put_pathway(json, router, session);
    put_nat(json, session);
    svr_json_put_integer(json, "fwd_packets", stats->packets[SVR_CLIENT]);
    svr_json_put_integer(json, "fwd_bytes", stats->bytes[SVR_CLIENT]);
    svr_json_put_integer(json, "rev_packets", stats->packets[SVR_SERVER]);
    svr_json_put_integer(json, "rev_bytes", stats->bytes[SVR_SERVER]);
    svr_json_put_integer(json, "idle", stats->idle_msec / 1000);
    put_tier(json, router, session);
    svr_json_put_integer(json, "rule_packets", stats->rule_packets);
    svr_json_put_integer(json, "rule_bytes", stats->rule_bytes);
    return json;
}
