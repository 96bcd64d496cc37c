/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "svrd/observe/trace.h"

#include <stdarg.h>

#include "dpif-svr/client.h"
#include "offload/inquiry.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "proto/group.h"
#include "svrd/observe/session-json.h"
#include "svrd/peers/diagnosis.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/selection.h"
#include "svrd/policy/admission.h"
#include "svrd/policy/egress.h"
#include "svrd/policy/nat.h"
#include "svrd/policy/policy.h"
#include "svrd/policy/routing.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"
#include "svrd/sessions/waiting.h"
#include "svrd/tier/tier.h"

struct tracer {
    struct svr_router *router;
    const struct svr_question *question;
    struct svr_trace *trace;
    const char *last_reason;
    enum svr_counter verdict;
    bool is_elsewhere; /* SVR would not see the packet. */

    struct svr_tuple tuple;
    const struct svr_interface *gateway;
    const char *tenant;
    const struct svr_service *service;
    const struct svr_pathway *pathway; /* NULL for a LAN. */
    struct svr_tuple delivered;        /* To that. */
    struct svr_protection protection;
};

static void OVS_PRINTF_FORMAT(4, 5)
    say(struct tracer *t, const char *step, const char *result,
        const char *format, ...)
{
    struct json *json = json_object_create();
    va_list args;

    va_start(args, format);
    struct json *reason = json_string_create_nocopy(xvasprintf(format, args));
    va_end(args);

    json_object_put_string(json, "step", step);
    json_object_put_string(json, "result", result);
    json_object_put(json, "reason", reason);
    json_array_add(t->trace->steps, json);
    t->last_reason = json_string(reason);
}

/* Each step returns true if the packet gets past it. */

static bool
drop(struct tracer *t, enum svr_counter verdict)
{
    t->verdict = verdict;
    return false;
}

static bool
trace_datapath(struct tracer *t)
{
    const char *error = svr_client_error(t->router->datapath);

    if (error) {
        say(t, "datapath", "down", "%s; see \"ovs-svrctl check\"", error);
    }
    return !error || drop(t, SVR_DROP_no_svrd);
}

/* Where it comes from. */

static const struct svr_interface *
gateway_toward(struct svr_router *router, const struct in6_addr *host,
               const struct svr_port *port, size_t *n)
{
    const struct svr_topology *topology = router->topology;
    const struct svr_interface *found = NULL;

    *n = 0;
    for (size_t i = 0; i < topology->n_interfaces; i++) {
        const struct svr_interface *gateway = &topology->interfaces[i];
        struct svr_kernel_route route;

        if (gateway->gateway && gateway->ifindex
            && (!port || svr_port_is_behind(topology, port, gateway))
            && svr_kernel_route(router->kernel, host, NULL, gateway->ifindex,
                                &route)) {
            found = gateway;
            ++*n;
        }
    }
    return found;
}

static bool
trace_gateway(struct tracer *t)
{
    const struct svr_question *q = t->question;
    size_t n = 1;

    t->gateway = q->gateway
                     ? q->gateway
                     : gateway_toward(t->router, &q->tuple.src, q->port, &n);
    if (n != 1) {
        say(t, "gateway", n ? "unknown" : "none", "%s",
            n ? "several gateways lead to the source; add gateway=NAME"
              : "no port with external_ids:svr-gateway has a route to the "
                "source; if the flow comes from a peer, add peer=NAME and "
                "tenant=NAME");
        return !n && drop(t, SVR_DROP_no_route);
    }
    t->tuple.zone = t->gateway->ofport;
    if (!svr_interface_steers(t->gateway, &q->tuple.dst)) {
        say(t, "gateway", t->gateway->name,
            "it does not steer the destination to SVR; see its "
            "external_ids:svr-prefixes");
        t->is_elsewhere = true;
        return false;
    }
    say(t, "gateway", t->gateway->name, "%s, and it steers the destination",
        q->gateway ? "as given" : "it has the route to the source");
    return true;
}

