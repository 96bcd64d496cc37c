/* SPDX-License-Identifier: Apache-2.0 */

/* The table of kinds that rows.h describes, with their defaults. */

#include <config.h>

#include "svrd/schema/schema.h"
#include "util.h"
#include "utilities/svrctl/rows.h"

static void
put_integer(struct json *values, const char *name, long long int value)
{
    json_object_put(values, name, json_integer_create(value));
}

static void
router_put_defaults(const struct ovsdb_idl_row *row OVS_UNUSED,
                    struct json *values)
{
    put_integer(values, "openflow-table", SVR_DEFAULT_OPENFLOW_TABLE);
    put_integer(values, "openflow-priority", SVR_DEFAULT_OPENFLOW_PRIORITY);
    put_integer(values, "max-sessions", SVR_DEFAULT_MAX_SESSIONS);
    json_object_put_string(values, "certificate-policy", "fail-soft");
    put_integer(values, "rekey-peer", SVR_DEFAULT_REKEY_PEER);
    put_integer(values, "rekey-metadata", SVR_DEFAULT_REKEY_METADATA);
    put_integer(values, "rekey-payload", SVR_DEFAULT_REKEY_PAYLOAD);
    json_object_put_string(values, "offload",
                           svr_offload_mode_names[SVR_OFFLOAD_AUTO]);
    put_integer(values, "offload-rules", SVR_DEFAULT_OFFLOAD_RULES);
    put_integer(values, "offload-rate", SVR_DEFAULT_OFFLOAD_RATE);
    put_integer(values, "offload-busy", SVR_DEFAULT_OFFLOAD_BUSY);
    put_integer(values, "offload-idle", SVR_DEFAULT_OFFLOAD_IDLE);
    put_integer(values, "multicast-groups", svr_default_multicast.groups);
    put_integer(values, "multicast-sources", svr_default_multicast.sources);
    put_integer(values, "multicast-routers", svr_default_multicast.routers);
    put_integer(values, "multicast-streams", svr_default_multicast.streams);
    put_integer(values, "multicast-refresh", svr_default_multicast.refresh);
    put_integer(values, "multicast-source-active",
                svr_default_multicast.source_active);
    put_integer(values, "multicast-query", svr_default_multicast.query);
    put_integer(values, "tenant-half-open",
                svr_default_quotas[SVR_TENANT].half_open);
    put_integer(values, "tenant-setup-rate",
                svr_default_quotas[SVR_TENANT].setup_rate);
    put_integer(values, "peer-half-open",
                svr_default_quotas[SVR_PEER].half_open);
    put_integer(values, "peer-setup-rate",
                svr_default_quotas[SVR_PEER].setup_rate);
}

static void
policy_put_defaults(const struct ovsdb_idl_row *row OVS_UNUSED,
                    struct json *values)
{
    json_object_put(values, "adaptive", json_boolean_create(false));
}

static void
service_put_defaults(const struct ovsdb_idl_row *row OVS_UNUSED,
                     struct json *values)
{
    json_object_put(values, "transport",
                    json_array_create_3(json_string_create("icmp"),
                                        json_string_create("tcp"),
                                        json_string_create("udp")));
    json_object_put(values, "move-back", json_boolean_create(false));
}

/* Returns NAME:SETTING for each extension that is set, or on by default. */
static struct json *
extensions_to_json(const struct svrrec_peer *peer,
                   const struct svr_peer_config *config)
{
    struct json *list = json_array_create_empty();

    for (size_t i = 0; i < SVR_N_EXTENSIONS; i++) {
        const char *name = svr_extension_names[i];
        const char *setting =
            smap_get_def(&peer->extensions, name,
                         config->required & UINT32_C(1) << i     ? "required"
                         : config->extensions & UINT32_C(1) << i ? "optional"
                                                                 : NULL);

        if (setting) {
            json_array_add(list, json_string_create_nocopy(
                                     xasprintf("%s:%s", name, setting)));
        }
    }
    return list;
}

static void
peer_put_defaults(const struct ovsdb_idl_row *row, struct json *values)
{
    static const char *const bfd_modes[] = {
        [SVR_BFD_OFF] = "off",
        [SVR_BFD_PLAIN] = "plain",
        [SVR_BFD_SVR] = "svr",
    };
    const struct svrrec_peer *peer =
        CONTAINER_OF(row, struct svrrec_peer, header_);
    struct svr_peer_config c;

    /* An invalid row gets its defaults too. */
    free(svr_parse_peer(peer, &c));

    json_object_put_string(values, "hmac", svr_scope_name(c.suite.scope));
    json_object_put_string(values, "hmac-algorithm",
                           svr_hmac_name(c.suite.hmac));
    json_object_put(values, "hmac-time-based",
                    json_boolean_create(c.suite.time_based));
    json_object_put_string(values, "metadata-cipher",
                           svr_cipher_name(c.suite.metadata_cipher));
    json_object_put_string(values, "dialect",
                           svr_dialects[c.suite.dialect].name);
    json_object_put_string(values, "bfd", bfd_modes[c.bfd]);
    json_object_put(values, "extensions", extensions_to_json(peer, &c));
}

