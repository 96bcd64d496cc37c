/* SPDX-License-Identifier: Apache-2.0 */

/* Peers and pathways. */

#include <config.h>
#include "svrd/schema/schema.h"

#include "proto/group.h"
#include "svrd/schema/schema-private.h"
#include "svrd/svr-idl.h"
#include "util.h"
#include "uuid.h"

static char *
parse_waypoint(const char *kind, const char *s, struct in6_addr *addr)
{
    if (!svr_addr_parse(s, addr) || !svr_addr_is_unicast(addr)
        || (svr_addr_is_ipv4(addr) && strchr(s, ':'))) {
        return svr_bad_value(
            kind, s,
            "is not a routable unicast address or a name; write one "
            "without a prefix length, such as 203.0.113.1");
    }
    return NULL;
}

static enum svr_bfd_mode
bfd_mode(const struct svrrec_peer *row)
{
    if (!row || !row->bfd) {
        return row && row->router_id ? SVR_BFD_SVR : SVR_BFD_OFF;
    }
    return !strcmp(row->bfd, "svr")     ? SVR_BFD_SVR
           : !strcmp(row->bfd, "plain") ? SVR_BFD_PLAIN
                                        : SVR_BFD_OFF;
}

static char *
parse_waypoints(const struct svrrec_pathway *row,
                struct svr_pathway_config *config)
{
    char *error = NULL;

    if (svr_looks_like_name(row->local, IFNAMSIZ - 1)) {
        ovs_strlcpy(config->local_port, row->local, IFNAMSIZ);
    } else if ((error = parse_waypoint("local Waypoint", row->local,
                                       &config->local))) {
        return error;
    }

    if (!row->remote[0]) {
        return bfd_mode(row->peer) == SVR_BFD_SVR
                   ? NULL
                   : svr_bad_value(
                       "pathway", row->name,
                       "has no remote Waypoint, which only BFD "
                       "metadata could supply; give one, or set the "
                       "peer's bfd to svr");
    }
    if (svr_looks_like_name(row->remote, SVR_HOST_NAME_MAX)) {
        ovs_strlcpy(config->remote_host, row->remote,
                    sizeof config->remote_host);
        return NULL;
    }
    error = parse_waypoint("remote Waypoint", row->remote, &config->remote);
    if (!error && !config->local_port[0]
        && svr_addr_is_ipv4(&config->local)
               != svr_addr_is_ipv4(&config->remote)) {
        error =
            svr_bad_value("remote Waypoint", row->remote,
                          "is not of the local one's family; give each family "
                          "a pathway of its own");
    }
    if (!error && ipv6_addr_equals(&config->local, &config->remote)) {
        error =
            svr_bad_value("remote Waypoint", row->remote,
                          "is also the local one; give the peer's address");
    }
    return error;
}

static void
parse_pathway_numbers(const struct svrrec_pathway *row,
                      struct svr_pathway_config *c)
{
#define COLUMN_OR(NAME, NORMAL) (row->n_##NAME ? *row->NAME : (NORMAL))
    *c = svr_default_pathway;
    if (bfd_mode(row->peer) == SVR_BFD_PLAIN) {
        c->bfd_port = SVR_PLAIN_BFD_PORT;
    }
    c->cost = row->cost;
    c->mtu = COLUMN_OR(mtu, 0);
    c->bfd_port = COLUMN_OR(bfd_port, c->bfd_port);
    c->bfd_multiplier = COLUMN_OR(bfd_multiplier, c->bfd_multiplier);
    c->bfd_msec = COLUMN_OR(bfd_interval, c->bfd_msec);
    c->measure_msec = COLUMN_OR(measure_interval, c->measure_msec);
    c->hold_down_msec = COLUMN_OR(hold_down, c->hold_down_msec / 1000) * 1000;
    c->keepalive_seconds = COLUMN_OR(nat_keepalive, c->keepalive_seconds);
    c->tcp_as_udp = COLUMN_OR(tcp_as_udp, false);
#undef COLUMN_OR
}

