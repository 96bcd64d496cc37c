/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "proto/recognise.h"
#include "svrd/commands.h"

#include "dpif-svr/client.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "svrd/names.h"
#include "svrd/nat.h"
#include "svrd/pathway.h"
#include "svrd/peer.h"
#include "svrd/reply.h"
#include "svrd/router.h"
#include "svrd/tier.h"
#include "svrd/topology.h"
#include "unixctl.h"
#include "uuid.h"

/* A listing goes a page at a time, so that it never stalls svrd. */
#define PAGE_SLOTS 128
BUILD_ASSERT_DECL(PAGE_SLOTS <= SVR_STATS_MAX);

#define DATAPATH_TIMEOUT_MSEC 5000

struct request {
    struct ovs_list node;
    struct unixctl_conn *conn;
    uint64_t cookie;
    int64_t deadline;
    bool sessions;     /* Or else counters. */
    size_t first_slot; /* Of the page. */
};

static struct ovs_list requests = OVS_LIST_INITIALIZER(&requests);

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
    json_object_put_string(json, "role",
                           !side                     ? "local"
                           : session->transit        ? "transit"
                           : side->end == SVR_CLIENT ? "egress"
                                                     : "ingress");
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

static struct json *
session_to_json(const struct svr_router *router,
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

static size_t
page_end(const struct svr_router *router, const struct request *request)
{
    return MIN(request->first_slot + PAGE_SLOTS, router->sessions.n_slots);
}

/* 'stats' is in the order of the slots, and may skip or outlive sessions. */
static struct json *
sessions_to_json(const struct svr_router *router,
                 const struct request *request,
                 const struct svr_session_stats stats[], size_t n)
{
    static const struct svr_session_stats none;
    struct json *list = json_array_create_empty();
    size_t end = page_end(router, request);
    size_t i = 0;

    for (size_t slot = request->first_slot; slot < end; slot++) {
        const struct svr_session *session = router->sessions.slots[slot];

        while (i < n && !svr_session_by_id(router, stats[i].id)) {
            i++;
        }
        if (session) {
            bool known = i < n && stats[i].id == session->id;

            json_array_add(list, session_to_json(router, session,
                                                 known ? &stats[i++] : &none));
        }
    }

    struct json *json = json_object_create();
    json_object_put(json, "sessions", list);
    if (end < router->sessions.n_slots) {
        svr_json_put_integer(json, "next", end);
    } else {
        json_object_put(json, "next", json_null_create());
    }
    return json;
}

static struct json *
counters_to_json(const struct svr_router *router,
                 const struct svr_counts *datapath)
{
    struct json *list = json_array_create_empty();

    for (size_t i = SVR_FIRST_COUNTER; i < SVR_N_COUNTERS; i++) {
        const struct svr_counter_info *info = &svr_counter_info[i];
        struct json *json = json_object_create();

        json_object_put_string(json, "name", info->name);
        json_object_put_string(json, "description", info->description);
        json_object_put(json, "drop", json_boolean_create(info->drop));
        svr_json_put_integer(json, "value",
                             router->counts.n[i] + datapath->n[i]);
        json_array_add(list, json);
    }
    return list;
}

static void
answer(const struct svr_router *router, struct request *request,
       const struct svr_counts *counts, const struct svr_session_stats stats[],
       size_t n)
{
    struct json *json = request->sessions
                            ? sessions_to_json(router, request, stats, n)
                            : counters_to_json(router, counts);

    svr_reply_json(request->conn, json);
    ovs_list_remove(&request->node);
    free(request);
}

static void
take_stats(void *router, const struct svr_msg_stats *reply,
           const struct svr_session_stats stats[], size_t n)
{
    struct request *request;

    LIST_FOR_EACH (request, node, &requests) {
        if (request->cookie == reply->cookie) {
            answer(router, request, &reply->counts, stats, n);
            return;
        }
    }
}

static void
ask_datapath(struct svr_router *router, struct unixctl_conn *conn,
             bool sessions, size_t first_slot)
{
    static uint64_t last_cookie;
    struct request *request = xmalloc(sizeof *request);
    uint64_t ids[PAGE_SLOTS];
    size_t n = 0;

    *request = (struct request){
        .conn = conn,
        .cookie = ++last_cookie,
        .deadline = router->now.msec + DATAPATH_TIMEOUT_MSEC,
        .sessions = sessions,
        .first_slot = first_slot,
    };
    ovs_list_push_back(&requests, &request->node);

    for (size_t i = first_slot; sessions && i < page_end(router, request);
         i++) {
        if (router->sessions.slots[i]) {
            ids[n++] = router->sessions.slots[i]->id;
        }
    }
    svr_client_send_with(router->datapath, SVR_MSG_STATS_REQUEST,
                         &request->cookie, sizeof request->cookie, ids,
                         n * sizeof *ids);
}

static void
sessions_command(struct unixctl_conn *conn, int argc, const char *argv[],
                 void *router)
{
    unsigned int cursor = 0;

    if (argc > 1 && !str_to_uint(argv[1], 10, &cursor)) {
        unixctl_command_reply_error(
            conn, "the cursor must be the \"next\" of an earlier reply");
    } else {
        ask_datapath(router, conn, true, cursor);
    }
}

static void
counters_command(struct unixctl_conn *conn, int argc OVS_UNUSED,
                 const char *argv[] OVS_UNUSED, void *router)
{
    ask_datapath(router, conn, false, 0);
}

static void
add_address(struct json *list, const struct in6_addr *addr)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    svr_addr_format(addr, &s);
    json_array_add(list, json_string_create_nocopy(ds_steal_cstr(&s)));
}

