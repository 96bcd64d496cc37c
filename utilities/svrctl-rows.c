/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/svrctl-rows.h"

#include <strings.h>

#include "svrd/schema.h"
#include "util.h"
#include "utilities/svrctl.h"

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
                 {"multicast-query", &svrrec_router_col_multicast, "query"}},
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
            .settings = {{"prefix", &svrrec_tenant_col_prefixes, NULL},
                         {"within", &svrrec_tenant_col_within, NULL}},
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
                 {"dialect", &svrrec_peer_col_dialect, NULL}},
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
};

static const struct svrctl_kind *
kind_of_table(const char *name)
{
    for (size_t i = 0; i < SVRCTL_N_KINDS; i++) {
        if (!strcmp(svrctl_kinds[i].table->name, name)) {
            return &svrctl_kinds[i];
        }
    }
    OVS_NOT_REACHED();
}

const struct svrctl_kind *
svrctl_kind_of_row(const struct ovsdb_idl_row *row)
{
    return kind_of_table(row->table->class_->name);
}

/* 'command' is "add-NOUN", "set-NOUN", "del-NOUN" or "list-PLURAL". */
const struct svrctl_kind *
svrctl_kind_of_command(const char *command)
{
    const char *word = strchr(command, '-') + 1;

    for (size_t i = 0; i < SVRCTL_N_KINDS; i++) {
        const struct svrctl_kind *kind = &svrctl_kinds[i];

        if (!strcmp(kind->noun, word) || !strcmp(kind->plural, word)) {
            return kind;
        }
    }
    OVS_NOT_REACHED();
}

/* Returns what 'column' refers to, or NULL if it holds no references. */
const struct svrctl_kind *
svrctl_kind_of_target(const struct ovsdb_idl_column *column)
{
    const struct ovsdb_base_type *type = &column->type.key;

    return ovsdb_base_type_is_ref(type)
               ? kind_of_table(type->uuid.refTableName)
               : NULL;
}

/* OVSDB fills in any column that is left out, but only its 0 is of use, and
 * the empty string for a remote Waypoint that BFD is to supply. */
bool
svrctl_column_is_required(const struct ovsdb_idl_column *column)
{
    return column->type.n_min && column->type.key.type != OVSDB_TYPE_INTEGER
           && column != &svrrec_pathway_col_remote;
}

/* Returns the row to which element 'index' of 'column' refers, or NULL if the
 * transaction has deleted it or not yet created it. */
const struct ovsdb_idl_row *
svrctl_row_follow(const struct ovsdb_idl_row *row,
                  const struct ovsdb_idl_column *column, size_t index)
{
    const struct ovsdb_idl_row *target = ovsdb_idl_get_row_for_uuid(
        row->table->idl, svrctl_kind_of_target(column)->table,
        &ovsdb_idl_read(row, column)->keys[index].uuid);

    return target && target->new_datum ? target : NULL;
}

static const struct ovsdb_idl_row *
row_parent(const struct ovsdb_idl_row *row)
{
    const struct ovsdb_idl_column *parent = svrctl_kind_of_row(row)->parent;

    return parent ? svrctl_row_follow(row, parent, 0) : NULL;
}

/* Returns the router that 'row' belongs to, if any. */
const struct ovsdb_idl_row *
svrctl_row_router(const struct ovsdb_idl_row *row)
{
    do {
        row = row_parent(row);
    } while (row && row->table->class_ != &svrrec_table_router);
    return row;
}

/* Every row descends from a null 'ancestor'. */
static bool
row_descends_from(const struct ovsdb_idl_row *row,
                  const struct ovsdb_idl_row *ancestor)
{
    while (ancestor && row && row != ancestor) {
        row = row_parent(row);
    }
    return row != NULL;
}

/* Returns element 'index' of 'column', a string or the name of a row. */
static const char *
row_text(const struct ovsdb_idl_row *row,
         const struct ovsdb_idl_column *column, size_t index)
{
    if (svrctl_kind_of_target(column)) {
        row = svrctl_row_follow(row, column, index);
        return row ? svrctl_row_name(row) : "";
    }
    return json_string(ovsdb_idl_read(row, column)->keys[index].s);
}

const char *
svrctl_row_name(const struct ovsdb_idl_row *row)
{
    return row_text(row, svrctl_kind_of_row(row)->name, 0);
}

/* Returns NULL if the map in 'column' has no 'key'. */
static const union ovsdb_atom *
row_member(const struct ovsdb_idl_row *row,
           const struct ovsdb_idl_column *column, const char *key)
{
    const struct ovsdb_datum *map = ovsdb_idl_read(row, column);

    for (size_t i = 0; i < map->n; i++) {
        if (!strcmp(json_string(map->keys[i].s), key)) {
            return &map->values[i];
        }
    }
    return NULL;
}

/* Returns NULL if 'row''s status has no 'key'. */
const char *
svrctl_row_status(const struct ovsdb_idl_row *row, const char *key)
{
    const union ovsdb_atom *value =
        row_member(row, svrctl_kind_of_row(row)->status, key);

    return value ? json_string(value->s) : NULL;
}