static const struct svr_port *
learned_port(struct tracer *t)
{
    struct svr_router *router = t->router;
    struct svr_kernel_route route;

    if (!router->offload.inquiry
        || !svr_kernel_route(router->kernel, &t->tuple.src, NULL,
                             t->gateway->ifindex, &route)) {
        return NULL;
    }

    struct svr_kernel_neighbour neighbour = {.ifindex = route.ifindex,
                                             .addr = route.via};
    svr_kernel_get_neighbour(router->kernel, &neighbour);

    const uint16_t ofport = svr_inquiry_port(router->offload.inquiry,
                                             t->gateway->vlan, neighbour.mac);
    if (!ofport) {
        svr_kernel_solicit(router->kernel, &neighbour);
    }
    return svr_topology_port(router->topology, ofport);
}

/* Returns NULL unless all the ports behind the gateway are alike. */
static const struct svr_port *
any_port(const struct tracer *t, size_t *n)
{
    const struct svr_topology *topology = t->router->topology;
    const struct svr_port *found = NULL;
    bool alike = true;

    *n = 0;
    for (size_t i = 0; i < topology->n_ports; i++) {
        const struct svr_port *port = &topology->ports[i];

        if (svr_port_is_behind(topology, port, t->gateway)) {
            alike &= !found
                     || nullable_string_is_equal(found->tenant, port->tenant);
            found = port;
            ++*n;
        }
    }
    return alike ? found : NULL;
}

static const struct svr_port *
trace_port(struct tracer *t)
{
    const struct svr_port *port = t->question->port;
    size_t n;

    if (port) {
        say(t, "port", port->name, "as given");
        return port;
    }
    port = any_port(t, &n);
    if (port) {
        say(t, "port", n > 1 ? "any" : port->name, "%s",
            n > 1 ? "all the ports behind the gateway give the same tenant"
                  : "it is the only port behind the gateway");
        return port;
    }
    if (!n) {
        say(t, "port", "none", "no port is in the gateway's VLAN (%d)",
            t->gateway->vlan);
        drop(t, SVR_DROP_not_steered);
        return NULL;
    }
    port = learned_port(t);
    t->trace->is_pending = !port;
    say(t, "port", port ? port->name : "unknown", "%s",
        port ? "the bridge has learned the source's MAC there"
             : "the source does not answer, and the ports behind the gateway "
               "differ in their tenants; add port=NAME");
    return port;
}

static void
explain_tenant(struct tracer *t, const struct svr_port *port)
{
    const char *assigned = port->tenant ? port->tenant : t->gateway->tenant;
    const char *by = port->tenant ? port->name : t->gateway->name;

    if (t->tenant && nullable_string_is_equal(t->tenant, assigned)) {
        say(t, "tenant", t->tenant, "external_ids:svr-tenant of %s", by);
    } else if (t->tenant) {
        say(t, "tenant", t->tenant,
            "it has the longest prefix for the source%s%s",
            assigned ? ", of the tenants within " : "",
            assigned ? assigned : "");
    } else if (assigned
               && !svr_policy_has_tenant(t->router->policy, assigned)) {
        say(t, "tenant", "none",
            "external_ids:svr-tenant of %s names %s, which does not exist; "
            "run \"ovs-svrctl add-tenant\"",
            by, assigned);
    } else if (assigned) {
        say(t, "tenant", "none",
            "two tenants within %s have the same prefix for the source",
            assigned);
    } else {
        say(t, "tenant", "none",
            "neither %s nor %s has external_ids:svr-tenant, and no one tenant "
            "has a prefix for the source; set either",
            port->name, t->gateway->name);
    }
}