static char *
parse_underlay_group(const char *s, struct svr_pathway_config *config)
{
    if (!svr_addr_parse(s, &config->group)
        || !svr_group_is_routable(&config->group)) {
        return svr_bad_value("multicast group", s,
                             "is not a group that routers forward; write one "
                             "such as 232.1.1.1 or ff3e::8000:1");
    }
    if (!config->local_port[0]
        && svr_addr_is_ipv4(&config->group)
               != svr_addr_is_ipv4(&config->local)) {
        return svr_bad_value(
            "multicast group", s,
            "is not of the Waypoints' family; give one that is");
    }
    return NULL;
}

char *
svr_parse_pathway(const struct svrrec_pathway *row,
                  struct svr_pathway_config *config)
{
    const char *ports = row->ports ? row->ports : SVR_DEFAULT_PORTS;
    char *error = svr_check_name("pathway", row->name);

    parse_pathway_numbers(row, config);
    if (!error) {
        error = parse_waypoints(row, config);
    }
    if (!error
        && (!svr_parse_port_range(ports, &config->ports)
            || config->ports.min < 1024
            || config->ports.min == config->ports.max)) {
        error =
            svr_bad_value("port range", ports,
                          "is not valid; write at least two ports from 1024 "
                          "to 65535, such as " SVR_DEFAULT_PORTS);
    }
    if (!error && bfd_mode(row->peer) && config->bfd_port >= config->ports.min
        && config->bfd_port <= config->ports.max) {
        error = svr_bad_value("port range", ports,
                              "includes the BFD port; change one of them");
    }
    if (!error && row->multicast_group) {
        error = parse_underlay_group(row->multicast_group, config);
    }
    return error;
}

/* An empty or unknown column leaves the safest choice in place. */
struct svr_suite
svr_peer_suite(const struct svrrec_peer *row)
{
    struct svr_suite suite = {
        .metadata_cipher = SVR_CIPHER_AES_256_CBC,
        .hmac = SVR_HMAC_SHA256_128,
        .scope = SVR_SCOPE_ALL,
        .time_based = !row->n_hmac_time_based || *row->hmac_time_based,
    };

    if (row->metadata_cipher) {
        svr_cipher_from_name(row->metadata_cipher, &suite.metadata_cipher);
    }
    if (row->hmac_algorithm) {
        svr_hmac_from_name(row->hmac_algorithm, &suite.hmac);
    }
    if (row->hmac) {
        svr_scope_from_name(row->hmac, &suite.scope);
    }
    if (row->dialect) {
        svr_dialect_from_name(row->dialect, &suite.dialect);
    }
    return suite;
}

/* Returns the extensions that 'row' gives as 'setting'. */
static uint32_t
extensions_set_to(const struct svrrec_peer *row, const char *setting)
{
    uint32_t bits = 0;

    for (size_t i = 0; i < SVR_N_EXTENSIONS; i++) {
        if (!strcmp(smap_get_def(&row->extensions, svr_extension_names[i], ""),
                    setting)) {
            bits |= UINT32_C(1) << i;
        }
    }
    return bits;
}

static char *
parse_extensions(const struct svrrec_peer *row, struct svr_peer_config *config)
{
    const uint32_t over_bfd =
        SVR_EXT_AUTHENTICATED_BFD | SVR_EXT_PINHOLE | SVR_EXT_OFFLOAD_LEASE;
    uint32_t optional = extensions_set_to(row, "optional");
    uint32_t asked = optional | extensions_set_to(row, "required");
    uint32_t off = extensions_set_to(row, "off");
    uint32_t possible;

    if (row->router_id) {
        possible = off & SVR_EXT_AUTHENTICATED_BFD ? 0 : SVR_ALL_EXTENSIONS;
        config->extensions = possible & ~off;
        config->required = config->extensions & ~optional;
    } else {
        possible = SVR_EXT_BOUND_SIGNATURES | SVR_EXT_KEY_GENERATION;
        if (row->key_file && config->bfd == SVR_BFD_SVR
            && !(off & SVR_EXT_AUTHENTICATED_BFD)) {
            possible |= over_bfd;
        }
        config->extensions = config->required =
            (asked | over_bfd) & possible & ~off;
    }

    /* A peer is no less safe for want of it. */
    config->required &=
        ~(uint32_t) SVR_EXT_OFFLOAD_LEASE | extensions_set_to(row, "required");

    uint32_t impossible = asked & ~possible;
    if (!impossible) {
        return NULL;
    }
    return svr_bad_value(
        "extension", svr_extension_names[raw_ctz(impossible)],
        rightmost_1bit(impossible) == SVR_EXT_FORWARD_SECRECY
                && !row->router_id
            ? "needs certificates; turn it off"
            : "needs keys, bfd=svr and authenticated-bfd; give "
              "the peer those, or turn it off");
}