/* Returns 'row''s keys, joined by colons, for the caller to free. */
static char *
row_label(const struct ovsdb_idl_row *row)
{
    const struct svrctl_field *keys = svrctl_kind_of_row(row)->keys;
    struct ds s = DS_EMPTY_INITIALIZER;

    for (size_t i = 0; keys[i].name; i++) {
        ds_put_format(&s, "%s%s", i ? ":" : "",
                      row_text(row, keys[i].column, 0));
    }
    return ds_steal_cstr(&s);
}

/* Returns a phrase for messages, for the caller to free. */
char *
svrctl_row_describe(const struct ovsdb_idl_row *row)
{
    const struct ovsdb_idl_row *router = svrctl_row_router(row);
    struct ds s = DS_EMPTY_INITIALIZER;
    char *label = row_label(row);

    ds_put_format(&s, "%s \"%s\"", svrctl_kind_of_row(row)->noun, label);
    if (router) {
        ds_put_format(&s, " of router \"%s\"", svrctl_row_name(router));
    }
    free(label);
    return ds_steal_cstr(&s);
}

static int
compare_json_strings(const void *a_, const void *b_)
{
    const struct json *const *a = a_;
    const struct json *const *b = b_;

    return strcmp(json_string(*a), json_string(*b));
}

/* Returns NULL for an optional value that is absent. */
static struct json *
column_to_json(const struct ovsdb_idl_row *row,
               const struct ovsdb_idl_column *column)
{
    const struct ovsdb_datum *datum = ovsdb_idl_read(row, column);
    enum ovsdb_atomic_type type = column->type.key.type;

    if (column->type.n_max > 1) {
        struct json **texts = xmalloc(datum->n * sizeof *texts);

        for (size_t i = 0; i < datum->n; i++) {
            texts[i] = json_string_create(row_text(row, column, i));
        }
        qsort(texts, datum->n, sizeof *texts, compare_json_strings);
        return json_array_create(texts, datum->n);
    } else if (!datum->n) {
        return NULL;
    } else if (type == OVSDB_TYPE_UUID) {
        return json_string_create(row_text(row, column, 0));
    } else {
        return ovsdb_atom_to_json(&datum->keys[0], type);
    }
}

/* Returns NULL if 'field' is absent, or if only put_defaults() can say what it
 * amounts to, as for a whole map. */
static struct json *
field_to_json(const struct ovsdb_idl_row *row,
              const struct svrctl_field *field)
{
    const struct ovsdb_type *type = &field->column->type;

    if (field->member) {
        const union ovsdb_atom *value =
            row_member(row, field->column, field->member);

        return value ? ovsdb_atom_to_json(value, type->value.type) : NULL;
    }
    return ovsdb_type_is_map(type) ? NULL : column_to_json(row, field->column);
}

static void
put_fields(const struct ovsdb_idl_row *row, const struct svrctl_field *fields,
           struct json *values)
{
    for (const struct svrctl_field *f = fields; f->name; f++) {
        if (ovsdb_idl_read(row, f->column)->n
            || !shash_find(json_object(values), f->name)) {
            struct json *value = field_to_json(row, f);

            if (value) {
                json_object_put(values, f->name, value);
            }
        }
    }
}

/* Returns an object with 'row''s keys and the settings in effect. */
struct json *
svrctl_row_to_json(const struct ovsdb_idl_row *row)
{
    const struct svrctl_kind *kind = svrctl_kind_of_row(row);
    struct json *values = json_object_create();

    if (kind->put_defaults) {
        kind->put_defaults(row, values);
    }
    put_fields(row, kind->keys, values);
    put_fields(row, kind->settings, values);
    return values;
}

static int
compare_rows(const void *a_, const void *b_)
{
    const struct ovsdb_idl_row *const *a = a_;
    const struct ovsdb_idl_row *const *b = b_;
    const struct svrctl_field *key;

    for (key = svrctl_kind_of_row(*a)->keys; key->name; key++) {
        int cmp =
            strcmp(row_text(*a, key->column, 0), row_text(*b, key->column, 0));

        if (cmp) {
            return cmp;
        }
    }
    return uuid_compare_3way(&(*a)->uuid, &(*b)->uuid);
}

/* Returns the rows of 'kind' in a null-terminated array, for the caller to
 * free.  A nonnull 'ancestor' selects only itself and what belongs to it. */
const struct ovsdb_idl_row **
svrctl_rows_sorted(const struct ovsdb_idl *idl, const struct svrctl_kind *kind,
                   const struct ovsdb_idl_row *ancestor)
{
    const struct ovsdb_idl_row **rows = xmalloc(sizeof *rows);
    const struct ovsdb_idl_row *row;
    size_t allocated = 1;
    size_t n = 0;

    for (row = ovsdb_idl_first_row(idl, kind->table); row;
         row = ovsdb_idl_next_row(row)) {
        if (row_descends_from(row, ancestor)) {
            rows[n++] = row;
            if (n == allocated) {
                rows = x2nrealloc(rows, &allocated, sizeof *rows);
            }
        }
    }
    qsort(rows, n, sizeof *rows, compare_rows);
    rows[n] = NULL;
    return rows;
}