static bool
trace_tenant(struct tracer *t)
{
    const struct svr_question *q = t->question;

    if (q->tenant) {
        t->tenant = q->tenant;
        if (q->peer && !svr_peer_may_claim(q->peer, t->tenant)) {
            say(t, "tenant", t->tenant,
                "it is not among the tenants of peer %s", q->peer->name);
            return drop(t, SVR_DROP_forbidden_tenant);
        }
        say(t, "tenant", t->tenant, "as %s",
            q->peer ? "the peer says" : "given");
        return true;
    }

    /* A question about a peer has a tenant. */
    const struct svr_port *port = t->gateway ? trace_port(t) : NULL;
    if (!port) {
        return false;
    }
    t->tenant = svr_admission_tenant(t->router, &t->tuple, port->ofport);
    explain_tenant(t, port);
    return t->tenant || drop(t, SVR_DROP_no_tenant);
}

static bool
trace_addresses(struct tracer *t)
{
    if (svr_addr_is_group(&t->tuple.dst)) {
        say(t, "addresses", "multicast",
            "its way depends on who has joined; see \"ovs-svrctl multicast\"");
        return false;
    }
    if (!t->question->is_ping
        && !svr_admission_tuple_is_sane(t->router, &t->tuple)) {
        say(t, "addresses", "unfit",
            "both must be single hosts, and neither this one; to test from "
            "here, use \"ovs-svrctl ping\"");
        return drop(t, SVR_DROP_bad_address);
    }
    return true;
}

/* Policy. */

static bool
is_denied_by_name(const struct svr_service *service, const char *tenant)
{
    const char *denied;

    SSET_FOR_EACH (denied, &service->deny) {
        if (svr_tenant_is_within(tenant, denied)) {
            return true;
        }
    }
    return false;
}

static bool
trace_service(struct tracer *t)
{
    const struct svr_policy *policy = t->router->policy;

    if (svr_policy_is_undecided(policy, t->tenant, &t->tuple)) {
        say(t, "service", "unknown",
            "the packet would wait for DNS; see \"ovs-svrctl names\"");
        t->trace->is_pending = true;
        return false;
    }

    const enum svr_counter verdict =
        svr_policy_decide(policy, t->tenant, &t->tuple, &t->service);
    const struct svr_service *service =
        t->service ? t->service : svr_policy_covering(policy, &t->tuple);

    if (!service) {
        say(t, "service", "none",
            "no service has the destination, protocol and port; run "
            "\"ovs-svrctl add-service\"");
    } else if (!verdict) {
        say(t, "service", service->name,
            "it permits %s, and is the most specific that names that tenant",
            t->tenant);
    } else if (!t->service) {
        say(t, "service", service->name,
            "it does not name %s; run \"ovs-svrctl permit %s %s\"", t->tenant,
            service->name, t->tenant);
    } else if (service->broken && !is_denied_by_name(service, t->tenant)) {
        say(t, "service", service->name,
            "it has an error, and so refuses everyone; see \"ovs-svrctl "
            "check\"");
    } else {
        say(t, "service", service->name,
            "it denies %s, or a tenant that that is within; see \"ovs-svrctl "
            "list-services\"",
            t->tenant);
    }
    return !verdict || drop(t, verdict);
}

/* The way out. */

static const char *
grade_text(enum svr_grade grade)
{
    static const char *const texts[] = {
        [SVR_GRADE_FIT] = "is up",
        [SVR_GRADE_MARGINAL] = "has lately missed a limit of the service",
        [SVR_GRADE_POOR] = "misses a limit of the service",
        [SVR_GRADE_HELD_DOWN] = "is held down after a failure",
        [SVR_GRADE_BLOCKED] = "is blocked",
        [SVR_GRADE_DOWN] = "is down",
        [SVR_GRADE_UNUSABLE] = "cannot be used",
    };

    return texts[grade];
}