static void
pathway_put_defaults(const struct ovsdb_idl_row *row, struct json *values)
{
    struct svr_pathway_config c;

    free(svr_parse_pathway(CONTAINER_OF(row, struct svrrec_pathway, header_),
                           &c));

    json_object_put_string(values, "ports", SVR_DEFAULT_PORTS);
    put_integer(values, "bfd-port", c.bfd_port);
    put_integer(values, "bfd-interval", c.bfd_msec);
    put_integer(values, "bfd-multiplier", c.bfd_multiplier);
    put_integer(values, "measure-interval", c.measure_msec);
    put_integer(values, "hold-down", c.hold_down_msec / 1000);
    put_integer(values, "nat-keepalive", c.keepalive_seconds);
    json_object_put(values, "tcp-as-udp", json_boolean_create(c.tcp_as_udp));
}

static void
mesh_put_defaults(const struct ovsdb_idl_row *row OVS_UNUSED,
                  struct json *values)
{
    json_object_put_string(values, "hmac", svr_scope_name(SVR_SCOPE_ALL));
    json_object_put_string(values, "ports", SVR_DEFAULT_PORTS);
    put_integer(values, "bfd-interval", svr_default_pathway.bfd_msec);
    put_integer(values, "bfd-multiplier", svr_default_pathway.bfd_multiplier);
}