/* Finds the router that --router names, or else the only one. */
char *
svrctl_get_router(const struct ovsdb_idl *idl,
                  const struct ovsdb_idl_row **router)
{
    if (svrctl_options.router) {
        return svrctl_get_row(idl, &svrctl_kinds[SVRCTL_ROUTER],
                              svrctl_options.router, router);
    }

    *router = ovsdb_idl_first_row(idl, &svrrec_table_router);
    if (!*router) {
        return xstrdup("there is no router yet; run \"ovs-svrctl add-router "
                       "NAME\" first");
    }
    if (ovsdb_idl_next_row(*router)) {
        return xstrdup("there are several routers; choose one from "
                       "\"ovs-svrctl list-routers\" with --router=NAME");
    }
    return NULL;
}

static bool
row_has_keys(const struct ovsdb_idl_row *row, const struct svrctl_kind *kind,
             char *const keys[])
{
    for (size_t i = 0; i < SVRCTL_MAX_KEYS && kind->keys[i].name; i++) {
        if (!nullable_string_is_equal(row_text(row, kind->keys[i].column, 0),
                                      keys[i])) {
            return false;
        }
    }
    return true;
}

/* Stores in '*row' the row with 'keys', or NULL if there is none.  Fails only
 * if such rows belong to a router and it is not clear which. */
char *
svrctl_find_row(const struct ovsdb_idl *idl, const struct svrctl_kind *kind,
                char *const keys[], const struct ovsdb_idl_row **row)
{
    const struct ovsdb_idl_row *router = NULL;
    char *error = kind->parent ? svrctl_get_router(idl, &router) : NULL;

    *row = error ? NULL : ovsdb_idl_first_row(idl, kind->table);
    while (*row
           && !(row_has_keys(*row, kind, keys)
                && row_descends_from(*row, router))) {
        *row = ovsdb_idl_next_row(*row);
    }
    return error;
}

/* Finds a row that must exist, of a 'kind' with a single key. */
char *
svrctl_get_row(const struct ovsdb_idl *idl, const struct svrctl_kind *kind,
               const char *name, const struct ovsdb_idl_row **row)
{
    char *const keys[SVRCTL_MAX_KEYS] = {CONST_CAST(char *, name)};
    char *error = svrctl_find_row(idl, kind, keys, row);

    if (!error && !*row) {
        error = xasprintf("%s \"%s\" does not exist; run \"ovs-svrctl "
                          "add-%s\" to create it, or see \"ovs-svrctl "
                          "list-%s\"",
                          kind->noun, name, kind->noun, kind->plural);
    }
    return error;
}

/* Like db-ctl-base, takes any unique prefix of a table's name. */
static const struct svrctl_kind *
kind_of_abbreviation(const char *s)
{
    const struct svrctl_kind *match = NULL;
    size_t n = 0;

    for (size_t i = 0; i < SVRCTL_N_KINDS; i++) {
        const char *name = svrctl_kinds[i].table->name;

        if (!strcasecmp(name, s)) {
            return &svrctl_kinds[i];
        } else if (!strncasecmp(name, s, strlen(s))) {
            match = &svrctl_kinds[i];
            n++;
        }
    }
    return n == 1 ? match : NULL;
}

static bool
row_answers_to(const struct ovsdb_idl_row *row, const char *record)
{
    char *label = row_label(row);
    bool yes = !strcmp(label, record) || !strcmp(svrctl_row_name(row), record);

    free(label);
    return yes;
}

/* db-ctl-base takes names to be unique in their table, which those of peers,
 * pathways and routes are not.  If '*record' names such a row of 'table', this
 * frees it and puts the row's UUID in its place. */
char *
svrctl_resolve_record(const struct ovsdb_idl *idl, const char *table,
                      char **record)
{
    const struct svrctl_kind *kind = kind_of_abbreviation(table);
    const struct ovsdb_idl_row *router = NULL;
    const struct ovsdb_idl_row *match = NULL;
    const struct ovsdb_idl_row *row;

    if (!kind || !kind->parent) {
        return NULL;
    }
    if (svrctl_options.router) {
        char *error = svrctl_get_router(idl, &router);

        if (error) {
            return error;
        }
    }

    for (row = ovsdb_idl_first_row(idl, kind->table); row;
         row = ovsdb_idl_next_row(row)) {
        if (!row_descends_from(row, router) || !row_answers_to(row, *record)) {
            continue;
        } else if (!match) {
            match = row;
        } else if (svrctl_row_router(row) != svrctl_row_router(match)) {
            return xasprintf("several routers have a %s \"%s\"; choose one "
                             "with --router=NAME",
                             kind->noun, *record);
        } else {
            char *label = row_label(match);
            char *error = xasprintf("several %s match \"%s\"; write one in "
                                    "full, such as \"%s\"",
                                    kind->plural, *record, label);

            free(label);
            return error;
        }
    }
    if (match) {
        free(*record);
        *record = xasprintf(UUID_FMT, UUID_ARGS(&match->uuid));
    }
    return NULL;
}