static char *
check_keying(const struct svrrec_peer *row, struct svr_peer_config *config)
{
    if (row->router_id && row->key_file) {
        return svr_bad_value("peer", row->name,
                             "has both a router_id and a key_file; choose "
                             "certificates or static keys");
    }
    if (row->router_id
        && (!uuid_from_string(&config->router_id, row->router_id)
            || uuid_is_zero(&config->router_id))) {
        return svr_bad_value(
            "router ID", row->router_id,
            "is not a UUID; give the common name of the peer's "
            "certificate");
    }
    if (row->router_id && config->bfd != SVR_BFD_SVR) {
        return svr_bad_value("peer", row->name,
                             "uses certificates, which need BFD metadata; set "
                             "bfd to svr");
    }
    if (!row->router_id && !row->key_file
        && (config->suite.scope || config->suite.metadata_cipher)) {
        return svr_bad_value("peer", row->name,
                             "has no keys; set router_id to the UUID in its "
                             "certificate, or key_file to a file made by "
                             "\"ovs-svrctl generate-keys\"");
    }
    return svr_check_path("key file", row->key_file);
}

/* Certificates are exchanged, and extensions agreed, in draft-08's BFD
 * metadata, which nothing but an extension authenticates. */
static char *
check_dialect(const struct svrrec_peer *row,
              const struct svr_peer_config *config)
{
    const struct svr_suite *suite = &config->suite;
    const char *name = svr_dialects[suite->dialect].name;

    if (svr_cipher_is_gcm(suite->metadata_cipher)
        && suite->dialect != SVR_DIALECT_SSR) {
        return svr_bad_value(
            "dialect", name,
            "has no GCM for metadata, which only ssr has; set "
            "metadata_cipher to aes-256-cbc");
    }
    if (suite->dialect == SVR_DIALECT_DRAFT_08) {
        return NULL;
    }
    if (row->router_id
        || (!row->key_file && (suite->scope || suite->metadata_cipher))) {
        return svr_bad_value(
            "dialect", name,
            "needs static keys; give the peer no router_id, and "
            "a key_file made by \"ovs-svrctl generate-keys\"");
    }
    if (config->bfd == SVR_BFD_SVR) {
        return svr_bad_value(
            "dialect", name,
            "cannot have BFD metadata; set bfd to plain or off");
    }
    if (extensions_set_to(row, "optional")
        || extensions_set_to(row, "required")) {
        return svr_bad_value("dialect", name,
                             "has no extensions; set extensions to off");
    }
    return NULL;
}

char *
svr_parse_peer(const struct svrrec_peer *row, struct svr_peer_config *config)
{
    char *error = svr_check_name("peer", row->name);

    *config = (struct svr_peer_config){.suite = svr_peer_suite(row),
                                       .bfd = bfd_mode(row)};
    if (!error && row->router && !strcmp(row->name, row->router->name)) {
        error = svr_bad_value("peer", row->name,
                              "is this router; give the other router's name");
    }
    if (!error) {
        error = check_dialect(row, config);
    }
    if (!error) {
        error = check_keying(row, config);
    }
    return error ? error : parse_extensions(row, config);
}

char *
svr_check_peer(const struct svrrec_peer *row)
{
    struct svr_peer_config config;

    return svr_parse_peer(row, &config);
}

char *
svr_check_pathway(const struct svrrec_pathway *row)
{
    struct svr_pathway_config config;

    return svr_parse_pathway(row, &config);
}