static void
say_pathway(struct tracer *t, const struct svr_pathway *pathway,
            uint16_t route_cost)
{
    const enum svr_grade grade =
        svr_selection_grade(t->router, pathway, &t->service->limits);
    char *name = xasprintf("%s/%s", pathway->peer->name, pathway->name);
    char *trouble = svr_diagnose_pathway(t->router, pathway);
    struct ds s = DS_EMPTY_INITIALIZER;

    ds_put_format(&s, "it %s", grade_text(grade));
    if (trouble) {
        ds_put_format(&s, ": %s", trouble);
    } else {
        ds_put_format(
            &s, "; route cost %d, pathway cost %d, %" PRIuSIZE " sessions",
            route_cost, pathway->config.cost, pathway->n_sides);
    }
    say(t, pathway == t->pathway ? "pathway" : "passed over", name, "%s",
        ds_cstr(&s));
    ds_destroy(&s);
    free(trouble);
    free(name);
}

static void
say_route(struct tracer *t, const struct svr_route *route)
{
    const struct svr_peer *peer =
        route->peer ? shash_find_data(&t->router->peers, route->peer) : NULL;
    const struct svr_pathway *pathway;
    struct svr_protection protection;
    const char *obstacle =
        !peer ? "the route or its peer has an error; see \"ovs-svrctl check\""
        : peer == t->question->peer ? "the flow comes from there"
        : ovs_list_is_empty(&peer->pathways)
            ? "it has no pathway; run \"ovs-svrctl add-pathway\""
            : svr_protection_resolve(&peer->config.suite,
                                     &t->service->protection, &protection);

    if (obstacle) {
        say(t, "passed over", route->peer ? route->peer : "", "%s", obstacle);
        return;
    }
    LIST_FOR_EACH (pathway, peer_node, &peer->pathways) {
        if (pathway != t->pathway) {
            say_pathway(t, pathway, route->cost);
        }
    }
}

static bool
trace_to_peer(struct tracer *t, const struct svr_routes *routes)
{
    const struct svr_peer *from = t->question->peer;
    uint16_t cost = 0;

    t->pathway =
        svr_admission_pathway(t->router, t->service, routes, from, NULL);
    say(t, "route", t->pathway ? t->pathway->peer->name : "none", "%s",
        t->service->n_routes ? "by the service's routes"
        : routes->is_announced
            ? "by the longest prefix that the mesh announces"
            : "by the kernel's route, whose next hop is a peer's Waypoint");
    for (size_t i = 0; i < routes->n; i++) {
        const struct svr_route *route = &routes->routes[i];

        say_route(t, route);
        if (t->pathway
            && nullable_string_is_equal(route->peer, t->pathway->peer->name)) {
            cost = route->cost;
        }
    }
    if (!t->pathway) {
        return drop(t,
                    from && routes->n == 1 && svr_routes_include(routes, from)
                        ? SVR_DROP_transit
                        : SVR_DROP_no_pathway);
    }
    say_pathway(t, t->pathway, cost);
    return true;
}

static bool
trace_to_lan(struct tracer *t)
{
    struct svr_session_params params = {.context = t->tuple,
                                        .tenant = t->tenant};

    if (!t->question->peer) {
        params.mapping.source_nat.addr =
            svr_nat_source(t->service, &t->tuple.src);
    }

    const enum svr_counter verdict =
        svr_egress_choose(t->router, t->service, &params, &t->delivered);
    if (verdict == SVR_WAIT) {
        say(t, "route", "unknown", "the egress's host name is being resolved");
        t->trace->is_pending = true;
        return false;
    }
    if (verdict) {
        say(t, "route", "none", "%s",
            verdict != SVR_DROP_no_route
                ? svr_counter_info[verdict].description
                : "no peer leads to the destination, and no gateway that the "
                  "tenant may use both reaches it and steers the source; run "
                  "\"ovs-svrctl add-route\", or add a kernel route");
        return drop(t, verdict);
    }

    const struct svr_interface *gateway =
        svr_topology_interface(t->router->topology, t->delivered.zone);
    if (!t->question->peer
        && !svr_admission_may_stay_local(t->router, t->service,
                                         gateway->ofport)) {
        say(t, "route", "none",
            "it would leave by %s for the WAN in clear, against its policy; "
            "run \"ovs-svrctl add-route\"",
            gateway->name);
        return drop(t, SVR_DROP_no_route);
    }

    struct ds s = DS_EMPTY_INITIALIZER;
    svr_tuple_format(&t->delivered, &s);
    say(t, "route", "local", "it leaves by gateway %s, as %s", gateway->name,
        ds_cstr(&s));
    ds_destroy(&s);
    return true;
}