static struct json *
name_to_json(const char *text, const struct svr_name *name)
{
    struct json *addresses = json_array_create_empty();
    struct json *former = json_array_create_empty();
    struct json *json = json_object_create();
    const char *trouble = svr_name_trouble(name);

    for (size_t i = 0; i < name->n_addresses; i++) {
        add_address(addresses, &name->addresses[i]);
    }
    for (size_t i = 0; i < name->n_former; i++) {
        add_address(former, &name->former[i].addr);
    }
    json_object_put_string(json, "name", text);
    json_object_put(json, "addresses", addresses);
    json_object_put(json, "former", former);
    json_object_put_string(json, "reason", trouble ? trouble : "");
    return json;
}

static void
names_command(struct unixctl_conn *conn, int argc OVS_UNUSED,
              const char *argv[] OVS_UNUSED, void *router_)
{
    const struct svr_router *router = router_;
    const struct shash *names = svr_names_all(router->names);
    const struct shash_node **nodes = shash_sort(names);
    struct json *list = json_array_create_empty();

    for (size_t i = 0; i < shash_count(names); i++) {
        json_array_add(list, name_to_json(nodes[i]->name, nodes[i]->data));
    }

    svr_reply_json(conn, list);
    free(nodes);
}

void
svr_commands_init(struct svr_router *router)
{
    router->stats_cb = take_stats;
    router->stats_aux = router;
    unixctl_command_register("svr/sessions", "[CURSOR]", 0, 1,
                             sessions_command, router);
    unixctl_command_register("svr/names", "", 0, 0, names_command, router);
    unixctl_command_register("svr/counters", "", 0, 0, counters_command,
                             router);
}

/* Without a datapath, answers with svrd's part alone. */
void
svr_commands_run(struct svr_router *router)
{
    static const struct svr_counts none;
    struct request *request;

    LIST_FOR_EACH_SAFE (request, node, &requests) {
        if (svr_client_error(router->datapath)) {
            answer(router, request, &none, NULL, 0);
        } else if (router->now.msec >= request->deadline) {
            unixctl_command_reply_error(request->conn,
                                        "ovs-vswitchd does not answer");
            ovs_list_remove(&request->node);
            free(request);
        }
    }
}