const struct svrctl_kind svrctl_kinds[SVRCTL_N_KINDS] = {
    [SVRCTL_ROUTER] =
        {
            .noun = "router",
            .plural = "routers",
            .table = &svrrec_table_router,
            .status = &svrrec_router_col_status,
            .name = &svrrec_router_col_name,
            .keys = {{"name", &svrrec_router_col_name, NULL}},
            .settings =
                {{"bridge", &svrrec_router_col_bridge, NULL},
                 {"openflow-table", &svrrec_router_col_openflow_table, NULL},
                 {"openflow-priority", &svrrec_router_col_openflow_priority,
                  NULL},
                 {"max-sessions", &svrrec_router_col_max_sessions, NULL},
                 {"private-key", &svrrec_router_col_private_key, NULL},
                 {"certificate", &svrrec_router_col_certificate, NULL},
                 {"ca-cert", &svrrec_router_col_ca_certs, NULL},
                 {"crl", &svrrec_router_col_crls, NULL},
                 {"certificate-policy", &svrrec_router_col_certificate_policy,
                  NULL},
                 {"rekey-peer", &svrrec_router_col_rekey, "peer"},
                 {"rekey-metadata", &svrrec_router_col_rekey, "metadata"},
                 {"rekey-payload", &svrrec_router_col_rekey, "payload"},
                 {"offload", &svrrec_router_col_offload, NULL},
                 {"offload-rules", &svrrec_router_col_offload_limits, "rules"},
                 {"offload-rate", &svrrec_router_col_offload_limits, "rate"},
                 {"offload-busy", &svrrec_router_col_offload_limits, "busy"},
                 {"offload-idle", &svrrec_router_col_offload_limits, "idle"},
                 {"multicast-groups", &svrrec_router_col_multicast, "groups"},
                 {"multicast-sources", &svrrec_router_col_multicast,
                  "sources"},
                 {"multicast-routers", &svrrec_router_col_multicast,
                  "routers"},
                 {"multicast-streams", &svrrec_router_col_multicast,
                  "streams"},
                 {"multicast-refresh", &svrrec_router_col_multicast,
                  "refresh"},
                 {"multicast-source-active", &svrrec_router_col_multicast,
                  "source-active"},
                 {"multicast-query", &svrrec_router_col_multicast, "query"},
                 {"router-id", &svrrec_router_col_router_id, NULL},
                 {"tenant-sessions", &svrrec_router_col_limits,
                  "tenant-sessions"},
                 {"tenant-half-open", &svrrec_router_col_limits,
                  "tenant-half-open"},
                 {"tenant-setup-rate", &svrrec_router_col_limits,
                  "tenant-setup-rate"},
                 {"peer-sessions", &svrrec_router_col_limits, "peer-sessions"},
                 {"peer-half-open", &svrrec_router_col_limits,
                  "peer-half-open"},
                 {"peer-setup-rate", &svrrec_router_col_limits,
                  "peer-setup-rate"}},
            .n_before_status = 4,
            .put_defaults = router_put_defaults,
        },
    [SVRCTL_TENANT] =
        {
            .noun = "tenant",
            .plural = "tenants",
            .table = &svrrec_table_tenant,
            .status = &svrrec_tenant_col_status,
            .name = &svrrec_tenant_col_name,
            .keys = {{"name", &svrrec_tenant_col_name, NULL}},
            .settings =
                {{"prefix", &svrrec_tenant_col_prefixes, NULL},
                 {"within", &svrrec_tenant_col_within, NULL},
                 {"max-sessions", &svrrec_tenant_col_limits, "sessions"},
                 {"max-half-open", &svrrec_tenant_col_limits, "half-open"},
                 {"max-setup-rate", &svrrec_tenant_col_limits, "setup-rate"}},
            .n_before_status = 2,
        },
    [SVRCTL_POLICY] =
        {
            .noun = "policy",
            .plural = "policies",
            .table = &svrrec_table_security_policy,
            .status = &svrrec_security_policy_col_status,
            .name = &svrrec_security_policy_col_name,
            .keys = {{"name", &svrrec_security_policy_col_name, NULL}},
            .settings = {{"cipher", &svrrec_security_policy_col_cipher, NULL},
                         {"hmac", &svrrec_security_policy_col_hmac, NULL},
                         {"adaptive", &svrrec_security_policy_col_adaptive,
                          NULL}},
            .put_defaults = policy_put_defaults,
        },
    [SVRCTL_SERVICE] =
        {
            .noun = "service",
            .plural = "services",
            .table = &svrrec_table_service,
            .status = &svrrec_service_col_status,
            .name = &svrrec_service_col_name,
            .keys = {{"name", &svrrec_service_col_name, NULL}},
            .settings = {{"prefix", &svrrec_service_col_prefixes, NULL},
                         {"transport", &svrrec_service_col_transports, NULL},
                         {"permit", &svrrec_service_col_permit, NULL},
                         {"deny", &svrrec_service_col_deny, NULL},
                         {"policy", &svrrec_service_col_security_policy, NULL},
                         {"max-latency", &svrrec_service_col_max_latency,
                          NULL},
                         {"max-jitter", &svrrec_service_col_max_jitter, NULL},
                         {"max-loss", &svrrec_service_col_max_loss, NULL},
                         {"move-back", &svrrec_service_col_move_back, NULL},
                         {"domain", &svrrec_service_col_domains, NULL},
                         {"receiver", &svrrec_service_col_receivers, NULL}},
            .n_before_status = 5,
            .put_defaults = service_put_defaults,
        },
    [SVRCTL_PEER] =
        {
            .noun = "peer",
            .plural = "peers",
            .table = &svrrec_table_peer,
            .status = &svrrec_peer_col_status,
            .name = &svrrec_peer_col_name,
            .parent = &svrrec_peer_col_router,
            .keys = {{"name", &svrrec_peer_col_name, NULL}},
            .settings =
                {{"key-file", &svrrec_peer_col_key_file, NULL},
                 {"hmac", &svrrec_peer_col_hmac, NULL},
                 {"hmac-algorithm", &svrrec_peer_col_hmac_algorithm, NULL},
                 {"hmac-time-based", &svrrec_peer_col_hmac_time_based, NULL},
                 {"metadata-cipher", &svrrec_peer_col_metadata_cipher, NULL},
                 {"router-id", &svrrec_peer_col_router_id, NULL},
                 {"bfd", &svrrec_peer_col_bfd, NULL},
                 {"extensions", &svrrec_peer_col_extensions, NULL},
                 {"dialect", &svrrec_peer_col_dialect, NULL},
                 {"tenant", &svrrec_peer_col_tenants, NULL},
                 {"max-sessions", &svrrec_peer_col_limits, "sessions"},
                 {"max-half-open", &svrrec_peer_col_limits, "half-open"},
                 {"max-setup-rate", &svrrec_peer_col_limits, "setup-rate"}},
            .n_before_status = 5,
            .put_defaults = peer_put_defaults,
        },
    [SVRCTL_PATHWAY] =
        {
            .noun = "pathway",
            .plural = "pathways",
            .table = &svrrec_table_pathway,
            .status = &svrrec_pathway_col_status,
            .name = &svrrec_pathway_col_name,
            .parent = &svrrec_pathway_col_peer,
            .keys = {{"peer", &svrrec_pathway_col_peer, NULL},
                     {"name", &svrrec_pathway_col_name, NULL}},
            .settings =
                {{"local", &svrrec_pathway_col_local, NULL},
                 {"remote", &svrrec_pathway_col_remote, NULL},
                 {"cost", &svrrec_pathway_col_cost, NULL},
                 {"ports", &svrrec_pathway_col_ports, NULL},
                 {"mtu", &svrrec_pathway_col_mtu, NULL},
                 {"bfd-port", &svrrec_pathway_col_bfd_port, NULL},
                 {"bfd-interval", &svrrec_pathway_col_bfd_interval, NULL},
                 {"bfd-multiplier", &svrrec_pathway_col_bfd_multiplier, NULL},
                 {"measure-interval", &svrrec_pathway_col_measure_interval,
                  NULL},
                 {"hold-down", &svrrec_pathway_col_hold_down, NULL},
                 {"nat-keepalive", &svrrec_pathway_col_nat_keepalive, NULL},
                 {"tcp-as-udp", &svrrec_pathway_col_tcp_as_udp, NULL},
                 {"multicast-group", &svrrec_pathway_col_multicast_group,
                  NULL}},
            .n_before_status = 5,
            .put_defaults = pathway_put_defaults,
        },
    [SVRCTL_ROUTE] =
        {
            .noun = "route",
            .plural = "routes",
            .table = &svrrec_table_route,
            .status = &svrrec_route_col_status,
            .name = &svrrec_route_col_service,
            .parent = &svrrec_route_col_peer,
            .keys = {{"service", &svrrec_route_col_service, NULL},
                     {"peer", &svrrec_route_col_peer, NULL}},
            .settings = {{"cost", &svrrec_route_col_cost, NULL}},
        },
    [SVRCTL_EGRESS] =
        {
            .noun = "egress",
            .plural = "egresses",
            .table = &svrrec_table_egress,
            .status = &svrrec_egress_col_status,
            .name = &svrrec_egress_col_service,
            .parent = &svrrec_egress_col_router,
            .keys = {{"service", &svrrec_egress_col_service, NULL}},
            .settings = {{"action", &svrrec_egress_col_action, NULL},
                         {"address", &svrrec_egress_col_addresses, NULL},
                         {"host", &svrrec_egress_col_host, NULL},
                         {"port", &svrrec_egress_col_port, NULL},
                         {"source", &svrrec_egress_col_sources, NULL}},
        },
    [SVRCTL_SOURCE_NAT] =
        {
            .noun = "source-nat",
            .plural = "source-nats",
            .table = &svrrec_table_source_nat,
            .status = &svrrec_source_nat_col_status,
            .name = &svrrec_source_nat_col_service,
            .parent = &svrrec_source_nat_col_router,
            .keys = {{"service", &svrrec_source_nat_col_service, NULL}},
            .settings = {{"prefix", &svrrec_source_nat_col_prefix, NULL}},
        },
    [SVRCTL_CIRCUIT] =
        {
            .noun = "circuit",
            .plural = "circuits",
            .table = &svrrec_table_circuit,
            .status = &svrrec_circuit_col_status,
            .name = &svrrec_circuit_col_service,
            .parent = &svrrec_circuit_col_router,
            .keys = {{"service", &svrrec_circuit_col_service, NULL}},
            .settings = {{"port", &svrrec_circuit_col_port, NULL}},
        },
    [SVRCTL_MEMBER] =
        {
            .noun = "member",
            .plural = "members",
            .table = &svrrec_table_member,
            .name = &svrrec_member_col_router,
            .keys = {{"router", &svrrec_member_col_router, NULL}},
            .settings = {{"mesh", &svrrec_member_col_meshes, NULL},
                         {"prefix", &svrrec_member_col_prefixes, NULL},
                         {"waypoint", &svrrec_member_col_waypoints, NULL},
                         {"public", &svrrec_member_col_public_, NULL},
                         {"tenant", &svrrec_member_col_tenants, NULL}},
        },
    [SVRCTL_MESH] =
        {
            .noun = "mesh",
            .plural = "meshes",
            .table = &svrrec_table_mesh,
            .name = &svrrec_mesh_col_name,
            .keys = {{"name", &svrrec_mesh_col_name, NULL}},
            .settings = {{"hub", &svrrec_mesh_col_hubs, NULL},
                         {"cost", &svrrec_mesh_col_costs, NULL},
                         {"hmac", &svrrec_mesh_col_hmac, NULL},
                         {"ports", &svrrec_mesh_col_ports, NULL},
                         {"bfd-interval", &svrrec_mesh_col_bfd_interval, NULL},
                         {"bfd-multiplier", &svrrec_mesh_col_bfd_multiplier,
                          NULL}},
            .put_defaults = mesh_put_defaults,
        },
};