static bool
trace_way_out(struct tracer *t)
{
    const struct svr_routes routes =
        svr_routing_find(t->router, t->service, t->tenant, &t->tuple);

    return routes.n ? trace_to_peer(t, &routes) : trace_to_lan(t);
}

/* How it is carried. */

static bool
trace_protection(struct tracer *t)
{
    const struct svr_peer *peer =
        t->pathway ? t->pathway->peer : t->question->peer;
    const struct svr_protection *p = &t->protection;
    const char *policy = t->service->policy_name;

    if (!peer) {
        say(t, "protection", "none", "it crosses no pathway");
        return true;
    }

    const char *conflict = svr_protection_resolve(
        &peer->config.suite, &t->service->protection, &t->protection);
    if (conflict) {
        say(t, "protection", "none", "%s", conflict);
        return drop(t, SVR_DROP_policy_mismatch);
    }

    char *result = xasprintf("cipher=%s hmac=%s", svr_cipher_name(p->cipher),
                             svr_scope_name(p->scope));
    const bool has_policy = strcmp(policy, SVR_NO_POLICY) != 0;

    say(t, "protection", result, "%s%s%s%s",
        has_policy ? "policy " : "the service has no policy",
        has_policy ? policy : "",
        t->service->protection.scope ? "" : ", and the peer's own hmac",
        p->adaptive ? "; what is encrypted already is left as it is" : "");
    free(result);
    return true;
}

static const struct svr_pathway *
pathway_of(const struct tracer *t)
{
    return t->pathway || !t->question->peer
               ? t->pathway
               : svr_selection_best(t->router, t->question->peer, NULL);
}

static bool
trace_tier(struct tracer *t)
{
    const struct svr_offload *offload = &t->router->offload;
    const struct svr_pathway *pathway = pathway_of(t);
    const struct svr_tuple *lan = t->pathway ? &t->tuple : &t->delivered;
    const struct in6_addr *other = pathway ? &pathway->local : &t->tuple.src;
    const struct svr_prospect prospect = {
        .pathway = pathway,
        .protection = t->protection,
        .in_transit = t->pathway && t->question->peer,
        .converts = svr_proto_is_icmp(t->tuple.proto)
                    || svr_addr_is_ipv4(&lan->src) != svr_addr_is_ipv4(other)
                    || (pathway && t->tuple.proto == IPPROTO_TCP
                        && svr_diagnose_tcp(pathway)),
    };
    const enum svr_hindrance hindrance =
        svr_tier_foresee(t->router, &prospect);

    if (hindrance) {
        say(t, "tier", svr_tier_names[SVR_TIER_ENGINE], "%s",
            svr_hindrance_info[hindrance].description);
    } else {
        say(t, "tier",
            svr_tier_names[offload->mode == SVR_OFFLOAD_RTE_FLOW
                               ? SVR_TIER_RTE_FLOW
                               : SVR_TIER_OPENFLOW],
            "from %" PRIu32
            " packets a second, if its ports take the rules%s; "
            "until then, the engine",
            offload->limits.busy_pps,
            pathway && t->protection.adaptive ? " and it is left in clear"
                                              : "");
    }
    return true;
}

static bool
trace_session(struct tracer *t)
{
    const struct svr_tuple replies = svr_tuple_reverse(&t->delivered);
    const struct svr_side *side =
        svr_side_by_tuple(t->router, t->question->peer ? &replies : &t->tuple);

    if (side) {
        const struct svr_session *session = svr_side_session(side);
        const struct svr_side *far = svr_session_peer_side(session);
        char uuid[UUID_LEN + 1];

        snprintf(uuid, sizeof uuid, UUID_FMT, UUID_ARGS(&session->uuid));
        say(t, "session", uuid, "it is open already, as %s%s%s",
            svr_session_role(session), far ? " on pathway " : "",
            far ? far->pathway->name : "");
        return true;
    }

    const struct svr_payers payers =
        svr_accounts_find(t->router, t->tenant, t->question->peer);
    const enum svr_counter verdict =
        svr_accounts_check(t->router, &payers, t->tuple.proto == IPPROTO_TCP);

    if (verdict) {
        say(t, "session", "none", "%s; see \"ovs-svrctl limits\"",
            svr_counter_info[verdict].description);
    }
    return !verdict || drop(t, verdict);
}

/* A server's packets need no permission of their own. */
static bool
is_reply(struct tracer *t)
{
    const struct svr_side *side = svr_side_by_tuple(t->router, &t->tuple);

    if (side && side->end == SVR_SERVER) {
        const struct svr_session *session = svr_side_session(side);

        trace_session(t);
        say(t, "verdict", "forward",
            "it answers a session of tenant %s with service %s",
            session->tenant, session->service);
        return true;
    }
    return false;
}

void
svr_trace_put_hint(const struct svr_router *router,
                   const struct svr_peer *peer, const struct svr_tuple *tuple,
                   const char *tenant, struct ds *s)
{
    ds_put_format(s,
                  "for what %s does with it, run there \"ovs-svrctl trace %s ",
                  peer->name, svr_proto_name(tuple->proto));
    svr_addr_format(&tuple->src, s);
    ds_put_char(s, ' ');
    if (svr_proto_is_icmp(tuple->proto)) {
        svr_addr_format(&tuple->dst, s);
    } else {
        svr_endpoint_format(&tuple->dst, tuple->dst_port, s);
    }
    ds_put_format(s, " peer=%s tenant=%s\"", router->name, tenant);
}

static void
say_forward(struct tracer *t)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    if (!t->pathway) {
        say(t, "verdict", "forward", "this router delivers it");
        return;
    }
    if (svr_selection_grade(t->router, t->pathway, NULL)
        >= SVR_GRADE_BLOCKED) {
        say(t, "verdict", "lost",
            "it is sent, for want of a better pathway, but will not arrive");
        return;
    }
    svr_trace_put_hint(t->router, t->pathway->peer, &t->tuple, t->tenant, &s);
    say(t, "verdict", "forward", "%s", ds_cstr(&s));
    ds_destroy(&s);
}

static void
say_failure(struct tracer *t)
{
    const struct svr_counter_info *info = &svr_counter_info[t->verdict];

    t->trace->reason = xstrdup(t->last_reason);
    if (t->verdict) {
        say(t, "verdict", "drop", "%s (%s)", info->name, info->description);
    } else if (t->is_elsewhere) {
        say(t, "verdict", "not steered",
            "the host's kernel gets it, and SVR does not protect it");
    } else {
        say(t, "verdict", "unknown", "see the step before");
    }
}

void
svr_trace_make(struct svr_router *router, const struct svr_question *question,
               struct svr_trace *trace)
{
    struct tracer t = {.router = router,
                       .question = question,
                       .trace = trace,
                       .tuple = question->tuple};

    *trace = (struct svr_trace){.steps = json_array_create_empty()};

    const bool arrives = trace_datapath(&t) && trace_addresses(&t)
                         && (question->peer || trace_gateway(&t));
    if (arrives && !question->peer && is_reply(&t)) {
        return;
    }
    if (arrives && trace_tenant(&t) && trace_service(&t) && trace_way_out(&t)
        && trace_protection(&t) && trace_tier(&t) && trace_session(&t)) {
        say_forward(&t);
    } else {
        say_failure(&t);
    }
}

void
svr_trace_destroy(struct svr_trace *trace)
{
    json_destroy(trace->steps);
    free(trace->reason);
}
